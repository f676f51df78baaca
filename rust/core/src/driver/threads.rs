//! The one place that chooses between serial and parallel, and the pools behind it.

use std::any::Any;
use std::cell::RefCell;
use std::ops::Range;
use std::panic::Location;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::projection;
use crate::error::{Error, Result};

/// Runs tasks on the current pool, or in turn. Results come back in task order either way.
#[derive(Debug, Clone, Copy)]
pub struct Threads {
    pub(super) parallel: bool,
}

impl Threads {
    pub const SERIAL: Self = Self { parallel: false };

    /// The same threads if the work is worth sharing out, else none.
    pub fn only_if(self, worthwhile: bool) -> Self {
        Self { parallel: self.parallel && worthwhile }
    }

    pub fn count(self) -> usize {
        if self.parallel {
            projection::cores().unwrap_or_else(rayon::current_num_threads)
        } else {
            1
        }
    }

    /// The running thread's number, below [`Self::count`].
    pub fn index(self) -> usize {
        match projection::cores() {
            _ if !self.parallel => 0,
            Some(_) => projection::core(),
            None => rayon::current_thread_index().unwrap_or(0),
        }
    }

    #[track_caller]
    pub fn map<T: Send>(self, tasks: usize, task: impl Fn(usize) -> T + Sync) -> Vec<T> {
        if self.parallel && tasks > 1 {
            let task: &(dyn Fn(usize) -> T + Sync) = &task;
            if projection::cores().is_some() {
                return projected(0..tasks, task);
            }
            (0..tasks).into_par_iter().with_max_len(tasks.div_ceil(64)).map(task).collect()
        } else {
            (0..tasks).map(task).collect()
        }
    }

    /// Cuts `0..len` into equal ranges of at most `chunk`, the same on any number of threads.
    #[track_caller]
    pub fn map_chunks<T: Send>(
        self,
        len: usize,
        chunk: usize,
        task: impl Fn(Range<usize>) -> T + Sync,
    ) -> Vec<T> {
        let tasks = len.div_ceil(chunk.max(1));
        let size = len.div_ceil(tasks.max(1));
        self.map(tasks, |index| task((index * size).min(len)..((index + 1) * size).min(len)))
    }

    /// A number of tasks that gives each thread a few. The result of the work must not depend on it.
    pub fn tasks(self) -> usize {
        if self.parallel { 4 * self.count() } else { 1 }
    }

    /// The items in each of so many tasks, or the `least` if that is more.
    pub fn part(self, len: usize, least: usize) -> usize {
        len.div_ceil(self.tasks()).max(least).max(1)
    }

    /// Shows `task` such parts of the `items`, each with the position of its first.
    #[track_caller]
    pub fn map_parts<I: Send, T: Send>(
        self,
        items: &mut [I],
        least: usize,
        task: impl Fn(usize, &mut [I]) -> T + Sync,
    ) -> Vec<T> {
        let size = self.part(items.len(), least);
        let parts = items.chunks_mut(size).enumerate().collect();
        self.map_each(parts, |(index, part)| task(index * size, part))
    }

    /// Shows `task` the number and the values of each row of a table, on which it is quick.
    #[track_caller]
    pub fn map_rows<I: Send, T: Send>(
        self,
        table: &mut [I],
        width: usize,
        task: impl Fn(usize, &mut [I]) -> T + Sync,
    ) -> Vec<T> {
        /// The values that outweigh handing a task over.
        const LEAST: usize = 1 << 14;
        let rows = self.part(table.len() / width, LEAST / width);
        let parts = table.chunks_mut(rows * width).zip((0..).step_by(rows)).collect();
        let parts = self.map_each(parts, |(part, first)| {
            Vec::from_iter(
                (first..).zip(part.chunks_mut(width)).map(|(row, values)| task(row, values)),
            )
        });
        parts.into_iter().flatten().collect()
    }

    /// The `value` of each number below `len`, which are too quick to be tasks of their own.
    #[track_caller]
    pub fn tabulate<T: Send>(
        self,
        len: usize,
        least: usize,
        value: impl Fn(usize) -> T + Sync,
    ) -> Vec<T> {
        let size = self.part(len, least);
        if size >= len {
            return (0..len).map(value).collect();
        }
        if projection::cores().is_none() {
            return (0..len).into_par_iter().with_min_len(size / 2).map(&value).collect();
        }
        let mut values = Vec::with_capacity(len);
        projection::run(len.div_ceil(size), Location::caller(), &mut |part| {
            values.extend((part * size..len.min((part + 1) * size)).map(&value))
        });
        values
    }

