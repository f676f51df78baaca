//! Free centers. A `request` gets a `plan`, which `stages` of search carry out, in turn with a `proof` if
//! a gap is asked for. Where the best centers break the limits on their `sizes`, another search takes over.
//! A `refit` starts from earlier centers. Centers that are given make a `model`.

mod batch;
mod cells;
mod jobs;
mod model;
pub(super) mod plan;
mod proof;
mod refit;
mod request;
mod restarts;
mod shards;
mod sizes;
pub(super) mod stages;
mod sweep;

pub use batch::{Fits, Outcome, cluster_many, in_dataset};
pub(super) use cells::cells;
pub use jobs::{Groups, Sets};
pub use model::Model;
pub use request::{Request, check_fixed, check_sizes};
pub use shards::Gradients;
pub use sweep::sweep;

use crate::data::points::Points;
use crate::data::precision::Proof;
use crate::driver::solution::Solution;
use crate::driver::{self, Driver, Monitor, Search};
use crate::error::{Result, require};
use crate::reduce::distinct::Distinct;
use crate::search::centers::multilevel::Chains;
use crate::search::centers::objective::Objective;
use crate::search::centers::outliers;
use stages::CenterSolver;

/// Centers that make Σ weight · distance^power small.
pub fn cluster(request: Request, search: Search, monitor: &mut dyn Monitor) -> Result<Solution> {
    request.check(&search)?;
    request.require_memory(request.points.len, &search)?;
    driver::run(search, request.duration(&search), monitor, |driver| fit(&request, driver))
}

/// Lloyd's steps alone, from the request's `init`. Its k may be more than its rows, and it has no sizes.
pub fn polish(request: Request, search: Search, monitor: &mut dyn Monitor) -> Result<Solution> {
    let init = request.init.unwrap_or_default();
    request::check_centers(&request.points, init, request.options.cosine, "centers")?;
    require!(
        !request.points.is_empty() && request.options.sizes.is_none(),
        "only rows without sizes can be polished"
    );
    driver::run(
        search,
        request.duration(&Search { effort: Some(0.0), ..search }),
        monitor,
        |driver| {
            request.with_objective(driver, |objective| {
                let solver = CenterSolver::new(objective, search.seed);
                let fit = solver.polish::<f32>(init.to_vec(), 1.0, driver)?;
                driver.reached(fit.cost);
                solver.conclude(fit, Proof::NONE, driver)
            })
        },
    )
}

/// The answer to a checked request.
fn fit(request: &Request, driver: &Driver) -> Result<Solution> {
    let Request { points, k, .. } = *request;
    let distinct = plan::counts_rows(request)
        .then(|| driver.timed("conversion", || Distinct::of(&points, driver.threads)));
    if let Some(distinct) =
        distinct.flatten().filter(|found| (k..points.len / 2).contains(&found.counts.len()))
    {
        let points = Points::own(&distinct.values, points.dim, Some(&distinct.counts));
        let found = fit(&Request { points, ..*request }, driver)?;
        return Ok(Solution { labels: distinct.spread(&found.labels, driver.threads), ..found });
    }
    request.with_objective(driver, |objective| {
        let resized =
            |init| refit::resized(objective, objective.admissible(init), request.k, driver);
        let init = request.init.map(resized).transpose()?;
        let request = &Request { init: init.as_deref(), ..*request };
        let plainly =
            |search| without_sizes(objective, request.k, request.init, &driver.relaxed(search));
        match request.options.sizes {
            Some(_) => sizes::fit(request, objective, plainly, driver),
            None => without_sizes(objective, request.k, request.init, driver),
        }
    })
}

/// With outliers, a fit that keeps every row comes first. It shows which rows are suspect, and the answer is
/// never dearer than its centers are.
fn without_sizes(
    objective: Objective,
    k: usize,
    init: Option<&[f64]>,
    driver: &Driver,
) -> Result<Solution> {
    let (mut suspects, mut keeping) = (Vec::new(), None);
    if objective.outliers > 0.0 && k > objective.frozen() {
        let opening = &driver.relaxed(driver.search.opening());
        // Outliers may be so far that only the cost with them overflows.
        keeping = without_sizes(Objective { outliers: 0.0, ..objective }, k, init, opening).ok();
        driver.check()?;
        suspects.extend(
            keeping
                .iter()
                .flat_map(|found| outliers::suspects(&objective, &found.centers, &found.labels)),
        );
    }
    let mut solver =
        CenterSolver::new(Objective { suspects: &suspects, ..objective }, driver.search.seed);
    let start =
        init.map(|init| refit::nearest_optimum(solver.objective, init, driver)).transpose()?;
    solver.near = start.as_ref().filter(|_| driver.search.min_gain > 0.0).cloned();
    if let Some(Solution { centers, method, .. }) = keeping {
        (solver.method, solver.rival) = (method, Some(solver.evaluate(&centers, driver)?));
    }
    (solver.continues, solver.sorts) = (init, init.is_none() && objective.frozen() == 0);
    let wide =
        solver.plan(k, driver.search.total_effort().min(1e9), driver).chains == Chains::Crossed;
    proof::finish(&mut solver, k, start, driver.search.stages_of(wide), driver)
}
