//! Carries out the plans of a free-center search, a stage at a time.

use super::plan::{self, Plan, Shape};
use super::request::require_bytes;
use crate::data::frame::Frame;
use crate::data::loads::totals;
use crate::data::points::{Points, normalise};
use crate::data::precision::Proof;
use crate::driver::method::Method;
use crate::driver::random::Random;
use crate::driver::solution::Solution;
use crate::driver::{Driver, with_scratch};
use crate::error::Result;
use crate::kernels::Real;
use crate::search::annealing::{Annealed, Annealing, Attempt};
use crate::search::centers::hamerly::Assignment;
use crate::search::centers::lloyd::Stopping;
use crate::search::centers::multilevel::Multilevel;
use crate::search::centers::{Fit, Options, Task};
use crate::search::multistart::Multistart;
use crate::solve::numbering::renumber;

/// A float type serves while clusters are this many times wider than its steps at their position.
const RESOLUTION: f64 = 1e3;

pub struct CenterSolver<'a> {
    pub points: &'a Points<'a>,
    frame: &'a Frame,
    pub shape: Shape<'a>,
    /// The centers whose numbers the solution is to keep.
    pub continues: Option<&'a [f64]>,
    /// The share of their effort that stages spend on their search.
    pub share: f64,
    /// Of the last stage.
    pub method: Method,
    /// The same: a step of its polish must gain this many tolerances.
    labelling_weight: f64,
    random: Random,
    single: Multilevel<'a, f32>,
    double: Multilevel<'a, f64>,
}

impl<'a> CenterSolver<'a> {
    pub fn new(points: &'a Points<'a>, frame: &'a Frame, options: Options, seed: u64) -> Self {
        Self {
            points,
            frame,
            shape: Shape::new(points, options),
            continues: None,
            share: 1.0,
            method: Method::Lloyd,
            labelling_weight: 0.0,
            random: Random::new(seed),
            single: Multilevel::new(points, frame, options),
            double: Multilevel::new(points, frame, options),
        }
    }

    /// The plan for a fresh search.
    pub fn plan(&self, k: usize, effort: f64, driver: &Driver) -> Plan {
        plan::plan(&self.shape, Task { k, start: None, effort, share: 1.0 }, &driver.search)
    }

    /// Compresses finely enough for `k` centers, so that searches for fewer need not read the data.
    pub fn prepare(&mut self, k: usize, effort: f64, driver: &Driver) {
        match self.plan(k, effort, driver) {
            Plan { search: Method::Annealing | Method::Multistart, .. } => {}
            Plan { single: true, summaries, .. } => drop(self.single.levels(k, &summaries, driver)),
            Plan { summaries, .. } => drop(self.double.levels(k, &summaries, driver)),
        }
    }

    /// One stage of search from `start`, or from a fresh seed. What a search finds out about the points
    /// may call for a new plan.
    pub fn stage(
        &mut self,
        k: usize,
        start: Option<&[f64]>,
        effort: f64,
        driver: &Driver,
    ) -> Result<Fit> {
        let (task, mut coarse) = (Task { k, start, effort, share: self.share }, None::<Fit>);
        if let Some(fit) = self.multistart(task, driver) {
            return Ok(fit);
        }
        let mut plan = plan::plan(&self.shape, task, &driver.search);
        loop {
            (self.method, self.labelling_weight) = (plan.search, plan.labelling_weight);
            match self.centers(&plan, task, driver)? {
                Err(reason) => self.shape.rule_out(reason),
                Ok(centers) => {
                    let (fit, resolved) = match plan.single {
                        true => self.polished::<f32>(centers, task, driver)?,
                        false => self.polished::<f64>(centers, task, driver)?,
                    };
                    if resolved || !plan.single {
                        return Ok(coarse.filter(|coarse| coarse.cost < fit.cost).unwrap_or(fit));
                    }
                    (self.shape.narrow, coarse) = (true, Some(fit));
                    self.single = Multilevel::new(self.points, self.frame, self.shape.options);
                }
            }
            plan = plan::plan(&self.shape, task, &driver.search);
            require_bytes(plan.memory, self.points, k, &driver.search)?;
        }
    }

    /// The whole stage, if the plan is for multistart and that does not give up.
    fn multistart(&mut self, task: Task, driver: &Driver) -> Option<Fit> {
        plan::is_small(&self.shape, task, &driver.search).then_some(())?;
        let (options, random) = (&self.shape.options, &mut self.random);
        let fit = with_scratch(|multistart: &mut Multistart| {
            let found = multistart.fit(self.points, task, options, &driver.search, random)?;
            let (centers, labels) = (found.centers.clone(), found.labels().collect());
            Some(Fit { centers, labels, cost: found.cost, passes: found.passes })
        });
        (self.method, self.shape.awkward) = (Method::Multistart, fit.is_none());
        fit
    }

