//! The multi-swap under capacities: open and close a few sites or displace a few clients, repair the
//! packing around them, and undo unless it pays. Early on, slight losses are kept too.

use super::packing::Packing;
use super::tuning::SWAPS;
use crate::data::distances::Entry;
use crate::driver::Driver;
use crate::driver::method::Step;
use crate::driver::random::{Random, cooled};
use crate::reduce::near_sites::Instance;
use crate::search::population::Member;

/// Open sites, and the site of each client.
#[derive(Clone)]
pub struct Allocation {
    pub open: Vec<u32>,
    pub homes: Vec<Entry>,
    /// 0 if it is feasible.
    pub excess: f64,
    pub cost: f64,
}

impl Allocation {
    pub fn of(packing: &Packing) -> Self {
        let Packing { excess, cost, .. } = *packing;
        Self { open: packing.open.clone(), homes: packing.homes.clone(), excess, cost }
    }
}

impl Member for Allocation {
    fn rank(&self) -> (f64, f64) {
        (self.excess, self.cost)
    }
}

/// How much to search, and how boldly.
#[derive(Clone, Copy)]
pub struct Budget {
    pub work: f64,
    /// At the start, a trial that loses this much is kept one time in e.
    pub temperature: f64,
    /// No allocation is cheaper.
    pub goal: f64,
}

pub struct Swaps<'a> {
    pub instance: &'a Instance,
    pub packing: Packing<'a>,
    /// How far the relaxation opens each site, and the running sums of the chances to try each.
    pub usage: &'a [f64],
    pub chances: Vec<f64>,
    /// The penalty that each site starts a trial with, and the least.
    pub penalties: Vec<f64>,
    pub least_penalty: f64,
    /// For each site, what some clients would cost there, and how many of them it can serve.
    sums: Vec<(f64, usize)>,
    listed: Vec<u32>,
}

impl<'a> Swaps<'a> {
    pub fn new(instance: &'a Instance, packing: Packing<'a>, usage: &'a [f64]) -> Self {
        let add = |sum: &mut f64, usage: &f64| {
            *sum += usage + SWAPS.exploration;
            Some(*sum)
        };
        Self {
            instance,
            usage,
            chances: usage.iter().scan(0.0, add).collect(),
            penalties: packing.bins.iter().map(|bin| bin.penalty).collect(),
            least_penalty: SWAPS.least_penalty * packing.usual_penalty(),
            sums: vec![(0.0, 0); usage.len()],
            listed: Vec::new(),
            packing,
        }
    }

    /// The best allocation seen.
    pub fn search(mut self, budget: Budget, random: &mut Random, driver: &Driver) -> Allocation {
        let (mut best, start) = (Allocation::of(&self.packing), self.packing.work);
        let fixed = self.instance.fixed.iter().filter(|&&fixed| fixed).count();
        let settled =
            fixed == self.instance.most || self.instance.least == self.instance.sites.len();
        for trial in 0.. {
            let done = (self.packing.work - start) as f64 / budget.work;
            if done >= 1.0
                || best.rank() <= (0.0, budget.goal)
                || (trial % 16 == 0 && driver.stopped())
            {
                break;
            }
            if trial % 256 == 0 {
                self.packing.recount();
                driver.spent(0.0);
            }
            let (excess, cost) = self.packing.rank();
            let allowed = cost + budget.temperature * cooled(done) * random.exponential();
            self.packing.work += 100;
            let closed = if settled || random.unit() < SWAPS.kicks {
                self.kick(random)
            } else {
                self.swap(random, driver)
            };
            let kept = closed.is_some_and(|closed| {
                self.settle(&closed, if excess > 0.0 { f64::INFINITY } else { allowed }, driver)
            });
            self.adapt();
            if kept && self.packing.excess <= excess {
                self.packing.commit();
            } else {
                self.packing.undo();
            }
            if self.packing.rank() < (best.excess, best.cost * (1.0 - 1e-12)) {
                self.packing.recount();
                best = Allocation::of(&self.packing);
            }
        }
        best
    }

