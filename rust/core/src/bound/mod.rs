//! Lower bounds: multipliers in, a bound out. Nothing here searches.

#[cfg(test)]
pub mod brute_force;
pub mod cell;
pub mod cells;
pub mod covering;
pub mod knapsack;
pub mod lifted;
pub mod rounding;
pub mod semidefinite;
pub mod volume;

use crate::driver::Driver;

/// The most entries in the lists of a bound, at 24 bytes each.
pub const MAX_ENTRIES: usize = 48_000_000;

/// Ends a search that has no limit of its own, once more work has stopped narrowing the gap.
#[derive(Default)]
pub(crate) struct Stall {
    work: f64,
    shortfall: Option<f64>,
}

impl Stall {
    /// Work that is granted before any verdict: about half a minute of one core.
    const GRACE: f64 = 3e10;
    /// Each stage triples the work, and must leave less than this share of the shortfall.
    const PROGRESS: f64 = 0.7;

    /// Takes note of a stage, and says whether the bound has stalled.
    pub fn observe(&mut self, work: f64, bound: f64, cost: f64, gap: f64, driver: &Driver) -> bool {
        let shortfall = cost - bound * (1.0 + gap);
        let slow =
            self.shortfall.replace(shortfall).is_some_and(|last| shortfall > Self::PROGRESS * last);
        self.work += work;
        slow && self.work > Self::GRACE
            && driver.search.time_limit.is_none()
            && driver.search.effort.is_none()
    }
}
