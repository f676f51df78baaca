//! Swaps in regions: compress the points into levels, run chains down them, and cross the chains.

use super::chain::{Chain, all_points};
use super::clusters::Partition;
use super::multi_swap::SETTLED;
use super::objective::Objective;
use super::outliers::CAUTION;
use super::parent::Parent;
use super::tuning::LEVELS;
use super::{Options, Task, budget};
use crate::data::points::Points;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::error::Result;
use crate::kernels::{Real, Rows};
use crate::reduce::compress::{Level, MAX_COPY, Target};
use crate::search::population;

/// How the work is shared among threads.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Chains {
    /// One chain, whose trials run one at a time, or in parallel.
    Serial,
    Parallel,
    /// Two or more chains side by side, which are then crossed.
    Crossed,
}

/// The most points that a search for `k` centers runs on.
fn largest_level(points: &Points, k: usize, options: &Options) -> usize {
    options.coreset_size.unwrap_or((MAX_COPY / (points.dim + 1)).max(points.len / 16).max(4 * k))
}

/// The bytes that a search needs, roughly, beside the labels that it returns.
pub fn memory(points: &Points, k: usize, options: &Options) -> f64 {
    let factor = if points.masked { (2.0 * LEVELS.sampled[1]) as usize } else { 3 };
    let usual = options.coreset_size.unwrap_or(factor * (LEVELS.fine_cells * k + 2000));
    let level = points.len.min(usual).min(largest_level(points, k, options));
    16.0 * points.len as f64 + (10 * level + 48 * k) as f64 * (points.dim + 4) as f64 * 4.0
}

/// The sizes of the levels for so many `rows` of positive weight, coarsest first.
pub fn sizes(points: &Points, rows: usize, options: &Options, task: Task) -> Vec<usize> {
    let (cap, growth) = (largest_level(points, task.k, options), task.effort.max(0.1).powf(0.25));
    let coarse = (LEVELS.coarse_cells * task.k).max(256) as f64 * growth;
    let fine = (LEVELS.fine_cells * task.k).max(2048) as f64 * growth * growth;
    if points.masked {
        let sizes = [coarse * LEVELS.sampled[0], fine * LEVELS.sampled[1]];
        let mut sizes = Vec::from(sizes.map(|size| (size as usize).min(rows).min(cap)));
        sizes.dedup();
        return sizes;
    }
    // Compression has to shrink the data a few times over to pay for itself.
    let whole = rows <= cap && rows as f64 <= 3.0 * fine;
    let finest = if whole { rows } else { cap.min(fine as usize) };
    let mut sizes = vec![finest];
    if finest as f64 >= 8.0 * coarse {
        sizes.insert(0, (finest as f64 * coarse).sqrt() as usize);
    }
    if finest as f64 >= 2.0 * coarse {
        sizes.insert(0, coarse as usize);
    }
    sizes
}

pub struct Multilevel<'a, F> {
    objective: Objective<'a>,
    /// Every level built so far, with the number of cells that was asked of it.
    levels: Vec<(usize, Level<F>)>,
}

impl<'a, F: Real> Multilevel<'a, F> {
    pub fn new(objective: Objective<'a>) -> Self {
        Self { objective, levels: Vec::new() }
    }

    /// About `size` points that stand for the rows that are `suspected` of being outliers, or for the others.
    /// Apart, far rows cannot use up the cells that the clusters need.
    fn summary(&self, suspected: bool, k: usize, size: usize, driver: &Driver) -> Level<F> {
        let Objective { points, frame, options, suspects, .. } = self.objective;
        let weight = |(row, &suspect)| if suspect == suspected { points.weight(row) } else { 0.0 };
        let weights = Vec::from_iter(suspects.iter().enumerate().map(weight));
        let points = &if suspects.is_empty() {
            *points
        } else {
            Points { weights: Some(&weights), ..*points }
        };
        if points.weighted().nth(size).is_none() {
            Level::exact(points, 0..points.len, frame).without_copies(driver.threads)
        } else if points.masked {
            Level::sample(
                points,
                frame,
                size,
                &mut Random::for_task(driver.search.seed, size),
                driver,
            )
        } else {
            Level::compress(
                points,
                frame,
                Target { size, least: k, power: options.power, pairs: None },
                driver,
            )
        }
    }

    /// The position in `self.levels` of a level of about `size` cells, built if there is none.
    fn level(&mut self, k: usize, size: usize, driver: &Driver) -> usize {
        let close = |(built, _): &(usize, Level<F>)| (size..=size + size / 3).contains(built);
        if let Some(index) = self.levels.iter().position(close) {
            return index;
        }
        let target = Target { size, least: k, power: self.objective.options.power, pairs: None };
        let finer = self
            .levels
            .iter_mut()
            .filter(|(built, level)| *built >= 2 * size && !level.points.masked)
            .min_by_key(|(built, _)| *built);
        let level = match finer {
            Some((_, finer)) => finer.coarsen(target, driver),
            None => self.summary(false, k, size, driver),
        };
        self.levels.push((size, level));
        self.levels.len() - 1
    }

