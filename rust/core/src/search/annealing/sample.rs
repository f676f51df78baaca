//! The rows that a search runs on, read a tile at a time.

use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::data::values::Values;
use crate::driver::{Threads, with_scratch};
use crate::kernels::{PANEL, Panels, Real, Row, Tile};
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
    /// For sparse rows, the band of each column. They ascend, and hold about equally many values.
    pub bands: Vec<u8>,
    /// All rows in the frame, where they are worth keeping. Others are loaded as they are needed.
    resident: Vec<Tile<F>>,
}

/// The bands that the columns of sparse rows are cut into, so that threads can share out their sums.
pub const BANDS: usize = 16;
/// The rows in a tile that is kept.
const RESIDENT: u32 = 512;

fn bands(points: &Points, rows: &[u32]) -> Vec<u8> {
    let Some(pattern) = points.pattern else { return Vec::new() };
    let (mut counts, mut total, mut seen) = (vec![0; points.dim], 1, 0);
    for &row in rows.iter().step_by(1 + rows.len() / 256) {
        let columns = &pattern.columns[points.span(row as usize)];
        columns.iter().for_each(|&column| counts[column as usize] += 1u32);
        total += columns.len();
    }
    let band = |count: u32| {
        seen += count as usize;
        (BANDS * seen / total) as u8
    };
    counts.into_iter().map(band).collect()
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
        let kept = rows.chunks(RESIDENT as usize).filter(|_| keep).collect();
        let resident = threads.map_each(kept, |rows| {
            let mut tile = Tile::default();
            frame.load_tile(points, rows, &mut tile);
            tile
        });
        let bands = bands(points, &rows);
        let mut sample = Self { points, frame, rows, weights, norms: Vec::new(), bands, resident };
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
        indices: impl Iterator<Item = u32>,
        size: usize,
        mut visit: impl FnMut(&[u32], &Tile<F>, &[u32]),
    ) {
        with_scratch(|(tile, chosen, rows): &mut (Tile<F>, Vec<u32>, Vec<u32>)| {
            let mut indices = indices.peekable();
            while let Some(&first) = indices.peek() {
                let resident = self.resident.get((first / RESIDENT) as usize);
                let joins =
                    |index: &u32| resident.is_none() || index / RESIDENT == first / RESIDENT;
                chosen.clear();
                chosen.extend(std::iter::from_fn(|| indices.next_if(joins)).take(size));
                rows.clear();
                if let Some(resident) = resident {
                    rows.extend(chosen.iter().map(|index| index % RESIDENT));
                    visit(chosen, resident, rows);
                    continue;
                }
                rows.extend(chosen.iter().map(|&index| self.rows[index as usize]));
                self.frame.load_tile(self.points, rows, tile);
                rows.iter_mut().zip(0..).for_each(|(row, place)| *row = place);
                visit(chosen, tile, rows);
            }
        });
    }

    /// The same a row at a time.
    pub fn visit(&self, indices: impl Iterator<Item = u32>, mut visit: impl FnMut(usize, Row<F>)) {
        if !self.resident.is_empty() {
            return indices.for_each(|index| visit(index as usize, self.kept(index)));
        }
        // Few enough to stay in the nearest cache.
        self.tiles(indices, 4, |indices, tile, places| {
            places
                .iter()
                .zip(indices)
                .for_each(|(&at, &index)| visit(index as usize, tile.row(at as usize)));
        });
    }

    #[inline]
    fn kept(&self, index: u32) -> Row<'_, F> {
        self.resident[(index / RESIDENT) as usize].row((index % RESIDENT) as usize)
    }

    /// Puts a batch of dense rows in `panel`.
    pub fn load_panel(&self, indices: &[u32], panel: &mut Panels<F>) {
        panel.reset(PANEL, self.points.dim);
        if !self.resident.is_empty() {
            return panel
                .set(&Vec::from_iter(indices.iter().map(|&index| self.kept(index).values())));
        }
        self.tiles(indices.iter().copied(), PANEL, |_, tile, places| {
            panel.set(&Vec::from_iter(places.iter().map(|&at| tile.row(at as usize).values())));
        });
    }
}
