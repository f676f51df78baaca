//! Metrics on points. Each is an increasing function of a norm, after embedding the points, so
//! one tree serves them all.

use crate::data::points::Points;
use crate::data::power::Power;
use crate::driver::Threads;
use crate::error::{Error, Fault, Result, require};
use crate::kernels::{self, Norm, power_of_two_below};

/// The mean radius of the Earth, in kilometres.
const EARTH_RADIUS: f64 = 6371.0088;
/// The largest scaled coordinate: sums of its square must fit a float64.
const REACH: f64 = 1e140;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Metric {
    Euclidean,
    SqEuclidean,
    Manhattan,
    Chebyshev,
    /// One minus the cosine of the angle.
    Cosine,
    /// Kilometres along the Earth between (latitude, longitude) in degrees.
    Haversine,
}

impl Metric {
    pub fn named(name: &str) -> Result<Self> {
        Ok(match name {
            "euclidean" | "l2" => Self::Euclidean,
            "sqeuclidean" => Self::SqEuclidean,
            "manhattan" | "cityblock" | "l1" => Self::Manhattan,
            "chebyshev" => Self::Chebyshev,
            "cosine" => Self::Cosine,
            "haversine" => Self::Haversine,
            _ => {
                return Err(Error::Invalid(format!(
                    "unknown metric {name:?}; choose euclidean, sqeuclidean, manhattan, chebyshev, cosine, haversine, gower or hamming"
                )));
            }
        })
    }

    /// Checks that the metric is defined on `points`, which the caller knows as `name`. Returns a
    /// bound on the coordinates of their embedding.
    pub(super) fn check(self, points: &Points, name: &str) -> Result<f64> {
        let magnitude = points.magnitude(name, Threads::SERIAL)?;
        if self == Self::Haversine {
            require!(
                points.dim == 2,
                "haversine needs two columns, latitude and longitude in degrees, but {name} has {}",
                points.dim
            );
            for row in 0..points.len {
                let latitude = points.get(row, 0);
                if latitude.abs() > 90.0 {
                    let found = format!("has latitude {latitude}");
                    let after = ", beyond ±90; haversine takes (latitude, longitude) in degrees";
                    return Err(Fault::in_row(name, &found, row, after).error());
                }
            }
        } else if self == Self::Cosine {
            for row in 0..points.len {
                if points.entries(row).all(|(_, value)| value == 0.0) {
                    return Err(Fault::zero_row(name, row).error());
                }
            }
        }
        Ok(if matches!(self, Self::Cosine | Self::Haversine) { 1.0 } else { magnitude })
    }
}

/// A metric, and a power of two that keeps the squares of small differences from underflowing.
#[derive(Clone, Copy)]
pub struct Embedding {
    pub metric: Metric,
    pub scale: f64,
    /// One over `scale`.
    unit: f64,
}

impl Embedding {
    /// For points whose embedding reaches `magnitude` before it is scaled.
    pub fn new(metric: Metric, magnitude: f64) -> Self {
        let scale = match metric {
            Metric::Manhattan | Metric::Chebyshev => 1.0,
            _ => power_of_two_below((REACH / magnitude).max(1.0)),
        };
        Self { metric, scale, unit: 1.0 / scale }
    }

    pub fn norm(self) -> Norm {
        match self.metric {
            Metric::Manhattan => Norm::Sum,
            Metric::Chebyshev => Norm::Max,
            _ => Norm::Squared,
        }
    }

    /// Appends the embedding of one row to `out`.
    pub fn embed(self, points: &Points, row: usize, out: &mut Vec<f64>) {
        let start = out.len();
        out.resize(start + points.dim, 0.0);
        let values = &mut out[start..];
        points.read(row, values);
        match self.metric {
            Metric::Haversine => {
                let [(up, across), (east, front)] =
                    [0, 1].map(|axis| values[axis].to_radians().sin_cos());
                out.truncate(start);
                out.extend([across * front, across * east, up].map(|value| value * self.scale));
            }
            _ => self.stretch(values),
        }
    }

