//! Cluster means that follow single points as they move, and Hartigan's test for such a move.

use crate::kernels::{self, Columns, Found, Real};

/// A move must beat rounding by this share of the point's cost, or two could undo each other.
const MIN_GAIN: f64 = 1e-9;
/// A point that leaves less than this share of its cluster's weight behind would cancel the mean.
const MIN_REMAINDER: f64 = 1e-9;

#[derive(Default, Clone)]
pub struct Means {
    pub dim: usize,
    /// Row-major. For powers other than 2 these are minimisers, which moves leave alone.
    pub centers: Vec<f64>,
    pub masses: Vec<f64>,
}

impl Means {
    pub fn center(&self, cluster: usize) -> &[f64] {
        &self.centers[cluster * self.dim..][..self.dim]
    }

    pub fn center_mut(&mut self, cluster: usize) -> &mut [f64] {
        &mut self.centers[cluster * self.dim..][..self.dim]
    }

    /// Whether the mean of what stays behind can be computed.
    #[inline]
    pub fn can_leave(&self, cluster: usize, weight: f64) -> bool {
        self.masses[cluster] - weight > MIN_REMAINDER * self.masses[cluster]
    }

    /// Adds a point to a cluster; a negative weight takes it out.
    #[inline(always)]
    pub fn add(&mut self, cluster: usize, point: &[f64], weight: f64) {
        self.masses[cluster] += weight;
        let share = weight / self.masses[cluster];
        for (mean, value) in
            self.centers[cluster * point.len()..][..point.len()].iter_mut().zip(point)
        {
            *mean += share * (value - *mean);
        }
    }

    /// Moves the point if that lowers the k-means cost once both means follow. Returns the gain.
    #[inline]
    pub fn try_move(&mut self, point: &[f64], weight: f64, from: usize, to: usize) -> Option<f64> {
        if !self.can_leave(from, weight) {
            return None;
        }
        let (source, target) = (self.masses[from], self.masses[to]);
        let saved =
            kernels::squared_distance(point, self.center(from)) * (source / (source - weight));
        let paid = kernels::squared_distance(point, self.center(to)) * (target / (target + weight));
        (paid < saved * (1.0 - MIN_GAIN)).then(|| {
            self.add(from, point, -weight);
            self.add(to, point, weight);
            weight * (saved - paid)
        })
    }
}

/// The share of its squared distance that a point of typical `weight` pays to join `mass`.
pub fn joining_scale<F: Real>(mass: f64, weight: f64) -> F {
    F::narrow(mass / (mass + weight))
}

/// Whether a rival found with [`joining_scale`] of `typical` passes Hartigan's test, with the
/// means as they stood.
#[inline]
pub fn promising<F: Real>(
    found: &Found<F>,
    row: usize,
    [weight, typical]: [f64; 2],
    [source, target]: [f64; 2],
) -> bool {
    found.best[row].wide() * (target + typical) * (source - weight)
        < found.other[row].wide() * source * (target + weight)
}

/// Copies one point out of its columns.
#[inline(always)]
pub fn fetch<F: Real>(points: &Columns<F>, row: usize, point: &mut [f64]) -> f64 {
    for (axis, value) in point.iter_mut().enumerate() {
        *value = points.get(row, axis).wide();
    }
    points.weight(row).wide()
}
