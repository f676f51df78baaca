//! Limits on the sizes, for the rows that a constrained fit keeps.

use super::Solver;
use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::data::precision::Proof;
use crate::driver::Search;
use crate::error::Result;
use crate::search::centers::trimmed::{State, Trimmed};
use crate::solve::centers::request::{Request, check_sizes};
use crate::solve::centers::sizes;
use crate::solve::centers::stages::CenterSolver;

/// The most turns in which a search under sizes and the choice of what it leaves out follow each other.
const SIZE_TURNS: usize = 6;
/// The share of the cost that a turn must gain for there to be another.
const SIZE_GAIN: f64 = 0.003;

impl Solver<'_> {
    /// After one stage that ignores the sizes, the effort goes to the search that keeps them. If they
    /// cost nothing, it goes to more such stages instead.
    pub(super) fn run_under_sizes(&mut self, init: Option<&[f64]>) -> Result<State> {
        let search = self.driver.search;
        let free = self.run(init, search.stages().take(1))?;
        let (first, method) = (self.keep_sizes(free.clone(), init)?, self.method);
        if !search.is_long() || self.driver.stopped() || first.cost > free.cost * (1.0 + 1e-9) {
            return Ok(first);
        }
        self.best = Some(free);
        let later = self.run(init, search.stages().skip(1))?;
        let second = self.keep_sizes(later, init).ok().filter(|second| second.cost < first.cost);
        self.method = if second.is_some() { self.method } else { method };
        Ok(second.unwrap_or(first))
    }

    /// Clusters within their sizes. Each turn chooses the outliers and fills the values anew, by the last one's labels.
    fn keep_sizes(&mut self, mut state: State, init: Option<&[f64]>) -> Result<State> {
        state.kept = self.trim_for_sizes(&state);
        let (driver, search, mut gaining) = (self.driver, self.driver.search, true);
        let mut best = self.search_sizes(state, init, search.opening())?;
        for turn in 1..=SIZE_TURNS {
            driver.reached(best.cost);
            // What is left of a long search goes to the last turn.
            let long = turn == SIZE_TURNS && search.is_long();
            let state = State { kept: self.trim_for_sizes(&best), ..best.clone() };
            let changed = state.kept != best.kept || self.trimmed.incomplete.is_some();
            if driver.stopped() || !(long || (changed && gaining)) {
                continue;
            }
            let state = if long { best.clone() } else { state };
            let search =
                Search { seed: self.random.seed(), ..if long { search } else { search.opening() } };
            // Other rows may not fit the sizes.
            let next = self.search_sizes(state, Some(&best.centers), search).ok();
            gaining = next.as_ref().is_some_and(|next| next.cost < (1.0 - SIZE_GAIN) * best.cost);
            best = next.filter(|next| next.cost < best.cost).unwrap_or(best);
        }
        // This notes a time limit that ended the last turn.
        driver.stopped();
        Ok(best)
    }

    /// The weights that are kept. A row that no cluster could hold goes first, and one on its center may go if
    /// its cluster is too heavy.
    fn trim_for_sizes(&self, state: &State) -> Vec<f64> {
        let Trimmed { points, options, constraints, .. } = self.trimmed;
        let (most, mut loads) =
            (options.sizes.map_or(f64::INFINITY, |sizes| sizes[1]), vec![0.0; self.k]);
        let mut squares = state.squares.clone();
        for row in points.weighted() {
            let (weight, label) = (points.weight(row), state.labels[row] as usize);
            loads[label] += weight;
            let excess =
                loads[label] / constraints.sizes.get(label).map_or(most, |sizes| sizes[1]) - 1.0;
            squares[row] = match weight > most * (1.0 + 1e-6) {
                true => f64::INFINITY,
                false => squares[row].max(f64::MIN_POSITIVE * excess.min(1e6)),
            };
        }
        self.trimmed.trim(&squares, constraints.outliers)
    }

    /// The rows that `state` keeps, in clusters within their sizes.
    fn search_sizes(
        &mut self,
        state: State,
        init: Option<&[f64]>,
        search: Search,
    ) -> Result<State> {
        let Trimmed { points, options, constraints, .. } = self.trimmed;
        let (filled, driver) = (self.filled(&state), &self.driver.relaxed(search));
        let plain = filled.as_ref().map_or(*points, |values| Points::own(values, points.dim, None));
        let points = Points { weights: Some(&state.kept), ..plain };
        let request =
            Request { points, k: self.k, init, options: *options, constraints: *constraints };
        check_sizes(points.len, points.weights, &Vec::from_iter(request.limits()), 0.0)?;
        let frame = Frame::new(&points, driver.threads)?;
        let mut solver = CenterSolver::new(&points, &frame, *options, 0);
        solver.method = self.method;
        let plain =
            solver.conclude(solver.evaluate(&state.centers, driver)?, Proof::NONE, driver)?;
        let found = sizes::fit(&request, &frame, |_: Search| Ok(plain.clone()), driver)?;
        self.method = found.method;
        self.trimmed.with_labels(state, found.centers, &found.labels, self.driver)
    }
}
