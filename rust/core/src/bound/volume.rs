//! The Lagrangian bound of an instance, raised by the volume algorithm (Barahona and Anbil).
//!
//! With c_ji the cost of serving client j from site i and any multipliers λ,
//!
//! ```text
//! r_i = f_i + Σ_j min(0, c_ji − λ_j)        bound = Σ_j λ_j + the least sum of r_i within the limits
//! ```
//!
//! Sites that a row leaves out add nothing as long as λ_j stays at or below the floor on their cost.
//! Under capacities, the sum in r_i is over the clients of a `knapsack`. With an allowance, the
//! multipliers of the clients that fit in it are taken off.

use std::ops::Range;

use super::knapsack::{Knapsacks, MAX_NODES, left_out, scarcity_prices};
use crate::data::distances::Entry;
use crate::driver::{Driver, Threads};
use crate::kernels::ordered;
use crate::reduce::near_sites::Instance;

/// Entries read by one task of a step, at least.
const CHUNK_ENTRIES: usize = 1 << 13;
/// More tasks share out better, but each adds a vector of reduced costs to sum.
const MAX_CHUNKS: usize = 32;
/// The clients or sites in one task of any other pass.
const PART: usize = 1024;

/// The share of the way to the cost that the first steps aim at. It grows after a step that gains,
/// shrinks after several that do not, and ends the ascent at its minimum. Slower shrinking
/// reaches a higher bound, in more steps.
pub const PACE: f64 = 0.1;
const SPEED_UP: f64 = 1.1;
const SLOW_DOWN: f64 = 0.66;
const MIN_PACE: f64 = 1e-4;
/// The most weight that one subgradient gets in the direction. Less is steadier, and slower.
const MAX_BLEND: f64 = 0.4;

/// Knapsacks are solved for sites within this share of a cluster's multipliers of being open.
const KNAPSACK_MARGIN: f64 = 0.02;

/// At an optimum, a multiplier lies between a client's costs at its two nearest sites.
pub fn first_guess(first: f64, second: f64) -> f64 {
    first + 0.35 * (second - first)
}

/// When an ascent ends.
#[derive(Clone, Copy)]
pub struct Ascent {
    pub steps: usize,
    /// The cost of the best solution known, which steps aim at.
    pub cost: f64,
    /// The ascent ends once it proves this gap.
    pub gap: f64,
}

/// Where an ascent begins.
pub struct Start {
    pub multipliers: Vec<f64>,
    pub scales: Vec<f64>,
    /// The first steps cover about this share of the way to the cost.
    pub pace: f64,
}

/// The relaxed problem's answer to one set of multipliers.
#[derive(Clone, Default)]
pub struct Relaxed {
    pub value: f64,
    /// How much rounding may have added to `value`, or to `value` with a few sites exchanged.
    pub error: f64,
    pub reduced: Vec<f64>,
    /// The sites that it opens.
    pub open: Vec<u32>,
    /// The clients that it leaves out under an allowance, and the share of each.
    pub left_out: Vec<Entry>,
}

/// How a subgradient changed the direction.
struct Turn {
    /// Its weight in the new direction, and whether it points the way of the old one.
    blend: f64,
    agrees: bool,
    /// The new direction's scaled squared length.
    length: f64,
}

pub struct Volume<'a> {
    pub instance: &'a Instance,
    /// The best so far, and their answer.
    pub multipliers: Vec<f64>,
    pub best: Relaxed,
    /// How often each site has been open lately, from 0 to 1.
    pub usage: Vec<f64>,
    /// Entries read so far.
    pub work: usize,
    /// Whether the bound holds for the whole problem, and so goes into the history as it rises.
    pub announces: bool,
    /// The most that each multiplier may be: the end of its client's row, or its penalty.
    ceilings: Vec<f64>,
    /// The running mean of subgradients.
    direction: Vec<f64>,
    /// The size of each client's costs, which its steps are scaled by.
    pub scales: Vec<f64>,
    pace: f64,
    /// The clients of each task, and what they take off the reduced costs.
    tasks: Vec<(Range<usize>, Vec<f64>)>,
    knapsacks: Option<Knapsacks<'a>>,
}

