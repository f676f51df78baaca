//! The widest multi-swap: one solution takes whole groups of centers from another.
//!
//! The two are laid over each other, and their clusters are joined into parts wherever they overlap. The analysis of
//! Friggstad, Rezapour and Salavatipour cuts a local and a global optimum up in this way. The parts hardly touch, so
//! each can go to whichever solution serves it better, as long as the centers still add up. This is the partition
//! crossover of Whitley, Hains and Howe (2009), with a knapsack for the count.

use std::ops::RangeInclusive;

use super::tuning;
use crate::data::grouping::Grouping;
use crate::data::problem::union;
use crate::driver::{Threads, projection};

tuning! {
    CROSSING: Crossing {
        /// Two clusters are joined if they share this much of the lighter one's weight. More gives smaller
        /// parts, whose gains are less sure to add up.
        overlap: f64 = 0.15,
        /// The knapsack lets the count of centers stray this far on its way.
        stray: usize = 8,
        /// A swap that promises less than this share of the cost is not worth a try.
        min_gain: f64 = 1e-5,
    }
}

/// A client in two solutions: the one that is to be improved, and the other.
#[derive(Clone, Copy)]
pub struct Client {
    /// Its cluster in each. Any higher number stands for none.
    pub homes: [usize; 2],
    pub weight: f64,
    /// How much less it pays in the other.
    pub saving: f64,
}

/// Two solutions, of so many clusters.
pub struct Overlay {
    counts: [usize; 2],
    /// For each cluster of the first and then of the other, one in the same part. Following them leads to its root.
    links: Vec<usize>,
    /// What handing it to the other solution saves.
    savings: Vec<f64>,
}

/// The clusters that close, and those of the other solution that open. Both go part by part.
pub struct Swap {
    pub closing: Vec<usize>,
    pub opening: Vec<usize>,
    /// For each part, the more of the two, and what it promises.
    parts: Vec<(usize, f64)>,
}

impl Overlay {
    pub fn new(counts: [usize; 2], clients: impl Iterator<Item = Client>) -> Self {
        let all = counts[0] + counts[1];
        let mut overlay = Self { counts, links: (0..all).collect(), savings: vec![0.0; all] };
        let (mut masses, mut shared) =
            (vec![0.0; all], vec![Vec::<(usize, f64)>::new(); counts[0]]);
        for Client { homes, weight, saving } in clients {
            let own = Some(homes[0]).filter(|&home| home < counts[0]);
            let theirs = (homes[1] < counts[1]).then(|| counts[0] + homes[1]);
            own.or(theirs).into_iter().for_each(|home| overlay.savings[home] += saving);
            own.into_iter().chain(theirs).for_each(|home| masses[home] += weight);
            let (Some(own), Some(theirs)) = (own, theirs) else { continue };
            match shared[own].iter_mut().find(|(cluster, _)| *cluster == theirs) {
                Some((_, sum)) => *sum += weight,
                None => shared[own].push((theirs, weight)),
            }
        }
        for (own, shared) in shared.into_iter().enumerate() {
            for (theirs, weight) in shared {
                if weight > CROSSING.overlap * masses[own].min(masses[theirs]) {
                    overlay.join(own, theirs - counts[0]);
                }
            }
        }
        overlay
    }

    /// Keeps a cluster of each solution in one part, as when they have the same center.
    pub fn join(&mut self, own: usize, theirs: usize) {
        let joined = self.root(self.counts[0] + theirs);
        self.links[joined] = self.root(own);
    }

    /// For solutions whose clusters are those of these `open` sites.
    pub fn with_sites(mut self, open: [&[u32]; 2], opening_costs: &[f64]) -> Self {
        let mut places = vec![None; opening_costs.len()];
        for (own, &site) in open[0].iter().enumerate() {
            places[site as usize] = Some(own);
            self.savings[own] += opening_costs[site as usize];
        }
        for (theirs, &site) in open[1].iter().enumerate() {
            places[site as usize].into_iter().for_each(|own| self.join(own, theirs));
            self.savings[self.counts[0] + theirs] -= opening_costs[site as usize];
        }
        self
    }

    fn root(&mut self, mut cluster: usize) -> usize {
        while self.links[cluster] != cluster {
            self.links[cluster] = self.links[self.links[cluster]];
            cluster = self.links[cluster];
        }
        cluster
    }

