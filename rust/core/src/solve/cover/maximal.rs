//! Maximal covering: the k sites that leave the least weight uncovered.

use super::incumbent::Incumbent;
use super::plan::{CHEAP_PAIRS, annealing_steps, bound_work, guiding_steps};
use super::proof::Prover;
use crate::bound::covering::{Budget, Relaxation};
use crate::driver::Driver;
use crate::error::Result;
use crate::reduce::coverage::Coverage;
use crate::search::cover::annealing::Annealer;
use crate::search::cover::maximal::{Population, draws};

/// The steps of the relaxation between two bounds, and in all.
const ROUND: usize = 256;
const MAX_STEPS: usize = 30_000;
/// Branching begins once the bound is within this share of the relaxation's optimum.
const TOLERANCE: f64 = 2e-4;

struct Solver<'a> {
    coverage: &'a Coverage,
    /// So many of its sites open, and the others that do cost `constant`.
    count: usize,
    constant: f64,
    relaxation: Relaxation<'a>,
    /// The steps that it may still take.
    steps_left: usize,
    prover: Option<Prover>,
}

/// Runs stages of these `efforts` on a coverage, which is a sample unless it is `whole`.
pub fn solve(
    best: &mut Incumbent,
    (mut coverage, whole): (Coverage, bool),
    k: usize,
    efforts: &mut dyn Iterator<Item = f64>,
) -> Result<()> {
    let (room, mut constant) = (k - best.fixed.len(), best.least_cost(best.fixed.iter().copied()));
    // Otherwise a dominated site may be the cheapest way to make up the number.
    if coverage.costs.iter().all(|&cost| cost == coverage.costs[0]) {
        constant =
            best.least_cost(best.fixed.iter().chain(coverage.sites.iter().take(room)).copied());
        coverage.costs.fill(0.0);
        coverage.drop_sites(&[], best.driver);
    }
    if best.driver.stopped() {
        return Ok(());
    }
    let count = room.min(coverage.sites.len());
    let bounds = whole && (best.driver.search.gap.is_some() || coverage.pairs() <= CHEAP_PAIRS);
    let instance = || coverage.instance(coverage.weights.clone(), [count; 2], constant);
    let mut solver = Solver {
        coverage: &coverage,
        count,
        constant,
        relaxation: Relaxation::new(&coverage, Budget::Count(count)),
        steps_left: MAX_STEPS,
        prover: bounds.then(|| Prover::new(instance(), &coverage.weights)),
    };
    if count == coverage.sites.len() || count == 0 || coverage.clients.is_empty() {
        return solver.settle(best);
    }
    let driver = best.driver;
    best.run(
        &mut solver,
        efforts.take_while(|_| !driver.stopped()),
        Solver::search,
        |solver, best, effort| {
            let work = bound_work(&coverage, whole, effort, &driver.search);
            work.map_or(Ok(0.0), |work| solver.prove(best, work))
        },
    )
}

impl Solver<'_> {
    fn greedy(&self, start: &[u32], driver: &Driver) -> Annealer<'_> {
        let mut annealer = Annealer::new(self.coverage, Budget::Count(self.count), start);
        annealer.fill(0.0, driver);
        annealer
    }

    /// Where there is nothing to choose, the greedy sites are the best. The weights of the clients that
    /// they leave uncovered are multipliers that show it.
    fn settle(&mut self, best: &mut Incumbent) -> Result<()> {
        let (coverage, open) = (self.coverage, self.greedy(&[], best.driver).cover().open);
        best.offer(&coverage.numbers(&open))?;
        if let Some(prover) = &mut self.prover {
            let is_lost = |row: &Vec<u32>| f64::from(row.is_empty() || open.is_empty());
            let lost = coverage
                .rows
                .iter()
                .zip(&coverage.weights)
                .map(|(row, weight)| weight * is_lost(row));
            prover.relax(Some(lost.collect()), best.ascent(1), best.driver);
            best.adopt(prover, coverage);
            best.proof.stalled = true;
        }
        Ok(())
    }

    fn relax(&mut self, best: &mut Incumbent, steps: usize) {
        self.relaxation.iterate(steps, best.driver);
        if let Some(prover) = &mut self.prover {
            prover.work += steps as f64 * self.relaxation.step_work();
            prover.relax(
                Some(self.relaxation.point.multipliers.clone()),
                best.ascent(1),
                best.driver,
            );
            best.adopt(prover, self.coverage);
        }
    }

    fn search(&mut self, best: &mut Incumbent, effort: f64) -> Result<()> {
        let (coverage, driver) = (self.coverage, best.driver);
        let [fresh, known] = [Vec::new(), coverage.positions(&best.best.sites)]
            .map(|start| self.greedy(&start, driver).cover());
        let start = if known.value < fresh.value { known } else { fresh };
        best.offer(&coverage.numbers(&start.open))?;
        if best.is_done() {
            return Ok(());
        }
        let steps = guiding_steps(coverage, effort);
        self.relax(best, steps);
        let population = Population {
            coverage,
            budget: Budget::Count(self.count),
            draws: &draws(coverage, (steps > 0).then_some(&self.relaxation), self.count),
            steps: effort * annealing_steps(coverage, self.count),
            effort,
            goal: (best.proof.bound * (1.0 + driver.search.gap.unwrap_or(0.0)) - self.constant)
                .max(0.0),
        };
        let found = population.search(&start.open, &mut best.random, driver);
        driver.spent(effort);
        best.offer(&coverage.numbers(&found.open)).map(drop)
    }

    /// Solves the relaxation, and then branches. Returns the `work`, if it could use any.
    fn prove(&mut self, best: &mut Incumbent, work: f64) -> Result<f64> {
        let Some(end) = self.prover.as_ref().map(|prover| prover.work + work) else {
            best.proof.stalled = true;
            return Ok(0.0);
        };
        while let Some(prover) =
            self.prover.as_mut().filter(|prover| prover.work < end && !best.is_done())
        {
            let value = self.relaxation.value() + self.constant;
            if self.steps_left > 0
                && value - prover.root > TOLERANCE * value.max(0.01 * best.best.cost)
            {
                self.steps_left = self.steps_left.saturating_sub(ROUND);
                self.relax(best, ROUND);
            } else {
                self.steps_left = 0;
                best.branch(prover, self.coverage)?;
            }
        }
        Ok(work)
    }
}
