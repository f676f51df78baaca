//! Primal-dual steps (Chambolle and Pock, 2011) on the relaxation of a few columns.
//!
//! Each column is open to some share. A client raises its bid while the shares that it can afford
//! add up to less than one, and a share grows while its column's reduced cost is below the common
//! level. Both move by factors, so no step depends on the scale, or on how many columns are alike.
//! Nothing here needs to be exact: any bids give a bound.

use super::Column;
use super::clients::Bidders;
use crate::data::grouping::Grouping;
use crate::driver::Driver;
use crate::kernels::{self, BidBlock};
use crate::reduce::blocks::{Lanes, WIDTH, total};

/// Tasks in a step. More share out better, but each adds a vector of incomes to sum.
const TASKS: usize = 32;
/// No share falls below this, so that any can recover in a few steps.
const MIN_SHARE: f32 = 1e-5;
/// The product of the two step sizes. Larger converges sooner, until it starts to swing.
const STEP_PRODUCT: f32 = 0.5;

/// All amounts are in units of `unit`.
pub struct Saddle {
    blocks: Vec<BidBlock<f32>>,
    /// For each column, the multipliers of the clients that can afford it, about.
    masses: Vec<f32>,
    unit: f64,
}

impl Saddle {
    /// The bids of `ceilings` are the most that clients may come to bid. They start at `start` of that.
    pub fn new(
        ceilings: &Bidders,
        start: f64,
        columns: &[Column],
        unit: f64,
        driver: &Driver,
    ) -> Self {
        let near = driver.threads.map(columns.len(), |column| {
            let (around, mut near): (Vec<_>, _) =
                (columns[column].place.iter().map(|&x| [x; 2]).collect(), Vec::new());
            if !driver.stopped() {
                ceilings.near(&around, &mut near);
            }
            near
        });
        let lists = Grouping::sorted(near.len(), ceilings.blocks.count(), driver.threads, |part| {
            part.flat_map(|column| near[column].iter().map(move |&block| (block, column as u32)))
        });
        let blocks = driver.threads.map(lists.len(), |block| {
            let near = if driver.stopped() { &[][..] } else { &lists[block][..] };
            let block = bid_block(
                ceilings,
                block as u32,
                start,
                near.iter().map(|&at| (at, &columns[at as usize])),
                unit,
            );
            let paying = |costs: &Lanes<f32>| {
                total(std::array::from_fn(|lane| {
                    f32::from(costs[lane] < 1.0) * block.weights[lane]
                }))
            };
            let paying = Vec::from_iter(block.costs.iter().map(paying));
            (block, paying)
        });
        let mut masses = vec![1e-6; columns.len()];
        for (block, paying) in &blocks {
            block
                .columns
                .iter()
                .zip(paying)
                .for_each(|(&column, paying)| masses[column as usize] += start as f32 * paying);
        }
        let blocks = blocks.into_iter().map(|(block, _)| block).collect();
        Self { blocks, masses, unit }
    }

    /// The nanoseconds of so many steps, roughly.
    pub fn work(&self, steps: usize) -> f64 {
        let entries: usize = self.blocks.iter().map(|block| WIDTH * block.costs.len()).sum();
        0.7 * (steps * entries) as f64
    }

    /// Turns the `ceilings` into the bids.
    pub fn lower(&self, ceilings: &mut [Lanes]) {
        for (ceilings, block) in ceilings.iter_mut().zip(&self.blocks) {
            ceilings
                .iter_mut()
                .zip(block.bids)
                .for_each(|(ceiling, bid)| *ceiling *= f64::from(bid));
        }
    }

