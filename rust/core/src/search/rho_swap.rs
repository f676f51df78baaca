//! Algorithm 1 of Friggstad, Rezapour and Salavatipour, "Local Search Yields a PTAS for k-Means in
//! Doubling Metrics" (FOCS 2016), with the opening and closing of their Theorem 2.

use std::ops::RangeInclusive;

use crate::data::precision::{Precision, Proof};
use crate::data::problem::{Limits, Problem};
use crate::driver::memory::{self, grouped};
use crate::driver::method::Method;
use crate::driver::solution::{Solution, StopReason};
use crate::driver::{self, Driver, Monitor, Search};
use crate::error::{Error, Result, require};
use crate::reduce::near_sites::{Clients, Cutoffs, Instance, Penalties};

/// The most clients × sites: the search holds all their costs.
const MAX_COSTS: usize = 25_000_000;
/// The most steps expected of one pass over all swaps, after pruning: some minutes of one core.
const MAX_STEPS: f64 = 1e12;
/// A gain below this share of the cost may be rounding, unless costs are whole numbers.
const NOISE: f64 = 1e-12;
/// Sets to close that are searched side by side before the best swap among them is made.
const BATCH: usize = 128;

/// Which swaps count.
#[derive(Debug, Clone, Copy)]
pub struct Rule {
    pub rho: usize,
    /// A swap must cut the cost by the factor 1 − ε/k.
    pub epsilon: f64,
    /// A swap may open more sites than it closes, or fewer.
    pub resize: bool,
}

/// A ρ-swap local optimum reached from `init`.
pub fn rho_swap(
    problem: &Problem,
    init: &[u32],
    rule: Rule,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Solution> {
    require!(
        (0.0..1.0).contains(&rule.epsilon),
        "epsilon must be at least 0 and below 1, got {}",
        rule.epsilon
    );
    require!(!init.is_empty(), "init must name at least one site");
    problem.check_sites(init, "init")?;
    check_size(problem, init.len(), rule)?;
    let costs = problem.clients() * problem.sites();
    memory::require(40.0 * costs as f64, || {
        [format!("a table of {} costs", grouped(costs)), "Use kswap.solve.".into()]
    })?;
    driver::run(search, f64::INFINITY, monitor, |driver| {
        let table = Table::new(problem, driver).ok_or(Error::Interrupted)?;
        let (mut open, mut swaps) = (init.to_vec(), 0);

        // Algorithm 1: while some Q ⊆ S and P ⊆ C − S, of at most ρ sites each, make
        // cost((S − Q) ∪ P) ≤ (1 − ε/k) · cost(S), let S be (S − Q) ∪ P.
        loop {
            let cost = table.cost(&open);
            if cost < table.penalty {
                driver.reached(cost);
            }
            let factor = 1.0 - (rule.epsilon / open.len() as f64).max(table.noise(cost));
            let target = (cost * factor).min(cost.next_down());
            let found = (1..=rule.rho.min(problem.sites()))
                .find_map(|size| table.find_swap(&open, size, rule.resize, target, driver));
            let Some(better) = found else { break };
            check_size(problem, better.len(), rule)?;
            (open, swaps) = (better, swaps + 1);
        }

        let solution = problem.conclude(
            Method::RhoSwap,
            problem.evaluate(open, driver)?,
            Proof::NONE,
            driver,
        )?;
        Ok(Solution { iterations: swaps, stop_reason: StopReason::LocalOptimum, ..solution })
    })
}

fn check_size(problem: &Problem, k: usize, rule: Rule) -> Result<()> {
    let [clients, sites] = problem.distances.shape();
    let hint = "Use kswap.solve, with gap= for a proof of quality";
    if clients.saturating_mul(sites) > MAX_COSTS {
        return Err(Error::TooLarge(format!(
            "rho_swap holds every cost, and {clients} clients × {sites} sites exceed its limit of {MAX_COSTS}. {hint}"
        )));
    }
    let choose = |from: usize, count: usize| {
        (0..count.min(from / 2)).fold(1.0, |ways, i| ways * (from - i) as f64 / (i + 1) as f64)
    };
    let rho = if rule.resize { rule.rho.min(sites) } else { rule.rho.min(k).min(sites - k) };
    // Pruning leaves about those sites to combine that lie where the closed ones were.
    let nearby = (rho * (sites - k)).div_ceil(k).min(sites - k);
    let steps = choose(k, rho)
        * clients as f64
        * (choose(nearby, rho) + (sites * rho.min(k)) as f64 / k as f64);
    if steps > MAX_STEPS {
        return Err(Error::TooLarge(format!(
            "rho={} with {k} of {sites} sites open needs about {steps:.0e} steps a pass, and the limit is {MAX_STEPS:.0e}. \
             Lower rho. Or: {hint}",
            rule.rho
        )));
    }
    Ok(())
}

/// Every cost, with `penalty` where a site cannot serve a client.
struct Table {
    /// A column of clients for each site, and the same by rows.
    columns: Vec<Vec<f64>>,
    rows: Vec<Vec<f64>>,
    opening_costs: Vec<f64>,
    penalty: f64,
    precision: Precision,
}

/// The search for the best sites to open once some are closed.
struct Opening<'a> {
    table: &'a Table,
    driver: &'a Driver<'a>,
    /// How many sites may be open in the end.
    counts: RangeInclusive<usize>,
    sites: Vec<u32>,
    /// The cost to reach or beat, and the last sites that did.
    target: f64,
    best: Option<Vec<u32>>,
}

