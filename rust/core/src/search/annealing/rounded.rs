//! The rows and the centers of a search as bytes, whose products take a quarter of the time.

use super::sample::Sample;
use super::sums::Sums;
use crate::driver::{Threads, with_scratch};
use crate::kernels::{self, BytePanels, Bytes, BytesMut, PANEL, Real, Rounding};

/// Rows behind the mean. Any point near the middle of the data serves.
const MEAN_ROWS: usize = 1024;
/// Vectors rounded by one task.
const PART: usize = 32;

pub struct Rounded {
    /// Vectors are rounded about this padded point, since short ones are rounded more finely.
    mean: Vec<f32>,
    /// All rows, unless they are rounded each time that they are needed.
    rows: Option<Bytes>,
    pub centers: Bytes,
}

impl Rounded {
    /// With a copy of the rows, if it is to `keep` one.
    pub fn new<F: Real>(sample: &Sample<F>, keep: bool, threads: Threads) -> Self {
        let (len, dim) = (sample.rows.len(), sample.points.dim);
        let some = (0..len as u32).step_by(len.div_ceil(MEAN_ROWS));
        let (share, mut mean) =
            (1.0 / some.len() as f64, vec![F::ZERO; dim.next_multiple_of(PANEL)]);
        sample.visit(some, |_, row| row.add_to(&mut mean, F::narrow(share)));
        let mean = mean.iter().map(|value| value.wide() as f32).collect();
        let mut rounded = Self { mean, rows: None, centers: Bytes::default() };
        if keep {
            rounded.rows =
                Some(rounded.round_rows(sample, &(0..len as u32).collect::<Vec<_>>(), threads));
        }
        rounded
    }

    fn round_rows<F: Real>(&self, sample: &Sample<F>, indices: &[u32], threads: Threads) -> Bytes {
        let mut bytes = Bytes::new(indices.len(), sample.points.dim, false);
        let parts = bytes.parts(PART).zip(indices.chunks(PART)).collect();
        threads.map_each(parts, |(mut part, indices)| {
            let mut places = 0..;
            sample.visit(indices.iter().copied(), |_, row| {
                round(row.values(), 1.0, &self.mean, &mut part, places.next().unwrap_or(0));
            });
        });
        bytes
    }

    /// Rounds the centers that have moved.
    pub fn refresh<F: Real>(
        &mut self,
        sums: &mut Sums<F>,
        dim: usize,
        cosine: bool,
        threads: Threads,
    ) {
        if self.centers.roundings.len() != sums.summaries.len() {
            self.centers = Bytes::new(sums.summaries.len(), dim, true);
        }
        threads.map_each(self.centers.parts(PART).enumerate().collect(), |(number, mut part)| {
            for (at, cluster) in (0..part.len()).zip(number * PART..) {
                if sums.moved[cluster] {
                    let factor = sums.summaries[cluster].factor(cosine) as f32;
                    round(sums.sum(cluster as u32), factor, &self.mean, &mut part, at);
                }
            }
        });
        sums.moved.fill(false);
    }

    /// Starts to bring some rows into the cache.
    pub fn prefetch(&self, indices: &[u32]) {
        self.rows.iter().for_each(|rows| indices.iter().for_each(|&index| rows.prefetch(index)));
    }

    /// Puts a batch of rows in `panel`, and returns how they were rounded.
    pub fn load<F: Real>(
        &self,
        sample: &Sample<F>,
        indices: &[u32],
        panel: &mut BytePanels,
    ) -> [Rounding; PANEL] {
        let (fresh, numbers): (_, [u32; PANEL]);
        let (bytes, places) = match &self.rows {
            Some(rows) => (rows, indices),
            None => {
                (fresh, numbers) = (
                    self.round_rows(sample, indices, Threads::SERIAL),
                    std::array::from_fn(|at| at as u32),
                );
                (&fresh, &numbers[..indices.len()])
            }
        };
        panel.load(bytes, places);
        std::array::from_fn(|lane| {
            places.get(lane).map_or(Rounding::default(), |&at| bytes.roundings[at as usize])
        })
    }
}

/// Rounds `factor · values − mean` into a vector of `out`.
fn round<F: Real>(values: &[F], factor: f32, mean: &[f32], out: &mut BytesMut, index: usize) {
    with_scratch(|shifted: &mut Vec<f32>| {
        shifted.resize(mean.len(), 0.0);
        kernels::vectorised(
            #[inline(always)]
            || {
                for ((slot, value), mean) in shifted.iter_mut().zip(values).zip(mean) {
                    *slot = value.wide() as f32 * factor - mean;
                }
            },
        );
        out.set(index, shifted);
    });
}
