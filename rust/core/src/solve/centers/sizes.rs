//! Free centers with limits on their sizes. The plain search comes first, since its answer may keep them.

use std::cell::Cell;

use super::plan::{self, Plan};
use super::request::Request;
use super::stages::CenterSolver;
use crate::data::distances::NONE;
use crate::data::loads::{Loads, Rounding, Tolerance, totals};
use crate::data::points::Points;
use crate::data::precision::{Precision, Proof};
use crate::driver::method::{Method, Step};
use crate::driver::random::Random;
use crate::driver::solution::Solution;
use crate::driver::{Driver, Search};
use crate::error::{Error, Result};
use crate::reduce::compress::{Level, Target};
use crate::reduce::importance;
use crate::reduce::piece::{Floats, Piece};
use crate::search::annealing::Annealed;
use crate::search::centers::lloyd::Stopping;
use crate::search::centers::objective::Objective;
use crate::search::centers::{Fit, Options, Task, ascending, padded};
use crate::search::loads::balanced::{BalancedLloyd, SizedProblem};
use crate::search::loads::exchange::{self, Center};
use crate::search::population;
use crate::solve::stages::{no_bound, run};
use crate::solve::{numbering, plain};

/// The points of the summary: for each center and at least, and the share more for each axis past
/// the second. More make the verdicts on swaps truer, and each trial dearer.
const CELLS_PER_CENTER: usize = 60;
const LEAST_CELLS: usize = 800;
const CELLS_PER_AXIS: f64 = 0.06;
/// The work on swaps that an effort of 1 buys, for each axis of each pair of a row and a center.
const PAIR_WORK: f64 = 27.0;
/// The most swaps on whole rows at an effort of 1, and the pairs of a row and a center in all of them.
const WHOLE_TRIALS: f64 = 30.0;
const WHOLE_WORK: f64 = 1e5;
/// Fewer rows than this are polished to a tolerance that is finer in proportion.
const EXACT_ROWS: f64 = 5e5;
/// Without a limit, a search for a gap that is out of reach ends at this effort.
const LAST_EFFORT: f64 = 3.0;

fn loads(points: &Points, limits: impl Iterator<Item = [f64; 2]>, rounding: Rounding) -> Loads {
    let weights: Vec<f64> = (0..points.len).map(|row| points.weight(row)).collect();
    Loads::new(&weights, limits, rounding)
}

/// Numbers the centers of a `plain` solution, but for the `fixed` ones, so that its larger clusters get the
/// larger `limits`.
fn by_size(plain: Solution, limits: &[[f64; 2]], fixed: usize) -> Solution {
    let mut order = Vec::from_iter(0..limits.len());
    let (mut clusters, mut places) = (order[fixed..].to_vec(), order[fixed..].to_vec());
    clusters.sort_by(|&a, &b| plain.loads[a].total_cmp(&plain.loads[b]));
    places.sort_by(|&a, &b| {
        limits[a][1].total_cmp(&limits[b][1]).then(limits[a][0].total_cmp(&limits[b][0]))
    });
    places.into_iter().zip(clusters).for_each(|(place, cluster)| order[place] = cluster);
    numbering::renumbered(plain, &order)
}

struct SizeSolver<'a> {
    problem: SizedProblem<'a>,
    /// Plans, anneals, and labels without limits.
    free: CenterSolver<'a>,
    k: usize,
    /// The least and the most weight of each cluster and then of any outliers, with room for rounding.
    limits: &'a [[f64; 2]],
    /// Whether the free clusters could trade their numbers, since all have the same limits.
    alike: bool,
    driver: &'a Driver<'a>,
    random: Random,
    best: Option<Fit>,
    /// The local optimum that is nearest to a start. A whole other answer must gain enough to replace it.
    near: Option<Fit>,
    prices: Vec<f64>,
}

