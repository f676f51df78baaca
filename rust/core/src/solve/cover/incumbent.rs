//! The best sites so far for a covering problem, with their exact cost and what is proven about it.

use super::proof::Prover;
use crate::bound::volume::Ascent;
use crate::data::distances::{Entry, NONE};
use crate::data::precision::{Precision, Proof};
use crate::data::problem::{Choice, Limits, Problem, union};
use crate::driver::Driver;
use crate::driver::method::Method;
use crate::driver::random::Random;
use crate::driver::solution::{Solution, StopReason};
use crate::error::Result;
use crate::reduce::coverage::Coverage;
use crate::solve::stages;

/// What is minimised. Only clients of positive weight count.
#[derive(Clone, Copy)]
pub enum Objective {
    /// The weight farther than `radius` from all of `k` sites, plus their opening costs.
    Uncovered { radius: f64, k: usize },
    /// The cost of sites that leave at most `allowance` of the weight farther than `radius`.
    Opening { radius: f64, allowance: f64 },
    /// The greatest distance to the nearest of `k` sites.
    Worst { k: usize },
}

pub struct Incumbent<'a> {
    pub problem: &'a Problem<'a>,
    pub objective: Objective,
    /// Ascending.
    pub fixed: Vec<u32>,
    pub driver: &'a Driver<'a>,
    pub random: Random,
    /// Those of positive weight, and the distance from each client of the problem to the fixed sites.
    pub clients: Vec<u32>,
    pub to_fixed: Vec<f64>,
    /// It counts one client as unserved if it is no solution.
    pub best: Choice,
    pub proof: Proof,
    /// One for each client of the problem, and the bound that they give.
    multipliers: (f64, Vec<f64>),
}

