//! A search from earlier sites. It leaves the local optimum that is nearest to them only where that gains enough.

use super::stages::SiteSolver;
use super::{Request, capacities};
use crate::data::problem::{Choice, Limits, union};
use crate::driver::solution::Solution;
use crate::driver::{Driver, Search};
use crate::error::Result;
use crate::search::crossing::{Client, Overlay};

/// Single moves must gain this share of the cost between them, as a pass of Lloyd's steps must. They are looked for
/// among all sites up to so many times.
const TOLERANCE: f64 = 1e-4;
const MAX_SWEEPS: usize = 5;

/// Makes single moves from the solver's start, which serves every client.
pub fn nearest_optimum(solver: &mut SiteSolver) -> Result<Choice> {
    let mut near = solver.best.clone();
    for _ in (0..MAX_SWEEPS).take_while(|_| !solver.driver.stopped()) {
        solver.follow(near.sites.clone())?;
        if solver.best.cost >= (1.0 - TOLERANCE) * near.cost {
            break;
        }
        near = solver.best.clone();
    }
    solver.problem.evaluate(near.sites, solver.driver)
}

/// The `near` optimum with those parts of a search's answer that gain enough.
pub fn worthwhile(
    Request { problem, limits, .. }: Request,
    near: Choice,
    found: Choice,
    driver: &Driver,
) -> Result<Choice> {
    let (search, open) = (driver.search, [&near.sites[..], &found.sites[..]]);
    if !search.gains(near.cost, found.cost) {
        return Ok(near);
    }
    let clients = (0..problem.clients()).map(|client| {
        let trips = [&near, &found].map(|choice| choice.nearest[client]);
        let [own, theirs] = trips.map(|trip| problem.service_cost(client, trip.value));
        let (homes, weight) = (trips.map(|trip| trip.index as usize), problem.weight(client));
        Client { homes, weight, saving: (1.0 - search.min_gain) * own - theirs }
    });
    let opening =
        Vec::from_iter((0..problem.sites() as u32).map(|site| problem.opening_cost(site)));
    let overlay = Overlay::new(open.map(<[u32]>::len), clients).with_sites(open, &opening);
    let Some(swap) = overlay.best_swap(limits.least..=limits.most, near.cost) else {
        return Ok(found);
    };
    let [opened, closed] = swap.sites(open);
    let mut sites = union(&near.sites, &opened);
    sites.retain(|site| closed.binary_search(site).is_err());
    let child = problem.evaluate(sites, driver)?;
    Ok(search.least_change([near, child, found], Choice::value))
}

/// Under capacities the parts of a solution depend on each other. So the earlier sites stay, with the best assignment
/// that is found for them, unless a whole other answer gains enough.
pub fn under_capacities(request: Request, exchanges: bool, driver: &Driver) -> Result<Solution> {
    let (Request { limits, init, .. }, search) = (request, driver.search);
    let is_whole = |init: &&[u32]| {
        init.len() >= limits.least && union(init, &limits.fixed).len() == init.len()
    };
    let near = init.filter(is_whole).filter(|_| search.min_gain > 0.0).and_then(|init| {
        let limits = &Limits { least: init.len(), most: init.len(), fixed: union(init, &[]) };
        let opening = &driver.relaxed(Search { min_gain: 0.0, ..search.opening() });
        capacities::solve(Request { limits, ..request }, false, opening).ok()
    });
    driver.check()?;
    match (near, capacities::solve(request, exchanges, driver)) {
        (Some(near), Ok(found)) if !search.gains(near.cost, found.cost) => {
            // What was proven with these sites fixed does not hold here.
            let Solution { history, stop_reason, .. } =
                driver.conclude(near.method, near.cost, None, None)?;
            Ok(Solution { history, stop_reason, method: found.method, ..near })
        }
        (_, found) => found,
    }
}
