//! The relaxation of one group of rows, solved by ADMM in float32 and evaluated in float64.
//!
//! A partition costs ⟨C, Z⟩, with C_ij = √(w_i w_j) |x_i − x_j|² / 2. Z has no negative entry and meets
//! the cuts, so that is at least ⟨B − Γ, Z⟩ for any B ≤ C and any sum Γ of cuts. The least of this over
//! all matrices of the `projection`'s kind is a sum of eigenvalues. ADMM's scaled dual is B − Γ.

use nalgebra::{DMatrix, DMatrixViewMut};

use super::cuts::{self, Cut, terms};
use super::projection::{Projection, SMALL};
use super::spectrum::{Float, ceiling};
use crate::data::points::{CANCELLED, Points};
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::driver::solution::Witness;
use crate::kernels;

/// ADMM's first penalty, in clusters' costs, and the most that one adaptation changes it by.
const PENALTY: f64 = 2.0;
const ADAPTATION: f64 = 1.3;
/// Steps between two searches for cuts. Fewer keep the cuts fresher, and take longer.
const CUT_PERIOD: usize = 20;
/// A group that is not small needs this many steps after new cuts, before its bound is good again.
const RECOVERY: usize = 50;
/// The first caps are this many times the mean cost between fellow rows.
const FIRST_CAP: f64 = 1.3;
/// The share of the cost that the evaluation of a thousand rows may give away. Less takes more steps.
const SLACK: f64 = 1e-3;

pub struct Group {
    rows: Vec<u32>,
    k: usize,
    labels: Vec<u32>,
    cost: f64,
    /// The roots of the weights, and the same scaled to length 1.
    roots: Vec<f64>,
    axis: Vec<f64>,
    /// ADMM's ρ, which is the unit of `caps` and of the cuts' multipliers.
    penalty: f64,
    /// B above its diagonal, a row at a time. Empty before the first steps.
    caps: Vec<f32>,
    cuts: Vec<Cut>,
    projection: Projection,
    random: Random,
}

impl Group {
    /// More than `k` rows, which would cost about `cost` with these `labels`.
    pub fn new(
        points: &Points,
        rows: Vec<u32>,
        labels: &[u32],
        k: usize,
        cost: f64,
        mut random: Random,
    ) -> Self {
        let roots: Vec<f64> = rows.iter().map(|&row| points.weight(row as usize).sqrt()).collect();
        let length = kernels::dot(&roots, &roots).sqrt();
        let axis: Vec<f64> = roots.iter().map(|root| root / length).collect();
        let labels: Vec<u32> = rows.iter().map(|&row| labels[row as usize]).collect();
        let projection = Projection::new(&axis, &labels, k, &mut random);
        let penalty = PENALTY * cost / k as f64;
        Self {
            rows,
            k,
            labels,
            cost,
            roots,
            axis,
            penalty,
            caps: Vec::new(),
            cuts: Vec::new(),
            projection,
            random,
        }
    }

    /// C above its diagonal, a row at a time, rounded down.
    fn costs(&self, points: &Points, driver: &Driver) -> Vec<f64> {
        let cancelling = if points.pattern.is_some() { 1.0 / CANCELLED } else { 1.0 };
        let half = 0.5 * (1.0 - cancelling * (points.dim + 16) as f64 * f64::EPSILON);
        let rows = driver.threads.map(self.rows.len(), |a| {
            let mut center = vec![0.0; points.dim];
            points.read(self.rows[a] as usize, &mut center);
            let (support, end) = (points.supports(&center)[0], self.rows.len());
            let cost = |b: usize| {
                let squared =
                    points.squared_distance_given(self.rows[b] as usize, &center, support);
                half * squared * self.roots[a] * self.roots[b]
            };
            (a + 1..if driver.abandoned() { 0 } else { end }).map(cost).collect::<Vec<_>>()
        });
        rows.concat()
    }

    /// The symmetric matrix that has these `values` above a diagonal of zeros.
    fn unfold<T: Float>(&self, mut values: impl Iterator<Item = T>) -> DMatrix<T> {
        let len = self.rows.len();
        let mut matrix = DMatrix::zeros(len, len);
        for a in 0..len {
            for (b, value) in (a + 1..len).zip(&mut values) {
                (matrix[(b, a)], matrix[(a, b)]) = (value, value);
            }
        }
        matrix
    }

