//! Shortest-path distances, by Dijkstra searches that run outwards from the sites.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Distances, Entry, EntryLimit, NONE, Reach, gives_up, transpose};
use crate::data::points::MAX_ROWS;
use crate::driver::Driver;
use crate::error::{Result, require};

pub struct Graph<'a> {
    /// The edges into node v are `starts[v]..starts[v + 1]`.
    starts: &'a [usize],
    tails: &'a [u32],
    lengths: &'a [f64],
    /// The node of each client and of each site.
    clients: &'a [u32],
    sites: &'a [u32],
}

#[derive(Default)]
struct Buffers {
    /// Infinite between searches.
    distances: Vec<f64>,
    seen: Vec<u32>,
    /// The bits of a distance, which are ordered as distances are, and a node.
    heap: BinaryHeap<Reverse<(u64, u32)>>,
}

impl<'a> Graph<'a> {
    /// Travel is from client to site, along edges that are listed by the node that they lead to,
    /// as [`super::shortest_links`] gives them.
    pub fn new(
        starts: &'a [usize],
        tails: &'a [u32],
        lengths: &'a [f64],
        clients: &'a [u32],
        sites: &'a [u32],
    ) -> Result<Self> {
        let nodes = starts.len().saturating_sub(1);
        require!(
            nodes.max(clients.len()).max(sites.len()) <= MAX_ROWS,
            "a graph may have at most {MAX_ROWS} nodes"
        );
        require!(
            !clients.is_empty() && !sites.is_empty(),
            "there must be at least one client and one site"
        );
        Ok(Self { starts, tails, lengths, clients, sites })
    }

    /// The nodes with an edge to `node`, and their distance by way of it.
    fn steps(&self, node: usize, distance: f64) -> impl Iterator<Item = (usize, f64)> {
        let edges = self.starts[node]..self.starts[node + 1];
        self.tails[edges.clone()]
            .iter()
            .zip(&self.lengths[edges])
            .map(move |(&tail, length)| (tail as usize, distance + length))
    }
}

impl Graph<'_> {
    /// Of `sites`, those that cannot travel to an earlier one.
    fn outermost(&self, sites: impl Iterator<Item = u32>) -> Vec<u32> {
        let mut seen = vec![false; self.starts.len() - 1];
        let mut explore = |&site: &u32| {
            let home = self.sites[site as usize] as usize;
            let fresh = !std::mem::replace(&mut seen[home], true);
            let mut stack = Vec::from_iter(fresh.then_some(home));
            while let Some(node) = stack.pop() {
                let passable = self.steps(node, 0.0).filter(|(_, length)| length.is_finite());
                let tails = passable.map(|(tail, _)| tail);
                stack.extend(tails.filter(|&tail| !std::mem::replace(&mut seen[tail], true)));
            }
            fresh
        };
        sites.filter(|site| explore(site)).collect()
    }
}