impl Table {
    fn new(problem: &Problem, driver: &Driver) -> Option<Self> {
        let (clients, sites) = (Clients::all(problem), problem.sites());
        let reach = problem.distances.reach(&clients.indices, &[0], 2, driver);
        let mut cutoffs =
            Cutoffs { clients, reach, ceiling: f64::INFINITY, penalties: Penalties::EndRows };
        let limits = Limits { least: 1, most: sites, fixed: Vec::new() };
        let instance = Instance::new(
            problem,
            &limits,
            &mut cutoffs,
            (0..sites as u32).collect(),
            usize::MAX,
            driver,
        )?;
        let penalty = instance.beyond[0];
        let [rows, columns] =
            [(instance.rows, sites), (instance.columns, cutoffs.clients.indices.len())].map(
                |(lists, len)| {
                    let spread = |list: &[crate::data::distances::Entry]| {
                        let mut costs = vec![penalty; len];
                        list.iter().for_each(|entry| costs[entry.index as usize] = entry.value);
                        costs
                    };
                    lists.iter().map(spread).collect()
                },
            );
        let Instance { opening_costs, precision, .. } = instance;
        Some(Self { columns, rows, opening_costs, penalty, precision })
    }

    /// The share of `cost` that may be rounding.
    fn noise(&self, cost: f64) -> f64 {
        if self.precision.is_exact(cost) { 0.0 } else { NOISE }
    }

    /// What each client pays with these sites open; with none, the most that it ever could.
    fn paid(&self, open: &[u32]) -> Vec<f64> {
        let Some((&first, others)) = open.split_first() else {
            return self.rows.iter().map(|row| row.iter().copied().fold(0.0, f64::max)).collect();
        };
        others
            .iter()
            .fold(self.columns[first as usize].clone(), |paid, &site| self.with_site(paid, site))
    }

    fn with_site(&self, mut paid: Vec<f64>, site: u32) -> Vec<f64> {
        paid.iter_mut()
            .zip(&self.columns[site as usize])
            .for_each(|(paid, &cost)| *paid = smaller(*paid, cost));
        paid
    }

    fn total(&self, open: &[u32], paid: &[f64]) -> f64 {
        paid.iter().chain(open.iter().map(|&site| &self.opening_costs[site as usize])).sum()
    }

    fn cost(&self, open: &[u32]) -> f64 {
        self.total(open, &self.paid(open))
    }

    /// What opening `site` saves clients who pay `paid`, less its opening cost.
    fn gain(&self, site: u32, paid: &[f64]) -> f64 {
        let mut sums = [0.0; 8];
        for (paid, costs) in paid.chunks(8).zip(self.columns[site as usize].chunks(8)) {
            for ((sum, &paid), &cost) in sums.iter_mut().zip(paid).zip(costs) {
                *sum += paid - smaller(paid, cost);
            }
        }
        sums.iter().sum::<f64>() - self.opening_costs[site as usize]
    }

