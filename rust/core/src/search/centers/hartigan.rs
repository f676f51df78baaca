//! Single-point moves between neighbouring clusters of a partition, until few are left.
//!
//! For k-means these are Hartigan's moves, which leave fewer local optima than Lloyd's.
//! Clusters are scanned in parallel against centers that stand still, and the moves that they
//! propose are checked again, in order, against centers that follow.

use super::budget;
use super::clusters::{Nearby, Partition, Placed};
use super::means::{fetch, joining_scale, promising};
use super::objective::Costs;
use crate::driver::{Driver, with_scratch};
use crate::kernels::{self, BLOCK, Found, Query, Real};

/// How many centers a cluster's points are compared with: more miss fewer moves, and cost more.
fn reach(dim: usize) -> usize {
    (4 + 2 * dim).min(12)
}

/// The sweeps that a list of neighbours serves for. More save time, and miss centers that came near.
const NEIGHBOURS_LAST: usize = 4;

#[derive(Default)]
struct Buffers<F> {
    nearby: Nearby<F>,
    centers: Vec<F>,
    scale: Vec<F>,
    /// All zero: a cluster is the first of its own neighbours.
    own: Vec<F>,
    found: Found<F>,
    rows: Vec<u32>,
}

struct Scan {
    neighbours: Vec<u32>,
    cost: f64,
    loss: f64,
    /// A row of the cluster, ascending, and the cluster that it would rather be in.
    moves: Vec<(u32, u32)>,
}

impl<F: Real> Partition<F> {
    /// Sweeps until one gains less than `tolerance` of the cost. Returns the work done.
    pub fn settle(&mut self, tolerance: f64, driver: &Driver) -> f64 {
        /// Only a guard against rounding that makes two moves undo each other.
        const MAX_SWEEPS: usize = 1000;
        let mut spent = 0.0;
        for round in 0..MAX_SWEEPS {
            let refresh = round % NEIGHBOURS_LAST == 0;
            let changed = |&other: &u32| self.clusters[other as usize].changed;
            let due = |&index: &usize| {
                self.clusters[index].changed || self.clusters[index].neighbours.iter().any(changed)
            };
            let due: Vec<usize> = (0..self.k()).filter(due).collect();
            if due.is_empty() || driver.stopped() {
                break;
            }
            let (dim, reach) = (self.dim(), reach(self.dim()).min(self.k()));
            let points: usize =
                due.iter().map(|&index| self.clusters[index].points.len() + BLOCK).sum();
            let sweep = budget::assignment(points, reach + 2, dim)
                + f64::from(refresh) * due.len() as f64 * budget::neighbours(self.k(), reach, dim);
            let scans =
                driver.threads.only_if(sweep > budget::WORTH_SHARING).map(due.len(), |index| {
                    with_scratch(|buffers| self.scan(due[index], reach, refresh, buffers))
                });
            self.clusters.iter_mut().for_each(|cluster| cluster.changed = false);
            spent +=
                sweep + budget::moves(scans.iter().map(|scan| 3 * scan.moves.len()).sum(), dim);
            let gain = self.commit(&due, scans, driver);
            if gain <= tolerance * self.cost() {
                break;
            }
        }
        debug_assert!(self.is_consistent());
        spent + self.renew_cap()
    }

