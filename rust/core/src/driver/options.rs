//! The options that every search shares. The Python package has checked their ranges.

use super::method::Forced;
use crate::error::{Result, require};

/// More threads than this are a mistake on any machine.
const MAX_THREADS: usize = 1024;

#[derive(Debug, Clone, Copy)]
pub struct Search {
    /// ρ: the most centers exchanged in one move.
    pub swap_size: usize,
    /// The work budget. `None` is 1, or unlimited once `time_limit` or `gap` is set.
    pub effort: Option<f64>,
    /// Seconds.
    pub time_limit: Option<f64>,
    /// Search and bound until cost ≤ (1 + gap) · lower bound.
    pub gap: Option<f64>,
    /// From a start, the share of the cost that is worth leaving the nearest local optimum for. It is 0 with a `gap`.
    pub min_gain: f64,
    pub seed: u64,
    pub threads: usize,
    pub forced: Forced,
}

impl Default for Search {
    fn default() -> Self {
        Self {
            swap_size: 3,
            effort: None,
            time_limit: None,
            gap: None,
            min_gain: 0.0,
            seed: 0,
            threads: 1,
            forced: Forced::default(),
        }
    }
}

impl Search {
    pub(crate) fn check(&self) -> Result<()> {
        require!(
            (1..=MAX_THREADS).contains(&self.threads),
            "n_jobs must give 1 to {MAX_THREADS} threads, got {}",
            self.threads
        );
        Ok(())
    }

    /// The effort allowed in all, which may be infinite.
    pub(crate) fn total_effort(&self) -> f64 {
        let open_ended = self.time_limit.is_some() || self.gap.is_some();
        self.effort.unwrap_or(if open_ended { f64::INFINITY } else { 1.0 })
    }

    /// Whether it is worth leaving a solution of the `old` cost for one of the `new`.
    pub(crate) fn gains(&self, old: f64, new: f64) -> bool {
        new < (1.0 - self.min_gain) * old
    }

    /// Of a solution, the same with some parts of a better one, and that one: the first that is not worth leaving.
    pub(crate) fn least_change<T>(
        &self,
        [near, child, found]: [T; 3],
        cost: impl Fn(&T) -> f64,
    ) -> T {
        match () {
            _ if self.gains(cost(&child), cost(&found)) => found,
            _ if self.gains(cost(&near), cost(&child)) => child,
            _ => near,
        }
    }

    /// The first stage alone, in half of the time, and with no proof.
    pub(crate) fn opening(&self) -> Self {
        let time_limit = self.time_limit.map(|limit| 0.5 * limit);
        Self { effort: self.stages().next(), time_limit, gap: None, ..*self }
    }

    /// Whether there is more to do than [`Self::opening`] does.
    pub(crate) fn is_long(&self) -> bool {
        self.gap.is_some() || self.time_limit.is_some() || self.stages().nth(1).is_some()
    }

    /// The effort of each stage of a search. Every stage ends with a solution for all the data
    /// and the next starts from it, so a long search has a good answer whenever it is stopped.
    pub(crate) fn stages(&self) -> impl Iterator<Item = f64> + use<> {
        self.stages_of(false)
    }

    /// The same for a search that may be `wide`. Its early stages would have too few chains for many cores, so it
    /// spends a large effort in one stage, unless a time limit or a gap may end it first.
    pub(crate) fn stages_of(&self, wide: bool) -> impl Iterator<Item = f64> + use<> {
        const WIDE_EFFORT: f64 = 8.0;
        /// Faster growth wastes less on early stages, but loses more to a stop in mid-stage.
        const GROWTH: f64 = 3.0;
        let effort = self.total_effort();
        let at_once = wide && effort >= WIDE_EFFORT && self.time_limit.or(self.gap).is_none();
        let (mut left, mut next) = (Some(effort), if at_once { effort } else { 1.0 });
        std::iter::from_fn(move || {
            let budget = left?;
            let effort = if budget < 2.0 * next + 1.0 { budget } else { next };
            left = (effort < budget).then_some(budget - effort);
            next = (next * GROWTH).min(1e9);
            Some(effort)
        })
    }
}
