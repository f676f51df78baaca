//! For the property tests: small random instances, and their optima by trying everything.

use std::ops::RangeInclusive;
use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

use crate::data::distances::Entry;
use crate::data::loads::Loads;
use crate::data::precision::Precision;
use crate::driver::random::Random;
use crate::driver::{self, Driver, Search};
use crate::reduce::near_sites::{Allowance, Instance};

/// Checks a property for so many seeds, which are the same in every run.
pub fn check(cases: u32, property: impl Fn(&mut Random, &Driver) + Sync) {
    let job = |driver: &Driver| {
        let (rng_seed, failure_persistence) = (RngSeed::Fixed(1), None);
        let config = ProptestConfig { cases, rng_seed, failure_persistence, ..Default::default() };
        Ok(TestRunner::new(config).run(&any::<u64>().no_shrink(), |seed| {
            property(&mut Random::new(seed), driver);
            Ok(())
        }))
    };
    driver::run(Search::default(), 0.0, &mut (), job).unwrap().unwrap();
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-9 * (1.0 + expected.abs()), "{found} is not {expected}");
}

pub fn between(random: &mut Random, range: RangeInclusive<usize>) -> usize {
    range.start() + random.below(range.end() + 1 - range.start())
}

/// Every subset of `0..len`, ascending.
pub fn subsets(len: usize) -> impl Iterator<Item = Vec<u32>> {
    (0..1u32 << len).map(move |bits| (0..len as u32).filter(|at| bits >> at & 1 == 1).collect())
}

pub fn sum_of(values: &[f64], some: &[u32]) -> f64 {
    some.iter().map(|&at| values[at as usize]).sum()
}

pub fn least_of(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::INFINITY, f64::min)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Plain,
    /// Most clients have a few cheap sites, which leaves a gap to the linear relaxation.
    Hard,
    Capacities,
    MinimumLoads,
    Allowance,
}

impl Kind {
    pub const ALL: [Self; 5] =
        [Self::Plain, Self::Hard, Self::Capacities, Self::MinimumLoads, Self::Allowance];
}

pub struct Case {
    pub instance: Instance,
    /// By client and site. Those that a row leaves out are at its floor.
    pub costs: Vec<Vec<f64>>,
}

impl Case {
    /// Its costs are whole numbers with many ties, or else multiples of 2⁻²⁰. Both add up exactly.
    pub fn new(kind: Kind, [clients, sites]: [usize; 2], random: &mut Random) -> Self {
        let steps = [1.0, f64::from(1 << 20)][random.below(2)];
        let amount =
            |random: &mut Random, most: f64| (random.unit() * most * steps).floor() / steps;
        let (mut costs, mut beyond) = (Vec::new(), Vec::new());
        for _ in 0..clients {
            let floor = match kind {
                Kind::Allowance => 1000.0,
                _ => [10.0 + amount(random, 10.0), 30.0][random.below(2)],
            };
            let cost = |_| match kind {
                Kind::Allowance => [0.0, floor, floor][random.below(3)],
                Kind::Hard => [amount(random, 3.0), floor, floor][random.below(3)],
                _ => amount(random, 25.0).min(floor),
            };
            costs.push((0..sites).map(cost).collect::<Vec<_>>());
            beyond.push(floor);
        }
        let row = |(costs, &floor): (&Vec<f64>, &f64)| {
            let entries = (0..).zip(costs).map(|(index, &value)| Entry { value, index });
            let mut row: Vec<_> = entries.filter(|entry| entry.value < floor).collect();
            row.sort_by_key(|entry| entry.value.to_bits());
            row
        };
        let rows = costs.iter().zip(&beyond).map(row).collect();
        let k = between(random, 1..=sites.div_ceil(2));
        let open = [[k, k], [1, k], [k, sites], [1, sites]][random.below(4)];
        let precision = Precision::new(clients, 0.0).given([1.0 / steps].into_iter());
        let mut instance =
            Instance::of_rows(rows, beyond, sites, open, precision, crate::driver::Threads::SERIAL);
        if open[0] < open[1] || random.below(2) == 0 {
            instance.opening_costs.fill_with(|| 5.0 + amount(random, 15.0));
        }
        instance.fixed[random.below(sites)] = random.below(3) == 0;
        let demands: Vec<f64> = (0..clients).map(|_| random.below(6) as f64).collect();
        let total: f64 = demands.iter().sum();
        if kind == Kind::Allowance {
            let weights = demands.iter().map(|demand| demand + 1.0).collect();
            let most = amount(random, 0.5 * total);
            instance.allowance = Some(Arc::new(Allowance { weights, most }));
        } else if matches!(kind, Kind::Capacities | Kind::MinimumLoads) {
            let limits = |_| {
                let most = between(random, total as usize / 4..=total as usize);
                let least = if kind == Kind::MinimumLoads { random.below(most + 1) } else { 0 };
                [least as f64, most as f64]
            };
            instance.loads =
                Some(Loads { demands, limits: (0..sites).map(limits).collect(), total });
        }
        Self { instance, costs }
    }

    /// Any will do for a bound. None is above the floor of its row.
    pub fn multipliers(&self, random: &mut Random) -> Vec<f64> {
        let most = 40.0 * random.unit();
        self.instance.beyond.iter().map(|floor| floor.min(most * random.unit() - 2.0)).collect()
    }

    /// Every set of sites that may be open.
    pub fn choices(&self) -> impl Iterator<Item = Vec<u32>> {
        let Instance { fixed, least, most, .. } = &self.instance;
        subsets(fixed.len()).filter(move |open| {
            (*least..=*most).contains(&open.len())
                && (0..).zip(fixed).all(|(site, fixed)| !fixed || open.contains(&site))
        })
    }

    /// The cost and the sites of every solution, cheapest first.
    pub fn solutions(&self) -> Vec<(f64, Vec<u32>)> {
        let mut all: Vec<_> = self.choices().map(|open| (self.cost(&open), open)).collect();
        all.retain(|(cost, _)| cost.is_finite());
        all.sort_by(|a, b| a.0.total_cmp(&b.0));
        all
    }

    /// Infinite if these sites cannot serve the clients.
    pub fn cost(&self, open: &[u32]) -> f64 {
        let nearest = |row: &Vec<f64>| least_of(open.iter().map(|&site| row[site as usize]));
        let serving = match (&self.instance.loads, &self.instance.allowance) {
            (Some(loads), _) => self.assign(0, open, loads, &mut vec![0.0; loads.limits.len()]),
            (_, Some(allowance)) => {
                let all = self.costs.iter().zip(&allowance.weights);
                let lost: f64 =
                    all.map(|(row, weight)| f64::from(nearest(row) > 0.0) * weight).sum();
                if lost <= allowance.most { 0.0 } else { f64::INFINITY }
            }
            _ => self.costs.iter().map(nearest).sum(),
        };
        serving + sum_of(&self.instance.opening_costs, open)
    }

    /// The least cost of the clients from this one on, at sites that already have a `load`.
    fn assign(&self, client: usize, open: &[u32], loads: &Loads, load: &mut [f64]) -> f64 {
        let mut sites = open.iter().map(|&site| site as usize);
        let Some(&demand) = loads.demands.get(client) else {
            let fits =
                |site: usize| (loads.limits[site][0]..=loads.limits[site][1]).contains(&load[site]);
            return if sites.all(fits) { 0.0 } else { f64::INFINITY };
        };
        least_of(sites.map(|site| {
            load[site] += demand;
            let rest = self.assign(client + 1, open, loads, load);
            load[site] -= demand;
            self.costs[client][site] + rest
        }))
    }
}
