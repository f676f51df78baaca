//! The one loop over the stages of a search, for free centers, sites and covers alike.

use crate::bound::Stall;
use crate::data::precision::Proof;
use crate::driver::Driver;
use crate::error::Result;

/// Calls `search` and then `bound` with each of the `efforts`, until the gap is proven, the run stops, or more
/// would be in vain. Returns whether it ended for that last reason.
///
/// `bound` returns its work, and too much work for too little gain is in vain. `incumbent` gives the cost of the best
/// solution and what is proven of it, which may also say that it has stalled.
pub fn run<S>(
    solver: &mut S,
    efforts: impl Iterator<Item = f64>,
    driver: &Driver,
    mut search: impl FnMut(&mut S, f64) -> Result<()>,
    mut bound: impl FnMut(&mut S, f64) -> Result<f64>,
    incumbent: impl Fn(&S) -> (f64, Proof),
) -> Result<bool> {
    let (mut stall, gap) = (Stall::default(), driver.search.gap);
    let verdict = |(cost, proof): (f64, Proof)| match proof.shows(cost, gap.unwrap_or(0.0))
        || driver.stopped()
    {
        true => Some(false),
        false => proof.stalled.then_some(true),
    };
    for effort in efforts {
        search(solver, effort)?;
        let work = if verdict(incumbent(solver)).is_none() { bound(solver, effort)? } else { 0.0 };
        let (cost, mut proof) = incumbent(solver);
        proof.stalled |= gap
            .is_some_and(|gap| work > 0.0 && stall.observe(work, proof.bound, cost, gap, driver));
        if let Some(stalled) = verdict((cost, proof)) {
            return Ok(stalled);
        }
    }
    Ok(false)
}

/// The `bound` of a search that has none.
pub fn no_bound<S>(_solver: &mut S, _effort: f64) -> Result<f64> {
    Ok(0.0)
}
