//! A whole free-center search: its stages, and the precision that they run in.

use crate::data::frame::Frame;
use crate::data::loads::totals;
use crate::data::points::Points;
use crate::data::precision::{Precision, Proof};
use crate::driver::random::Random;
use crate::driver::solution::Solution;
use crate::driver::{Driver, Search};
use crate::error::{Result, require};
use crate::kernels::{self, Real};
use crate::search::annealing::{self, Request};
use crate::search::centers::Options;
use crate::search::centers::hamerly::Assignment;
use crate::search::centers::multilevel::{self, Fit, Multilevel};
use crate::search::line;
use crate::solve::numbering::renumber;

/// Kernels hold labels in float32 lanes.
const MAX_CENTERS: usize = 1 << 24;
/// float32 serves while clusters are this many times wider than its steps at their position.
const RESOLUTION: f64 = 1e3;
/// float32 serves while the weights span no more than this.
const WEIGHT_RANGE: f64 = 1e12;
/// float32 serves up to this power; higher ones magnify its rounding too much.
const MAX_SINGLE_POWER: f64 = 8.0;

/// Up to this many rows in one dimension are clustered exactly without being asked for a gap. That
/// takes a second or two for each million.
const LINE_ROWS: usize = 1 << 21;
/// The search before that only gives the scale of the cost, and an answer in case of a stop.
pub const LINE_EFFORT: f64 = 0.1;

/// Searches in float32 until that proves too coarse for the data, and from then on in float64.
pub struct CenterSolver<'a> {
    pub points: &'a Points<'a>,
    frame: &'a Frame,
    pub options: Options,
    /// The centers whose numbers the solution is to keep.
    continues: Option<&'a [f64]>,
    /// Set once annealing has turned the points down.
    regional: bool,
    single: Option<Multilevel<'a, f32>>,
    double: Multilevel<'a, f64>,
}

/// Checks a request for `k` centers, but for the coordinates of the points.
pub fn check(
    points: &Points,
    k: usize,
    init: Option<&[f64]>,
    options: &Options,
    search: &Search,
) -> Result<()> {
    require!(!points.is_empty(), "X has no rows");
    require!(
        (1..=points.len).contains(&k),
        "k must be between 1 and the {} rows of X, got {k}",
        points.len
    );
    require!(k <= MAX_CENTERS, "k is {k}; the limit is {MAX_CENTERS}");
    if let Some(sizes) = options.sizes {
        super::check_sizes(points.len, points.weights, k, sizes)?;
    }
    if search.gap.is_some() {
        super::proof::check(points, k, options)?;
    }
    if let Some(size) = options.coreset_size {
        require!(size >= k, "coreset_size must be at least k = {k}, got {size}");
    }
    if let Some(init) = init {
        require!(init.len() == k * points.dim, "init must have shape ({k}, {})", points.dim);
        super::check_centers(points, init, options.cosine, "init")?;
    }
    Ok(())
}

impl<'a> CenterSolver<'a> {
    pub fn new(points: &'a Points<'a>, frame: &'a Frame, options: Options) -> Self {
        let suits_single =
            frame.weight_range <= WEIGHT_RANGE && options.power.get() <= MAX_SINGLE_POWER;
        let single = suits_single.then(|| Multilevel::new(points, frame, options));
        let double = Multilevel::new(points, frame, options);
        Self { points, frame, options, continues: None, regional: false, single, double }
    }

    /// Whether annealing finds `k` centers. Then the engines only polish.
    fn anneals(&self, k: usize) -> bool {
        !self.regional && annealing::suits(self.points, k, &self.options)
    }

    /// The given centers as they are.
    pub fn evaluate(&self, centers: &[f64], driver: &Driver) -> Result<Fit> {
        let assignment = Assignment::new::<f32>(self.points, self.frame, centers.into(), driver)?;
        let cost = assignment.cost(self.options.power, driver)?;
        Ok(Fit { centers: centers.to_vec(), labels: assignment.labels, cost, passes: 0 })
    }

