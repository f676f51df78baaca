//! The pairs of a client and a site that lie within a radius, or as many of them as can be held.

use super::coverage::{Coverage, MAX_PAIRS};
use crate::data::distances::{Entry, EntryLimit};
use crate::data::problem::{Problem, union};
use crate::driver::Driver;

/// The clients and the sites that are measured to estimate how many pairs there are.
const PROBES: [usize; 2] = [20_000, 128];

/// For each of `clients`, those of the ascending `sites` within `radius`. `None` if there are more
/// than [`MAX_PAIRS`], or the run stops first.
pub fn list(
    problem: &Problem,
    [clients, sites]: [&[u32]; 2],
    radius: f64,
    driver: &Driver,
) -> Option<Vec<Vec<Entry>>> {
    if clients.is_empty() || sites.is_empty() {
        return Some(vec![Vec::new(); clients.len()]);
    }
    let reach = problem.distances.uniform_reach(clients.len(), radius);
    problem.distances.within(clients, &reach, sites, &EntryLimit::new(MAX_PAIRS, driver))
}

/// Up to `count` of `all`, spread without a period that the order of the data could share.
fn spread(all: &[u32], count: usize) -> Vec<u32> {
    let step = (all.len() as f64 / count as f64).max(1.0);
    let at = |index: usize| ((index as f64 + (index as f64 * 0.618_034).fract()) * step) as usize;
    (0..count.min(all.len())).map(|index| all[at(index).min(all.len() - 1)]).collect()
}

/// About how many pairs of one of `clients` and any site are within `radius`.
pub fn count_pairs(problem: &Problem, clients: &[u32], radius: f64, driver: &Driver) -> f64 {
    let all: Vec<u32> = (0..problem.sites() as u32).collect();
    let (some, mut sites) = (spread(clients, PROBES[0]), spread(&all, PROBES[1]));
    sites.dedup();
    let found = list(problem, [&some, &sites], radius, driver).unwrap_or_default();
    let share = found.iter().map(Vec::len).sum::<usize>() as f64 / sites.len() as f64;
    share * all.len() as f64 * clients.len() as f64 / some.len().max(1) as f64
}

impl Coverage {
    /// Of `clients` and ascending `sites`. `None` if there are too many pairs, or the run stops first.
    pub fn of_radius(
        problem: &Problem,
        [clients, sites]: [Vec<u32>; 2],
        radius: f64,
        driver: &Driver,
    ) -> Option<Self> {
        let listed = list(problem, [&clients, &sites], radius, driver)?;
        // Sorting takes longer than all that follows, so it is done here, where it can be cut short.
        let row = |entries: Vec<Entry>| {
            let sites = entries.iter().map(|entry| entry.index);
            (!driver.stopped()).then(|| union(&Vec::from_iter(sites), &[]))
        };
        let rows = driver.threads.map_each(listed, row).into_iter().collect::<Option<_>>()?;
        Some(Self::of_rows(clients, sites, rows))
    }
}

/// The near sites of a growing set of *active* clients. Sites that cover the hardest few clients
/// often cover all, so clients join only once a solution has left them out (row generation).
pub struct NearSites {
    /// Ascending.
    pub sites: Vec<u32>,
    pub radius: f64,
    pub active: Vec<u32>,
    is_active: Vec<bool>,
    /// For each client of the problem that has been listed, the positions of its sites.
    rows: Vec<Option<Vec<Entry>>>,
    pub pairs: usize,
}

impl NearSites {
    pub fn new(problem: &Problem, sites: Vec<u32>, radius: f64) -> Self {
        let (is_active, rows) = (vec![false; problem.clients()], vec![None; problem.clients()]);
        Self { sites, radius, active: Vec::new(), is_active, rows, pairs: 0 }
    }

    /// Lists those of `clients` that are not listed yet. `None` if they do not fit, or the run stops first.
    pub fn list(&mut self, problem: &Problem, clients: &[u32], driver: &Driver) -> Option<()> {
        let mut missing = clients.to_vec();
        missing.retain(|&client| self.rows[client as usize].is_none());
        (missing.is_empty() || self.pairs < MAX_PAIRS).then_some(())?;
        let listed = list(problem, [&missing, &self.sites], self.radius, driver)?;
        for (client, row) in missing.into_iter().zip(listed) {
            self.pairs += row.len();
            self.rows[client as usize] = Some(row);
        }
        Some(())
    }

    /// Makes distinct `clients` active. Returns whether any was not before, and all could be listed.
    pub fn activate(&mut self, problem: &Problem, mut clients: Vec<u32>, driver: &Driver) -> bool {
        clients.retain(|&client| !self.is_active[client as usize]);
        if clients.is_empty() || self.list(problem, &clients, driver).is_none() {
            return false;
        }
        clients.iter().for_each(|&client| self.is_active[client as usize] = true);
        self.active.extend(clients);
        self.active.sort_unstable();
        true
    }

    fn row(&self, client: u32) -> &[Entry] {
        self.rows[client as usize].as_deref().unwrap_or_default()
    }

    /// For the active clients that are `wanted`, and a radius no larger than that of the lists.
    pub fn coverage(&self, radius: f64, wanted: impl Fn(u32) -> bool) -> Coverage {
        let clients: Vec<u32> =
            self.active.iter().copied().filter(|&client| wanted(client)).collect();
        let row = |&client: &u32| {
            let near = self.row(client).iter().filter(|entry| entry.value <= radius);
            near.map(|entry| entry.index).collect()
        };
        let rows = clients.iter().map(row).collect();
        Coverage::of_rows(clients, self.sites.clone(), rows)
    }

    /// No active client has a site at more than `radius` and less than this.
    pub fn next_distance(&self, radius: f64) -> f64 {
        let all = self.active.iter().flat_map(|&client| self.row(client)).map(|entry| entry.value);
        all.filter(|&distance| distance > radius).fold(self.radius.next_up(), f64::min)
    }
}
