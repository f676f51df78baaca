//! Cuts weighted points into cells, always splitting those of largest error through their mean.

use crate::data::power::Power;
use crate::driver::{Driver, with_scratch};
use crate::kernels::{self, Real, Rows};

/// Values in a round of splits below which sharing it out costs more than it saves.
const PARALLEL_VALUES: usize = 1 << 14;
/// Up to this many dimensions, cuts across an axis serve as well as slanted ones.
const UPRIGHT_DIM: usize = 3;
/// A large cell takes the slant of its cut from this many runs of this many rows. More follow the
/// data better, and cost more.
const SLANT_RUNS: usize = 8;
const SLANT_ROWS: usize = 16;
/// A cell's moments may be those of its parent less its sibling's, while its error is at least this
/// share of the last that was measured. Less saves more passes, and cancels more digits.
const INHERITED: f64 = 0.02;

/// The points of one cell, which are contiguous.
#[derive(Default)]
pub struct Cell<'a, F> {
    rows: &'a mut [F],
    weights: &'a mut [F],
    pub weight: f64,
    /// For each padded axis, the mean and the weighted sum of squared deviations from it.
    pub moments: Vec<[f64; 2]>,
    /// What splitting could gain. Zero for a cell that cannot be split.
    priority: f64,
    /// The error of the last cell that was measured, of this one and its ancestors.
    measured: f64,
}

#[derive(Default)]
struct Buffers<F> {
    mean: Vec<F>,
    direction: Vec<F>,
    sums: Vec<[f64; 2]>,
    heights: Vec<F>,
    misplaced: [Vec<u32>; 2],
}

/// What all cells of one call share.
#[derive(Clone, Copy)]
struct Rules {
    power: Power,
    dim: usize,
    /// All weights are 1.
    unweighted: bool,
    /// Every cell is measured, so that its moments are as exact as they can be.
    exact: bool,
}

impl Rules {
    fn priority(self, weight: f64, error: f64) -> f64 {
        let priority = weight * self.power.of_squared(error * (1.0 / weight));
        if error > 0.0 { priority.clamp(1e-300, 1e290) } else { 0.0 }
    }
}

impl<'a, F: Real> Cell<'a, F> {
    fn new(rows: &'a mut [F], weights: &'a mut [F], rules: Rules, shift: &mut Vec<F>) -> Self {
        let weight = if rules.unweighted {
            weights.len() as f64
        } else {
            weights.iter().map(|w| w.wide()).sum()
        };
        // Measuring from a member makes the error of identical points exactly zero.
        shift.clear();
        shift.extend_from_slice(&rows[..rows.len() / weights.len()]);
        let (mut moments, mut error, share) = (Vec::new(), 0.0, 1.0 / weight);
        for _ in 0..2 {
            kernels::row_moments(rows, weights, shift, &mut moments);
            let about_shift: f64 = moments.iter().map(|[_, second]| second).sum();
            for (moment, shift) in moments.iter_mut().zip(shift.iter_mut()) {
                let [first, second] = *moment;
                *moment =
                    [shift.wide() + first * share, (second - first * (first * share)).max(0.0)];
                *shift = F::narrow(moment[0]);
            }
            error = moments.iter().map(|[_, error]| error).sum();
            // If the member was an outlier, digits have cancelled: measure again from the mean.
            if about_shift <= 100.0 * error {
                break;
            }
        }
        Self {
            rows,
            weights,
            weight,
            moments,
            priority: rules.priority(weight, error),
            measured: error,
        }
    }

    /// This cell, whose moments still include the points that have gone to `sibling`, without them.
    fn without(mut self, sibling: &Self, rules: Rules, shift: &mut Vec<F>) -> Self {
        let rest = self.weight - sibling.weight;
        let (lever, mut error) = (sibling.weight / rest, 0.0);
        for (own, [mean, squares]) in self.moments[..rules.dim].iter_mut().zip(&sibling.moments) {
            let difference = own[0] - mean;
            *own = [
                own[0] + lever * difference,
                (own[1] - squares - self.weight * lever * difference * difference).max(0.0),
            ];
            error += own[1];
        }
        if rules.exact || rest < 0.25 * self.weight || error <= INHERITED * self.measured {
            return Self::new(self.rows, self.weights, rules, shift);
        }
        Self { weight: rest, priority: rules.priority(rest, error), ..self }
    }

