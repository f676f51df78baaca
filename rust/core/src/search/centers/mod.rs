//! Free centers in R^d: k-means, k-median and any other power.
//!
//! `multilevel` runs one stage, of one `chain` or of several, each of which ends as a `parent` to cross. In a chain, `ward` seeds,
//! `shaking` moves all centers at once, and `multi_swap` searches the `clusters` of each level (a
//! `proposal`, priced in its `region`, with `hartigan` moves between rounds). `lloyd`'s steps `polish` on all
//! rows, whose `nearest` centers `hamerly` keeps up to date, and whose `totals` give the next centers.
//! Rows without clear clusters take `minibatch` steps instead.
//! Every step lowers the same `objective`, which may leave out `outliers`.

pub mod budget;
mod chain;
pub mod clusters;
mod groups;
pub mod hamerly;
pub mod hartigan;
pub mod lloyd;
pub mod means;
pub mod minibatch;
pub mod multi_swap;
pub mod multilevel;
pub mod nearest;
pub mod objective;
pub mod outliers;
mod parent;
pub mod polish;
pub mod proposal;
pub mod region;
mod reweighting;
mod shaking;
mod totals;
mod tuning;
pub mod ward;
pub mod weiszfeld;

use std::cmp::Ordering;

use crate::data::points::directed;
use crate::data::power::Power;

#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub power: Power,
    /// Rows stand for their directions, centers have length 1, and a row costs 1 − cos. The power is 2.
    pub cosine: bool,
    /// The most points that the search runs on. `None` chooses from k and the effort.
    pub coreset_size: Option<usize>,
    /// The most passes over all points in the final polish.
    pub max_passes: usize,
    /// The polish ends on a pass that gains less than this share of the cost, over the effort.
    pub tolerance: f64,
    /// Round the centers to float32 before they are labelled and costed.
    pub single_centers: bool,
    /// The least and the most weight of a cluster.
    pub sizes: Option<[f64; 2]>,
}

/// What a fit may leave out and must keep, beside its [`Options`].
#[derive(Debug, Clone, Copy, Default)]
pub struct Constraints<'a> {
    /// Whether NaN is a value that is missing, and no error.
    pub missing: bool,
    /// The most weight of rows that may be left out.
    pub outliers: f64,
    /// The first centers, row-major, which never move.
    pub fixed: &'a [f64],
    /// The least and the most weight of each cluster, if they differ. `Options::sizes` then spans them all.
    pub sizes: &'a [[f64; 2]],
}

impl Constraints<'_> {
    /// Whether the objective may not be the plain one.
    pub fn any(&self) -> bool {
        self.missing || self.outliers > 0.0 || !self.fixed.is_empty()
    }
}

/// One stage of a search.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub k: usize,
    /// Row-major. It may lack a few centers.
    pub start: Option<&'a [f64]>,
    pub effort: f64,
    /// The share of that effort which the search itself gets. Its summaries and polish get all.
    pub share: f64,
}

/// Centers, with their exact labels and cost on all points.
#[derive(Clone)]
pub struct Fit {
    pub centers: Vec<f64>,
    /// `NONE` for an outlier.
    pub labels: Vec<u32>,
    pub cost: f64,
    pub cluster_costs: Vec<f64>,
    pub passes: usize,
}

/// Row-major `centers`, with the first ones repeated until there are `len` values.
pub fn padded(centers: &[f64], len: usize) -> Vec<f64> {
    let mut padded = centers.repeat(len.div_ceil(centers.len().max(1)));
    padded.truncate(len);
    padded
}

/// The positions of the row-major `centers` in the order of their coordinates, unless they are in it.
pub fn ascending(centers: &[f64], dim: usize) -> Option<Vec<usize>> {
    (!centers.chunks_exact(dim).is_sorted()).then(|| {
        let (mut order, center) =
            (Vec::from_iter(0..centers.len() / dim), |at: usize| &centers[at * dim..][..dim]);
        order.sort_by(|&a, &b| center(a).partial_cmp(center(b)).unwrap_or(Ordering::Equal));
        order
    })
}

impl Options {
    /// Rounds centers to what the caller will hold.
    pub(crate) fn round(&self, centers: &mut [f64]) {
        if self.single_centers {
            let single = |value: f64| (value as f32).clamp(f32::MIN, f32::MAX);
            centers.iter_mut().for_each(|value| *value = single(*value).into());
        }
    }

    /// The row-major `centers` as a solution could hold them.
    pub(crate) fn admissible(&self, centers: &[f64], dim: usize) -> Vec<f64> {
        let mut centers = directed(centers, dim, self.cosine).into_owned();
        self.round(&mut centers);
        centers
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            power: Power::SQUARE,
            cosine: false,
            coreset_size: None,
            max_passes: 300,
            tolerance: 1e-4,
            single_centers: false,
            sizes: None,
        }
    }
}
