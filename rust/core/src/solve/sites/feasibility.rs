//! Finds a first choice that serves every client where most pairs cannot serve, or says why not.

use super::branch::BranchTree;
use super::stages::SiteSolver;
use crate::bound::volume::{Ascent, Volume};
use crate::data::problem::union;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::error::{Error, Result};
use crate::reduce::coverage::Coverage;
use crate::search::sites::set_cover::CoverSearch;

/// The entries that the search for a cover may read at an effort of 1, in all and for each pair:
/// some seconds. More find tighter covers, and make a failure take longer.
const BASE_WORK: f64 = 4e8;
const PAIR_WORK: f64 = 100.0;
/// The share of that work in the first turn of the search. Each later turn has twice as much.
const FIRST_TURN: f64 = 1.0 / 128.0;
/// The work on branching for each unit of search. More proves more failures, and finds fewer covers.
const BRANCHING: f64 = 0.5;
/// Once failure is proven, this share of the work may go to learning how many sites would do.
const AFTER_PROOF: f64 = 0.1;
/// The effort of a search that has a `gap` and no other limit.
const OPEN_EFFORT: f64 = 10.0;
/// Covers that are tried as starts where they are scarce, at an effort of 1. Few swaps lead from
/// one such cover to another, so more starts find cheaper ones.
const STARTS: f64 = 6.0;
/// Larger problems get one start and no branching: either would take too long to help.
const SMALL_PAIRS: usize = 300_000;
/// Steps of the relaxation before any branching.
const STEPS: usize = 1000;

/// Gives `solver` a choice that serves every client. If the pairs are too many to list, or costs
/// only overflow, it is left as it is, for the ordinary search to do what it can.
pub fn serve_everyone(solver: &mut SiteSolver) -> Result<()> {
    let (problem, limits, driver) = (solver.problem, solver.limits, solver.driver);
    // A first solution is always computed, whatever the time limit.
    let untimed = driver.untimed();
    let Some(mut coverage) = Coverage::new(problem, limits, &untimed) else {
        return driver.check();
    };
    let unreached = problem.unreached(&solver.best);
    if coverage.rows.iter().any(Vec::is_empty) {
        let everywhere = problem.evaluate((0..problem.sites() as u32).collect(), driver)?;
        let detail = "any site at all, so it is proven that no choice serves every client. Add a \
                      site for it, or give it weight 0 and no demand";
        let client = problem.unreached(&everywhere);
        return client
            .map_or(Ok(()), |client| Err(Error::Unserved { client, detail: detail.into() }));
    }
    let small = coverage.pairs() <= SMALL_PAIRS;
    coverage.reduce(driver);
    let room = limits.most - limits.fixed.len();
    let (cover, needed) = fewest_sites(&coverage, room, &mut solver.random, driver);
    driver.check()?;
    if cover.len() <= room {
        return start_from(solver, &coverage, cover, room, small);
    }
    let Some(client) = unreached else { return Ok(()) };
    let (most, fewest, needed) =
        (limits.most, cover.len() + limits.fixed.len(), needed + limits.fixed.len());
    let verdict = if needed > most {
        format!("It is proven that no choice of {most} serves every client")
    } else {
        format!(
            "No choice of {most} was found that serves every client, but it is not proven that \
             there is none: more effort or time may find one"
        )
    };
    let detail = format!(
        "any of the sites first chosen. {verdict}. The fewest sites that did cover every client \
         were {fewest}. Allow that many, or give remote clients weight 0"
    );
    Err(Error::Unserved { client, detail })
}

/// Restarts `solver` from `cover` and, if greed alone finds none that fits, from a few others.
fn start_from(
    solver: &mut SiteSolver,
    coverage: &Coverage,
    cover: Vec<u32>,
    room: usize,
    small: bool,
) -> Result<()> {
    let (driver, fixed) = (solver.driver, &solver.limits.fixed);
    let sites = |cover: &[u32]| {
        union(&cover.iter().map(|&site| coverage.sites[site as usize]).collect::<Vec<_>>(), fixed)
    };
    solver.restart(sites(&cover), false)?;
    let starts = STARTS * driver.search.total_effort().min(OPEN_EFFORT);
    for _ in 0..if small { starts as usize } else { 0 } {
        let mut search = CoverSearch::new(coverage, &[]);
        if search.best.len() <= room || driver.stopped() {
            break;
        }
        search.run(room, (FIRST_TURN * BASE_WORK) as usize, &mut solver.random, driver);
        if search.best.len() <= room {
            solver.restart(sites(&search.best), true)?;
        }
    }
    Ok(())
}

/// Searches and bounds in turn, until a cover fits in `room` or the work is spent. Returns the
/// smallest cover found, and a number of sites that every cover is proven to need.
fn fewest_sites(
    coverage: &Coverage,
    room: usize,
    random: &mut Random,
    driver: &Driver,
) -> (Vec<u32>, usize) {
    let unit = BASE_WORK + PAIR_WORK * coverage.pairs() as f64;
    let effort = match (driver.search.total_effort(), driver.search.time_limit) {
        (f64::INFINITY, None) => OPEN_EFFORT,
        (effort, _) => effort.max(AFTER_PROOF),
    };
    let (mut turn, mut left) = (FIRST_TURN * unit, effort * unit);
    let mut search = CoverSearch::new(coverage, &[]);
    search.run(room, turn as usize, random, driver);
    if search.best.len() <= room {
        return (search.best, 1);
    }
    let (instance, quiet) = (coverage.instance(), driver.part(driver.threads));
    let mut volume = Volume::new(&instance, &search.best, None);
    let steps = STEPS.min((0.5 * unit) as usize / coverage.pairs());
    volume.ascend(Ascent { steps, cost: search.best.len() as f64, gap: 0.0 }, &quiet);
    let (mut needed, too_many) = ((volume.bound() as usize).max(1), (room + 1) as f64);
    let ascent = Ascent { steps, cost: too_many, gap: 0.0 };
    let mut tree =
        (coverage.pairs() <= SMALL_PAIRS).then(|| BranchTree::new(&instance, &volume, ascent));
    while search.best.len() > room.max(needed) && left > 0.0 && !driver.stopped() {
        if needed > room {
            left = left.min(AFTER_PROOF * unit);
        }
        turn = (2.0 * turn).min(left);
        left -= turn;
        search.run(room.max(needed), turn as usize, random, driver);
        let Some(tree) = &mut tree else { continue };
        let end = tree.work + BRANCHING * turn;
        while (needed..search.best.len()).contains(&room)
            && tree.work < end
            && !tree.is_spent()
            && !driver.stopped()
        {
            if let Some(sites) = tree.branch(too_many, 0.0, random, &quiet) {
                search = CoverSearch::new(coverage, &sites);
            }
            needed = needed.max(tree.bound().min(too_many) as usize);
        }
    }
    (search.best, needed)
}
