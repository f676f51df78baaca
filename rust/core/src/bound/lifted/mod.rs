//! The Lagrangian bound for many points, in memory that grows with their number.
//!
//! Neighbours want nearly the same multiplier for each unit of weight: the same *bid*. So the bids
//! are found for cells of clients, and lifted to ever finer cells. A round takes `saddle` steps on
//! a few columns, and then prices all `sites`, or all `places`, to find the columns that it lacks.
//! Only such a pricing on all of the `clients` gives a bound, and that holds for any bids.

mod clients;
mod dive;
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

/// The relaxation of some columns, for the cells of one size.
#[derive(Clone)]
struct Relaxation {
    tariff: Tariff,
    /// The least and the most open columns.
    counts: [usize; 2],
    bids: Vec<Lanes>,
    columns: Vec<Column>,
    /// The reduced cost of the columns that are partly open.
    level: f64,
    /// The largest share by which a bid moves in one step.
    pace: f64,
    /// About the cost of a cluster.
    unit: f64,
}

impl Relaxation {
    fn balance(&mut self, cells: &Blocks, steps: usize, driver: &Driver) -> Saddle {
        let headroom = 1.0 + knob("HEAD", 6.0) * self.pace;
        self.bids.as_flattened_mut().iter_mut().for_each(|bid| *bid *= headroom);
        let ceilings = Clients::new(cells, self.tariff, &self.bids);
        let mut saddle = Saddle::new(&ceilings, 1.0 / headroom, &self.columns, self.unit, driver);
        saddle.run(&mut self.columns, &mut self.level, self.counts, (steps, self.pace), driver);
        saddle.lower(&mut self.bids);
        saddle
    }

    /// How many columns are open.
    fn count(&self) -> usize {
        let sum: f64 = self.columns.iter().map(|column| f64::from(column.share)).sum();
        (sum.round() as usize).clamp(self.counts[0], self.counts[1])
    }

    /// The value of these `bids`, if no column were below the level but those that are wholly open.
    fn value(&self, cells: &Blocks, bids: &[Lanes], counted: impl Fn(&Column) -> bool) -> f64 {
        let excess = |column: &Column| f64::from(column.share) * (column.reduced - self.level);
        Clients::new(cells, self.tariff, bids).sum()
            + self.level * self.counts[usize::from(self.level < 0.0)] as f64
            + self.columns.iter().filter(|column| counted(column)).map(excess).sum::<f64>()
    }

    /// Keeps the open columns, and the `room` cheapest of the others and the `offers`.
    fn renew(&mut self, mut offers: Vec<Column>, room: usize) {
        let mut known: Vec<u32> = self.columns.iter().map(|column| column.site).collect();
        known.sort_unstable();
        offers.retain(|offer| offer.site == NONE || known.binary_search(&offer.site).is_err());
        let (fresh, keep) = (knob("FRESH", 0.003) as f32, knob("OPEN", 0.003) as f32);
        offers
            .iter_mut()
            .for_each(|offer| offer.share = if offer.reduced < self.level { fresh } else { 0.0 });
        offers.extend(self.columns.extract_if(.., |column| column.share <= keep));
        offers.sort_by(|a, b| a.reduced.total_cmp(&b.reduced));
        self.columns.extend(offers.into_iter().take(room));
    }

    /// The bound counts the worst column up to k times. Lowering the bids of its clients costs its
    /// excess only once. Returns the value to be expected of that, or `value` if it is no better.
    fn relieve(
        &self,
        cells: &Blocks,
        bids: &[Lanes],
        value: f64,
        offers: &[Column],
        driver: &Driver,
    ) -> (f64, Vec<Lanes>) {
        let below = offers.iter().filter(|offer| offer.reduced < self.level && !offer.forced);
        let excesses: Vec<_> =
            below.map(|offer| (&offer.place[..], self.level - offer.reduced)).collect();
        let lowered = Clients::new(cells, self.tariff, bids).relieved(&excesses, driver);
        let expected = self.value(cells, &lowered, |column| column.forced);
        if expected > value { (expected, lowered) } else { (value, bids.to_vec()) }
    }
}

