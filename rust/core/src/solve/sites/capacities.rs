//! Sites with limits on their loads. The plain search comes first, since its answer may keep them.

use std::cell::Cell;

use super::room::{self, Labelling};
use super::{Request, greedy, medoids, search_sites};
use crate::bound::MAX_ENTRIES;
use crate::bound::volume::Volume;
use crate::data::distances::NONE;
use crate::data::loads::{Loads, Rounding};
use crate::data::precision::{Precision, Proof};
use crate::data::problem::{Limits, MAX_COST, Problem, positions, union};
use crate::driver::method::Method;
use crate::driver::random::Random;
use crate::driver::solution::Solution;
use crate::driver::{Driver, Search};
use crate::error::{Error, Result};
use crate::reduce::near_sites::{Clients, Cutoffs, Instance, Penalties};
use crate::search::loads::guided::{Allocation, first_allocation, improve};
use crate::solve::plain;
use crate::solve::stages::{no_bound, run};

/// The entries that an instance is sized for. More leave out fewer sites, and take longer.
const ENTRIES: f64 = 8e6;
/// Rows reach to this many open sites at first, and to all sites in a problem of so few pairs.
const RANK: usize = 6;
const FEW_PAIRS: usize = 40_000;
/// With up to so many clients and sites, the first packing takes too little time to be cut short.
const FEW_POINTS: usize = 2000;
/// Rows are lengthened if more than this share of the multipliers has run into their ends.
const MAX_CAPPED: f64 = 0.03;
/// Without a limit, a search ends once a stage of this effort leaves this share of what the proof
/// lacks, or has found nothing feasible.
const STALLS: [(f64, f64); 3] = [(9.0, 0.7), (27.0, 0.3), (81.0, 1e-9)];

struct CapacitySolver<'a> {
    problem: &'a Problem<'a>,
    limits: &'a Limits,
    driver: &'a Driver<'a>,
    random: Random,
    /// Those with a weight or a demand.
    clients: Vec<u32>,
    rounding: Rounding,
    rank: usize,
    /// Where the next stage starts. It may break the limits, and have no labels.
    start: Labelling,
    best: Option<Labelling>,
    /// The cheapest that is ready to return: a first assignment, or the best of a stage with its medoids at home.
    answer: Option<Labelling>,
    method: Method,
    bound: f64,
    precision: Precision,
    /// For `clients`; `None` until an instance has held every site.
    multipliers: Option<Vec<f64>>,
}

impl<'a> CapacitySolver<'a> {
    fn new(problem: &'a Problem<'a>, limits: &'a Limits, driver: &'a Driver<'a>) -> Self {
        let counts = |&client: &u32| problem.is_present(client as usize);
        let few = problem.clients() * problem.sites() <= FEW_PAIRS;
        Self {
            problem,
            limits,
            driver,
            random: Random::new(driver.search.seed),
            clients: (0..problem.clients() as u32).filter(counts).collect(),
            rounding: Rounding::Lenient,
            rank: if few { problem.sites() + 1 } else { RANK },
            start: Labelling { sites: Vec::new(), labels: Vec::new(), cost: f64::INFINITY },
            best: None,
            answer: None,
            method: Method::CapacitatedSwaps,
            bound: 0.0,
            precision: problem.precision(),
            multipliers: None,
        }
    }

    /// Starts from `init` if that is a valid choice. `labels` are positions in it.
    fn start_from(&mut self, init: Option<&[u32]>, labels: Option<&[u32]>) {
        let (problem, limits) = (self.problem, self.limits);
        let valid = |init: &&[u32]| {
            init.len() >= limits.least && union(init, &limits.fixed).len() == init.len()
        };
        if let Some(init) = init.filter(valid) {
            let sites = union(init, &[]);
            let places = positions(&sites, init);
            let given = labels.filter(|labels| labels.len() == problem.clients());
            let place = |&label: &u32| *places.get(label as usize).unwrap_or(&NONE);
            let labels: Vec<u32> = given.into_iter().flatten().map(place).collect();
            self.start = Labelling { sites, labels, cost: given.map_or(f64::INFINITY, |_| 0.0) };
        }
    }

