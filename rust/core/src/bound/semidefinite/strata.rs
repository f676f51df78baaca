//! An order of the rows in which every g-th one makes a group that looks like the whole.

use crate::data::points::Points;
use crate::driver::Driver;
use crate::driver::random::Random;

/// The rows of positive weight by cluster, and within a cluster so that any `run` lie close together.
pub fn order(points: &Points, labels: &[u32], run: usize, seed: u64, driver: &Driver) -> Vec<u32> {
    let mut rows: Vec<u32> = points.weighted().map(|row| row as u32).collect();
    rows.sort_by_key(|&row| labels[row as usize]);
    let clusters = rows.chunk_by_mut(|&a, &b| labels[a as usize] == labels[b as usize]);
    driver.threads.map_each(clusters.enumerate().collect(), |(task, cluster)| {
        Random::for_task(seed, task).shuffle(cluster);
        bisect(points, cluster, run, driver);
    });
    rows
}

/// A few steps of 2-means with halves of equal size, and the same within each half.
fn bisect(points: &Points, rows: &mut [u32], run: usize, driver: &Driver) {
    /// More find better cuts, and each reads all rows twice.
    const STEPS: usize = 3;
    if rows.len() <= run.max(2) || driver.stopped() {
        return;
    }
    let (half, dim) = (rows.len() / 2, points.dim);
    for _ in 0..STEPS {
        let mut means = vec![0.0; 2 * dim];
        for (part, mean) in [&rows[..half], &rows[half..]].into_iter().zip(means.chunks_mut(dim)) {
            part.iter()
                .for_each(|&row| points.add_row(row as usize, 1.0 / part.len() as f64, mean));
        }
        let supports = points.supports(&means);
        let to = |row: u32, side: usize| {
            points.squared_distance_given(row as usize, &means[side * dim..][..dim], supports[side])
        };
        let mut keyed: Vec<_> = rows.iter().map(|&row| (to(row, 0) - to(row, 1), row)).collect();
        keyed.select_nth_unstable_by(half, |a, b| a.0.total_cmp(&b.0));
        rows.iter_mut().zip(keyed).for_each(|(row, (_, sorted))| *row = sorted);
    }
    let (low, high) = rows.split_at_mut(half);
    bisect(points, low, run, driver);
    bisect(points, high, run, driver);
}
