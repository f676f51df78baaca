//! Many fits in one call, in parallel over them, with their results in flat arrays.
//!
//! A first pass checks every fit, and makes the small ones on the spot. A second makes the rest.

use std::ops::Range;
use std::time::Instant;

use super::jobs::Jobs;
use super::plan::{self, Shape};
use super::request::Request;
use crate::data::groups::Selection;
use crate::data::precision::Proof;
use crate::driver::memory::{self, grouped};
use crate::driver::method::Method;
use crate::driver::random::Random;
use crate::driver::solution::{Solution, StopReason};
use crate::driver::{self, Driver, Monitor, Search, with_scratch};
use crate::error::{Error, Result};
use crate::search::centers::{Constraints, Task, budget};
use crate::search::multistart::Multistart;

/// A fit of a batch that takes this many nanoseconds shares its own work among the threads, too.
const LARGE_FIT: f64 = 2e7;
/// Fits are handed to a thread in runs of about this many nanoseconds.
const RUN: f64 = 5e5;
/// The bytes of a solution beside its arrays, where it is kept or becomes a Python object.
const SOLUTION_BYTES: f64 = 1200.0;

/// How one fit ended.
#[derive(Clone, Copy)]
pub struct Outcome {
    pub cost: f64,
    pub seconds: f32,
    pub method: Method,
    pub stop_reason: StopReason,
}

/// The results of one fit after another.
pub struct Fits {
    pub labels: Vec<u32>,
    pub centers: Vec<f64>,
    pub loads: Vec<f64>,
    pub cluster_costs: Vec<f64>,
    pub outcomes: Vec<Outcome>,
    /// The fits that have a bound, a reach or a history to keep, by number. Their arrays are in those above.
    pub details: Vec<(usize, Solution)>,
}

/// Says which data set an error is about.
pub fn in_dataset(index: usize, error: Error) -> Error {
    match error {
        Error::Invalid(_) | Error::At(_) | Error::Infeasible(_) => {
            Error::InDataset { index, error: Box::new(error) }
        }
        other => other,
    }
}

/// What [`super::cluster`] gives for each job. They share the time limit.
pub fn cluster_many(jobs: &impl Jobs, search: Search, monitor: &mut dyn Monitor) -> Result<Fits> {
    jobs.check()?;
    let mut fits = Fits::for_all(jobs)?;
    let (runs, duration) = runs(jobs, &search);
    let mut runs = fits.split(jobs, runs);
    driver::run(search, duration, monitor, |driver| {
        let mut each = |pass: &(dyn Fn(&mut Run) -> Result<()> + Sync)| {
            driver
                .threads
                .map_each(runs.iter_mut().collect(), pass)
                .into_iter()
                .collect::<Result<()>>()
        };
        each(&|run| run.fit_small(jobs, driver))?;
        each(&|run| run.fit_rest(jobs, driver))
    })?;
    fits.details = runs.into_iter().flat_map(|run| run.details).collect();
    Ok(fits)
}

/// The labels, coordinates and loads that some jobs return.
fn lengths(jobs: &impl Jobs, range: Range<usize>) -> [usize; 3] {
    range.map(|index| jobs.shape(index)).fold([0; 3], |sums, [rows, dim, k]| {
        [sums[0] + rows, sums[1].saturating_add(k.saturating_mul(dim)), sums[2].saturating_add(k)]
    })
}

/// Cuts the jobs into runs, and guesses at the nanoseconds of all.
fn runs(jobs: &impl Jobs, search: &Search) -> (Vec<Range<usize>>, f64) {
    let (mut runs, mut first, mut filled, mut total) = (Vec::new(), 0, 0.0, 0.0);
    for index in 0..jobs.count() {
        let duration = budget::fit(jobs.shape(index), search);
        (filled, total) = (filled + duration, total + duration);
        if filled >= RUN || index + 1 == jobs.count() {
            runs.push(first..index + 1);
            (first, filled) = (index + 1, 0.0);
        }
    }
    (runs, total)
}

