//! What data that arrives in pieces needs: a summary of a piece, and its pull on given centers.

use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::data::power::Power;
use crate::driver::{self, Monitor, Search};
use crate::error::{Result, require};
use crate::reduce::compress::{Level, Target};
use crate::search::centers::budget;
use crate::search::centers::hamerly::Assignment;
use crate::search::centers::weiszfeld::Slope;

/// At most `size` row-major points and their weights, which cost about what `points` do.
pub fn summarise(
    points: &Points,
    size: usize,
    power: Power,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<(Vec<f64>, Vec<f64>)> {
    require!(size >= 1, "size must be at least 1");
    if points.total_weight() == 0.0 {
        return points.check("X").map(|()| Default::default());
    }
    driver::run(search, 50.0 * points.values.len() as f64, monitor, |driver| {
        let frame = Frame::new(points, driver.threads)?;
        let target = Target { size, least: 1, power, pairs: Some(search.seed) };
        let summary = Level::<f64>::compress(points, &frame, target, driver).points;
        Ok((
            frame.leave(&summary.widen()),
            summary.weights.iter().map(|weight| weight / frame.weight_scale).collect(),
        ))
    })
}

/// For each of the row-major `centers`, the [`Slope`] of its nearest points as a row: cost,
/// stiffness, resting weight and pull. The rows of several pieces add up to those of the whole.
pub fn slopes(
    points: &Points,
    centers: &[f64],
    power: Power,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Vec<f64>> {
    super::check_centers(points, centers)?;
    let mut slopes = vec![Slope::default(); centers.len() / points.dim];
    slopes.iter_mut().for_each(|slope| slope.reset(points.dim));
    if !points.is_empty() {
        driver::run(
            search,
            budget::assignment(points.len, slopes.len() + 100, points.dim),
            monitor,
            |driver| {
                let frame = Frame::new(points, driver.threads)?;
                let assignment = Assignment::new::<f32>(points, &frame, centers.to_vec(), driver)?;
                for row in points.weighted_rows(0..points.len) {
                    let (label, center) =
                        (assignment.labels[row], assignment.center(assignment.labels[row]));
                    let offset = points.row(row).zip(center).map(|(x, c)| x - c);
                    slopes[label as usize].add(
                        offset,
                        points.squared_distance(row, center),
                        points.weight(row),
                        power,
                    );
                }
                Ok(())
            },
        )?;
    }
    Ok(slopes
        .into_iter()
        .flat_map(|slope| {
            [slope.cost, slope.stiffness, slope.resting].into_iter().chain(slope.pull)
        })
        .collect())
}

/// The step downhill that each center's row of [`slopes`] asks for, row-major.
pub fn steps(slopes: &[f64], dim: usize, power: Power) -> Vec<f64> {
    let step = |row: &[f64]| {
        let slope =
            Slope { cost: row[0], stiffness: row[1], resting: row[2], pull: row[3..].to_vec() };
        let length = slope.step(power);
        slope.pull.into_iter().map(move |pull| length * pull)
    };
    slopes.chunks_exact(dim + 3).flat_map(step).collect()
}
