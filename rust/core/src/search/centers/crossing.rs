//! The widest multi-swap: one solution takes whole groups of centers from another.
//!
//! Clusters of the two that overlap are joined into parts. The parts hardly touch, so each can go
//! to whichever solution serves it better, as long as the centers still add up to k. This is the
//! partition crossover of Whitley, Hains and Howe (2009), with a knapsack for the count.

use super::clusters::{self, Partition};
use super::multi_swap::SETTLED;
use super::objective::Costs;
use super::tuning::CROSSING;
use crate::driver::Driver;
use crate::kernels::{Real, Rows};

/// Centers, with each point's nearest one and its squared distance.
pub struct Parent<F> {
    pub centers: Vec<f64>,
    pub cost: f64,
    nearest: Vec<(u32, F)>,
    /// With the cap of its own outliers.
    costs: Costs,
}

impl<F: Real> Parent<F> {
    pub fn new(points: &Rows<F>, centers: Vec<f64>, costs: Costs, driver: &Driver) -> Self {
        let (nearest, costs) = clusters::capped_nearest(points, &centers, costs, driver);
        let mut parent = Self { nearest, centers, cost: 0.0, costs };
        parent.cost = parent.each(points, costs).sum::<f64>() - costs.refund();
        parent
    }

    /// What each point costs.
    fn each(&self, points: &Rows<F>, costs: Costs) -> impl Iterator<Item = f64> {
        let pairs = points.weights.iter().zip(&self.nearest);
        pairs.map(move |(weight, (_, square))| weight.wide() * costs.of(square.wide()))
    }

    /// These centers, with the parts of `other` that improve on them.
    pub fn cross(self, other: &Self, points: &Rows<F>, driver: &Driver) -> Vec<f64> {
        let (dim, k, frozen) = (points.dim, self.centers.len() / points.dim, self.costs.frozen);
        let parts = self.parts(other, points);
        // What each part gains by going to the other, and the centers that this adds.
        let mut offers = vec![(0.0, 0); 2 * k];
        let costs = self.each(points, self.costs).zip(other.each(points, self.costs));
        for (&(label, _), (own, theirs)) in self.nearest.iter().zip(costs) {
            offers[parts[label as usize]].0 += own - theirs;
        }
        for (cluster, &part) in parts.iter().enumerate() {
            offers[part].1 += if cluster < k { -1 } else { 1 };
        }
        let (gain, taken) = best_offers(&offers);
        if gain <= CROSSING.min_gain * self.cost {
            return self.centers;
        }
        let all = self.centers.chunks_exact(dim).chain(other.centers.chunks_exact(dim));
        let stays = |cluster: usize| match cluster % k < frozen {
            true => cluster < k,
            false => taken[parts[cluster]] == (cluster >= k),
        };
        let kept = all.enumerate().filter(|&(cluster, _)| stays(cluster));
        let centers = kept.flat_map(|(_, center)| center).copied().collect();
        let mut child = Partition::new(points, centers, self.costs, driver);
        child.settle(SETTLED, driver);
        if child.cost() < self.cost { child.means.centers } else { self.centers }
    }

