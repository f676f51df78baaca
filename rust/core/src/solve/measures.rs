//! What the distances of a problem say without any search: tables of them, second choices, and silhouettes.

use crate::data::loads::totals;
use crate::data::problem::{Problem, union};
use crate::driver::{self, Monitor, Search, Threads};
use crate::error::{Result, require};

/// The clients and the sites whose distances are held at once. More take longer to lay out for each pair of blocks, and
/// fewer stay in the cache.
const BLOCK: [usize; 2] = [256, 256];
/// The most sums that a task holds: one for each of its clients and each cluster.
const MAX_SUMS: usize = 1 << 21;
/// Rows whose sums are added to side by side, so that no addition waits for the one before.
const ROWS: usize = 4;

fn duration(problem: &Problem, clients: usize, sites: usize) -> f64 {
    clients as f64 * (100.0 + sites as f64) * problem.distances.expense()
}

/// Every distance, row-major with a row for each client.
pub fn table(problem: &Problem, search: Search, monitor: &mut dyn Monitor) -> Result<Vec<f64>> {
    let [clients, sites] = problem.distances.shape().map(|count| Vec::from_iter(0..count as u32));
    driver::run(search, duration(problem, clients.len(), sites.len()), monitor, |driver| {
        let (mut table, serial) =
            (vec![0.0; clients.len() * sites.len()], &driver.on(Threads::SERIAL));
        let parts = clients.chunks(BLOCK[0]).zip(table.chunks_mut(BLOCK[0] * sites.len()));
        driver.threads.map_each(parts.collect(), |(clients, rows)| {
            if !driver.abandoned() {
                rows.copy_from_slice(&problem.distances.table(clients, &sites, serial));
            }
        });
        Ok(table)
    })
}

/// For each client, the distances to the nearest and the second nearest of some `sites`.
pub fn two_nearest(
    problem: &Problem,
    sites: &[u32],
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Vec<f64>> {
    problem.check_sites(sites, "sites")?;
    driver::run(search, duration(problem, problem.clients(), sites.len()), monitor, |driver| {
        let clients = Vec::from_iter(0..problem.clients() as u32);
        let reach = problem.distances.reach(&clients, &union(sites, &[]), 2, driver);
        Ok(reach
            .nearest
            .iter()
            .zip(reach.radii)
            .flat_map(|(first, second)| [first.value, second])
            .collect())
    })
}

/// Rows in clusters, which are the sites of a problem.
#[derive(Clone, Copy)]
pub struct Clustering<'a> {
    /// A row whose label is not below the `count` is left out.
    pub labels: &'a [u32],
    pub count: usize,
    /// A weight of 2 counts as two copies of a row.
    pub weights: Option<&'a [f64]>,
}

/// Rousseeuw's (1987) silhouette of some `clients`, each of which is the labelled one of the `rows`.
pub fn silhouettes(
    problem: &Problem,
    Clustering { labels, count, weights }: Clustering,
    [clients, rows]: [&[u32]; 2],
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Vec<f64>> {
    let weight = |row: u32| weights.map_or(1.0, |weights| weights[row as usize]);
    let is_labelled =
        |row: u32| labels.get(row as usize).is_some_and(|&label| (label as usize) < count);
    require!(
        labels.len() == problem.sites() && rows.iter().all(|&row| is_labelled(row)),
        "there must be a label for each row"
    );
    let sites = Vec::from_iter(
        (0..labels.len() as u32).filter(|&row| is_labelled(row) && weight(row) > 0.0),
    );
    let masses = totals(labels, count, weights);
    let chunk = (MAX_SUMS / count).clamp(1, BLOCK[0]);
    driver::run(search, duration(problem, clients.len(), sites.len()), monitor, |driver| {
        let serial = &driver.on(Threads::SERIAL);
        let parts = driver.threads.map_chunks(clients.len(), chunk, |part| {
            let (clients, rows) = (&clients[part.clone()], &rows[part]);
            let mut sums = vec![0.0; clients.len() * count];
            for block in sites.chunks(BLOCK[1]).take_while(|_| !driver.abandoned()) {
                let mut table = problem.distances.rough_table(clients, block, serial);
                for (line, row) in table.chunks_exact_mut(block.len()).zip(rows) {
                    block.binary_search(row).into_iter().for_each(|own| line[own] = 0.0);
                }
                let terms = Vec::from_iter(
                    block.iter().map(|&site| (labels[site as usize] as usize, weight(site))),
                );
                for (sums, lines) in
                    sums.chunks_mut(ROWS * count).zip(table.chunks(ROWS * block.len()))
                {
                    let held = sums.len() / count;
                    for (at, &(label, weight)) in terms.iter().enumerate() {
                        for row in (0..ROWS).take(held) {
                            sums[row * count + label] += weight * lines[row * block.len() + at];
                        }
                    }
                }
            }
            let each = rows.iter().zip(sums.chunks_exact(count));
            Vec::from_iter(each.map(|(&row, sums)| {
                silhouette(sums, &masses, labels[row as usize] as usize, weight(row))
            }))
        });
        Ok(parts.concat())
    })
}

/// Of a row of this `weight` in its `own` cluster, given the `sums` of its distances to each. It is 0 for a row
/// that is alone.
fn silhouette(sums: &[f64], masses: &[f64], own: usize, weight: f64) -> f64 {
    let others = (0..sums.len()).filter(|&cluster| cluster != own && masses[cluster] > 0.0);
    let outside =
        others.map(|cluster| sums[cluster] / masses[cluster]).fold(f64::INFINITY, f64::min);
    let inside = sums[own] / (masses[own] - weight.min(1.0));
    match () {
        _ if inside < outside => 1.0 - inside / outside,
        _ if inside > outside => outside / inside - 1.0,
        _ => 0.0,
    }
}
