//! The caller's arrays, borrowed and never copied whole.

use std::ops::Range;

use super::power::Power;
use crate::driver::Threads;
use crate::error::{Result, require};
use crate::kernels::{self, Real};

/// Rows are indexed with 32 bits, and labels are returned as signed 32-bit integers.
pub const MAX_ROWS: usize = i32::MAX as usize;
/// Coordinates up to this size leave room in a float64 to square them and add them up.
const MAX_COORDINATE: f64 = 1e150;
/// Values scanned by one task: enough to outweigh the hand-over.
const SCAN_CHUNK: usize = 1 << 16;

/// A row-major array of either float type.
#[derive(Debug, Clone, Copy)]
pub enum Values<'a> {
    Single(&'a [f32]),
    Double(&'a [f64]),
}

/// Runs `$body` with `$slice` bound to the typed slice, so that loops compile once per type.
macro_rules! with_values {
    ($values:expr, $slice:ident => $body:expr) => {
        match $values {
            $crate::data::points::Values::Single($slice) => $body,
            $crate::data::points::Values::Double($slice) => $body,
        }
    };
}
pub(crate) use with_values;

impl Values<'_> {
    pub fn len(&self) -> usize {
        with_values!(self, values => values.len())
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// One of `count` equal parts.
    pub fn part(self, index: usize, count: usize) -> Self {
        let size = self.len() / count;
        match self {
            Self::Single(values) => Self::Single(&values[index * size..][..size]),
            Self::Double(values) => Self::Double(&values[index * size..][..size]),
        }
    }

    #[inline]
    pub fn get(&self, index: usize) -> f64 {
        with_values!(self, values => values[index].wide())
    }
}

/// Weighted points in R^d.
#[derive(Debug, Clone, Copy)]
pub struct Points<'a> {
    pub(crate) values: Values<'a>,
    pub(crate) weights: Option<&'a [f64]>,
    pub(crate) len: usize,
    pub(crate) dim: usize,
}

impl<'a> Points<'a> {
    /// Checks the shape and the weights. The coordinates are checked by whoever reads them.
    pub fn new(values: Values<'a>, dim: usize, weights: Option<&'a [f64]>) -> Result<Self> {
        require!(dim > 0 && values.len().is_multiple_of(dim), "X must have at least one column");
        let len = values.len() / dim;
        require!(len <= MAX_ROWS, "X has {len} rows; the limit is {MAX_ROWS}. Use a Coreset");
        if let Some(weights) = weights {
            check_amounts("weights", weights, len)?;
        }
        Ok(Self { values, weights, len, dim })
    }

    /// Points that this crate computed itself.
    pub(crate) fn own(values: &'a [f64], dim: usize, weights: Option<&'a [f64]>) -> Self {
        Self { values: Values::Double(values), weights, len: values.len() / dim, dim }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn dim(&self) -> usize {
        self.dim
    }

    #[inline]
    pub(crate) fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }

    pub(crate) fn total_weight(&self) -> f64 {
        self.weights.map_or(self.len as f64, |weights| weights.iter().sum())
    }

    /// The rows of positive weight.
    pub(crate) fn weighted_rows(&self, rows: Range<usize>) -> impl Iterator<Item = usize> + Clone {
        rows.filter(|&row| self.weight(row) > 0.0)
    }

    pub(crate) fn row(&self, row: usize) -> impl Iterator<Item = f64> + Clone {
        (row * self.dim..(row + 1) * self.dim).map(|index| self.values.get(index))
    }

    #[inline]
    pub(crate) fn squared_distance(&self, row: usize, center: &[f64]) -> f64 {
        with_values!(self.values, values => {
            kernels::squared_distance(&values[row * self.dim..][..self.dim], center)
        })
    }

    /// The distance, by steps that cannot underflow; infinite if it is above about 1e-26.
    #[cold]
    pub(crate) fn faint_distance(&self, row: usize, center: &[f64]) -> f64 {
        let scale = kernels::power_of_two_below(1e180);
        let squares = self.row(row).zip(center).map(|(x, c)| ((x - c) * scale).powi(2));
        squares.sum::<f64>().sqrt() / scale
    }

    /// The distance to this power.
    #[inline]
    pub(crate) fn unit_cost(&self, row: usize, center: &[f64], power: Power) -> f64 {
        match self.squared_distance(row, center) {
            squared if squared >= f64::TINY || power.get() >= 2.0 => power.of_squared(squared),
            _ => power.of(self.faint_distance(row, center)),
        }
    }

    /// Checks the coordinates. `name` is what the caller calls them.
    pub fn check(&self, name: &str) -> Result<()> {
        self.magnitude(name, Threads::SERIAL).map(drop)
    }

    /// The largest absolute coordinate, or an error that names the first unusable row.
    pub(crate) fn magnitude(&self, name: &str, threads: Threads) -> Result<f64> {
        let largest = threads.map_chunks(
            self.values.len(),
            SCAN_CHUNK,
            |range| with_values!(self.values, values => kernels::magnitude(&values[range])),
        );
        if largest.iter().all(|&value| value <= MAX_COORDINATE) {
            return Ok(largest.into_iter().fold(0.0, f64::max));
        }
        let usable = |&index: &usize| self.values.get(index).abs() <= MAX_COORDINATE;
        let index = (0..self.values.len()).take_while(usable).count();
        let (value, row) = (self.values.get(index), index / self.dim);
        Err(crate::error::Error::Invalid(if value.is_nan() {
            format!("{name} contains NaN in row {row}")
        } else if value.is_infinite() {
            format!("{name} contains infinity in row {row}")
        } else {
            format!(
                "{name} contains {value:e} in row {row}, whose square would overflow; rescale it"
            )
        }))
    }
}

/// Checks that there are `len` amounts, with a finite sum. The Python package has checked each.
pub(crate) fn check_amounts(name: &str, amounts: &[f64], len: usize) -> Result<()> {
    require!(amounts.len() == len, "{name} must have {len} entries, got {}", amounts.len());
    require!(amounts.iter().sum::<f64>().is_finite(), "the sum of {name} overflows; rescale them");
    Ok(())
}
