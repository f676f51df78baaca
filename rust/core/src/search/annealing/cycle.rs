//! The schedule of one cycle: the noise falls to nothing, and spare centers close on the way.

use super::choice::Pass;
use super::clusters::Clusters;
use super::sums::NONE;
use super::tuning::{Regime, SCHEDULE, SEARCH};
use crate::driver::Driver;
use crate::driver::method::Step;
use crate::driver::random::Random;
use crate::kernels::Real;

pub struct Cycle {
    pub regime: Regime,
    pub k: usize,
    pub passes: usize,
    /// What it counts for in the progress.
    pub effort: f64,
    /// The cycle is given up if the typical margin is wider.
    pub widest: f64,
}

impl Cycle {
    /// Leaves `k` clusters at most, and returns the typical margin.
    pub fn run<F: Real>(
        &self,
        clusters: &mut Clusters<F>,
        random: &mut Random,
        driver: &Driver,
    ) -> Option<f64> {
        let Self { k, passes, .. } = *self;
        let (spare, rows) =
            (clusters.count().saturating_sub(k) as f64, clusters.records.len() as f64);
        let period =
            (0.5 * (k as f64).sqrt()).clamp(SCHEDULE.least_period, SCHEDULE.most_period) as usize;
        let Regime { steps, temperature, .. } = self.regime;
        let scale = if driver.runs(Step::Noise) { temperature } else { 0.0 };
        let (mut margin, mut moved_share) = (0.0, 1.0f64);
        // Under limits, prices keep some rows moving for ever.
        let most = if clusters.limits.is_some() { passes } else { 2 * passes };
        for number in 0..if clusters.count() > 1 { most } else { 0 } {
            let (done, before) = (number as f64 / passes as f64, clusters.count());
            let closed = ((done - SCHEDULE.closing_from)
                / (SCHEDULE.closing_until - SCHEDULE.closing_from)
                * steps)
                .ceil()
                / steps;
            clusters.close(k + (spare * (1.0 - closed.clamp(0.0, 1.0))) as usize, driver);
            let first_temperature = (scale * margin).min(SCHEDULE.max_temperature);
            let pass = Pass {
                // Only a full pass finds new second choices for the rows that have lost theirs.
                full: number < 2 || number % period == 0 || clusters.count() < before,
                temperature: first_temperature * (1.0 - done / SCHEDULE.cold).max(0.0),
                reach: margin * (SCHEDULE.reach * moved_share.sqrt()).min(1.0),
                seed: random.seed(),
            };
            moved_share = clusters.pass(pass, driver) as f64 / rows;
            if number < 2 {
                margin = typical_margin(clusters);
            }
            if margin > self.widest && number < 2 {
                return None;
            }
            driver.spent(if number < passes { self.effort / passes as f64 } else { 0.0 });
            let settled =
                moved_share == 0.0 || (number >= passes && moved_share < SCHEDULE.settled_share);
            if driver.stopped() || (settled && pass.full && clusters.count() <= k) {
                break;
            }
        }
        close_all(clusters, k, random, driver);
        // Spare centers within clear clusters make the margins look narrow at first.
        if self.widest.is_finite() && !driver.stopped() && typical_margin(clusters) > self.widest {
            return None;
        }
        if passes >= SEARCH.min_swap_passes && k > 1 && clusters.limits.is_none() {
            serve_far_rows(clusters, k, random, driver);
        }
        Some(margin)
    }
}

/// Leaves `k` clusters at most.
fn close_all<F: Real>(clusters: &mut Clusters<F>, k: usize, random: &mut Random, driver: &Driver) {
    clusters.close(k, driver);
    while clusters.count() > k {
        clusters.pass(Pass { seed: random.seed(), ..Pass::COLD }, driver);
        clusters.close(k, driver);
    }
}

/// Swaps centers for as long as single rows cost more than a center is missed, and that gains.
fn serve_far_rows<F: Real>(
    clusters: &mut Clusters<F>,
    k: usize,
    random: &mut Random,
    driver: &Driver,
) {
    for _ in (0..SCHEDULE.far_swaps).take_while(|_| !driver.stopped()) {
        let wanted @ 1.. = clusters.wanted_centers(driver.threads) else { return };
        let before = clusters.snapshot();
        clusters.open(k + wanted, random, driver);
        for count in [k + wanted, k] {
            close_all(clusters, count, random, driver);
            for _ in 0..2 {
                clusters.pass(Pass { seed: random.seed(), ..Pass::COLD }, driver);
            }
        }
        if clusters.cost() >= before.cost {
            return clusters.restore(&before, driver);
        }
    }
}

/// The median share by which a row's second choice is dearer than its first.
fn typical_margin<F>(clusters: &Clusters<F>) -> f64 {
    let some = clusters.records.iter().step_by(1 + clusters.records.len() / 2048);
    let priced = some.filter(|record| record.second != NONE && record.price > 0.0);
    let mut margins: Vec<f32> = priced.map(|record| record.detour.abs() / record.price).collect();
    margins.sort_unstable_by(f32::total_cmp);
    margins.get(margins.len() / 2).map_or(0.0, |&margin| f64::from(margin))
}
