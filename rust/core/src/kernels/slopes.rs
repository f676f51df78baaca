//! The sums of Weiszfeld's step.

use super::real::{lanes, load, offset, store};
use super::{Columns, Real, kernel};

kernel! {
    /// Over the points that have this label, or over all without `labels`: their number, the sum of
    /// their `reweighting`, and in `out` for each axis the sum of factor · (x − center). `chosen` is a buffer.
    /// Where some points lack an axis, its sum is scaled up to the factors of all, so that one step suits every axis.
    pub fn pulls(simd, points: &'a Columns<F>, reweighting: &'a [F], labels: Option<(&'a [F], F)>, center: &'a [F], chosen: &'a mut Vec<F>, out: &'a mut [f64]) -> [f64; 2] {
        let (width, zero, len) = (lanes::<S, F>(), F::splat(simd, F::ZERO), points.len());
        let (whole, one) = (len / width * width, F::splat(simd, F::ONE));
        chosen.resize(reweighting.len(), F::ZERO);
        let (mut count, mut sum) = (zero, zero);
        for at in (0..whole).step_by(width) {
            let mut pair = [one, load::<S, F>(reweighting, at)];
            if let Some((labels, label)) = labels {
                let member = F::equal(simd, load::<S, F>(labels, at), F::splat(simd, label));
                pair = [F::select(simd, member, one, zero), F::select(simd, member, pair[1], zero)];
            }
            (count, sum) = (F::vadd(simd, count, pair[0]), F::vadd(simd, sum, pair[1]));
            store::<S, F>(chosen, at, pair[1]);
        }
        let mut totals = [F::total(simd, count).wide(), F::total(simd, sum).wide()];
        let last_members = (whole..len).filter(|&row| labels.is_none_or(|(labels, label)| labels[row] == label));
        for row in last_members.clone() {
            totals = [totals[0] + 1.0, totals[1] + reweighting[row].wide()];
        }
        for (axis, (pull, &place)) in out.iter_mut().zip(center).enumerate() {
            let (values, center, mut sums) = (points.column(axis), F::splat(simd, place), [zero; 2]);
            if !points.masked {
                for at in (0..whole).step_by(width) {
                    let offset = F::vsub(simd, load::<S, F>(values, at), center);
                    sums[0] = F::fma(simd, offset, load::<S, F>(chosen, at), sums[0]);
                }
                *pull = F::total(simd, sums[0]).wide();
                continue;
            }
            for at in (0..whole).step_by(width) {
                let value = load::<S, F>(values, at);
                let factor = F::select(simd, F::equal(simd, value, value), load::<S, F>(chosen, at), zero);
                sums = [F::fma(simd, offset::<S, F, true>(simd, value, center), factor, sums[0]), F::vadd(simd, sums[1], factor)];
            }
            let mut sums = [F::total(simd, sums[0]).wide(), F::total(simd, sums[1]).wide()];
            for row in last_members.clone().filter(|&row| !values[row].wide().is_nan()) {
                sums = [sums[0] + (reweighting[row] * (values[row] - place)).wide(), sums[1] + reweighting[row].wide()];
            }
            *pull = if sums[1] > 0.0 { sums[0] * (totals[1] / sums[1]) } else { sums[0] };
        }
        for row in last_members.filter(|_| !points.masked) {
            for (axis, (pull, &center)) in out.iter_mut().zip(center).enumerate() {
                *pull += (reweighting[row] * (points.get(row, axis) - center)).wide();
            }
        }
        totals
    }
}
