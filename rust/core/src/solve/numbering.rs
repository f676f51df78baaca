//! Cluster numbers that last: each center takes the number of the old one that it continues.
//!
//! The assignment of least total movement comes from shortest augmenting paths (Jonker and
//! Volgenant, 1987). Most centers have barely moved, and are matched by one look at their row.
//! That method can take cubic time, so among thousands of centers the closest pairs are matched first.

use crate::data::distances::NONE;
use crate::data::frame::Frame;
use crate::data::neighbours::Neighbours;
use crate::data::points::Points;
use crate::driver::solution::Solution;
use crate::driver::{self, Driver, Monitor, Search};
use crate::error::{Result, require};
use crate::kernels::{self, Columns, power_of_two_below};

const FREE: usize = usize::MAX;
/// The most distances that are kept. Others are computed again each time that a path needs them.
const MAX_KEPT: usize = 1 << 22;
/// Rows read for each center after a time limit has passed. From then on the match is greedy.
const GRACE: usize = 20;
/// The most old centers that are left to the exact method.
const MAX_EXACT: usize = 1024;
/// The new centers that an old one may take in a round of greedy matching.
const LISTED: usize = 16;

/// The order in which `new` centers continue `old` ones, of which there are no more. `row` lists
/// the finite distances from one old center to all new ones. Those left over come last.
fn least_movement(
    old: usize,
    new: usize,
    row: impl Fn(usize, &mut Vec<f64>),
    driver: &Driver,
) -> Result<Vec<usize>> {
    let (mut kept, mut spare) = (vec![Vec::new(); old.min(MAX_KEPT / new)], Vec::new());
    let (mut prices, mut owners, mut order) = (vec![0.0; new], vec![FREE; new], vec![FREE; old]);
    let mut reads = 0;
    for start in 0..old {
        let out_of_time = reads > GRACE * old && driver.stopped();
        let (mut lengths, mut parents) = (vec![f64::INFINITY; new], vec![start; new]);
        let mut waiting: Vec<usize> =
            (0..new).filter(|&to| !out_of_time || owners[to] == FREE).collect();
        let (mut reached, mut from, mut length) = (Vec::new(), start, 0.0);
        let end = loop {
            driver.check()?;
            reads += 1;
            spare.clear();
            let distances = kept.get_mut(from).unwrap_or(&mut spare);
            if distances.is_empty() {
                row(from, distances);
            }
            let base =
                reached.last().map_or(0.0, |&by: &usize| length - (distances[by] + prices[by]));
            let mut nearest = (0, (f64::INFINITY, true, true));
            for (place, &to) in waiting.iter().enumerate() {
                let through = base + distances[to] + prices[to];
                if through < lengths[to] {
                    (lengths[to], parents[to]) = (through, from);
                }
                // On a tie, a path ends as soon as it can, and a center keeps its own number.
                let rank = (lengths[to], owners[to] != FREE, to != from);
                if rank < nearest.1 {
                    nearest = (place, rank);
                }
            }
            let to = waiting.swap_remove(nearest.0);
            length = lengths[to];
            if owners[to] == FREE {
                break to;
            }
            reached.push(to);
            from = owners[to];
        };
        reached.into_iter().for_each(|to| prices[to] += length - lengths[to]);
        augment(end, &parents, &mut owners, &mut order);
    }
    order.extend((0..new).filter(|&to| owners[to] == FREE));
    Ok(order)
}

/// Flips the matching along the path that leads to `end`.
fn augment(mut end: usize, parents: &[usize], owners: &mut [usize], order: &mut [usize]) {
    while end != FREE {
        owners[end] = parents[end];
        end = std::mem::replace(&mut order[parents[end]], end);
    }
}

/// The order in which row-major `centers` continue the `old` ones. The first `frozen` keep their numbers.
pub(crate) fn order(
    old: &[f64],
    centers: &[f64],
    dim: usize,
    frozen: usize,
    driver: &Driver,
) -> Result<Vec<usize>> {
    let [old, free] = [old, centers].map(|all| &all[all.len().min(frozen * dim)..]);
    if old.is_empty() || free.is_empty() {
        return Ok((0..centers.len() / dim).collect());
    }
    Ok((0..frozen)
        .chain(free_order(old, free, dim, driver)?.into_iter().map(|at| frozen + at))
        .collect())
}

