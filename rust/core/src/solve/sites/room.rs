//! Whether sites have room for their clients: at all, in a first choice, and in an assignment.

use crate::data::distances::{Entry, NONE};
use crate::data::loads::Loads;
use crate::data::problem::{Limits, Problem, union};
use crate::driver::Driver;
use crate::error::{Error, Result};

/// Whole clients fit more easily into this multiple of their demand.
const SPARE: f64 = 1.02;

/// Ascending sites, each client's position among them, and the cost.
#[derive(Clone)]
pub struct Labelling {
    pub sites: Vec<u32>,
    pub labels: Vec<u32>,
    pub cost: f64,
}

impl Labelling {
    /// From each client's label and the distance to that site. The cost is infinite if some client cannot go
    /// that far, or has no label and must be served.
    pub fn of_trips(problem: &Problem, sites: &[u32], trips: &[Entry]) -> Self {
        let paid = |(client, &Entry { value, index }): (usize, &Entry)| match problem.weight(client)
        {
            _ if index == NONE => problem.service_cost(client, f64::INFINITY),
            _ if value == f64::INFINITY => value,
            0.0 => 0.0,
            weight => weight * problem.unit_cost(value),
        };
        let opening = sites.iter().map(|&site| problem.opening_cost(site));
        let cost = opening.chain(trips.iter().enumerate().map(paid)).sum();
        Self { sites: sites.to_vec(), labels: trips.iter().map(|trip| trip.index).collect(), cost }
    }
}

/// Whether every demand that must be is served, and every load within its limits.
pub fn fits(problem: &Problem, sites: &[u32], labels: &[u32]) -> bool {
    let within = |(&site, load): (&u32, f64)| {
        let [least, most] = problem.load_limits(site);
        (least..=most).contains(&load)
    };
    labels
        .iter()
        .enumerate()
        .all(|(client, &label)| label != NONE || required(problem, client) == 0.0)
        && sites.iter().zip(problem.loads(labels, sites.len())).all(within)
}

/// The demand of a client that must be served.
fn required(problem: &Problem, client: usize) -> f64 {
    if problem.must_serve(client) { problem.load(client) } else { 0.0 }
}

/// The same for all clients, in the units of `loads`, whose last site holds those that may go unserved.
fn required_total(problem: &Problem, loads: &Loads) -> f64 {
    loads.total - loads.limits[problem.sites()][1]
}

/// The fixed sites, and as many of those with the least `key` as make `count`.
fn first_sites(
    problem: &Problem,
    limits: &Limits,
    count: usize,
    key: impl Fn(u32) -> f64,
) -> Vec<u32> {
    let mut sites: Vec<u32> = (0..problem.sites() as u32).collect();
    sites.sort_by(|&a, &b| key(a).total_cmp(&key(b)));
    let fixed = union(&limits.fixed, &[]);
    sites.retain(|site| fixed.binary_search(site).is_err());
    fixed.into_iter().chain(sites).take(count.max(limits.fixed.len())).collect()
}

/// Refuses limits that plainly cannot be kept.
pub fn check(problem: &Problem, limits: &Limits, loads: &Loads) -> Result<()> {
    check_capacities(problem, limits, loads)?;
    let usable = |site: u32| problem.min_load(site) <= problem.capacity(site);
    let key = |site: u32| if usable(site) { problem.min_load(site) } else { f64::INFINITY };
    let sites = first_sites(problem, limits, limits.least, key);
    if !sites.iter().all(|&site| usable(site)) {
        return Err(Error::Infeasible(
            "min_loads are above the capacities at a fixed site, or at so many that too few can open"
                .into(),
        ));
    }
    if loads.minimum(&sites) > loads.total {
        let total: f64 = (0..problem.clients()).map(|client| problem.load(client)).sum();
        let nominal: f64 = sites.iter().map(|&site| problem.min_load(site)).sum();
        let whole = if nominal <= total { ", but more in whole clients" } else { "" };
        return Err(Error::Infeasible(format!(
            "min_loads are too large: the total demand is {total}, and the {} sites that must open \
             need at least {nominal}{whole}",
            sites.len()
        )));
    }
    Ok(())
}

