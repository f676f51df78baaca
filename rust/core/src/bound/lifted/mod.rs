//! The Lagrangian bound for many points, in memory that grows with their number.
//!
//! Neighbours want nearly the same multiplier for each unit of weight: the same *bid*. So the bids
//! are found for cells of clients, and lifted to ever finer cells. A round takes `saddle` steps on
//! a few columns, and then prices all `sites`, or all `places`, to find the columns that it lacks.
//! Only such a pricing on all of the `clients` gives a bound, and that holds for any bids.

mod clients;
mod places;
pub mod saddle;
mod sites;
#[cfg(test)]
mod tests;

pub use clients::Tariff;
pub use sites::Sites;

use clients::Clients;
use saddle::{Saddle, knob};

use super::volume::first_guess;
use crate::data::distances::NONE;
use crate::data::precision::Precision;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::reduce::blocks::{Blocks, Lanes, in_lanes};

/// A site or a place, in the relaxation.
#[derive(Clone)]
pub struct Column {
    /// `NONE` for a free center.
    pub site: u32,
    /// As the metric embeds it.
    pub place: Vec<f64>,
    opening: f64,
    forced: bool,
    reduced: f64,
    /// How far it is open.
    share: f32,
}

impl Column {
    /// A free center.
    pub fn at(place: Vec<f64>) -> Self {
        Self { site: NONE, place, opening: 0.0, forced: false, reduced: 0.0, share: 0.0 }
    }

    fn most_share(&self) -> f32 {
        if self.site == NONE { 2.0 } else { 1.0 }
    }
}

/// What a pricing is asked for.
#[derive(Clone, Copy)]
struct Quest {
    k: usize,
    /// The cost of a mean cluster.
    cluster: f64,
    /// The reduced cost of the open columns, and how far below the truth a floor on one may be.
    level: f64,
    tolerance: f64,
    /// Whether no site may be left out. Otherwise the seed draws them.
    exact: bool,
    seed: u64,
}

struct Prices {
    /// The least sum of reduced costs within the limits, and the size of all that went into it.
    sum: f64,
    size: f64,
    /// The best column of each patch.
    offers: Vec<Column>,
    exact: bool,
}

/// The clients of positive weight, and what they pay in a good solution.
pub struct Demand<'a> {
    /// Row-major, as the metric embeds them.
    pub places: &'a [f64],
    pub weights: &'a [f64],
    pub tariff: Tariff,
    pub precision: Precision,
}

pub struct Lifted<'a> {
    /// `None` for free centers.
    sites: Option<Sites<'a>>,
    counts: [usize; 2],
    k: usize,
    tariff: Tariff,
    precision: Precision,
    clients: Blocks,
    /// The client at each position.
    order: Vec<u32>,
    /// Clients in a cell, the cells unless that is 1, and their bids.
    size: usize,
    cells: Option<Blocks>,
    bids: Vec<Lanes>,
    columns: Vec<Column>,
    /// The most columns.
    room: usize,
    level: f64,
    pace: f64,
    /// The best value of the relaxation at this size and pace, and the rounds since it rose.
    estimate: f64,
    idle: usize,
    rounds: usize,
    /// The work at the last exact pricing.
    priced_at: f64,
    random: Random,
    pub bound: f64,
    /// The bids behind the bound, for all clients.
    proof: Vec<Lanes>,
    pub favourites: Vec<Column>,
    pub work: f64,
}

impl<'a> Lifted<'a> {
    /// Starts from the `open` columns of a solution of this `cost`.
    pub fn new(
        demand: Demand,
        sites: Option<Sites<'a>>,
        counts: [usize; 2],
        mut open: Vec<Column>,
        cost: f64,
        driver: &Driver,
    ) -> Self {
        let Demand { places, weights, tariff, precision } = demand;
        let (clients, order) =
            Blocks::sorted(places, places.len() / weights.len(), |row| weights[row]);
        let k = open.len();
        let size = 1 << (clients.len / (knob("CELLS", 64.0) as usize * k).max(2048)).max(1).ilog2();
        let cells = (size > 1).then(|| clients.merged(size));
        let bids = first_bids(cells.as_ref().unwrap_or(&clients), tariff, &open, cost, driver);
        open.iter_mut().for_each(|column| column.share = 1.0);
        Self {
            sites,
            counts,
            k,
            tariff,
            precision,
            order,
            size,
            cells,
            bids,
            columns: open,
            room: knob("ROOM", 40.0) as usize * k + 200,
            level: if counts[0] < counts[1] && k < counts[1] { 0.0 } else { -cost / k as f64 },
            pace: knob("PACE", 0.06) * tariff.power.get().min(4.0),
            estimate: f64::NEG_INFINITY,
            idle: 0,
            rounds: 0,
            priced_at: 0.0,
            random: Random::new(driver.search.seed),
            bound: 0.0,
            proof: Vec::new(),
            clients,
            favourites: Vec::new(),
            work: 0.0,
        }
    }

