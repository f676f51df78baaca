//! How much of a covering problem is listed, and how long it is searched. Every threshold is here.

use crate::data::distances::PRODUCT_DIM;
use crate::data::problem::Problem;
use crate::driver::Search;
use crate::reduce::coverage::{Coverage, MAX_PAIRS};
use crate::search::tuning;

tuning! {
    /// Of `lists.rs`.
    LISTS: Lists {
        /// A problem is listed whole if it seems to have at most this many pairs.
        whole_pairs: f64 = 0.8 * MAX_PAIRS as f64,
        /// The pairs of a sample, and the sites that it keeps for each open one before it drops any client.
        sample_pairs: f64 = 1e7,
        candidates: f64 = 100.0,
        /// At a *detail* of 1, the active clients get about this many pairs, or this many sites each. More
        /// choose among more sites, and leave time for fewer swaps.
        active_pairs: f64 = 1e5,
        active_sites: f64 = 10.0,
        /// The details of the turns of set covering at an effort of 1, and that of k-center.
        turns: [f64; 4] = [1.0, 2.0, 4.5, 10.0],
        center: f64 = 2.5,
        /// The detail where all sites are wanted and do not fit. If all clients are active, lists within it
        /// are never sampled.
        fine: f64 = 10.0,
        /// The active clients that an open site ends up with, roughly. All are active from the start if there
        /// are not many more than that, or so few pairs.
        active_clients: usize = 30,
        all_active: usize = 100,
        few_pairs: f64 = 2e4,
        /// One random client joins for so many that are active. Fewer need more rounds, and keep them shorter.
        growth: usize = 16,
    }
}

tuning! {
    /// What an effort of 1 buys. Work is in entries read.
    EFFORT: Effort {
        /// The work on the bound: about a second of one core, or so much for each pair.
        bound: f64 = 1e9,
        bound_per_pair: f64 = 500.0,
        /// The work on the bound of a tiny problem that has no gap to prove. It mostly finds the optimum.
        tiny_bound: f64 = 3e7,
        /// The least and the most work of row weighting, and for each pair between those. Any search gets
        /// `per_pair` more.
        weighting: [f64; 2] = [1e5, 2e9],
        weighting_per_pair: f64 = 4e4,
        per_pair: f64 = 100.0,
        /// The products between long rows that count as one entry.
        products: f64 = 1024.0,
        /// The steps of annealing for each open site, unless they are more than this for each site to try,
        /// or more than this work.
        steps_per_open: f64 = 5e4,
        steps_per_site: f64 = 4e3,
        annealing: f64 = 1e9,
        /// The steps of the relaxation that guides the annealing, the most pairs that they read, and the
        /// fewest steps that help.
        guiding_steps: f64 = 400.0,
        guiding: f64 = 2e8,
        least_guiding_steps: f64 = 64.0,
    }
}

/// Up to this many pairs, a bound is worth computing only to end the search early.
pub const CHEAP_PAIRS: usize = 1_000_000;

/// Up to this many, branching is quick, and runs without a gap too.
const TINY_PAIRS: usize = 2000;

/// The work on the bound in a stage, if there is to be any. A coverage is a sample unless it is `whole`.
pub fn bound_work(coverage: &Coverage, whole: bool, effort: f64, search: &Search) -> Option<f64> {
    let pairs = coverage.pairs();
    match search.gap {
        Some(_) => Some(effort * EFFORT.bound.max(EFFORT.bound_per_pair * pairs as f64)),
        None => {
            (whole && pairs <= TINY_PAIRS && effort > 0.0).then_some(effort * EFFORT.tiny_bound)
        }
    }
}

/// The work of row weighting at an effort of 1.
pub fn search_work(pairs: f64) -> f64 {
    let [least, most] = EFFORT.weighting;
    (EFFORT.weighting_per_pair * pairs).clamp(least, most) + EFFORT.per_pair * pairs
}

/// The steps of annealing at an effort of 1, with so many sites `open`.
pub fn annealing_steps(coverage: &Coverage, open: usize) -> f64 {
    let (pairs, sites) = (coverage.pairs() as f64, coverage.sites.len() as f64);
    let affordable = (EFFORT.annealing + EFFORT.per_pair * pairs) / (pairs / sites + 20.0);
    (EFFORT.steps_per_open * open as f64).min(EFFORT.steps_per_site * sites).min(affordable)
}

/// The steps of the relaxation that guides the annealing; 0 if too few would be affordable.
pub fn guiding_steps(coverage: &Coverage, effort: f64) -> usize {
    let affordable = effort * EFFORT.guiding / coverage.pairs() as f64;
    let steps = (EFFORT.guiding_steps * effort.sqrt()).min(affordable);
    if steps < EFFORT.least_guiding_steps { 0 } else { steps as usize }
}

/// The length of the rows, if they are so long that no tree helps, and every client is compared with every site.
fn long_rows(problem: &Problem) -> Option<usize> {
    let ([clients, _], _) = problem.distances.geometry()?;
    (clients.dim >= PRODUCT_DIM).then(|| clients.values.len() / clients.len)
}

/// Among long rows a search improves only slowly on its start. So that is exactly the sites of farthest-first from the
/// first client, and no time limit cuts it short.
pub fn is_exactly_farthest_first(problem: &Problem) -> bool {
    long_rows(problem).is_some()
}

/// The work of measuring so many `pairs`, where that outweighs the search among them.
pub fn measuring_work(problem: &Problem, pairs: f64) -> f64 {
    long_rows(problem).map_or(0.0, |length| pairs * length as f64 / EFFORT.products)
}
