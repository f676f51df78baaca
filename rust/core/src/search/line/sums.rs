//! The points in order, with the running sums from which the cost of any run of them follows at once.

use qd::Quad;

use crate::data::points::Points;
use crate::data::power::Power;
use crate::data::values::{Values, with_values};
use crate::kernels::{self, Element, ordered, power_of_two_below};

/// A bound on the relative rounding of one operation on a [`Quad`].
pub const QUAD_EPSILON: f64 = 1e-31;
/// A float64 sum of all weights still shows one of this share of it.
const LIGHTEST: f64 = 1e-13;

/// Σ w, Σ w·x and Σ w·x² over the points before some point. Their differences cancel, so they have
/// twice the digits of a float64.
type Moments = [Quad; 3];

/// The distinct values of positive weight in order, with their weights.
pub fn sorted(points: &Points) -> Vec<(f64, f64)> {
    let mut values = match (points.plain(), points.weights) {
        // A key of one word sorts twice as fast as a pair.
        (Some(Values::Double(all)), None) => {
            let mut keys = Vec::from_iter(all.iter().map(|&value| ordered(value)));
            keys.sort_unstable();
            let value = |key: i64| f64::from_bits(ordered(f64::from_bits(key as u64)) as u64);
            Vec::from_iter(keys.into_iter().map(|key| (value(key), 1.0)))
        }
        (Some(Values::Double(_)) | None, _) => {
            let mut values = Vec::from_iter(
                points.weighted().map(|row| (points.get(row, 0), points.weight(row))),
            );
            values.sort_unstable_by_key(|&(value, _)| ordered(value));
            values
        }
        // The other types fit a float32, whose few digits a radix sort takes one by one.
        (Some(all), _) => with_values!(all, all => {
            let mut keys = Vec::with_capacity(points.len);
            keys.extend(points.weighted().map(|row| (all[row].widen() as f32, row as u32)));
            radsort::sort_by_key(&mut keys, |key| key.0);
            Vec::from_iter(keys.into_iter().map(|(value, row)| (value.into(), points.weight(row as usize))))
        }),
    };
    values.dedup_by(|next, kept| {
        kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
        next.0 == kept.0
    });
    values
}

/// The rounded sum, and its exact error.
#[inline(always)]
fn two_sum(a: f64, b: f64) -> Quad {
    let (sum, part) = (a + b, a + b - a);
    Quad(sum, (a - (sum - part)) + (b - part))
}

pub struct Line<'a> {
    pub square: bool,
    /// As the caller gave them.
    pub values: &'a [(f64, f64)],
    pub places: Vec<Quad>,
    pub sums: Vec<Moments>,
    /// What a cost of 1 here is for the caller. No more than 1 is paid by the best solution.
    pub unit: f64,
}

impl<'a> Line<'a> {
    /// From the place and the weight of each of the `values`.
    #[inline(always)]
    fn new(
        values: &'a [(f64, f64)],
        square: bool,
        unit: f64,
        points: impl Iterator<Item = (Quad, f64)>,
    ) -> Self {
        let (mut places, mut sums) =
            (Vec::with_capacity(values.len()), Vec::with_capacity(values.len() + 1));
        sums.push([Quad::ZERO; 3]);
        // The low parts catch up only at every fourth point, so that no step waits long for the one before. A step is
        // then still off by less than `QUAD_EPSILON`.
        let (mut highs, mut lows) = ([0.0; 4], [0.0; 4]);
        for (at, (place, weight)) in points.enumerate() {
            let (weight, pull) = (Quad::from(weight), Quad::from(weight) * place);
            let (terms, mut running) = ([weight, pull, pull * place, Quad::ZERO], [Quad::ZERO; 4]);
            for order in 0..4 {
                let Quad(high, error) = two_sum(highs[order], terms[order].0);
                (highs[order], lows[order]) = (high, lows[order] + (error + terms[order].1));
                running[order] = two_sum(high, lows[order]);
            }
            if at % 4 == 3 {
                (highs, lows) = (running.map(|sum| sum.0), running.map(|sum| sum.1));
            }
            sums.push([running[0], running[1], running[2]]);
            places.push(place);
        }
        Self { square, values, places, sums, unit }
    }

