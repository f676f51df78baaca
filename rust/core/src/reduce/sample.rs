//! Random choices that keep a large problem small: first sites, candidate sites and clients.

use super::near_sites::Clients;
use crate::data::distances::{Entry, NONE};
use crate::data::grouping::Grouping;
use crate::data::problem::{Choice, Limits, PART, Problem, positions, union};
use crate::driver::random::Random;
use crate::driver::{Driver, Threads};
use crate::error::Result;

/// `count` indices drawn without replacement in proportion to `masses`; fewer if few have any.
pub fn draw(masses: &[f64], count: usize, random: &mut Random, threads: Threads) -> Vec<u32> {
    let least = |mut keys: Vec<(f64, u32)>| {
        if keys.len() > count {
            keys.select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0));
            keys.truncate(count);
        }
        keys
    };
    let seed = random.seed();
    let parts = threads.map_chunks(masses.len(), PART, |part| {
        let mut random = Random::for_task(seed, part.start);
        let positive = part.filter(|&index| masses[index] > 0.0);
        least(positive.map(|index| (random.exponential() / masses[index], index as u32)).collect())
    });
    least(parts.concat()).into_iter().map(|(_, index)| index).collect()
}

impl Problem<'_> {
    /// Each client's share of the cost of serving. Unserved clients dwarf the rest.
    fn cost_shares(&self, nearest: &[Entry], threads: Threads) -> Vec<f64> {
        let cost = |client: usize| self.service_cost(client, nearest[client].value);
        let sums = threads.map_chunks(nearest.len(), PART, |clients| {
            clients.map(cost).filter(|cost| cost.is_finite()).sum::<f64>()
        });
        let total = sums.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        threads.tabulate(nearest.len(), PART, |client| (cost(client) / total).min(1e6))
    }

    /// The nearest site of each of `clients`.
    pub(crate) fn homes(&self, clients: Vec<u32>, driver: &Driver) -> Vec<u32> {
        if self.distances.paired() {
            return clients;
        }
        let sites: Vec<u32> = (0..self.sites() as u32).collect();
        let nearest = self.distances.reach(&clients, &sites, 1, driver).nearest;
        nearest.iter().map(|entry| entry.index).filter(|&site| site != NONE).collect()
    }

    /// Adds sites to `start` near clients drawn by their cost, a growing batch at a time, until
    /// there are as many as the limits ask for and more no longer pay.
    pub(crate) fn seed(
        &self,
        limits: &Limits,
        start: Vec<u32>,
        random: &mut Random,
        driver: &Driver,
    ) -> Result<Choice> {
        let mut choice = if start.is_empty() {
            let nearest = vec![Entry { value: f64::INFINITY, index: NONE }; self.clients()];
            Choice { sites: start, nearest, unserved: usize::MAX, cost: 0.0 }
        } else {
            self.evaluate(start, driver)?
        };
        let mut taken = vec![false; self.sites()];
        choice.sites.iter().for_each(|&site| taken[site as usize] = true);
        let mut spare = 0..self.sites() as u32;
        while choice.sites.len() < limits.most.min(self.sites()) {
            let (count, out_of_time) = (choice.sites.len(), driver.stopped());
            let needed = limits.least.saturating_sub(count);
            let batch = if out_of_time {
                needed
            } else {
                (if needed > 0 { count } else { count / 2 } + 1).min(limits.most - count)
            };
            let mut added = self.homes(
                draw(
                    &self.cost_shares(&choice.nearest, driver.threads),
                    batch,
                    random,
                    driver.threads,
                ),
                driver,
            );
            added.retain(|&site| !std::mem::replace(&mut taken[site as usize], true));
            // Where clients keep naming sites that are open already, any others must do.
            let missing = if out_of_time || 4 * added.len() < batch {
                batch.min(needed).saturating_sub(added.len())
            } else {
                0
            };
            added.extend(
                spare
                    .by_ref()
                    .filter(|&site| !std::mem::replace(&mut taken[site as usize], true))
                    .take(missing),
            );
            if added.is_empty() {
                break;
            }
            let larger = self.enlarged(&choice, added, driver)?;
            if needed == 0 && !larger.beats(&choice) {
                break;
            }
            choice = larger;
        }
        Ok(choice)
    }

    /// The `choice` with more sites.
    pub(crate) fn enlarged(
        &self,
        choice: &Choice,
        mut added: Vec<u32>,
        driver: &Driver,
    ) -> Result<Choice> {
        let clients: Vec<u32> = (0..self.clients() as u32).collect();
        added.sort_unstable();
        let mut nearest = self.distances.reach(&clients, &added, 1, driver).nearest;
        driver.check()?;
        let sites = union(&choice.sites, &added);
        let [old_places, new_places] = [&choice.sites, &added].map(|part| positions(&sites, part));
        driver.threads.map_parts(&mut nearest, PART, |first, nearest| {
            for (new, old) in nearest.iter_mut().zip(&choice.nearest[first..]) {
                let placed = |entry: &Entry, places: &[u32]| {
                    (entry.value, *places.get(entry.index as usize).unwrap_or(&NONE))
                };
                let (old, fresh) = (placed(old, &old_places), placed(new, &new_places));
                let (value, index) = if fresh < old { fresh } else { old };
                *new = Entry { value, index };
            }
        });
        Ok(self.choice(sites, nearest, driver.threads))
    }

    /// About `count` sites worth trying, ascending: some near the open ones at every scale, some
    /// where clients are dear, and where sites are not clients, some that are cheap to open.
    pub(crate) fn candidates(
        &self,
        choice: &Choice,
        count: usize,
        random: &mut Random,
        driver: &Driver,
    ) -> Vec<u32> {
        if count >= self.sites() {
            return (0..self.sites() as u32).collect();
        }
        let (k, threads) = (choice.sites.len(), driver.threads.only_if(self.clients() > PART));
        let home = |client: usize| {
            Some(choice.nearest[client].index)
                .filter(|&home| home != NONE && self.weight(client) > 0.0)
        };
        let clusters = Grouping::of_rows(self.clients(), k, threads, home);
        // A client's weight over all the weight that is nearer its site adds up to about this.
        let scale = 1.0 / (k as f64 * (2.0 + clusters.items.len() as f64 / k as f64).ln());
        let closeness = threads.map(k, |cluster| {
            let pair = |&client: &u32| (choice.nearest[client as usize].value, client as usize);
            let (mut members, mut nearer) =
                (Vec::from_iter(clusters[cluster].iter().map(pair)), 0.0);
            members.sort_unstable_by_key(|(distance, _)| distance.to_bits());
            for (value, client) in &mut members {
                nearer += self.weight(*client);
                *value = scale * self.weight(*client) / nearer;
            }
            members
        });
        let mut masses = self.cost_shares(&choice.nearest, threads);
        closeness.into_iter().flatten().for_each(|(mass, client)| masses[client] += mass);
        let uniform =
            (0..self.sites() as u32).all(|site| self.opening_cost(site) == self.opening_cost(0));
        let by_clients = if uniform && self.sites() <= self.clients() { count } else { count / 2 };
        let mut sites =
            union(&self.homes(draw(&masses, by_clients, random, driver.threads), driver), &[]);
        for _ in sites.len()..count {
            let entrants = (self.sites() as f64 / count as f64).powf(random.unit()) as usize;
            sites.push(
                random.tournament(self.sites(), entrants, |site| self.opening_cost(site as u32))
                    as u32,
            );
        }
        union(&sites, &[])
    }

    /// All clients, or about `count` of them by sensitivity sampling, weighted to be unbiased.
    pub(crate) fn sample_clients(
        &self,
        choice: &Choice,
        count: usize,
        random: &mut Random,
    ) -> Clients {
        let all = Clients::all(self);
        if all.indices.len() <= count {
            return all;
        }
        let cluster =
            |client: usize| (choice.nearest[client].index as usize).min(choice.sites.len());
        let mut weights = vec![0.0; choice.sites.len() + 1];
        (0..self.clients()).for_each(|client| weights[cluster(client)] += self.weight(client));
        let shares = self.cost_shares(&choice.nearest, Threads::SERIAL);
        let chance = |client: usize| {
            let sensitivity = shares[client]
                + self.weight(client) / weights[cluster(client)] / choice.sites.len() as f64;
            (0.5 * count as f64 * sensitivity).min(1.0)
        };
        let chances = all.indices.into_iter().map(|client| (client, chance(client as usize)));
        let kept = chances.filter(|&(_, chance)| random.unit() < chance);
        let (indices, multiples) = kept.map(|(client, chance)| (client, 1.0 / chance)).unzip();
        Clients { indices, multiples }
    }
}
