//! The rows that an exchange may lead a row to: its nearest, and bridges between groups that lie apart.

use crate::data::distances::{Distances, EntryLimit, Metric, NONE, PointCloud};
use crate::data::points::Points;
use crate::driver::Driver;

/// The near rows of each row, and the near groups of each group. More find rarer exchanges, and make
/// each step dearer.
const NEAR: usize = 8;
/// Beyond this many rows × groups, there are no bridges.
const MAX_QUERIES: usize = 30_000_000;

/// For each row with a weight, some others.
pub fn of(points: Points, driver: &Driver) -> Vec<Vec<u32>> {
    let cloud = PointCloud::new(points, None, Metric::Euclidean, points.values.magnitude());
    let rows: Vec<u32> = points.weighted().map(|row| row as u32).collect();
    let mut lists = nearest(&cloud, &rows, driver);
    let groups = components(&lists, &rows);
    if groups.len() > 1 && groups.len() * rows.len() <= MAX_QUERIES {
        for [from, to] in bridges(&cloud, &groups, driver) {
            lists[from as usize].push(to);
            lists[to as usize].push(from);
        }
    }
    for list in &mut lists {
        list.sort_unstable();
        list.dedup();
    }
    lists
}

fn nearest(cloud: &PointCloud, rows: &[u32], driver: &Driver) -> Vec<Vec<u32>> {
    let within =
        |reach: &_| cloud.within(rows, reach, rows, &EntryLimit::new(200 * rows.len(), driver));
    let mut reach = cloud.reach(rows, rows, NEAR + 1, driver);
    let strictly = reach.clone();
    reach.include_ties();
    let mut lists = vec![Vec::new(); cloud.shape()[0]];
    for (&row, mut near) in
        rows.iter().zip(within(&reach).or_else(|| within(&strictly)).unwrap_or_default())
    {
        near.iter_mut().for_each(|entry| entry.index = rows[entry.index as usize]);
        // Ties are broken differently for each row, so that equal rows do not all list the same ones.
        near.sort_by_key(|entry| (entry.value.to_bits(), entry.index.wrapping_sub(row)));
        lists[row as usize] =
            near.iter().map(|entry| entry.index).filter(|&other| other != row).take(NEAR).collect();
    }
    lists
}

/// The groups of `rows` that the lists connect, by union-find.
fn components(lists: &[Vec<u32>], rows: &[u32]) -> Vec<Vec<u32>> {
    fn root(parents: &mut [u32], mut row: u32) -> u32 {
        while parents[row as usize] != row {
            parents[row as usize] = parents[parents[row as usize] as usize];
            row = parents[row as usize];
        }
        row
    }
    let mut parents: Vec<u32> = (0..lists.len() as u32).collect();
    for &row in rows {
        for &other in &lists[row as usize] {
            let [ours, theirs] = [row, other].map(|row| root(&mut parents, row));
            parents[ours as usize] = theirs;
        }
    }
    let mut groups = vec![Vec::new(); lists.len()];
    rows.iter().for_each(|&row| groups[root(&mut parents, row) as usize].push(row));
    groups.retain(|group| !group.is_empty());
    groups
}

/// The closest pair of rows between each group and each of its nearest groups.
fn bridges(cloud: &PointCloud, groups: &[Vec<u32>], driver: &Driver) -> Vec<[u32; 2]> {
    let (all, mut bridges) = (groups.concat(), Vec::new());
    for (index, group) in groups.iter().enumerate().take_while(|_| !driver.stopped()) {
        let mut nearest = cloud.reach(&all, group, 1, driver).nearest.into_iter();
        let closest = |other: &Vec<u32>| {
            let pairs = other.iter().zip(nearest.by_ref()).filter(|(_, entry)| entry.index != NONE);
            pairs
                .map(|(&row, entry)| (entry.value.to_bits(), [row, group[entry.index as usize]]))
                .min()
        };
        let mut pairs: Vec<_> = groups.iter().map(closest).collect();
        pairs.swap_remove(index);
        pairs.sort_unstable();
        bridges.extend(pairs.into_iter().flatten().take(NEAR).map(|(_, pair)| pair));
    }
    bridges
}
