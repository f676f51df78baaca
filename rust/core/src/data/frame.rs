//! The coordinates that the search works in: near the origin and of about unit size.

use std::ops::Range;

use super::points::Points;
use super::power::Power;
use super::values::{Values, with_short_rows, with_values};
use crate::driver::{Threads, with_scratch};
use crate::error::Result;
use crate::kernels::{
    self, BLOCK, Bytes, Columns, Element, Panels, Real, Rows, Tile, power_of_two_below,
};

/// Rows behind the origin and the scale. A median of so few is enough to ignore outliers.
const SAMPLE: usize = 15;
/// Rows behind a mean that serves as the origin.
const MEAN_ROWS: usize = 1024;
/// The largest scaled coordinate: sums of its square must fit a float32.
const REACH: f64 = 1e12;

/// A point `x` of the caller's is `(x − origin) · scale` in the frame.
#[derive(Debug, Clone)]
pub struct Frame {
    /// Where values are missing, the mean of each column. A center stays there on an axis that none of its rows has.
    pub origin: Vec<f64>,
    /// The same, where float32 holds it and can do the arithmetic, which is then twice as fast.
    narrow_origin: Option<Vec<f32>>,
    /// A power of two, so that scaling is exact.
    pub scale: f64,
    pub weight_scale: f64,
}

impl Frame {
    /// Checks the coordinates of non-empty `points` and picks a frame for them.
    pub fn new(points: &Points, threads: Threads) -> Result<Self> {
        let magnitude = points.magnitude("X", threads)?;
        let count = SAMPLE.min(points.len);
        let (mut origin, mut spread) = (Vec::with_capacity(points.dim), 0.0f64);
        // A shift would fill the gaps of sparse rows.
        origin.resize(if points.pattern.is_some() { points.dim } else { 0 }, 0.0);
        let weight_scale =
            power_of_two_below(1.0 / kernels::magnitude(points.weights.unwrap_or(&[1.0])));
        if points.masked {
            origin =
                points.mean((0..points.len).map(|row| (row, points.weight(row) * weight_scale)));
            origin.iter_mut().filter(|mean| mean.is_nan()).for_each(|mean| *mean = 0.0);
            let offsets =
                (0..count).flat_map(|index| points.row(index * points.len / count).zip(&origin));
            spread = offsets.fold(0.0, |most, (value, mean)| (value - mean).abs().max(most));
        }
        for axis in origin.len()..points.dim {
            let mut sample = [0.0; SAMPLE];
            for (index, value) in sample[..count].iter_mut().enumerate() {
                *value = points.get(index * points.len / count, axis);
            }
            sample[..count].sort_unstable_by(f64::total_cmp);
            origin.push(sample[count / 2]);
            spread = spread.max(sample[count - 1] - sample[0]);
        }
        let size = if spread > 0.0 { spread.max(magnitude / REACH) } else { magnitude };
        let fits = points.scales.is_none()
            && points.pattern.is_none()
            && (1e-30..1e30).contains(&size)
            && magnitude < 1e30;
        Ok(Self {
            narrow_origin: fits.then(|| origin.iter().map(|&value| value as f32).collect()),
            origin,
            scale: if size > 0.0 { power_of_two_below(1.0 / size) } else { 1.0 },
            weight_scale,
        })
    }

    /// Row-major points of the caller's, in the frame. Any beyond its reach are pulled in.
    pub fn enter<F: Real>(&self, rows: &[f64]) -> Vec<F> {
        let mut framed = Vec::with_capacity(rows.len());
        for row in rows.chunks(self.origin.len()) {
            framed.extend(
                row.iter()
                    .zip(&self.origin)
                    .map(|(&value, &origin)| self.inside::<F>(value - origin)),
            );
        }
        framed
    }

    /// The same for one coordinate, given its `offset` from the origin.
    #[inline(always)]
    fn inside<F: Real>(&self, offset: f64) -> F {
        let limit = if F::EPSILON > f64::EPSILON { 1e3 * REACH } else { 1e150 };
        F::narrow((offset * self.scale).clamp(-limit, limit))
    }

    /// Row-major points of the frame, in the caller's coordinates.
    pub fn leave(&self, rows: &[f64]) -> Vec<f64> {
        let mut outside = rows.to_vec();
        self.leave_in_place(&mut outside, Threads::SERIAL);
        outside
    }

    pub fn leave_in_place(&self, rows: &mut [f64], threads: Threads) {
        let unit = 1.0 / self.scale;
        threads.map_rows(rows, self.origin.len(), |_, row| {
            row.iter_mut()
                .zip(&self.origin)
                .for_each(|(value, origin)| *value = *value * unit + origin);
        });
    }