    /// The multipliers behind the bound, in the order of the demand.
    pub fn multipliers(&self) -> Vec<f64> {
        let mut multipliers = vec![0.0; self.order.len()];
        let pairs = self.proof.as_flattened().iter().zip(self.clients.weights.as_flattened());
        self.order
            .iter()
            .zip(pairs)
            .for_each(|(&row, (bid, weight))| multipliers[row as usize] = bid * weight);
        multipliers
    }

    /// The bids of cells of a smaller `size`.
    fn lift(&self, bids: &[Lanes], size: usize) -> Vec<Lanes> {
        let (bids, cells) = (bids.as_flattened(), 0..self.clients.len.div_ceil(size));
        in_lanes(&cells.map(|cell| bids[cell * size / self.size]).collect::<Vec<_>>(), 0.0)
    }

    /// The value of the relaxation, less its rounding, and the prices behind it.
    fn price(
        &self,
        blocks: &Blocks,
        bids: &[Lanes],
        quest: Quest,
        driver: &Driver,
    ) -> Option<(f64, Prices)> {
        let clients = Clients::new(blocks, self.tariff, bids);
        let prices = match &self.sites {
            Some(sites) => sites.price(&clients, quest, driver),
            None => places::price(&clients, quest, driver),
        }?;
        let (sum, most) = (clients.sum(), self.counts[1].min(4 * self.k) as f64);
        // A sum of t terms is off by at most t·ε/2 of their size. Each cost that counts is below a
        // multiplier, and is off by a few ε of it for each unit of the power.
        let error = f64::EPSILON
            * ((blocks.len + self.counts[1] + 16) as f64 * (sum + prices.size)
                + 64.0 * self.tariff.power.get() * most * sum);
        Some((sum + prices.sum - error - most * self.precision.underflow, prices))
    }

    /// Steps on the present columns. Returns the value that their shares give the relaxation.
    fn balance(&mut self, cluster: f64, driver: &Driver) -> f64 {
        let blocks = self.cells.as_ref().unwrap_or(&self.clients);
        let headroom = 1.0 + knob("HEAD", 4.0) * self.pace;
        self.bids.as_flattened_mut().iter_mut().for_each(|bid| *bid *= headroom);
        let ceilings = Clients::new(blocks, self.tariff, &self.bids);
        let mut saddle = Saddle::new(&ceilings, 1.0 / headroom, &self.columns, cluster, driver);
        let steps = if self.rounds == 0 { 10 } else { knob("STEPS", 50.0) as usize };
        saddle.run(&mut self.columns, &mut self.level, self.counts, (steps, self.pace), driver);
        saddle.lower(&mut self.bids);
        let count =
            self.columns.iter().map(|column| f64::from(column.share)).sum::<f64>().round() as usize;
        let chosen = saddle.round(&self.columns, count.clamp(self.counts[0], self.counts[1]));
        self.favourites = chosen.into_iter().map(|at| self.columns[at].clone()).collect();
        self.work += (steps + 10) as f64 * 0.5 * saddle.entries() as f64;
        if knob("V", 0.0) > 0.0 {
            eprint!("entries {:.1}M ", saddle.entries() as f64 / 1e6);
        }
        let excess = |column: &Column| f64::from(column.share) * (column.reduced - self.level);
        Clients::new(blocks, self.tariff, &self.bids).sum()
            + self.columns.iter().map(excess).sum::<f64>()
            + self.level * (count as f64).clamp(self.counts[0] as f64, self.counts[1] as f64)
    }

