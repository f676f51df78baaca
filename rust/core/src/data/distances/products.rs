//! Near sites in many dimensions, where a tree prunes nothing: a `screen` rules most pairs out, and float64
//! differences measure the rest.

use super::metric::Embedding;
use super::{Entry, Wanted};
use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::data::screen::{Buffers, Screen};
use crate::driver::{Threads, with_scratch};
use crate::kernels::{self, Tile};

pub struct Products(Screen<'static>);

impl Products {
    /// For these `clients`, and row-major `sites` as the metric embeds them.
    pub fn new(clients: &Points, sites: Vec<f64>, threads: Threads) -> Self {
        let frame = Frame::new(&Points::own(&sites, clients.dim, None), threads)
            .expect("an embedding stays within range");
        Self(Screen::new(clients, &frame, sites.into(), None, threads))
    }

    /// For each of the `clients`, the keys of the sites that are wanted, and perhaps of others.
    pub(super) fn scan(
        &self,
        points: &Points,
        metric: Embedding,
        clients: &[u32],
        wanted: impl Fn(usize) -> Wanted,
    ) -> Vec<Vec<Entry>> {
        let (Self(screen), dim, mut lists) = (self, points.dim, Vec::new());
        let (rows, mut float_tiles) = (Vec::from_iter(0..Tile::<f32>::ROWS as u32), 0);
        with_scratch(|(buffers, targets): &mut (Buffers, Vec<f64>)| {
            for group in clients.chunks(rows.len()) {
                targets.clear();
                group.iter().for_each(|&client| metric.embed(points, client as usize, targets));
                let (rows, first) = (&rows[..group.len()], lists.len());
                if screen.reaches(targets) {
                    let tile = &Points::own(targets, dim, None);
                    screen.list(tile, rows, &|at| wanted(first + at), &mut float_tiles, buffers);
                } else {
                    screen.list_all(rows, buffers);
                }
                for (list, target) in buffers.lists.iter().zip(targets.chunks_exact(dim)) {
                    let mut entries = Vec::with_capacity(list.entries.len());
                    kernels::vectorised(
                        #[inline(always)]
                        || {
                            for &(_, index) in &list.entries {
                                let site = &screen.centers[index as usize * dim..][..dim];
                                entries.push(Entry {
                                    value: kernels::squared_distance(target, site),
                                    index,
                                });
                            }
                        },
                    );
                    lists.push(entries);
                }
            }
        });
        lists
    }
}