impl<'a> Volume<'a> {
    /// Starts from `warm` multipliers, or from what clients pay with `open` sites.
    pub fn new(instance: &'a Instance, open: &[u32], warm: Option<Vec<f64>>) -> Self {
        let mut costs = instance.two_cheapest(open);
        for (client, price) in scarcity_prices(instance).into_iter().enumerate() {
            costs[client] = costs[client].map(|cost| (cost + price).min(instance.penalty(client)));
        }
        let opening: f64 = open.iter().map(|&site| instance.opening_costs[site as usize]).sum();
        let mean =
            (opening + costs.iter().map(|[first, _]| first).sum::<f64>()) / costs.len() as f64;
        // A client with no second site in its row has only a penalty to go by.
        let second = |(&[first, second], row): (&[f64; 2], &[Entry])| -> f64 {
            let dearest = row.last().map_or(second, |entry: &Entry| entry.value);
            second.min(first.max(dearest) + mean)
        };
        let seconds: Vec<f64> = costs.iter().zip(instance.rows.iter()).map(second).collect();
        let pace = if warm.is_some() { 0.5 * PACE } else { PACE };
        let guess = || {
            costs
                .iter()
                .zip(&seconds)
                .map(|([first, _], second)| first_guess(*first, *second))
                .collect()
        };
        let multipliers = warm.unwrap_or_else(guess);
        let scales = seconds
            .iter()
            .map(|second| (second / mean.max(f64::MIN_POSITIVE) + 1e-3).min(1e12))
            .collect();
        Self::resume(instance, Start { multipliers, scales, pace })
    }

    pub fn resume(instance: &'a Instance, Start { mut multipliers, scales, pace }: Start) -> Self {
        let ceiling = |(client, beyond): (usize, &f64)| beyond.min(instance.penalty(client));
        let ceilings: Vec<f64> = instance.beyond.iter().enumerate().map(ceiling).collect();
        multipliers.iter_mut().zip(&ceilings).for_each(|(value, &most)| *value = value.min(most));
        let read = instance.entries() / 3;
        let chunks = (read / CHUNK_ENTRIES)
            .min(read / (2 * instance.sites.len().max(1)))
            .clamp(1, MAX_CHUNKS);
        let spans = instance.rows.spans(1 << (chunks + chunks / 3).ilog2());
        Self {
            instance,
            multipliers,
            best: Relaxed { value: f64::NEG_INFINITY, ..Relaxed::default() },
            usage: vec![0.0; instance.sites.len()],
            work: 0,
            announces: false,
            ceilings,
            direction: vec![0.0; instance.rows.len()],
            scales,
            pace,
            knapsacks: Knapsacks::new(instance),
            tasks: spans.into_iter().map(|clients| (clients, Vec::new())).collect(),
        }
    }

    /// A value of the relaxation as a bound that rounding cannot have lifted above the optimum.
    pub fn safe(&self, value: f64) -> f64 {
        let precision = self.instance.precision;
        let bound =
            value - self.best.error - 4.0 * f64::EPSILON * value.abs() - precision.underflow;
        if precision.whole { bound.ceil() } else { bound }.max(0.0)
    }

    pub fn bound(&self) -> f64 {
        self.safe(self.best.value)
    }

    pub fn proves(&self, cost: f64, gap: f64) -> bool {
        self.instance.precision.proves(self.bound(), cost, gap)
    }

    /// The threads for a pass over the clients or the sites.
    fn threads(&self, driver: &Driver) -> Threads {
        driver.threads.only_if(self.direction.len() >= 4 * PART)
    }

