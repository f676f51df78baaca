//! Missing values, outliers and fixed centers.
//!
//! The usual search runs on a plain problem that stands in for this one. There, a missing value comes from its
//! row's center, an outlier has weight 0, and each fixed center is a row so heavy that a center stays on
//! it. The `trimmed` descent then judges the answer by the true cost, which gives the next plain problem.

use super::request::{Request, check_sizes};
use super::sizes;
use super::stages::CenterSolver;
use crate::data::distances::NONE;
use crate::data::frame::Frame;
use crate::data::incomplete::Incomplete;
use crate::data::loads::{Tolerance, totals};
use crate::data::points::Points;
use crate::data::precision::Proof;
use crate::driver::method::Method;
use crate::driver::random::Random;
use crate::driver::solution::Solution;
use crate::driver::{Driver, Search};
use crate::error::Result;
use crate::kernels;
use crate::reduce::piece::Piece;
use crate::search::centers::trimmed::{State, Trimmed};
use crate::search::centers::{Constraints, Options, budget};
use crate::solve::numbering;

/// A fixed center weighs this many times all the rows. More holds it closer, and costs float32 digits.
const ANCHOR: f64 = 30.0;
/// Where a search changes which rows or values count, the shares of a stage's effort that the first one and
/// each later one get. They go on, up to this many, for as long as they gain this share.
const SHARES: [f64; 2] = [0.7, 0.4];
const MAX_SEARCHES: usize = 5;
const SURPRISE: f64 = 0.03;
/// Outliers alone get no second search if the descent after the first gains less than this share.
const SETTLED: f64 = 0.01;
/// The complete rows get this share of the effort, if there are so many for each center.
const RIVAL_SHARE: f64 = 0.15;
const COMPLETE_ROWS: usize = 2;
/// The most turns in which a search under sizes and the choice of what it leaves out follow each other.
const SIZE_TURNS: usize = 6;
/// The tolerances of the trimmed descent and of the polish before it, as multiples of the usual one.
const LOOSENESS: [f64; 2] = [10.0, 100.0];
/// The first search leaves out this many times the outliers, since one that stays in takes a center.
const CAUTION: f64 = 2.0;
/// Those are the farthest from a sample, of so many rows for each center and so many more. A row of the
/// sample is taken for an outlier itself if less than this share of the mean weight lies near it.
const PROBES: [usize; 2] = [2, 30];
const LONELY: f64 = 0.15;
/// The work on swaps by the true cost that an effort of 1 buys. Only a small problem can afford any.
const SWAP_WORK: f64 = 1e6;
/// The share of those that move rows.
const ROW_MOVES: f64 = 0.5;
/// Fewer rows than this descend to a tolerance that is finer in proportion.
const EXACT_ROWS: f64 = 2e3;

struct Solver<'a> {
    trimmed: Trimmed<'a>,
    k: usize,
    /// The centers that are fixed.
    fixed: usize,
    method: Method,
    random: Random,
    driver: &'a Driver<'a>,
    best: Option<State>,
}

/// The answer to a checked request, whose `incomplete` rows lack values if there are any.
pub fn fit(request: &Request, incomplete: Option<Incomplete>, driver: &Driver) -> Result<Solution> {
    let Request { points, k, ref options, .. } = *request;
    let (mut weights, mut means, mut filled) = (Vec::new(), Vec::new(), Vec::new());
    if let Some(rows) = &incomplete {
        weights.extend((0..points.len).map(|row| f64::from(rows.placed[row]) * points.weight(row)));
        means = rows.means(&weights)?;
        filled = rows.filled(|_| &means);
    }
    let points =
        incomplete.as_ref().map_or(points, |_| Points::own(&filled, points.dim, Some(&weights)));
    let scales = points.unit_scales(options.cosine, "X", driver.threads)?;
    let points = &points.scaled(&scales);
    let fixed = &options.admissible(request.constraints.fixed, points.dim);
    let outliers = allowance(&Request { points: *points, ..*request });
    let constraints = &Constraints { fixed, outliers, ..request.constraints };
    let (frame, incomplete) =
        (&Frame::new(points, driver.threads)?, incomplete.as_ref().map(|rows| (rows, &means[..])));
    let mut solver = Solver {
        trimmed: Trimmed { points, frame, incomplete, options, constraints },
        k,
        fixed: fixed.len() / points.dim,
        method: Method::Lloyd,
        random: Random::new(driver.search.seed),
        driver,
        best: None,
    };
    let init = request
        .init
        .map(|init| [fixed, &options.admissible(init, points.dim)[fixed.len()..]].concat());
    let mut best = solver.run(init.as_deref())?;
    if options.sizes.is_some() {
        best = solver.keep_sizes(best, init.as_deref())?;
    }
    solver.conclude(best)
}

