//! Labels for all of the caller's points, kept exact as the centers move.
//!
//! Each point remembers how far the centers may drift before another could become its nearest
//! (Hamerly's bound), so a pass after a small move looks at few points.

use std::borrow::Cow;

use super::nearest::Labeller;
use crate::data::frame::Frame;
use crate::data::grouping::Grouping;
use crate::data::points::{Points, Support};
use crate::data::power::Power;
use crate::driver::{Driver, Threads};
use crate::error::Result;
use crate::kernels::Real;

/// Values read by one task, at least.
const MIN_CHUNK_VALUES: usize = 1 << 14;
/// More tasks share out better, but each holds sums of its own for every center.
const MAX_CHUNKS: usize = 128;
/// Rows whose bounds are checked at once.
const BATCH: usize = 4096;

/// A point that changed its cluster.
#[derive(Clone, Copy)]
pub struct Change {
    pub row: u32,
    pub from: u32,
    pub to: u32,
}

pub struct Assignment<'a> {
    pub points: &'a Points<'a>,
    pub frame: &'a Frame,
    pub centers: Cow<'a, [f64]>,
    pub supports: Vec<Support>,
    pub labels: Vec<u32>,
    /// The drift of its center up to which each label is sure to hold.
    expiries: Vec<f32>,
    /// For each center, the most by which its points' margins can have shrunk so far.
    drifts: Vec<f64>,
}

impl<'a> Assignment<'a> {
    pub fn new<F: Real>(
        points: &'a Points<'a>,
        frame: &'a Frame,
        centers: Cow<'a, [f64]>,
        driver: &Driver,
    ) -> Result<Self> {
        let drifts = vec![0.0; centers.len() / points.dim];
        let (labels, expiries) = (vec![0; points.len], vec![0.0; points.len]);
        let mut assignment =
            Self { points, frame, centers, supports: Vec::new(), labels, expiries, drifts };
        assignment.relabel::<F>(false, driver)?;
        Ok(assignment)
    }

    pub fn k(&self) -> usize {
        self.drifts.len()
    }

    pub fn center(&self, label: u32) -> &[f64] {
        &self.centers[label as usize * self.points.dim..][..self.points.dim]
    }

    /// The rows in each cluster that have a weight in `kept`.
    pub fn members(&self, kept: &Points, threads: Threads) -> Grouping {
        let label = |row: usize| (kept.weight(row) > 0.0).then(|| self.labels[row]);
        Grouping::of_rows(kept.len, self.k(), threads, label)
    }

    /// The rows of one task.
    pub fn chunk(&self) -> usize {
        let least =
            (MIN_CHUNK_VALUES / self.points.dim).max(256).max(self.points.len.div_ceil(MAX_CHUNKS));
        self.points.len.div_ceil(self.points.len.div_ceil(least).max(1)).max(1)
    }

    /// Moves the centers, and returns the points whose label changed.
    pub fn move_to<F: Real>(
        &mut self,
        mut centers: Vec<f64>,
        driver: &Driver,
    ) -> Result<Vec<Change>> {
        let dim = self.points.dim;

        let scaled = |(new, old): (&f64, &f64)| ((new - old) * self.frame.scale).powi(2);
        let steps = driver.threads.map_rows(&mut centers, dim, |at, new| {
            new.iter().zip(self.center(at as u32)).map(scaled).sum::<f64>().sqrt()
        });
        let longest = steps.iter().copied().fold(0.0, f64::max);
        if centers == *self.centers {
            return Ok(Vec::new());
        }
        self.drifts.iter_mut().zip(steps).for_each(|(drift, step)| *drift += step + longest);
        self.centers = centers.into();
        let changes = self.relabel::<F>(true, driver)?;
        debug_assert!(
            Self::new::<F>(self.points, self.frame, self.centers.clone(), driver)?.labels
                == self.labels
        );
        Ok(changes)
    }

    /// Puts the centers in this `order`. Ties go to the first center, so rows without a margin are labelled again.
    pub fn reorder<F: Real>(&mut self, order: &[usize], driver: &Driver) -> Result<()> {
        let (dim, mut numbers) = (self.points.dim, vec![0; order.len()]);
        (0..).zip(order).for_each(|(number, &old)| numbers[old] = number);
        self.centers = Vec::from_iter(order.iter().map(|old| &self.centers[old * dim..][..dim]))
            .concat()
            .into();
        self.drifts = order.iter().map(|&old| self.drifts[old]).collect();
        driver.threads.map_parts(&mut self.labels, MIN_CHUNK_VALUES, |_, labels| {
            labels.iter_mut().for_each(|label| *label = numbers[*label as usize])
        });
        self.relabel::<F>(true, driver).map(drop)
    }