    /// For squared distances. The places lie within 1 of their mean, and the weights add up to 1 at most. `None` if
    /// float64 would lose a point, or the costs' range.
    pub fn centered(values: &'a [(f64, f64)]) -> Option<Self> {
        let (total, lightest) = values
            .iter()
            .fold((0.0, f64::MAX), |(sum, least), &(_, weight)| (sum + weight, weight.min(least)));
        let (first, last, share) =
            (values[0].0, values[values.len() - 1].0, power_of_two_below(0.999 / total));
        let offset: f64 =
            values.iter().map(|(value, weight)| (value - first) * (weight * share)).sum();
        let middle = first + offset / (total * share);
        let scale = power_of_two_below(0.999 / (middle - first).max(last - middle));
        let usual = |factor: f64| (1e-60..1e60).contains(&factor);
        (lightest >= LIGHTEST * total && usual(scale) && usual(share)).then_some(())?;
        let points = values
            .iter()
            .map(|(value, weight)| (Quad::from((value - middle) * scale), weight * share));
        Some(kernels::vectorised(
            #[inline(always)]
            || Self::new(values, true, 1.0 / (share * scale * scale), points),
        ))
    }

    /// In units in which the weights add up to 1, and some solution's positive `cost` is 1.
    pub fn narrowed(values: &'a [(f64, f64)], power: Power, cost: f64) -> Self {
        let total: f64 = values.iter().map(|value| value.1).sum();
        let (length, mut place) = (power.root(cost) / power.root(total), Quad::ZERO);
        let points = values.iter().enumerate().map(|(index, &(value, weight))| {
            let (previous, before) = values[index.saturating_sub(1)];
            // No good cluster spans a wider gap than this. Narrowing it to that lowers only the
            // costs of those that do, and keeps the sums from growing with the outliers.
            let widest = power.root(8.0 * total / weight.min(before)).min(1e100);
            place += Quad::from(((value - previous) / length).min(widest));
            (place, weight / total)
        });
        Self::new(values, power.is_square(), cost, points)
    }

    /// The weighted median of the points from `start` to before `end`, looked for around `guess`.
    #[inline(always)]
    fn median(&self, start: usize, end: usize, guess: usize) -> usize {
        let both = self.sums[start][0].add_estimate(self.sums[end][0]);
        let is_before = |sums: &Moments| sums[0] < Quad(0.5 * both.0, 0.5 * both.1);
        let (mut low, mut step) = (guess.clamp(start, end - 1), 1);
        let mut high = low;
        while low > start && !is_before(&self.sums[low]) {
            (high, low, step) = (low, low.saturating_sub(step).max(start), 2 * step);
        }
        while high < end - 1 && is_before(&self.sums[high + 1]) {
            (low, high, step) = (high, (high + step).min(end - 1), 2 * step);
        }
        low + self.sums[low + 1..high + 1].partition_point(is_before)
    }

    /// The cost of one cluster. `median` is a guess at its median, and is set to it.
    #[inline(always)]
    pub fn cost(&self, start: usize, end: usize, median: &mut usize) -> Quad {
        let (before, after) = (&self.sums[start], &self.sums[end]);
        if self.square {
            let (weight, sum) =
                (after[0].sub_estimate(before[0]), after[1].sub_estimate(before[1]));
            let mean = (sum.0 / weight.0).max(self.places[start].0).min(self.places[end - 1].0);
            let twice = Quad(2.0 * sum.0, 2.0 * sum.1);
            let saved = Quad::from(mean) * twice.sub_estimate(Quad::from(mean) * weight);
            return after[2].sub_estimate(before[2]).sub_estimate(saved);
        }
        *median = self.median(start, end, *median);
        let at = &self.sums[*median];
        let weight = after[0].sub_estimate(at[0]).sub_estimate(at[0].sub_estimate(before[0]));
        let sum = after[1].sub_estimate(at[1]).sub_estimate(at[1].sub_estimate(before[1]));
        sum.sub_estimate(self.places[*median] * weight)
    }

    /// The best center for the points from `start` to before `end`.
    pub fn center(&self, start: usize, end: usize) -> f64 {
        let (median, weight) = self.values[self.median(start, end, start)];
        let members = if self.square { &self.values[start..end] } else { return median };
        // This keeps the products in range.
        let share = power_of_two_below(
            1.0 / members
                .iter()
                .fold(weight, |most, member| if member.1 > most { member.1 } else { most }),
        );
        let add = |[mass, pull]: [f64; 2], (value, weight): &(f64, f64)| {
            [mass + weight * share, pull + (value - median) * (weight * share)]
        };
        let [mass, pull] = members.iter().fold([0.0; 2], add);
        median + pull / mass
    }
}