    /// At most `k` row-major centers from the plan's search, unless that gives up.
    fn centers(&mut self, plan: &Plan, task: Task, driver: &Driver) -> Result<Attempt<Vec<f64>>> {
        let &Plan { ref summaries, chains, .. } = plan;
        match plan.search {
            Method::Annealing => {
                Ok(self.anneal(plan, task, None, driver)?.map(|found| found.centers))
            }
            _ if plan.single => {
                self.single.search(task, summaries, chains, &mut self.random, driver).map(Ok)
            }
            _ => self.double.search(task, summaries, chains, &mut self.random, driver).map(Ok),
        }
    }

    /// The plan's annealing, which keeps any `sizes` roughly.
    pub fn anneal(
        &mut self,
        plan: &Plan,
        task: Task,
        sizes: Option<[f64; 2]>,
        driver: &Driver,
    ) -> Result<Attempt<Annealed>> {
        let (&Plan { widest_margin, batched, .. }, points) = (plan, self.points);
        // A cycle has no solution to report until it ends. Any one row as the center is a first.
        if task.start.is_none() && sizes.is_none() && driver.listens() {
            let alone = self.evaluate(&points.row(0).collect::<Vec<_>>(), driver);
            driver.reached(alone.map_or(f64::INFINITY, |fit| fit.cost));
        }
        let (frame, cosine, sample_size) =
            (self.frame, self.shape.options.cosine, plan.summaries[0]);
        let annealing =
            Annealing { points, frame, cosine, sample_size, widest_margin, batched, sizes };
        let found = match plan.single {
            true => annealing.search::<f32>(task, &mut self.random, driver),
            false => annealing.search::<f64>(task, &mut self.random, driver),
        };
        driver.check().map(|()| found)
    }

    /// `k` polished centers, and whether `F` was fine enough for them.
    fn polished<F: Real>(
        &self,
        centers: Vec<f64>,
        task: Task,
        driver: &Driver,
    ) -> Result<(Fit, bool)> {
        // With fewer distinct points than centers, the spare centers repeat the first ones.
        let centers = centers.into_iter().cycle().take(task.k * self.points.dim).collect();
        let fit = self.polish::<F>(centers, task.effort, driver)?;
        // Annealing has made sure of float32 itself.
        if (self.method == Method::Annealing && F::EPSILON > f64::EPSILON)
            || self.resolves::<F>(&fit)
        {
            return Ok((fit, true));
        }
        let fit = self.snap(fit, driver)?;
        let exact = fit.cost == 0.0 && self.on_centers(&fit);
        Ok((fit, exact))
    }

    /// The centers after Lloyd's steps on all points.
    pub fn polish<F: Real>(
        &self,
        mut centers: Vec<f64>,
        effort: f64,
        driver: &Driver,
    ) -> Result<Fit> {
        let (options, dim) = (self.shape.options, self.points.dim);
        if options.cosine {
            normalise(&mut centers, dim);
        }
        let tolerance = options.tolerance / effort.max(0.01);
        let negligible = tolerance * self.labelling_weight;
        if negligible > 0.0 {
            options.round(&mut centers);
        }
        let (stopping, power) =
            (Stopping { passes: options.max_passes, tolerance, negligible }, options.power);
        let label = || Assignment::new::<F>(self.points, self.frame, centers.into(), driver);
        let mut assignment = driver.timed("labels", label)?;
        let passes = driver.timed("polish", || assignment.polish::<F>(power, stopping, driver))?;
        if options.single_centers {
            assignment.move_to::<F>(options.admissible(&assignment.centers, dim), driver)?;
        }
        let cost = driver.timed("labels", || assignment.cost(power, driver))?;
        Ok(Fit {
            centers: assignment.centers.into_owned(),
            labels: assignment.labels,
            cost,
            passes,
        })
    }

    /// The given centers as they are.
    pub fn evaluate(&self, centers: &[f64], driver: &Driver) -> Result<Fit> {
        let assignment = Assignment::new::<f32>(self.points, self.frame, centers.into(), driver)?;
        let cost = assignment.cost(self.shape.options.power, driver)?;
        Ok(Fit { centers: centers.to_vec(), labels: assignment.labels, cost, passes: 0 })
    }

    /// Whether `F` can tell apart the points within the clusters of `fit`.
    fn resolves<F: Real>(&self, fit: &Fit) -> bool {
        let (framed, power) = (self.frame.enter::<f64>(&fit.centers), self.shape.options.power);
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
            ..proof.conclude(self.method, cost, driver)?
        })
    }

    /// Runs `stages` of the given efforts, each from the best centers so far.
    pub fn search(
        &mut self,
        k: usize,
        mut best: Option<Fit>,
        stages: impl Iterator<Item = f64>,
        driver: &Driver,
    ) -> Result<Fit> {
        for effort in stages {
            if let Some(best) = &best {
                driver.reached(best.cost);
                // A single center solves a convex problem, and no cost is below zero.
                if best.passes > 0 && (k == 1 || best.cost == 0.0 || driver.stopped()) {
                    break;
                }
            }
            let start = best.as_ref().map(|best| &best.centers[..]);
            let fit = self.stage(k, start, effort, driver)?;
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