fn check_capacities(problem: &Problem, limits: &Limits, loads: &Loads) -> Result<()> {
    let capacity = |site: u32| problem.capacity(site);
    let sites = first_sites(problem, limits, limits.most, |site| -capacity(site));
    let demands = || (0..problem.clients()).map(|client| required(problem, client));
    let (largest, total) =
        (sites.iter().map(|&site| capacity(site)).fold(0.0, f64::max), demands().sum::<f64>());
    let most = sites.iter().map(|&site| problem.load_limits(site)[1]).fold(0.0, f64::max);
    if let Some((client, demand)) = demands().enumerate().find(|&(_, demand)| demand > most) {
        let detail = format!(
            "a site that can hold it: its demand is {demand}, and the largest capacity {largest}"
        );
        return Err(Error::Unserved { client, detail });
    }
    let nominal: f64 = sites.iter().map(|&site| capacity(site)).sum();
    let whole = if nominal >= total { ", but less in whole clients" } else { "" };
    if loads.capacity(&sites) < required_total(problem, loads) {
        let which = if problem.penalties.is_some() { " that must be served" } else { "" };
        return Err(Error::Infeasible(format!(
            "the capacities are too small: the total demand{which} is {total}, and the {} sites that may \
                 open hold at most {nominal}{whole}",
            sites.len()
        )));
    }
    Ok(())
}

/// Changes ascending `sites` until they can hold all demand that must be served.
pub fn top_up(problem: &Problem, limits: &Limits, loads: &Loads, sites: &mut Vec<u32>) {
    let (capacity, mut held) = (|site: u32| loads.limits[site as usize][1], loads.capacity(sites));
    let mut closed: Vec<u32> =
        (0..problem.sites() as u32).filter(|site| sites.binary_search(site).is_err()).collect();
    let value = |site: u32| capacity(site) / problem.opening_cost(site).max(1e-280);
    closed.sort_by(|&a, &b| value(a).total_cmp(&value(b)));
    let wanted = SPARE * required_total(problem, loads);
    while held < wanted && sites.len() < limits.most {
        let Some(site) = closed.pop() else { break };
        held += capacity(site);
        sites.push(site);
    }
    closed.sort_by(|&a, &b| capacity(a).total_cmp(&capacity(b)));
    sites.sort_by(|&a, &b| capacity(a).total_cmp(&capacity(b)));
    for site in sites.iter_mut().filter(|site| !limits.fixed.contains(site)) {
        let helps = |other: &mut u32| held < wanted && capacity(*other) > capacity(*site);
        let Some(larger) = closed.pop_if(helps) else { break };
        held += capacity(larger) - capacity(std::mem::replace(site, larger));
    }
    sites.sort_unstable();
}

/// Changes ascending `sites` until there is demand enough for their minimum loads. The sites that
/// are furthest below theirs close first, or give way to those that need less.
pub fn thin_out(
    problem: &Problem,
    limits: &Limits,
    loads: &Loads,
    sites: &mut Vec<u32>,
    driver: &Driver,
) -> Result<()> {
    let need = |site: u32| match loads.limits[site as usize] {
        [least, most] if least > most => loads.total + 1.0,
        [least, _] => least,
    };
    let mut needed: f64 = sites.iter().map(|&site| need(site)).sum();
    if needed <= loads.total {
        return Ok(());
    }
    let served =
        problem.loads(&problem.labels(&problem.evaluate(sites.clone(), driver)?), sites.len());
    let fill = |(&site, load): (&u32, f64)| ((load + f64::MIN_POSITIVE) / need(site), site);
    let mut order: Vec<(f64, u32)> = sites.iter().zip(served).map(fill).collect();
    order.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut closed: Vec<u32> =
        (0..problem.sites() as u32).filter(|site| sites.binary_search(site).is_err()).collect();
    closed.sort_by(|&a, &b| need(b).total_cmp(&need(a)));
    let (fixed, mut count, mut gone) = (union(&limits.fixed, &[]), sites.len(), Vec::new());
    for (_, site) in order.into_iter().filter(|(_, site)| fixed.binary_search(site).is_err()) {
        if SPARE * needed <= loads.total {
            break;
        }
        if count <= limits.least {
            let Some(other) = closed.pop_if(|other| need(*other) < need(site)) else { continue };
            needed += need(other);
            sites.push(other);
        } else {
            count -= 1;
        }
        needed -= need(site);
        gone.push(site);
    }
    gone.sort_unstable();
    sites.retain(|site| gone.binary_search(site).is_err());
    sites.sort_unstable();
    Ok(())
}
