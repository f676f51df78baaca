//! Which clusters a row is priced in, where there are too many to price it in all.
//!
//! The rows of one cluster have nearly the same rivals, so they form batches that share a list of
//! candidates: the rivals that the rows remember, and some neighbours of those. As in NN-descent (Dong,
//! Charikar and Li, 2011), a neighbour's neighbour is a good guess at a better one.

use super::choice::{RIVALS, Record, update};
use super::sums::NONE;
use super::tuning::CANDIDATES;
use crate::data::grouping::Grouping;
use crate::driver::Threads;
use crate::driver::random::Random;
use crate::kernels::PANEL;

/// The neighbours that are kept for each cluster, repeats included: two cache lines.
const NEIGHBOURS: usize = 32;

/// The rows for which `due` holds, by cluster. Those without one come last.
#[track_caller]
pub fn by_cluster(
    records: &[Record],
    count: usize,
    threads: Threads,
    due: impl Fn(&Record) -> bool + Sync,
) -> Grouping {
    Grouping::of_rows(records.len(), count + 1, threads, |index| {
        due(&records[index]).then(|| records[index].label.min(count as u32))
    })
}

/// The `members` of each cluster in batches of up to a panel, in random order.
pub fn batches<'m>(members: &'m Grouping, random: &mut Random) -> Vec<&'m [u32]> {
    let mut batches: Vec<_> = members.iter().flat_map(|rows| rows.chunks(PANEL)).collect();
    random.shuffle(&mut batches);
    batches
}

/// For each cluster, a sample of those that it competes with for a row. A close one appears often.
pub struct Graph(Vec<([u32; NEIGHBOURS], usize)>);

impl Graph {
    pub fn new(records: &[Record], count: usize, random: &mut Random, threads: Threads) -> Self {
        let step = 1 + records.len() / (count * NEIGHBOURS);
        let (first, turn) = (random.below(step), random.below(RIVALS));
        let some = records.len().saturating_sub(first).div_ceil(step);
        let pairs = threads.tabulate(some, 1024, |index| {
            let record = &records[first + index * step];
            let other = record.rivals[2 + (turn + index) % (RIVALS - 2)];
            [[record.label, record.second], [record.label, other]]
        });
        let pairs = pairs.as_flattened();
        let rivals = Grouping::sorted(pairs.len(), count, threads, |part| {
            let known = pairs[part].iter().filter(|pair| !pair.contains(&NONE));
            known.flat_map(|&[own, rival]| [(own, rival), (rival, own)])
        });
        Self(threads.tabulate(count, 128, |cluster| {
            let (rivals, mut neighbours) = (&rivals[cluster], [NONE; NEIGHBOURS]);
            let last = &rivals[rivals.len().saturating_sub(NEIGHBOURS)..];
            neighbours[..last.len()].copy_from_slice(last);
            (neighbours, last.len())
        }))
    }

    /// A random neighbour, or `NONE`.
    #[inline]
    fn neighbour(&self, cluster: u32, bits: u16) -> u32 {
        let (neighbours, len) = &self.0[cluster as usize];
        neighbours[below(bits, *len)]
    }
}

#[inline]
fn below(bits: u16, end: usize) -> usize {
    (usize::from(bits) * end) >> 16
}

/// The distinct clusters in which a batch is priced. Its own is the first, if it has one.
#[derive(Default)]
pub struct Candidates {
    pub clusters: Vec<u32>,
    listed: Vec<bool>,
    /// The rows' rivals, with repeats.
    votes: Vec<u32>,
}

impl Candidates {
    /// Up to `size` for a batch with these `records`; all clusters if there are few, or if it has none.
    pub fn choose(&mut self, records: &[Record], size: usize, graph: &Graph, random: &mut Random) {
        let (own, count) = (records[0].label, graph.0.len());
        self.clusters.clear();
        if own == NONE || count <= size {
            self.clusters.extend(0..count as u32);
            return self.clusters.swap(0, if own == NONE { 0 } else { own as usize });
        }
        self.listed.resize(count, false);
        self.votes.clear();
        self.votes.push(own);
        for rank in 0..RIVALS {
            let rivals = records.iter().map(|record| record.rivals[rank]);
            self.votes.extend(rivals.filter(|&rival| rival != NONE));
        }
        let remembered = (CANDIDATES.remembered_share * size as f64) as usize;
        for at in 0..self.votes.len() {
            if self.clusters.len() < remembered {
                self.add(self.votes[at]);
            }
        }
        for _ in 0..2 * size {
            if self.clusters.len() == size {
                break;
            }
            let bits = random.seed();
            let rival = self.votes[below(bits as u16, self.votes.len())];
            self.add(graph.neighbour(rival, (bits >> 16) as u16));
        }
        // Every row needs a second choice.
        self.add((own + 1) % count as u32);
        self.clusters.iter().for_each(|&cluster| self.listed[cluster as usize] = false);
    }

    #[inline]
    fn add(&mut self, cluster: u32) {
        if self
            .listed
            .get_mut(cluster as usize)
            .is_some_and(|listed| !std::mem::replace(listed, true))
        {
            self.clusters.push(cluster);
        }
    }
}

/// After clusters were split or closed, each rival becomes a cluster that took some of its former `members`.
pub fn inherit(records: &mut [Record], members: &Grouping, threads: Threads) {
    const HEIRS: usize = 8;
    let heirs = threads.tabulate(members.len(), 128, |cluster| -> [u32; HEIRS] {
        let (rows, label) = (&members[cluster], |row: &u32| records[*row as usize].label);
        std::array::from_fn(|at| rows.get(at * rows.len() / HEIRS).map_or(NONE, label))
    });
    update(records, threads, |index, record| {
        for rival in record.rivals.iter_mut().filter(|rival| **rival != NONE) {
            *rival = heirs[*rival as usize][index % HEIRS];
        }
    });
}
