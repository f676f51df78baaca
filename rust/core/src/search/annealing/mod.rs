//! k-means in many dimensions, where every cluster borders every other and what is left to gain
//! lies in many small moves: Hartigan and Wong's (1979), with noise that cools to nothing.
//!
//! A `cycle` starts by `opening` more centers than it needs, and runs `passes` over the clusters' `sums`
//! as the noise falls, `closing` the spare centers on the way. It is kept if it ends cheaper. Among many
//! centers a pass runs in `batches`, which price each row in a few `candidates` only. Fixed centers and
//! outliers make `exclusions` from the sums.

mod batches;
mod candidates;
mod choice;
mod closing;
mod clusters;
mod cycle;
mod exclusions;
mod limits;
mod opening;
mod passes;
mod rounded;
mod sample;
mod sums;
mod tuning;

use choice::{Pass, Record};
use clusters::Clusters;
use exclusions::Exclusions;
use limits::Limits;
use sample::Sample;
use sums::{NONE, Sums};
use tuning::{BATCHED, CANDIDATES, DENSE, SEARCH, SPARSE};

use super::centers::hamerly::Assignment;
use super::centers::objective::Objective;
use super::centers::{Options, Task};
use crate::data::points::Points;
use crate::driver::method::Step;
use crate::driver::random::Random;
use crate::driver::{Driver, Threads};
use crate::kernels::{PANEL, Real};
use crate::reduce::importance;

/// The bytes that a search needs, roughly. If it is `batched`, it copies a sample of so many rows.
pub fn memory(points: &Points, k: usize, batched: Option<usize>) -> f64 {
    let copied = points.pattern.map_or(0, |pattern| pattern.columns.len());
    let bytes = batched.map_or(0, |rows| rows.min(points.len));
    130.0 * points.len as f64
        + 8.0 * copied as f64
        + (40 * k + 200 + bytes) as f64 * points.dim as f64
}

/// Of so many `rows` of positive weight, those that a search runs on.
pub fn sample_size(rows: usize, options: &Options, task: Task) -> usize {
    let growth = (task.effort * task.share).max(0.25).sqrt();
    let usual = (SEARCH.sample_per_center * task.k).max(SEARCH.least_sample) as f64 * growth;
    options.coreset_size.unwrap_or(if rows as f64 >= 2.0 * usual { usual as usize } else { rows })
}

pub struct Annealing<'a> {
    /// Its rows lack no values.
    pub objective: Objective<'a>,
    pub sample_size: usize,
    /// It gives up if a row's second choice is typically dearer than its first by more than this share.
    pub widest_margin: f64,
    /// Whether rows are priced in `batches`, among a few candidates. That takes dense rows and float32.
    pub batched: bool,
    /// The least and the most weight of a cluster, which batches keep roughly.
    pub sizes: Option<[f64; 2]>,
}

pub struct Annealed {
    /// Up to `k`, row-major.
    pub centers: Vec<f64>,
    /// Under limits on the sizes, the clusters' prices in the frame. Those that are missing are 0.
    pub prices: Vec<f64>,
}

/// Why a search gave up.
#[derive(Debug, Clone, Copy)]
pub enum Unsuited {
    /// float32 is too coarse for the clusters.
    Narrow,
    /// The margins are too wide.
    Regional,
}

pub type Attempt<T> = Result<T, Unsuited>;