impl Distances for Graph<'_> {
    fn shape(&self) -> [usize; 2] {
        [self.clients.len(), self.sites.len()]
    }

    fn paired(&self) -> bool {
        self.clients == self.sites
    }

    fn expense(&self) -> f64 {
        1.0 + (self.tails.len() as f64 / 4.0 + self.starts.len() as f64) / self.clients.len() as f64
    }

    /// A site that can travel to another serves no client that the other does not.
    fn dominant_sites(&self) -> Vec<u32> {
        let forwards = self.outermost(0..self.sites.len() as u32);
        self.outermost(forwards.into_iter().rev()).into_iter().rev().collect()
    }

    fn searches_from_sites(&self) -> bool {
        true
    }

    fn uniform_reach(&self, _clients: usize, radius: f64) -> Reach {
        Reach { node_radii: vec![radius.next_up(); self.starts.len() - 1], ..Reach::default() }
    }

    /// One search from all the sites at once, in which a node accepts the first `rank` to arrive. At
    /// rank 1, which no lists are made from, it ends once every client has a site.
    fn reach(&self, clients: &[u32], sites: &[u32], rank: usize, driver: &Driver) -> Reach {
        let (nodes, wanted) = (self.starts.len() - 1, if rank <= sites.len() { rank } else { 1 });
        let mut arrivals = vec![NONE; nodes * wanted];
        let mut nearest = vec![Entry { value: f64::INFINITY, index: NONE }; nodes];
        let mut node_radii = vec![f64::INFINITY; nodes];
        let mut heap: BinaryHeap<_> = (0..)
            .zip(sites)
            .map(|(position, &site)| Reverse((0, position, self.sites[site as usize])))
            .collect();
        let room_for = |arrivals: &[u32], node: usize, position: u32| {
            let known = &arrivals[node * wanted..][..wanted];
            let place = known.iter().position(|&other| other == NONE || other == position)?;
            (known[place] == NONE).then_some(place)
        };
        let homes = clients.iter().map(|&client| self.clients[client as usize] as usize);
        let mut waiting = homes.clone().peekable();
        for step in 0usize.. {
            while waiting.next_if(|&home| nearest[home].index != NONE).is_some() {}
            if (rank == 1 && waiting.peek().is_none())
                || (step % 1024 == 0 && gives_up(rank, driver))
            {
                break;
            }
            let Some(Reverse((bits, position, node))) = heap.pop() else { break };
            let (distance, node) = (f64::from_bits(bits), node as usize);
            let Some(place) = room_for(&arrivals, node, position) else { continue };
            arrivals[node * wanted + place] = position;
            if place == 0 {
                nearest[node] = Entry { value: distance, index: position };
            }
            if place + 1 == rank {
                node_radii[node] = distance;
            }
            for (next, distance) in self.steps(node, distance) {
                if distance < f64::INFINITY && room_for(&arrivals, next, position).is_some() {
                    heap.push(Reverse((distance.to_bits(), position, next as u32)));
                }
            }
        }
        let (nearest, radii) = homes.map(|node| (nearest[node], node_radii[node])).unzip();
        Reach { nearest, radii, node_radii }
    }

    /// A search from each site, which ends at nodes that have it outside their radius: whoever
    /// travels through such a node has it outside their radius too.
    fn within(
        &self,
        clients: &[u32],
        reach: &Reach,
        sites: &[u32],
        budget: &EntryLimit,
    ) -> Option<Vec<Vec<Entry>>> {
        let nodes = self.starts.len() - 1;
        // The clients at each node, as a linked list.
        let (mut first, mut following) = (vec![NONE; nodes], vec![NONE; clients.len()]);
        for (index, &client) in (0..).zip(clients) {
            following[index as usize] =
                std::mem::replace(&mut first[self.clients[client as usize] as usize], index);
        }
        let columns = budget.gather(
            sites.len(),
            4,
            |position, Buffers { distances, seen, heap }, entries| {
                distances.resize(nodes, f64::INFINITY);
                let mut offer = |node: usize,
                                 distance: f64,
                                 distances: &mut [f64],
                                 heap: &mut BinaryHeap<_>| {
                    if distance < distances[node] && distance < reach.node_radii[node] {
                        distances[node] = distance;
                        seen.push(node as u32);
                        heap.push(Reverse((distance.to_bits(), node as u32)));
                    }
                };
                offer(self.sites[sites[position] as usize] as usize, 0.0, distances, heap);
                while let Some(Reverse((bits, node))) = heap.pop() {
                    let (distance, node) = (f64::from_bits(bits), node as usize);
                    if distance == distances[node] {
                        let mut index = first[node];
                        while index != NONE {
                            entries.push(Entry { value: distance, index });
                            index = following[index as usize];
                        }
                        self.steps(node, distance)
                            .for_each(|(next, distance)| offer(next, distance, distances, heap));
                    }
                }
                seen.drain(..).for_each(|node| distances[node as usize] = f64::INFINITY);
            },
        )?;
        let threads = budget.driver.threads;
        let rows = transpose(columns.len(), |site| &columns[site], clients.len(), threads);
        Some(threads.tabulate(rows.len(), 256, |client| rows[client].to_vec()))
    }
}
