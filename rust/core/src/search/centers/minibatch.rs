//! k-means by small batches (Sculley, 2010), for rows that fill a few dimensions with no clear clusters. There a cell
//! blurs its rows, and a swap gains next to nothing. Each center is instead the running mean of the rows that it was
//! nearest to. Its memory is short at first, so that it moves fast and its noise escapes local optima, and then grows.

use super::multilevel::{Chains, Multilevel};
use super::objective::Objective;
use super::tuning::MINIBATCH;
use super::{Task, padded};
use crate::data::dimension::scattered;
use crate::data::points::Points;
use crate::driver::random::Random;
use crate::driver::{Driver, with_scratch};
use crate::error::Result;
use crate::kernels::{self, Columns, Found, Query};
use crate::reduce::importance;

/// The rows that are labelled at once.
const TILE: usize = 256;

/// The rows that a search visits, some more than once.
fn visits(task: Task) -> f64 {
    let usual = (MINIBATCH.visits * task.k as f64).max(MINIBATCH.least_visits);
    usual * (task.effort * task.share).max(0.25)
}

/// The bytes that a search needs, roughly.
pub fn memory(points: &Points, task: Task) -> f64 {
    44.0 * points.len as f64 + 5.0 * visits(task).min(points.len as f64) * (points.dim + 1) as f64
}

/// `k` row-major centers. The objective is the plain one at power 2, and the rows have no weights.
pub fn search(
    objective: Objective,
    task: Task,
    random: &mut Random,
    driver: &Driver,
) -> Result<Vec<f64>> {
    let Objective { points, frame, .. } = objective;
    let start = match task.start.filter(|start| start.len() == task.k * points.dim) {
        Some(start) => start.to_vec(),
        None => driver.timed("seed", || seed(objective, task, random, driver))?,
    };
    let visits = visits(task);
    let rows = Vec::from_iter(scattered(points.len).take(visits as usize));
    let tiles = driver.threads.map_chunks(rows.len(), TILE, |part| {
        let mut tile = Columns::default();
        frame.load_columns(points, &rows[part], &mut tile);
        tile
    });
    let mut means = Means::new(frame.enter(&padded(&start, task.k * points.dim)), task.k);
    let (mut order, mut visited) = (Vec::new(), 0.0);
    let [first, last] = [MINIBATCH.first_memory, MINIBATCH.last_memory * visits / task.k as f64];
    while visited < visits && !driver.stopped() {
        let memory = first * (last / first).max(1.0).powf(visited / visits);
        let count = (MINIBATCH.batch * memory * task.k as f64 / TILE as f64).ceil() as usize;
        if order.is_empty() {
            order.extend(&tiles);
            random.shuffle(&mut order);
        }
        let batch = order.split_off(order.len().saturating_sub(count));
        let len = means.add(&batch, memory, driver) as f64;
        visited += len;
        driver.spent(task.effort * len / visits);
    }
    Ok(frame.leave(&Vec::from_iter(means.centers.into_iter().map(f64::from))))
}

/// A short search by swaps, on a sample that keeps the far rows.
fn seed(
    objective: Objective,
    task: Task,
    random: &mut Random,
    driver: &Driver,
) -> Result<Vec<f64>> {
    let (points, size) =
        (objective.points, (MINIBATCH.seed_rows * task.k).max(MINIBATCH.least_seed));
    let (rows, weights) = importance::sample(points, size, random, driver.threads);
    let values = Vec::from_iter(rows.iter().flat_map(|&row| points.row(row as usize)));
    let sample = &Points::own(&values, points.dim, Some(&weights));
    let task = Task { effort: MINIBATCH.seed_effort * task.effort, ..task };
    let mut levels = Multilevel::<f32>::new(Objective { points: sample, ..objective });
    levels.search(task, &[size], Chains::Serial, random, &driver.part(driver.threads))
}

/// In the frame, row-major.
struct Means {
    centers: Vec<f32>,
    /// The rows that each remembers.
    masses: Vec<f32>,
    /// Of a batch: for each axis and then for the number of rows, a sum for each center.
    sums: Vec<f32>,
}

impl Means {
    fn new(centers: Vec<f32>, k: usize) -> Self {
        Self { masses: vec![1.0; k], sums: vec![0.0; centers.len() + k], centers }
    }

    /// Takes in a `batch`, and forgets so much that the mean center remembers so many rows. Returns its rows.
    fn add(&mut self, batch: &[&Columns<f32>], memory: f64, driver: &Driver) -> usize {
        let (k, dim) = (self.masses.len(), batch[0].dim());
        let threads = driver.threads.only_if(batch.len() * k >= MINIBATCH.worth_sharing);
        let labels = threads.map(batch.len(), |at| {
            with_scratch(|found: &mut Found<f32>| {
                kernels::nearest(batch[at], &self.centers, Query::Nearest, found);
                Vec::from_iter(found.label[..batch[at].len()].iter().map(|&label| label as u32))
            })
        });
        self.sums.fill(0.0);
        for (tile, labels) in batch.iter().zip(&labels) {
            for (axis, sums) in self.sums.chunks_exact_mut(k).take(dim).enumerate() {
                labels
                    .iter()
                    .zip(tile.column(axis))
                    .for_each(|(&label, value)| sums[label as usize] += value);
            }
            labels.iter().for_each(|&label| self.sums[dim * k + label as usize] += 1.0);
        }
        let len: usize = labels.iter().map(Vec::len).sum();
        let kept = (1.0 - len as f64 / k as f64 / memory).max(0.0) as f32;
        for (at, (center, mass)) in
            self.centers.chunks_exact_mut(dim).zip(&mut self.masses).enumerate()
        {
            let count = self.sums[dim * k + at];
            *mass = kept * *mass + count;
            let share = 1.0 / mass.max(1.0);
            for (axis, value) in center.iter_mut().enumerate() {
                *value += share * (self.sums[axis * k + at] - count * *value);
            }
        }
        len
    }
}
