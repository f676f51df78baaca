//! Blocked products of rows, dense or sparse, with centers that are stored by feature.

use std::ops::Range;

use pulp::Simd;

use super::real::{lanes, load, store};
use super::{Aligned, Found, Real, kernel};

/// Centers in a panel: the widest vector.
pub const PANEL: usize = 16;

/// Centers stored by feature, so that one value of a row meets many of them in one vector.
#[derive(Default)]
pub struct Panels<F> {
    data: Aligned<F>,
    dim: usize,
    width: usize,
    /// From one panel to the next, and from one feature to the next.
    strides: [usize; 2],
}

impl<F: Real> Panels<F> {
    /// All zero. Dense rows read a panel at a time, and `sparse` ones a feature at a time.
    pub fn new(count: usize, dim: usize, sparse: bool) -> Self {
        let width = count.next_multiple_of(PANEL);
        let strides = if sparse { [PANEL, width] } else { [dim * PANEL, PANEL] };
        Self { data: Aligned::zeroed(width * dim), dim, width, strides }
    }

    /// Makes room for `count` dense vectors, of any finite values.
    pub fn reset(&mut self, count: usize, dim: usize) {
        if (self.width, self.dim) != (count.next_multiple_of(PANEL), dim) {
            *self = Self::new(count, dim, false);
        }
    }

    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The number of centers, padded to whole panels.
    pub fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    fn start(&self, center: usize) -> usize {
        center / PANEL * self.strides[0] + center % PANEL
    }

    /// Fills the row-major `out` with the centers from `start` on, each divided by its `divisor`.
    pub fn unpack(&self, start: usize, divisor: impl Fn(usize) -> f64, out: &mut [f64]) {
        /// Features copied at once, so that each line is read from memory once.
        const STRIP: usize = 64;
        for first in (0..self.dim).step_by(STRIP) {
            for (center, row) in (start..).zip(out.chunks_exact_mut(self.dim)) {
                let (values, factor) = (
                    &self.data[self.start(center) + first * self.strides[1]..],
                    1.0 / divisor(center),
                );
                for (slot, line) in
                    row[first..].iter_mut().take(STRIP).zip(values.chunks(self.strides[1]))
                {
                    *slot = line[0].wide() * factor;
                }
            }
        }
    }

    /// Sets the first centers to `rows`. A panel's worth at a time writes each line once.
    pub fn set(&mut self, rows: &[&[F]]) {
        for (index, rows) in rows.chunks(PANEL).enumerate() {
            let (start, stride) = (self.start(index * PANEL), self.strides[1]);
            for (feature, line) in self.data[start..].chunks_mut(stride).take(self.dim).enumerate()
            {
                line.iter_mut().zip(rows).for_each(|(value, row)| *value = row[feature]);
            }
        }
    }

    /// Cuts the first `count` centers into parts that can be filled side by side.
    pub fn parts(&mut self, count: usize) -> Vec<PanelPart<'_, F>> {
        /// The features in a part, for sparse rows.
        const STRIP: usize = 256;
        let (dim, stride) = (self.dim, self.strides[1]);
        let features = if stride > PANEL { STRIP.min(dim) } else { dim };
        let part = |(index, lines)| match stride > PANEL {
            true => PanelPart { lines, stride, centers: 0..count, first: index * features },
            false => PanelPart {
                lines,
                stride,
                centers: index * PANEL..count.min((index + 1) * PANEL),
                first: 0,
            },
        };
        self.data.chunks_mut((features * stride).max(1)).enumerate().map(part).collect()
    }

    /// For sparse rows, the values of all centers for one feature after another.
    pub fn by_feature(&mut self) -> &mut [F] {
        &mut self.data
    }
}

/// A line for each feature from the `first` on, with a value for each of the `centers`.
pub struct PanelPart<'a, F> {
    lines: &'a mut [F],
    stride: usize,
    centers: Range<usize>,
    first: usize,
}

