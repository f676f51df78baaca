//! One search from a seed or a start, down the levels. Chains share nothing, so they run side by side.

use std::borrow::Cow;

use super::clusters::{self, Partition};
use super::multi_swap::SwapBudget;
use super::objective::Costs;
use super::tuning::{CHAIN, SEEDING};
use super::{padded, shaking, ward};
use crate::driver::Driver;
use crate::driver::method::Step;
use crate::driver::random::Random;
use crate::kernels::{self, Real, Rows};
use crate::reduce::compress::Level;

pub struct Chain<'a, F> {
    /// Coarse and finer; they may be the same.
    pub levels: [&'a Level<F>; 2],
    /// The points that they leave out, as likely outliers. With these, each has more points than free centers.
    pub suspects: &'a Rows<F>,
    /// Row-major.
    pub fixed: &'a [f64],
    pub k: usize,
    pub costs: Costs,
    pub work: f64,
    /// The most work that a seed may take.
    pub seeding: f64,
    /// A level is left after this many trials in a row of which none was kept.
    pub patience: f64,
    /// Whether it is to keep several threads busy by itself.
    pub parallel: bool,
}

/// The points of a `level`, and the `suspects`.
pub fn all_points<'a, F: Real>(level: &'a Level<F>, suspects: &Rows<F>) -> Cow<'a, Rows<F>> {
    let mut points = Cow::Borrowed(&level.points);
    if suspects.len() > 0 {
        points.to_mut().append(suspects);
    }
    points
}

/// The `points` that are kept at these `centers`, if some may be left out and more than enough stay.
///
/// A center that serves a few far points saves no more than leaving them out would cost. No local swap can win it
/// back, since it earns its full worth elsewhere only once many centers have made room. So the outliers are chosen
/// without such centers, which then move to the dearest points that are kept.
fn without_outliers<F: Real>(
    points: &Rows<F>,
    centers: &mut Vec<f64>,
    costs: Costs,
    driver: &Driver,
) -> Option<Rows<F>> {
    (costs.outliers > 0.0).then_some(())?;
    let (mut savings, mut total) = (vec![0.0; centers.len() / points.dim], 0.0);
    let (nearest, capped) = clusters::capped_nearest(points, centers, costs, driver);
    for (&(label, square), weight) in nearest.iter().zip(&points.weights) {
        let (weight, cost) = (weight.wide(), capped.of(square.wide()));
        savings[label as usize] += weight * (capped.of(capped.cap) - cost);
        total += weight * cost;
    }
    // Spread evenly, k centers cost in proportion to k to the power of −q / d.
    let mean = (total - capped.refund()) / savings.len() as f64;
    let worth = CHAIN.worth * mean * (costs.power.get() / points.dim as f64).min(1.0);
    let earns =
        |&(index, _): &(usize, &[f64])| index < costs.frozen.max(1) || savings[index] >= worth;
    let earning = centers.chunks_exact(points.dim).enumerate().filter(earns);
    let earning = Vec::from_iter(earning.flat_map(|(_, center)| center).copied());
    let (nearest, Costs { cap, .. }) = clusters::capped_nearest(points, &earning, costs, driver);
    let kept = points.select((0..points.len()).filter(|&row| nearest[row].1.wide() <= cap));
    (kept.len() * points.dim > centers.len()).then_some(())?;
    if earning.len() < centers.len() {
        let (start, costs) = (padded(&earning, centers.len()), Costs { outliers: 0.0, ..costs });
        *centers = Partition::new(&kept, start, costs, driver).means.centers;
    }
    Some(kept)
}