    /// Lets the penalties follow, slowly, what the last trial needed.
    fn adapt(&mut self) {
        for &site in &self.packing.touched {
            let (bin, usual) =
                (&mut self.packing.bins[site as usize], &mut self.penalties[site as usize]);
            let factor = if bin.penalty > *usual { SWAPS.penalty_rise } else { SWAPS.penalty_fall };
            *usual = (factor * *usual).clamp(self.least_penalty, 1e6 * self.least_penalty);
            bin.penalty = *usual;
        }
    }

    /// Repairs a trial that `closed` some sites. Returns whether it ends below the `allowed` cost.
    fn settle(&mut self, closed: &[u32], allowed: f64, driver: &Driver) -> bool {
        let margin = SWAPS.nearly * self.packing.cost / self.packing.open.len() as f64;
        for round in 0..SWAPS.rounds {
            self.packing.descend(driver);
            while self.packing.penalised() < allowed + margin
                && round == 0
                && driver.runs(Step::Recenter)
                && self.recenter(closed)
            {
                self.packing.descend(driver);
            }
            if self.packing.excess == 0.0
                || self.packing.penalised() > allowed
                || round + 1 == SWAPS.rounds
            {
                break;
            }
            self.packing.raise_penalties();
        }
        self.packing.cost <= allowed
    }

    /// Moves each site that has changed to the best place for its clients, but not to a `barred` one.
    fn recenter(&mut self, barred: &[u32]) -> bool {
        let mut moved = false;
        for at in 0..self.packing.touched.len() {
            let site = self.packing.touched[at];
            if !self.packing.bins[site as usize].open || self.instance.fixed[site as usize] {
                continue;
            }
            let best = self.best_place(site, barred);
            let Self { instance, packing, .. } = self;
            if best != site {
                packing.open_site(best);
                packing.bins[best as usize].penalty = packing.bins[site as usize].penalty;
                self.penalties[best as usize] = self.penalties[site as usize];
                for &Entry { value, index: client } in &instance.columns[best as usize] {
                    if packing.homes[client as usize].index == site {
                        packing.shift(client, Entry { value, index: best });
                    }
                }
                packing.close_site(site);
                moved = true;
            }
        }
        moved
    }

    /// The closed site, but no `barred` one, that would serve the clients of `site` for least; or `site` itself.
    fn best_place(&mut self, site: u32, barred: &[u32]) -> u32 {
        let Self { instance, packing, sums, listed, .. } = self;
        let bin = &packing.bins[site as usize];
        let paid = bin.members.iter().map(|&client| packing.homes[client as usize].value);
        let cost = paid.fold(instance.opening_costs[site as usize], |sum, paid| sum + paid);
        for (count, &client) in bin.members.iter().enumerate() {
            for entry in
                instance.rows[client as usize].iter().take_while(|entry| entry.value < cost)
            {
                let sum = &mut sums[entry.index as usize];
                if sum.1 == count {
                    *sum = (sum.0 + entry.value, count + 1);
                    listed.extend((count == 0).then_some(entry.index));
                }
                packing.work += 1;
            }
        }
        let mut best = (cost * (1.0 - 1e-9), site);
        for other in listed.drain(..) {
            let (sum, count) = std::mem::take(&mut sums[other as usize]);
            let (total, [least, most]) = (
                sum + instance.opening_costs[other as usize],
                packing.loads.limits[other as usize],
            );
            let holds = count == bin.members.len()
                && (bin.load - most).max(least - bin.load) <= bin.excess(0.0);
            if total < best.0
                && holds
                && !packing.bins[other as usize].open
                && !barred.contains(&other)
            {
                best = (total, other);
            }
        }
        best.1
    }

    /// The same for every site, until none moves or that would cost feasibility.
    pub fn polish(mut self, driver: &Driver) -> Allocation {
        let before = Allocation::of(&self.packing);
        before.open.iter().for_each(|&site| self.packing.enqueue(site));
        while !driver.stopped() && self.recenter(&[]) {
            self.packing.descend(driver);
        }
        self.packing.repair(driver);
        Some(Allocation::of(&self.packing))
            .filter(|after| after.rank() < before.rank())
            .unwrap_or(before)
    }
}