    /// Embeds all of a row's values, or those that are not zero, under any metric but the haversine.
    pub fn stretch(self, values: &mut [f64]) {
        if self.metric == Metric::Cosine {
            // Dividing by the largest value first keeps the squares within range.
            let largest = kernels::magnitude(values);
            values.iter_mut().for_each(|value| *value /= largest);
            let length = kernels::dot(values, values).sqrt();
            values.iter_mut().for_each(|value| *value /= length);
        }
        values.iter_mut().for_each(|value| *value *= self.scale);
    }

    /// The distance between two points, given the norm of the difference of their embeddings.
    #[inline]
    pub fn distance(self, key: f64) -> f64 {
        match self.metric {
            Metric::Euclidean => key.sqrt() * self.unit,
            Metric::Cosine => 0.5 * key * self.unit * self.unit,
            Metric::Haversine if key.is_finite() => {
                2.0 * EARTH_RADIUS * (0.5 * key.sqrt() * self.unit).min(1.0).asin()
            }
            _ => key * self.unit * self.unit,
        }
    }

    /// The same for many `keys`, in place.
    pub fn distances(self, keys: &mut [f64]) {
        kernels::vectorised(
            #[inline(always)]
            || match self.metric {
                Metric::Euclidean => keys.iter_mut().for_each(|key| *key = key.sqrt() * self.unit),
                _ => keys.iter_mut().for_each(|key| *key = self.distance(*key)),
            },
        )
    }

    /// Turns keys into distances to a `power`, in loops that compile to vector instructions.
    #[inline(always)]
    pub fn costs<const N: usize>(self, power: Power, keys: &mut [f64; N]) {
        /// Up to this square of a sine, `ARCSINE` is as exact as a float64.
        const SMALL: f64 = 0.02;
        /// The series of asin(x) / x in x², highest term first.
        const ARCSINE: [f64; 9] = [
            6435.0 / 557056.0,
            143.0 / 10240.0,
            231.0 / 13312.0,
            63.0 / 2816.0,
            35.0 / 1152.0,
            5.0 / 112.0,
            3.0 / 40.0,
            1.0 / 6.0,
            1.0,
        ];
        let unit = self.unit;
        let small = |key: &&f64| 0.25 * **key * unit * unit <= SMALL;
        match self.metric {
            Metric::Euclidean if power.is_square() => {
                return keys.iter_mut().for_each(|key| *key = *key * unit * unit);
            }
            Metric::Euclidean => keys.iter_mut().for_each(|key| *key = key.sqrt() * unit),
            Metric::Haversine if keys.iter().filter(small).count() == N => {
                for key in &mut *keys {
                    let square = 0.25 * *key * unit * unit;
                    let series = ARCSINE.iter().fold(0.0, |sum, term| sum * square + term);
                    *key = EARTH_RADIUS * key.sqrt() * unit * series;
                }
            }
            Metric::Haversine => keys.iter_mut().for_each(|key| *key = self.distance(*key)),
            _ => {
                let factor = if self.metric == Metric::Cosine { 0.5 * unit } else { unit };
                keys.iter_mut().for_each(|key| *key = *key * factor * unit);
            }
        }
        if power.get() != 1.0 {
            keys.iter_mut().for_each(|distance| *distance = power.of(*distance));
        }
    }

    /// The embeddings of some rows, row-major.
    pub fn embed_all(self, points: &Points, rows: &[u32]) -> Vec<f64> {
        let mut embedded = Vec::new();
        rows.iter().for_each(|&row| self.embed(points, row as usize, &mut embedded));
        embedded
    }

    /// A key that none at less than `distance` exceeds.
    pub fn key(self, distance: f64) -> f64 {
        let key = match self.metric {
            Metric::Euclidean => (distance * self.scale).powi(2),
            Metric::Cosine => 2.0 * distance * self.scale * self.scale,
            Metric::Haversine if distance < 3.0 * EARTH_RADIUS => {
                (2.0 * (0.5 * distance / EARTH_RADIUS).sin() * self.scale).powi(2)
            }
            Metric::Haversine => f64::INFINITY,
            _ => distance * self.scale * self.scale,
        };
        key * (1.0 + 1e-12)
    }
}
