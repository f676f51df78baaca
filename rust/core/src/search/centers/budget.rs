//! The price list of the work budget. A unit is about a nanosecond of one core, but is counted
//! and never timed, so that a seed gives the same result on any run.

use crate::driver::Search;

/// The least work that gains from being shared among threads.
pub const WORTH_SHARING: f64 = 2e4;

/// Comparing `points` with `centers`.
pub fn assignment(points: usize, centers: usize, dim: usize) -> f64 {
    150.0 + points as f64 * (0.6 + centers as f64 * (dim as f64 + 2.5) / 32.0)
}

/// Moving points from one mean to another.
pub fn moves(count: usize, dim: usize) -> f64 {
    count as f64 * (7.0 + 1.3 * dim as f64)
}

/// Finding the `count` nearest of `k` centers.
pub fn neighbours(k: usize, count: usize, dim: usize) -> f64 {
    100.0 + (k * dim) as f64 / 16.0 + count as f64 * (15.0 + k as f64 / 12.0)
}

/// Comparing `points` with the centers on their shortlists.
pub fn shortlisted_pass(points: usize, dim: usize) -> f64 {
    points as f64 * (1.6 + 0.4 * dim as f64)
}

/// Making those shortlists from `k` centers.
pub fn survey(points: usize, k: usize, dim: usize) -> f64 {
    let near = (k as f64).min(3.0 * (dim as f64).powi(2));
    points as f64 * (8.0 + (dim + 6) as f64 * (near + k as f64 / 16.0) / 20.0)
}

/// The cells that can be merged pair by pair for this much work.
pub fn mergeable(work: f64, dim: usize) -> f64 {
    (work / (0.3 * (dim + 8) as f64)).sqrt()
}

/// The work on shaking and swaps that an effort of 1 buys: some for each center, since each needs trials of
/// its own, and some for each row, so that the search keeps pace with reading the data.
pub fn swaps(rows: usize, k: usize, dim: usize) -> f64 {
    // Trials are cheaper where clusters are small, and fewer are needed where centers are few.
    let per_center =
        4e4 * (k as f64 / 30.0).min(1.0) * (rows as f64 / k as f64 / 24.0).clamp(0.45, 1.0);
    let (centers, axes) = (k.min(1000) as f64, dim.clamp(2, 200) as f64 - 2.0);
    let per_row = 107.0 + centers + axes * (4.7 + 0.54 * centers.min(100.0));
    (k as f64 * per_center + rows.min(k.saturating_mul(4000)) as f64 * per_row).max(5.4e4)
}

/// A guess at the nanoseconds that a whole fit takes on one thread.
pub fn fit([rows, dim, k]: [usize; 3], search: &Search) -> f64 {
    let effort = if search.gap.is_some() { f64::INFINITY } else { search.total_effort() };
    effort * swaps(rows, k, dim) + 4.0 * assignment(rows, k.saturating_add(100), dim)
}
