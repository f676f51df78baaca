//! Limits on the clusters' weights, as a price for each cluster that rises while it is too heavy.
//!
//! These are the Lagrange multipliers of the limits. They keep the weights near the limits and draw
//! centers to where they are short, and an exact assignment can start from them.

use super::choice::Record;
use super::sums::{NONE, Summary};
use super::tuning::LIMITS;

#[derive(Clone)]
pub struct Limits {
    /// The least and the most weight of one of `k` clusters.
    sizes: [f64; 2],
    k: usize,
    /// For each unit of weight. A cluster that is too light has a negative price.
    pub prices: Vec<f64>,
    lowest: f64,
}

impl Limits {
    pub fn new(sizes: [f64; 2], k: usize, prices: Vec<f64>) -> Self {
        Self { sizes, k, lowest: prices.iter().copied().fold(0.0, f64::min), prices }
    }

    fn price(&self, cluster: usize) -> f64 {
        self.prices.get(cluster).copied().unwrap_or(0.0)
    }

    /// The price, shifted so that none is negative.
    #[inline]
    pub fn surcharge(&self, cluster: u32) -> f64 {
        self.price(cluster as usize) - self.lowest
    }

    /// The limits while there are `count` clusters. Neither is harder to keep than it is for `k`.
    fn sizes(&self, count: usize) -> [f64; 2] {
        let scale = self.k as f64 / count as f64;
        [self.sizes[0] * scale.min(1.0), self.sizes[1] * scale.max(1.0)]
    }

    /// The factor by which a cluster of this `mass` gains more from a split, on the way to `count` clusters.
    pub fn urgency(&self, mass: f64, count: usize) -> f64 {
        let [least, most] = self.sizes(count);
        let share = (mass / most).max(1.0) * (0.5 * mass / least).min(1.0);
        share.powf(LIMITS.urgency)
    }

    /// What closing one of `count` clusters loses beside its rows' detours: its room for them.
    pub fn closing_loss(&self, cluster: usize, count: usize) -> f64 {
        let price = self.price(cluster);
        price * self.sizes(count)[usize::from(price > 0.0)]
    }

    /// The weight that each cluster could still take.
    pub fn rooms(&self, summaries: &[Summary]) -> Vec<f64> {
        summaries.iter().map(|summary| self.sizes[1] - summary.mass).collect()
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.sizes, self.k, Vec::new());
    }

    /// Keeps the prices of the clusters that have new `numbers`.
    pub fn renumber(&mut self, numbers: &[u32]) {
        let mut numbers = numbers.iter();
        self.prices.retain(|_| numbers.next().is_some_and(|&number| number != NONE));
    }

    /// Moves each price towards the one at which its cluster would keep its limits. The detours of the
    /// rows that could leave or join it tell how much weight answers to a change of price.
    pub fn adjust(&mut self, summaries: &[Summary], records: &[Record], weights: &[f64]) {
        // For each cluster and for its rows and those that have it second: their weight, and their detours.
        let mut borders = vec![[(0.0, 0.0); 2]; summaries.len()];
        for (record, &weight) in records.iter().zip(weights) {
            if record.second != NONE && record.price > 0.0 {
                for (side, cluster) in [record.label, record.second].into_iter().enumerate() {
                    let (mass, sum) = &mut borders[cluster as usize][side];
                    *mass += weight;
                    *sum += weight * f64::from(record.detour.abs());
                }
            }
        }
        let typical = borders.iter().map(|[(_, sum), _]| sum).sum::<f64>() / records.len() as f64;
        let [least, most] = self.sizes(summaries.len());
        self.prices.resize(summaries.len(), 0.0);
        for ((price, summary), borders) in self.prices.iter_mut().zip(summaries).zip(borders) {
            let towards = |limit: f64| {
                let excess = summary.mass - limit;
                let (mass, sum) = borders[usize::from(excess < 0.0)];
                let detour = (sum + typical) / (mass + 1.0);
                *price + LIMITS.step * detour * (excess / mass.max(1.0)).clamp(-1.0, 1.0)
            };
            *price = towards(most).max(0.0) * f64::from(most.is_finite())
                + towards(least).min(0.0) * f64::from(least > 0.0);
        }
        *self = Self::new(self.sizes, self.k, std::mem::take(&mut self.prices));
    }
}