    /// The weighted sum of squared distances to the mean.
    pub fn error(&self) -> f64 {
        self.moments.iter().map(|[_, error]| error).sum()
    }

    /// The padded coordinates of its points.
    pub fn members(&self) -> std::slice::ChunksExact<'_, F> {
        self.rows.chunks_exact(self.moments.len())
    }

    pub fn weights(&self) -> &[F] {
        self.weights
    }

    /// Each point's height above the mean, along a direction of large spread: the widest axis,
    /// turned towards the principal one by a step of the power method.
    fn find_heights(&self, widest: usize, rules: Rules, buffers: &mut Buffers<F>) {
        let Buffers { mean, direction, sums, heights, .. } = buffers;
        let (len, width) = (self.weights.len(), self.moments.len());
        let middle = F::narrow(self.moments[widest][0]);
        heights.resize(len, F::ZERO);
        if rules.dim <= UPRIGHT_DIM || len <= 2 {
            return kernels::offsets(self.rows, width, widest, middle, heights);
        }
        mean.clear();
        mean.extend(self.moments.iter().map(|&[mean, _]| F::narrow(mean)));
        direction.clear();
        direction.resize(width, F::ZERO);
        let whole = rules.exact || len <= 2 * SLANT_RUNS * SLANT_ROWS;
        let [runs, run] = if whole { [1, len] } else { [SLANT_RUNS, SLANT_ROWS] };
        let scale = (len / (runs * run)) as f64 / self.error();
        for first in (0..runs).map(|index| index * (len / runs)) {
            let (rows, pulls) = (&self.rows[first * width..][..run * width], &mut heights[..run]);
            kernels::offsets(rows, width, widest, middle, pulls);
            pulls
                .iter_mut()
                .zip(&self.weights[first..])
                .for_each(|(pull, &weight)| *pull = *pull * weight);
            kernels::row_moments(rows, pulls, mean, sums);
            for (slope, [covariance, _]) in direction.iter_mut().zip(&*sums) {
                *slope += F::narrow(covariance * scale);
            }
        }
        if !whole {
            // If the sample has missed the outliers that make this axis wide, the cut stays upright.
            direction[widest] =
                F::narrow(direction[widest].wide().max(self.moments[widest][1] / self.error()));
        }
        kernels::heights(self.rows, mean, direction, heights);
    }

    /// The two halves, or the cell itself if rounding leaves nothing to split.
    fn split(mut self, rules: Rules, buffers: &mut Buffers<F>) -> (Self, Option<Self>) {
        let (len, width) = (self.weights.len(), self.moments.len());
        let widest = (1..rules.dim).fold(0, |best, axis| {
            std::hint::select_unpredictable(
                self.moments[axis][1] > self.moments[best][1],
                axis,
                best,
            )
        });
        self.find_heights(widest, rules, buffers);
        let Buffers { heights, misplaced: [highs, lows], mean, .. } = buffers;
        let below = |heights: &[F]| {
            len - heights.iter().map(|&h| u32::from(h > F::ZERO)).sum::<u32>() as usize
        };
        let mut lower = below(heights);
        if lower == 0 || lower == len {
            let differs =
                |row: &[F]| if row[widest] == self.rows[widest] { F::ZERO } else { F::ONE };
            heights.clear();
            heights.extend(self.members().map(differs));
            lower = below(heights);
            if lower == len {
                self.priority = 0.0;
                return (self, None);
            }
        }
        self.partition(heights, lower, [highs, lows], rules);
        let (rows, weights) =
            (self.rows.split_at_mut(lower * width), self.weights.split_at_mut(lower));
        if 2 * lower < len {
            let low = Self::new(rows.0, weights.0, rules, mean);
            let high = Self { rows: rows.1, weights: weights.1, ..self }.without(&low, rules, mean);
            (low, Some(high))
        } else {
            let high = Self::new(rows.1, weights.1, rules, mean);
            let low = Self { rows: rows.0, weights: weights.0, ..self }.without(&high, rules, mean);
            (low, Some(high))
        }
    }

    /// Moves the `lower` rows whose `heights` are not positive to the front.
    #[inline]
    fn partition(
        &mut self,
        heights: &[F],
        lower: usize,
        [highs, lows]: [&mut Vec<u32>; 2],
        rules: Rules,
    ) {
        let (len, width) = (self.weights.len(), self.moments.len());
        let mut count = 0;
        for (list, rows, is_high) in
            [(&mut *highs, 0..lower, true), (&mut *lows, lower..len, false)]
        {
            list.resize(list.len().max(rows.len()), 0);
            let list = &mut list[..rows.len()];
            count = 0;
            for (row, &height) in (rows.start as u32..).zip(&heights[rows]) {
                list[count] = row;
                count += usize::from((height > F::ZERO) == is_high);
            }
        }
        kernels::exchange_rows(self.rows, width, &highs[..count], &lows[..count]);
        if !rules.unweighted {
            highs[..count]
                .iter()
                .zip(&*lows)
                .for_each(|(&a, &b)| self.weights.swap(a as usize, b as usize));
        }
    }
}

