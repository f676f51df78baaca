//! Proves a gap for a fixed-site search: relax the whole problem, feed back, then branch.

use super::branch::Tree;
use super::stages::Engine;
use crate::bound::cell::MAX_DIM;
use crate::bound::lifted::{Demand, Lifted, Sites, Tariff};
use crate::bound::volume::{Ascent, Volume};
use crate::bound::{MAX_ENTRIES, Stall};
use crate::data::precision::Precision;
use crate::error::Result;
use crate::reduce::near_sites::{Clients, Instance, Outlook};
use crate::search::sites::guided::follow;

/// The steps of each ascent at the root: a quick one settles most gaps.
const ASCENTS: [usize; 3] = [300, 1000, 2000];
/// The work on the bound that an effort of 1 buys: about a second of one core, or so much a client.
const BOUND_WORK: f64 = 1e9;
const CLIENT_WORK: f64 = 2e5;
/// Rows are lengthened if more than this share of the multipliers has run into their ends.
const MAX_CAPPED: f64 = 0.02;
/// With more entries than this in the lists, points take the lifted bound first.
const LONG_LISTS: f64 = 4e6;

pub struct Prover<'a> {
    gap: f64,
    clients: Clients,
    pub bound: f64,
    pub precision: Precision,
    /// The best multipliers of the whole problem, for the clients of positive weight, and their bound.
    root: (f64, Vec<f64>),
    /// Rows reach to this many of the best solution's sites.
    rank: usize,
    tree: Option<Tree>,
    /// Set when longer rows would be needed and would not fit.
    cramped: bool,
    /// Works in the place of the lists, where those would be long.
    lifted: Option<Lifted<'a>>,
    /// Its work when the search last started from its favourites.
    followed: f64,
    stall: Stall,
}

