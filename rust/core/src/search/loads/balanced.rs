//! Lloyd's method under limits on the sizes: rows are assigned by `transport` (Bradley, Bennett and
//! Demiriz, 2000). Prices carry over from step to step, so that each has few rows to move.
//!
//! Outliers are one more cluster, which has no center, costs nothing, and holds no more than their allowance.

use std::convert::Infallible;
use std::ops::Range;

use super::transport::{self, Shipments};
use super::tuning::{LISTED, LISTS, REGIONS};
use crate::data::frame::Frame;
use crate::data::loads::Loads;
use crate::data::points::{Points, normalise};
use crate::driver::Driver;
use crate::kernels;
use crate::search::centers::Options;
use crate::search::centers::lloyd::{Assigned, Assigner, Step, Stopping, lloyd};
use crate::search::centers::weiszfeld::Members;

/// The bytes that a row takes.
pub const ROW_BYTES: f64 = 400.0;

/// The rows, their demands, and how costs are measured.
#[derive(Clone, Copy)]
pub struct SizedProblem<'a> {
    pub points: &'a Points<'a>,
    /// With limits for each center, and then for the outliers if there may be any.
    pub loads: &'a Loads,
    pub frame: &'a Frame,
    pub options: &'a Options,
    /// So many of the first centers never move.
    pub fixed: usize,
}

#[derive(Clone)]
pub struct BalancedLloyd<'a> {
    pub problem: SizedProblem<'a>,
    /// Row-major.
    pub centers: Vec<f64>,
    pub prices: Vec<f64>,
    pub shipments: Shipments,
    /// Of the shipments, in the frame; infinite while they break a limit.
    pub cost: f64,
    /// What a unit beyond a limit pays. It grows until none is.
    penalty: f64,
    /// In nanoseconds, roughly.
    pub work: f64,
}

impl<'a> BalancedLloyd<'a> {
    pub fn new(problem: SizedProblem<'a>, centers: Vec<f64>, prices: Vec<f64>) -> Self {
        let penalty = 2.0 * kernels::magnitude(&prices);
        Self {
            problem,
            centers,
            prices,
            shipments: Shipments::default(),
            cost: f64::INFINITY,
            penalty,
            work: 0.0,
        }
    }

    /// The number of centers, which is also the label of the outliers.
    pub fn k(&self) -> usize {
        self.centers.len() / self.problem.points.dim
    }

    /// Each row's centers if the rows are dealt out in order, and each cluster gets the same share of the
    /// room between its limits. That keeps them.
    pub fn even_split(&self) -> impl Fn(usize) -> Range<u32> + use<> {
        let Loads { demands, limits, total } = self.problem.loads;
        let [least, most] = [0, 1].map(|end| limits.iter().map(|limits| limits[end]).sum::<f64>());
        let share = (total - least) / (most - least).max(f64::MIN_POSITIVE);
        let size = |at: usize| limits[at][0] + share * (limits[at][1] - limits[at][0]);
        let (mut places, mut cluster, mut room) = (vec![0], 0, size(0));
        for demand in demands {
            room -= demand;
            while room <= 0.0 && cluster + 1 < limits.len() {
                cluster += 1;
                room += size(cluster);
            }
            places.push(cluster as u32);
        }
        move |row| places[row]..places[row + 1] + 1
    }

    /// Assigns the rows within the limits. If `exact`, no center that the lists leave out would gain,
    /// unless time runs out.
    pub fn assign(&mut self, exact: bool, driver: &Driver) {
        let driver = &driver.overtime();
        if self.cost < f64::INFINITY && driver.stopped() {
            return;
        }
        self.cost = f64::INFINITY;
        let mut floors = None;
        for turn in 0..LISTS.max_turns {
            if turn >= LISTS.patience && self.cost == f64::INFINITY {
                self.list(LISTS.kept, &self.even_split(), driver);
                floors = None;
            } else if let Some(floors) = &mut floors {
                if !self.extend_lists(floors, driver) && self.cost < f64::INFINITY {
                    return;
                }
            } else {
                self.list(if turn > 0 { LISTS.kept } else { 0 }, &|_| 0..0, driver);
                floors = self.floors();
            }
            let dearest =
                self.shipments.entries.iter().fold(1e-200, |most, entry| entry.value.max(most));
            self.penalty = self.penalty.clamp(2.0 * dearest, 1e6 * dearest);
            if driver.stopped()
                || !transport::solve(
                    &mut self.shipments,
                    self.problem.loads,
                    &mut self.prices,
                    self.penalty,
                    driver,
                )
            {
                if driver.stopped() {
                    return self.assign_greedily(self.problem.loads, driver);
                }
                self.penalty *= 1.3;
                continue;
            }
            let before = std::mem::replace(&mut self.cost, self.shipments.cost());
            // An even split is a poor start, and is always improved on.
            if !(exact || turn >= LISTS.patience)
                || driver.stopped()
                || self.k() <= LISTED
                || self.cost >= before * (1.0 - 1e-12)
            {
                return;
            }
        }
    }

