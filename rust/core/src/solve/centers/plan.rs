//! Which method finds free centers. Every threshold that chooses one is here, and the suite
//! `thresholds` of the benchmarks measures both sides of each.

use std::ops::RangeInclusive;

use super::Request;
use crate::bound::cell::MAX_DIM;
use crate::bound::{cells, semidefinite};
use crate::data::dimension;
use crate::data::points::Points;
use crate::driver::Search;
use crate::driver::method::Method::{self, *};
use crate::driver::method::Step;
use crate::kernels::MAX_START_CENTERS;
use crate::reduce::distinct;
use crate::search::annealing::Unsuited;
use crate::search::centers::multilevel::{self, Chains};
use crate::search::centers::objective::Objective;
use crate::search::centers::{Options, Task, budget, minibatch};
use crate::search::loads::balanced;
use crate::search::{annealing, line, multistart};

/// Multistart takes up to so many centers and rows, while rows · k² · (columns + 4) is no more than this.
const SMALL_CENTERS: usize = 10;
const SMALL_ROWS: usize = 4096;
const SMALL_WORK: usize = 250_000;
/// Its float32 sums serve while the weights span no more than this.
const SMALL_WEIGHTS: f64 = 1e6;
/// Annealing takes rows of more dimensions than this, or of so many with so many centers.
const WIDE_DIM: usize = 64;
const MIDDLE_DIM: usize = 32;
const MIDDLE_CENTERS: usize = 64;
/// It gives dense rows back if their second choice is typically dearer than their first by this
/// share. They then lie in few dimensions, or in clear clusters.
const WIDEST_MARGIN: f64 = 0.8;
/// Not if it runs in batches of wide rows, with up to this many for each center. So few make the margins wide on any
/// data, and swaps among so many long centers take many times as long.
const FEW_ROWS: usize = 16;
/// Sparse rows are given back too, if they have no more values than this when their zeros are counted.
const FILLED_VALUES: usize = 1 << 18;
/// With that many centers it also takes rows that fill this many dimensions, where a cell blurs its rows.
const FILLED_DIM: f64 = 9.0;
/// The dimensions that rows fill are measured for these columns, from so many rows.
const MEASURED_DIM: RangeInclusive<usize> = 4..=WIDE_DIM;
const MEASURED_ROWS: usize = 16_384;
/// Mini-batches take rows of up to so many columns, if they fill this share of them. There are so many centers, and so
/// many rows for each at least.
const BATCH_DIM: usize = 11;
const BATCH_FILLING: f64 = 0.7;
const BATCH_CENTERS: RangeInclusive<usize> = 8..=1024;
const BATCH_ROWS: usize = 64;
/// After them, a step of the polish must gain this many tolerances.
const BATCH_TOLERANCES: f64 = 20.0;
/// From this many rows, those that come from a few bytes are counted, and only the distinct ones are fitted.
const COUNTED_ROWS: usize = 1 << 19;
/// From this many centers on, annealing prices dense rows in batches, among a few candidates.
const BATCHED_CENTERS: usize = 64;
/// A labelling then takes as long as k / 64 passes, and must gain as many tolerances, up to this many.
const MAX_TOLERANCES: usize = 64;
/// In no more than `WIDE_DIM` dimensions, that holds only from this many centers.
const SLOW_CENTERS: usize = 1024;
/// Limits within this factor of the mean size are so likely to bind that annealing heeds them at once.
const TIGHT_SIZES: f64 = 2.0;
/// Up to this many centers, two short chains and their crossing beat one long chain.
const CROSSED_CENTERS: usize = 40;
/// With less work than this, a second thread costs more to set up than it gains.
const SHARED_WORK: f64 = 1.4e5;
/// Without a gap, the dynamic program takes up to this many rows, at a second or two for each million.
const LINE_ROWS: usize = 1 << 21;
/// Clusters of up to this many rows on average exchange rows. Up to so many get swaps of centers too.
pub const EXCHANGE_ROWS: usize = 5;
const BOTH_CENTERS: usize = 50;
/// Up to this many rows, a few heavy ones can make the cost of split rows a poor guide.
const WHOLE_ROWS: usize = 128;
/// float32 serves while the weights span no more than this, and up to this power.
const SINGLE_WEIGHTS: f64 = 1e12;
const SINGLE_POWER: f64 = 8.0;
/// Up to this many rows, the bound on cells follows the lifted one. It is slower, but more exact.
const CELL_ROWS: usize = 5000;

/// All that a plan depends on, beside its task.
#[derive(Clone, Copy)]
pub struct Shape<'a> {
    pub points: &'a Points<'a>,
    pub options: Options,
    /// The rows of positive weight, and the largest of their weights over the smallest.
    pub rows: usize,
    weight_range: f64,
    /// The fixed centers, and whether the objective is the plain one.
    frozen: usize,
    plain: bool,
    /// The dimensions that the rows fill, or 0 if that is not measured.
    filled: f64,
    /// What earlier searches found out: that float32 is too coarse, and that annealing does not suit.
    pub narrow: bool,
    pub regional: bool,
    /// And that multistart cannot take the values.
    pub awkward: bool,
}

