//! The cheapest way to share demands among sites with limits, if a client may be split.
//!
//! Each site has a price, and clients choose by cost plus price. Surplus then travels along shortest
//! paths between sites, on which each hands a client to the next (Tokuyama and Nakano, 1995). With
//! equal demands no client ends up split, and good prices leave few paths to find.
//!
//! A site's surplus soon finds room. A search from the sink reaches every site, so each serves all shortages.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::data::distances::{Entry, NONE};
use crate::data::loads::Loads;
use crate::driver::Driver;
use crate::kernels::ordered;

/// For each client, some sites and the cost of a unit of its demand at each; and how much goes there.
#[derive(Clone, Default)]
pub struct Shipments {
    /// Where each client's entries end.
    pub ends: Vec<u32>,
    pub entries: Vec<Entry>,
    pub amounts: Vec<f64>,
}

impl Shipments {
    #[inline]
    pub fn span(&self, client: usize) -> std::ops::Range<usize> {
        client.checked_sub(1).map_or(0, |before| self.ends[before] as usize)
            ..self.ends[client] as usize
    }

    /// Ends the entries of a client.
    pub fn close_row(&mut self) {
        self.ends.push(self.entries.len() as u32);
    }

    /// Replaces the entries with those of `parts`, one after the other.
    pub fn set_entries(&mut self, parts: Vec<Self>) {
        self.ends.clear();
        self.entries.clear();
        for part in parts {
            self.ends.extend(part.ends.iter().map(|end| end + self.entries.len() as u32));
            self.entries.extend(part.entries);
        }
    }

    /// The sites that a client uses, and the amounts.
    #[inline]
    pub fn parts(&self, client: usize) -> impl Iterator<Item = (u32, f64)> {
        let used = self.span(client).filter(|&at| self.amounts[at] > 0.0);
        used.map(|at| (self.entries[at].index, self.amounts[at]))
    }

    /// The site that takes most of a client; `NONE` if it has no demand or no site.
    pub fn main_site(&self, client: usize) -> u32 {
        self.parts(client).max_by(|a, b| a.1.total_cmp(&b.1)).map_or(NONE, |(site, _)| site)
    }

    /// What each of so many `sites` gets.
    fn loads(&self, sites: usize) -> Vec<f64> {
        let mut loads = vec![0.0; sites];
        self.entries
            .iter()
            .zip(&self.amounts)
            .for_each(|(entry, amount)| loads[entry.index as usize] += amount);
        loads
    }

    pub fn cost(&self) -> f64 {
        self.entries.iter().zip(&self.amounts).map(|(entry, amount)| entry.value * amount).sum()
    }
}

/// A client, and its entries at two sites.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Transfer {
    client: u32,
    from: u32,
    to: u32,
}

type Heap<T> = BinaryHeap<(Reverse<i64>, T)>;

/// An integer that is ordered as the float is, least first in a heap.
fn rank(value: f64) -> Reverse<i64> {
    Reverse(ordered(value))
}

#[derive(Default)]
struct Node {
    /// What it holds beyond what it has `accepted`.
    surplus: f64,
    accepted: f64,
    price: f64,
    /// Clients, with their entry here, that are not in the heaps yet.
    arrivals: Vec<[u32; 2]>,
    /// By ascending site, the clients that could go there.
    exits: Vec<(u32, Heap<Transfer>)>,
    /// Of the present search: the length of the path, its last step, and whether that is final.
    length: f64,
    step: (usize, Transfer),
    settled: bool,
}

/// The sites, and after them a sink that all accepted load flows to.
struct Network<'a> {
    shipments: &'a mut Shipments,
    limits: &'a [[f64; 2]],
    penalty: f64,
    nodes: Vec<Node>,
    /// Of the present search: the ends that it still looks for, a length that is enough for them, and
    /// the nodes reached.
    wanted: usize,
    shortest: f64,
    seen: Vec<usize>,
    frontier: Heap<usize>,
}