impl SizeSolver<'_> {
    fn cost(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.cost)
    }

    /// Keeps a fit if it is feasible and the best so far. Returns whether it is feasible.
    fn offer(&mut self, fit: Fit) -> bool {
        let mut sizes = totals(&fit.labels, self.k, self.problem.points.weights);
        if self.limits.len() > self.k {
            let points = self.problem.points;
            sizes.push(
                points
                    .weighted()
                    .filter(|&row| fit.labels[row] == NONE)
                    .map(|row| points.weight(row))
                    .sum(),
            );
        }
        let feasible = sizes
            .iter()
            .zip(self.limits)
            .all(|(size, &[least, most])| (least..=most).contains(size));
        if feasible && fit.cost <= self.cost() {
            self.driver.reached(fit.cost);
            self.best = Some(fit);
        }
        feasible
    }

    /// The label k stands for an outlier.
    fn evaluate(&self, centers: &[f64], labels: &[u32], passes: usize) -> Result<Fit> {
        let (cost, cluster_costs) =
            self.problem.points.cost_at(centers, labels, self.problem.options.power)?;
        let labels =
            labels.iter().map(|&label| if label < self.k as u32 { label } else { NONE }).collect();
        Ok(Fit { centers: centers.to_vec(), labels, cost, cluster_costs, passes })
    }

    /// Offers the centers of `lloyd` with whole rows. Where some rows were split, whole rows and
    /// centers then move in turn. Returns whether that was so.
    fn conclude(&mut self, mut lloyd: BalancedLloyd, passes: usize) -> Result<bool> {
        let (SizedProblem { points, options, .. }, driver) = (self.problem, self.driver);
        options.round(&mut lloyd.centers);
        lloyd.assign(!driver.stopped(), driver);
        driver.check()?;
        let (mut labels, split) = lloyd.main_labels();
        if self.offer(self.evaluate(&lloyd.centers, &labels, passes)?)
            && (!split || driver.stopped())
        {
            return Ok(false);
        }
        let (mut rounding, mut last) = (Rounding::Lenient, f64::INFINITY);
        for _ in 0..options.max_passes.max(2) {
            let loads = loads(points, self.limits.iter().copied(), rounding);
            let mut packed = lloyd.repack(&loads, &labels, false, &mut self.random, driver);
            if packed.is_none() && self.best.is_none() && driver.stopped() {
                lloyd.assign_greedily(&loads, driver);
                packed = match lloyd.main_labels() {
                    (labels, false) => Some(labels),
                    (labels, true) => lloyd.repack(&loads, &labels, true, &mut self.random, driver),
                };
            }
            let Some(packed) = packed else { break };
            labels = packed;
            lloyd.adopt(&labels);
            lloyd.recenter(1e-10, driver);
            options.round(&mut lloyd.centers);
            let fit = self.evaluate(&lloyd.centers, &labels, passes)?;
            let slow =
                fit.cost >= (1.0 - options.tolerance) * std::mem::replace(&mut last, fit.cost);
            match self.offer(fit) {
                false if rounding == Rounding::Lenient => rounding = Rounding::Strict,
                true if !slow && !driver.stopped() => {}
                _ => break,
            }
        }
        driver.check().map(|()| true)
    }

    /// Improves the best labels by exchanges of rows, and offers them with their centers.
    fn exchange(&mut self, effort: f64) -> Result<()> {
        let (problem, driver) = (self.problem, self.driver);
        let Some(Fit { centers, labels, passes, .. }) = self.best.clone() else { return Ok(()) };
        let SizedProblem { points, frame, loads, options, .. } = problem;
        let rows: Vec<f64> = (0..points.len).flat_map(|row| points.row(row)).collect();
        let weights: Vec<f64> =
            (0..points.len).map(|row| points.weight(row) * frame.weight_scale).collect();
        let (rows, power) = (&frame.enter(&rows), options.power);
        let objective =
            exchange::Objective { rows, weights: &weights, loads, power, center: Center::Mean };
        let labels = exchange::improve(objective, labels, self.k, effort, &mut self.random, driver);
        let mut lloyd = BalancedLloyd::new(problem, centers, self.prices.clone());
        lloyd.list(0, &|row| labels[row]..labels[row] + 1, driver);
        lloyd.adopt(&labels);
        lloyd.recenter(1e-10, driver);
        options.round(&mut lloyd.centers);
        driver.check()?;
        self.offer(self.evaluate(&lloyd.centers, &labels, passes)?);
        // With equal weights, the labels are to be the best for their centers.
        self.conclude(BalancedLloyd::new(problem, lloyd.centers, lloyd.prices), passes).map(drop)
    }

    /// About `size` weighted points that stand for the rows.
    fn summary(&mut self, size: usize) -> Piece {
        let SizedProblem { points, frame, options, .. } = self.problem;
        if points.pattern.is_some() || points.masked || points.len <= 2 * size {
            let size = if points.len <= 2 * size { points.len } else { size };
            let (rows, weights) =
                importance::sample(points, size, &mut self.random, self.driver.threads);
            let mut piece = Piece::empty(points.pattern.is_some());
            piece.extend(points, rows.into_iter().map(|row| row as usize).zip(weights));
            return piece;
        }
        let target = Target { size, least: self.k, power: options.power, pairs: None };
        let cells = Level::<f64>::compress(points, frame, target, self.driver).points;
        let weights = cells.weights.iter().map(|weight| weight / frame.weight_scale).collect();
        Piece { values: Floats::Double(frame.leave(&cells.widen())), weights, ..Piece::default() }
    }

    /// Searches on a summary from `centers`, and descends on all rows.
    fn stage(&mut self, plan: &Plan, centers: Vec<f64>, effort: f64) -> Result<()> {
        if self.driver.stopped() {
            return self.start_from(&centers, 0).map(drop);
        }
        let (SizedProblem { points, options, .. }, k, driver) = (self.problem, self.k, self.driver);
        let length = (points.values.len() / points.len) as f64;
        let depth = 1.0 + CELLS_PER_AXIS * (length - 2.0).clamp(0.0, 20.0);
        let size =
            (CELLS_PER_CENTER * k).max(LEAST_CELLS) as f64 * depth * effort.max(0.1).powf(0.25);
        let piece = self.summary(options.coreset_size.unwrap_or(size as usize));
        driver.check()?;
        let cells = piece.points(points.dim);
        // The summary's total weight is the same but for its rounding.
        let share = cells.total_weight() / points.total_weight();
        let limits = self.limits.iter().map(|limits| limits.map(|size| size * share));
        let loads = &loads(&cells, limits, Rounding::Divisible);
        let mut rough = BalancedLloyd::new(
            SizedProblem { points: &cells, loads, ..self.problem },
            centers,
            self.prices.clone(),
        );
        rough.descend(Stopping::new(100, 1e-4), f64::INFINITY, driver);
        let rows = points.len.min(20_000.clamp(100 * k, 1000 * k));
        let work =
            PAIR_WORK * (14.0 + length + 3.0 * length.min(20.0)) * (rows * k.min(100)) as f64;
        let rough = rough.search(
            f64::from(driver.runs(Step::Swaps)) * effort * work.max(2e6),
            population::width(effort, 1),
            &mut self.random,
            driver,
        );
        driver.spent(0.7 * effort);
        let mut lloyd = BalancedLloyd::new(self.problem, rough.centers, rough.prices);
        let tolerance =
            options.tolerance / effort.max(0.01) * (points.len as f64 / EXACT_ROWS).min(1.0);
        let passes =
            lloyd.descend(Stopping::new(options.max_passes, tolerance), f64::INFINITY, driver);
        lloyd.recenter(1e-10, driver);
        driver.spent(0.3 * effort);
        self.prices.clone_from(&lloyd.prices);
        let split = self.conclude(lloyd, passes)?;
        let trials = if (split || !self.free.objective.is_plain()) && plan.whole_swaps {
            effort * WHOLE_WORK / (points.len * (k + 20)) as f64
        } else {
            0.0
        };
        let fixed = self.problem.fixed;
        for _ in (0..trials.min(WHOLE_TRIALS * effort) as usize)
            .take_while(|_| fixed < k && !driver.stopped())
        {
            let Some(best) = &self.best else { break };
            let mut centers = best.centers.clone();
            for _ in 0..1 + self.random.below(driver.search.swap_size) {
                let center = &mut centers[(fixed + self.random.below(k - fixed)) * points.dim..]
                    [..points.dim];
                points.move_onto(self.random.below(points.len), center);
            }
            self.start_from(&centers, passes)?;
        }
        Ok(())
    }

    /// Anneals under the limits, from the best centers so far or from a `start`. Returns `false` if
    /// annealing does not suit, and the plan then changes.
    fn anneal(&mut self, start: Option<&[f64]>, effort: f64) -> Result<bool> {
        let start = self.best.as_ref().map(|best| &best.centers[..]).or(start);
        let (task, problem) = (Task { k: self.k, start, effort, share: 1.0 }, self.problem);
        let plan = plan::plan(&self.free.shape, task, &self.driver.search);
        if !plan.anneals_sizes || !self.alike {
            return Ok(false);
        }
        match self.free.anneal(&plan, task, problem.options.sizes, self.driver)? {
            Ok(Annealed { centers, mut prices }) => {
                let centers = padded(&centers, self.k * problem.points.dim);
                let centers = problem.options.admissible(&centers, problem.points.dim);
                prices.resize(self.k, 0.0);
                self.free.method = Method::Annealing;
                self.conclude(BalancedLloyd::new(problem, centers, prices), 1).map(|_| true)
            }
            Err(reason) => {
                self.free.shape.rule_out(reason);
                Ok(false)
            }
        }
    }

    /// One stage of the `plan`'s other searches.
    fn improve(&mut self, plan: &Plan, plain: &Solution, effort: f64) -> Result<()> {
        self.free.method = plan.sized_search();
        if plan.balances || self.best.is_none() {
            let start = self.best.as_ref().map_or(&plain.centers, |best| &best.centers);
            self.stage(plan, start.clone(), effort)?;
        }
        if plan.exchanges && !self.driver.stopped() { self.exchange(effort) } else { Ok(()) }
    }

    /// The stages of the `plan`, from the `plain` solution's centers. With a gap, they end once the plain
    /// problem's bound could prove it.
    fn search(&mut self, plan: &Plan, plain: &Solution) -> Result<()> {
        let (driver, search) = (self.driver, self.driver.search);
        let open_ended = search.effort.is_none() && search.time_limit.is_none();
        // With a gap, no stage begins after a quarter of the time. Each takes twice as long as all before it, and
        // the proof needs the rest.
        let reserved = search.gap.and(search.time_limit).map_or(0.0, |limit| 0.75 * limit);
        self.free.method = plan.sized_search();
        if !plan.balances && (self.best.is_none() || !driver.stopped()) {
            self.start_from(&plain.centers, 0)?;
        }
        let enough = Cell::new(false);
        let stage = |solver: &mut Self, effort: f64| {
            let is_late = solver.best.is_some() && driver.stopped();
            if !is_late && !solver.anneal(Some(&plain.centers), effort)? {
                solver.improve(plan, plain, effort)?;
            }
            let reachable = search.gap.is_some_and(|gap| plain.cost * (1.0 + gap) > solver.cost());
            enough.set(
                reachable || (open_ended && effort >= LAST_EFFORT) || driver.time_left() < reserved,
            );
            Ok(())
        };
        let stages = search.stages_of(plan.balances && !plan.anneals_sizes);
        run(self, stages, driver, stage, no_bound, |solver| solver.incumbent(enough.get()))
            .map(drop)
    }

    /// The best cost, of which nothing is proven here, and whether there has been `enough` search.
    fn incumbent(&self, enough: bool) -> (f64, Proof) {
        (self.cost(), Proof { stalled: enough, ..Proof::NONE })
    }

    /// The stages of annealing alone. Returns whether it suits, and has found an answer.
    fn anneal_alone(&mut self, init: Option<&[f64]>) -> Result<bool> {
        let (driver, unsuited) = (self.driver, Cell::new(false));
        let stage = |solver: &mut Self, effort| {
            solver.anneal(init, effort).map(|suits| unsuited.set(!suits))
        };
        run(self, driver.search.stages(), driver, stage, no_bound, |solver| {
            solver.incumbent(unsuited.get())
        })?;
        Ok(self.free.method == Method::Annealing && self.best.is_some())
    }

    /// Offers these `centers`, with their best assignment.
    fn start_from(&mut self, centers: &[f64], passes: usize) -> Result<bool> {
        self.conclude(
            BalancedLloyd::new(self.problem, centers.to_vec(), vec![0.0; self.limits.len()]),
            passes,
        )
    }

    /// Offers the centers of a start, and the same after Lloyd's steps.
    fn refit(&mut self, init: &[f64]) -> Result<()> {
        let (options, driver) = (self.problem.options, self.driver);
        self.start_from(init, 0)?;
        if driver.search.min_gain > 0.0 && !driver.stopped() {
            let mut lloyd =
                BalancedLloyd::new(self.problem, init.to_vec(), vec![0.0; self.limits.len()]);
            let passes = lloyd.descend(
                Stopping::new(options.max_passes, options.tolerance),
                f64::INFINITY,
                driver,
            );
            lloyd.recenter(1e-10, driver);
            self.conclude(lloyd, passes)?;
            self.near.clone_from(&self.best);
        }
        Ok(())
    }

    /// The solution, numbered after `init` or by its coordinates where the clusters are alike.
    fn solution(&self, best: Fit, init: Option<&[f64]>, proof: Proof) -> Result<Solution> {
        let (found, SizedProblem { points, fixed, .. }) =
            (self.free.conclude(best, proof, self.driver)?, self.problem);
        let order = match init {
            _ if !self.alike => None,
            Some(init) => {
                Some(numbering::order(init, &found.centers, points.dim, fixed, self.driver)?)
            }
            None => ascending(&found.centers, points.dim).filter(|_| fixed == 0),
        };
        Ok(match order {
            Some(order) => numbering::renumbered(found, &order),
            None => found,
        })
    }

    /// The fit to return. Rows of weight 0 go to their nearest center.
    fn finish(&mut self) -> Result<Fit> {
        let near =
            self.near.take().filter(|near| !self.driver.search.gains(near.cost, self.cost()));
        let Some(mut best) = near.or(self.best.take()) else {
            return Err(Error::Invalid(
                "no assignment was found that keeps every size within size_min and size_max. This is no \
                 proof that there is none: more effort or time may find one, and so may looser limits"
                    .into(),
            ));
        };
        let points = self.problem.points;
        if self.free.shape.rows < points.len {
            let nearest = self.free.evaluate(&best.centers, self.driver)?.labels;
            let weightless = (0..points.len).filter(|&row| points.weight(row) == 0.0);
            weightless.for_each(|row| best.labels[row] = nearest[row]);
        }
        Ok(best)
    }
}

