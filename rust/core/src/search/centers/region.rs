//! Prices one swap by re-centering only the clusters around it.
//!
//! Points outside the region keep their center, so a gain inside it is a real gain.

use super::budget;
use super::clusters::{Partition, Placed};
use super::lloyd::OVERSHOOT;
use super::means::{Means, fetch, joining_scale, promising};
use super::objective::{Costs, FROZEN_MASS};
use super::reweighting::Reweighting;
use super::tuning::DESCENT;
use super::weiszfeld::Gradient;
use crate::kernels::{self, BLOCK, Columns, Found, Query, Real};

#[derive(Default)]
pub struct Region<F> {
    /// The clusters of the partition that take part. A position in this list is a slot.
    pub clusters: Vec<u32>,
    pub work: f64,
    points: Columns<F>,
    /// Each point's slot; the number of slots for a point whose center was closed.
    labels: Vec<F>,
    /// In a descent, a fixed center counts as a point of its own cluster, so that it is never empty.
    sizes: Vec<usize>,
    means: Means,
    /// The centers that points are assigned to next.
    probes: Vec<F>,
    scale: Vec<F>,
    reweighting: Reweighting<F>,
    gradient: Gradient,
    found: Found<F>,
    rows: Vec<u32>,
    point: Vec<f64>,
}

impl<F: Real> Region<F> {
    /// Copies the points of `self.clusters`, and returns their cost.
    pub fn gather(&mut self, partition: &Partition<F>) -> f64 {
        let members = self.clusters.iter().map(|&index| &partition.clusters[index as usize]);
        let (dim, len) =
            (partition.dim(), members.clone().map(|cluster| cluster.points.len()).sum());
        self.points.reset(dim, len);
        self.point.resize(dim, 0.0);
        self.labels.clear();
        self.sizes.clear();
        self.means.dim = dim;
        self.means.centers.clear();
        self.means.masses.clear();
        self.means.present.clear();
        for (slot, (cluster, &index)) in members.clone().zip(&self.clusters).enumerate() {
            self.points.append(&cluster.points);
            self.labels.resize(self.points.len(), F::from_index(slot));
            self.sizes.push(cluster.points.len());
            self.means.centers.extend(partition.means.center(index as usize));
            self.means.masses.push(partition.means.masses[index as usize]);
            self.means.present.extend(partition.means.present(index as usize));
        }
        self.labels.resize(len.next_multiple_of(BLOCK), F::ZERO);
        self.work += ((dim + 2) * (len + 60 * self.clusters.len())) as f64 / 4.0;
        members.map(|cluster| cluster.cost).sum()
    }

    /// Closes the center in `slot`, and opens one at `position` in its stead. Its `host`, the center of
    /// the cluster that it opens in, gives the values that it lacks.
    pub fn exchange(&mut self, slot: usize, position: impl Iterator<Item = F>, host: &[f64]) {
        self.means.center_mut(slot).copy_from_slice(host);
        let start: usize = self.sizes[..slot].iter().sum();
        self.labels[start..start + self.sizes[slot]].fill(F::from_index(self.clusters.len()));
        self.means.set_mass(slot, 0.0, std::iter::repeat(0.0));
        self.means
            .center_mut(slot)
            .iter_mut()
            .zip(position)
            .filter(|(_, x)| !x.wide().is_nan())
            .for_each(|(c, x)| *c = x.wide());
    }

