//! A discrete problem, the limits on a choice of sites, and the exact cost of a choice.

use super::distances::{Distances, Entry, NONE};
use crate::driver::Driver;
use crate::error::{Error, Result, require};
use crate::points::check_amounts;
use crate::power::Power;
use crate::solution::{Solution, StopReason};

/// Open some sites, to minimise their opening costs plus Σ weight · distance^power.
pub struct Problem<'a> {
    pub(crate) distances: Box<dyn Distances + 'a>,
    pub(crate) power: Power,
    weights: Option<&'a [f64]>,
    opening_costs: Option<&'a [f64]>,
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
    /// Clients of positive weight that can reach none of the sites.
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
            require!(weights.iter().any(|&weight| weight > 0.0), "weights must not all be zero");
        }
        if let Some(costs) = opening_costs {
            check_amounts("opening_costs", costs, sites)?;
        }
        Ok(Self { distances: Box::new(distances), power, weights, opening_costs })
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

    pub(crate) fn opening_cost(&self, site: u32) -> f64 {
        self.opening_costs.map_or(0.0, |costs| costs[site as usize])
    }

    /// The clients of positive weight.
    pub(crate) fn demand(&self) -> Vec<u32> {
        (0..self.clients() as u32).filter(|&client| self.weight(client as usize) > 0.0).collect()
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
        self.choice(sites, nearest)
    }

    pub(crate) fn choice(&self, sites: Vec<u32>, nearest: Vec<Entry>) -> Result<Choice> {
        let (mut cost, mut unserved) =
            (sites.iter().fold(0.0, |sum, &site| sum + self.opening_cost(site)), 0);
        for (client, entry) in
            nearest.iter().enumerate().filter(|&(client, _)| self.weight(client) > 0.0)
        {
            if entry.index == NONE {
                unserved += 1;
            } else {
                cost += self.weight(client) * self.power.of(entry.value);
            }
        }
        require!(
            cost.is_finite(),
            "the cost overflows at power {}; rescale the distances or the weights",
            self.power.get()
        );
        Ok(Choice { sites, nearest, unserved, cost })
    }

    /// The solution that a search ends with, or an error if it leaves a client unserved.
    pub(crate) fn conclude(
        &self,
        choice: Choice,
        bound: Option<f64>,
        earned: Option<StopReason>,
        driver: &Driver,
    ) -> Result<Solution> {
        let stranded =
            |&client: &usize| choice.nearest[client].index == NONE && self.weight(client) > 0.0;
        if let Some(client) = (0..self.clients()).find(stranded) {
            return Err(Error::Unserved(client));
        }
        let labels = choice.nearest.iter().map(|entry| entry.index).collect();
        Ok(Solution { sites: choice.sites, labels, ..driver.conclude(choice.cost, bound, earned)? })
    }
}

impl Limits {
    pub(crate) fn check(&self, problem: &Problem, init: Option<&[u32]>) -> Result<()> {
        let (sites, name) =
            (problem.sites(), if self.least == self.most { "k" } else { "max_open" });
        require!(1 <= self.least && self.least <= self.most, "{name} must be at least 1");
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
            let count = super::union(init, &self.fixed).len();
            require!(
                count <= self.most,
                "init and fixed have {count} sites, more than {name} = {}",
                self.most
            );
        }
        Ok(())
    }
}
