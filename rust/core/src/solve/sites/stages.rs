//! One stage of a fixed-site search: which clients and sites each instance is made of.

use super::plan::{ENTRIES, Plan, SWEEP_CLIENTS, plan};
use super::snapping::{near_means, snapped};
use crate::data::precision::Proof;
use crate::data::problem::{Choice, Limits, Problem, union};
use crate::driver::method::Method;
use crate::driver::random::Random;
use crate::driver::{Driver, with_scratch};
use crate::error::Result;
use crate::reduce::near_sites::{Clients, Cutoffs, Instance};
use crate::search::sites::dense::DenseSwaps;
use crate::search::sites::guided::{descend, improve};
use crate::search::sites::two_nearest::State;

/// Entries listed in one sweep over the sites, at an effort of 1. More try a larger share of the
/// sites where there are very many.
const SWEEP_ENTRIES: f64 = 2e7;
/// Rows are lengthened, up to `LONG_RANK`, until they hold `SHORT_ROW` sites each and a whole
/// problem has `FEW_ENTRIES`. Longer rows are outrun by fewer moves, and take longer to read.
const LONG_RANK: f64 = 7.0;
const SHORT_ROW: f64 = 16.0;
const FEW_ENTRIES: f64 = 1e5;
/// A search runs again on longer rows if they hid more than this share of the cost.
const MISJUDGEMENT: f64 = 1e-4;
/// The runners-up for each open site that a sweep carries from batch to batch.
const SUBSTITUTES: usize = 4;
/// From this effort, a stage that starts at means goes on with the usual search.
const LONG_EFFORT: f64 = 2.0;

pub struct SiteSolver<'a> {
    pub problem: &'a Problem<'a>,
    pub limits: &'a Limits,
    pub driver: &'a Driver<'a>,
    pub random: Random,
    pub best: Choice,
    /// What the search has proven on its way.
    pub proof: Proof,
    /// Of the last stage.
    pub method: Method,
    /// Rows reach at least to this many open sites. It grows when they prove too short.
    rank: usize,
    /// Set where a sample of the clients would not do, because some have few sites in reach.
    everyone: bool,
    /// Whether the best choice is a seed, whose ties were broken a batch of sites at a time.
    seeded: bool,
    /// Sites that looked good on earlier instances.
    elite: Vec<u32>,
    /// From the last instance that held all clients.
    pub multipliers: Option<Vec<f64>>,
}

impl<'a> SiteSolver<'a> {
    /// Starts from `init`, or from a fresh seed.
    pub fn new(
        problem: &'a Problem<'a>,
        limits: &'a Limits,
        init: Option<&[u32]>,
        driver: &'a Driver<'a>,
    ) -> Result<Self> {
        let mut random = Random::new(driver.search.seed);
        let [start, elite] = match init {
            None if plan(problem, limits, limits.least, 1.0, &driver.search).starts_at_means => {
                near_means(problem, limits.most, random.seed(), driver)?
            }
            _ => [union(init.unwrap_or(&[]), &limits.fixed), Vec::new()],
        };
        let best = problem.seed(limits, start, &mut random, driver)?;
        driver.reached(best.value());
        let forced = limits.least == problem.sites() || limits.fixed.len() == limits.most;
        let proof =
            Proof { bound: if forced { problem.full_cost(&best) } else { 0.0 }, ..Proof::NONE };
        Ok(Self {
            problem,
            limits,
            driver,
            random,
            best,
            proof,
            method: Method::SiteSwaps,
            rank: 3,
            everyone: problem.distances.listed().is_some(),
            seeded: true,
            elite,
            multipliers: None,
        })
    }

    pub fn is_optimal(&self) -> bool {
        self.proof.shows(self.problem.full_cost(&self.best), 0.0)
    }

