//! Set covering: the cheapest sites that cover every client.

use super::incumbent::Incumbent;
use super::plan::{CHEAP_PAIRS, LISTS, bound_work, search_work};
use super::proof::Prover;
use crate::error::Result;
use crate::reduce::coverage::Coverage;
use crate::reduce::radius::NearSites;
use crate::search::cover::chains::Chains;
use crate::search::cover::row_weighting::CoverSearch;
use crate::search::population;

/// The steps of the relaxation: to end a search early, and in each stage of a proof.
const STEPS: [usize; 2] = [300, 2000];
/// The work of taking in new clients, for each pair and each client.
const RELISTING: f64 = 50.0;
/// The first stride, which halves after a success and quarters after a failure, and the least that is not 0.
/// Longer ones take in new clients less often, and more often aim at a cover that does not exist.
const FIRST_STRIDE: f64 = 0.12;
const LEAST_STRIDE: f64 = 0.01;
/// A stride fails once it has had this share of the work that is left.
const STRIDE_WORK: f64 = 0.25;

struct Solver {
    near: NearSites,
    /// Of the active clients, without those and the sites that are dominated.
    coverage: Coverage,
    /// The problem's numbers for the sites that the search goes on from.
    start: Vec<u32>,
    prover: Option<Prover>,
    /// A cover of only some clients is checked once it is this share below the best cost.
    stride: f64,
}

/// Improves the best sites, which cover every client. The search starts from `init`.
pub fn solve(best: &mut Incumbent, radius: f64, init: &[u32]) -> Result<()> {
    let active = best.farthest(&best.best, &best.clients);
    let Some(near) = best.near_sites(radius, active, LISTS.turns[0])? else { return Ok(()) };
    let coverage = reduced(best, &near, init);
    let mut solver =
        Solver { near, coverage, start: init.to_vec(), prover: None, stride: FIRST_STRIDE };
    let search = best.driver.search;
    best.run(&mut solver, search.stages_of(true), Solver::stage, |solver, best, effort| {
        if search.gap.is_some() {
            solver.resample(best, f64::INFINITY)?;
        }
        let work = bound_work(&solver.coverage, solver.has_all_sites(best), effort, &search);
        work.filter(|_| !best.is_done())
            .map_or(Ok(0.0), |work| solver.prove(best, work).map(|()| work))
    })
}

fn reduced(best: &Incumbent, near: &NearSites, spared: &[u32]) -> Coverage {
    let mut coverage =
        near.coverage(near.radius, |client| best.to_fixed[client as usize] > near.radius);
    coverage.costs = coverage.sites.iter().map(|&site| best.site_cost(site)).collect();
    coverage.reduce(spared, best.driver);
    coverage
}

impl Solver {
    fn has_all_sites(&self, best: &Incumbent) -> bool {
        self.near.sites.len() == best.problem.sites()
    }

    /// If the lists hold only a sample of the sites, draws another around the best ones.
    fn resample(&mut self, best: &mut Incumbent, detail: f64) -> Result<()> {
        if !self.has_all_sites(best)
            && let Some(near) =
                best.near_sites(self.near.radius, self.near.active.clone(), detail)?
        {
            self.start.clone_from(&best.best.sites);
            (self.coverage, self.near) = (reduced(best, &near, &self.start), near);
        }
        Ok(())
    }

    /// Searches ever finer samples of the sites, and all of them with the rest of the effort once they are few.
    fn stage(&mut self, best: &mut Incumbent, effort: f64) -> Result<()> {
        let turns = LISTS.turns.len();
        for (turn, detail) in LISTS.turns.into_iter().enumerate() {
            if turn > 0 {
                self.resample(best, detail * effort.max(1.0).powf(0.25))?;
            }
            let all = self.has_all_sites(best);
            let count = if all { turns - turn } else { 1 };
            self.search(best, effort * count as f64 / turns as f64)?;
            if all || best.is_done() {
                break;
            }
        }
        Ok(())
    }

