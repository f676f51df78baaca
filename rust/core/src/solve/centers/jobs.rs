//! Where the fits of a batch come from: a list of requests, or the groups of one table.

use super::request::{Request, check_outliers};
use crate::data::grouping::Grouping;
use crate::data::groups::Selection;
use crate::data::points::Points;
use crate::error::Result;
use crate::search::centers::{Constraints, Options};

pub trait Jobs: Sync {
    fn count(&self) -> usize;

    /// The rows, the columns and the k of a fit.
    fn shape(&self, index: usize) -> [usize; 3];

    /// Its request, which may have further rows of weight 0 at its end, and its seed.
    fn request<'a>(&'a self, index: usize, room: &'a mut Selection) -> (Request<'a>, u64);

    /// Whether the history of each search is wanted.
    fn keeps_history(&self) -> bool;

    /// Refuses what no single request shows to be wrong.
    fn check(&self) -> Result<()> {
        Ok(())
    }
}

impl Jobs for Vec<(Request<'_>, u64)> {
    fn count(&self) -> usize {
        self.len()
    }

    fn shape(&self, index: usize) -> [usize; 3] {
        let Request { points, k, .. } = self[index].0;
        // A larger k is refused, but only after the results have their room.
        [points.len, points.dim, k.min(points.len)]
    }

    fn request<'a>(&'a self, index: usize, _: &'a mut Selection) -> (Request<'a>, u64) {
        self[index]
    }

    fn keeps_history(&self) -> bool {
        true
    }
}

/// Row-major centers, and for each group the first of its own and their end.
pub type Sets<'a> = (&'a [f64], &'a [[usize; 2]]);

/// A fit for each group. One with fewer than k rows gets spare centers, as one with few distinct rows does.
/// One that weighs no more than the outliers keeps at least one row.
pub struct Groups<'a> {
    pub points: Points<'a>,
    pub grouping: &'a Grouping,
    pub ks: &'a [usize],
    pub inits: Option<Sets<'a>>,
    pub fixed: Option<Sets<'a>>,
    pub seeds: &'a [u64],
    pub options: Options,
    pub constraints: Constraints<'a>,
}

impl Jobs for Groups<'_> {
    fn count(&self) -> usize {
        self.grouping.len()
    }

    fn shape(&self, index: usize) -> [usize; 3] {
        [self.grouping[index].len(), self.points.dim, self.ks[index]]
    }

    fn request<'a>(&'a self, index: usize, room: &'a mut Selection) -> (Request<'a>, u64) {
        let (k, options) = (self.ks[index], self.options);
        let own = |(centers, spans): Sets<'a>| {
            let [start, end] = spans[index].map(|center| center * self.points.dim);
            (start < end).then(|| &centers[start..end])
        };
        let (init, fixed) = (self.inits.and_then(own), self.fixed.and_then(own));
        let points = room.copy(&self.points, &self.grouping[index], k);
        let outliers = match self.constraints.outliers {
            0.0 => 0.0,
            most => most.min(points.total_weight() * (1.0 - 1e-9)),
        };
        let constraints =
            Constraints { fixed: fixed.unwrap_or_default(), outliers, ..self.constraints };
        (Request { points, k, init, options, constraints }, self.seeds[index])
    }

    fn keeps_history(&self) -> bool {
        false
    }

    fn check(&self) -> Result<()> {
        check_outliers(&self.points, self.constraints.outliers)
    }
}
