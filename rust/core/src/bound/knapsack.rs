//! The relaxation under capacities: each site takes the clients that gain it most and fit. A site
//! with a minimum load makes up any shortfall with the clients, or parts of them, that lose it least.
//!
//! The knapsacks are solved outwards from the first item that does not fit (Pisinger, 1995).

use crate::data::distances::Entry;
use crate::data::loads::Loads;
use crate::driver::{Driver, with_scratch};
use crate::reduce::near_sites::{Allowance, Instance};

/// The nodes of one search, after which the value of split items has to serve. That is close to
/// the truth wherever items are many.
pub const MAX_NODES: usize = 200;
/// Entries read by one task.
const CHUNK_ENTRIES: usize = 1 << 13;

#[derive(Clone, Copy)]
struct Item {
    profit: f64,
    size: f64,
    /// Profit over size.
    rate: f64,
    index: u32,
}

impl Item {
    #[inline]
    fn new((index, profit, size): (u32, f64, f64)) -> Self {
        Self { profit, size, rate: profit / size, index }
    }
}

/// Keeps those of the best rate that add up to `size`, the last of them in part. Returns what they lack.
fn keep_best(items: &mut Vec<Item>, mut size: f64) -> f64 {
    items.sort_unstable_by(|a, b| b.rate.total_cmp(&a.rate));
    items.retain_mut(|item| {
        item.size = item.size.min(size);
        size -= item.size;
        item.size > 0.0
    });
    size
}

#[derive(Default)]
struct Knapsack {
    items: Vec<Item>,
    /// Those without a profit that make up a minimum load.
    fillers: Vec<Item>,
    /// The items that differ from the greedy choice: on the way, and in the best choice.
    flips: Vec<usize>,
    best: (f64, Vec<usize>),
    nodes: usize,
}

impl Knapsack {
    /// Those with a profit, of some indices, profits and sizes.
    #[inline]
    fn fill(&mut self, items: impl Iterator<Item = (u32, f64, f64)>, capacity: f64) {
        self.items.clear();
        for (index, profit, size) in items {
            if profit > 0.0 && size <= capacity {
                self.items.push(Item::new((index, profit, size)));
            }
        }
    }

    /// At least the best profit, for any `price` of capacity.
    fn ceiling(&self, capacity: f64, price: f64) -> f64 {
        self.items
            .iter()
            .fold(price * capacity, |sum, item| sum + (item.profit - price * item.size).max(0.0))
    }

    /// Keeps the items of the best choice found. Returns at least the best profit, and the price of capacity.
    fn solve(&mut self, capacity: f64) -> (f64, f64) {
        if self.items.iter().map(|item| item.size).sum::<f64>() <= capacity {
            return (self.ceiling(capacity, 0.0), 0.0);
        }
        self.items.sort_unstable_by_key(|item| !item.rate.to_bits());
        let (mut profit, mut room, mut cut) = (0.0, capacity, 0);
        while cut + 1 < self.items.len() && self.items[cut].size <= room {
            (profit, room, cut) =
                (profit + self.items[cut].profit, room - self.items[cut].size, cut + 1);
        }
        (self.best.0, self.nodes) = (profit, 0);
        self.best.1.clear();
        self.branch(cut, cut, profit, room);
        let (price, mut at) = (self.items[cut].rate, 0..);
        let flips = &self.best.1;
        self.items.retain(|_| at.next().is_some_and(|at| (at < cut) != flips.contains(&at)));
        (if self.nodes > MAX_NODES { profit + price * room } else { self.best.0 }, price)
    }

    /// Tries to take out items before `low`, and to put in items from `high` on.
    fn branch(&mut self, mut low: usize, mut high: usize, profit: f64, room: f64) {
        if room >= 0.0 && profit > self.best.0 {
            self.best.0 = profit;
            self.best.1.clone_from(&self.flips);
        }
        loop {
            let (at, sign) = if room >= 0.0 { (high, 1.0) } else { (low.wrapping_sub(1), -1.0) };
            let Some(&item) = self.items.get(at) else { return };
            if profit + room * item.rate <= self.best.0 || self.nodes > MAX_NODES {
                return;
            }
            (low, high, self.nodes) = (low.min(at), high.max(at + 1), self.nodes + 1);
            self.flips.push(at);
            self.branch(low, high, profit + sign * item.profit, room - sign * item.size);
            self.flips.pop();
        }
    }
}

