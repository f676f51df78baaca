//! The search driver: clock, threads, cancellation, progress and history for every search.

mod mailbox;
pub mod memory;
pub mod method;
mod options;
pub mod projection;
pub mod random;
pub mod solution;
mod threads;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

pub use options::Search;
pub use threads::{Threads, with_scratch};

use crate::error::{Error, Result};
use mailbox::{Flag, Mailbox, Running};
use method::{Method, Step};
use solution::{Progress, Solution, StopReason};

/// Seconds between reports to the monitor while nothing improves.
const HEARTBEAT: f64 = 0.1;
/// Seconds past the time limit for which work may go on, if stopping it leaves a much worse answer.
const GRACE: f64 = 0.25;
/// Jobs shorter than this many nanoseconds lose more to waking a pool than they gain from it.
const POOL_THRESHOLD: f64 = 2.7e5;
/// The nanoseconds of work that are worth one more thread.
const THREAD_WORK: f64 = 5e5;
/// Jobs shorter than this many nanoseconds end before anyone could miss Ctrl-C.
const WATCH_THRESHOLD: f64 = 3e7;

/// The caller's eye on a run. Its methods are called on the calling thread only.
pub trait Monitor {
    /// Whether to abandon the run.
    fn interrupted(&mut self) -> bool {
        false
    }

    /// Whether [`Self::progress`] wants to be called.
    fn listens(&self) -> bool {
        false
    }

    /// Returns `true` to end the run with the best solution so far.
    fn progress(&mut self, _progress: Progress) -> bool {
        false
    }

    /// Hears after the run that a `bound` was above the `cost` of a solution, and is not claimed.
    fn withdrawn(&mut self, bound: f64, cost: f64) {
        debug_assert!(false, "the lower bound {bound} is above the cost {cost}");
    }
}

/// Nobody is watching.
impl Monitor for () {}

struct Log {
    history: Vec<Progress>,
    phases: Vec<(&'static str, f64)>,
    latest: Progress,
    reported_at: f64,
}

#[derive(Clone)]
pub struct Driver<'a> {
    pub search: Search,
    pub threads: Threads,
    started: Instant,
    /// Set once the time limit has cut some work short.
    expired: Arc<Flag>,
    mailbox: &'a Mailbox,
    reports: bool,
    log: Arc<Mutex<Log>>,
    /// Whether the costs that it hears of are those of an easier problem.
    relaxed: bool,
    /// Whether its work is needed even if the callback has asked to stop.
    needed: bool,
}

/// Runs `job` under the limits of `search`. `nanoseconds` is a rough guess at its length.
pub fn run<T: Send>(
    search: Search,
    nanoseconds: f64,
    monitor: &mut dyn Monitor,
    job: impl FnOnce(&Driver) -> Result<T> + Send,
) -> Result<T> {
    search.check()?;
    let (mailbox, started, listens) = (Mailbox::default(), Instant::now(), monitor.listens());
    let projected = projection::cores();
    let parallel = projected.unwrap_or(search.threads) > 1 && nanoseconds >= POOL_THRESHOLD;
    if projected.is_some() || (!parallel && !listens && nanoseconds < WATCH_THRESHOLD) {
        let result = job(&Driver::new(search, Threads { parallel }, started, &mailbox, false));
        mailbox.close(monitor);
        return result;
    }
    let mut result = Err(Error::Interrupted);
    // A short job cannot keep many threads busy. Powers of two keep the number of pools small.
    let useful = ((nanoseconds / THREAD_WORK).clamp(2.0, 1e6) as usize).next_power_of_two();
    threads::with_pool(if parallel { search.threads.min(useful) } else { 1 }, |pool| {
        pool.in_place_scope(|scope| {
            let (result, mailbox) = (&mut result, &mailbox);
            scope.spawn(move |_| {
                let (_running, _spinning) =
                    (Running(mailbox), parallel.then(threads::keep_spinning));
                *result =
                    job(&Driver::new(search, Threads { parallel }, started, mailbox, listens));
            });
            mailbox.serve(monitor);
        })
    })?;
    mailbox.close(monitor);
    if mailbox.abandon.is_raised() { Err(Error::Interrupted) } else { result }
}

impl<'a> Driver<'a> {
    fn new(
        search: Search,
        threads: Threads,
        started: Instant,
        mailbox: &'a Mailbox,
        reports: bool,
    ) -> Self {
        let latest = Progress { seconds: 0.0, cost: f64::INFINITY, bound: None, done: 0.0 };
        let log = Log { history: Vec::new(), phases: Vec::new(), latest, reported_at: 0.0 };
        Self {
            search,
            threads,
            started,
            expired: Arc::default(),
            mailbox,
            reports,
            log: Arc::new(Mutex::new(log)),
            relaxed: false,
            needed: false,
        }
    }

