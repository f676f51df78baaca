//! Clusters as weighted sums of their rows, from which one product prices a row in each.

use super::sample::{BANDS, Sample};
use crate::driver::Threads;
use crate::kernels::{self, Aligned, ClusterStats, PANEL, Panels, Real, Row};

/// Stands for "no cluster".
pub const NONE: u32 = u32::MAX;

/// What is known of a cluster beside the direction of its sum.
#[derive(Clone, Copy, Default)]
pub struct Summary {
    pub size: usize,
    pub mass: f64,
    /// The squared norm of the sum.
    pub square: f64,
}

impl Summary {
    /// What its rows cost less than they would at the origin or, by the `cosine`, at a right angle.
    pub fn saving(self, cosine: bool) -> f64 {
        if cosine { 2.0 * self.square.max(0.0).sqrt() } else { self.square / self.mass }
    }

    /// What holds its center in place: its weight or, for the `cosine`, the length of its sum.
    #[inline]
    pub fn inertia(self, cosine: bool) -> f64 {
        if cosine { self.square.max(0.0).sqrt() } else { self.mass }
    }

    /// Its center is its sum times this.
    #[inline]
    pub fn factor(self, cosine: bool) -> f64 {
        let inertia = self.inertia(cosine);
        if inertia > 1e-30 { 1.0 / inertia } else { 0.0 }
    }

    /// Whether the mean of what stays behind can be computed.
    pub fn can_lose<F: Real>(self, weight: f64) -> bool {
        self.size > 1 && self.mass - weight > 1e3 * F::EPSILON * self.mass
    }

    /// Hartigan's price for each unit of a row's `weight`, given its `product` with the sum and its
    /// squared `norm`: what joining costs or, if the weight is negative, what leaving saves.
    #[inline]
    pub fn price(self, product: f64, norm: f64, weight: f64, cosine: bool) -> f64 {
        if cosine {
            let growth = 2.0 * product + weight;
            let lengths =
                (self.square + weight * growth).max(0.0).sqrt() + self.square.max(0.0).sqrt();
            2.0 - 2.0 * growth / lengths
        } else {
            (norm * self.mass - 2.0 * product + self.square / self.mass) / (self.mass + weight)
        }
    }
}

#[derive(Clone, Copy)]
pub struct Move {
    pub index: u32,
    pub from: u32,
    pub to: u32,
}

impl Move {
    /// The two clusters, and the multiple of the row that each gains.
    fn ends<F: Real>(self, sample: &Sample<F>) -> [(usize, F); 2] {
        let weight = sample.weights[self.index as usize];
        [(self.from as usize, F::narrow(-weight)), (self.to as usize, F::narrow(weight))]
    }
}

pub struct Sums<F> {
    pub summaries: Vec<Summary>,
    /// For dense rows, the sums one after the other. Sparse rows update the panels themselves.
    dense: Aligned<F>,
    stride: usize,
    pub panels: Panels<F>,
    pub stats: ClusterStats<F>,
    /// For dense rows, the clusters that have changed since their centers were rounded.
    pub moved: Vec<bool>,
}

impl<F: Real> Sums<F> {
    /// `count` empty clusters.
    pub fn new(sample: &Sample<F>, count: usize) -> Self {
        let (dim, sparse) = (sample.points.dim, sample.is_sparse());
        let stride = if sparse { 0 } else { dim.next_multiple_of(PANEL) };
        let (dense, panels) = (
            Aligned::zeroed(count * stride),
            Panels::new(if sparse { count } else { 0 }, dim, sparse),
        );
        Self {
            summaries: vec![Summary::default(); count],
            dense,
            stride,
            panels,
            stats: ClusterStats::default(),
            moved: vec![true; count],
        }
    }

    /// The same in place, since one thread would clear new memory.
    pub fn empty(&mut self, sample: &Sample<F>, count: usize, threads: Threads) {
        if sample.is_sparse() || count > self.summaries.len() {
            return *self = Self::new(sample, count);
        }
        self.dense.truncate(count * self.stride);
        threads.map_rows(&mut self.dense, self.stride, |_, sum| sum.fill(F::ZERO));
        (self.summaries, self.moved) = (vec![Summary::default(); count], vec![true; count]);
    }

