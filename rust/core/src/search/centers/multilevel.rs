//! One stage of a free-center search: compress, run chains down the levels, cross them, polish.

use super::chain::Chain;
use super::clusters::Partition;
use super::crossing::Parent;
use super::hamerly::Assignment;
use super::lloyd::Stopping;
use super::multi_swap::SETTLED;
use super::tuning::LEVELS;
use super::{Options, budget};
use crate::data::frame::Frame;
use crate::data::points::{Points, normalise};
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::error::Result;
use crate::kernels::Real;
use crate::reduce::compress::{Level, MAX_COPY, Target};

/// Up to this many centers, two short chains and their crossing beat one long chain.
const CROSSED_CENTERS: usize = 200;
/// With less work than this, the second chain costs more to set up than it gains.
const CROSSED_WORK: f64 = 1.4e5;

/// Centers, with their exact labels and cost on all points.
#[derive(Clone)]
pub struct Fit {
    pub centers: Vec<f64>,
    pub labels: Vec<u32>,
    pub cost: f64,
    pub passes: usize,
}

/// The most points that a search for `k` centers runs on.
fn largest_level(points: &Points, k: usize, options: &Options) -> usize {
    options.coreset_size.unwrap_or((MAX_COPY / (points.dim + 1)).max(points.len / 16).max(4 * k))
}

/// The bytes that a search needs, roughly, beside the labels that it returns.
pub fn memory(points: &Points, k: usize, options: &Options) -> f64 {
    let usual = options.coreset_size.unwrap_or(3 * LEVELS.fine_cells * k + 6000);
    let level = points.len.min(usual).min(largest_level(points, k, options));
    16.0 * points.len as f64 + (10 * level + 48 * k) as f64 * (points.dim + 4) as f64 * 4.0
}

pub struct Multilevel<'a, F> {
    points: &'a Points<'a>,
    frame: &'a Frame,
    options: Options,
    /// The share of the budget that is spent.
    pub effort_share: f64,
    /// Rows of positive weight.
    rows: usize,
    /// Every level built so far, with the number of cells that was asked of it.
    levels: Vec<(usize, Level<F>)>,
}

impl<'a, F: Real> Multilevel<'a, F> {
    pub fn new(points: &'a Points<'a>, frame: &'a Frame, options: Options) -> Self {
        let rows = points.weights.map_or(points.len, |_| points.weighted().count());
        Self { points, frame, options, effort_share: 1.0, rows, levels: Vec::new() }
    }

    /// The sizes of the levels for `k` centers, coarsest first.
    fn sizes(&self, k: usize, effort: f64) -> Vec<usize> {
        let cap = largest_level(self.points, k, &self.options);
        let growth = effort.max(0.1).powf(0.25);
        let coarse = (LEVELS.coarse_cells * k).max(256) as f64 * growth;
        let fine = (LEVELS.fine_cells * k).max(2048) as f64 * growth * growth;
        // Compression has to shrink the data a few times over to pay for itself.
        let whole = self.rows <= cap && self.rows as f64 <= 3.0 * fine;
        let finest = if whole { self.rows } else { cap.min(fine as usize) };
        let mut sizes = vec![finest];
        if finest as f64 >= 8.0 * coarse {
            sizes.insert(0, (finest as f64 * coarse).sqrt() as usize);
        }
        if finest as f64 >= 2.0 * coarse {
            sizes.insert(0, coarse as usize);
        }
        sizes
    }

    /// The position in `self.levels` of a level of about `size` cells, built if there is none.
    fn level(&mut self, k: usize, size: usize, driver: &Driver) -> usize {
        let close = |(built, _): &(usize, Level<F>)| (size..=size + size / 3).contains(built);
        if let Some(index) = self.levels.iter().position(close) {
            return index;
        }
        let target = Target { size, least: k, power: self.options.power, pairs: None };
        let finer = self
            .levels
            .iter_mut()
            .filter(|(built, _)| *built >= 2 * size)
            .min_by_key(|(built, _)| *built);
        let level = match finer {
            _ if size == self.rows => Level::exact(self.points, 0..self.points.len, self.frame),
            Some((_, finer)) => finer.coarsen(target, driver),
            None => Level::compress(self.points, self.frame, target, driver),
        };
        self.levels.push((size, level));
        self.levels.len() - 1
    }

    /// The positions in `self.levels` of the levels for `k` centers, coarsest first.
    pub fn levels(&mut self, k: usize, effort: f64, driver: &Driver) -> Vec<usize> {
        let sizes = self.sizes(k, effort);
        self.levels.retain(|(built, _)| 2 * built >= sizes[0]);
        let mut levels: Vec<usize> =
            sizes.iter().rev().map(|&size| self.level(k, size, driver)).collect();
        levels.reverse();
        levels
    }

