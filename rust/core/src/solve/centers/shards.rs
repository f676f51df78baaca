//! How one piece of the data pulls on given centers. The pulls of all pieces add up.

use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::data::power::Power;
use crate::driver::{self, Monitor, Search};
use crate::error::Result;
use crate::search::centers::budget;
use crate::search::centers::hamerly::Assignment;
use crate::search::centers::region::OVERSHOOT;
use crate::search::centers::weiszfeld::Slope;

/// The fields of a [`Slope`] for each center.
pub struct Slopes {
    pub costs: Vec<f64>,
    pub stiffnesses: Vec<f64>,
    pub resting: Vec<f64>,
    /// Row-major.
    pub pulls: Vec<f64>,
}

/// For each of the row-major `centers`, the slope of its nearest points.
pub fn slopes(
    points: &Points,
    centers: &[f64],
    power: Power,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Slopes> {
    super::check_centers(points, centers)?;
    let mut slopes = vec![Slope::default(); centers.len() / points.dim];
    slopes.iter_mut().for_each(|slope| slope.reset(points.dim));
    if !points.is_empty() {
        let duration = budget::assignment(points.len, slopes.len() + 100, points.dim);
        driver::run(search, duration, monitor, |driver| {
            let frame = Frame::new(points, driver.threads)?;
            let assignment = Assignment::new::<f32>(points, &frame, centers.to_vec(), driver)?;
            for row in points.weighted_rows(0..points.len) {
                let label = assignment.labels[row];
                let center = assignment.center(label);
                let offset = points.row(row).zip(center).map(|(x, c)| x - c);
                let squared = points.squared_distance(row, center);
                slopes[label as usize].add(offset, squared, points.weight(row), power);
            }
            Ok(())
        })?;
    }
    Ok(Slopes {
        costs: slopes.iter().map(|slope| slope.cost).collect(),
        stiffnesses: slopes.iter().map(|slope| slope.stiffness).collect(),
        resting: slopes.iter().map(|slope| slope.resting).collect(),
        pulls: slopes.into_iter().flat_map(|slope| slope.pull).collect(),
    })
}

impl Slopes {
    /// Row-major `centers` after a step downhill. Any but the `last` goes past the minimiser.
    pub fn descend(&self, centers: &[f64], power: Power, last: bool) -> Vec<f64> {
        let (dim, stretch) =
            (centers.len() / self.costs.len(), if last { 1.0 } else { 1.0 + OVERSHOOT });
        let step = |(index, center): (usize, &[f64])| {
            let slope = Slope {
                cost: self.costs[index],
                stiffness: self.stiffnesses[index],
                resting: self.resting[index],
                pull: self.pulls[index * dim..][..dim].to_vec(),
            };
            let length = slope.step(power);
            center
                .iter()
                .zip(slope.pull)
                .map(|(c, pull)| c + length * pull * stretch)
                .collect::<Vec<_>>()
        };
        centers.chunks_exact(dim).enumerate().flat_map(step).collect()
    }
}