    /// Offers a cover of the active clients. If it leaves others out, some of those become active.
    /// Returns whether the search can go on.
    fn offer(&mut self, best: &mut Incumbent, cover: &[u32]) -> Result<bool> {
        self.start = self.coverage.numbers(cover);
        let choice = best.offer(&self.start)?;
        if choice.unserved == 0 {
            return Ok(true);
        }
        let violators = best.violators(&choice, self.near.radius, self.near.active.len());
        let grew = self.near.activate(best.problem, violators, best.driver);
        (self.coverage, self.prover) = (reduced(best, &self.near, &self.start), None);
        Ok(grew)
    }

    /// Raises the bound, if the lists hold every site.
    fn relax(&mut self, best: &mut Incumbent, steps: usize) {
        if self.has_all_sites(best) {
            let prover = self.prover.get_or_insert_with(|| {
                let cover = CoverSearch::new(&self.coverage, &[]).best;
                Prover::of_set_cover(
                    &self.coverage,
                    &cover,
                    best.least_cost(best.fixed.iter().copied()),
                )
            });
            prover.relax(None, best.ascent(steps), best.driver);
            best.adopt(prover, &self.coverage);
        }
    }

    fn search(&mut self, best: &mut Incumbent, effort: f64) -> Result<()> {
        let constant = best.least_cost(best.fixed.iter().copied());
        let pairs = (self.coverage.pairs() + 10 * best.clients.len()) as f64;
        let (mut left, gap) = (effort * search_work(pairs), best.ascent(0).gap);
        let width = population::width(effort, 1);
        while !best.is_done() {
            let all = self.near.active.len() == best.clients.len();
            if all && self.coverage.pairs() <= CHEAP_PAIRS {
                self.relax(best, STEPS[0]);
            }
            let (before, strides) = (best.best.cost, !all && self.stride >= LEAST_STRIDE);
            let enough = best.proof.bound * (1.0 + gap);
            let (goal, work) = match strides {
                _ if all => (enough, left),
                true => ((before * (1.0 - self.stride)).max(enough), STRIDE_WORK * left),
                false => (before * (1.0 - 1e-9), left),
            };
            let mut search =
                Chains::new(&self.coverage, &self.coverage.positions(&self.start), width);
            search.run(goal - constant, work as usize, &mut best.random, best.driver);
            left -= search.work as f64
                + RELISTING * (self.coverage.pairs() + best.clients.len()) as f64;
            let (reached, cover) = (search.cost() <= goal - constant, search.best().to_vec());
            if !self.offer(best, &cover)? || all || !(reached || strides) || left <= 0.0 {
                break;
            }
            if !reached {
                self.stride *= 0.25;
            } else if best.best.cost < before {
                self.stride *= 0.5;
            }
        }
        if self.coverage.pairs() <= CHEAP_PAIRS {
            self.relax(best, STEPS[0]);
        }
        best.driver.spent(effort);
        Ok(())
    }

    fn prove(&mut self, best: &mut Incumbent, work: f64) -> Result<()> {
        self.relax(best, STEPS[1].min(work as usize / (self.coverage.pairs() + 1)));
        best.proof.stalled |= self.prover.is_none();
        let end = self.prover.as_ref().map_or(0.0, |prover| prover.work + work);
        while let Some(prover) =
            self.prover.as_mut().filter(|prover| prover.work < end && !best.is_done())
        {
            let found = prover.branch(best.ascent(1), &mut best.random, best.driver);
            best.adopt(prover, &self.coverage);
            if let Some(sites) = found {
                let cover = CoverSearch::new(&self.coverage, &sites).best;
                best.proof.stalled |= !self.offer(best, &cover)?;
            }
            best.proof.stalled |= self.prover.as_ref().is_some_and(Prover::is_spent);
        }
        Ok(())
    }
}
