//! A box that stands for every free center in it.
//!
//! It is a site at its middle, whose costs are lowered by the most that moving a cluster's minimiser
//! there could add. First-order terms cancel at a minimiser, so that is of second order in its radius.

use crate::data::points::Points;
use crate::data::power::Power;

/// The number of cells grows exponentially with the dimension.
pub const MAX_DIM: usize = 3;

#[derive(Clone, Copy)]
pub struct Cell {
    pub low: [f64; MAX_DIM],
    pub high: [f64; MAX_DIM],
}

impl Cell {
    /// The least box that holds the points of positive weight.
    pub fn around(points: &Points) -> Self {
        let end = |pick: fn(f64, f64) -> f64| {
            let values = |axis| {
                points
                    .weighted()
                    .take_while(move |_| axis < points.dim)
                    .map(move |row| points.get(row, axis))
            };
            std::array::from_fn(|axis| values(axis).reduce(pick).unwrap_or(0.0))
        };
        Self { low: end(f64::min), high: end(f64::max) }
    }

    pub fn middle(&self) -> [f64; MAX_DIM] {
        std::array::from_fn(|axis| 0.5 * (self.low[axis] + self.high[axis]))
    }

    /// Rounded up.
    pub fn radius(&self) -> f64 {
        let middle = self.middle();
        let reaches = (0..MAX_DIM)
            .map(|axis| (self.high[axis] - middle[axis]).max(middle[axis] - self.low[axis]));
        reaches.map(|reach| reach * reach).sum::<f64>().sqrt() * (1.0 + 1e-9)
    }

    /// `None` if its longest side is too short for floats to cut. Cutting another would multiply
    /// the cells, and leave their radius as it is.
    pub fn halves(&self) -> Option<[Self; 2]> {
        let (middle, width) = (self.middle(), |axis: usize| self.high[axis] - self.low[axis]);
        let longest = (0..MAX_DIM).max_by(|&a, &b| width(a).total_cmp(&width(b)));
        let axis = longest
            .filter(|&axis| self.low[axis] < middle[axis] && middle[axis] < self.high[axis])?;
        let mut halves = [*self; 2];
        (halves[0].high[axis], halves[1].low[axis]) = (middle[axis], middle[axis]);
        Some(halves)
    }
}

/// The most by which distance^q, at `distance` from a cell's middle, exceeds its tangent plane at
/// any place within `radius` of the middle.
#[inline(always)]
pub fn remainder(distance: f64, radius: f64, power: Power) -> f64 {
    let q = power.get();
    if q >= 2.0 {
        let bend =
            if q == 2.0 { 1.0 } else { 0.5 * q * (q - 1.0) * (distance + radius).powf(q - 2.0) };
        return bend * radius * radius;
    }
    // The gradient is Hölder continuous everywhere, and smooth away from the point.
    let (anywhere, clear) = ((2.0 - q).exp2() * power.of(radius), distance - radius);
    if clear > 0.0 {
        anywhere.min(0.5 * q * power.of(clear) * (radius / clear).powi(2))
    } else {
        anywhere
    }
}

/// A lowered cost is at least that of a distance shorter by this many radii.
pub fn pull(power: Power) -> f64 {
    if power.get() > 2.0 { 2.0 * power.get() } else { 2.0 / power.get() + 1e-6 }
}
