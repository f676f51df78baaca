//! A fit for each of several k, each started from the one before.

use super::proof;
use super::request::Request;
use super::stages::CenterSolver;
use crate::data::points::Points;
use crate::driver::solution::Solution;
use crate::driver::{self, Driver, Monitor, Search};
use crate::error::{Result, require};
use crate::search::centers::{Constraints, Fit, Options, ascending, padded};
use crate::solve::numbering;

/// The share of the effort that a k gets when it starts from the one just below. More finds
/// better solutions than separate fits would, and saves less time.
const NEIGHBOUR_EFFORT: f64 = 0.3;

/// A solution for each of the ascending `ks`, each started from the one before and never dearer.
/// They share the compression of the points, and the time limit. With sizes or outliers they share only that limit.
pub fn sweep(
    points: &Points,
    ks: &[usize],
    options: Options,
    constraints: Constraints,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Vec<Solution>> {
    require!(ks.is_sorted(), "ks must be ascending");
    let Some(&largest) = ks.last() else { return Ok(Vec::new()) };
    let request = |k: usize| Request { points: *points, k, init: None, options, constraints };
    ks.iter().try_for_each(|&k| request(k).check(&search))?;
    request(largest).require_memory(ks.len() * points.len, &search)?;
    driver::run(search, ks.iter().map(|&k| request(k).duration(&search)).sum(), monitor, |driver| {
        let task = |index: usize| {
            let time_limit =
                search.time_limit.map(|_| driver.time_left() / (ks.len() - index) as f64);
            driver.task(Search { time_limit, min_gain: 0.0, ..search }, driver.threads, true)
        };
        let mut solutions: Vec<Solution> = Vec::new();
        if options.sizes.is_some() || constraints.outliers > 0.0 {
            for (index, &k) in ks.iter().enumerate() {
                solutions.push(separately(request(k), solutions.last(), &task(index))?);
            }
            return Ok(solutions);
        }
        request(largest).with_objective(driver, |objective| {
            let mut solver = CenterSolver::new(objective, search.seed);
            solver.sorts = objective.frozen() == 0;
            solver.prepare(largest, search.total_effort().min(1.0), driver);
            for (index, &k) in ks.iter().enumerate() {
                solutions.push(grow(&mut solver, k, solutions.last(), &task(index))?);
            }
            Ok(solutions)
        })
    })
}

/// A fit of its own. Without sizes, it costs no more than the solution `below`, which has fewer centers.
fn separately(request: Request, below: Option<&Solution>, driver: &Driver) -> Result<Solution> {
    let found = super::fit(&request, driver)?;
    let Some(below) =
        below.filter(|below| request.options.sizes.is_none() && below.cost < found.cost)
    else {
        return Ok(found);
    };
    let padded = padded(&below.centers, found.centers.len());
    let mut found = super::fit(&Request { init: Some(&padded), ..request }, driver)?;
    let is_free = request.constraints.fixed.is_empty();
    if let Some(order) = ascending(&found.centers, request.points.dim).filter(|_| is_free) {
        found = numbering::renumbered(found, &order);
    }
    Ok(found)
}

/// `k` centers that cost no more than the solution `below`, which has fewer.
fn grow(
    solver: &mut CenterSolver,
    k: usize,
    below: Option<&Solution>,
    driver: &Driver,
) -> Result<Solution> {
    let (mut stages, dim) = (driver.search.stages(), solver.objective.points.dim);
    let added = below.map_or(k, |below| k - below.centers.len() / dim);
    // A start that lacks many centers is worse than a fresh seed.
    let start = below.filter(|_| added <= 1 + k / 5).map(|below| &below.centers[..]);
    solver.share = start.map_or(1.0, |_| (NEIGHBOUR_EFFORT * added.max(1) as f64).min(1.0));
    let mut fit = solver.stage(k, start, stages.next().unwrap_or(1.0), driver)?;
    if let Some(below) = below.filter(|below| fit.cost > below.cost) {
        let padded = padded(&below.centers, k * dim);
        let (kept, refilled) =
            (solver.evaluate(&padded, driver)?, solver.polish::<f64>(padded, 1.0, driver)?);
        fit = if refilled.cost <= kept.cost { refilled } else { Fit { passes: 1, ..kept } };
    }
    proof::finish(solver, k, Some(fit), stages, driver)
}
