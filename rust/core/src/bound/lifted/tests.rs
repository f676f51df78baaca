//! The pricing against its formula, for any bids. A solution's cost plays no part in it.

use super::*;
use crate::data::distances::{Distances, Embedding, Metric, PointCloud};
use crate::data::points::Points;
use crate::data::power::Power;
use crate::data::problem::{Limits, Problem};
use crate::driver::{self, Search};

/// A fault that the tests must notice.
const RAISED: f64 = 1e-6;

fn pick<T: Copy>(random: &mut Random, choices: &[T]) -> T {
    choices[random.below(choices.len())]
}

/// Values with repeats, perhaps far from the origin and at an extreme scale.
fn coordinates(random: &mut Random, count: usize, tame: bool) -> Vec<f64> {
    let (steps, offset) = (pick(random, &[3.0, 1e6]), pick(random, &[1.0, 1e7]));
    let [offset, scale] =
        if tame { [1.0, 40.0] } else { [offset, pick(random, &[1.0, 1e-40, 1e40])] };
    (0..count).map(|_| ((random.unit() * steps).floor() / steps + offset) * scale).collect()
}

/// The bound that these multipliers are given.
fn priced(mut lifted: Lifted, bids: &[f64], driver: &Driver) -> (f64, Vec<f64>) {
    let sorted: Vec<f64> = lifted.order.iter().map(|&row| bids[row as usize]).collect();
    lifted.proof = in_lanes(&sorted, 0.0);
    let cluster = lifted.multipliers().iter().sum::<f64>();
    let pricing = Pricing {
        k: lifted.k,
        cluster,
        level: 0.0,
        tolerance: 1e-8 * cluster,
        exact: true,
        seed: 0,
    };
    let (bound, _) = lifted.price(&lifted.clients, &lifted.proof, pricing, driver).unwrap();
    (bound, lifted.multipliers())
}

/// Each case gives a bound, the truth, and their size. Most bounds must be tight enough for the
/// fault to show.
fn check(cases: u64, case: impl Fn(&mut Random, &Driver) -> [f64; 3] + Sync) {
    let run = |driver: &Driver| {
        let mut caught = 0;
        for seed in 0..cases {
            let [bound, truth, size] = case(&mut Random::new(seed), driver);
            assert!(bound <= truth + 1e-13 * size, "seed {seed}: {bound} > {truth}");
            caught += u64::from(bound + RAISED * bound.abs() > truth + 1e-13 * size);
        }
        Ok(caught)
    };
    let caught = driver::run(Search::default(), 0.0, &mut (), run).unwrap();
    assert!(caught > cases / 2, "only {caught} raised bounds were caught");
}

