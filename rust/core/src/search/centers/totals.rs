//! What each cluster's rows add up to, about its center. The sums follow the rows and the centers as they move.

use std::ops::Range;

use super::hamerly::Assignment;
use crate::data::grouping::Grouping;
use crate::data::points::Points;
use crate::data::values::with_values;
use crate::driver::{Driver, Threads};
use crate::kernels::{self, Element};

/// From this many columns on, rows can be read in any order at little cost.
const LONG_ROW: usize = 32;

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
        let chunk = rows.chunk().max(16 * rows.k());
        // Sums for each chunk of the rows would be too many to add up, or the chunks too few.
        if kept.pattern.is_some() || (chunk > rows.chunk() && kept.dim >= LONG_ROW) {
            let (mut totals, members) = (Self::zeros(rows), rows.members(kept, driver.threads));
            totals.add(rows, &members, |row| (row, kept.weight(row as usize)), driver.threads);
            return totals;
        }
        let sum_over = |part: Range<usize>| {
            with_values!(kept.values, values => match kept.dim {
                dim if kept.masked => kernels::vectorised(#[inline(always)] || Self::of_dense::<_, true>(rows, kept, values, dim, part)),
                2 => Self::of_dense::<_, false>(rows, kept, values, 2, part),
                3 => Self::of_dense::<_, false>(rows, kept, values, 3, part),
                8 => kernels::vectorised(#[inline(always)] || Self::of_dense::<_, false>(rows, kept, values, 8, part)),
                dim => kernels::vectorised(#[inline(always)] || Self::of_dense::<_, false>(rows, kept, values, dim, part)),
            })
        };
        let mut parts = driver.threads.map_chunks(kept.len, chunk, sum_over);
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

    /// Adds each cluster's `terms` to it. Each is a row and its weight, which is negative to take it out. `None` if
    /// that would cancel digits, and the sums are then of no more use.
    pub fn add<T: Copy + Sync>(
        &mut self,
        rows: &Assignment,
        terms: &Grouping<T>,
        term: impl Fn(T) -> (u32, f64) + Sync,
        threads: Threads,
    ) -> Option<()> {
        let (dim, mut present) = (rows.points.dim, self.present.chunks_mut(rows.points.dim));
        let sums = self.masses.iter().zip(&self.sizes).zip(self.offsets.chunks_mut(dim));
        let sums = sums.zip(0..).map(|(((&mass, &size), offsets), label)| {
            (
                label,
                Sum {
                    mass,
                    size,
                    offsets,
                    present: present.next().unwrap_or_default(),
                    squares: 0.0,
                },
            )
        });
        let tasks = sums.filter(|&(label, _)| !terms[label as usize].is_empty()).collect();
        let threads = threads.only_if(
            terms.items.len() * (rows.points.values.len() / rows.points.len + 16) > 1 << 14,
        );
        let sums = threads.map_each(tasks, |(label, mut sum)| {
            let terms = terms[label as usize].iter().map(|&each| term(each));
            let terms = terms.map(|(row, weight)| (row as usize, weight * rows.frame.weight_scale));
            let holds = sum.add(rows, label, terms.filter(|term| term.1 != 0.0));
            holds.map(|()| (label as usize, sum.mass, sum.size, sum.squares))
        });
        for sum in sums {
            let (label, mass, size, squares) = sum?;
            (self.masses[label], self.sizes[label]) = (mass, size);
            self.squares += squares;
        }
        Some(())
    }

    /// The same sums about other centers.
    pub fn recenter(&mut self, old: &[f64], new: &[f64], threads: Threads) {
        let (dim, mut all) = (old.len() / self.masses.len(), std::mem::take(&mut self.offsets));
        let growths = threads.map_rows(&mut all, dim, |cluster, offsets| {
            let mut growth = 0.0;
            for (index, offset) in (cluster * dim..).zip(offsets) {
                let (step, mass) = (new[index] - old[index], self.mass(cluster, index));
                growth += step * (mass * step - 2.0 * *offset);
                *offset -= mass * step;
            }
            growth
        });
        (self.offsets, self.squares) = (all, self.squares + growths.iter().sum::<f64>());
    }
}

/// The totals of one cluster.
struct Sum<'a> {
    mass: f64,
    size: usize,
    offsets: &'a mut [f64],
    present: &'a mut [f64],
    squares: f64,
}

impl Sum<'_> {
    fn add(
        &mut self,
        rows: &Assignment,
        label: u32,
        terms: impl Iterator<Item = (usize, f64)> + Clone,
    ) -> Option<()> {
        /// The rows whose values are on their way from memory.
        const AHEAD: usize = 8;
        let (points, center, before) = (rows.points, rows.center(label), self.mass);
        let mut coming = terms.clone().skip(AHEAD);
        for (row, weight) in terms {
            coming.next().inspect(|&(row, _)| points.prefetch(row));
            (-weight <= 0.5 * self.mass).then_some(())?;
            self.size = if weight > 0.0 { self.size + 1 } else { self.size - 1 };
            self.mass += weight;
            self.squares +=
                weight * points.squared_distance_given(row, center, rows.supports[label as usize]);
            if points.pattern.is_some() {
                points.add_row(row, weight, self.offsets);
            } else if points.masked {
                for (axis, value) in points.entries(row).filter(|entry| !entry.1.is_nan()) {
                    (-weight <= 0.5 * self.present[axis]).then_some(())?;
                    self.present[axis] += weight;
                    self.offsets[axis] += weight * (value - center[axis]);
                }
            } else {
                let (scale, sums) = (points.scale(row), self.offsets.iter_mut().zip(center));
                with_values!(points.values, values => kernels::vectorised(#[inline(always)] || {
                    for ((sum, center), value) in sums.zip(&values[points.span(row)]) {
                        *sum += weight * (value.widen() * scale - center);
                    }
                }));
            }
        }
        if points.pattern.is_some() {
            let added = self.mass - before;
            self.offsets
                .iter_mut()
                .zip(center)
                .for_each(|(offset, center)| *offset -= added * center);
        }
        Some(())
    }
}