impl Network<'_> {
    /// The cost of a unit on the arc between a site and the sink, and the units that it holds for.
    fn sink_arc(&self, site: usize, outwards: bool) -> (f64, f64) {
        let (accepted, [least, most]) = (self.nodes[site].accepted, self.limits[site]);
        match outwards {
            true if accepted < least => (-self.penalty, least - accepted),
            true if accepted < most => (0.0, most - accepted),
            false if accepted > most => (-self.penalty, accepted - most),
            false if accepted > least => (0.0, accepted - least),
            _ => (self.penalty, f64::INFINITY),
        }
    }

    /// Whether a path may end at this node. The sink takes any surplus, and passes it on later.
    #[inline]
    fn is_end(&self, node: usize) -> bool {
        self.nodes[node].surplus < 0.0 || node == self.limits.len()
    }

    #[inline]
    fn reach(&mut self, from: usize, to: usize, cost: f64, transfer: Transfer) {
        let length = self.nodes[from].length
            + (cost + self.nodes[to].price - self.nodes[from].price).max(0.0);
        let (last, node) = (self.wanted == 1 && self.is_end(to), &mut self.nodes[to]);
        if length < node.length.min(self.shortest) && !node.settled {
            self.shortest = if last { length } else { self.shortest };
            self.seen.extend((node.length == f64::INFINITY).then_some(to));
            (node.length, node.step) = (length, (from, transfer));
            self.frontier.push((rank(length), to));
        }
    }

    fn scan(&mut self, site: usize) {
        let (node, shipments) = (&mut self.nodes[site], &*self.shipments);
        let mut exits = std::mem::take(&mut node.exits);
        for [client, from] in node.arrivals.drain(..) {
            for to in shipments.span(client as usize).filter(|&to| to != from as usize) {
                let Entry { value, index } = shipments.entries[to];
                let at = exits.binary_search_by_key(&index, |exit| exit.0).unwrap_or_else(|at| {
                    exits.insert(at, (index, BinaryHeap::new()));
                    at
                });
                let extra = value - shipments.entries[from as usize].value;
                exits[at].1.push((rank(extra), Transfer { client, from, to: to as u32 }));
            }
        }
        for (target, heap) in &mut exits {
            while heap
                .peek()
                .is_some_and(|(_, top)| self.shipments.amounts[top.from as usize] == 0.0)
            {
                heap.pop();
            }
            if let Some(&(_, top)) = heap.peek() {
                let cost = |at: u32| self.shipments.entries[at as usize].value;
                self.reach(site, *target as usize, cost(top.to) - cost(top.from), top);
            }
        }
        self.nodes[site].exits = exits;
    }

    /// Finds shortest paths from `start` to its `wanted` nearest ends, which it returns. Prices rise to
    /// keep the paths level.
    fn search(&mut self, start: usize, wanted: usize) -> Option<Vec<usize>> {
        let (sink, mut ends) = (self.limits.len(), Vec::new());
        for node in self.seen.drain(..) {
            (self.nodes[node].length, self.nodes[node].settled) = (f64::INFINITY, false);
        }
        (self.wanted, self.shortest) = (wanted, f64::INFINITY);
        self.frontier.clear();
        self.frontier.push((rank(0.0), start));
        self.seen.push(start);
        self.nodes[start].length = 0.0;
        let length = loop {
            let (_, node) = self.frontier.pop()?;
            if std::mem::replace(&mut self.nodes[node].settled, true) {
                continue;
            }
            if node != start && self.is_end(node) {
                ends.push(node);
                self.wanted -= 1;
            }
            if self.wanted == 0 {
                break self.nodes[node].length;
            } else if node == sink {
                for site in 0..sink {
                    self.reach(sink, site, self.sink_arc(site, false).0, Transfer::default());
                }
            } else {
                self.reach(node, sink, self.sink_arc(node, true).0, Transfer::default());
                self.scan(node);
            }
        };
        for &node in &self.seen {
            let node = &mut self.nodes[node];
            node.price += (length - node.length).max(0.0);
        }
        Some(ends)
    }

    /// Sends what it can along the paths that a search has found to these `ends`.
    fn send_to(&mut self, start: usize, ends: &[usize]) {
        let back = |&node: &usize| (node != start).then(|| self.nodes[node].step.0);
        let with_cost = |&end: &usize| {
            let path: Vec<usize> = std::iter::successors(Some(end), back).collect();
            (self.first_cost(&path), path)
        };
        for (cost, path) in ends.iter().map(with_cost).collect::<Vec<_>>() {
            // Earlier paths may have used up the part of the sink's arc that had this cost.
            if self.first_cost(&path) == cost {
                self.send(&path);
            }
        }
    }

    /// The cost of the first arc of a path from the sink.
    fn first_cost(&self, path: &[usize]) -> Option<f64> {
        let [.., site, start] = *path else { return None };
        (start == self.limits.len()).then(|| self.sink_arc(site, false).0)
    }

    /// Sends as much as it can along a path, whose last node is its start.
    fn send(&mut self, path: &[usize]) {
        let (sink, start, end) = (self.limits.len(), path[path.len() - 1], path[0]);
        let room = if end == sink { f64::INFINITY } else { -self.nodes[end].surplus };
        let (mut amount, mut carried) = (self.nodes[start].surplus.min(room), NONE);
        for pair in path.windows(2).rev() {
            let (from, to, transfer) = (pair[1], pair[0], self.nodes[pair[0]].step.1);
            if from == sink || to == sink {
                (amount, carried) = (amount.min(self.sink_arc(from.min(to), to == sink).1), NONE);
            } else if std::mem::replace(&mut carried, transfer.to) != transfer.from {
                amount = amount.min(self.shipments.amounts[transfer.from as usize]);
            }
        }
        for pair in path.windows(2).rev().filter(|_| amount > 0.0) {
            let (from, to, transfer) = (pair[1], pair[0], self.nodes[pair[0]].step.1);
            if from == sink || to == sink {
                self.nodes[from.min(to)].accepted += if to == sink { amount } else { -amount };
                continue;
            }
            let amounts = &mut self.shipments.amounts;
            if amounts[transfer.to as usize] == 0.0 {
                self.nodes[to].arrivals.push([transfer.client, transfer.to]);
            }
            amounts[transfer.from as usize] -= amount;
            amounts[transfer.to as usize] += amount;
        }
        self.nodes[start].surplus -= amount;
        self.nodes[end].surplus += amount;
    }
}