    /// The positions in `self.levels` of levels of these `sizes` for `k` centers.
    pub fn levels(&mut self, k: usize, sizes: &[usize], driver: &Driver) -> Vec<usize> {
        self.levels.retain(|(built, _)| 2 * built >= sizes[0]);
        let mut levels: Vec<usize> =
            sizes.iter().rev().map(|&size| self.level(k, size, driver)).collect();
        levels.reverse();
        levels
    }

    /// The points that stand for the suspects beside levels of these `sizes`.
    fn suspects(&self, k: usize, sizes: &[usize], driver: &Driver) -> Rows<F> {
        let Objective { points, outliers, suspects, .. } = self.objective;
        if suspects.is_empty() {
            return Rows::default();
        }
        let share = (CAUTION * outliers / points.total_weight()).max(LEVELS.suspect_share);
        self.summary(true, k, k.max((share * sizes[0] as f64) as usize), driver).points
    }

    /// At most `k` row-major centers. Chains search the first two levels, and a third is only settled.
    pub fn search(
        &mut self,
        task: Task,
        sizes: &[usize],
        chains: Chains,
        random: &mut Random,
        driver: &Driver,
    ) -> Result<Vec<f64>> {
        let levels = driver.timed("compression", || self.levels(task.k, sizes, driver));
        let (suspects, Objective { frame, fixed, .. }) =
            (&self.suspects(task.k, sizes, driver), self.objective);
        driver.check()?;
        let mut levels: Vec<_> = levels.into_iter().map(|index| &self.levels[index].1).collect();
        let (finest, free) = (levels[levels.len() - 1], task.k - self.objective.frozen());
        let Some(first) =
            levels.iter().position(|level| level.points.len() + suspects.len() > free)
        else {
            return Ok(
                [fixed, &frame.leave(&all_points(finest, suspects).filled().widen())].concat()
            );
        };
        levels.drain(..first);
        let two = [levels[0], levels.get(1).unwrap_or(&levels[0])];
        let mut centers =
            driver.timed("swaps", || self.run(two, suspects, task, chains, random, driver));
        if levels.len() > 2 && !driver.stopped() {
            let mut partition = Partition::new(
                &all_points(finest, suspects),
                centers,
                self.objective.in_frame(),
                driver,
            );
            partition.settle(SETTLED, driver);
            centers = partition.means.centers;
        }
        Ok(frame.leave(&centers))
    }

    /// `k` centers in the frame.
    fn run(
        &self,
        levels: [&Level<F>; 2],
        suspects: &Rows<F>,
        task: Task,
        chains: Chains,
        random: &mut Random,
        driver: &Driver,
    ) -> Vec<f64> {
        let (Task { k, effort, share, .. }, Objective { points, frame, options, .. }) =
            (task, self.objective);
        let (costs, budget) = (self.objective.in_frame(), budget::swaps(points.len, k, points.dim));
        let count =
            if chains == Chains::Crossed { population::width(effort * share, 2) } else { 1 };
        let framed = |centers| Vec::from_iter(frame.enter::<F>(centers).into_iter().map(F::wide));
        let overhead = LEVELS.chain_effort * count.saturating_sub(2) as f64;
        let chain = Chain {
            levels,
            suspects,
            fixed: &framed(self.objective.fixed),
            k,
            costs,
            work: (effort * share - overhead) * budget / count as f64,
            seeding: 1.5 * effort.clamp(0.1, 1.0) * budget,
            parallel: chains == Chains::Parallel,
            patience: (effort * (2.0 / count as f64).min(1.0)).max(1.0)
                * LEVELS.patience
                * (k + 5) as f64,
        };
        let run = |index: usize, random: &mut Random, driver: &Driver| {
            let report = |work: f64, cost: f64, level: &Level<F>| {
                driver.spent(work * count as f64 / budget);
                if (costs.has_means() || level.error == 0.0)
                    && !options.cosine
                    && costs.outliers == 0.0
                {
                    driver.reached((cost + level.error) * frame.cost_unit(options.power));
                }
            };
            let start = task.start.filter(|_| index == 0).map(framed);
            chain.run(start, random, driver, report)
        };
        if count == 1 {
            return run(0, &mut Random::new(random.seed()), driver);
        }
        let points = &all_points(levels[1], suspects);
        let best = population::evolve(
            count,
            random,
            driver,
            |index, random, driver| Parent::new(points, run(index, random, driver), costs, driver),
            |better, worse, _, driver| better.cross(&worse, points, driver),
        );
        best.centers
    }
}
