//! Draws a swap: the centers to close, the clusters to open as many in, and the region around them.

use super::clusters::{Nearby, Partition};
use super::region::Region;
use super::tuning::PROPOSALS;
use crate::driver::random::Random;
use crate::kernels::Real;

#[derive(Default)]
pub struct Proposal<F> {
    /// Slots of the region whose centers close.
    pub closing: Vec<usize>,
    /// For each of them, the cluster of the partition in which a center opens.
    pub hosts: Vec<usize>,
    nearby: Nearby<F>,
}

impl<F: Real> Proposal<F> {
    /// The `obvious` swap takes the center that is cheapest to lose to the dearest cluster.
    pub fn next(
        &mut self,
        partition: &Partition<F>,
        obvious: bool,
        swap_size: usize,
        random: &mut Random,
        region: &mut Region<F>,
    ) {
        region.clusters.clear();
        self.closing.clear();
        self.hosts.clear();
        let k = partition.k();
        let cost = |index: usize| partition.clusters[index].cost;
        let failure_penalty = |index: usize, role: usize| {
            1.0 + PROPOSALS.failure_penalty * f64::from(partition.clusters[index].failures[role])
        };
        let loss =
            |index: usize| partition.clusters[index].loss.max(0.0) * failure_penalty(index, 0);
        // Of two equally dear clusters, the sparser tends to gain more from being split.
        let promise = |index: usize| {
            cost(index)
                / failure_penalty(index, 1)
                / (partition.clusters[index].points.len() as f64).sqrt().sqrt()
        };
        let mut surround = |cluster: usize, count: usize, region: &mut Region<F>| {
            // A cluster has more neighbours in more dimensions.
            let count = count + partition.dim().min(12).saturating_sub(2) / 5;
            region.work +=
                partition.neighbours(cluster, count, true, &mut self.nearby, &mut region.clusters);
        };
        if !obvious && random.unit() < PROPOSALS.local_share {
            let mut size = 1;
            while size < swap_size.min(k) && random.unit() < PROPOSALS.growth {
                size += 1;
            }
            surround(random.tournament(k, 3, loss), PROPOSALS.local_region + size - 1, region);
            let inner = &region.clusters[..(size + PROPOSALS.choice).min(region.clusters.len())];
            self.closing.push(0);
            while self.closing.len() < size.min(inner.len()) {
                let slot = random.below(inner.len());
                if !self.closing.contains(&slot) {
                    self.closing.push(slot);
                }
            }
            for _ in &self.closing {
                let host = random.weighted(inner.iter().map(|&index| cost(index as usize)));
                self.hosts.push(inner[host.unwrap_or(0)] as usize);
            }
        } else {
            let mut pick = |score: &dyn Fn(usize) -> f64| {
                if obvious {
                    return (0..k).min_by(|&a, &b| score(a).total_cmp(&score(b))).unwrap_or(0);
                }
                // Anything from a blind draw to a near-certain pick of the most extreme cluster.
                let entrants = ((2 * k.min(256)) as f64).powf(random.unit()).ceil();
                random.tournament(k, entrants as usize, score)
            };
            let (closed, host) = (pick(&loss), pick(&|index| -promise(index)));
            surround(closed, PROPOSALS.far_region, region);
            surround(host, PROPOSALS.far_region, region);
            self.closing.push(0);
            self.hosts.push(host);
        }
    }
}