    /// Starts again from `sites` and as many more as the limits ask for, with a short `search`
    /// from there if that is wanted.
    pub fn restart(&mut self, sites: Vec<u32>, search: bool) -> Result<()> {
        let seed = self.problem.seed(self.limits, sites, &mut self.random, self.driver)?;
        let mut current = self.offer(seed.sites)?;
        if search && !self.is_optimal() {
            self.search(&mut current, self.problem.sites(), 0.5)?;
        }
        Ok(())
    }

    /// A short search from some `sites` that a bound favours.
    pub fn follow(&mut self, sites: Vec<u32>) -> Result<()> {
        let sites = union(&sites, &[]);
        let seed = self.problem.seed(self.limits, sites, &mut self.random, self.driver)?;
        let mut current = self.offer(seed.sites)?;
        self.sweep(&mut current, 0.5)
    }

    /// The best choice, with each client at the site that `assign` would give it.
    pub fn finish(self) -> Result<Choice> {
        if self.seeded {
            self.problem.evaluate(self.best.sites, self.driver)
        } else {
            Ok(self.best)
        }
    }

    /// Costs a choice of sites exactly, and keeps it if it is the best so far.
    pub fn offer(&mut self, sites: Vec<u32>) -> Result<Choice> {
        let sites = union(&sites, &[]);
        if sites == self.best.sites {
            return Ok(self.best.clone());
        }
        let choice = self.problem.evaluate(sites, self.driver)?;
        if choice.beats(&self.best) {
            (self.best, self.seeded) = (choice.clone(), false);
            self.driver.reached(choice.value());
        }
        Ok(choice)
    }

    /// A sample of about `clients` whose rows go to their `rank`-th nearest site of `choice`, and
    /// about as many candidates as `sites` asks for, given the size of that sample.
    fn sample(
        &mut self,
        choice: &Choice,
        clients: usize,
        sites: impl FnOnce(usize) -> usize,
        rank: usize,
    ) -> (Cutoffs, Vec<u32>) {
        let count = if self.everyone { usize::MAX } else { clients };
        let clients = self.problem.sample_clients(choice, count, &mut self.random);
        let sites = sites(clients.indices.len());
        let candidates = self.problem.candidates(choice, sites, &mut self.random, self.driver);
        (Cutoffs::new(self.problem, clients, choice, rank, self.driver), candidates)
    }

    /// An instance of `candidates` and the sites of `choice`. `None` if the run stops first.
    fn instance(
        &self,
        cutoffs: &mut Cutoffs,
        choice: &Choice,
        candidates: &[u32],
    ) -> Option<Instance> {
        let sites = union(candidates, &choice.sites);
        let expected = cutoffs.clients.indices.len() as f64 * self.rank as f64 * sites.len() as f64
            / choice.sites.len() as f64;
        let limit = (3.0 * expected.clamp(ENTRIES, 20.0 * ENTRIES)) as usize;
        Instance::new(self.problem, self.limits, cutoffs, sites, limit, self.driver)
    }

    /// Takes the result of a search on `instance` as the current choice. Returns whether the
    /// instance misjudged it, because some client has none of its sites in its row.
    fn advance(
        &mut self,
        current: &mut Choice,
        instance: &Instance,
        clients: &Clients,
        open: &[u32],
    ) -> Result<bool> {
        let choice = self.offer(instance.numbers(open))?;
        let exact = clients.are_exact();
        let leaves_unserved = choice.unserved > current.unserved;
        let misjudged =
            exact && (leaves_unserved || choice.cost > instance.cost(open) * (1.0 + 1e-9));
        self.everyone |= leaves_unserved && !exact;
        if (!exact && !leaves_unserved) || choice.beats(current) {
            *current = choice;
        }
        Ok(misjudged)
    }

    /// Single swaps on the whole matrix. Returns whether float32 was a good enough guide.
    fn dense_descents(&mut self, current: &mut Choice, count: usize) -> Result<bool> {
        let (problem, before) = (self.problem, current.value());
        let Some(matrix) = problem.distances.matrix().filter(|_| before.is_normal()) else {
            return Ok(false);
        };
        let sites = with_scratch(|swaps: &mut DenseSwaps| {
            swaps.search(problem, matrix, current, count, &mut self.random, self.driver)
        });
        self.offer(sites)?;
        *current = self.best.clone();
        Ok(current.cost >= 0.01 * before)
    }