    /// Descends from the exchanged centers. Returns the cost reached, if it is below `target`.
    pub fn descend(&mut self, costs: Costs, target: f64, hartigan: bool) -> Option<f64> {
        for (size, &mass) in self.sizes.iter_mut().zip(&self.means.masses) {
            *size = *size * usize::from(mass > 0.0) + usize::from(mass == FROZEN_MASS);
        }
        self.aim(0.0);
        let (mut cost, mut single_moves) = (f64::INFINITY, false);
        let single_move_share =
            DESCENT.hartigan_share * self.clusters.len() as f64 / self.points.len() as f64;
        for _ in 0..DESCENT.max_steps {
            self.work += budget::assignment(
                self.points.len(),
                self.clusters.len() + 2 * usize::from(single_moves),
                self.means.dim,
            );
            let reached = match (costs.has_means(), single_moves) {
                (true, false) => self.lloyd_step()?,
                (true, true) => self.hartigan_step(),
                (false, _) => self.weiszfeld_step(costs)?,
            };
            let gain = cost - reached;
            cost = reached;
            let hope = cost - DESCENT.patience * gain.max(0.0);
            if gain <= DESCENT.tolerance * cost || hope >= target {
                if single_moves
                    || !hartigan
                    || !costs.has_means()
                    || hope * (1.0 - single_move_share) >= target
                {
                    break;
                }
                single_moves = true;
            }
        }
        (cost < target).then_some(cost)
    }

    /// Sets the probes to the means, and `overshoot` times the last step beyond them.
    fn aim(&mut self, overshoot: f64) {
        self.probes.resize(self.means.centers.len(), F::ZERO);
        for (probe, &mean) in self.probes.iter_mut().zip(&self.means.centers) {
            *probe = F::narrow(if overshoot > 0.0 {
                mean + overshoot * (mean - probe.wide())
            } else {
                mean
            });
        }
    }

    /// Assigns points to the probes and returns the cost about the new means, or `None` if a
    /// cluster is left empty.
    fn lloyd_step(&mut self) -> Option<f64> {
        let (len, dim) = (self.points.len(), self.means.dim);
        kernels::nearest(&self.points, &self.probes, Query::Nearest, &mut self.found);
        kernels::differences(&self.labels, &self.found.label, len, &mut self.rows);
        self.work += budget::moves(self.rows.len(), dim);
        match dim {
            2 => self.follow(&mut [0.0; 2])?,
            3 => self.follow(&mut [0.0; 3])?,
            _ => {
                let mut point = std::mem::take(&mut self.point);
                let followed = self.follow(&mut point);
                self.point = point;
                followed?;
            }
        }
        std::mem::swap(&mut self.labels, &mut self.found.label);
        let mut cost = kernels::dot(self.points.weights(), &self.found.best);
        for (slot, probe) in self.probes.chunks_exact(dim).enumerate() {
            cost -= self.means.excess(slot, probe);
        }
        self.aim(OVERSHOOT);
        (!self.sizes.contains(&0)).then_some(cost)
    }

    /// Lets the means follow the points in `self.rows`. Inlined so that a short `point` unrolls.
    #[inline(always)]
    fn follow(&mut self, point: &mut [f64]) -> Option<()> {
        for row in self.rows.iter().map(|&row| row as usize) {
            let (from, to) = (self.labels[row].index(), self.found.label[row].index());
            let weight = fetch(&self.points, row, point);
            if from < self.sizes.len() {
                if self.sizes[from] == 1 || !self.means.can_leave(from, weight) {
                    return None;
                }
                self.means.add(from, point, -weight);
                self.sizes[from] -= 1;
            }
            self.means.add(to, point, weight);
            self.sizes[to] += 1;
        }
        Some(())
    }

