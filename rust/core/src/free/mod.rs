//! Free centers in R^d: k-means, k-median and any other power.
//!
//! Data flows one way: `frame` → `compress` → `seed` → `swap` → `polish`. `engine` runs that
//! once, and `fit` runs it in stages.

mod assignment;
mod batch;
mod candidates;
mod compress;
mod draw;
mod engine;
mod fit;
mod frame;
mod label;
mod means;
mod minimiser;
mod partition;
mod polish;
mod prove;
mod region;
mod seed;
mod settle;
mod shards;
mod split;
mod swap;
mod work;

use crate::driver::{self, Monitor, Search};
use crate::error::{Result, require};
use crate::kernels::{self, Real};
use crate::points::Points;
use crate::power::Power;
use crate::solution::Solution;
use assignment::Assignment;
pub use batch::{Job, cluster_many, in_dataset, sweep};
pub use candidates::candidate_centers;
use frame::Frame;
pub use shards::{slopes, steps, summarise};

#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub power: Power,
    /// The most points that the search runs on. `None` chooses from k and the effort.
    pub coreset_size: Option<usize>,
    /// The most passes over all points in the final polish.
    pub max_passes: usize,
    /// The polish ends on a pass that gains less than this share of the cost, over the effort.
    pub tolerance: f64,
    /// Round the centers to float32 before they are labelled and costed.
    pub single_centers: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            power: Power::SQUARE,
            coreset_size: None,
            max_passes: 300,
            tolerance: 1e-4,
            single_centers: false,
        }
    }
}

/// `k` centers that make Σ weight · distance^power small, starting from row-major `init` if given.
pub fn cluster(
    points: &Points,
    k: usize,
    init: Option<&[f64]>,
    options: Options,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Solution> {
    fit::check(points, k, init, &options, &search)?;
    driver::run(search, duration(points, k, &search), monitor, |driver| {
        fit::fit(points, k, init, options, driver)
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
    if points.is_empty() {
        return Ok((Vec::new(), 0.0));
    }
    let duration = work::assignment(points.len, centers.len() / points.dim + 100, points.dim);
    driver::run(search, duration, monitor, |driver| {
        let frame = Frame::new(points, driver.threads)?;
        let assignment = Assignment::new::<f32>(points, &frame, centers.to_vec(), driver)?;
        let cost = assignment.cost(power, driver)?;
        Ok((assignment.labels, cost))
    })
}

/// A guess at the nanoseconds that a fit takes on one thread.
fn duration(points: &Points, k: usize, search: &Search) -> f64 {
    let effort = if search.gap.is_some() { f64::INFINITY } else { search.total_effort() };
    effort * work::budget(points.len, k, points.dim)
        + 4.0 * work::assignment(points.len, k + 100, points.dim)
}

/// Σ weight · distance^power, given squared distances.
fn total_cost<F: Real>(weights: &[F], squares: &[F], power: Power) -> f64 {
    if power.is_square() {
        return kernels::dot(weights, squares);
    }
    weights
        .iter()
        .zip(squares)
        .map(|(weight, squared)| weight.wide() * power.of_squared(squared.wide()))
        .sum()
}

fn check_centers(points: &Points, centers: &[f64]) -> Result<()> {
    require!(
        !centers.is_empty() && centers.len().is_multiple_of(points.dim),
        "the centers must have as many columns as X"
    );
    Points::own(centers, points.dim, None).check("centers")
}
