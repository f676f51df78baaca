//! Proves a gap for a fixed-site search: relax the whole problem, feed back, then branch.

use super::plan::entries;
use super::stages::SiteSolver;
use crate::bound::MAX_ENTRIES;
use crate::bound::lifted::{Demand, Lifted, Sites, UnitCost};
use crate::bound::volume::{Ascent, Volume};
use crate::data::precision::{Precision, Proof};
use crate::error::Result;
use crate::reduce::near_sites::{Clients, Cutoffs, Instance};
use crate::search::sites::guided::follow;
use crate::solve::branch::BranchTree;

/// The steps of each ascent at the root: a quick one settles most gaps.
const ASCENTS: [usize; 3] = [300, 1000, 2000];
/// The work on the bound that an effort of 1 buys: about a second of one core, or so much a client.
const BOUND_WORK: f64 = 1e9;
const CLIENT_WORK: f64 = 2e5;
/// Rows are lengthened if more than this share of the multipliers has run into their ends.
const MAX_CAPPED: f64 = 0.02;
pub struct Prover<'a> {
    gap: f64,
    clients: Clients,
    bound: f64,
    precision: Precision,
    /// The best multipliers of the whole problem, for the clients of positive weight, and their bound.
    root: (f64, Vec<f64>),
    /// Rows reach to this many of the best solution's sites.
    rank: usize,
    tree: Option<BranchTree>,
    /// Set when longer rows would be needed and would not fit.
    out_of_memory: bool,
    /// Works in the place of the lists, where those would be long.
    lifted: Option<Lifted<'a>>,
    /// Its work when the search last started from its rounded solution.
    followed: f64,
    /// Whether more work would be in vain.
    spent: bool,
}

impl<'a> Prover<'a> {
    pub fn new(solver: &SiteSolver, gap: f64) -> Self {
        let clients = Clients::all(solver.problem);
        let root = (f64::NEG_INFINITY, vec![0.0; clients.indices.len()]);
        solver.driver.proved(0.0);
        Self {
            gap,
            clients,
            bound: 0.0,
            precision: solver.problem.precision(),
            root,
            rank: 0,
            tree: None,
            out_of_memory: false,
            lifted: None,
            followed: 0.0,
            spent: false,
        }
    }

    /// One multiplier for each client of the problem.
    pub fn multipliers(&self, clients: usize) -> Vec<f64> {
        let mut all = vec![0.0; clients];
        self.clients
            .indices
            .iter()
            .zip(&self.root.1)
            .for_each(|(&client, &value)| all[client as usize] = value);
        all
    }

    pub fn proof(&self) -> Proof {
        Proof { bound: self.bound, precision: self.precision, stalled: self.spent }
    }

    fn proves(&self, solver: &SiteSolver) -> bool {
        self.precision.proves(self.bound, solver.best.value(), self.gap)
    }

    fn raise(&mut self, bound: f64, solver: &SiteSolver) {
        self.bound = self.bound.max(bound);
        solver.driver.proved(self.bound);
    }

    /// Works on the bound. Returns the work that it was allowed.
    pub fn advance(&mut self, solver: &mut SiteSolver<'a>, effort: f64) -> Result<f64> {
        let mut budget = effort * BOUND_WORK.max(CLIENT_WORK * self.clients.indices.len() as f64);
        let allowed = budget;
        self.precision.check(solver.best.cost)?;
        if self.rank == 0
            && self.lifted.is_none()
            && !self.proves(solver)
            && !solver.driver.stopped()
            && solver.plan(&solver.best, 1.0).lifted
        {
            self.lifted = lifted(solver, &self.clients.indices);
        }
        while !self.proves(solver) && !solver.driver.stopped() && budget >= 0.0 {
            if self.lifted.is_some() {
                budget -= self.lift(solver)?;
                if self
                    .lifted
                    .as_ref()
                    .is_some_and(|lifted| lifted.waits(solver.best.cost, solver.driver))
                {
                    break;
                }
                continue;
            }
            let Some(tree) = &mut self.tree else {
                self.spent = self.out_of_memory;
                if self.spent {
                    break;
                }
                self.relax(solver)?;
                continue;
            };
            self.spent = tree.is_spent();
            if self.spent {
                break;
            }
            let (cost, before) = (solver.best.cost, tree.work);
            let candidate = tree.branch(cost, self.gap, &mut solver.random, solver.driver);
            budget -= tree.work - before + 1.0;
            let (bound, finished) = (tree.bound(), tree.is_finished());
            self.raise(bound, solver);
            // A solution that only looks better has clients beyond their rows. So has one that
            // leaves a finished tree short of its proof.
            let offered = candidate.map(|sites| solver.offer(sites)).transpose()?;
            if (finished || offered.is_some_and(|choice| choice.value() >= cost))
                && self.can_lengthen(solver)
            {
                self.tree = None;
            }
        }
        Ok(allowed)
    }