/// The indices of a most profitable choice within the `capacity`, of some indices, profits and sizes. On
/// many items, it may only be a good one.
pub fn best_choice(items: impl Iterator<Item = (u32, f64, f64)>, capacity: f64) -> Vec<u32> {
    let mut knapsack = Knapsack::default();
    knapsack.fill(items, capacity);
    knapsack.solve(capacity);
    knapsack.items.iter().map(|item| item.index).collect()
}

/// Where the sites cannot hold everyone, what each client's demand is worth: it is priced at the
/// penalty for each unit of the last client that would find room. Empty if there is room for all.
pub fn scarcity_prices(instance: &Instance) -> Vec<f64> {
    let Some(loads) = instance.loads.as_ref().filter(|_| !instance.penalties.is_empty()) else {
        return Vec::new();
    };
    // The last site is the one that stands for going unserved.
    let mut rooms: Vec<f64> = loads.limits.iter().rev().skip(1).map(|limits| limits[1]).collect();
    rooms.sort_unstable_by(|a, b| b.total_cmp(a));
    let room: f64 = rooms.iter().take(instance.most - 1).sum();
    let gain = |client: usize| {
        let cheapest = instance.rows[client].first().map_or(0.0, |entry| entry.value);
        (client as u32, instance.penalty(client) - cheapest, loads.demands[client])
    };
    let gains = (0..instance.rows.len()).map(gain).filter(|item| item.2 > 0.0);
    let mut served: Vec<Item> = gains.map(Item::new).collect();
    keep_best(&mut served, room);
    match served.last().filter(|last| room < loads.total && last.rate.is_finite()) {
        Some(last) => loads.demands.iter().map(|demand| last.rate * demand).collect(),
        None => Vec::new(),
    }
}

/// The most that the multipliers of the clients within an allowance add up to, and each one's share in that.
pub fn left_out(allowance: &Allowance, multipliers: &[f64]) -> (f64, Vec<Entry>) {
    let all = (0..).zip(multipliers).zip(&allowance.weights);
    let items = all.map(|((client, &value), &weight)| (client, value, weight));
    let mut items: Vec<Item> = items.filter(|item| item.1 > 0.0).map(Item::new).collect();
    keep_best(&mut items, allowance.most);
    let share = |item: &Item| Entry {
        value: item.size / allowance.weights[item.index as usize],
        index: item.index,
    };
    let shares: Vec<Entry> = items.iter().map(share).collect();
    (shares.iter().map(|share| share.value * multipliers[share.index as usize]).sum(), shares)
}

pub struct Knapsacks<'a> {
    instance: &'a Instance,
    loads: &'a Loads,
    /// The last price of each site's capacity. It gives a quick floor on the reduced cost.
    prices: Vec<f64>,
    /// A site whose floor is above this is not expected to open, and keeps the floor.
    pub level: f64,
    /// The clients that lose least at a site that does not list them: enough for any minimum load.
    unlisted: Vec<Item>,
    chunk: usize,
}

impl<'a> Knapsacks<'a> {
    /// `None` if the instance has no capacities.
    pub fn new(instance: &'a Instance) -> Option<Self> {
        let (loads, sites) = (instance.loads.as_ref()?, instance.sites.len());
        let chunk = (CHUNK_ENTRIES * sites).div_ceil(instance.entries() + 20 * sites);
        let (prices, unlisted) = (vec![0.0; sites], Vec::new());
        Some(Self { instance, loads, prices, level: f64::INFINITY, unlisted, chunk })
    }

    /// The index, the profit and the size of each client that a site lists.
    fn items(&self, site: usize, multipliers: &[f64]) -> impl Iterator<Item = (u32, f64, f64)> {
        self.instance.columns[site].iter().map(|entry| {
            let client = entry.index as usize;
            (entry.index, multipliers[client] - entry.value, self.loads.demands[client])
        })
    }

    fn fill(&self, site: usize, multipliers: &[f64], knapsack: &mut Knapsack) -> f64 {
        knapsack.fill(self.items(site, multipliers), self.loads.limits[site][1]);
        self.loads.limits[site][1]
    }

