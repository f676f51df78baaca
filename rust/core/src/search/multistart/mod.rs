//! k-means on a few short rows, where setting up any other search takes longer than this one runs.
//!
//! Sixteen starts run side by side in float32, until several agree on the best cost. Failing that, each
//! further round swaps a few centers of the best. The `polish` then ends in float64. A [`Multistart`]
//! serves one fit after another, and allocates nothing once it has met the largest.

mod polish;

use super::centers::{Options, Task};
use super::tuning;
use crate::data::points::Points;
use crate::driver::Search;
use crate::driver::method::Step;
use crate::driver::random::Random;
use crate::kernels::{self, Columns, MAX_START_CENTERS, STARTS, Starts};
pub use polish::Polish;

/// The most columns whose distances the polish adds up in the order that labelling does.
pub const MAX_COLUMNS: usize = 15;

tuning! {
    ROUNDS: Rounds {
        /// The passes of a round, and those that even an effort of 0 gets.
        passes: f64 = 8.0,
        least_passes: f64 = 3.0,
        /// An effort of 1 buys one round up to so many centers, and more with the square of k beyond.
        centers: f64 = 5.0,
        /// Clusters of fewer rows than this have more local optima and cheaper passes, so they get more
        /// rounds in proportion.
        rows: f64 = 24.0,
        /// The share of its mean's last move by which a center overshoots. More crosses flat stretches
        /// sooner, and settles later.
        momentum: f32 = 0.6,
        /// The search ends once so many starts are within this share of the best cost.
        quorum: usize = 4,
        agreement: f32 = 1e-4,
        /// Copies of a row cannot move one at a time, so they are merged if that leaves at most so many
        /// rows. They are looked for only if there are some among the first rows. More of either takes longer.
        distinct_rows: usize = 64,
        first_rows: usize = 16,
        /// float32 serves while the cost is this share of the cost about the mean.
        resolution: f64 = 1e-8,
    }
}

#[derive(Default)]
pub struct Multistart {
    starts: Starts,
    /// The best centers so far, row-major and in the frame of the starts.
    best: Vec<f32>,
    /// The rows with their copies merged.
    distinct: Polish,
    polish: Polish,
}

impl Multistart {
    /// `None` if the values are unusable, or float32 is too coarse for them.
    pub fn fit(
        &mut self,
        points: &Points,
        Task { k, effort, .. }: Task,
        options: &Options,
        search: &Search,
        random: &mut Random,
    ) -> Option<&Polish> {
        self.polish.load(points)?;
        let merged = self.merge_copies(k);
        if merged && self.distinct.rows.len() <= k {
            self.polish.take_all(&self.distinct.rows, k, options);
        } else {
            let merged = merged && self.distinct.rows.len() < points.len;
            let rows = if merged { &self.distinct.rows } else { &self.polish.rows };
            let (len, weighted) = (rows.len(), merged || points.weights.is_some());
            let (origin, scale, spread) = load(&mut self.starts, rows, k, weighted)?;
            let cost = self.rounds(len, k, effort, search, random);
            if f64::from(cost) < ROUNDS.resolution * spread {
                return None;
            }
            let places = self.best.iter().zip(origin[..points.dim].iter().cycle());
            let centers = places.map(|(&x, origin)| f64::from(x) / scale + origin);
            if merged {
                self.distinct.run(centers, options);
                self.polish.run(self.distinct.centers.iter().copied(), options);
            } else {
                self.polish.run(centers, options);
            }
        }
        self.polish.cost.is_finite().then_some(&self.polish)
    }

    /// Returns whether `distinct` now has all the rows of positive weight, as it does if they are at most `k`.
    fn merge_copies(&mut self, k: usize) -> bool {
        let (rows, distinct) = (&self.polish.rows, &mut self.distinct.rows);
        distinct.reset(rows.dim(), ROUNDS.distinct_rows);
        for (seen, row) in (0..rows.len()).filter(|&row| rows.weight(row) > 0.0).enumerate() {
            let count = distinct.len();
            let same = |&(at, &first): &(usize, &f64)| {
                first == rows.get(row, 0) && distinct.row(at).eq(rows.row(row))
            };
            match distinct.column(0).iter().enumerate().find(same) {
                Some((at, _)) => distinct.column_mut(rows.dim())[at] += rows.weight(row),
                None if count == ROUNDS.distinct_rows => return false,
                None if count == seen && count >= ROUNDS.first_rows.max(k) => return false,
                None => distinct.push(rows.row(row), rows.weight(row)),
            }
        }
        true
    }

