//! A discrete problem, the limits on a choice of sites, and the exact cost of a choice.

use super::distances::{Distances, Entry, NONE};
use super::loads::{Capacities, Tolerance, totals};
use super::points::check_amounts;
use super::power::Power;
use super::precision::{Precision, Proof};
use crate::driver::method::Method;
use crate::driver::solution::Solution;
use crate::driver::{Driver, Threads};
use crate::error::{Error, Result, require};

/// To a search, a site that would cost one client this much cannot serve it. That keeps every sum
/// over the clients finite.
pub const MAX_COST: f64 = 1e290;
/// The clients in one task of a quick pass.
pub(crate) const PART: usize = 4096;

/// Open some sites, to minimise their opening costs plus Σ weight · distance^power. A client with
/// a penalty may go unserved, for weight · penalty.
pub struct Problem<'a> {
    pub(crate) distances: Box<dyn Distances + 'a>,
    pub(crate) power: Power,
    weights: Option<&'a [f64]>,
    pub(crate) opening_costs: Option<&'a [f64]>,
    pub(crate) penalties: Option<&'a [f64]>,
    pub(crate) capacities: Capacities<'a>,
    tolerance: Tolerance,
}

/// How many sites may be open, and which must be.
#[derive(Debug, Clone)]
pub struct Limits {
    pub least: usize,
    pub most: usize,
    pub fixed: Vec<u32>,
}

/// Open sites, with what they really cost.
#[derive(Debug, Clone)]
pub struct Choice {
    /// Ascending.
    pub sites: Vec<u32>,
    /// For each client, the position of its nearest site, and the distance to it.
    pub nearest: Vec<Entry>,
    /// Clients that must be served and can reach none of the sites for less than [`MAX_COST`].
    pub unserved: usize,
    /// Of the sites and all other clients.
    pub cost: f64,
}

impl Choice {
    pub fn beats(&self, other: &Self) -> bool {
        (self.unserved, self.cost) < (other.unserved, other.cost)
    }

    /// Infinite while a client is unserved.
    pub fn value(&self) -> f64 {
        if self.unserved == 0 { self.cost } else { f64::INFINITY }
    }
}

impl<'a> Problem<'a> {
    pub fn new(
        distances: impl Distances + 'a,
        power: Power,
        weights: Option<&'a [f64]>,
        opening_costs: Option<&'a [f64]>,
    ) -> Result<Self> {
        let [clients, sites] = distances.shape();
        if let Some(weights) = weights {
            check_amounts("weights", weights, clients)?;
        }
        if let Some(costs) = opening_costs {
            check_amounts("opening_costs", costs, sites)?;
        }
        Ok(Self {
            distances: Box::new(distances),
            power,
            weights,
            opening_costs,
            penalties: None,
            capacities: Capacities::default(),
            tolerance: Tolerance::default(),
        })
    }

    /// The same with limits on the loads of its sites. Only `solve` heeds them.
    pub fn limited(self, capacities: Capacities<'a>) -> Result<Self> {
        if let Some(demands) = capacities.demands {
            check_amounts("demands", demands, self.clients())?;
        }
        check_length("capacities", capacities.most, self.sites())?;
        check_length("min_loads", capacities.least, self.sites())?;
        let tolerance = Tolerance::new(self.clients(), capacities.demands.or(self.weights));
        Ok(Self { capacities, tolerance, ..self })
    }

    /// The same with a penalty for each client, which is infinite if it must be served.
    pub fn with_penalties(self, penalties: Option<&'a [f64]>) -> Result<Self> {
        check_length("penalties", penalties, self.clients())?;
        Ok(Self { penalties, ..self })
    }

    /// What a client adds to the load of its site.
    pub(crate) fn load(&self, client: usize) -> f64 {
        self.capacities.demands.map_or(self.weight(client), |demands| demands[client])
    }

    /// As the caller gave it.
    pub(crate) fn capacity(&self, site: u32) -> f64 {
        self.capacities.most.map_or(f64::INFINITY, |most| most[site as usize])
    }

