//! The plain problems that stand in for a constrained one, and the usual search on them.

use super::Solver;
use crate::data::frame::Frame;
use crate::data::loads::totals;
use crate::data::points::Points;
use crate::error::Result;
use crate::kernels;
use crate::reduce::piece::Piece;
use crate::search::centers::Options;
use crate::search::centers::trimmed::{State, Trimmed};
use crate::solve::centers::stages::CenterSolver;

/// A fixed center weighs this many times all the rows. More holds it closer, and costs float32 digits.
const ANCHOR: f64 = 30.0;
/// The first search leaves out this many times the outliers, since one that stays in takes a center.
const CAUTION: f64 = 2.0;
/// Those are the farthest from a sample, of so many rows for each center and so many more. A row of the
/// sample is taken for an outlier itself if less than this share of the mean weight lies near it.
const PROBES: [usize; 2] = [2, 30];
const LONELY: f64 = 0.15;
/// The least complete rows for each center that get a search of their own.
const COMPLETE_ROWS: usize = 2;
/// Where a long descent follows, the polish takes this many times the usual tolerance.
const LOOSENESS: f64 = 100.0;

impl Solver<'_> {
    /// The weights for a first search, which knows no centers to measure the outliers from.
    pub(super) fn first_weights(&mut self) -> Result<Vec<f64>> {
        let (trimmed, dim) = (self.trimmed, self.trimmed.points.dim);
        let (points, outliers) = (trimmed.points, trimmed.constraints.outliers);
        if outliers == 0.0 {
            return Ok(trimmed.trim(&[], 0.0));
        }
        let (total, count) =
            (points.total_weight(), (PROBES[0] * self.k + PROBES[1]).min(points.len.div_ceil(4)));
        // One row from each equal stretch of the weight.
        let (mut probes, mut next, mut passed) = (Vec::new(), self.random.unit(), 0.0);
        for row in points.weighted() {
            passed += points.weight(row) / total * count as f64;
            if passed > next || probes.is_empty() {
                probes.extend(points.row(row));
                next = passed.ceil() + self.random.unit();
            }
        }
        let room = (CAUTION * outliers).min(0.5 * (total + outliers));
        let mut state =
            trimmed.evaluate([trimmed.constraints.fixed, &probes].concat(), self.driver)?;
        let masses = totals(
            &state.labels,
            state.centers.len() / dim,
            Some(&trimmed.trim(&state.squares, room)),
        );
        for (square, &label) in state.squares.iter_mut().zip(&state.labels) {
            let mass = masses.get(label as usize).filter(|_| label as usize >= self.fixed);
            if mass.is_some_and(|mass| mass * (masses.len() as f64) < LONELY * total) {
                *square = f64::INFINITY;
            }
        }
        Ok(trimmed.trim(&state.squares, room))
    }

    /// Means in the place of missing values can form clusters of their own. So the complete rows get a
    /// search to themselves, if there are enough of them.
    pub(super) fn try_complete_rows(
        &mut self,
        mut weights: Vec<f64>,
        effort: f64,
        share: f64,
    ) -> Result<()> {
        let Some((rows, _)) = self.trimmed.incomplete.filter(|_| !self.is_done()) else {
            return Ok(());
        };
        for (row, weight) in weights.iter_mut().enumerate() {
            *weight *= f64::from(!rows.row(row).iter().sum::<f64>().is_nan());
        }
        if weights.iter().filter(|&&weight| weight > 0.0).count() >= COMPLETE_ROWS * self.k {
            // Without the best so far, the search starts afresh.
            let best = self.best.take();
            let centers = self.search(&weights, effort * share, 1.0)?;
            self.best = best;
            let cost = self.trimmed.evaluate(centers.clone(), self.driver)?.cost;
            if self.best.as_ref().is_some_and(|best| cost < best.cost) {
                self.offer(centers, effort)?;
            }
        }
        Ok(())
    }

    /// The values that are there, and for the others those of each row's center in `state`.
    pub(super) fn filled(&self, state: &State) -> Option<Vec<f64>> {
        let ((rows, means), dim) = (self.trimmed.incomplete?, self.trimmed.points.dim);
        Some(rows.filled(|row| {
            state.centers.chunks_exact(dim).nth(state.labels[row] as usize).unwrap_or(means)
        }))
    }

    /// Centers from the usual search on the plain problem with these `weights`, which starts from the best so far.
    pub(super) fn search(&mut self, weights: &[f64], effort: f64, share: f64) -> Result<Vec<f64>> {
        let Trimmed { points, options, constraints, .. } = self.trimmed;
        let (dim, driver) = (points.dim, &self.driver.part(self.driver.threads));
        let filled = self.best.as_ref().and_then(|best| self.filled(best));
        let plain = filled.as_ref().map_or(*points, |values| Points::own(values, dim, None));
        let (plain, anchors) =
            (Points { weights: Some(weights), ..plain }, distinct(constraints.fixed, dim));
        let mut piece = Piece::empty(points.pattern.is_some());
        if !anchors.is_empty() {
            let weight = ANCHOR * plain.total_weight();
            let heavy = (0..anchors.len() / dim).map(|at| (at, weight));
            piece.extend(&Points::own(&anchors, dim, None), heavy);
            piece.extend(&plain, plain.weighted().map(|row| (row, weights[row])));
        }
        let scales = piece.points(dim).unit_scales(
            options.cosine && !anchors.is_empty(),
            "X",
            driver.threads,
        )?;
        let plain = if anchors.is_empty() { plain } else { piece.points(dim).scaled(&scales) };
        let frame = Frame::new(&plain, driver.threads)?;
        let looseness = if self.changes() { LOOSENESS } else { 1.0 };
        let options = Options { sizes: None, tolerance: looseness * options.tolerance, ..*options };
        let mut solver = CenterSolver::new(&plain, &frame, options, self.random.seed());
        solver.share = share;
        let start = self
            .best
            .as_ref()
            .map(|best| [&anchors, &best.centers[constraints.fixed.len()..]].concat());
        let found = solver.stage(
            anchors.len() / dim + self.k - self.fixed,
            start.as_deref(),
            effort,
            driver,
        )?;
        self.method = solver.method;
        let mut free: Vec<&[f64]> = found.centers.chunks_exact(dim).collect();
        for anchor in anchors.chunks_exact(dim) {
            let squares: Vec<f64> =
                free.iter().map(|center| kernels::squared_distance(anchor, center)).collect();
            free.swap_remove(kernels::position_of_least(&squares));
        }
        Ok([constraints.fixed, &free.concat()].concat())
    }
}

/// The row-major `centers` without their repeats.
fn distinct(centers: &[f64], dim: usize) -> Vec<f64> {
    let mut rows: Vec<&[f64]> = centers.chunks_exact(dim).collect();
    rows.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    rows.dedup();
    rows.concat()
}
