//! The first half of a multi-swap in many dimensions: centers open where splitting a cluster gains most.

use std::iter::once;

use super::candidates::inherit;
use super::choice::{Record, update};
use super::clusters::Clusters;
use super::sums::{NONE, Summary};
use super::tuning::SPLITS;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::kernels::{Aligned, PANEL, Real, dot};

/// The best cut found through a cluster.
struct Split {
    gain: f64,
    halves: [Vec<u32>; 2],
}

impl<F: Real> Clusters<'_, F> {
    /// Hartigan's method with two clusters, which start from a dear row and from any other. If the
    /// row that is dearest in the end would gain more in a cluster of its own, that is the split.
    fn split(&self, mut members: Vec<u32>, random: &mut Random, driver: &Driver) -> Split {
        let (sample, len) = (self.sample, members.len());
        if len <= 1 || driver.abandoned() {
            return Split { gain: 0.0, halves: [members, Vec::new()] };
        }
        random.shuffle(&mut members);
        let cost = |&index: &u32| {
            sample.weights[index as usize] * f64::from(self.records[index as usize].price)
        };
        let dear = random.weighted(members.iter().map(cost));
        members.swap(0, dear.unwrap_or(0));
        let stride = sample.points.dim.next_multiple_of(PANEL);
        let mut both = Aligned::<F>::zeroed(2 * stride);
        let (mut summaries, mut sides) = ([Summary::default(); 2], vec![None; len]);
        let mut dearest = (0.0, 0);
        for _ in 0..(SPLITS.split_visits / len as f64).ceil().min(SPLITS.max_sweeps) as usize {
            let (mut sides, mut moved) = (sides.iter_mut(), false);
            dearest = (0.0, members[0]);
            sample.visit(members.iter().copied(), |index, row| {
                let Some(side) = sides.next() else { return };
                let (weight, norm) = (sample.weights[index], sample.norms[index]);
                let products = row.dots([&both[..stride], &both[stride..]]);
                let price = |half: usize| match summaries[half] {
                    summary if summary.size == 0 => f64::NEG_INFINITY,
                    summary if *side != Some(half) => {
                        summary.price(products[half], norm, weight, self.cosine)
                    }
                    summary if summary.can_lose::<F>(weight) => {
                        summary.price(products[half], norm, -weight, self.cosine)
                    }
                    _ => f64::NEG_INFINITY,
                };
                let prices = [price(0), price(1)];
                let to = usize::from(prices[1] < prices[0]);
                if weight * prices[to].max(0.0) > dearest.0 {
                    dearest = (weight * prices[to], index as u32);
                }
                let from = side.replace(to);
                if from != Some(to) {
                    for (half, weight) in
                        from.map(|from| (from, -weight)).into_iter().chain([(to, weight)])
                    {
                        let summary = &mut summaries[half];
                        summary.square += weight * (2.0 * products[half] + weight * norm);
                        summary.mass += weight;
                        summary.size =
                            if weight > 0.0 { summary.size + 1 } else { summary.size - 1 };
                        row.add_to(&mut both[half * stride..][..stride], F::narrow(weight));
                    }
                    moved = true;
                }
            });
            if !moved {
                break;
            }
        }
        self.split_of(members, sides, summaries, both.split_at(stride), dearest.1)
    }

    /// The split with `members` on these `sides`, whose sums are `low` and `high`, or the one that
    /// takes the `dearest` member from all others.
    fn split_of(
        &self,
        members: Vec<u32>,
        sides: Vec<Option<usize>>,
        mut summaries: [Summary; 2],
        (low, high): (&[F], &[F]),
        dearest: u32,
    ) -> Split {
        let (sample, mut product) = (self.sample, 0.0);
        sample.visit(once(dearest), |_, row| product = row.dots([low, high]).iter().sum());
        let [low, across, high] = [(low, low), (low, high), (high, high)].map(|(a, b)| dot(a, b));
        (summaries[0].square, summaries[1].square) = (low, high);
        let whole = Summary {
            size: members.len(),
            mass: summaries[0].mass + summaries[1].mass,
            square: low + 2.0 * across + high,
        };
        let saved = summaries[0].saving(self.cosine) + summaries[1].saving(self.cosine);
        let (weight, norm) = (sample.weights[dearest as usize], sample.norms[dearest as usize]);
        let leaves = whole.can_lose::<F>(weight);
        let alone = whole.saving(self.cosine)
            + if leaves { weight * whole.price(product, norm, -weight, self.cosine) } else { 0.0 };
        let mut halves = [Vec::new(), Vec::new()];
        for (index, side) in members.into_iter().zip(sides) {
            let side =
                if alone > saved { usize::from(index == dearest) } else { side.unwrap_or(0) };
            halves[side].push(index);
        }
        // A cut that gains only rounding parts copies of one row.
        let gain = saved.max(alone) * (1.0 - 16.0 * F::EPSILON) - whole.saving(self.cosine);
        Split { gain: gain.max(0.0), halves }
    }

    /// Splits clusters until there are `count`, or none gains from it.
    pub fn open(&mut self, count: usize, random: &mut Random, driver: &Driver) {
        // A center may open among the rows of a fixed one, but not among outliers.
        self.exclusions.include(false);
        update(&mut self.records, driver.threads, |index, record| {
            if !self.exclusions.includes(index) {
                *record = Record { price: record.price, ..Record::new(NONE) };
            }
        });
        let parents = self.members(driver.threads);
        let (mut fresh, mut splits) = (Vec::from_iter(parents.iter().map(Vec::from)), Vec::new());
        while splits.len() + fresh.len() < count {
            let seed = random.seed();
            splits.extend(driver.threads.map_each(
                fresh.into_iter().enumerate().collect(),
                |(task, members)| {
                    let mass =
                        members.iter().map(|&index| self.sample.weights[index as usize]).sum();
                    let urgency =
                        self.limits.as_ref().map_or(1.0, |limits| limits.urgency(mass, count));
                    let split = self.split(members, &mut Random::for_task(seed, task), driver);
                    Split { gain: split.gain * urgency, ..split }
                },
            ));
            splits.sort_by(|a, b| a.gain.total_cmp(&b.gain));
            let floor = SPLITS.split_share * splits[splits.len() - 1].gain;
            let worthy =
                splits.iter().filter(|split| split.gain > floor).count().min(count - splits.len());
            fresh = splits.drain(splits.len() - worthy..).flat_map(|split| split.halves).collect();
            if worthy == 0 {
                break;
            }
        }
        for (label, members) in
            (0..).zip(splits.into_iter().map(|split| split.halves.concat()).chain(fresh))
        {
            for index in members {
                self.records[index as usize].label = label;
            }
        }
        update(&mut self.records, driver.threads, |_, record| record.second = NONE);
        self.limits.iter_mut().for_each(|limits| limits.clear());
        if self.batched {
            inherit(&mut self.records, &parents, driver.threads);
        }
        self.recount(driver);
    }
}
