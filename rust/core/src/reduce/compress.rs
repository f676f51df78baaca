//! Stands a few weighted points in for many, by cutting them into small cells.

use std::hash::BuildHasher;
use std::ops::Range;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::importance;
use super::split::{Cell, split};
use crate::data::frame::Frame;
use crate::data::grouping::Grouping;
use crate::data::points::Points;
use crate::data::power::Power;
use crate::driver::random::Random;
use crate::driver::{Driver, Threads};
use crate::kernels::{Real, Rows};

/// The most values that are copied at once from an input, unless that is a small part of it.
pub const MAX_COPY: usize = 1 << 23;
/// Rows are compressed a chunk at a time. Smaller chunks stay in cache, but leave more cells to merge.
const MIN_CHUNK: usize = 1 << 15;
/// The least reduction that is worth a chunk of its own, where memory does not demand one.
const CHUNK_ROWS_PER_CELL: usize = 24;
/// At most this share of the chunks, or two of them, is in memory at once.
const CHUNKS_PER_WAVE: usize = 8;

/// What a compression is to give.
#[derive(Clone, Copy)]
pub struct Target {
    /// The most representatives.
    pub size: usize,
    /// A run that is stopped settles for this many.
    pub least: usize,
    pub power: Power,
    /// `None` puts one representative at each cell's mean, which is best for searching. Otherwise two
    /// lie either side of it, which also keeps the spread, and so the cost.
    pub pairs: Option<Pairing>,
}

#[derive(Clone, Copy)]
pub struct Pairing {
    pub seed: u64,
    /// The frame's, so that costs can be given in the caller's lengths, where they stay in range.
    pub scale: f64,
}

/// The data at one resolution, in the frame.
#[derive(Clone)]
pub struct Level<F> {
    pub points: Rows<F>,
    /// The weighted sum of squared distances from the original points to their cells' means. For
    /// k-means, a cost on the means plus this is an upper bound on the true cost.
    pub error: f64,
    /// With pairs, the cost of moving the original points to their representatives.
    pub moved: f64,
}

impl<F: Real> Level<F> {
    /// The given rows themselves, but for those of no weight.
    pub fn exact(points: &Points, rows: Range<usize>, frame: &Frame) -> Self {
        Self { points: frame.load_rows(points, rows), error: 0.0, moved: 0.0 }
    }

    /// Some of the rows themselves, where they lack values. Rows that lack different ones share no cell.
    pub fn sample(
        points: &Points,
        frame: &Frame,
        size: usize,
        random: &mut Random,
        driver: &Driver,
    ) -> Self {
        let (rows, amounts) = importance::sample(points, size, random, driver.threads);
        let mut weights = vec![0.0; points.len];
        rows.into_iter().zip(amounts).for_each(|(row, amount)| weights[row as usize] = amount);
        let sample = Points { weights: Some(&weights), ..*points };
        Self { error: f64::INFINITY, ..Self::exact(&sample, 0..points.len, frame) }
    }

    /// The same with the copies of each point merged, since a search cannot move them one at a time.
    pub fn without_copies(mut self, threads: Threads) -> Self {
        /// The rows that are compared with each other at once, since their hashes agree in some bits.
        const BUCKET: usize = 2048;
        let (Rows { values, weights, .. }, width) = (&self.points, self.points.width());
        let bytes =
            |row: u32| -> &[u8] { bytemuck::cast_slice(&values[row as usize * width..][..width]) };
        let (len, count) = (weights.len(), weights.len().div_ceil(BUCKET));
        let hashes = threads
            .tabulate(len, BUCKET, |row| (FxBuildHasher.hash_one(bytes(row as u32)) >> 8) as u32);
        let buckets = Grouping::sorted(len, count, threads, |rows| {
            rows.map(|row| {
                (((u64::from(hashes[row]) * count as u64) >> 32) as u32, (hashes[row], row as u32))
            })
        });
        // Each copy, and the first of its kind.
        let copies = threads.map(count, |bucket| {
            let (rows, mut copies) = (&buckets[bucket], Vec::new());
            let mut firsts = FxHashMap::with_capacity_and_hasher(rows.len(), FxBuildHasher);
            for &(hash, row) in rows {
                let mut keys = (0..).map(|probe| hash.wrapping_add(probe));
                let first = keys.find_map(|key| {
                    Some(*firsts.entry(key).or_insert(row))
                        .filter(|&first| first == row || bytes(first) == bytes(row))
                });
                copies.extend(
                    first.filter(|&first| first != row).map(|first| [row as usize, first as usize]),
                );
            }
            copies
        });
        if copies.iter().any(|copies| !copies.is_empty()) {
            let weights = &mut self.points.weights;
            for [copy, first] in copies.into_iter().flatten() {
                let weight = std::mem::replace(&mut weights[copy], F::ZERO);
                weights[first] += weight;
            }
            let points = &self.points;
            self.points = points.select((0..len).filter(|&row| points.weights[row] > F::ZERO));
        }
        self
    }

