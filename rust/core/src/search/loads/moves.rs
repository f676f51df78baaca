//! Improves a packing by moving clients: one alone, or one that ejects another (Yagiura, Ibaraki and
//! Glover, 2004). A load beyond its limits pays a penalty, which rises for as long as it stays there.

use super::packing::Packing;
use super::transport::{self, Shipments};
use super::tuning::MOVES;
use crate::data::distances::{Entry, NONE};
use crate::data::grouping::Grouping;
use crate::data::loads::Loads;
use crate::driver::Driver;

impl<'a> Packing<'a> {
    /// A packing from the best split assignment, as feasible as a descent can make it.
    pub fn fresh(
        columns: &'a Grouping<Entry>,
        opening_costs: &'a [f64],
        loads: &'a Loads,
        open: &[u32],
        driver: &Driver,
    ) -> Self {
        let mut packing = Self::new(columns, opening_costs, loads, open, |_| NONE);
        let mut shipments = Shipments::default();
        let mut places = vec![NONE; columns.len()];
        (0..).zip(open).for_each(|(place, &site)| places[site as usize] = place);
        for (near, demand) in packing.near.iter().zip(&loads.demands) {
            let each = |entry: &Entry| Entry {
                value: entry.value / demand.max(1.0),
                index: places[entry.index as usize],
            };
            shipments.entries.extend(near.iter().map(each));
            shipments.close_row();
        }
        let (usual, mut prices) = (packing.usual_penalty(), vec![0.0; open.len()]);
        let penalty = 1e3 * usual * open.len() as f64;
        let possible = transport::solve(
            &mut shipments,
            &loads.of_sites(open.iter().map(|&site| site as usize)),
            &mut prices,
            penalty,
            driver,
        );
        for client in 0..loads.demands.len() {
            let site = open.get(shipments.main_site(client) as usize);
            if let Some(&home) =
                packing.near[client].iter().find(|entry| Some(&{ entry.index }) == site)
            {
                packing.shift(client as u32, home);
            }
        }
        for (&site, price) in open.iter().zip(prices) {
            packing.bins[site as usize].penalty = price.abs() + MOVES.first_penalty * usual;
        }
        if possible {
            packing.repair(driver);
        } else {
            packing.recount();
        }
        packing
    }

    /// Descends until the loads are within their limits, if it can.
    pub fn repair(&mut self, driver: &Driver) {
        let penalties: Vec<f64> = self.bins.iter().map(|bin| bin.penalty).collect();
        for _ in (0..MOVES.first_rounds).take_while(|_| !driver.stopped()) {
            self.descend(driver);
            if self.excess == 0.0 {
                break;
            }
            self.raise_penalties();
        }
        // Those that never gave way would otherwise stay out of all proportion.
        for (bin, first) in self.bins.iter_mut().zip(penalties) {
            bin.penalty = bin.penalty.min(30.0 * first);
        }
        self.recount();
    }

    /// The cost with the penalties of the sites that have changed.
    pub fn penalised(&self) -> f64 {
        let bins = self.touched.iter().map(|&site| &self.bins[site as usize]);
        bins.fold(self.cost, |sum, bin| sum + bin.penalty * bin.excess(0.0))
    }

    /// Raises the penalties of those that are beyond their limits.
    pub fn raise_penalties(&mut self) {
        for at in 0..self.touched.len() {
            let (site, bin) = (self.touched[at], &mut self.bins[self.touched[at] as usize]);
            if bin.excess(0.0) > 0.0 {
                bin.penalty = (MOVES.rise * bin.penalty).min(1e290);
                self.enqueue(site);
            }
        }
    }

    /// Moves clients until no site that has changed offers a gain.
    pub fn descend(&mut self, driver: &Driver) {
        let mut candidates = std::mem::take(&mut self.candidates);
        while let Some(site) = self.dequeue().filter(|_| !driver.stopped()) {
            self.list(site, &mut candidates);
            candidates.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            let mut moved = false;
            for &(_, client, to) in &candidates {
                moved |= self.try_shift(client, to);
            }
            let count = 2 + MOVES.ejections / (1 + self.bins[site as usize].members.len());
            for &(_, client, to) in candidates.iter().take(if moved { 0 } else { count }) {
                self.try_ejection(client, to);
            }
        }
        self.candidates = candidates;
    }

