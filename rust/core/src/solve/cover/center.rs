//! k-center: the least radius within which k sites cover every client. A cover at some radius lowers
//! the cost to it, and a proof that there is none raises the bound past it.

use super::decision::{Decision, STEPS, Verdict};
use super::incumbent::Incumbent;
use super::plan::{LISTS, measuring_work, search_work};
use super::proof::Prover;
use crate::bound::volume::Ascent;
use crate::data::precision::Precision;
use crate::error::Result;
use crate::reduce::coverage::Coverage;
use crate::reduce::radius::NearSites;
use crate::search::cover::row_weighting::CoverSearch;
use crate::search::population;

/// The first radius that is tried is this share below the cost. The share halves after a failure, and
/// grows by half after a success.
const FIRST_STRIDE: f64 = 0.2;
/// The work of a first try, in all and for each open site. It doubles after a failure.
const FIRST_WORK: [f64; 2] = [1e6, 2e4];
/// The share of a try's work that the search has before any bound.
const FIRST_TURN: f64 = 1.0 / 64.0;
/// The work of preparing a try, for each pair and each client.
const PREPARING: f64 = 30.0;
/// A try succeeds once no more than this share of the way from the cost to its radius is left.
const ENOUGH: f64 = 0.7;
/// The radii that a stage of a proof tries.
const BISECTIONS: usize = 8;

#[derive(PartialEq)]
enum Outcome {
    Covered,
    Impossible,
    Unknown,
}

struct Solver {
    near: NearSites,
    /// The sites that may open beside the fixed ones.
    room: usize,
    stride: f64,
    /// The work of the next try, and what is left of the stage's.
    work: f64,
    left: f64,
    width: usize,
    /// From this radius on, a bound is too far short of the room to be worth a try.
    hopeless: f64,
}

/// Improves the best sites.
pub fn solve(best: &mut Incumbent, k: usize) -> Result<()> {
    let active = best.farthest(&best.best, &best.clients);
    let Some(near) = lists(best, active)? else { return Ok(()) };
    let (room, work) = (k - best.fixed.len(), FIRST_WORK[0] + FIRST_WORK[1] * k as f64);
    let mut solver = Solver {
        near,
        room,
        stride: FIRST_STRIDE,
        work,
        left: 0.0,
        width: 1,
        hopeless: f64::INFINITY,
    };
    let (unit, search) = (search_work(5e4 + 1e3 * k as f64), best.driver.search);
    let stage = |solver: &mut Solver, best: &mut Incumbent, effort: f64| {
        (solver.left, solver.width) = (effort * unit, population::width(effort, 1));
        solver.search(best)?;
        best.proof.stalled |= best.best.unserved > 0;
        best.driver.spent(effort);
        Ok(())
    };
    best.run(&mut solver, search.stages_of(true), stage, |solver, best, effort| {
        match search.gap {
            Some(_) => solver.prove(best, effort * unit).map(|()| effort * unit),
            None => Ok(0.0),
        }
    })?;
    if best.driver.search.gap.is_some() && solver.has_all_sites(best) {
        solver.certify(best);
    }
    Ok(())
}

/// A proof needs all sites, and a graph takes too long to list them anew for each radius.
fn lists(best: &mut Incumbent, active: Vec<u32>) -> Result<Option<NearSites>> {
    let all = best.driver.search.gap.is_some() || best.problem.distances.searches_from_sites();
    best.near_sites(
        best.best.cost.min(f64::MAX),
        active,
        if all { f64::INFINITY } else { LISTS.center },
    )
}

impl Incumbent<'_> {
    /// Notes that some client is this far from the sites of any solution.
    pub fn raise_radius(&mut self, radius: f64) {
        self.raise(radius, Precision::new(0, 0.0).given([radius, self.best.cost].into_iter()));
    }
}

impl Solver {
    fn has_all_sites(&self, best: &Incumbent) -> bool {
        self.near.sites.len() == best.problem.sites()
    }

    fn coverage(&self, best: &Incumbent, radius: f64) -> Coverage {
        self.near.coverage(radius, |client| best.to_fixed[client as usize] > radius)
    }

    /// The coverage stays as it is at `radius` for all radii below this.
    fn next_distance(&self, best: &Incumbent, radius: f64) -> f64 {
        let to_fixed = self.near.active.iter().map(|&client| best.to_fixed[client as usize]);
        to_fixed
            .filter(|&distance| distance > radius)
            .fold(self.near.next_distance(radius), f64::min)
    }

    /// Where the bound took branching, bisects for the largest radius that multipliers alone rule out.
    fn certify(&self, best: &mut Incumbent) {
        let mut failed = best.proof.bound.min(f64::MAX);
        for _ in 0..BISECTIONS {
            let shown = best.certified();
            let radius = (0.5 * shown + 0.5 * failed).max(0.95 * failed).min(failed.next_down());
            if shown >= 0.995 * failed || best.driver.stopped() {
                break;
            }
            let mut coverage = self.coverage(best, radius);
            match self.refute(best, &mut coverage) {
                Some(values) => {
                    best.certify(self.next_distance(best, radius), &coverage.clients, || values)
                }
                None => failed = radius,
            }
        }
    }

