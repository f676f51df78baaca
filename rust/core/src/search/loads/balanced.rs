//! Lloyd's method under limits on the sizes: rows are assigned by `transport` (Bradley, Bennett and
//! Demiriz, 2000). Prices carry over from step to step, so that each has few rows to move.

use std::ops::Range;

use super::transport::{self, Shipments};
use super::tuning::{LISTED, LISTS};
use crate::data::frame::Frame;
use crate::data::loads::Loads;
use crate::data::points::{Points, normalise};
use crate::driver::Driver;
use crate::kernels;
use crate::search::centers::Options;
use crate::search::centers::region::OVERSHOOT;
use crate::search::centers::weiszfeld::Members;

/// The bytes that a row takes.
pub const ROW_BYTES: f64 = 400.0;

/// The rows, their demands, and how costs are measured.
#[derive(Clone, Copy)]
pub struct SizedProblem<'a> {
    pub points: &'a Points<'a>,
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
                || self.prices.len() <= LISTED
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
            let (mass, mut mean) = (rows.iter().map(|row| row.1).sum::<f64>(), vec![0.0; dim]);
            rows.iter().for_each(|&(row, amount)| points.add_row(row, amount / mass, &mut mean));
            let old = center.to_vec();
            center.copy_from_slice(&mean);
            if cosine {
                normalise(center, dim);
            }
            let gain =
                kernels::squared_distance(&old, &mean) - kernels::squared_distance(&*center, &mean);
            mass * (gain * frame.scale * frame.scale)
        });
        self.cost -= gains.iter().sum::<f64>();
    }

    /// Takes up to so many `steps`, while `worthwhile` says so of the cost and of the last step's gain.
    /// Returns how many it took.
    pub fn descend(
        &mut self,
        steps: usize,
        worthwhile: impl Fn(f64, f64) -> bool,
        driver: &Driver,
    ) -> usize {
        let SizedProblem { points, options, .. } = self.problem;
        let mut step = 0;
        loop {
            step += 1;
            let (before, probes) =
                (if step == 1 { f64::INFINITY } else { self.cost }, self.centers.clone());
            self.assign(false, driver);
            self.recenter(1e-4, driver);
            driver.spent(0.0);
            if step >= steps || !worthwhile(self.cost, before - self.cost) || driver.stopped() {
                return step;
            }
            if step > 1 {
                self.centers
                    .iter_mut()
                    .zip(probes)
                    .for_each(|(center, probe)| *center += OVERSHOOT * (*center - probe));
            }
            if options.cosine {
                normalise(&mut self.centers, points.dim);
            }
        }
    }
}
