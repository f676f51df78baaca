//! Lloyd's steps that leave out missing values and the dearest rows, and move no fixed center.
//!
//! With outliers alone this is k-means-- (Chawla and Gionis, 2013). At other powers than 2, each step is
//! one of iteratively reweighted least squares.

use super::hamerly::Assignment;
use super::region::OVERSHOOT;
use super::{Constraints, Options};
use crate::data::distances::NONE;
use crate::data::frame::Frame;
use crate::data::incomplete::Incomplete;
use crate::data::points::{Points, normalise};
use crate::data::values::with_values;
use crate::driver::Driver;
use crate::error::Result;
use crate::kernels::{self, Element};

/// Values read by one task, at least, and the most tasks. Each holds sums of its own.
const CHUNK_VALUES: usize = 1 << 14;
const MAX_CHUNKS: usize = 16;
/// The rows from which the distance of the nearest outlier is guessed.
const SAMPLE: usize = 512;
/// The share of a cluster's cost that a second center is expected to save.
const SPLIT_GAIN: f64 = 0.35;
/// A row on its center pulls as if it were this share of the mean squared distance away.
const NEAREST_PULL: f64 = 1e-9;

/// Centers, with what they make of each row.
#[derive(Clone)]
pub struct State {
    pub centers: Vec<f64>,
    /// Its nearest center, even if it is left out; `NONE` if it has no value.
    pub labels: Vec<u32>,
    pub squares: Vec<f64>,
    /// Its weight, or 0 if it is left out.
    pub kept: Vec<f64>,
    pub cost: f64,
    pub passes: usize,
}

impl State {
    /// The largest squared distance of a row that is kept.
    pub fn reach(&self) -> f64 {
        let kept = self.squares.iter().zip(&self.kept).filter(|pair| *pair.1 > 0.0);
        kept.fold(0.0, |most, (&square, _)| square.max(most))
    }
}

#[derive(Clone, Copy)]
pub struct Trimmed<'a> {
    /// A value that is missing is its column's mean here, and a row with no value has weight 0.
    pub points: &'a Points<'a>,
    pub frame: &'a Frame,
    /// If values are missing: the rows, and the mean of each column.
    pub incomplete: Option<(&'a Incomplete, &'a [f64])>,
    pub options: &'a Options,
    pub constraints: &'a Constraints<'a>,
}

impl<'a> Trimmed<'a> {
    fn chunk(&self) -> usize {
        (CHUNK_VALUES / self.points.dim).max(self.points.len.div_ceil(MAX_CHUNKS))
    }

    /// The row-major `centers` as they are.
    pub fn evaluate(&self, centers: Vec<f64>, driver: &Driver) -> Result<State> {
        self.label(centers, &mut None, driver)
    }

    /// An `assignment` that is passed again spares most rows their labelling.
    fn label(
        &self,
        mut centers: Vec<f64>,
        assignment: &mut Option<Assignment<'a>>,
        driver: &Driver,
    ) -> Result<State> {
        if self.options.cosine {
            normalise(&mut centers, self.points.dim);
        }
        self.options.round(&mut centers);
        let (labels, squares) = match self.incomplete {
            Some((rows, _)) => rows.nearest(&centers, driver)?,
            None => {
                let found = match assignment {
                    Some(found) => found.move_to::<f32>(centers.clone(), driver).map(|_| found)?,
                    None => assignment.insert(Assignment::new::<f32>(
                        self.points,
                        self.frame,
                        centers.clone().into(),
                        driver,
                    )?),
                };
                let squares = driver.threads.map_chunks(self.points.len, self.chunk(), |rows| {
                    Vec::from_iter(rows.map(|row| found.squared_distance(row)))
                });
                (found.labels.clone(), squares.concat())
            }
        };
        let kept = self.trim(&squares, self.constraints.outliers);
        Ok(State { cost: self.cost(&squares, &kept)?, centers, labels, squares, kept, passes: 0 })
    }

    fn cost(&self, squares: &[f64], kept: &[f64]) -> Result<f64> {
        let power = self.options.power;
        let costs = squares.iter().zip(kept).filter(|pair| *pair.1 > 0.0);
        self.points.cost_from(
            costs.fold(0.0, |sum, (&square, weight)| sum + weight * power.of_squared(square)),
            power,
        )
    }

