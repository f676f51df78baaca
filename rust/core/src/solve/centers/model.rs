//! Centers that are given, and every way of measuring rows against them.

use super::request::check_centers;
use crate::data::distances::NONE;
use crate::data::frame::Frame;
use crate::data::grouping::Grouping;
use crate::data::neighbours::Neighbours;
use crate::data::points::{Points, directed};
use crate::data::power::Power;
use crate::data::table;
use crate::driver::solution::Labelled;
use crate::driver::{self, Driver, Monitor, Search, memory};
use crate::error::{Result, require};
use crate::kernels::{self, Real};
use crate::search::centers::budget;
use crate::search::centers::hamerly::Assignment;
use crate::search::centers::nearest::Labeller;

/// In fewer columns than this, differences find one nearest center sooner than a screen does.
const SHORT_ROW: usize = 32;

/// A distance is Euclidean, or one minus the cosine.
#[derive(Clone, Copy)]
pub struct Model<'a> {
    /// Row-major.
    pub centers: &'a [f64],
    pub power: Power,
    pub cosine: bool,
    /// Whether NaN in a row is a value that is missing. A row that has no other gets no label.
    pub missing: bool,
    /// The distance beyond which a row is an outlier, with no label and no cost.
    pub reach: f64,
}

impl Model<'_> {
    /// Gives `job` one or more rows and the centers, both as they are to be measured. Each row takes as long as
    /// comparing it with the centers and `more` besides.
    pub(super) fn measure<T: Default + Send>(
        &self,
        points: &Points,
        more: usize,
        search: Search,
        monitor: &mut dyn Monitor,
        job: impl FnOnce(&Points, &[f64], &Driver) -> Result<T> + Send,
    ) -> Result<T> {
        check_centers(points, self.centers, self.cosine, "centers")?;
        if points.is_empty() {
            return Ok(T::default());
        }
        let (k, length) =
            (self.centers.len() / points.dim, points.values.len().div_ceil(points.len));
        driver::run(search, budget::assignment(points.len, k + more, length), monitor, |driver| {
            let scales = points.unit_scales(self.cosine, "X", driver.threads)?;
            let centers = directed(self.centers, points.dim, self.cosine);
            job(&points.allowing(self.missing).scaled(&scales), &centers, driver)
        })
    }

    /// The nearest center of each row, and the cost of that, in all and for each center. With `groups`, which are
    /// those of the rows and those of the centers, a row may only take a center of its own group.
    pub fn label(
        &self,
        points: &Points,
        groups: Option<[&[u32]; 2]>,
        search: Search,
        monitor: &mut dyn Monitor,
    ) -> Result<Labelled> {
        crate::solve::require_labels(points.len, 8)?;
        self.measure(points, 100, search, monitor, |points, centers, driver| {
            let frame = Frame::new(points, driver.threads)?;
            let mut labels = match groups {
                Some(groups) => self.nearest_in_groups(points, centers, groups, driver)?,
                None => {
                    let rows = Assignment::new::<f32>(points, &frame, centers.into(), driver)?;
                    if !points.masked && self.reach == f64::INFINITY {
                        return rows
                            .cost(points, self.power, driver)
                            .map(|cost| (rows.labels, cost));
                    }
                    rows.labels
                }
            };
            leave_out(points, centers, self.reach, 0..points.len, &mut labels);
            let cost = points.cost_at(centers, &labels, self.power)?;
            Ok((labels, cost))
        })
    }

    fn nearest_in_groups(
        &self,
        points: &Points,
        centers: &[f64],
        [groups, owners]: [&[u32]; 2],
        driver: &Driver,
    ) -> Result<Vec<u32>> {
        let count = owners.iter().chain(groups).max().map_or(0, |&last| last as usize + 1);
        let (owned, supports, dim) =
            (Grouping::new(owners, count), points.supports(centers), points.dim);
        let nearest = |row: usize| {
            let offer = |&label: &u32| {
                let at = label as usize;
                (points.distance(row, &centers[at * dim..][..dim], supports[at]), label)
            };
            owned[groups[row] as usize]
                .iter()
                .map(offer)
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .map(|offer| offer.1)
        };
        let parts = driver.threads.map_chunks(points.len, 1024, |rows| {
            Vec::from_iter(rows.take_while(|_| !driver.abandoned()).map(nearest))
        });
        driver.check()?;
        let labels = Vec::from_iter(parts.into_iter().flatten().flatten());
        require!(labels.len() == points.len, "a group has no centers");
        Ok(labels)
    }

    /// For each row, its `n` nearest centers and their distances, however far they are.
    pub fn nearest(
        &self,
        points: &Points,
        n: usize,
        search: Search,
        monitor: &mut dyn Monitor,
    ) -> Result<(Vec<u32>, Vec<f64>)> {
        let k = self.centers.len() / points.dim;
        require!((1..=k).contains(&n), "n must be between 1 and the {k} centers, got {n}");
        memory::require(12.0 * points.len as f64 * n as f64, || {
            let what =
                format!("finding {n} centers for each of {} rows", memory::grouped(points.len));
            [what, "Pass fewer rows at a time.".into()]
        })?;
        self.measure(points, k + 100 * n, search, monitor, |points, centers, driver| {
            let frame = Frame::new(points, driver.threads)?;
            if n == 1 && points.dim < SHORT_ROW && points.plain().is_some() && !points.masked {
                return nearest_one(points, &frame, centers, driver);
            }
            let neighbours = Neighbours::new(points, &frame, centers, None, driver.threads);
            let (mut labels, mut distances) = neighbours.of_all(
                n,
                |found| if self.cosine { 0.5 * found.squared } else { found.distance },
                driver,
            )?;
            for row in (0..points.len).filter(|&row| points.is_blank(row)) {
                labels[row * n..][..n].fill(NONE);
                distances[row * n..][..n].fill(f64::NAN);
            }
            Ok((labels, distances))
        })
    }

    /// Fills the row-major `out` with the distance from each row to each center.
    pub fn distances<T: Real>(
        &self,
        points: &Points,
        out: &mut [T],
        search: Search,
        monitor: &mut dyn Monitor,
    ) -> Result<()> {
        let k = self.centers.len() / points.dim;
        require!(out.len() == k * points.len, "the centers must have as many columns as X");
        self.measure(points, 8 * k + 64, search, monitor, |points, centers, driver| {
            table::fill(points, centers, out, driver)
        })
    }
}

