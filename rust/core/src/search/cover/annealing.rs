//! Covers as much weight as a budget allows, by simulated annealing over swaps.
//!
//! Each client knows the open site that alone covers it, if there is one. So one pass over the clients
//! of a closed site prices its swap against every open site.

use std::collections::BinaryHeap;

use super::subset::Subset;
use crate::bound::covering::Budget;
use crate::data::distances::NONE;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::kernels::ordered;
use crate::reduce::coverage::Coverage;

/// Under a budget of cost, what is left of it counts for this share of what the last unit covers. More
/// leaves the budget unspent, and less never trades a dear site for two cheap ones.
const PRICE_SHARE: f64 = 0.5;

/// Counts the steps of a greedy loop until the run stops. The first ones come in any case, so that a cover
/// that lacks little is completed.
fn steps(driver: &Driver) -> impl Iterator<Item = usize> {
    (1..).take_while(|step| step % 256 != 0 || !driver.stopped())
}

#[derive(Clone, Copy)]
struct Client {
    weight: f64,
    /// The one open site that covers it. After the sites come a number for none, and one for several.
    owner: u32,
    /// The open sites that cover it.
    count: u32,
}

/// Open sites, and the weight that they leave uncovered. Under [`Budget::Count`], that includes their costs.
#[derive(Clone)]
pub struct Cover {
    pub open: Vec<u32>,
    pub value: f64,
}

/// How an annealing cools. Temperatures are in units of weight.
#[derive(Clone, Copy)]
pub struct Schedule {
    pub steps: usize,
    pub first: f64,
    pub last: f64,
    /// The share of the steps that run at no temperature, at the end.
    pub cold_share: f64,
}

pub struct Annealer<'a> {
    coverage: &'a Coverage,
    budget: Budget,
    clients: Vec<Client>,
    /// For each client, the XOR of the open sites that cover it.
    which: Vec<u32>,
    open: Subset,
    /// The weight that each open site alone covers. The two entries after them are by `owner` too.
    owned: Vec<f64>,
    /// The same among the clients of the site that is being priced, and the entries of that which are not 0.
    rebates: Vec<f64>,
    touched: Vec<u32>,
    pub spent: f64,
    /// What a unit of opening cost counts as, in uncovered weight.
    price: f64,
    /// An open site that was missed least when all were last looked at.
    weakest: u32,
}

impl<'a> Annealer<'a> {
    pub fn new(coverage: &'a Coverage, budget: Budget, open: &[u32]) -> Self {
        let (clients, sites) = (coverage.rows.len(), coverage.columns.len());
        let uncovered = |&weight: &f64| Client { weight, owner: sites as u32, count: 0 };
        let mut annealer = Self {
            coverage,
            budget,
            clients: coverage.weights.iter().map(uncovered).collect(),
            which: vec![0; clients],
            open: Subset::new(sites),
            owned: vec![0.0; sites + 2],
            rebates: vec![0.0; sites + 2],
            touched: vec![0; sites + 3],
            spent: 0.0,
            price: 1.0,
            weakest: NONE,
        };
        open.iter().for_each(|&site| annealer.switch(site));
        annealer.recount();
        annealer
    }

    /// Sums the weights afresh, which the moves only add to and take from.
    fn recount(&mut self) {
        self.owned.fill(0.0);
        self.clients.iter().for_each(|client| self.owned[client.owner as usize] += client.weight);
        self.spent = self.coverage.opening_cost(&self.open.members);
    }

    pub fn uncovered(&self) -> f64 {
        self.owned[self.coverage.columns.len()]
    }

    fn value(&self) -> f64 {
        self.uncovered() + if let Budget::Count(_) = self.budget { self.spent } else { 0.0 }
    }

    pub fn cover(&self) -> Cover {
        Cover { open: self.open.members.clone(), value: self.value() }
    }

    fn cost(&self, site: u32) -> f64 {
        self.coverage.costs[site as usize]
    }

    /// Opens or closes a site.
    fn switch(&mut self, site: u32) {
        let (opens, none) = (!self.open.contains(site), self.coverage.columns.len() as u32);
        if opens {
            self.open.insert(site);
            self.spent += self.cost(site);
        } else {
            self.open.remove(site);
            self.spent -= self.cost(site);
        }
        for &index in &self.coverage.columns[site as usize] {
            let (client, which) =
                (&mut self.clients[index as usize], &mut self.which[index as usize]);
            (client.count, *which) =
                (if opens { client.count + 1 } else { client.count - 1 }, *which ^ site);
            self.owned[client.owner as usize] -= client.weight;
            client.owner = if client.count == 1 { *which } else { none + client.count.min(1) };
            self.owned[client.owner as usize] += client.weight;
        }
    }

