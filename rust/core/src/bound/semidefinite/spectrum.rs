//! The top of a symmetric matrix's spectrum: estimates by Rayleigh-Ritz steps, which err on the low
//! side, and a ceiling on its sum that a Cholesky factorisation proves.

use nalgebra::{DMatrix, RealField, SymmetricEigen};

use crate::driver::{Driver, Threads};
use crate::kernels::Real;

/// Rows of a product in one task.
const STRIP: usize = 512;
/// Columns that the factorisation finishes between two products.
const PANEL: usize = 48;

pub trait Float: Real + RealField {}
impl<F: Real + RealField> Float for F {}

fn beside<F: Float>(left: &DMatrix<F>, right: &DMatrix<F>) -> DMatrix<F> {
    let values = [left.as_slice(), right.as_slice()].concat();
    DMatrix::from_vec(left.nrows(), left.ncols() + right.ncols(), values)
}

fn apply<F: Float>(matrix: &DMatrix<F>, vectors: &DMatrix<F>, threads: Threads) -> DMatrix<F> {
    let strip = |rows: std::ops::Range<usize>| (rows.start, matrix.rows_range(rows) * vectors);
    let mut out = DMatrix::zeros(matrix.nrows(), vectors.ncols());
    for (first, strip) in threads.map_chunks(matrix.nrows(), STRIP, strip) {
        out.rows_mut(first, strip.nrows()).copy_from(&strip);
    }
    out
}

/// Eigenvalues in descending order, and their vectors. `None` if the matrix has overflowed.
fn eigen<F: Float>(matrix: &DMatrix<F>) -> Option<(Vec<f64>, DMatrix<F>)> {
    let len = matrix.nrows();
    (len > 0 && matrix.iter().all(|value| value.wide().is_finite())).then_some(())?;
    let found =
        SymmetricEigen::try_new(matrix.map(F::wide), 0.1 * <F as Real>::EPSILON, 100 * len)?;
    let mut order: Vec<usize> = (0..len).collect();
    order.sort_by(|&a, &b| found.eigenvalues[b].total_cmp(&found.eigenvalues[a]));
    let vectors =
        DMatrix::from_fn(len, len, |row, at| F::narrow(found.eigenvectors[(row, order[at])]));
    Some((order.iter().map(|&at| found.eigenvalues[at]).collect(), vectors))
}

/// An orthonormal `basis`, and after it what is new in `vectors`.
pub fn extended<F: Float>(basis: &DMatrix<F>, mut vectors: DMatrix<F>) -> DMatrix<F> {
    let across = basis.transpose();
    // The second pass removes what the first has magnified, and drops what was only rounding.
    for least in [1e3 * <F as Real>::EPSILON, 0.25] {
        vectors -= basis * (&across * &vectors);
        if least < 0.25 {
            for mut vector in vectors.column_iter_mut() {
                vector.try_normalize_mut(F::ZERO);
            }
        }
        let Some((values, turn)) = eigen(&(vectors.transpose() * &vectors)) else {
            return basis.clone();
        };
        let kept = values.iter().filter(|&&value| value > least).count();
        vectors *= DMatrix::from_fn(values.len(), kept, |row, at| {
            turn[(row, at)] / F::narrow(values[at].sqrt())
        });
    }
    beside(basis, &vectors)
}

/// The Ritz pairs of a matrix on some space, largest first.
pub struct Ritz<F> {
    pub values: Vec<f64>,
    span: DMatrix<F>,
    turn: DMatrix<F>,
}

impl<F: Float> Ritz<F> {
    /// On the span of an orthonormal `basis` and of its `fresh` largest residuals, but for the first
    /// `fixed` columns.
    pub fn new(
        matrix: &DMatrix<F>,
        basis: &DMatrix<F>,
        [fixed, fresh]: [usize; 2],
        threads: Threads,
    ) -> Option<Self> {
        let images = apply(matrix, &basis.columns_range(fixed..).into_owned(), threads);
        let residuals = &images - basis * (basis.transpose() * &images);
        let mut order: Vec<_> =
            residuals.column_iter().map(|column| column.norm_squared().wide()).zip(0..).collect();
        order.sort_by(|a, b| b.0.total_cmp(&a.0));
        let largest: Vec<usize> = order.iter().take(fresh).map(|&(_, column)| column).collect();
        let wide = extended(basis, residuals.select_columns(&largest));
        let images = beside(
            &images,
            &apply(matrix, &wide.columns_range(basis.ncols()..).into_owned(), threads),
        );
        let span = wide.remove_columns(0, fixed);
        let (values, turn) = eigen(&(span.transpose() * images))?;
        Some(Self { values, span, turn })
    }

