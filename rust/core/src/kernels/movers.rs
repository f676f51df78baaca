//! Exact passes over a few rows: their nearest centers, which of them would gain by a move, and their means.
//!
//! Labels have an entry for the padding of the [`Columns`] too, which must be no cluster's.

use super::real::{bits, lanes, load, store, vectors};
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

kernel! {
    /// The weight of the `rows` whose entry of `labels` is `label`. If there is any, `mean` becomes their mean.
    ///
    /// It sums their offsets from one of them. Those keep their digits far from the origin, and copies of
    /// one row have that row as their mean.
    pub fn take_mean(simd, rows: &'a Columns<F>, labels: &'a [F], label: F, mean: &'a mut [F]) -> F {
        let is_member = |&row: &usize| labels[row] == label && rows.weight(row) > F::ZERO;
        let Some(anchor) = (0..rows.len()).find(is_member) else { return F::ZERO };
        let (width, zero, mut mass) = (lanes::<S, F>(), F::splat(simd, F::ZERO), F::ZERO);
        let padded = rows.len().next_multiple_of(width);
        let labels = vectors::<S, F>(&labels[..padded]).0;
        let column = |axis: usize| vectors::<S, F>(&rows.data[axis * rows.stride..][..padded]).0;
        let weights = column(rows.dim());
        for (axis, mean) in mean.iter_mut().enumerate() {
            let (values, origin, mut sums) = (column(axis), rows.get(anchor, axis), [zero; 2]);
            for at in 0..labels.len() {
                let weight = F::select(simd, F::equal(simd, labels[at], F::splat(simd, label)), weights[at], zero);
                let offset = F::vsub(simd, values[at], F::splat(simd, origin));
                sums = [F::vadd(simd, sums[0], weight), F::fma(simd, weight, offset, sums[1])];
            }
            mass = F::total(simd, sums[0]);
            *mean = origin + F::total(simd, sums[1]) / mass;
        }
        mass
    }
}
