//! The multi-swap search on one level: rounds of trials, tried in parallel and kept in order.

use super::clusters::{Partition, Placed};
use super::proposal::Proposal;
use super::region::Region;
use super::tuning::SWAPS;
use crate::driver::method::Step;
use crate::driver::random::{Random, cooled};
use crate::driver::{Driver, with_scratch};
use crate::kernels::{self, Real};

/// Settling ends on a sweep that gains less than this share of the cost.
pub const SETTLED: f64 = 5e-4;

#[derive(Default)]
struct Buffers<F> {
    region: Region<F>,
    proposal: Proposal<F>,
    center: Vec<F>,
    distances: Vec<F>,
}

/// A swap that is worth keeping, with the clusters that it leaves in its region.
struct Swap<F> {
    gain: f64,
    clusters: Vec<u32>,
    placed: Vec<Placed<F>>,
}

/// How much to search, and how boldly.
#[derive(Clone, Copy)]
pub struct SwapBudget {
    pub work: f64,
    /// The search ends early after this many trials in a row of which none was kept.
    pub patience: f64,
    /// At the start, a swap that loses this share of a mean cluster's cost is kept one time in e.
    pub temperature: f64,
    /// Whether rounds are long enough to share among threads, which loses some swaps to overlaps.
    pub parallel: bool,
}

impl<F: Real> Partition<F> {
    /// Spends the budget on swaps and returns the best centers seen. `report` hears the
    /// work and the best cost after every round.
    pub fn search(
        mut self,
        limits: SwapBudget,
        random: &mut Random,
        driver: &Driver,
        mut report: impl FnMut(f64, f64),
    ) -> Vec<f64> {
        self.settle(SETTLED, driver);
        let (mut best_cost, mut best) = (self.cost(), self.means.centers.clone());
        let (mut spent, mut unsettled, mut settling) = (0.0, 0.0, 0.0);
        let (mut trials, mut failed) = (2, 0.0);
        // One center for all points solves a convex problem.
        let improvable = (self.k() > 1 || self.costs.outliers > 0.0) && best_cost > 0.0;
        while improvable && spent < limits.work && failed < limits.patience && !driver.stopped() {
            let temperature =
                limits.temperature * cooled(spent / limits.work) * best_cost / self.k() as f64;
            let (mut round, swaps) = self.round(trials, failed == 0.0, temperature, random, driver);
            let found = swaps.len();
            let kept = self.keep(swaps);
            failed = if kept > 0 { 0.0 } else { failed + trials as f64 };
            let affordable = ((limits.work - spent - round) * trials as f64 / round) as usize;
            let wanted = if 2 * kept < found { trials * 3 / 4 } else { trials * 3 / 2 + 1 };
            trials = if limits.parallel {
                wanted.clamp(4, self.k().clamp(16, 256)).min(affordable.max(2)).next_multiple_of(2)
            } else {
                1 + self.k() / SWAPS.centers_per_trial
            };
            unsettled += round;
            if unsettled >= SWAPS.trials_per_settling * settling {
                settling = self.settle(SETTLED, driver);
                (round, unsettled) = (round + settling, 0.0);
            }
            spent += round;
            // With outliers, only settling gives the true cost.
            if self.cost() < best_cost && (unsettled == 0.0 || self.costs.outliers == 0.0) {
                if self.cost() < (1.0 - SWAPS.large_gain) * best_cost {
                    spent = spent.min(0.5 * limits.work);
                }
                best_cost = self.cost();
                best.clone_from(&self.means.centers);
            }
            report(round, best_cost);
        }
        if spent > 0.0 {
            self.settle(0.1 * SETTLED, driver);
        }
        if self.cost() <= best_cost { self.means.centers } else { best }
    }

    /// So many `trials`, the first of which may be the `obvious` one. Returns their work, and those that pay.
    fn round(
        &mut self,
        trials: usize,
        obvious: bool,
        temperature: f64,
        random: &mut Random,
        driver: &Driver,
    ) -> (f64, Vec<Swap<F>>) {
        let seed = random.seed();
        let outcomes = driver.threads.map(trials, |trial| {
            with_scratch(|buffers: &mut Buffers<F>| {
                buffers.region.work = 300.0;
                let swap = self.try_swap(
                    obvious && trial == 0,
                    temperature,
                    &mut Random::for_task(seed, trial),
                    driver,
                    buffers,
                );
                (
                    buffers.region.work,
                    [buffers.region.clusters[0] as usize, buffers.proposal.hosts[0]],
                    swap,
                )
            })
        });
        let work = outcomes.iter().map(|(work, ..)| work).sum();
        for (_, [closed, host], _) in &outcomes {
            self.clusters[*closed].failures[0] += 1;
            self.clusters[*host].failures[1] += 1;
        }
        (work, outcomes.into_iter().filter_map(|(.., swap)| swap).collect())
    }

    /// Makes the swaps, best first, but for those whose region an earlier one has touched.
    fn keep(&mut self, mut swaps: Vec<Swap<F>>) -> usize {
        swaps.sort_by(|a, b| b.gain.total_cmp(&a.gain));
        let (mut touched, mut kept) = (vec![false; self.k()], 0);
        for swap in swaps {
            if swap.clusters.iter().all(|&index| !touched[index as usize]) {
                for (index, placed) in swap.clusters.into_iter().zip(swap.placed) {
                    touched[index as usize] = true;
                    self.put(index as usize, placed);
                }
                kept += 1;
            }
        }
        kept
    }

    fn try_swap(
        &self,
        obvious: bool,
        temperature: f64,
        random: &mut Random,
        driver: &Driver,
        buffers: &mut Buffers<F>,
    ) -> Option<Swap<F>> {
        let Buffers { region, proposal, center, distances } = buffers;
        proposal.next(self, obvious, driver.search.swap_size, random, region);
        if driver.abandoned() {
            return None;
        }
        let before = region.gather(self);
        for (&slot, &host) in proposal.closing.iter().zip(&proposal.hosts) {
            let points = &self.clusters[host].points;
            center.clear();
            center.extend(self.means.center(host).iter().map(|&value| F::narrow(value)));
            kernels::distances_to(points, center, distances);
            let costs = distances.iter().zip(points.weights());
            let row = random.weighted(costs.map(|(d, w)| w.wide() * self.costs.of(d.wide())))?;
            region.exchange(slot, points.row(row), self.means.center(host));
        }
        let after = region.descend(
            self.costs,
            before * (1.0 - SWAPS.min_gain) + temperature * random.exponential(),
            driver.runs(Step::SingleMoves),
        )?;
        // An equal cost means that the centers went back to where they were.
        if (after - before).abs() <= SWAPS.min_gain * before {
            return None;
        }
        Some(Swap {
            gain: before - after,
            placed: region.scatter(self.costs),
            clusters: region.clusters.clone(),
        })
    }
}