    /// Representatives for all of `points`, which are never copied whole unless they are few.
    pub fn compress(points: &Points, frame: &Frame, target: Target, driver: &Driver) -> Self {
        // The first cuts of a chunk are serial, so any input of some size gets two.
        let halves = points.len >= (MIN_CHUNK / 4).max(target.size.saturating_mul(4));
        let needed =
            if points.values.len() > MAX_COPY { CHUNKS_PER_WAVE } else { 1 + usize::from(halves) };
        let chunks = (points.len / MIN_CHUNK.max(CHUNK_ROWS_PER_CELL.saturating_mul(target.size)))
            .max(needed);
        if chunks == 1 {
            return Self::exact(points, 0..points.len, frame).coarsen(target, driver);
        }
        // Even numbers keep two threads equally busy, and do no harm to more.
        let (chunks, wave) = (chunks / 2 * 2, (chunks / CHUNKS_PER_WAVE / 2 * 2).max(2));
        let rows = points.len.div_ceil(chunks);
        let size = target.size.min((rows / 8).max(target.size / chunks)).max(target.least);
        let mut merged = Self::empty(points.dim, chunks * size.min(rows));
        for first in (0..chunks).step_by(wave) {
            let parts = driver.threads.map(wave.min(chunks - first), |index| {
                let start = ((first + index) * rows).min(points.len);
                let end = if driver.abandoned() { start } else { points.len.min(start + rows) };
                Self::exact(points, start..end, frame).coarsen(Target { size, ..target }, driver)
            });
            parts.iter().for_each(|part| merged.append(part));
        }
        // Cutting again would gain nothing if the parts fit, but for merging copies of a point.
        let fits = (target.least.saturating_mul(8)..=target.size).contains(&merged.points.len());
        if fits { merged } else { merged.coarsen(target, driver) }
    }

    /// Representatives for this level, whose points are reordered.
    pub fn coarsen(&mut self, target: Target, driver: &Driver) -> Self {
        /// The cells that one task stands points in for.
        const PART: usize = 2048;
        let (dim, paired) = (self.points.dim, target.pairs.filter(|_| target.size > 1));
        let cells = if paired.is_some() { target.size / 2 } else { target.size };
        let stop = |count| driver.abandoned() || (count >= target.least && driver.stopped());
        let mut cells =
            split(&mut self.points, cells, target.power, target.pairs.is_some(), driver, stop);
        let mut all = Self::empty(dim, cells.len() << u8::from(paired.is_some()));
        let parts = driver.threads.map_each(
            cells.chunks_mut(PART).enumerate().collect(),
            |(task, cells)| {
                let mut random = paired.map(|pairs| Random::for_task(pairs.seed, task));
                let mut part = Self::empty(dim, cells.len());
                cells
                    .iter_mut()
                    .for_each(|cell| part.represent(std::mem::take(cell), target, random.as_mut()));
                part
            },
        );
        parts.iter().for_each(|part| all.append(part));
        Self {
            error: self.error + all.error,
            moved: target.power.chain(self.moved, all.moved),
            ..all
        }
    }

    fn empty(dim: usize, room: usize) -> Self {
        Self { points: Rows::with_capacity(dim, room), error: 0.0, moved: 0.0 }
    }

    fn append(&mut self, other: &Self) {
        self.points.append(&other.points);
        self.error += other.error;
        self.moved += other.moved;
    }

    /// Adds the mean of a `cell`, or a pair that is drawn with `random`.
    fn represent(&mut self, cell: Cell<F>, target: Target, random: Option<&mut Random>) {
        let (dim, first) = (self.points.dim, self.points.len());
        self.error += cell.error();
        match random.filter(|_| cell.error() > 0.0) {
            Some(random) => push_pair(&cell, random, &mut self.points),
            None => self.points.push(
                cell.moments[..dim].iter().map(|&[mean, _]| F::narrow(mean)),
                F::narrow(cell.weight),
            ),
        }
        if let Some(Pairing { scale, .. }) = target.pairs {
            let ends = [first, self.points.len() - 1].map(|row| self.points.row(row));
            self.moved +=
                transport(&cell, ends, |squared| target.power.of_squared(squared / scale / scale));
        }
    }
}

/// Two points with the cell's weight, mean and variance on every axis. They lie along the diagonal
/// that points at a random member, so they tend to follow the cell's slant.
fn push_pair<F: Real>(cell: &Cell<F>, random: &mut Random, out: &mut Rows<F>) {
    let member =
        cell.members().nth(random.below(cell.members().len())).expect("a cell is never empty");
    for side in [-1.0, 1.0] {
        let coordinate = |(&[mean, error], value): (&[f64; 2], &F)| {
            F::narrow(mean + side * (error / cell.weight).sqrt().copysign(value.wide() - mean))
        };
        out.push(
            cell.moments[..out.dim].iter().zip(member).map(coordinate),
            F::narrow(0.5 * cell.weight),
        );
    }
}

/// The cost of moving half of a cell's weight to each of two `ends`. Points go to the nearer, but for
/// an equal share of each of those that would overfill it.
fn transport<F: Real>(cell: &Cell<F>, ends: [&[F]; 2], cost: impl Fn(f64) -> f64) -> f64 {
    // For those nearer to each end: their weight, and their cost at that end and at the other.
    let mut sides = [[0.0; 3]; 2];
    for (member, weight) in cell.members().zip(cell.weights()) {
        let squares = ends.map(|end| {
            end.iter().zip(member).map(|(a, b)| (a.wide() - b.wide()).powi(2)).sum::<f64>()
        });
        let side = usize::from(squares[1] < squares[0]);
        let terms = [1.0, cost(squares[side]), cost(squares[1 - side])];
        sides[side].iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight.wide() * term);
    }
    let both = |[weight, near, far]: [f64; 3]| {
        near + (1.0 - 0.5 * cell.weight / weight).max(0.0) * (far - near)
    };
    sides.into_iter().map(both).sum()
}
