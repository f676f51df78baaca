//! The few nearest centers of each row, exactly: float64 differences rank those that a `screen` leaves.

use super::frame::Frame;
use super::points::{Points, Support};
use super::screen::{Buffers, Screen, Shortlist, Wanted};
use crate::driver::{Driver, Threads, with_scratch};
use crate::error::Result;
use crate::kernels::{Real, Tile};

/// Ordered as it ranks: by cost, by distance where squares underflow, and then by number.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Neighbour {
    /// The squared distance with any offset.
    cost: f64,
    pub distance: f64,
    pub center: u32,
    pub squared: f64,
}

pub struct Neighbours<'a> {
    points: &'a Points<'a>,
    centers: &'a [f64],
    supports: Vec<Support>,
    offsets: Option<&'a [f64]>,
    screen: Screen<'a>,
}

impl<'a> Neighbours<'a> {
    /// For the row-major `centers`. Any `offsets` are added to their squared distances in the frame.
    pub fn new(
        points: &'a Points<'a>,
        frame: &Frame,
        centers: &'a [f64],
        offsets: Option<&'a [f64]>,
        threads: Threads,
    ) -> Self {
        let screen = Screen::new(points, frame, centers.into(), offsets, threads);
        Self { points, centers, supports: points.supports(centers), offsets, screen }
    }

    /// Tells `visit` each row, its `n` nearest centers in order, and a lower bound on the squared distance
    /// in the frame to any other. Leaves off early if `stop` says so.
    pub fn find(
        &self,
        rows: &[u32],
        n: usize,
        stop: impl Fn() -> bool,
        mut visit: impl FnMut(usize, &[Neighbour], f64),
    ) {
        let (mut nearest, mut float_tiles) = (Vec::new(), 0);
        with_scratch(|buffers: &mut Buffers| {
            for tile in rows.chunks(Tile::<f32>::ROWS).take_while(|_| !stop()) {
                self.screen.list(
                    self.points,
                    tile,
                    &|_| Wanted::Nearest(n),
                    &mut float_tiles,
                    buffers,
                );
                for (&row, list) in tile.iter().zip(&mut buffers.lists) {
                    let others = self.rank(row as usize, list, n, &mut nearest);
                    visit(row as usize, &nearest, others);
                }
            }
        });
    }

    /// The `n` nearest centers of every row, and the `measure` of each.
    pub fn of_all(
        &self,
        n: usize,
        measure: impl Fn(&Neighbour) -> f64 + Sync,
        driver: &Driver,
    ) -> Result<(Vec<u32>, Vec<f64>)> {
        let len = self.points.len;
        let (mut indices, mut values) = (vec![0; len * n], vec![0.0; len * n]);
        let size = len.div_ceil(128).next_multiple_of(Tile::<f32>::ROWS);
        let parts = indices.chunks_mut(size * n).zip(values.chunks_mut(size * n)).enumerate();
        driver.threads.map_each(parts.collect(), |(part, (indices, values))| {
            let rows: Vec<u32> = ((part * size) as u32..).take(indices.len() / n).collect();
            let mut slots = indices.iter_mut().zip(values);
            let store = |_, nearest: &[Neighbour], _| {
                for (found, (index, value)) in nearest.iter().zip(&mut slots) {
                    (*index, *value) = (found.center, measure(found));
                }
            };
            self.find(&rows, n, || driver.abandoned(), store);
        });
        driver.check().map(|()| (indices, values))
    }

    /// Leaves the `n` `nearest` of the listed centers, and returns the bound on all others.
    fn rank(
        &self,
        row: usize,
        list: &mut Shortlist,
        n: usize,
        nearest: &mut Vec<Neighbour>,
    ) -> f64 {
        let scale = self.screen.frame.scale;
        let framed = |neighbour: &Neighbour| neighbour.cost * scale * scale;
        list.entries.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        nearest.clear();
        let mut others = f64::from(list.limit);
        for &(lower, center) in &list.entries {
            if nearest.get(n - 1).is_some_and(|last| f64::from(lower) > framed(last)) {
                return others.min(lower.into());
            }
            let next = self.measure(row, center);
            nearest.insert(nearest.partition_point(|earlier| *earlier < next), next);
            if let Some(dropped) = nearest.get(n) {
                others = others.min(dropped.squared * scale * scale);
                nearest.pop();
            }
        }
        others
    }

    fn measure(&self, row: usize, center: u32) -> Neighbour {
        let (Self { points, .. }, at) = (self, center as usize);
        let (place, support) = (&self.centers[at * points.dim..][..points.dim], self.supports[at]);
        let squared = points.squared_distance_given(row, place, support);
        let distance = match squared {
            f64::TINY.. => squared.sqrt(),
            _ if points.is_at(row, place, support) => 0.0,
            _ => points.tiny_distance(row, place),
        };
        let scale = self.screen.frame.scale;
        let offset = self.offsets.map_or(0.0, |offsets| offsets[at] / scale / scale);
        Neighbour { cost: squared.max(f64::TINY) + offset, distance, center, squared }
    }
}