    /// Returns the sum of the `multipliers`, and of their sizes.
    fn price(&mut self, multipliers: &[f64], out: &mut Relaxed, driver: &Driver) -> (f64, f64) {
        let (instance, sites) = (self.instance, self.instance.sites.len());
        if let Some(knapsacks) = &mut self.knapsacks {
            out.reduced = knapsacks.reduced(multipliers, driver);
            return multipliers.iter().fold((0.0, 0.0), add_term);
        }
        let parts = driver.threads.map_each(self.tasks.iter_mut().collect(), |(clients, sums)| {
            let (mut read, mut total) = (0, (0.0, 0.0));
            sums.clear();
            sums.resize(sites, 0.0);
            let sums = &mut sums[..];
            for (client, multiplier) in clients.clone().zip(&multipliers[clients.clone()]) {
                for entry in
                    instance.rows[client].iter().take_while(|entry| entry.value < *multiplier)
                {
                    sums[entry.index as usize] += entry.value - multiplier;
                    read += 1;
                }
                total = add_term(total, multiplier);
            }
            (total, read)
        });
        out.reduced.clone_from(&instance.opening_costs);
        let threads = driver.threads.only_if(sites * self.tasks.len() >= 32 * PART);
        threads.map_parts(&mut out.reduced, PART / 4, |first, reduced| {
            for (_, sums) in &self.tasks {
                reduced.iter_mut().zip(&sums[first..]).for_each(|(reduced, sum)| *reduced += sum);
            }
        });
        self.work += parts.iter().map(|part| part.1).sum::<usize>();
        parts.iter().fold((0.0, 0.0), |all, (part, _)| (all.0 + part.0, all.1 + part.1))
    }

    fn relax(&mut self, multipliers: &[f64], out: &mut Relaxed, driver: &Driver) {
        let (instance, sites) = (self.instance, self.instance.sites.len());
        let total = self.price(multipliers, out, driver);
        self.work += 20 * multipliers.len() + 6 * sites;
        let key =
            |site: usize| if instance.fixed[site] { f64::NEG_INFINITY } else { out.reduced[site] };
        let gaining = || (0..sites).filter(|&site| key(site) < 0.0).count();
        let count = if instance.least < instance.most { gaining() } else { 0 };
        let count = count.clamp(instance.least, instance.most).min(sites);
        least(sites, count, key, &mut out.open, driver.threads);
        let terms = out.open.iter().map(|&site| &out.reduced[site as usize]);
        let (value, size) = terms.fold(total, add_term);
        let opening: f64 = out.open.iter().map(|&site| instance.opening_costs[site as usize]).sum();
        // A sum of t terms is off by at most t·ε/2 of their size; as much again covers the costs.
        (out.value, out.error) =
            (value, (multipliers.len() + count + 16) as f64 * f64::EPSILON * (size + opening));
        if let Some(allowance) = &instance.allowance {
            let saved;
            (saved, out.left_out) = left_out(allowance, multipliers);
            (out.value, out.error) = (value - saved, 4.0 * out.error);
            self.work += 30 * multipliers.len();
        }
        self.hold_all_demand(multipliers, out, size + opening);
    }

    /// Under capacities, opens sites with room for everyone. `size` is that of the terms so far.
    fn hold_all_demand(&mut self, multipliers: &[f64], out: &mut Relaxed, mut size: f64) {
        let Some(knapsacks) = &mut self.knapsacks else { return };
        let (instance, sum, count) =
            (self.instance, multipliers.iter().sum::<f64>(), out.open.len());
        let sites = instance.sites.len();
        if let Some((floor, open)) = knapsacks.enough(&out.open, &out.reduced)
            && sum + floor > out.value
        {
            (out.value, out.open) = (sum + floor, open);
            size += out
                .reduced
                .iter()
                .zip(&instance.opening_costs)
                .map(|(r, f)| r.abs() + f)
                .sum::<f64>();
        }
        out.error = 4.0 * (multipliers.len() + sites + MAX_NODES) as f64 * f64::EPSILON * size;
        let free = out.open.iter().filter(|&&site| !instance.fixed[site as usize]);
        let start = if count < instance.most { 0.0 } else { f64::NEG_INFINITY };
        let dearest = free.map(|&site| out.reduced[site as usize]).fold(start, f64::max);
        knapsacks.level = dearest + KNAPSACK_MARGIN * (sum / count as f64).abs();
    }

