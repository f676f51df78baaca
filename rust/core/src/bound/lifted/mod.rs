//! The Lagrangian bound for many points, in memory that grows with their number.
//!
//! Neighbours want nearly the same multiplier for each unit of weight: the same *bid*. So the bids
//! are found for cells of clients, and lifted to ever finer cells. A round takes `saddle` steps on
//! a few columns, and then prices all `sites`, or all `places`, to find the columns that it lacks.
//! Only such a pricing on all of the `clients` gives a bound, and that holds for any bids.

mod clients;
mod dive;
mod places;
mod relaxation;
mod saddle;
mod sites;
#[cfg(test)]
mod tests;

pub use clients::UnitCost;
pub use sites::Sites;

use clients::Bidders;
use relaxation::Relaxation;

use crate::data::distances::NONE;
use crate::data::precision::Precision;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::reduce::blocks::{Blocks, Lanes, in_lanes};

/// The cells for each open column at first, and at least; and in a dive. More hide less of the cost.
const CELLS_PER_COLUMN: usize = 64;
const LEAST_CELLS: usize = 2048;
const DIVE_CELLS: usize = 100;
/// Steps in the first round and in the others. More make better use of each pricing.
const FIRST_STEPS: usize = 10;
const STEPS: usize = 40;
/// Closed columns that are kept: at most so many for each open one, and so many pairs with clients.
/// More save rounds, and take memory.
const CLOSED_PER_OPEN: usize = 30;
const MAX_PAIRS: f64 = 4e7;
/// A pricing of places may give away this share of what the bound lacks. Less cuts more cells.
const TOLERANCE: f64 = 0.12;
/// A round is idle if it gains less than this share of what the bound lacks.
const IDLE: f64 = 0.05;
/// The bids are still on their way if a round covers this share of it.
const CLIMB: f64 = 0.08;
/// Cells hide about this much of the cost, over their number in a cluster.
const HIDDEN: f64 = 0.2;
/// The pace falls by this factor each time that the bids settle, and the ascent ends at the last.
const SLOWING: f64 = 0.6;
const LAST_PACE: f64 = 0.001;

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

    /// A center that is always open.
    pub fn fixed_at(place: Vec<f64>) -> Self {
        Self { forced: true, ..Self::at(place) }
    }

    fn most_share(&self) -> f32 {
        if self.site == NONE { 2.0 } else { 1.0 }
    }
}

/// What a pricing is asked for.
#[derive(Clone, Copy)]
struct Pricing {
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
    pub unit_cost: UnitCost,
    pub precision: Precision,
}

pub struct Lifted<'a> {
    /// `None` for free centers.
    sites: Option<Sites<'a>>,
    /// The places of the centers that are fixed beside those.
    fixed: Vec<Vec<f64>>,
    k: usize,
    precision: Precision,
    clients: Blocks,
    /// The client at each position.
    order: Vec<u32>,
    /// Clients in a cell, and the cells unless that is 1.
    size: usize,
    cells: Option<Blocks>,
    relaxation: Relaxation,
    /// The value of the present columns alone, which no bound will be much above.
    inner: f64,
    /// Whether that is short of the goal, but still on its way.
    climbing: bool,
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
    pub work: f64,
}

