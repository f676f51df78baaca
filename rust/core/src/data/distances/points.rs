//! Distances computed from coordinates, in float64.

use super::metric::Embedding;
use super::tree::Tree;
use super::{Allowance, CHUNK, Distances, Entry, Least, Metric, Reach, reach_by_rows};
use crate::data::points::Points;
use crate::driver::Driver;
use crate::error::{Result, require};

pub struct Cloud<'a> {
    clients: Points<'a>,
    /// `None` if the clients are the sites.
    sites: Option<Points<'a>>,
    metric: Embedding,
}

#[derive(Default)]
struct Buffers {
    target: Vec<f64>,
    keys: Vec<f64>,
    close: Vec<u32>,
}

impl<'a> Cloud<'a> {
    /// Checks the points, and returns the magnitude that [`Self::new`] asks for. `names` are what
    /// the caller calls the clients and the sites.
    pub fn check(
        clients: Points,
        sites: Option<Points>,
        metric: Metric,
        names: [&str; 2],
    ) -> Result<f64> {
        let mut magnitude = 0.0f64;
        for (points, name) in [Some(clients), sites].iter().flatten().zip(names) {
            require!(!points.is_empty(), "{name} has no rows");
            require!(
                points.dim == clients.dim,
                "{name} has {} columns, and {} has {}",
                points.dim,
                names[0],
                clients.dim
            );
            magnitude = magnitude.max(metric.check(points, name)?);
        }
        Ok(magnitude)
    }

    pub fn new(
        clients: Points<'a>,
        sites: Option<Points<'a>>,
        metric: Metric,
        magnitude: f64,
    ) -> Self {
        Self { clients, sites, metric: Embedding::new(metric, magnitude) }
    }

    /// Every distance, row-major with a row for each client.
    pub fn table(&self) -> Vec<f64> {
        let [clients, sites] = self.shape();
        let tree = self.tree(&(0..sites as u32).collect::<Vec<_>>());
        let (mut table, mut target, mut keys) =
            (vec![0.0; clients * sites], Vec::new(), Vec::new());
        for (client, row) in table.chunks_exact_mut(sites).enumerate() {
            target.clear();
            self.metric.embed(&self.clients, client, &mut target);
            tree.search(
                &target,
                self.metric.norm(),
                f64::INFINITY,
                &mut keys,
                &mut |keys, positions| {
                    keys.iter()
                        .zip(positions)
                        .for_each(|(&key, &site)| row[site as usize] = self.metric.distance(key));
                    f64::INFINITY
                },
            );
        }
        table
    }

    fn tree(&self, sites: &[u32]) -> Tree {
        let (points, mut embedded) = (self.sites.as_ref().unwrap_or(&self.clients), Vec::new());
        sites.iter().for_each(|&site| self.metric.embed(points, site as usize, &mut embedded));
        let mut positions: Vec<u32> = (0..sites.len() as u32).collect();
        Tree::new(&embedded, embedded.len() / sites.len(), &mut positions)
    }
}

impl Distances for Cloud<'_> {
    fn shape(&self) -> [usize; 2] {
        [self.clients.len, self.sites.unwrap_or(self.clients).len]
    }

    fn paired(&self) -> bool {
        self.sites.is_none()
    }

    fn expense(&self) -> f64 {
        1.0 + self.clients.dim as f64 / 64.0
    }

    fn reach(&self, clients: &[u32], sites: &[u32], rank: usize, driver: &Driver) -> Reach {
        let tree = self.tree(sites);
        let scan = |client: usize,
                    Buffers { target, keys, .. }: &mut Buffers,
                    least: &mut Least| {
            target.clear();
            self.metric.embed(&self.clients, client, target);
            tree.search(target, self.metric.norm(), f64::INFINITY, keys, &mut |keys, positions| {
                keys.iter().zip(positions).for_each(|(&key, &position)| least.offer(key, position));
                least.limit()
            });
        };
        reach_by_rows(clients, [rank, sites.len()], driver, scan, |key| self.metric.distance(key))
    }

    fn within(
        &self,
        clients: &[u32],
        reach: &Reach,
        sites: &[u32],
        allowance: &Allowance,
    ) -> Option<Vec<Vec<Entry>>> {
        let tree = self.tree(sites);
        allowance.gather(clients.len(), CHUNK, |index, Buffers { target, keys, close }, entries| {
            let (radius, limit) = (reach.radii[index], self.metric.key(reach.radii[index]));
            target.clear();
            self.metric.embed(&self.clients, clients[index] as usize, target);
            tree.search(target, self.metric.norm(), limit, keys, &mut |keys, positions| {
                close.resize(close.len().max(keys.len()), 0);
                let mut count = 0;
                for (row, &key) in (0..).zip(keys) {
                    close[count] = row;
                    count += usize::from(key <= limit);
                }
                let entry = |&row: &u32| Entry {
                    value: self.metric.distance(keys[row as usize]),
                    index: positions[row as usize],
                };
                entries
                    .extend(close[..count].iter().map(entry).filter(|entry| entry.value < radius));
                limit
            });
        })
    }
}
