//! Lloyd's steps on rows that come in batches. The gradients of given centers on all batches add up.

use super::model::Model;
use crate::data::frame::Frame;
use crate::data::points::{Points, normalise};
use crate::driver::{Monitor, Search};
use crate::error::Result;
use crate::kernels;
use crate::search::centers::hamerly::Assignment;
use crate::search::centers::lloyd::{Assigned, Assigner, Step, Stopping, lloyd};
use crate::search::centers::weiszfeld::Gradient;

/// The weight at each center, and the fields of its [`Gradient`].
pub struct Gradients {
    pub loads: Vec<f64>,
    pub costs: Vec<f64>,
    pub curvatures: Vec<f64>,
    pub resting: Vec<f64>,
    /// Row-major.
    pub descents: Vec<f64>,
}

impl Model<'_> {
    /// For each center, the gradient of its nearest rows, none of which lacks a value or is left out.
    pub fn gradients(
        &self,
        points: &Points,
        search: Search,
        monitor: &mut dyn Monitor,
    ) -> Result<Gradients> {
        let (dim, k) = (points.dim, self.centers.len() / points.dim);
        let (mut descents, share) = (vec![0.0; k * dim], if self.cosine { 0.5 } else { 1.0 });
        let mut totals =
            self.measure(points, 100, search, monitor, |points, centers, driver| {
                let frame = Frame::new(points, driver.threads)?;
                let assignment = Assignment::new::<f32>(points, &frame, centers.into(), driver)?;
                let members = assignment.members(points, driver.threads);
                let clusters = (0..).zip(descents.chunks_exact_mut(dim).zip(members.iter()));
                Ok(driver.threads.map_each(clusters.collect(), |(label, (descent, rows))| {
                    if rows.is_empty() {
                        return [0.0; 4];
                    }
                    let gradient = self.gradient(points, rows, assignment.center(label));
                    descent.copy_from_slice(&gradient.descent);
                    let load = rows.iter().map(|&row| points.weight(row as usize)).sum();
                    [load, share * gradient.cost, gradient.curvature, gradient.resting]
                }))
            })?;
        totals.resize(k, [0.0; 4]);
        let [loads, costs, curvatures, resting] =
            [0, 1, 2, 3].map(|field| totals.iter().map(|totals| totals[field]).collect());
        Ok(Gradients { loads, costs, curvatures, resting, descents })
    }

    /// That of some `rows` about their `center`.
    fn gradient(&self, points: &Points, rows: &[u32], center: &[f64]) -> Gradient {
        let (mut gradient, mut point) = (Gradient::default(), vec![0.0; points.dim]);
        gradient.reset(points.dim);
        if points.pattern.is_some() {
            gradient.of_sparse(points, rows, center, [1.0; 2], self.power);
            return gradient;
        }
        kernels::vectorised(
            #[inline(always)]
            || {
                for row in rows.iter().map(|&row| row as usize) {
                    points.read(row, &mut point);
                    let offset = point.iter().zip(center).map(|(x, c)| x - c);
                    gradient.add(
                        offset,
                        kernels::squared_distance(&point, center),
                        points.weight(row),
                        self.power,
                    );
                }
            },
        );
        gradient
    }

    /// Takes up to so many `passes` from its centers, of which the first `frozen` do not move. `measure` gives the
    /// gradients on all batches, for these centers and for those after each pass.
    pub fn descend<E>(
        &self,
        frozen: usize,
        passes: usize,
        mut measure: impl FnMut(&[f64]) -> std::result::Result<Gradients, E>,
    ) -> std::result::Result<(), E> {
        let gradients = measure(self.centers)?;
        let mut batches =
            Batches { model: self, frozen, centers: self.centers.to_vec(), gradients, measure };
        if passes == 0 { Ok(()) } else { lloyd(&mut batches, Stopping::new(passes, 0.0)).map(drop) }
    }
}

struct Batches<'a, M> {
    model: &'a Model<'a>,
    frozen: usize,
    centers: Vec<f64>,
    gradients: Gradients,
    measure: M,
}

impl<E, M: FnMut(&[f64]) -> std::result::Result<Gradients, E>> Assigner for Batches<'_, M> {
    type Error = E;

    fn centers(&self) -> &[f64] {
        &self.centers
    }

    fn step(&mut self, _pass: usize) -> Step {
        let Gradients { costs, curvatures, resting, descents, .. } = &self.gradients;
        let (dim, mut centers, mut gain) =
            (self.centers.len() / costs.len(), self.centers.clone(), 0.0);
        for (index, center) in centers.chunks_exact_mut(dim).enumerate().skip(self.frozen) {
            let (curvature, resting, descent) =
                (curvatures[index], resting[index], descents[index * dim..][..dim].to_vec());
            let gradient = Gradient { cost: costs[index], curvature, resting, descent };
            let length = gradient.step(self.model.power);
            for (place, descent) in center.iter_mut().zip(gradient.descent) {
                *place += length * descent;
                gain += length * descent * descent;
            }
        }
        Step {
            centers,
            gain: (gain / costs.iter().sum::<f64>()).max(0.0),
            may_overshoot: true,
            refilled: false,
        }
    }

    fn assign(&mut self, mut centers: Vec<f64>, _last: bool) -> std::result::Result<Assigned, E> {
        let dim = centers.len() / self.gradients.costs.len();
        if self.model.cosine {
            normalise(&mut centers[self.frozen * dim..], dim);
        }
        (self.gradients, self.centers) = ((self.measure)(&centers)?, centers);
        Ok(Assigned::default())
    }

    fn is_stopped(&self) -> bool {
        false
    }
}
