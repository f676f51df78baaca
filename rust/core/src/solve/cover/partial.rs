//! Partial covering: the cheapest sites that cover a share of the weight. It is maximal covering
//! under a budget that falls until too little can be covered.

use std::sync::Arc;

use super::incumbent::Incumbent;
use super::plan::{CHEAP_PAIRS, annealing_steps, bound_work, guiding_steps};
use super::proof::Prover;
use crate::bound::covering::{Budget, Relaxation};
use crate::data::precision::Precision;
use crate::driver::Driver;
use crate::error::Result;
use crate::reduce::coverage::Coverage;
use crate::reduce::near_sites::{Allowance, Instance};
use crate::search::cover::annealing::Annealer;
use crate::search::cover::maximal::{Population, draws};

/// The share of a stage's steps that its first budget gets. Each failure doubles that.
const FIRST_TURN: f64 = 1.0 / 16.0;
/// The steps of each ascent before any branching.
const STEPS: usize = 1000;

struct Solver<'a> {
    coverage: &'a Coverage,
    driver: &'a Driver<'a>,
    allowance: f64,
    /// The cheapest cover so far, and what the fixed sites add to its cost.
    open: Vec<u32>,
    constant: f64,
    prover: Option<Prover>,
}

/// Runs stages of these `efforts` on a coverage, which is a sample unless it is `whole`. Returns the
/// sites found, which leave about `allowance` uncovered in that case.
pub fn solve(
    best: &mut Incumbent,
    (mut coverage, whole): (Coverage, bool),
    allowance: f64,
    efforts: &mut dyn Iterator<Item = f64>,
) -> Result<Vec<u32>> {
    coverage.drop_sites(&[], best.driver);
    if best.driver.stopped() {
        return Ok(best.best.sites.clone());
    }
    let (constant, proves) =
        (best.least_cost(best.fixed.iter().copied()), best.driver.search.gap.is_some());
    let bounds = whole && (proves || coverage.pairs() <= CHEAP_PAIRS);
    let prover =
        bounds.then(|| Prover::new(instance(&coverage, allowance, constant), &coverage.weights));
    let mut solver = Solver {
        coverage: &coverage,
        driver: best.driver,
        allowance,
        open: Vec::new(),
        constant,
        prover,
    };
    solver.open = solver.covering(&[]);
    let stage = |solver: &mut Solver, best: &mut Incumbent, effort: f64| {
        solver.keep(best, solver.covering(&coverage.positions(&best.best.sites)))?;
        solver.search(best, effort)
    };
    best.run(&mut solver, efforts, stage, |solver, best, effort| {
        let work = bound_work(&coverage, whole, effort, &best.driver.search);
        work.map_or(Ok(0.0), |work| solver.prove(best, work).map(|()| work))
    })?;
    Ok(coverage.numbers(&solver.open))
}

fn instance(coverage: &Coverage, allowance: f64, constant: f64) -> Instance {
    // No multiplier needs to be more than all sites cost.
    let beyond = vec![coverage.costs.iter().sum::<f64>().ceil() + 1.0; coverage.rows.len()];
    // Another order of the sum must not make a solution seem to leave too much.
    let most = allowance * (1.0 + 2.0 * coverage.rows.len() as f64 * f64::EPSILON);
    let allowance = Some(Arc::new(Allowance { weights: coverage.weights.clone(), most }));
    Instance { allowance, ..coverage.instance(beyond, [0, coverage.sites.len()], constant) }
}

impl Solver<'_> {
    /// `start`, with the sites that it lacks added greedily, and without those that it can spare. It may
    /// cover too little if the run stops.
    fn covering(&self, start: &[u32]) -> Vec<u32> {
        let mut annealer = Annealer::new(self.coverage, Budget::Cost(f64::INFINITY), start);
        annealer.fill(self.allowance, self.driver);
        annealer.trim(self.allowance, self.driver);
        annealer.cover().open
    }

    fn cost(&self) -> f64 {
        self.coverage.opening_cost(&self.open)
    }

    fn keep(&mut self, best: &mut Incumbent, open: Vec<u32>) -> Result<()> {
        if self.coverage.opening_cost(&open) <= self.cost() {
            self.open = open;
        }
        best.offer(&self.coverage.numbers(&self.open)).map(drop)
    }

    /// The sites to try, from the relaxation at the present cost. Over its price, its multipliers bound the cost.
    fn relax(&mut self, best: &mut Incumbent, effort: f64) -> Vec<u32> {
        let (coverage, steps) = (self.coverage, guiding_steps(self.coverage, effort));
        let guess = self
            .cost()
            .min(0.5 * (self.cost() + (best.proof.bound - self.constant).max(0.9 * self.cost())));
        let mut relaxation = Relaxation::new(coverage, Budget::Cost(guess));
        relaxation.iterate(steps, best.driver);
        if let Some(prover) = &mut self.prover {
            let rate = Some(1.0 / relaxation.price).filter(|rate| rate.is_normal() && *rate > 0.0);
            let scaled =
                |rate: f64| relaxation.point.multipliers.iter().map(|value| value * rate).collect();
            prover.relax(rate.map(scaled), best.ascent(steps / 4), best.driver);
            best.adopt(prover, coverage);
        }
        draws(coverage, (steps > 0).then_some(&relaxation), self.open.len())
    }

    fn search(&mut self, best: &mut Incumbent, effort: f64) -> Result<()> {
        let (coverage, allowance, driver) = (self.coverage, self.allowance, best.driver);
        if self.cost() == 0.0 || driver.stopped() {
            return Ok(());
        }
        let whole = Precision::new(0, 0.0).given(coverage.costs.iter().copied()).whole;
        let (draws, steps) = (self.relax(best, effort), annealing_steps(coverage, self.open.len()));
        let (mut left, mut turn, mut guess) = (2.0 * effort, FIRST_TURN * effort, f64::INFINITY);
        while left > 0.0 && self.cost() > 0.0 && !best.is_done() {
            let most = guess.min(self.cost() * (1.0 - 1e-9));
            let budget = Budget::Cost(if whole { most.floor() } else { most });
            let mut annealer = Annealer::new(coverage, budget, &self.open);
            annealer.trim(0.0, driver);
            annealer.fill(0.0, driver);
            let population = Population {
                coverage,
                budget,
                draws: &draws,
                steps: turn * steps,
                effort: turn,
                goal: 0.0,
            };
            let found = population.search(&annealer.cover().open, &mut best.random, driver);
            self.keep(best, self.covering(&found.open))?;
            // The budget at which the uncovered weight would just be allowed, by Newton's method.
            let annealer = Annealer::new(coverage, budget, &found.open);
            let step = (found.value - allowance) / annealer.marginal_rate();
            guess = if step.is_finite() {
                (annealer.spent + step).max(0.9 * self.cost())
            } else {
                f64::INFINITY
            };
            driver.spent(0.5 * turn);
            left -= turn;
            if found.value > allowance {
                (turn, guess) = ((2.0 * turn).min(left), guess.max(0.5 * (most + self.cost())));
            }
        }
        Ok(())
    }

    fn prove(&mut self, best: &mut Incumbent, work: f64) -> Result<()> {
        let Some(prover) = &mut self.prover else {
            best.proof.stalled = true;
            return Ok(());
        };
        let end = prover.work + work;
        prover.relax(
            None,
            best.ascent(STEPS.min(work as usize / (self.coverage.pairs() + 1))),
            best.driver,
        );
        best.adopt(prover, self.coverage);
        while prover.work < end && !best.is_done() {
            best.branch(prover, self.coverage)?;
        }
        Ok(())
    }
}
