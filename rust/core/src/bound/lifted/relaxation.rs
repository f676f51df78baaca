//! The relaxation of a few columns: their shares, the clients' bids, and how the columns turn over.

use super::Column;
use super::clients::{Bidders, UnitCost};
use super::saddle::Saddle;
use crate::bound::volume::first_guess;
use crate::data::distances::{KdTree, NONE};
use crate::driver::Driver;
use crate::reduce::blocks::{Blocks, Lanes, in_lanes};

/// The first pace, for each unit of the power. Faster arrives sooner, and blurs the bids more.
const PACE: f64 = 0.02;
/// Bids can rise by this many paces in one balancing. More lists more pairs.
const HEADROOM: f64 = 6.0;
/// A column with a larger share counts as open, and a promising one starts at this.
const OPEN: f32 = 0.003;

/// The relaxation of some columns, for the cells of one size.
#[derive(Clone)]
pub struct Relaxation {
    pub unit_cost: UnitCost,
    /// The least and the most open columns.
    pub counts: [usize; 2],
    pub bids: Vec<Lanes>,
    pub columns: Vec<Column>,
    /// The reduced cost of the columns that are partly open.
    pub level: f64,
    /// The largest share by which a bid moves in one step.
    pub pace: f64,
    /// About the cost of a cluster.
    pub unit: f64,
}

impl Relaxation {
    /// Starts from the `open` columns of a solution of this `cost`.
    pub fn new(
        cells: &Blocks,
        unit_cost: UnitCost,
        counts: [usize; 2],
        mut open: Vec<Column>,
        cost: f64,
        driver: &Driver,
    ) -> Self {
        let unit = cost / open.len() as f64;
        open.iter_mut().for_each(|column| column.share = 1.0);
        Self {
            unit_cost,
            counts,
            bids: first_bids(cells, unit_cost, &open, cost, driver),
            level: if open.len() < counts[1] { 0.0 } else { -unit },
            columns: open,
            pace: first_pace(unit_cost),
            unit,
        }
    }

    /// Takes `steps` towards the best bids and shares for these columns.
    pub fn balance(&mut self, cells: &Blocks, steps: usize, driver: &Driver) -> Saddle {
        let headroom = 1.0 + HEADROOM * self.pace;
        self.bids.as_flattened_mut().iter_mut().for_each(|bid| *bid *= headroom);
        let ceilings = Bidders::new(cells, self.unit_cost, &self.bids);
        let mut saddle = Saddle::new(&ceilings, 1.0 / headroom, &self.columns, self.unit, driver);
        saddle.run(&mut self.columns, &mut self.level, self.counts, (steps, self.pace), driver);
        saddle.lower(&mut self.bids);
        saddle
    }

    /// How many columns are open.
    pub fn count(&self) -> usize {
        let sum: f64 = self.columns.iter().map(|column| f64::from(column.share)).sum();
        (sum.round() as usize).clamp(self.counts[0], self.counts[1])
    }

    /// The value of these `bids`, if no column were below the level but those that are wholly open.
    pub fn value(&self, cells: &Blocks, bids: &[Lanes], counted: impl Fn(&Column) -> bool) -> f64 {
        let excess = |column: &Column| f64::from(column.share) * (column.reduced - self.level);
        Bidders::new(cells, self.unit_cost, bids).sum()
            + self.level * self.counts[usize::from(self.level < 0.0)] as f64
            + self.columns.iter().filter(|column| counted(column)).map(excess).sum::<f64>()
    }

    /// Keeps the open columns, and the `room` cheapest of the others and the `offers`.
    pub fn renew(&mut self, mut offers: Vec<Column>, room: usize) {
        let mut known: Vec<u32> = self.columns.iter().map(|column| column.site).collect();
        known.sort_unstable();
        offers.retain(|offer| offer.site == NONE || known.binary_search(&offer.site).is_err());
        offers
            .iter_mut()
            .for_each(|offer| offer.share = if offer.reduced < self.level { OPEN } else { 0.0 });
        offers.extend(self.columns.extract_if(.., |column| column.share <= OPEN));
        if offers.len() > room {
            offers.select_nth_unstable_by(room, |a, b| a.reduced.total_cmp(&b.reduced));
            offers.truncate(room);
        }
        self.columns.append(&mut offers);
    }

    /// The bound counts the worst column up to k times. Lowering the bids of its clients costs its
    /// excess only once. Returns the value to be expected of that, or `value` if it is no better.
    pub fn lower_bids(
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
        let lowered = Bidders::new(cells, self.unit_cost, bids).lowered(&excesses, driver);
        let expected = self.value(cells, &lowered, |column| column.forced);
        if expected > value { (expected, lowered) } else { (value, bids.to_vec()) }
    }
}

pub fn first_pace(unit_cost: UnitCost) -> f64 {
    PACE * unit_cost.power.get().min(4.0)
}

/// Bids between the costs of the two nearest `open` columns.
fn first_bids(
    clients: &Blocks,
    unit_cost: UnitCost,
    open: &[Column],
    cost: f64,
    driver: &Driver,
) -> Vec<Lanes> {
    let places: Vec<f64> = open.iter().flat_map(|column| column.place.iter().copied()).collect();
    let tree = KdTree::new(
        &places,
        clients.dim,
        &mut (0..open.len() as u32).collect::<Vec<_>>(),
        driver.threads,
    );
    let weights = &clients.weights.as_flattened()[..clients.len];
    let mean = cost / weights.iter().sum::<f64>();
    let bids = driver.threads.map_chunks(clients.len, 1024, |positions| {
        let mut keys = Vec::new();
        let bid = |position: usize| {
            let mut least = [f64::INFINITY; 2];
            tree.search(
                &clients.place(position),
                unit_cost.metric.norm(),
                f64::INFINITY,
                &mut keys,
                &mut |keys, _| {
                    keys.iter().for_each(|&key| {
                        least = [least[0].min(key), least[1].min(least[0].max(key))]
                    });
                    least[1]
                },
            );
            let [first, second] =
                least.map(|key| unit_cost.power.of(unit_cost.metric.distance(key)));
            // No client is worth more than a whole cluster, and a second site that is far off tells little.
            let spare = (cost / open.len() as f64 / weights[position]).min(10.0 * (first + mean));
            first_guess(first, second.min(first + spare)).max(1e-3 * spare)
        };
        positions.map(bid).collect::<Vec<_>>()
    });
    in_lanes(&bids.concat(), 0.0)
}
