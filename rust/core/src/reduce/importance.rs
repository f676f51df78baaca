//! A weighted sample of the rows themselves, for data that cells would fill in or blur: Bachem,
//! Lucic and Krause, "Scalable k-means clustering via lightweight coresets" (2018).

use crate::data::points::Points;
use crate::data::problem::{positions, union};
use crate::data::values::Pattern;
use crate::driver::Threads;
use crate::driver::random::Random;

/// Rows behind the mean of dense points. Only the chances depend on it, so a rough one serves.
const MEAN_ROWS: usize = 4096;

/// At most `size` ascending rows, and weights for them that add up to that of all. Half of a row's
/// chance follows its weight, and half its share of the cost about the mean, so outliers are kept.
pub fn sample(
    points: &Points,
    size: usize,
    random: &mut Random,
    threads: Threads,
) -> (Vec<u32>, Vec<f64>) {
    let rows: Vec<usize> = points.weighted().collect();
    if rows.len() <= size {
        return rows.into_iter().map(|row| (row as u32, points.weight(row))).unzip();
    }
    if let Some(pattern) = points.pattern.filter(|pattern| pattern.columns.len() + 1 < points.dim) {
        // The mean is dense, so it gets only the columns that are in use.
        let used = union(pattern.columns, &[]);
        let pattern = Pattern { columns: &positions(&used, pattern.columns), ..pattern };
        let narrow = Points { pattern: Some(pattern), dim: used.len().max(1), ..*points };
        return sample(&narrow, size, random, threads);
    }
    let (total, costs) = (points.total_weight(), costs_about_mean(points, &rows, threads));
    let spread = costs.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    // Priority sampling (Duffield, Lund and Thorup) gives exactly `size` rows, without bias.
    let share = |index: usize| points.weight(rows[index]) / total + costs[index] / spread;
    let mut keys: Vec<(f64, usize)> =
        (0..rows.len()).map(|index| (share(index) / (1.0 - random.unit()), index)).collect();
    let threshold = keys.select_nth_unstable_by(size, |a, b| b.0.total_cmp(&a.0)).1.0;
    keys.truncate(size);
    keys.sort_unstable_by_key(|&(_, index)| index);
    let multiple = |index: usize| (threshold / share(index)).max(1.0);
    // The rows that were certain keep their weight, and the others make up the rest.
    let weights = keys.iter().map(|&(_, index)| (multiple(index), points.weight(rows[index])));
    let [certain, drawn] = [true, false].map(|certain| {
        weights
            .clone()
            .filter(|&(multiple, _)| (multiple == 1.0) == certain)
            .map(|(m, w)| m * w)
            .sum::<f64>()
    });
    let [kept, stretch] = if drawn > 0.0 && total > certain {
        [1.0, (total - certain) / drawn]
    } else {
        [total / (certain + drawn); 2]
    };
    let weights = weights
        .map(|(multiple, weight)| multiple * weight * if multiple == 1.0 { kept } else { stretch });
    (keys.iter().map(|&(_, index)| rows[index] as u32).collect(), weights.collect())
}

/// For each of `rows`, its share of the weight times its squared distance to a rough mean.
fn costs_about_mean(points: &Points, rows: &[usize], threads: Threads) -> Vec<f64> {
    let total = points.total_weight();
    let some = rows.iter().step_by(rows.len().div_ceil(MEAN_ROWS));
    let weight: f64 = some.clone().map(|&row| points.weight(row)).sum();
    let mean = points.mean(some.map(|&row| (row, points.weight(row) / weight)));
    let support = points.supports(&mean)[0];
    let cost = |&row: &usize| {
        points.weight(row) / total * points.squared_distance_given(row, &mean, support)
    };
    threads
        .map_chunks(rows.len(), 1024, |part| rows[part].iter().map(cost).collect::<Vec<_>>())
        .concat()
}