/// `plainly` answers the same request without its sizes.
pub fn fit(
    request: &Request,
    objective: Objective,
    plainly: impl Fn(Search) -> Result<Solution>,
    driver: &Driver,
) -> Result<Solution> {
    let (&Request { k, init, constraints, .. }, search) = (request, driver.search);
    let (Objective { points, frame, options, outliers, .. }, fixed) =
        (objective, objective.frozen());
    let tolerance = Tolerance::new(points.len, points.weights);
    let options = Options { sizes: options.sizes.map(|sizes| tolerance.widen(sizes)), ..options };
    let limits = request.limits().map(|sizes| tolerance.widen(sizes));
    let limits = &Vec::from_iter(limits.chain((outliers > 0.0).then_some([0.0, outliers])));
    let loads = &loads(points, limits.iter().copied(), Rounding::Lenient);
    let (problem, random) =
        (SizedProblem { points, loads, frame, options: &options, fixed }, Random::new(search.seed));
    let free = CenterSolver::new(Objective { options, ..objective }, search.seed);
    let (mut plan, alike) = (free.plan(k, 1.0, driver), constraints.sizes.is_empty());
    let exchangeable = alike && objective.is_plain();
    (plan.balances, plan.exchanges) =
        (plan.balances || !exchangeable, plan.exchanges && exchangeable);
    // A start says which cluster is which.
    let sorts = init.is_none() && !constraints.sizes.is_empty();
    let plainly = |search| {
        plainly(search).map(|plain| if sorts { by_size(plain, &limits[..k], fixed) } else { plain })
    };
    let mut solver = SizeSolver {
        problem,
        free,
        k,
        limits,
        alike,
        driver,
        random,
        best: None,
        near: None,
        prices: vec![0.0; limits.len()],
    };
    // With a start that is to be kept, the searches go on from its optimum. Otherwise it only has to be beaten.
    let [early, late] =
        [true, false].map(|early| init.filter(|_| (search.min_gain > 0.0) == early));
    early.map_or(Ok(()), |init| solver.refit(init))?;
    if plan.anneals_sizes && plan.tight && search.gap.is_none() && solver.anneal_alone(init)? {
        late.map_or(Ok(()), |init| solver.refit(init))?;
        let best = solver.finish()?;
        return solver.solution(best, init, Proof::NONE);
    }
    let offer = |found: &Solution| {
        let Solution { centers, labels, cost, cluster_costs, iterations: passes, .. } =
            found.clone();
        solver.offer(Fit { centers, labels, cost, cluster_costs, passes }) && cost <= solver.cost()
    };
    let (plain, settled) = plain::first(plainly, offer, driver)?;
    if settled && solver.near.as_ref().is_none_or(|near| search.gains(near.cost, plain.cost)) {
        return Ok(plain);
    }
    if !settled {
        late.map_or(Ok(()), |init| solver.refit(init))?;
        solver.search(&plan, &plain)?;
    }
    let best = solver.finish()?;
    let Some(gap) = search.gap else { return solver.solution(best, init, Proof::NONE) };
    // The gap that the plain problem has to be proven to, for its bound to prove this one.
    let needed = plain.cost * (1.0 + gap) / best.cost - 1.0;
    let gap = Some(if needed > 0.0 { needed } else { plain::GAP });
    let Solution { lower_bound, certificate, .. } =
        if driver.stopped() { plain } else { plainly(Search { gap, ..search })? };
    let (bound, precision) = (lower_bound.unwrap_or(0.0), Precision::new(points.len, 0.0));
    let proof = Proof { bound, precision, stalled: !driver.stopped() };
    Ok(Solution { certificate, ..solver.solution(best, init, proof)? })
}