    /// The first `count` vectors.
    pub fn vectors(&self, count: usize) -> DMatrix<F> {
        &self.span * self.turn.columns(0, count.min(self.values.len()))
    }

    /// The same after the column `first`.
    pub fn after(&self, first: &DMatrix<F>, count: usize) -> DMatrix<F> {
        beside(first, &self.vectors(count))
    }
}

/// Whether Cholesky's method runs to its end on the lower triangle. `None` if the run is abandoned.
fn factorises(mut matrix: DMatrix<f64>, driver: &Driver) -> Option<bool> {
    let len = matrix.nrows();
    for first in (0..len).step_by(PANEL) {
        driver.check().ok()?;
        let (done, mut panel) =
            matrix.columns_range_pair_mut(..first, first..len.min(first + PANEL));
        let across = done.rows(first, panel.ncols()).transpose();
        let mut panel = panel.rows_range_mut(first..);
        panel.gemm(-1.0, &done.rows_range(first..), &across, 1.0);
        for at in 0..panel.ncols() {
            let (before, mut column) = panel.columns_range_pair_mut(..at, at);
            column.gemv(-1.0, &before, &before.row(at).transpose(), 1.0);
            if !(column[at] > 0.0 && column[at].is_finite()) {
                return Some(false);
            }
            column /= column[at].sqrt();
        }
    }
    Some(true)
}

/// At least the sum of the `count` largest eigenvalues, those above 0. `start` has more columns than
/// that, if there is room, near their vectors. The result is too high by `slack` or a multiple of it.
///
/// If t·I + F·Fᵀ − A has no negative eigenvalue, the sum is at most `count` · t + |F|².
pub fn ceiling(
    matrix: &DMatrix<f64>,
    count: usize,
    start: DMatrix<f64>,
    slack: f64,
    driver: &Driver,
) -> Option<f64> {
    /// More steps leave less to the margin where the start is poor.
    const MAX_STEPS: usize = 30;
    if count == 0 {
        return Some(0.0);
    }
    let (len, width) = start.shape();
    let (mut basis, mut values, mut sum) =
        (extended(&DMatrix::zeros(len, 0), start), Vec::new(), f64::NEG_INFINITY);
    let mut gain = 0.0;
    for _ in 0..MAX_STEPS {
        let ritz = Ritz::new(matrix, &basis, [0, width.min(32)], driver.threads)?;
        (basis, values) = (ritz.vectors(width), ritz.values);
        values.truncate(count);
        let before = std::mem::replace(&mut sum, values.iter().sum());
        gain = sum - before;
        if gain < 2.0 * slack || driver.abandoned() {
            break;
        }
    }
    let floor = values.get(count - 1).map_or(0.0, |value| value.max(0.0));
    let factor = DMatrix::from_fn(len, values.len(), |row, at| {
        basis[(row, at)] * (values[at] - floor).max(0.0).sqrt()
    });
    let (lifted, size) = (factor.norm_squared(), matrix.norm());
    let mut margin = (slack.max(gain.min(size)) / count as f64).max(f64::EPSILON * size);
    while margin <= 16.0 * size {
        let mut test = &factor * factor.transpose() - matrix;
        (0..len).for_each(|at| test[(at, at)] += floor + margin);
        // A factorisation that ends is exact for a matrix within (n + 1)·ε/2 of the trace (Demmel, 1989).
        let error = (len + count + 8) as f64 * f64::EPSILON * (test.trace() + lifted + size);
        if factorises(test, driver)? {
            let rounding = (len * count + 8) as f64 * f64::EPSILON;
            return Some((count as f64 * (floor + margin + error) + lifted) * (1.0 + rounding));
        }
        margin *= 4.0;
    }
    (size == 0.0).then_some(0.0)
}