    /// Single moves for about so many `clients`, among the elite and so many more `sites`. Returns whether the lists
    /// misjudged the result.
    fn descent(&mut self, current: &mut Choice, clients: usize, sites: usize) -> Result<bool> {
        let (mut cutoffs, candidates) = self.sample(current, clients, |_| sites, self.rank);
        let Some(instance) = self.instance(&mut cutoffs, current, &union(&candidates, &self.elite))
        else {
            return Ok(false);
        };
        let (open, _) =
            descend(&instance, &instance.positions(&current.sites), &mut self.random, self.driver);
        self.advance(current, &instance, &cutoffs.clients, &open)
    }

    /// Single moves among a few candidates, with new lists for as long as they change much.
    fn first_descent(&mut self, current: &mut Choice) -> Result<()> {
        /// Lists are rebuilt at most this often; ordinary problems need it once or twice.
        const MAX_ROUNDS: usize = 40;
        for _ in 0..MAX_ROUNDS {
            let (k, before, rank) =
                (current.sites.len(), (current.unserved, current.cost), self.rank);
            let count = self.plan(current, 1.0).descent;
            if self.descent(current, (50 * k).max(20_000), count)?
                && (current.unserved, current.cost) == before
                && rank < k
            {
                self.rank *= 2;
            }
            let resized = 4 * current.sites.len().abs_diff(k) > k;
            if !resized
                && rank == self.rank
                && current.unserved == before.0
                && current.cost >= 0.6 * before.1
            {
                break;
            }
        }
        Ok(())
    }

    /// The whole search on about `count` candidates. Returns whether the instance proved so poor
    /// a guide that it is worth running again.
    fn search(&mut self, current: &mut Choice, count: usize, effort: f64) -> Result<bool> {
        let (k, sites, before) = (current.sites.len(), self.problem.sites(), current.cost);
        // Short rows are cheap to lengthen, and are left behind by fewer moves.
        let per_rank = count.min(sites) as f64 / k as f64;
        let few = if count >= sites { FEW_ENTRIES / self.problem.clients() as f64 } else { 0.0 };
        let cheap = SHORT_ROW.max(few) / per_rank;
        let rank = self.rank.max(cheap.ceil().min(LONG_RANK) as usize);
        let row = (rank * count.min(sites) / k).min(count);
        let sample = ((ENTRIES * effort.clamp(1.0, 16.0).sqrt()) as usize / row.max(1)).max(50 * k);
        let fresh = if count >= sites {
            sites
        } else {
            count.saturating_sub(self.elite.len()).max(count / 3)
        };
        let (mut cutoffs, drawn) = self.sample(current, sample, |_| fresh, rank);
        let candidates = union(&drawn, &self.elite);
        let Some(instance) = self.instance(&mut cutoffs, current, &candidates) else {
            return Ok(false);
        };
        let clients = cutoffs.clients;
        let everyone = clients.indices.len() == self.problem.active_clients().len();
        let warm = self.multipliers.take().filter(|_| everyone);
        let found = improve(
            &instance,
            &instance.positions(&current.sites),
            warm,
            effort,
            &mut self.random,
            self.driver,
        );
        let sampling = !self.everyone;
        let misjudged = self.advance(current, &instance, &clients, &found.open)?;
        let whole = everyone && clients.are_exact() && instance.sites.len() == sites;
        if whole && found.bound > self.proof.bound {
            self.proof = Proof::of(found.bound, instance.precision);
        }
        self.elite = instance.numbers(&found.core);
        self.multipliers = everyone.then_some(found.multipliers);
        // A small error only means that a client or two are just beyond their rows.
        let error = self.best.cost - instance.cost(&found.open);
        let again = misjudged
            && rank <= k
            && error > MISJUDGEMENT * self.best.cost
            && instance.entries() < ENTRIES as usize;
        if again {
            self.rank = 2 * rank;
        }
        // After such a fall, the sums were so large that their rounding hid small gains.
        Ok(again || current.cost < 1e-3 * before || (sampling && self.everyone))
    }