    /// The parts that gain most and leave a number of clusters that is `allowed`, if they gain enough on this `cost`.
    pub fn best_swap(mut self, allowed: RangeInclusive<usize>, cost: f64) -> Option<Swap> {
        let (count, all) = (self.counts[0], self.links.len());
        let roots = Vec::from_iter((0..all).map(|cluster| self.root(cluster) as u32));
        let parts = Grouping::of_rows(all, all, Threads::SERIAL, |cluster| Some(roots[cluster]));
        let sides = |part: &[u32]| part.partition_point(|&cluster| (cluster as usize) < count);
        let offer = |part: &[u32]| {
            let gain = part.iter().map(|&cluster| self.savings[cluster as usize]).sum();
            (gain, part.len() as isize - 2 * sides(part) as isize)
        };
        let offers = parts.iter().map(|part| (offer(part), part));
        let (offers, parts): (Vec<_>, Vec<_>) =
            offers.filter(|&((gain, change), _)| gain > 0.0 || change != 0).unzip();
        let (gain, taken) = best_offers(&offers, |change| {
            count.checked_add_signed(change).is_some_and(|count| allowed.contains(&count))
        });
        (gain > CROSSING.min_gain * cost).then_some(())?;
        let mut swap = Swap { closing: Vec::new(), opening: Vec::new(), parts: Vec::new() };
        for ((part, offer), _) in parts.iter().zip(offers).zip(taken).filter(|pair| pair.1) {
            let (own, theirs) = part.split_at(sides(part));
            swap.closing.extend(own.iter().map(|&cluster| cluster as usize));
            swap.opening.extend(theirs.iter().map(|&cluster| cluster as usize - count));
            swap.parts.push((own.len().max(theirs.len()), offer.0 / cost));
        }
        Some(swap)
    }
}

impl Swap {
    /// The row-major `centers` after a swap that keeps their number. The first `frozen` are the same in the `other`.
    pub fn centers(&self, centers: &[f64], other: &[f64], dim: usize, frozen: usize) -> Vec<f64> {
        let mut centers = centers.to_vec();
        let [closing, opening] =
            [&self.closing, &self.opening].map(|side| side.iter().filter(|&&at| at >= frozen));
        for (own, theirs) in closing.zip(opening) {
            centers[own * dim..][..dim].copy_from_slice(&other[theirs * dim..][..dim]);
        }
        centers
    }

    /// The sites that open and those that close, given those that are `open` in each solution.
    pub fn sites(&self, open: [&[u32]; 2]) -> [Vec<u32>; 2] {
        let sites = |side: &[usize], open: &[u32]| {
            union(&Vec::from_iter(side.iter().map(|&cluster| open[cluster])), &[])
        };
        let (own, theirs) = (sites(&self.closing, open[0]), sites(&self.opening, open[1]));
        [(&theirs, &own), (&own, &theirs)].map(|(these, those)| {
            Vec::from_iter(these.iter().copied().filter(|site| those.binary_search(site).is_err()))
        })
    }

    /// Tells any benchmark that it was kept.
    pub fn note_kept(&self) {
        projection::note_swaps(&self.parts);
    }
}

/// Of offers of a gain and a change in the count, those that gain most and whose changes add up to one that is `allowed`.
fn best_offers(offers: &[(f64, isize)], allowed: impl Fn(isize) -> bool) -> (f64, Vec<bool>) {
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
    let ends = (0..gains.len()).filter(|&end| allowed(end as isize - CROSSING.stray as isize));
    let end = ends.max_by(|&a, &b| gains[a].total_cmp(&gains[b])).unwrap_or(CROSSING.stray);
    let (mut count, mut taken) = (end, vec![false; offers.len()]);
    for (index, chosen) in choices.iter().enumerate().rev() {
        if chosen[count] {
            (taken[index], count) = (true, count.wrapping_add_signed(-offers[index].1));
        }
    }
    (gains[end], taken)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::driver::random::Random;

    #[test]
    fn the_best_offers_match_brute_force() {
        let mut random = Random::new(0);
        for case in 0..200 {
            let allowed = |change: isize| (-(case % 2)..=case % 3).contains(&change);
            let mut offer = |_| (random.below(21) as f64 - 10.0, random.below(3) as isize - 1);
            let offers: Vec<_> = (0..8).map(&mut offer).collect();
            let total = |taken: &dyn Fn(usize) -> bool| {
                let chosen = (0..8).filter(|&index| taken(index)).map(|index| offers[index]);
                chosen.fold((0.0, 0), |sum, offer| (sum.0 + offer.0, sum.1 + offer.1))
            };
            let all = (0..256).map(|mask| total(&|index| mask >> index & 1 == 1));
            let best = all.filter(|sum| allowed(sum.1)).fold(0.0, |best, sum| sum.0.max(best));
            let (gain, taken) = best_offers(&offers, allowed);
            let (sum, change) = total(&|index| taken[index]);
            assert_eq!((gain, sum, allowed(change)), (best, best, true));
        }
    }

    #[test]
    fn a_site_of_both_solutions_stays_open_and_opening_costs_count() {
        // Site 0 serves the first client in one solution and the second client in the other.
        let open: [&[u32]; 2] = [&[0, 1, 3], &[2, 0, 4]];
        let clients = [([0, 0], 1.0), ([1, 1], 1.0), ([2, 2], 1.0)];
        let clients = clients.map(|(homes, saving)| Client { homes, weight: 1.0, saving });
        let overlay = Overlay::new([3, 3], clients.into_iter());
        let swap = overlay.with_sites(open, &[0.0, 0.0, 1.5, 0.0, 1.5]).best_swap(3..=3, 9.0);
        assert_eq!(swap.unwrap().sites(open), [[2], [1]]);
    }
}