    /// Raises the bound.
    pub fn ascend(&mut self, ascent: Ascent, driver: &Driver) {
        let (mut trial, mut relaxed) = (self.multipliers.clone(), Relaxed::default());
        let (mut slope, mut failures) = (vec![1.0; trial.len()], 0);
        // A short ascent has to shorten its steps sooner.
        let patience = (ascent.steps / 50).clamp(3, 20);
        for done in 0..ascent.steps.max(1) {
            let first = self.best.reduced.is_empty();
            if !first
                && (self.proves(ascent.cost, ascent.gap) || self.converged() || driver.stopped())
            {
                break;
            }
            self.relax(&trial, &mut relaxed, driver);
            self.subgradient(&relaxed, &trial, &mut slope, driver);
            let Turn { blend, agrees, length } = self.turn(&trial, &mut slope, first, driver);
            self.usage.iter_mut().for_each(|usage| *usage *= 1.0 - blend);
            relaxed.open.iter().for_each(|&site| self.usage[site as usize] += blend);
            if first || relaxed.value > self.best.value {
                std::mem::swap(&mut self.best, &mut relaxed);
                std::mem::swap(&mut self.multipliers, &mut trial);
                failures = 0;
                if agrees {
                    self.pace = (self.pace * SPEED_UP).min(2.0);
                }
            } else {
                failures += 1;
                if failures >= patience {
                    (self.pace, failures) = (self.pace * SLOW_DOWN, 0);
                }
            }
            let step = self.pace * (ascent.cost - self.best.value).max(0.0) / length;
            if !(step > 0.0 && step.is_finite()) {
                self.pace = 0.0;
                break;
            }
            self.advance([blend, step], &mut trial, &mut slope, driver);
            if self.announces && done % 16 == 0 {
                driver.proved(self.bound());
            }
            driver.spent(0.0);
        }
    }

    /// Blends the `slope` into the direction, and sets it back to 1. `trial` becomes the best multipliers, moved
    /// a `step` along that direction.
    fn advance(
        &mut self,
        [blend, step]: [f64; 2],
        trial: &mut [f64],
        slope: &mut [f64],
        driver: &Driver,
    ) {
        let threads = self.threads(driver);
        let size = threads.part(trial.len(), PART);
        let parts =
            trial.chunks_mut(size).zip(slope.chunks_mut(size)).zip(self.direction.chunks_mut(size));
        threads.map_each(
            parts.zip((0..).step_by(size)).collect(),
            |(((trial, slope), direction), first)| {
                let known = self.multipliers[first..]
                    .iter()
                    .zip(&self.scales[first..])
                    .zip(&self.ceilings[first..]);
                for (((trial, slope), direction), ((multiplier, scale), &most)) in
                    trial.iter_mut().zip(slope).zip(direction).zip(known)
                {
                    *direction += blend * (std::mem::replace(slope, 1.0) - *direction);
                    let moved = multiplier + step * scale * *direction;
                    *trial = if moved < most { moved } else { most };
                }
            },
        );
    }

    /// How a subgradient is to change the direction, which the `first` one replaces.
    fn turn(&self, trial: &[f64], slope: &mut [f64], first: bool, driver: &Driver) -> Turn {
        let parts = slope.chunks_mut(PART).zip((0..).step_by(PART)).collect();
        let parts = self.threads(driver).map_each(parts, |(slope, start)| {
            let [mut old, mut mixed, mut new] = [0.0; 3];
            let known = self.direction[start..].iter().zip(&self.scales[start..]);
            let limits = trial[start..].iter().zip(&self.ceilings[start..]);
            for ((slope, (&direction, &scale)), (&multiplier, &most)) in
                slope.iter_mut().zip(known).zip(limits)
            {
                *slope = if multiplier >= most && *slope > 0.0 { 0.0 } else { *slope };
                old += scale * direction * direction;
                mixed += scale * direction * *slope;
                new += scale * *slope * *slope;
            }
            [old, mixed, new]
        });
        let [old, mixed, new] =
            [0, 1, 2].map(|term| parts.iter().map(|part| part[term]).sum::<f64>());
        // The blend that makes the direction shortest, within limits.
        let most = MAX_BLEND * (10.0 * self.pace / PACE).clamp(0.1, 1.0);
        let shortest = (old - mixed) / (old - 2.0 * mixed + new);
        let blend = if first {
            1.0
        } else if shortest > 0.0 {
            shortest.clamp(0.1 * most, most)
        } else {
            0.1 * most
        };
        let length =
            (1.0 - blend).powi(2) * old + 2.0 * blend * (1.0 - blend) * mixed + blend * blend * new;
        Turn { blend, agrees: mixed >= 0.0, length }
    }

