//! Searches and bounds in turn, until free centers are proven to be within a gap.

use super::stages::{CenterSolver, LINE_EFFORT};
use crate::bound::Stall;
use crate::bound::cell::MAX_DIM;
use crate::bound::cells::{self, CellBound};
use crate::bound::lifted::{Column, Demand, Lifted, UnitCost};
use crate::bound::semidefinite::{self, Semidefinite};
use crate::data::distances::{Embedding, Metric};
use crate::data::points::Points;
use crate::data::precision::{Precision, Proof};
use crate::driver::memory::grouped;
use crate::driver::random::Random;
use crate::driver::solution::Solution;
use crate::driver::{Driver, Search};
use crate::error::{Result, require};
use crate::search::centers::Options;
use crate::search::centers::multilevel::Fit;
use crate::search::line;

/// The work on the bound that an effort of 1 buys: about a second of one core, or so much a row.
const BOUND_WORK: f64 = 1e9;
const ROW_WORK: f64 = 5e3;
/// Up to this effort, the next stage begins as soon as the bound waits for it.
const EAGER_EFFORT: f64 = 50.0;
/// Once the bound has stopped rising, the search gets stages up to this effort to meet it.
const LAST_EFFORT: f64 = 200.0;
/// Up to this many rows, a list of cells takes over from lifted multipliers. It is slower, but more exact.
const FEW_ROWS: usize = 5000;

/// Refuses a gap that no bound serves.
pub fn check(points: &Points, k: usize, options: &Options) -> Result<()> {
    let (rows, instead) = (points.weighted().count(), "KMedoids can prove one");
    require!(!options.cosine, "gap is not available with metric=\"cosine\"; {instead}");
    require!(
        points.dim <= MAX_DIM || options.power.is_square(),
        "gap is available at power {} in up to {MAX_DIM} dimensions, and X has {}; {instead}",
        options.power.get(),
        points.dim
    );
    let most = semidefinite::most_centers(rows);
    require!(
        points.dim <= MAX_DIM || k <= most || k >= rows,
        "gap is available for k up to {most} on {} rows in more than {MAX_DIM} dimensions, got {k}",
        grouped(rows)
    );
    Ok(())
}

/// The bytes that a proof needs, roughly.
pub fn memory(points: &Points, options: &Options, search: &Search) -> f64 {
    match points.dim {
        _ if line::suits(points, options.power) => line::ROW_BYTES * points.len as f64,
        ..=MAX_DIM if points.len <= FEW_ROWS => cells::memory(points),
        ..=MAX_DIM => 200.0 * points.len as f64 + 3e8,
        _ => semidefinite::memory(points.len, search.threads),
    }
}

enum Bound<'a> {
    Lifted(Box<Lifted<'a>>),
    Cells(CellBound<'a>),
    Semidefinite(Semidefinite<'a>),
}

impl<'a> Bound<'a> {
    fn new(
        solver: &CenterSolver<'a>,
        fit: &Fit,
        precision: Precision,
        driver: &Driver,
    ) -> Result<Self> {
        let (points, k) = (solver.points, fit.centers.len() / solver.points.dim);
        if points.dim > MAX_DIM {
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
            unit_cost: UnitCost { metric, power: solver.options.power },
            precision,
        };
        let column = |center: &[f64]| Column::at(center.iter().map(|x| x * metric.scale).collect());
        let open = fit.centers.chunks(points.dim).map(column).collect();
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

    /// Row-major centers that it favours; there may be fewer than k.
    fn rounded(&self) -> Vec<f64> {
        match self {
            Self::Cells(cell_bound) => cell_bound.rounded.clone(),
            _ => Vec::new(),
        }
    }
}

/// Goes on from `start` through `stages`.
pub fn prove(
    solver: &mut CenterSolver,
    k: usize,
    start: Option<Fit>,
    mut stages: impl Iterator<Item = f64>,
    gap: f64,
    random: &mut Random,
    driver: &Driver,
) -> Result<Solution> {
    let points = solver.points;
    let on_line = line::suits(points, solver.options.power);
    let first = stages.next().map(|effort| if on_line { effort.min(LINE_EFFORT) } else { effort });
    let mut effort = first.unwrap_or(1.0);
    let mut best = solver.search(k, start, first.into_iter(), random, driver)?;
    if best.cost == 0.0 {
        return solver.conclude(best, Proof::NONE, driver);
    }
    let (power, clients) = (solver.options.power, points.weighted().count());
    let precision = Precision::of_squares(clients, points.total_weight(), power);
    precision.check(best.cost)?;
    driver.proved(0.0);
    if on_line {
        let (best, bound) = solver.on_line(k, best, driver)?;
        let bound = (bound - precision.underflow).max(0.0);
        return solver.conclude(
            best,
            Proof { bound, precision, stalled: !driver.stopped() },
            driver,
        );
    }
    let mut prover = Bound::new(solver, &best, precision, driver)?;
    let (mut stall, quiet) = (Stall::default(), driver.part(driver.threads));
    let (mut bound, mut work, mut rising) = (0.0f64, 0.0, true);
    let mut stalled;
    loop {
        let mut spent = 0.0;
        let budget = effort * BOUND_WORK.max(ROW_WORK * points.len as f64);
        while rising
            && !precision.proves(bound, best.cost, gap)
            && !driver.stopped()
            && spent <= budget
        {
            let (raised, total);
            (rising, raised, total) = prover.raise(best.cost, driver);
            (bound, spent, work) = (bound.max(raised), spent + total - work, total);
            let near = precision.proves(bound, best.cost, 0.05)
                && !precision.proves(bound, best.cost, gap);
            let mut start = prover.rounded();
            if near && !start.is_empty() && !driver.stopped() {
                start.extend_from_slice(&best.centers[start.len()..]);
                let fit = solver.stage(k, Some(&start), effort.min(3.0), random, &quiet)?;
                driver.reached(fit.cost);
                best = if fit.cost < best.cost { fit } else { best };
            }
            if rising && effort < EAGER_EFFORT && prover.waits(best.cost, driver) {
                break;
            }
            if !rising && clients <= FEW_ROWS && matches!(prover, Bound::Lifted(..)) {
                let cell_bound =
                    CellBound::new(points, &best.centers, best.cost, power, precision, driver);
                (prover, rising, work) = (Bound::Cells(cell_bound), true, 0.0);
            }
        }
        // No search closes a wide gap.
        let hopeless = effort > LAST_EFFORT || !precision.proves(bound, best.cost, gap + 0.01);
        stalled = (!rising && hopeless)
            || stall.observe(
                spent.max(effort * 1e3 * points.len as f64),
                bound,
                best.cost,
                gap,
                driver,
            );
        match stages
            .next()
            .filter(|_| !stalled && !precision.proves(bound, best.cost, gap) && !driver.stopped())
        {
            Some(next) => effort = next,
            None => break,
        }
        best = solver.search(k, Some(best), std::iter::once(effort), random, driver)?;
    }
    let proof = Proof { bound, precision, stalled: stalled && !driver.stopped() };
    let certificate = match prover {
        Bound::Semidefinite(groups) => Some(groups.certificate()),
        _ => None,
    };
    Ok(Solution { certificate, ..solver.conclude(best, proof, driver)? })
}
