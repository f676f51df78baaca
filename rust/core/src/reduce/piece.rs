//! Weighted points that a summary owns, dense or sparse.

use crate::data::points::Points;
use crate::data::values::{Pattern, Values, with_values};
use crate::kernels::Element;

#[derive(Clone)]
pub enum Floats {
    Single(Vec<f32>),
    Double(Vec<f64>),
}

impl Default for Floats {
    fn default() -> Self {
        Self::Double(Vec::new())
    }
}

impl Floats {
    fn extend(&mut self, more: impl Iterator<Item = f64>) {
        match self {
            Self::Single(values) => values.extend(more.map(|value| value as f32)),
            Self::Double(values) => values.extend(more),
        }
    }

    /// Overwrites those from the position `first` on.
    pub fn set(&mut self, first: usize, new: &[f64]) {
        match self {
            Self::Single(values) => {
                values[first..].iter_mut().zip(new).for_each(|(old, &new)| *old = new as f32)
            }
            Self::Double(values) => values[first..][..new.len()].copy_from_slice(new),
        }
    }
}

/// Every weight is positive.
#[derive(Clone, Default)]
pub struct Piece {
    pub values: Floats,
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

    /// With room for so many `values`, which are float32 if they are `single`.
    pub fn dense(single: bool, values: usize) -> Self {
        let values = if single {
            Floats::Single(Vec::with_capacity(values))
        } else {
            Floats::Double(Vec::with_capacity(values))
        };
        Self { values, ..Self::default() }
    }

    pub fn is_single(&self) -> bool {
        matches!(self.values, Floats::Single(_))
    }

    /// Whether it has so many columns, and is as its fields say.
    pub fn is_valid(&self, dim: usize) -> bool {
        let (rows, count) = (self.weights.len(), self.points(dim).values.len());
        let is_shaped = match &self.pattern {
            None => rows.checked_mul(dim) == Some(count),
            Some((starts, columns)) => {
                let ascend = |ends: &[usize]| {
                    columns.get(ends[0]..ends[1]).is_some_and(|row| row.is_sorted_by(|a, b| a < b))
                };
                (starts.len(), columns.len()) == (rows + 1, count)
                    && [starts[0], starts[rows]] == [0, count]
                    && starts.windows(2).all(ascend)
                    && columns.iter().all(|&column| (column as usize) < dim)
            }
        };
        is_shaped
            && (dim > 0 || rows == 0)
            && self.weights.iter().all(|weight| (0.0..f64::INFINITY).contains(weight))
    }

    /// Adds some rows of `points`, each with a weight.
    pub fn extend(&mut self, points: &Points, rows: impl Iterator<Item = (usize, f64)>) {
        self.masked |= points.masked;
        for (row, weight) in rows {
            self.weights.push(weight);
            match &mut self.pattern {
                Some((starts, columns)) => {
                    let entries = points.entries(row).filter(|&(_, value)| value != 0.0);
                    self.values.extend(entries.map(|(column, value)| {
                        columns.push(column as u32);
                        value
                    }));
                    starts.push(columns.len());
                }
                None if points.pattern.is_some() => self.values.extend(points.row(row)),
                None => with_values!(points.values, values => {
                    let scale = points.scale(row);
                    self.values.extend(values[points.span(row)].iter().map(|value| value.widen() * scale));
                }),
            }
        }
    }

    /// Sparse if any of the pieces is, and float32 if all are.
    pub fn join<'a>(pieces: impl Iterator<Item = &'a Self> + Clone, dim: usize) -> Self {
        let rows: usize = pieces.clone().map(|piece| piece.weights.len()).sum();
        let mut all = match pieces.clone().any(|piece| piece.pattern.is_some()) {
            true => Self::empty(true),
            false => Self::dense(rows > 0 && pieces.clone().all(Self::is_single), rows * dim),
        };
        for piece in pieces {
            all.error += piece.error;
            match (&mut all.values, &piece.values) {
                (Floats::Double(values), Floats::Double(more)) if all.pattern.is_none() => {
                    values.extend(more);
                    all.weights.extend(&piece.weights);
                }
                _ => all.extend(&piece.points(dim), piece.weights.iter().copied().enumerate()),
            }
        }
        all
    }

    pub fn points(&self, dim: usize) -> Points<'_> {
        Points {
            values: match &self.values {
                Floats::Single(values) => Values::Single(values),
                Floats::Double(values) => Values::Double(values),
            },
            pattern: self.pattern.as_ref().map(|(starts, columns)| Pattern { starts, columns }),
            scales: None,
            masked: self.masked,
            weights: Some(&self.weights),
            len: self.weights.len(),
            dim,
        }
    }
}
