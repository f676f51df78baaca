//! First solutions, which need no list of pairs and so are there whatever the time limit.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::incumbent::Incumbent;
use super::plan;
use crate::data::distances::{Entry, NONE, transpose};
use crate::data::problem::{Choice, union};
use crate::driver::Driver;
use crate::error::Result;
use crate::kernels::ordered;
use crate::reduce::radius;
use crate::reduce::sample::draw;

/// A round of farthest-first looks at this many of the farthest clients, and one more for each open site.
/// More need fewer rounds, and list more pairs in each.
const FARTHEST: usize = 1000;
/// Where those lie in few places and it need not be exact, it also opens sites for others that are this share as far
/// as the farthest.
const NEARLY: f64 = 0.9;

impl Incumbent<'_> {
    /// For each client of the problem, the nearest of all sites.
    pub fn homes(&self) -> Result<Vec<Entry>> {
        let (distances, [clients, sites]) =
            (&self.problem.distances, self.problem.distances.shape());
        let [clients, sites] = [clients, sites].map(|count| Vec::from_iter(0..count as u32));
        if distances.paired() && distances.geometry().is_some() {
            return Ok(clients.into_iter().map(|index| Entry { value: 0.0, index }).collect());
        }
        let homes = distances.reach(&clients, &sites, 1, self.driver).nearest;
        self.driver.check().map(|()| homes)
    }

    /// Offers `sites`, and as many more as cover enough weight. Those are the `homes` of uncovered clients,
    /// drawn by weight in growing batches.
    pub fn complete(
        &mut self,
        sites: &[u32],
        homes: &[Entry],
        [radius, allowance]: [f64; 2],
    ) -> Result<()> {
        let (mut sites, mut added) = (union(sites, &self.fixed), 0);
        let mut left = self.clients.clone();
        let mut fresh = sites.clone();
        loop {
            if !fresh.is_empty() {
                let reach = self.problem.distances.reach(&left, &fresh, 1, self.driver);
                let mut nearest = reach.nearest.into_iter();
                left.retain(|_| nearest.next().is_some_and(|entry| entry.value > radius));
            }
            self.driver.check()?;
            let chance = |&client: &u32| {
                self.problem.weight(client as usize)
                    * f64::from(homes[client as usize].value <= radius)
            };
            let chances: Vec<f64> = left.iter().map(chance).collect();
            let hasty = 2 * left.len() > self.clients.len() && self.driver.stopped();
            let batch = 1 + if hasty { added } else { added / 4 };
            let drawn = draw(&chances, batch, &mut self.random, self.driver.threads);
            fresh = union(
                &Vec::from_iter(drawn.iter().map(|&at| homes[left[at as usize] as usize].index)),
                &[],
            );
            fresh.retain(|site| sites.binary_search(site).is_err());
            if fresh.is_empty() || (!sites.is_empty() && self.weight(&left) <= allowance) {
                return self.offer(&sites).map(drop);
            }
            (sites, added) = (union(&sites, &fresh), added + fresh.len());
        }
    }

    /// Of some `clients`, the farthest at each site of a choice, and the last that reaches none; farthest first.
    pub fn farthest(&self, choice: &Choice, clients: &[u32]) -> Vec<u32> {
        let distance = |client: u32| choice.nearest[client as usize].value;
        let mut farthest = vec![NONE; choice.sites.len() + 1];
        for &client in clients {
            let site = (choice.nearest[client as usize].index as usize).min(choice.sites.len());
            if farthest[site] == NONE || distance(client) >= distance(farthest[site]) {
                farthest[site] = client;
            }
        }
        farthest.retain(|&client| client != NONE);
        farthest.sort_by(|&a, &b| distance(b).total_cmp(&distance(a)));
        farthest
    }

    /// Offers `sites`, and up to `k` with the `homes` of the farthest clients (Gonzalez, 1985), many in each round.
    pub fn farthest_first(&mut self, sites: &[u32], homes: &[Entry], k: usize) -> Result<()> {
        let (mut sites, exact) =
            (union(sites, &self.fixed), plan::is_exactly_farthest_first(self.problem));
        if sites.is_empty() {
            let first = if exact { 0 } else { self.random.below(self.clients.len()) };
            sites.push(homes[self.clients[first] as usize].index);
        }
        let driver = &if exact { self.driver.untimed() } else { self.driver.clone() };
        let mut choice = self.problem.evaluate(sites, driver)?;
        while choice.sites.len() < k && !driver.stopped() {
            let Some(added) =
                self.next_farthest(&choice, homes, k - choice.sites.len(), exact, driver)
            else {
                break;
            };
            choice = self.problem.enlarged(&choice, added, driver)?;
        }
        self.offer(&choice.sites).map(drop)
    }

    /// Up to `room` sites that farthest-first would add to a choice, as far as the farthest clients tell. `None`
    /// if no site would help, or some client has none yet: drawn by cost, the rest then go where they lack.
    fn next_farthest(
        &self,
        choice: &Choice,
        homes: &[Entry],
        room: usize,
        exact: bool,
        driver: &Driver,
    ) -> Option<Vec<u32>> {
        let distance = |client: u32| choice.nearest[client as usize].value;
        let mut far = self.clients.clone();
        far.retain(|&client| homes[client as usize].value < distance(client));
        let worst = far.iter().map(|&client| distance(client)).reduce(f64::max);
        let worst = worst.filter(|worst| worst.is_finite())?;
        // No client that is left out is farther than `floor`.
        let (mut floor, count) = (0.5 * worst, FARTHEST + choice.sites.len());
        far.retain(|&client| distance(client) >= floor);
        let spread = self.farthest(choice, &far);
        if far.len() > count {
            far.select_nth_unstable_by_key(count, |&client| -ordered(distance(client)));
            floor = distance(far[count]);
            far = union(&far[..count], &spread);
        }
        let home = |client: u32| homes[client as usize];
        let sites = union(&Vec::from_iter(far.iter().map(|&client| home(client).index)), &[]);
        let list = |sites: &[u32]| {
            radius::list(self.problem, [&far, sites], worst, driver)
                .map(|rows| transpose(rows.len(), |at| &rows[at], sites.len(), self.driver.threads))
        };
        // A graph is searched from each site, so only those that open are listed.
        let at_once = !self.problem.distances.searches_from_sites();
        let mut columns = if at_once { list(&sites)? } else { Default::default() };
        let mut distances: Vec<f64> = far.iter().map(|&client| distance(client)).collect();
        let mut heap: BinaryHeap<_> =
            distances.iter().map(|&value| ordered(value)).zip((0..).map(Reverse)).collect();
        let mut added = Vec::new();
        while let Some((key, Reverse(at))) = heap.pop().filter(|_| added.len() < room) {
            let (value, Entry { value: least, index: site }): (f64, _) =
                (distances[at], home(far[at]));
            if key != ordered(value) {
                heap.push((ordered(value), Reverse(at)));
            } else if value < floor
                && (exact || value < NEARLY * worst || 4 * added.len() > choice.sites.len())
            {
                break;
            } else if least < value {
                added.push(site);
                if !at_once {
                    columns = list(&[site])?;
                }
                let column = &columns
                    [if at_once { sites.partition_point(|&other| other < site) } else { 0 }];
                for entry in column {
                    let distance = &mut distances[entry.index as usize];
                    *distance = distance.min(entry.value);
                }
            }
        }
        let mut added = union(&added, &[]);
        added.retain(|site| choice.sites.binary_search(site).is_err());
        Some(added).filter(|added| !added.is_empty())
    }
}
