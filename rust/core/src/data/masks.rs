//! Rows in which NaN stands for a value that is missing.

use super::points::Points;
use super::values::with_values;
use crate::error::{Fault, Result};
use crate::kernels::{self, Element};

impl Points<'_> {
    /// The same rows, `masked` if values may be `missing` and some are.
    pub(crate) fn allowing(self, missing: bool) -> Self {
        let masked = missing && self.pattern.is_none() && !self.values.magnitude().is_finite();
        Self { masked, ..self }
    }

    /// Whether a row has no value at all.
    #[inline]
    pub(crate) fn is_blank(&self, row: usize) -> bool {
        self.masked && self.span(row).all(|at| self.values.get(at).is_nan())
    }

    /// The weights with 0 for each row that has no value, if there is such a row.
    pub(crate) fn weights_without_blanks(&self) -> Option<Vec<f64>> {
        let weight = |row: usize| if self.is_blank(row) { 0.0 } else { self.weight(row) };
        let any = self.masked && (0..self.len).any(|row| self.is_blank(row));
        any.then(|| (0..self.len).map(weight).collect())
    }

    /// The mean of some `rows`, each with its share of their weight. It is NaN on an axis that all lack.
    pub(crate) fn mean(&self, rows: impl Iterator<Item = (usize, f64)>) -> Vec<f64> {
        let mut sums = vec![0.0; self.dim];
        if !self.masked {
            rows.for_each(|(row, share)| self.add_row(row, share, &mut sums));
            return sums;
        }
        let mut masses = sums.clone();
        with_values!(self.values, values => kernels::vectorised(#[inline(always)] || {
            for (row, weight) in rows {
                for ((sum, mass), value) in sums.iter_mut().zip(&mut masses).zip(&values[self.span(row)]) {
                    let value = value.widen();
                    *sum += if value.is_nan() { 0.0 } else { weight * value };
                    *mass += if value.is_nan() { 0.0 } else { weight };
                }
            }
        }));
        sums.into_iter().zip(masses).map(|(sum, mass)| sum / mass).collect()
    }

    /// Refuses a column in which no row of positive weight has a value.
    pub(crate) fn check_columns(&self) -> Result<()> {
        let is_empty = |&axis: &usize| {
            (0..self.len).all(|row| self.weight(row) == 0.0 || self.get(row, axis).is_nan())
        };
        let Some(column) = (0..self.dim).filter(|_| self.masked).find(is_empty) else {
            return Ok(());
        };
        let after = ", so a center has no place on it; drop the column";
        Err(Fault { axis: "column", ..Fault::in_row("X", "has no value", column, after) }.error())
    }
}
