//! The search for few or cheap sites that cover every client, by row weighting.
//!
//! It keeps sites that cost less than the best cover, and swaps them. A client gains weight for as long
//! as it stays uncovered, until covering it is worth more than what that uncovers.
//!
//! Where all sites cost the same, it makes the best swap for an uncovered client: Zhang, Lü, Su, Li, Fang and
//! Ma, "Vertex weighting-based tabu search for p-center problem" (2020). Otherwise it closes and opens
//! one at a time, by weight for cost: Gao, Yao, Weise and Li, "An efficient local search heuristic with
//! row weighting for the unicost set covering problem" (2015).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::subset::Subset;
use crate::data::distances::NONE;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::kernels::ordered;
use crate::reduce::coverage::Coverage;

/// Open sites looked at for one to close, at most. More choose better, and take longer.
const CLOSING_CHOICE: usize = 200;

#[derive(Clone, Copy)]
struct Client {
    weight: i64,
    /// The open sites that can serve it, and the XOR of their numbers: the site, if there is one.
    servers: u32,
    which: u32,
}

/// Greater is better. Of equal gains, the sites that have waited longest go first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Swap {
    gain: i64,
    stamps: Reverse<u64>,
    /// The one that opens, and the one that closes.
    sites: [u32; 2],
}

impl Swap {
    const NONE: Self = Self { gain: i64::MIN, stamps: Reverse(u64::MAX), sites: [NONE; 2] };
}

#[derive(Clone)]
pub struct CoverSearch<'a> {
    coverage: &'a Coverage,
    clients: Vec<Client>,
    open: Subset,
    uncovered: Subset,
    /// The weight that opening or closing each site would cover; negative for an open one.
    scores: Vec<i64>,
    /// The step at which each site last changed.
    stamps: Vec<u64>,
    /// Whether a site's surroundings have changed since it was closed.
    eligible: Vec<bool>,
    step: u64,
    /// The sites that last opened and closed, which may not change back at once.
    newest: u32,
    oldest: u32,
    /// For each open site, the weight that it alone covers among the clients of the site being priced;
    /// and those where that is not 0. The last entry takes all other clients.
    rebates: Vec<i64>,
    touched: Vec<u32>,
    /// One over each site's cost, and the least cost.
    rates: Vec<f64>,
    cheapest: f64,
    /// What the open sites cost, and the most that they may.
    spent: f64,
    ceiling: f64,
    /// The cheapest cover so far, and its cost.
    pub best: Vec<u32>,
    pub cost: f64,
    /// Entries read so far.
    pub work: usize,
}

impl<'a> CoverSearch<'a> {
    /// Starts from `open` sites, completed greedily. Every client must have a site.
    pub fn new(coverage: &'a Coverage, open: &[u32]) -> Self {
        let (clients, sites) = (coverage.rows.len(), coverage.columns.len());
        // A site that is free still has to rank above or below another.
        let floor = 1e-12 * coverage.costs.iter().copied().fold(1e-280, f64::max);
        let mut search = Self {
            coverage,
            clients: vec![Client { weight: 1, servers: 0, which: 0 }; clients],
            open: Subset::new(sites),
            uncovered: Subset::new(clients),
            scores: coverage.columns.iter().map(|column| column.len() as i64).collect(),
            stamps: vec![0; sites],
            eligible: vec![true; sites],
            step: 0,
            newest: NONE,
            oldest: NONE,
            rebates: vec![0; sites + 1],
            touched: vec![0; sites + 2],
            rates: coverage.costs.iter().map(|cost| 1.0 / cost.max(floor)).collect(),
            cheapest: coverage.costs.iter().copied().fold(f64::INFINITY, f64::min),
            spent: 0.0,
            ceiling: f64::INFINITY,
            best: Vec::new(),
            cost: f64::INFINITY,
            work: 0,
        };
        (0..clients as u32).for_each(|client| search.uncovered.insert(client));
        open.iter().for_each(|&site| search.add(site));
        let key = |search: &Self, site: u32| (ordered(search.merit(site).0), site);
        let mut heap: BinaryHeap<_> = (0..sites as u32).map(|site| key(&search, site)).collect();
        while let Some(entry) = heap.pop().filter(|_| !search.uncovered.members.is_empty()) {
            match key(&search, entry.1) {
                now if now == entry => search.add(entry.1),
                now => heap.push(now),
            }
        }
        search.record();
        search
    }

