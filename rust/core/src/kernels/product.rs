//! Blocked matrix products, and nearest centers by way of them.

use super::real::{lanes, load, store};
use super::{Found, Real, kernel};

/// A strided view of a matrix.
#[derive(Clone, Copy)]
pub struct Matrix<'a, F> {
    values: &'a [F],
    shape: [usize; 2],
    strides: [usize; 2],
}

impl<'a, F> Matrix<'a, F> {
    pub fn row_major(values: &'a [F], columns: usize) -> Self {
        Self { values, shape: [values.len() / columns, columns], strides: [columns, 1] }
    }

    pub fn transposed(self) -> Self {
        let ([rows, columns], [down, across]) = (self.shape, self.strides);
        Self { values: self.values, shape: [columns, rows], strides: [across, down] }
    }
}

/// Writes `a · b` to the start of `out`, row-major.
pub fn multiply<F: Real>(a: Matrix<F>, b: Matrix<F>, out: &mut [F]) {
    let ([rows, inner], [b_rows, columns]) = (a.shape, b.shape);
    assert!(inner == b_rows && out.len() >= rows * columns);
    let ([a_down, a_across], [b_down, b_across]) =
        (a.strides.map(|stride| stride as isize), b.strides.map(|stride| stride as isize));
    let (a, b, out) = (a.values.as_ptr(), b.values.as_ptr(), out.as_mut_ptr());
    // SAFETY: a `Matrix` never reaches past its slice, and the assertion covers the rest.
    unsafe {
        F::GEMM(
            rows,
            inner,
            columns,
            F::ONE,
            a,
            a_down,
            a_across,
            b,
            b_down,
            b_across,
            F::ZERO,
            out,
            columns as isize,
            1,
        );
    }
}

kernel! {
    /// For each of `len` points, the two least values of `offsets[center] − 2·product` and the
    /// center of the least. `products` has one row a center, of a whole number of blocks.
    pub fn two_least(simd, products: &'a [F], offsets: &'a [F], len: usize, found: &'a mut Found<F>) -> () {
        found.make_room(len);
        found.label.fill(F::ZERO);
        found.best.fill(F::INFINITY);
        found.other.fill(F::INFINITY);
        let minus_two = F::splat(simd, F::narrow(-2.0));
        for (center, (row, &offset)) in products.chunks_exact(len).zip(offsets).enumerate() {
            let (label, offset) = (F::splat(simd, F::from_index(center)), F::splat(simd, offset));
            for at in (0..len).step_by(lanes::<S, F>()) {
                let value = F::fma(simd, load::<S, F>(row, at), minus_two, offset);
                let (best, other) = (load::<S, F>(&found.best, at), load::<S, F>(&found.other, at));
                let old = load::<S, F>(&found.label, at);
                store::<S, F>(&mut found.label, at, F::select(simd, F::less(simd, value, best), label, old));
                store::<S, F>(&mut found.other, at, F::vmin(simd, other, F::vmax(simd, best, value)));
                store::<S, F>(&mut found.best, at, F::vmin(simd, best, value));
            }
        }
    }
}

/// How far a computed squared distance `v` to a point of squared norm `n` can be from the truth.
#[derive(Clone, Copy)]
pub struct Rounding<F> {
    /// The error is at most `relative · v + cross · √(v·n) + absolute · n`, underflow apart.
    pub relative: F,
    pub cross: F,
    pub absolute: F,
}

kernel! {
    /// Overwrites `found.other` with a lower bound on how much farther than the nearest center
    /// every other one is. Where that is not positive, rounding may have picked the wrong center.
    pub fn margins(simd, found: &'a mut Found<F>, norms: &'a [F], len: usize, rounding: Rounding<F>) -> () {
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
