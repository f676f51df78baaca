//! The second half of a multi-swap in many dimensions: centers close where they are missed least.

use super::candidates::inherit;
use super::choice::update;
use super::clusters::Clusters;
use super::sums::NONE;
use super::tuning::CLOSING;
use crate::data::grouping::Grouping;
use crate::driver::{Driver, Threads};
use crate::kernels::Real;

/// What closing a cluster would do.
struct Removal {
    cluster: usize,
    loss: f64,
    /// The second choices of its rows, and the one that would take the most weight, which is `handed` to it.
    neighbours: Vec<usize>,
    receiver: usize,
    handed: f64,
}

impl<F: Real> Clusters<'_, F> {
    /// Closes one or more clusters if there are more than `count`, and as many as can be judged before the
    /// next pass. Their rows go to their second choices.
    pub fn close(&mut self, count: usize, driver: &Driver) {
        let Some(excess @ 1..) = self.count().checked_sub(count) else { return };
        let members = self.members(driver.threads);
        let mut removals = self.removals(&members, driver.threads);
        // A cluster that is needed as a receiver must not pass its turn to one that would be missed far more.
        let last = removals[excess - 1].loss;
        let limit = last + CLOSING.tolerance * last.abs();
        removals.truncate(removals.partition_point(|removal| removal.loss <= limit).max(excess));
        let receivers = self.receivers(&removals, excess);
        update(&mut self.records, driver.threads, |_, record| {
            if let Some(&receiver) = receivers.get(record.label as usize).filter(|&&to| to != NONE)
            {
                let stays = receivers.get(record.second as usize) == Some(&NONE);
                (record.label, record.second) =
                    (if stays { record.second } else { receiver }, NONE);
            }
        });
        if self.batched {
            inherit(&mut self.records, &members, driver.threads);
        }
        self.recount(driver);
    }

    /// How many rows would gain more from a center of their own than a center is missed elsewhere.
    pub fn wanted_centers(&self, threads: Threads) -> usize {
        let price =
            |index: usize| self.exclusions.limit(index).min(self.records[index].price.into());
        let costs = self.sample.weights.iter().enumerate();
        let mut costs = Vec::from_iter(costs.map(|(index, weight)| weight * price(index)));
        let removals = self.removals(&self.members(threads), threads);
        costs.retain(|&cost| cost > removals[0].loss);
        costs.sort_unstable_by(|a, b| b.total_cmp(a));
        costs.into_iter().zip(removals).take_while(|(cost, removal)| *cost > removal.loss).count()
    }

    /// What closing each cluster would do, the least missed first.
    fn removals(&self, members: &Grouping, threads: Threads) -> Vec<Removal> {
        let threads = threads.only_if(members.items.len() >= 4096);
        let parts = threads.map_each(members.spans(threads.tasks()), |clusters| {
            let mut votes = vec![0.0; self.count()];
            Vec::from_iter(clusters.map(|at| self.removal(at, &members[at], &mut votes)))
        });
        let mut removals = Vec::from_iter(parts.into_iter().flatten());
        removals.sort_by(|a, b| a.loss.total_cmp(&b.loss));
        removals
    }

    /// The `votes` are zero before and after.
    fn removal(&self, cluster: usize, members: &[u32], votes: &mut [f64]) -> Removal {
        let mut loss =
            self.limits.as_ref().map_or(0.0, |limits| limits.closing_loss(cluster, self.count()));
        let (mut neighbours, mut receiver) = (Vec::new(), (0.0, usize::from(cluster == 0)));
        for &index in members.iter().filter(|&&index| self.exclusions.includes(index as usize)) {
            let (weight, record) =
                (self.sample.weights[index as usize], self.records[index as usize]);
            let second = record.second as usize;
            // A row's price at home exceeds its share of the cost by its pull on the mean.
            let own = f64::from(record.price) * weight / self.sums.summaries[cluster].mass;
            let most = self.exclusions.limit(index as usize) - f64::from(record.price);
            loss += weight * (f64::from(record.detour).min(most) + own);
            // Its second choice may have closed since. The next is no nearer, so the loss still counts.
            let Some(vote) = votes.get_mut(second) else { continue };
            neighbours.extend((*vote == 0.0).then_some(second));
            *vote += weight;
            receiver = if *vote > receiver.0 { (*vote, second) } else { receiver };
        }
        neighbours.iter().for_each(|&neighbour| votes[neighbour] = 0.0);
        Removal { cluster, loss, neighbours, receiver: receiver.1, handed: receiver.0 }
    }

    /// The receiver of each of up to `excess` clusters that close, and `NONE` for the others. Under
    /// limits, those go first whose neighbours have room for most of their weight.
    fn receivers(&self, removals: &[Removal], mut excess: usize) -> Vec<u32> {
        // Two clusters that each look spare beside the other must not both go.
        let (mut receivers, mut needed) = (vec![NONE; self.count()], vec![false; self.count()]);
        // A light cluster is cheap to join because its center follows, which it can do for one cluster only.
        let mut masses = Vec::from_iter(self.sums.summaries.iter().map(|summary| summary.mass));
        let mut rooms = self.limits.as_ref().map(|limits| limits.rooms(&self.sums.summaries));
        for share in [1.0, 0.5, 0.25, 0.0, f64::NEG_INFINITY] {
            for &Removal { cluster, receiver, handed, ref neighbours, .. } in removals {
                let free = [cluster, receiver].iter().all(|&end| receivers[end] == NONE);
                if excess == 0 || needed[cluster] || !free || masses[receiver] <= 0.0 {
                    continue;
                }
                if let Some(rooms) = &mut rooms {
                    let mass = self.sums.summaries[cluster].mass;
                    if neighbours.iter().map(|&at| rooms[at]).sum::<f64>() < share * mass {
                        continue;
                    }
                    neighbours.iter().for_each(|&at| rooms[at] -= mass / neighbours.len() as f64);
                    rooms[cluster] = 0.0;
                }
                masses[receiver] -= handed;
                (receivers[cluster], needed[receiver], excess) =
                    (receiver as u32, true, excess - 1);
            }
        }
        receivers
    }
}