    #[track_caller]
    pub fn map_each<I: Send, T: Send>(self, items: Vec<I>, task: impl Fn(I) -> T + Sync) -> Vec<T> {
        if self.parallel && items.len() > 1 {
            let task: &(dyn Fn(I) -> T + Sync) = &task;
            if projection::cores().is_some() {
                return projected(items.into_iter(), task);
            }
            let batch = items.len().div_ceil(64);
            items.into_par_iter().with_max_len(batch).map(task).collect()
        } else {
            items.into_iter().map(task).collect()
        }
    }
}

#[cold]
#[track_caller]
fn projected<I, T>(
    mut items: impl ExactSizeIterator<Item = I>,
    task: &(dyn Fn(I) -> T + Sync),
) -> Vec<T> {
    let mut results = Vec::with_capacity(items.len());
    projection::run(items.len(), Location::caller(), &mut |_| {
        results.extend(items.next().map(task))
    });
    results
}

/// Lends this thread's buffers of type `T`, which survive from one task and one fit to the next.
pub fn with_scratch<T: Any + Default, R>(task: impl FnOnce(&mut T) -> R) -> R {
    thread_local!(static SPARE: RefCell<Vec<Box<dyn Any>>> = const { RefCell::new(Vec::new()) });
    let found = SPARE.with_borrow_mut(|spare| {
        let index = spare.iter().rposition(|buffers| buffers.is::<T>())?;
        spare.swap_remove(index).downcast::<T>().ok()
    });
    let mut buffers = found.unwrap_or_default();
    let result = task(&mut buffers);
    SPARE.with_borrow_mut(|spare| spare.push(buffers));
    result
}

/// Keeps the pool's other threads looking for work until the returned guard is dropped.
///
/// Waking a thread takes longer than a round of swaps does, and rayon puts one to sleep within
/// microseconds. A thread that finds nothing for `PATIENCE` goes back to rayon's habits.
pub(super) fn keep_spinning() -> Arc<()> {
    /// Longer bridges longer serial steps, and burns more time that other processes could use.
    const PATIENCE: Duration = Duration::from_millis(3);
    let (guard, leader) = (Arc::new(()), rayon::current_thread_index());
    let running = Arc::downgrade(&guard);
    rayon::spawn_broadcast(move |thread| {
        let mut last_task = Instant::now();
        while Some(thread.index()) != leader
            && running.strong_count() > 0
            && last_task.elapsed() < PATIENCE
        {
            match rayon::yield_now() {
                Some(rayon::Yield::Executed) => last_task = Instant::now(),
                _ => std::thread::yield_now(),
            }
        }
    });
    guard
}

/// Pools that no fit is using, each with the id of the process that started it.
static IDLE: Mutex<Vec<(u32, ThreadPool)>> = Mutex::new(Vec::new());
/// More idle pools would spare concurrent fits a start-up, but keep their threads alive.
const MAX_IDLE_POOLS: usize = 6;

/// Lends a pool that no other fit shares, so that none can hold up another's deadline.
///
/// A forked child inherits the parent's pools without their threads, and perhaps a held lock.
/// So the lock is never waited for, and a pool of another process is leaked, not joined.
pub(super) fn with_pool<T>(threads: usize, task: impl FnOnce(&ThreadPool) -> T) -> Result<T> {
    let process = std::process::id();
    let idle = IDLE.try_lock().ok().and_then(|mut idle| {
        idle.extract_if(.., |(owner, _)| *owner != process).for_each(std::mem::forget);
        let index = idle.iter().rposition(|(_, pool)| pool.current_num_threads() == threads)?;
        Some(idle.remove(index).1)
    });
    let pool = match idle {
        Some(pool) => pool,
        None => ThreadPoolBuilder::new()
            .num_threads(threads)
            .thread_name(|index| format!("kswap-{index}"))
            .build()
            .map_err(|error| Error::Threads(error.to_string()))?,
    };
    let result = task(&pool);
    if let Ok(mut idle) = IDLE.try_lock() {
        if idle.len() == MAX_IDLE_POOLS {
            idle.remove(0);
        }
        idle.push((process, pool));
    }
    Ok(result)
}
