//! Which sites cover which clients: within a radius, or within a travel cutoff.

use super::near_sites::Instance;
use crate::data::distances::{Entry, EntryLimit};
use crate::data::precision::Precision;
use crate::data::problem::{Limits, Problem, positions, union};
use crate::driver::{Driver, Threads};

/// The most pairs that are listed, at 20 bytes each.
pub const MAX_PAIRS: usize = 50_000_000;
/// Comparisons in one pass for dominated clients or sites. More shrink dense problems further.
const DOMINANCE_WORK: usize = 400_000_000;

/// Clients and sites are numbered by their position here.
#[derive(Clone)]
pub struct Coverage {
    /// The problem's number for each client, and its weight.
    pub clients: Vec<u32>,
    pub weights: Vec<f64>,
    /// The problem's number for each site, ascending, and what it costs to open.
    pub sites: Vec<u32>,
    pub costs: Vec<f64>,
    /// For each client the sites that cover it, and the same by site; all ascending.
    pub rows: Vec<Vec<u32>>,
    pub columns: Vec<Vec<u32>>,
}

impl Coverage {
    /// With weights and costs of 1. The `rows` may be in any order.
    pub fn of_rows(clients: Vec<u32>, sites: Vec<u32>, mut rows: Vec<Vec<u32>>) -> Self {
        rows.iter_mut().for_each(|row| row.sort_unstable());
        let (weights, costs) = (vec![1.0; clients.len()], vec![1.0; sites.len()]);
        Self { columns: invert(&rows, sites.len()), clients, weights, sites, costs, rows }
    }

    /// The pairs that can serve at all, for the clients that the fixed sites leave unserved. `None`
    /// if there are too many pairs, or the run stops first.
    pub fn new(problem: &Problem, limits: &Limits, driver: &Driver) -> Option<Self> {
        let (distances, mut clients) = (&problem.distances, problem.active_clients());
        clients.retain(|&client| problem.must_serve(client as usize));
        let serves = |client: u32, entry: &Entry| {
            problem.service_cost(client as usize, entry.value) < f64::INFINITY
        };
        if !limits.fixed.is_empty() {
            let mut nearest =
                distances.reach(&clients, &limits.fixed, 1, driver).nearest.into_iter();
            clients.retain(|&client| !nearest.next().is_some_and(|entry| serves(client, &entry)));
        }
        let (sites, reach) =
            (distances.dominant_sites(), distances.uniform_reach(clients.len(), f64::INFINITY));
        let listed =
            distances.within(&clients, &reach, &sites, &EntryLimit::new(MAX_PAIRS, driver))?;
        let row = |(entries, &client): (Vec<Entry>, &u32)| {
            entries.iter().filter(|entry| serves(client, entry)).map(|entry| entry.index).collect()
        };
        let rows = listed.into_iter().zip(&clients).map(row).collect();
        Some(Self::of_rows(clients, sites, rows))
    }

    /// The sites of an instance that cost a client less than `extra` above its cheapest, unless its
    /// penalty does too. Clients and sites are numbered as they are there.
    pub fn within(instance: &Instance, extra: f64) -> Self {
        let row = |(client, entries): (u32, &[Entry])| {
            let dearest = entries.first()?.value + extra;
            let cheap = entries.iter().take_while(|entry| entry.value <= dearest);
            let sites: Vec<u32> = cheap.map(|entry| entry.index).collect();
            (instance.penalty(client as usize) > dearest).then_some((client, sites))
        };
        let (clients, rows) = (0..).zip(instance.rows.iter()).filter_map(row).unzip();
        Self::of_rows(clients, (0..instance.sites.len() as u32).collect(), rows)
    }

    /// Drops the clients that are covered whenever some other is, and then does [`Self::drop_sites`],
    /// in turn. The cheapest cover of all clients costs the same. Every client must have a site.
    pub fn reduce(&mut self, spared: &[u32], driver: &Driver) {
        while !driver.stopped() {
            let before = self.rows.len() + self.columns.len();
            let kept = undominated(&self.rows, &self.columns, Keep::Subsets, |_, _| true, driver);
            if driver.stopped() {
                return;
            }
            retain(&mut self.rows, &kept);
            retain(&mut self.clients, &kept);
            retain(&mut self.weights, &kept);
            self.columns = invert(&self.rows, self.sites.len());
            self.drop_sites(spared, driver);
            if 50 * (self.rows.len() + self.columns.len()) >= 49 * before {
                break;
            }
        }
    }

