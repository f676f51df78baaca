//! Sums and scans along columns.

use pulp::Simd;

use super::real::{bits, lanes, load, offset, store, vectors};
use super::{BLOCK, Columns, Element, Real, kernel};

kernel! {
    /// Σ a·b.
    pub fn dot(simd, a: &'a [F], b: &'a [F]) -> f64 {
        let ((b, b_rest), (a, a_rest)) = (vectors::<S, F>(&b[..a.len()]), vectors::<S, F>(a));
        let last = F::vmul(simd, F::partial(simd, a_rest), F::partial(simd, b_rest));
        // Two sums in turn halve the wait for each FMA.
        let mut sums = [last, F::splat(simd, F::ZERO)];
        for (&a, &b) in a.iter().zip(b) {
            sums = [sums[1], F::fma(simd, a, b, sums[0])];
        }
        F::total(simd, F::vadd(simd, sums[0], sums[1])).wide()
    }
}

kernel! {
    /// Σ w·(x − shift) and Σ w·(x − shift)².
    pub fn moments(simd, values: &'a [F], weights: &'a [F], shift: F) -> [f64; 2] {
        let (weights, last_weights) = vectors::<S, F>(&weights[..values.len()]);
        let ((values, last_values), shift) = (vectors::<S, F>(values), F::splat(simd, shift));
        let difference = F::vsub(simd, F::partial(simd, last_values), shift);
        let mut first = F::vmul(simd, difference, F::partial(simd, last_weights));
        let mut second = F::vmul(simd, first, difference);
        for (&value, &weight) in values.iter().zip(weights) {
            let difference = F::vsub(simd, value, shift);
            let pull = F::vmul(simd, difference, weight);
            (first, second) = (F::vadd(simd, first, pull), F::fma(simd, pull, difference, second));
        }
        [F::total(simd, first).wide(), F::total(simd, second).wide()]
    }
}

kernel! {
    /// The same over the values that are not NaN, and their weight.
    pub fn masked_moments(simd, values: &'a [F], weights: &'a [F], shift: F) -> [f64; 3] {
        let (weights, last_weights) = vectors::<S, F>(&weights[..values.len()]);
        let ((values, last_values), shift) = (vectors::<S, F>(values), F::splat(simd, shift));
        let (zero, last) = (F::splat(simd, F::ZERO), [F::partial(simd, last_values), F::partial(simd, last_weights)]);
        let mut sums = [zero; 3];
        for (&value, &weight) in values.iter().zip(weights).chain([(&last[0], &last[1])]) {
            let weight = F::select(simd, F::equal(simd, value, value), weight, zero);
            let difference = offset::<S, F, true>(simd, value, shift);
            let pull = F::vmul(simd, difference, weight);
            sums = [F::vadd(simd, sums[0], pull), F::fma(simd, pull, difference, sums[1]), F::vadd(simd, sums[2], weight)];
        }
        [F::total(simd, sums[0]).wide(), F::total(simd, sums[1]).wide(), F::total(simd, sums[2]).wide()]
    }
}

kernel! {
    /// The largest absolute value, or NaN if there is one.
    pub fn magnitude(simd, values: &'a [F]) -> f64 {
        let width = lanes::<S, F>();
        let whole = values.len() / width * width;
        let zero = F::splat(simd, F::ZERO);
        // Zero times a number is zero unless the number is infinite or NaN.
        let (mut low, mut high, mut poison) = (zero, zero, zero);
        for at in (0..whole).step_by(width) {
            let value = load::<S, F>(values, at);
            (low, high) = (F::vmin(simd, low, value), F::vmax(simd, high, value));
            poison = F::vadd(simd, poison, F::vmul(simd, value, zero));
        }
        let least = F::least(simd, F::vmin(simd, low, F::vsub(simd, zero, high)));
        let extremes = [least, F::total(simd, poison)];
        let rest = extremes.iter().chain(&values[whole..]);
        rest.max_by_key(|value| value.magnitude_bits()).map_or(0.0, |value| value.wide().abs())
    }
}

/// A way to measure the difference of two points.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Norm {
    /// The sum of squares.
    Squared,
    /// The sum of absolute values.
    Sum,
    /// The largest absolute value.
    Max,
}

impl Norm {
    /// Takes one more absolute difference into a norm.
    #[inline(always)]
    pub fn add(self, key: f64, difference: f64) -> f64 {
        match self {
            Self::Squared => key + difference * difference,
            Self::Sum => key + difference,
            Self::Max if difference > key => difference,
            Self::Max => key,
        }
    }
}