    /// For each of these clusters and then each of the other's, a cluster that names its part.
    fn parts(&self, other: &Self, points: &Rows<F>) -> Vec<usize> {
        let k = self.centers.len() / points.dim;
        let (mut masses, mut shared) = (vec![0.0; 2 * k], vec![Vec::<(usize, f64)>::new(); k]);
        for ((own, theirs), weight) in self.nearest.iter().zip(&other.nearest).zip(&points.weights)
        {
            let (own, theirs, weight) = (own.0 as usize, k + theirs.0 as usize, weight.wide());
            masses[own] += weight;
            masses[theirs] += weight;
            match shared[own].iter_mut().find(|(cluster, _)| *cluster == theirs) {
                Some((_, sum)) => *sum += weight,
                None => shared[own].push((theirs, weight)),
            }
        }
        let mut links: Vec<usize> = (0..2 * k).collect();
        // Both have the same fixed centers.
        (0..self.costs.frozen).for_each(|cluster| links[k + cluster] = cluster);
        let root = |links: &mut [usize], mut cluster: usize| {
            while links[cluster] != cluster {
                links[cluster] = links[links[cluster]];
                cluster = links[cluster];
            }
            cluster
        };
        for (own, shared) in shared.into_iter().enumerate() {
            for (theirs, weight) in shared {
                if weight > CROSSING.overlap * masses[own].min(masses[theirs]) {
                    let joined = root(&mut links, theirs);
                    links[joined] = root(&mut links, own);
                }
            }
        }
        (0..2 * k).map(|cluster| root(&mut links, cluster)).collect()
    }
}

/// Of offers of a gain and a change in the count, those that gain most and leave the count as it is.
fn best_offers(offers: &[(f64, isize)]) -> (f64, Vec<bool>) {
    let mut gains = [f64::NEG_INFINITY; 2 * CROSSING.stray + 1];
    gains[CROSSING.stray] = 0.0;
    let mut choices = vec![[false; 2 * CROSSING.stray + 1]; offers.len()];
    for (&(gain, change), chosen) in offers.iter().zip(&mut choices) {
        for (from, before) in gains.into_iter().enumerate() {
            let to = from.wrapping_add_signed(change);
            if to < gains.len() && before + gain > gains[to] {
                (gains[to], chosen[to]) = (before + gain, true);
            }
        }
    }
    let (mut count, mut taken) = (CROSSING.stray, vec![false; offers.len()]);
    for (index, chosen) in choices.iter().enumerate().rev() {
        if chosen[count] {
            (taken[index], count) = (true, count.wrapping_add_signed(-offers[index].1));
        }
    }
    (gains[CROSSING.stray], taken)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::power::Power;
    use crate::driver::random::Random;
    use crate::driver::{self, Search};

    #[test]
    fn the_best_offers_match_brute_force() {
        let mut random = Random::new(0);
        for _ in 0..200 {
            let mut offer = |_| (random.below(21) as f64 - 10.0, random.below(3) as isize - 1);
            let offers: Vec<_> = (0..8).map(&mut offer).collect();
            let total = |taken: &dyn Fn(usize) -> bool| {
                let chosen = (0..8).filter(|&index| taken(index)).map(|index| offers[index]);
                chosen.fold((0.0, 0), |sum, offer| (sum.0 + offer.0, sum.1 + offer.1))
            };
            let all = (0..256).map(|mask| total(&|index| mask >> index & 1 == 1));
            let best = all.filter(|sum| sum.1 == 0).fold(0.0, |best, sum| sum.0.max(best));
            let (gain, taken) = best_offers(&offers);
            assert_eq!((gain, total(&|index| taken[index])), (best, (best, 0)));
        }
    }

    #[test]
    fn a_child_takes_the_better_half_of_each_parent() {
        let mut points = Rows::<f32>::with_capacity(1, 8);
        for x in [0.0, 1.0, 2.0, 9.0, 100.0, 101.0, 102.0, 109.0] {
            points.push([x].into_iter(), 1.0);
        }
        let costs = Costs {
            power: Power::SQUARE,
            masked: false,
            frozen: 0,
            outliers: 0.0,
            cap: f64::INFINITY,
        };
        let mut child = driver::run(Search::default(), 0.0, &mut (), |driver| {
            let [left, right] = [[1.0, 9.0, 100.5, 105.5], [0.5, 5.5, 101.0, 109.0]]
                .map(|centers| Parent::new(&points, centers.into(), costs, driver));
            Ok(left.cross(&right, &points, driver))
        })
        .unwrap();
        child.sort_by(f64::total_cmp);
        assert_eq!(child, [1.0, 9.0, 101.0, 109.0]);
    }
}
