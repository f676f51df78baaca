//! Multi-swaps out of a local optimum: a few moves that are forced, or whole parts of another solution.

use std::sync::Mutex;

use super::tuning::SWAPS;
use super::two_nearest::State;
use crate::data::distances::NONE;
use crate::driver::Driver;
use crate::driver::random::{Random, cooled};
use crate::search::crossing::Overlay;
use crate::search::population::Member;

impl State<'_> {
    /// A site that shares a client with `site`.
    fn site_near(&self, site: u32, random: &mut Random) -> u32 {
        let column = &self.instance.columns[site as usize];
        if column.is_empty() {
            return random.below(self.instance.sites.len()) as u32;
        }
        let row = &self.instance.rows[column[random.below(column.len())].index as usize];
        row[random.below(row.len())].index
    }

    /// Forces up to `swap_size` moves in one neighbourhood, whatever they cost.
    fn kick(&mut self, swap_size: usize, random: &mut Random, tabu: &mut Vec<u32>) {
        let instance = self.instance;
        let mut site = random.below(instance.sites.len()) as u32;
        let mut moves = 1 + random.below(swap_size.min(self.count + 1));
        for _ in 0..4 * moves {
            if moves == 0 {
                break;
            }
            if !self.is_open(site) && !tabu.contains(&site) {
                let column = &instance.columns[site as usize];
                let partner = if random.unit() < SWAPS.best_share || column.is_empty() {
                    self.price(site).partner
                } else if random.unit() < SWAPS.far_share {
                    self.cheapest().0
                } else {
                    self.server(column[random.below(column.len())].index)
                };
                let can_close = partner != NONE
                    && !instance.fixed[partner as usize]
                    && !tabu.contains(&partner);
                let resize = instance.least < instance.most && random.unit() < 0.5;
                if resize && can_close && self.count > instance.least && random.unit() < 0.5 {
                    self.close(partner);
                    tabu.push(partner);
                } else if resize && self.count < instance.most {
                    self.open(site);
                    tabu.push(site);
                } else if can_close {
                    self.open(site);
                    self.close(partner);
                    tabu.extend([site, partner]);
                } else {
                    moves += 1;
                }
                moves -= 1;
            }
            site = self.site_near(site, random);
        }
    }

    /// One multi-swap and its repair, undone again. Returns the flips if they lose at most `slack`.
    fn trial(&mut self, slack: f64, random: &mut Random, driver: &Driver) -> Option<Swap> {
        let (before, mut tabu) = (self.cost, Vec::new());
        self.kick(driver.search.swap_size, random, &mut tabu);
        // The sites just closed stay closed at first, or the repair would simply undo the kick.
        let closed: Vec<u32> = tabu.iter().copied().filter(|&site| !self.is_open(site)).collect();
        self.repair(&closed, driver);
        tabu.into_iter().for_each(|site| self.enqueue(site));
        self.repair(&[], driver);
        let mut swap = None;
        if self.cost <= before + slack {
            let mut flips = self.flips();
            flips.sort_unstable();
            let net = flips
                .chunk_by(|a, b| a == b)
                .filter(|same| same.len() % 2 == 1)
                .map(|same| same[0]);
            let (opened, closed): (Vec<_>, Vec<_>) = net.partition(|&site| self.is_open(site));
            swap = (opened.len() + closed.len() > 0).then_some(Swap {
                gain: before - self.cost,
                slack,
                opened,
                closed,
            });
        }
        self.undo();
        swap
    }

    /// Makes a swap that was found on an earlier state, if it still fits and still pays.
    fn adopt(&mut self, swap: &Swap) -> bool {
        let (before, count) =
            (self.cost, (self.count + swap.opened.len()).saturating_sub(swap.closed.len()));
        let fits = (self.instance.least..=self.instance.most).contains(&count)
            && swap.opened.iter().all(|&site| !self.is_open(site))
            && swap.closed.iter().all(|&site| self.is_open(site));
        if !fits {
            return false;
        }
        swap.opened.iter().for_each(|&site| self.open(site));
        swap.closed.iter().for_each(|&site| self.close(site));
        let pays = self.cost <= before + swap.slack;
        if pays {
            self.commit();
        }
        self.undo();
        pays
    }

    /// These sites, with the parts of the `other` that improve on them.
    pub fn cross(mut self, other: &Self, driver: &Driver) -> Self {
        let (instance, before) = (self.instance, self.cost);
        let open = [&self, other].map(State::open_sites);
        let open = [&open[0][..], &open[1][..]];
        let overlay = Overlay::new(open.map(<[u32]>::len), self.clients_with(other));
        let overlay = overlay.with_sites(open, &instance.opening_costs);
        let Some(swap) = overlay.best_swap(instance.least..=instance.most, before) else {
            return self;
        };
        let [opening, closing] = swap.sites(open);
        opening.into_iter().for_each(|site| self.open(site));
        closing.into_iter().for_each(|site| self.close(site));
        self.repair(&[], driver);
        if self.cost < before - self.noise {
            self.commit();
            swap.note_kept();
        }
        self.undo();
        self
    }

    /// Runs multi-swaps until `trials` or `work` are spent, or the cost is down to `goal`, and
    /// returns the best sites seen. `report` hears the share of the budget that each round took.
    ///
    /// Each thread tries swaps on a copy of the state, and replays the ones that were kept.
    pub fn search(
        mut self,
        limits: SwapBudget,
        random: &mut Random,
        driver: &Driver,
        report: impl Fn(f64),
    ) -> Vec<u32> {
        let copies: Vec<Mutex<Option<(State, usize)>>> =
            (0..driver.threads.count()).map(|_| Mutex::new(None)).collect();
        let (mut kept, mut done): (Vec<Swap>, f64) = (Vec::new(), 0.0);
        let (mut best_cost, mut best) = (self.cost, self.open_sites());
        let round = (self.count / 2).clamp(8, 256);
        while done < 1.0 && best_cost > limits.goal && !driver.stopped() {
            let temperature = SWAPS.temperature * cooled(done) * best_cost / self.count as f64;
            let seed = random.seed();
            let outcomes = driver.threads.map(round, |trial| {
                let mut copy = copies[driver.threads.index()].lock().expect("no trial panics");
                let (state, replayed) = copy.get_or_insert_with(|| (self.clone(), kept.len()));
                for swap in &kept[std::mem::replace(replayed, kept.len())..] {
                    state.adopt(swap);
                }
                let mut random = Random::for_task(seed, trial);
                state.work = 0;
                (state.trial(temperature * random.exponential(), &mut random, driver), state.work)
            });
            let work: usize = outcomes.iter().map(|(_, work)| work + 50).sum();
            let mut swaps: Vec<_> = outcomes.into_iter().filter_map(|(swap, _)| swap).collect();
            swaps.sort_by(|a, b| b.gain.total_cmp(&a.gain));
            kept.extend(swaps.into_iter().filter(|swap| self.adopt(swap)));
            if self.cost < best_cost - self.noise {
                (best_cost, best) = (self.cost, self.open_sites());
            }
            let share = (round as f64 / limits.trials).max(work as f64 / limits.work);
            report(share);
            done += share;
        }
        debug_assert!(self.is_consistent());
        best
    }
}

impl Member for State<'_> {
    fn rank(&self) -> (f64, f64) {
        (0.0, self.cost)
    }
}

/// When a search ends: at whichever limit comes first.
#[derive(Clone, Copy)]
pub struct SwapBudget {
    pub trials: f64,
    /// Entries read.
    pub work: f64,
    pub goal: f64,
}

struct Swap {
    gain: f64,
    /// What it was allowed to lose.
    slack: f64,
    opened: Vec<u32>,
    closed: Vec<u32>,
}
