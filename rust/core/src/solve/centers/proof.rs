//! The end of a free-center search: what is proven of it, by searches and bounds in turn if a gap is asked for.

use std::iter::once;

use super::plan::Bound;
use super::stages::CenterSolver;
use crate::bound::cells::CellBound;
use crate::bound::lifted::{Column, Demand, Lifted, UnitCost};
use crate::bound::semidefinite::Semidefinite;
use crate::data::distances::{Embedding, Metric};
use crate::data::points::{Points, directed};
use crate::data::precision::{Precision, Proof};
use crate::driver::Driver;
use crate::driver::method::Method;
use crate::driver::solution::Solution;
use crate::error::Result;
use crate::kernels;
use crate::search::centers::Fit;
use crate::search::centers::objective::Objective;
use crate::search::line;
use crate::solve::stages::run;

/// The work on the bound that an effort of 1 buys: about a second of one core, or so much a row.
const BOUND_WORK: f64 = 1e9;
const ROW_WORK: f64 = 5e3;
/// Up to this effort, the next stage begins as soon as the bound waits for it.
const EAGER_EFFORT: f64 = 50.0;
/// Once the bound has stopped rising, the search gets stages up to this effort to meet it.
const LAST_EFFORT: f64 = 200.0;
/// The search before the dynamic program only gives the scale of the cost, and an answer in case of a stop.
const LINE_EFFORT: f64 = 0.1;