    /// Takes off each `slope` the number of open sites that its client would use.
    fn subgradient(&self, relaxed: &Relaxed, trial: &[f64], slope: &mut [f64], driver: &Driver) {
        let instance = self.instance;
        relaxed.left_out.iter().for_each(|share| slope[share.index as usize] -= share.value);
        if let Some(knapsacks) = &self.knapsacks {
            let taken = knapsacks.taken(&relaxed.open, trial, driver);
            taken.into_iter().for_each(|share| slope[share.index as usize] -= share.value);
        } else {
            let (threads, open) = (self.threads(driver), &relaxed.open);
            let parts =
                threads.map_chunks(open.len(), open.len().div_ceil(threads.count()), |part| {
                    let mut uses = vec![0u16; trial.len()];
                    for entry in
                        open[part].iter().flat_map(|&site| &instance.columns[site as usize])
                    {
                        let (count, pays) = (
                            &mut uses[entry.index as usize],
                            entry.value < trial[entry.index as usize],
                        );
                        *count = count.saturating_add(pays.into());
                    }
                    uses
                });
            threads.map_parts(slope, PART, |first, slope| {
                let mut uses = vec![0u16; slope.len()];
                for part in &parts {
                    uses.iter_mut()
                        .zip(&part[first..])
                        .for_each(|(sum, &count)| *sum = sum.saturating_add(count));
                }
                slope.iter_mut().zip(uses).for_each(|(slope, uses)| *slope -= f64::from(uses));
            });
        }
    }

    /// Whether steps have become too short to matter.
    pub fn converged(&self) -> bool {
        self.pace < MIN_PACE
    }

    /// The share of clients whose multiplier is held down by the end of their row, and not by their penalty.
    pub fn capped(&self) -> f64 {
        let (instance, clients) = (self.instance, self.multipliers.len());
        let is_capped = |&client: &usize| {
            let beyond = instance.beyond[client];
            self.multipliers[client] >= beyond && beyond < instance.penalty(client)
        };
        (0..clients).filter(is_capped).count() as f64 / clients as f64
    }
}

/// A sum and the sum of the sizes of its terms, with one more.
fn add_term((sum, size): (f64, f64), term: &f64) -> (f64, f64) {
    (sum + term, size + term.abs())
}

/// The `count` of `0..len` with the least keys, in `out`.
pub(super) fn least(
    len: usize,
    count: usize,
    key: impl Fn(usize) -> f64 + Sync,
    out: &mut Vec<u32>,
    threads: Threads,
) {
    let (keyed, mut keys) = (|index: usize| (ordered(key(index)), index as u32), Vec::new());
    // A sample shows a key that few more than those are below.
    let (step, expected) = (len / (PART / 4), count * (PART / 4) / len.max(1));
    if len >= 4 * PART && 4 * count <= len {
        let mut sample = Vec::from_iter((0..len).step_by(step).map(keyed));
        let limit = sample.select_nth_unstable(expected + 3 * expected.isqrt() + 3).1.0;
        let below =
            |part: Range<usize>| Vec::from_iter(part.map(keyed).filter(|pair| pair.0 <= limit));
        keys = threads.map_chunks(len, threads.part(len, PART), below).concat();
    }
    if keys.len() < count {
        keys = (0..len).map(keyed).collect();
    }
    if count < keys.len() {
        keys.select_nth_unstable_by_key(count, |&(key, _)| key);
    }
    out.clear();
    out.extend(keys.iter().take(count).map(|&(_, index)| index));
}

#[cfg(test)]
mod tests;