impl<F> PanelPart<'_, F> {
    /// `value` is given a center and a feature.
    #[inline]
    pub fn fill(self, value: impl Fn(usize, usize) -> F) {
        for (feature, line) in (self.first..).zip(self.lines.chunks_mut(self.stride)) {
            line.iter_mut()
                .zip(self.centers.clone())
                .for_each(|(slot, center)| *slot = value(center, feature));
        }
    }
}

/// The products of `R` rows with `V` vectors of centers, from `center` on.
#[inline(always)]
fn block<S: Simd, F: Real, const R: usize, const V: usize>(
    simd: S,
    rows: [&[F]; R],
    panels: &Panels<F>,
    center: usize,
    out: &mut [F],
) {
    let width = lanes::<S, F>();
    assert!(center + V * width <= panels.width && rows.iter().all(|row| row.len() >= panels.dim));
    let starts: [*const F; V] =
        std::array::from_fn(|part| panels.data[panels.start(center + part * width)..].as_ptr());
    let mut sums = [[F::splat(simd, F::ZERO); V]; R];
    for feature in 0..panels.dim {
        let mut vectors = [F::splat(simd, F::ZERO); V];
        for part in 0..V {
            // SAFETY: a vector never straddles two panels, each of which has `dim` features, and the
            // assertion keeps it within them. A check here would cost as much as the arithmetic.
            vectors[part] = unsafe {
                starts[part]
                    .add(feature * panels.strides[1])
                    .cast::<F::Vector<S>>()
                    .read_unaligned()
            };
        }
        for row in 0..R {
            // SAFETY: the assertion covers the length of each row.
            let value = F::splat(simd, unsafe { *rows[row].get_unchecked(feature) });
            for part in 0..V {
                sums[row][part] = F::fma(simd, value, vectors[part], sums[row][part]);
            }
        }
    }
    for (row, sums) in sums.into_iter().enumerate() {
        for (part, sum) in sums.into_iter().enumerate() {
            store::<S, F>(out, row * panels.width + center + part * width, sum);
        }
    }
}

#[inline(always)]
fn blocks<S: Simd, F: Real, const R: usize, const V: usize>(
    simd: S,
    values: &[F],
    stride: usize,
    rows: &[u32],
    panels: &Panels<F>,
    out: &mut Vec<F>,
) {
    let (len, width) = (rows.len(), lanes::<S, F>());
    out.resize(out.len().max(len.next_multiple_of(R) * panels.width), F::ZERO);
    for center in (0..panels.width).step_by(V * width) {
        for first in (0..len).step_by(R) {
            let group = std::array::from_fn(|row| {
                &values[rows[(first + row).min(len - 1)] as usize * stride..]
            });
            let out = &mut out[first * panels.width..];
            match (panels.width - center) / width {
                1 => block::<S, F, R, 1>(simd, group, panels, center, out),
                2 if V > 2 => block::<S, F, R, 2>(simd, group, panels, center, out),
                _ => block::<S, F, R, V>(simd, group, panels, center, out),
            }
        }
    }
}

kernel! {
    /// The product of each of some `rows` of `values`, which are `stride` apart, with each center. `out` gets a
    /// row of the panels' width for each, and perhaps more.
    pub fn products(simd, values: &'a [F], stride: usize, rows: &'a [u32], panels: &'a Panels<F>, out: &'a mut Vec<F>) -> () {
        // As many sums as there are registers for: 32 with the widest vectors, else 16.
        if size_of::<F::Vector<S>>() == 64 {
            blocks::<S, F, 8, 3>(simd, values, stride, rows, panels, out);
        } else {
            blocks::<S, F, 6, 2>(simd, values, stride, rows, panels, out);
        }
    }
}

