//! Near-site lists: the part of a problem that a search or a bound works on.

use std::sync::Arc;

use crate::data::distances::{Entry, EntryLimit, NONE, Reach, transpose};
use crate::data::grouping::Grouping;
use crate::data::loads::Loads;
use crate::data::precision::Precision;
use crate::data::problem::{self, Choice, Limits, MAX_COST, Problem};
use crate::driver::{Driver, Threads};

/// The bytes of an entry: listed by client and by site, and once more while it is sorted.
pub const ENTRY_BYTES: f64 = 36.0;
/// The clients in one task, at least.
const PART: usize = 256;

/// Some clients, each standing for `multiples` times its weight.
pub struct Clients {
    pub indices: Vec<u32>,
    pub multiples: Vec<f64>,
}

impl Clients {
    /// Whether each stands for itself alone.
    pub fn are_exact(&self) -> bool {
        self.multiples.iter().all(|&multiple| multiple == 1.0)
    }

    pub fn all(problem: &Problem) -> Self {
        let indices = problem.active_clients();
        Self { multiples: vec![1.0; indices.len()], indices }
    }
}

/// Sites and clients are numbered by their position here.
#[derive(Clone)]
pub struct Instance {
    /// The problem's number for each site, ascending.
    pub sites: Vec<u32>,
    pub opening_costs: Vec<f64>,
    pub fixed: Vec<bool>,
    pub least: usize,
    pub most: usize,
    /// For each client, the sites that serve it cheaply, cheapest first.
    pub rows: Grouping<Entry>,
    /// For each client, a floor on its cost if no site of its row serves it.
    pub beyond: Vec<f64>,
    /// For each client, what it pays for going unserved. Empty if none may.
    pub penalties: Vec<f64>,
    /// The same entries by site, in the order of the clients.
    pub columns: Grouping<Entry>,
    pub precision: Precision,
    /// Set where the loads of sites are limited.
    pub loads: Option<Loads>,
    /// Set where only a share of the clients has to be covered.
    pub allowance: Option<Arc<Allowance>>,
}

/// Clients that no open site covers cost nothing, but may weigh only so much between them.
pub struct Allowance {
    pub weights: Vec<f64>,
    pub most: f64,
}

/// What the lists of an instance are cut to.
pub struct Cutoffs {
    pub clients: Clients,
    pub reach: Reach,
    /// No solution worth having pays this much for one client. May be infinite.
    pub ceiling: f64,
    pub penalties: Penalties,
}

/// How the lists hold the penalties of clients that may go unserved.
#[derive(Clone, Copy, PartialEq)]
pub enum Penalties {
    /// A row ends at its client's penalty, since no farther site is of use.
    EndRows,
    /// They are the costs at one more site, which is always open. Its number follows the problem's last.
    /// Under limits on the loads, a client may go unserved beside an open site, or be served from afar.
    ExtraSite,
}

impl Cutoffs {
    /// Rows that go to each client's `rank`-th nearest site of `choice`.
    pub fn new(
        problem: &Problem,
        clients: Clients,
        choice: &Choice,
        rank: usize,
        driver: &Driver,
    ) -> Self {
        let reach = problem.distances.reach(&clients.indices, &choice.sites, rank, driver);
        let heaviest = clients.multiples.iter().copied().fold(1.0, f64::max);
        let ceiling = 2.0 * heaviest * choice.value();
        Self { clients, reach, ceiling, penalties: Penalties::EndRows }
    }

    /// The distances to those of `sites` that are within the radii, which shrink until there are no
    /// more than `limit`. `None` if the run stops first.
    fn list(
        &mut self,
        problem: &Problem,
        sites: &[u32],
        limit: usize,
        driver: &Driver,
    ) -> Option<Vec<Vec<Entry>>> {
        for _ in 0..=64 {
            let limit = EntryLimit::new(limit, driver);
            let rows = problem.distances.within(&self.clients.indices, &self.reach, sites, &limit);
            if rows.is_some() || driver.stopped() {
                return rows;
            }
            self.reach.shrink();
        }
        None
    }
}

/// The cost that stands for a pair that cannot serve: more than any solution without one.
fn prohibitive_cost(rows: &Grouping<Entry>, others: impl Iterator<Item = f64>) -> f64 {
    let dearest = rows.iter().filter_map(|row| row.last()).map(|entry| entry.value);
    let sum = dearest.chain(others.filter(|&cost| cost < MAX_COST)).sum::<f64>();
    if sum > 0.0 { (2.0 * sum).min(MAX_COST) } else { 1.0 }
}

