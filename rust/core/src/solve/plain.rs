//! What the searches under capacities and under sizes share: the plain search, which ignores them.

use crate::driver::solution::Solution;
use crate::driver::{Driver, Search};
use crate::error::Result;

/// The gap that is asked of the plain problem where only its bound can serve. Less tightens that
/// bound by no more than the difference, and takes far longer.
pub const GAP: f64 = 0.01;

/// Runs `plainly`, since its answer may keep the limits: briefly, and in full if it does. `offer` says
/// whether a solution keeps them and is the best so far. Returns the last one, and whether it is final.
pub fn first(
    plainly: impl Fn(Search) -> Result<Solution>,
    mut offer: impl FnMut(&Solution) -> bool,
    driver: &Driver,
) -> Result<(Solution, bool)> {
    let mut plain = plainly(driver.search.opening())?;
    if offer(&plain) && driver.search.is_long() {
        plain = plainly(driver.search)?;
    }
    let settled = offer(&plain);
    if settled {
        plain.history = driver.conclude(plain.method, plain.cost, plain.lower_bound, None)?.history;
    }
    Ok((plain, settled))
}
