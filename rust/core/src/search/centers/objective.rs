//! What a search for free centers lowers. Every search is given the same, true problem.
//!
//! A row costs its weight times its distance to the nearest center, to a power. That distance covers the
//! values that the row has, which the rows and the kernels see to. The dearest rows may be left out, and
//! the first centers may be fixed.

use super::Options;
use crate::data::frame::Frame;
use crate::data::points::{Points, normalise};
use crate::data::power::Power;

/// The weight that a fixed center's cluster is given. No point moves its mean, and Hartigan's rule for it
/// becomes Lloyd's.
pub const FROZEN_MASS: f64 = 1e30;
/// The cap lies above the farthest point that is kept, by up to this factor on its squared distance.
/// More tempts centers to the outliers, and less lets small clusters pass for outliers.
const CAP_MARGIN: f64 = 3.0;

#[derive(Clone, Copy)]
pub struct Objective<'a> {
    pub points: &'a Points<'a>,
    pub frame: &'a Frame,
    pub options: Options,
    /// The first centers, row-major, which neither move nor close.
    pub fixed: &'a [f64],
    /// The most weight of rows that may be left out.
    pub outliers: f64,
    /// The rows that are likely to be, if that is known. They get no say in the first centers.
    pub suspects: &'a [bool],
}

impl<'a> Objective<'a> {
    /// With every row kept, and every center free.
    pub fn new(points: &'a Points<'a>, frame: &'a Frame, options: Options) -> Self {
        Self { points, frame, options, fixed: &[], outliers: 0.0, suspects: &[] }
    }

    /// The number of fixed centers.
    pub fn frozen(&self) -> usize {
        self.fixed.len() / self.points.dim
    }

    /// Whether every row and value counts, and every center is free.
    pub fn is_plain(&self) -> bool {
        !self.points.masked && self.outliers == 0.0 && self.fixed.is_empty()
    }

    /// Puts the fixed ones among the row-major `centers` in their places, and all at length 1 for the cosine.
    pub fn constrain(&self, centers: &mut [f64]) {
        let (fixed, free) = centers.split_at_mut(self.fixed.len());
        fixed.copy_from_slice(self.fixed);
        if self.options.cosine {
            normalise(free, self.points.dim);
        }
    }

    /// The same, as a solution could hold them.
    pub fn admissible(&self, centers: &[f64]) -> Vec<f64> {
        let free = centers.get(self.fixed.len()..).unwrap_or_default();
        [self.fixed, &self.options.admissible(free, self.points.dim)].concat()
    }

    /// The objective for the points of a level.
    pub fn in_frame(&self) -> Costs {
        Costs {
            power: self.options.power,
            masked: self.points.masked,
            frozen: self.frozen(),
            outliers: self.outliers * self.frame.weight_scale,
            cap: f64::INFINITY,
        }
    }
}

/// An [`Objective`] in the frame. A swap cannot see all points, so an outlier costs it the `cap`, which is
/// the Lagrange multiplier of their allowance.
#[derive(Clone, Copy)]
pub struct Costs {
    pub power: Power,
    pub masked: bool,
    pub frozen: usize,
    pub outliers: f64,
    /// The squared distance beyond which a point costs no more, and pulls at no center.
    pub cap: f64,
}

impl Costs {
    /// Whether the best center of a cluster is the mean of its points, on each axis of those that have it.
    #[inline]
    pub fn has_means(self) -> bool {
        self.power.is_square() && self.outliers == 0.0
    }

    /// What a unit of weight costs at this squared distance.
    #[inline]
    pub fn of(self, squared: f64) -> f64 {
        self.power.of_squared(if squared > self.cap { self.cap } else { squared })
    }

    /// What the allowance takes off a sum of capped costs. Under the cap of [`Self::capped`], that leaves the
    /// cost without the outliers. Under any other it leaves less.
    pub fn refund(self) -> f64 {
        if self.cap.is_finite() { self.outliers * self.of(self.cap) } else { 0.0 }
    }

    /// With the cap that leaves out just the allowance of these squared distances and weights.
    pub fn capped(self, points: impl Iterator<Item = (f64, f64)>) -> Self {
        if self.outliers == 0.0 {
            return self;
        }
        let mut points = Vec::from_iter(points);
        let (mut room, mut nearest_out, mut rest) = (self.outliers, f64::INFINITY, &mut points[..]);
        // The weighted median of a search by halves: `rest` holds the farthest point that is kept.
        while rest.len() > 1 {
            let middle = rest.len() / 2;
            rest.select_nth_unstable_by(middle - 1, |a, b| b.0.total_cmp(&a.0));
            let (far, near) = rest.split_at_mut(middle);
            let weight: f64 = far.iter().map(|point| point.1).sum();
            if weight <= room {
                (room, nearest_out, rest) = (room - weight, far[middle - 1].0, near);
            } else {
                rest = far;
            }
        }
        let farthest_kept = rest.first().map_or(0.0, |point| point.0);
        let spent = room <= 1e-6 * self.outliers;
        let cap = if spent { nearest_out.min(CAP_MARGIN * farthest_kept) } else { farthest_kept };
        Self { cap, ..self }
    }
}