    /// The caller's cost of one unit of cost in the frame.
    pub fn cost_unit(&self, power: Power) -> f64 {
        power.of(1.0 / self.scale) / self.weight_scale
    }

    /// One row of any kind of points, in the frame.
    fn framed<F: Real>(&self, points: &Points, row: usize) -> impl Iterator<Item = F> {
        points.row(row).zip(&self.origin).map(|(x, origin)| F::narrow((x - origin) * self.scale))
    }

    /// The frame in which rows of length 1 are what they are.
    pub fn unshifted(&self) -> Self {
        Self { origin: vec![0.0; self.origin.len()], narrow_origin: None, scale: 1.0, ..*self }
    }

    /// The same about the mean of some of these dense `points`, which are within its reach.
    pub fn about_mean(&self, points: &Points) -> Self {
        let (rows, mut mean) = (points.weighted(), vec![0.0; points.dim]);
        let some: Vec<usize> = rows.step_by(points.len.div_ceil(MEAN_ROWS)).collect();
        some.iter().for_each(|&row| points.add_row(row, 1.0 / some.len() as f64, &mut mean));
        let narrow: Vec<f32> = mean.iter().map(|&value| value as f32).collect();
        let (narrow_origin, mut origin) = (self.narrow_origin.as_ref().map(|_| narrow), mean);
        origin
            .iter_mut()
            .zip(narrow_origin.iter().flatten())
            .for_each(|(to, &from)| *to = from.into());
        Self { origin, narrow_origin, ..*self }
    }

    /// The largest coordinate in the frame of the caller's row-major points.
    pub fn reach(&self, rows: &[f64]) -> f64 {
        let mut most = 0.0;
        for row in rows.chunks(self.origin.len()) {
            let sizes = row
                .iter()
                .zip(&self.origin)
                .map(|(value, origin)| (value - origin).abs().to_bits());
            most = f64::from_bits(kernels::vectorised(
                #[inline(always)]
                || sizes.fold(0, u64::max),
            ))
            .max(most);
        }
        most * self.scale
    }

    /// Some `rows` of dense `points` in the frame, rounded to bytes.
    pub fn load_bytes(
        &self,
        points: &Points,
        rows: &[u32],
        unsigned: bool,
        threads: Threads,
    ) -> Bytes {
        const PART: usize = 256;
        let mut bytes = Bytes::new(rows.len(), points.dim, unsigned);
        threads.map_each(bytes.parts(PART).zip(rows.chunks(PART)).collect(), |(mut part, rows)| {
            with_scratch(|tile: &mut Tile<f32>| {
                for (index, &row) in rows.iter().enumerate() {
                    self.load_tile(points, &[row], tile);
                    part.set(index, tile.row(0).values());
                }
            });
        });
        bytes
    }

    /// Copies the coordinates of a few `rows` of `points` into `out`.
    pub fn load_columns<F: Real>(&self, points: &Points, rows: &[u32], out: &mut Columns<F>) {
        let (dim, scale) = (points.dim, self.scale);
        out.reset(dim, rows.len());
        out.set_len(rows.len());
        out.masked = points.masked;
        let Some(values) = points.plain() else {
            for (index, &row) in rows.iter().enumerate() {
                out.set_row(index, self.framed(points, row as usize), F::ONE);
            }
            return;
        };
        with_short_rows!(values, dim, values => return self.transpose(values, rows, out), _ => ());
        with_values!(values, values => {
            for (axis, &origin) in self.origin.iter().enumerate() {
                for (value, &row) in out.column_mut(axis).iter_mut().zip(rows) {
                    *value = F::narrow((values[row as usize * dim + axis].widen() - origin) * scale);
                }
            }
        });
    }

    /// The same for short rows, a block at a time, which takes only a few shuffles of vectors.
    fn transpose<T: Real, F: Real, const DIM: usize>(
        &self,
        values: &[[T; DIM]],
        rows: &[u32],
        out: &mut Columns<F>,
    ) {
        kernels::vectorised(
            #[inline(always)]
            || {
                let mut block = [[T::ZERO; DIM]; BLOCK];
                for (index, rows) in rows.chunks(BLOCK).enumerate() {
                    block
                        .iter_mut()
                        .zip(rows)
                        .for_each(|(copy, &row)| *copy = values[row as usize]);
                    for (axis, &origin) in self.origin[..DIM].iter().enumerate() {
                        for (slot, row) in out.block_mut(axis, index).iter_mut().zip(&block) {
                            *slot = F::narrow((row[axis].wide() - origin) * self.scale);
                        }
                    }
                }
            },
        )
    }