    fn step(&mut self, shares: &[f32], pace: f32, driver: &Driver) -> Vec<f32> {
        let tasks = 1 << (self.blocks.len() / 16).clamp(1, TASKS).ilog2();
        // Dealing the blocks out evens the work, and runs of them keep the memory together.
        let mut tasks_blocks: Vec<Vec<&mut [BidBlock<f32>]>> =
            (0..tasks).map(|_| Vec::new()).collect();
        self.blocks
            .chunks_mut(4)
            .enumerate()
            .for_each(|(at, run)| tasks_blocks[at % tasks].push(run));
        let parts = driver.threads.map_each(tasks_blocks, |task_blocks| {
            let mut incomes = vec![0.0; shares.len()];
            task_blocks.into_iter().for_each(|run| kernels::bid(run, shares, pace, &mut incomes));
            incomes
        });
        let mut sums = vec![0.0; shares.len()];
        driver.threads.only_if(tasks * shares.len() > 1 << 16).map_parts(
            &mut sums,
            256,
            |first, sums| {
                kernels::vectorised(
                    #[inline(always)]
                    || {
                        for part in &parts {
                            sums.iter_mut()
                                .zip(&part[first..])
                                .for_each(|(sum, income)| *sum += income);
                        }
                    },
                )
            },
        );
        sums
    }

    /// Moves the bids, the `columns`' shares, and the `level` at which the shares add up to
    /// something within `counts`.
    pub fn run(
        &mut self,
        columns: &mut [Column],
        level: &mut f64,
        counts: [usize; 2],
        (steps, pace): (usize, f64),
        driver: &Driver,
    ) {
        let unit = self.unit;
        let each = |value: &dyn Fn(&Column) -> f32| columns.iter().map(value).collect::<Vec<_>>();
        let mut shares = each(&|column| column.share.max(MIN_SHARE));
        let openings = each(&|column| (column.opening / unit) as f32);
        let limits = [
            each(&|column| if column.forced { 1.0 } else { MIN_SHARE }),
            each(&|column| if column.forced { 1.0 } else { column.most_share() }),
        ];
        let rates: Vec<f32> =
            self.masses.iter().map(|mass| STEP_PRODUCT / (pace as f32 * mass)).collect();
        let (mut ahead, mut next, mut common) =
            (shares.clone(), shares.clone(), (*level / unit) as f32);
        let (mut incomes, ones) = (vec![0.0; shares.len()], vec![1.0; shares.len()]);
        for _ in (0..steps).take_while(|_| !driver.stopped()) {
            incomes = self.step(&ahead, pace as f32, driver);
            // Sets the next shares for a level, and counts them.
            let count = |common: f32| {
                let terms = rates
                    .iter()
                    .zip(incomes.iter().zip(&openings))
                    .zip(limits[0].iter().zip(&limits[1]));
                let each = next.iter_mut().zip(&shares).zip(terms);
                kernels::vectorised(
                    #[inline(always)]
                    || {
                        for ((next, share), ((rate, (income, opening)), (&least, &most))) in each {
                            let growth = within(rate * (common + income - opening), -1.0, 1.0);
                            *next = within(share * (2.0 + growth) / (2.0 - growth), least, most);
                        }
                    },
                );
                kernels::dot(&next, &ones)
            };
            common = common_level(count, counts, common, pace as f32);
            for ((ahead, share), &next) in ahead.iter_mut().zip(&mut shares).zip(&next) {
                (*ahead, *share) = (within(2.0 * next - *share, 0.0, f32::MAX), next);
            }
            driver.spent(0.0);
        }
        for ((column, share), income) in columns.iter_mut().zip(shares).zip(incomes) {
            (column.share, column.reduced) = (share, column.opening - f64::from(income) * unit);
        }
        *level = f64::from(common) * self.unit;
    }

