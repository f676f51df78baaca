//! A wide search: chains run side by side, and their solutions are crossed in pairs until one is left.
//!
//! The number of chains follows the effort and never the threads, so a seed gives the same bits on any number of them.

use crate::driver::Driver;
use crate::driver::method::Step;
use crate::driver::random::Random;

/// More chains would keep more cores busy, but a longer chain is worth more by then.
const MAX_WIDTH: f64 = 64.0;
/// The chains for each unit of an effort above 1. More make each too short to reach a good local optimum.
const PER_EFFORT: f64 = 2.0;

/// The chains of a search that has so many at the `usual` effort.
pub fn width(effort: f64, usual: usize) -> usize {
    let wide = (PER_EFFORT * effort).min(MAX_WIDTH) as usize;
    if effort > 1.0 { usual.max(1 << wide.ilog2()) } else { usual }
}

pub trait Member: Send {
    /// How far it is from feasible, and its cost. Less is better.
    fn rank(&self) -> (f64, f64);
}

/// Runs each `chain` with its number. `cross` is given the better of two and then the other, and returns one that
/// is no worse. Only the first chain reports its progress.
#[track_caller]
pub fn evolve<S: Member>(
    width: usize,
    random: &mut Random,
    driver: &Driver,
    chain: impl Fn(usize, &mut Random, &Driver) -> S + Sync,
    cross: impl Fn(S, S, &mut Random, &Driver) -> S + Sync,
) -> S {
    let spare = |tasks: usize| driver.threads.only_if(driver.threads.count() > tasks);
    let (seed, threads) = (random.seed(), spare(width));
    let members = driver.threads.map(width, |index| {
        let own = if index == 0 { driver.on(threads) } else { driver.part(threads) };
        (index == 0 || !driver.stopped())
            .then(|| chain(index, &mut Random::for_task(seed, index), &own))
    });
    // A callback's stop lands at the same step of the first chain in every run, but anywhere in the others.
    let counted = if driver.stopped() && driver.time_left() > 0.0 { 1 } else { width };
    let mut members = Vec::from_iter(members.into_iter().flatten().take(counted));
    let mut first = width;
    while members.len() > 1 {
        let (mut each, mut pairs) = (members.into_iter(), Vec::new());
        while let Some(one) = each.next() {
            pairs.push((first + pairs.len(), one, each.next()));
        }
        let threads = spare(pairs.len());
        first += pairs.len();
        members = driver.threads.map_each(pairs, |(task, one, other)| {
            let Some(other) = other else { return one };
            let (better, worse) =
                if other.rank() < one.rank() { (other, one) } else { (one, other) };
            if driver.stopped() || !driver.runs(Step::Crossover) {
                return better;
            }
            cross(better, worse, &mut Random::for_task(seed, task), &driver.part(threads))
        });
    }
    members.remove(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::driver::{self, Search};

    /// The chains that it descends from.
    impl Member for Vec<usize> {
        fn rank(&self) -> (f64, f64) {
            (0.0, -(self[0] as f64))
        }
    }

    #[test]
    fn every_chain_is_crossed_once_and_the_better_comes_first() {
        for width in [1, 2, 5, 16] {
            let mut found = driver::run(Search::default(), 0.0, &mut (), |driver| {
                let (chain, random) =
                    (|index, _: &mut _, _: &Driver| vec![index], &mut Random::new(0));
                Ok(evolve(width, random, driver, chain, |one, other, _, _| [one, other].concat()))
            })
            .unwrap();
            found.reverse();
            assert_eq!(found, Vec::from_iter(0..width));
        }
    }
}
