//! Dense rows in which NaN stands for a value that is missing. It adds nothing to a distance.

use super::distances::NONE;
use super::points::{MAX_COORDINATE, Points};
use super::values::Values;
use crate::driver::{Driver, with_scratch};
use crate::error::{Fault, Result};
use crate::kernels::{self, Columns, Found};

/// Values in the rows that one task labels.
const BLOCK_VALUES: usize = 1 << 13;

pub struct Incomplete {
    /// Row-major.
    values: Vec<f64>,
    /// The same, a block of rows at a time.
    blocks: Vec<Columns<f64>>,
    /// Whether each row has any value.
    pub placed: Vec<bool>,
    dim: usize,
}

impl Incomplete {
    /// The bytes that a value takes here and in a filled copy.
    pub const VALUE_BYTES: f64 = 28.0;

    /// Whether some value of the dense `points` is NaN. Any other that is unusable is an error.
    pub fn applies(points: &Points) -> Result<bool> {
        if points.values.magnitude() <= MAX_COORDINATE {
            return Ok(false);
        }
        let unusable = |&at: &usize| points.values.get(at).abs() > MAX_COORDINATE;
        (0..points.values.len()).find(unusable).map_or(Ok(true), |at| Err(points.unusable("X", at)))
    }

    pub fn new(points: &Points) -> Self {
        let (dim, mut values) = (points.dim, vec![0.0; points.len * points.dim]);
        values.chunks_exact_mut(dim).enumerate().for_each(|(row, out)| points.read(row, out));
        let block = |rows: &[f64]| {
            let mut columns = Columns::with_capacity(dim, rows.len() / dim);
            rows.chunks_exact(dim).for_each(|row| columns.push(row.iter().copied(), 1.0));
            columns
        };
        let blocks =
            values.chunks((BLOCK_VALUES / dim).max(kernels::BLOCK) * dim).map(block).collect();
        let placed =
            values.chunks_exact(dim).map(|row| row.iter().any(|value| !value.is_nan())).collect();
        Self { values, blocks, placed, dim }
    }

    pub fn values(&self) -> Values<'_> {
        Values::Double(&self.values)
    }

    pub fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.dim..][..self.dim]
    }

    /// The mean of each column's values, by the rows' `weights`. A column that has none is an error.
    pub fn means(&self, weights: &[f64]) -> Result<Vec<f64>> {
        let (mut sums, heaviest) =
            (vec![[0.0; 2]; self.dim], kernels::magnitude(weights).max(f64::MIN_POSITIVE));
        for (row, weight) in self.values.chunks_exact(self.dim).zip(weights) {
            for ([sum, mass], &value) in sums.iter_mut().zip(row) {
                let (value, weight) =
                    if value.is_nan() { (0.0, 0.0) } else { (value, weight / heaviest) };
                (*sum, *mass) = (*sum + weight * value, *mass + weight);
            }
        }
        if let Some(column) = sums.iter().position(|sums| sums[1] == 0.0) {
            let after = ", so a center has no place on it; drop the column";
            let fault = Fault::in_row("X", "has no value", column, after);
            return Err(Fault { axis: "column", ..fault }.error());
        }
        Ok(sums.into_iter().map(|[sum, mass]| sum / mass).collect())
    }

    /// The row-major values, with those that are missing taken from the `source` of each row.
    pub fn filled<'a>(&self, source: impl Fn(usize) -> &'a [f64]) -> Vec<f64> {
        let mut values = self.values.clone();
        for (row, values) in values.chunks_exact_mut(self.dim).enumerate() {
            for (value, &other) in values.iter_mut().zip(source(row)) {
                *value = if value.is_nan() { other } else { *value };
            }
        }
        values
    }

    /// Each row's nearest of the row-major `centers`, and its squared distance. One with no value gets `NONE`.
    pub fn nearest(&self, centers: &[f64], driver: &Driver) -> Result<(Vec<u32>, Vec<f64>)> {
        let parts = driver.threads.map(self.blocks.len(), |index| {
            let (block, centers) = (
                &self.blocks[index],
                if driver.abandoned() { &centers[..self.dim] } else { centers },
            );
            with_scratch(|found: &mut Found<f64>| {
                kernels::nearest_masked(block, centers, found);
                (found.label[..block.len()].to_vec(), found.best[..block.len()].to_vec())
            })
        });
        let labels = parts.iter().flat_map(|part| &part.0).zip(&self.placed);
        let labels =
            labels.map(|(&label, &placed)| if placed { label as u32 } else { NONE }).collect();
        driver.check().map(|()| (labels, parts.iter().flat_map(|part| &part.1).copied().collect()))
    }
}