/// Sets the amounts, and the `prices`, which it starts from. A unit of load beyond a limit costs
/// `penalty`. Returns whether there is none, and `false` if the run stops first. A client without entries is left out.
pub fn solve(
    shipments: &mut Shipments,
    loads: &Loads,
    prices: &mut [f64],
    penalty: f64,
    driver: &Driver,
) -> bool {
    let nodes = first_nodes(shipments, loads, prices, penalty);
    let sink = prices.len();

    let (seen, frontier) = Default::default();
    let mut network = Network {
        shipments,
        limits: &loads.limits,
        penalty,
        nodes,
        wanted: 0,
        shortest: 0.0,
        seen,
        frontier,
    };
    // Only ties that rounding has broken could need more paths than this.
    let mut paths = 0..50 * (loads.demands.len() + sink);
    for start in 0..=sink {
        while network.nodes[start].surplus > 0.0 {
            let allowed = paths.next().is_some() && !driver.stopped();
            let shortages = || network.nodes.iter().filter(|node| node.surplus < 0.0).count();
            let wanted = if start == sink { shortages().max(1) } else { 1 };
            let Some(ends) = network.search(start, wanted).filter(|_| allowed) else {
                return false;
            };
            network.send_to(start, &ends);
        }
    }
    let nodes = &network.nodes;
    debug_assert!(
        nodes[..sink]
            .iter()
            .map(|node| node.accepted + node.surplus)
            .eq(network.shipments.loads(sink))
    );
    for (price, node) in prices.iter_mut().zip(nodes) {
        // What is left of a price that should be zero would pin the load to a limit.
        *price = Some(node.price - nodes[sink].price)
            .filter(|price| price.abs() > 1e-12 * penalty)
            .unwrap_or(0.0);
    }
    nodes
        .iter()
        .zip(&loads.limits)
        .all(|(node, &[least, most])| (least..=most).contains(&node.accepted))
}

/// Sends each client where it pays least at these `prices`. The last node is the sink.
fn first_nodes(
    shipments: &mut Shipments,
    loads: &Loads,
    prices: &[f64],
    penalty: f64,
) -> Vec<Node> {
    let node = |&price: &f64| Node {
        price: price.clamp(-penalty, penalty),
        length: f64::INFINITY,
        ..Node::default()
    };
    let mut nodes: Vec<Node> = prices.iter().chain(&[0.0]).map(node).collect();
    shipments.amounts.clear();
    shipments.amounts.resize(shipments.entries.len(), 0.0);
    for (client, &demand) in loads.demands.iter().enumerate().filter(|&(_, &demand)| demand > 0.0) {
        let priced = |at: usize| {
            shipments.entries[at].value + nodes[shipments.entries[at].index as usize].price
        };
        let Some(at) = shipments.span(client).max_by_key(|&at| rank(priced(at))) else { continue };
        let node = &mut nodes[shipments.entries[at].index as usize];
        (shipments.amounts[at], node.surplus) = (demand, node.surplus + demand);
        node.arrivals.push([client as u32, at as u32]);
    }
    let mut unclaimed = 0.0;
    for (node, &[least, most]) in nodes.iter_mut().zip(&loads.limits) {
        let wanted = if node.price == 0.0 { node.surplus } else { node.price * f64::INFINITY };
        node.accepted = wanted.max(least).min(most);
        node.surplus -= node.accepted;
        unclaimed -= node.surplus;
    }
    nodes[prices.len()].surplus = unclaimed;
    nodes
}

#[cfg(test)]
mod tests;
