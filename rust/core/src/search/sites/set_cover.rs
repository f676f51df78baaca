//! The search for few sites that serve every client, by row weighting: Gao, Yao, Weise and Li, "An
//! efficient local search heuristic with row weighting for the unicost set covering problem" (2015).
//!
//! It keeps one site fewer than the best cover has, and swaps one at a time. A client gains weight
//! for as long as it stays uncovered, until covering it is worth more than what that uncovers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::data::distances::NONE;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::reduce::coverage::Coverage;

/// Open sites looked at for one to close, at most. More choose better, and take longer.
const CLOSING_CHOICE: usize = 200;

/// A subset of `0..len` that can be changed and drawn from in constant time.
struct Subset {
    members: Vec<u32>,
    places: Vec<u32>,
}

impl Subset {
    fn new(len: usize) -> Self {
        Self { members: Vec::new(), places: vec![NONE; len] }
    }

    fn insert(&mut self, member: u32) {
        self.places[member as usize] = self.members.len() as u32;
        self.members.push(member);
    }

    fn remove(&mut self, member: u32) {
        let place = std::mem::replace(&mut self.places[member as usize], NONE);
        self.members.swap_remove(place as usize);
        if let Some(&moved) = self.members.get(place as usize) {
            self.places[moved as usize] = place;
        }
    }
}

#[derive(Clone, Copy)]
struct Client {
    weight: i64,
    /// The open sites that can serve it, and the XOR of their numbers: the site, if there is one.
    servers: u32,
    which: u32,
}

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
    newest: u32,
    /// The smallest cover so far.
    pub best: Vec<u32>,
    /// Entries read so far.
    work: usize,
}

impl<'a> CoverSearch<'a> {
    /// Starts from `open` sites, completed greedily. Every client must have a site.
    pub fn new(coverage: &'a Coverage, open: &[u32]) -> Self {
        let (clients, sites) = (coverage.rows.len(), coverage.columns.len());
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
            best: Vec::new(),
            work: 0,
        };
        (0..clients as u32).for_each(|client| search.uncovered.insert(client));
        open.iter().for_each(|&site| search.add(site));
        let mut heap: BinaryHeap<_> = search.scores.iter().copied().zip(0u32..).collect();
        while let Some((score, site)) = heap.pop().filter(|&(score, _)| score > 0) {
            match search.scores[site as usize] {
                now if now == score => search.add(site),
                now => heap.push((now, site)),
            }
        }
        search.best = search.open.members.clone();
        search
    }

    fn add(&mut self, site: u32) {
        self.open.insert(site);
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
    fn merit(&self, site: u32) -> (i64, Reverse<u64>) {
        (self.scores[site as usize], Reverse(self.stamps[site as usize]))
    }

    /// Closes the site that is missed least, but not the one just opened.
    fn close_one(&mut self, random: &mut Random) {
        let open = &self.open.members;
        let count = open.len().min(CLOSING_CHOICE);
        let start = random.below(open.len());
        // The loops here and below are hot, and the compiler does not always inline `max_by_key`.
        let mut best = ((i64::MIN, Reverse(u64::MAX)), open[0]);
        let end = open.len().min(start + count);
        for part in [&open[start..end], &open[..start + count - end]] {
            for &site in part {
                if site != self.newest && self.merit(site) >= best.0 {
                    best = (self.merit(site), site);
                }
            }
        }
        self.work += count;
        self.remove(best.1);
    }

    /// Opens the best site of an uncovered `client`, an eligible one if it has any.
    fn open_one(&mut self, client: u32) {
        let mut best = (false, (i64::MIN, Reverse(u64::MAX)));
        for &site in &self.coverage.rows[client as usize] {
            let rank = (self.eligible[site as usize], self.merit(site));
            if rank >= best {
                (best, self.newest) = (rank, site);
            }
        }
        self.add(self.newest);
    }

    /// Searches until a cover has `goal` sites or fewer, at least one, or `work` more is spent.
    pub fn run(&mut self, goal: usize, work: usize, random: &mut Random, driver: &Driver) {
        let end = self.work.saturating_add(work);
        while self.best.len() > goal.max(1) && self.work < end {
            self.step += 1;
            if self.step % 64 == 1 && driver.stopped() {
                break;
            }
            if self.uncovered.members.is_empty() {
                self.best.clone_from(&self.open.members);
                self.newest = NONE;
                self.close_one(random);
                continue;
            }
            self.close_one(random);
            self.open_one(self.uncovered.members[random.below(self.uncovered.members.len())]);
            for &client in &self.uncovered.members {
                let row = &self.coverage.rows[client as usize];
                self.clients[client as usize].weight += 1;
                row.iter().for_each(|&site| self.scores[site as usize] += 1);
                self.work += row.len();
            }
        }
        debug_assert!((0..self.scores.len()).all(|site| self.scores[site] == self.recount(site)));
    }

    /// A site's score, from its clients.
    fn recount(&self, site: usize) -> i64 {
        let open = self.open.places[site] != NONE;
        let clients =
            self.coverage.columns[site].iter().map(|&client| self.clients[client as usize]);
        let alone = clients.filter(|client| client.servers == u32::from(open));
        alone.map(|client| if open { -client.weight } else { client.weight }).sum()
    }
}