    /// The weights once the farthest rows are left out, each whole, for as long as they fit in the `room`.
    pub fn trim(&self, squares: &[f64], mut room: f64) -> Vec<f64> {
        let (len, weights) = (self.points.len, self.points.weights);
        let mut kept = weights.map_or_else(|| vec![1.0; len], <[f64]>::to_vec);
        if room == 0.0 {
            return kept;
        }
        let lightest = weights.unwrap_or(&[1.0]).iter().fold(f64::INFINITY, |least, &weight| {
            if weight > 0.0 { weight.min(least) } else { least }
        });
        // Few rows are wanted, so they are put in order a band at a time. A sample gives the bands' edges.
        let mut sample = Vec::from_iter(squares.iter().step_by(len.div_ceil(SAMPLE)).copied());
        sample.sort_unstable_by(|a, b| b.total_cmp(a));
        let mut rank = (1.5 * room / self.points.total_weight() * sample.len() as f64) as usize + 4;
        let mut upper = f64::INFINITY;
        while room >= lightest && upper > 0.0 {
            let lower = sample.get(rank).copied().unwrap_or(0.0);
            let band = squares
                .iter()
                .enumerate()
                .filter(|&(_, &square)| (lower < square) & (square <= upper));
            let mut band = Vec::from_iter(band.map(|(row, square)| (!square.to_bits(), row)));
            band.sort_unstable();
            for (_, row) in band {
                if kept[row] <= room {
                    room -= std::mem::take(&mut kept[row]);
                }
            }
            (upper, rank) = (lower, 3 * rank);
        }
        kept
    }

    /// Weights that leave out the whole clusters of `state` whose centers would gain more elsewhere, if there
    /// are any. As much weight of the nearest outliers comes back in. No descent finds such a move.
    pub fn without_small_clusters(&self, state: &State) -> Option<Vec<f64>> {
        if self.constraints.outliers == 0.0 {
            return None;
        }
        let (points, k) = (self.points, state.centers.len() / self.points.dim);
        let cost =
            |row: usize| points.weight(row) * self.options.power.of_squared(state.squares[row]);
        let (mut clusters, mut outliers) = (vec![[0.0; 2]; k], Vec::new());
        for row in points.weighted() {
            let [mass, sum] = &mut clusters[state.labels[row] as usize];
            match state.kept[row] {
                0.0 => outliers.push(row),
                weight => (*mass, *sum) = (*mass + weight, *sum + cost(row)),
            }
        }
        outliers.sort_unstable_by(|&a, &b| state.squares[b].total_cmp(&state.squares[a]));
        let mut gains = Vec::from_iter(clusters.iter().map(|cluster| SPLIT_GAIN * cluster[1]));
        gains.sort_unstable_by(|a, b| b.total_cmp(a));
        let mut lightest = Vec::from_iter(self.constraints.fixed.len() / points.dim..k);
        lightest.sort_unstable_by(|&a, &b| clusters[a][0].total_cmp(&clusters[b][0]));
        let (mut room, mut closed) = (
            self.constraints.outliers - points.total_weight() + state.kept.iter().sum::<f64>(),
            vec![false; k],
        );
        for (cluster, gain) in lightest.into_iter().zip(gains).take(k - 1) {
            let ([mass, sum], mut paid) = (clusters[cluster], 0.0);
            while room < mass
                && let Some(row) = outliers.pop()
            {
                (room, paid) = (room + points.weight(row), paid + cost(row));
            }
            if room < mass || paid - sum >= gain {
                break;
            }
            (room, closed[cluster]) = (room - mass, true);
        }
        let is_closed = |row: usize| {
            closed.get(state.labels[row] as usize) == Some(&true) && state.kept[row] > 0.0
        };
        let squares = (0..points.len)
            .map(|row| if is_closed(row) { f64::INFINITY } else { state.squares[row] });
        closed
            .contains(&true)
            .then(|| self.trim(&Vec::from_iter(squares), self.constraints.outliers))
    }

    /// The best state on the way from these `centers`, until a step gains less than the `tolerance`, and
    /// the share of their cost that it saves.
    pub fn descend(
        &self,
        centers: Vec<f64>,
        tolerance: f64,
        driver: &Driver,
    ) -> Result<(State, f64)> {
        let mut assignment = None;
        let mut best = self.label(centers, &mut assignment, driver)?;
        let (first, mut overshoots) = (best.cost, false);
        for passes in 1..=self.options.max_passes {
            let mut centers = self.step(&best, driver);
            if overshoots && passes < self.options.max_passes {
                centers
                    .iter_mut()
                    .zip(&best.centers)
                    .for_each(|(new, old)| *new += OVERSHOOT * (*new - old));
            }
            let next = self.label(centers, &mut assignment, driver)?;
            let slow = next.cost >= (1.0 - tolerance) * best.cost;
            best = State { passes, ..if next.cost <= best.cost { next } else { best } };
            driver.spent(0.0);
            if (slow && !overshoots) || driver.stopped() {
                break;
            }
            // Only a long descent gains by stepping past the means. It ends on a plain step.
            overshoots = !slow && passes > 1;
        }
        let gain = 1.0 - best.cost / first.max(f64::MIN_POSITIVE);
        Ok((best, gain))
    }

