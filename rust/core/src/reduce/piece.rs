//! Weighted points that a summary owns, dense or sparse.

use crate::data::points::Points;
use crate::data::values::{Pattern, Values};

/// Every weight is positive.
#[derive(Default)]
pub struct Piece {
    pub values: Vec<f64>,
    /// The starts and the columns of a [`Pattern`]; `None` for row-major values.
    pub pattern: Option<(Vec<usize>, Vec<u32>)>,
    pub weights: Vec<f64>,
    /// The cost of moving the rows that it stands for to its points; infinite if that is unknown.
    pub error: f64,
    /// Whether NaN stands for a value that is missing.
    pub masked: bool,
}

impl Piece {
    pub fn empty(sparse: bool) -> Self {
        Self { pattern: sparse.then(|| (vec![0], Vec::new())), ..Self::default() }
    }

    /// Adds some rows of `points`, which must be dense if this is, each with a weight.
    pub fn extend(&mut self, points: &Points, rows: impl Iterator<Item = (usize, f64)>) {
        self.masked |= points.masked;
        for (row, weight) in rows {
            self.weights.push(weight);
            let Some((starts, columns)) = &mut self.pattern else {
                let start = self.values.len();
                self.values.resize(start + points.dim, 0.0);
                points.read(row, &mut self.values[start..]);
                continue;
            };
            for (column, value) in points.entries(row).filter(|&(_, value)| value != 0.0) {
                columns.push(column as u32);
                self.values.push(value);
            }
            starts.push(columns.len());
        }
    }

    /// Sparse if any of the pieces is.
    pub fn join<'a>(pieces: impl Iterator<Item = &'a Self> + Clone, dim: usize) -> Self {
        let mut all = Self::empty(pieces.clone().any(|piece| piece.pattern.is_some()));
        for piece in pieces {
            all.error += piece.error;
            if all.pattern.is_some() {
                all.extend(&piece.points(dim), piece.weights.iter().copied().enumerate());
            } else {
                all.values.extend(&piece.values);
                all.weights.extend(&piece.weights);
            }
        }
        all
    }

    pub fn points(&self, dim: usize) -> Points<'_> {
        Points {
            values: Values::Double(&self.values),
            pattern: self.pattern.as_ref().map(|(starts, columns)| Pattern { starts, columns }),
            scales: None,
            masked: self.masked,
            weights: Some(&self.weights),
            len: self.weights.len(),
            dim,
        }
    }
}
