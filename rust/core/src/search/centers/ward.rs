//! First centers: split into more cells than centers, then merge the cheapest pairs (Ward).

use super::budget;
use super::tuning::SEEDING;
use crate::data::power::Power;
use crate::driver::Driver;
use crate::driver::method::Step;
use crate::driver::random::Random;
use crate::kernels::{self, Columns, Real};
use crate::reduce::compress::{Level, Target};

/// At most `k` row-major centers; fewer only if the level has fewer distinct points. Merging
/// gets fewer cells where it would take more than `work`.
pub fn seed<F: Real>(
    level: &mut Level<F>,
    k: usize,
    power: Power,
    work: f64,
    random: &mut Random,
    driver: &Driver,
) -> Vec<f64> {
    let (dim, target) = (level.points.dim, Target { size: k, least: k, power, pairs: None });
    let (fewest, most) = (SEEDING.fewest_cells, SEEDING.most_cells);
    let drawn = (fewest + random.unit() * (most - fewest)) * k as f64;
    let count = match () {
        _ if !driver.runs(Step::Ward) => k,
        _ if level.points.len() <= SEEDING.few_points * k => SEEDING.few_points * k,
        _ => k.max(drawn.min(budget::mergeable(work, dim)) as usize),
    };
    let (cells, mut merged) =
        (level.coarsen(Target { size: count, ..target }, driver).points, Columns::default());
    cells.to_columns(0..cells.len(), &mut merged);
    if merged.len() > k {
        merge(&mut merged, k, driver);
    }
    if merged.len() > k {
        return level.coarsen(target, driver).points.widen();
    }
    (0..merged.len()).flat_map(|row| merged.row(row).map(F::wide)).collect()
}

/// Marks a cell whose partner has changed. Ward's prices only rise, so its price is still a floor.
const UNKNOWN: u32 = u32::MAX;

/// The price of a cell's cheapest merger, and the partner in it.
fn cheapest<F: Real>(
    cells: &Columns<F>,
    row: usize,
    target: &mut Vec<F>,
    prices: &mut Vec<F>,
) -> (F, u32) {
    target.clear();
    target.extend(cells.row(row));
    kernels::distances_to(cells, target, prices);
    kernels::ward_prices(prices, cells.weights(), cells.weight(row));
    prices[row] = F::INFINITY;
    let partner = kernels::position_of_least(prices);
    let partner = if partner == row { usize::from(row == 0) } else { partner };
    (prices[partner], partner as u32)
}

/// Merges cells until `k` are left or the run is stopped.
fn merge<F: Real>(cells: &mut Columns<F>, k: usize, driver: &Driver) {
    let threads = driver.threads.only_if(cells.len() >= 256);
    let first = threads.map_chunks(cells.len(), 64, |rows| {
        let (mut target, mut prices) = (Vec::new(), Vec::new());
        let rows = if driver.stopped() { 0..0 } else { rows };
        rows.map(|row| cheapest(cells, row, &mut target, &mut prices)).collect::<Vec<_>>()
    });
    let (mut floors, mut partners): (Vec<F>, Vec<u32>) = first.into_iter().flatten().unzip();
    let (mut target, mut prices) = (Vec::new(), Vec::new());
    for step in 0usize.. {
        if cells.len() <= k || (step.is_multiple_of(64) && driver.stopped()) {
            break;
        }
        let row = kernels::position_of_least(&floors);
        if partners[row] == UNKNOWN {
            (floors[row], partners[row]) = cheapest(cells, row, &mut target, &mut prices);
            continue;
        }
        let (kept, gone) = (row.min(partners[row] as usize), row.max(partners[row] as usize));
        let weight = cells.weight(kept) + cells.weight(gone);
        let share = cells.weight(gone) / weight;
        target.clear();
        target.extend(cells.row(kept).zip(cells.row(gone)).map(|(a, b)| a + (b - a) * share));
        cells.set_row(kept, target.iter().copied(), weight);
        cells.swap_remove(gone);
        floors.swap_remove(gone);
        partners.swap_remove(gone);
        partners[kept] = UNKNOWN;
        let (kept, gone, moved) = (kept as u32, gone as u32, cells.len() as u32);
        for partner in &mut partners {
            let changed = (*partner == kept) | (*partner == gone);
            *partner = if changed {
                UNKNOWN
            } else if *partner == moved {
                gone
            } else {
                *partner
            };
        }
    }
}
