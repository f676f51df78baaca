//! Row weighting on many cores. Two of its covers have no parts to exchange, so its chains are not crossed.
//! They take turns of equal work, and one that finds a cheaper cover replaces the others.

use super::row_weighting::CoverSearch;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::reduce::coverage::Coverage;

/// The least work of a turn: in all, and for each client and site, which a copy of a chain takes time for.
const LEAST_TURN: [usize; 2] = [100_000, 20];
/// A turn adds this share to the work so far. The chains that do not find the goal in it have worked in vain.
const TURN_SHARE: usize = 8;

pub struct Chains<'a> {
    /// Their number doubles after each turn up to the `width`, so an easy cover takes one chain.
    searches: Vec<CoverSearch<'a>>,
    width: usize,
    least_turn: usize,
    /// Entries read so far.
    pub work: usize,
}

impl<'a> Chains<'a> {
    /// Starts from `open` sites, completed greedily. Every client must have a site.
    pub fn new(coverage: &'a Coverage, open: &[u32], width: usize) -> Self {
        let search = CoverSearch::new(coverage, open);
        let least_turn =
            LEAST_TURN[0] + LEAST_TURN[1] * (coverage.rows.len() + coverage.sites.len());
        Self { work: search.work, searches: vec![search], width, least_turn }
    }

    /// The cheapest cover so far.
    pub fn best(&self) -> &[u32] {
        &self.searches[0].best
    }

    pub fn cost(&self) -> f64 {
        self.searches[0].cost
    }

    /// Searches until a cover costs `goal` or less, or `work` more is spent.
    pub fn run(&mut self, goal: f64, work: usize, random: &mut Random, driver: &Driver) {
        let end = self.work.saturating_add(work);
        while self.work < end && self.cost() > goal.max(0.0) && !driver.stopped() {
            let (count, seed) = (self.searches.len(), random.seed());
            let usual = self.least_turn.max(self.work / TURN_SHARE / count);
            let turn =
                (end - self.work).div_ceil(count).min(if self.width > 1 { usual } else { work });
            let tasks = self.searches.iter_mut().enumerate().collect();
            let spent = driver.threads.map_each(tasks, |(task, search)| {
                let before = search.work;
                search.run(goal, turn, &mut Random::for_task(seed, task), driver);
                search.work - before
            });
            self.work += spent.iter().sum::<usize>();
            self.searches.sort_by(|a, b| a.cost.total_cmp(&b.cost));
            let least = self.cost();
            self.searches.retain(|search| search.cost == least);
            // One that ends early short of the goal has shown that no cover is cheaper.
            if least <= goal || spent.iter().any(|&spent| spent < turn) {
                break;
            }
            let kept = self.searches.len();
            for index in kept..self.width.min(2 * count) {
                self.searches.push(self.searches[index % kept].clone());
            }
        }
    }
}
