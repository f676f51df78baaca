//! Stands the weighted means of small cells in for many points.

use super::frame::Frame;
use super::split::split;
use crate::driver::Driver;
use crate::kernels::{Real, Rows};
use crate::points::Points;
use crate::power::Power;

/// Rows are compressed a chunk at a time, so that the input is never copied whole. Smaller
/// chunks stay in cache, but leave more cells to merge.
const MIN_CHUNK: usize = 1 << 16;
/// The least reduction that is worth a chunk of its own.
const CHUNK_ROWS_PER_CELL: usize = 24;
/// At most this share of the chunks, or two of them, is in memory at once.
const CHUNKS_PER_WAVE: usize = 8;

/// The data at one resolution, in the frame.
#[derive(Clone)]
pub struct Level<F> {
    pub points: Rows<F>,
    /// The weighted sum of squared distances from the original points to their stand-ins. For
    /// k-means, a cost on this level plus this is an upper bound on the true cost.
    pub error: f64,
}

impl<F: Real> Level<F> {
    /// The given rows themselves, but for those of no weight.
    pub fn exact(points: &Points, rows: std::ops::Range<usize>, frame: &Frame) -> Self {
        Self { points: frame.load_rows(points, rows), error: 0.0 }
    }

    /// At most `cells` stand-ins for all of `points`. A stopped run settles for `least`.
    pub fn compress(
        points: &Points,
        frame: &Frame,
        [least, cells]: [usize; 2],
        power: Power,
        driver: &Driver,
    ) -> Self {
        let chunks = (points.len / MIN_CHUNK.max(CHUNK_ROWS_PER_CELL * cells)).max(1);
        // An even number keeps two threads equally busy, and does no harm to more.
        let chunks = if chunks > 1 { chunks / 2 * 2 } else { 1 };
        let (size, wave) = (points.len.div_ceil(chunks), (chunks / CHUNKS_PER_WAVE / 2 * 2).max(2));
        let mut parts = Vec::new();
        for first in (0..chunks).step_by(wave) {
            parts.extend(driver.threads.map(wave.min(chunks - first), |index| {
                let start = ((first + index) * size).min(points.len);
                let end = if driver.abandoned() { start } else { points.len.min(start + size) };
                Self::exact(points, start..end, frame).coarsen([least, cells], power, driver)
            }));
        }
        let mut merged =
            Rows::with_capacity(points.dim, parts.iter().map(|part| part.points.len()).sum());
        for part in &parts {
            merged.values.extend(&part.points.values);
            merged.weights.extend(&part.points.weights);
        }
        let mut merged = Self { points: merged, error: parts.iter().map(|part| part.error).sum() };
        if chunks > 1 { merged.coarsen([least, cells], power, driver) } else { merged }
    }

    /// At most `cells` stand-ins for this level, whose points are reordered. A stopped run settles for `least`.
    pub fn coarsen(&mut self, [least, cells]: [usize; 2], power: Power, driver: &Driver) -> Self {
        let (dim, mut error) = (self.points.dim, self.error);
        let mut means = Rows::with_capacity(dim, cells.min(self.points.len()));
        let stop = |count| driver.abandoned() || (count >= least && driver.stopped());
        for cell in split(&mut self.points, cells, power, driver, stop) {
            means.push(
                cell.moments[..dim].iter().map(|&[mean, _]| F::narrow(mean)),
                F::narrow(cell.weight),
            );
            error += cell.error();
        }
        Self { points: means, error }
    }
}
