//! Draws a swap: the centers to close, the clusters to open as many in, and the region around them.

use super::clusters::{Cluster, Nearby, Partition};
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
        self.closing.push(0);
        if !obvious && random.unit() < PROPOSALS.local_share {
            self.local(partition, swap_size, random, region);
        } else {
            self.far(partition, obvious, random, region);
        }
    }

    /// Adds the `count` clusters nearest to one to the region, and a few more in more dimensions.
    fn surround(
        &mut self,
        partition: &Partition<F>,
        cluster: usize,
        count: usize,
        region: &mut Region<F>,
    ) {
        let count = count + partition.dim().min(12).saturating_sub(2) / 5;
        region.work +=
            partition.neighbours(cluster, count, true, &mut self.nearby, &mut region.clusters);
    }

    /// Up to `swap_size` centers of one neighbourhood.
    fn local(
        &mut self,
        partition: &Partition<F>,
        swap_size: usize,
        random: &mut Random,
        region: &mut Region<F>,
    ) {
        let (k, clusters, mut size) = (partition.k(), &partition.clusters, 1);
        while size < swap_size.min(k) && random.unit() < PROPOSALS.growth {
            size += 1;
        }
        let frozen = partition.costs.frozen;
        let first =
            frozen + random.tournament(k - frozen, 3, |index| loss(&clusters[frozen + index]));
        self.surround(partition, first, PROPOSALS.local_region + size - 1, region);
        let inner = &region.clusters[..(size + PROPOSALS.choice).min(region.clusters.len())];
        let is_free = |&cluster: &u32| !partition.is_frozen(cluster as usize);
        while self.closing.len() < size.min(inner.iter().copied().filter(is_free).count()) {
            let slot = random.below(inner.len());
            if is_free(&inner[slot]) && !self.closing.contains(&slot) {
                self.closing.push(slot);
            }
        }
        for _ in &self.closing {
            let host = random.weighted(inner.iter().map(|&index| clusters[index as usize].cost));
            self.hosts.push(inner[host.unwrap_or(0)] as usize);
        }
    }

    /// A center that is cheap to lose, to a dear cluster anywhere.
    fn far(
        &mut self,
        partition: &Partition<F>,
        obvious: bool,
        random: &mut Random,
        region: &mut Region<F>,
    ) {
        let mut pick = |first: usize, score: &dyn Fn(&Cluster<F>) -> f64| {
            let (k, score) =
                (partition.k() - first, |index: usize| score(&partition.clusters[first + index]));
            if obvious {
                return first + (0..k).min_by(|&a, &b| score(a).total_cmp(&score(b))).unwrap_or(0);
            }
            // Anything from a blind draw to a near-certain pick of the most extreme cluster.
            let entrants = ((2 * k.min(256)) as f64).powf(random.unit()).ceil();
            first + random.tournament(k, entrants as usize, score)
        };
        let closed = pick(partition.costs.frozen, &loss);
        let host = pick(0, &|cluster| -promise(cluster));
        self.surround(partition, closed, PROPOSALS.far_region, region);
        self.surround(partition, host, PROPOSALS.far_region, region);
        self.hosts.push(host);
    }
}

/// What closing its center would cost, and more for each time that this has failed.
fn loss<F>(cluster: &Cluster<F>) -> f64 {
    cluster.loss.max(0.0) * (1.0 + PROPOSALS.failure_penalty * f64::from(cluster.failures[0]))
}

/// What splitting it may gain. Of two equally dear clusters, the sparser tends to gain more.
fn promise<F: Real>(cluster: &Cluster<F>) -> f64 {
    let penalty = 1.0 + PROPOSALS.failure_penalty * f64::from(cluster.failures[1]);
    cluster.cost / penalty / (cluster.points.len().max(1) as f64).sqrt().sqrt()
}
