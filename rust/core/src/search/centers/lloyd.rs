//! Lloyd's method (Lloyd, 1982): each center moves to the best place for its rows, and the rows are assigned
//! again, until little changes. This is the only such loop. How rows are assigned is up to an [`Assigner`].

/// Centers step past their means by this share of the step. More converges sooner,
/// and at 1 they swing for ever.
pub const OVERSHOOT: f64 = 0.7;

/// When to stop.
#[derive(Debug, Clone, Copy)]
pub struct Stopping {
    pub passes: usize,
    /// A pass that gains less than this share of the cost is the last, unless there have been too few.
    pub tolerance: f64,
    pub least_passes: usize,
    /// A step that would gain less than this share is not worth assigning the rows again.
    pub negligible: f64,
}

impl Stopping {
    pub fn new(passes: usize, tolerance: f64) -> Self {
        Self { passes, tolerance, least_passes: 0, negligible: 0.0 }
    }
}

/// The best centers for the present assignment.
pub struct Step {
    /// Row-major.
    pub centers: Vec<f64>,
    /// The share of the cost that the pass gains.
    pub gain: f64,
    /// Whether it is safe to go past them.
    pub may_overshoot: bool,
    /// Whether the center of an empty cluster has moved to a row.
    pub refilled: bool,
}

/// What an assignment found. The default says nothing.
#[derive(Default)]
pub struct Assigned {
    /// Whether every row stayed where it was.
    pub settled: bool,
    pub has_empty_cluster: bool,
}

/// Rows that are assigned to some centers.
pub trait Assigner {
    type Error;

    fn centers(&self) -> &[f64];

    /// The step of this pass. They count from 1.
    fn step(&mut self, pass: usize) -> Step;

    /// Moves the centers, and assigns the rows again. If this is the `last` time, it need only leave
    /// a valid assignment.
    fn assign(&mut self, centers: Vec<f64>, last: bool) -> Result<Assigned, Self::Error>;

    /// Whether time is up.
    fn is_stopped(&self) -> bool;
}

/// Returns the number of passes made.
pub fn lloyd<A: Assigner>(rows: &mut A, stopping: Stopping) -> Result<usize, A::Error> {
    let (mut passes, mut settled) = (0, false);
    loop {
        passes += 1;
        let Step { mut centers, gain, may_overshoot, refilled } = rows.step(passes);
        if gain < stopping.negligible && !refilled {
            return Ok(passes);
        }
        let slow = gain <= stopping.tolerance;
        let last = passes >= stopping.passes
            || rows.is_stopped()
            || (slow && passes >= stopping.least_passes);
        let overshoots = may_overshoot && !(last || slow || settled || refilled);
        if overshoots {
            centers
                .iter_mut()
                .zip(rows.centers())
                .for_each(|(new, old)| *new += OVERSHOOT * (*new - old));
        }
        // An empty cluster is filled even past the limit. This only guards against a cycle.
        let most = stopping.passes.saturating_add(centers.len());
        let assigned = rows.assign(centers, last)?;
        settled = assigned.settled;
        let unfilled = assigned.has_empty_cluster && (refilled || !settled) && passes < most;
        if !unfilled && (last || (settled && !overshoots)) {
            return Ok(passes);
        }
    }
}
