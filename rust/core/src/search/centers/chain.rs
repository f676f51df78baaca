//! One search from a seed or a start, down the levels. Chains share nothing, so they run side by side.

use super::clusters::Partition;
use super::multi_swap::SwapBudget;
use super::tuning::{CHAIN, SEEDING};
use super::{shaking, ward};
use crate::data::power::Power;
use crate::driver::Driver;
use crate::driver::method::Step;
use crate::driver::random::Random;
use crate::kernels::Real;
use crate::reduce::compress::Level;

pub struct Chain<'a, F> {
    /// Coarse and finer; they may be the same. Each has more than `k` points.
    pub levels: [&'a Level<F>; 2],
    pub k: usize,
    pub power: Power,
    pub work: f64,
    /// The most work that a seed may take.
    pub seeding: f64,
    /// A level is left after this many trials in a row of which none was kept.
    pub patience: f64,
    /// Whether it is to keep several threads busy by itself.
    pub parallel: bool,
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
        let Self { k, power, work, patience, parallel, .. } = *self;
        let (mut levels, dim) = (self.levels, self.levels[0].points.dim);
        // A start is better than what shaking makes of it on the coarse level. Below power 2, means
        // are too far from the best centers for the finer one.
        let wanted = [start.is_none(), power.get() >= 2.0];
        let phases = [CHAIN.coarse, CHAIN.fine];
        let shakes = [0, 1].map(|depth| {
            wanted[depth]
                && levels[depth].points.len() > SEEDING.few_points * k
                && driver.runs(Step::Shaking)
                && shaking::affordable(&levels[depth].points, k, phases[depth].shaking * work)
        });
        let mut sorted;
        let mut centers = match start {
            Some(start) => start,
            None => {
                // Seeding puts neighbours side by side, which makes shaking quick.
                sorted = levels[0].clone();
                let spare = if shakes[0] && driver.runs(Step::SpareCenters) {
                    (CHAIN.spare * k as f64).ceil() as usize
                } else {
                    0
                };
                let seed = ward::seed(&mut sorted, k + spare, power, self.seeding, random, driver);
                let same = std::ptr::eq(levels[0], levels[1]);
                levels = [&sorted, if same { &sorted } else { levels[1] }];
                seed
            }
        };
        // In many dimensions, or at a low power, most of a cost is there wherever the centers go.
        let flatness = (2.0 / dim.max(2) as f64).sqrt() * (0.5 * power.get()).min(1.0).powi(2);
        for (depth, level) in levels.into_iter().enumerate() {
            let (points, shaking) = (&level.points, phases[depth].shaking * work);
            if shakes[depth] {
                centers = shaking::shake(points, &centers, k, power, shaking, random, driver);
                report(shaking, f64::INFINITY, level);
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
            let partition = Partition::new(points, centers, power, driver);
            centers =
                partition.search(limits, random, driver, |work, cost| report(work, cost, level));
        }
        // With fewer distinct points than centers, the spare centers repeat the first ones.
        centers.into_iter().cycle().take(k * dim).collect()
    }
}
