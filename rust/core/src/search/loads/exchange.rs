//! Cyclic exchanges (Thompson and Orlin, 1989), for clusters of a few rows each.
//!
//! The center of such a cluster follows every row that comes or goes, so an assignment to fixed centers
//! sees little of what a move gains. Here a row leaves its cluster and displaces a row of a neighbouring
//! one, which displaces another, until the last one fills the first gap or finds room. For pairs, these
//! are the alternating cycles of a matching. The search is best-first, under Lin and Kernighan's rule that
//! every partial sum must gain, and is iterated from random exchanges.

use std::collections::BinaryHeap;

use super::neighbours;
use super::tuning::EXCHANGES;
use crate::data::distances::{Embedding, NONE};
use crate::data::loads::Loads;
use crate::data::points::Points;
use crate::data::power::Power;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::kernels::{self, ordered};

/// The largest cluster that takes part.
const MAX_ROWS: usize = 15;

/// A row that has been displaced, on the best path to it so far.
#[derive(Clone, Copy)]
struct Label {
    /// The search that this is from.
    search: usize,
    /// The row that took its place.
    by: u32,
    gain: f64,
}

/// What the rows of a cluster pay for.
#[derive(Clone, Copy)]
pub enum Center {
    /// Exact at power 2. At any other, all rows are taken to be equally far from their center.
    Mean,
    /// The best of its own rows, which are embedded so.
    Medoid(Embedding),
}

/// Weighted rows to cluster, all clusters having the same limits.
#[derive(Clone, Copy)]
pub struct Objective<'a> {
    /// Row-major.
    pub rows: &'a [f64],
    pub weights: &'a [f64],
    pub loads: &'a Loads,
    pub power: Power,
    pub center: Center,
}

impl Objective<'_> {
    fn dim(&self) -> usize {
        self.rows.len() / self.weights.len()
    }

    fn cost(&self, members: &[u32]) -> f64 {
        let dim = self.dim();
        let row = |row: u32| &self.rows[row as usize * dim..][..dim];
        let weight = |row: u32| self.weights[row as usize];
        let Center::Medoid(metric) = self.center else {
            let (mut mass, mut spread) = (0.0, 0.0);
            for (count, &first) in members.iter().enumerate() {
                mass += weight(first);
                for &second in &members[..count] {
                    spread += weight(first)
                        * weight(second)
                        * kernels::squared_distance(row(first), row(second));
                }
            }
            return if spread > 0.0 {
                mass * self.power.of_squared(spread / (mass * mass))
            } else {
                0.0
            };
        };
        let pays = |member: u32, medoid: u32| {
            let differences = row(member).iter().zip(row(medoid)).map(|(x, c)| (x - c).abs());
            let key = differences.fold(0.0, |key, difference| metric.norm().add(key, difference));
            weight(member) * self.power.of(metric.distance(key))
        };
        let about = |&medoid: &u32| -> f64 {
            members
                .iter()
                .filter(|&&member| member != medoid)
                .map(|&member| pays(member, medoid))
                .sum()
        };
        members.iter().map(about).reduce(f64::min).unwrap_or(0.0)
    }
}

/// Better labels than these, which keep the limits. Rows of weight 0 stay where they are.
pub fn improve(
    objective: Objective,
    labels: Vec<u32>,
    k: usize,
    effort: f64,
    random: &mut Random,
    driver: &Driver,
) -> Vec<u32> {
    let mut exchange = Exchange::new(objective, labels, k, driver);
    exchange.search(effort * EXCHANGES.row_work * objective.weights.len() as f64, random, driver);
    exchange.labels
}

struct Exchange<'a> {
    objective: Objective<'a>,
    neighbours: Vec<Vec<u32>>,
    labels: Vec<u32>,
    members: Vec<Vec<u32>>,
    /// Rows that have moved since the last commit, each with where it was.
    journal: Vec<(u32, u32)>,
    /// Rows to search from.
    queue: Vec<u32>,
    paths: Vec<Label>,
    searches: usize,
    /// Distances computed.
    work: std::cell::Cell<usize>,
}

