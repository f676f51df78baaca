//! The coordinates that the search works in: near the origin and of about unit size.

use std::ops::Range;

use super::points::{Points, with_values};
use super::power::Power;
use crate::driver::Threads;
use crate::error::Result;
use crate::kernels::{Columns, Real, Rows, power_of_two_below};

/// Rows behind the origin and the scale. A median of so few is enough to ignore outliers.
const SAMPLE: usize = 15;
/// The largest scaled coordinate: sums of its square must fit a float32.
const REACH: f64 = 1e12;

/// A point `x` of the caller's is `(x − origin) · scale` in the frame.
#[derive(Debug, Clone)]
pub struct Frame {
    origin: Vec<f64>,
    /// A power of two, so that scaling is exact.
    pub scale: f64,
    pub weight_scale: f64,
    /// The largest weight over the smallest positive one.
    pub weight_range: f64,
}

impl Frame {
    /// Checks the coordinates of non-empty `points` and picks a frame for them.
    pub fn new(points: &Points, threads: Threads) -> Result<Self> {
        let magnitude = points.magnitude("X", threads)?;
        let count = SAMPLE.min(points.len);
        let (mut origin, mut spread) = (Vec::with_capacity(points.dim), 0.0f64);
        for axis in 0..points.dim {
            let mut sample = [0.0; SAMPLE];
            for (index, value) in sample[..count].iter_mut().enumerate() {
                *value = points.values.get(index * points.len / count * points.dim + axis);
            }
            sample[..count].sort_unstable_by(f64::total_cmp);
            origin.push(sample[count / 2]);
            spread = spread.max(sample[count - 1] - sample[0]);
        }
        let size = if spread > 0.0 { spread.max(magnitude / REACH) } else { magnitude };
        let positive = points.weights.unwrap_or(&[1.0]).iter().filter(|&&weight| weight > 0.0);
        let (lightest, heaviest) =
            positive.fold((f64::INFINITY, 0.0f64), |(low, high), &w| (low.min(w), high.max(w)));
        Ok(Self {
            origin,
            scale: if size > 0.0 { power_of_two_below(1.0 / size) } else { 1.0 },
            weight_scale: power_of_two_below(1.0 / heaviest),
            weight_range: heaviest / lightest,
        })
    }

    /// Row-major points of the caller's, in the frame. Any beyond its reach are pulled in.
    pub fn enter<F: Real>(&self, rows: &[f64]) -> Vec<F> {
        let limit = if F::EPSILON > f64::EPSILON { 1e3 * REACH } else { 1e150 };
        let inside =
            |(value, origin): (&f64, &f64)| ((value - origin) * self.scale).clamp(-limit, limit);
        rows.iter().zip(self.origin.iter().cycle()).map(|pair| F::narrow(inside(pair))).collect()
    }

    /// Row-major points of the frame, in the caller's coordinates.
    pub fn leave(&self, rows: &[f64]) -> Vec<f64> {
        let pairs = rows.iter().zip(self.origin.iter().cycle());
        pairs.map(|(value, origin)| value / self.scale + origin).collect()
    }

    /// The caller's cost of one unit of cost in the frame.
    pub fn cost_unit(&self, power: Power) -> f64 {
        power.of(1.0 / self.scale) / self.weight_scale
    }

    /// Copies the coordinates of a few `rows` of `points` into `out`.
    pub fn load_columns<F: Real>(&self, points: &Points, rows: &[u32], out: &mut Columns<F>) {
        let (dim, scale) = (points.dim, self.scale);
        out.reset(dim, rows.len());
        out.set_len(rows.len());
        with_values!(points.values, values => {
            for (axis, &origin) in self.origin.iter().enumerate() {
                for (value, &row) in out.column_mut(axis).iter_mut().zip(rows) {
                    *value = F::narrow((values[row as usize * dim + axis].wide() - origin) * scale);
                }
            }
        });
    }

    /// A copy of those of `rows` that have any weight.
    pub fn load_rows<F: Real>(&self, points: &Points, rows: Range<usize>) -> Rows<F> {
        #[inline(always)]
        fn fill<T: Real, F: Real>(
            frame: &Frame,
            values: &[T],
            dim: usize,
            rows: impl Iterator<Item = usize>,
            out: &mut Rows<F>,
        ) {
            let width = out.width();
            for (target, row) in out.values.chunks_exact_mut(width).zip(rows) {
                for ((target, value), origin) in target[..dim]
                    .iter_mut()
                    .zip(&values[row * dim..][..dim])
                    .zip(&frame.origin[..dim])
                {
                    *target = F::narrow((value.wide() - origin) * frame.scale);
                }
            }
        }
        let kept = points.weighted_rows(rows.clone());
        let scaled = |row| F::narrow((points.weight(row) * self.weight_scale).max(F::TINY));
        let weights = points
            .weights
            .map_or_else(|| vec![F::ONE; rows.len()], |_| kept.clone().map(scaled).collect());
        let mut out = Rows { dim: points.dim, values: Vec::new(), weights };
        out.values = bytemuck::zeroed_vec(out.len() * out.width());
        with_values!(points.values, values => match points.dim {
            2 => fill(self, values, 2, kept, &mut out),
            3 => fill(self, values, 3, kept, &mut out),
            dim => fill(self, values, dim, kept, &mut out),
        });
        out
    }

    /// Copies `rows` of `points` into `out`, row-major.
    pub fn load_matrix<F: Real>(&self, points: &Points, rows: &[u32], out: &mut Vec<F>) {
        out.clear();
        with_values!(points.values, values => {
            for &row in rows {
                let pairs = values[row as usize * points.dim..].iter().zip(&self.origin);
                out.extend(pairs.map(|(value, origin)| F::narrow((value.wide() - origin) * self.scale)));
            }
        });
    }
}