/// The nearest center of each of some dense rows, and its distance.
fn nearest_one(
    points: &Points,
    frame: &Frame,
    centers: &[f64],
    driver: &Driver,
) -> Result<(Vec<u32>, Vec<f64>)> {
    /// Rows that are still in the cache when they are measured.
    const PART: usize = 2048;
    let supports = points.supports(centers);
    let labeller = Labeller::<f32>::new(points, frame, centers, &supports, driver.threads);
    let (mut labels, mut distances) = (vec![0; points.len], vec![0.0; points.len]);
    let parts = (0..).step_by(PART).zip(labels.chunks_mut(PART).zip(distances.chunks_mut(PART)));
    driver.threads.map_each(parts.collect(), |(first, (labels, distances))| {
        let rows = Vec::from_iter(first as u32..(first + labels.len()) as u32);
        labeller.label(&rows, || driver.abandoned(), |row, label, _| labels[row - first] = label);
        points.squared_distances(first, labels, centers, &supports, distances);
        let roots = kernels::vectorised(
            #[inline(always)]
            || {
                distances.iter_mut().fold(true, |all, value| {
                    all & (std::mem::replace(value, value.sqrt()) >= f64::TINY)
                })
            },
        );
        // Some square may have underflowed.
        for (at, distance) in distances.iter_mut().enumerate().take_while(|_| !roots) {
            let label = labels[at] as usize;
            *distance = points.distance(
                first + at,
                &centers[label * points.dim..][..points.dim],
                supports[label],
            );
        }
    });
    driver.check().map(|()| (labels, distances))
}

/// Takes the label from each of some `rows` that has no value, or lies beyond the `reach` of its center.
pub(super) fn leave_out(
    points: &Points,
    centers: &[f64],
    reach: f64,
    rows: impl Iterator<Item = usize>,
    labels: &mut [u32],
) {
    let supports = points.supports(centers);
    for row in rows {
        let at = labels[row] as usize;
        let is_far = |&support| {
            points.distance(row, &centers[at * points.dim..][..points.dim], support) > reach
        };
        if points.is_blank(row) || (reach < f64::INFINITY && supports.get(at).is_some_and(is_far)) {
            labels[row] = NONE;
        }
    }
}