fn free_order(old: &[f64], centers: &[f64], dim: usize, driver: &Driver) -> Result<Vec<usize>> {
    let (k, old) = (centers.len() / dim, &old[..old.len().min(centers.len())]);
    let mut order = vec![FREE; k];
    let (mut waiting, mut free): (Vec<_>, Vec<_>) =
        ((0..old.len() / dim).collect(), (0..k).collect());
    let mut stalled = false;
    while waiting.len() > MAX_EXACT && !stalled {
        let (before, after) = (reordered(old, dim, &waiting), reordered(centers, dim, &free));
        let (excess, mut taken) = (waiting.len() - MAX_EXACT, vec![false; k]);
        let mut matched = 0;
        for (from, to) in closest_pairs(&before, &after, dim, driver)? {
            if matched < excess && order[waiting[from]] == FREE && !taken[free[to]] {
                (order[waiting[from]], taken[free[to]], matched) = (free[to], true, matched + 1);
            }
        }
        waiting.retain(|&from| order[from] == FREE);
        free.retain(|&to| !taken[to]);
        // Old centers that all have the same neighbours lie together, and any order serves them.
        stalled = matched < excess && 16 * matched < waiting.len();
    }
    let (in_order, exact) = waiting.split_at(waiting.len().saturating_sub(MAX_EXACT));
    in_order.iter().zip(free.drain(..in_order.len())).for_each(|(&from, to)| order[from] = to);
    let rest =
        exact_order(&reordered(old, dim, exact), &reordered(centers, dim, &free), dim, driver)?;
    let unmatched = order.iter_mut().filter(|to| **to == FREE);
    unmatched.zip(rest).for_each(|(to, place)| *to = free[place]);
    Ok(order)
}

/// Each of the `old` centers with its nearest `new` ones, closest first.
fn closest_pairs(
    old: &[f64],
    new: &[f64],
    dim: usize,
    driver: &Driver,
) -> Result<Vec<(usize, usize)>> {
    let old = Points::own(old, dim, None);
    let neighbours =
        Neighbours::new(&old, &Frame::new(&old, driver.threads)?, new, None, driver.threads);
    let (nearest, distances) = neighbours.of_all(LISTED, |found| found.distance, driver)?;
    let pair = |at: usize| (at / LISTED, nearest[at] as usize);
    let mut places: Vec<usize> = (0..nearest.len()).collect();
    // On a tie, a center keeps its own number.
    places.sort_by_key(|&at| (kernels::ordered(distances[at]), pair(at).0 != pair(at).1));
    Ok(places.into_iter().map(pair).collect())
}

/// The order of least total movement.
fn exact_order(old: &[f64], centers: &[f64], dim: usize, driver: &Driver) -> Result<Vec<usize>> {
    let k = centers.len() / dim;
    // This keeps the squares from underflowing, and their sums finite.
    let scale =
        power_of_two_below(1e100 / kernels::magnitude(old).max(kernels::magnitude(centers)));
    let mut columns = Columns::with_capacity(dim, k);
    centers
        .chunks_exact(dim)
        .for_each(|center| columns.push(center.iter().map(|x| x * scale), 1.0));
    let row = |index: usize, out: &mut Vec<f64>| {
        let target: Vec<f64> = old[index * dim..][..dim].iter().map(|x| x * scale).collect();
        kernels::distances_to(&columns, &target, out);
        out.iter_mut().for_each(|squared| *squared = squared.sqrt());
    };
    least_movement(old.len() / dim, k, row, driver)
}

pub(crate) fn reordered(centers: &[f64], dim: usize, order: &[usize]) -> Vec<f64> {
    order.iter().flat_map(|index| &centers[index * dim..][..dim]).copied().collect()
}

/// Free centers in this `order`. Each row stays with its center, even on a tie.
pub(crate) fn renumbered(mut found: Solution, order: &[usize]) -> Solution {
    let mut numbers = vec![0; order.len()];
    (0..).zip(order).for_each(|(number, &old)| numbers[old] = number);
    found
        .labels
        .iter_mut()
        .for_each(|label| *label = *numbers.get(*label as usize).unwrap_or(&NONE));
    for values in [&mut found.centers, &mut found.loads, &mut found.cluster_costs] {
        *values = reordered(values, values.len() / order.len(), order);
    }
    found
}

/// [`order`], as a job of its own.
pub fn order_centers(
    old: &[f64],
    centers: &[f64],
    dim: usize,
    frozen: usize,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Vec<usize>> {
    let duration = (old.len() * centers.len() / dim) as f64;
    driver::run(search, duration, monitor, |driver| order(old, centers, dim, frozen, driver))
}

/// The order in which `new` medoids continue old ones, given a row of `distances` for each old one.
pub fn renumber_medoids(
    distances: &[f64],
    new: usize,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Vec<usize>> {
    require!(new > 0 && distances.len() <= new * new, "there are more old medoids than new ones");
    // A pair that cannot serve costs more than any assignment that avoids it.
    let longest = distances.iter().copied().filter(|&value| value < 1e290).fold(0.0, f64::max);
    let far = 2.0 * new as f64 * longest.max(f64::MIN_POSITIVE);
    let row = |index: usize, out: &mut Vec<f64>| {
        out.extend(distances[index * new..][..new].iter().map(|value| value.min(far)));
    };
    driver::run(search, 10.0 * distances.len() as f64, monitor, |driver| {
        least_movement(distances.len() / new, new, row, driver)
    })
}
