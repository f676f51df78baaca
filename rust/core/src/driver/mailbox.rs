//! What a running job and the thread that called it tell each other.
//!
//! A mutex and a condition variable do the waiting. Channels park a thread, which on macOS goes through
//! libdispatch, and that is not safe in a forked child.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use super::Monitor;
use super::solution::Progress;

/// Shorter would answer Ctrl-C sooner, but take the interpreter's lock more often.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A flag that is raised once.
#[derive(Default)]
pub struct Flag(AtomicBool);

impl Flag {
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
struct Slot {
    /// A report that has not been answered yet.
    report: Option<Progress>,
    /// How many have been.
    answered: u64,
    ended: bool,
}

#[derive(Default)]
pub struct Mailbox {
    /// The monitor wants the best solution so far.
    pub stop: Flag,
    /// The monitor wants no result.
    pub abandon: Flag,
    /// The first bound that turned out false, and the cost that showed it.
    pub withdrawn: OnceLock<[f64; 2]>,
    slot: Mutex<Slot>,
    changed: Condvar,
}

/// Tells the calling thread that the job has ended, however it does.
pub struct Running<'a>(pub &'a Mailbox);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.lock().ended = true;
        self.0.changed.notify_all();
    }
}

impl Mailbox {
    fn lock(&self) -> MutexGuard<'_, Slot> {
        self.slot.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for the answer, so that a callback's stop lands at the same step in every run.
    pub fn report(&self, progress: Progress) {
        let free = self.changed.wait_while(self.lock(), |slot| slot.report.is_some());
        let mut slot = free.unwrap_or_else(PoisonError::into_inner);
        let before = slot.answered;
        slot.report = Some(progress);
        self.changed.notify_all();
        drop(self.changed.wait_while(slot, |slot| slot.answered == before));
    }

    /// On the calling thread, once the job has ended.
    pub fn close(&self, monitor: &mut dyn Monitor) {
        if let Some(&[bound, cost]) = self.withdrawn.get() {
            monitor.withdrawn(bound, cost);
        }
    }

    /// On the calling thread, until the job ends: passes reports to the monitor, and its wishes back.
    pub fn serve(&self, monitor: &mut dyn Monitor) {
        loop {
            let idle = |slot: &mut Slot| slot.report.is_none() && !slot.ended;
            let woken = self.changed.wait_timeout_while(self.lock(), POLL_INTERVAL, idle);
            let Slot { report, ended, .. } = *woken.unwrap_or_else(PoisonError::into_inner).0;
            if ended {
                return;
            }
            if report.is_some_and(|progress| monitor.progress(progress)) {
                self.stop.raise();
            }
            if monitor.interrupted() {
                self.abandon.raise();
            }
            if report.is_some() {
                let mut slot = self.lock();
                (slot.report, slot.answered) = (None, slot.answered + 1);
                self.changed.notify_all();
            }
        }
    }
}