impl Instance {
    /// Lists ascending `sites` as far as the cutoffs go, shortening them until there are no more
    /// than `limit` entries. `None` if the run stops first.
    pub fn new(
        problem: &Problem,
        limits: &Limits,
        cutoffs: &mut Cutoffs,
        sites: Vec<u32>,
        limit: usize,
        driver: &Driver,
    ) -> Option<Self> {
        let mut rows = cutoffs.list(problem, &sites, limit, driver)?;
        let Cutoffs { clients, reach, ceiling, penalties } = &*cutoffs;
        let cost = |client: usize, distance: f64| {
            let weight =
                problem.weight(clients.indices[client] as usize) * clients.multiples[client];
            weight * problem.unit_cost(distance)
        };
        let penalty = |client: usize| {
            problem.penalty_cost(clients.indices[client] as usize) * clients.multiples[client]
        };
        let (ceiling, extra) = (ceiling.min(MAX_COST), *penalties == Penalties::ExtraSite);
        let end = |client: usize| if extra { f64::INFINITY } else { penalty(client) };
        let parts = driver.threads.map_parts(&mut rows, PART, |first, rows| {
            let mut part = Grouping::default();
            part.items.reserve(rows.iter().map(|row| row.len() + usize::from(extra)).sum());
            for (client, mut row) in (first..).zip(rows.iter_mut().map(std::mem::take)) {
                if client % PART == 0 && driver.stopped() {
                    break;
                }
                row.iter_mut().for_each(|entry| entry.value = cost(client, entry.value).abs());
                if extra {
                    row.push(Entry { value: penalty(client).abs(), index: sites.len() as u32 });
                }
                let end = ceiling.min(end(client));
                row.retain(|entry| entry.value < end);
                row.sort_unstable_by_key(|entry| entry.value.to_bits());
                part.push(row);
            }
            part
        });
        (!driver.stopped()).then_some(())?;
        let rows = Grouping::joined(parts, driver.threads);
        let mut opening_costs: Vec<f64> =
            sites.iter().map(|&site| problem.opening_cost(site)).collect();
        let ceiling = if ceiling < MAX_COST {
            ceiling
        } else {
            prohibitive_cost(&rows, opening_costs.iter().copied().chain((0..rows.len()).map(end)))
        };
        let floor = |client: usize| cost(client, reach.radii[client]).min(ceiling).min(end(client));
        let beyond = driver.threads.tabulate(rows.len(), 4 * PART, floor);
        let (mut fixed, mut open, mut sites) =
            (vec![false; sites.len()], [limits.least, limits.most], sites);
        problem::positions(&sites, &limits.fixed)
            .into_iter()
            .for_each(|site| fixed[site as usize] = true);
        if extra {
            sites.push(problem.sites() as u32);
            opening_costs.push(0.0);
            fixed.push(true);
            open = open.map(|count| count + 1);
        }
        let penalties =
            problem.penalties.map_or(Vec::new(), |_| (0..rows.len()).map(penalty).collect());
        let (count, listed) = (sites.len(), rows.items.iter().map(|entry| entry.value));
        let precision =
            problem.precision().given(listed.chain(beyond.iter().chain(&opening_costs).copied()));
        Some(Self {
            sites,
            opening_costs,
            fixed,
            penalties,
            ..Self::of_rows(rows, beyond, count, open, precision, driver.threads)
        })
    }

    /// `count` sites that cost nothing to open, of which the least and the most `open` may be.
    pub fn of_rows(
        rows: Grouping<Entry>,
        beyond: Vec<f64>,
        count: usize,
        open: [usize; 2],
        precision: Precision,
        threads: Threads,
    ) -> Self {
        Self {
            sites: (0..count as u32).collect(),
            opening_costs: vec![0.0; count],
            fixed: vec![false; count],
            least: open[0],
            most: open[1],
            columns: transpose(rows.len(), |client| &rows[client], count, threads),
            rows,
            beyond,
            penalties: Vec::new(),
            precision,
            loads: None,
            allowance: None,
        }
    }

    /// Sites that must all be open and cost nothing, given the clients of each. Rows are left out.
    pub fn all_open(columns: Grouping<Entry>, clients: usize) -> Self {
        let (count, precision) = (columns.len(), Precision::new(clients, 0.0));
        let empty = Self::of_rows(
            Grouping::default(),
            Vec::new(),
            count,
            [count; 2],
            precision,
            Threads::SERIAL,
        );
        Self { fixed: vec![true; count], columns, ..empty }
    }

    pub fn penalty(&self, client: usize) -> f64 {
        self.penalties.get(client).copied().unwrap_or(f64::INFINITY)
    }

