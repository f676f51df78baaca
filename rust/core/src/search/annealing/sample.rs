//! The rows that a search runs on, read a tile at a time.

use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::data::values::Values;
use crate::driver::{Threads, with_scratch};
use crate::kernels::{Real, Row, Tile};
use crate::reduce::compress::MAX_COPY;

/// Rows are numbered by their position here.
pub struct Sample<'a, F> {
    pub points: &'a Points<'a>,
    pub frame: &'a Frame,
    pub rows: Vec<u32>,
    /// Scaled to a mean of about 1.
    pub weights: Vec<f64>,
    /// The squared norm of each row in the frame.
    pub norms: Vec<f64>,
    /// All rows in the frame, where they are worth keeping. Others are loaded as they are needed.
    resident: Option<Tile<F>>,
}

impl<'a, F: Real> Sample<'a, F> {
    pub fn new(
        points: &'a Points<'a>,
        frame: &'a Frame,
        (rows, mut weights): (Vec<u32>, Vec<f64>),
        threads: Threads,
    ) -> Self {
        let mean = weights.iter().sum::<f64>() / weights.len() as f64;
        weights.iter_mut().for_each(|weight| *weight = (*weight / mean).max(F::TINY.sqrt()));
        let dear_to_load = matches!(points.values, Values::Double(_)) || points.scales.is_some();
        let keep =
            points.pattern.is_some() || (dear_to_load && rows.len() * points.dim <= MAX_COPY);
        let mut resident = keep.then(Tile::default);
        resident.iter_mut().for_each(|tile| frame.load_tile(points, &rows, tile));
        let mut sample = Self { points, frame, rows, weights, norms: Vec::new(), resident };
        let norms = threads.map_chunks(sample.rows.len(), 512, |part| {
            let mut norms = Vec::new();
            sample.visit(part.map(|index| index as u32), |_, row| norms.push(row.square()));
            norms
        });
        sample.norms = norms.concat();
        sample
    }

    pub fn is_sparse(&self) -> bool {
        self.points.pattern.is_some()
    }

    /// The values in an average row.
    pub fn length(&self) -> usize {
        self.points.values.len() / self.points.len + 1
    }

    /// Shows `visit` the rows at `indices` a tile of up to `size` at a time, with those
    /// indices and their places in the tile.
    pub fn tiles(
        &self,
        mut indices: impl Iterator<Item = u32>,
        size: usize,
        mut visit: impl FnMut(&[u32], &Tile<F>, &[u32]),
    ) {
        with_scratch(|(tile, chosen, rows): &mut (Tile<F>, Vec<u32>, Vec<u32>)| {
            loop {
                chosen.clear();
                chosen.extend(indices.by_ref().take(size));
                if chosen.is_empty() {
                    break;
                }
                if let Some(resident) = &self.resident {
                    visit(chosen, resident, chosen);
                    continue;
                }
                rows.clear();
                rows.extend(chosen.iter().map(|&index| self.rows[index as usize]));
                self.frame.load_tile(self.points, rows, tile);
                rows.iter_mut().zip(0..).for_each(|(row, place)| *row = place);
                visit(chosen, tile, rows);
            }
        });
    }

    /// The same a row at a time.
    pub fn visit(&self, indices: impl Iterator<Item = u32>, mut visit: impl FnMut(usize, Row<F>)) {
        // Few enough to stay in the nearest cache.
        self.tiles(indices, 4, |indices, tile, places| {
            places
                .iter()
                .zip(indices)
                .for_each(|(&at, &index)| visit(index as usize, tile.row(at as usize)));
        });
    }
}
