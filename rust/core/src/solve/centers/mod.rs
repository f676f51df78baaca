//! Free centers: `stages` of search, in turn with a `proof` if a gap is asked for.

mod batch;
mod proof;
mod shards;
mod stages;

use crate::bound::cells;
use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::data::power::Power;
use crate::driver::memory::{self, grouped};
use crate::driver::solution::Solution;
use crate::driver::{self, Monitor, Search};
use crate::error::{Result, require};
use crate::search::centers::hamerly::Assignment;
use crate::search::centers::multilevel;
use crate::search::centers::{Options, budget};
pub use batch::{Job, cluster_many, in_dataset, sweep};
pub use shards::{Slopes, slopes};

/// `k` centers that make Σ weight · distance^power small, starting from row-major `init` if given.
pub fn cluster(
    points: &Points,
    k: usize,
    init: Option<&[f64]>,
    options: Options,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Solution> {
    stages::check(points, k, init, &options, &search)?;
    require_memory(points, k, points.len, &options, &search)?;
    driver::run(search, duration(points, k, &search), monitor, |driver| {
        let frame = driver.timed("conversion", || Frame::new(points, driver.threads))?;
        stages::fit(points, &frame, k, init, options, driver)
    })
}

/// The nearest of the row-major `centers` to each point, and the cost of that.
pub fn assign(
    points: &Points,
    centers: &[f64],
    power: Power,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<(Vec<u32>, f64)> {
    check_centers(points, centers)?;
    super::require_labels(points.len, 8)?;
    if points.is_empty() {
        return Ok((Vec::new(), 0.0));
    }
    let duration = budget::assignment(points.len, centers.len() / points.dim + 100, points.dim);
    driver::run(search, duration, monitor, |driver| {
        let frame = Frame::new(points, driver.threads)?;
        let assignment = Assignment::new::<f32>(points, &frame, centers.to_vec(), driver)?;
        let cost = assignment.cost(power, driver)?;
        Ok((assignment.labels, cost))
    })
}

/// Refuses a search that would not fit in memory beside the `labels` that the call returns.
fn require_memory(
    points: &Points,
    k: usize,
    labels: usize,
    options: &Options,
    search: &Search,
) -> Result<()> {
    let bound = search.gap.map_or(0.0, |_| cells::memory(points));
    memory::require(multilevel::memory(points, k, options) + bound + 4.0 * labels as f64, || {
        let instead = if bound > 0.0 { "Leave out gap" } else { "Use a smaller k or coreset_size" };
        [
            format!("k={k} on {} × {} points", grouped(points.len), grouped(points.dim)),
            format!("{instead}, or summarise the data with a Coreset."),
        ]
    })
}

/// A guess at the nanoseconds that a fit takes on one thread.
fn duration(points: &Points, k: usize, search: &Search) -> f64 {
    let effort = if search.gap.is_some() { f64::INFINITY } else { search.total_effort() };
    effort * budget::swaps(points.len, k, points.dim)
        + 4.0 * budget::assignment(points.len, k + 100, points.dim)
}

fn check_centers(points: &Points, centers: &[f64]) -> Result<()> {
    require!(
        !centers.is_empty() && centers.len().is_multiple_of(points.dim),
        "the centers must have as many columns as X"
    );
    Points::own(centers, points.dim, None).check("centers")
}
