//! Where distances from clients to sites come from. None of the sources builds an n × m matrix.

mod gower;
mod graph;
mod inverted;
mod links;
mod matrix;
mod metric;
mod pairs;
mod points;
mod products;
mod tree;

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

pub use gower::Gower;
pub use graph::Graph;
pub use links::{Lists, shortest_links};
pub use matrix::{Matrix, first_unusable};
pub use metric::{Embedding, Metric};
pub use pairs::Pairs;
pub use points::{PRODUCT_DIM, PointCloud};
pub use tree::KdTree;

use crate::data::grouping::Grouping;
use crate::data::points::Points;
use crate::data::screen::Wanted;
use crate::data::values::Values;
use crate::driver::{Driver, Threads};

/// Stands for "no site".
pub const NONE: u32 = u32::MAX;
/// Clients handled by one task.
const CHUNK: usize = 128;

/// A site or a client, by its position in some list, and a distance or cost that goes with it.
#[derive(Debug, Clone, Copy, Default)]
#[repr(C, packed(4))]
pub struct Entry {
    pub value: f64,
    pub index: u32,
}

/// What some clients can see of some sites.
#[derive(Debug, Clone, Default)]
pub struct Reach {
    /// For each client, its nearest site; `NONE` at infinity if it can reach none.
    pub nearest: Vec<Entry>,
    /// For each client, the distance to its `rank`-th nearest site; infinite if there is none.
    pub radii: Vec<f64>,
    /// The same for every node of a graph, which needs them to bound its searches.
    node_radii: Vec<f64>,
}

impl Reach {
    fn join(parts: Vec<Vec<(Entry, f64)>>) -> Self {
        let len = parts.iter().map(Vec::len).sum();
        let (mut nearest, mut radii) = (Vec::with_capacity(len), Vec::with_capacity(len));
        for part in parts {
            nearest.extend(part.iter().map(|pair| pair.0));
            radii.extend(part.iter().map(|pair| pair.1));
        }
        Self { nearest, radii, node_radii: Vec::new() }
    }

    /// Takes in the sites that lie exactly at the radii.
    pub fn include_ties(&mut self) {
        self.radii
            .iter_mut()
            .chain(&mut self.node_radii)
            .for_each(|radius| *radius = radius.next_up());
    }

    /// Halves the radii, first making finite those that are not.
    pub fn shrink(&mut self) {
        let finite = self.radii.iter().copied().chain(self.nearest.iter().map(|entry| entry.value));
        let largest = finite.filter(|value| value.is_finite()).fold(0.0, f64::max);
        for radius in self.radii.iter_mut().chain(&mut self.node_radii) {
            *radius = 0.5 * radius.min(2.0 * largest);
        }
    }
}

pub trait Distances: Send + Sync {
    /// The number of clients and of sites.
    fn shape(&self) -> [usize; 2];

    /// Whether site i is client i.
    fn paired(&self) -> bool;

    /// The work of finding one distance, relative to reading it from a matrix.
    fn expense(&self) -> f64;

    /// The number of pairs that can serve, if the source is a list of them.
    fn listed(&self) -> Option<usize> {
        None
    }

    /// The row-major distances, if the source is a matrix of them.
    fn matrix(&self) -> Option<Values<'_>> {
        None
    }

    /// The clients, the sites and their metric, if the source has coordinates.
    fn geometry(&self) -> Option<([Points<'_>; 2], Embedding)> {
        None
    }

    /// Ascending sites among which every site has one that serves at least the same clients.
    fn dominant_sites(&self) -> Vec<u32> {
        (0..self.shape()[1] as u32).collect()
    }

    /// Whether listing a few clients takes as long as listing them all.
    fn searches_from_sites(&self) -> bool {
        false
    }

    /// For [`Self::within`], one radius for so many `clients`. It takes in the sites exactly at it.
    fn uniform_reach(&self, clients: usize, radius: f64) -> Reach {
        Reach { radii: vec![radius.next_up(); clients], ..Reach::default() }
    }

    /// Ties go to the first of `sites`. A run that [`gives_up`] gets nonsense of the right shape.
    fn reach(&self, clients: &[u32], sites: &[u32], rank: usize, driver: &Driver) -> Reach;

    /// For each client, those of the ascending `sites` that are strictly within its radius, in any order.
    /// `None` if the allowance runs out.
    fn within(
        &self,
        clients: &[u32],
        reach: &Reach,
        sites: &[u32],
        budget: &EntryLimit,
    ) -> Option<Vec<Vec<Entry>>>;

    /// The distances from a few clients to some ascending sites, row-major.
    fn table(&self, clients: &[u32], sites: &[u32], driver: &Driver) -> Vec<f64> {
        table_by_lists(self, clients, sites, driver)
    }

    /// The same, if that is quicker with other rounding than the lists have.
    fn rough_table(&self, clients: &[u32], sites: &[u32], driver: &Driver) -> Vec<f64> {
        self.table(clients, sites, driver)
    }
}

fn table_by_lists(
    source: &(impl Distances + ?Sized),
    clients: &[u32],
    sites: &[u32],
    driver: &Driver,
) -> Vec<f64> {
    let (reach, mut table) = (
        source.uniform_reach(clients.len(), f64::INFINITY),
        vec![f64::INFINITY; clients.len() * sites.len()],
    );
    let lists = source.within(clients, &reach, sites, &EntryLimit::new(usize::MAX, driver));
    for (row, list) in table.chunks_mut(sites.len()).zip(lists.unwrap_or_default()) {
        list.iter().for_each(|entry| row[entry.index as usize] = entry.value);
    }
    table
}

