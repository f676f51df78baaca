//! Against every choice of sites, and under capacities every assignment.

use super::*;
use crate::bound::brute_force::{Case, Kind, assert_close, between, check, least_of, sum_of};
use crate::driver::random::Random;

fn small(kinds: &[Kind], random: &mut Random) -> Case {
    let kind = kinds[random.below(kinds.len())];
    let [clients, sites] =
        if matches!(kind, Kind::Capacities | Kind::MinimumLoads) { [5, 4] } else { [9, 6] };
    Case::new(kind, [between(random, 1..=clients), between(random, 1..=sites)], random)
}

/// At these multipliers, before any step.
fn relaxed<'a>(case: &'a Case, multipliers: Vec<f64>, driver: &Driver) -> Volume<'a> {
    let scales = vec![1.0; multipliers.len()];
    let mut volume = Volume::resume(&case.instance, Start { multipliers, scales, pace: PACE });
    volume.ascend(Ascent { steps: 1, cost: 0.0, gap: 0.0 }, driver);
    volume
}

#[test]
fn the_value_is_the_least_over_all_choices() {
    check(500, |random, driver| {
        let case = small(&[Kind::Plain, Kind::Hard], random);
        // Those that are above the floor of their row have to be lowered to it.
        let given: Vec<f64> = case.multipliers(random).iter().map(|value| 1.5 * value).collect();
        let lowered =
            given.iter().zip(&case.instance.beyond).map(|(value, floor)| floor.min(*value));
        let mut reduced = case.instance.opening_costs.clone();
        for (row, multiplier) in case.costs.iter().zip(lowered.clone()) {
            reduced
                .iter_mut()
                .zip(row)
                .for_each(|(sum, cost)| *sum += (cost - multiplier).min(0.0));
        }
        let value = |open: &Vec<u32>| lowered.clone().sum::<f64>() + sum_of(&reduced, open);
        let (volume, choices) =
            (relaxed(&case, given.clone(), driver), Vec::from_iter(case.choices()));
        assert_close(volume.best.value, least_of(choices.iter().map(value)));
        let free = (0..)
            .zip(volume.contrary_bounds())
            .filter(|(site, _)| !case.instance.fixed[*site as usize]);
        for (site, (is_open, bound)) in free {
            let contrary = choices.iter().filter(|open| open.contains(&site) != is_open);
            match least_of(contrary.map(value)) {
                f64::INFINITY => assert_eq!(bound, f64::INFINITY),
                least => assert_close(bound, volume.safe(least)),
            }
        }
    });
}

/// Steps aim above the optimum, so that they press against it. No rounding is forgiven.
#[test]
fn no_ascent_passes_the_optimum() {
    check(600, |random, driver| {
        let case = small(&Kind::ALL, random);
        let Some((optimum, open)) = case.solutions().into_iter().next() else { return };
        let mut volume = Volume::new(&case.instance, &open, None);
        volume.ascend(Ascent { steps: 100, cost: 1.2 * optimum + 2.0, gap: 0.0 }, driver);
        assert!(volume.bound() <= optimum, "{} > {optimum}", volume.bound());
    });
}

/// The value is linear around almost all multipliers.
#[test]
fn the_subgradient_is_the_slope_of_the_value() {
    check(600, |random, driver| {
        let case = small(&Kind::ALL, random);
        let below_floors =
            case.multipliers(random).iter().map(|value| value - random.unit()).collect();
        let here = relaxed(&case, below_floors, driver);
        let mut slope = vec![1.0; here.multipliers.len()];
        here.subgradient(&here.best, &here.multipliers, &mut slope, driver);
        let steps: Vec<f64> = slope.iter().map(|_| 1e-5 * random.unit()).collect();
        let near = here.multipliers.iter().zip(&steps).map(|(value, step)| value - step).collect();
        let fall: f64 = steps.iter().zip(slope).map(|(step, slope)| step * slope).sum();
        assert_close(relaxed(&case, near, driver).best.value, here.best.value - fall);
    });
}

#[test]
fn the_open_sites_have_room_for_everyone() {
    check(300, |random, driver| {
        let mut case = Case::new(Kind::Capacities, [8, 5], random);
        (case.instance.least, case.instance.most) = (1, 5);
        let volume = relaxed(&case, case.multipliers(random), driver);
        let loads = case.instance.loads.as_ref().unwrap();
        let roomy = case.choices().filter(|open| loads.capacity(open) >= loads.total);
        let least = least_of(roomy.map(|open| sum_of(&volume.best.reduced, &open)));
        assert_close(volume.best.value, volume.multipliers.iter().sum::<f64>() + least);
    });
}

/// With one open site, the best multipliers prove the optimum.
#[test]
fn an_ascent_reaches_a_tight_bound() {
    check(200, |random, driver| {
        let mut case = small(&[Kind::Plain, Kind::Hard], random);
        (case.instance.least, case.instance.most) = (1, 1);
        let (cost, multipliers) = (case.solutions()[0].0, vec![0.0; case.costs.len()]);
        let mut volume = Volume::new(&case.instance, &[0], Some(multipliers));
        volume.ascend(Ascent { steps: 1000, cost, gap: 0.01 }, driver);
        assert!(volume.proves(cost, 0.01), "{} is far below {cost}", volume.bound());
    });
}