pub struct Lifted<'a> {
    /// `None` for free centers.
    sites: Option<Sites<'a>>,
    k: usize,
    precision: Precision,
    clients: Blocks,
    /// The client at each position.
    order: Vec<u32>,
    /// Clients in a cell, and the cells unless that is 1.
    size: usize,
    cells: Option<Blocks>,
    relaxation: Relaxation,
    /// The best value at this size and pace, and the rounds since it rose.
    estimate: f64,
    idle: usize,
    rounds: usize,
    /// The work at the last exact pricing.
    priced_at: f64,
    random: Random,
    pub bound: f64,
    /// The bids behind the bound, for all clients.
    proof: Vec<Lanes>,
    /// Whether a better solution would now narrow the gap by more than better bids could.
    pub waits: bool,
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
        let (k, unit) = (open.len(), cost / open.len() as f64);
        let size = cell_size(clients.len, (knob("CELLS", 64.0) as usize * k).max(2048));
        let cells = (size > 1).then(|| clients.merged(size));
        open.iter_mut().for_each(|column| column.share = 1.0);
        let relaxation = Relaxation {
            tariff,
            counts,
            bids: first_bids(cells.as_ref().unwrap_or(&clients), tariff, &open, cost, driver),
            columns: open,
            level: if k < counts[1] { 0.0 } else { -unit },
            pace: knob("PACE", 0.02) * tariff.power.get().min(4.0),
            unit,
        };
        Self {
            sites,
            k,
            precision,
            clients,
            order,
            size,
            cells,
            relaxation,
            estimate: f64::NEG_INFINITY,
            idle: 0,
            rounds: 0,
            priced_at: 0.0,
            random: Random::new(driver.search.seed),
            bound: 0.0,
            proof: Vec::new(),
            waits: false,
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

    /// Columns for a search to start from, which differ from call to call.
    pub fn favourites(&mut self, driver: &Driver) -> Vec<Column> {
        let size = cell_size(self.clients.len, knob("DCELLS", 200.0) as usize * self.k);
        let mut relaxation =
            Relaxation { bids: self.lift(&self.relaxation.bids, size), ..self.relaxation.clone() };
        relaxation
            .columns
            .iter_mut()
            .for_each(|column| column.share *= 0.7 + 0.6 * self.random.unit() as f32);
        let (columns, work) = relaxation.dive(&self.clients.merged(size), driver);
        self.work += work;
        columns
    }

    fn cells(&self) -> &Blocks {
        self.cells.as_ref().unwrap_or(&self.clients)
    }

    /// The `bids` of the present cells, for cells of another `size`.
    fn lift(&self, bids: &[Lanes], size: usize) -> Vec<Lanes> {
        let (bids, cells) = (bids.as_flattened(), 0..self.clients.len.div_ceil(size));
        in_lanes(&cells.map(|cell| bids[cell * size / self.size]).collect::<Vec<_>>(), 0.0)
    }

    /// The value of the relaxation, less its rounding, and the prices behind it.
    fn price(
        &self,
        cells: &Blocks,
        bids: &[Lanes],
        quest: Quest,
        driver: &Driver,
    ) -> Option<(f64, Prices)> {
        let Relaxation { tariff, counts, .. } = self.relaxation;
        let clients = Clients::new(cells, tariff, bids);
        let prices = match &self.sites {
            Some(sites) => sites.price(&clients, quest, driver),
            None => places::price(&clients, quest, driver),
        }?;
        let (sum, most) = (clients.sum(), counts[1] as f64);
        // A sum of t terms is off by at most t·ε/2 of their size. Each cost that counts is below a
        // multiplier, and is off by a few ε of it for each unit of the power.
        let terms = (cells.len + counts[1] + 16) as f64 + 64.0 * tariff.power.get() * most;
        let error = f64::EPSILON * terms * (sum + prices.size) + most * self.precision.underflow;
        Some((sum + prices.sum - error, prices))
    }

    /// One round, given the `cost` of the best solution. Returns whether another could do better.
    pub fn raise(&mut self, cost: f64, driver: &Driver) -> bool {
        let started = std::time::Instant::now();
        let goal = cost / (1.0 + driver.search.gap.unwrap_or(0.0));
        let (cells, relaxation) =
            (self.cells.as_ref().unwrap_or(&self.clients), &mut self.relaxation);
        let steps = if self.rounds == 0 { 10 } else { knob("STEPS", 40.0) as usize };
        let entries = relaxation.balance(cells, steps, driver).entries() as f64;
        self.work += (steps + 50) as f64 * 0.7 * entries;
        let inner = relaxation.value(cells, &relaxation.bids, |_| true);
        let t1 = started.elapsed().as_secs_f64();
        let lack = (inner - self.estimate.max(self.bound)).min(0.2 * cost).max(1e-9 * cost);
        let tolerance = knob("TOL", 0.15) * lack / self.k as f64;
        let quest = Quest {
            k: self.k,
            cluster: relaxation.unit,
            level: relaxation.level,
            tolerance,
            exact: false,
            seed: self.random.seed(),
        };
        let Some((raw, prices)) = self.price(self.cells(), &self.relaxation.bids, quest, driver)
        else {
            return false;
        };
        if prices.exact && self.size == 1 {
            self.adopt(raw, self.relaxation.bids.clone(), driver);
        }
        let (value, relieved) = self.relaxation.relieve(
            self.cells(),
            &self.relaxation.bids,
            raw,
            &prices.offers,
            driver,
        );
        let t2 = started.elapsed().as_secs_f64();
        if knob("V", 0.0) > 0.0 {
            eprintln!(
                "entries {:.1}M size {} pace {:.4} cols {} inner {:.4}% raw {:.4}% value {:.4}% bound {:.4}% t {:.2} {:.2}",
                entries / 1e6,
                self.size,
                self.relaxation.pace,
                self.relaxation.columns.len(),
                100.0 * (1.0 - inner / cost),
                100.0 * (1.0 - raw / cost),
                100.0 * (1.0 - value / cost),
                100.0 * (1.0 - self.bound / cost),
                t1,
                t2 - t1
            );
        }
        let each = 2.0 * self.cells().len as f64 / self.k as f64 + 100.0;
        let room = ((knob("ENTRIES", 4e7) / each) as usize)
            .clamp(2 * self.k, knob("ROOM", 30.0) as usize * self.k + 200);
        self.relaxation.renew(prices.offers, room);
        self.rounds += 1;
        self.idle = if value - self.estimate > knob("IDLE", 0.05) * (inner - value) {
            0
        } else {
            self.idle + 1
        };
        self.estimate = self.estimate.max(value);
        // Cells hide some of the cost, and a fast pace blurs the bids. Both outweigh a small slack.
        let blur = knob("BLUR", 1.0) * self.relaxation.pace.powi(2)
            + if self.size > 1 {
                knob("HIDE", 0.2) * self.k as f64 / self.cells().len as f64
            } else {
                0.0
            };
        let settled =
            self.idle >= 2 || inner - value < blur * cost || (value >= goal && self.size > 1);
        self.waits = self.size == 1 && self.rounds > 3 && goal - inner > (inner - self.bound).abs();
        let dear = self.sites.as_ref().map_or(0.0, |sites| sites.pairs(self.clients.len, self.k));
        if value >= goal || (settled && (self.bound == 0.0 || self.work - self.priced_at > dear)) {
            if self.certify(self.lift(&relieved, 1), goal, quest, driver).is_none() {
                return false;
            }
            self.work += dear;
            self.priced_at = self.work;
        }
        if settled {
            let size = (self.size / 4).max(1);
            (self.relaxation.bids, self.size) = (self.lift(&self.relaxation.bids, size), size);
            self.cells = (size > 1).then(|| self.clients.merged(size));
            self.relaxation.pace *= knob("SLOW", 0.6);
            (self.idle, self.estimate) = (0, f64::NEG_INFINITY);
        }
        self.size > 1 || self.relaxation.pace > knob("MINPACE", 0.001)
    }

    /// Prices `bids` on all clients, and again once they are relieved of what the lifting broke.
    fn certify(
        &mut self,
        mut bids: Vec<Lanes>,
        goal: f64,
        quest: Quest,
        driver: &Driver,
    ) -> Option<()> {
        if self.size > 1 {
            let (value, prices) = self.price(&self.clients, &bids, quest, driver)?;
            if prices.exact {
                self.adopt(value, bids.clone(), driver);
            }
            bids = self.relaxation.relieve(&self.clients, &bids, value, &prices.offers, driver).1;
        }
        if self.bound < goal {
            let (value, _) =
                self.price(&self.clients, &bids, Quest { exact: true, ..quest }, driver)?;
            self.adopt(value, bids, driver);
        }
        Some(())
    }

    fn adopt(&mut self, value: f64, bids: Vec<Lanes>, driver: &Driver) {
        if value > self.bound && value.is_finite() {
            (self.bound, self.proof) = (value, bids);
            driver.proved(value);
        }
    }
}

/// The largest power of two that leaves so many `cells`.
fn cell_size(clients: usize, cells: usize) -> usize {
    1 << (clients / cells).max(1).ilog2()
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
