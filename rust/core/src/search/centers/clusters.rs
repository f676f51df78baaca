//! The state of a search on one level: clusters that each own their points.

use super::means::{Means, fetch};
use super::objective::{Costs, FROZEN_MASS};
use super::reweighting::Reweighting;
use super::weiszfeld::{Gradient, Members};
use crate::data::power::Power;
use crate::driver::{Driver, Threads, with_scratch};
use crate::kernels::{self, Columns, Found, Query, Real, Rows};

/// Points assigned by one task.
const CHUNK: usize = 1024;
/// How exactly centers are placed during the search, for powers other than 2.
const CENTER_TOLERANCE: f64 = 1e-5;

/// Never empty, unless its center is fixed. Its own columns make gathering a region a few block copies.
pub struct Cluster<F> {
    pub points: Columns<F>,
    pub cost: f64,
    /// What closing its center would cost if no other center moved.
    pub loss: f64,
    /// The clusters that its points were last compared with.
    pub neighbours: Vec<u32>,
    /// Whether its points or center changed since then.
    pub changed: bool,
    /// The swaps that have failed since it was formed: that closed its center, and that opened one in it.
    pub failures: [u32; 2],
}

/// A cluster with its center and weight, ready to take a place in a partition.
pub struct Placed<F> {
    pub cluster: Cluster<F>,
    center: Vec<f64>,
    mass: f64,
    /// Where points lack values, the weight behind each value of a mean.
    present: Vec<f64>,
}

impl<F: Real> Placed<F> {
    /// Centers `points`, starting from `guess`. A center that is `frozen` stays there.
    pub fn new(points: Columns<F>, guess: &[f64], costs: Costs, frozen: bool) -> Self {
        let mut center = guess.to_vec();
        let mass: f64 = points.weights().iter().map(|weight| weight.wide()).sum();
        let (mut cost, mut present) = (0.0, Vec::new());
        if costs.has_means() && !frozen {
            for (axis, mean) in center.iter_mut().enumerate() {
                let values = points.column(axis);
                // A guess that lies far outside the frame would cancel the mean.
                let any = values.iter().copied().find(|value| !value.wide().is_nan());
                let alone = |any: &F| values.len() == 1 || (any.wide() - *mean).abs() > 1e3;
                let shift = any.filter(alone).unwrap_or(F::narrow(*mean));
                let [first, second, mass] = if costs.masked {
                    kernels::masked_moments(values, points.weights(), shift)
                } else {
                    let [first, second] = kernels::moments(values, points.weights(), shift);
                    [first, second, mass]
                };
                present.extend(costs.masked.then_some(mass));
                if mass > 0.0 {
                    *mean = shift.wide() + first / mass;
                    cost += (second - first * (first / mass)).max(0.0);
                }
            }
        } else {
            let read = |row, point: &mut [f64]| fetch(&points, row, point);
            let measure = |center: &[f64], gradient: &mut Gradient| {
                with_scratch(|(nearby, reweighting): &mut (Nearby<F>, Reweighting<F>)| {
                    let Nearby { target, distances } = nearby;
                    target.clear();
                    target.extend(center.iter().map(|&value| F::narrow(value)));
                    kernels::distances_to(&points, target, distances);
                    let cost = reweighting.measure(&points, distances, costs);
                    reweighting.gradient(&points, None, target, gradient);
                    gradient.cost = cost;
                    kernels::position_of_least(distances)
                })
            };
            let (count, power) = (points.len(), costs.power);
            let members = Members { count, read, quick: Some(&measure), scale: 1.0, power };
            [_, cost] = members.minimise(&mut center, CENTER_TOLERANCE, || frozen);
        }
        let cluster = Cluster {
            points,
            cost,
            loss: cost,
            neighbours: Vec::new(),
            changed: true,
            failures: [0; 2],
        };
        Self { cluster, center, mass: if frozen { FROZEN_MASS } else { mass }, present }
    }
}

fn threads_for<F: Real>(points: &Rows<F>, driver: &Driver) -> Threads {
    driver.threads.only_if(points.len() * points.dim >= 1 << 13)
}

