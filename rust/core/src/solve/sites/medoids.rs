//! Medoids under limits on the sizes. Each is put in its own cluster, which the cheapest assignment need
//! not do: among equal rows it makes no difference, and elsewhere a medoid may fill a place in another cluster.

use super::room::{self, Labelling};
use crate::data::distances::NONE;
use crate::data::loads::{Loads, Rounding};
use crate::data::problem::{Problem, positions, union};
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::error::Result;
use crate::kernels::ordered;
use crate::search::loads::exchange::{self, Center, Objective};

/// The members of a cluster that are tried as its medoid. More could find a cheaper one.
const CANDIDATES: usize = 16;
/// The most effort on the exchanges of a stage, which come after the search for sites has had its own.
const MAX_EFFORT: f64 = 10.0;

pub fn are_home(sites: &[u32], labels: &[u32]) -> bool {
    (0..).zip(sites).all(|(label, &site)| labels[site as usize] == label)
}

/// What each of `rows` would pay at a site.
fn costs(problem: &Problem, rows: &[u32], site: u32, driver: &Driver) -> Vec<f64> {
    let nearest = problem.distances.reach(rows, &[site], 1, driver).nearest;
    let cost = rows.iter().zip(nearest);
    cost.map(|(&row, entry)| problem.service_cost(row as usize, entry.value)).collect()
}

/// A way to give a cluster a medoid among its own members.
#[derive(Clone, Copy)]
enum Repair {
    /// The medoid joins, and this member, if any, takes its place in the cluster that it leaves.
    Join(Option<u32>),
    /// This member becomes the medoid.
    Elect(u32),
}

/// The cheapest repair of one cluster that keeps the limits. `None` if each has an infinite cost.
fn cheapest(
    problem: &Problem,
    state: &Labelling,
    clusters: &[Vec<u32>],
    label: u32,
    driver: &Driver,
) -> Option<Repair> {
    let Labelling { sites, labels, .. } = state;
    let (medoid, members) = (sites[label as usize], &clusters[label as usize]);
    let (other, demand) = (labels[medoid as usize], problem.load(medoid as usize));
    let rows = [&members[..], &[medoid]].concat();
    // A medoid without a label has no weight, and so can join at once.
    let Some(&host) = sites.get(other as usize) else { return Some(Repair::Join(None)) };
    let [here, there] = [medoid, host].map(|site| costs(problem, &rows, site, driver));
    let [least, most] = problem.load_limits(medoid);
    let load = |label: u32| -> f64 {
        clusters[label as usize].iter().map(|&row| problem.load(row as usize)).sum()
    };
    let loads = [load(label), load(other)];
    let fits = |moved: f64| {
        let after = [loads[0] + moved, loads[1] - moved];
        moved == 0.0 || after.iter().all(|load| (least..=most).contains(load))
    };
    let joining = here[members.len()] - there[members.len()];
    let mut repairs: Vec<(f64, Repair)> = Vec::new();
    repairs.extend(fits(demand).then_some((joining, Repair::Join(None))));
    let mut order: Vec<usize> = (0..members.len()).collect();
    order.sort_by(|&a, &b| here[a].total_cmp(&here[b]));
    let paid: f64 = here[..members.len()].iter().sum();
    for (rank, at) in order.into_iter().enumerate() {
        let member = members[at];
        if fits(demand - problem.load(member as usize)) {
            repairs.push((joining + there[at] - here[at], Repair::Join(Some(member))));
        }
        if rank < CANDIDATES {
            let total: f64 = costs(problem, members, member, driver).iter().sum();
            repairs.push((total - paid, Repair::Elect(member)));
        }
    }
    repairs.retain(|(change, _)| change.is_finite());
    repairs.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, repair)| repair)
}

/// Repairs each cluster once. A medoid that is at home is never moved again.
pub fn bring_home(problem: &Problem, state: &mut Labelling, driver: &Driver) -> Result<()> {
    if are_home(&state.sites, &state.labels) {
        return Ok(());
    }
    let (before, mut clusters) = (state.clone(), members(state));
    for label in 0..state.sites.len() as u32 {
        let medoid = state.sites[label as usize] as usize;
        if state.labels[medoid] == label {
            continue;
        }
        match cheapest(problem, state, &clusters, label, driver) {
            Some(Repair::Join(member)) => {
                let other = state.labels[medoid];
                for (row, to) in [(medoid as u32, label)].into_iter().chain(member.zip(Some(other)))
                {
                    let from = std::mem::replace(&mut state.labels[row as usize], to);
                    if let Some(cluster) = clusters.get_mut(from as usize) {
                        cluster.retain(|&kept| kept != row);
                    }
                    clusters[to as usize].push(row);
                }
            }
            Some(Repair::Elect(member)) => state.sites[label as usize] = member,
            None => {}
        }
        driver.check()?;
    }
    if union(&state.sites, &[]).len() < state.sites.len() {
        *state = before;
    }
    recost(problem, state, driver)
}

fn members(state: &Labelling) -> Vec<Vec<u32>> {
    let mut members = vec![Vec::new(); state.sites.len()];
    for (row, &label) in (0..).zip(&state.labels).filter(|(_, label)| **label != NONE) {
        members[label as usize].push(row);
    }
    members
}

/// Sorts the sites, and sums the cost afresh.
fn recost(problem: &Problem, state: &mut Labelling, driver: &Driver) -> Result<()> {
    let sites = union(&state.sites, &[]);
    let places = positions(&sites, &state.sites);
    state
        .labels
        .iter_mut()
        .for_each(|label| *label = *places.get(*label as usize).unwrap_or(&NONE));
    state.sites = sites;
    let clusters = state.sites.iter().zip(members(state));
    state.cost = clusters.flat_map(|(&site, rows)| costs(problem, &rows, site, driver)).sum();
    driver.check()
}

/// Improves small clusters of points by exchanges of rows. Their medoids must be at home.
pub fn exchange(
    problem: &Problem,
    state: &mut Labelling,
    effort: f64,
    driver: &Driver,
) -> Result<()> {
    let (all, k): (Vec<u32>, _) = ((0..problem.clients() as u32).collect(), state.sites.len());
    let Some(([points, _], metric)) = problem.distances.geometry() else {
        return Ok(());
    };
    let weights: Vec<f64> = all.iter().map(|&row| problem.weight(row as usize)).collect();
    let objective = Objective {
        rows: &metric.embed_all(&points, &all),
        weights: &weights,
        loads: &Loads::new(&weights, [problem.load_limits(0)].into_iter(), Rounding::Lenient),
        power: problem.power,
        center: Center::Medoid(metric),
    };
    let (effort, random) = (effort.min(MAX_EFFORT), &mut Random::new(driver.search.seed));
    let labels = exchange::improve(objective, state.labels.clone(), k, effort, random, driver);
    let mut found = Labelling { labels, ..state.clone() };
    for (label, rows) in members(&found).iter().enumerate() {
        let total = |&&medoid: &&u32| ordered(costs(problem, rows, medoid, driver).iter().sum());
        let Some(&medoid) = rows.iter().min_by_key(total) else { return Ok(()) };
        found.sites[label] = medoid;
    }
    recost(problem, &mut found, driver)?;
    if found.cost < state.cost && room::fits(problem, &found.sites, &found.labels) {
        *state = found;
    }
    Ok(())
}