    pub(crate) fn min_load(&self, site: u32) -> f64 {
        self.capacities.least.map_or(0.0, |least| least[site as usize])
    }

    /// The least and the most load of an open site, with room for rounding.
    pub(crate) fn load_limits(&self, site: u32) -> [f64; 2] {
        self.tolerance.widen([self.min_load(site), self.capacity(site)])
    }

    pub(crate) fn loads(&self, labels: &[u32], count: usize) -> Vec<f64> {
        totals(labels, count, self.capacities.demands.or(self.weights))
    }

    /// For each of the open `sites`, its opening cost and what the clients with its label pay for their `trips`.
    pub(crate) fn cluster_costs(&self, sites: &[u32], labels: &[u32], trips: &[Entry]) -> Vec<f64> {
        let mut costs = Vec::from_iter(sites.iter().map(|&site| self.opening_cost(site)));
        for (client, (&label, trip)) in labels.iter().zip(trips).enumerate() {
            if let Some(cost) = costs.get_mut(label as usize).filter(|_| self.weight(client) > 0.0)
            {
                *cost += self.weight(client) * self.unit_cost(trip.value);
            }
        }
        costs
    }

    pub fn clients(&self) -> usize {
        self.distances.shape()[0]
    }

    pub fn sites(&self) -> usize {
        self.distances.shape()[1]
    }