    fn scan(&self, index: usize, reach: usize, refresh: bool, buffers: &mut Buffers<F>) -> Scan {
        let Buffers { nearby, centers, scale, own, found, rows } = buffers;
        let (points, masses) = (&self.clusters[index].points, &self.means.masses);
        let mut neighbours = Vec::with_capacity(reach);
        if refresh || self.clusters[index].neighbours.is_empty() {
            self.neighbours(index, reach, false, nearby, &mut neighbours);
        } else {
            neighbours.extend(&self.clusters[index].neighbours);
        }
        // Other centers than means use Lloyd's rule, which is Hartigan's for a point of no weight.
        let typical = match self.costs.has_means() {
            true if self.is_frozen(index) => {
                points.weights().first().map_or(0.0, |first| first.wide())
            }
            true => masses[index] / points.len() as f64,
            false => 0.0,
        };
        centers.clear();
        scale.clear();
        for &other in &neighbours {
            centers.extend(self.means.center(other as usize).iter().map(|&value| F::narrow(value)));
            scale.push(joining_scale(masses[other as usize], typical));
        }
        own.resize(own.len().max(points.len() + BLOCK), F::ZERO);
        kernels::nearest(points, centers, Query::Rival { own, scale }, found);
        let rival = |row: u32| neighbours[found.label[row as usize].index()];
        let total = |squares: &[F]| total_cost(points.weights(), squares, self.costs);
        let (cost, without) = (total(&found.other), total(&found.best));
        if self.costs.has_means() {
            let heaviest = kernels::magnitude(points.weights());
            let slack = (masses[index] / (masses[index] - heaviest).max(0.0)).powi(2).min(1e6);
            kernels::undercuts(&found.best, &found.other, F::narrow(slack), points.len(), rows);
            rows.retain(|&row| {
                let weights = [points.weight(row as usize).wide(), typical];
                promising(
                    found,
                    row as usize,
                    weights,
                    [masses[index], masses[rival(row) as usize]],
                )
            });
        } else {
            kernels::undercuts(&found.best, &found.other, F::ONE, points.len(), rows);
        }
        let moves = rows.iter().map(|&row| (row, rival(row))).collect();
        Scan { neighbours, cost, loss: without - cost, moves }
    }

    /// Makes the proposed moves that still gain, and returns what they gain.
    fn commit(&mut self, due: &[usize], mut scans: Vec<Scan>, driver: &Driver) -> f64 {
        for (&index, scan) in due.iter().zip(&mut scans) {
            let cluster = &mut self.clusters[index];
            (cluster.cost, cluster.loss) = (scan.cost, scan.loss);
            cluster.neighbours = std::mem::take(&mut scan.neighbours);
        }
        let (before, mut gain, mut point) = (self.cost(), 0.0, vec![0.0; self.dim()]);
        for (&from, scan) in due.iter().zip(&scans) {
            // From the last row down, so that a removal never shifts a row that is yet to move.
            for (row, to) in scan.moves.iter().rev().map(|&(row, to)| (row as usize, to as usize)) {
                if self.clusters[from].points.len() == 1 && !self.is_frozen(from) {
                    break;
                }
                let weight = fetch(&self.clusters[from].points, row, &mut point);
                if self.costs.has_means() {
                    let Some(gained) = self.means.try_move(&point, weight, from, to) else {
                        continue;
                    };
                    let paid = weight * self.means.price(to, &point, -weight);
                    self.clusters[to].cost += paid;
                    self.clusters[from].cost = (self.clusters[from].cost - paid - gained).max(0.0);
                    gain += gained;
                }
                self.clusters[from].points.swap_remove(row);
                self.clusters[to]
                    .points
                    .push(point.iter().map(|&value| F::narrow(value)), F::narrow(weight));
                (self.clusters[from].changed, self.clusters[to].changed) = (true, true);
            }
        }
        let changed: Vec<usize> =
            (0..self.k()).filter(|&index| self.clusters[index].changed).collect();
        if self.costs.has_means() {
            changed.into_iter().for_each(|index| self.publish(index));
            return gain;
        }
        self.recenter(changed, driver);
        before - self.cost()
    }

    /// Moves the centers of the `changed` clusters to their minimisers.
    fn recenter(&mut self, changed: Vec<usize>, driver: &Driver) {
        let taken = changed
            .iter()
            .map(|&index| (index, std::mem::take(&mut self.clusters[index].points)))
            .collect();
        let placed = driver.threads.map_each(taken, |(index, points)| {
            Placed::new(points, self.means.center(index), self.costs, self.is_frozen(index))
        });
        for (index, mut placed) in changed.into_iter().zip(placed) {
            (placed.cluster.loss, placed.cluster.failures) =
                (self.clusters[index].loss, self.clusters[index].failures);
            self.put(index, placed);
        }
    }
}

/// Σ weight · distance^power, given squared distances.
fn total_cost<F: Real>(weights: &[F], squares: &[F], costs: Costs) -> f64 {
    if costs.power.is_square() && costs.cap == f64::INFINITY {
        return kernels::dot(weights, squares);
    }
    let cost = |(&weight, &squared): (&F, &F)| weight.wide() * costs.of(squared.wide());
    weights.iter().zip(squares).map(cost).sum()
}