/// Cuts `points` into at most `target` cells, reordering them. There are fewer only if every cell
/// holds copies of one point, or if `stop` says so, given the number so far. Unless they must be
/// `exact`, the cells' moments may lose two of their digits, which halves the time.
pub fn split<'a, F: Real>(
    points: &'a mut Rows<F>,
    target: usize,
    power: Power,
    exact: bool,
    driver: &Driver,
    stop: impl Fn(usize) -> bool,
) -> Vec<Cell<'a, F>> {
    if points.len() == 0 {
        return Vec::new();
    }
    let unweighted = points.weights.iter().all(|&weight| weight == F::ONE);
    let rules = Rules { power, dim: points.dim, unweighted, exact };
    let mut cells =
        vec![Cell::new(&mut points.values, &mut points.weights, rules, &mut Vec::new())];
    let mut priorities = vec![cells[0].priority];
    while cells.len() < target && !stop(cells.len()) {
        let (total, largest) =
            priorities.iter().fold((0.0, 0.0f64), |(sum, max), &own| (sum + own, max.max(own)));
        if largest == 0.0 {
            break;
        }
        // One-at-a-time splitting would reach all cells above the first threshold anyway.
        let threshold = (2.0 * total / target as f64).min(0.5 * largest);
        let room = target - cells.len();
        let mut chosen = Vec::from_iter(
            cells.iter_mut().zip(&mut priorities).filter(|pair| *pair.1 > threshold),
        );
        if chosen.len() > room {
            chosen.select_nth_unstable_by(room, |a, b| b.1.total_cmp(a.1));
            chosen.truncate(room);
        }
        let values =
            chosen.iter().take(PARALLEL_VALUES / 200).map(|pair| pair.0.rows.len()).sum::<usize>();
        let threads = driver.threads.only_if(values + 200 * chosen.len() >= PARALLEL_VALUES);
        let others = threads.map_parts(&mut chosen, 1, |_, chosen| {
            with_scratch(|buffers: &mut Buffers<F>| {
                let mut others = Vec::with_capacity(chosen.len());
                for (cell, priority) in chosen {
                    let other;
                    (**cell, other) = std::mem::take(*cell).split(rules, buffers);
                    **priority = cell.priority;
                    others.extend(other);
                }
                others
            })
        });
        for mut others in others {
            priorities.extend(others.iter().map(|cell| cell.priority));
            cells.append(&mut others);
        }
    }
    cells
}