    /// The moves out of a site and into it that would gain if the other end had room, each with its
    /// cost for a unit of demand.
    fn list(&mut self, site: u32, out: &mut Vec<(f64, u32, Entry)>) {
        let (bin, demands) = (&self.bins[site as usize], &self.loads.demands);
        let key = |client: u32, extra: f64| extra / demands[client as usize].max(0.5);
        let (strained, anywhere) = (bin.excess(0.0) > 0.0, self.excess > 0.0);
        out.clear();
        for &client in &bin.members {
            let paid = self.homes[client as usize].value;
            let relief =
                if strained { bin.charge(-demands[client as usize]).min(0.0) } else { 0.0 };
            let cheaper =
                self.near[client as usize].iter().take_while(|to| to.value < paid - relief);
            out.extend(
                cheaper
                    .filter(|to| to.index != site)
                    .map(|&to| (key(client, to.value - paid), client, to)),
            );
        }
        let column = if bin.open { &self.columns[site as usize] } else { &[] };
        for &Entry { value, index: client } in column {
            let (home, demand) = (self.homes[client as usize], demands[client as usize]);
            let (from, mut extra) = (&self.bins[home.index as usize], value - home.value);
            if strained {
                extra += bin.charge(demand).min(0.0);
            }
            if anywhere && from.excess(0.0) > 0.0 && bin.excess(demand) == 0.0 {
                extra += from.charge(-demand).min(0.0);
            }
            if extra < 0.0 && home.index != site {
                out.push((key(client, value - home.value), client, Entry { value, index: site }));
            }
        }
        self.work += 20 + 3 * bin.members.len() + column.len() + 8 * out.len();
    }

    fn try_shift(&mut self, client: u32, to: Entry) -> bool {
        let (home, demand) = (self.homes[client as usize], self.loads.demands[client as usize]);
        let [leaving, joining] = [
            self.bins[home.index as usize].charge(-demand),
            self.bins[to.index as usize].charge(demand),
        ];
        let gains = home.index != to.index && gain([to.value, -home.value, leaving, joining]) > 0.0;
        if gains {
            self.shift(client, to);
        }
        gains
    }

    /// Moves a client, and the best one to leave its new site, if that gains.
    fn try_ejection(&mut self, client: u32, to: Entry) {
        let (home, demand) = (self.homes[client as usize], self.loads.demands[client as usize]);
        let (from, target) = (&self.bins[home.index as usize], &self.bins[to.index as usize]);
        let (leaving, mut best) = (from.charge(-demand), (0.0, NONE, to));
        let hope = home.value - to.value - leaving.min(0.0);
        for &other in target.members.iter().filter(|_| home.index != to.index) {
            let (paid, size) =
                (self.homes[other as usize].value, self.loads.demands[other as usize]);
            let staying = target.charge(demand - size);
            for &next in self.near[other as usize].iter().filter(|next| next.index != to.index) {
                if next.value - paid + staying >= hope - best.0 {
                    break;
                }
                let [first, last] = if next.index == home.index {
                    [from.charge(size - demand), 0.0]
                } else {
                    [leaving, self.bins[next.index as usize].charge(size)]
                };
                let gain = gain([to.value, -home.value, next.value, -paid, first, staying, last]);
                best = if gain > best.0 { (gain, other, next) } else { best };
                self.work += 3;
            }
        }
        self.work += 4 * target.members.len();
        if best.1 != NONE {
            self.shift(client, to);
            self.shift(best.1, best.2);
        }
    }
}

/// Minus the sum of some changes, less what rounding could have made of it.
#[inline]
fn gain<const N: usize>(changes: [f64; N]) -> f64 {
    changes.iter().fold(0.0, |gain, change| gain - change - MOVES.min_gain * change.abs())
}
