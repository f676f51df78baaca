//! The nearest matrix with eigenvalues in [0, 1], a trace of k, and √w as an eigenvector of 1.
//!
//! It has a low rank and changes little from step to step, so one Rayleigh-Ritz step from the last
//! basis finds it well enough.

use nalgebra::DMatrix;

use super::spectrum::{Ritz, extended};
use crate::driver::Threads;
use crate::driver::random::Random;

/// Up to this many rows, the rank has no limit.
pub const SMALL: usize = 256;
/// Otherwise it may be this much above 2k. More follows the true projection better, and more slowly.
const SPARE_RANK: usize = 100;
/// The residuals that widen the basis in a step. More track a fast change better.
const FRESH: usize = 24;

pub struct Projection {
    k: usize,
    /// Orthonormal: √w, the eigenvectors that count, and a few that nearly do.
    pub basis: DMatrix<f32>,
    /// The matrix is this times its transpose.
    pub factor: DMatrix<f32>,
}

impl Projection {
    /// The matrix of a partition, given each row's cluster, and the roots of weights that add up to 1.
    pub fn new(roots: &[f64], labels: &[u32], k: usize, random: &mut Random) -> Self {
        let mut weights = vec![0.0; k];
        labels.iter().zip(roots).for_each(|(&label, root)| weights[label as usize] += root * root);
        let member = |row: usize, cluster: usize| {
            if labels[row] as usize == cluster {
                (roots[row] / weights[cluster].sqrt()) as f32
            } else {
                0.0
            }
        };
        let axis = DMatrix::from_fn(roots.len(), 1, |row, _| roots[row] as f32);
        let start = DMatrix::from_fn(roots.len(), k + 8, |row, column| {
            member(row, column) + 0.01 * (random.unit() - 0.5) as f32
        });
        Self { k, basis: extended(&axis, start), factor: DMatrix::from_fn(roots.len(), k, member) }
    }

    fn most(&self) -> usize {
        let len = self.basis.nrows();
        if len <= SMALL { len } else { 2 * self.k + SPARE_RANK }
    }

    /// Whether the rank can rise, as it does with new cuts.
    pub fn has_room(&self) -> bool {
        self.basis.nrows() <= SMALL || 10 * self.factor.ncols() < 7 * self.most()
    }

    /// Removes the rounding that the basis has gathered.
    pub fn straighten(&mut self) {
        self.basis = extended(
            &self.basis.columns(0, 1).into_owned(),
            self.basis.columns_range(1..).into_owned(),
        );
    }

    /// `None` if the matrix has overflowed.
    pub fn update(&mut self, matrix: &DMatrix<f32>, threads: Threads) -> Option<()> {
        let ritz = Ritz::new(matrix, &self.basis, [1, FRESH], threads)?;
        let most = self.most().min(ritz.values.len());
        let values = clipped(&ritz.values[..most], (self.k - 1) as f64);
        let rank = values.iter().filter(|&&value| value > 0.0).count();
        self.basis =
            ritz.after(&self.basis.columns(0, 1).into_owned(), (rank + rank / 8 + 4).min(most));
        self.factor = self.basis.columns(0, rank + 1).into_owned();
        for (mut column, value) in self.factor.column_iter_mut().skip(1).zip(values) {
            column *= value.sqrt() as f32;
        }
        Some(())
    }
}

/// Descending `values`, shifted so that they add up to `sum` once they are clipped to [0, 1].
fn clipped(values: &[f64], sum: f64) -> Vec<f64> {
    let shifted = |shift: f64| values.iter().map(move |value| (value - shift).clamp(0.0, 1.0));
    let (mut low, mut high) = (values[values.len() - 1] - 1.0, values[0]);
    for _ in 0..60 {
        let middle = low.midpoint(high);
        (low, high) =
            if shifted(middle).sum::<f64>() > sum { (middle, high) } else { (low, middle) };
    }
    shifted(high).collect()
}
