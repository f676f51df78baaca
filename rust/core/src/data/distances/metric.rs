//! Metrics on points. Each is an increasing function of a norm, after embedding the points, so
//! one tree serves them all.

use crate::data::points::Points;
use crate::driver::Threads;
use crate::error::{Error, Result, require};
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
                    "unknown metric {name:?}; choose euclidean, sqeuclidean, manhattan, chebyshev, cosine or haversine"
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
                require!(
                    latitude.abs() <= 90.0,
                    "{name} has latitude {latitude} in row {row}, beyond ±90; haversine takes (latitude, longitude) in degrees"
                );
            }
        } else if self == Self::Cosine {
            for row in 0..points.len {
                require!(
                    points.entries(row).any(|(_, value)| value != 0.0),
                    "{name} is all zero in row {row}, which has no cosine distance"
                );
            }
        }
        Ok(if matches!(self, Self::Cosine | Self::Haversine) { 1.0 } else { magnitude })
    }
}

/// A metric, and a power of two that keeps the squares of small differences from underflowing.
#[derive(Clone, Copy)]
pub(super) struct Embedding {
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
            Metric::Cosine => {
                // Dividing by the largest value first keeps the squares within range.
                let largest = kernels::magnitude(values);
                values.iter_mut().for_each(|value| *value /= largest);
                let length = kernels::dot(values, values).sqrt();
                values.iter_mut().for_each(|value| *value = *value / length * self.scale);
            }
            Metric::Haversine => {
                let [(up, across), (east, front)] =
                    [0, 1].map(|axis| values[axis].to_radians().sin_cos());
                out.truncate(start);
                out.extend([across * front, across * east, up].map(|value| value * self.scale));
            }
            _ => values.iter_mut().for_each(|value| *value *= self.scale),
        }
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
