//! The nearest center of rows that lack some values, by the axes that they have.

use super::real::{lanes, load, store};
use super::{Columns, Element, Found, Real, kernel};

/// Centers are taken this many at a time, and share each load of a row.
const GROUP: usize = 4;

/// The squared distance over the axes on which the row is not NaN.
#[inline]
pub fn masked_distance<T: Element>(row: &[T], center: &[f64]) -> f64 {
    let offsets = row.iter().zip(center).map(|(value, place)| value.widen() - place);
    offsets.fold(0.0, |sum, offset| sum + if offset.is_nan() { 0.0 } else { offset * offset })
}

kernel! {
    /// The nearest of the row-major `centers` in `label`, the first on a tie, and in `best` its
    /// [`masked_distance`], to the bit.
    pub fn nearest_masked(simd, rows: &'a Columns<F>, centers: &'a [F], out: &'a mut Found<F>) -> () {
        let (dim, zero) = (rows.dim(), F::splat(simd, F::ZERO));
        let k = centers.len() / dim;
        out.make_room(rows.len());
        for at in (0..rows.len()).step_by(lanes::<S, F>()) {
            let (mut nearest, mut least) = (zero, F::splat(simd, F::INFINITY));
            for first in (0..k).step_by(GROUP) {
                let group: [&[F]; GROUP] = std::array::from_fn(|slot| &centers[(first + slot).min(k - 1) * dim..][..dim]);
                let mut squares = [zero; GROUP];
                #[allow(clippy::needless_range_loop)]
                for axis in 0..dim {
                    let values = load::<S, F>(&rows.data, axis * rows.stride + at);
                    for slot in 0..GROUP {
                        let offset = F::vsub(simd, values, F::splat(simd, group[slot][axis]));
                        let sum = F::vadd(simd, squares[slot], F::vmul(simd, offset, offset));
                        squares[slot] = F::select(simd, F::equal(simd, values, values), sum, squares[slot]);
                    }
                }
                for (slot, &square) in squares.iter().enumerate() {
                    let index = F::splat(simd, F::from_index(first + slot));
                    nearest = F::select(simd, F::less(simd, square, least), index, nearest);
                    least = F::vmin(simd, square, least);
                }
            }
            store::<S, F>(&mut out.label, at, nearest);
            store::<S, F>(&mut out.best, at, least);
        }
    }
}