    /// Takes up to `steps`, with cuts or without, and returns the bound that they end at, its
    /// witness, and the work. `None` if the run is abandoned or the numbers overflow.
    pub fn advance(
        &mut self,
        points: &Points,
        steps: usize,
        cutting: bool,
        driver: &Driver,
    ) -> Option<(f64, Witness, f64)> {
        let (len, exact, unit) = (self.rows.len(), self.costs(points, driver), self.penalty);
        let costs = self.unfold(exact.iter().map(|cost| (cost / unit).min(1e30) as f32));
        let (mut caps, mut target) =
            (self.unfold(self.caps.iter().copied()), DMatrix::zeros(len, len));
        let (mut work, mut step) = (0.0, 0);
        if self.caps.is_empty() {
            self.first_caps(&costs, &mut caps);
        }
        self.projection.straighten();
        // The evaluation cannot be cut short, so a time limit has to leave room for it.
        while step < steps && !driver.stopped_within(6e-11 * (len as f64).powi(3)) {
            let timely = step % CUT_PERIOD == 0 && (len <= SMALL || step + RECOVERY < steps);
            if cutting && timely && self.projection.has_room() {
                let factor = &self.projection.factor;
                let (z, seed) = (factor * factor.transpose(), self.random.seed());
                cuts::renew(&mut self.cuts, &z, &self.axis, seed, driver);
            }
            let last = self.projection.factor.clone();
            let moved =
                self.cap(&costs, (unit / self.penalty) as f32, &mut caps, &mut target, driver);
            let moved = moved + self.cut(&caps, &mut target);
            self.projection.update(&target, driver.threads)?;
            step += 1;

            // A larger penalty moves the dual faster, and the matrix more slowly.
            if step % 5 == 0 {
                let ratio = (moved / change(&last, &self.projection.factor)).max(0.0);
                let factor = ratio.powf(0.25).clamp(1.0 / ADAPTATION, ADAPTATION) as f32;
                self.penalty *= f64::from(factor);
                caps /= factor;
                self.cuts.iter_mut().for_each(|cut| cut.multiplier /= factor);
            }
            work += (len * len * (20 + last.ncols()) / 8 + 40 * self.cuts.len()) as f64;
            driver.spent(0.0);
        }
        driver.check().ok()?;
        self.caps =
            (0..len).flat_map(|a| &caps.as_slice()[a * len..][a + 1..len]).copied().collect();
        drop((costs, caps, target));
        let witness = self.witness();
        let bound = self.evaluate(&exact, &witness, driver)?;
        Some((bound, witness, work))
    }

    /// Caps each distance a little above the means of its two rows' within their own clusters.
    fn first_caps(&self, costs: &DMatrix<f32>, caps: &mut DMatrix<f32>) {
        let (len, axis) = (self.rows.len(), &self.axis);
        let mean = |a: usize| {
            let fellows = (0..len).filter(|&b| self.labels[b] == self.labels[a]);
            let weight: f64 = fellows.clone().map(|b| axis[b] * axis[b]).sum();
            fellows.map(|b| f64::from(costs[(b, a)]) * axis[b]).sum::<f64>() / axis[a] / weight
        };
        let means: Vec<f64> = (0..len).map(mean).collect();
        *caps = costs.map_with_location(|a, b, cost| {
            cost.min((FIRST_CAP * means[a].midpoint(means[b]) * (axis[a] * axis[b])) as f32)
        });
    }

    /// With T = Z + B, sets B = min(T, C), and the `target` to T − 2B. Returns the square of B's change.
    fn cap(
        &self,
        costs: &DMatrix<f32>,
        scale: f32,
        caps: &mut DMatrix<f32>,
        target: &mut DMatrix<f32>,
        driver: &Driver,
    ) -> f64 {
        /// Columns in one task, which stay in cache from the product to their capping.
        const STRIP: usize = 64;
        let (factor, len) = (&self.projection.factor, self.rows.len());
        let strips = caps
            .as_mut_slice()
            .chunks_mut(STRIP * len)
            .zip(target.as_mut_slice().chunks_mut(STRIP * len));
        let strips = costs.as_slice().chunks(STRIP * len).zip(strips).enumerate().collect();
        let changes = driver.threads.map_each(strips, |(strip, (costs, (caps, target)))| {
            let part = factor.rows(strip * STRIP, costs.len() / len).transpose();
            DMatrixViewMut::from_slice(target, len, part.ncols()).gemm(1.0, factor, &part, 0.0);
            let mut changes = vec![0.0f32; len];
            for (costs, (caps, target)) in
                costs.chunks(len).zip(caps.chunks_mut(len).zip(target.chunks_mut(len)))
            {
                let entries = caps.iter_mut().zip(target).zip(costs).zip(&mut changes);
                for (((cap, target), &cost), change) in entries {
                    let sum = *target + *cap;
                    let next = if sum < scale * cost { sum } else { scale * cost };
                    *change += (next - *cap) * (next - *cap);
                    (*cap, *target) = (next, sum - 2.0 * next);
                }
            }
            changes.into_iter().map(f64::from).sum::<f64>()
        });
        changes.into_iter().sum()
    }

