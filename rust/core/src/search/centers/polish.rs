//! Lloyd's steps on all of the caller's rows, each at its nearest center or left out. With outliers this
//! is k-means-- (Chawla and Gionis, 2013).

use std::marker::PhantomData;

use super::hamerly::{Assignment, Change};
use super::lloyd::{Assigned, Assigner, Step, Stopping, lloyd};
use super::objective::Objective;
use super::totals::Totals;
use super::tuning::POLISH;
use super::weiszfeld::{Gradient, Measure, Members};
use super::{Fit, ascending, outliers};
use crate::data::distances::NONE;
use crate::data::grouping::Grouping;
use crate::data::points::{Points, normalise};
use crate::driver::Driver;
use crate::error::{Error, Result};
use crate::kernels::Real;

/// `F` only proposes labels, which are exact either way.
pub struct Polish<'a, F> {
    objective: Objective<'a>,
    rows: Assignment<'a>,
    /// With outliers, the weight of each row, or 0 if it is left out.
    kept: Option<Vec<f64>>,
    /// From the first step on.
    totals: Option<Totals>,
    tolerance: f64,
    overshoots: bool,
    passes: usize,
    driver: &'a Driver<'a>,
    precision: PhantomData<F>,
}

impl<'a, F: Real> Polish<'a, F> {
    /// Assigns the rows to these row-major `centers`.
    pub fn new(
        objective: Objective<'a>,
        centers: Vec<f64>,
        driver: &'a Driver<'a>,
    ) -> Result<Self> {
        let rows = Assignment::new::<F>(objective.points, objective.frame, centers.into(), driver)?;
        let (kept, precision) = (trim(&objective, &rows, driver), PhantomData);
        Ok(Self {
            objective,
            rows,
            kept,
            totals: None,
            tolerance: 0.0,
            overshoots: true,
            passes: 0,
            driver,
            precision,
        })
    }

    /// Takes steps until one gains less than the `tolerance`, or would gain a `negligible` share of the cost.
    pub fn descend(&mut self, tolerance: f64, negligible: f64) -> Result<()> {
        let Objective { points, options, .. } = self.objective;
        let visits = if self.overshoots { POLISH.free_visits } else { POLISH.plain_visits };
        let least_passes = visits.div_ceil(points.len * (points.dim / POLISH.long).pow(2).max(1));
        self.tolerance = tolerance;
        self.passes = lloyd(
            self,
            Stopping { passes: options.max_passes, tolerance, least_passes, negligible },
        )?;
        if options.single_centers {
            self.totals = None;
            self.move_to(self.objective.admissible(&self.rows.centers))?;
        }
        Ok(())
    }

    /// The same by steps that do not overshoot, and so move no more rows than they must.
    pub fn descend_plainly(&mut self, tolerance: f64) -> Result<()> {
        self.overshoots = false;
        self.descend(tolerance, 0.0)
    }

    /// Puts the centers in the order of their coordinates.
    pub fn sort(&mut self) -> Result<()> {
        self.totals = None;
        let order = ascending(&self.rows.centers, self.objective.points.dim);
        order.map_or(Ok(()), |order| self.rows.reorder::<F>(&order, self.driver))
    }

    /// In all, and of each cluster.
    pub fn cost(&self) -> Result<(f64, Vec<f64>)> {
        self.rows.cost(&self.kept(), self.objective.options.power, self.driver)
    }

    /// The centers with their exact labels and cost.
    pub fn finish(self) -> Result<Fit> {
        let (cost, cluster_costs) = self.cost()?;
        let Assignment { centers, mut labels, points, .. } = self.rows;
        for (row, &weight) in self.kept.iter().flatten().enumerate() {
            labels[row] = if weight < points.weight(row) { NONE } else { labels[row] };
        }
        Ok(Fit { centers: centers.into_owned(), labels, cost, cluster_costs, passes: self.passes })
    }