/// Each point's nearest center, and its squared distance.
pub fn nearest<F: Real>(points: &Rows<F>, centers: &[f64], driver: &Driver) -> Vec<(u32, F)> {
    let narrow: Vec<F> = centers.iter().map(|&value| F::narrow(value)).collect();
    let chunk = CHUNK.min((CHUNK * 32 / points.dim).max(64));
    let nearest = threads_for(points, driver).map_chunks(points.len(), chunk, |rows| {
        with_scratch(|(columns, found): &mut (Columns<F>, Found<F>)| {
            points.to_columns(rows.clone(), columns);
            let centers = if driver.abandoned() { &narrow[..points.dim] } else { &narrow };
            kernels::nearest(columns, centers, Query::Nearest, found);
            let pairs = found.label.iter().zip(&found.best).take(rows.len());
            pairs.map(|(label, &best)| (label.index() as u32, best)).collect::<Vec<_>>()
        })
    });
    nearest.concat()
}

/// The same, and the `costs` with the cap that leaves out the farthest of them.
pub fn capped_nearest<F: Real>(
    points: &Rows<F>,
    centers: &[f64],
    costs: Costs,
    driver: &Driver,
) -> (Vec<(u32, F)>, Costs) {
    let nearest = nearest(points, centers, driver);
    let pairs = nearest.iter().zip(&points.weights);
    let costs = costs.capped(pairs.map(|((_, square), weight)| (square.wide(), weight.wide())));
    (nearest, costs)
}

pub struct Partition<F> {
    pub costs: Costs,
    pub clusters: Vec<Cluster<F>>,
    pub means: Means,
    /// The centers again, laid out for the search for neighbours.
    columns: Columns<F>,
}

/// Buffers for [`Partition::neighbours`].
#[derive(Default)]
pub struct Nearby<F> {
    target: Vec<F>,
    distances: Vec<F>,
}

impl<F: Real> Partition<F> {
    /// Gives each point to its nearest center, and at least one point to each free center. There
    /// must be no more of those than points.
    pub fn new(points: &Rows<F>, centers: Vec<f64>, costs: Costs, driver: &Driver) -> Self {
        let (dim, k) = (points.dim, centers.len() / points.dim);
        let (mut nearest, costs) = capped_nearest(points, &centers, costs, driver);
        // A fixed center needs no point.
        let mut sizes = Vec::from_iter((0..k).map(|cluster| usize::from(cluster < costs.frozen)));
        nearest.iter().for_each(|&(label, _)| sizes[label as usize] += 1);
        if sizes.contains(&0) {
            let cost = |row: usize| points.weights[row].wide() * costs.of(nearest[row].1.wide());
            let mut dearest: Vec<_> = (0..points.len()).map(|row| (cost(row), row)).collect();
            dearest.sort_by(|a, b| b.0.total_cmp(&a.0));
            let mut empty: Vec<_> = (0..k).filter(|&cluster| sizes[cluster] == 0).collect();
            for (_, row) in dearest {
                let from = nearest[row].0 as usize;
                if sizes[from] > 1
                    && let Some(to) = empty.pop()
                {
                    (sizes[from], sizes[to], nearest[row].0) = (sizes[from] - 1, 1, to as u32);
                }
            }
        }
        let mut members: Vec<Vec<u32>> = sizes.into_iter().map(Vec::with_capacity).collect();
        for (row, &(label, _)) in nearest.iter().enumerate() {
            members[label as usize].push(row as u32);
        }
        let placed = threads_for(points, driver).map(k, |cluster| {
            let mut columns = Columns::default();
            points.to_columns(members[cluster].iter().map(|&row| row as usize), &mut columns);
            Placed::new(columns, &centers[cluster * dim..][..dim], costs, cluster < costs.frozen)
        });
        let present = vec![0.0; if costs.masked && costs.has_means() { k * dim } else { 0 }];
        let mut partition = Self {
            costs,
            clusters: Vec::with_capacity(k),
            means: Means { dim, centers, masses: vec![0.0; k], present },
            columns: Columns::with_capacity(dim, k),
        };
        partition.columns.set_len(k);
        placed.into_iter().enumerate().for_each(|(cluster, placed)| partition.put(cluster, placed));
        partition
    }

    pub fn k(&self) -> usize {
        self.clusters.len()
    }

    pub fn dim(&self) -> usize {
        self.means.dim
    }

    pub fn is_frozen(&self, cluster: usize) -> bool {
        cluster < self.costs.frozen
    }

