//! Many fits in one call: over data sets, or over k.

use super::stages::{self, CenterSolver};
use super::{duration, require_memory};
use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::driver::random::Random;
use crate::driver::solution::Solution;
use crate::driver::{self, Monitor, Search, Threads};
use crate::error::{Error, Result, require};
use crate::search::centers::Options;
use crate::search::centers::multilevel::Fit;

/// A fit of a batch that takes this many nanoseconds shares its own work among the threads, too.
const LARGE_FIT: f64 = 2e7;
/// The share of the effort that a k gets when it starts from the one just below. More finds
/// better solutions than separate fits would, and saves less time.
const NEIGHBOUR_EFFORT: f64 = 0.3;

/// A solution takes the memory of this many labels, beside its own.
const SOLUTION_LABELS: usize = 300;

/// One fit of a batch.
pub struct Job<'a> {
    pub points: Points<'a>,
    pub k: usize,
    pub init: Option<&'a [f64]>,
    pub seed: u64,
}

/// Says which data set an error is about.
pub fn in_dataset(index: usize, error: Error) -> Error {
    match error {
        Error::Invalid(message) => Error::Invalid(format!("dataset {index}: {message}")),
        other => other,
    }
}

/// What [`super::cluster`] gives for each job, in parallel over the jobs. They share the time limit.
pub fn cluster_many(
    jobs: &[Job],
    options: Options,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Vec<Solution>> {
    let mut frames = Vec::with_capacity(jobs.len());
    for (index, job) in jobs.iter().enumerate() {
        let checked = stages::check(&job.points, job.k, job.init, &options, &search)
            .and_then(|()| job.points.unit_scales(options.cosine, "X", Threads::SERIAL))
            .and_then(|scales| {
                Ok((Frame::new(&job.points.scaled(&scales), Threads::SERIAL)?, scales))
            });
        frames.push(checked.map_err(|error| in_dataset(index, error))?);
    }
    if let Some(job) = jobs.iter().max_by_key(|job| job.points.len * job.points.dim) {
        let labels = jobs.iter().map(|job| job.points.len + SOLUTION_LABELS).sum();
        require_memory(&job.points, job.k, labels, &options, &search)?;
    }
    let total = jobs.iter().map(|job| duration(&job.points, job.k, &search)).sum();
    driver::run(search, total, monitor, |driver| {
        let share = (driver.threads.count() as f64 / jobs.len() as f64).min(1.0);
        let solutions = driver.threads.map(jobs.len(), |index| {
            let Job { points, k, init, seed } = &jobs[index];
            driver.check()?;
            // Threads that wait on each other's fits could not keep to a deadline.
            let large = search
                .time_limit
                .map_or(duration(points, *k, &search) >= LARGE_FIT, |_| jobs.len() == 1);
            let time_limit = search.time_limit.map(|limit| driver.time_left().min(limit * share));
            let task = driver.task(
                Search { seed: *seed, time_limit, ..search },
                driver.threads.only_if(large),
                false,
            );
            let (frame, scales) = &frames[index];
            let solution = super::fit(&points.scaled(scales), frame, *k, *init, options, &task)
                .map_err(|error| in_dataset(index, error))?;
            driver.tally(solution.cost, 1.0 / jobs.len() as f64);
            Ok(solution)
        });
        solutions.into_iter().collect()
    })
}

/// A solution for each of the ascending `ks`, each started from the one before and never dearer.
/// They share the compression of the points, and the time limit. Under sizes they share only that limit.
pub fn sweep(
    points: &Points,
    ks: &[usize],
    options: Options,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Vec<Solution>> {
    require!(ks.is_sorted(), "ks must be ascending");
    let Some(&largest) = ks.last() else { return Ok(Vec::new()) };
    ks.iter().try_for_each(|&k| stages::check(points, k, None, &options, &search))?;
    require_memory(points, largest, ks.len() * points.len, &options, &search)?;
    driver::run(search, ks.iter().map(|&k| duration(points, k, &search)).sum(), monitor, |driver| {
        let scales = points.unit_scales(options.cosine, "X", driver.threads)?;
        let points = &points.scaled(&scales);
        let frame = Frame::new(points, driver.threads)?;
        let (mut solver, mut random) =
            (CenterSolver::new(points, &frame, options), Random::new(search.seed));
        if options.sizes.is_none() {
            solver.prepare(largest, search.total_effort().min(1.0), driver);
        }
        let mut solutions: Vec<Solution> = Vec::new();
        for (index, &k) in ks.iter().enumerate() {
            let time_limit =
                search.time_limit.map(|_| driver.time_left() / (ks.len() - index) as f64);
            let task = driver.task(Search { time_limit, ..search }, driver.threads, true);
            if options.sizes.is_some() {
                solutions.push(super::fit(points, &frame, k, None, options, &task)?);
                continue;
            }
            let mut stages = search.stages();
            let effort = stages.next().unwrap_or(1.0);
            let below = solutions.last().map(|solution| (&solution.centers[..], solution.cost));
            let added = below.map_or(k, |(centers, _)| k - centers.len() / points.dim);
            // A start that lacks many centers is worse than a fresh seed.
            let start = below.filter(|_| added <= 1 + k / 5).map(|(centers, _)| centers);
            solver.set_effort_share(if start.is_some() {
                (NEIGHBOUR_EFFORT * added.max(1) as f64).min(1.0)
            } else {
                1.0
            });
            let mut fit: Fit = solver.stage(k, start, effort, &mut random, &task)?;
            if let Some((centers, _)) = below.filter(|&(_, cost)| fit.cost > cost) {
                let padded: Vec<f64> =
                    centers.iter().copied().cycle().take(k * points.dim).collect();
                let kept = solver.evaluate(&padded, &task)?;
                let refilled = solver.polish(padded, &task)?;
                fit = if refilled.cost <= kept.cost { refilled } else { Fit { passes: 1, ..kept } };
            }
            solutions.push(solver.finish(k, Some(fit), stages, &mut random, &task)?);
        }
        Ok(solutions)
    })
}