    /// A copy of those of `rows` that have any weight.
    pub fn load_rows<F: Real>(&self, points: &Points, rows: Range<usize>) -> Rows<F> {
        #[inline(always)]
        fn fill<T: Element, F: Real>(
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
                    *target = F::narrow((value.widen() - origin) * frame.scale);
                }
            }
        }
        let kept = points.weighted_rows(rows.clone());
        let scaled = |row| F::narrow((points.weight(row) * self.weight_scale).max(F::TINY));
        let weights = points
            .weights
            .map_or_else(|| vec![F::ONE; rows.len()], |_| kept.clone().map(scaled).collect());
        let mut out = Rows { dim: points.dim, values: Vec::new(), weights, masked: points.masked };
        out.values = bytemuck::zeroed_vec(out.len() * out.width());
        let Some(values) = points.plain() else {
            let width = out.width();
            for (target, row) in out.values.chunks_exact_mut(width).zip(kept) {
                target
                    .iter_mut()
                    .zip(self.framed(points, row))
                    .for_each(|(slot, value)| *slot = value);
            }
            return out;
        };
        with_values!(values, values => match points.dim {
            2 => fill(self, values, 2, kept, &mut out),
            3 => fill(self, values, 3, kept, &mut out),
            dim => fill(self, values, dim, kept, &mut out),
        });
        out
    }

    /// Copies a few `rows` of `points` into `out`, as dense or as sparse as they are.
    pub fn load_tile<F: Real>(&self, points: &Points, rows: &[u32], out: &mut Tile<F>) {
        let (rows, scale) = (rows.iter().map(|&row| row as usize), self.scale);
        let single = F::EPSILON > f64::EPSILON && !matches!(points.values, Values::Double(_));
        let narrow = self.narrow_origin.as_ref().filter(|_| single);
        with_values!(points.values, values => kernels::vectorised(#[inline(always)] || {
            let Some(pattern) = points.pattern else {
                for (target, row) in out.dense(rows.len(), points.dim).zip(rows) {
                    if let Some(origin) = narrow {
                        let (factor, pairs) = (scale as f32, values[points.span(row)].iter().zip(origin));
                        for (slot, (value, origin)) in target.iter_mut().zip(pairs) {
                            *slot = F::narrow(((value.widen() as f32 - origin) * factor).into());
                        }
                        continue;
                    }
                    let (factor, pairs) = (points.scale(row), values[points.span(row)].iter().zip(&self.origin));
                    for (slot, (value, origin)) in target.iter_mut().zip(pairs) {
                        *slot = F::narrow((value.widen() * factor - origin) * scale);
                    }
                }
                return;
            };
            let mut room = out.sparse(rows.clone().map(|row| &pattern.columns[points.span(row)]));
            for row in rows {
                let (factor, stored) = (points.scale(row), &values[points.span(row)]);
                let (target, rest) = room.split_at_mut(stored.len());
                for (slot, value) in target.iter_mut().zip(stored) {
                    *slot = F::narrow(value.widen() * factor * scale);
                }
                room = rest;
            }
        }));
    }

    /// Row-major `centers` in the frame, laid out for products with the tiles of `points`.
    pub fn pack<F: Real>(&self, points: &Points, centers: &[f64], threads: Threads) -> Packed<F> {
        let (dim, count) = (points.dim, centers.len() / points.dim);
        let (mut panels, threads) = (
            Panels::new(count, dim, points.pattern.is_some()),
            threads.only_if(centers.len() > 1 << 15),
        );
        threads.map_each(panels.parts(count), |part| {
            part.fill(|center, axis| self.inside(centers[center * dim + axis] - self.origin[axis]))
        });
        let mut norms = threads.tabulate(count, 1, |center| {
            let row = self.enter::<F>(&centers[center * dim..][..dim]);
            F::narrow(kernels::dot(&row, &row))
        });
        norms.resize(panels.width(), F::INFINITY);
        Packed { panels, norms }
    }
}

/// Centers, and their squared norms; infinite in the padding.
#[derive(Default)]
pub struct Packed<F> {
    panels: Panels<F>,
    pub norms: Vec<F>,
}

impl<F: Real> Packed<F> {
    /// Tells `visit` each row of the tile, its squared norm, and its padded squared distances
    /// |x|² + |c|² − 2x·c. Each is off by at most [`Self::rounding`] times (|x| + |c|)².
    pub fn distances(
        &self,
        tile: &Tile<F>,
        buffer: &mut Vec<F>,
        mut visit: impl FnMut(usize, F, &mut [F]),
    ) {
        for (index, row) in tile.products(&tile.all(), &self.panels, buffer).enumerate() {
            let norm = F::narrow(tile.row(index).square());
            kernels::expand(row, norm, &self.norms);
            visit(index, norm, row);
        }
    }

    pub fn rounding(dim: usize) -> f64 {
        0.5 * (dim + 32) as f64 * F::EPSILON
    }
}