    /// Compresses finely enough for `k` centers, so that searches for fewer need not read the data.
    pub fn prepare(&mut self, k: usize, effort: f64, driver: &Driver) {
        let anneals = self.anneals(k);
        match &mut self.single {
            _ if anneals => {}
            Some(multilevel) => drop(multilevel.levels(k, effort, driver)),
            None => drop(self.double.levels(k, effort, driver)),
        }
    }

    /// Lets later stages spend only this share of their effort on swaps.
    pub fn set_effort_share(&mut self, share: f64) {
        self.double.effort_share = share;
        self.single.iter_mut().for_each(|multilevel| multilevel.effort_share = share);
    }

    /// The given centers after a polish alone.
    pub fn polish(&self, centers: Vec<f64>, driver: &Driver) -> Result<Fit> {
        self.double.polish(centers, 1.0, driver)
    }

    /// One stage of search from `start`, or from a fresh seed.
    pub fn stage(
        &mut self,
        k: usize,
        start: Option<&[f64]>,
        effort: f64,
        random: &mut Random,
        driver: &Driver,
    ) -> Result<Fit> {
        if let Some(fit) = self.anneal(k, start, effort, random, driver)? {
            return Ok(fit);
        }
        let mut coarse = None;
        if let Some(multilevel) = &mut self.single {
            let fit = multilevel.stage(k, start, effort, random, driver)?;
            if self.resolves::<f32>(&fit) {
                return Ok(fit);
            }
            let fit = self.snap(fit, driver)?;
            if fit.cost == 0.0 && self.on_centers(&fit) {
                return Ok(fit);
            }
            (self.single, coarse) = (None, Some(fit));
        }
        let mut fit = self.double.stage(k, start, effort, random, driver)?;
        if !self.resolves::<f64>(&fit) {
            fit = self.snap(fit, driver)?;
        }
        Ok(coarse.filter(|coarse| coarse.cost < fit.cost).unwrap_or(fit))
    }

    /// A stage of annealing, unless the points are better left to swaps in regions.
    fn anneal(
        &mut self,
        k: usize,
        start: Option<&[f64]>,
        effort: f64,
        random: &mut Random,
        driver: &Driver,
    ) -> Result<Option<Fit>> {
        if !self.anneals(k) {
            return Ok(None);
        }
        let Self { points, frame, options, .. } = *self;
        // A cycle has no solution to report until it ends. Any one row as the center is a first.
        if start.is_none() && driver.listens() {
            let alone = self.evaluate(&points.row(0).collect::<Vec<_>>(), driver);
            driver.reached(alone.map_or(f64::INFINITY, |fit| fit.cost));
        }
        let request = Request {
            points,
            frame,
            options: &options,
            k,
            effort: effort * self.double.effort_share,
        };
        let mut centers = self
            .single
            .as_ref()
            .and_then(|_| annealing::search::<f32>(&request, start, random, driver));
        if centers.is_none() && points.pattern.is_some() {
            (centers, self.single) =
                (annealing::search::<f64>(&request, start, random, driver), None);
        }
        driver.check()?;
        self.regional = centers.is_none();
        let Some(mut centers) = centers else {
            let need = multilevel::memory(points, k, &options);
            return super::require_bytes(need, points, k, false).map(|()| None);
        };
        // With fewer distinct points than centers, the spare centers repeat the first.
        while centers.len() < k * points.dim {
            centers.extend_from_within(..points.dim);
        }
        let Some(multilevel) = &self.single else {
            let fit = self.double.polish(centers, effort, driver)?;
            return if self.resolves::<f64>(&fit) {
                Ok(Some(fit))
            } else {
                self.snap(fit, driver).map(Some)
            };
        };
        multilevel.polish(centers, effort, driver).map(Some)
    }