impl<'a> Lifted<'a> {
    /// Starts from the `open` columns of a solution of this `cost`.
    pub fn new(
        demand: Demand,
        sites: Option<Sites<'a>>,
        counts: [usize; 2],
        open: Vec<Column>,
        cost: f64,
        driver: &Driver,
    ) -> Self {
        let Demand { places, weights, unit_cost, precision } = demand;
        let (clients, order) = Blocks::sorted(
            places,
            places.len() / weights.len(),
            |row| weights[row],
            driver.threads,
        );
        let (k, fixed) =
            (open.len(), open.iter().filter(|column| column.forced && column.site == NONE));
        let fixed = fixed.map(|column| column.place.clone()).collect();
        let size = cell_size(clients.len, (CELLS_PER_COLUMN * k).max(LEAST_CELLS));
        let cells = (size > 1).then(|| clients.merged(size));
        let relaxation = Relaxation::new(
            cells.as_ref().unwrap_or(&clients),
            unit_cost,
            counts,
            open,
            cost,
            driver,
        );
        Self {
            sites,
            fixed,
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
            inner: f64::INFINITY,
            climbing: false,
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
    pub fn rounded(&mut self, driver: &Driver) -> Vec<Column> {
        let size = cell_size(self.clients.len, DIVE_CELLS * self.k);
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

    /// Whether a better solution than one of this `cost` would narrow the gap more than better bids.
    pub fn waits(&self, cost: f64, driver: &Driver) -> bool {
        // Sites are found from the relaxation itself, which must first be good.
        let slack = if self.sites.is_some() { (self.inner - self.bound).abs() } else { 0.0 };
        self.size == 1
            && self.rounds > 3
            && !self.climbing
            && goal(cost, driver) - self.inner > slack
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
        pricing: Pricing,
        driver: &Driver,
    ) -> Option<(f64, Prices)> {
        let Relaxation { unit_cost, counts, .. } = self.relaxation;
        let clients = Bidders::new(cells, unit_cost, bids);
        let prices = match &self.sites {
            Some(sites) => sites.price(&clients, pricing, driver),
            None => places::price(&clients, &self.fixed, pricing, driver),
        }?;
        let (sum, most) = (clients.sum(), counts[1] as f64);
        // A sum of t terms is off by at most t·ε/2 of their size. Each cost that counts is below a
        // multiplier, and is off by a few ε of it for each unit of the power.
        let terms = (cells.len + counts[1] + 16) as f64 + 64.0 * unit_cost.power.get() * most;
        let error = f64::EPSILON * terms * (sum + prices.size) + most * self.precision.underflow;
        Some((sum + prices.sum - error, prices))
    }

    /// One round, given the `cost` of the best solution. Returns whether another could do better.
    pub fn raise(&mut self, cost: f64, driver: &Driver) -> bool {
        self.round(cost, driver).is_some() && (self.size > 1 || self.relaxation.pace > LAST_PACE)
    }

    /// `None` if the run stops, or the numbers overflow.
    fn round(&mut self, cost: f64, driver: &Driver) -> Option<()> {
        let (goal, steps) =
            (goal(cost, driver), if self.rounds == 0 { FIRST_STEPS } else { STEPS });
        let (cells, relaxation) =
            (self.cells.as_ref().unwrap_or(&self.clients), &mut self.relaxation);
        self.work += relaxation.balance(cells, steps, driver).work(steps + 50);
        let before =
            std::mem::replace(&mut self.inner, relaxation.value(cells, &relaxation.bids, |_| true));
        self.climbing = self.inner < goal
            && (self.inner - before).abs() > CLIMB * (goal - self.inner).max(1e-3 * cost);
        let lack = (self.inner - self.estimate.max(self.bound)).min(0.2 * cost).max(1e-9 * cost);
        let pricing = Pricing {
            k: self.k,
            cluster: relaxation.unit,
            level: relaxation.level,
            tolerance: TOLERANCE * lack / self.k as f64,
            exact: false,
            seed: self.random.seed(),
        };
        let (raw, prices) = self.price(self.cells(), &self.relaxation.bids, pricing, driver)?;
        if prices.exact && self.size == 1 {
            self.adopt(raw, self.relaxation.bids.clone(), driver);
        }
        let relaxation = &self.relaxation;
        let (value, lowered) =
            relaxation.lower_bids(self.cells(), &relaxation.bids, raw, &prices.offers, driver);
        let cells_each = self.cells().len as f64 / self.k as f64;
        let room = (MAX_PAIRS / (2.0 * cells_each + 100.0)) as usize;
        self.relaxation
            .renew(prices.offers, room.clamp(2 * self.k, CLOSED_PER_OPEN * self.k + 200));
        let slack = self.inner - value;
        self.idle = if value - self.estimate > IDLE * slack { 0 } else { self.idle + 1 };
        (self.rounds, self.estimate) = (self.rounds + 1, self.estimate.max(value));

        // Cells hide some of the cost, and a fast pace blurs the bids. Both outweigh a small slack.
        let blur = self.relaxation.pace.powi(2) + f64::from(self.size > 1) * HIDDEN / cells_each;
        let close = slack < blur * cost && !self.climbing;
        let settled = self.idle >= 2 || close || (value >= goal && self.size > 1);
        let dear = self.sites.as_ref().map_or(0.0, |sites| sites.pairs(self.clients.len, self.k));
        if value >= goal || (settled && (self.bound == 0.0 || self.work - self.priced_at > dear)) {
            self.certify(self.lift(&lowered, 1), goal, pricing, driver)?;
            self.work += dear;
            self.priced_at = self.work;
        }
        if settled {
            self.refine();
        }
        Some(())
    }

    /// Goes on with smaller cells, at a slower pace.
    fn refine(&mut self) {
        let size = (self.size / 4).max(1);
        (self.relaxation.bids, self.size) = (self.lift(&self.relaxation.bids, size), size);
        self.cells = (size > 1).then(|| self.clients.merged(size));
        self.relaxation.pace *= SLOWING;
        (self.idle, self.estimate) = (0, f64::NEG_INFINITY);
    }

    /// Prices `bids` on all clients, and again once they are relieved of what the lifting broke.
    fn certify(
        &mut self,
        mut bids: Vec<Lanes>,
        goal: f64,
        pricing: Pricing,
        driver: &Driver,
    ) -> Option<()> {
        if self.size > 1 {
            let (value, prices) = self.price(&self.clients, &bids, pricing, driver)?;
            if prices.exact {
                self.adopt(value, bids.clone(), driver);
            }
            bids =
                self.relaxation.lower_bids(&self.clients, &bids, value, &prices.offers, driver).1;
        }
        if self.bound < goal {
            let (value, _) =
                self.price(&self.clients, &bids, Pricing { exact: true, ..pricing }, driver)?;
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

/// The bound that would prove the gap.
fn goal(cost: f64, driver: &Driver) -> f64 {
    cost / (1.0 + driver.search.gap.unwrap_or(0.0))
}

/// The largest power of two that leaves so many `cells`.
fn cell_size(clients: usize, cells: usize) -> usize {
    1 << (clients / cells).max(1).ilog2()
}
