//! The schedule of one cycle: the noise falls to nothing, and spare centers close on the way.

use super::choice::Pass;
use super::passes::Clusters;
use super::sums::NONE;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::kernels::Real;

/// The first temperature, as a share of the typical gap between a row's two best prices, for dense
/// and for sparse rows, and its most. Hotter crosses higher ridges, and may melt the clusters.
const HEAT: [f64; 2] = [0.4, 0.25];
const MAX_HEAT: f64 = 0.05;
/// The share of the passes after which there is no noise.
const COLD: f64 = 0.85;
/// Spare centers close in this many steps, between these shares of the passes. More steps judge
/// each center among fewer doomed ones, and each takes a full pass.
const STEPS: f64 = 5.0;
const CLOSING: [f64; 2] = [0.15, 0.65];
/// One pass in √k / 2 is full, within these limits. Fewer miss rivals that have come near.
const PERIOD: [f64; 2] = [3.0, 12.0];
/// Rivals are remembered up to this many gaps, times the root of the share of rows that just moved.
const REACH: f64 = 1.5;
/// Cold passes go on, for up to as many again, while more than this share of the rows moves.
const CALM: f64 = 0.002;

pub struct Cycle {
    pub k: usize,
    pub passes: usize,
    /// What it counts for in the progress.
    pub effort: f64,
    /// The cycle is given up if the typical gap is wider.
    pub widest: f64,
}

impl Cycle {
    /// Leaves `k` clusters at most, and returns the typical gap.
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
        let (mut gap, mut unrest) = (0.0, 1.0f64);
        for number in 0..if clusters.count() > 1 { 2 * passes } else { 0 } {
            let (done, before) = (number as f64 / passes as f64, clusters.count());
            let closed = ((done - CLOSING[0]) / (CLOSING[1] - CLOSING[0]) * STEPS).ceil() / STEPS;
            clusters.close(k + (spare * (1.0 - closed.clamp(0.0, 1.0))) as usize, driver);
            let hottest = (HEAT[usize::from(clusters.sample.is_sparse())] * gap).min(MAX_HEAT);
            let pass = Pass {
                // Only a full pass finds new second choices for the rows that have lost theirs.
                full: number < 2 || number % period == 0 || clusters.count() < before,
                heat: hottest * (1.0 - done / COLD).max(0.0),
                reach: gap * (REACH * unrest.sqrt()).min(1.0),
                seed: random.seed(),
            };
            unrest = clusters.pass(pass, driver) as f64 / rows;
            if number < 2 {
                gap = typical_gap(clusters);
            }
            if gap > self.widest && number < 2 {
                return None;
            }
            driver.spent(if number < passes { self.effort / passes as f64 } else { 0.0 });
            let calm = unrest == 0.0 || (number >= passes && unrest < CALM);
            if driver.stopped() || (calm && pass.full && clusters.count() <= k) {
                break;
            }
        }
        clusters.close(k, driver);
        Some(gap)
    }
}

/// The median share by which a row's second choice is dearer than its first.
fn typical_gap<F>(clusters: &Clusters<F>) -> f64 {
    let some = clusters.records.iter().step_by(1 + clusters.records.len() / 2048);
    let priced = some.filter(|record| record.second != NONE && record.price > 0.0);
    let mut gaps: Vec<f32> = priced.map(|record| record.detour.abs() / record.price).collect();
    gaps.sort_unstable_by(f32::total_cmp);
    gaps.get(gaps.len() / 2).map_or(0.0, |&gap| f64::from(gap))
}
