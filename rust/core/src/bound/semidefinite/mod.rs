//! A lower bound for k-means in any dimension: Peng and Wei's semidefinite relaxation (2007).
//!
//! The optimum is at least the sum of the optima of any groups that partition the rows. So the rows
//! are dealt out (`strata`), and each `group` is bounded alone. Small groups give a bound soon. They
//! are then joined, since a large one proves more.

mod cuts;
mod group;
mod principal;
mod projection;
mod spectrum;
mod strata;

use group::Group;

use crate::data::points::Points;
use crate::data::precision::Precision;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::driver::solution::Witness;

/// The rows of a first group, at least. Smaller ones give a weaker bound sooner.
const FIRST_GROUP: usize = 700;
/// Steps in a round, and the rounds before groups are joined. Each round ends with an evaluation.
const STEPS: usize = 60;
const ROUNDS: usize = 4;
/// The most rows in a group. Larger ones prove more, at a cost that is cubic in them.
const MAX_GROUP: usize = 2048;
/// The most rows × rows of their group. Each takes four bytes, half of them in the certificate.
const MAX_ENTRIES: usize = 1 << 28;
/// With fewer rows for each center, a group proves next to nothing.
const ROWS_PER_CENTER: usize = 4;

fn largest_group(rows: usize) -> usize {
    (MAX_ENTRIES / rows.max(1)).min(MAX_GROUP)
}

/// The most centers that the bound serves on so many rows.
pub fn most_centers(rows: usize) -> usize {
    if rows <= MAX_GROUP { rows } else { largest_group(rows) / ROWS_PER_CENTER }
}

/// The bytes that a bound needs, roughly.
pub fn memory(rows: usize, threads: usize) -> f64 {
    let size = largest_group(rows).min(rows);
    (6 * rows * size + 24 * size * size * threads.min(rows.div_ceil(size.max(1)))) as f64
}

/// What is known of one group: its bound, and the witnesses of the groups that add up to that.
#[derive(Default)]
struct GroupBound {
    bound: f64,
    witnesses: Vec<Witness>,
}

pub struct Semidefinite<'a> {
    points: &'a Points<'a>,
    k: usize,
    precision: Precision,
    labels: Vec<u32>,
    order: Vec<u32>,
    /// Group g of n has every n-th row of the order, from the g-th on. One that has not begun, or has
    /// failed, has no state.
    groups: Vec<(Option<Group>, GroupBound)>,
    fewest: usize,
    /// Rounds on these groups, and the sum of the bounds that the last one ended with.
    rounds: usize,
    latest: f64,
    idle: usize,
    principal: f64,
    pub bound: f64,
    pub work: f64,
}

impl<'a> Semidefinite<'a> {
    /// Starts from the `labels` of a good solution.
    pub fn new(
        points: &'a Points<'a>,
        k: usize,
        labels: &[u32],
        precision: Precision,
        driver: &Driver,
    ) -> Self {
        let principal = principal::bound(points, k, driver)
            .map_or(0.0, |bound| bound - points.dim as f64 * precision.underflow);
        driver.proved(principal.max(0.0));
        let rows = points.weighted().count();
        let fewest = rows.div_ceil(largest_group(rows));
        let count = fewest << (rows / fewest / FIRST_GROUP.max(10 * k)).max(1).ilog2();
        let order = strata::order(
            points,
            labels,
            if count > 1 { count / 8 } else { rows },
            driver.search.seed,
            driver,
        );
        let groups = (0..count).map(|_| Default::default()).collect();
        Self {
            points,
            k,
            precision,
            labels: labels.to_vec(),
            order,
            groups,
            fewest,
            rounds: 0,
            latest: 0.0,
            idle: 0,
            principal,
            bound: principal.max(0.0),
            work: 0.0,
        }
    }

    fn sum(&self) -> f64 {
        let sum: f64 = self.groups.iter().map(|(_, proof)| proof.bound).sum();
        sum * (1.0 - self.order.len() as f64 * f64::EPSILON)
            - self.k as f64 * self.precision.underflow
    }

    /// None if the principal components prove more.
    pub fn certificate(self) -> Vec<Witness> {
        let wanted = self.sum() > self.principal;
        self.groups.into_iter().filter(|_| wanted).flat_map(|(_, proof)| proof.witnesses).collect()
    }

    /// Joins the groups in pairs.
    fn join(&mut self) {
        let upper = self.groups.split_off(self.groups.len() / 2);
        for ((group, proof), (_, other)) in self.groups.iter_mut().zip(upper) {
            (*group, proof.bound) = (None, proof.bound + other.bound);
            proof.witnesses.extend(other.witnesses);
        }
        (self.rounds, self.latest) = (0, 0.0);
    }

    /// One round on every group, given the `cost` of the best solution. Returns whether another could do better.
    pub fn raise(&mut self, cost: f64, driver: &Driver) -> bool {
        let (count, gap, mut latest) = (self.groups.len(), driver.search.gap.unwrap_or(0.0), 0.0);
        let (steps, cutting) = (STEPS * (1 + self.rounds / ROUNDS), self.rounds > 0);
        let wave = 4 * driver.threads.count();
        for first in (0..count).step_by(wave) {
            let tasks = (first..).zip(self.groups[first..].iter_mut().take(wave)).collect();
            let alone = driver.part(driver.threads.only_if(count < driver.threads.count()));
            let outcomes = driver.threads.map_each(
                tasks,
                |(index, (group, proof)): (usize, &mut (Option<Group>, GroupBound))| {
                    let rows: Vec<u32> =
                        self.order[index..].iter().step_by(count).copied().collect();
                    (rows.len() > self.k && !driver.stopped()).then_some(())?;
                    let random = Random::for_task(driver.search.seed, count + index);
                    let state = group.get_or_insert_with(|| {
                        Group::new(
                            self.points,
                            rows,
                            &self.labels,
                            self.k,
                            cost / count as f64,
                            random,
                        )
                    });
                    let (bound, witness, work) = state.advance(
                        self.points,
                        steps,
                        cutting,
                        if count == 1 { driver } else { &alone },
                    )?;
                    if bound > proof.bound {
                        *proof = GroupBound { bound, witnesses: vec![witness] };
                    }
                    Some((bound, work))
                },
            );
            for (bound, work) in outcomes.into_iter().flatten() {
                (latest, self.work) = (latest + bound, self.work + work);
            }
            self.bound = self.bound.max(self.sum());
            driver.proved(self.bound);
            driver.spent(0.0);
        }
        self.review(latest, cost / (1.0 + gap))
    }

    /// Takes note of a round that ended at `latest`. Returns whether another could come nearer the `goal`.
    fn review(&mut self, latest: f64, goal: f64) -> bool {
        let count = self.groups.len();
        let (gain, lack) = (latest - self.latest, goal - latest);
        (self.rounds, self.latest) = (self.rounds + 1, self.latest.max(latest));
        if count > self.fewest && self.rounds >= ROUNDS {
            self.join();
        } else if count == self.fewest {
            self.idle = if gain > 0.02 * lack { 0 } else { self.idle + 1 };
        }
        self.idle < 3
    }
}