impl<'a> Exchange<'a> {
    fn new(objective: Objective<'a>, labels: Vec<u32>, k: usize, driver: &Driver) -> Self {
        let points = Points::own(objective.rows, objective.dim(), Some(objective.weights));
        let mut members = vec![Vec::new(); k];
        for row in points.weighted() {
            members[labels[row] as usize].push(row as u32);
        }
        Self {
            objective,
            neighbours: neighbours::of(points, driver),
            labels,
            members,
            journal: Vec::new(),
            queue: Vec::new(),
            paths: vec![Label { search: 0, by: NONE, gain: 0.0 }; points.len],
            searches: 0,
            work: 0.into(),
        }
    }

    fn cluster(&self, row: u32) -> &[u32] {
        &self.members[self.labels[row as usize] as usize]
    }

    /// The cost of a cluster's `members` if one `leaves` and one `joins`; either may be `NONE`.
    fn cost(&self, members: &[u32], leaves: u32, joins: u32) -> f64 {
        let (mut rows, mut count) = ([0; MAX_ROWS + 1], 0);
        for row in
            members.iter().copied().chain([joins]).filter(|&row| row != leaves && row != NONE)
        {
            // A cluster that is so large is left as it is.
            let Some(slot) = rows.get_mut(count) else { return f64::NAN };
            (*slot, count) = (row, count + 1);
        }
        self.work.set(self.work.get() + count * (count + 1) / 2);
        self.objective.cost(&rows[..count])
    }

    /// Whether those members would then keep the limits.
    fn fits(&self, members: &[u32], leaves: u32, joins: u32) -> bool {
        let (loads, all) = (self.objective.loads, members.iter().copied().chain([joins]));
        let load: f64 = all
            .filter(|&row| row != leaves && row != NONE)
            .map(|row| loads.demands[row as usize])
            .sum();
        (loads.limits[0][0]..=loads.limits[0][1]).contains(&load)
    }

    /// The rows of the path that ends by displacing `last`, from that one back to the first.
    fn path(&self, last: u32) -> impl Iterator<Item = u32> {
        std::iter::successors(Some(last), |&row| {
            Some(self.paths[row as usize].by).filter(|&by| by != NONE)
        })
    }

    fn carry(&mut self, row: u32, to: u32) -> u32 {
        let from = std::mem::replace(&mut self.labels[row as usize], to);
        self.members[from as usize].retain(|&member| member != row);
        self.members[to as usize].push(row);
        from
    }

    /// Moves the first of `rows` to a cluster, and each other to where the one before it was.
    fn rotate(&mut self, rows: &[u32], mut to: u32) {
        for &row in rows {
            self.queue.extend(&self.members[to as usize]);
            self.queue.push(row);
            to = self.carry(row, to);
            self.journal.push((row, to));
        }
    }

    /// Makes an exchange that starts by moving `first`, if one is found within so many `steps`. Returns its gain.
    fn improve(&mut self, first: u32, steps: usize) -> f64 {
        self.searches += 1;
        let (home, search) = (self.labels[first as usize], self.searches);
        let (before, rest) = (
            self.cost(self.cluster(first), NONE, NONE),
            self.cost(self.cluster(first), first, NONE),
        );
        let may_shrink = self.fits(self.cluster(first), first, NONE);
        self.paths[first as usize] = Label { search, by: NONE, gain: before - rest };
        let mut frontier = BinaryHeap::from([(ordered(before - rest), first)]);
        for _ in 0..steps {
            let Some((rank, row)) = frontier.pop() else { break };
            let gain = self.paths[row as usize].gain;
            let noise = EXCHANGES.min_gain * (before + gain.abs());
            if rank != ordered(gain) {
                continue;
            }
            let path: Vec<u32> = self.path(row).collect();
            let closed = gain - (self.cost(self.cluster(first), first, row) - rest);
            if row != first && closed > noise && self.fits(self.cluster(first), first, row) {
                self.rotate(&path, home);
                return closed;
            }
            for at in 0..self.neighbours[row as usize].len() {
                let target = self.labels[self.neighbours[row as usize][at] as usize];
                if path.iter().any(|&moved| self.labels[moved as usize] == target) {
                    continue;
                }
                let members = &self.members[target as usize];
                if may_shrink && self.fits(members, NONE, row) {
                    let now = self.cost(members, NONE, NONE);
                    let joined = gain - (self.cost(members, NONE, row) - now);
                    if joined > noise + EXCHANGES.min_gain * now {
                        self.rotate(&path, target);
                        return joined;
                    }
                }
                self.displace(row, target, noise, &mut frontier);
            }
            // Other paths now lead through this row, so its own is final.
            self.paths[row as usize].gain = f64::INFINITY;
        }
        0.0
    }

