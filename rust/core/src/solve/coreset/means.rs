//! A coreset of cell means, for many dimensions, where no cut along an axis parts the rows well.
//!
//! Rows wait in a buffer. When that is full, they and the earlier means are divided into `size`
//! cells, and each cell is replaced by its mean and its weight. For the cosine these are means of unit vectors,
//! and they get length 1 only when they are read.

use std::sync::Arc;

use super::{Construction, Coreset};
use crate::data::grouping::Grouping;
use crate::data::points::{Points, normalise};
use crate::data::values::Values;
use crate::driver::memory::{self, grouped};
use crate::driver::{self, Monitor, Search, Threads};
use crate::error::Result;
use crate::kernels;
use crate::reduce::piece::{Floats, Piece};
use crate::solve::centers;

/// The tiers that hold the rows as they came, and the means.
const ROWS: usize = 0;
const MEANS: usize = 1;
/// The buffer holds this many rows for each cell, and at least so many. More merge the means less often.
const BUFFER_PER_CELL: usize = 8;
const LEAST_BUFFER: usize = 20_000;
/// It takes no more bytes than this, unless it would then have fewer than so many rows for each cell.
const BUFFER_BYTES: usize = 96 << 20;
const LEAST_PER_CELL: usize = 2;
/// The share of the usual work that reducing a short buffer gets. It leaves no time for spare centers.
const SHORT_SHARE: f64 = 0.75;
/// A coreset is worth reducing before it is sent on if it holds this many points for each cell.
const WORTH_REDUCING: usize = 3;
/// Pieces of fewer values than this are joined, so that small batches make no long list.
const SMALL_PIECE: usize = 1 << 18;

impl Coreset {
    /// The rows that the buffer can still take, if they are `single`.
    fn room(&self, single: bool) -> usize {
        let wanted = self.size.saturating_mul(BUFFER_PER_CELL).max(LEAST_BUFFER);
        let affordable = BUFFER_BYTES / self.dim / if single { 4 } else { 8 };
        let buffer = wanted.min(affordable).max(self.size.saturating_mul(LEAST_PER_CELL));
        buffer.saturating_add(self.size).saturating_sub(self.count())
    }

    /// Where one batch ends and the next begins makes no difference to the cells.
    pub(super) fn add_to_means(
        &self,
        points: &Points,
        search: Search,
        monitor: &mut dyn Monitor,
    ) -> Result<Self> {
        points.check("X")?;
        let (mut next, dim) = (Self { dim: points.dim, ..self.clone() }, points.dim);
        let (single, mut rows) =
            (!matches!(points.values, Values::Double(_)), points.weighted().peekable());
        while rows.peek().is_some() {
            if next.room(single) == 0 {
                next = next.with_room(search, monitor)?;
            }
            let count = next.room(single).min(points.len);
            memory::require(16.0 * count as f64 * dim as f64, || {
                let what = format!("holding {} × {} more values", grouped(count), grouped(dim));
                [what, "Use a smaller size or, for sparse rows, construction=\"pairs\".".into()]
            })?;
            let mut piece = Piece::dense(single, count * dim);
            piece.extend(points, rows.by_ref().take(count).map(|row| (row, points.weight(row))));
            next.weight += piece.weights.iter().sum::<f64>();
            next.buffer(Arc::new(piece));
        }
        Ok(next)
    }

    fn buffer(&mut self, mut piece: Arc<Piece>) {
        let pieces = &mut self.tiers[ROWS];
        while let Some(last) = pieces.pop_if(|last| {
            last.weights.len() < (2 * piece.weights.len()).min(SMALL_PIECE / self.dim)
                && piece.weights.len() < SMALL_PIECE / self.dim
        }) {
            piece = Arc::new(Piece::join([&*last, &*piece].into_iter(), self.dim));
        }
        pieces.push(piece);
    }