    /// Whether `F` can tell apart the points within the clusters of `fit`.
    fn resolves<F: Real>(&self, fit: &Fit) -> bool {
        let (framed, power) = (self.frame.enter::<f64>(&fit.centers), self.options.power);
        let blur = |center: &[f64]| {
            center.iter().map(|x| x * x).sum::<f64>() * (RESOLUTION * F::EPSILON).powi(2)
        };
        let blurs: Vec<f64> = framed
            .chunks_exact(self.points.dim)
            .map(|center| {
                power.of_squared(blur(center).max(F::TINY) / self.frame.scale / self.frame.scale)
            })
            .collect();
        let worst = blurs.iter().copied().fold(0.0, f64::max);
        fit.cost > worst * self.points.total_weight() || {
            let rows = fit.labels.iter().enumerate();
            fit.cost
                > rows.map(|(row, &label)| self.points.weight(row) * blurs[label as usize]).sum()
        }
    }

    /// Puts each center on one of its points, if that is no worse: it is where all of them are
    /// copies of one point, whose mean rounding may have missed.
    fn snap(&self, fit: Fit, driver: &Driver) -> Result<Fit> {
        let dim = self.points.dim;
        let first = self.points.weighted().next().unwrap_or(0);
        let mut members = vec![first; fit.centers.len() / dim];
        self.points.weighted().for_each(|row| members[fit.labels[row] as usize] = row);
        let centers: Vec<f64> = members.into_iter().flat_map(|row| self.points.row(row)).collect();
        let snapped = self.evaluate(&centers, driver)?;
        let better =
            if fit.cost > 0.0 { snapped.cost < fit.cost } else { self.on_centers(&snapped) };
        Ok(if better { Fit { passes: fit.passes, ..snapped } } else { fit })
    }

    /// Whether every point lies on its center. A cost of zero may only have underflowed.
    fn on_centers(&self, fit: &Fit) -> bool {
        let (dim, supports) = (self.points.dim, self.points.supports(&fit.centers));
        self.points.weighted().all(|row| {
            let label = fit.labels[row] as usize;
            self.points.is_at(row, &fit.centers[label * dim..][..dim], supports[label])
        })
    }

    /// Runs the `stages` that are left, with a bound if one is wanted, and gives the solution.
    pub fn finish(
        &mut self,
        k: usize,
        start: Option<Fit>,
        stages: impl Iterator<Item = f64>,
        random: &mut Random,
        driver: &Driver,
    ) -> Result<Solution> {
        if let Some(gap) = driver.search.gap {
            return super::proof::prove(self, k, start, stages, gap, random, driver);
        }
        let (points, power) = (self.points, self.options.power);
        let exact = line::suits(points, power)
            && points.len <= LINE_ROWS
            && driver.search.total_effort() >= 1.0;
        let mut fit = if exact {
            self.search(k, start, std::iter::once(LINE_EFFORT), random, driver)?
        } else {
            self.search(k, start, stages, random, driver)?
        };
        let mut bound = if k == 1 && power.is_square() { self.one_center_bound(&fit) } else { 0.0 };
        if exact && fit.cost > 0.0 && bound == 0.0 {
            (fit, bound) = self.on_line(k, fit, driver)?;
        }
        self.conclude(fit, Proof::of(bound, Precision::new(points.len, 0.0)), driver)
    }