    /// Leaves the `best` centers, and returns their cost on the `len` rows that are loaded.
    fn rounds(
        &mut self,
        len: usize,
        k: usize,
        effort: f64,
        search: &Search,
        random: &mut Random,
    ) -> f32 {
        let work = effort
            * (k as f64 / ROUNDS.centers).max(1.0).powi(2)
            * (ROUNDS.rows * k as f64 / len as f64).max(1.0);
        let rounds = if search.forced.runs(Step::Swaps) { work.round().max(1.0) } else { 1.0 };
        let passes = (ROUNDS.passes * work / rounds).max(ROUNDS.least_passes) as usize;
        let mut least = f32::INFINITY;
        for round in 0..rounds as usize {
            let kept =
                if round == 0 { 0 } else { k - 1 - (round - 1) % search.swap_size.min(k - 1) };
            self.keep(kept, k, random);
            self.starts.seed(kept, || random.unit() as f32);
            for pass in 0..passes {
                if pass > 0 {
                    let coasts = pass > 1 && pass + 1 < passes;
                    self.starts.recenter(if coasts { ROUNDS.momentum } else { 0.0 });
                }
                self.starts.assign();
                let costs = &self.starts.costs;
                let start =
                    (1..STARTS).fold(0, |best, at| if costs[at] < costs[best] { at } else { best });
                if costs[start] < least {
                    least = costs[start];
                    self.best.clear();
                    self.best.extend(self.starts.centers(start));
                }
                // Only the first round's starts are independent.
                let agreeing =
                    costs.iter().filter(|&&cost| cost <= least * (1.0 + ROUNDS.agreement));
                if round == 0 && pass > 1 && agreeing.count() >= ROUNDS.quorum {
                    return least;
                }
            }
        }
        least
    }

    /// Gives each start its own choice of `kept` of the `k` best centers.
    fn keep(&mut self, kept: usize, k: usize, random: &mut Random) {
        let (dim, mut order) = (self.polish.rows.dim(), [0; MAX_START_CENTERS]);
        order.iter_mut().zip(0..).for_each(|(slot, center)| *slot = center);
        for start in 0..if kept > 0 { STARTS } else { 0 } {
            random.shuffle(&mut order[..k]);
            for (center, old) in order[..kept].iter().enumerate() {
                self.starts.place(start, center, &self.best[old * dim..][..dim]);
            }
        }
    }
}

/// Gives the `starts` the `rows` about their mean, with weights of mean 1. Returns that mean, the scale, and
/// the cost about the mean as the starts see it.
fn load(
    starts: &mut Starts,
    rows: &Columns<f64>,
    k: usize,
    weighted: bool,
) -> Option<([f64; MAX_COLUMNS], f64, f64)> {
    let (weights, dim) = (rows.weights(), rows.dim());
    let count = weights.iter().filter(|&&weight| weight > 0.0).count();
    let total: f64 = if weighted { weights.iter().sum() } else { count as f64 };
    let (mut origin, mut spread) = ([0.0; MAX_COLUMNS], 0.0);
    for (axis, mean) in origin[..dim].iter_mut().enumerate() {
        *mean = kernels::dot(rows.column(axis), weights) / total;
        spread += kernels::moments(rows.column(axis), weights, *mean)[1];
    }
    // Beyond these, sums of squares could leave the range of float64.
    if !(1e-100..1e100).contains(&total) || !(1e-100..1e100).contains(&spread) {
        return None;
    }
    let (scale, unit) =
        (kernels::power_of_two_below((total / spread).sqrt()), count as f64 / total);
    starts.reset(rows.len(), dim, k, weighted);
    for (axis, mean) in origin[..dim].iter().enumerate() {
        starts.set_column(axis, rows.column(axis), weights, |x| (x - mean) * scale);
    }
    starts.set_column(dim, weights, weights, |weight| weight * unit);
    Some((origin, scale, spread * unit * scale * scale))
}