    /// Up to `count` columns of high share. One waits its turn while the clients that pay for it are
    /// paying for one already chosen.
    pub fn round(&self, columns: &[Column], count: usize) -> Vec<usize> {
        /// The least part of its income that those already chosen must leave a column, in each pass.
        const LEFT: [f32; 3] = [0.8, 0.5, 0.0];
        let mut lists = vec![Vec::new(); columns.len()];
        for (at, block) in self.blocks.iter().enumerate() {
            block
                .columns
                .iter()
                .zip(&block.costs)
                .for_each(|(&column, costs)| lists[column as usize].push((at, costs)));
        }
        let mut order: Vec<usize> =
            (0..columns.len()).filter(|&at| columns[at].share > 1e-3).collect();
        let rank = |at: usize| columns[at].share + f32::from(columns[at].forced);
        order.sort_by(|&a, &b| rank(b).total_cmp(&rank(a)));
        let (mut paid, mut chosen): (Vec<_>, _) =
            (self.blocks.iter().map(|block| block.bids).collect(), Vec::new());
        for left in LEFT {
            order.retain(|&column| {
                let income = |&(at, costs): &(usize, &Lanes<f32>)| {
                    total(std::array::from_fn(|lane| {
                        self.blocks[at].weights[lane] * (paid[at][lane] - costs[lane]).max(0.0)
                    }))
                };
                let whole =
                    ((columns[column].opening - columns[column].reduced) / self.unit) as f32;
                let waits = || lists[column].iter().map(income).sum::<f32>() < left * whole;
                if !columns[column].forced && (chosen.len() >= count || waits()) {
                    return true;
                }
                for &(at, costs) in &lists[column] {
                    paid[at].iter_mut().zip(costs).for_each(|(paid, &cost)| *paid = paid.min(cost));
                }
                chosen.push(column);
                false
            });
        }
        chosen
    }
}

/// A clamp that compiles to two vector instructions, and turns NaN into `least`.
#[inline(always)]
fn within(value: f32, least: f32, most: f32) -> f32 {
    let value = if value > least { value } else { least };
    if value < most { value } else { most }
}

/// The level, near the `last`, at which the `count` of open columns is within `counts`: 0 if it is there.
fn common_level(
    mut count: impl FnMut(f32) -> f64,
    counts: [usize; 2],
    last: f32,
    pace: f32,
) -> f32 {
    let free = (counts[0] < counts[1]).then(|| count(0.0));
    let wanted = free.unwrap_or(0.0).clamp(counts[0] as f64, counts[1] as f64);
    if free == Some(wanted) { 0.0 } else { crossing(|level| count(level) - wanted, last, pace) }
}

/// About where a rising function crosses zero, by secants from `start`, within a few `step`s of it.
/// The function's last call is at the result.
fn crossing(mut function: impl FnMut(f32) -> f64, start: f32, step: f32) -> f32 {
    let (mut place, mut value, mut slope) = (start, function(start), 0.0);
    for _ in 0..3 {
        let shift = if slope > 0.0 {
            ((value / slope) as f32).clamp(-step, step)
        } else {
            0.1 * step * value.signum() as f32
        };
        let next = function(place - shift);
        (place, value, slope) = (place - shift, next, (value - next) / f64::from(shift));
        if value.abs() < 1e-4 {
            break;
        }
    }
    place
}

/// One block of clients, with those of the `near` columns that any of them can afford.
fn bid_block<'a>(
    ceilings: &Bidders,
    block: u32,
    start: f64,
    near: impl ExactSizeIterator<Item = (u32, &'a Column)>,
    unit: f64,
) -> BidBlock<f32> {
    let (tops, weights) =
        (&ceilings.bids[block as usize], &ceilings.blocks.weights[block as usize]);
    let weights = std::array::from_fn(|lane| (weights[lane] * tops[lane] / unit) as f32);
    let (mut columns, mut costs) = (Vec::new(), Vec::with_capacity(near.len()));
    let scales = tops.map(|top| 1.0 / top);
    kernels::vectorised(
        #[inline(always)]
        || {
            for (number, column) in near {
                let full = ceilings.costs(block, &column.place);
                let (mut shares, mut affordable) = ([0.0; WIDTH], 0);
                for lane in 0..WIDTH {
                    let share = full[lane] * scales[lane];
                    shares[lane] = if share < 2.0 { share } else { 2.0 } as f32;
                    affordable += usize::from(share < 1.0);
                }
                if affordable > 0 {
                    columns.push(number);
                    costs.push(shares);
                }
            }
        },
    );
    costs.shrink_to_fit();
    BidBlock { bids: [start as f32; WIDTH], weights, columns, costs }
}