#[inline(always)]
fn sparse_block<S: Simd, F: Real, const V: usize>(
    simd: S,
    (columns, values): (&[u32], &[F]),
    panels: &Panels<F>,
    center: usize,
    out: &mut [F],
) {
    let (width, data) = (lanes::<S, F>(), &panels.data[center..]);
    // Two sets of sums in turn halve the wait for each FMA.
    let mut sums = [[F::splat(simd, F::ZERO); V]; 2];
    for (&column, &value) in columns.iter().zip(values) {
        let (line, mut next) = (&data[column as usize * panels.width..][..V * width], sums[0]);
        for (part, sum) in next.iter_mut().enumerate() {
            *sum = F::fma(simd, F::splat(simd, value), load::<S, F>(line, part * width), *sum);
        }
        sums = [sums[1], next];
    }
    for (part, (&even, &odd)) in sums[0].iter().zip(&sums[1]).enumerate() {
        store::<S, F>(out, center + part * width, F::vadd(simd, even, odd));
    }
}

kernel! {
    /// The product of one sparse row with each center of panels that were made for sparse rows.
    pub fn sparse_products(simd, columns: &'a [u32], values: &'a [F], panels: &'a Panels<F>, out: &'a mut [F]) -> () {
        let (row, width) = ((columns, values), lanes::<S, F>());
        for center in (0..panels.width).step_by(4 * width) {
            match (panels.width - center) / width {
                1 => sparse_block::<S, F, 1>(simd, row, panels, center, out),
                2 => sparse_block::<S, F, 2>(simd, row, panels, center, out),
                3 => sparse_block::<S, F, 3>(simd, row, panels, center, out),
                _ => sparse_block::<S, F, 4>(simd, row, panels, center, out),
            }
        }
    }
}

kernel! {
    /// Turns one row's `products` into squared distances, given its squared norm and the centers'.
    pub fn expand(simd, products: &'a mut [F], norm: F, norms: &'a [F]) -> () {
        let (norm, minus_two) = (F::splat(simd, norm), F::splat(simd, F::narrow(-2.0)));
        for at in (0..products.len()).step_by(lanes::<S, F>()) {
            let value = F::fma(simd, load::<S, F>(products, at), minus_two, load::<S, F>(norms, at));
            store::<S, F>(products, at, F::vadd(simd, value, norm));
        }
    }
}

/// How far a computed squared distance `v` to a point of squared norm `n` can be from the truth.
#[derive(Clone, Copy)]
pub struct ErrorBound<F> {
    /// The error is at most `relative · v + cross · √(v·n) + absolute · n`, underflow apart.
    pub relative: F,
    pub cross: F,
    pub absolute: F,
}

kernel! {
    /// Overwrites `found.other` with a lower bound on how much farther than the nearest center
    /// every other one is. Where that is not positive, rounding may have picked the wrong center.
    pub fn margins(simd, found: &'a mut Found<F>, norms: &'a [F], len: usize, rounding: ErrorBound<F>) -> () {
        let (zero, tiny) = (F::splat(simd, F::ZERO), F::splat(simd, F::narrow(F::TINY)));
        let huge = F::splat(simd, F::narrow(1.0 / F::TINY));
        for at in (0..len).step_by(lanes::<S, F>()) {
            let norm = load::<S, F>(norms, at);
            let best = load::<S, F>(&found.best, at);
            let other = F::vmax(simd, F::vmin(simd, load::<S, F>(&found.other, at), huge), zero);
            let cross = F::vsqrt(simd, F::vmul(simd, other, norm));
            let mut error = F::fma(simd, norm, F::splat(simd, rounding.absolute), tiny);
            error = F::fma(simd, cross, F::splat(simd, rounding.cross), error);
            error = F::fma(simd, other, F::splat(simd, rounding.relative), error);
            let far = F::vsqrt(simd, F::vmax(simd, F::vsub(simd, other, error), zero));
            let near = F::vsqrt(simd, F::vmax(simd, F::vadd(simd, best, error), zero));
            store::<S, F>(&mut found.other, at, F::vsub(simd, far, near));
        }
    }
}
