//! Single moves on an instance, down to a local optimum.

use super::tuning::DESCENT;
use super::two_nearest::{Price, State};
use crate::data::grouping::Grouping;
use crate::driver::random::Random;
use crate::driver::{Driver, Threads};

impl State<'_> {
    /// What the better of opening a site and of swapping it gains.
    fn gain(&self, price: Price) -> f64 {
        if self.count < self.instance.most {
            price.opening.max(price.swapping)
        } else {
            price.swapping
        }
    }

    /// Opens a closed site, alone or in the place of another, if that gains.
    fn try_site(&mut self, site: u32) {
        let price = self.price(site);
        if self.gain(price) > self.noise {
            let swaps = self.gain(price) == price.swapping;
            self.open(site);
            if swaps {
                self.close(price.partner);
            }
        }
    }

    /// Closes the site that is missed least, if that gains.
    fn close_spare(&mut self) -> bool {
        let spare = (self.count > self.instance.least).then(|| self.cheapest());
        spare.filter(|&(_, loss)| loss < -self.noise).map(|(site, _)| self.close(site)).is_some()
    }

    /// Opens, closes and swaps single sites until the queue is empty, but opens none of `tabu`.
    pub(super) fn repair(&mut self, tabu: &[u32], driver: &Driver) {
        let mut next_look = self.work;
        loop {
            if self.work >= next_look + 100_000 {
                next_look = self.work;
                if driver.stopped() {
                    break;
                }
            }
            if self.close_spare() {
                continue;
            }
            let Some(site) = self.dequeue() else { break };
            if !self.is_open(site) && !tabu.contains(&site) {
                self.try_site(site);
            }
        }
    }

    /// The same for good. Threads price a batch of the sites against a state that stands still. Those that gain
    /// are then tried in turn, the best first, but go back to the queue if an earlier move was near.
    fn work_off(&mut self, driver: &Driver) {
        let length = self.instance.entries() / self.instance.sites.len() + 8;
        let size =
            (DESCENT.batch_entries / length).min(self.instance.sites.len() / DESCENT.least_batches);
        let threads = driver.threads.only_if(size * length >= DESCENT.worth_sharing);
        let mut batch = Vec::new();
        while !driver.stopped() {
            self.catch_up(threads);
            if self.close_spare() {
                self.commit();
                continue;
            }
            batch.clear();
            batch.extend(std::iter::from_fn(|| self.dequeue()).take(size.max(1)));
            if batch.is_empty() {
                break;
            }
            batch.retain(|&site| !self.is_open(site));
            let gains = self.prices(&batch, threads).into_iter().map(|price| self.gain(price));
            let mut gaining = Vec::from_iter(gains.zip(&batch).filter(|pair| pair.0 > self.noise));
            gaining.sort_by(|a, b| b.0.total_cmp(&a.0));
            for (_, &site) in gaining {
                if self.is_disturbed(site) {
                    self.enqueue(site);
                } else {
                    self.try_site(site);
                    self.commit();
                }
            }
        }
    }

    /// Makes single moves until none gains.
    pub fn descend(&mut self, random: &mut Random, driver: &Driver) {
        let mut order: Vec<u32> = (0..self.instance.sites.len() as u32).collect();
        random.shuffle(&mut order);
        self.let_wait(true);
        loop {
            let before = self.cost;
            order.iter().for_each(|&site| self.enqueue(site));
            self.work_off(driver);
            if self.cost >= before || driver.stopped() {
                break;
            }
        }
        self.catch_up(driver.threads);
        self.let_wait(false);
        self.commit();
        self.undo();
        debug_assert!(self.is_consistent());
    }

    /// For each open site, the `count` closed ones that would replace it at the least loss.
    pub fn substitutes(&mut self, count: usize, driver: &Driver) -> Vec<u32> {
        let closed: Vec<u32> =
            (0..self.instance.sites.len() as u32).filter(|&site| !self.is_open(site)).collect();
        let (prices, sites) = (self.prices(&closed, driver.threads), self.instance.sites.len());
        let partner = |at: usize| Some(prices[at].partner.min(sites as u32));
        let groups = Grouping::of_rows(closed.len(), sites + 1, Threads::SERIAL, partner);
        let groups = Vec::from_iter(groups.iter().filter(|group| !group.is_empty()));
        let best = driver.threads.map_each(groups, |group| {
            let mut group = group.to_vec();
            group.sort_by(|&a, &b| {
                prices[b as usize].swapping.total_cmp(&prices[a as usize].swapping)
            });
            Vec::from_iter(group.into_iter().take(count).map(|at| closed[at as usize]))
        });
        best.concat()
    }
}