    #[inline]
    pub(crate) fn weight(&self, client: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[client])
    }

    /// What a client of weight 1 pays at this distance.
    #[inline]
    pub(crate) fn unit_cost(&self, distance: f64) -> f64 {
        let cost = self.power.of(distance);
        // The root of a whole number squares to that number, so that proofs on a grid are exact.
        let whole = || (cost + 0.5) as i64 as f64;
        if self.power.is_square() && whole().sqrt() == distance { whole() } else { cost }
    }

    /// What a client pays for going unserved; infinite if it may not.
    #[inline]
    pub(crate) fn penalty_cost(&self, client: usize) -> f64 {
        match self.penalties.map(|penalties| penalties[client]) {
            None | Some(f64::INFINITY) => f64::INFINITY,
            Some(penalty) => self.weight(client) * penalty,
        }
    }

    /// What a client pays if its nearest site is at this distance, without any limit on the size.
    #[inline]
    fn exact_cost(&self, client: usize, distance: f64) -> f64 {
        match self.weight(client) {
            0.0 if distance == f64::INFINITY && self.must_serve(client) => distance,
            0.0 => 0.0,
            weight => (weight * self.unit_cost(distance)).min(self.penalty_cost(client)),
        }
    }

    /// The same, but infinite from [`MAX_COST`].
    #[inline]
    pub(crate) fn service_cost(&self, client: usize, distance: f64) -> f64 {
        let cost = self.exact_cost(client, distance);
        if cost < MAX_COST { cost } else { f64::INFINITY }
    }

    /// Whether a client's penalty is cheaper than a site at this distance.
    pub(crate) fn declines(&self, client: usize, distance: f64) -> bool {
        self.penalties.is_some_and(|penalties| penalties[client] < self.unit_cost(distance))
    }

    /// For each client, the position of its nearest site, or `NONE` if its penalty is cheaper.
    pub(crate) fn labels(&self, choice: &Choice) -> Vec<u32> {
        let label = |(client, entry): (usize, &Entry)| {
            if self.declines(client, entry.value) { NONE } else { entry.index }
        };
        choice.nearest.iter().enumerate().map(label).collect()
    }

    pub(crate) fn precision(&self) -> Precision {
        let Some(weights) = self.weights else {
            return Precision::new(self.clients(), self.clients() as f64);
        };
        Precision::new(weights.iter().filter(|&&weight| weight > 0.0).count(), weights.iter().sum())
    }

    pub(crate) fn opening_cost(&self, site: u32) -> f64 {
        self.opening_costs.map_or(0.0, |costs| costs[site as usize])
    }

    /// Whether a client has a weight or a demand.
    #[inline]
    pub(crate) fn is_present(&self, client: usize) -> bool {
        self.weight(client) > 0.0 || self.load(client) > 0.0
    }

    /// Whether a choice of sites is invalid if the client can reach none of them.
    #[inline]
    pub(crate) fn must_serve(&self, client: usize) -> bool {
        self.is_present(client) && self.penalties.is_none_or(|all| all[client] == f64::INFINITY)
    }

    /// The clients that a choice of sites can matter to. Among points, every site is within reach.
    pub(crate) fn active_clients(&self) -> Vec<u32> {
        let all_reach = self.distances.geometry().is_some();
        let matters =
            |client: usize| self.weight(client) > 0.0 || (!all_reach && self.must_serve(client));
        (0..self.clients() as u32).filter(|&client| matters(client as usize)).collect()
    }

    /// Checks that `sites`, which the caller knows as `name`, exist and are distinct.
    pub(crate) fn check_sites(&self, sites: &[u32], name: &str) -> Result<()> {
        let mut sorted = sites.to_vec();
        sorted.sort_unstable();
        if let Some(&last) = sorted.last() {
            require!(
                (last as usize) < self.sites(),
                "{name} names site {last}, but there are only {}",
                self.sites()
            );
        }
        for pair in sorted.windows(2) {
            require!(pair[0] != pair[1], "{name} names site {} twice", pair[0]);
        }
        Ok(())
    }

    /// The cost of one or more distinct sites.
    pub(crate) fn evaluate(&self, mut sites: Vec<u32>, driver: &Driver) -> Result<Choice> {
        sites.sort_unstable();
        let clients: Vec<u32> = (0..self.clients() as u32).collect();
        let nearest = self.distances.reach(&clients, &sites, 1, driver).nearest;
        driver.check()?;
        Ok(self.choice(sites, nearest, driver.threads))
    }

    /// For each client, its label and the distance to the one of `sites` that it names; infinite without one.
    pub(crate) fn trips(
        &self,
        sites: &[u32],
        labels: &[u32],
        driver: &Driver,
    ) -> Result<Vec<Entry>> {
        let clients: Vec<u32> = (0..labels.len() as u32).collect();
        let mut trips = self.distances.reach(&clients, sites, 1, driver).nearest;
        let mut others = vec![Vec::new(); sites.len()];
        for ((client, trip), &index) in (0..).zip(&mut trips).zip(labels) {
            if trip.index != index {
                *trip = Entry { value: f64::INFINITY, index };
                others.get_mut(index as usize).into_iter().for_each(|others| others.push(client));
            }
        }
        for (&site, clients) in sites.iter().zip(others).filter(|(_, clients)| !clients.is_empty())
        {
            let found = self.distances.reach(&clients, &[site], 1, driver).nearest;
            for (client, entry) in clients.into_iter().zip(found) {
                trips[client as usize].value = entry.value;
            }
        }
        driver.check().map(|()| trips)
    }

    pub(crate) fn choice(&self, sites: Vec<u32>, nearest: Vec<Entry>, threads: Threads) -> Choice {
        let parts = threads.map_chunks(nearest.len(), PART, |clients| {
            clients.fold((0.0, 0), |(cost, unserved), client| {
                match self.service_cost(client, nearest[client].value) {
                    f64::INFINITY => (cost, unserved + 1),
                    paid => (cost + paid, unserved),
                }
            })
        });
        let opening = sites.iter().fold(0.0, |sum, &site| sum + self.opening_cost(site));
        let (cost, unserved) =
            parts.into_iter().fold((opening, 0), |all, part| (all.0 + part.0, all.1 + part.1));
        Choice { sites, nearest, unserved, cost }
    }

    /// The cost with the clients beyond [`MAX_COST`] too; infinite if that overflows.
    pub(crate) fn full_cost(&self, choice: &Choice) -> f64 {
        let dear = (0..if choice.unserved > 0 { self.clients() } else { 0 })
            .map(|client| (client, choice.nearest[client].value))
            .filter(|&(client, distance)| self.service_cost(client, distance) == f64::INFINITY);
        dear.fold(choice.cost, |sum, (client, distance)| sum + self.exact_cost(client, distance))
    }

    /// The first client that must be served and can reach none of the sites.
    pub(crate) fn unreached(&self, choice: &Choice) -> Option<usize> {
        (0..self.clients())
            .find(|&client| choice.nearest[client].index == NONE && self.must_serve(client))
    }

    /// Whether a cost of zero says nothing, because distances of every size underflow to it.
    fn underflows(&self, choice: &Choice, driver: &Driver) -> Result<bool> {
        let apart = |client: usize| {
            let free = self.penalties.is_some_and(|penalties| penalties[client] == 0.0);
            self.weight(client) > 0.0 && choice.nearest[client].value > 0.0 && !free
        };
        Ok(choice.value() == 0.0
            && (0..self.clients()).any(apart)
            && self.precision().underflow > self.evaluate(vec![choice.sites[0]], driver)?.value())
    }

    /// The solution that a search ends with, or an error if it leaves a client unserved.
    pub(crate) fn conclude(
        &self,
        method: Method,
        choice: Choice,
        proof: Proof,
        driver: &Driver,
    ) -> Result<Solution> {
        if let Some(client) = self.unreached(&choice) {
            let detail = "any of the sites chosen. It is not proven that no choice serves every \
                          client. Allow more open sites, or give that client weight 0 and no demand";
            return Err(Error::Unserved { client, detail: detail.into() });
        }
        let (cost, power) = (self.full_cost(&choice), self.power.get());
        let hint = "rescale the distances or the weights";
        require!(cost.is_finite(), "the cost overflows at power {power}; {hint}");
        require!(
            !self.underflows(&choice, driver)?,
            "the costs underflow at power {power}; {hint}"
        );
        let labels = self.labels(&choice);
        let loads = self.loads(&labels, choice.sites.len());
        let cluster_costs = self.cluster_costs(&choice.sites, &labels, &choice.nearest);
        Ok(Solution {
            sites: choice.sites,
            labels,
            loads,
            cluster_costs,
            ..proof.conclude(method, cost, driver)?
        })
    }
}