    /// Searches from `start`, which may lack a few centers, or from a fresh seed, and polishes.
    pub fn stage(
        &mut self,
        k: usize,
        start: Option<&[f64]>,
        effort: f64,
        random: &mut Random,
        driver: &Driver,
    ) -> Result<Fit> {
        let levels = driver.timed("compression", || self.levels(k, effort, driver));
        driver.check()?;
        let levels: Vec<_> = levels.into_iter().map(|index| &self.levels[index].1).collect();
        let size = k * self.points.dim;
        // A repeated center gets no points, and is then moved to where they are dearest.
        let start = start.map(|start| {
            self.frame.enter::<F>(start).into_iter().map(F::wide).cycle().take(size).collect()
        });
        let centers =
            driver.timed("swaps", || self.search(&levels, k, start, effort, random, driver));
        // With fewer distinct points than centers, the spare centers repeat the first ones.
        let centers = self.frame.leave(&centers).into_iter().cycle().take(size).collect();
        self.polish(centers, effort, driver)
    }

    /// At most `k` centers in the frame. Chains search the first two levels, and a third is only settled.
    fn search(
        &self,
        levels: &[&Level<F>],
        k: usize,
        start: Option<Vec<f64>>,
        effort: f64,
        random: &mut Random,
        driver: &Driver,
    ) -> Vec<f64> {
        let (power, unit) = (self.options.power, self.frame.cost_unit(self.options.power));
        let finest = &levels[levels.len() - 1].points;
        let Some(first) = levels.iter().position(|level| level.points.len() > k) else {
            return finest.widen();
        };
        let levels = &levels[first..];
        let budget = budget::swaps(self.points.len, k, self.points.dim);
        let work = effort * self.effort_share * budget;
        // A start is worth more than a second chain, unless the effort is high.
        let crossed = k <= CROSSED_CENTERS
            && work >= CROSSED_WORK.max(if start.is_some() { 1.5 * budget } else { 0.0 });
        let count = 1 + usize::from(crossed);
        let chain = Chain {
            levels: [levels[0], levels.get(1).unwrap_or(&levels[0])],
            k,
            power,
            work: work / count as f64,
            seeding: 1.5 * effort.clamp(0.1, 1.0) * budget,
            parallel: !crossed && work >= CROSSED_WORK,
            patience: effort.max(1.0) * LEVELS.patience * (k + 5) as f64,
        };
        let (seed, threads) =
            (random.seed(), driver.threads.only_if(driver.threads.count() > count));
        let points = &chain.levels[1].points;
        // Only the first chain reports, so that a callback's stop lands at the same step in every run.
        let run = |index: usize| {
            let driver = &if index == 0 { driver.on(threads) } else { driver.part(threads) };
            let report = |work: f64, cost: f64, level: &Level<F>| {
                driver.spent(work * count as f64 / budget);
                if (power.is_square() || level.error == 0.0) && !self.options.cosine {
                    driver.reached((cost + level.error) * unit);
                }
            };
            let start = start.clone().filter(|_| index == 0);
            chain.run(start, &mut Random::for_task(seed, index), driver, report)
        };
        let mut centers = if crossed {
            let parent = |index| Parent::new(points, run(index), power, &driver.part(threads));
            let mut parents = driver.threads.map(count, parent);
            let stopped = driver.stopped();
            let better = parents.remove(usize::from(!stopped && parents[1].cost < parents[0].cost));
            if stopped || driver.search.swap_size == 1 {
                better.centers
            } else {
                better.cross(&parents[0], points, power, driver)
            }
        } else {
            run(0)
        };
        if levels.len() > 2 && !driver.stopped() {
            let mut partition = Partition::new(finest, centers, power, driver);
            partition.settle(SETTLED, driver);
            centers = partition.means.centers;
        }
        centers
    }

    pub fn polish(&self, mut centers: Vec<f64>, effort: f64, driver: &Driver) -> Result<Fit> {
        if self.options.cosine {
            normalise(&mut centers, self.points.dim);
        }
        let tolerance = self.options.tolerance / effort.max(0.01);
        let stopping = Stopping { passes: self.options.max_passes, tolerance };
        let mut assignment = driver.timed("labels", || {
            Assignment::new::<F>(self.points, self.frame, centers.into(), driver)
        })?;
        let passes = driver
            .timed("polish", || assignment.polish::<F>(self.options.power, stopping, driver))?;
        if self.options.single_centers {
            let rounded = self.options.admissible(&assignment.centers, self.points.dim);
            assignment.move_to::<F>(rounded, driver)?;
        }
        let cost = driver.timed("labels", || assignment.cost(self.options.power, driver))?;
        Ok(Fit {
            centers: assignment.centers.into_owned(),
            labels: assignment.labels,
            cost,
            passes,
        })
    }
}