#[test]
fn sites_are_priced_as_the_formula_says() {
    use Metric::*;
    check(2000, |random, driver| {
        let kind = pick(random, &[Euclidean, SqEuclidean, Manhattan, Chebyshev, Cosine, Haversine]);
        let dim = if kind == Haversine { 2 } else { 1 + random.below(3) };
        let (n, m) = (1 + random.below(140), 1 + random.below(40));
        let values = coordinates(random, (n + m) * dim, matches!(kind, Cosine | Haversine));
        let [clients, sites] =
            [&values[..n * dim], &values[n * dim..]].map(|v| Points::own(v, dim, None));
        let magnitude = PointCloud::check(clients, Some(sites), kind, ["", ""]).unwrap();
        let (cloud, metric) = (
            PointCloud::new(clients, Some(sites), kind, magnitude),
            Embedding::new(kind, magnitude),
        );
        let power = Power::new(pick(random, &[1.0, 1.5, 2.0]));
        let [rows, columns] = [n, m].map(|count| Vec::from_iter(0..count as u32));
        let table = driver::run(Search::default(), 0.0, &mut (), |driver| {
            Ok(cloud.table(&rows, &columns, driver))
        })
        .unwrap();
        let table = Vec::from_iter(table.into_iter().map(|distance| power.of(distance)));
        let (typical, reach) = (table[random.below(n * m)].max(1e-200), pick(random, &[0.1, 1.0]));
        let weights: Vec<f64> = (0..n).map(|_| pick(random, &[1.0, 0.3, 1e-6, 1e3])).collect();
        let opening: Vec<f64> = (0..m).map(|_| typical * pick(random, &[0.0, 1.0, 1e3])).collect();
        let bids: Vec<f64> = (0..n).map(|_| reach * typical * random.unit()).collect();
        let most = 1 + random.below(m);
        let limits =
            Limits { least: pick(random, &[1, most]), most, fixed: vec![0; random.below(2)] };
        let problem = Problem::new(cloud, power, Some(&weights), Some(&opening)).unwrap();

        let embed =
            |points: &Points| metric.embed_all(points, &(0..points.len as u32).collect::<Vec<_>>());
        let (unit_cost, precision) = (UnitCost { metric, power }, problem.precision());
        let demand = Demand { places: &embed(&clients), weights: &weights, unit_cost, precision };
        let sites = Sites::new(&problem, &limits, &embed(&sites), crate::driver::Threads::SERIAL);
        let open = sites.columns(&[0]);
        let lifted = Lifted::new(demand, Some(sites), [limits.least, most], open, typical, driver);
        let (bound, multipliers) = priced(lifted, &bids, driver);

        let surplus =
            |j: usize, i: usize| (weights[j] * table[j * m + i] - multipliers[j]).min(0.0);
        let mut reduced: Vec<f64> =
            (0..m).map(|i| opening[i] + (0..n).map(|j| surplus(j, i)).sum::<f64>()).collect();
        reduced[limits.fixed.len()..].sort_by(f64::total_cmp);
        let opened =
            (0..most).filter(|&at| at < limits.least || reduced[at] < 0.0).map(|at| reduced[at]);
        let sum: f64 = multipliers.iter().sum();
        [bound, sum + opened.clone().sum::<f64>(), sum + opened.map(f64::abs).sum::<f64>()]
    });
}

#[test]
fn no_cluster_is_cheaper_than_the_places_say() {
    check(1000, |random, driver| {
        let (dim, n, k) = (1 + random.below(3), 2 + random.below(5), 1 + random.below(3));
        let values = coordinates(random, n * dim, false);
        let points = Points::own(&values, dim, None);
        let weights: Vec<f64> = (0..n).map(|_| pick(random, &[1.0, 0.3, 10.0])).collect();
        let square = |a: usize, b: usize| points.squared_distance(a, &values[b * dim..][..dim]);
        let typical = square(0, 1).max(1e-16 * values[0] * values[0]);
        let bids: Vec<f64> = (0..n).map(|_| typical * random.unit()).collect();
        let metric = Embedding::new(Metric::Euclidean, crate::kernels::magnitude(&values));
        let places = &metric.embed_all(&points, &(0..n as u32).collect::<Vec<_>>());
        let (unit_cost, precision) =
            (UnitCost { metric, power: Power::SQUARE }, Precision::new(n, 60.0));
        let demand = Demand { places, weights: &weights, unit_cost, precision };
        let open = vec![Column::at(places[..dim].to_vec()); k];
        let (bound, multipliers) =
            priced(Lifted::new(demand, None, [k; 2], open, typical, driver), &bids, driver);

        let reduced = |set: usize| {
            let rows = || (0..n).filter(move |row| set >> row & 1 == 1);
            let pairs = rows().flat_map(|a| rows().map(move |b| (a, b)));
            let spread: f64 = pairs.map(|(a, b)| weights[a] * weights[b] * square(a, b)).sum();
            0.5 * spread / rows().map(|row| weights[row]).sum::<f64>()
                - rows().map(|row| multipliers[row]).sum::<f64>()
        };
        let (least, sum) =
            ((1..1 << n).map(reduced).fold(0.0, f64::min), multipliers.iter().sum::<f64>());
        [bound, sum + k as f64 * least, sum - k as f64 * least]
    });
}
