//! Anneals covers side by side, and crosses them: a child anneals among the sites of its two parents, and then
//! among all sites. Far parts of a map hardly affect each other, so it tends to take the better parent's sites in each.

use super::annealing::{Annealer, Cover, Schedule};
use super::tuning::POPULATION;
use crate::bound::covering::{Budget, Relaxation};
use crate::data::problem::union;
use crate::driver::random::Random;
use crate::driver::{Driver, Threads};
use crate::reduce::coverage::Coverage;
use crate::search::population::{self, Member};

/// The sites to try, each the more often the more a relaxation favours it. So many are `open`.
pub fn draws(coverage: &Coverage, relaxation: Option<&Relaxation>, open: usize) -> Vec<u32> {
    let sites = 0..coverage.sites.len() as u32;
    let Some(relaxation) = relaxation else { return sites.collect() };
    let unit = POPULATION.cheap_share * coverage.weights.iter().sum::<f64>() / open.max(1) as f64;
    let count = |(share, reduced): (&f64, f64)| {
        let cheapness = (-reduced.max(0.0) / unit).exp();
        1 + (POPULATION.share_draws * share.sqrt() + POPULATION.cheap_draws * cheapness) as usize
    };
    let counts = relaxation.point.shares.iter().zip(relaxation.reduced_costs()).map(count);
    sites.zip(counts).flat_map(|(site, count)| std::iter::repeat_n(site, count)).collect()
}

pub struct Population<'a> {
    pub coverage: &'a Coverage,
    pub budget: Budget,
    pub draws: &'a [u32],
    /// The steps of annealing in all, and the effort that they stand for.
    pub steps: f64,
    pub effort: f64,
    /// The search ends with a cover of this value.
    pub goal: f64,
}

impl Population<'_> {
    /// The best cover found from `start`, which must be within the budget.
    pub fn search(&self, start: &[u32], random: &mut Random, driver: &Driver) -> Cover {
        let first = Annealer::new(self.coverage, self.budget, start);
        let (unit, first) = (first.typical_weight(), first.cover());
        if first.value <= self.goal {
            return first;
        }
        let width = population::width(self.effort, POPULATION.size);
        let share = POPULATION.children / width as f64;
        let steps = POPULATION.founding_share * self.steps / width as f64;
        let anneal = |open: &[u32], draws: &[u32], [share, heat]: [f64; 2], random: &mut Random| {
            let schedule = Schedule {
                steps: (share * steps) as usize,
                first: heat * unit,
                last: POPULATION.last * unit,
                cold_share: POPULATION.cold_share,
            };
            let annealer = Annealer::new(self.coverage, self.budget, open);
            annealer.anneal(draws, schedule, random, &driver.on(Threads::SERIAL))
        };
        let chain = |_, random: &mut Random, _: &Driver| {
            anneal(start, self.draws, [1.0, POPULATION.founding], random)
        };
        let cross = |better: Cover, worse: Cover, random: &mut Random, _: &Driver| {
            if better.value <= self.goal || better.value == worse.value {
                return better;
            }
            let (both, among) = (union(&better.open, &worse.open), POPULATION.crossing_share);
            let child = anneal(&better.open, &both, [share * among, POPULATION.crossing], random);
            anneal(&child.open, self.draws, [share * (1.0 - among), POPULATION.refining], random)
        };
        let best = population::evolve(width, random, driver, chain, cross);
        if best.value < first.value { best } else { first }
    }
}

impl Member for Cover {
    fn rank(&self) -> (f64, f64) {
        (0.0, self.value)
    }
}
