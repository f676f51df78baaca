//! What each cluster's rows add up to, about its center. The sums follow the rows and the centers as they move.

use std::ops::Range;

use super::hamerly::Assignment;
use crate::data::points::Points;
use crate::data::values::with_values;
use crate::driver::Driver;
use crate::kernels::{self, Element};

/// In float64, with weights in the frame's units.
pub struct Totals {
    pub masses: Vec<f64>,
    /// Where values are missing, the weight of the rows that have each, row-major. Otherwise empty.
    pub present: Vec<f64>,
    /// Σ w·(x − center), row-major.
    pub offsets: Vec<f64>,
    /// Rows of positive weight.
    pub sizes: Vec<usize>,
    /// Σ w·|x − center|².
    pub squares: f64,
}

impl Totals {
    fn zeros(rows: &Assignment) -> Self {
        let (k, len) = (rows.k(), rows.centers.len());
        let present = vec![0.0; if rows.points.masked { len } else { 0 }];
        Self {
            masses: vec![0.0; k],
            present,
            offsets: vec![0.0; len],
            sizes: vec![0; k],
            squares: 0.0,
        }
    }

    /// Of the `rows`, with the weights that they have in `kept`.
    pub fn new(rows: &Assignment, kept: &Points, driver: &Driver) -> Self {
        if kept.pattern.is_some() {
            return Self::of_sparse(rows, kept);
        }
        let sum_over = |part: Range<usize>| {
            with_values!(kept.values, values => match kept.dim {
                dim if kept.masked => kernels::vectorised(#[inline(always)] || Self::of_dense::<_, true>(rows, kept, values, dim, part)),
                2 => Self::of_dense::<_, false>(rows, kept, values, 2, part),
                3 => Self::of_dense::<_, false>(rows, kept, values, 3, part),
                dim => kernels::vectorised(#[inline(always)] || Self::of_dense::<_, false>(rows, kept, values, dim, part)),
            })
        };
        let mut parts =
            driver.threads.map_chunks(kept.len, rows.chunk().max(16 * rows.k()), sum_over);
        let mut totals = parts.swap_remove(0);
        for part in parts {
            totals.masses.iter_mut().zip(part.masses).for_each(|(sum, value)| *sum += value);
            totals.present.iter_mut().zip(part.present).for_each(|(sum, value)| *sum += value);
            totals.offsets.iter_mut().zip(part.offsets).for_each(|(sum, value)| *sum += value);
            totals.sizes.iter_mut().zip(part.sizes).for_each(|(sum, value)| *sum += value);
            totals.squares += part.squares;
        }
        totals
    }

    fn of_sparse(rows: &Assignment, kept: &Points) -> Self {
        let (mut totals, dim) = (Self::zeros(rows), kept.dim);
        for row in kept.weighted() {
            let (label, weight) =
                (rows.labels[row] as usize, kept.weight(row) * rows.frame.weight_scale);
            kept.add_row(row, weight, &mut totals.offsets[label * dim..][..dim]);
            totals.squares += weight * rows.squared_distance(row);
            totals.masses[label] += weight;
            totals.sizes[label] += 1;
        }
        for ((offsets, center), mass) in totals
            .offsets
            .chunks_exact_mut(dim)
            .zip(rows.centers.chunks_exact(dim))
            .zip(&totals.masses)
        {
            offsets.iter_mut().zip(center).for_each(|(offset, center)| *offset -= mass * center);
        }
        totals
    }

    /// Inlined so that a small `dim` unrolls.
    #[inline(always)]
    fn of_dense<T: Element, const MASKED: bool>(
        rows: &Assignment,
        kept: &Points,
        values: &[T],
        dim: usize,
        part: Range<usize>,
    ) -> Self {
        let Self { mut masses, mut present, mut offsets, mut sizes, mut squares } =
            Self::zeros(rows);
        for row in part {
            let (label, weight) =
                (rows.labels[row] as usize, kept.weight(row) * rows.frame.weight_scale);
            let (point, center, scale) =
                (&values[row * dim..][..dim], &rows.centers[label * dim..][..dim], kept.scale(row));
            for ((sum, value), center) in
                offsets[label * dim..][..dim].iter_mut().zip(point).zip(center)
            {
                let offset = value.widen() * scale - center;
                *sum += if MASKED && offset.is_nan() { 0.0 } else { weight * offset };
            }
            if MASKED {
                for (sum, value) in present[label * dim..][..dim].iter_mut().zip(point) {
                    *sum += if value.widen().is_nan() { 0.0 } else { weight };
                }
            }
            squares += weight
                * if MASKED {
                    kernels::masked_distance(point, center)
                } else {
                    kernels::scaled_distance(point, scale, center)
                };
            masses[label] += weight;
            sizes[label] += usize::from(weight > 0.0);
        }
        Self { masses, present, offsets, sizes, squares }
    }

    /// The weight behind one of the `offsets`, which is of this `cluster`.
    #[inline]
    pub fn mass(&self, cluster: usize, index: usize) -> f64 {
        *self.present.get(index).unwrap_or(&self.masses[cluster])
    }

    /// Adds a row to a cluster, or takes it out if the `weight` is negative. `None` if that would cancel
    /// digits, and the sums are then of no more use.
    #[inline]
    pub fn add(&mut self, rows: &Assignment, row: usize, cluster: u32, weight: f64) -> Option<()> {
        let (at, weight) = (cluster as usize, weight * rows.frame.weight_scale);
        if weight == 0.0 {
            return Some(());
        }
        (-weight <= 0.5 * self.masses[at]).then_some(())?;
        self.sizes[at] = if weight > 0.0 { self.sizes[at] + 1 } else { self.sizes[at] - 1 };
        self.masses[at] += weight;
        let offsets = rows.points.row(row).zip(rows.center(cluster)).map(|(x, c)| x - c);
        for (index, offset) in (at * rows.points.dim..).zip(offsets).filter(|pair| !pair.1.is_nan())
        {
            if let Some(present) = self.present.get_mut(index) {
                (-weight <= 0.5 * *present).then_some(())?;
                *present += weight;
            }
            self.offsets[index] += weight * offset;
            self.squares += weight * offset * offset;
        }
        Some(())
    }

    /// The same sums about other centers.
    pub fn recenter(&mut self, old: &[f64], new: &[f64]) {
        let dim = old.len() / self.masses.len();
        for cluster in 0..self.masses.len() {
            for index in cluster * dim..(cluster + 1) * dim {
                let (step, mass) = (new[index] - old[index], self.mass(cluster, index));
                self.squares += step * (mass * step - 2.0 * self.offsets[index]);
                self.offsets[index] -= mass * step;
            }
        }
    }
}