    /// The rows, with no weight for those that are left out.
    fn kept(&self) -> Points<'_> {
        let points = self.objective.points;
        Points { weights: self.kept.as_deref().or(points.weights), ..*points }
    }

    /// Returns whether every row stays where it was. The totals follow the rows, or are dropped.
    fn move_to(&mut self, centers: Vec<f64>) -> Result<bool> {
        self.totals
            .iter_mut()
            .for_each(|totals| totals.recenter(&self.rows.centers, &centers, self.driver.threads));
        let changes = self.rows.move_to::<F>(centers, self.driver)?;
        let kept = trim(&self.objective, &self.rows, self.driver);
        let mut reweighed = Vec::new();
        if let (Some(new), Some(old)) = (&kept, &self.kept) {
            let differences = new.iter().zip(old).map(|(new, old)| new - old).enumerate();
            reweighed.extend(differences.filter(|&(_, difference)| difference != 0.0));
        }
        self.totals =
            self.totals.take().and_then(|totals| self.follow(totals, &changes, &reweighed));
        self.kept = kept;
        Ok(changes.is_empty() && reweighed.is_empty())
    }

    /// The `totals` after some rows change their cluster, and then some their weight. `None` where a
    /// recount would be quicker or more exact.
    fn follow(
        &self,
        mut totals: Totals,
        changes: &[Change],
        reweighed: &[(usize, f64)],
    ) -> Option<Totals> {
        let (rows, kept) = (&self.rows, self.kept());
        let (count, threads) = (changes.len() + reweighed.len(), self.driver.threads);
        (count <= kept.len / 8).then_some(())?;
        let moves = Grouping::sorted(changes.len(), rows.k(), threads, |part| {
            changes[part]
                .iter()
                .flat_map(|&Change { row, from, to }| [(from, (row, false)), (to, (row, true))])
        });
        let signed = |(row, joins): (u32, bool)| {
            (row, if joins { 1.0 } else { -1.0 } * kept.weight(row as usize))
        };
        totals.add(rows, &moves, signed, threads)?;
        if !reweighed.is_empty() {
            let terms = Grouping::sorted(reweighed.len(), rows.k(), threads, |part| {
                reweighed[part]
                    .iter()
                    .map(|&(row, difference)| (rows.labels[row], (row as u32, difference)))
            });
            totals.add(rows, &terms, |term| term, threads)?;
        }
        Some(totals)
    }

    fn take_totals(&mut self) -> Totals {
        self.totals.take().unwrap_or_else(|| Totals::new(&self.rows, &self.kept(), self.driver))
    }

    /// Moves the free `centers` to their means, and returns the share of the cost that this gains.
    fn step_to_means(&self, centers: &mut [f64], totals: &Totals) -> f64 {
        let (points, frozen) = (self.objective.points, self.objective.frozen());
        let gains = self.driver.threads.map_rows(centers, points.dim, |cluster, center| {
            if cluster < frozen || totals.sizes[cluster] == 0 {
                return 0.0;
            }
            let (first, mass, mut gain) = (cluster * points.dim, totals.masses[cluster], 0.0);
            let offsets = &totals.offsets[first..][..points.dim];
            if points.scales.is_some() {
                // The best center of length 1 points along the mean.
                center.iter_mut().zip(offsets).for_each(|(value, offset)| *value += offset / mass);
                normalise(center, points.dim);
                let steps =
                    center.iter().zip(self.rows.center(cluster as u32)).map(|(new, old)| new - old);
                return steps
                    .zip(offsets)
                    .map(|(step, offset)| step * (2.0 * offset - mass * step))
                    .sum();
            }
            for (index, (value, offset)) in (first..).zip(center.iter_mut().zip(offsets)) {
                let step = offset / totals.mass(cluster, index).max(f64::MIN_POSITIVE);
                *value += step;
                gain += step * offset;
            }
            gain
        });
        let gain: f64 = gains.iter().sum();
        if totals.squares > 0.0 { gain / totals.squares } else { 0.0 }
    }

    /// The same to the minimisers at any other power.
    fn step_to_minimisers(&self, centers: &mut [f64]) -> f64 {
        /// As exact as a float64 sum of the cost can tell.
        const TOLERANCE: f64 = 1e-13;
        let (Objective { points, frame, options, .. }, driver) = (self.objective, self.driver);
        let (members, power, frozen) = (
            self.rows.members(&self.kept(), driver.threads),
            options.power,
            self.objective.frozen(),
        );
        let is_small = points.len * points.dim <= POLISH.free_visits / 4;
        let tolerance = if is_small { TOLERANCE } else { self.tolerance.clamp(1e-7, 1e-4) };
        let (all, tasks) =
            (&self.rows, centers.chunks_exact_mut(points.dim).zip(members.iter()).enumerate());
        let costs = driver.threads.map_each(tasks.collect(), |(cluster, (center, rows))| {
            let read = |member: usize, point: &mut [f64]| {
                points.read(rows[member] as usize, point);
                points.weight(rows[member] as usize) * frame.weight_scale
            };
            // Measuring in the cluster's own radius keeps any power within range.
            let farthest = rows.iter().map(|&row| all.squared_distance(row as usize));
            let radius = farthest.fold(0.0, f64::max).sqrt();
            let scale = if radius > 0.0 { 1.0 / radius } else { frame.scale };
            let sparse = |center: &[f64], gradient: &mut Gradient| {
                gradient.of_sparse(points, rows, center, [frame.weight_scale, scale], power)
            };
            let quick = points.pattern.map(|_| &sparse as Measure);
            let members = Members { count: rows.len(), read, quick, scale, power };
            let stop = || cluster < frozen || (rows.len() > 1000 && driver.stopped());
            members
                .minimise(center, tolerance, stop)
                .map(|cost| cost * power.of(frame.scale / scale))
        });
        let [before, after] = [0, 1].map(|when| costs.iter().map(|costs| costs[when]).sum::<f64>());
        (1.0 - after / before).max(0.0)
    }

    /// Puts the free centers of empty clusters on the dearest rows. Returns whether any moved.
    fn refill(&self, centers: &mut [f64], sizes: &[usize]) -> bool {
        let (kept, frozen, power) =
            (self.kept(), self.objective.frozen(), self.objective.options.power);
        if !sizes[frozen..].contains(&0) {
            return false;
        }
        // The dearest row of each cluster, so that no two centers land on copies of one row.
        let mut dearest = vec![(0.0, 0); sizes.len()];
        for (row, &label) in self.rows.labels.iter().enumerate() {
            let cost = self.rows.cost_of(row, kept.weight(row), power);
            if cost > dearest[label as usize].0 {
                dearest[label as usize] = (cost, row);
            }
        }
        dearest.retain(|&(cost, _)| cost > 0.0);
        dearest.sort_by(|a, b| b.0.total_cmp(&a.0));
        let free = centers.chunks_exact_mut(kept.dim).zip(sizes).skip(frozen);
        for ((center, _), &(_, row)) in free.filter(|&(_, &size)| size == 0).zip(&dearest) {
            kept.move_onto(row, center);
        }
        !dearest.is_empty()
    }
}