    /// Clusters so heavy that no row moves them from the row-major `centers`, which are in the frame.
    pub fn resting_at(sample: &Sample<F>, centers: &[F], threads: Threads) -> Self {
        /// Against a mean weight of 1.
        const MASS: f64 = 1024.0;
        let dim = sample.points.dim;
        let (count, mass) = (centers.len() / dim, F::narrow(MASS));
        let (mut sums, threads) =
            (Self::new(sample, count), threads.only_if(centers.len() > 1 << 15));
        if sample.is_sparse() {
            threads.map_each(sums.panels.parts(count), |part| {
                part.fill(|center, axis| centers[center * dim + axis] * mass)
            });
        } else {
            threads.map_rows(&mut sums.dense, sums.stride, |center, sum| {
                sum.iter_mut()
                    .zip(&centers[center * dim..][..dim])
                    .for_each(|(sum, &value)| *sum = value * mass)
            });
        }
        sums.summaries = threads.tabulate(count, 1, |center| {
            let row = &centers[center * dim..][..dim];
            Summary { size: 0, mass: MASS, square: MASS * MASS * kernels::dot(row, row) }
        });
        sums
    }

    /// The padded sum of a cluster of dense rows.
    #[inline]
    pub fn sum(&self, cluster: u32) -> &[F] {
        &self.dense[cluster as usize * self.stride..][..self.stride]
    }

    /// The product of the sums of some `clusters` of dense rows with each vector of `panels`.
    pub fn products(&self, clusters: &[u32], panels: &Panels<F>, out: &mut Vec<F>) {
        kernels::products(&self.dense, self.stride, clusters, panels, out);
    }

    /// Makes those of the moves that leave no cluster empty, and keeps only them in the list.
    pub fn apply(&mut self, sample: &Sample<F>, moves: &mut Vec<Move>, threads: Threads) {
        moves.retain(|&Move { index, from, to }| {
            let weight = sample.weights[index as usize];
            if let Some(source) = self.summaries.get_mut(from as usize) {
                if !source.can_lose::<F>(weight) {
                    return false;
                }
                (source.size, source.mass) = (source.size - 1, source.mass - weight);
            }
            if let Some(target) = self.summaries.get_mut(to as usize) {
                (target.size, target.mass) = (target.size + 1, target.mass + weight);
            }
            true
        });
        if sample.is_sparse() {
            return self.add_sparse(sample, moves, threads);
        }
        let ends = |step: &Move| step.ends(sample);

        // Each task owns some clusters, which see their moves in the same order however many there are.
        let threads = threads.only_if(moves.len() * self.stride > 1 << 15);
        let (share, stride) = (
            self.summaries
                .len()
                .div_ceil(if threads.count() > 2 { 2 } else { 1 } * threads.count()),
            self.stride,
        );
        let parts = self.dense.chunks_mut(share * stride).zip(self.summaries.chunks_mut(share));
        let parts = parts.zip(self.moved.chunks_mut(share)).enumerate();
        threads.map_each(parts.collect(), |(part, ((sums, summaries), moved))| {
            let own = |cluster: usize| {
                Some(cluster.wrapping_sub(part * share)).filter(|&at| at < summaries.len())
            };
            let (mut steps, mut count) = (Vec::new(), 0);
            for moves in moves.chunks(256) {
                steps.resize(count + moves.len(), moves[0]);
                for &step in moves {
                    steps[count] = step;
                    count += usize::from(
                        own(step.from as usize).is_some() | own(step.to as usize).is_some(),
                    );
                }
            }
            let mut steps = steps[..count].iter();
            let mut changed = vec![false; summaries.len()];
            sample.visit(steps.clone().map(|step| step.index), |_, row| {
                for (cluster, factor) in steps.next().into_iter().flat_map(ends) {
                    if let Some(at) = own(cluster) {
                        row.add_to(&mut sums[at * stride..][..stride], factor);
                        changed[at] = true;
                    }
                }
            });
            for (at, sum) in sums.chunks(stride).enumerate().filter(|&(at, _)| changed[at]) {
                (summaries[at].square, moved[at]) = (kernels::dot(sum, sum), true);
            }
        });
    }

