//! The gradients of given centers on one piece of the data. Those of all pieces add up.

use crate::data::points::Points;
use crate::driver::{Monitor, Search};
use crate::error::Result;
use crate::search::centers::Options;
use crate::search::centers::region::OVERSHOOT;
use crate::search::centers::weiszfeld::Gradient;

/// The fields of a [`Gradient`] for each center.
pub struct Gradients {
    pub costs: Vec<f64>,
    pub curvatures: Vec<f64>,
    pub resting: Vec<f64>,
    /// Row-major.
    pub descents: Vec<f64>,
}

/// For each of the row-major `centers`, the gradient of its nearest points.
pub fn gradients(
    points: &Points,
    centers: &[f64],
    options: Options,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Gradients> {
    let Options { power, cosine, .. } = options;
    super::check_centers(points, centers, cosine, "centers")?;
    let mut gradients = vec![Gradient::default(); centers.len() / points.dim];
    gradients.iter_mut().for_each(|gradient| gradient.reset(points.dim));
    if !points.is_empty() {
        super::labelled(points, centers, cosine, search, monitor, |assignment, _| {
            let points = assignment.points;
            for (label, (gradient, rows)) in
                (0..).zip(gradients.iter_mut().zip(assignment.members()))
            {
                let center = assignment.center(label);
                if points.pattern.is_some() {
                    gradient.of_sparse(points, &rows, center, [1.0; 2], power);
                    continue;
                }
                for row in rows.into_iter().map(|row| row as usize) {
                    let offset = points.row(row).zip(center).map(|(x, c)| x - c);
                    gradient.add(
                        offset,
                        assignment.squared_distance(row),
                        points.weight(row),
                        power,
                    );
                }
            }
            Ok(())
        })?;
    }
    let share = if cosine { 0.5 } else { 1.0 };
    Ok(Gradients {
        costs: gradients.iter().map(|gradient| share * gradient.cost).collect(),
        curvatures: gradients.iter().map(|gradient| gradient.curvature).collect(),
        resting: gradients.iter().map(|gradient| gradient.resting).collect(),
        descents: gradients.into_iter().flat_map(|gradient| gradient.descent).collect(),
    })
}

impl Gradients {
    /// Row-major `centers` after a step downhill. Any but the `last` goes past the minimiser.
    pub fn descend(&self, centers: &[f64], options: Options, last: bool) -> Vec<f64> {
        let (dim, stretch) =
            (centers.len() / self.costs.len(), if last { 1.0 } else { 1.0 + OVERSHOOT });
        let step = |(index, center): (usize, &[f64])| {
            let gradient = Gradient {
                cost: self.costs[index],
                curvature: self.curvatures[index],
                resting: self.resting[index],
                descent: self.descents[index * dim..][..dim].to_vec(),
            };
            let length = gradient.step(options.power);
            center
                .iter()
                .zip(gradient.descent)
                .map(|(c, descent)| c + length * descent * stretch)
                .collect::<Vec<_>>()
        };
        let moved: Vec<f64> = centers.chunks_exact(dim).enumerate().flat_map(step).collect();
        super::directed(&moved, dim, options.cosine).into_owned()
    }
}