    /// Tries ever smaller radii, with shorter strides and more work after each failure.
    fn search(&mut self, best: &mut Incumbent) -> Result<()> {
        while self.left > 0.0 && !best.is_done() && best.proof.bound < f64::INFINITY {
            let (cost, bound) = (best.best.cost, best.proof.bound);
            let radius =
                (cost * (1.0 - self.stride)).max(0.5 * cost + 0.5 * bound).min(cost.next_down());
            let outcome = self.decide(best, radius, self.work.min(self.left))?;
            match outcome {
                Outcome::Covered => self.stride = (1.5 * self.stride).min(FIRST_STRIDE),
                Outcome::Unknown => {
                    (self.stride, self.work) = (0.5 * (1.0 - radius / cost), 2.0 * self.work)
                }
                Outcome::Impossible => {}
            }
            // A sample of the sites is drawn anew around the best ones.
            if !self.has_all_sites(best)
                && (outcome != Outcome::Covered || best.best.cost < 0.8 * self.near.radius)
            {
                let Some(near) = lists(best, self.near.active.clone())? else {
                    break;
                };
                self.near = near;
                let measured = self.near.active.len() as f64 * self.near.sites.len() as f64;
                self.left -=
                    PREPARING * self.near.pairs as f64 + measuring_work(best.problem, measured);
            }
        }
        Ok(())
    }

    /// Tries the radius that would prove the gap, and then bisects between it and the bound.
    fn prove(&mut self, best: &mut Incumbent, work: f64) -> Result<()> {
        best.proof.stalled |= !self.has_all_sites(best);
        let (gap, mut failed) = (best.ascent(0).gap, f64::INFINITY);
        for round in 0..=BISECTIONS {
            let (cost, bound) = (best.best.cost, best.proof.bound);
            let enough = (cost / (1.0 + gap) * (1.0 + 1e-14)).min(cost.next_down());
            let radius = enough.min(0.5 * bound + 0.5 * failed);
            if best.is_done() || bound >= failed {
                break;
            }
            let share = if round == 0 { 0.5 } else { 0.5 / BISECTIONS as f64 };
            if self.decide(best, radius, share * work)? == Outcome::Unknown {
                failed = radius;
            }
        }
        Ok(())
    }

    /// Looks for a cover of all clients within `radius`, or for a proof that there is none.
    fn decide(&mut self, best: &mut Incumbent, radius: f64, work: f64) -> Result<Outcome> {
        let (end, mut start) = (self.left - work, best.best.sites.clone());
        loop {
            let mut coverage = self.coverage(best, radius);
            let preparing = PREPARING
                * (coverage.pairs() + best.problem.clients() + best.problem.sites()) as f64;
            let (left, bounds) = ((self.left - end).max(0.25 * work), radius < self.hopeless);
            let verdict = self.cover(best, &mut coverage, &start, left, bounds);
            self.left -= preparing + verdict.work;
            if verdict.needed > self.room && self.has_all_sites(best) {
                let next = self.next_distance(best, radius);
                best.raise_radius(next);
                if let Some(values) = verdict.certificate {
                    best.certify(next, &coverage.clients, || values);
                }
                return Ok(Outcome::Impossible);
            }
            if verdict.cover.len().max(verdict.needed) > self.room {
                let ascended = left >= 2.0 * (STEPS * coverage.pairs()) as f64;
                if bounds
                    && ascended
                    && verdict.needed < self.room
                    && best.driver.search.gap.is_none()
                {
                    self.hopeless = radius;
                }
                return Ok(Outcome::Unknown);
            }
            start = coverage.numbers(&verdict.cover);
            let (before, choice) = (best.best.cost, best.offer(&start)?);
            best.raise_radius(best.proof.bound);
            self.left -=
                measuring_work(best.problem, best.problem.clients() as f64 * self.room as f64);
            if choice.cost <= radius {
                return Ok(Outcome::Covered);
            }
            let violators = best.violators(&choice, radius, self.near.active.len());
            if !self.near.activate(best.problem, violators, best.driver)
                || self.left <= end.min(0.0)
            {
                return Ok(Outcome::Unknown);
            }
            // To leave out no client at all would take many more rounds, and gain little.
            if choice.cost < radius + ENOUGH * (before - radius) {
                return Ok(Outcome::Covered);
            }
        }
    }

    /// Reduces a coverage, and looks for multipliers that show the room to be too small for it.
    fn refute(&self, best: &Incumbent, coverage: &mut Coverage) -> Option<Vec<f64>> {
        let ascent = Ascent { steps: STEPS, cost: (self.room + 1) as f64, gap: 0.0 };
        self.uncoverable(coverage).or_else(|| {
            coverage.reduce(&[], best.driver);
            let mut prover =
                Prover::of_set_cover(coverage, &CoverSearch::new(coverage, &[]).best, 0.0);
            prover.relax(None, ascent, best.driver);
            (prover.root >= ascent.cost).then(|| prover.certificate(coverage, None))
        })
    }

    /// Such multipliers, if some client has no site at all.
    fn uncoverable(&self, coverage: &Coverage) -> Option<Vec<f64>> {
        let value = |row: &Vec<u32>| f64::from(row.is_empty()) * (self.room + 1) as f64;
        coverage.rows.iter().any(Vec::is_empty).then(|| coverage.rows.iter().map(value).collect())
    }

    /// Reduces a coverage, and decides whether the room is enough for it.
    fn cover(
        &self,
        best: &mut Incumbent,
        coverage: &mut Coverage,
        start: &[u32],
        work: f64,
        bounds: bool,
    ) -> Verdict {
        let room = self.room;
        if let certificate @ Some(_) = self.uncoverable(coverage) {
            return Verdict { cover: Vec::new(), needed: room + 1, certificate, work: 0.0 };
        }
        coverage.reduce(start, best.driver);
        let decision = Decision {
            coverage,
            room,
            first_turn: FIRST_TURN * work,
            work,
            after_proof: 0.0,
            width: self.width,
            bounds,
        };
        decision.run(&coverage.positions(start), &mut best.random, best.driver)
    }
}
