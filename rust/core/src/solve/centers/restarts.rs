//! Random restarts of the polish, for a few dozen rows whose objective is not the plain one.
//!
//! There, one row's weight or missing value decides which centers are best, and the cap or the regions of
//! a swap are too rough a guide. Each restart is judged on all rows, by the true cost.

use crate::data::distances::NONE;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::error::Result;
use crate::search::centers::objective::Objective;
use crate::search::centers::polish::Polish;
use crate::search::centers::{Fit, budget};

/// The work that an effort of 1 buys, and the restarts below which none are made.
const WORK: f64 = 1e6;
const LEAST_RESTARTS: f64 = 10.0;
/// The share of the restarts that move rows to other clusters. The rest move centers onto rows.
const ROW_MOVES: f64 = 0.5;

pub fn improve(
    objective: Objective,
    mut best: Fit,
    effort: f64,
    random: &mut Random,
    driver: &Driver,
) -> Result<Fit> {
    let (points, k) = (objective.points, best.centers.len() / objective.points.dim);
    let each = 5e3
        + 20.0
            * (budget::assignment(points.len, 2 * k, points.dim)
                + budget::moves(2 * points.len, points.dim));
    if objective.is_plain() || WORK < LEAST_RESTARTS * each {
        return Ok(best);
    }
    for _ in 0..(effort * WORK / each) as usize {
        if best.cost == 0.0 || driver.stopped() {
            break;
        }
        let size = 1 + random.below(driver.search.swap_size);
        let mut centers = perturbed(&objective, &best, size, random);
        objective.constrain(&mut centers);
        let mut polish = Polish::<f64>::new(objective, centers, driver)?;
        polish.descend(0.0, 0.0)?;
        // A restart whose cost overflows has lost.
        best = polish.finish().ok().filter(|fit| fit.cost < best.cost).unwrap_or(best);
    }
    Ok(best)
}

/// The centers after so many random changes.
fn perturbed(objective: &Objective, fit: &Fit, size: usize, random: &mut Random) -> Vec<f64> {
    let (points, frozen, mut centers) = (objective.points, objective.frozen(), fit.centers.clone());
    let (k, rows, mut labels) =
        (centers.len() / points.dim, Vec::from_iter(points.weighted()), fit.labels.clone());
    if random.unit() >= ROW_MOVES {
        for _ in 0..size {
            let first = (frozen + random.below(k - frozen)) * points.dim;
            points.move_onto(rows[random.below(rows.len())], &mut centers[first..][..points.dim]);
        }
        return centers;
    }
    for _ in 0..size {
        let label = random.below(k + usize::from(objective.outliers > 0.0));
        labels[rows[random.below(rows.len())]] = if label < k { label as u32 } else { NONE };
    }
    for (label, center) in (0..).zip(centers.chunks_exact_mut(points.dim)).skip(frozen) {
        let members = rows.iter().copied().filter(|&row| labels[row] == label);
        let mass: f64 = members.clone().map(|row| points.weight(row)).sum();
        let mean = points.mean(members.map(|row| (row, points.weight(row) / mass)));
        center
            .iter_mut()
            .zip(mean)
            .filter(|(_, mean)| mass > 0.0 && !mean.is_nan())
            .for_each(|(place, mean)| *place = mean);
    }
    centers
}
