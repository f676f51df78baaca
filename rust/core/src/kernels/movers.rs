//! One exact pass over a few rows: their nearest centers, and which of them would gain by a move.

use super::real::{bits, lanes, load, store};
use super::{Columns, Real, kernel};

/// An entry for each row and for the padding of its [`Columns`].
#[derive(Default)]
pub struct Survey<F> {
    pub nearest: Vec<F>,
    pub squares: Vec<F>,
    /// The rows that Hartigan's prices would move from their label.
    pub movers: Vec<u32>,
}

kernel! {
    /// Surveys `rows` that have these `labels` among the row-major `centers` of these `masses`. Up to 15
    /// axes, a squared distance has the bits of [`super::squared_distance`]. Ties go to the first center.
    pub fn survey(
        simd,
        rows: &'a Columns<F>,
        labels: &'a [F],
        centers: &'a [F],
        masses: &'a [F],
        out: &'a mut Survey<F>
    ) -> () {
        let (dim, width, zero) = (rows.dim(), lanes::<S, F>(), F::splat(simd, F::ZERO));
        out.nearest.resize(labels.len(), F::ZERO);
        out.squares.resize(labels.len(), F::ZERO);
        out.movers.clear();
        for at in (0..rows.len()).step_by(width) {
            let (label, weight) = (load::<S, F>(labels, at), load::<S, F>(&rows.data, dim * rows.stride + at));
            let (mut nearest, mut saving, [mut least, mut price]) = (zero, zero, [F::splat(simd, F::INFINITY); 2]);
            for (index, &mass) in masses.iter().enumerate() {
                let mut square = zero;
                for (axis, &place) in centers[index * dim..][..dim].iter().enumerate() {
                    let offset = F::vsub(simd, load::<S, F>(&rows.data, axis * rows.stride + at), F::splat(simd, place));
                    square = F::vadd(simd, square, F::vmul(simd, offset, offset));
                }
                let (index, mass) = (F::splat(simd, F::from_index(index)), F::splat(simd, mass));
                nearest = F::select(simd, F::less(simd, square, least), index, nearest);
                least = F::vmin(simd, square, least);
                let after = F::select(simd, F::equal(simd, label, index), F::vsub(simd, mass, weight), F::vadd(simd, mass, weight));
                let change = F::vdiv(simd, F::vmul(simd, square, mass), after);
                saving = F::select(simd, F::equal(simd, label, index), change, saving);
                price = F::select(simd, F::equal(simd, label, index), price, F::vmin(simd, change, price));
            }
            store::<S, F>(&mut out.nearest, at, nearest);
            store::<S, F>(&mut out.squares, at, least);
            let mut gains = bits::<S, F>(F::less(simd, price, saving));
            while gains != 0 {
                let row = at + gains.trailing_zeros() as usize;
                out.movers.extend((row < rows.len()).then_some(row as u32));
                gains &= gains - 1;
            }
        }
    }
}