impl<F: Real> Chain<'_, F> {
    /// Returns `k` centers. `report` hears of work done, and of a cost reached on a level.
    pub fn run(
        &self,
        start: Option<Vec<f64>>,
        random: &mut Random,
        driver: &Driver,
        report: impl Fn(f64, f64, &Level<F>),
    ) -> Vec<f64> {
        let Self { k, costs, work, patience, parallel, .. } = *self;
        let (mut levels, dim, power) = (self.levels, self.levels[0].points.dim, costs.power);
        // A start is better than what shaking makes of it on the coarse level. Below power 2, means
        // are too far from the best centers for the finer one.
        let wanted = [start.is_none(), power.get() >= 2.0];
        let phases = if costs.masked { CHAIN.sampled } else { CHAIN.compressed };
        let shakes = [0, 1].map(|depth| {
            wanted[depth]
                && (dim <= CHAIN.shaken_dim || costs.masked || !costs.has_means())
                && levels[depth].points.len() > SEEDING.few_points * k
                && driver.runs(Step::Shaking)
                && shaking::affordable(&levels[depth].points, k, phases[depth].shaking * work)
        });
        let mut sorted;
        let mut centers = match start {
            Some(start) => start,
            None => {
                // Seeding puts neighbours side by side, which makes shaking quick.
                sorted = Level { points: levels[0].points.filled(), ..*levels[0] };
                let spare = if shakes[0] && driver.runs(Step::SpareCenters) {
                    (CHAIN.spare * k as f64).ceil() as usize
                } else {
                    0
                };
                let seed = ward::seed(&mut sorted, k + spare, power, self.seeding, random, driver);
                if !costs.masked {
                    let same = std::ptr::eq(levels[0], levels[1]);
                    levels = [&sorted, if same { &sorted } else { levels[1] }];
                }
                self.after_fixed(seed, k + spare)
            }
        };
        // In many dimensions, or at a low power, most of a cost is there wherever the centers go.
        let flatness = (2.0 / dim.max(2) as f64).sqrt() * (0.5 * power.get()).min(1.0).powi(2);
        for (depth, level) in levels.into_iter().enumerate() {
            let shaking = phases[depth].shaking * work;
            // A repeated center gets no points, and is then moved to where they are dearest.
            let count = centers.len().max(k * dim);
            centers = padded(&centers, count);
            // A small sample cannot tell which centers to spare.
            let k = if costs.masked && depth == 0 && shakes[1] { count / dim } else { k };
            let (mut points, mut costs) = (all_points(level, self.suspects), costs);
            // The coarse level has chosen the outliers. Among the rest, centers are means again.
            let kept = (depth > 0)
                .then(|| without_outliers(&points, &mut centers, costs, driver))
                .flatten();
            if shakes[depth] {
                let points = kept.as_ref().unwrap_or(&level.points);
                centers = shaking::shake(points, &centers, k, costs, shaking, random, driver);
                report(shaking, f64::INFINITY, level);
            }
            if let Some(kept) = kept {
                (points, costs.outliers) = (Cow::Owned(kept), 0.0);
            }
            if driver.stopped() {
                break;
            }
            let work = phases[depth].swaps * work + if shakes[depth] { 0.0 } else { shaking };
            let work = if driver.runs(Step::Swaps) { work } else { 0.0 };
            let limits = SwapBudget {
                work,
                patience,
                temperature: phases[depth].temperature * flatness,
                parallel,
            };
            let partition = Partition::new(&points, centers, costs, driver);
            centers =
                partition.search(limits, random, driver, |work, cost| report(work, cost, level));
        }
        centers.truncate(k * dim);
        centers
    }

    /// The fixed centers, and then a `seed` without those nearest to them: no more than `count` in all.
    fn after_fixed(&self, seed: Vec<f64>, count: usize) -> Vec<f64> {
        let dim = self.levels[0].points.dim;
        let mut free = Vec::from_iter(seed.chunks_exact(dim));
        for fixed in self.fixed.chunks_exact(dim) {
            if free.len() + self.costs.frozen > count {
                let squares = free.iter().map(|&center| kernels::squared_distance(fixed, center));
                free.swap_remove(kernels::position_of_least(&Vec::from_iter(squares)));
            }
        }
        [self.fixed, &free.concat()].concat()
    }
}
