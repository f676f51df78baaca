//! What a search returns.

use strum::IntoStaticStr;

use super::method::Method;

/// Why a search ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum StopReason {
    /// The work budget was spent.
    Effort,
    TimeLimit,
    Callback,
    /// No solution can be better.
    Optimal,
    /// The gap that was asked for is proven.
    Gap,
    /// The bound stopped rising before it proved the gap.
    Stalled,
    /// No swap of the given size lowers the cost.
    LocalOptimum,
}

/// A label for each row, and the cost: in all, and of each cluster.
pub type Labelled = (Vec<u32>, (f64, Vec<f64>));

/// The state of a search at one moment.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Progress {
    pub seconds: f64,
    pub cost: f64,
    pub bound: Option<f64>,
    /// The share of the work budget that is spent; 0 if there is no budget.
    pub done: f64,
}

/// What proves a semidefinite bound on one group of rows. `docs/guarantees.md` checks it.
#[derive(Debug, Clone)]
pub struct Witness {
    pub rows: Vec<u32>,
    /// For each pair of them, what its cost is lowered to, in units of `unit`.
    pub caps: Vec<f32>,
    pub unit: f64,
    /// Positions in `rows`, and a multiplier for each cut.
    pub cuts: Vec<[u32; 3]>,
    pub prices: Vec<f64>,
}

#[derive(Debug, Clone)]
pub struct Solution {
    pub method: Method,
    /// Row-major coordinates of free centers; empty when sites were chosen.
    pub centers: Vec<f64>,
    /// The open sites, ascending; empty for free centers.
    pub sites: Vec<u32>,
    /// For each client, the position of its center or site: the nearest, unless loads are limited.
    pub labels: Vec<u32>,
    /// The demand or the weight at each center or site.
    pub loads: Vec<f64>,
    /// The part of the cost that falls on each: for k-center its longest trip, and for a cover nothing.
    pub cluster_costs: Vec<f64>,
    pub cost: f64,
    /// With outliers, the largest distance of a row that is kept from its center.
    pub reach: Option<f64>,
    pub lower_bound: Option<f64>,
    /// The Lagrange multipliers of the bound before any branching, one per client.
    pub multipliers: Option<Vec<f64>>,
    /// Of a semidefinite bound; empty if that comes from principal components.
    pub certificate: Option<Vec<Witness>>,
    pub history: Vec<Progress>,
    /// The seconds that each phase of a free-center search took, in order.
    pub phases: Vec<(&'static str, f64)>,
    pub stop_reason: StopReason,
    /// Passes over all points for free centers; swaps made for `rho_swap`.
    pub iterations: usize,
}
