//! Against every subset of the items, or a table of the best profit at every capacity.

use super::*;
use crate::bound::brute_force::{
    Case, Kind, assert_close, between, check, least_of, subsets, sum_of,
};

/// Checks a knapsack of whole sizes. Returns whether its search was cut short.
fn check_knapsack(profits: &[f64], sizes: &[f64], capacity: usize) -> bool {
    let (mut best, items) = (vec![0.0f64; capacity + 1], (0..).zip(profits).zip(sizes));
    for ((_, profit), &size) in items.clone() {
        for room in (size as usize..=capacity).rev() {
            best[room] = best[room].max(best[room - size as usize] + profit);
        }
    }
    let (optimum, capacity, mut knapsack) = (best[capacity], capacity as f64, Knapsack::default());
    knapsack.fill(items.map(|((index, &profit), &size)| (index, profit, size)), capacity);
    assert!(
        [0.0, 0.7, 3.0].iter().all(|&price| knapsack.ceiling(capacity, price) >= optimum - 1e-9)
    );
    let (profit, _) = knapsack.solve(capacity);
    let kept: Vec<u32> = knapsack.items.iter().map(|item| item.index).collect();
    assert!(sum_of(sizes, &kept) <= capacity);
    assert!(profit >= optimum - 1e-9, "{profit} < {optimum}");
    if knapsack.nodes <= MAX_NODES {
        assert_close(profit, optimum);
        assert_close(sum_of(profits, &kept), optimum);
    }
    knapsack.nodes > MAX_NODES
}

#[test]
fn a_small_knapsack_is_solved_exactly() {
    check(1000, |random, _| {
        let (count, steps) = (random.below(8), [1.0, 1e6][random.below(2)]);
        let profit = |_| (random.unit() * 10.0 * steps).floor() / steps - 1.0;
        let profits: Vec<f64> = (0..count).map(profit).collect();
        let sizes: Vec<f64> = (0..count).map(|_| random.below(10) as f64).collect();
        assert!(!check_knapsack(&profits, &sizes, random.below(25)));
    });
}

/// Profits that follow the sizes closely leave little to prune.
#[test]
fn a_search_that_is_cut_short_gives_a_ceiling() {
    check(20, |random, _| {
        let cut_short = |_: &u32| {
            let sizes: Vec<f64> = (0..25).map(|_| between(random, 20..=60) as f64).collect();
            let profits: Vec<f64> = sizes.iter().map(|size| size + 5.0 + random.unit()).collect();
            check_knapsack(&profits, &sizes, between(random, 200..=600))
        };
        assert!((0..20).filter(cut_short).count() > 0);
    });
}

#[test]
fn a_reduced_cost_is_a_floor_for_every_set_of_clients() {
    check(600, |random, driver| {
        let kind = [Kind::Capacities, Kind::MinimumLoads][random.below(2)];
        let (clients, sites) = (between(random, 1..=7), between(random, 1..=3));
        let case = Case::new(kind, [clients, sites], random);
        let mut knapsacks = Knapsacks::new(&case.instance).unwrap();
        // The second round starts from the prices of the first, and skips the sites above its level.
        for level in [f64::INFINITY, -10.0 * random.unit()] {
            let (multipliers, loads) = (case.multipliers(random), knapsacks.loads);
            knapsacks.level = level;
            for (site, reduced) in knapsacks.reduced(&multipliers, driver).into_iter().enumerate() {
                let ([least, most], opening) =
                    (loads.limits[site], case.instance.opening_costs[site]);
                let losses: Vec<f64> =
                    (0..clients).map(|at| case.costs[at][site] - multipliers[at]).collect();
                let fits = |some: &Vec<u32>| (least..=most).contains(&sum_of(&loads.demands, some));
                let best =
                    least_of(subsets(clients).filter(fits).map(|some| sum_of(&losses, &some)));
                assert!(reduced <= opening + best + 1e-9, "{reduced} > {opening} + {best}");
                if least == 0.0 && (reduced <= level || case.instance.fixed[site]) {
                    let taken = knapsacks.taken(&[site as u32], &multipliers, driver);
                    let loss = |share: &Entry| share.value * losses[share.index as usize];
                    assert_close(reduced, opening + best);
                    assert_close(taken.iter().map(loss).sum(), best);
                }
            }
        }
    });
}

#[test]
fn a_minimum_load_is_made_up_at_the_least_loss() {
    check(300, |random, driver| {
        let (clients, least) = (between(random, 3..=8), between(random, 1..=3));
        let mut case = Case::new(Kind::Plain, [clients, 1], random);
        let (demands, total) = (vec![1.0; clients], clients as f64);
        case.instance.loads = Some(Loads { demands, limits: vec![[least as f64, total]], total });
        // A client may serve as a filler once as listed and once as unlisted, so these are listed for less.
        case.instance.beyond.iter_mut().zip(case.instance.rows.iter()).for_each(|(floor, row)| {
            *floor += 100.0 * row.len() as f64;
        });
        let multipliers: Vec<f64> = (0..clients).map(|_| 10.0 * random.unit()).collect();
        let losses: Vec<f64> = (0..clients).map(|at| case.costs[at][0] - multipliers[at]).collect();
        let enough = subsets(clients).filter(|some| some.len() >= least);
        let best = least_of(enough.map(|some| sum_of(&losses, &some)));
        let reduced = Knapsacks::new(&case.instance).unwrap().reduced(&multipliers, driver);
        assert_close(reduced[0], case.instance.opening_costs[0] + best);
    });
}

#[test]
fn the_cheapest_sites_with_room_for_everyone_are_found() {
    check(400, |random, _| {
        let sites = between(random, 4..=7);
        let case = Case::new(Kind::Capacities, [12, sites], random);
        let knapsacks = Knapsacks::new(&case.instance).unwrap();
        let reduced: Vec<f64> = (0..sites).map(|_| 10.0 * random.unit() - 1.0).collect();
        let allowed = |open: &Vec<u32>| {
            knapsacks.loads.capacity(open) >= knapsacks.loads.total
                && (0..)
                    .zip(&case.instance.fixed)
                    .all(|(site, fixed)| !fixed || open.contains(&site))
        };
        let best = least_of(subsets(sites).filter(allowed).map(|open| sum_of(&reduced, &open)));
        let (floor, open) = knapsacks.enough(&[], &reduced).unwrap();
        assert!(allowed(&open) && knapsacks.enough(&open, &reduced).is_none());
        assert_close(floor, best);
        assert_close(sum_of(&reduced, &open), best);
    });
}

/// Some optimum takes a subset whole, and a part of one more client.
#[test]
fn an_allowance_takes_the_best_shares() {
    check(300, |random, _| {
        let clients = between(random, 1..=6);
        let case = Case::new(Kind::Allowance, [clients, 1], random);
        let (allowance, values) =
            (case.instance.allowance.as_ref().unwrap(), case.multipliers(random));
        let Allowance { weights, most } = &**allowance;
        let mut best = 0.0f64;
        for whole in subsets(clients).filter(|whole| sum_of(weights, whole) <= *most) {
            let room = most - sum_of(weights, &whole);
            let others = (0..clients).filter(|&at| !whole.contains(&(at as u32)));
            let part =
                others.map(|at| values[at] * (room / weights[at]).min(1.0)).fold(0.0, f64::max);
            best = best.max(sum_of(&values, &whole) + part);
        }
        assert_close(left_out(allowance, &values).0, best);
    });
}