impl<'a> Incumbent<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        objective: Objective,
        fixed: &[u32],
        driver: &'a Driver<'a>,
    ) -> Self {
        let all: Vec<u32> = (0..problem.clients() as u32).collect();
        let to_fixed = match fixed {
            [] => vec![f64::INFINITY; all.len()],
            _ => problem
                .distances
                .reach(&all, fixed, 1, driver)
                .nearest
                .iter()
                .map(|entry| entry.value)
                .collect(),
        };
        let nearest = vec![Entry { value: f64::INFINITY, index: NONE }; all.len()];
        if driver.search.gap.is_some() {
            driver.proved(0.0);
        }
        Self {
            problem,
            objective,
            fixed: union(fixed, &[]),
            driver,
            random: Random::new(driver.search.seed),
            multipliers: (0.0, vec![0.0; all.len()]),
            clients: all
                .into_iter()
                .filter(|&client| problem.weight(client as usize) > 0.0)
                .collect(),
            to_fixed,
            best: Choice { sites: Vec::new(), nearest, unserved: usize::MAX, cost: 0.0 },
            proof: Proof::NONE,
        }
    }

    /// What a site adds to the cost.
    pub fn site_cost(&self, site: u32) -> f64 {
        match (self.objective, self.problem.opening_costs) {
            (Objective::Opening { .. }, None) => 1.0,
            _ => self.problem.opening_cost(site),
        }
    }

    /// What some sites add to the cost, less what rounding may have added to that.
    pub fn least_cost(&self, sites: impl Iterator<Item = u32>) -> f64 {
        let costs: Vec<f64> = sites.map(|site| self.site_cost(site)).collect();
        let sum = costs.iter().fold(0.0, |sum, cost| sum + cost);
        let exact = Precision::new(0, 0.0).given(costs.iter().copied()).is_exact(sum);
        if exact { sum } else { sum * (1.0 - costs.len() as f64 * f64::EPSILON) }
    }

    /// The clients that have a weight, and are farther than `radius` from the fixed sites.
    pub fn open_clients(&self, radius: f64) -> Vec<u32> {
        let far = |client: &&u32| self.to_fixed[**client as usize] > radius;
        self.clients.iter().filter(far).copied().collect()
    }

    /// The same for the sites of a choice.
    pub fn beyond(&self, choice: &Choice, radius: f64) -> Vec<u32> {
        let far = |client: &&u32| choice.nearest[**client as usize].value > radius;
        self.clients.iter().filter(far).copied().collect()
    }

    pub fn weight(&self, clients: &[u32]) -> f64 {
        clients.iter().fold(0.0, |sum, &client| sum + self.problem.weight(client as usize))
    }

    /// The exact cost of `sites` and the fixed ones, of which there must be at least one.
    pub fn evaluate(&self, sites: &[u32]) -> Result<Choice> {
        let choice = self.problem.evaluate(union(sites, &self.fixed), self.driver)?;
        let opening = choice.sites.iter().fold(0.0, |sum, &site| sum + self.site_cost(site));
        let uncovered = |radius: f64| self.weight(&self.beyond(&choice, radius));
        let (cost, fails) = match self.objective {
            Objective::Uncovered { radius, .. } => (opening + uncovered(radius), false),
            Objective::Opening { radius, allowance } => (opening, uncovered(radius) > allowance),
            Objective::Worst { .. } => {
                let distances =
                    self.clients.iter().map(|&client| choice.nearest[client as usize].value);
                let worst = distances.fold(0.0, f64::max);
                (worst, worst == f64::INFINITY)
            }
        };
        Ok(Choice { cost, unserved: usize::from(fails), ..choice })
    }

    /// Costs `sites`, with the fixed ones and as many more as must open, and keeps them if they are the best so far.
    pub fn offer(&mut self, sites: &[u32]) -> Result<Choice> {
        let mut sites = union(sites, &self.fixed);
        if let Objective::Uncovered { k, .. } | Objective::Worst { k } = self.objective
            && sites.len() < k
        {
            let limits = Limits { least: k, most: k, fixed: Vec::new() };
            sites = self.problem.seed(&limits, sites, &mut self.random, self.driver)?.sites;
        }
        if sites == self.best.sites || sites.is_empty() {
            return Ok(self.best.clone());
        }
        let choice = self.evaluate(&sites)?;
        if choice.beats(&self.best) {
            self.best = choice.clone();
            self.driver.reached(choice.value());
        }
        Ok(choice)
    }

    /// Notes that no solution costs less than `bound`.
    pub fn raise(&mut self, bound: f64, precision: Precision) {
        if bound >= self.proof.bound {
            self.proof = Proof { bound, precision, ..self.proof };
        }
        if self.driver.search.gap.is_some() {
            self.driver.proved(self.proof.bound.min(self.best.value()));
        }
    }

    /// Keeps the multipliers of some clients, if they give a higher `bound` than those so far.
    pub fn certify(&mut self, bound: f64, clients: &[u32], values: impl FnOnce() -> Vec<f64>) {
        let (best, all) = &mut self.multipliers;
        if bound > *best && self.driver.search.gap.is_some() {
            *best = bound;
            all.fill(0.0);
            clients.iter().zip(values()).for_each(|(&client, value)| all[client as usize] = value);
        }
    }

    /// The bound that the multipliers alone give.
    pub fn certified(&self) -> f64 {
        self.multipliers.0
    }

    /// Takes the bound and the multipliers of a prover that holds every site.
    pub fn adopt(&mut self, prover: &Prover, coverage: &Coverage) {
        let count = match self.objective {
            Objective::Uncovered { k, .. } => Some(k - self.fixed.len()),
            _ => None,
        };
        self.raise(prover.bound, prover.instance.precision);
        self.certify(prover.root, &coverage.clients, || prover.certificate(coverage, count));
    }

    /// Bounds a batch of the prover's nodes, and offers the best sites among them.
    pub fn branch(&mut self, prover: &mut Prover, coverage: &Coverage) -> Result<()> {
        if let Some(sites) = prover.branch(self.ascent(1), &mut self.random, self.driver) {
            self.offer(&coverage.numbers(&sites))?;
        }
        self.adopt(prover, coverage);
        self.proof.stalled |= prover.is_spent();
        Ok(())
    }

    /// Runs the stages of a `solver`. `bound` returns its work.
    pub fn run<S>(
        &mut self,
        solver: &mut S,
        efforts: impl Iterator<Item = f64>,
        search: impl Fn(&mut S, &mut Self, f64) -> Result<()>,
        bound: impl Fn(&mut S, &mut Self, f64) -> Result<f64>,
    ) -> Result<()> {
        /// The search of a stage takes longer than its bound, and counts too.
        const WITH_SEARCH: f64 = 2.5;
        let driver = self.driver;
        let stalled = stages::run(
            &mut (solver, &mut *self),
            efforts,
            driver,
            |(solver, best), effort| search(solver, best, effort),
            |(solver, best), effort| Ok(WITH_SEARCH * bound(solver, best, effort)?),
            |(_, best)| (best.best.value(), best.proof),
        )?;
        self.proof.stalled |= stalled;
        Ok(())
    }

    /// For so many `steps` towards the gap that was asked for.
    pub fn ascent(&self, steps: usize) -> Ascent {
        Ascent { steps, cost: self.best.cost, gap: self.driver.search.gap.unwrap_or(0.0) }
    }

    /// Whether nothing is left to do: the gap is proven or cannot be, or the run has stopped.
    pub fn is_done(&self) -> bool {
        self.proof.shows(self.best.value(), self.driver.search.gap.unwrap_or(0.0))
            || self.proof.stalled
            || self.driver.stopped()
    }

    pub fn conclude(self, method: Method) -> Result<Solution> {
        let (Choice { sites, nearest, cost, .. }, driver) = (self.best, self.driver);
        if self.proof.earned(cost, driver.search.gap) == Some(StopReason::Stalled) {
            Precision::new(nearest.len(), 0.0).check(cost)?;
        }
        let radius = match self.objective {
            Objective::Uncovered { radius, .. } | Objective::Opening { radius, .. } => radius,
            Objective::Worst { .. } => f64::INFINITY,
        };
        let label = |entry: &Entry| if entry.value <= radius { entry.index } else { NONE };
        let labels: Vec<u32> = nearest.iter().map(label).collect();
        let loads = self.problem.loads(&labels, sites.len());
        let multipliers = driver.search.gap.map(|_| self.multipliers.1);
        let mut cluster_costs = Vec::new();
        if let Objective::Worst { .. } = self.objective {
            cluster_costs.resize(sites.len(), 0.0f64);
            for trip in self.clients.iter().map(|&client| nearest[client as usize]) {
                cluster_costs
                    .get_mut(trip.index as usize)
                    .into_iter()
                    .for_each(|most| *most = most.max(trip.value));
            }
        }
        Ok(Solution {
            cluster_costs,
            sites,
            labels,
            loads,
            multipliers,
            ..self.proof.conclude(method, cost, driver)?
        })
    }
}