/// Whether to skip the rest of a [`Reach`]. A solution needs the nearest sites, but only lists need a higher rank.
fn gives_up(rank: usize, driver: &Driver) -> bool {
    if rank > 1 { driver.stopped() } else { driver.abandoned() }
}

/// A cap on the entries that parallel tasks may list between them.
pub struct EntryLimit<'a> {
    driver: &'a Driver<'a>,
    limit: usize,
    taken: AtomicUsize,
}

impl<'a> EntryLimit<'a> {
    pub fn new(limit: usize, driver: &'a Driver<'a>) -> Self {
        Self { driver, limit, taken: AtomicUsize::new(0) }
    }

    /// Lists entries for each of `0..count` in parallel, until there are too many or the run stops.
    pub fn gather<S: Default + 'static>(
        &self,
        count: usize,
        chunk: usize,
        list: impl Fn(usize, &mut S, &mut Vec<Entry>) + Sync,
    ) -> Option<Vec<Vec<Entry>>> {
        self.gather_chunks(count, chunk, |range| {
            crate::driver::with_scratch(|(scratch, entries): &mut (S, Vec<Entry>)| {
                let one = |index| {
                    entries.clear();
                    list(index, scratch, entries);
                    entries.clone()
                };
                range.map(one).collect()
            })
        })
    }

    /// The same for a source that lists a chunk at a time.
    fn gather_chunks(
        &self,
        count: usize,
        chunk: usize,
        list: impl Fn(Range<usize>) -> Vec<Vec<Entry>> + Sync,
    ) -> Option<Vec<Vec<Entry>>> {
        let parts = self.driver.threads.map_chunks(count, chunk, |range| {
            if self.taken.load(Ordering::Relaxed) > self.limit || self.driver.stopped() {
                return None;
            }
            let lists = list(range);
            let size = lists.iter().map(Vec::len).sum();
            (self.taken.fetch_add(size, Ordering::Relaxed) + size <= self.limit).then_some(lists)
        });
        let mut lists = Vec::with_capacity(count);
        for part in parts {
            lists.append(&mut part?);
        }
        Some(lists)
    }
}

/// The few least values offered, and the first position of the very least.
#[derive(Default)]
struct Least {
    values: Vec<f64>,
    position: u32,
}

impl Least {
    /// One client's nearest of `sites` and its radius, given a way to `offer` its keys.
    #[inline]
    fn reach(
        &mut self,
        [rank, sites]: [usize; 2],
        offer: impl FnOnce(&mut Self),
        distance: impl Fn(f64) -> f64,
    ) -> (Entry, f64) {
        self.values.clear();
        self.values.resize(if rank <= sites { rank } else { 1 }, f64::INFINITY);
        self.position = NONE;
        offer(self);
        let radius = if rank <= sites { distance(self.limit()) } else { f64::INFINITY };
        (Entry { value: distance(self.values[0]), index: self.position }, radius)
    }

    /// Larger values would change nothing.
    #[inline]
    fn limit(&self) -> f64 {
        self.values[self.values.len() - 1]
    }

    #[inline]
    fn offer(&mut self, value: f64, position: u32) {
        if value <= self.limit() && value < f64::INFINITY {
            if value < self.values[0] || (value == self.values[0] && position < self.position) {
                self.position = position;
            }
            let mut carried = value;
            for kept in &mut self.values {
                (*kept, carried) =
                    if carried < *kept { (carried, *kept) } else { (*kept, carried) };
            }
        }
    }
}

/// A [`Reach`] from a source that looks at one client at a time. `scan` offers a client's
/// distances, or keys in the same order, which `distance` turns into distances.
fn reach_by_rows<S: Default + 'static>(
    clients: &[u32],
    [rank, sites]: [usize; 2],
    driver: &Driver,
    scan: impl Fn(usize, &mut S, &mut Least) + Sync,
    distance: impl Fn(f64) -> f64 + Sync,
) -> Reach {
    let parts = driver.threads.map_chunks(clients.len(), CHUNK, |range| {
        crate::driver::with_scratch(|(scratch, least): &mut (S, Least)| {
            let wanted = !gives_up(rank, driver);
            let one = |&client: &u32| {
                let offer = |least: &mut Least| {
                    if wanted {
                        scan(client as usize, scratch, least);
                    }
                };
                least.reach([rank, sites], offer, &distance)
            };
            clients[range].iter().map(one).collect()
        })
    });
    Reach::join(parts)
}

/// The entries of so many `lists`, listed under their index instead, in the order of the lists.
#[track_caller]
pub fn transpose<'a>(
    lists: usize,
    list: impl Fn(usize) -> &'a [Entry] + Sync,
    count: usize,
    threads: Threads,
) -> Grouping<Entry> {
    /// Tasks are cut by entries, since lists can differ much in length. This many count as one item.
    const UNIT: usize = 16;
    let mut total = 0;
    let starts = Vec::from_iter((0..lists).map(|at| {
        let next = total + list(at).len();
        std::mem::replace(&mut total, next) / UNIT
    }));
    Grouping::sorted(total.div_ceil(UNIT), count, threads, |part| {
        let [first, end] =
            [part.start, part.end].map(|edge| starts.partition_point(|&start| start < edge));
        (first..end).flat_map(|at| {
            list(at)
                .iter()
                .map(move |entry| (entry.index, Entry { value: entry.value, index: at as u32 }))
        })
    })
}
