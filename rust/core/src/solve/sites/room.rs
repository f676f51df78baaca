//! Whether sites have room for their clients: at all, in a first choice, and in an assignment.

use crate::data::distances::NONE;
use crate::data::loads::Loads;
use crate::data::problem::{Limits, Problem, union};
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

/// Whether every demand is served, and every load within its limits.
pub fn fits(problem: &Problem, sites: &[u32], labels: &[u32]) -> bool {
    let within = |(&site, load): (&u32, f64)| {
        let [least, most] = problem.load_limits(site);
        (least..=most).contains(&load)
    };
    labels.iter().enumerate().all(|(client, &label)| label != NONE || problem.load(client) == 0.0)
        && sites.iter().zip(problem.loads(labels, sites.len())).all(within)
}

/// Refuses limits that plainly cannot be kept.
pub fn check(problem: &Problem, limits: &Limits, loads: &Loads) -> Result<()> {
    let capacity = |site: u32| problem.capacity(site);
    let mut sites: Vec<u32> = (0..problem.sites() as u32).collect();
    sites.sort_by(|&a, &b| capacity(b).total_cmp(&capacity(a)));
    let fixed = union(&limits.fixed, &[]);
    sites.retain(|site| fixed.binary_search(site).is_err());
    sites = fixed.into_iter().chain(sites).take(limits.most).collect();
    let demands = || (0..problem.clients()).map(|client| problem.load(client));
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
    if loads.capacity(&sites) < loads.total {
        return Err(Error::Infeasible(format!(
            "the capacities are too small: the total demand is {total}, and the {} sites that may \
                 open hold at most {nominal}{whole}",
            sites.len()
        )));
    }
    Ok(())
}

/// Changes ascending `sites` until they can hold all demand.
pub fn top_up(problem: &Problem, limits: &Limits, loads: &Loads, sites: &mut Vec<u32>) {
    let (capacity, mut held) = (|site: u32| loads.limits[site as usize][1], loads.capacity(sites));
    let mut closed: Vec<u32> =
        (0..problem.sites() as u32).filter(|site| sites.binary_search(site).is_err()).collect();
    let value = |site: u32| capacity(site) / problem.opening_cost(site).max(1e-280);
    closed.sort_by(|&a, &b| value(a).total_cmp(&value(b)));
    while held < SPARE * loads.total && sites.len() < limits.most {
        let Some(site) = closed.pop() else { break };
        held += capacity(site);
        sites.push(site);
    }
    closed.sort_by(|&a, &b| capacity(a).total_cmp(&capacity(b)));
    sites.sort_by(|&a, &b| capacity(a).total_cmp(&capacity(b)));
    for site in sites.iter_mut().filter(|site| !limits.fixed.contains(site)) {
        let wanted =
            |other: &mut u32| held < SPARE * loads.total && capacity(*other) > capacity(*site);
        let Some(larger) = closed.pop_if(wanted) else { break };
        held += capacity(larger) - capacity(std::mem::replace(site, larger));
    }
    sites.sort_unstable();
}