    /// Single moves for all clients among as many sites as the effort allows, a batch at a time.
    /// The best substitutes for each open site join the elite.
    fn sweep(&mut self, current: &mut Choice, effort: f64) -> Result<()> {
        let k = current.sites.len();
        let (rank, entries) =
            (self.rank - 1, SWEEP_ENTRIES * effort / self.problem.distances.expense());
        let per_site = |clients: usize| (rank.min(k) * clients) as f64 / k as f64;
        let count = |clients| ((entries / per_site(clients)) as usize).max(8 * k);
        let (mut cutoffs, candidates) =
            self.sample(current, SWEEP_CLIENTS.max(100 * k), count, rank);
        let size = (0.5 * ENTRIES / per_site(cutoffs.clients.indices.len())) as usize;
        let batches = candidates.len().div_ceil(size.max(2 * k));
        let (mut working, mut carried, mut last) = (current.clone(), Vec::new(), None);
        for batch in candidates.chunks(candidates.len().div_ceil(batches)) {
            drop(last.take());
            let Some(instance) = self.instance(&mut cutoffs, &working, &union(batch, &carried))
            else {
                break;
            };
            let mut state =
                State::new(&instance, &instance.positions(&working.sites), self.driver.threads);
            state.descend(&mut self.random, self.driver);
            carried = instance.numbers(&state.substitutes(SUBSTITUTES, self.driver));
            let open = state.open_sites();
            working.sites = union(&instance.numbers(&open), &[]);
            self.driver.spent(0.0);
            last = Some((instance, open));
        }
        if let Some((instance, open)) = last {
            self.advance(current, &instance, &cutoffs.clients, &open)?;
        } else {
            self.offer(working.sites)?;
        }
        self.elite = union(&self.elite, &carried);
        Ok(())
    }

    pub fn plan(&self, choice: &Choice, effort: f64) -> Plan {
        plan(self.problem, self.limits, choice.sites.len(), effort, &self.driver.search)
    }

    /// Searches from the best choice so far.
    pub fn stage(&mut self, effort: f64, first: bool) -> Result<()> {
        let mut current = self.best.clone();
        let plan = self.plan(&current, effort);
        if plan.snaps
            && let Some(sites) = snapped(
                self.problem,
                &current.sites,
                first,
                (effort, self.random.seed()),
                self.driver,
            )?
        {
            self.driver.spent(0.5 * effort);
            self.method = Method::Snapping;
            return self.follow(sites);
        }
        if first && plan.starts_at_means {
            let drawn = if self.elite.is_empty() { plan.descent } else { 0 };
            self.descent(&mut current, SWEEP_CLIENTS, drawn)?;
            if effort < LONG_EFFORT {
                self.method = Method::Snapping;
                return self.driver.check();
            }
        } else if first
            && plan.dense_descents > 0
            && self.dense_descents(&mut current, plan.dense_descents)?
        {
            if effort == 0.0 {
                return Ok(());
            }
        } else if first && (plan.descends || current.unserved > 0) {
            self.first_descent(&mut current)?;
        }
        // The descent may have changed the number of open sites.
        let plan = self.plan(&current, effort);
        self.method = plan.search;
        if plan.search == Method::SiteSwaps {
            // Each turn lengthens the rows, slashes the cost or ends the sampling, so this ends.
            while self.search(&mut current, self.problem.sites(), effort)? && !self.is_optimal() {}
            return self.driver.check();
        }
        // The first sweep finds the sites that the second search then combines.
        for _ in 0..2 {
            if !self.driver.stopped() {
                self.search(&mut current, plan.candidates, 0.8 * effort)?;
                self.sweep(&mut current, 0.5 * effort)?;
            }
        }
        self.driver.check()
    }
}
