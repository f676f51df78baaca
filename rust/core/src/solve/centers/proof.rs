//! Searches and bounds in turn, until free centers are proven to be within a gap.

use super::stages::Fitter;
use crate::bound::Stall;
use crate::bound::cells::Cover;
use crate::data::precision::Precision;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::driver::solution::{Solution, StopReason};
use crate::error::Result;
use crate::search::centers::multilevel::Fit;

/// The work on the bound that an effort of 1 buys: about a second of one core.
const BOUND_WORK: f64 = 1e9;
/// Once the bound has stopped rising, the search gets stages up to this effort to meet it.
const LAST_EFFORT: f64 = 200.0;

/// Goes on from `start` through `stages`.
pub fn prove(
    fitter: &mut Fitter,
    k: usize,
    start: Option<Fit>,
    mut stages: impl Iterator<Item = f64>,
    gap: f64,
    random: &mut Random,
    driver: &Driver,
) -> Result<Solution> {
    let points = fitter.points;
    let first = stages.next();
    let mut effort = first.unwrap_or(1.0);
    let mut best = fitter.search(k, start, first.into_iter(), random, driver)?;
    if best.cost == 0.0 {
        return fitter.conclude(best, Some(0.0), Some(StopReason::Optimal), driver);
    }
    let (power, clients) = (fitter.options.power, points.weighted_rows(0..points.len).count());
    let precision = Precision::of_squares(clients, points.total_weight(), power);
    precision.check(best.cost)?;
    let mut cover = Cover::new(points, &best.centers, best.cost, power, precision, driver);
    let (mut stall, quiet) = (Stall::default(), driver.part(driver.threads));
    let mut stalled;
    loop {
        let (before, mut rising) = (cover.work, true);
        let allowance = effort * BOUND_WORK.max(1e6 * points.len as f64);
        while rising
            && !cover.proves(best.cost, gap)
            && !driver.stopped()
            && cover.work - before <= allowance
        {
            rising = cover.refine(best.cost, driver);
            if cover.proves(best.cost, 0.05) && !cover.proves(best.cost, gap) && !driver.stopped() {
                let start: Vec<f64> = cover
                    .favourites
                    .iter()
                    .chain(&best.centers)
                    .copied()
                    .take(k * points.dim)
                    .collect();
                let fit = fitter.stage(k, Some(&start), effort.min(3.0), random, &quiet)?;
                if fit.cost < best.cost {
                    driver.reached(fit.cost);
                    best = fit;
                }
            }
        }
        // No search closes a wide gap: that takes cells which did not fit.
        let hopeless = effort > LAST_EFFORT || !cover.proves(best.cost, gap + 0.1);
        stalled = (!rising && hopeless)
            || stall.observe(cover.work - before, cover.bound, best.cost, gap, driver);
        match stages
            .next()
            .filter(|_| !stalled && !cover.proves(best.cost, gap) && !driver.stopped())
        {
            Some(next) => effort = next,
            None => break,
        }
        best = fitter.search(k, Some(best), std::iter::once(effort), random, driver)?;
    }
    let earned = precision.verdict(cover.bound, best.cost, gap, stalled && !driver.stopped());
    fitter.conclude(best, Some(cover.bound), earned, driver)
}