    /// Has an answer ready before any lists are made: the start if it keeps the limits, or else a greedy one.
    fn answer_quickly(&mut self) -> Result<()> {
        let (problem, driver, Labelling { sites, labels, .. }) =
            (self.problem, self.driver, &self.start);
        let first = if !labels.is_empty() && room::fits(problem, sites, labels) {
            Labelling::of_trips(problem, sites, &problem.trips(sites, labels, driver)?)
        } else {
            greedy::assign(problem, sites, driver)?
        };
        if first.cost < MAX_COST && room::fits(problem, &first.sites, &first.labels) {
            self.answer_with(first, None)?;
        }
        Ok(())
    }

    /// Brings any medoids of a feasible assignment home, and exchanges rows with some effort if that is given.
    /// Keeps the result if it is the cheapest answer.
    fn answer_with(&mut self, mut found: Labelling, exchanges: Option<f64>) -> Result<()> {
        let (problem, driver) = (self.problem, self.driver);
        if problem.capacities.medoids {
            medoids::bring_home(problem, &mut found, driver)?;
        }
        let proven =
            self.precision.proves(self.bound, found.cost, driver.search.gap.unwrap_or(0.0));
        if let Some(effort) = exchanges.filter(|_| !proven && !driver.stopped()) {
            medoids::exchange(problem, &mut found, effort, driver)?;
            self.method = Method::CyclicExchange;
        }
        if self.answer.as_ref().is_none_or(|answer| found.cost <= answer.cost) {
            driver.reached(found.cost);
            self.answer = Some(found);
        }
        Ok(())
    }

    fn conclude(self, stalled: bool) -> Result<Solution> {
        let (problem, driver) = (self.problem, self.driver);
        let Some(Labelling { sites, labels, cost }) = self.answer else {
            return Err(Error::Infeasible(
            "no assignment was found that keeps every load within its limits. This is no proof that \
             there is none: more effort or time may find one, and so may looser limits or more sites"
                .into(),
        ));
        };
        let (gap, proof) =
            (driver.search.gap, Proof { bound: self.bound, precision: self.precision, stalled });
        let mut multipliers = vec![0.0; problem.clients()];
        for (&client, value) in self.clients.iter().zip(self.multipliers.into_iter().flatten()) {
            multipliers[client as usize] = value;
        }
        let (loads, multipliers) = (problem.loads(&labels, sites.len()), gap.map(|_| multipliers));
        let trips = problem.trips(&sites, &labels, &driver.untimed())?;
        Ok(Solution {
            cluster_costs: problem.cluster_costs(&sites, &labels, &trips),
            sites,
            labels,
            loads,
            multipliers,
            ..proof.conclude(self.method, cost, driver)?
        })
    }

    /// After the problem's sites comes the one that stands for going unserved.
    fn loads(&self) -> Loads {
        let problem = self.problem;
        let demands: Vec<f64> =
            self.clients.iter().map(|&client| problem.load(client as usize)).collect();
        let limits = (0..problem.sites() as u32).map(|site| problem.load_limits(site));
        let mut loads = Loads::new(&demands, limits, self.rounding);
        let optional = self.clients.iter().map(|&client| !problem.must_serve(client as usize));
        let spare = optional.zip(&loads.demands).map(|(is, demand)| f64::from(is) * demand).sum();
        loads.limits.push([0.0, spare]);
        loads
    }