    /// Each task owns some bands of the columns. The squares grow band by band, however many tasks there are.
    fn add_sparse(&mut self, sample: &Sample<F>, moves: &[Move], threads: Threads) {
        let threads = threads.only_if(moves.len() * sample.length() > 1 << 12);
        let (width, share) = (self.panels.width(), BANDS.div_ceil(threads.count()));
        let (mut growths, mut rest) = (vec![0.0; BANDS * width], self.panels.by_feature());
        let first_column =
            |band: usize| sample.bands.partition_point(|&own| usize::from(own) < band);
        let parts =
            growths.chunks_mut(share * width).zip((0..).step_by(share)).map(|(growths, band)| {
                let columns = first_column(band)..first_column(band + share);
                (
                    rest.split_off_mut(..columns.len() * width).expect("they add up"),
                    columns,
                    growths,
                    band,
                )
            });
        threads.map_each(parts.collect(), |(sums, own, growths, first_band)| {
            let mut steps = moves.iter();
            sample.visit(moves.iter().map(|step| step.index), |_, row| {
                let (Row::Sparse(columns, values), Some(step)) = (row, steps.next()) else {
                    return;
                };
                let [start, end] = [own.start, own.end].map(|edge| match edge {
                    0 => 0,
                    _ if edge == sample.bands.len() => columns.len(),
                    _ => columns.partition_point(|&column| (column as usize) < edge),
                });
                for (cluster, factor) in step.ends(sample).into_iter().filter(|end| end.0 < width) {
                    for (&column, &value) in columns[start..end].iter().zip(&values[start..end]) {
                        let slot = &mut sums[(column as usize - own.start) * width + cluster];
                        let old = std::mem::replace(slot, *slot + factor * value).wide();
                        let band = usize::from(sample.bands[column as usize]) - first_band;
                        growths[band * width + cluster] +=
                            (slot.wide() - old) * (slot.wide() + old);
                    }
                }
            });
        });
        for growths in growths.chunks(width) {
            self.summaries
                .iter_mut()
                .zip(growths)
                .for_each(|(summary, growth)| summary.square += growth);
        }
    }

    /// Brings the panels and the statistics up to date, for pricing rows in all clusters at once.
    pub fn publish(&mut self) {
        if self.stride > 0 {
            self.panels.reset(self.summaries.len(), self.panels.dim());
            self.panels.set(&self.dense.chunks(self.stride).collect::<Vec<_>>());
        }
        let padded = |value: &dyn Fn(&Summary) -> f64, padding: F| {
            let values = self.summaries.iter().map(|summary| F::narrow(value(summary)));
            values.chain(std::iter::repeat(padding)).take(self.panels.width()).collect()
        };
        self.stats = ClusterStats {
            masses: padded(&|summary| summary.mass, F::ONE),
            inverses: padded(&|summary| 1.0 / summary.mass, F::ONE),
            squares: padded(&|summary| summary.square.max(0.0), F::INFINITY),
        };
    }

    /// Row-major, in the frame.
    pub fn means(&self, dim: usize, threads: Threads) -> Vec<f64> {
        /// Few enough to make tasks of, and enough to use much of each line that is read.
        const CLUSTERS: usize = 4;
        let mut means = vec![0.0; self.summaries.len() * dim];
        let parts = means.chunks_mut(CLUSTERS * dim).zip((0..).step_by(CLUSTERS));
        threads.only_if(self.summaries.len() * dim > 1 << 15).map_each(
            parts.collect(),
            |(means, first)| {
                if self.stride == 0 {
                    return self.panels.unpack(
                        first,
                        |cluster| self.summaries[cluster].mass,
                        means,
                    );
                }
                for (mean, cluster) in means.chunks_mut(dim).zip(first..) {
                    let (sum, mass) = (self.sum(cluster as u32), self.summaries[cluster].mass);
                    mean.iter_mut().zip(sum).for_each(|(mean, value)| *mean = value.wide() / mass);
                }
            },
        );
        means
    }
}
