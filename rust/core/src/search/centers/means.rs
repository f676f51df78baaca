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
    /// Where points lack values, the weight behind each value of the means. Otherwise empty.
    pub present: Vec<f64>,
}

impl Means {
    pub fn center(&self, cluster: usize) -> &[f64] {
        &self.centers[cluster * self.dim..][..self.dim]
    }

    pub fn center_mut(&mut self, cluster: usize) -> &mut [f64] {
        &mut self.centers[cluster * self.dim..][..self.dim]
    }

    /// The part of `present` for one cluster.
    pub fn present(&self, cluster: usize) -> &[f64] {
        self.present.get(cluster * self.dim..(cluster + 1) * self.dim).unwrap_or_default()
    }

    /// Sets the weight of a cluster, and that behind each of its values.
    pub fn set_mass(&mut self, cluster: usize, mass: f64, present: impl Iterator<Item = f64>) {
        self.masses[cluster] = mass;
        let own = self.present.iter_mut().skip(cluster * self.dim).take(self.dim);
        own.zip(present).for_each(|(slot, mass)| *slot = mass);
    }

    /// What a cluster's points cost more at `place` than at their mean.
    #[inline]
    pub fn excess<F: Real>(&self, cluster: usize, place: &[F]) -> f64 {
        if self.present.is_empty() {
            return self.masses[cluster] * kernels::squared_distance(place, self.center(cluster));
        }
        let axes = place.iter().zip(self.center(cluster)).zip(self.present(cluster));
        axes.map(|((place, mean), mass)| mass * (place.wide() - mean).powi(2)).sum()
    }

    /// What each unit of a point's `weight` adds to the cost of a cluster that it joins. With a negative
    /// weight, what it saves by leaving.
    #[inline]
    pub fn price(&self, cluster: usize, point: &[f64], weight: f64) -> f64 {
        let factor = |mass: f64| mass / (mass + weight).max(MIN_REMAINDER * mass);
        if self.present.is_empty() {
            return kernels::squared_distance(point, self.center(cluster))
                * factor(self.masses[cluster]);
        }
        let axes = point.iter().zip(self.center(cluster)).zip(self.present(cluster));
        let term = |((value, mean), &mass): ((&f64, &f64), &f64)| {
            let counts = !value.is_nan() & (mass + weight > MIN_REMAINDER * mass);
            if counts { (value - mean).powi(2) * mass / (mass + weight) } else { 0.0 }
        };
        kernels::vectorised(
            #[inline(always)]
            || axes.map(term).sum(),
        )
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
        if !self.present.is_empty() {
            return self.add_masked(cluster, point, weight);
        }
        let share = weight / self.masses[cluster];
        for (mean, value) in
            self.centers[cluster * point.len()..][..point.len()].iter_mut().zip(point)
        {
            *mean += share * (value - *mean);
        }
    }

    /// On an axis that no point has any more, the mean stays where it was.
    fn add_masked(&mut self, cluster: usize, point: &[f64], weight: f64) {
        let first = cluster * self.dim;
        let axes = self.centers[first..].iter_mut().zip(&mut self.present[first..]).zip(point);
        kernels::vectorised(
            #[inline(always)]
            || {
                for ((mean, mass), value) in axes {
                    let after = *mass + if value.is_nan() { 0.0 } else { weight };
                    let stays = after > MIN_REMAINDER * *mass;
                    *mean += if stays & !value.is_nan() {
                        weight / after * (value - *mean)
                    } else {
                        0.0
                    };
                    *mass = if stays { after } else { 0.0 };
                }
            },
        );
    }

    /// Moves the point if that lowers the k-means cost once both means follow. Returns the gain.
    #[inline]
    pub fn try_move(&mut self, point: &[f64], weight: f64, from: usize, to: usize) -> Option<f64> {
        if !self.can_leave(from, weight) {
            return None;
        }
        let (saved, paid) = (self.price(from, point, -weight), self.price(to, point, weight));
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