    /// Keeps the columns that are open or nearly pay, among the present ones and the `offers`.
    fn renew(&mut self, mut offers: Vec<Column>) {
        let mut known: Vec<u32> = self.columns.iter().map(|column| column.site).collect();
        known.sort_unstable();
        offers.retain(|offer| offer.site == NONE || known.binary_search(&offer.site).is_err());
        let fresh = knob("FRESH", 0.003) as f32;
        offers
            .iter_mut()
            .for_each(|offer| offer.share = if offer.reduced < self.level { fresh } else { 0.0 });
        self.columns.append(&mut offers);
        let rank = |column: &Column| (column.share <= knob_keep(), column.reduced);
        self.columns
            .sort_by(|a, b| rank(a).0.cmp(&rank(b).0).then(rank(a).1.total_cmp(&rank(b).1)));
        let open = self.columns.iter().filter(|column| !rank(column).0).count();
        let cells = self.clients.len / self.size;
        let affordable =
            (knob("ENTRIES", 6e7) / (2.0 * cells as f64 / self.k as f64 + 100.0)) as usize;
        self.columns.truncate(self.room.min(affordable).max(open + 2 * self.k));
    }

    /// One round, given the `cost` of the best solution. Returns whether another could do better.
    pub fn raise(&mut self, cost: f64, driver: &Driver) -> bool {
        let started = std::time::Instant::now();
        let (cluster, gap) = (cost / self.k as f64, driver.search.gap.unwrap_or(0.0));
        let goal = cost / (1.0 + gap);
        let inner = self.balance(cluster, driver);
        let t1 = started.elapsed().as_secs_f64();
        let lack = (cost - self.estimate.max(self.bound))
            .min(0.2 * cost)
            .max(cost - goal)
            .max(1e-9 * cost);
        let mut quest = Quest {
            k: self.k,
            cluster,
            level: self.level,
            tolerance: knob("TOL", 0.1) * lack / self.k as f64,
            exact: false,
            seed: self.random.seed(),
        };
        let Some((value, prices)) =
            self.price(self.cells.as_ref().unwrap_or(&self.clients), &self.bids, quest, driver)
        else {
            return false;
        };
        let t2 = started.elapsed().as_secs_f64();
        if knob("V", 0.0) > 0.0 {
            eprintln!(
                "size {} pace {:.4} cols {} open {} inner {:.4}% value {:.4}% bound {:.4}% t {:.2} {:.2}",
                self.size,
                self.pace,
                self.columns.len(),
                self.columns.iter().filter(|c| c.share > 0.01).count(),
                100.0 * (1.0 - inner / cost),
                100.0 * (1.0 - value / cost),
                100.0 * (1.0 - self.bound / cost),
                t1,
                t2 - t1
            );
        }
        if prices.exact && self.size == 1 {
            self.adopt(value, self.bids.clone(), driver);
        }
        let blocks = self.cells.as_ref().unwrap_or(&self.clients);
        let (value, relieved) = self.relieve(blocks, &self.bids, value, &prices.offers, driver);
        if knob("V", 0.0) > 0.0 {
            eprintln!(
                "      relieved {:.4}% {:.2}",
                100.0 * (1.0 - value / cost),
                started.elapsed().as_secs_f64() - t2
            );
        }
        if knob("KEEP", 0.0) > 0.0 {
            self.bids = relieved.clone();
        }
        self.renew(prices.offers);
        self.rounds += 1;
        self.idle = if value - self.estimate > knob("IDLE", 0.1) * (inner - value) {
            0
        } else {
            self.idle + 1
        };
        self.estimate = self.estimate.max(value);
        // Cells hide part of the cost, and a fast pace blurs the bids. Both show in `inner`.
        let settled = self.rounds > 2
            && (self.idle >= 2 || (inner - value) < knob("SETTLE", 0.3) * (cost - inner).abs());

        let dear = self.sites.as_ref().map_or(0.0, |sites| sites.pairs(self.clients.len, self.k));
        let due =
            value >= goal || (settled && (self.bound == 0.0 || self.work - self.priced_at > dear));
        if due {
            let mut bids = self.lift(&relieved, 1);
            let tries = knob("TRIES", 2.0) as usize;
            for attempt in 0..tries {
                quest.exact = attempt + 1 == tries;
                let Some((value, prices)) = self.price(&self.clients, &bids, quest, driver) else {
                    return false;
                };
                if knob("V", 0.0) > 0.0 {
                    eprintln!(
                        "      exact {} {:.4}% {:.2}",
                        prices.exact,
                        100.0 * (1.0 - value / cost),
                        started.elapsed().as_secs_f64() - t2
                    );
                }
                if prices.exact {
                    self.adopt(value, bids.clone(), driver);
                }
                if quest.exact || self.bound >= goal {
                    break;
                }
                bids = self.relieve(&self.clients, &bids, value, &prices.offers, driver).1;
            }
            self.work += dear;
            self.priced_at = self.work;
        }
        if settled {
            let size = (self.size / 4).max(1);
            (self.bids, self.size) = (self.lift(&self.bids, size), size);
            self.cells = (size > 1).then(|| self.clients.merged(size));
            (self.pace, self.idle, self.estimate) =
                (self.pace * knob("SLOW", 0.6), 0, f64::NEG_INFINITY);
        }
        self.size > 1 || self.pace > knob("MINPACE", 0.001)
    }

