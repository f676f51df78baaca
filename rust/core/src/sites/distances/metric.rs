//! Metrics on points. Each is an increasing function of a norm, after embedding the points, so
//! one tree serves them all.

use crate::error::{Error, Result, require};
use crate::kernels::Norm;
use crate::points::Points;

/// The mean radius of the Earth, in kilometres.
const EARTH_RADIUS: f64 = 6371.0088;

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

    /// Checks that the metric is defined on `points`, which the caller knows as `name`.
    pub(super) fn check(self, points: &Points, name: &str) -> Result<()> {
        points.check(name)?;
        if self == Self::Haversine {
            require!(
                points.dim == 2,
                "haversine needs two columns, latitude and longitude in degrees, but {name} has {}",
                points.dim
            );
            for row in 0..points.len {
                let latitude = points.values.get(2 * row);
                require!(
                    latitude.abs() <= 90.0,
                    "{name} has latitude {latitude} in row {row}, beyond ±90; haversine takes (latitude, longitude) in degrees"
                );
            }
        } else if self == Self::Cosine {
            for row in 0..points.len {
                require!(
                    points.row(row).any(|value| value != 0.0),
                    "{name} is all zero in row {row}, which has no cosine distance"
                );
            }
        }
        Ok(())
    }

    pub(super) fn norm(self) -> Norm {
        match self {
            Self::Manhattan => Norm::Sum,
            Self::Chebyshev => Norm::Max,
            _ => Norm::Squared,
        }
    }

    /// Appends the embedding of one row to `out`.
    pub(super) fn embed(self, points: &Points, row: usize, out: &mut Vec<f64>) {
        let values = points.row(row);
        match self {
            Self::Cosine => {
                // Dividing by the largest value first keeps the squares within range.
                let largest = values.clone().fold(0.0, |largest, value| value.abs().max(largest));
                let scaled = values.map(move |value| value / largest);
                let length = scaled.clone().map(|value| value * value).sum::<f64>().sqrt();
                out.extend(scaled.map(|value| value / length));
            }
            Self::Haversine => {
                let [(up, across), (east, front)] =
                    [0, 1].map(|axis| points.values.get(2 * row + axis).to_radians().sin_cos());
                out.extend([across * front, across * east, up]);
            }
            _ => out.extend(values),
        }
    }

    /// The distance between two points, given the norm of the difference of their embeddings.
    #[inline]
    pub(super) fn distance(self, key: f64) -> f64 {
        match self {
            Self::Euclidean => key.sqrt(),
            Self::Cosine => 0.5 * key,
            Self::Haversine if key.is_finite() => {
                2.0 * EARTH_RADIUS * (0.5 * key.sqrt()).min(1.0).asin()
            }
            _ => key,
        }
    }

    /// A key that none at less than `distance` exceeds.
    pub(super) fn key(self, distance: f64) -> f64 {
        let key = match self {
            Self::Euclidean => distance * distance,
            Self::Cosine => 2.0 * distance,
            Self::Haversine if distance < 3.0 * EARTH_RADIUS => {
                (2.0 * (0.5 * distance / EARTH_RADIUS).sin()).powi(2)
            }
            Self::Haversine => f64::INFINITY,
            _ => distance,
        };
        key * (1.0 + 1e-12)
    }
}
