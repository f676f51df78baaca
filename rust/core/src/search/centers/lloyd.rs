//! The last steps, on all of the caller's points: each center moves to its cluster's minimiser
//! and each point to its nearest center, until little changes.

use super::hamerly::{Assignment, Change, Totals};
use super::region::OVERSHOOT;
use super::tuning::POLISH;
use super::weiszfeld::{Gradient, Measure, Members};
use crate::data::points::normalise;
use crate::data::power::Power;
use crate::driver::Driver;
use crate::error::Result;
use crate::kernels::Real;

/// When to stop.
#[derive(Debug, Clone, Copy)]
pub struct Stopping {
    pub passes: usize,
    /// A pass that gains less than this share of the cost is the last.
    pub tolerance: f64,
    /// A step that would gain less than this share is not worth labelling the points again.
    pub negligible: f64,
}

/// A proposal for the next centers, and the share of the cost that it gains.
struct Step {
    centers: Vec<f64>,
    gain: f64,
}

impl Assignment<'_> {
    /// Returns the number of passes made.
    pub fn polish<F: Real>(
        &mut self,
        power: Power,
        stopping: Stopping,
        driver: &Driver,
    ) -> Result<usize> {
        let mut totals = self.totals(driver);
        let (mut passes, mut overshot, mut settled) = (0, false, false);
        loop {
            passes += 1;
            let Step { mut centers, gain } = if power.is_square() {
                self.step_to_means(&totals)
            } else {
                self.step_to_minimisers(power, stopping, driver)
            };
            let refilled = self.refill(&mut centers, &totals.sizes, power);
            if gain < stopping.negligible && !refilled {
                return Ok(passes);
            }
            let out_of_time = passes >= stopping.passes || driver.stopped();
            let slow = gain <= stopping.tolerance
                && passes * self.points.len * (self.points.dim / POLISH.long).pow(2).max(1)
                    >= POLISH.free_visits;
            let last = out_of_time || slow;
            // Stepping past the means makes Lloyd's method converge sooner.
            let overshoot = !last
                && !refilled
                && !settled
                && passes > 1
                && power.is_square()
                && gain > stopping.tolerance
                && (overshot || passes == 2);
            self.extrapolate(&mut centers, overshoot);
            overshot = overshoot;
            totals.recenter(&self.centers, &centers);
            let changes = self.move_to::<F>(centers, driver)?;
            settled = changes.is_empty();
            if !self.follow(&mut totals, &changes) {
                totals = self.totals(driver);
            }
            debug_assert_eq!(totals.sizes, self.totals(driver).sizes);
            driver.spent(0.0);
            let unfilled = totals.sizes.contains(&0)
                && (refilled || !settled)
                && passes < stopping.passes.saturating_add(self.k());
            if !unfilled && (last || (settled && !overshot)) {
                return Ok(passes);
            }
        }
    }

    /// Takes the next `centers` further along their step if they `overshoot`, and to length 1 for the cosine.
    fn extrapolate(&self, centers: &mut [f64], overshoot: bool) {
        if overshoot {
            centers
                .iter_mut()
                .zip(&*self.centers)
                .for_each(|(new, old)| *new += OVERSHOOT * (*new - old));
        }
        if self.points.scales.is_some() {
            normalise(centers, self.points.dim);
        }
    }

    fn step_to_means(&self, totals: &Totals) -> Step {
        let dim = self.points.dim;
        let (mut centers, mut gain) = (self.centers.to_vec(), 0.0);
        for (cluster, center) in centers.chunks_exact_mut(dim).enumerate() {
            if totals.sizes[cluster] > 0 && self.points.scales.is_some() {
                // The best center of length 1 points along the mean.
                let (old, offsets) = (center.to_vec(), &totals.offsets[cluster * dim..][..dim]);
                let mass = totals.masses[cluster];
                center.iter_mut().zip(offsets).for_each(|(value, offset)| *value += offset / mass);
                normalise(center, dim);
                let steps = center.iter().zip(old).map(|(new, old)| new - old).zip(offsets);
                gain +=
                    steps.map(|(step, offset)| step * (2.0 * offset - mass * step)).sum::<f64>();
            } else if totals.sizes[cluster] > 0 {
                for (value, offset) in center.iter_mut().zip(&totals.offsets[cluster * dim..]) {
                    let step = offset / totals.masses[cluster];
                    *value += step;
                    gain += step * offset;
                }
            }
        }
        Step { centers, gain: if totals.squares > 0.0 { gain / totals.squares } else { 0.0 } }
    }

    fn step_to_minimisers(&self, power: Power, stopping: Stopping, driver: &Driver) -> Step {
        /// As exact as a float64 sum of the cost can tell.
        const TOLERANCE: f64 = 1e-13;
        let members = self.members();
        let loose = stopping.tolerance.clamp(1e-7, 1e-4);
        let tolerance = if self.points.len * self.points.dim <= POLISH.free_visits / 4 {
            TOLERANCE
        } else {
            loose
        };
        let moved = driver.threads.map(self.k(), |cluster| {
            let rows = &members[cluster];
            let read = |member: usize, point: &mut [f64]| {
                self.points.read(rows[member] as usize, point);
                self.points.weight(rows[member] as usize) * self.frame.weight_scale
            };
            let mut center = self.center(cluster as u32).to_vec();
            // Measuring in the cluster's own radius keeps any power within range.
            let farthest = rows.iter().map(|&row| self.squared_distance(row as usize));
            let radius = farthest.fold(0.0, f64::max).sqrt();
            let scale = if radius > 0.0 { 1.0 / radius } else { self.frame.scale };
            let sparse = |center: &[f64], gradient: &mut Gradient| {
                gradient.of_sparse(
                    self.points,
                    rows,
                    center,
                    [self.frame.weight_scale, scale],
                    power,
                )
            };
            let quick = self.points.pattern.map(|_| &sparse as Measure);
            let members = Members { count: rows.len(), read, quick, scale, power };
            let costs =
                members.minimise(&mut center, tolerance, || rows.len() > 1000 && driver.stopped());
            (center, costs.map(|cost| cost * power.of(self.frame.scale / scale)))
        });
        let [before, after] =
            [0, 1].map(|when| moved.iter().map(|(_, costs)| costs[when]).sum::<f64>());
        let gain = 1.0 - after / before;
        Step {
            centers: moved.into_iter().flat_map(|(center, _)| center).collect(),
            gain: gain.max(0.0),
        }
    }

    /// Puts the centers of empty clusters on the dearest points. Returns whether any moved.
    fn refill(&self, centers: &mut [f64], sizes: &[usize], power: Power) -> bool {
        if !sizes.contains(&0) {
            return false;
        }
        // The dearest point of each cluster, so that no two centers land on copies of one point.
        let mut dearest = vec![(0.0, 0); self.k()];
        for row in 0..self.points.len {
            let (cost, entry) = (self.cost_of(row, power), &mut dearest[self.labels[row] as usize]);
            if cost > entry.0 {
                *entry = (cost, row);
            }
        }
        dearest.retain(|&(cost, _)| cost > 0.0);
        dearest.sort_by(|a, b| b.0.total_cmp(&a.0));
        let empty =
            centers.chunks_exact_mut(self.points.dim).zip(sizes).filter(|&(_, &size)| size == 0);
        for ((center, _), &(_, row)) in empty.zip(&dearest) {
            self.points.read(row, center);
        }
        !dearest.is_empty()
    }

    /// Updates the totals for points that changed cluster. Returns `false`, for a recount, where
    /// that would be slower or would cancel digits.
    fn follow(&self, totals: &mut Totals, changes: &[Change]) -> bool {
        if changes.len() > self.points.values.len() / self.points.dim / 8 {
            return false;
        }
        let dim = self.points.dim;
        for change in changes {
            let row = change.row as usize;
            let weight = self.points.weight(row) * self.frame.weight_scale;
            if weight == 0.0 {
                continue;
            }
            let (from, to) = (change.from as usize, self.labels[row] as usize);
            if weight > 0.5 * totals.masses[from] {
                return false;
            }
            totals.sizes[from] -= 1;
            totals.sizes[to] += 1;
            for (cluster, weight) in [(from, -weight), (to, weight)] {
                totals.masses[cluster] += weight;
                let offsets =
                    self.points.row(row).zip(self.center(cluster as u32)).map(|(x, c)| x - c);
                for (sum, offset) in totals.offsets[cluster * dim..].iter_mut().zip(offsets) {
                    *sum += weight * offset;
                    totals.squares += weight * offset * offset;
                }
            }
        }
        true
    }
}

impl Totals {
    /// The same sums about other centers.
    fn recenter(&mut self, old: &[f64], new: &[f64]) {
        let dim = old.len() / self.masses.len();
        for (cluster, &mass) in self.masses.iter().enumerate() {
            for index in cluster * dim..(cluster + 1) * dim {
                let step = new[index] - old[index];
                self.squares += step * (mass * step - 2.0 * self.offsets[index]);
                self.offsets[index] -= mass * step;
            }
        }
    }
}
