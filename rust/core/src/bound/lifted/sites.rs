//! The reduced cost of every fixed site.

use super::clients::Bidders;
use super::{Column, Prices, Pricing};
use crate::data::problem::{Limits, Problem, union};
use crate::driver::{Driver, Threads};
use crate::kernels;
use crate::reduce::blocks::{Blocks, WIDTH};

/// Runs of nearby sites for each open one. Each offers its best; more make for larger sets of columns.
const PATCHES: usize = 24;
/// The pairs that a pass measures unless it must be exact. More miss fewer good sites.
const ROUGH_PAIRS: f64 = 2e8;

pub struct Sites<'a> {
    problem: &'a Problem<'a>,
    limits: &'a Limits,
    blocks: Blocks,
    /// The site at each position, and whether it must be open.
    order: Vec<u32>,
    forced: Vec<bool>,
}

impl<'a> Sites<'a> {
    /// `places` are row-major, as the metric embeds them.
    pub fn new(
        problem: &'a Problem<'a>,
        limits: &'a Limits,
        places: &[f64],
        threads: Threads,
    ) -> Self {
        let (blocks, order) =
            Blocks::sorted(places, places.len() / problem.sites(), |_| 1.0, threads);
        let fixed = union(&limits.fixed, &[]);
        let forced = order.iter().map(|site| fixed.binary_search(site).is_ok()).collect();
        Self { problem, limits, blocks, order, forced }
    }

    fn column(&self, position: usize, reduced: f64) -> Column {
        let site = self.order[position];
        let (place, opening) = (self.blocks.place(position), self.problem.opening_cost(site));
        Column { site, place, opening, forced: self.forced[position], reduced, share: 0.0 }
    }

    /// The columns of some ascending sites.
    pub fn columns(&self, sites: &[u32]) -> Vec<Column> {
        let wanted = |&position: &usize| sites.binary_search(&self.order[position]).is_ok();
        (0..self.order.len()).filter(wanted).map(|position| self.column(position, 0.0)).collect()
    }

    /// The pairs that an exact pass over so many clients measures, roughly.
    pub fn pairs(&self, clients: usize, k: usize) -> f64 {
        self.order.len() as f64 * (2.0 * clients as f64 / k as f64 + 300.0)
    }

    pub(super) fn price(
        &self,
        clients: &Bidders,
        pricing: Pricing,
        driver: &Driver,
    ) -> Option<Prices> {
        let len = self.order.len();
        let patch = (len / (PATCHES * pricing.k)).max(1);
        let rough = (self.pairs(clients.blocks.len, pricing.k) / ROUGH_PAIRS) as usize;
        let stride = if pricing.exact { 1 } else { rough.clamp(1, (patch / 4).max(1)) };
        let due = |&position: &usize| {
            let drawn = (position as u64 ^ pricing.seed).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32;
            self.forced[position] || (drawn as usize).is_multiple_of(stride)
        };
        let mut priced: Vec<(f64, usize)> = Vec::new();
        // A batch is short enough for progress to be reported between two.
        let batch =
            (1e8 / self.pairs(clients.blocks.len, pricing.k) * len as f64) as usize / WIDTH + 8;
        for first in (0..self.blocks.count()).step_by(batch * stride) {
            let parts =
                driver.threads.map((batch * stride).min(self.blocks.count() - first), |index| {
                    let (block, mut near, mut found) = (first + index, Vec::new(), Vec::new());
                    clients.near(self.blocks.bounds(block), &mut near);
                    for position in (block * WIDTH..len).take(WIDTH).filter(due) {
                        let place = self.blocks.place(position);
                        let income = kernels::vectorised(
                            #[inline(always)]
                            || clients.income(&near, &place),
                        );
                        found.push((
                            self.problem.opening_cost(self.order[position]) - income,
                            position,
                        ));
                    }
                    found
                });
            priced.extend(parts.into_iter().flatten());
            driver.spent(0.0);
            (!driver.stopped()).then_some(())?;
        }
        priced.iter().all(|(reduced, _)| reduced.is_finite()).then_some(())?;
        let patches = priced.chunk_by(|a, b| a.1 / patch == b.1 / patch);
        let best = patches.filter_map(|patch| patch.iter().min_by(|a, b| a.0.total_cmp(&b.0)));
        let offers = best.map(|&(reduced, position)| self.column(position, reduced)).collect();

        let [sum, size] = self.least_sum(priced, stride);
        Some(Prices { sum, size, offers, exact: stride == 1 })
    }

    /// The least sum of the `priced` sites within the limits, and the size of all that went into it.
    fn least_sum(&self, mut priced: Vec<(f64, usize)>, stride: usize) -> [f64; 2] {
        let key = |&(reduced, at): &(f64, usize)| (!self.forced[at], kernels::ordered(reduced), at);
        if priced.len() > self.limits.most {
            priced.select_nth_unstable_by_key(self.limits.most, key);
            priced.truncate(self.limits.most);
        }
        priced.sort_unstable_by_key(key);
        // A site that was drawn stands for those that were not.
        let copies = |&(reduced, at): &(f64, usize)| {
            std::iter::repeat_n((reduced, at), if self.forced[at] { 1 } else { stride })
        };
        let (mut sum, mut size) = (0.0, 0.0);
        for (count, (reduced, at)) in
            priced.iter().flat_map(copies).take(self.limits.most).enumerate()
        {
            // One that only just stays closed could have opened but for its rounding.
            size += 2.0 * self.problem.opening_cost(self.order[at]) - reduced;
            if count >= self.limits.least && reduced >= 0.0 && !self.forced[at] {
                break;
            }
            sum += reduced;
        }
        [sum, size]
    }
}