    /// The optimum for one center at power 2: the cost of `fit`, less what it loses by being off the mean.
    fn one_center_bound(&self, fit: &Fit) -> f64 {
        let (points, center, total) = (self.points, &fit.centers, self.points.total_weight());
        // For each column, the mean's offset from the center, and the share of the weight in it so far.
        let mut columns = vec![[0.0; 2]; points.dim];
        for row in points.weighted() {
            let share = points.weight(row) / total;
            points.for_entries(row, |column, value| {
                let [offset, stored] = &mut columns[column];
                (*offset, *stored) = (*offset + share * (value - center[column]), *stored + share);
            });
        }
        let zeros = |stored: f64| if points.pattern.is_some() { 1.0 - stored } else { 0.0 };
        let offsets =
            columns.iter().zip(center).map(|(&[offset, stored], c)| offset - zeros(stored) * c);
        let loss = if self.options.cosine {
            let mean: Vec<f64> = offsets.zip(center).map(|(offset, c)| c + offset).collect();
            let apart =
                kernels::squared_distance(&super::directed(&mean, points.dim, true), center);
            0.5 * kernels::dot(&mean, &mean).sqrt() * apart
        } else {
            offsets.map(|offset| offset * offset).sum()
        };
        (fit.cost - total * loss).max(0.0)
    }

    /// The optimum in one dimension, or `fit` if the run stops first, and a lower bound.
    pub fn on_line(&self, k: usize, fit: Fit, driver: &Driver) -> Result<(Fit, f64)> {
        let (centers, bound) = line::solve(self.points, k, self.options.power, fit.cost, driver);
        let Some(mut centers) = centers else { return Ok((fit, bound)) };
        self.options.round(&mut centers);
        let exact = Fit { passes: fit.passes, ..self.evaluate(&centers, driver)? };
        // Of two optima, the one in ascending order is wanted, whichever way their costs round.
        let ascending = self.continues.is_none() && exact.cost <= fit.cost * (1.0 + 1e-14);
        Ok((if ascending || exact.cost < fit.cost { exact } else { fit }, bound))
    }

    /// The solution that a search ends with.
    pub fn conclude(&self, mut fit: Fit, proof: Proof, driver: &Driver) -> Result<Solution> {
        if let Some(old) = self.continues {
            let centers = renumber(old, &fit.centers, self.points.dim, driver)?;
            // Ties go to the first center, so the labels cannot simply be mapped.
            if centers != fit.centers {
                fit = Fit { passes: fit.passes, ..self.evaluate(&centers, driver)? };
            }
        }
        let Fit { centers, labels, cost, passes } = fit;
        Ok(Solution {
            loads: totals(&labels, centers.len() / self.points.dim, self.points.weights),
            centers,
            labels,
            iterations: passes,
            ..proof.conclude(cost, driver)?
        })
    }

    /// Runs `stages` of the given efforts, each from the best centers so far.
    pub fn search(
        &mut self,
        k: usize,
        mut best: Option<Fit>,
        stages: impl Iterator<Item = f64>,
        random: &mut Random,
        driver: &Driver,
    ) -> Result<Fit> {
        for effort in stages {
            if let Some(best) = &best {
                driver.reached(best.cost);
                if best.passes > 0 && (is_optimal(best, k) || driver.stopped()) {
                    break;
                }
            }
            let start = best.as_ref().map(|best| &best.centers[..]);
            let fit = self.stage(k, start, effort, random, driver)?;
            let passes = fit.passes;
            best = Some(
                best.filter(|best| best.cost < fit.cost).map_or(fit, |best| Fit { passes, ..best }),
            );
        }
        let best = best.expect("a search has at least one stage");
        driver.reached(best.cost);
        Ok(best)
    }
}

/// A single center solves a convex problem, and no cost is below zero.
fn is_optimal(fit: &Fit, k: usize) -> bool {
    k == 1 || fit.cost == 0.0
}

/// `k` centers for checked `points`.
pub fn fit(
    points: &Points,
    frame: &Frame,
    k: usize,
    init: Option<&[f64]>,
    options: Options,
    driver: &Driver,
) -> Result<Solution> {
    let init = init.map(|init| options.admissible(init, points.dim));
    let init = init.as_deref();
    let mut solver = CenterSolver { continues: init, ..CenterSolver::new(points, frame, options) };
    let mut random = Random::new(driver.search.seed);
    let start = init.map(|init| solver.evaluate(init, driver)).transpose()?;
    solver.finish(k, start, driver.search.stages(), &mut random, driver)
}
