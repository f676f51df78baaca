//! First centers: split into more cells than centers, then merge the cheapest pairs (Ward).

use std::cmp::Ordering;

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
///
/// Two cells that are each other's cheapest partner merge sooner or later (Murtagh, 1983). If m mergers are left, and
/// their price is among the m + 1 lowest, theirs is one of those. So a round makes many at once.
fn merge<F: Real>(cells: &mut Columns<F>, k: usize, driver: &Driver) {
    let (mut floors, mut partners) = (vec![F::ZERO; cells.len()], vec![UNKNOWN; cells.len()]);
    let (mut due, mut target) = (Vec::from_iter(0..cells.len()), Vec::new());
    while cells.len() > k {
        let threads = driver.threads.only_if(due.len() * cells.len() >= 1 << 15);
        let found = threads.map_chunks(due.len(), threads.part(due.len(), 1), |part| {
            let (mut target, mut prices) = (Vec::new(), Vec::new());
            let rows = due[part].chunks(64).take_while(|_| !driver.stopped()).flatten();
            Vec::from_iter(rows.map(|&row| cheapest(cells, row, &mut target, &mut prices)))
        });
        if driver.stopped() {
            return;
        }
        due.iter()
            .zip(found.into_iter().flatten())
            .for_each(|(&row, found)| (floors[row], partners[row]) = found);
        let (len, mut gone) = (cells.len(), Vec::new());
        let (mut cheap, mut numbers) =
            (lowest(&floors, len - k + 1), Vec::from_iter(0..len as u32));
        cheap.sort_unstable();
        for (_, row) in cheap {
            let other = partners[row] as usize;
            // The two prices of a pair may differ by their rounding.
            let mutual = other < len
                && floors[other].wide().partial_cmp(&((1.0 - 1e-5) * floors[row].wide()))
                    != Some(Ordering::Less);
            if mutual
                && numbers[row] != UNKNOWN
                && numbers[other] != UNKNOWN
                && gone.len() < len - k
            {
                let (kept, lost) = (row.min(other), row.max(other));
                let weight = cells.weight(kept) + cells.weight(lost);
                let share = cells.weight(lost) / weight;
                target.clear();
                target
                    .extend(cells.row(kept).zip(cells.row(lost)).map(|(a, b)| a + (b - a) * share));
                cells.set_row(kept, target.iter().copied(), weight);
                (numbers[kept], numbers[lost]) = (UNKNOWN, UNKNOWN);
                gone.push(lost);
            }
        }
        let mut order = Vec::from_iter(0..len);
        gone.sort_unstable();
        for &row in gone.iter().rev() {
            cells.swap_remove(row);
            floors.swap_remove(row);
            partners.swap_remove(row);
            order.swap_remove(row);
        }
        for (number, &old) in (0..).zip(&order) {
            numbers[old] = if numbers[old] == UNKNOWN { UNKNOWN } else { number };
        }
        for (partner, &old) in partners.iter_mut().zip(&order) {
            let known = numbers.get(*partner as usize).filter(|_| numbers[old] != UNKNOWN);
            *partner = *known.unwrap_or(&UNKNOWN);
        }
        due.clear();
        due.extend(lowest(&floors, cells.len() - k + 1).into_iter().map(|(_, row)| row));
        due.retain(|&row| partners[row] == UNKNOWN);
    }
}

/// The `count` least of the `floors`, as keys, with their rows.
fn lowest<F: Real>(floors: &[F], count: usize) -> Vec<(i64, usize)> {
    let mut keys =
        Vec::from_iter(floors.iter().map(|floor| kernels::ordered(floor.wide())).zip(0..));
    if count < keys.len() {
        keys.select_nth_unstable(count);
        keys.truncate(count);
    }
    keys
}
