//! Distances computed from coordinates, in float64.

use super::inverted::Inverted;
use super::metric::Embedding;
use super::products::Products;
use super::tree::KdTree;
use super::{
    CHUNK, Distances, Entry, EntryLimit, Least, Metric, Reach, Wanted, gives_up, reach_by_rows,
    table_by_lists,
};
use crate::data::points::Points;
use crate::data::table;
use crate::driver::{Driver, Threads, with_scratch};
use crate::error::{Result, require};
use crate::kernels::{self, Columns, Norm};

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

    /// The sites, if both they and the clients are dense.
    fn dense_sites(&self) -> Option<&Points<'_>> {
        Some(self.sites.as_ref().unwrap_or(&self.clients))
            .filter(|sites| sites.pattern.or(self.clients.pattern).is_none())
    }

    fn takes_products(&self) -> bool {
        self.clients.dim >= PRODUCT_DIM && self.metric.norm() == Norm::Squared
    }

    fn index(&self, sites: &[u32], threads: Threads) -> Index {
        let points = self.sites.as_ref().unwrap_or(&self.clients);
        if points.dim >= PRODUCT_DIM && self.dense_sites().is_none() {
            return Index::Inverted(Inverted::new(points, self.metric, sites));
        }
        let embedded = self.metric.embed_all(points, sites);
        if self.takes_products() {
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

    fn table(&self, clients: &[u32], sites: &[u32], driver: &Driver) -> Vec<f64> {
        let Some(points) = self.dense_sites().filter(|_| !self.takes_products()) else {
            return table_by_lists(self, clients, sites, driver);
        };
        let (places, targets) =
            (self.metric.embed_all(points, sites), self.metric.embed_all(&self.clients, clients));
        let (dim, mut keys) = (places.len() / sites.len(), Vec::new());
        let (mut columns, mut table) = (
            Columns::with_capacity(dim, sites.len()),
            Vec::with_capacity(clients.len() * sites.len()),
        );
        places.chunks_exact(dim).for_each(|place| columns.push(place.iter().copied(), 1.0));
        for target in targets.chunks_exact(dim) {
            kernels::norms_to(&columns, target, self.metric.norm(), &mut keys);
            self.metric.distances(&mut keys);
            table.extend(&keys);
        }
        table
    }

    fn rough_table(&self, clients: &[u32], sites: &[u32], driver: &Driver) -> Vec<f64> {
        let Some(points) = self.dense_sites().filter(|_| self.takes_products()) else {
            return self.table(clients, sites, driver);
        };
        let (places, targets) =
            (self.metric.embed_all(points, sites), self.metric.embed_all(&self.clients, clients));
        let mut keys = vec![0.0; clients.len() * sites.len()];
        table::fill(&Points::own(&targets, points.dim, None), &places, &mut keys, driver)
            .expect("an embedding stays within range");
        keys.iter_mut().for_each(|length| *length *= *length);
        self.metric.distances(&mut keys);
        keys
    }
}