impl Annealing<'_> {
    pub fn search<F: Real>(
        &self,
        task: Task,
        random: &mut Random,
        driver: &Driver,
    ) -> Attempt<Annealed> {
        let Objective { points, frame: own_frame, options, fixed, .. } = self.objective;
        let frame = &if options.cosine { own_frame.unshifted() } else { own_frame.clone() };
        // Only the free centers have clusters here.
        let start = task.start.map(|start| &start[fixed.len()..]).filter(|free| !free.is_empty());
        let task = Task { k: task.k - self.objective.frozen(), start, ..task };
        let to_fixed = &self.distances_to_fixed(driver);
        let draw = |size, random: &mut Random| {
            let rows = importance::sample(points, size, random, driver.threads);
            Sample::<F>::new(points, frame, rows, driver.threads)
        };
        let (sample, rows) = (draw(self.sample_size, random), points.weighted().count());
        let mut clusters = self.opening(&sample, to_fixed, task, random, driver);
        let margin = self.cycles(&mut clusters, task, random, driver)?;
        let mut found = clusters.finish(driver.threads);
        if sample.rows.len() < rows && !driver.stopped() {
            let centers: Vec<F> = found.centers.iter().map(|&value| F::narrow(value)).collect();
            let (all, pass) = (draw(rows, random), Pass { reach: margin, ..Pass::COLD });
            let mut clusters = self.clusters(&all, to_fixed, task.k, found.prices);
            if self.batched {
                clusters.round(false, driver.threads);
            }
            clusters.start_at(&centers, pass, driver);
            let first = if self.batched { SEARCH.last_temperature * margin } else { 0.0 };
            for number in 0..SEARCH.last_passes {
                let temperature = first * (1.0 - number as f64 / SEARCH.last_noisy_passes).max(0.0);
                clusters
                    .pass(Pass { full: false, seed: random.seed(), temperature, ..pass }, driver);
                driver.spent(0.0);
            }
            found = clusters.finish(driver.threads);
        }
        found.prices.iter_mut().for_each(|price| *price *= (own_frame.scale / frame.scale).powi(2));
        frame.leave_in_place(&mut found.centers, driver.threads);
        found.centers.splice(..0, fixed.iter().copied());
        Ok(found)
    }

    /// For each row its cell, once the clusters that a search on all rows finds are split into `count` at most.
    /// Every row has weight, and the objective is the plain one.
    pub fn cells(
        &self,
        task: Task,
        count: usize,
        random: &mut Random,
        driver: &Driver,
    ) -> Attempt<Vec<u32>> {
        let Objective { points, frame, .. } = self.objective;
        let rows = importance::sample(points, points.len, random, driver.threads);
        let sample = Sample::<f32>::new(points, frame, rows, driver.threads);
        let mut clusters = self.opening(&sample, &[], task, random, driver);
        self.cycles(&mut clusters, task, random, driver)?;
        clusters.open(count, random, driver);
        // If no cluster could be split, rows that were left out of the first have not joined it.
        Ok(clusters
            .records
            .iter()
            .map(|record| if record.label == NONE { 0 } else { record.label })
            .collect())
    }

    /// The clusters that the first cycle starts with.
    fn opening<'s, F: Real>(
        &self,
        sample: &'s Sample<F>,
        to_fixed: &[f64],
        task: Task,
        random: &mut Random,
        driver: &Driver,
    ) -> Clusters<'s, F> {
        let mut clusters = self.clusters(sample, to_fixed, task.k, Vec::new());
        if self.batched {
            clusters.round(true, driver.threads);
        }
        match task.start {
            Some(start) => clusters.start_at(&sample.frame.enter(start), Pass::COLD, driver),
            None => {
                let first = if self.batched { CANDIDATES.size } else { task.k };
                clusters.gather(SEARCH.seed_rows * (first + 10), random)
            }
        }
        clusters
    }

    /// Each row's squared distance to the nearest fixed center. Empty if there is none.
    fn distances_to_fixed(&self, driver: &Driver) -> Vec<f64> {
        let Objective { points, frame, fixed, .. } = self.objective;
        let rows = (!fixed.is_empty())
            .then(|| Assignment::new::<f32>(points, frame, fixed.into(), driver));
        rows.and_then(Result::ok).map_or(Vec::new(), |rows| rows.squared_distances(driver))
    }

    /// The rows of a `sample`, in no cluster yet.
    fn clusters<'s, F: Real>(
        &self,
        sample: &'s Sample<F>,
        to_fixed: &[f64],
        k: usize,
        prices: Vec<f64>,
    ) -> Clusters<'s, F> {
        let share = sample.rows.len() as f64 / self.objective.points.total_weight();
        let limits = self.sizes.map(|sizes| Limits::new(sizes.map(|size| size * share), k, prices));
        let (sums, records) = (Sums::new(sample, 1), vec![Record::new(NONE); sample.rows.len()]);
        Clusters {
            sample,
            cosine: self.objective.options.cosine,
            exclusions: Exclusions::new(&self.objective, sample, to_fixed),
            sums,
            records,
            batched: self.batched,
            rounded: None,
            limits,
        }
    }

    /// Leaves the best clusters of all cycles, and returns the typical margin.
    fn cycles<F: Real>(
        &self,
        clusters: &mut Clusters<F>,
        task: Task,
        random: &mut Random,
        driver: &Driver,
    ) -> Attempt<f64> {
        let (k, effort, sparse) = (task.k, task.effort * task.share, clusters.sample.is_sparse());
        // Costs cannot be compared while limits are kept only roughly.
        let compares = self.sizes.is_none();
        let mut best = (compares && task.start.is_some() && clusters.count() == k)
            .then(|| clusters.snapshot());
        // More effort buys both more cycles and slower ones.
        let (cycles, mut margin) =
            (if compares { (effort.sqrt() / 1.5).ceil().max(1.0) } else { 1.0 }, 0.0);
        let regime = match () {
            _ if self.batched => BATCHED,
            _ if sparse => SPARSE,
            _ => DENSE,
        };
        let passes = ((regime.passes * effort / cycles) as usize)
            .max(usize::from(self.batched) * SEARCH.least_passes);
        // Sparse rows meet a whole panel of centers for the price of one.
        let filling = if sparse { PANEL.saturating_sub(k) } else { 0 };
        // Clusters also open on the rows of fixed centers, and those are the first to close.
        let frozen = self.objective.frozen();
        let spare = (regime.spare_share * k as f64 + SEARCH.spare_extra).max(filling as f64);
        let is_convex = k == 1 && self.objective.is_plain();
        let resizes =
            passes >= SEARCH.min_swap_passes && !is_convex && driver.runs(Step::SpareCenters);
        for number in 0..cycles as usize {
            let share = if best.is_none() { 1.0 } else { random.unit() };
            let count = k + usize::from(resizes) * (frozen + ((share * spare) as usize).max(1));
            grow(clusters, count, random, driver);
            let blurred = || clusters.cost() <= SEARCH.resolution * clusters.cost_at_origin();
            if number == 0 && F::EPSILON > f64::EPSILON && blurred() {
                return Err(Unsuited::Narrow);
            }
            let widest = if number == 0 { self.widest_margin } else { f64::INFINITY };
            let cycle = cycle::Cycle { regime, k, passes, effort: effort / cycles, widest };
            margin = cycle.run(clusters, random, driver).ok_or(Unsuited::Regional)?;
            match &best {
                Some(best) if best.cost <= clusters.cost() => clusters.restore(best, driver),
                _ => best = Some(clusters.snapshot()),
            }
            if driver.stopped() || clusters.count() < k || is_convex {
                break;
            }
        }
        Ok(margin)
    }
}

impl<F: Real> Clusters<'_, F> {
    /// The means and the prices, in the sample's frame.
    fn finish(self, threads: Threads) -> Annealed {
        let prices = self.limits.map_or(Vec::new(), |limits| limits.prices);
        Annealed { centers: self.sums.means(self.sample.points.dim, threads), prices }
    }
}

/// Opens `count` clusters. Rows that are priced among candidates find their rivals on the way.
fn grow<F: Real>(clusters: &mut Clusters<F>, count: usize, random: &mut Random, driver: &Driver) {
    let fewer = (count as f64 / CANDIDATES.growth) as usize;
    if clusters.batched && count > CANDIDATES.size && fewer > clusters.count() {
        grow(clusters, fewer, random, driver);
        clusters.pass(Pass { seed: random.seed(), ..Pass::COLD }, driver);
        driver.spent(0.0);
    }
    clusters.open(count, random, driver);
}