    /// A round of the lifted bound, and a search from its rounded solution. Returns the work.
    fn lift(&mut self, solver: &mut SiteSolver) -> Result<f64> {
        let Some(mut lifted) = self.lifted.take() else { return Ok(0.0) };
        let before = lifted.work;
        let rising = lifted.raise(solver.best.cost, solver.driver);
        if lifted.bound > self.bound {
            self.root = (lifted.bound, lifted.multipliers());
            self.raise(lifted.bound, solver);
        }
        // Each dive waits until the work has doubled.
        let due = lifted.work > 2.0 * self.followed;
        if due && !self.proves(solver) && lifted.waits(solver.best.cost, solver.driver) {
            self.followed = lifted.work;
            let rounded = lifted.rounded(solver.driver);
            solver.follow(rounded.iter().map(|column| column.site).collect())?;
        }
        let work = lifted.work - before;
        if rising {
            self.lifted = Some(lifted);
        } else {
            (self.rank, self.out_of_memory) =
                (1, entries(solver.problem, solver.best.sites.len(), 2) > MAX_ENTRIES as f64 / 2.0);
        }
        Ok(work)
    }

    fn can_lengthen(&self, solver: &SiteSolver) -> bool {
        self.rank <= solver.best.sites.len()
            && entries(solver.problem, solver.best.sites.len(), 2 * self.rank) <= MAX_ENTRIES as f64
    }

    /// Relaxes the whole problem on longer rows than last time, and plants a tree if need be.
    fn relax(&mut self, solver: &mut SiteSolver) -> Result<()> {
        let (problem, driver) = (solver.problem, solver.driver);
        self.rank = self.next_rank(solver);
        let mut cutoffs =
            Cutoffs::new(problem, Clients::all(problem), &solver.best, self.rank, driver);
        let sites = (0..problem.sites() as u32).collect();
        let Some(root) =
            Instance::new(problem, solver.limits, &mut cutoffs, sites, MAX_ENTRIES, driver)
        else {
            self.out_of_memory = true;
            return driver.check();
        };
        self.precision = root.precision;
        let mut warm = Some(self.root.1.clone())
            .filter(|_| self.root.0.is_finite())
            .or(solver.multipliers.take());
        for (round, steps) in ASCENTS.into_iter().enumerate() {
            let mut volume = Volume::new(&root, &solver.best.sites, warm.take());
            volume.announces = true;
            volume.ascend(Ascent { steps, cost: solver.best.cost, gap: self.gap }, driver);
            if volume.best.value > self.root.0 {
                self.root = (volume.best.value, volume.multipliers.clone());
            }
            let before = self.bound;
            self.raise(volume.bound(), solver);
            if !self.proves(solver) && !driver.stopped() {
                let (found, _) = follow(
                    &root,
                    &volume,
                    &solver.best.sites,
                    1.0,
                    &mut solver.random,
                    &driver.part(driver.threads),
                );
                solver.offer(found)?;
            }
            let ascent = Ascent { steps, cost: solver.best.cost, gap: self.gap };
            let cut_short = volume.capped() > MAX_CAPPED && self.can_lengthen(solver);
            if self.proves(solver) || driver.stopped() || cut_short {
                break;
            }
            let slow = self.bound - before < 0.1 * (solver.best.cost - self.bound);
            if slow || round + 1 == ASCENTS.len() {
                self.tree = Some(BranchTree::new(&root, &volume, ascent));
                break;
            }
            warm = Some(volume.multipliers);
        }
        driver.check()
    }

    /// Twice the last, or at first the largest whose lists are short enough.
    fn next_rank(&self, solver: &SiteSolver) -> usize {
        let affordable = |&(rank, most): &(usize, usize)| {
            entries(solver.problem, solver.best.sites.len(), rank) <= most as f64
        };
        let first =
            [(8, 500_000), (4, 2_000_000), (3, MAX_ENTRIES / 4)].into_iter().find(affordable);
        if self.rank > 0 { 2 * self.rank } else { first.map_or(2, |(rank, _)| rank) }
    }
}

/// The lifted bound for the `clients` of positive weight, if the problem has coordinates.
fn lifted<'a>(solver: &SiteSolver<'a>, clients: &[u32]) -> Option<Lifted<'a>> {
    let SiteSolver { problem, limits, driver, ref best, .. } = *solver;
    let (points, metric) = problem.distances.geometry()?;
    let demand = Demand {
        places: &metric.embed_all(&points[0], clients),
        weights: &clients.iter().map(|&client| problem.weight(client as usize)).collect::<Vec<_>>(),
        unit_cost: UnitCost { metric, power: problem.power },
        precision: problem.precision(),
    };
    let all: Vec<u32> = (0..problem.sites() as u32).collect();
    let sites = Sites::new(problem, limits, &metric.embed_all(&points[1], &all), driver.threads);
    let open = sites.columns(&best.sites);
    Some(Lifted::new(demand, Some(sites), [limits.least, limits.most], open, best.cost, driver))
}