impl Limits {
    pub(crate) fn check(&self, problem: &Problem, init: Option<&[u32]>) -> Result<()> {
        let (sites, name) =
            (problem.sites(), if self.least == self.most { "k" } else { "max_open" });
        require!(
            self.least <= sites,
            "k must be between 1 and the {sites} sites, got {}",
            self.least
        );
        problem.check_sites(&self.fixed, "fixed")?;
        require!(
            self.fixed.len() <= self.most,
            "fixed has {} sites, more than {name} = {}",
            self.fixed.len(),
            self.most
        );
        if let Some(init) = init {
            problem.check_sites(init, "init")?;
            let count = union(init, &self.fixed).len();
            require!(
                count <= self.most,
                "init and fixed have {count} sites, more than {name} = {}",
                self.most
            );
        }
        Ok(())
    }
}

fn check_length(name: &str, values: Option<&[f64]>, len: usize) -> Result<()> {
    let count = values.map_or(len, <[f64]>::len);
    require!(count == len, "{name} must have {len} entries, got {count}");
    Ok(())
}

/// Ascending, and without repeats.
pub(crate) fn union(these: &[u32], those: &[u32]) -> Vec<u32> {
    let mut all = [these, those].concat();
    // This sort merges runs that are in order already.
    all.sort();
    all.dedup();
    all
}

/// The positions in ascending `all` of those of `some` that it holds.
pub(crate) fn positions(all: &[u32], some: &[u32]) -> Vec<u32> {
    some.iter()
        .filter_map(|site| all.binary_search(site).ok())
        .map(|position| position as u32)
        .collect()
}
