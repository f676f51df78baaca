//! The end of a small fit: Hartigan's moves in float64 until none gains, and the exact labels and cost.

use crate::data::points::{MAX_COORDINATE, Points};
use crate::data::values::with_values;
use crate::kernels::{self, BLOCK, Columns, Element, Survey};
use crate::search::centers::Options;

/// A move must gain this share of the row's price, so that rounding cannot undo and repeat it.
const LEAST_GAIN: f64 = 1e-12;

#[derive(Default)]
pub struct Polish {
    pub(super) rows: Columns<f64>,
    /// Row-major.
    pub centers: Vec<f64>,
    pub cost: f64,
    pub cluster_costs: Vec<f64>,
    pub passes: usize,
    /// The cluster of each row while rows move, and the weight of each cluster.
    members: Vec<f64>,
    masses: Vec<f64>,
    survey: Survey<f64>,
}

impl Polish {
    /// Each row's nearest center.
    pub fn labels(&self) -> impl Iterator<Item = u32> {
        self.survey.nearest[..self.rows.len()].iter().map(|&label| label as u32)
    }

    /// Copies the rows, unless one is unusable.
    pub(super) fn load(&mut self, points: &Points) -> Option<()> {
        let (values, rows) = (points.plain()?, &mut self.rows);
        rows.reset(points.dim, points.len);
        rows.set_len(points.len);
        with_values!(values, values => for axis in 0..points.dim {
            for (row, slot) in rows.column_mut(axis).iter_mut().enumerate() {
                *slot = values[row * points.dim + axis].widen();
            }
        });
        match points.weights {
            Some(weights) => rows.column_mut(points.dim).copy_from_slice(weights),
            None => rows.column_mut(points.dim).fill(1.0),
        }
        (values.magnitude() <= MAX_COORDINATE).then_some(())
    }

    /// Makes these `distinct` rows the centers, which are at most `k`. Spare centers repeat the first ones.
    pub(super) fn take_all(&mut self, distinct: &Columns<f64>, k: usize, options: &Options) {
        self.centers.clear();
        self.centers.extend((0..k).flat_map(|center| distinct.row(center % distinct.len())));
        options.round(&mut self.centers);
        self.sort();
        self.begin();
        self.passes = 1;
        self.add_up();
    }

    /// Polishes these row-major `centers`.
    pub(super) fn run(&mut self, centers: impl Iterator<Item = f64>, options: &Options) {
        self.centers.clear();
        self.centers.extend(centers);
        self.sort();
        self.begin();
        for pass in 1..=options.max_passes {
            self.passes = pass;
            self.take_means();
            self.look();
            if pass == options.max_passes || !self.move_rows() {
                break;
            }
        }
        options.round(&mut self.centers);
        if self.sort() || options.single_centers {
            self.look();
        }
        self.add_up();
    }

    /// Puts the few centers in the order of their coordinates, in place. Returns whether any moved.
    fn sort(&mut self) -> bool {
        let (dim, mut moved) = (self.rows.dim(), false);
        for next in (dim..self.centers.len()).step_by(dim) {
            let (sorted, rest) = self.centers.split_at(next);
            let first =
                dim * sorted.chunks_exact(dim).take_while(|&other| other <= &rest[..dim]).count();
            self.centers[first..next + dim].rotate_right(dim);
            moved |= first < next;
        }
        moved
    }

    /// Gives each row to its nearest center.
    fn begin(&mut self) {
        let len = self.rows.len();
        self.masses.resize(self.centers.len() / self.rows.dim(), 0.0);
        self.members.clear();
        self.members.resize(len.next_multiple_of(BLOCK), -1.0);
        self.look();
        self.members[..len].copy_from_slice(&self.survey.nearest[..len]);
    }

    fn look(&mut self) {
        kernels::survey(&self.rows, &self.members, &self.centers, &self.masses, &mut self.survey);
    }

    fn add_up(&mut self) {
        self.cost = kernels::dot(&self.survey.squares[..self.rows.len()], self.rows.weights());
        self.cluster_costs.clear();
        self.cluster_costs.resize(self.masses.len(), 0.0);
        for ((&label, square), weight) in
            self.survey.nearest.iter().zip(&self.survey.squares).zip(self.rows.weights())
        {
            self.cluster_costs[label as u32 as usize] += weight * square;
        }
    }

    fn take_means(&mut self) {
        for (label, mean) in self.centers.chunks_exact_mut(self.rows.dim()).enumerate() {
            self.masses[label] = kernels::take_mean(&self.rows, &self.members, label as f64, mean);
        }
    }

    /// Makes the moves that still gain when their turn comes, and returns whether there were any.
    fn move_rows(&mut self) -> bool {
        let (rows, dim, mut moved) = (&self.rows, self.rows.dim(), false);
        for row in self.survey.movers.iter().map(|&row| row as usize) {
            let (from, weight) = (self.members[row] as usize, rows.weight(row));
            let price = |label: usize, weight: f64| {
                let pairs = rows.row(row).zip(&self.centers[label * dim..][..dim]);
                let square: f64 = pairs.map(|(x, place)| (x - place) * (x - place)).sum();
                square * self.masses[label] / (self.masses[label] + weight)
            };
            if weight == 0.0 || weight >= self.masses[from] * (1.0 - 1e-9) {
                continue;
            }
            let mut best = (price(from, -weight) * (1.0 - LEAST_GAIN), from);
            for to in (0..self.masses.len()).filter(|&to| to != from) {
                let offer = price(to, weight);
                best = if offer < best.0 { (offer, to) } else { best };
            }
            if best.1 != from {
                (self.members[row], moved) = (best.1 as f64, true);
                for (label, weight) in [(from, -weight), (best.1, weight)] {
                    self.masses[label] += weight;
                    let share = weight / self.masses[label];
                    for (place, x) in self.centers[label * dim..].iter_mut().zip(rows.row(row)) {
                        *place += share * (x - *place);
                    }
                }
            }
        }
        moved
    }
}
