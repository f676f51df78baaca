//! Missing values, outliers and fixed centers.
//!
//! The usual search runs on a `plain` problem that stands in for this one. There, a missing value comes from its
//! row's center, an outlier has weight 0, and each fixed center is a row so heavy that a center stays on
//! it. The `trimmed` descent then judges the answer by the true cost, which gives the next plain problem.
//! Limits on the sizes come last, in `sized`.

mod plain;
mod sized;

use super::request::Request;
use crate::data::distances::NONE;
use crate::data::frame::Frame;
use crate::data::incomplete::Incomplete;
use crate::data::loads::{Tolerance, totals};
use crate::data::points::Points;
use crate::data::precision::Proof;
use crate::driver::Driver;
use crate::driver::method::Method;
use crate::driver::random::Random;
use crate::driver::solution::Solution;
use crate::error::Result;
use crate::search::centers::trimmed::{State, Trimmed};
use crate::search::centers::{Constraints, budget};
use crate::solve::numbering;

/// Where a search changes which rows or values count, the shares of a stage's effort that the first one and
/// each later one get. They go on, up to this many, for as long as they gain this share.
const SHARES: [f64; 2] = [0.7, 0.4];
const MAX_SEARCHES: usize = 5;
const SURPRISE: f64 = 0.03;
/// Outliers alone get no second search if the descent after the first gains less than this share.
const SETTLED: f64 = 0.01;
/// The share of the effort that the complete rows get to themselves.
const RIVAL_SHARE: f64 = 0.15;
/// The tolerance of the trimmed descent, as a multiple of the usual one.
const LOOSENESS: f64 = 10.0;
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
    if let Some(start) = init.as_deref().or((solver.fixed == k).then_some(fixed)) {
        solver.offer(start.to_vec(), 1.0)?;
    }
    let best = match options.sizes {
        Some(_) => solver.run_under_sizes(init.as_deref())?,
        None => solver.run(init.as_deref(), driver.search.stages())?,
    };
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
    /// The best state after these `stages`, numbered after `init`.
    fn run(&mut self, init: Option<&[f64]>, stages: impl Iterator<Item = f64>) -> Result<State> {
        let (Trimmed { points, constraints, .. }, driver) = (self.trimmed, self.driver);
        for effort in stages {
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
        let tolerance = LOOSENESS * options.tolerance / effort.max(0.01)
            * (points.len as f64 / EXACT_ROWS).min(1.0).powi(2);
        let (state, gain) = self.trimmed.descend(centers, tolerance, self.driver)?;
        if self.best.as_ref().is_none_or(|best| state.cost < best.cost) {
            self.driver.reached(options.sizes.map_or(state.cost, |_| f64::INFINITY));
            self.best = Some(state);
        }
        Ok(gain)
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
