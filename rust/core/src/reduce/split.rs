//! Cuts weighted points into cells, always splitting those of largest error through their mean.

use crate::data::power::Power;
use crate::driver::{Driver, with_scratch};
use crate::kernels::{self, Real, Rows};

/// Values in a round of splits below which sharing it out costs more than it saves.
const PARALLEL_VALUES: usize = 1 << 14;
/// Up to this many dimensions, cuts across an axis serve as well as slanted ones.
const UPRIGHT_DIM: usize = 3;

/// The points of one cell, which are contiguous.
pub struct Cell<'a, F> {
    rows: &'a mut [F],
    weights: &'a mut [F],
    pub weight: f64,
    /// For each padded axis, the mean and the weighted sum of squared deviations from it.
    pub moments: Vec<[f64; 2]>,
    /// What splitting could gain. Zero for a cell that cannot be split.
    priority: f64,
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
        let priority = weight * rules.power.of_squared(error * share);
        let priority = if error > 0.0 { priority.clamp(1e-300, 1e290) } else { 0.0 };
        Self { rows, weights, weight, moments, priority }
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
        let middle = F::narrow(self.moments[widest][0]);
        heights.clear();
        heights.extend(self.members().map(|row| row[widest] - middle));
        if rules.dim <= UPRIGHT_DIM || heights.len() <= 2 {
            return;
        }
        mean.clear();
        mean.extend(self.moments.iter().map(|&[mean, _]| F::narrow(mean)));
        let scale = 1.0 / self.error();
        heights
            .iter_mut()
            .zip(&*self.weights)
            .for_each(|(height, &weight)| *height = *height * weight);
        kernels::row_moments(self.rows, heights, mean, sums);
        direction.clear();
        direction.extend(sums.iter().map(|[covariance, _]| F::narrow(covariance * scale)));
        kernels::heights(self.rows, mean, direction, heights);
    }

    /// The two halves, or the cell itself if rounding leaves nothing to split.
    fn split(mut self, rules: Rules, buffers: &mut Buffers<F>) -> [Option<Self>; 2] {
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
                return [Some(self), None];
            }
        }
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
        let (rows, weights) =
            (self.rows.split_at_mut(lower * width), self.weights.split_at_mut(lower));
        [
            Some(Self::new(rows.0, weights.0, rules, mean)),
            Some(Self::new(rows.1, weights.1, rules, mean)),
        ]
    }
}

/// Cuts `points` into at most `target` cells, reordering them. There are fewer only if every cell
/// holds copies of one point, or if `stop` says so, given the number so far.
pub fn split<'a, F: Real>(
    points: &'a mut Rows<F>,
    target: usize,
    power: Power,
    driver: &Driver,
    stop: impl Fn(usize) -> bool,
) -> Vec<Cell<'a, F>> {
    if points.len() == 0 {
        return Vec::new();
    }
    let unweighted = points.weights.iter().all(|&weight| weight == F::ONE);
    let rules = Rules { power, dim: points.dim, unweighted };
    let mut cells =
        vec![Cell::new(&mut points.values, &mut points.weights, rules, &mut Vec::new())];
    while cells.len() < target && !stop(cells.len()) {
        let (total, largest) = cells
            .iter()
            .fold((0.0, 0.0f64), |(sum, max), cell| (sum + cell.priority, max.max(cell.priority)));
        if largest == 0.0 {
            break;
        }
        // One-at-a-time splitting would reach all cells above the first threshold anyway.
        let threshold = (2.0 * total / target as f64).min(0.5 * largest);
        let room = target - cells.len();
        let mut chosen: Vec<_> = cells.extract_if(.., |cell| cell.priority > threshold).collect();
        if chosen.len() > room {
            chosen.select_nth_unstable_by(room, |a, b| b.priority.total_cmp(&a.priority));
            cells.extend(chosen.drain(room..));
        }
        let values = chosen.iter().map(|cell| cell.rows.len() + 200).sum::<usize>();
        let halves = driver.threads.only_if(values >= PARALLEL_VALUES).map_each(chosen, |cell| {
            with_scratch(|buffers: &mut Buffers<F>| cell.split(rules, buffers))
        });
        cells.extend(halves.into_iter().flatten().flatten());
    }
    cells
}