#[inline(always)]
fn measure<S: Simd, F: Real, const MASKED: bool>(
    simd: S,
    points: &Columns<F>,
    target: &[F],
    norm: Norm,
    out: &mut Vec<F>,
) {
    let (width, zero) = (lanes::<S, F>(), F::splat(simd, F::ZERO));
    out.resize(points.len().next_multiple_of(BLOCK), F::ZERO);
    // As many independent sums as a block has vectors, up to four.
    let ways = (BLOCK / width).min(4);
    for at in (0..points.len()).step_by(ways * width) {
        let mut sums = [zero; 4];
        for (axis, &value) in target.iter().enumerate() {
            let block = &points.data[axis * points.stride + at..][..ways * width];
            for (way, sum) in sums[..ways].iter_mut().enumerate() {
                let difference = offset::<S, F, MASKED>(
                    simd,
                    load::<S, F>(block, way * width),
                    F::splat(simd, value),
                );
                let size = F::vmax(simd, difference, F::vsub(simd, zero, difference));
                *sum = match norm {
                    Norm::Squared => F::fma(simd, difference, difference, *sum),
                    Norm::Sum => F::vadd(simd, *sum, size),
                    Norm::Max => F::vmax(simd, size, *sum),
                };
            }
        }
        for (way, &sum) in sums[..ways].iter().enumerate() {
            store::<S, F>(out, at + way * width, sum);
        }
    }
    out.truncate(points.len());
}

kernel! {
    /// The norm of each point's difference from `target`, in `out`.
    pub fn norms_to(simd, points: &'a Columns<F>, target: &'a [F], norm: Norm, out: &'a mut Vec<F>) -> () {
        // Each arm compiles to a loop of its own.
        match norm {
            Norm::Squared if points.masked => measure::<S, F, true>(simd, points, target, Norm::Squared, out),
            Norm::Squared => measure::<S, F, false>(simd, points, target, Norm::Squared, out),
            Norm::Sum => measure::<S, F, false>(simd, points, target, Norm::Sum, out),
            Norm::Max => measure::<S, F, false>(simd, points, target, Norm::Max, out),
        }
    }
}

/// The squared distance from each point to `target`, in `out`.
#[inline]
pub fn distances_to<F: Real>(points: &Columns<F>, target: &[F], out: &mut Vec<F>) {
    norms_to(points, target, Norm::Squared, out);
}

/// Lists the rows below `len` at which `a` differs from `b` or, if `LESS`, is below `factor · b`.
#[inline(always)]
fn list_rows<S: Simd, F: Real, const LESS: bool>(
    simd: S,
    [a, b]: [&[F]; 2],
    factor: F,
    len: usize,
    out: &mut Vec<u32>,
) {
    let (factor, width) = (F::splat(simd, factor), lanes::<S, F>());
    let padded = len.next_multiple_of(BLOCK);
    out.clear();
    for (word, (a, b)) in a[..padded].chunks(64).zip(b[..padded].chunks(64)).enumerate() {
        let mut chosen = 0u64;
        for (index, (a, b)) in a.chunks_exact(width).zip(b.chunks_exact(width)).enumerate() {
            let (a, b) = (load::<S, F>(a, 0), load::<S, F>(b, 0));
            let lanes = if LESS {
                bits::<S, F>(F::less(simd, a, F::vmul(simd, b, factor)))
            } else {
                bits::<S, F>(F::equal(simd, a, b)) ^ ((1 << width) - 1)
            };
            chosen |= lanes << (width * index);
        }
        chosen &= u64::MAX >> (64 * (word + 1)).saturating_sub(len);
        while chosen != 0 {
            out.push(64 * word as u32 + chosen.trailing_zeros());
            chosen &= chosen - 1;
        }
    }
}

kernel! {
    /// The rows below `len` at which two padded columns differ, in `out`.
    pub fn differences(simd, a: &'a [F], b: &'a [F], len: usize, out: &'a mut Vec<u32>) -> () {
        list_rows::<S, F, false>(simd, [a, b], F::ONE, len, out);
    }
}