    /// Labels the members of the `target` cluster that `row` could displace with a gain in hand.
    fn displace(
        &mut self,
        row: u32,
        target: u32,
        noise: f64,
        frontier: &mut BinaryHeap<(i64, u32)>,
    ) {
        let (members, Label { search, gain, .. }) =
            (&self.members[target as usize], self.paths[row as usize]);
        let now = self.cost(members, NONE, NONE);
        for &other in members {
            let (with, without) = (self.cost(members, other, row), self.cost(members, other, NONE));
            let (label, reached) = (self.paths[other as usize], gain - (with - now));
            let better = label.search != search || reached > label.gain;
            if gain - (with - without) > noise && better && self.fits(members, other, row) {
                self.paths[other as usize] = Label { search, by: row, gain: reached };
                frontier.push((ordered(reached), other));
            }
        }
    }

    /// Searches from the rows in the queue until none gains. Returns the gain.
    fn descend(&mut self, steps: usize, driver: &Driver) -> f64 {
        let mut gain = 0.0;
        while let Some(row) = self.queue.pop() {
            if steps == EXCHANGES.shallow || !driver.stopped() {
                gain += self.improve(row, steps);
            }
        }
        gain
    }

    /// Exchanges the rows of a short random walk, if that keeps the limits. Returns the loss.
    fn perturb(&mut self, first: u32, random: &mut Random) -> Option<f64> {
        let mut walk = vec![first];
        for _ in 0..1 + random.below(3) {
            let near = &self.neighbours[walk[walk.len() - 1] as usize];
            let members = self.cluster(*near.get(random.below(near.len().max(1)))?);
            walk.push(members[random.below(members.len())]);
        }
        let mut loss = 0.0;
        for (at, &row) in walk.iter().enumerate() {
            let (members, joins) = (self.cluster(row), walk[(at + 1) % walk.len()]);
            let distinct = walk[..at].iter().all(|other| !members.contains(other));
            (distinct && self.fits(members, row, joins)).then_some(())?;
            loss += self.cost(members, row, joins) - self.cost(members, NONE, NONE);
        }
        loss.is_finite().then_some(())?;
        walk.rotate_left(1);
        self.rotate(&walk, self.labels[first as usize]);
        Some(loss)
    }

    /// Searches from every row, and at length from the dearest.
    fn descend_deeply(&mut self, driver: &Driver) {
        self.queue = self.members.concat();
        debug_assert!(self.queue.iter().all(|&row| self.cluster(row).contains(&row)));
        self.descend(EXCHANGES.deep, driver);
        while !driver.stopped() {
            let mut rows = self.members.concat();
            rows.retain(|&row| self.cluster(row).len() <= MAX_ROWS);
            rows.sort_by_cached_key(|&row| -ordered(self.cost(self.cluster(row), NONE, NONE)));
            rows.truncate(EXCHANGES.dearest);
            let rows = rows.into_iter().take_while(|_| !driver.stopped());
            let gain: f64 = rows.map(|row| self.improve(row, 25 * EXCHANGES.deep)).sum();
            if gain + self.descend(EXCHANGES.deep, driver) == 0.0 {
                break;
            }
        }
    }

    /// Searches for about so many nanoseconds of `work`, beside the deep descents.
    fn search(&mut self, work: f64, random: &mut Random, driver: &Driver) {
        let rows = self.members.concat();
        let distances = work / (6.0 + self.objective.dim() as f64 / 3.0) / EXCHANGES.rounds as f64;
        self.descend_deeply(driver);
        for _ in 0..usize::from(distances >= 1.0) * EXCHANGES.rounds {
            let end = self.work.get().saturating_add(distances as usize);
            while self.work.get() < end && !driver.stopped() {
                self.journal.clear();
                self.work.set(self.work.get() + 10);
                let first = rows[random.below(rows.len())];
                let Some(loss) = self.perturb(first, random) else {
                    continue;
                };
                if self.descend(EXCHANGES.shallow, driver) < loss {
                    while let Some((row, from)) = self.journal.pop() {
                        self.carry(row, from);
                    }
                }
            }
            self.descend_deeply(driver);
            driver.spent(0.0);
        }
    }
}
