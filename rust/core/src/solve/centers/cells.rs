//! Divides rows into many small cells, for a coreset of means.
//!
//! In many dimensions, a good clustering cuts through most cells that were made without regard to it, and fitting
//! their means then costs about 1% more. So the rows are clustered first, and each cluster is split into cells.

use super::plan::{self, Shape};
use super::request::Request;
use super::stages::CenterSolver;
use crate::data::points::Points;
use crate::driver::Driver;
use crate::driver::method::Method;
use crate::driver::random::Random;
use crate::error::Result;
use crate::search::annealing::Annealing;
use crate::search::centers::{Options, Task};

/// The effort of that clustering. More gives a better coreset, in more time.
const EFFORT: f64 = 0.35;
/// Lloyd's steps on cells that are not annealed. More make them rounder, and each takes a labelling.
const PASSES: usize = 2;

/// For each of the `points`, all of which have weight, its cell. There are `count` at most, which suit so many `clusters`.
/// The search gets this `share` of its usual work.
pub fn cells(
    points: &Points,
    cosine: bool,
    clusters: usize,
    count: usize,
    share: f64,
    driver: &Driver,
) -> Result<Vec<u32>> {
    let (options, seed) =
        (Options { cosine, max_passes: PASSES, ..Options::default() }, driver.search.seed);
    Request::new(*points, count, options).with_objective(driver, |objective| {
        let task = Task { k: clusters.max(2).min(count), start: None, effort: EFFORT, share };
        let mut solver = CenterSolver::new(objective, seed);
        let flat = solver.plan(count, 0.0, driver);
        if flat.search == Method::Annealing && flat.single {
            let batched = plan::plan(&Shape::of(&objective), task, &driver.search).batched;
            let annealing = Annealing {
                objective,
                sample_size: points.len,
                widest_margin: f64::INFINITY,
                batched,
                sizes: None,
            };
            let cells = annealing.cells(task, count, &mut Random::new(seed), driver);
            driver.check()?;
            match cells {
                Ok(cells) => return Ok(cells),
                Err(reason) => solver.shape.rule_out(reason),
            }
        }
        Ok(solver.stage(count, None, 0.0, driver)?.labels)
    })
}
