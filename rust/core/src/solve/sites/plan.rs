//! Which method chooses sites. Every threshold that chooses one is here, and the suite `thresholds` of the
//! benchmarks measures both sides of each.

use crate::bound::MAX_ENTRIES;
use crate::bound::cell::MAX_DIM;
use crate::data::distances::{Metric, PRODUCT_DIM};
use crate::data::problem::{Limits, Problem};
use crate::driver::Search;
use crate::driver::method::Method::{self, *};
use crate::driver::method::Step;
use crate::kernels::Norm;
use crate::reduce::compress::MAX_COPY;
use crate::reduce::near_sites::ENTRY_BYTES;
use crate::solve::centers::plan::EXCHANGE_ROWS;

/// Snapping takes points with this many sites for each open one, and this many clients.
const DENSE_SITES: usize = 200;
const MANY_CLIENTS: usize = 5000;
/// Among long dense rows it gives the start, if labelling the clients takes this many products. A search by samples
/// takes about fifty labellings.
const MANY_PRODUCTS: f64 = 1e10;
/// Candidates for each open site in the first descent and in a sampled search. More bring the result
/// closer to the best, at a cost that is quadratic in them.
const DESCENT_CANDIDATES: usize = 4;
const CANDIDATES: f64 = 16.0;
/// Up to this many entries, one instance of all sites is quicker than sampling and sweeping.
const WHOLE_ENTRIES: f64 = 1e6;
/// A matrix of up to `WHOLE_ENTRIES` gets its first descent without lists. At an effort of 0 it gets this
/// many, and no other search.
const DENSE_DESCENTS: usize = 2;
/// The entries that an instance is sized for. More take longer to search, and leave fewer clients out
/// of a sample.
pub const ENTRIES: f64 = 3e6;
/// A sweep reads at most this many clients, or the same number for each of a hundred open sites.
pub const SWEEP_CLIENTS: usize = 500_000;
/// With more entries than this in its lists, a bound on points is lifted instead.
const LONG_LISTS: f64 = 4e6;

pub struct Plan {
    /// Whether snapping is tried before the search among sites, which ignores capacities.
    pub snaps: bool,
    /// Whether the first sites are those near k means, and a short first stage only swaps among such sites.
    pub starts_at_means: bool,
    pub search: Method,
    /// The candidates of a sampled search, and of the descent that comes first.
    pub candidates: usize,
    pub descent: usize,
    /// Whether that descent is worth making if all clients are served.
    pub descends: bool,
    /// The descents on the whole matrix that take its place; 0 if it needs lists.
    pub dense_descents: usize,
    /// Whether the search under capacities runs if the answer breaks them, and exchanges of rows after that.
    pub limited: bool,
    pub exchanges: bool,
    /// Whether a gap is first tried with the lifted bound.
    pub lifted: bool,
    /// In bytes, roughly.
    pub memory: f64,
}

/// For a stage of this `effort` that starts with so many `open` sites.
pub fn plan(problem: &Problem, limits: &Limits, open: usize, effort: f64, search: &Search) -> Plan {
    let ([clients, sites], k, forced) = (problem.distances.shape(), limits.most, search.forced);
    let geometry =
        problem.distances.geometry().map(|([points, _], metric)| (points.dim, metric.metric));
    let low = geometry.is_some_and(|(dim, _)| dim <= MAX_DIM);
    // Only the lists know of penalties.
    let serves_all = problem.penalties.is_none();

    // Free centers know nothing of fixed sites or opening costs, and a chord stands in for an arc.
    let euclidean =
        matches!(geometry, Some((_, Metric::Euclidean | Metric::SqEuclidean | Metric::Haversine)));
    let alike =
        || (1..sites as u32).all(|site| problem.opening_cost(site) == problem.opening_cost(0));
    let chosen = forced.among(&[Snapping, SiteSwaps, SampledSwaps]);
    let dense = chosen
        .map_or(low && sites >= DENSE_SITES * k && clients >= MANY_CLIENTS, |method| {
            method == Snapping
        });
    let is_plain =
        || serves_all && limits.least == k && clients >= k && limits.fixed.is_empty() && alike();
    let long = problem.distances.geometry().is_some_and(|(sides, metric)| {
        let (dim, dense) = (sides[0].dim, sides.iter().all(|side| side.pattern.is_none()));
        let many = clients as f64 * (k * dim) as f64 >= MANY_PRODUCTS && sites >= 8 * k;
        dense
            && dim >= PRODUCT_DIM
            && metric.norm() == Norm::Squared
            && chosen.map_or(many, |method| method == Snapping)
    });
    let snaps = dense && euclidean && !long && is_plain();

    let growth = effort.clamp(0.25, 100.0).sqrt();
    let candidates = ((CANDIDATES * open as f64 + 100.0) * growth) as usize;
    let whole = sites <= 2 * candidates
        || entries(problem, open, 3) <= WHOLE_ENTRIES * growth
        || problem.distances.listed().is_some_and(|pairs| pairs as f64 <= 2.0 * ENTRIES);
    // Around evenly spread sites, rows are shorter and the search has less to do.
    let descent = DESCENT_CANDIDATES * open + 50;

    let dense = problem.distances.matrix().is_some()
        && (clients * sites) as f64 <= WHOLE_ENTRIES
        && serves_all
        && problem.power.get() == 1.0
        && (limits.least, limits.fixed.len()) == (k, 0)
        && (0..sites as u32).all(|site| problem.opening_cost(site) == 0.0)
        && forced.runs(Step::Descent);

    let limited = problem.capacities.are_limited();
    let small = || {
        forced
            .among(&[CapacitatedSwaps, CyclicExchange])
            .map_or(clients <= EXCHANGE_ROWS * k, |method| method == CyclicExchange)
    };
    let most = search.gap.map(|_| MAX_ENTRIES).or(limited.then_some(MAX_ENTRIES / 2));
    Plan {
        snaps,
        starts_at_means: long && is_plain(),
        search: forced.among(&[SiteSwaps, SampledSwaps]).unwrap_or(if whole {
            SiteSwaps
        } else {
            SampledSwaps
        }),
        candidates,
        descent,
        descends: (sites > 2 * descent || limits.least < k) && forced.runs(Step::Descent),
        dense_descents: usize::from(dense) * if effort == 0.0 { DENSE_DESCENTS } else { 1 },
        limited,
        exchanges: problem.capacities.medoids
            && geometry.is_some_and(|(dim, _)| clients * dim <= MAX_COPY)
            && small(),
        lifted: low
            && serves_all
            && entries(problem, open, 3) > LONG_LISTS
            && forced.runs(Step::LiftedBound),
        memory: (150 * clients + 100 * sites + 700 * clients.min(SWEEP_CLIENTS.max(100 * open)))
            as f64
            + ENTRY_BYTES
                * entries(problem, open, 4).min(most.map_or(3.0 * ENTRIES, |most| most as f64)),
    }
}

/// The entries of lists that reach to each client's `rank`-th nearest of so many `open` sites, roughly.
pub fn entries(problem: &Problem, open: usize, rank: usize) -> f64 {
    let all = problem.clients() as f64 * problem.sites() as f64;
    let pairs = problem.distances.listed().map_or(all, |pairs| pairs as f64);
    pairs.min(all * (rank as f64 / open as f64).min(1.0))
}
