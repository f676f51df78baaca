//! Random streams that depend on the seed and a counter, never on thread timing.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

#[derive(Clone)]
pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// The stream of one task in a round of parallel tasks that share `seed`.
    pub fn for_task(seed: u64, task: usize) -> Self {
        Self::new(seed ^ (task as u64).wrapping_mul(0xD129_0D3B_5C8E_F2A7))
    }

    pub fn seed(&mut self) -> u64 {
        self.0.random()
    }

    /// Uniform in `[0, 1)`.
    pub fn unit(&mut self) -> f64 {
        self.0.random()
    }

    /// Exponential with mean 1.
    pub fn exponential(&mut self) -> f64 {
        -(1.0 - self.unit()).ln()
    }

    /// Uniform in `0..end`.
    pub fn below(&mut self, end: usize) -> usize {
        self.0.random_range(0..end)
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        rand::seq::SliceRandom::shuffle(items, &mut self.0);
    }

    /// An index drawn in proportion to `mass`, or `None` if all of it is zero.
    pub fn weighted(&mut self, mass: impl Iterator<Item = f64> + Clone) -> Option<usize> {
        let mut left = self.unit() * mass.clone().sum::<f64>();
        let mut last = None;
        for (index, share) in mass.enumerate().filter(|&(_, share)| share > 0.0) {
            last = Some(index);
            left -= share;
            if left < 0.0 {
                break;
            }
        }
        last
    }

    /// Of `entrants` uniform draws from `0..end`, the one of lowest score.
    pub fn tournament(
        &mut self,
        end: usize,
        entrants: usize,
        score: impl Fn(usize) -> f64,
    ) -> usize {
        let first = self.below(end);
        let (mut best, mut lowest) = (first, score(first));
        for _ in 1..entrants {
            let rival = self.below(end);
            let value = score(rival);
            (best, lowest) = if value < lowest { (rival, value) } else { (best, lowest) };
        }
        best
    }
}

/// The share of its starting temperature that a search has left, given the share of its budget
/// that is spent. The last part runs cold, to reach a local optimum.
pub fn cooled(done: f64) -> f64 {
    (1.0 - done / 0.85).max(0.0)
}
