//! The sums of Weiszfeld's step.

use super::real::{lanes, load, store};
use super::{Columns, Real, kernel};

kernel! {
    /// Over the points that have this label, or over all without `labels`: their number, the sum of
    /// their `reweighting`, and in `out` for each axis the sum of factor · (x − center). `masked` is a buffer.
    pub fn pulls(simd, points: &'a Columns<F>, reweighting: &'a [F], labels: Option<(&'a [F], F)>, center: &'a [F], masked: &'a mut Vec<F>, out: &'a mut [f64]) -> [f64; 2] {
        let (width, zero, len) = (lanes::<S, F>(), F::splat(simd, F::ZERO), points.len());
        let (whole, one) = (len / width * width, F::splat(simd, F::ONE));
        masked.resize(reweighting.len(), F::ZERO);
        let (mut count, mut sum) = (zero, zero);
        for at in (0..whole).step_by(width) {
            let mut pair = [one, load::<S, F>(reweighting, at)];
            if let Some((labels, label)) = labels {
                let member = F::equal(simd, load::<S, F>(labels, at), F::splat(simd, label));
                pair = [F::select(simd, member, one, zero), F::select(simd, member, pair[1], zero)];
            }
            (count, sum) = (F::vadd(simd, count, pair[0]), F::vadd(simd, sum, pair[1]));
            store::<S, F>(masked, at, pair[1]);
        }
        let mut totals = [F::total(simd, count).wide(), F::total(simd, sum).wide()];
        for (axis, (pull, &center)) in out.iter_mut().zip(center).enumerate() {
            let (values, center, mut sum) = (points.column(axis), F::splat(simd, center), zero);
            for at in (0..whole).step_by(width) {
                let offset = F::vsub(simd, load::<S, F>(values, at), center);
                sum = F::fma(simd, offset, load::<S, F>(masked, at), sum);
            }
            *pull = F::total(simd, sum).wide();
        }
        for row in (whole..len).filter(|&row| labels.is_none_or(|(labels, label)| labels[row] == label)) {
            totals = [totals[0] + 1.0, totals[1] + reweighting[row].wide()];
            for (axis, (pull, &center)) in out.iter_mut().zip(center).enumerate() {
                *pull += (reweighting[row] * (points.get(row, axis) - center)).wide();
            }
        }
        totals
    }
}