    /// Drops the sites whose clients another site covers too, for no more. The problem's sites that
    /// are `spared` stay.
    pub fn drop_sites(&mut self, spared: &[u32], driver: &Driver) {
        let no_dearer = |small: usize, large: usize| self.costs[large] <= self.costs[small];
        let mut kept = undominated(&self.columns, &self.rows, Keep::Supersets, no_dearer, driver);
        if driver.stopped() {
            return;
        }
        self.positions(spared).into_iter().for_each(|site| kept[site as usize] = true);
        retain(&mut self.columns, &kept);
        retain(&mut self.sites, &kept);
        retain(&mut self.costs, &kept);
        self.rows.clear();
        self.rows = invert(&self.columns, self.clients.len());
    }

    pub fn pairs(&self) -> usize {
        self.rows.iter().map(Vec::len).sum()
    }

    /// The positions of sites of the problem, ascending. Those that are not here are left out.
    pub fn positions(&self, sites: &[u32]) -> Vec<u32> {
        union(&positions(&self.sites, sites), &[])
    }

    /// The problem's numbers for sites that are here.
    pub fn numbers(&self, positions: &[u32]) -> Vec<u32> {
        positions.iter().map(|&position| self.sites[position as usize]).collect()
    }

    pub fn opening_cost(&self, open: &[u32]) -> f64 {
        open.iter().fold(0.0, |sum, &site| sum + self.costs[site as usize])
    }

    /// The same as facility location, in which covering is free and each client that is not covered
    /// costs its entry of `beyond`. A last site is always open and covers nothing. It costs `constant`,
    /// and does not count among the least and the most that may be `open`.
    pub fn instance(&self, beyond: Vec<f64>, open: [usize; 2], constant: f64) -> Instance {
        let free = |&index: &u32| Entry { value: 0.0, index };
        let (rows, count) =
            (self.rows.iter().map(|row| row.iter().map(free)).collect(), self.sites.len() + 1);
        let columns = self
            .columns
            .iter()
            .chain([&Vec::new()])
            .map(|column| column.iter().map(free))
            .collect();
        let opening_costs = [&self.costs[..], &[constant]].concat();
        let precision =
            Precision::new(beyond.len(), 0.0).given(beyond.iter().chain(&opening_costs).copied());
        let fixed = (1..=count).map(|site| site == count).collect();
        let open = open.map(|open| open + 1);
        let instance =
            Instance::of_rows(Default::default(), beyond, count, open, precision, Threads::SERIAL);
        Instance { rows, columns, opening_costs, fixed, ..instance }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Keep {
    Subsets,
    Supersets,
}

/// Which of the ascending `sets` to keep, of any two that are nested and `comparable`. `holders` lists
/// the sets that each member is in. Empty sets go.
fn undominated(
    sets: &[Vec<u32>],
    holders: &[Vec<u32>],
    keep: Keep,
    comparable: impl Fn(usize, usize) -> bool,
    driver: &Driver,
) -> Vec<bool> {
    let bit = |member: u32| 1u64 << (member.wrapping_mul(0x9E37_79B1) >> 26);
    let sketches: Vec<u64> =
        sets.iter().map(|set| set.iter().fold(0, |sketch, &member| sketch | bit(member))).collect();
    let (mut kept, mut work): (Vec<bool>, _) =
        (sets.iter().map(|set| !set.is_empty()).collect(), 0);
    for (small, set) in sets.iter().enumerate() {
        if work > DOMINANCE_WORK || (small % 64 == 0 && driver.stopped()) {
            break;
        }
        if !kept[small] {
            continue;
        }
        let rarest =
            set.iter().map(|&member| &holders[member as usize]).min_by_key(|list| list.len());
        for large in rarest.into_iter().flatten().map(|&large| large as usize) {
            work += 1;
            if sketches[small] & !sketches[large] != 0 || large == small || !kept[large] {
                continue;
            }
            let mut members = sets[large].iter();
            let nested =
                set.iter().all(|member| members.find(|other| *other >= member) == Some(member));
            work += sets[large].len() - members.len();
            if nested && comparable(small, large) {
                kept[if keep == Keep::Subsets { large } else { small }] = false;
                if keep == Keep::Supersets {
                    break;
                }
            }
        }
    }
    kept
}

fn retain<T>(items: &mut Vec<T>, kept: &[bool]) {
    let mut kept = kept.iter();
    items.retain(|_| kept.next() == Some(&true));
}

/// For each of `count` members, the lists that hold it.
fn invert(lists: &[Vec<u32>], count: usize) -> Vec<Vec<u32>> {
    let mut sizes = vec![0; count];
    lists.iter().flatten().for_each(|&member| sizes[member as usize] += 1);
    let mut holders: Vec<Vec<u32>> = sizes.into_iter().map(Vec::with_capacity).collect();
    for (index, list) in (0..).zip(lists) {
        list.iter().for_each(|&member| holders[member as usize].push(index));
    }
    holders
}