impl<'a> Shape<'a> {
    pub fn new(points: &'a Points<'a>, options: Options) -> Self {
        let weights =
            points.weights.unwrap_or(&[1.0]).iter().copied().filter(|&weight| weight > 0.0);
        let weight_range =
            weights.clone().fold(0.0, f64::max) / weights.fold(f64::INFINITY, f64::min);
        let rows = points.weights.map_or(points.len, |_| points.weighted().count());
        let (frozen, plain, [narrow, regional, awkward]) = (0, true, [false; 3]);
        Self {
            points,
            options,
            rows,
            weight_range,
            frozen,
            plain,
            filled: 0.0,
            narrow,
            regional,
            awkward,
        }
    }

    pub fn of(objective: &Objective<'a>) -> Self {
        let (frozen, plain) = (objective.frozen(), objective.is_plain());
        let (points, shape) = (objective.points, Self::new(objective.points, objective.options));
        let measures = shape.rows >= MEASURED_ROWS
            && MEASURED_DIM.contains(&points.dim)
            && points.pattern.is_none()
            && !points.masked;
        let filled = if measures { dimension::intrinsic(points, objective.frame) } else { 0.0 };
        Self { frozen, plain, filled, ..shape }
    }

    /// Notes why annealing gave up, for later plans.
    pub fn rule_out(&mut self, reason: Unsuited) {
        match reason {
            Unsuited::Narrow => self.narrow = true,
            Unsuited::Regional => self.regional = true,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Bound {
    Line,
    Lifted { then_cells: bool },
    Semidefinite,
}

pub struct Plan {
    /// The search that ignores sizes: multistart, annealing, mini-batches, or swaps in regions by these `chains`.
    pub search: Method,
    pub chains: Chains,
    /// Whether that runs in float32.
    pub single: bool,
    /// The sizes of its levels, coarsest first, or of annealing's sample.
    pub summaries: Vec<usize>,
    /// Infinite if no other search is to take over from annealing.
    pub widest_margin: f64,
    /// Whether annealing runs in batches.
    pub batched: bool,
    /// Whether it then takes the place of balanced swaps. `tight` limits make it the first search.
    pub anneals_sizes: bool,
    pub tight: bool,
    /// A step of the polish is taken only if it gains this many tolerances.
    pub labelling_weight: f64,
    /// Whether the quick dynamic program is tried first, and whether that or a slower one must find the optimum.
    pub sorts: bool,
    pub exact: bool,
    /// What runs if the answer breaks the sizes: balanced swaps, exchanges of rows, or both.
    pub balances: bool,
    pub exchanges: bool,
    /// Whether some balanced swaps are judged with each row in one cluster.
    pub whole_swaps: bool,
    pub bound: Bound,
    /// In bytes, roughly.
    pub memory: f64,
}

impl Plan {
    /// The last of the searches under sizes, unless annealing keeps those.
    pub fn sized_search(&self) -> Method {
        if self.exchanges { CyclicExchange } else { BalancedSwaps }
    }
}

/// Whether a task is small enough for multistart. One center and one column have exact methods.
pub fn is_small(shape: &Shape, task: Task, search: &Search) -> bool {
    let (Shape { points, options, .. }, k) = (shape, task.k);
    let takes = task.start.is_none()
        && shape.plain
        && options.power.is_square()
        && !options.cosine
        && options.coreset_size.is_none_or(|size| size >= points.len)
        && points.pattern.is_none()
        && (2..=multistart::MAX_COLUMNS).contains(&points.dim)
        && (2..=MAX_START_CENTERS).contains(&k)
        && shape.weight_range <= SMALL_WEIGHTS
        && !shape.awkward;
    let chosen =
        search.forced.among(&[Multistart, Annealing, CrossedSwaps, RegionalSwaps, MiniBatch]);
    let small = k <= SMALL_CENTERS
        && points.len <= SMALL_ROWS
        && points.len * k * k * (points.dim + 4) <= SMALL_WORK;
    takes && chosen.map_or(small, |method| method == Multistart)
}

/// Whether to look for copies among the rows of a request.
pub fn counts_rows(&Request { ref points, options, constraints, .. }: &Request) -> bool {
    points.len >= COUNTED_ROWS
        && points.dim <= distinct::MAX_DIM
        && points.weights.is_none()
        && !options.cosine
        && options.sizes.is_none()
        && constraints.outliers == 0.0
}

pub fn plan(shape: &Shape, task: Task, search: &Search) -> Plan {
    let Shape { points, ref options, rows, weight_range, .. } = *shape;
    let (k, dim, sparse, forced) = (task.k, points.dim, points.pattern.is_some(), search.forced);
    let must_anneal = sparse && points.len.saturating_mul(dim) > FILLED_VALUES;
    let single =
        !shape.narrow && weight_range <= SINGLE_WEIGHTS && options.power.get() <= SINGLE_POWER;

    // Many sparse rows are annealed at any power, and leave the rest to the polish.
    let fills = dim > BATCH_DIM && shape.filled >= FILLED_DIM;
    let wide = dim > WIDE_DIM || ((dim >= MIDDLE_DIM || fills) && k >= MIDDLE_CENTERS);
    let takes_batches = shape.plain
        && single
        && options.power.is_square()
        && !options.cosine
        && options.coreset_size.is_none()
        && points.weights.is_none()
        && !sparse;
    let is_diffuse = dim <= BATCH_DIM
        && shape.filled >= BATCH_FILLING * dim as f64
        && BATCH_CENTERS.contains(&k)
        && rows >= BATCH_ROWS * k;
    let anneals = wide
        && !points.masked
        && (must_anneal || (options.power.is_square() && single && !shape.regional));
    // A start is worth more than a second chain, unless the effort is high.
    let effort = task.effort * task.share;
    let shared = effort * budget::swaps(points.len, k, dim) >= SHARED_WORK;
    let crosses = k <= CROSSED_CENTERS && shared && (task.start.is_none() || effort >= 1.5);
    let chosen =
        forced.among(&[Annealing, CrossedSwaps, RegionalSwaps, MiniBatch]).filter(|&method| {
            (method != Annealing || !points.masked) && (method != MiniBatch || takes_batches)
        });
    let method = chosen.unwrap_or(match () {
        _ if is_small(shape, task, search) => Multistart,
        _ if anneals => Annealing,
        _ if takes_batches && is_diffuse => MiniBatch,
        _ if crosses => CrossedSwaps,
        _ => RegionalSwaps,
    });
    let batched = method == Annealing && single && !sparse && k >= shape.frozen + BATCHED_CENTERS;
    let (summaries, memory) = match method {
        Annealing => {
            let size = annealing::sample_size(rows, options, task);
            (vec![size], annealing::memory(points, k, batched.then_some(size)))
        }
        MiniBatch => (Vec::new(), minibatch::memory(points, task)),
        _ => {
            (multilevel::sizes(points, rows, options, task), multilevel::memory(points, k, options))
        }
    };

    let on_line = line::suits(points, options.power) && chosen.is_none() && shape.plain;
    let affordable = points.len <= LINE_ROWS && search.total_effort() >= 1.0;
    let exact =
        on_line && (affordable || search.gap.is_some() || forced.method == Some(DynamicProgram));
    let (bound, bound_memory) = bound(shape, on_line, search);
    let (sized, small) =
        (forced.among(&[BalancedSwaps, CyclicExchange]), rows <= EXCHANGE_ROWS * k);
    let tight = options.sizes.is_some_and(|[least, most]| {
        let mean = points.total_weight() / k as f64;
        most <= TIGHT_SIZES * mean || TIGHT_SIZES * least >= mean
    });
    let keeps_rows =
        must_anneal || chosen.is_some() || (batched && dim > WIDE_DIM && rows <= FEW_ROWS * k);
    Plan {
        batched,
        anneals_sizes: batched
            && shape.plain
            && options.power.is_square()
            && sized.is_none()
            && !small,
        tight,
        labelling_weight: match method {
            MiniBatch => BATCH_TOLERANCES,
            _ if batched && (dim > WIDE_DIM || k >= SLOW_CENTERS) => {
                (k / BATCHED_CENTERS).min(MAX_TOLERANCES) as f64
            }
            _ => 0.0,
        },
        search: method,
        chains: match method {
            CrossedSwaps => Chains::Crossed,
            _ if shared => Chains::Parallel,
            _ => Chains::Serial,
        },
        single,
        summaries,
        widest_margin: if keeps_rows { f64::INFINITY } else { WIDEST_MARGIN },
        sorts: on_line
            && options.power.is_square()
            && !options.cosine
            && k > 1
            && (exact || points.len <= LINE_ROWS),
        exact,
        balances: sized.map_or(!small || k <= BOTH_CENTERS, |method| method == BalancedSwaps),
        exchanges: sized.map_or(small, |method| method == CyclicExchange),
        whole_swaps: rows <= WHOLE_ROWS && forced.runs(Step::WholeSwaps),
        bound,
        memory: memory
            + search.gap.map_or(0.0, |_| bound_memory)
            + options.sizes.map_or(0.0, |_| balanced::ROW_BYTES * points.len as f64),
    }
}

/// What would prove a gap, and its memory.
fn bound(&Shape { points, rows, .. }: &Shape, on_line: bool, search: &Search) -> (Bound, f64) {
    let then_cells = rows <= CELL_ROWS && search.forced.runs(Step::CellBound);
    match points.dim {
        _ if on_line => (Bound::Line, line::ROW_BYTES * points.len as f64),
        ..=MAX_DIM if then_cells => (Bound::Lifted { then_cells }, cells::memory(points)),
        ..=MAX_DIM => (Bound::Lifted { then_cells }, 200.0 * points.len as f64 + 3e8),
        _ => (Bound::Semidefinite, semidefinite::memory(points.len, search.threads)),
    }
}
