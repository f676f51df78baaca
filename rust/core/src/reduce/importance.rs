//! A weighted sample of the rows themselves, for data that cells would fill in or blur: Bachem,
//! Lucic and Krause, "Scalable k-means clustering via lightweight coresets" (2018).

use crate::data::points::Points;
use crate::data::problem::{positions, union};
use crate::data::values::Pattern;
use crate::driver::Threads;
use crate::driver::random::Random;

/// Rows behind the mean of dense points. Only the chances depend on it, so a rough one serves.
const MEAN_ROWS: usize = 1024;
/// The rows of one task.
const PART: usize = 1024;

/// At most `size` ascending rows, and weights for them that add up to that of all. Half of a row's
/// chance follows its weight, and half its share of the cost about the mean, so outliers are kept.
pub fn sample(
    points: &Points,
    size: usize,
    random: &mut Random,
    threads: Threads,
) -> (Vec<u32>, Vec<f64>) {
    if points.len <= size || points.weighted().nth(size).is_none() {
        return points.weighted().map(|row| (row as u32, points.weight(row))).unzip();
    }
    if let Some(pattern) = points.pattern.filter(|pattern| pattern.columns.len() + 1 < points.dim) {
        // The mean is dense, so it gets only the columns that are in use.
        let used = union(pattern.columns, &[]);
        let pattern = Pattern { columns: &positions(&used, pattern.columns), ..pattern };
        let narrow = Points { pattern: Some(pattern), dim: used.len().max(1), ..*points };
        return sample(&narrow, size, random, threads);
    }
    let (total, costs) = (points.total_weight(), costs_about_mean(points, threads));
    let spread = threads
        .map(costs.len(), |part| costs[part].iter().sum())
        .iter()
        .sum::<f64>()
        .max(f64::MIN_POSITIVE);
    // Priority sampling (Duffield, Lund and Thorup) gives exactly `size` rows, without bias.
    let share = |row: usize| points.weight(row) / total + costs[row / PART][row % PART] / spread;
    let seed = random.seed();
    let keys_from = |floor: f64| {
        let parts = threads.map(costs.len(), |part| {
            let (mut random, rows) =
                (Random::for_task(seed, part), part * PART..part * PART + costs[part].len());
            let draws =
                points.weighted_rows(rows).map(|row| (share(row), 1.0 - random.unit(), row));
            Vec::from_iter(
                draws
                    .filter(|&(share, draw, _)| share >= floor * draw)
                    .map(|(share, draw, row)| (share / draw, row)),
            )
        });
        Some(parts.concat()).filter(|keys| keys.len() > size)
    };
    // The shares add up to 2, so the first floor mostly leaves enough.
    let floors = [1.5, 0.5, 0.0].map(|floor| floor / (size + 30) as f64);
    let mut keys = floors.into_iter().find_map(keys_from).expect("there are more rows than that");
    let threshold = keys.select_nth_unstable_by(size, |a, b| b.0.total_cmp(&a.0)).1.0;
    keys.truncate(size);
    keys.sort_unstable_by_key(|&(_, row)| row);
    let multiple = |row: usize| (threshold / share(row)).max(1.0);
    // The rows that were certain keep their weight, and the others make up the rest.
    let weights = keys.iter().map(|&(_, row)| (multiple(row), points.weight(row)));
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
    (keys.iter().map(|&(_, row)| row as u32).collect(), weights.collect())
}

/// For each row of each part, its share of the weight times its squared distance to a rough mean.
fn costs_about_mean(points: &Points, threads: Threads) -> Vec<Vec<f64>> {
    let (total, count) =
        (points.total_weight(), points.weights.map_or(points.len, |_| points.weighted().count()));
    let some = match points.weights {
        Some(_) => Vec::from_iter(points.weighted().step_by(count.div_ceil(MEAN_ROWS))),
        None => Vec::from_iter((0..count).step_by(count.div_ceil(MEAN_ROWS))),
    };
    let weight: f64 = some.iter().map(|&row| points.weight(row)).sum();
    let mean = points.mean(some.iter().map(|&row| (row, points.weight(row) / weight)));
    let supports = points.supports(&mean);
    threads.map(points.len.div_ceil(PART), |part| {
        let mut costs = vec![0.0; PART.min(points.len - part * PART)];
        points.squared_distances(part * PART, &[0; PART], &mean, &supports, &mut costs);
        for (row, cost) in (part * PART..).zip(&mut costs) {
            *cost = if points.weight(row) > 0.0 { points.weight(row) / total * *cost } else { 0.0 };
        }
        costs
    })
}
