//! The linear relaxation of maximal covering, by the reflected Halpern primal-dual method with
//! restarts (Lu and Yang, 2024).
//!
//! With A the pairs that cover, y how far each site is open, and w the weights, it seeks the saddle point of
//!
//! ```text
//! costs · y + λ · (1 − A y)        for 0 ≤ λ ≤ w,  0 ≤ y ≤ 1,  sizes · y = budget
//! ```
//!
//! Covering is nearly all ties, on which `volume` crawls. This only finds multipliers, and `volume`
//! turns them into a bound.

use crate::driver::{Driver, Threads};
use crate::reduce::coverage::Coverage;

/// Steps between two looks at the residual.
const ROUND: usize = 32;
/// A restart comes once the residual has fallen to this share, or to the next share and rises again,
/// or the run since the last restart is the last share of all steps.
const RESTARTS: [f64; 3] = [0.2, 0.8, 0.36];
/// Pairs read by one task.
const CHUNK_PAIRS: usize = 40_000;

/// What limits the open sites.
#[derive(Clone, Copy)]
pub enum Budget {
    /// Exactly so many open, and their opening costs add to the uncovered weight.
    Count(usize),
    /// Their opening costs add up to at most this, and count for nothing else.
    Cost(f64),
}

#[derive(Clone)]
pub struct Point {
    /// How far each site is open.
    pub shares: Vec<f64>,
    pub multipliers: Vec<f64>,
}

pub struct Relaxation<'a> {
    coverage: &'a Coverage,
    costs: Vec<f64>,
    sizes: Vec<f64>,
    budget: f64,
    /// The step of each variable, before the `balance` divides those of the shares and multiplies the others.
    steps: Point,
    balance: f64,
    /// The iterate, that of the last restart, and the last that was within the limits.
    current: Point,
    anchor: Point,
    pub point: Point,
    /// The uncovered weight that a unit of the budget saves.
    pub price: f64,
    /// Steps in all, and since the last restart.
    done: usize,
    run: usize,
    /// The residuals at the last restart and at the last look.
    residuals: [f64; 2],
    pairs: usize,
}

/// For each list, the sum of its `values`.
fn sums(lists: &[Vec<u32>], values: &[f64], pairs: usize, threads: Threads) -> Vec<f64> {
    let sum = |list: &Vec<u32>| {
        let (fours, rest) = list.as_chunks::<4>();
        let mut sums = [0.0; 4];
        for four in fours {
            (0..4).for_each(|lane| sums[lane] += values[four[lane] as usize]);
        }
        rest.iter().fold(sums.iter().sum(), |sum: f64, &index| sum + values[index as usize])
    };
    let chunk = lists.len().div_ceil((pairs / CHUNK_PAIRS).clamp(1, 64));
    threads
        .map_chunks(lists.len(), chunk, |range| Vec::from_iter(lists[range].iter().map(sum)))
        .concat()
}

/// The distance between two vectors, in the norm that their `steps` give.
fn distance(these: &[f64], those: &[f64], steps: &[f64]) -> f64 {
    let squares = these.iter().zip(those).zip(steps).map(|((a, b), step)| (a - b).powi(2) / step);
    squares.sum::<f64>().sqrt()
}

impl<'a> Relaxation<'a> {
    pub fn new(coverage: &'a Coverage, budget: Budget) -> Self {
        let Coverage { weights, rows, columns, .. } = coverage;
        let (sites, pairs) = (columns.len(), coverage.pairs());
        let (costs, sizes, budget) = match budget {
            Budget::Count(count) => (coverage.costs.clone(), vec![1.0; sites], count as f64),
            Budget::Cost(most) => (vec![0.0; sites], coverage.costs.clone(), most),
        };
        let mean = weights.iter().sum::<f64>() / weights.len() as f64;
        let scales: Vec<f64> =
            weights.iter().map(|weight| (weight / mean).sqrt().max(1e-6)).collect();
        let totals = sums(columns, &scales, pairs, Threads::SERIAL);
        let steps = Point {
            shares: totals.iter().map(|total| 0.99 / total.max(1e-3)).collect(),
            multipliers: scales
                .iter()
                .zip(rows)
                .map(|(scale, row)| scale / row.len().max(1) as f64)
                .collect(),
        };
        let first =
            |(weight, row): (&f64, &Vec<u32>)| if row.is_empty() { *weight } else { 0.5 * weight };
        let multipliers = weights.iter().zip(rows).map(first).collect();
        let point = Point { shares: vec![0.0; sites], multipliers };
        Self {
            coverage,
            costs,
            sizes,
            budget,
            steps,
            balance: 2.0 * mean,
            current: point.clone(),
            anchor: point.clone(),
            point,
            price: 0.0,
            done: 0,
            run: 0,
            residuals: [f64::INFINITY; 2],
            pairs,
        }
    }

    /// The work of one step.
    pub fn step_work(&self) -> f64 {
        (2 * self.pairs + 20 * (self.sizes.len() + self.coverage.rows.len())) as f64
    }