    fn cost(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.cost)
    }

    /// Keeps an assignment if it is feasible and the best so far. Returns whether it is feasible.
    fn offer(&mut self, sites: &[u32], labels: &[u32], cost: f64) -> bool {
        let feasible = room::fits(self.problem, sites, labels);
        if feasible && cost < self.cost() {
            self.best = Some(Labelling { sites: sites.to_vec(), labels: labels.to_vec(), cost });
            self.driver.reached(cost);
        }
        feasible
    }

    /// The lists around the start, and whether longer ones could be had. `None` if the run stops first.
    fn instance(&mut self, driver: &Driver) -> Result<Option<(Instance, bool)>> {
        let problem = self.problem;
        if driver.stopped() {
            return Ok(None);
        }
        let (choice, k) =
            (problem.evaluate(self.start.sites.clone(), driver)?, self.start.sites.len());
        let per_site = self.clients.len() as f64 * (self.rank as f64 / k as f64).min(1.0);
        let most = if driver.search.gap.is_some() { 0.5 * MAX_ENTRIES as f64 } else { ENTRIES };
        let all = problem.distances.listed().is_some() || per_site * problem.sites() as f64 <= most;
        let count = if all { problem.sites() } else { (0.5 * ENTRIES / per_site) as usize };
        let sites =
            union(&problem.candidates(&choice, count, &mut self.random, driver), &choice.sites);
        let clients =
            Clients { indices: self.clients.clone(), multiples: vec![1.0; self.clients.len()] };
        let ceiling = (2.0 * self.cost()).max(f64::MIN_POSITIVE);
        let penalties = problem.penalties.map_or(Penalties::EndRows, |_| Penalties::ExtraSite);
        let mut cutoffs = Cutoffs {
            ceiling,
            penalties,
            ..Cutoffs::new(problem, clients, &choice, self.rank, driver)
        };
        if self.rank > RANK {
            cutoffs.reach.include_ties();
        }
        let instance =
            Instance::new(problem, self.limits, &mut cutoffs, sites, MAX_ENTRIES, driver);
        let lengthens = self.rank <= k && 2 * self.rank * self.clients.len() <= MAX_ENTRIES / 2;
        Ok(instance.map(|instance| {
            let loads = self.loads().of_sites(instance.sites.iter().map(|&site| site as usize));
            (Instance { loads: Some(loads), ..instance }, lengthens)
        }))
    }

    /// Makes an allocation the next start. Returns whether it keeps the limits by the exact check.
    fn adopt(&mut self, instance: &Instance, allocation: &Allocation) -> Result<bool> {
        let mut sites = union(&instance.numbers(&allocation.open), &[]);
        sites.retain(|&site| (site as usize) < self.problem.sites());
        let mut labels = self.problem.labels(&self.problem.evaluate(sites.clone(), self.driver)?);
        for (&client, home) in self.clients.iter().zip(&allocation.homes) {
            let place = instance
                .sites
                .get(home.index as usize)
                .and_then(|site| sites.binary_search(site).ok());
            labels[client as usize] = place.map_or(NONE, |place| place as u32);
        }
        let opening = sites.iter().map(|&site| self.problem.opening_cost(site));
        let cost = opening.chain(allocation.homes.iter().map(|home| home.value)).sum();
        let feasible = allocation.excess == 0.0 && self.offer(&sites, &labels, cost);
        if feasible || self.best.is_none() {
            self.start = Labelling { sites, labels, cost };
        }
        Ok(feasible)
    }

    fn stage(&mut self, effort: f64) -> Result<()> {
        let (timed, untimed) = (self.driver, self.driver.untimed());
        let few = self.problem.clients() + self.problem.sites() <= FEW_POINTS;
        loop {
            // A first solution is always computed, whatever the time limit.
            let needed = self.best.is_none() && (few || self.answer.is_none());
            let driver = if needed { &untimed } else { timed };
            let Some((instance, lengthens)) = self.instance(driver)? else { break };
            let sites = union(&self.start.sites, &[self.problem.sites() as u32]);
            let open = instance.positions(&sites);
            // A client without a label is at the extra site, if there is one.
            let home = |&client: &u32| {
                let label = (self.start.labels[client as usize] as usize).min(sites.len() - 1);
                *open.get(label).unwrap_or(&NONE)
            };
            let homes: Option<Vec<u32>> =
                self.start.cost.is_finite().then(|| self.clients.iter().map(home).collect());
            let start = first_allocation(&instance, &open, homes.as_deref(), driver);
            if !self.adopt(&instance, &start)? && start.excess > 0.0 && lengthens {
                (self.rank, self.start.cost) = (2 * self.rank, f64::INFINITY);
                continue;
            }
            if (self.best.is_some() || !needed) && timed.stopped() {
                break;
            }
            // Where room is scarce, clients are worth serving from far away.
            if lengthens
                && self.problem.penalties.is_some()
                && Volume::new(&instance, &open, None).capped() > MAX_CAPPED
            {
                self.rank *= 2;
                continue;
            }
            let found = improve(
                &instance,
                start,
                self.multipliers.clone(),
                effort,
                &mut self.random,
                self.driver,
            );
            self.driver.check()?;
            let feasible = self.adopt(&instance, &found.allocation)?;
            let all = self.problem.sites() + usize::from(self.problem.penalties.is_some());
            let valid = instance.sites.len() == all && self.rounding == Rounding::Lenient;
            if valid && (found.bound > self.bound || self.multipliers.is_none()) {
                (self.bound, self.precision) = (self.bound.max(found.bound), instance.precision);
                self.multipliers = Some(found.multipliers);
            }
            if !feasible && found.allocation.excess == 0.0 && self.rounding == Rounding::Lenient {
                self.rounding = Rounding::Strict;
            } else if lengthens && found.capped > MAX_CAPPED && !self.driver.stopped() {
                self.rank *= 2;
            } else {
                break;
            }
        }
        Ok(())
    }

    /// Runs the stages, each of which may end with `exchanges` of rows. Returns whether the proof has stalled.
    fn search(&mut self, exchanges: bool) -> Result<bool> {
        let (driver, mut lack, in_vain) = (self.driver, f64::INFINITY, Cell::new(false));
        let Search { gap, effort: limit, time_limit, .. } = driver.search;
        let stage = |solver: &mut Self, effort: f64| {
            solver.stage(effort)?;
            if gap.is_some() && solver.best.is_some() {
                solver.precision.check(solver.cost())?;
                if solver.multipliers.is_none() && !driver.stopped() {
                    solver.bound_plainly()?;
                }
                driver.proved(solver.bound.min(solver.cost()));
            }
            if let Some(best) = solver.best.clone() {
                solver.answer_with(best, exchanges.then_some(effort))?;
            }
            let before = std::mem::replace(
                &mut lack,
                solver.cost() - solver.bound * (1.0 + gap.unwrap_or(0.0)),
            );
            let is_slow =
                STALLS.iter().any(|&(last, share)| effort >= last && lack >= share * before);
            in_vain.set(is_slow && limit.or(time_limit).is_none());
            Ok(())
        };
        let incumbent = |solver: &Self| {
            (
                solver.cost(),
                Proof { bound: solver.bound, precision: solver.precision, stalled: in_vain.get() },
            )
        };
        // The relaxation that guides a stage raises the bound too.
        run(self, driver.search.stages_of(true), driver, stage, no_bound, incumbent)
    }

    /// The bound that ignores the limits, for a problem whose lists would be too long.
    fn bound_plainly(&mut self) -> Result<()> {
        let search = Search { gap: Some(plain::GAP), ..self.driver.search };
        let plain = search_sites(
            Request { problem: self.problem, limits: self.limits, init: None, labels: None },
            &self.driver.relaxed(search),
        )?;
        self.bound = self.bound.max(plain.lower_bound.unwrap_or(0.0));
        self.multipliers = plain
            .multipliers
            .map(|all| self.clients.iter().map(|&client| all[client as usize]).collect());
        Ok(())
    }
}

/// Small clusters of medoids end with `exchanges` of rows.
pub fn solve(request: Request, exchanges: bool, driver: &Driver) -> Result<Solution> {
    let Request { problem, limits, init, labels } = request;
    let mut solver = CapacitySolver::new(problem, limits, driver);
    room::check(problem, limits, &solver.loads())?;
    let (plain, settled) = plain::first(
        |search| search_sites(request, &driver.relaxed(search)),
        |found| {
            solver.offer(&found.sites, &found.labels, found.cost) && found.cost <= solver.cost()
        },
        driver,
    )?;
    if settled && (!problem.capacities.medoids || medoids::are_home(&plain.sites, &plain.labels)) {
        return Ok(plain);
    }
    solver.start.sites = plain.sites;
    room::top_up(problem, limits, &solver.loads(), &mut solver.start.sites);
    room::thin_out(problem, limits, &solver.loads(), &mut solver.start.sites, driver)?;
    solver.start_from(init, labels);
    solver.answer_quickly()?;
    let stalled = solver.search(exchanges)?;
    solver.conclude(stalled)
}