    /// The uncovered weight among the clients of a site.
    fn gain(&self, site: u32) -> f64 {
        let clients =
            self.coverage.columns[site as usize].iter().map(|&at| self.clients[at as usize]);
        clients.fold(0.0, |sum, client| sum + f64::from(client.count == 0) * client.weight)
    }

    /// Opens the sites that gain most, until the budget is spent. Under [`Budget::Cost`], it also ends once
    /// no more than `allowance` is uncovered.
    pub fn fill(&mut self, allowance: f64, driver: &Driver) {
        let key = |this: &Self, site: u32| match (this.budget, this.gain(site)) {
            (Budget::Count(_), gain) => (ordered(gain - this.cost(site)), site),
            (Budget::Cost(_), 0.0) => (i64::MIN, site),
            (Budget::Cost(_), gain) => (ordered(gain / this.cost(site)), site),
        };
        let wanted = |this: &Self| match this.budget {
            Budget::Count(count) => this.open.members.len() < count,
            Budget::Cost(_) => this.uncovered() > allowance,
        };
        let closed =
            (0..self.coverage.columns.len() as u32).filter(|&site| !self.open.contains(site));
        let mut heap: BinaryHeap<_> =
            closed.take_while(|_| wanted(self)).map(|site| key(self, site)).collect();
        for _ in steps(driver) {
            let Some(entry) = heap.pop().filter(|entry| entry.0 > i64::MIN && wanted(self)) else {
                break;
            };
            match key(self, entry.1) {
                now if now != entry => heap.push(now),
                _ if self.fits(self.cost(entry.1)) => self.switch(entry.1),
                _ => {}
            }
        }
        self.recount();
    }

    /// Whether the opening costs may change by so much.
    fn fits(&self, change: f64) -> bool {
        !matches!(self.budget, Budget::Cost(most) if self.spent + change > most)
    }