    /// This driver, on other threads.
    pub fn on(&self, threads: Threads) -> Driver<'a> {
        Driver { threads, ..self.clone() }
    }

    /// A silent driver for a part of this job, on the same clock.
    pub fn part(&self, threads: Threads) -> Driver<'a> {
        let (expired, needed) = (self.expired.clone(), self.needed);
        Driver {
            expired,
            needed,
            ..Driver::new(self.search, threads, self.started, self.mailbox, false)
        }
    }

    /// A silent driver for work that every solution needs, which no time limit or callback cuts short.
    pub fn untimed(&self) -> Driver<'a> {
        let search = Search { time_limit: None, ..self.search };
        Driver { needed: true, ..self.task(search, self.threads, false) }
    }

    /// A silent driver for work that finishes a solution. It stops a little after the time limit, and
    /// then the quickest way that will do has to take its place.
    pub fn overtime(&self) -> Driver<'a> {
        let time_limit = self.search.time_limit.map(|limit| limit + GRACE);
        let search = Search { time_limit, ..self.search };
        Driver { search, started: self.started, ..self.untimed() }
    }

    /// A driver for one of several searches in this job, with a clock and a history of its own.
    pub fn task(&self, search: Search, threads: Threads, reports: bool) -> Driver<'a> {
        Driver::new(search, threads, Instant::now(), self.mailbox, self.reports && reports)
    }

    /// A driver for an easier problem, on the same clock. Its bounds hold here too, and are reported;
    /// its costs are not.
    pub fn relaxed(&self, search: Search) -> Driver<'a> {
        let driver = Driver::new(search, self.threads, self.started, self.mailbox, self.reports);
        driver.log().latest = self.log().latest;
        Driver { relaxed: true, ..driver }
    }

    pub fn runs(&self, step: Step) -> bool {
        self.search.forced.runs(step)
    }

    /// Whether anyone hears of progress.
    pub fn listens(&self) -> bool {
        self.reports
    }

    /// Seconds until the time limit.
    pub fn time_left(&self) -> f64 {
        self.search.time_limit.map_or(f64::INFINITY, |limit| (limit - self.seconds()).max(0.0))
    }

    /// Whether the result is no longer wanted. Even work that a solution needs may be skipped.
    pub fn abandoned(&self) -> bool {
        self.mailbox.abandon.is_raised()
    }

    /// Fails once the run is abandoned: call it after any loop that skipped work for that reason.
    pub fn check(&self) -> Result<()> {
        if self.abandoned() { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Whether to stop improving and return the best solution so far.
    pub fn stopped(&self) -> bool {
        self.stopped_within(0.0)
    }

    /// The same, for work that needs these `seconds` to wind up.
    pub fn stopped_within(&self, seconds: f64) -> bool {
        if self.time_left() <= seconds {
            self.expired.raise();
        }
        self.reason_to_stop().is_some() || self.abandoned()
    }

    fn reason_to_stop(&self) -> Option<StopReason> {
        let by_callback =
            (self.mailbox.stop.is_raised() && !self.needed).then_some(StopReason::Callback);
        by_callback.or(self.expired.is_raised().then_some(StopReason::TimeLimit))
    }

    fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// Runs one phase of the work, and notes how long it took.
    pub fn timed<T>(&self, phase: &'static str, work: impl FnOnce() -> T) -> T {
        let (start, result) = (Instant::now(), work());
        self.log().phases.push((phase, start.elapsed().as_secs_f64()));
        result
    }

    fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().expect("no task panics while it holds the log")
    }

    /// Notes a cost on all the data that a known solution reaches or beats.
    pub fn reached(&self, cost: f64) {
        let cost = if self.relaxed { f64::INFINITY } else { cost };
        self.update(true, |latest| latest.cost = latest.cost.min(cost));
    }

    /// Notes a proven lower bound.
    pub fn proved(&self, bound: f64) {
        self.update(true, |latest| {
            latest.bound = Some(latest.bound.map_or(bound, |b| b.max(bound)))
        });
    }

    /// Notes that a `bound` is false, since a solution has this `cost`.
    pub fn withdraw(&self, bound: f64, cost: f64) {
        self.mailbox.withdrawn.get_or_init(|| [bound, cost]);
    }

    /// Notes that some of the effort is spent, and lets the monitor see that the run is alive.
    pub fn spent(&self, effort: f64) {
        if self.reports {
            let share = effort / self.search.total_effort().max(f64::MIN_POSITIVE);
            self.update(false, |latest| latest.done = (latest.done + share).min(1.0));
        }
    }

    /// Notes that one of several searches has ended, and reports the sum of their costs so far.
    pub fn tally(&self, cost: f64, share: f64) {
        if self.reports {
            self.update(true, |latest| {
                latest.cost = cost + if latest.done > 0.0 { latest.cost } else { 0.0 };
                latest.done += share;
            });
        }
    }

    fn update(&self, record: bool, change: impl FnOnce(&mut Progress)) {
        let mut log = self.log();
        let before = (log.latest.cost, log.latest.bound);
        change(&mut log.latest);
        log.latest.seconds = self.seconds();
        let latest = log.latest;
        if !latest.cost.is_finite() {
            return;
        }
        let news = record && before != (latest.cost, latest.bound);
        if news {
            log.history.push(latest);
        }
        if self.reports
            && (news || latest.seconds - log.reported_at >= HEARTBEAT)
            && !self.stopped()
        {
            self.mailbox.report(latest);
            log.reported_at = self.seconds();
        }
    }

    /// A solution that holds the history and the reason for stopping; the solver adds the rest.
    ///
    /// `earned` is a reason that holds whatever else happened, such as a proven gap.
    pub fn conclude(
        &self,
        method: Method,
        cost: f64,
        lower_bound: Option<f64>,
        earned: Option<StopReason>,
    ) -> Result<Solution> {
        self.check()?;
        let mut log = self.log();
        let mut history = std::mem::take(&mut log.history);
        // Costs noted during a float32 search may undercut the exact one by their rounding.
        history.retain(|past| past.cost >= cost && past.bound <= lower_bound);
        history.push(Progress { seconds: self.seconds(), cost, bound: lower_bound, done: 1.0 });
        Ok(Solution {
            method,
            centers: Vec::new(),
            sites: Vec::new(),
            labels: Vec::new(),
            loads: Vec::new(),
            cluster_costs: Vec::new(),
            cost,
            reach: None,
            lower_bound,
            multipliers: None,
            certificate: None,
            history,
            phases: std::mem::take(&mut log.phases),
            stop_reason: earned.or(self.reason_to_stop()).unwrap_or(StopReason::Effort),
            iterations: 0,
        })
    }
}