    /// The rows that `state` keeps at these `labels`, with the best centers for them if values are missing.
    pub fn with_labels(
        &self,
        state: State,
        centers: Vec<f64>,
        labels: &[u32],
        driver: &Driver,
    ) -> Result<State> {
        let (dim, points) = (self.points.dim, self.points);
        let labels: Vec<u32> = state
            .labels
            .iter()
            .zip(labels)
            .map(|(&old, &new)| if old == NONE { old } else { new })
            .collect();
        let measured = |centers: Vec<f64>| {
            let supports = points.supports(&centers);
            let square = |(row, &label): (usize, &u32)| match (self.incomplete, label as usize) {
                _ if label == NONE => 0.0,
                (Some((rows, _)), at) => {
                    kernels::masked_distance(rows.row(row), &centers[at * dim..][..dim])
                }
                (None, at) => {
                    points.squared_distance_given(row, &centers[at * dim..][..dim], supports[at])
                }
            };
            let (squares, kept) =
                (Vec::from_iter(labels.iter().enumerate().map(square)), state.kept.clone());
            Ok(State {
                cost: self.cost(&squares, &kept)?,
                centers,
                labels: labels.clone(),
                squares,
                kept,
                ..state
            })
        };
        let first = measured(centers)?;
        if self.incomplete.is_none() {
            return Ok(first);
        }
        let mut centers = self.step(&first, driver);
        self.options.round(&mut centers);
        measured(centers)
            .map(|second: State| if second.cost <= first.cost { second } else { first })
    }

    /// The next centers. That of an empty cluster goes to the dearest row that is kept.
    pub fn step(&self, state: &State, driver: &Driver) -> Vec<f64> {
        let (dim, power, mut centers) =
            (self.points.dim, self.options.power.get(), state.centers.clone());
        let [offsets, masses] = self.sums(state, driver);
        let mut dearest = None;
        for first in (self.constraints.fixed.len()..centers.len()).step_by(dim) {
            if masses[first..first + dim].iter().all(|&mass| mass == 0.0) {
                let by_cost = dearest.get_or_insert_with(|| {
                    let cost = |row: usize| {
                        state.kept[row] * self.options.power.of_squared(state.squares[row])
                    };
                    let mut rows: Vec<usize> =
                        (0..self.points.len).filter(|&row| cost(row) > 0.0).collect();
                    rows.sort_by(|&a, &b| cost(a).total_cmp(&cost(b)));
                    rows
                });
                by_cost
                    .pop()
                    .into_iter()
                    .for_each(|row| self.points.read(row, &mut centers[first..first + dim]));
                continue;
            }
            for at in first..first + dim {
                centers[at] = match self.incomplete {
                    Some((_, means)) if masses[at] == 0.0 => means[at - first],
                    // Above power 2 the whole step would overshoot.
                    _ => centers[at] + offsets[at] / masses[at] / (power - 1.0).max(1.0),
                };
            }
        }
        centers
    }

    /// For each coordinate of each center, the sum of its rows' pulls times their offsets, and that of the pulls.
    fn sums(&self, state: &State, driver: &Driver) -> [Vec<f64>; 2] {
        let (points, dim, power) = (self.points, self.points.dim, self.options.power);
        let typical = kernels::dot(&state.kept, &state.squares) / points.total_weight();
        let pull = |row: usize| {
            let weight = state.kept[row] * self.frame.weight_scale;
            let square = || (state.squares[row] / typical).max(NEAREST_PULL);
            if power.is_square() || typical == 0.0 {
                weight
            } else {
                weight * power.of_squared(square()) / square()
            }
        };
        let chunk = if points.pattern.is_some() {
            points.len
        } else {
            self.chunk().max(8 * state.centers.len() / dim)
        };
        let mut parts = driver.threads.map_chunks(points.len, chunk, |rows| {
            let (mut offsets, mut masses) = (vec![0.0; state.centers.len()], vec![0.0; state.centers.len()]);
            let rows = rows.filter(|&row| state.kept[row] > 0.0).map(|row| (row, state.labels[row] as usize * dim));
            if points.pattern.is_some() {
                for (row, first) in rows {
                    points.add_row(row, pull(row), &mut offsets[first..first + dim]);
                    masses[first] += pull(row);
                }
                for (at, center) in state.centers.iter().enumerate() {
                    masses[at] = masses[at / dim * dim];
                    offsets[at] -= masses[at] * center;
                }
                return [offsets, masses];
            }
            let values = self.incomplete.map_or(points.values, |(rows, _)| rows.values());
            with_values!(values, values => kernels::vectorised(#[inline(always)] || {
                for (row, first) in rows {
                    let (values, center) = (&values[row * dim..][..dim], &state.centers[first..][..dim]);
                    let (offsets, masses) = (&mut offsets[first..][..dim], &mut masses[first..][..dim]);
                    let (pull, scale) = (pull(row), points.scale(row));
                    for axis in 0..dim {
                        let offset = values[axis].widen() * scale - center[axis];
                        offsets[axis] += if offset.is_nan() { 0.0 } else { pull * offset };
                        masses[axis] += if offset.is_nan() { 0.0 } else { pull };
                    }
                }
            }));
            [offsets, masses]
        });
        let mut total = parts.swap_remove(0);
        for (sums, part) in parts.iter().flat_map(|part| (0..2).zip(part)) {
            total[sums].iter_mut().zip(part).for_each(|(sum, term)| *sum += term);
        }
        total
    }
}