impl Fits {
    fn for_all(jobs: &impl Jobs) -> Result<Self> {
        let ([labels, centers, loads], count) = (lengths(jobs, 0..jobs.count()), jobs.count());
        let kept = if jobs.keeps_history() { SOLUTION_BYTES } else { 0.0 };
        let need =
            8.0 * (labels as f64 + centers as f64 + 2.0 * loads as f64) + kept * count as f64;
        memory::require(need, || {
            let instead = "Use a smaller k, or pass fewer at a time.";
            [format!("holding the results of {} fits", grouped(count)), instead.into()]
        })?;
        let (method, stop_reason) = (Method::Multistart, StopReason::Effort);
        Ok(Self {
            labels: vec![0; labels],
            centers: vec![0.0; centers],
            loads: vec![0.0; loads],
            cluster_costs: vec![0.0; loads],
            outcomes: vec![Outcome { cost: 0.0, seconds: 0.0, method, stop_reason }; count],
            details: Vec::new(),
        })
    }

    fn split(&mut self, jobs: &impl Jobs, runs: Vec<Range<usize>>) -> Vec<Run<'_>> {
        let mut rest = Slots {
            labels: &mut self.labels,
            centers: &mut self.centers,
            loads: &mut self.loads,
            cluster_costs: &mut self.cluster_costs,
            outcomes: &mut self.outcomes,
        };
        let run = |range: Range<usize>| Run {
            slots: rest.take(jobs, range.clone()),
            range,
            left: Vec::new(),
            details: Vec::new(),
        };
        runs.into_iter().map(run).collect()
    }
}

/// The part of the results that belongs to some jobs.
struct Slots<'a> {
    labels: &'a mut [u32],
    centers: &'a mut [f64],
    loads: &'a mut [f64],
    cluster_costs: &'a mut [f64],
    outcomes: &'a mut [Outcome],
}

impl Slots<'_> {
    fn borrowed(&mut self) -> Slots<'_> {
        let Slots { labels, centers, loads, cluster_costs, outcomes } = self;
        Slots { labels, centers, loads, cluster_costs, outcomes }
    }

    /// Splits off the part of the first jobs, which have this `range`.
    fn take(&mut self, jobs: &impl Jobs, range: Range<usize>) -> Self {
        let [labels, centers, loads] = lengths(jobs, range.clone());
        Self {
            labels: self.labels.split_off_mut(..labels).unwrap_or_default(),
            centers: self.centers.split_off_mut(..centers).unwrap_or_default(),
            loads: self.loads.split_off_mut(..loads).unwrap_or_default(),
            cluster_costs: self.cluster_costs.split_off_mut(..loads).unwrap_or_default(),
            outcomes: self.outcomes.split_off_mut(..range.len()).unwrap_or_default(),
        }
    }

    /// Takes the result of one fit.
    fn fill(
        self,
        request: &Request,
        [centers, cluster_costs]: [&[f64]; 2],
        labels: impl Iterator<Item = u32>,
        outcome: Outcome,
    ) {
        self.centers.copy_from_slice(centers);
        self.cluster_costs.copy_from_slice(cluster_costs);
        for (row, (slot, label)) in self.labels.iter_mut().zip(labels).enumerate() {
            *slot = label;
            if let Some(load) = self.loads.get_mut(label as usize) {
                *load += request.points.weight(row);
            }
        }
        self.outcomes[0] = outcome;
    }
}

/// Consecutive jobs, which one thread takes.
struct Run<'a> {
    range: Range<usize>,
    slots: Slots<'a>,
    /// Those that the first pass left to the second.
    left: Vec<usize>,
    details: Vec<(usize, Solution)>,
}