    fn relabel<F: Real>(&mut self, known: bool, driver: &Driver) -> Result<Vec<Change>> {
        let chunk = self.chunk();
        self.supports = self.points.supports(&self.centers);
        let labeller = Labeller::<F>::new(
            self.points,
            self.frame,
            &self.centers,
            &self.supports,
            driver.threads,
        );
        let drifts: Vec<f32> = self.drifts.iter().map(|&drift| drift as f32).collect();
        // The factor makes up for the float32 rounding of drifts and expiries.
        let limits: Vec<f32> = drifts.iter().map(|drift| drift * 1.000_001).collect();
        let parts = self.labels.chunks_mut(chunk).zip(self.expiries.chunks_mut(chunk)).enumerate();
        let changes = driver.threads.map_each(parts.collect(), |(index, (labels, expiries))| {
            let (first, mut changes) = (index * chunk, Vec::new());
            let mut due = vec![0; BATCH.min(labels.len())];
            for start in (0..labels.len()).step_by(BATCH) {
                let (end, mut count) = (labels.len().min(start + BATCH), 0);
                if known {
                    for (offset, (&label, &expiry)) in
                        labels[start..end].iter().zip(&expiries[start..end]).enumerate()
                    {
                        due[count] = (first + start + offset) as u32;
                        count += usize::from(expiry <= limits[label as usize]);
                    }
                } else {
                    due.iter_mut().zip(first + start..).for_each(|(due, row)| *due = row as u32);
                    count = end - start;
                }
                labeller.label(
                    &due[..count],
                    || driver.abandoned(),
                    |row, label, margin| {
                        // To read new memory before writing it would make every core wait while its pages are mapped.
                        if known && labels[row - first] != label {
                            changes.push(Change {
                                row: row as u32,
                                from: labels[row - first],
                                to: label,
                            });
                        }
                        labels[row - first] = label;
                        expiries[row - first] = margin + drifts[label as usize];
                    },
                );
            }
            changes
        });
        driver.check()?;
        Ok(changes.concat())
    }

    /// From each row to its own center.
    pub fn squared_distances(&self, driver: &Driver) -> Vec<f64> {
        let mut squares = vec![0.0; self.points.len];
        driver
            .threads
            .map_parts(&mut squares, self.chunk(), |first, squares| self.measure(first, squares));
        squares
    }

    /// The same for the rows from the `first` on.
    fn measure(&self, first: usize, squares: &mut [f64]) {
        self.points.squared_distances(
            first,
            &self.labels[first..],
            &self.centers,
            &self.supports,
            squares,
        )
    }

    /// From a row to its own center.
    pub fn squared_distance(&self, row: usize) -> f64 {
        let label = self.labels[row];
        self.points.squared_distance_given(row, self.center(label), self.supports[label as usize])
    }

    /// What one row adds to the cost, if it has this `weight`.
    #[inline]
    pub fn cost_of(&self, row: usize, weight: f64, power: Power) -> f64 {
        let label = self.labels[row];
        let cost =
            self.points.unit_cost(row, self.center(label), self.supports[label as usize], power);
        if weight > 0.0 { weight * cost } else { 0.0 }
    }

    /// The float64 cost of all rows, with the weights that they have in `kept`, and that of each cluster.
    pub fn cost(&self, kept: &Points, power: Power, driver: &Driver) -> Result<(f64, Vec<f64>)> {
        const PART: usize = 256;
        let parts =
            driver.threads.map_chunks(self.points.len, self.chunk().max(self.k()), |rows| {
                let (mut squares, mut sums) = ([0.0; PART], vec![0.0; self.k()]);
                if !power.is_square() {
                    rows.for_each(|row| {
                        sums[self.labels[row] as usize] +=
                            self.cost_of(row, kept.weight(row), power)
                    });
                    return sums;
                }
                for first in rows.clone().step_by(PART) {
                    let squares = &mut squares[..(rows.end - first).min(PART)];
                    self.measure(first, squares);
                    for ((row, square), &label) in
                        (first..).zip(&*squares).zip(&self.labels[first..])
                    {
                        let weight = kept.weight(row);
                        sums[label as usize] += if weight > 0.0 { weight * square } else { 0.0 };
                    }
                }
                sums
            });
        let mut sums = vec![0.0; self.k()];
        for part in parts {
            sums.iter_mut().zip(part).for_each(|(sum, value)| *sum += value);
        }
        self.points.cost_from(sums, power)
    }
}