    pub(super) fn merge_means(
        &self,
        other: &Self,
        search: Search,
        monitor: &mut dyn Monitor,
    ) -> Result<Self> {
        let mut next = Self { dim: other.dim, ..self.clone() };
        for (tier, pieces) in other.tiers.iter().enumerate() {
            for piece in pieces {
                if next.room(piece.is_single()) == 0 {
                    next = next.with_room(search, monitor)?;
                }
                if tier == ROWS {
                    next.buffer(piece.clone())
                } else {
                    next.tiers[tier].push(piece.clone())
                }
            }
        }
        Ok(Self {
            weight: self.weight + other.weight,
            inherited: self.inherited + other.inherited,
            ..next
        })
    }

    /// The same summary in fewer bytes, if that is worth the work.
    pub fn compacted(&self, search: Search, monitor: &mut dyn Monitor) -> Result<Self> {
        let is_loose =
            self.construction == Construction::Means && self.count() / WORTH_REDUCING >= self.size;
        if is_loose { self.in_cells(search, monitor) } else { Ok(self.clone()) }
    }

    /// Gives `job` the points of each piece. For the cosine, rows have length 1.
    fn with_parts<T>(&self, job: impl FnOnce(&[Points]) -> T) -> T {
        let parts = Vec::from_iter(self.tiers.iter().flatten().map(|piece| piece.points(self.dim)));
        let scales = Vec::from_iter(parts.iter().enumerate().map(|(index, part)| {
            let is_direction = self.cosine && index < self.tiers[ROWS].len();
            part.unit_scales(is_direction, "X", Threads::SERIAL)
                .expect("rows are checked when they are added")
        }));
        job(&Vec::from_iter(parts.iter().zip(&scales).map(|(part, scales)| part.scaled(scales))))
    }

    /// All `parts` as one piece. With `narrow`, it is float32 if the rows are.
    fn joined(&self, parts: &[Points], narrow: bool) -> Piece {
        let (rows, means) = (&self.tiers[ROWS], &parts[self.tiers[ROWS].len()..]);
        let single = narrow
            && !rows.is_empty()
            && rows.iter().all(|piece| piece.is_single())
            && means.iter().all(|part| part.values.magnitude() <= f32::MAX.into());
        let mut all = Piece::dense(single, self.count() * self.dim);
        for part in parts {
            all.extend(part, (0..part.len).map(|row| (row, part.weight(row))));
        }
        Piece { error: self.error(), ..all }
    }

    /// The cost of moving the rows to the means.
    fn error(&self) -> f64 {
        self.tiers[MEANS].iter().fold(0.0, |sum, piece| sum + piece.error)
    }

    /// Empties a full buffer. If that is short, this happens more often, and so all but the first time get less work.
    fn with_room(&self, search: Search, monitor: &mut dyn Monitor) -> Result<Self> {
        let is_short =
            self.count() < BUFFER_PER_CELL / 2 * self.size && !self.tiers[MEANS].is_empty();
        self.in_cells_with(if is_short { SHORT_SHARE } else { 1.0 }, search, monitor)
    }

    /// With no more than `size` means, and no rows.
    pub(super) fn in_cells(&self, search: Search, monitor: &mut dyn Monitor) -> Result<Self> {
        self.in_cells_with(1.0, search, monitor)
    }

    /// The same with this `share` of the usual work.
    fn in_cells_with(&self, share: f64, search: Search, monitor: &mut dyn Monitor) -> Result<Self> {
        let (count, dim) = (self.count(), self.dim);
        memory::require((9 * count + 24 * self.size) as f64 * (dim + 16) as f64, || {
            [format!("summarising {} points", grouped(count)), "Use a smaller size.".into()]
        })?;
        let search = Search { seed: self.seed, ..search };
        let means = driver::run(search, 100.0 * (count * dim) as f64, monitor, |driver| {
            let cells = centers::cells(
                &self.held_means(true).points(dim),
                self.cosine,
                self.clusters,
                self.size,
                share,
                driver,
            )?;
            self.with_parts(|parts| {
                let means = self.means(parts, &Grouping::new(&cells, self.size), driver.threads);
                let earlier = self.error();
                // The squares about a mean and the square of its move add up exactly.
                let error = if self.power.is_square() {
                    earlier + means.error
                } else {
                    self.power.chain(earlier, means.error)
                };
                Ok(Piece { error, ..means })
            })
        })?;
        Ok(Self { tiers: [Vec::new(), vec![Arc::new(means)], Vec::new()], ..self.clone() })
    }