    /// Keeps the open sites, which cover every client, less those that are not needed.
    fn record(&mut self) {
        let mut spare = self.open.members.clone();
        spare.retain(|&site| self.scores[site as usize] == 0);
        spare.sort_by(|&a, &b| self.rates[a as usize].total_cmp(&self.rates[b as usize]));
        for site in spare {
            if self.scores[site as usize] == 0 {
                self.remove(site);
            }
        }
        self.spent = self.coverage.opening_cost(&self.open.members);
        if self.spent <= self.cost {
            self.best.clone_from(&self.open.members);
            (self.cost, self.ceiling) = (self.spent, self.spent * (1.0 - 1e-11));
        }
        self.work += self.open.members.len();
    }

    fn add(&mut self, site: u32) {
        self.open.insert(site);
        self.spent += self.coverage.costs[site as usize];
        let gain = self.scores[site as usize];
        for &index in &self.coverage.columns[site as usize] {
            let client = &mut self.clients[index as usize];
            let Client { weight, servers, which } = *client;
            (client.servers, client.which) = (servers + 1, which ^ site);
            if servers == 0 {
                self.uncovered.remove(index);
                self.rescore(index, -weight);
            } else if servers == 1 {
                self.scores[which as usize] += weight;
            }
        }
        self.changed(site, -gain);
    }

    fn remove(&mut self, site: u32) {
        self.open.remove(site);
        self.spent -= self.coverage.costs[site as usize];
        let loss = self.scores[site as usize];
        for &index in &self.coverage.columns[site as usize] {
            let client = &mut self.clients[index as usize];
            (client.servers, client.which) = (client.servers - 1, client.which ^ site);
            let Client { weight, servers, which } = *client;
            if servers == 0 {
                self.uncovered.insert(index);
                self.rescore(index, weight);
            } else if servers == 1 {
                self.scores[which as usize] -= weight;
            }
        }
        self.changed(site, -loss);
        self.eligible[site as usize] = false;
    }

    /// Tells the sites of a client that it was covered or uncovered.
    fn rescore(&mut self, client: u32, change: i64) {
        let row = &self.coverage.rows[client as usize];
        for site in row.iter().map(|&site| site as usize) {
            self.scores[site] += change;
            self.eligible[site] = true;
        }
        self.work += row.len();
    }

    fn changed(&mut self, site: u32, score: i64) {
        (self.scores[site as usize], self.stamps[site as usize]) = (score, self.step);
        self.work += 2 * self.coverage.columns[site as usize].len() + 20;
    }

    /// Higher is better. Of equal sites, the one that has waited longest goes first.
    fn merit(&self, site: u32) -> (f64, Reverse<u64>) {
        let site = site as usize;
        (self.scores[site] as f64 * self.rates[site], Reverse(self.stamps[site]))
    }

    /// The open site that is missed least, but not the one just opened.
    fn weakest(&mut self, random: &mut Random) -> u32 {
        let open = &self.open.members;
        let count = open.len().min(CLOSING_CHOICE);
        let start = random.below(open.len());
        // The loops here and below are hot, and the compiler does not always inline `max_by_key`.
        let mut best = ((f64::NEG_INFINITY, Reverse(u64::MAX)), open[0]);
        let end = open.len().min(start + count);
        for part in [&open[start..end], &open[..start + count - end]] {
            for &site in part {
                if site != self.newest && self.merit(site) >= best.0 {
                    best = (self.merit(site), site);
                }
            }
        }
        self.work += count;
        best.1
    }

    /// The best site of a random uncovered client, an eligible one if it has any. `None` if each
    /// of its sites costs too much alone.
    fn choose(&self, random: &mut Random) -> Option<u32> {
        let client = self.uncovered.draw(random);
        let mut best = ((false, (f64::NEG_INFINITY, Reverse(u64::MAX))), None);
        for &site in &self.coverage.rows[client as usize] {
            let rank = (self.eligible[site as usize], self.merit(site));
            if rank >= best.0 && self.coverage.costs[site as usize] <= self.ceiling {
                best = (rank, Some(site));
            }
        }
        best.1
    }

    /// Whether the open sites leave room for one more of this cost.
    fn affords(&self, cost: f64) -> bool {
        self.spent + cost <= self.ceiling || self.open.members.is_empty()
    }

