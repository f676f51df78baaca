//! Distances from a list of the pairs that can serve.

use super::{CHUNK, Distances, Entry, EntryLimit, Least, NONE, Reach, reach_by_rows};
use crate::data::points::MAX_ROWS;
use crate::driver::Driver;
use crate::error::{Result, require};

pub struct Pairs<'a> {
    /// The pairs of client j are `starts[j]..starts[j + 1]`. No site is among them twice.
    starts: &'a [usize],
    sites: &'a [u32],
    distances: &'a [f64],
    site_count: usize,
}

impl<'a> Pairs<'a> {
    pub fn new(
        starts: &'a [usize],
        sites: &'a [u32],
        distances: &'a [f64],
        site_count: usize,
    ) -> Result<Self> {
        require!(
            starts.len() > 1 && site_count > 0,
            "there must be at least one client and one site"
        );
        require!(
            site_count.max(starts.len() - 1) <= MAX_ROWS,
            "distances may have at most {MAX_ROWS} rows and columns"
        );
        Ok(Self { starts, sites, distances, site_count })
    }

    /// For every site, its position among `sites`.
    fn positions(&self, sites: &[u32]) -> Vec<u32> {
        let mut positions = vec![NONE; self.site_count];
        (0..).zip(sites).for_each(|(position, &site)| positions[site as usize] = position);
        positions
    }

    /// The pairs of a client whose site has a position.
    fn row(&self, client: usize, positions: &[u32]) -> impl Iterator<Item = Entry> {
        let pairs = self.starts[client]..self.starts[client + 1];
        let entries = self.sites[pairs.clone()].iter().zip(&self.distances[pairs]);
        entries
            .map(|(&site, &value)| Entry { value, index: positions[site as usize] })
            .filter(|entry| entry.index != NONE)
    }
}

impl Distances for Pairs<'_> {
    fn shape(&self) -> [usize; 2] {
        [self.starts.len() - 1, self.site_count]
    }

    fn paired(&self) -> bool {
        false
    }

    fn expense(&self) -> f64 {
        1.0
    }

    fn listed(&self) -> Option<usize> {
        Some(self.sites.len())
    }

    fn reach(&self, clients: &[u32], sites: &[u32], rank: usize, driver: &Driver) -> Reach {
        let positions = self.positions(sites);
        let scan = |client: usize, (): &mut (), least: &mut Least| {
            self.row(client, &positions).for_each(|entry| least.offer(entry.value, entry.index));
        };
        reach_by_rows(clients, [rank, sites.len()], driver, scan, |distance| distance)
    }

    fn within(
        &self,
        clients: &[u32],
        reach: &Reach,
        sites: &[u32],
        budget: &EntryLimit,
    ) -> Option<Vec<Vec<Entry>>> {
        let positions = self.positions(sites);
        budget.gather(clients.len(), CHUNK, |index, (): &mut (), entries| {
            let row = self.row(clients[index] as usize, &positions);
            entries.extend(row.filter(|entry| entry.value < reach.radii[index]));
        })
    }
}