    /// Of the open sites that `may_close`, the one that covers least for its cost, and that rate.
    fn least_useful(&self, may_close: impl Fn(u32) -> bool) -> Option<(f64, u32)> {
        let owned = |site: u32| self.owned[site as usize];
        let rate = |site: u32| if owned(site) > 0.0 { owned(site) / self.cost(site) } else { 0.0 };
        let small = self.open.members.iter().filter(|&&site| may_close(site));
        small.map(|&site| (rate(site), site)).min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// The weight that the last unit of opening cost covers, roughly.
    pub fn marginal_rate(&self) -> f64 {
        self.least_useful(|_| true)
            .map(|(rate, _)| rate)
            .filter(|rate| rate.is_finite())
            .unwrap_or(0.0)
    }

    /// Closes sites until the rest are within the budget, and then while no more than `allowance` is uncovered.
    pub fn trim(&mut self, allowance: f64, driver: &Driver) {
        let may_close = |this: &Self, site: u32| {
            !this.fits(0.0) || this.uncovered() + this.owned[site as usize] <= allowance
        };
        for _ in steps(driver) {
            let Some((_, site)) = self.least_useful(|site| may_close(self, site)) else { break };
            self.switch(site);
        }
        self.recount();
    }

    /// The median of what the open sites alone cover.
    pub fn typical_weight(&self) -> f64 {
        let mut all: Vec<f64> =
            self.open.members.iter().map(|&site| self.owned[site as usize]).collect();
        all.sort_unstable_by(f64::total_cmp);
        all.get(all.len() / 2).copied().unwrap_or(0.0)
    }

    /// What closing a site loses.
    fn loss(&self, site: u32) -> f64 {
        self.owned[site as usize] - self.price * self.cost(site)
    }

    /// The least that opening a site can lose, and the site to close for that; `NONE` if none has to.
    fn best_move(&mut self, site: u32) -> (f64, u32) {
        let (none, mut count) = (self.coverage.columns.len(), 0);
        let (rebates, touched) = (&mut self.rebates[..], &mut self.touched[..]);
        for &index in &self.coverage.columns[site as usize] {
            let Client { weight, owner, .. } = self.clients[index as usize];
            let rebate = &mut rebates[owner as usize];
            touched[count] = owner;
            count += usize::from(*rebate == 0.0);
            *rebate += weight;
        }
        touched[count] = self.weakest;
        let (opening, cost) = (self.price * self.cost(site) - self.rebates[none], self.cost(site));
        let adds = matches!(self.budget, Budget::Cost(_)) && self.fits(cost);
        let mut best = (if adds { 0.0 } else { f64::INFINITY }, NONE);
        for at in 0..count + usize::from(self.weakest != NONE) {
            let other = self.touched[at];
            let rebate = std::mem::take(&mut self.rebates[other as usize]);
            if (other as usize) < none
                && self.loss(other) - rebate < best.0
                && self.fits(cost - self.cost(other))
            {
                best = (self.loss(other) - rebate, other);
            }
        }
        (opening + best.0, best.1)
    }

    /// Tries to open or to close a site, and does so if that loses no more than is `allowed`.
    fn try_site(&mut self, site: u32, allowed: f64) -> bool {
        let (loss, closing) = match self.budget {
            _ if !self.open.contains(site) => self.best_move(site),
            Budget::Cost(_) => (self.loss(site), site),
            Budget::Count(_) => return false,
        };
        if loss <= allowed {
            if closing != NONE {
                self.switch(closing);
            }
            if closing != site {
                self.switch(site);
            }
        }
        loss <= allowed
    }

    /// The same for a closed site and any number of open ones, which close until the rest are within the budget.
    fn try_dear_site(&mut self, site: u32, allowed: f64) -> bool {
        let energy = |this: &Self| this.uncovered() + this.price * this.spent;
        let (before, mut switched) = (energy(self), vec![site]);
        self.switch(site);
        while !self.fits(0.0) {
            let other = self.least_useful(|other| other != site).map_or(site, |(_, other)| other);
            self.switch(other);
            switched.push(other);
            if other == site {
                break;
            }
        }
        let taken = energy(self) - before <= allowed;
        if !taken {
            switched.into_iter().for_each(|site| self.switch(site));
        }
        taken
    }

    /// Compares the weakest site with one of the open ones, which take turns.
    fn update_weakest(&mut self, step: usize) {
        let rival = self.open.members.get(step % self.open.members.len().max(1)).copied();
        let known = Some(self.weakest).filter(|&site| site != NONE && self.open.contains(site));
        self.weakest = match (known, rival) {
            (Some(site), Some(rival)) if self.loss(site) <= self.loss(rival) => site,
            _ => rival.unwrap_or(NONE),
        };
    }

    /// Tries sites from `draws`, which may repeat some. Returns the best cover seen.
    pub fn anneal(
        mut self,
        draws: &[u32],
        schedule: Schedule,
        random: &mut Random,
        driver: &Driver,
    ) -> Cover {
        /// Steps at one temperature.
        const PLATEAU: usize = 256;
        let mut period = usize::MAX;
        if let Budget::Cost(_) = self.budget {
            self.price = PRICE_SHARE * self.marginal_rate();
            // Such a move looks at every open site, so it is tried only now and then.
            if self.coverage.costs.iter().any(|&cost| cost != self.coverage.costs[0]) {
                period = 8 + self.open.members.len() / 16;
            }
        }
        let (mut best, mut wait) = (self.cover(), period);
        let plateaus = if draws.is_empty() { 0 } else { schedule.steps.div_ceil(PLATEAU) };
        for plateau in (0..plateaus).take_while(|_| !driver.stopped()) {
            let temperature = schedule.temperature((plateau + 1) as f64 / plateaus as f64);
            for step in plateau * PLATEAU..(plateau + 1) * PLATEAU {
                self.update_weakest(step);
                let (site, allowed) =
                    (draws[random.below(draws.len())], temperature * random.exponential());
                wait = wait.saturating_sub(1);
                let moved = if wait == 0 && !self.open.contains(site) {
                    wait = period;
                    self.try_dear_site(site, allowed)
                } else {
                    self.try_site(site, allowed)
                };
                if moved && self.value() < best.value {
                    best.open.clone_from(&self.open.members);
                    best.value = self.value();
                }
            }
            driver.spent(0.0);
        }
        debug_assert!({
            let (kept, total) =
                (self.cover(), self.coverage.weights.iter().sum::<f64>() + self.spent);
            (Self::new(self.coverage, self.budget, &kept.open).value() - kept.value).abs()
                <= 1e-6 * total
        });
        Self::new(self.coverage, self.budget, &best.open).cover()
    }
}

impl Schedule {
    /// Once this share of the steps is `done`.
    fn temperature(self, done: f64) -> f64 {
        let cooled = done / (1.0 - self.cold_share);
        if cooled > 1.0 || self.first <= 0.0 {
            0.0
        } else {
            self.first * (self.last / self.first).powf(cooled)
        }
    }
}
