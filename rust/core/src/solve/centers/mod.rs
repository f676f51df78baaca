//! Free centers. A `request` gets a `plan`, which `stages` of search carry out, in turn with a `proof` if
//! a gap is asked for. Where the best centers break the limits on their `sizes`, another search takes over.
//! Missing values, outliers and fixed centers make a fit `constrained`.

mod batch;
mod constrained;
mod groups;
mod incomplete;
mod jobs;
pub(super) mod plan;
mod proof;
mod request;
mod shards;
mod sizes;
pub(super) mod stages;
mod sweep;

pub use batch::{Fits, Outcome, cluster_many, in_dataset};
pub use groups::assign_groups;
pub use incomplete::{masked_table, nearest_masked};
pub use jobs::{Groups, Sets};
pub use request::{Request, check_sizes};
pub use shards::{Gradients, gradients};
pub use sweep::sweep;

use crate::data::frame::Frame;
use crate::data::incomplete::Incomplete;
use crate::data::loads::totals;
use crate::data::neighbours::Neighbours;
use crate::data::points::{Points, directed};
use crate::data::precision::Proof;
use crate::driver::method::Method;
use crate::driver::solution::Solution;
use crate::driver::{self, Driver, Monitor, Search, memory};
use crate::error::{Result, require};
use crate::search::centers::hamerly::Assignment;
use crate::search::centers::lloyd::Stopping;
use crate::search::centers::{Constraints, Options, budget};
use request::check_centers;
use stages::CenterSolver;

/// Centers that make Σ weight · distance^power small.
pub fn cluster(request: Request, search: Search, monitor: &mut dyn Monitor) -> Result<Solution> {
    request.check(&search)?;
    request.require_memory(request.points.len, &search)?;
    driver::run(search, request.duration(&search), monitor, |driver| fit_afresh(&request, driver))
}

/// The answer to a request whose rows have not been read yet.
fn fit_afresh(request: &Request, driver: &Driver) -> Result<Solution> {
    let missing = request.constraints.missing && Incomplete::applies(&request.points)?;
    if (Constraints { missing, ..request.constraints }).any() {
        return constrained::fit(
            request,
            missing.then(|| Incomplete::new(&request.points)),
            driver,
        );
    }
    let scales = request.points.unit_scales(request.options.cosine, "X", driver.threads)?;
    let points = request.points.scaled(&scales);
    let frame = driver.timed("conversion", || Frame::new(&points, driver.threads))?;
    fit(&Request { points, ..*request }, &frame, driver)
}

/// The answer to a checked request.
fn fit(request: &Request, frame: &Frame, driver: &Driver) -> Result<Solution> {
    let Request { ref points, k, init, options, .. } = *request;
    let init = init.map(|init| options.admissible(init, points.dim));
    let request = &Request { init: init.as_deref(), ..*request };
    let plainly = |driver: &Driver| {
        let mut solver = CenterSolver::new(points, frame, options, driver.search.seed);
        let start = request.init.map(|init| solver.evaluate(init, driver)).transpose()?;
        solver.continues = request.init;
        proof::finish(&mut solver, k, start, driver.search.stages(), driver)
    };
    match options.sizes {
        Some(_) => sizes::fit(request, frame, |search| plainly(&driver.relaxed(search)), driver),
        None => plainly(driver),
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

/// For each point, its `n` nearest of the row-major `centers`, and their Euclidean distances, or one
/// minus the `cosine`.
pub fn nearest(
    points: &Points,
    centers: &[f64],
    n: usize,
    cosine: bool,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<(Vec<u32>, Vec<f64>)> {
    check_centers(points, centers, cosine, "centers")?;
    let (dim, k) = (points.dim, centers.len() / points.dim);
    require!((1..=k).contains(&n), "n must be between 1 and the {k} centers, got {n}");
    memory::require(12.0 * points.len as f64 * n as f64, || {
        let what = format!("finding {n} centers for each of {} rows", memory::grouped(points.len));
        [what, "Pass fewer rows at a time.".into()]
    })?;
    if points.is_empty() {
        return Ok(Default::default());
    }
    let duration = (points.values.len() + 16 * points.len) as f64 * (k + 30 * n) as f64 / 16.0;
    driver::run(search, duration, monitor, |driver| {
        let scales = points.unit_scales(cosine, "X", driver.threads)?;
        let (points, centers) = (&points.scaled(&scales), &directed(centers, dim, cosine));
        let frame = Frame::new(points, driver.threads)?;
        let neighbours = Neighbours::new(points, &frame, centers, None, driver.threads);
        neighbours.of_all(
            n,
            |found| if cosine { 0.5 * found.squared } else { found.distance },
            driver,
        )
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
        let stopping =
            Stopping { passes: options.max_passes, tolerance: options.tolerance, negligible: 0.0 };
        let iterations = assignment.polish::<f32>(options.power, stopping, driver)?;
        let cost = assignment.cost(options.power, driver)?;
        driver.reached(cost);
        Ok(Solution {
            loads: totals(&assignment.labels, centers.len() / points.dim, points.weights),
            centers: assignment.centers.into_owned(),
            labels: assignment.labels,
            iterations,
            ..Proof::NONE.conclude(Method::Lloyd, cost, driver)?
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
