//! Carries out the plans of a free-center search, a stage at a time.

use super::model;
use super::plan::{self, Plan, Shape};
use super::request::require_bytes;
use super::{refit, restarts};
use crate::data::distances::NONE;
use crate::data::loads::totals;
use crate::data::precision::Proof;
use crate::driver::method::Method;
use crate::driver::random::Random;
use crate::driver::solution::Solution;
use crate::driver::{Driver, with_scratch};
use crate::error::Result;
use crate::kernels::Real;
use crate::search::annealing::{Annealed, Annealing, Attempt};
use crate::search::centers::multilevel::Multilevel;
use crate::search::centers::objective::Objective;
use crate::search::centers::polish::Polish;
use crate::search::centers::{Fit, Task, ascending, minibatch, padded};
use crate::search::multistart::Multistart;
use crate::solve::numbering;
use crate::solve::stages::{no_bound, run};

/// A float type serves while clusters are this many times wider than its steps at their position.
const RESOLUTION: f64 = 1e3;
/// A rival is polished if it costs no more than this many times the answer of a stage.
const RIVAL_MARGIN: f64 = 1.02;

pub struct CenterSolver<'a> {
    pub objective: Objective<'a>,
    pub shape: Shape<'a>,
    /// The centers whose numbers the solution is to keep.
    pub continues: Option<&'a [f64]>,
    /// Whether they are numbered in the order of their coordinates instead.
    pub sorts: bool,
    /// The local optimum that is nearest to a start, if it is to be left only for a gain.
    pub near: Option<Fit>,
    /// Centers that are a poor start, but that the next stage must not lose to.
    pub rival: Option<Fit>,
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
    pub fn new(objective: Objective<'a>, seed: u64) -> Self {
        Self {
            objective,
            shape: Shape::of(&objective),
            rival: None,
            continues: None,
            sorts: false,
            near: None,
            share: 1.0,
            method: Method::Lloyd,
            labelling_weight: 0.0,
            random: Random::new(seed),
            single: Multilevel::new(objective),
            double: Multilevel::new(objective),
        }
    }

    /// The plan for a fresh search.
    pub fn plan(&self, k: usize, effort: f64, driver: &Driver) -> Plan {
        plan::plan(&self.shape, Task { k, start: None, effort, share: 1.0 }, &driver.search)
    }

    /// Compresses finely enough for `k` centers, so that searches for fewer need not read the data.
    pub fn prepare(&mut self, k: usize, effort: f64, driver: &Driver) {
        match self.plan(k, effort, driver) {
            Plan { search: Method::Annealing | Method::Multistart | Method::MiniBatch, .. } => {}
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
        if k == self.objective.frozen() {
            return Ok(Fit { passes: 1, ..self.evaluate(self.objective.fixed, driver)? });
        }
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
                        let fit = coarse.filter(|coarse| coarse.cost < fit.cost).unwrap_or(fit);
                        return restarts::improve(
                            self.objective,
                            fit,
                            effort * self.share,
                            &mut self.random,
                            driver,
                        );
                    }
                    (self.shape.narrow, coarse) = (true, Some(fit));
                    self.single = Multilevel::new(self.objective);
                }
            }
            plan = plan::plan(&self.shape, task, &driver.search);
            require_bytes(plan.memory, self.objective.points, k, &driver.search)?;
        }
    }

    /// The whole stage, if the plan is for multistart and that does not give up.
    fn multistart(&mut self, task: Task, driver: &Driver) -> Option<Fit> {
        plan::is_small(&self.shape, task, &driver.search).then_some(())?;
        let (options, random) = (&self.objective.options, &mut self.random);
        let fit = with_scratch(|multistart: &mut Multistart| {
            let found =
                multistart.fit(self.objective.points, task, options, &driver.search, random)?;
            let (centers, labels) = (found.centers.clone(), found.labels().collect());
            Some(Fit {
                centers,
                labels,
                cost: found.cost,
                cluster_costs: found.cluster_costs.clone(),
                passes: found.passes,
            })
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
            Method::MiniBatch => {
                minibatch::search(self.objective, task, &mut self.random, driver).map(Ok)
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
        let (&Plan { widest_margin, batched, .. }, objective) = (plan, self.objective);
        // A cycle has no solution to report until it ends. Any one row as the center is a first.
        if task.start.is_none() && sizes.is_none() && driver.listens() {
            let alone = self.evaluate(
                &[objective.fixed, &Vec::from_iter(objective.points.row(0))].concat(),
                driver,
            );
            driver.reached(alone.map_or(f64::INFINITY, |fit| fit.cost));
        }
        let annealing =
            Annealing { objective, sample_size: plan.summaries[0], widest_margin, batched, sizes };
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
        let len = task.k * self.objective.points.dim;
        let centers = if centers.len() == len { centers } else { padded(&centers, len) };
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
        let Objective { options, fixed, .. } = self.objective;
        self.objective.constrain(&mut centers);
        let tolerance = options.tolerance / effort.max(0.01);
        let negligible = tolerance * self.labelling_weight;
        if negligible > 0.0 {
            options.round(&mut centers[fixed.len()..]);
        }
        let mut polish =
            driver.timed("labels", || Polish::<F>::new(self.objective, centers, driver))?;
        driver.timed("polish", || polish.descend(tolerance, negligible))?;
        if self.sorts {
            polish.sort()?;
        }
        driver.timed("labels", || polish.finish())
    }

    /// The given centers as they are.
    pub fn evaluate(&self, centers: &[f64], driver: &Driver) -> Result<Fit> {
        Polish::<f32>::new(self.objective, centers.to_vec(), driver)?.finish()
    }

    /// The rows of positive weight that are no outliers, with their labels.
    fn kept(&self, fit: &Fit) -> impl Iterator<Item = (usize, usize)> {
        let rows = self.objective.points.weighted().filter(|&row| fit.labels[row] != NONE);
        rows.map(|row| (row, fit.labels[row] as usize))
    }

    /// Whether `F` can tell apart the points within the clusters of `fit`.
    fn resolves<F: Real>(&self, fit: &Fit) -> bool {
        let (framed, power) =
            (self.objective.frame.enter::<f64>(&fit.centers), self.objective.options.power);
        let blur = |center: &[f64]| {
            center.iter().map(|x| x * x).sum::<f64>() * (RESOLUTION * F::EPSILON).powi(2)
        };
        let blurs: Vec<f64> = framed
            .chunks_exact(self.objective.points.dim)
            .map(|center| {
                power.of_squared(
                    blur(center).max(F::TINY)
                        / self.objective.frame.scale
                        / self.objective.frame.scale,
                )
            })
            .collect();
        let worst = blurs.iter().copied().fold(0.0, f64::max);
        fit.cost > worst * self.objective.points.total_weight() || {
            fit.cost
                > self
                    .kept(fit)
                    .map(|(row, label)| self.objective.points.weight(row) * blurs[label])
                    .sum()
        }
    }

    /// Puts each center on one of its points, if that is no worse: it is where all of them are
    /// copies of one point, whose mean rounding may have missed.
    fn snap(&self, fit: Fit, driver: &Driver) -> Result<Fit> {
        let (points, mut centers) = (self.objective.points, fit.centers.clone());
        let mut members = vec![Vec::new(); centers.len() / points.dim];
        self.kept(&fit).for_each(|(row, label)| members[label].push(row));
        let first = Vec::from_iter(self.kept(&fit).take(1).map(|(row, _)| row));
        for (center, rows) in
            centers.chunks_exact_mut(points.dim).zip(&members).skip(self.objective.frozen())
        {
            let rows = if rows.is_empty() { &first } else { rows };
            // Where values are missing, each row may have others.
            let needed = if points.masked { 0 } else { rows.len().saturating_sub(1) };
            rows[needed..].iter().for_each(|&row| points.move_onto(row, center));
        }
        let snapped = self.evaluate(&centers, driver)?;
        let better =
            if fit.cost > 0.0 { snapped.cost < fit.cost } else { self.on_centers(&snapped) };
        Ok(if better { Fit { passes: fit.passes, ..snapped } } else { fit })
    }

    /// Whether every point lies on its center. A cost of zero may only have underflowed.
    fn on_centers(&self, fit: &Fit) -> bool {
        let (dim, supports) =
            (self.objective.points.dim, self.objective.points.supports(&fit.centers));
        self.kept(fit).all(|(row, label)| {
            self.objective.points.is_at(row, &fit.centers[label * dim..][..dim], supports[label])
        })
    }

    /// The solution that a search ends with.
    pub fn conclude(&self, mut fit: Fit, proof: Proof, driver: &Driver) -> Result<Solution> {
        let Objective { points, outliers, .. } = self.objective;
        if let Some(near) = &self.near {
            fit = refit::worthwhile(self.objective, near, fit, driver)?;
        }
        let order = match self.continues {
            Some(old) => Some(numbering::order(
                old,
                &fit.centers,
                points.dim,
                self.objective.frozen(),
                driver,
            )?),
            None => self.sorts.then(|| ascending(&fit.centers, points.dim)).flatten(),
        };
        // Ties go to the first center, so the labels cannot simply be mapped.
        if let Some(order) = order.filter(|order| !order.is_sorted()) {
            let centers = numbering::reordered(&fit.centers, points.dim, &order);
            fit = Fit { passes: fit.passes, ..self.evaluate(&centers, driver)? };
        }
        let reach = (outliers > 0.0).then(|| self.reach(&fit));
        let Fit { centers, mut labels, cost, cluster_costs, passes } = fit;
        // A row of weight 0 is treated as a new row would be.
        let weightless = (0..points.len).filter(|&row| points.weight(row) == 0.0);
        if points.weights.is_some() && !self.objective.is_plain() {
            model::leave_out(
                points,
                &centers,
                reach.unwrap_or(f64::INFINITY),
                weightless,
                &mut labels,
            );
        }
        Ok(Solution {
            loads: totals(&labels, centers.len() / points.dim, points.weights),
            centers,
            labels,
            cluster_costs,
            reach,
            iterations: passes,
            ..proof.conclude(self.method, cost, driver)?
        })
    }

    /// The largest distance of a row that is kept, and a little more for other ways to round it.
    fn reach(&self, fit: &Fit) -> f64 {
        let (points, supports) =
            (self.objective.points, self.objective.points.supports(&fit.centers));
        let distance = |(row, label): (usize, usize)| {
            points.distance(row, &fit.centers[label * points.dim..][..points.dim], supports[label])
        };
        self.kept(fit).map(distance).fold(0.0, f64::max) * (1.0 + 1e-12)
    }

    /// Whether no search could improve on a polished `fit`: no center is free, one center for all rows solves a
    /// convex problem, and no cost is below zero.
    fn is_solved(&self, k: usize, fit: &Fit) -> bool {
        k == self.objective.frozen()
            || (k == 1 && self.objective.outliers == 0.0)
            || fit.cost == 0.0
    }

    /// The better of the `best` so far, and of a stage that starts from it.
    pub fn improve(
        &mut self,
        k: usize,
        best: Option<Fit>,
        effort: f64,
        driver: &Driver,
    ) -> Result<Fit> {
        best.iter().for_each(|best| driver.reached(best.cost));
        let mut fit = match &best {
            Some(best) if best.passes > 0 && (self.is_solved(k, best) || driver.stopped()) => {
                return Ok(best.clone());
            }
            None if driver.stopped() && self.rival.is_some() => None,
            _ => {
                Some(self.stage(k, best.as_ref().map(|best| &best.centers[..]), effort, driver)?)
            }
        };
        let wins =
            |rival: &Fit| fit.as_ref().is_none_or(|fit| rival.cost < RIVAL_MARGIN * fit.cost);
        if let Some(rival) = self.rival.take().filter(wins) {
            let polished = self.polish::<f32>(rival.centers, effort, driver)?;
            fit = fit.filter(|fit| fit.cost <= polished.cost).or(Some(polished));
        }
        let fit = fit.expect("a rival stands in for the stage");
        let passes = fit.passes;
        let best =
            best.filter(|best| best.cost < fit.cost).map_or(fit, |best| Fit { passes, ..best });
        driver.reached(best.cost);
        Ok(best)
    }

    /// Runs `stages` of the given efforts, each from the best centers so far.
    pub fn search(
        &mut self,
        k: usize,
        start: Option<Fit>,
        stages: impl Iterator<Item = f64>,
        driver: &Driver,
    ) -> Result<Fit> {
        let mut both = (self, start);
        run(
            &mut both,
            stages,
            driver,
            |(solver, best), effort| {
                solver.improve(k, best.take(), effort, driver).map(|fit| *best = Some(fit))
            },
            no_bound,
            |(solver, best)| match best {
                Some(best) => {
                    (best.cost, Proof { stalled: solver.is_solved(k, best), ..Proof::NONE })
                }
                None => (f64::INFINITY, Proof::NONE),
            },
        )?;
        let best = both.1.expect("a search has a start or a stage");
        driver.reached(best.cost);
        Ok(best)
    }
}
