//! Exact k-means and k-median in one dimension, where a cluster is a run of the sorted points.
//!
//! With a penalty for each cluster in the place of k, the best partition is a shortest path whose
//! lengths have the Monge property. The penalty is tuned until that path has k steps: Aggarwal,
//! Schieber and Tokuyama (1994). Every penalty gives a lower bound.

use qd::Quad;

use crate::data::points::Points;
use crate::data::power::Power;
use crate::driver::Driver;
use crate::kernels;

/// The bytes that a row takes.
pub const ROW_BYTES: f64 = 160.0;
/// Only rounding could keep the tuning going for longer. It usually takes one to five paths.
const MAX_PATHS: usize = 100;
/// The penalty is first tuned on this many cuts for each cluster. More make it likelier to hold for all.
const ROUGH_CUTS: usize = 200;
/// A bound on the relative rounding of one operation on a [`Quad`].
const QUAD_EPSILON: f64 = 1e-31;

pub fn suits(points: &Points, power: Power) -> bool {
    points.dim == 1 && (power.is_square() || power.get() == 1.0)
}

/// Σ w, Σ w·x and Σ w·x² over the points before some point. Their differences cancel, so they have
/// twice the digits of a float64.
type Moments = [Quad; 3];

/// The distinct points in order, in units in which the weights and a good cost are about 1.
struct Line {
    square: bool,
    /// As the caller gave them.
    values: Vec<(f64, f64)>,
    places: Vec<Quad>,
    sums: Vec<Moments>,
}

/// The first point of each cluster and then the number of points, and the cost without penalties.
struct Path {
    cuts: Vec<u32>,
    cost: f64,
}

impl Path {
    fn count(&self) -> usize {
        self.cuts.len() - 1
    }
}

