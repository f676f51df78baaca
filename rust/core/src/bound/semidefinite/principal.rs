//! The bound from principal components: k means span k − 1 directions at most, and save nothing
//! in the others. It is the relaxation without its signs, and needs no groups.

use nalgebra::DMatrix;

use super::spectrum::ceiling;
use crate::data::points::Points;
use crate::driver::Driver;
use crate::driver::random::Random;

/// Its matrix would take too long beyond this many columns.
const MAX_DIM: usize = 2048;
/// Rows in one product.
const BATCH: usize = 1024;

/// `None` where it would prove nothing or take too long, or if the run stops first.
pub fn bound(points: &Points, k: usize, driver: &Driver) -> Option<f64> {
    let (dim, weight) = (points.dim, points.total_weight());
    (points.pattern.is_none() && (k..=MAX_DIM).contains(&dim)).then_some(())?;
    let (mut mean, mut row) = (vec![0.0; dim], vec![0.0; dim]);
    (0..points.len).for_each(|at| points.add_row(at, points.weight(at) / weight, &mut mean));
    let (mut scatter, mut drift) = (DMatrix::zeros(dim, dim), vec![0.0; dim]);
    for first in (0..points.len).step_by(BATCH) {
        let mut batch = DMatrix::zeros(dim, BATCH.min(points.len - first));
        for (column, at) in (first..points.len).take(BATCH).enumerate() {
            points.read(at, &mut row);
            let (root, share) = (points.weight(at).sqrt(), points.weight(at) / weight);
            for (axis, value) in batch.column_mut(column).iter_mut().enumerate() {
                *value = root * (row[axis] - mean[axis]);
                drift[axis] += share * (row[axis] - mean[axis]);
            }
        }
        scatter.gemm(1.0, &batch, &batch.transpose(), 1.0);
        driver.spent(0.0);
        (!driver.stopped()).then_some(())?;
    }
    let size = Some(scatter.trace()).filter(|size: &f64| size.is_normal())?;
    // The computed mean is off by `drift`.
    let scatter =
        scatter.map_with_location(|a, b, sum| (sum - weight * (drift[a] * drift[b])) / size);
    let mut random = Random::new(driver.search.seed);
    let start = DMatrix::from_fn(dim, dim.min(2 * k + 16), |_, _| random.unit() - 0.5);
    let saved = ceiling(&scatter, k - 1, start, 1e-12 * dim as f64, driver)?;
    let error = (4 * (points.len + dim + 8) * k) as f64 * f64::EPSILON;
    Some((scatter.trace() - saved - error) * size)
}