impl Run<'_> {
    fn fit_small(&mut self, jobs: &impl Jobs, driver: &Driver) -> Result<()> {
        driver.check()?;
        let (mut rest, mut room, mut cost) = (self.slots.borrowed(), Selection::default(), 0.0);
        with_scratch(|multistart: &mut Multistart| {
            self.range.clone().try_for_each(|index| {
                let (request, seed) = jobs.request(index, &mut room);
                let (search, slots) =
                    (Search { seed, ..driver.search }, rest.take(jobs, index..index + 1));
                request.check(&search).map_err(|error| in_dataset(index, error))?;
                match fit_if_small(&request, &search, multistart, slots) {
                    Some(found) => cost += found,
                    None => {
                        check_values(&request, &search)
                            .map_err(|error| in_dataset(index, error))?;
                        self.left.push(index);
                    }
                }
                Ok(())
            })
        })?;
        if self.left.len() < self.range.len() {
            driver.tally(cost, (self.range.len() - self.left.len()) as f64 / jobs.count() as f64);
        }
        Ok(())
    }

    fn fit_rest(&mut self, jobs: &impl Jobs, driver: &Driver) -> Result<()> {
        let (mut rest, mut room, mut next) =
            (self.slots.borrowed(), Selection::default(), self.range.start);
        for &index in &self.left {
            driver.check()?;
            rest.take(jobs, std::mem::replace(&mut next, index + 1)..index);
            let (request, seed) = jobs.request(index, &mut room);
            let mut solution = fit_as_one_of(jobs.count(), &request, seed, driver)
                .map_err(|error| in_dataset(index, error))?;
            let Solution { cost, method, stop_reason, .. } = solution;
            let seconds = solution.history.last().map_or(0.0, |last| last.seconds as f32);
            let (centers, labels) =
                (std::mem::take(&mut solution.centers), std::mem::take(&mut solution.labels));
            let outcome = Outcome { cost, seconds, method, stop_reason };
            rest.take(jobs, index..next).fill(
                &request,
                [&centers, &solution.cluster_costs],
                labels.into_iter(),
                outcome,
            );
            if jobs.keeps_history() || solution.lower_bound.or(solution.reach).is_some() {
                self.details.push((index, solution));
            }
            driver.tally(cost, 1.0 / jobs.count() as f64);
        }
        Ok(())
    }
}

/// Fills the `slots` and returns the cost, if one stage of multistart is all that the fit would do.
fn fit_if_small(
    request: &Request,
    search: &Search,
    multistart: &mut Multistart,
    slots: Slots,
) -> Option<f64> {
    let Request { ref points, k, init, ref options, constraints } = *request;
    let task = Task { k, start: init, effort: search.total_effort(), share: 1.0 };
    let alone = !search.is_long()
        && options.sizes.is_none()
        && !Constraints { missing: false, ..constraints }.any();
    (alone && plan::is_small(&Shape::new(points, *options), task, search)).then_some(())?;
    let started = Instant::now();
    let found = multistart.fit(points, task, options, search, &mut Random::new(search.seed))?;
    let outcome = Outcome {
        cost: found.cost,
        seconds: started.elapsed().as_secs_f32(),
        method: Method::Multistart,
        stop_reason: Proof::NONE.earned(found.cost, None).unwrap_or(StopReason::Effort),
    };
    slots.fill(request, [&found.centers, &found.cluster_costs], found.labels(), outcome);
    Some(found.cost)
}

/// Refuses what a fit would, so that no long search comes before the error.
fn check_values(request: &Request, search: &Search) -> Result<()> {
    request.points.allowing(request.constraints.missing).check_for(request.options.cosine, "X")?;
    request.require_memory(request.points.len, search)
}

/// One of `count` fits that share the threads and the time limit.
fn fit_as_one_of(count: usize, request: &Request, seed: u64, driver: &Driver) -> Result<Solution> {
    let (search, share) = (driver.search, (driver.threads.count() as f64 / count as f64).min(1.0));
    // Threads that wait on each other's fits could not keep to a deadline.
    let large = search.time_limit.map_or(request.duration(&search) >= LARGE_FIT, |_| count == 1);
    let time_limit = search.time_limit.map(|limit| driver.time_left().min(limit * share));
    let task =
        driver.task(Search { seed, time_limit, ..search }, driver.threads.only_if(large), false);
    super::fit(request, &task)
}