    /// Solves a filled knapsack within both limits of its site. Returns the same as [`Knapsack::solve`].
    fn solve(&self, site: usize, multipliers: &[f64], knapsack: &mut Knapsack) -> (f64, f64) {
        let [least, most] = self.loads.limits[site];
        let mut shortfall = least - knapsack.items.iter().map(|item| item.size).sum::<f64>();
        let ((profit, price), fillers) = (knapsack.solve(most), &mut knapsack.fillers);
        fillers.clear();
        if shortfall > 0.0 {
            let losing = self.items(site, multipliers).filter(|item| item.1 <= 0.0 && item.2 > 0.0);
            fillers.extend(losing.map(Item::new).chain(self.unlisted.iter().copied()));
            shortfall = keep_best(fillers, shortfall);
        }
        if shortfall > 0.0 || least > most {
            // The site cannot open, so any value holds. This one keeps it closed.
            return (-multipliers.iter().map(|value| value.abs()).sum::<f64>(), 0.0);
        }
        (fillers.iter().fold(profit, |sum, item| sum + item.rate * item.size), price)
    }

    fn list_unlisted(&mut self, multipliers: &[f64]) {
        let Self { instance, loads, .. } = *self;
        let largest = loads.limits.iter().fold(0.0, |largest, limits| limits[0].max(largest));
        if largest > 0.0 {
            let item =
                |at: usize| (at as u32, multipliers[at] - instance.beyond[at], loads.demands[at]);
            let items = (0..multipliers.len()).map(item).filter(|item| item.2 > 0.0);
            self.unlisted = items.map(Item::new).collect();
            keep_best(&mut self.unlisted, largest);
        }
    }

    /// A floor on the reduced cost of each site.
    pub fn reduced(&mut self, multipliers: &[f64], driver: &Driver) -> Vec<f64> {
        self.list_unlisted(multipliers);
        let parts = driver.threads.map_chunks(self.prices.len(), self.chunk, |sites| {
            with_scratch(|knapsack: &mut Knapsack| {
                let one = |site: usize| {
                    let (capacity, price) =
                        (self.fill(site, multipliers, knapsack), self.prices[site]);
                    let opening = self.instance.opening_costs[site];
                    let floor = opening - knapsack.ceiling(capacity, price);
                    if floor > self.level && !self.instance.fixed[site] {
                        return (floor, price);
                    }
                    let (profit, price) = self.solve(site, multipliers, knapsack);
                    (opening - profit, price)
                };
                sites.map(one).collect::<Vec<_>>()
            })
        });
        let reduced;
        (reduced, self.prices) = parts.into_iter().flatten().unzip();
        reduced
    }

    /// The clients that the `open` sites take, with repeats, and the share of each.
    pub fn taken(&self, open: &[u32], multipliers: &[f64], driver: &Driver) -> Vec<Entry> {
        let share = |item: &Item| {
            let demand = self.loads.demands[item.index as usize];
            Entry { value: if demand > 0.0 { item.size / demand } else { 1.0 }, index: item.index }
        };
        let parts = driver.threads.map_chunks(open.len(), self.chunk, |range| {
            with_scratch(|knapsack: &mut Knapsack| {
                let mut clients = Vec::new();
                for &site in &open[range] {
                    self.fill(site as usize, multipliers, knapsack);
                    self.solve(site as usize, multipliers, knapsack);
                    clients.extend(knapsack.items.iter().chain(&knapsack.fillers).map(share));
                }
                clients
            })
        });
        parts.concat()
    }

    /// If the `open` sites cannot hold all demand: a floor on the sum of `reduced` costs of any that
    /// can, however many they are, and the best such sites found.
    pub fn enough(&self, open: &[u32], reduced: &[f64]) -> Option<(f64, Vec<u32>)> {
        let Self { instance, loads, .. } = *self;
        (loads.capacity(open) < loads.total).then_some(())?;
        let mut sites: Vec<u32> = (0..reduced.len() as u32).collect();
        let spare =
            loads.capacity(&sites) * (1.0 + sites.len() as f64 * f64::EPSILON) - loads.total;
        // The sites to close are the items.
        let free = (0..reduced.len()).filter(|&site| !instance.fixed[site]);
        let mut knapsack = Knapsack::default();
        knapsack.fill(free.map(|site| (site as u32, reduced[site], loads.limits[site][1])), spare);
        let (saved, _) = knapsack.solve(spare.max(0.0));
        knapsack.items.iter().for_each(|item| sites[item.index as usize] = u32::MAX);
        sites.retain(|&site| site != u32::MAX);
        Some((reduced.iter().sum::<f64>() - saved, sites))
    }
}

#[cfg(test)]
mod tests;
