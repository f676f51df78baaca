//! Fixed sites: `feasibility` first, then `stages` of search as the `plan` has them,
//! in turn with a `proof`.
//! Where the best sites break their `capacities`, another search takes over. A `refit` starts from earlier sites.

mod capacities;
mod feasibility;
mod greedy;
mod medoids;
mod plan;
mod proof;
mod refit;
mod room;
mod snapping;
mod stages;

use crate::data::precision::Proof;
use crate::data::problem::{Limits, Problem, union};
use crate::driver::memory::{self, grouped};
use crate::driver::solution::{Labelled, Solution};
use crate::driver::{self, Driver, Monitor, Search};
use crate::error::{Result, require};
use proof::Prover;
use stages::SiteSolver;

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub problem: &'a Problem<'a>,
    pub limits: &'a Limits,
    /// Sites to start from. Under capacities, `labels` may give the position among them of each client's site.
    pub init: Option<&'a [u32]>,
    pub labels: Option<&'a [u32]>,
}

/// The best sites found within the limits.
pub fn solve(request: Request, search: Search, monitor: &mut dyn Monitor) -> Result<Solution> {
    let Request { problem, limits, init, .. } = request;
    limits.check(problem, init)?;
    let plan = plan::plan(problem, limits, limits.least, 1.0, &search);
    memory::require(plan.memory, || {
        let [clients, sites] = problem.distances.shape().map(grouped);
        let merge = if search.gap.is_some() { "Leave out gap, or merge" } else { "Merge" };
        [
            format!("choosing among {sites} sites for {clients} clients"),
            format!("{merge} nearby clients into weighted ones."),
        ]
    })?;
    let effort = if search.gap.is_some() { f64::INFINITY } else { search.total_effort().max(1.0) };
    let duration = effort * 1e4 * problem.clients().max(problem.sites()) as f64;
    driver::run(
        search,
        if plan.limited { duration.max(1e8) } else { duration },
        monitor,
        |driver| match plan.limited {
            true => refit::under_capacities(request, plan.exchanges, driver),
            false => search_sites(request, driver),
        },
    )
}

/// The same without any capacities.
fn search_sites(
    request @ Request { problem, limits, init, .. }: Request,
    driver: &Driver,
) -> Result<Solution> {
    let mut solver = SiteSolver::new(problem, limits, init, driver)?;
    let is_refit = init.is_some_and(|init| !init.is_empty())
        && driver.search.min_gain > 0.0
        && solver.best.unserved == 0;
    let near = is_refit.then(|| refit::nearest_optimum(&mut solver)).transpose()?;
    if solver.best.unserved > 0 {
        feasibility::serve_everyone(&mut solver)?;
    }
    let (prover, mut first) = (driver.search.gap.map(|gap| Prover::new(&solver, gap)), true);
    let incumbent = |(solver, prover): &(SiteSolver, Option<Prover>)| {
        let (cost, proof) = match prover {
            Some(prover) => (solver.best.value(), prover.proof()),
            None => (problem.full_cost(&solver.best), solver.proof),
        };
        (cost, Proof { stalled: proof.stalled || solver.best.unserved > 0, ..proof })
    };
    let mut both = (solver, prover);
    let stalled = super::stages::run(
        &mut both,
        driver.search.stages(),
        driver,
        |(solver, _), effort| match solver.is_optimal() || driver.stopped() {
            true => Ok(()),
            false => solver.stage(effort, std::mem::take(&mut first)),
        },
        |(solver, prover), effort| {
            prover.as_mut().map_or(Ok(0.0), |prover| prover.advance(solver, effort))
        },
        incumbent,
    )?;
    let (proof, (solver, prover)) = (Proof { stalled, ..incumbent(&both).1 }, both);
    let (method, mut choice) = (solver.method, solver.finish()?);
    if let Some(near) = near {
        choice = refit::worthwhile(request, near, choice, driver)?;
    }
    let solution = problem.conclude(method, choice, proof, driver)?;
    Ok(Solution {
        multipliers: prover.map(|prover| prover.multipliers(problem.clients())),
        ..solution
    })
}

/// For each client, the distance to the one of `sites` that its label names; infinite without a label.
pub fn trip_lengths(
    problem: &Problem,
    sites: &[u32],
    labels: &[u32],
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Vec<f64>> {
    problem.check_sites(sites, "sites")?;
    require!(
        !sites.is_empty() && labels.len() == problem.clients(),
        "the solution is not one of this problem"
    );
    driver::run(search, 1e3 * labels.len() as f64, monitor, |driver| {
        Ok(problem.trips(sites, labels, driver)?.iter().map(|trip| trip.value).collect())
    })
}

/// The position in `sites` of each client's nearest, and the cost of opening them: infinite if
/// they leave out a client that must be served. The part of each site follows.
pub fn assign(
    problem: &Problem,
    sites: &[u32],
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Labelled> {
    require!(!sites.is_empty(), "sites must name at least one site");
    problem.check_sites(sites, "sites")?;
    super::require_labels(problem.clients(), 60)?;
    let duration =
        problem.clients() as f64 * (100.0 + sites.len() as f64) * problem.distances.expense();
    driver::run(search, duration, monitor, |driver| {
        let clients: Vec<u32> = (0..problem.clients() as u32).collect();
        let choice = problem.choice(
            union(sites, &[]),
            problem.distances.reach(&clients, sites, 1, driver).nearest,
            driver.threads,
        );
        let labels = problem.labels(&choice);
        let costs = problem.cluster_costs(&choice.sites, &labels, &choice.nearest);
        Ok((labels, (problem.full_cost(&choice), costs)))
    })
}
