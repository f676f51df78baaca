//! A quick first assignment within the limits on the loads, which needs no lists.
//!
//! In each round, the clients that are left ask their nearest site that has room, and it takes the largest and
//! nearest first. Minimum loads are met first, and clients that may go unserved come last.

use std::collections::VecDeque;

use super::room::Labelling;
use crate::data::distances::{Entry, NONE};
use crate::data::problem::Problem;
use crate::driver::Driver;
use crate::error::Result;
use crate::kernels::ordered;

/// The rounds may label every client about this often, and so many more. More leave fewer clients to be
/// placed without regard to distance, and take longer.
const PASSES: usize = 3;
const MORE_CLIENTS: usize = 20_000;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    MinLoads,
    Required,
    Optional,
}

struct Greedy<'a> {
    problem: &'a Problem<'a>,
    sites: &'a [u32],
    driver: &'a Driver<'a>,
    loads: Vec<f64>,
    /// For each client, the position of its site and the distance to it.
    trips: Vec<Entry>,
}

/// An assignment to ascending `sites`. Where room is tight, it may break a limit or leave a client out.
pub fn assign(problem: &Problem, sites: &[u32], driver: &Driver) -> Result<Labelling> {
    let trips = vec![Entry { value: f64::INFINITY, index: NONE }; problem.clients()];
    let mut greedy = Greedy { problem, sites, driver, loads: vec![0.0; sites.len()], trips };
    for phase in [Phase::MinLoads, Phase::Required, Phase::Optional] {
        greedy.fill(phase)?;
    }
    Ok(Labelling::of_trips(problem, sites, &greedy.trips))
}

impl Greedy<'_> {
    fn demand(&self, client: u32) -> f64 {
        self.problem.load(client as usize)
    }

    fn takes(&self, phase: Phase, label: u32, demand: f64) -> bool {
        let [least, most] = self.problem.load_limits(self.sites[label as usize]);
        let load = self.loads[label as usize];
        load + demand <= most && (phase != Phase::MinLoads || load < least)
    }

    fn fill(&mut self, phase: Phase) -> Result<()> {
        let (problem, distances) = (self.problem, &self.problem.distances);
        let takes_part = |&client: &u32| match phase {
            _ if self.trips[client as usize].index != NONE => false,
            Phase::MinLoads => self.demand(client) > 0.0,
            Phase::Required => problem.must_serve(client as usize),
            Phase::Optional => true,
        };
        let mut left: Vec<u32> = (0..problem.clients() as u32).filter(takes_part).collect();
        // Few of the listed pairs can serve, and a graph takes as long for one site as for a round.
        let endless = distances.listed().is_some() || distances.searches_from_sites();
        let (mut work, mut size) = (0, 0.0);
        while !left.is_empty() {
            let labels = (0..self.sites.len() as u32).filter(|&at| self.takes(phase, at, size));
            let labels: Vec<u32> = labels.collect();
            work += left.len() + labels.len();
            if labels.is_empty() {
                break;
            }
            if work > PASSES * problem.clients() + MORE_CLIENTS {
                match phase {
                    Phase::Optional => break,
                    _ if endless => {}
                    _ => return self.next_fit(phase, left),
                }
            }
            left = self.round(phase, &left, &labels);
            self.driver.check()?;
            // Only sites that have room for any client stay, so that each round places some.
            size = left.first().map_or(0.0, |&largest| self.demand(largest));
        }
        Ok(())
    }

    /// Offers `clients` the sites of these `labels`. Returns those that were turned away, largest first.
    fn round(&mut self, phase: Phase, clients: &[u32], labels: &[u32]) -> Vec<u32> {
        let problem = self.problem;
        let sites: Vec<u32> = labels.iter().map(|&label| self.sites[label as usize]).collect();
        let nearest = problem.distances.reach(clients, &sites, 1, self.driver).nearest;
        let mut requests: Vec<(u32, Entry)> = clients.iter().copied().zip(nearest).collect();
        requests.retain(|&(client, Entry { value, index })| {
            index != NONE && !(phase == Phase::Optional && problem.declines(client as usize, value))
        });
        requests.sort_by_cached_key(|&(client, trip)| {
            (-ordered(self.demand(client)), ordered(trip.value))
        });
        let mut refused = Vec::new();
        for (client, Entry { value, index }) in requests {
            let index = labels[index as usize];
            if self.takes(phase, index, self.demand(client)) {
                self.loads[index as usize] += self.demand(client);
                self.trips[client as usize] = Entry { value, index };
            } else {
                refused.push(client);
            }
        }
        refused
    }

    /// Fills one site after another with the largest of `clients`, and then with the smallest, however far.
    fn next_fit(&mut self, phase: Phase, clients: Vec<u32>) -> Result<()> {
        let mut left = VecDeque::from(clients);
        for (label, &site) in (0..).zip(self.sites) {
            let mut members = Vec::new();
            loop {
                let fits = |&client: &u32| self.takes(phase, label, self.demand(client));
                let next = match (left.front().is_some_and(fits), left.back().is_some_and(fits)) {
                    (true, _) => left.pop_front(),
                    (_, true) => left.pop_back(),
                    _ => None,
                };
                let Some(client) = next else { break };
                self.loads[label as usize] += self.demand(client);
                members.push(client);
            }
            let nearest = self.problem.distances.reach(&members, &[site], 1, self.driver).nearest;
            for (client, Entry { value, .. }) in members.into_iter().zip(nearest) {
                self.trips[client as usize] = Entry { value, index: label };
            }
        }
        self.driver.check()
    }
}
