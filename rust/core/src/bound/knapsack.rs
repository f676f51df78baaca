//! The relaxation under capacities: each site takes the clients that gain it most and fit.
//!
//! The knapsacks are solved outwards from the first item that does not fit (Pisinger, 1995).

use crate::data::loads::Loads;
use crate::driver::{Driver, with_scratch};
use crate::reduce::near_sites::Instance;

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

#[derive(Default)]
struct Knapsack {
    items: Vec<Item>,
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
                self.items.push(Item { profit, size, rate: profit / size, index });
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

pub struct Knapsacks<'a> {
    instance: &'a Instance,
    loads: &'a Loads,
    /// The last price of each site's capacity. It gives a quick floor on the reduced cost.
    prices: Vec<f64>,
    /// A site whose floor is above this is not expected to open, and keeps the floor.
    pub level: f64,
    chunk: usize,
}

impl<'a> Knapsacks<'a> {
    /// `None` if the instance has no capacities.
    pub fn new(instance: &'a Instance) -> Option<Self> {
        let (loads, sites) = (instance.loads.as_ref()?, instance.sites.len());
        let chunk = (CHUNK_ENTRIES * sites).div_ceil(instance.entries() + 20 * sites);
        Some(Self { instance, loads, prices: vec![0.0; sites], level: f64::INFINITY, chunk })
    }

    fn fill(&self, site: usize, multipliers: &[f64], knapsack: &mut Knapsack) -> f64 {
        let items = self.instance.columns[site].iter().map(|entry| {
            let client = entry.index as usize;
            (entry.index, multipliers[client] - entry.value, self.loads.demands[client])
        });
        knapsack.fill(items, self.loads.limits[site][1]);
        self.loads.limits[site][1]
    }

    /// A floor on the reduced cost of each site.
    pub fn reduced(&mut self, multipliers: &[f64], driver: &Driver) -> Vec<f64> {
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
                    let (profit, price) = knapsack.solve(capacity);
                    (opening - profit, price)
                };
                sites.map(one).collect::<Vec<_>>()
            })
        });
        let reduced;
        (reduced, self.prices) = parts.into_iter().flatten().unzip();
        reduced
    }

    /// The clients that the `open` sites take, with repeats.
    pub fn taken(&self, open: &[u32], multipliers: &[f64], driver: &Driver) -> Vec<u32> {
        let parts = driver.threads.map_chunks(open.len(), self.chunk, |range| {
            with_scratch(|knapsack: &mut Knapsack| {
                let mut clients = Vec::new();
                for &site in &open[range] {
                    let capacity = self.fill(site as usize, multipliers, knapsack);
                    knapsack.solve(capacity);
                    clients.extend(knapsack.items.iter().map(|item| item.index));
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
