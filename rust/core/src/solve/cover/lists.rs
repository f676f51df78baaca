//! Which pairs of a covering problem are listed: all of them if they fit, and else a sample.

use super::incumbent::Incumbent;
use super::plan::LISTS;
use crate::data::problem::{Choice, union};
use crate::driver::memory::{self, grouped};
use crate::error::Result;
use crate::reduce::coverage::Coverage;
use crate::reduce::radius::{NearSites, count_pairs};

/// The bytes of a pair: while it is listed, and once a bound holds it too.
const PAIR_BYTES: [f64; 2] = [28.0, 80.0];

impl Incumbent<'_> {
    fn require_memory(&self, pairs: f64) -> Result<()> {
        let bytes = PAIR_BYTES[usize::from(self.driver.search.gap.is_some())];
        memory::require(bytes * pairs, || {
            let what =
                format!("listing {} pairs of a client and a near site", grouped(pairs as usize));
            [what, "Offer fewer sites, or merge nearby clients into weighted ones.".into()]
        })
    }

    /// About `count` sites to choose from, with the best so far among them.
    fn candidates(&mut self, count: f64) -> Vec<u32> {
        let drawn =
            self.problem.candidates(&self.best, count as usize, &mut self.random, self.driver);
        union(&drawn, &self.best.sites)
    }

    /// The weights that the fixed sites leave uncovered, and the other sites. It is a sample unless the flag is
    /// set. `None` if the run stops first.
    pub fn weighted_coverage(&mut self, radius: f64) -> Result<Option<(Coverage, bool)>> {
        let (problem, all) = (self.problem, self.open_clients(radius));
        let (mut pairs, count) =
            (count_pairs(problem, &all, radius, self.driver), problem.sites() as f64);
        while !self.driver.stopped() {
            let (whole, excess) = (pairs <= LISTS.whole_pairs, pairs / LISTS.sample_pairs);
            self.require_memory(if whole { pairs } else { LISTS.sample_pairs })?;
            let least = LISTS.candidates * (self.best.sites.len() + 10) as f64;
            let kept = if whole { count } else { (count / excess).max(least).min(count) };
            let mut sites = self.candidates(kept);
            sites.retain(|site| self.fixed.binary_search(site).is_err());
            // A client of this weight is sure to be drawn. A lighter one that is drawn stands for as much.
            let share = count / kept / excess;
            let sure = if whole || share > 0.99 {
                0.0
            } else {
                self.weight(&all) / all.len() as f64 / share
            };
            let mut clients = all.clone();
            clients.retain(|&client| self.random.unit() * sure <= problem.weight(client as usize));
            if let Some(mut coverage) =
                Coverage::of_radius(problem, [clients, sites], radius, self.driver)
            {
                let weight = |&client: &u32| problem.weight(client as usize).max(sure);
                coverage.weights = coverage.clients.iter().map(weight).collect();
                coverage.costs = coverage.sites.iter().map(|&site| self.site_cost(site)).collect();
                return Ok(Some((coverage, whole)));
            }
            pairs = 2.0 * pairs.max(LISTS.whole_pairs);
        }
        self.driver.check().map(|()| None)
    }

    /// Lists in which the `active` clients are, or all if they are few. They hold as many sites as the `detail`
    /// asks for, drawn around the best ones; at infinity all, if those fit. `None` if the run stops first.
    pub fn near_sites(
        &mut self,
        radius: f64,
        mut active: Vec<u32>,
        detail: f64,
    ) -> Result<Option<NearSites>> {
        let (problem, driver, open) = (self.problem, self.driver, self.best.sites.len());
        let (mut pairs, clients) =
            (count_pairs(problem, &self.clients, radius, driver), self.clients.len());
        let expected = LISTS.active_clients * open;
        if clients <= LISTS.all_active * open || pairs <= LISTS.few_pairs {
            active.clone_from(&self.clients);
        } else if active.len() < expected / 3 {
            let drawn = (0..expected / 3).map(|_| self.clients[self.random.below(clients)]);
            active = union(&active, &Vec::from_iter(drawn));
        }
        let at_once = problem.distances.searches_from_sites();
        let share = (expected.max(active.len()) as f64 / clients as f64).min(1.0);
        let mut unit = LISTS.active_pairs.max(LISTS.active_sites * share * clients as f64);
        if at_once {
            unit /= share;
        } else {
            pairs *= share;
        }
        let fine = (LISTS.fine * unit).min(LISTS.whole_pairs);
        while !driver.stopped() {
            let most = match detail * unit {
                _ if share == 1.0 && pairs <= fine => fine,
                wanted if wanted.min(pairs) <= LISTS.whole_pairs => wanted,
                _ if at_once => LISTS.sample_pairs,
                _ => fine,
            };
            self.require_memory(pairs.min(most))?;
            let sites = self.candidates(problem.sites() as f64 * (most / pairs).min(1.0));
            let mut near = NearSites::new(problem, sites, radius);
            if (!at_once || near.list(problem, &self.clients, driver).is_some())
                && near.activate(problem, active.clone(), driver)
            {
                return Ok(Some(near));
            }
            if near.sites.len() == open {
                break;
            }
            pairs = 2.0 * pairs.max(LISTS.whole_pairs);
        }
        driver.check().map(|()| None)
    }

    /// Some clients that a choice leaves farther than `radius`: the farthest at each site, and some at
    /// random, in proportion to those that are `active`.
    pub fn violators(&mut self, choice: &Choice, radius: f64, active: usize) -> Vec<u32> {
        let mut beyond = self.beyond(choice, radius);
        let farthest = self.farthest(choice, &beyond);
        self.random.shuffle(&mut beyond);
        beyond.truncate(10 + active / LISTS.growth);
        union(&farthest, &beyond)
    }
}