    /// For each site, what its clients' multipliers lack of paying for it.
    pub fn reduced_costs(&self) -> Vec<f64> {
        let incomes =
            sums(&self.coverage.columns, &self.point.multipliers, self.pairs, Threads::SERIAL);
        let terms = self.costs.iter().zip(&self.sizes).zip(incomes);
        terms.map(|((cost, size), income)| cost + self.price * size - income).collect()
    }

    /// The value of the present shares, which the optimum of the relaxation does not exceed.
    pub fn value(&self) -> f64 {
        let covered = sums(&self.coverage.rows, &self.point.shares, self.pairs, Threads::SERIAL);
        let lost = covered
            .iter()
            .zip(&self.coverage.weights)
            .map(|(sum, weight)| weight * (1.0 - sum).max(0.0));
        lost.chain(self.costs.iter().zip(&self.point.shares).map(|(cost, share)| cost * share))
            .sum()
    }

    /// Takes about so many steps.
    pub fn iterate(&mut self, steps: usize, driver: &Driver) {
        for step in (1..=steps.next_multiple_of(ROUND)).take_while(|_| !driver.stopped()) {
            self.step(driver.threads);
            if step % ROUND != 0 || !self.restarts() {
                self.reflect();
            }
            driver.spent(0.0);
        }
    }

    /// Sets `point` to one primal-dual step from the iterate.
    fn step(&mut self, threads: Threads) {
        let Coverage { rows, columns, weights, .. } = self.coverage;
        let mut moved = sums(columns, &self.current.multipliers, self.pairs, threads);
        for (site, moved) in moved.iter_mut().enumerate() {
            let step = self.steps.shares[site] / self.balance;
            *moved = self.current.shares[site] + step * (*moved - self.costs[site]);
        }
        self.project(&moved);
        for ((ahead, new), old) in
            moved.iter_mut().zip(&self.point.shares).zip(&self.current.shares)
        {
            *ahead = 2.0 * new - old;
        }
        for (client, covered) in sums(rows, &moved, self.pairs, threads).into_iter().enumerate() {
            let change = self.steps.multipliers[client] * self.balance * (1.0 - covered);
            self.point.multipliers[client] =
                (self.current.multipliers[client] + change).max(0.0).min(weights[client]);
        }
        (self.done, self.run) = (self.done + 1, self.run + 1);
    }

    /// Sets the shares to the nearest ones to `targets` that spend the budget, by Newton's method on its price.
    fn project(&mut self, targets: &[f64]) {
        let (mut low, mut high, mut stride) = (f64::NEG_INFINITY, f64::INFINITY, 0.0f64);
        for _ in 0..100 {
            let (mut excess, mut slope, price) = (-self.budget, 0.0, self.price / self.balance);
            let terms = targets.iter().zip(&self.sizes).zip(&self.steps.shares);
            for (share, ((target, size), step)) in self.point.shares.iter_mut().zip(terms) {
                let free = target - price * size * step;
                *share = free.clamp(0.0, 1.0);
                excess += size * *share;
                slope += f64::from(*share == free) * size * size * step;
            }
            if excess.abs() <= 1e-9 * self.budget {
                return;
            }
            *(if excess > 0.0 { &mut low } else { &mut high }) = self.price;
            stride = (2.0 * stride).max(self.price.abs()).max(self.balance);
            let newton = self.price + excess / slope * self.balance;
            self.price = match (low < newton && newton < high, (high - low).is_finite()) {
                (true, _) => newton,
                (false, true) => 0.5 * (low + high),
                (false, false) => self.price + stride.copysign(excess),
            };
        }
    }

    /// Moves the iterate to its reflection in `point`, and part of the way back to the anchor.
    fn reflect(&mut self) {
        let pull = 1.0 / (self.run + 1) as f64;
        for (current, point, anchor) in [
            (&mut self.current.shares, &self.point.shares, &self.anchor.shares),
            (&mut self.current.multipliers, &self.point.multipliers, &self.anchor.multipliers),
        ] {
            for ((current, point), anchor) in current.iter_mut().zip(point).zip(anchor) {
                *current = (1.0 - pull) * (2.0 * point - *current) + pull * anchor;
            }
        }
    }

    /// How far the shares and the multipliers of `point` are from those of `other`.
    fn distances(&self, other: &Point) -> [f64; 2] {
        [
            distance(&self.point.shares, &other.shares, &self.steps.shares),
            distance(&self.point.multipliers, &other.multipliers, &self.steps.multipliers),
        ]
    }

    /// Starts anew from `point` if that is due, with steps balanced by how far each side has moved.
    fn restarts(&mut self) -> bool {
        let [primal, dual] = self.distances(&self.current);
        let (residual, [first, last]) = (primal.hypot(dual / self.balance), self.residuals);
        let due = residual <= RESTARTS[0] * first
            || (residual <= RESTARTS[1] * first && residual > last)
            || self.run as f64 >= RESTARTS[2] * self.done as f64;
        self.residuals = [if due { residual } else { first }, residual];
        if due {
            let [primal, dual] = self.distances(&self.anchor);
            if (dual / primal).is_normal() {
                self.balance *= (dual / primal / self.balance).clamp(1e-2, 1e2).sqrt();
            }
            self.anchor.clone_from(&self.point);
            self.current.clone_from(&self.point);
            self.run = 0;
        }
        due
    }
}