    /// For each center, its rows and their amounts.
    pub fn members(&self) -> Vec<Vec<(usize, f64)>> {
        let mut members = vec![Vec::new(); self.prices.len()];
        for row in 0..self.shipments.ends.len() {
            self.shipments
                .parts(row)
                .for_each(|(center, amount)| members[center as usize].push((row, amount)));
        }
        members
    }

    /// Moves each center to the best place for its rows.
    pub fn recenter(&mut self, tolerance: f64, driver: &Driver) {
        let SizedProblem { points, frame, options: &Options { power, cosine, .. }, .. } =
            self.problem;
        let (dim, members) = (points.dim, self.members());
        let tasks = self
            .centers
            .chunks_mut(dim)
            .zip(&members)
            .skip(self.problem.fixed)
            .filter(|(_, rows)| !rows.is_empty())
            .collect();
        let threads = driver.threads.only_if(points.values.len() > 20_000);
        let gains = threads.map_each(tasks, |(center, rows): (&mut [f64], &Vec<(usize, f64)>)| {
            if !power.is_square() {
                let read = |member: usize, point: &mut [f64]| {
                    points.read(rows[member].0, point);
                    rows[member].1
                };
                let members =
                    Members { count: rows.len(), read, quick: None, scale: frame.scale, power };
                let [before, after] = members.minimise(center, tolerance, || driver.abandoned());
                return before - after;
            }
            let mass: f64 = rows.iter().map(|row| row.1).sum();
            let (mean, old) = (
                points.mean(rows.iter().map(|&(row, amount)| (row, amount / mass))),
                center.to_vec(),
            );
            for ((place, &mean), &usual) in center.iter_mut().zip(&mean).zip(&frame.origin) {
                *place = if mean.is_nan() { usual } else { mean };
            }
            if points.masked {
                let gain =
                    |row| points.squared_distance(row, &old) - points.squared_distance(row, center);
                return rows
                    .iter()
                    .map(|&(row, amount)| amount * (gain(row) * frame.scale * frame.scale))
                    .sum();
            }
            if cosine {
                normalise(center, dim);
            }
            let gain =
                kernels::squared_distance(&old, &mean) - kernels::squared_distance(&*center, &mean);
            mass * (gain * frame.scale * frame.scale)
        });
        self.cost -= gains.iter().sum::<f64>();
    }

    /// Lloyd's steps, which are given up once they have no hope of a cost below the `target`. Returns how
    /// many it took.
    pub fn descend(&mut self, stopping: Stopping, target: f64, driver: &Driver) -> usize {
        self.assign(false, driver);
        let (cost, means) = (f64::INFINITY, Vec::new());
        let Ok(passes) = lloyd(&mut Descent { rows: self, target, cost, means, driver }, stopping);
        passes
    }
}

struct Descent<'a, 'b> {
    rows: &'a mut BalancedLloyd<'b>,
    target: f64,
    /// After the last step.
    cost: f64,
    means: Vec<f64>,
    driver: &'a Driver<'a>,
}

impl Assigner for Descent<'_, '_> {
    type Error = Infallible;

    fn centers(&self) -> &[f64] {
        &self.rows.centers
    }

    fn step(&mut self, pass: usize) -> Step {
        let probes = self.rows.centers.clone();
        self.rows.recenter(1e-4, self.driver);
        let centers = std::mem::replace(&mut self.rows.centers, probes);
        let (cost, saved) = (self.rows.cost, self.cost - self.rows.cost);
        let hopeful = cost - REGIONS.patience * saved < self.target && centers != self.means;
        (self.cost, self.means) = (cost, centers.clone());
        let gain = if hopeful { (saved / cost).max(0.0) } else { 0.0 };
        Step { centers, gain, may_overshoot: pass > 1, refilled: false }
    }

    fn assign(&mut self, centers: Vec<f64>, last: bool) -> Result<Assigned, Infallible> {
        let SizedProblem { points, options, fixed, .. } = self.rows.problem;
        self.rows.centers = centers;
        if options.cosine {
            normalise(&mut self.rows.centers[fixed * points.dim..], points.dim);
        }
        if !last {
            self.rows.assign(false, self.driver);
        }
        self.driver.spent(0.0);
        Ok(Assigned::default())
    }

    fn is_stopped(&self) -> bool {
        self.driver.stopped()
    }
}
