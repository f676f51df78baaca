//! The schedule of one cycle: the noise falls to nothing, and spare centers close on the way.

use super::choice::Pass;
use super::passes::Clusters;
use super::sums::NONE;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::kernels::Real;

/// The first temperature, as a share of the typical margin between a row's two best prices, for dense
/// and for sparse rows, and its most. Higher escapes deeper local optima, and may dissolve the clusters.
const TEMPERATURE: [f64; 2] = [0.4, 0.25];
const MAX_TEMPERATURE: f64 = 0.05;
/// The share of the passes after which there is no noise.
const COLD: f64 = 0.85;
/// Spare centers close in this many steps, between these shares of the passes. More steps judge
/// each center among fewer that are yet to close, and each takes a full pass.
const STEPS: f64 = 5.0;
const CLOSING: [f64; 2] = [0.15, 0.65];
/// One pass in √k / 2 is full, within these limits. Fewer miss rivals that have come near.
const PERIOD: [f64; 2] = [3.0, 12.0];
/// Rivals are remembered up to this many margins, times the root of the share of rows that just moved.
const REACH: f64 = 1.5;
/// Cold passes go on, for up to as many again, while more than this share of the rows moves.
const SETTLED_SHARE: f64 = 0.002;

pub struct Cycle {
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
        let period = (0.5 * (k as f64).sqrt()).clamp(PERIOD[0], PERIOD[1]) as usize;
        let (mut margin, mut moved_share) = (0.0, 1.0f64);
        for number in 0..if clusters.count() > 1 { 2 * passes } else { 0 } {
            let (done, before) = (number as f64 / passes as f64, clusters.count());
            let closed = ((done - CLOSING[0]) / (CLOSING[1] - CLOSING[0]) * STEPS).ceil() / STEPS;
            clusters.close(k + (spare * (1.0 - closed.clamp(0.0, 1.0))) as usize, driver);
            let first_temperature = (TEMPERATURE[usize::from(clusters.sample.is_sparse())]
                * margin)
                .min(MAX_TEMPERATURE);
            let pass = Pass {
                // Only a full pass finds new second choices for the rows that have lost theirs.
                full: number < 2 || number % period == 0 || clusters.count() < before,
                temperature: first_temperature * (1.0 - done / COLD).max(0.0),
                reach: margin * (REACH * moved_share.sqrt()).min(1.0),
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
            let settled = moved_share == 0.0 || (number >= passes && moved_share < SETTLED_SHARE);
            if driver.stopped() || (settled && pass.full && clusters.count() <= k) {
                break;
            }
        }
        clusters.close(k, driver);
        Some(margin)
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