    /// The mean of each of the `cells` that has any points, and the cost of moving those there.
    fn means(&self, parts: &[Points], cells: &Grouping, threads: Threads) -> Piece {
        /// Cells for one task.
        const TASK: usize = 32;
        let places =
            Vec::from_iter(parts.iter().flat_map(|part| (0..part.len).map(move |row| (part, row))));
        let cells = Vec::from_iter(cells.iter().filter(|cell| !cell.is_empty()));
        let mut values = vec![0.0; cells.len() * self.dim];
        let tasks = values.chunks_mut(TASK * self.dim).zip(cells.chunks(TASK)).collect();
        let totals = threads.map_each(tasks, |(means, cells)| {
            let (mut first, mut point) = (vec![0.0; self.dim], vec![0.0; self.dim]);
            let each = means.chunks_exact_mut(self.dim).zip(cells).map(|(mean, cell)| {
                let members = cell.iter().map(|&member| places[member as usize]);
                let weight: f64 = members.clone().map(|(part, row)| part.weight(row)).sum();
                // About one of its points, so that the mean of copies is exact.
                members.clone().take(1).for_each(|(part, row)| part.read(row, &mut first));
                for (part, row) in members.clone().skip(1) {
                    part.read(row, &mut point);
                    let (share, offsets) = (part.weight(row) / weight, point.iter().zip(&first));
                    mean.iter_mut()
                        .zip(offsets)
                        .for_each(|(sum, (value, first))| *sum += share * (value - first));
                }
                mean.iter_mut().zip(&first).for_each(|(mean, first)| *mean += first);
                let support = parts[0].supports(mean)[0];
                let cost = |(part, row): (&Points, usize)| {
                    part.weight(row) * part.unit_cost(row, mean, support, self.power)
                };
                (weight, members.map(cost).sum::<f64>())
            });
            Vec::from_iter(each)
        });
        let (weights, costs): (Vec<f64>, Vec<f64>) = totals.into_iter().flatten().unzip();
        Piece {
            values: Floats::Double(values),
            weights,
            error: costs.iter().sum(),
            ..Piece::default()
        }
    }

    pub(super) fn held_means(&self, narrow: bool) -> Piece {
        if self.weight == 0.0 {
            return Piece::default();
        }
        let held = self.with_parts(|parts| self.joined(parts, narrow));
        let held =
            if self.cosine && !self.tiers[MEANS].is_empty() { self.directed(held) } else { held };
        Piece { error: self.power.chain(self.inherited, held.error), ..held }
    }

    /// Means of unit vectors, as directions. A cell pulls at a center with the length of its sum, so its weight is
    /// made proportional to that.
    fn directed(&self, mut held: Piece) -> Piece {
        let (mut lengths, mut point) = (Vec::new(), vec![0.0; self.dim]);
        for row in 0..held.weights.len() {
            held.points(self.dim).read(row, &mut point);
            lengths.push(kernels::dot(&point, &point).sqrt().max(f64::EPSILON));
            normalise(&mut point, self.dim);
            held.values.set(row * self.dim, &point);
        }
        let stretch = self.weight / kernels::dot(&held.weights, &lengths);
        // One minus the cosine is half of a squared distance, and weight that leaves its cell costs 2 at most.
        held.error *= 0.5;
        for (weight, length) in held.weights.iter_mut().zip(lengths) {
            held.error +=
                *weight * (0.5 * (1.0 - length).powi(2) + 2.0 * (1.0 - stretch * length).max(0.0));
            *weight = (*weight * stretch * length).max(f64::MIN_POSITIVE);
        }
        held
    }
}