    /// One sweep of Hildreth's projection on the cuts, which then join the `target`. Returns the
    /// square of their multipliers' change.
    fn cut(&mut self, caps: &DMatrix<f32>, target: &mut DMatrix<f32>) -> f64 {
        let mut change = 0.0;
        for cut in &mut self.cuts {
            let step = (-cut.value(target) - cut.value(caps)).max(-cut.multiplier);
            cut.multiplier += step;
            cut.add_to(target, step);
            change += f64::from(step * step);
        }
        self.cuts.iter().for_each(|cut| cut.add_to(target, cut.multiplier));
        change
    }

    fn witness(&self) -> Witness {
        let (binding, weight) = (
            self.cuts.iter().filter(|cut| cut.multiplier > 0.0),
            kernels::dot(&self.roots, &self.roots),
        );
        let price = |cut: &Cut| f64::from(cut.multiplier) * self.penalty * cut.scale * weight;
        let (cuts, prices) = binding.map(|cut| (cut.rows, price(cut))).unzip();
        Witness {
            rows: self.rows.clone(),
            caps: self.caps.clone(),
            unit: self.penalty,
            cuts,
            prices,
        }
    }

    /// The bound that a witness gives, less all that rounding can have added.
    fn evaluate(&self, costs: &[f64], witness: &Witness, driver: &Driver) -> Option<f64> {
        let (len, axis) = (self.rows.len(), &self.axis);
        let capped = costs
            .iter()
            .zip(&witness.caps)
            .map(|(cost, &cap)| (cost / witness.unit).min(cap.into()));
        let (mut lowered, mut added) = (self.unfold(capped), 0.0);
        for (&rows, price) in witness.cuts.iter().zip(&witness.prices) {
            for (a, b, sign) in terms(rows) {
                let half = 0.5 * sign * (price / witness.unit) / self.roots[a] / self.roots[b];
                (lowered[(a, b)], added) = (lowered[(a, b)] - half, added + 2.0 * half.abs());
                lowered[(b, a)] -= half;
            }
        }
        let size = lowered.norm();
        (size + added).is_finite().then_some(())?;
        let image: Vec<f64> =
            lowered.as_slice().chunks(len).map(|column| kernels::dot(column, axis)).collect();
        let along = kernels::dot(&image, axis);
        // Minus the matrix on the space across the axis. Its mirror entries round alike.
        for (a, column) in lowered.as_mut_slice().chunks_mut(len).enumerate() {
            for (b, value) in column.iter_mut().enumerate() {
                *value = (image[a] * axis[b] + axis[a] * image[b])
                    - along * (axis[a] * axis[b])
                    - *value;
            }
        }
        // A large matrix is dear to factorise, and its bound is not tight enough to need many tries.
        let share = SLACK * (len as f64 / 1e3).powi(4).min(self.k as f64 / 25.0);
        let slack = share.max(1e-10) * self.cost / witness.unit;
        let saved =
            ceiling(&lowered, self.k - 1, self.projection.basis.map(f64::from), slack, driver)?;
        let error =
            (8 * (len + 8) * self.k) as f64 * size + (witness.cuts.len() + 16) as f64 * added;
        Some((along - saved - f64::EPSILON * error) * witness.unit)
            .filter(|bound| bound.is_finite())
    }
}

/// The squared distance between two matrices, given their factors.
fn change(old: &DMatrix<f32>, new: &DMatrix<f32>) -> f64 {
    let [old, new] = [old, new].map(|factor| factor.map(f64::from));
    let overlap = |a: &DMatrix<f64>, b: &DMatrix<f64>| (a.transpose() * b).norm_squared();
    (overlap(&old, &old) + overlap(&new, &new) - 2.0 * overlap(&old, &new)).max(1e-20)
}