kernel! {
    /// The rows below `len` at which the padded column `a` is less than `factor · b`, in `out`.
    pub fn undercuts(simd, a: &'a [F], b: &'a [F], factor: F, len: usize, out: &'a mut Vec<u32>) -> () {
        list_rows::<S, F, true>(simd, [a, b], factor, len, out);
    }
}

kernel! {
    /// The positions of the values that are not above `limit`, in `out`.
    pub fn at_most(simd, values: &'a [F], limit: F, out: &'a mut Vec<u32>) -> () {
        out.clear();
        let (width, bar) = (lanes::<S, F>(), F::splat(simd, limit));
        for (start, block) in (0..).step_by(64).zip(values.chunks(64)) {
            let (whole, rest) = vectors::<S, F>(block);
            let mut above = 0;
            for (index, &vector) in whole.iter().enumerate() {
                above |= bits::<S, F>(F::less(simd, bar, vector)) << (index * width);
            }
            for (place, &value) in (whole.len() * width..).zip(rest) {
                above |= u64::from(limit < value) << place;
            }
            let mut left = !above & (u64::MAX >> (64 - block.len()));
            out.extend((0..left.count_ones()).map(|_| {
                let place = left.trailing_zeros();
                left &= left - 1;
                start + place
            }));
        }
    }
}

kernel! {
    /// Turns squared distances to a point of weight `weight` into Ward's prices of merging with it.
    pub fn ward_prices(simd, values: &'a mut [F], weights: &'a [F], weight: F) -> () {
        let whole = values.len() / lanes::<S, F>() * lanes::<S, F>();
        for at in (0..whole).step_by(lanes::<S, F>()) {
            let (own, other) = (F::splat(simd, weight), load::<S, F>(weights, at));
            let mass = F::vmul(simd, own, F::vdiv(simd, other, F::vadd(simd, other, own)));
            store::<S, F>(values, at, F::vmul(simd, load::<S, F>(values, at), mass));
        }
        for (value, &other) in values[whole..].iter_mut().zip(&weights[whole..]) {
            *value = *value * (weight * (other / (other + weight)));
        }
    }
}

kernel! {
    /// The position of the first least value; 0 if none is finite.
    pub fn position_of_least(simd, values: &'a [F]) -> usize {
        let (whole, rest) = vectors::<S, F>(values);
        let lane_numbers: [F; 16] = std::array::from_fn(F::from_index);
        let (far, mut here) = (F::splat(simd, F::INFINITY), load::<S, F>(&lane_numbers, 0));
        let (mut least, mut position) = (far, F::splat(simd, F::ZERO));
        let in_rest = F::less(simd, here, F::splat(simd, F::from_index(rest.len())));
        let last = F::select(simd, in_rest, F::partial(simd, rest), far);
        for part in [whole, &[last]] {
            for &value in part {
                position = F::select(simd, F::less(simd, value, least), here, position);
                least = F::vmin(simd, least, value);
                here = F::vadd(simd, here, F::splat(simd, F::from_index(lanes::<S, F>())));
            }
        }
        let is_least = F::equal(simd, least, F::splat(simd, F::least(simd, least)));
        F::least(simd, F::select(simd, is_least, position, far)).index()
    }
}

/// The float64 squared distance between two rows, by the same steps on every machine.
#[inline(always)]
pub fn squared_distance<A: Element, B: Element>(a: &[A], b: &[B]) -> f64 {
    scaled_distance(a, 1.0, b)
}

/// The same from `scale` times the first.
#[inline(always)]
pub fn scaled_distance<A: Element, B: Element>(a: &[A], scale: f64, b: &[B]) -> f64 {
    sum_over_axes(a, b, |(a, b)| (a.widen() * scale - b.widen()).powi(2))
}

/// The same over the axes on which the first is not NaN.
#[inline(always)]
pub fn masked_distance<A: Element>(a: &[A], b: &[f64]) -> f64 {
    // The larger of NaN and 0 is 0.
    sum_over_axes(a, b, |(a, b)| (a.widen() - b).powi(2).max(0.0))
}

#[inline(always)]
fn sum_over_axes<A, B>(a: &[A], b: &[B], square: impl Fn((&A, &B)) -> f64 + Copy) -> f64 {
    if a.len() < 8 {
        return a.iter().zip(b).map(square).fold(0.0, |sum, term| sum + term);
    }
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..8 {
            sums[lane] += square((&a[lane], &b[lane]));
        }
    }
    sums.into_iter().chain(a_rest.iter().zip(b_rest).map(square)).sum()
}
