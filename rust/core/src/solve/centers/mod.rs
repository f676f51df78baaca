//! Free centers: `stages` of search, in turn with a `proof` if a gap is asked for. Where
//! the best centers break the limits on their `sizes`, another search takes over.

mod batch;
mod proof;
mod shards;
mod sizes;
pub(super) mod stages;

use crate::data::frame::Frame;
use crate::data::loads::totals;
use crate::data::points::{Points, directed};
use crate::data::precision::Proof;
use crate::driver::memory::{self, grouped};
use crate::driver::solution::Solution;
use crate::driver::{self, Driver, Monitor, Search, Threads};
use crate::error::{Result, require};
use crate::search::annealing;
use crate::search::centers::hamerly::Assignment;
use crate::search::centers::lloyd::Stopping;
use crate::search::centers::multilevel;
use crate::search::centers::{Options, budget};
use crate::search::loads::balanced;
pub use batch::{Job, cluster_many, in_dataset, sweep};
pub use shards::{Gradients, gradients};
pub use sizes::check as check_sizes;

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
        let scales = points.unit_scales(options.cosine, "X", driver.threads)?;
        let points = &points.scaled(&scales);
        let frame = driver.timed("conversion", || Frame::new(points, driver.threads))?;
        fit(points, &frame, k, init, options, driver)
    })
}

/// `k` centers for checked `points`.
fn fit(
    points: &Points,
    frame: &Frame,
    k: usize,
    init: Option<&[f64]>,
    options: Options,
    driver: &Driver,
) -> Result<Solution> {
    match options.sizes {
        Some(_) => sizes::fit(points, frame, k, init, options, driver),
        None => stages::fit(points, frame, k, init, options, driver),
    }
}

/// The nearest of the row-major `centers` to each point, and the cost of that.
pub fn assign(
    points: &Points,
    centers: &[f64],
    options: Options,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<(Vec<u32>, f64)> {
    check_centers(points, centers, options.cosine, "centers")?;
    super::require_labels(points.len, 8)?;
    if points.is_empty() {
        return Ok((Vec::new(), 0.0));
    }
    labelled(points, centers, options.cosine, search, monitor, |assignment, driver| {
        let cost = assignment.cost(options.power, driver)?;
        Ok((assignment.labels, cost))
    })
}

/// Lloyd's steps alone on one or more `points`, from the row-major `centers`.
pub fn polish(
    points: &Points,
    centers: &[f64],
    options: Options,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Solution> {
    check_centers(points, centers, options.cosine, "centers")?;
    labelled(points, centers, options.cosine, search, monitor, |mut assignment, driver| {
        let stopping = Stopping { passes: options.max_passes, tolerance: options.tolerance };
        let iterations = assignment.polish::<f32>(options.power, stopping, driver)?;
        let cost = assignment.cost(options.power, driver)?;
        driver.reached(cost);
        Ok(Solution {
            loads: totals(&assignment.labels, centers.len() / points.dim, points.weights),
            centers: assignment.centers.into_owned(),
            labels: assignment.labels,
            iterations,
            ..Proof::NONE.conclude(cost, driver)?
        })
    })
}

/// Gives `job` the nearest of the checked `centers` to each of one or more points.
fn labelled<T: Send>(
    points: &Points,
    centers: &[f64],
    cosine: bool,
    search: Search,
    monitor: &mut dyn Monitor,
    job: impl FnOnce(Assignment, &Driver) -> Result<T> + Send,
) -> Result<T> {
    let length = points.values.len().div_ceil(points.len);
    let duration = budget::assignment(points.len, centers.len() / points.dim + 100, length);
    driver::run(search, duration, monitor, |driver| {
        let scales = points.unit_scales(cosine, "X", driver.threads)?;
        let points = &points.scaled(&scales);
        let (frame, centers) =
            (Frame::new(points, driver.threads)?, directed(centers, points.dim, cosine));
        job(Assignment::new::<f32>(points, &frame, centers, driver)?, driver)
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
    let search_memory = if annealing::suits(points, k, options) {
        annealing::memory(points, k)
    } else {
        multilevel::memory(points, k, options)
    };
    let bound = search.gap.map_or(0.0, |_| proof::memory(points, options, search));
    let sized = options.sizes.map_or(0.0, |_| balanced::ROW_BYTES * points.len as f64);
    require_bytes(search_memory + sized + bound + 4.0 * labels as f64, points, k, bound > 0.0)
}

fn require_bytes(need: f64, points: &Points, k: usize, proving: bool) -> Result<()> {
    memory::require(need, || {
        let instead = if proving { "Leave out gap" } else { "Use a smaller k or coreset_size" };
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

fn check_centers(points: &Points, centers: &[f64], cosine: bool, name: &str) -> Result<()> {
    require!(
        !centers.is_empty() && centers.len().is_multiple_of(points.dim),
        "the centers must have as many columns as X"
    );
    let centers = Points::own(centers, points.dim, None);
    if cosine {
        centers.unit_scales(true, name, Threads::SERIAL).map(drop)
    } else {
        centers.check(name)
    }
}
