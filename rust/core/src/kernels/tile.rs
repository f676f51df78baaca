//! A few rows, dense or sparse, copied to where the kernels read them fastest.

use std::ops::{Deref, DerefMut};

use super::product::{PANEL, Panels, products, sparse_products};
use super::real::vectors;
use super::{Real, dot, kernel};

/// Values that start on a cache line, so that no vector straddles two.
#[derive(Default)]
pub struct Aligned<F> {
    values: Vec<F>,
    start: usize,
    len: usize,
}

impl<F: Real> Aligned<F> {
    pub fn zeroed(len: usize) -> Self {
        let values: Vec<F> = bytemuck::zeroed_vec(len + PANEL);
        Self { start: values.as_ptr().align_offset(64).min(PANEL), values, len }
    }

    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }
}

impl<F> Deref for Aligned<F> {
    type Target = [F];

    #[inline(always)]
    fn deref(&self) -> &[F] {
        &self.values[self.start..self.start + self.len]
    }
}

impl<F> DerefMut for Aligned<F> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [F] {
        &mut self.values[self.start..self.start + self.len]
    }
}

#[derive(Clone, Copy)]
pub enum Row<'a, F> {
    /// Padded with zeros to whole panels.
    Dense(&'a [F]),
    Sparse(&'a [u32], &'a [F]),
}

impl<'a, F: Real> Row<'a, F> {
    /// The values that are stored.
    #[inline]
    pub fn values(self) -> &'a [F] {
        let (Self::Dense(values) | Self::Sparse(_, values)) = self;
        values
    }

    /// The squared norm.
    #[inline]
    pub fn square(self) -> f64 {
        dot(self.values(), self.values())
    }

    /// The products with two padded vectors.
    #[inline]
    pub fn dots(self, [a, b]: [&[F]; 2]) -> [f64; 2] {
        match self {
            Self::Dense(values) => two_dots(values, a, b),
            Self::Sparse(columns, values) => {
                let add = |[first, second]: [F; 2], (&column, &value): (&u32, &F)| {
                    [first + value * a[column as usize], second + value * b[column as usize]]
                };
                columns.iter().zip(values).fold([F::ZERO; 2], add).map(F::wide)
            }
        }
    }

    /// Adds a multiple of this row to a padded vector.
    #[inline]
    pub fn add_to(self, sum: &mut [F], factor: F) {
        match self {
            Self::Dense(values) => add_multiple(sum, values, factor),
            Self::Sparse(columns, values) => {
                columns
                    .iter()
                    .zip(values)
                    .for_each(|(&at, &value)| sum[at as usize] += factor * value);
            }
        }
    }
}

kernel! {
    /// Σ x·a and Σ x·b, for a whole number of panels.
    pub fn two_dots(simd, x: &'a [F], a: &'a [F], b: &'a [F]) -> [f64; 2] {
        let [x, a, b] = [x, a, b].map(|values| vectors::<S, F>(values).0);
        let mut sums = [[F::splat(simd, F::ZERO); 2]; 2];
        for ((&x, &a), &b) in x.iter().zip(a).zip(b) {
            sums = [sums[1], [F::fma(simd, x, a, sums[0][0]), F::fma(simd, x, b, sums[0][1])]];
        }
        let (a, b) = (F::vadd(simd, sums[0][0], sums[1][0]), F::vadd(simd, sums[0][1], sums[1][1]));
        [F::total(simd, a).wide(), F::total(simd, b).wide()]
    }
}

kernel! {
    /// Adds `factor · values` to `sum`.
    pub fn add_multiple(_simd, sum: &'a mut [F], values: &'a [F], factor: F) -> () {
        for (sum, &value) in sum.iter_mut().zip(values) {
            *sum += factor * value;
        }
    }
}

#[derive(Default)]
pub struct Tile<F> {
    values: Aligned<F>,
    len: usize,
    /// The padded length of dense rows; 0 for sparse ones.
    stride: usize,
    starts: Vec<usize>,
    columns: Vec<u32>,
}

impl<F: Real> Tile<F> {
    /// Rows multiplied at once: enough to keep the kernels busy, few enough to stay in cache.
    pub const ROWS: usize = 48;

    fn reserve(&mut self, values: usize) {
        if self.values.len() < values {
            self.values = Aligned::zeroed(values + values / 4);
        }
    }

    /// Makes room for `len` dense rows, and returns them to be filled.
    pub fn dense(&mut self, len: usize, dim: usize) -> impl Iterator<Item = &mut [F]> {
        (self.len, self.stride) = (len, dim.next_multiple_of(PANEL));
        self.reserve(len * self.stride);
        self.values.chunks_exact_mut(self.stride).take(len).map(move |row| {
            row[dim..].fill(F::ZERO);
            &mut row[..dim]
        })
    }

    /// Takes the columns of sparse rows, and returns the rows' values to be filled, end to end.
    pub fn sparse<'c>(&mut self, rows: impl Iterator<Item = &'c [u32]>) -> &mut [F] {
        self.starts.clear();
        self.columns.clear();
        self.starts.push(0);
        for columns in rows {
            self.columns.extend_from_slice(columns);
            self.starts.push(self.columns.len());
        }
        (self.len, self.stride) = (self.starts.len() - 1, 0);
        self.reserve(self.columns.len());
        &mut self.values
    }

    #[inline]
    pub fn row(&self, index: usize) -> Row<'_, F> {
        if self.stride > 0 {
            return Row::Dense(&self.values[index * self.stride..][..self.stride]);
        }
        let range = self.starts[index]..self.starts[index + 1];
        Row::Sparse(&self.columns[range.clone()], &self.values[range])
    }

    /// The product of each of some `rows` with each center, a row of the panels' width for each.
    pub fn products<'o>(
        &self,
        rows: &[u32],
        panels: &Panels<F>,
        out: &'o mut Vec<F>,
    ) -> std::slice::ChunksExactMut<'o, F> {
        let width = panels.width();
        if self.stride > 0 {
            products(&self.values, self.stride, rows, panels, out);
        } else {
            out.resize(out.len().max(rows.len() * width), F::ZERO);
        }
        for (out, &index) in out.chunks_exact_mut(width).zip(rows) {
            if let Row::Sparse(columns, values) = self.row(index as usize) {
                sparse_products(columns, values, panels, out);
            }
        }
        out[..rows.len() * width].chunks_exact_mut(width)
    }

    /// The numbers of all rows.
    pub fn all(&self) -> Vec<u32> {
        (0..self.len as u32).collect()
    }
}