/// The weight that may be left out, with room for rounding. Enough must stay to fill the clusters.
fn allowance(request: &Request) -> f64 {
    let (points, total) = (&request.points, request.points.total_weight());
    let whole =
        points.weights.is_none_or(|weights| weights.iter().all(|weight| weight.fract() == 0.0));
    let needed: f64 =
        request.limits().map(|[least, _]| if whole { least.ceil() } else { least }).sum();
    let most = request.constraints.outliers.min((total - needed).max(0.0));
    Tolerance::new(points.len, points.weights).widen([0.0, most])[1].min(total * (1.0 - 1e-9))
}

impl Solver<'_> {
    fn run(&mut self, init: Option<&[f64]>) -> Result<State> {
        let (Trimmed { points, options, constraints, .. }, driver) = (self.trimmed, self.driver);
        if let Some(start) = init.or((self.fixed == self.k).then_some(constraints.fixed)) {
            self.offer(start.to_vec(), 1.0)?;
        }
        // Under sizes, the later stages go to the search that keeps them.
        for effort in driver.search.stages().take(options.sizes.map_or(usize::MAX, |_| 1)) {
            self.stage(effort)?;
            if self.is_done() {
                break;
            }
        }
        let best = self.best.take().expect("a search has at least one stage");
        let Some(init) = init else { return Ok(best) };
        let (kept, free) = best.centers.split_at(constraints.fixed.len());
        let free = if free.is_empty() {
            Vec::new()
        } else {
            numbering::renumber(&init[kept.len()..], free, points.dim, driver)?
        };
        Ok(State { passes: best.passes, ..self.trimmed.evaluate([kept, &free].concat(), driver)? })
    }

    /// Whether the plain problem depends on the centers.
    fn changes(&self) -> bool {
        self.trimmed.constraints.outliers > 0.0 || self.trimmed.incomplete.is_some()
    }

    fn stage(&mut self, effort: f64) -> Result<()> {
        let mut settled = false;
        for turn in 0..if self.changes() { MAX_SEARCHES } else { 1 } {
            let share = if self.changes() { SHARES[turn.min(1)] } else { 1.0 };
            let weights = match &self.best {
                _ if self.is_done() => break,
                Some(best) => match self.trimmed.without_small_clusters(best) {
                    None if settled => break,
                    weights => weights.unwrap_or_else(|| best.kept.clone()),
                },
                None => self.first_weights()?,
            };
            let free = (self.k - self.fixed) as f64 / self.k as f64;
            let centers = self.search(&weights, effort, share * free)?;
            let before = self.best.as_ref().map_or(f64::INFINITY, |best| best.cost);
            let descent = self.offer(centers, effort)?;
            if before == f64::INFINITY {
                self.try_complete_rows(weights, effort, RIVAL_SHARE * free)?;
            }
            let slow = self.best.as_ref().is_some_and(|best| best.cost > (1.0 - SURPRISE) * before);
            settled = descent < SETTLED && self.trimmed.incomplete.is_none();
            self.driver.spent(share * effort);
            if slow {
                break;
            }
        }
        let exact = !self.changes() && self.trimmed.options.power.is_square();
        if exact { Ok(()) } else { self.swap(effort) }
    }

    fn is_done(&self) -> bool {
        self.best
            .as_ref()
            .is_some_and(|best| best.cost == 0.0 || self.fixed == self.k || self.driver.stopped())
    }

    /// Descends from these `centers`, and keeps the result if it is the best so far. Returns the share gained.
    fn offer(&mut self, centers: Vec<f64>, effort: f64) -> Result<f64> {
        let Trimmed { points, options, .. } = self.trimmed;
        let tolerance = LOOSENESS[0] * options.tolerance / effort.max(0.01)
            * (points.len as f64 / EXACT_ROWS).min(1.0).powi(2);
        let (state, gain) = self.trimmed.descend(centers, tolerance, self.driver)?;
        if self.best.as_ref().is_none_or(|best| state.cost < best.cost) {
            self.driver.reached(options.sizes.map_or(state.cost, |_| f64::INFINITY));
            self.best = Some(state);
        }
        Ok(gain)
    }

    /// The weights for a first search, which knows no centers to measure the outliers from.
    fn first_weights(&mut self) -> Result<Vec<f64>> {
        let (trimmed, dim) = (self.trimmed, self.trimmed.points.dim);
        let (points, outliers) = (trimmed.points, trimmed.constraints.outliers);
        if outliers == 0.0 {
            return Ok(trimmed.trim(&[], 0.0));
        }
        let (total, count) =
            (points.total_weight(), (PROBES[0] * self.k + PROBES[1]).min(points.len.div_ceil(4)));
        // One row from each equal stretch of the weight.
        let (mut probes, mut next, mut passed) = (Vec::new(), self.random.unit(), 0.0);
        for row in points.weighted() {
            passed += points.weight(row) / total * count as f64;
            if passed > next || probes.is_empty() {
                probes.extend(points.row(row));
                next = passed.ceil() + self.random.unit();
            }
        }
        let room = (CAUTION * outliers).min(0.5 * (total + outliers));
        let mut state =
            trimmed.evaluate([trimmed.constraints.fixed, &probes].concat(), self.driver)?;
        let masses = totals(
            &state.labels,
            state.centers.len() / dim,
            Some(&trimmed.trim(&state.squares, room)),
        );
        for (square, &label) in state.squares.iter_mut().zip(&state.labels) {
            let mass = masses.get(label as usize).filter(|_| label as usize >= self.fixed);
            if mass.is_some_and(|mass| mass * (masses.len() as f64) < LONELY * total) {
                *square = f64::INFINITY;
            }
        }
        Ok(trimmed.trim(&state.squares, room))
    }

    /// Means in the place of missing values can form clusters of their own. So the complete rows get a
    /// search to themselves, if there are enough of them.
    fn try_complete_rows(&mut self, mut weights: Vec<f64>, effort: f64, share: f64) -> Result<()> {
        let Some((rows, _)) = self.trimmed.incomplete.filter(|_| !self.is_done()) else {
            return Ok(());
        };
        for (row, weight) in weights.iter_mut().enumerate() {
            *weight *= f64::from(!rows.row(row).iter().sum::<f64>().is_nan());
        }
        if weights.iter().filter(|&&weight| weight > 0.0).count() >= COMPLETE_ROWS * self.k {
            // Without the best so far, the search starts afresh.
            let best = self.best.take();
            let centers = self.search(&weights, effort * share, 1.0)?;
            self.best = best;
            let cost = self.trimmed.evaluate(centers.clone(), self.driver)?.cost;
            if self.best.as_ref().is_some_and(|best| cost < best.cost) {
                self.offer(centers, effort)?;
            }
        }
        Ok(())
    }

    /// The values that are there, and for the others those of each row's center in `state`.
    fn filled(&self, state: &State) -> Option<Vec<f64>> {
        let ((rows, means), dim) = (self.trimmed.incomplete?, self.trimmed.points.dim);
        Some(rows.filled(|row| {
            state.centers.chunks_exact(dim).nth(state.labels[row] as usize).unwrap_or(means)
        }))
    }

    /// Centers from the usual search on the plain problem with these `weights`, which starts from the best so far.
    fn search(&mut self, weights: &[f64], effort: f64, share: f64) -> Result<Vec<f64>> {
        let Trimmed { points, options, constraints, .. } = self.trimmed;
        let (dim, driver) = (points.dim, &self.driver.part(self.driver.threads));
        let filled = self.best.as_ref().and_then(|best| self.filled(best));
        let plain = filled.as_ref().map_or(*points, |values| Points::own(values, dim, None));
        let (plain, anchors) =
            (Points { weights: Some(weights), ..plain }, distinct(constraints.fixed, dim));
        let mut piece = Piece::empty(points.pattern.is_some());
        if !anchors.is_empty() {
            let heavy = (0..anchors.len() / dim).map(|at| (at, ANCHOR * plain.total_weight()));
            piece.extend(&Points::own(&anchors, dim, None), heavy);
            piece.extend(&plain, plain.weighted().map(|row| (row, weights[row])));
        }
        let scales = piece.points(dim).unit_scales(
            options.cosine && !anchors.is_empty(),
            "X",
            driver.threads,
        )?;
        let plain = if anchors.is_empty() { plain } else { piece.points(dim).scaled(&scales) };
        let frame = Frame::new(&plain, driver.threads)?;
        let looseness = if self.changes() { LOOSENESS[1] } else { 1.0 };
        let options = Options { sizes: None, tolerance: looseness * options.tolerance, ..*options };
        let mut solver = CenterSolver::new(&plain, &frame, options, self.random.seed());
        solver.share = share;
        let start = self
            .best
            .as_ref()
            .map(|best| [&anchors, &best.centers[constraints.fixed.len()..]].concat());
        let found = solver.stage(
            anchors.len() / dim + self.k - self.fixed,
            start.as_deref(),
            effort,
            driver,
        )?;
        self.method = solver.method;
        let mut free: Vec<&[f64]> = found.centers.chunks_exact(dim).collect();
        for anchor in anchors.chunks_exact(dim) {
            let squares: Vec<f64> =
                free.iter().map(|center| kernels::squared_distance(anchor, center)).collect();
            free.swap_remove(kernels::position_of_least(&squares));
        }
        Ok([constraints.fixed, &free.concat()].concat())
    }

    /// Moves a few free centers to rows, or rows to other clusters, and descends. That finds what the plain
    /// problem hides.
    fn swap(&mut self, effort: f64) -> Result<()> {
        let (points, free) = (self.trimmed.points, self.k - self.fixed);
        let trial = 5e3
            + 20.0
                * (budget::assignment(points.len, 2 * self.k, points.dim)
                    + budget::moves(2 * points.len, points.dim));
        for _ in 0..(effort * SWAP_WORK / trial) as usize {
            let Some(best) = self.best.as_ref().filter(|_| !self.is_done()) else { break };
            // A row that is left out counts as the dearest that is kept.
            let cap = best.reach().max(f64::MIN_POSITIVE);
            let costs = (0..points.len).map(|row| points.weight(row) * best.squares[row].min(cap));
            let (mut state, moves_rows) = (best.clone(), self.random.unit() < ROW_MOVES);
            for _ in 0..1 + self.random.below(self.driver.search.swap_size.min(self.k)) {
                let Some(row) = self.random.weighted(costs.clone()) else { break };
                if moves_rows {
                    (state.labels[row], state.kept[row]) =
                        (self.random.below(self.k) as u32, points.weight(row));
                } else {
                    let first = (self.fixed + self.random.below(free)) * points.dim;
                    points.read(row, &mut state.centers[first..first + points.dim]);
                }
            }
            let centers =
                if moves_rows { self.trimmed.step(&state, self.driver) } else { state.centers };
            self.offer(centers, effort)?;
        }
        Ok(())
    }

    /// Clusters within their sizes. Each turn chooses the outliers and fills the values anew, by the last one's labels.
    fn keep_sizes(&mut self, mut state: State, init: Option<&[f64]>) -> Result<State> {
        state.kept = self.trim_for_sizes(&state);
        let mut best = self.search_sizes(state, init, self.driver.search)?;
        for _ in (1..SIZE_TURNS).take_while(|_| {
            self.trimmed.constraints.missing || self.trimmed.constraints.outliers > 0.0
        }) {
            let state = State { kept: self.trim_for_sizes(&best), ..best.clone() };
            if self.driver.stopped()
                || (state.kept == best.kept && self.trimmed.incomplete.is_none())
            {
                break;
            }
            let search = Search { seed: self.random.seed(), ..self.driver.search.opening() };
            // Other rows may not fit the sizes.
            let Ok(next) = self.search_sizes(state, Some(&best.centers), search) else { break };
            let slow = next.cost > (1.0 - 0.1 * SURPRISE) * best.cost;
            best = if next.cost < best.cost { next } else { best };
            if slow {
                break;
            }
        }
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
        let (filled, mut silent) = (self.filled(&state), self.driver.part(self.driver.threads));
        silent.search = search;
        let driver = &silent;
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

    /// A row of weight 0 is an outlier if it is farther than all that are kept.
    fn conclude(&self, state: State) -> Result<Solution> {
        let (points, reach) = (self.trimmed.points, state.reach());
        let State { centers, mut labels, squares, kept, cost, passes } = state;
        for row in (0..points.len)
            .filter(|&row| kept[row] == 0.0 && self.trimmed.constraints.outliers > 0.0)
        {
            if points.weight(row) > 0.0 || squares[row] > reach {
                labels[row] = NONE;
            }
        }
        Ok(Solution {
            loads: totals(&labels, self.k, points.weights),
            centers,
            labels,
            iterations: passes,
            ..Proof::NONE.conclude(self.method, cost, self.driver)?
        })
    }
}

/// The row-major `centers` without their repeats.
fn distinct(centers: &[f64], dim: usize) -> Vec<f64> {
    let mut rows: Vec<&[f64]> = centers.chunks_exact(dim).collect();
    rows.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    rows.dedup();
    rows.concat()
}