    fn hartigan_step(&mut self) -> f64 {
        let len = self.points.len();
        let free = self.means.masses.iter().filter(|&&mass| mass < FROZEN_MASS);
        let typical = free.sum::<f64>() / len as f64;
        self.aim(0.0);
        self.scale.clear();
        self.scale.extend(self.means.masses.iter().map(|&mass| joining_scale::<F>(mass, typical)));
        let query = Query::Rival { own: &self.labels, scale: &self.scale };
        kernels::nearest(&self.points, &self.probes, query, &mut self.found);
        kernels::undercuts(
            &self.found.best,
            &self.found.other,
            F::narrow(2.0),
            len,
            &mut self.rows,
        );
        self.work += 4.0 * self.rows.len() as f64;
        let mut cost = kernels::dot(self.points.weights(), &self.found.other);
        for row in self.rows.iter().map(|&row| row as usize) {
            let (from, to) = (self.labels[row].index(), self.found.label[row].index());
            let masses = [self.means.masses[from], self.means.masses[to]];
            if self.sizes[from] > 1
                && promising(&self.found, row, [self.points.weight(row).wide(), typical], masses)
            {
                let weight = fetch(&self.points, row, &mut self.point);
                self.work += budget::moves(2, self.means.dim);
                if let Some(gain) = self.means.try_move(&self.point, weight, from, to) {
                    self.labels[row] = self.found.label[row];
                    self.sizes[from] -= 1;
                    self.sizes[to] += 1;
                    cost -= gain;
                }
            }
        }
        cost
    }

    /// Assigns points to the probes, returns that cost, and steps the probes downhill.
    fn weiszfeld_step(&mut self, costs: Costs) -> Option<f64> {
        let (len, dim) = (self.points.len(), self.means.dim);
        kernels::nearest(&self.points, &self.probes, Query::Nearest, &mut self.found);
        std::mem::swap(&mut self.labels, &mut self.found.label);
        let cost = self.reweighting.measure(&self.points, &self.found.best, costs);
        // Charged at a fraction of its time, so that every power gets about as many trials. A sample
        // of rows that lack values is charged in full.
        self.work += budget::moves(len / 8, dim);
        if costs.masked {
            self.work += 4.0 * budget::assignment(len, self.clusters.len(), dim);
        }
        for (slot, probe) in self.probes.chunks_exact_mut(dim).enumerate() {
            if self.means.masses[slot] == FROZEN_MASS {
                continue;
            }
            let labels = Some((&self.labels[..], F::from_index(slot)));
            self.sizes[slot] =
                self.reweighting.gradient(&self.points, labels, probe, &mut self.gradient);
            let step = (1.0 + OVERSHOOT) * self.gradient.step(costs.power);
            for ((probe, center), descent) in
                probe.iter_mut().zip(self.means.center_mut(slot)).zip(&self.gradient.descent)
            {
                *center = probe.wide();
                if step > 0.0 {
                    *probe = F::narrow(*center + step * descent);
                }
            }
        }
        (!self.sizes.contains(&0)).then_some(cost)
    }

    /// The clusters that the descent ended with, slot by slot.
    pub fn scatter(&mut self, costs: Costs) -> Vec<Placed<F>> {
        let mut members: Vec<Vec<u32>> =
            self.sizes.iter().map(|&size| Vec::with_capacity(size)).collect();
        for (row, label) in self.labels[..self.points.len()].iter().enumerate() {
            members[label.index()].push(row as u32);
        }
        let counted = |slot: usize| {
            self.means.masses[slot] == FROZEN_MASS || members[slot].len() == self.sizes[slot]
        };
        debug_assert!((0..members.len()).all(counted));
        self.aim(0.0);
        kernels::nearest(&self.points, &self.probes, Query::TwoNearest, &mut self.found);
        let (len, dim) = (self.points.len(), self.means.dim);
        self.work += budget::assignment(len, members.len(), dim)
            + ((dim + 4) * (len + 40 * members.len())) as f64;
        let place = |(slot, rows): (usize, &Vec<u32>)| {
            let frozen = self.means.masses[slot] == FROZEN_MASS;
            let mut placed =
                Placed::new(self.points.select(rows), self.means.center(slot), costs, frozen);
            let detour = |row: usize| {
                self.points.weight(row).wide() * costs.of(self.found.other[row].wide())
            };
            placed.cluster.loss =
                rows.iter().map(|&row| detour(row as usize)).sum::<f64>() - placed.cluster.cost;
            placed
        };
        members.iter().enumerate().map(place).collect()
    }
}
