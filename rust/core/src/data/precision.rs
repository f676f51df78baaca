//! How far float64 sums of costs can be trusted, and so what a bound proves.

use super::power::Power;
use crate::driver::Driver;
use crate::driver::method::{Method, Step};
use crate::driver::solution::{Solution, StopReason};
use crate::error::{Result, require};

/// Sums of whole numbers are exact below this.
const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
/// The least relative gap that is told from none, where costs are not whole numbers.
const RESOLUTION: f64 = 1e-10;
/// The square of a distance below this may have lost digits to underflow.
const TINY_DISTANCE: f64 = 1.5e-154;

#[derive(Debug, Clone, Copy)]
pub struct Precision {
    clients: usize,
    /// Whether all costs are whole numbers, so that the optimum is one too.
    pub whole: bool,
    /// The most that underflow can have added to a sum of costs.
    pub underflow: f64,
}

impl Precision {
    /// For costs that are given distances to a power, times weights that add up to `weight`.
    pub const fn new(clients: usize, weight: f64) -> Self {
        Self { clients, whole: false, underflow: (clients as f64 + weight) * f64::MIN_POSITIVE }
    }

    /// For costs that are computed from squared distances, which underflow long before they do.
    pub fn of_squares(clients: usize, weight: f64, power: Power) -> Self {
        let plain = Self::new(clients, weight);
        Self { underflow: plain.underflow + weight * power.of(TINY_DISTANCE), ..plain }
    }

    /// The same, knowing all the `costs` that sums are made of.
    pub fn given(self, mut costs: impl Iterator<Item = f64>) -> Self {
        Self { whole: costs.all(|cost| cost >= EXACT || cost as i64 as f64 == cost), ..self }
    }

    /// Whether sums up to `size` have no rounding at all.
    pub fn is_exact(self, size: f64) -> bool {
        self.whole && size < EXACT
    }

    /// Refuses to start a proof for a cost that underflow would blur.
    pub fn check(self, cost: f64) -> Result<()> {
        require!(
            cost == 0.0 || cost * RESOLUTION > self.underflow,
            "a cost of {cost:e} is too close to underflow for gap to be proven; rescale the input"
        );
        Ok(())
    }

    /// Whether `cost ≤ (1 + gap) · bound`, however the caller rounds in checking it.
    pub fn proves(self, bound: f64, cost: f64, gap: f64) -> bool {
        let resolution = (32.0 * f64::EPSILON * self.clients as f64).max(RESOLUTION);
        let gap = if self.is_exact(cost) { gap } else { gap.max(resolution) };
        cost <= bound || cost <= bound * (1.0 + gap) * (1.0 - 8.0 * f64::EPSILON)
    }
}

/// What a search has proven. Every claim that a solution makes comes from [`Self::earned`].
#[derive(Debug, Clone, Copy)]
pub struct Proof {
    /// No solution costs less.
    pub bound: f64,
    pub precision: Precision,
    /// Whether more work on the bound would be in vain.
    pub stalled: bool,
}

impl Proof {
    /// No cost is below zero.
    pub const NONE: Self = Self::of(0.0, Precision::new(0, 0.0));

    pub const fn of(bound: f64, precision: Precision) -> Self {
        Self { bound, precision, stalled: false }
    }

    /// Whether a solution of this `cost` is within `gap` of the optimum.
    pub fn shows(self, cost: f64, gap: f64) -> bool {
        self.precision.proves(self.bound, cost, gap)
    }

    /// The reason for stopping that this gives a solution of that exact `cost`, if any.
    pub fn earned(self, cost: f64, gap: Option<f64>) -> Option<StopReason> {
        match gap {
            _ if self.shows(cost, 0.0) => Some(StopReason::Optimal),
            Some(gap) if self.shows(cost, gap) => Some(StopReason::Gap),
            Some(_) if self.stalled => Some(StopReason::Stalled),
            _ => None,
        }
    }

    /// A solution with the bound and the reason for stopping that are true of `cost`, which must be
    /// the exact cost of the centers and labels that the caller then adds.
    ///
    /// A bound that is above the cost by more than rounding is false. Zero takes its place.
    pub fn conclude(mut self, method: Method, cost: f64, driver: &Driver) -> Result<Solution> {
        if !driver.runs(Step::TrueBound) {
            self.bound *= 1.0 + 1e-8;
        }
        if !self.precision.proves(cost + self.precision.underflow, self.bound, 0.0) {
            driver.withdraw(self.bound, cost);
            (self.bound, self.stalled) = (0.0, true);
        }
        let earned = self.earned(cost, driver.search.gap);
        driver.conclude(method, cost, driver.search.gap.map(|_| self.bound.min(cost)), earned)
    }
}