enum Relaxation<'a> {
    Lifted(Box<Lifted<'a>>),
    Cells(CellBound<'a>),
    Semidefinite(Semidefinite<'a>),
}

impl<'a> Relaxation<'a> {
    fn new(
        solver: &CenterSolver<'a>,
        bound: Bound,
        fit: &Fit,
        precision: Precision,
        driver: &Driver,
    ) -> Result<Self> {
        let (points, k) =
            (solver.objective.points, fit.centers.len() / solver.objective.points.dim);
        // This bound lets fixed centers move, and so holds where they cannot.
        if bound == Bound::Semidefinite {
            return Ok(Self::Semidefinite(Semidefinite::new(
                points,
                k,
                &fit.labels,
                precision,
                driver,
            )));
        }
        let metric = Embedding::new(Metric::Euclidean, points.magnitude("X", driver.threads)?);
        let rows: Vec<u32> = points.weighted().map(|row| row as u32).collect();
        let demand = Demand {
            places: &metric.embed_all(points, &rows),
            weights: &rows.iter().map(|&row| points.weight(row as usize)).collect::<Vec<_>>(),
            unit_cost: UnitCost { metric, power: solver.objective.options.power },
            precision,
        };
        let column = |(index, center): (usize, &[f64])| {
            let place = center.iter().map(|x| x * metric.scale).collect();
            if index < solver.objective.frozen() {
                Column::fixed_at(place)
            } else {
                Column::at(place)
            }
        };
        let open = fit.centers.chunks(points.dim).enumerate().map(column).collect();
        let lifted = Lifted::new(demand, None, [k; 2], open, fit.cost, driver);
        Ok(Self::Lifted(Box::new(lifted)))
    }

    /// One round. Returns whether another could do better, the bound, and the work so far.
    fn raise(&mut self, cost: f64, driver: &Driver) -> (bool, f64, f64) {
        match self {
            Self::Lifted(lifted) => (lifted.raise(cost, driver), lifted.bound, lifted.work),
            Self::Cells(cell_bound) => {
                (cell_bound.refine(cost, driver), cell_bound.bound, cell_bound.work)
            }
            Self::Semidefinite(groups) => (groups.raise(cost, driver), groups.bound, groups.work),
        }
    }

    /// Whether only a better solution than one of this `cost` can prove the gap.
    fn waits(&self, cost: f64, driver: &Driver) -> bool {
        matches!(self, Self::Lifted(lifted) if lifted.waits(cost, driver))
    }

    /// Row-major free centers that it favours; there may be fewer than k.
    fn rounded(&self) -> Vec<f64> {
        match self {
            Self::Cells(cell_bound) => cell_bound.rounded.clone(),
            _ => Vec::new(),
        }
    }
}

/// Goes on from `start` through `stages`, and gives the solution.
pub fn finish(
    solver: &mut CenterSolver,
    k: usize,
    start: Option<Fit>,
    mut stages: impl Iterator<Item = f64>,
    driver: &Driver,
) -> Result<Solution> {
    let (plan, points, options) =
        (solver.plan(k, 1.0, driver), solver.objective.points, solver.objective.options);
    let has_no_choice = k == solver.objective.frozen() && solver.objective.outliers == 0.0;
    if plan.sorts
        && let Some(solution) = on_line_quickly(solver, k, start.as_ref(), plan.exact, driver)?
    {
        return Ok(solution);
    }
    let Some(gap) = driver.search.gap else {
        let mut best = match plan.exact {
            true => solver.search(k, start, once(LINE_EFFORT), driver)?,
            false => solver.search(k, start, stages, driver)?,
        };
        let mean = k == 1 && options.power.is_square() && solver.objective.is_plain();
        let mut bound = if mean { one_center_bound(points, options.cosine, &best) } else { 0.0 };
        if has_no_choice {
            bound = best.cost;
        } else if plan.exact && best.cost > 0.0 && bound == 0.0 {
            (best, bound) = on_line(solver, best, driver)?;
        }
        return solver.conclude(best, Proof::of(bound, Precision::new(points.len, 0.0)), driver);
    };
    let most = if plan.bound == Bound::Line { LINE_EFFORT } else { f64::INFINITY };
    let first = stages.next().map(|effort| effort.min(most));
    let best = solver.search(k, start, first.into_iter(), driver)?;
    if best.cost == 0.0 || has_no_choice {
        let proof = Proof::of(best.cost, Precision::new(points.len, 0.0));
        return solver.conclude(best, proof, driver);
    }
    let precision = Precision::of_squares(solver.shape.rows, points.total_weight(), options.power);
    precision.check(best.cost)?;
    driver.proved(0.0);
    if plan.bound == Bound::Line {
        let (best, bound) = on_line(solver, best, driver)?;
        let bound = (bound - precision.underflow).max(0.0);
        return solver.conclude(
            best,
            Proof { bound, precision, stalled: !driver.stopped() },
            driver,
        );
    }
    let relaxation = Relaxation::new(solver, plan.bound, &best, precision, driver)?;
    let (proof, then_cells) =
        (Proof::of(0.0, precision), plan.bound == Bound::Lifted { then_cells: true });
    let prover =
        Prover { solver, k, gap, best, relaxation, then_cells, proof, work: 0.0, rising: true };
    prover.run(first.unwrap_or(1.0), stages, driver)
}

struct Prover<'a, 'b> {
    solver: &'b mut CenterSolver<'a>,
    k: usize,
    gap: f64,
    best: Fit,
    relaxation: Relaxation<'a>,
    then_cells: bool,
    proof: Proof,
    /// The relaxation's work so far, and whether more could raise it.
    work: f64,
    rising: bool,
}

impl Prover<'_, '_> {
    fn is_done(&self, driver: &Driver) -> bool {
        self.proof.shows(self.best.cost, self.gap) || driver.stopped()
    }

    /// Bounds after a stage of the `first` effort, and then searches and bounds in turn.
    fn run(
        mut self,
        first: f64,
        stages: impl Iterator<Item = f64>,
        driver: &Driver,
    ) -> Result<Solution> {
        let (rows, mut searched) = (self.solver.objective.points.len as f64, true);
        let search = |prover: &mut Self, effort: f64| {
            if !std::mem::take(&mut searched) {
                prover.best =
                    prover.solver.improve(prover.k, Some(prover.best.clone()), effort, driver)?;
            }
            Ok(())
        };
        let bound = |prover: &mut Self, effort: f64| {
            let work = prover.raise(effort, driver)?.max(effort * 1e3 * rows);
            // No search closes a wide gap.
            let hopeless =
                effort > LAST_EFFORT || !prover.proof.shows(prover.best.cost, prover.gap + 0.01);
            prover.proof.stalled = !prover.rising && hopeless;
            Ok(work)
        };
        let incumbent = |prover: &Self| (prover.best.cost, prover.proof);
        self.proof.stalled =
            run(&mut self, once(first).chain(stages), driver, search, bound, incumbent)?;
        let certificate = match self.relaxation {
            Relaxation::Semidefinite(groups) => Some(groups.certificate()),
            _ => None,
        };
        Ok(Solution { certificate, ..self.solver.conclude(self.best, self.proof, driver)? })
    }

    /// Rounds of the relaxation for this `effort`, and searches from its rounded solutions. Returns their work.
    fn raise(&mut self, effort: f64, driver: &Driver) -> Result<f64> {
        let (points, power, mut spent) =
            (self.solver.objective.points, self.solver.objective.options.power, 0.0);
        while self.rising
            && !self.is_done(driver)
            && spent <= effort * BOUND_WORK.max(ROW_WORK * points.len as f64)
        {
            let (rising, bound, work) = self.relaxation.raise(self.best.cost, driver);
            (spent, self.work, self.rising) = (spent + work - self.work, work, rising);
            self.proof.bound = self.proof.bound.max(bound);
            let rounded = self.relaxation.rounded();
            if self.proof.shows(self.best.cost, 0.05)
                && !rounded.is_empty()
                && !self.is_done(driver)
            {
                let mut start = [self.solver.objective.fixed, &rounded].concat();
                start.extend_from_slice(&self.best.centers[start.len()..]);
                let fit = self.solver.stage(
                    self.k,
                    Some(&start),
                    effort.min(3.0),
                    &driver.part(driver.threads),
                )?;
                driver.reached(fit.cost);
                if fit.cost < self.best.cost {
                    self.best = fit;
                }
            }
            if rising && effort < EAGER_EFFORT && self.relaxation.waits(self.best.cost, driver) {
                break;
            }
            if !rising && std::mem::take(&mut self.then_cells) {
                let cells = CellBound::new(
                    points,
                    &self.best.centers,
                    self.solver.objective.frozen(),
                    self.best.cost,
                    power,
                    self.proof.precision,
                    driver,
                );
                (self.relaxation, self.rising, self.work) = (Relaxation::Cells(cells), true, 0.0);
            }
        }
        Ok(spent)
    }
}

/// The optimum in one dimension, or `fit` if the run stops first, and a lower bound.
fn on_line(solver: &mut CenterSolver, fit: Fit, driver: &Driver) -> Result<(Fit, f64)> {
    let options = solver.objective.options;
    let (centers, bound) =
        line::solve(solver.objective.points, fit.centers.len(), options.power, fit.cost, driver);
    let Some(mut centers) = centers else { return Ok((fit, bound)) };
    options.round(&mut centers);
    solver.method = Method::DynamicProgram;
    let exact = Fit { passes: fit.passes, ..solver.evaluate(&centers, driver)? };
    Ok((if exact.cost < fit.cost { exact } else { fit }, bound))
}

/// The answer of the quick dynamic program, unless that is too coarse for the points. It may have to be `exact`.
fn on_line_quickly(
    solver: &mut CenterSolver,
    k: usize,
    start: Option<&Fit>,
    exact: bool,
    driver: &Driver,
) -> Result<Option<Solution>> {
    let Objective { points, options, .. } = solver.objective;
    let values = line::sorted(points);
    let found = line::quickly(points, &values, k, exact, driver);
    driver.check()?;
    let Some((mut centers, bound)) = found else { return Ok(None) };
    let (precision, unrounded) = (Precision::new(points.len, 0.0), centers.clone());
    options.round(&mut centers);
    let evaluate = |centers: &[f64]| match line::evaluate(points, &values, centers) {
        Some(fit) => Ok(fit),
        None => solver.evaluate(centers, driver).map(|fit| Fit { passes: 1, ..fit }),
    };
    let fit = evaluate(&centers)?;
    let is_proven = |cost: f64| precision.proves(bound, cost, 0.0);
    // Centers in float32 may cost more than any bound can show.
    if exact && !driver.stopped() && !is_proven(fit.cost) && !is_proven(evaluate(&unrounded)?.cost)
    {
        return Ok(None);
    }
    let fit = start.filter(|start| start.cost <= fit.cost).map_or(fit, Fit::clone);
    solver.method = Method::DynamicProgram;
    driver.reached(fit.cost);
    driver.spent(driver.search.total_effort().min(1.0));
    solver.conclude(fit, Proof { bound, precision, stalled: !driver.stopped() }, driver).map(Some)
}

/// The optimum for one center at power 2: the cost of `fit`, less what it loses by being off the mean.
fn one_center_bound(points: &Points, cosine: bool, fit: &Fit) -> f64 {
    let (center, total) = (&fit.centers, points.total_weight());
    // For each column, the mean's offset from the center, and the share of the weight in it so far.
    let mut columns = vec![[0.0; 2]; points.dim];
    for row in points.weighted() {
        let share = points.weight(row) / total;
        points.for_entries(row, |column, value| {
            let [offset, stored] = &mut columns[column];
            (*offset, *stored) = (*offset + share * (value - center[column]), *stored + share);
        });
    }
    let zeros = |stored: f64| if points.pattern.is_some() { 1.0 - stored } else { 0.0 };
    let offsets =
        columns.iter().zip(center).map(|(&[offset, stored], c)| offset - zeros(stored) * c);
    let loss = if cosine {
        let mean: Vec<f64> = offsets.zip(center).map(|(offset, c)| c + offset).collect();
        let apart = kernels::squared_distance(&directed(&mean, points.dim, true), center);
        0.5 * kernels::dot(&mean, &mean).sqrt() * apart
    } else {
        offsets.map(|offset| offset * offset).sum()
    };
    (fit.cost - total * loss).max(0.0)
}
