//! Distances computed from coordinates, in float64.

use super::inverted::Inverted;
use super::metric::Embedding;
use super::products::Products;
use super::tree::KdTree;
use super::{
    CHUNK, Distances, Entry, EntryLimit, Least, Metric, Reach, Wanted, gives_up, reach_by_rows,
};
use crate::data::points::Points;
use crate::driver::{Driver, Threads, with_scratch};
use crate::error::{Result, require};
use crate::kernels::Norm;

pub struct PointCloud<'a> {
    clients: Points<'a>,
    /// `None` if the clients are the sites.
    sites: Option<Points<'a>>,
    metric: Embedding,
}

#[derive(Default)]
struct Buffers {
    target: Vec<f64>,
    keys: Vec<f64>,
    close: Vec<Entry>,
}

/// From this many dimensions, products beat a tree.
pub const PRODUCT_DIM: usize = 32;

/// Some sites, arranged so that the near ones are found quickly.
enum Index {
    KdTree(KdTree),
    Products(Box<Products>),
    Inverted(Inverted),
}

impl<'a> PointCloud<'a> {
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
        let [clients, sites] = self.shape().map(|count| (0..count as u32).collect::<Vec<_>>());
        let (index, mut table) =
            (self.index(&sites, Threads::SERIAL), vec![0.0; clients.len() * sites.len()]);
        for (chunk, rows) in clients.chunks(CHUNK).zip(table.chunks_mut(CHUNK * sites.len())) {
            let lists = self.scan(&index, chunk, |_| Wanted::Within(f64::INFINITY));
            for (row, list) in rows.chunks_mut(sites.len()).zip(lists) {
                list.iter().for_each(|entry| {
                    row[entry.index as usize] = self.metric.distance(entry.value)
                });
            }
        }
        table
    }

    fn index(&self, sites: &[u32], threads: Threads) -> Index {
        let points = self.sites.as_ref().unwrap_or(&self.clients);
        let long = points.dim >= PRODUCT_DIM;
        if long && (points.pattern.is_some() || self.clients.pattern.is_some()) {
            return Index::Inverted(Inverted::new(points, self.metric, sites));
        }
        let embedded = self.metric.embed_all(points, sites);
        if long && self.metric.norm() == Norm::Squared {
            return Index::Products(Box::new(Products::new(&self.clients, embedded, threads)));
        }
        let mut positions: Vec<u32> = (0..sites.len() as u32).collect();
        Index::KdTree(KdTree::new(&embedded, embedded.len() / sites.len(), &mut positions, threads))
    }

    /// For each of a few `clients`, the keys of the sites that are wanted, and perhaps of others.
    fn scan(
        &self,
        index: &Index,
        clients: &[u32],
        wanted: impl Fn(usize) -> Wanted,
    ) -> Vec<Vec<Entry>> {
        let each = clients.iter().enumerate();
        match index {
            Index::Products(products) => products.scan(&self.clients, self.metric, clients, wanted),
            Index::Inverted(lists) => each
                .map(|(at, &client)| lists.scan(&self.clients, self.metric, client, wanted(at)))
                .collect(),
            Index::KdTree(tree) => with_scratch(|buffers| {
                each.map(|(at, &client)| self.walk(tree, client, wanted(at), buffers)).collect()
            }),
        }
    }

    fn walk(
        &self,
        tree: &KdTree,
        client: u32,
        wanted: Wanted,
        buffers: &mut Buffers,
    ) -> Vec<Entry> {
        let Buffers { target, keys, close } = buffers;
        let (limit, mut count) =
            (if let Wanted::Within(key) = wanted { key } else { f64::INFINITY }, 0);
        target.clear();
        self.metric.embed(&self.clients, client as usize, target);
        tree.search(target, self.metric.norm(), limit, keys, &mut |keys, positions| {
            close.resize(close.len().max(count + keys.len()), Entry { value: 0.0, index: 0 });
            for (&value, &index) in keys.iter().zip(positions) {
                close[count] = Entry { value, index };
                count += usize::from(value <= limit);
            }
            limit
        });
        close[..count].to_vec()
    }
}

impl Distances for PointCloud<'_> {
    fn shape(&self) -> [usize; 2] {
        [self.clients.len, self.sites.unwrap_or(self.clients).len]
    }

    fn paired(&self) -> bool {
        self.sites.is_none()
    }

    fn geometry(&self) -> Option<([Points<'_>; 2], Embedding)> {
        Some(([self.clients, self.sites.unwrap_or(self.clients)], self.metric))
    }

    fn expense(&self) -> f64 {
        1.0 + (self.clients.values.len() / self.clients.len) as f64 / 64.0
    }

    fn reach(&self, clients: &[u32], sites: &[u32], rank: usize, driver: &Driver) -> Reach {
        let index = self.index(sites, driver.threads);
        let Index::KdTree(tree) = &index else {
            let wanted = |_| Wanted::Nearest(if rank <= sites.len() { rank } else { 1 });
            let parts = driver.threads.map_chunks(clients.len(), CHUNK, |range| {
                let mut lists = vec![Vec::new(); range.len()];
                if !gives_up(rank, driver) {
                    lists = self.scan(&index, &clients[range], wanted);
                }
                let mut least = Least::default();
                let one = |list: Vec<Entry>| {
                    let offer = |least: &mut Least| {
                        list.iter().for_each(|entry| least.offer(entry.value, entry.index))
                    };
                    least.reach([rank, sites.len()], offer, |key| self.metric.distance(key))
                };
                lists.into_iter().map(one).collect()
            });
            return Reach::join(parts);
        };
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
        budget: &EntryLimit,
    ) -> Option<Vec<Vec<Entry>>> {
        let index = self.index(sites, budget.driver.threads);
        budget.gather_chunks(clients.len(), CHUNK, |range| {
            let radii = &reach.radii[range.clone()];
            let mut lists =
                self.scan(&index, &clients[range], |at| Wanted::Within(self.metric.key(radii[at])));
            for (list, &radius) in lists.iter_mut().zip(radii) {
                list.iter_mut().for_each(|entry| entry.value = self.metric.distance(entry.value));
                list.retain(|entry| entry.value < radius);
            }
            lists
        })
    }
}
