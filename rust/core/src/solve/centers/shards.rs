//! How one piece of the data pulls on given centers. The pulls of all pieces add up.

use crate::data::points::Points;
use crate::driver::{Monitor, Search};
use crate::error::Result;
use crate::search::centers::Options;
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
    options: Options,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Slopes> {
    let Options { power, cosine, .. } = options;
    super::check_centers(points, centers, cosine, "centers")?;
    let mut slopes = vec![Slope::default(); centers.len() / points.dim];
    slopes.iter_mut().for_each(|slope| slope.reset(points.dim));
    if !points.is_empty() {
        super::labelled(points, centers, cosine, search, monitor, |assignment, _| {
            let points = assignment.points;
            for (label, (slope, rows)) in (0..).zip(slopes.iter_mut().zip(assignment.members())) {
                let center = assignment.center(label);
                if points.pattern.is_some() {
                    slope.of_sparse(points, &rows, center, [1.0; 2], power);
                    continue;
                }
                for row in rows.into_iter().map(|row| row as usize) {
                    let offset = points.row(row).zip(center).map(|(x, c)| x - c);
                    slope.add(offset, assignment.squared_distance(row), points.weight(row), power);
                }
            }
            Ok(())
        })?;
    }
    let share = if cosine { 0.5 } else { 1.0 };
    Ok(Slopes {
        costs: slopes.iter().map(|slope| share * slope.cost).collect(),
        stiffnesses: slopes.iter().map(|slope| slope.stiffness).collect(),
        resting: slopes.iter().map(|slope| slope.resting).collect(),
        pulls: slopes.into_iter().flat_map(|slope| slope.pull).collect(),
    })
}

impl Slopes {
    /// Row-major `centers` after a step downhill. Any but the `last` goes past the minimiser.
    pub fn descend(&self, centers: &[f64], options: Options, last: bool) -> Vec<f64> {
        let (dim, stretch) =
            (centers.len() / self.costs.len(), if last { 1.0 } else { 1.0 + OVERSHOOT });
        let step = |(index, center): (usize, &[f64])| {
            let slope = Slope {
                cost: self.costs[index],
                stiffness: self.stiffnesses[index],
                resting: self.resting[index],
                pull: self.pulls[index * dim..][..dim].to_vec(),
            };
            let length = slope.step(options.power);
            center
                .iter()
                .zip(slope.pull)
                .map(|(c, pull)| c + length * pull * stretch)
                .collect::<Vec<_>>()
        };
        let moved: Vec<f64> = centers.chunks_exact(dim).enumerate().flat_map(step).collect();
        super::directed(&moved, dim, options.cosine).into_owned()
    }
}