impl<F: Real> Assigner for Polish<'_, F> {
    type Error = Error;

    fn centers(&self) -> &[f64] {
        &self.rows.centers
    }

    fn step(&mut self, pass: usize) -> Step {
        let (totals, old) = (self.take_totals(), &self.rows.centers[..]);
        let mut centers = self.driver.threads.tabulate(old.len(), 1 << 14, |at| old[at]);
        let (is_square, origin) =
            (self.objective.options.power.is_square(), &self.objective.frame.origin);
        let gain = if is_square {
            self.step_to_means(&mut centers, &totals)
        } else {
            self.step_to_minimisers(&mut centers)
        };
        // On an axis that none of its rows has, a center takes the mean of the column.
        for (index, _) in totals.present.iter().enumerate().filter(|&(_, &mass)| mass == 0.0) {
            centers[index] = origin[index % origin.len()];
        }
        let refilled = self.refill(&mut centers, &totals.sizes);
        self.totals = Some(totals);
        Step { centers, gain, may_overshoot: is_square && self.overshoots && pass > 1, refilled }
    }

    fn assign(&mut self, mut centers: Vec<f64>, _last: bool) -> Result<Assigned> {
        self.objective.constrain(&mut centers);
        let settled = self.move_to(centers)?;
        let totals = self.take_totals();
        debug_assert_eq!(totals.sizes, self.take_totals().sizes);
        let has_empty_cluster = totals.sizes[self.objective.frozen()..].contains(&0);
        self.totals = Some(totals);
        self.driver.spent(0.0);
        Ok(Assigned { settled, has_empty_cluster })
    }

    fn is_stopped(&self) -> bool {
        self.driver.stopped()
    }
}

/// With outliers, the weights of the `rows` once the dearest are left out.
fn trim(objective: &Objective, rows: &Assignment, driver: &Driver) -> Option<Vec<f64>> {
    let &Objective { points, options, outliers: room, .. } = objective;
    (room > 0.0)
        .then(|| outliers::trim(points, &rows.squared_distances(driver), room, options.power))
}
