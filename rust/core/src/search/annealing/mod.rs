//! k-means in many dimensions, where every cluster borders every other and what is left to gain
//! lies in many small moves: Hartigan and Wong's (1979), with noise that cools to nothing.
//!
//! A `cycle` opens more centers than it needs (`swaps`), runs `passes` over the clusters' `sums` as the
//! noise falls, and closes the spare centers on the way. It is kept if it ends cheaper.

mod choice;
mod cycle;
mod passes;
mod sample;
mod sums;
mod swaps;
mod tuning;

use choice::Pass;
use passes::Clusters;
use sample::Sample;
use tuning::SEARCH;

use super::centers::{Options, Task};
use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::driver::Driver;
use crate::driver::method::Step;
use crate::driver::random::Random;
use crate::kernels::{PANEL, Real};
use crate::reduce::importance;

/// The bytes that a search needs, roughly.
pub fn memory(points: &Points, k: usize) -> f64 {
    let copied = points.pattern.map_or(0, |pattern| pattern.columns.len());
    130.0 * points.len as f64 + 8.0 * copied as f64 + (40 * k + 200) as f64 * points.dim as f64
}

/// Of so many `rows` of positive weight, those that a search runs on.
pub fn sample_size(rows: usize, options: &Options, task: Task) -> usize {
    let growth = (task.effort * task.share).max(0.25).sqrt();
    let usual = (SEARCH.sample_per_center * task.k).max(SEARCH.least_sample) as f64 * growth;
    options.coreset_size.unwrap_or(if rows as f64 >= 2.0 * usual { usual as usize } else { rows })
}

/// It gives up if float32 is too coarse for the clusters, or if a row's second choice is typically dearer
/// than its first by more than the `widest_margin`.
pub struct Annealing<'a> {
    pub points: &'a Points<'a>,
    pub frame: &'a Frame,
    pub cosine: bool,
    pub sample_size: usize,
    pub widest_margin: f64,
}

impl Annealing<'_> {
    /// Up to `k` row-major centers.
    pub fn search<F: Real>(
        &self,
        task: Task,
        random: &mut Random,
        driver: &Driver,
    ) -> Option<Vec<f64>> {
        let Self { points, cosine, .. } = *self;
        let frame = &if cosine { self.frame.unshifted() } else { self.frame.clone() };
        let draw = |size, random: &mut Random| {
            let rows = importance::sample(points, size, random, driver.threads);
            Sample::<F>::new(points, frame, rows, driver.threads)
        };
        let (sample, rows) = (draw(self.sample_size, random), points.weighted().count());
        let cold = Pass { full: true, temperature: 0.0, reach: 0.0, seed: 0 };
        let mut clusters = match task.start {
            Some(start) => Clusters::around(&sample, cosine, &frame.enter(start), cold, driver),
            None => Clusters::of_some(&sample, cosine, SEARCH.seed_rows * (task.k + 10), random),
        };
        let margin = self.cycles(&mut clusters, task, random, driver)?;
        let mut means = clusters.sums.means(points.dim);
        if sample.rows.len() < rows && !driver.stopped() {
            let centers: Vec<F> = means.iter().map(|&value| F::narrow(value)).collect();
            let (all, pass) = (draw(rows, random), Pass { reach: margin, ..cold });
            let mut clusters = Clusters::around(&all, cosine, &centers, pass, driver);
            for _ in 0..SEARCH.last_passes {
                clusters.pass(Pass { full: false, ..pass }, driver);
                driver.spent(0.0);
            }
            means = clusters.sums.means(points.dim);
        }
        Some(frame.leave(&means))
    }

    /// Leaves the best clusters of all cycles, and returns the typical margin.
    fn cycles<F: Real>(
        &self,
        clusters: &mut Clusters<F>,
        task: Task,
        random: &mut Random,
        driver: &Driver,
    ) -> Option<f64> {
        let (k, effort, sparse) = (task.k, task.effort * task.share, clusters.sample.is_sparse());
        let mut best = (task.start.is_some() && clusters.count() == k)
            .then(|| (clusters.cost(), clusters.records.clone()));
        // More effort buys both more cycles and slower ones.
        let (cycles, mut margin) = ((effort.sqrt() / 1.5).ceil().max(1.0), 0.0);
        let passes = if sparse { SEARCH.sparse_passes } else { SEARCH.dense_passes };
        let passes = (passes * effort / cycles) as usize;
        // Sparse rows meet a whole panel of centers for the price of one.
        let filling = if sparse { PANEL.saturating_sub(k) } else { 0 };
        let spare = (SEARCH.spare_share * k as f64 + SEARCH.spare_extra).max(filling as f64);
        let resizes = passes >= SEARCH.min_swap_passes && k > 1 && driver.runs(Step::SpareCenters);
        for number in 0..cycles as usize {
            let share = if best.is_none() { 1.0 } else { random.unit() };
            clusters.open(
                k + usize::from(resizes) * ((share * spare) as usize).max(1),
                random,
                driver,
            );
            let blurred = || clusters.cost() <= SEARCH.resolution * clusters.cost_at_origin();
            if number == 0 && F::EPSILON > f64::EPSILON && blurred() {
                return None;
            }
            let widest = if number == 0 { self.widest_margin } else { f64::INFINITY };
            let cycle = cycle::Cycle { k, passes, effort: effort / cycles, widest };
            margin = cycle.run(clusters, random, driver)?;
            match &best {
                Some((cost, records)) if *cost <= clusters.cost() => {
                    clusters.records.clone_from(records);
                    clusters.recount(driver);
                }
                _ => best = Some((clusters.cost(), clusters.records.clone())),
            }
            if driver.stopped() || clusters.count() < k || k == 1 {
                break;
            }
        }
        Some(margin)
    }
}
