//! Finds a first choice that serves every client where most pairs cannot serve, or says why not.

use super::stages::SiteSolver;
use crate::data::problem::union;
use crate::error::{Error, Result};
use crate::reduce::coverage::Coverage;
use crate::search::cover::row_weighting::CoverSearch;
use crate::solve::cover::decision::{Decision, SMALL_PAIRS, Verdict};

/// The entries that the search for a cover may read at an effort of 1, in all and for each pair:
/// some seconds. More find tighter covers, and make a failure take longer.
const BASE_WORK: f64 = 4e8;
const PAIR_WORK: f64 = 100.0;
/// The share of that work in the first turn of the search.
const FIRST_TURN: f64 = 1.0 / 128.0;
/// Once failure is proven, this share of the work may go to learning how many sites would do.
const AFTER_PROOF: f64 = 0.1;
/// The effort of a search that has a `gap` and no other limit.
const OPEN_EFFORT: f64 = 10.0;
/// Covers that are tried as starts where they are scarce, at an effort of 1. Few swaps lead from
/// one such cover to another, so more starts find cheaper ones.
const STARTS: f64 = 6.0;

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
    coverage.reduce(&[], driver);
    let room = limits.most - limits.fixed.len();
    let unit = BASE_WORK + PAIR_WORK * coverage.pairs() as f64;
    let effort = match (driver.search.total_effort(), driver.search.time_limit) {
        (f64::INFINITY, None) => OPEN_EFFORT,
        (effort, _) => effort.max(AFTER_PROOF),
    };
    let (first_turn, work, after_proof) = (FIRST_TURN * unit, effort * unit, AFTER_PROOF * unit);
    let decision = Decision {
        coverage: &coverage,
        room,
        first_turn,
        work,
        after_proof,
        width: 1,
        bounds: true,
    };
    let Verdict { cover, needed, .. } = decision.run(&[], &mut solver.random, driver);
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
    let sites = |cover: &[u32]| union(&coverage.numbers(cover), fixed);
    solver.restart(sites(&cover), false)?;
    let starts = STARTS * driver.search.total_effort().min(OPEN_EFFORT);
    for _ in 0..if small { starts as usize } else { 0 } {
        let mut search = CoverSearch::new(coverage, &[]);
        if search.best.len() <= room || driver.stopped() {
            break;
        }
        search.run(room as f64, (FIRST_TURN * BASE_WORK) as usize, &mut solver.random, driver);
        if search.best.len() <= room {
            solver.restart(sites(&search.best), true)?;
        }
    }
    Ok(())
}