    /// With outliers, this is too low until the cap is renewed.
    pub fn cost(&self) -> f64 {
        self.clusters.iter().map(|cluster| cluster.cost).sum::<f64>() - self.costs.refund()
    }

    /// Sets the cap so that it leaves out just the allowance of the points. Returns the work done.
    pub fn renew_cap(&mut self) -> f64 {
        if self.costs.outliers == 0.0 {
            return 0.0;
        }
        let (Nearby { mut target, mut distances }, mut all) = (Nearby::<F>::default(), Vec::new());
        for (index, Cluster { points, .. }) in self.clusters.iter().enumerate() {
            target.clear();
            target.extend(self.means.center(index).iter().map(|&value| F::narrow(value)));
            kernels::distances_to(points, &target, &mut distances);
            all.extend(distances.iter().zip(points.weights()).map(|(d, w)| (d.wide(), w.wide())));
        }
        self.costs = self.costs.capped(all.iter().copied());
        let mut costs = all.iter().map(|&(square, weight)| weight * self.costs.of(square));
        for cluster in &mut self.clusters {
            cluster.cost = costs.by_ref().take(cluster.points.len()).sum();
        }
        super::budget::moves(all.len(), 0)
    }

    /// Whether each mass, and each center that is a mean, is that of the cluster's points.
    pub fn is_consistent(&self) -> bool {
        let (total, frozen) =
            (self.means.masses[self.costs.frozen..].iter().sum::<f64>(), self.costs.frozen);
        let squares = Costs { power: Power::SQUARE, outliers: 0.0, ..self.costs };
        self.clusters.iter().enumerate().skip(frozen).all(|(index, Cluster { points, .. })| {
            let fresh = Placed::new(points.clone(), self.means.center(index), squares, false);
            let off =
                kernels::squared_distance(&fresh.center, self.means.center(index)) * fresh.mass;
            let reach = 1.0 + kernels::dot(&fresh.center, &fresh.center);
            kernels::agrees(self.means.masses[index], fresh.mass, 1e-6 * total)
                && (!self.costs.has_means() || off <= 1e-6 * (total * reach + fresh.cluster.cost))
        })
    }

    /// Replaces the cluster at `index`, or adds the next one.
    pub fn put(&mut self, index: usize, placed: Placed<F>) {
        self.means.center_mut(index).copy_from_slice(&placed.center);
        // A fixed center has all of its mass on each axis.
        let present = placed.present.into_iter().chain(std::iter::repeat(placed.mass));
        self.means.set_mass(index, placed.mass, present);
        self.publish(index);
        match self.clusters.get_mut(index) {
            Some(cluster) => *cluster = placed.cluster,
            None => self.clusters.push(placed.cluster),
        }
    }

    /// Lets the search for neighbours see where a center has moved to.
    pub fn publish(&mut self, index: usize) {
        let center = self.means.center(index).iter().map(|&value| F::narrow(value));
        self.columns.set_row(index, center, F::ONE);
    }

    /// Adds to `out` the `count` clusters whose centers are nearest to that of `cluster`, itself
    /// first, leaving out those that `out` already holds. With `recall`, those of the last scan
    /// may serve. Returns the work done.
    pub fn neighbours(
        &self,
        cluster: usize,
        count: usize,
        recall: bool,
        nearby: &mut Nearby<F>,
        out: &mut Vec<u32>,
    ) -> f64 {
        let Cluster { neighbours: known, changed, .. } = &self.clusters[cluster];
        if recall && !changed && known.len() >= count.min(self.k()) {
            for other in known.iter().take(count) {
                if !out.contains(other) {
                    out.push(*other);
                }
            }
            return 10.0 * count as f64;
        }
        nearby.target.clear();
        nearby.target.extend(self.means.center(cluster).iter().map(|&value| F::narrow(value)));
        kernels::distances_to(&self.columns, &nearby.target, &mut nearby.distances);
        let mut next = cluster;
        for left in (0..count.min(self.k())).rev() {
            if !out.contains(&(next as u32)) {
                out.push(next as u32);
            }
            nearby.distances[next] = F::INFINITY;
            if left > 0 {
                next = kernels::position_of_least(&nearby.distances);
            }
        }
        super::budget::neighbours(self.k(), count, self.dim())
    }
}