    /// Closes sites and opens others, so as to stay just below the ceiling. `None` if no cover can.
    fn exchange(&mut self, random: &mut Random) -> Option<()> {
        if !self.open.members.is_empty() {
            self.close_weakest(random);
        }
        let mut site = self.choose(random)?;
        while !self.affords(self.coverage.costs[site as usize]) {
            self.close_weakest(random);
        }
        while self.affords(self.coverage.costs[site as usize]) {
            self.add(site);
            self.newest = site;
            if self.uncovered.members.is_empty() || !self.affords(self.cheapest) {
                break;
            }
            site = self.choose(random)?;
        }
        // Comparing merits takes longer than the counts above allow for.
        self.work += 4 * self.open.members.len().min(CLOSING_CHOICE) + 200;
        (0..self.uncovered.members.len())
            .for_each(|at| self.add_weight(self.uncovered.members[at]));
        Some(())
    }

    fn close_weakest(&mut self, random: &mut Random) {
        let site = self.weakest(random);
        self.remove(site);
    }

    /// The best swap that opens `site`. It closes the `weakest` site, or one that shares clients with it.
    fn price(&mut self, site: u32, weakest: u32) -> Swap {
        let (column, none, mut count) =
            (&self.coverage.columns[site as usize], self.scores.len() as u32, 0);
        let (rebates, touched) = (&mut self.rebates[..], &mut self.touched[..]);
        for &index in column {
            let Client { weight, servers, which } = self.clients[index as usize];
            let owner = if servers == 1 { which } else { none };
            touched[count] = owner;
            count += usize::from(rebates[owner as usize] == 0);
            rebates[owner as usize] += weight;
        }
        touched[count] = weakest;
        let mut best = Swap::NONE;
        for &other in &touched[..=count] {
            let rebate = std::mem::take(&mut rebates[other as usize]);
            if other != none && (other != self.newest || other == weakest) {
                let [opening, closing] = [site as usize, other as usize];
                let gain = self.scores[opening] + self.scores[closing] + rebate;
                let stamps = Reverse(self.stamps[opening] + self.stamps[closing]);
                best = best.max(Swap { gain, stamps, sites: [site, other] });
            }
        }
        self.work += 3 * column.len() + 10 * count + 30;
        best
    }

    /// Where all sites cost the same, makes the best swap that covers a random uncovered client. `None` if
    /// no cover can be smaller.
    fn swap(&mut self, random: &mut Random) -> Option<()> {
        if self.uncovered.members.is_empty() {
            self.close_weakest(random);
        }
        (!self.open.members.is_empty()).then_some(())?;
        let (client, weakest, mut best) =
            (self.uncovered.draw(random), self.weakest(random), Swap::NONE);
        for &site in &self.coverage.rows[client as usize] {
            if site != self.oldest {
                best = best.max(self.price(site, weakest));
            }
        }
        [self.newest, self.oldest] = best.sites;
        if self.newest != NONE {
            self.add(self.newest);
            self.remove(self.oldest);
        }
        if best.gain <= 0 && !self.uncovered.members.is_empty() {
            self.add_weight(self.uncovered.draw(random));
        }
        Some(())
    }

    /// Makes an uncovered client count for more.
    fn add_weight(&mut self, client: u32) {
        let row = &self.coverage.rows[client as usize];
        self.clients[client as usize].weight += 1;
        row.iter().for_each(|&site| self.scores[site as usize] += 1);
        self.work += row.len();
    }

    /// Searches until a cover costs `goal` or less, or `work` more is spent.
    pub fn run(&mut self, goal: f64, work: usize, random: &mut Random, driver: &Driver) {
        let end = self.work.saturating_add(work);
        let alike = self.coverage.costs.iter().all(|&cost| cost == self.cheapest);
        let mut next_look = self.work;
        while self.cost > goal.max(0.0) && self.work < end {
            if self.work >= next_look {
                next_look = self.work + 100_000;
                if driver.stopped() {
                    break;
                }
            }
            self.step += 1;
            if (if alike { self.swap(random) } else { self.exchange(random) }).is_none() {
                break;
            }
            if self.uncovered.members.is_empty() {
                self.record();
                self.newest = NONE;
            }
        }
        debug_assert!((0..self.scores.len()).all(|site| self.scores[site] == self.recount(site)));
    }

    /// A site's score, from its clients.
    fn recount(&self, site: usize) -> i64 {
        let open = self.open.contains(site as u32);
        let clients =
            self.coverage.columns[site].iter().map(|&client| self.clients[client as usize]);
        let alone = clients.filter(|client| client.servers == u32::from(open));
        alone.map(|client| if open { -client.weight } else { client.weight }).sum()
    }
}