    pub fn entries(&self) -> usize {
        self.rows.items.len()
    }

    /// The positions of sites of the problem. Those that are not here are left out.
    pub fn positions(&self, sites: &[u32]) -> Vec<u32> {
        problem::positions(&self.sites, sites)
    }

    /// The problem's numbers for sites of this instance.
    pub fn numbers(&self, positions: &[u32]) -> Vec<u32> {
        positions.iter().map(|&position| self.sites[position as usize]).collect()
    }

    /// The same clients with fewer sites, of which `fixed` stay open. A row ends before its first
    /// such site if `trim` is set, since no later one can matter to a bound.
    pub fn restrict(
        &self,
        keep: impl Fn(usize) -> bool,
        fixed: impl Fn(usize) -> bool,
        trim: bool,
        threads: Threads,
    ) -> Self {
        let kept: Vec<usize> = (0..self.sites.len()).filter(|&site| keep(site)).collect();
        let mut places = vec![NONE; self.sites.len()];
        (0..).zip(&kept).for_each(|(place, &site)| places[site] = place);
        let fixed: Vec<bool> = kept.iter().map(|&site| fixed(site)).collect();
        let mut beyond = self.beyond.clone();
        let parts = threads.map_parts(&mut beyond, 4 * PART, |first, floors| {
            let mut part = Grouping::default();
            for (client, beyond) in (first..).zip(floors) {
                let placed = |entry: &Entry| Entry {
                    value: entry.value,
                    index: places[entry.index as usize],
                };
                let entries =
                    self.rows[client].iter().map(placed).filter(|entry| entry.index != NONE);
                part.push(entries.take_while(|entry| {
                    let ends = trim && fixed[entry.index as usize];
                    *beyond = if ends { entry.value } else { *beyond };
                    !ends
                }));
            }
            part
        });
        let rows = Grouping::joined(parts, threads);
        Self {
            sites: kept.iter().map(|&site| self.sites[site]).collect(),
            opening_costs: kept.iter().map(|&site| self.opening_costs[site]).collect(),
            columns: transpose(rows.len(), |client| &rows[client], kept.len(), threads),
            least: self.least,
            most: self.most,
            precision: self.precision,
            penalties: self.penalties.clone(),
            allowance: self.allowance.clone(),
            loads: self.loads.as_ref().map(|loads| loads.of_sites(kept.iter().copied())),
            fixed,
            rows,
            beyond,
        }
    }

    /// For each client, a value that starts from what lies beyond its row. `admit` then shows it the cost at each of the
    /// `open` sites in its row, and that site's position among those.
    #[track_caller]
    pub fn fold_open<T: Send>(
        &self,
        open: &[u32],
        threads: Threads,
        start: impl Fn(f64) -> T + Sync,
        admit: impl Fn(&mut T, f64, usize) + Sync,
    ) -> Vec<T> {
        let len = self.beyond.len();
        let mut values = threads.tabulate(len, 16 * PART, |client| start(self.beyond[client]));
        threads.map_parts(
            &mut values,
            len.div_ceil(threads.count()).max(16 * PART),
            |first, values| {
                for (position, &site) in open.iter().enumerate() {
                    let column = &self.columns[site as usize];
                    let earlier = |entry: &Entry| (entry.index as usize) < first;
                    for entry in
                        &column[if first > 0 { column.partition_point(earlier) } else { 0 }..]
                    {
                        let Some(value) = values.get_mut(entry.index as usize - first) else {
                            break;
                        };
                        admit(value, entry.value, position);
                    }
                }
            },
        );
        values
    }

    /// For each client, the costs of its two cheapest open sites, or else what lies beyond.
    pub fn two_cheapest(&self, open: &[u32]) -> Vec<[f64; 2]> {
        self.fold_open(
            open,
            Threads::SERIAL,
            |beyond| [beyond; 2],
            |[first, second], cost, _| {
                (*first, *second) = (first.min(cost), second.min(first.max(cost)))
            },
        )
    }

    /// A floor on the cost of opening these sites, which is exact if every row holds one of them.
    pub fn cost(&self, open: &[u32]) -> f64 {
        let serving = self.two_cheapest(open).into_iter().map(|[first, _]| first);
        let opening = open.iter().map(|&site| self.opening_costs[site as usize]);
        let Some(allowance) = &self.allowance else { return serving.chain(opening).sum() };
        let uncovered = serving.zip(&allowance.weights).filter(|&(cost, _)| cost > 0.0);
        let allowed = uncovered.map(|(_, weight)| weight).sum::<f64>() <= allowance.most;
        if allowed { opening.sum() } else { f64::INFINITY }
    }
}