impl Line {
    fn new(points: &Points, power: Power, cost: f64) -> Self {
        let rows = points.weighted();
        let mut values: Vec<_> = rows.map(|row| (points.get(row, 0), points.weight(row))).collect();
        values.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        values.dedup_by(|next, kept| {
            kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
            next.0 == kept.0
        });
        let total = points.total_weight();
        let length = power.root(cost) / power.root(total);
        let (mut places, mut sums) = (Vec::with_capacity(values.len()), vec![[Quad::ZERO; 3]]);
        let mut place = Quad::ZERO;
        for (index, &(value, weight)) in values.iter().enumerate() {
            let (previous, before) = values[index.saturating_sub(1)];
            // No good cluster spans a wider gap than this. Narrowing it to that lowers only the
            // costs of those that do, and keeps the sums from growing with the outliers.
            let widest = power.root(8.0 * total / weight.min(before)).min(1e100);
            place += Quad::from(((value - previous) / length).min(widest));
            let weight = Quad::from(weight / total);
            let terms = [weight, weight * place, weight * place * place];
            sums.push(std::array::from_fn(|order| sums[index][order] + terms[order]));
            places.push(place);
        }
        Self { square: power.is_square(), values, places, sums }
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
    fn cost(&self, start: usize, end: usize, median: &mut usize) -> Quad {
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

    /// The best partition at this penalty that cuts only at the `allowed` points, if given, and its value
    /// with the penalties. `None` if the run stops first.
    #[inline(always)]
    fn shortest(
        &self,
        penalty: f64,
        allowed: Option<&[usize]>,
        driver: &Driver,
    ) -> Option<(Path, Quad)> {
        let (len, penalty) =
            (allowed.map_or(self.values.len(), |cuts| cuts.len() - 1), Quad::from(penalty));
        let point = |cut: usize| allowed.map_or(cut, |cuts| cuts[cut]);
        // For the points before each, the least value so far and the start of its last cluster.
        let (mut least, mut starts) = (vec![Quad::from(f64::MAX); len + 1], vec![0; len + 1]);
        least[0] = Quad::ZERO;
        // The best start never moves left as the end moves right. So once the first end of a span is
        // settled, the starts of its two ends enclose those of the end in its middle.
        let mut spans = vec![(0usize, len, 0usize)];
        while let Some((first, last, untried)) = spans.pop() {
            let middle = first.midpoint(last);
            for end in [last, middle].into_iter().filter(|&end| end > first) {
                let tried =
                    if end == last { untried..=first } else { starts[first]..=starts[last] };
                let mut median = point(tried.start().midpoint(end));
                for start in tried {
                    let value =
                        least[start].add_estimate(self.cost(point(start), point(end), &mut median));
                    if value < least[end] {
                        (least[end], starts[end]) = (value, start);
                    }
                }
                if end == middle && starts[first] > starts[last] {
                    let start = starts[first];
                    least[end] = least[start] + self.cost(point(start), point(end), &mut median);
                    starts[end] = start;
                }
            }
            if middle == first {
                least[last] += penalty;
            } else {
                spans.extend([(middle, last, first + 1), (first, middle, first + 1)]);
            }
            if last - first > 4096 {
                driver.spent(0.0);
                (!driver.stopped()).then_some(())?;
            }
        }
        let back = |&cut: &usize| (cut > 0).then(|| starts[cut]);
        let mut cuts: Vec<u32> =
            std::iter::successors(Some(len), back).map(|cut| point(cut) as u32).collect();
        cuts.reverse();
        let cost = (least[len] - penalty * Quad::from((cuts.len() - 1) as f64)).0;
        Some((Path { cuts, cost }, least[len]))
    }

    /// The most that rounding can add to the `value` of a path of `k` steps. A start that it wrongly
    /// rules out loses at most twice the error of a length, at each depth of the spans.
    fn rounding(&self, k: usize, value: f64) -> f64 {
        let (len, range) = (self.places.len() as f64, self.places[self.places.len() - 1].0);
        let size = if self.square { range * range } else { range } + value;
        k as f64 * 8.0 * (len.log2() + 1.0) * (len + 64.0) * QUAD_EPSILON * size
    }

    /// About `count` cuts from the first to the last, which lie about as densely as the best ones do.
    fn spread(&self, count: usize) -> Vec<usize> {
        let pairs = self.places.windows(2).zip(&self.values);
        let steps = pairs.map(|(pair, (_, weight))| ((pair[1].0 - pair[0].0) * weight).sqrt());
        let (pace, mut covered) = (steps.clone().sum::<f64>() / count as f64, 0.0);
        let due = |&(_, step): &(usize, f64)| {
            covered = if covered >= pace { step } else { covered + step };
            covered >= pace
        };
        let inner = (1..).zip(steps).filter(due).map(|(cut, _)| cut);
        std::iter::once(0).chain(inner).chain([self.values.len()]).collect()
    }

    /// The cuts of the best path of `k` steps, and a floor on its cost. Leaves the last `penalty`.
    fn tune(
        &self,
        k: usize,
        penalty: &mut f64,
        allowed: Option<&[usize]>,
        driver: &Driver,
    ) -> (Option<Vec<u32>>, f64) {
        let (mut few, mut many, mut bound): (Option<Path>, Option<Path>, _) = (None, None, 0.0f64);
        for attempt in 0..MAX_PATHS {
            let found = kernels::vectorised(
                #[inline(always)]
                || self.shortest(*penalty, allowed, driver),
            );
            let Some((path, value)) = found else { break };
            let relaxed = (value - Quad::from(*penalty) * Quad::from(k as f64)).0;
            bound = bound.max(relaxed - self.rounding(k, value.0));
            let count = path.count();
            match (&few, &many) {
                _ if count == k => return (Some(path.cuts), bound),
                (Some(few), Some(many)) if count <= few.count() || count >= many.count() => {
                    return (Some(splice(few, many, k)), bound);
                }
                _ => *if count < k { &mut few } else { &mut many } = Some(path),
            }
            *penalty = match (&few, &many) {
                (Some(few), Some(many)) => {
                    (few.cost - many.cost) / (many.count() - few.count()) as f64
                }
                _ => {
                    let exponent =
                        if self.square { 3.0 } else { 2.0 } * 1.5f64.powi(attempt as i32);
                    // No more than k clusters pay at a penalty above their cost.
                    (*penalty * (count as f64 / k as f64).powf(exponent).max(1e-3)).min(2.0)
                }
            };
        }
        (None, bound)
    }

    fn center(&self, start: usize, end: usize) -> f64 {
        let median = self.values[self.median(start, end, start)].0;
        let members = self.values[start..end].iter().filter(|_| self.square);
        let weight: f64 = members.clone().map(|(_, weight)| weight).sum();
        median + members.map(|(value, w)| (value - median) * (w / weight)).sum::<f64>()
    }
}

/// A path of `k` steps from two that are best at one penalty: where a step of the longer lies
/// within one of the shorter, their tails can be exchanged at no cost.
fn splice(few: &Path, many: &Path, k: usize) -> Vec<u32> {
    let ahead = k - few.count();
    let fits = |&step: &usize| many.cuts[step + ahead + 1] <= few.cuts[step + 1];
    let step = (0..few.count()).find(fits).expect("the last step fits");
    [&many.cuts[..=step + ahead], &few.cuts[step + 1..]].concat()
}

/// The best `k` centers, ascending, and a lower bound, given the positive `cost` of some solution.
/// There are no centers if the run stops first, or if there are no more points than `k`.
pub fn solve(
    points: &Points,
    k: usize,
    power: Power,
    cost: f64,
    driver: &Driver,
) -> (Option<Vec<f64>>, f64) {
    let line = Line::new(points, power, cost);
    if line.values.len() <= k {
        return (None, 0.0);
    }
    // The cost falls about as k to the minus power, and the penalty is its slope.
    let mut penalty = power.get() / k as f64;
    let rough = line.spread(ROUGH_CUTS * k);
    if (2 * k..line.values.len() / 2).contains(&rough.len()) {
        line.tune(k, &mut penalty, Some(&rough), driver);
    }
    let (cuts, bound) = line.tune(k, &mut penalty, None, driver);
    let center = |cut: &[u32]| line.center(cut[0] as usize, cut[1] as usize);
    // Gaps and weights were rounded as they were scaled, and weights as copies were merged.
    let rounding = (64 + points.len - line.values.len()) as f64 * f64::EPSILON + 1e-13;
    (cuts.map(|cuts| cuts.windows(2).map(center).collect()), bound * (1.0 - rounding) * cost)
}
