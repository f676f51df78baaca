//! The least reduced cost of a free center anywhere, by branch and bound on cells.

use super::clients::Bidders;
use super::{Column, Prices, Pricing};
use crate::bound::cell::{Cell, MAX_DIM, pull, remainder};
use crate::data::power::Power;
use crate::driver::Driver;
use crate::kernels;
use crate::reduce::blocks::{Extent, Lanes, WIDTH, total};

/// A cell is a patch, which offers its best place, once it lowers costs by less than this share of
/// a mean cluster's. Less makes for larger sets of columns.
const PATCH: f64 = 0.1;
/// The cells that one patch may be cut into, and the patches for each center. Past them the bound
/// is only weaker.
const MAX_CELLS: usize = 20_000;
const MAX_PATCHES: usize = 5_000;

/// A cell, the reduced cost at its middle, and a floor on that of every minimiser in it.
#[derive(Clone, Copy)]
struct Priced {
    cell: Cell,
    middle: f64,
    floor: f64,
}

#[inline(always)]
fn measure(clients: &Bidders, near: &[u32], cell: Cell) -> Priced {
    let (metric, power) = (clients.unit_cost.metric, clients.unit_cost.power);
    let (middle, radius) = (cell.middle(), cell.radius() / metric.scale);
    let (mut plain, mut lowered) = ([0.0; WIDTH], [0.0; WIDTH]);
    for &block in near {
        let mut costs: Lanes = clients.costs(block, &middle[..clients.blocks.dim]);
        clients.collect(block, &costs, &mut plain);
        // Each arm compiles to a loop of its own.
        match power.get() {
            2.0 => costs.iter_mut().for_each(|cost| *cost -= radius * radius),
            1.0 => {
                costs.iter_mut().for_each(|cost| *cost -= remainder(*cost, radius, Power::MEDIAN))
            }
            _ => costs
                .iter_mut()
                .for_each(|cost| *cost -= remainder(power.root(*cost), radius, power)),
        }
        clients.collect(block, &costs, &mut lowered);
    }
    let floor = Some(-total(lowered)).filter(|floor| !floor.is_nan());
    Priced { cell, middle: -total(plain), floor: floor.unwrap_or(f64::NEG_INFINITY) }
}

/// The parts of a cell, cut once for each dimension. None if it is too small for floats to cut.
fn parts(clients: &Bidders, cell: Cell, near: &mut Vec<u32>) -> Vec<Priced> {
    let mut cells = cell.halves().map_or(Vec::new(), Vec::from);
    for _ in 1..clients.blocks.dim {
        cells =
            cells.iter().flat_map(|cell| cell.halves().map_or(vec![*cell], Vec::from)).collect();
    }
    let radius = cells.iter().map(Cell::radius).fold(0.0, f64::max);
    let margin = pull(clients.unit_cost.power) * radius;
    let around: [Extent; MAX_DIM] = std::array::from_fn(|axis| {
        let middles = cells.iter().map(|cell| cell.middle()[axis]);
        let [low, high] = middles.fold([f64::MAX, f64::MIN], |[a, b], x| [a.min(x), b.max(x)]);
        [(low - margin).next_down(), (high + margin).next_up()]
    });
    clients.near(&around, near);
    kernels::vectorised(
        #[inline(always)]
        || {
            let mut priced = Vec::new();
            for cell in cells {
                priced.push(measure(clients, near, cell));
            }
            priced
        },
    )
}

/// The best place found in a patch, and a floor on all of it.
fn explore(clients: &Bidders, patch: Priced, pricing: Pricing, driver: &Driver) -> (Priced, f64) {
    let (mut best, mut floor, mut count) = (patch, 0.0f64, 0);
    let (mut open, mut near) = (vec![patch], Vec::new());
    while let Some(next) = open.pop() {
        let settled = next.floor >= best.middle.min(pricing.level) - pricing.tolerance;
        let cut = !settled && count < MAX_CELLS && !driver.stopped();
        let mut parts = if cut { parts(clients, next.cell, &mut near) } else { Vec::new() };
        parts.sort_by(|a, b| b.middle.total_cmp(&a.middle));
        match parts.last() {
            Some(&part) if part.middle < best.middle => best = part,
            Some(_) => {}
            None => floor = floor.min(next.floor),
        }
        count += parts.len();
        open.extend(parts);
    }
    (best, floor)
}

/// Of the `pricing`'s k centers, the `fixed` ones are open at their places, and the others may be anywhere.
pub fn price(
    clients: &Bidders,
    fixed: &[Vec<f64>],
    pricing: Pricing,
    driver: &Driver,
) -> Option<Prices> {
    let (hull, dim) = (clients.blocks.hull(), clients.blocks.dim);
    let [low, high] =
        [0, 1].map(|end| std::array::from_fn(|axis| hull.get(axis).map_or(0.0, |ends| ends[end])));
    let all: Vec<u32> = (0..clients.blocks.count() as u32).collect();
    let is_patch = |priced: &Priced| {
        let small = priced.middle - priced.floor <= PATCH * pricing.cluster;
        small || priced.floor >= pricing.level || priced.cell.halves().is_none()
    };
    // The hull of the points holds every optimal center.
    let (mut patches, mut large): (Vec<_>, Vec<_>) =
        [measure(clients, &all, Cell { low, high })].into_iter().partition(is_patch);
    while !large.is_empty()
        && patches.len() + large.len() <= MAX_PATCHES * pricing.k
        && !driver.stopped()
    {
        let found =
            driver.threads.map_chunks(large.len(), driver.threads.part(large.len(), 1), |part| {
                let mut near = Vec::new();
                large[part]
                    .iter()
                    .flat_map(|priced| parts(clients, priced.cell, &mut near))
                    .partition::<Vec<_>, _>(is_patch)
            });
        large.clear();
        for (mut small, mut others) in found {
            patches.append(&mut small);
            large.append(&mut others);
        }
    }
    patches.append(&mut large);
    let (mut floor, mut offers) = (0.0f64, Vec::with_capacity(patches.len()));
    // A batch is short enough for progress to be reported between two.
    for batch in patches.chunks(256 * driver.threads.count()) {
        let found = driver.threads.map(batch.len(), |at| {
            let (best, least) = explore(clients, batch[at], pricing, driver);
            (
                Column { reduced: best.middle, ..Column::at(best.cell.middle()[..dim].to_vec()) },
                least,
            )
        });
        for (offer, least) in found {
            floor = floor.min(least);
            offers.push(offer);
        }
        driver.spent(0.0);
    }
    let incomes = driver.threads.map(fixed.len(), |at| {
        let mut near = Vec::new();
        clients.near(&Vec::from_iter(fixed[at].iter().map(|&x| [x; 2])), &mut near);
        clients.income(&near, &fixed[at])
    });
    let sum = (pricing.k - fixed.len()) as f64 * floor - incomes.iter().sum::<f64>();
    (!driver.stopped()).then_some(Prices { sum, size: -sum, offers, exact: true })
}
