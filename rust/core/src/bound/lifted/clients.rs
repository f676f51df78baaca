//! Clients with their multipliers, and what they would pay towards a site at any place.

use crate::data::distances::Embedding;
use crate::data::power::Power;
use crate::driver::Driver;
use crate::kernels;
use crate::reduce::blocks::{Blocks, Extent, Lanes, Ranges, WIDTH, total};

/// What a unit of weight costs at a place.
#[derive(Clone, Copy)]
pub struct UnitCost {
    pub metric: Embedding,
    pub power: Power,
}

pub struct Bidders<'a> {
    pub blocks: &'a Blocks,
    pub unit_cost: UnitCost,
    /// The multiplier of each for a unit of its weight; 0 in the padding.
    pub bids: &'a [Lanes],
    ranges: Ranges,
}

impl<'a> Bidders<'a> {
    pub fn new(blocks: &'a Blocks, unit_cost: UnitCost, bids: &'a [Lanes]) -> Self {
        let range = |bids: &Lanes| {
            let highest = bids.iter().copied().fold(0.0, f64::max);
            unit_cost.metric.key(unit_cost.power.root(highest) * (1.0 + 1e-9))
        };
        Self { blocks, unit_cost, bids, ranges: Ranges::new(bids.iter().map(range).collect()) }
    }

    /// The sum of the multipliers.
    pub fn sum(&self) -> f64 {
        let pairs = self.bids.as_flattened().iter().zip(self.blocks.weights.as_flattened());
        pairs.map(|(bid, weight)| bid * weight).sum()
    }

    /// Lists the blocks in which a client may bid above its cost at some place in a box.
    pub fn near(&self, around: &[Extent], out: &mut Vec<u32>) {
        self.blocks.near(&self.ranges, around, self.unit_cost.metric.norm(), out);
    }

    /// Rounded down, also where the metric magnifies the rounding of the norm.
    #[inline(always)]
    pub fn costs(&self, block: u32, place: &[f64]) -> Lanes {
        let UnitCost { metric, power } = self.unit_cost;
        let mut keys = self.blocks.keys(block as usize, place, metric.norm());
        keys.iter_mut().for_each(|key| *key *= 1.0 - 1e-14);
        metric.costs(power, &mut keys);
        keys
    }

    /// Adds to `sums` what each client of a block bids above `costs`.
    #[inline(always)]
    pub fn collect(&self, block: u32, costs: &Lanes, sums: &mut Lanes) {
        let (bids, weights) = (&self.bids[block as usize], &self.blocks.weights[block as usize]);
        for lane in 0..WIDTH {
            let surplus = bids[lane] - costs[lane];
            // A cost that is not a number must spoil the sum, and not drop out of it.
            sums[lane] += weights[lane] * if surplus < 0.0 { 0.0 } else { surplus };
        }
    }

    /// The bids, lowered just enough to take about the given amount off the income at each place.
    pub fn lowered(&self, excesses: &[(&[f64], f64)], driver: &Driver) -> Vec<Lanes> {
        /// Some clients stop paying on the way down, so the others must give a little more.
        const EXTRA: f64 = 1.05;
        let mut cuts = vec![[0.0f64; WIDTH]; self.bids.len()];
        for batch in excesses.chunks(256).take_while(|_| !driver.stopped()) {
            let found = driver.threads.map(batch.len(), |at| {
                let ((place, excess), mut near) = (batch[at], Vec::new());
                self.near(&place.iter().map(|&x| [x; 2]).collect::<Vec<_>>(), &mut near);
                let (mut paid, mut payers) = ([0.0; WIDTH], Vec::new());
                kernels::vectorised(
                    #[inline(always)]
                    || {
                        for &block in &near {
                            let (bids, weights) =
                                (&self.bids[block as usize], &self.blocks.weights[block as usize]);
                            let (costs, mut paying) = (self.costs(block, place), [false; WIDTH]);
                            for lane in 0..WIDTH {
                                paying[lane] = costs[lane] < bids[lane];
                                paid[lane] += f64::from(paying[lane]) * bids[lane] * weights[lane];
                            }
                            payers.push((block as usize, paying));
                        }
                    },
                );
                ((EXTRA * excess / total(paid)).min(0.9), payers)
            });
            kernels::vectorised(
                #[inline(always)]
                || {
                    for (cut, payers) in found {
                        for (block, paying) in payers {
                            for (most, pays) in cuts[block].iter_mut().zip(paying) {
                                *most = if pays & (cut > *most) { cut } else { *most };
                            }
                        }
                    }
                },
            );
        }
        let lowered = |(bids, cuts): (&Lanes, Lanes)| {
            std::array::from_fn(|lane| bids[lane] * (1.0 - cuts[lane]))
        };
        self.bids.iter().zip(cuts).map(lowered).collect()
    }

    /// Σ max(0, λ_j − c_j) at a place, given the blocks `near` it.
    #[inline(always)]
    pub fn income(&self, near: &[u32], place: &[f64]) -> f64 {
        let mut sums = [0.0; WIDTH];
        for &block in near {
            self.collect(block, &self.costs(block, place), &mut sums);
        }
        total(sums)
    }
}
