//! Against the cheapest way to reach every vector of loads, one unit of demand at a time.

use std::collections::BTreeMap;

use super::*;
use crate::bound::brute_force::{assert_close, between, check, least_of};
use crate::driver::random::Random;

struct Case {
    shipments: Shipments,
    loads: Loads,
    penalty: f64,
}

impl Case {
    /// Costs have ties or none. A penalty may be worth paying, and some clients have no site.
    fn new([clients, sites]: [usize; 2], random: &mut Random) -> Self {
        let (steps, mut shipments) = ([1.0, 1e6][random.below(2)], Shipments::default());
        for _ in 0..clients {
            for index in 0..sites as u32 {
                let value = (random.unit() * 10.0 * steps).floor() / steps;
                shipments.entries.extend((random.below(4) > 0).then_some(Entry { value, index }));
            }
            shipments.close_row();
        }
        let demands: Vec<f64> = (0..clients).map(|_| random.below(4) as f64).collect();
        let total: f64 = demands.iter().sum();
        let limits = |_| {
            let least = random.below(2) * random.below(2 * total as usize / sites + 1);
            [least as f64, (least + random.below(2 * total as usize / sites + 2)) as f64]
        };
        let loads = Loads { demands, limits: (0..sites).map(limits).collect(), total };
        Self { shipments, loads, penalty: [3.0, 1e3][random.below(2)] }
    }

    /// The demand and the entries of each client that has any.
    fn rows(&self) -> impl Iterator<Item = (f64, &[Entry])> {
        let row =
            |(client, &demand)| (demand, &self.shipments.entries[self.shipments.span(client)]);
        self.loads.demands.iter().enumerate().map(row).filter(|(_, row)| !row.is_empty())
    }

    /// The load beyond the limits.
    fn excess(&self, loads: impl Iterator<Item = f64>) -> f64 {
        let beyond =
            |(load, &[least, most]): (f64, &[f64; 2])| (load - load.clamp(least, most)).abs();
        loads.zip(&self.loads.limits).map(beyond).sum()
    }

    /// With whole demands and limits, some optimum ships whole units.
    fn optimum(&self) -> f64 {
        let mut costs = BTreeMap::from([(vec![0u8; self.loads.limits.len()], 0.0)]);
        for row in self.rows().flat_map(|(demand, row)| vec![row; demand as usize]) {
            for (loads, cost) in std::mem::take(&mut costs) {
                for entry in row {
                    let mut loads = loads.clone();
                    loads[entry.index as usize] += 1;
                    let least = costs.entry(loads).or_insert(f64::INFINITY);
                    *least = least.min(cost + entry.value);
                }
            }
        }
        let excess = |loads: Vec<u8>| self.excess(loads.into_iter().map(f64::from));
        least_of(costs.into_iter().map(|(loads, cost)| cost + self.penalty * excess(loads)))
    }

    /// No shipments cost less than this, and optimal `prices` reach the optimum.
    fn dual(&self, prices: &[f64]) -> f64 {
        assert!(prices.iter().all(|price| price.abs() <= self.penalty * (1.0 + 1e-9)));
        let priced = |entry: &Entry| entry.value + prices[entry.index as usize];
        let paid = self.rows().map(|(demand, row)| demand * least_of(row.iter().map(priced)));
        let limits = prices.iter().zip(&self.loads.limits);
        paid.chain(limits.map(|(&price, limits)| -price * limits[usize::from(price > 0.0)])).sum()
    }

    /// Solves it from random prices or from none. Returns the cost with penalties, and the prices.
    fn solve(&mut self, random: &mut Random, driver: &Driver) -> (f64, Vec<f64>) {
        let (sites, size) = (self.loads.limits.len(), [0.0, 4.0, 20.0][random.below(3)]);
        let mut prices: Vec<f64> = (0..sites).map(|_| size * (random.unit() - 0.5)).collect();
        let fits = solve(&mut self.shipments, &self.loads, &mut prices, self.penalty, driver);
        for (client, &demand) in self.loads.demands.iter().enumerate() {
            let amounts = &self.shipments.amounts[self.shipments.span(client)];
            assert!(amounts.iter().all(|&amount| amount >= 0.0 && amount.fract() == 0.0));
            assert!(amounts.is_empty() || amounts.iter().sum::<f64>() == demand);
        }
        let excess = self.excess(self.shipments.loads(sites).into_iter());
        assert_eq!(fits, excess == 0.0);
        (self.shipments.cost() + self.penalty * excess, prices)
    }
}

#[test]
fn shipments_are_the_cheapest() {
    check(500, |random, driver| {
        let mut case = Case::new([between(random, 1..=7), between(random, 1..=4)], random);
        assert_close(case.solve(random, driver).0, case.optimum());
    });
}

/// These are too large for brute force, and have the long paths that small ones lack.
#[test]
fn prices_prove_it() {
    check(500, |random, driver| {
        let mut case = Case::new([between(random, 1..=60), between(random, 1..=12)], random);
        let (cost, prices) = case.solve(random, driver);
        assert_close(case.dual(&prices), cost);
    });
}
