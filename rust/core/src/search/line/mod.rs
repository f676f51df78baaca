//! Exact k-means and k-median in one dimension, where a cluster is a run of the sorted points.
//!
//! With a penalty for each cluster in the place of k, the best partition is a shortest path whose
//! lengths have the Monge property. The penalty is tuned until that path has k steps: Aggarwal,
//! Schieber and Tokuyama (1994). Every penalty gives a lower bound.

mod penalty;
mod queue;
mod spans;
mod sums;

use penalty::tune;
use sums::Line;
pub use sums::sorted;

use super::centers::Fit;
use super::tuning;
use crate::data::points::Points;
use crate::data::power::Power;
use crate::data::values::with_values;
use crate::driver::Driver;
use crate::kernels::{self, Element};

/// The bytes that a row takes.
pub const ROW_BYTES: f64 = 160.0;

tuning! {
    LINE: Tuning {
        /// The penalty is first tuned on so many cuts: with the queue for each cluster and at least, and with spans for
        /// each cluster. More make it likelier to hold for all.
        queue_cuts: usize = 16,
        least_cuts: usize = 128,
        span_cuts: usize = 200,
        /// The most share of the cost that rounding may hide from that answer.
        blur: f64 = 1e-6,
    }
}

pub fn suits(points: &Points, power: Power) -> bool {
    points.dim == 1 && (power.is_square() || power.get() == 1.0)
}

impl Line<'_> {
    /// About `count` cuts from the first to the last, which lie about as densely as the best ones do.
    fn spread(&self, count: usize) -> Vec<u32> {
        let pairs = self.places.windows(2).zip(self.values);
        let steps = Vec::from_iter(
            pairs.map(|(pair, (_, weight))| ((pair[1].0 - pair[0].0) * weight).sqrt()),
        );
        let (pace, mut covered, mut due) = (steps.iter().sum::<f64>() / count as f64, 0.0, 0.0);
        let (mut cuts, mut len) = (vec![0; self.values.len() + 1], 1);
        for (cut, step) in (1..).zip(steps) {
            covered += step;
            cuts[len] = cut;
            if covered >= due + pace {
                (len, due) = (len + 1, covered);
            }
        }
        cuts.truncate(len);
        cuts.push(self.values.len() as u32);
        cuts
    }

    /// The points that lie no farther from one of the `cuts` than its neighbours among the `coarse` ones do.
    fn around(cuts: &[u32], coarse: &[u32]) -> Vec<u32> {
        let mut allowed = vec![0];
        for cut in &cuts[1..cuts.len() - 1] {
            let at = coarse.partition_point(|other| other < cut);
            let first = coarse[at - 1].max(allowed[allowed.len() - 1]) + 1;
            allowed.extend(first..coarse[at + 1]);
        }
        allowed.push(coarse[coarse.len() - 1]);
        allowed
    }

    fn centers(&self, cuts: &[u32]) -> Vec<f64> {
        cuts.windows(2).map(|cut| self.center(cut[0] as usize, cut[1] as usize)).collect()
    }

    /// A `bound` on the line, as one on so many `rows`.
    fn outer(&self, bound: f64, rows: usize) -> f64 {
        // Gaps and weights were rounded as they were scaled, and weights as copies were merged.
        bound * (1.0 - (64 + rows - self.values.len()) as f64 * f64::EPSILON - 1e-13) * self.unit
    }
}

/// For squared distances and the [`sorted`] `values`, `k` ascending centers and a lower bound. They are the best if they
/// are to be `exact`, and the run does not stop first. `None` if float64 is too coarse for the points, or if there are
/// no more of them than `k`.
pub fn quickly(
    points: &Points,
    values: &[(f64, f64)],
    k: usize,
    exact: bool,
    driver: &Driver,
) -> Option<(Vec<f64>, f64)> {
    let line = (values.len() > k).then(|| Line::centered(values))??;
    let squares = line.sums[values.len()][2].0;
    let mut penalty = 4.0 * squares / (k as f64).powi(3);
    let mut best = |allowed: Option<&[u32]>, driver: &Driver| {
        tune(k, 2.0, &mut penalty, |penalty| line.shortest_by_queue(k, penalty, allowed, driver))
    };
    let (coarse, untimed) =
        (line.spread((LINE.queue_cuts * k).max(LINE.least_cuts)), &driver.untimed());
    let is_coarse = (2 * k..values.len() / 2).contains(&coarse.len());
    let (mut cuts, mut bound) =
        best(is_coarse.then_some(&coarse), if is_coarse { untimed } else { driver });
    // That bound holds only among those cuts, but it shows how much of the cost rounding hides.
    (squares * f64::EPSILON < LINE.blur * bound).then_some(())?;
    if is_coarse {
        let allowed =
            (!exact).then(|| cuts.as_ref().map(|cuts| Line::around(cuts, &coarse))).flatten();
        let (finer, floor) = best(allowed.as_deref(), driver);
        (cuts, bound) = (finer.or(cuts), if allowed.is_none() { floor } else { 0.0 });
    }
    // Centering moved each point by a rounding of its distance from the mean.
    let moved = 2.0 * f64::EPSILON * (bound * squares).sqrt();
    Some((line.centers(&cuts?), line.outer((bound - moved).max(0.0), points.len)))
}

/// The exact labels and squared cost of ascending `centers`, from where the [`sorted`] `values` change their cluster.
/// `None` if some row is not among those, or if two centers are so close that rounding could decide between them.
pub fn evaluate(points: &Points, values: &[(f64, f64)], centers: &[f64]) -> Option<Fit> {
    let (all, range) = (points.plain()?, values[values.len() - 1].0 - values[0].0);
    let are_apart = centers.windows(2).all(|pair| pair[1] - pair[0] > 1e-12 * range);
    (are_apart && points.weights.is_none_or(|weights| !weights.contains(&0.0))).then_some(())?;
    let (mut rest, mut firsts, mut sums) = (values, Vec::new(), Vec::new());
    for (at, &center) in centers.iter().enumerate() {
        let next = centers.get(at + 1).copied().unwrap_or(f64::INFINITY);
        let (members, others) = rest
            .split_at(rest.partition_point(|(x, _)| (x - center).powi(2) <= (x - next).powi(2)));
        sums.push(members.iter().fold(0.0, |sum, (x, weight)| sum + weight * (x - center).powi(2)));
        firsts.extend(others.first().map(|first| first.0));
        rest = others;
    }
    let label = |value: f64| firsts.partition_point(|&first| first <= value) as u32;
    let labels = with_values!(all, all => all.iter().map(|value| label(value.widen())).collect());
    let (cost, cluster_costs) = points.cost_from(sums, Power::SQUARE).ok()?;
    Some(Fit { centers: centers.to_vec(), labels, cost, cluster_costs, passes: 1 })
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
    let values = sorted(points);
    if values.len() <= k {
        return (None, 0.0);
    }
    // The cost falls about as k to the minus power, and the penalty is its slope.
    let (line, mut penalty) = (Line::narrowed(&values, power, cost), power.get() / k as f64);
    let mut best = |allowed: Option<&[u32]>| {
        tune(k, power.get(), &mut penalty, |penalty| {
            kernels::vectorised(
                #[inline(always)]
                || line.shortest_by_spans(k, penalty, allowed, driver),
            )
        })
    };
    let coarse = line.spread(LINE.span_cuts * k);
    if (2 * k..values.len() / 2).contains(&coarse.len()) {
        best(Some(&coarse));
    }
    let (cuts, bound) = best(None);
    (cuts.map(|cuts| line.centers(&cuts)), line.outer(bound, points.len))
}