    /// The bound counts the worst column up to k times. Lowering the bids of its clients costs its
    /// excess only once. Returns the value to be expected of that, or `value` if it is no better.
    fn relieve(
        &self,
        blocks: &Blocks,
        bids: &[Lanes],
        value: f64,
        offers: &[Column],
        driver: &Driver,
    ) -> (f64, Vec<Lanes>) {
        let below = offers.iter().filter(|offer| offer.reduced < self.level && !offer.forced);
        let excesses: Vec<_> =
            below.map(|offer| (&offer.place[..], self.level - offer.reduced)).collect();
        let lowered = Clients::new(blocks, self.tariff, bids).relieved(&excesses, driver);
        let forced = self
            .columns
            .iter()
            .filter(|column| column.forced)
            .map(|column| column.reduced - self.level);
        let count = self.counts[usize::from(self.level < 0.0)] as f64;
        let expected = Clients::new(blocks, self.tariff, &lowered).sum()
            + count * self.level
            + forced.sum::<f64>();
        if expected > value { (expected, lowered) } else { (value, bids.to_vec()) }
    }

    fn adopt(&mut self, value: f64, bids: Vec<Lanes>, driver: &Driver) {
        if value > self.bound && value.is_finite() {
            (self.bound, self.proof) = (value, bids);
            driver.proved(value);
        }
    }
}
fn knob_keep() -> f32 {
    0.003
}

/// Bids between the costs of the two nearest `open` columns.
fn first_bids(
    clients: &Blocks,
    tariff: Tariff,
    open: &[Column],
    cost: f64,
    driver: &Driver,
) -> Vec<Lanes> {
    let places: Vec<f64> = open.iter().flat_map(|column| column.place.iter().copied()).collect();
    let tree = crate::data::distances::Tree::new(
        &places,
        clients.dim,
        &mut (0..open.len() as u32).collect::<Vec<_>>(),
    );
    let weights = &clients.weights.as_flattened()[..clients.len];
    let mean = cost / weights.iter().sum::<f64>();
    let bids = driver.threads.map_chunks(clients.len, 1024, |positions| {
        let mut keys = Vec::new();
        let bid = |position: usize| {
            let mut least = [f64::INFINITY; 2];
            tree.search(
                &clients.place(position),
                tariff.metric.norm(),
                f64::INFINITY,
                &mut keys,
                &mut |keys, _| {
                    keys.iter().for_each(|&key| {
                        least = [least[0].min(key), least[1].min(least[0].max(key))]
                    });
                    least[1]
                },
            );
            let [first, second] = least.map(|key| tariff.power.of(tariff.metric.distance(key)));
            // No client is worth more than a whole cluster, and a second site that is far off tells little.
            let spare = (cost / open.len() as f64 / weights[position]).min(10.0 * (first + mean));
            first_guess(first, second.min(first + spare)).max(1e-3 * spare)
        };
        positions.map(bid).collect::<Vec<_>>()
    });
    in_lanes(&bids.concat(), 0.0)
}