impl<'a> Prover<'a> {
    pub fn new(engine: &Engine, gap: f64) -> Self {
        let clients = Clients::all(engine.problem);
        let root = (f64::NEG_INFINITY, vec![0.0; clients.indices.len()]);
        engine.driver.proved(0.0);
        Self {
            gap,
            clients,
            bound: 0.0,
            precision: engine.problem.precision(),
            root,
            rank: 0,
            tree: None,
            cramped: false,
            lifted: None,
            followed: 0.0,
            stall: Stall::default(),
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

    pub fn proves(&self, engine: &Engine) -> bool {
        self.precision.proves(self.bound, engine.best.value(), self.gap)
    }

    fn raise(&mut self, bound: f64, engine: &Engine) {
        self.bound = self.bound.max(bound);
        engine.driver.proved(self.bound);
    }

    /// Works on the bound. Returns `false` if more work would be in vain.
    pub fn advance(&mut self, engine: &mut Engine<'a>, effort: f64) -> Result<bool> {
        let mut allowance =
            effort * BOUND_WORK.max(CLIENT_WORK * self.clients.indices.len() as f64);
        let spent = allowance;
        self.precision.check(engine.best.cost)?;
        if self.rank == 0
            && self.lifted.is_none()
            && !self.proves(engine)
            && self.entries(engine, 3) > LONG_LISTS
        {
            self.lifted = lifted(engine, &self.clients.indices);
        }
        while !self.proves(engine) && !engine.driver.stopped() && allowance >= 0.0 {
            if self.lifted.is_some() {
                allowance -= self.lift(engine)?;
                if self
                    .lifted
                    .as_ref()
                    .is_some_and(|lifted| lifted.waits(engine.best.cost, engine.driver))
                {
                    break;
                }
                continue;
            }
            let Some(tree) = &mut self.tree else {
                if self.cramped {
                    return Ok(false);
                }
                self.relax(engine)?;
                continue;
            };
            if tree.is_spent() {
                return Ok(false);
            }
            let (cost, before) = (engine.best.cost, tree.work);
            let candidate = tree.branch(cost, self.gap, &mut engine.random, engine.driver);
            allowance -= tree.work - before + 1.0;
            let (bound, finished) = (tree.bound(), tree.is_finished());
            self.raise(bound, engine);
            // A solution that only looks better has clients beyond their rows. So has one that
            // leaves a finished tree short of its proof.
            let offered = candidate.map(|sites| engine.offer(sites)).transpose()?;
            if (finished || offered.is_some_and(|choice| choice.value() >= cost))
                && self.can_lengthen(engine)
            {
                self.tree = None;
            }
        }
        Ok(!self.stall.observe(spent, self.bound, engine.best.cost, self.gap, engine.driver))
    }

    /// A round of the lifted bound, and a search from its favourites. Returns the work.
    fn lift(&mut self, engine: &mut Engine) -> Result<f64> {
        let Some(mut lifted) = self.lifted.take() else { return Ok(0.0) };
        let before = lifted.work;
        let rising = lifted.raise(engine.best.cost, engine.driver);
        if lifted.bound > self.bound {
            self.root = (lifted.bound, lifted.multipliers());
            self.raise(lifted.bound, engine);
        }
        // Each dive waits until the work has doubled.
        let due = lifted.work > 2.0 * self.followed;
        if due && !self.proves(engine) && lifted.waits(engine.best.cost, engine.driver) {
            self.followed = lifted.work;
            let favourites = lifted.favourites(engine.driver);
            engine.follow(favourites.iter().map(|column| column.site).collect())?;
        }
        let work = lifted.work - before;
        if rising {
            self.lifted = Some(lifted);
        } else {
            (self.rank, self.cramped) = (1, self.entries(engine, 2) > MAX_ENTRIES as f64 / 2.0);
        }
        Ok(work)
    }

    /// The entries that rows of this rank are expected to have.
    fn entries(&self, engine: &Engine, rank: usize) -> f64 {
        let share = (rank as f64 / engine.best.sites.len() as f64).min(1.0);
        let entries = share * self.clients.indices.len() as f64 * engine.problem.sites() as f64;
        engine.problem.distances.listed().map_or(entries, |pairs| entries.min(pairs as f64))
    }

    fn can_lengthen(&self, engine: &Engine) -> bool {
        self.rank <= engine.best.sites.len()
            && self.entries(engine, 2 * self.rank) <= MAX_ENTRIES as f64
    }

    /// Relaxes the whole problem on longer rows than last time, and plants a tree if need be.
    fn relax(&mut self, engine: &mut Engine) -> Result<()> {
        let (problem, driver) = (engine.problem, engine.driver);
        let affordable =
            |&(rank, entries): &(usize, usize)| self.entries(engine, rank) <= entries as f64;
        let first =
            [(8, 500_000), (4, 2_000_000), (3, MAX_ENTRIES / 4)].into_iter().find(affordable);
        self.rank = if self.rank > 0 { 2 * self.rank } else { first.map_or(2, |(rank, _)| rank) };
        let mut outlook =
            Outlook::new(problem, Clients::all(problem), &engine.best, self.rank, driver);
        let sites = (0..problem.sites() as u32).collect();
        let Some(root) =
            Instance::new(problem, engine.limits, &mut outlook, sites, MAX_ENTRIES, driver)
        else {
            self.cramped = true;
            return driver.check();
        };
        self.precision = root.precision;
        let mut warm = Some(self.root.1.clone())
            .filter(|_| self.root.0.is_finite())
            .or(engine.multipliers.take());
        for (round, steps) in ASCENTS.into_iter().enumerate() {
            let mut volume = Volume::new(&root, &engine.best.sites, warm.take());
            volume.announces = true;
            volume.ascend(Ascent { steps, cost: engine.best.cost, gap: self.gap }, driver);
            if volume.best.value > self.root.0 {
                self.root = (volume.best.value, volume.multipliers.clone());
            }
            let before = self.bound;
            self.raise(volume.bound(), engine);
            if !self.proves(engine) && !driver.stopped() {
                let (found, _) = follow(
                    &root,
                    &volume,
                    &engine.best.sites,
                    1.0,
                    &mut engine.random,
                    &driver.part(driver.threads),
                );
                engine.offer(found)?;
            }
            let ascent = Ascent { steps, cost: engine.best.cost, gap: self.gap };
            let cut_short = volume.capped() > MAX_CAPPED && self.can_lengthen(engine);
            if self.proves(engine) || driver.stopped() || cut_short {
                break;
            }
            let slow = self.bound - before < 0.1 * (engine.best.cost - self.bound);
            if slow || round + 1 == ASCENTS.len() {
                self.tree = Some(Tree::new(&root, &volume, ascent));
                break;
            }
            warm = Some(volume.multipliers);
        }
        driver.check()
    }
}

/// The lifted bound for the `clients` of positive weight, if the problem has few coordinates.
fn lifted<'a>(engine: &Engine<'a>, clients: &[u32]) -> Option<Lifted<'a>> {
    let Engine { problem, limits, driver, ref best, .. } = *engine;
    let (points, metric) =
        problem.distances.geometry().filter(|(points, _)| points[0].dim <= MAX_DIM)?;
    let demand = Demand {
        places: &metric.embed_all(&points[0], clients),
        weights: &clients.iter().map(|&client| problem.weight(client as usize)).collect::<Vec<_>>(),
        tariff: Tariff { metric, power: problem.power },
        precision: problem.precision(),
    };
    let all: Vec<u32> = (0..problem.sites() as u32).collect();
    let sites = Sites::new(problem, limits, &metric.embed_all(&points[1], &all));
    let open = sites.columns(&best.sites);
    Some(Lifted::new(demand, Some(sites), [limits.least, limits.most], open, best.cost, driver))
}