    /// Open sites that cost at most `target`, one swap of `size` sites away, if there are any.
    fn find_swap(
        &self,
        open: &[u32],
        size: usize,
        resize: bool,
        target: f64,
        driver: &Driver,
    ) -> Option<Vec<u32>> {
        let (before, sites) = (self.paid(open), self.columns.len() as u32);
        let closed: Vec<u32> = (0..sites).filter(|site| !open.contains(site)).collect();
        let gains: Vec<f64> = (0..sites).map(|site| self.gain(site, &before)).collect();
        let close = |closing: Vec<usize>| {
            (!driver.abandoned()).then_some(())?;
            let kept: Vec<u32> = (0..open.len())
                .filter(|index| !closing.contains(index))
                .map(|index| open[index])
                .collect();
            let (paid, mut gains) = (self.paid(&kept), gains.clone());
            for ((row, &now), &then) in
                self.rows.iter().zip(&paid).zip(&before).filter(|((_, now), then)| now > then)
            {
                gains.iter_mut().zip(row).for_each(|(gain, &cost)| {
                    *gain += (now - smaller(now, cost)) - (then - smaller(then, cost))
                });
            }
            let counts = if resize {
                kept.len().max(1)..=kept.len() + size
            } else {
                open.len()..=open.len()
            };
            let mut opening =
                Opening { table: self, driver, counts, sites: kept, target, best: None };
            opening
                .extend(&paid, closed.iter().map(|&site| (gains[site as usize], site)).collect());
            Some((opening.target, opening.best?))
        };
        let mut sets = (if resize { 0 } else { size }..=size.min(open.len()))
            .flat_map(|count| subsets(open.len(), count));
        loop {
            let batch: Vec<_> = sets.by_ref().take(BATCH).collect();
            if batch.is_empty() || driver.abandoned() {
                return None;
            }
            let found = driver.threads.map_each(batch, close).into_iter().flatten();
            if let Some((_, sites)) = found.min_by(|a, b| a.0.total_cmp(&b.0)) {
                return Some(sites);
            }
        }
    }
}

impl Opening<'_> {
    /// Tries every way to add some of `candidates`, each given with what it gains on its own.
    ///
    /// Sites never gain more together than apart, so the sum of the largest gains bounds a branch.
    fn extend(&mut self, paid: &[f64], mut candidates: Vec<(f64, u32)>) {
        let cost = self.table.total(&self.sites, paid);
        let noise = self.table.noise(cost);
        if self.counts.contains(&self.sites.len()) && cost <= self.target {
            (self.target, self.best) =
                ((cost * (1.0 - noise)).next_down(), Some(self.sites.clone()));
        }
        let (needed, room) = (
            self.counts.start().saturating_sub(self.sites.len()),
            self.counts.end() - self.sites.len(),
        );
        if room == 0 || self.target < 0.0 || self.driver.abandoned() {
            return;
        }
        candidates.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let best_of = |list: &[(f64, u32)], needed: usize, room: usize| {
            let gains = list
                .iter()
                .take(room)
                .enumerate()
                .map(|(rank, &(gain, _))| if rank < needed { gain } else { gain.max(0.0) });
            if list.len() < needed { f64::NEG_INFINITY } else { gains.sum() }
        };
        for (index, &(gain, site)) in candidates.iter().enumerate() {
            let (later, shortfall) =
                (&candidates[index + 1..], cost * (1.0 - 0.1 * noise) - self.target - gain);
            if best_of(later, needed.saturating_sub(1), room - 1) < shortfall {
                break;
            }
            let paid = self.table.with_site(paid.to_vec(), site);
            let others = best_of(later, 0, room.saturating_sub(2));
            let hopeful =
                later.iter().take_while(|&&(gain, _)| room > 1 && gain + others >= shortfall);
            let remaining =
                hopeful.map(|&(_, other)| (self.table.gain(other, &paid), other)).collect();
            self.sites.push(site);
            self.extend(&paid, remaining);
            self.sites.pop();
        }
    }
}

/// Unlike `f64::min`, this compiles to one instruction.
#[inline]
fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// Every `count` of `0..from`, in lexicographic order.
fn subsets(from: usize, count: usize) -> impl Iterator<Item = Vec<usize>> {
    std::iter::successors(Some((0..count).collect()), move |last: &Vec<usize>| {
        let place = (0..count).rfind(|&place| last[place] < from - count + place)?;
        Some(last[..place].iter().copied().chain((last[place] + 1..).take(count - place)).collect())
    })
}
