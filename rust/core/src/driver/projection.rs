//! Projects the time of a run onto more cores than the machine has.
//!
//! The tasks of each parallel call run in turn, and each is timed. On p cores the call takes the longer of its work
//! divided by p and its longest task, in which further calls count with their projected time. All else is serial.
//! Memory bandwidth is ignored, so the projected speed-up is an upper limit.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::panic::Location;
use std::time::Instant;

/// The seconds that it takes to share out a call's tasks and wait for them.
const OVERHEAD: f64 = 2e-6;

/// What more cores do for the work of one thread, in seconds.
#[derive(Default)]
pub struct Projection {
    pub saved: f64,
    /// For each outermost call, the serial time before it, and the time by which it exceeds an even share of its work.
    pub waits: BTreeMap<&'static Location<'static>, [f64; 2]>,
    /// For each part that a crossing has swapped, its centers and the share of the cost that it promised.
    pub swaps: Vec<(usize, f64)>,
    /// When the last outermost call ended.
    ended: Option<Instant>,
}

impl Projection {
    pub fn since_last_call(&self) -> f64 {
        self.ended.map_or(0.0, |ended| ended.elapsed().as_secs_f64())
    }
}

thread_local! {
    /// 0 while nothing is projected.
    static CORES: Cell<usize> = const { Cell::new(0) };
    /// The number of the innermost task that is running.
    static TASK: Cell<Option<usize>> = const { Cell::new(None) };
    static SO_FAR: RefCell<Projection> = RefCell::default();
}

/// From now on, this thread's runs stay on it and are projected onto so many `cores`, or 0 for no more of that.
/// Returns what was projected since the last such call.
pub fn project(cores: usize) -> Projection {
    CORES.set(cores);
    SO_FAR.replace(Projection { ended: Some(Instant::now()), ..Projection::default() })
}

pub(crate) fn note_swaps(swaps: &[(usize, f64)]) {
    if cores().is_some() {
        SO_FAR.with_borrow_mut(|so_far| so_far.swaps.extend(swaps));
    }
}

pub(super) fn cores() -> Option<usize> {
    Some(CORES.get()).filter(|&cores| cores > 0)
}

/// The core that would run the present task, if they took turns.
pub(super) fn core() -> usize {
    TASK.get().unwrap_or(0) % CORES.get()
}

/// Runs `task` with each number below `tasks`, in order.
#[cold]
pub(super) fn run(tasks: usize, place: &'static Location<'static>, task: &mut dyn FnMut(usize)) {
    let saved = || SO_FAR.with_borrow(|so_far| so_far.saved);
    let (started, before, outer) = (Instant::now(), saved(), TASK.get());
    let (mut last, mut longest) = (started, 0.0f64);
    for index in 0..tasks {
        let earlier = saved();
        TASK.set(Some(index));
        task(index);
        let began = std::mem::replace(&mut last, Instant::now());
        longest = longest.max((last - began).as_secs_f64() - (saved() - earlier));
    }
    TASK.set(outer);
    let work = (last - started).as_secs_f64();
    let share = work / CORES.get() as f64;
    let seconds = share.max(longest) + if CORES.get() > 1 { OVERHEAD } else { 0.0 };
    SO_FAR.with_borrow_mut(|so_far| {
        so_far.saved = before + work - seconds;
        if outer.is_none() {
            let serial =
                so_far.ended.replace(last).map_or(0.0, |ended| (started - ended).as_secs_f64());
            let waits = so_far.waits.entry(place).or_default();
            *waits = [waits[0] + serial, waits[1] + seconds - share];
        }
    });
}
