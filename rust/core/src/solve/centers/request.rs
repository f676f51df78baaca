//! What a fit is asked for, and the checks that it must pass before any search.

use super::plan::{Shape, plan};
use crate::bound::cell::MAX_DIM;
use crate::bound::semidefinite;
use crate::data::loads::{Loads, Rounding, Tolerance};
use crate::data::points::Points;
use crate::driver::memory::{self, grouped};
use crate::driver::{Search, Threads};
use crate::error::{Result, require};
use crate::search::centers::{Options, Task, budget};

/// Kernels hold labels in float32 lanes.
const MAX_CENTERS: usize = 1 << 24;

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub points: Points<'a>,
    pub k: usize,
    /// Row-major centers to start from.
    pub init: Option<&'a [f64]>,
    pub options: Options,
}

impl Request<'_> {
    /// Checks all but the coordinates of the points.
    pub(super) fn check(&self, search: &Search) -> Result<()> {
        let Self { ref points, k, init, ref options } = *self;
        require!(!points.is_empty(), "X has no rows");
        require!(
            (1..=points.len).contains(&k),
            "k must be between 1 and the {} rows of X, got {k}",
            points.len
        );
        require!(points.weighted().next().is_some(), "weights must not all be zero");
        require!(k <= MAX_CENTERS, "k is {k}; the limit is {MAX_CENTERS}");
        if let Some(sizes) = options.sizes {
            check_sizes(points.len, points.weights, k, sizes)?;
        }
        if search.gap.is_some() {
            check_gap(points, k, options)?;
        }
        if let Some(size) = options.coreset_size {
            require!(size >= k, "coreset_size must be at least k = {k}, got {size}");
        }
        if let Some(init) = init {
            require!(init.len() == k * points.dim, "init must have shape ({k}, {})", points.dim);
            check_centers(points, init, options.cosine, "init")?;
        }
        Ok(())
    }

    /// Refuses a search that would not fit in memory beside the `labels` that the call returns.
    pub(super) fn require_memory(&self, labels: usize, search: &Search) -> Result<()> {
        let task = Task { k: self.k, start: self.init, effort: 1.0, share: 1.0 };
        let plan = plan(&Shape::new(&self.points, self.options), task, search);
        require_bytes(plan.memory + 4.0 * labels as f64, &self.points, self.k, search)
    }

    /// A guess at the nanoseconds that the fit takes on one thread.
    pub(super) fn duration(&self, search: &Search) -> f64 {
        budget::fit([self.points.len, self.points.dim, self.k], search)
    }
}

pub fn require_bytes(need: f64, points: &Points, k: usize, search: &Search) -> Result<()> {
    memory::require(need, || {
        let instead = search.gap.map_or("Use a smaller k or coreset_size", |_| "Leave out gap");
        [
            format!("k={k} on {} × {} points", grouped(points.len), grouped(points.dim)),
            format!("{instead}, or summarise the data with a Coreset."),
        ]
    })
}

pub fn check_centers(points: &Points, centers: &[f64], cosine: bool, name: &str) -> Result<()> {
    require!(
        !centers.is_empty() && centers.len().is_multiple_of(points.dim),
        "the centers must have as many columns as X"
    );
    let centers = Points::own(centers, points.dim, None);
    if cosine {
        centers.unit_scales(true, name, Threads::SERIAL).map(drop)
    } else {
        centers.check(name)
    }
}

/// Refuses a gap that no bound serves.
fn check_gap(points: &Points, k: usize, options: &Options) -> Result<()> {
    let (rows, instead) = (points.weighted().count(), "KMedoids can prove one");
    require!(!options.cosine, "gap is not available with metric=\"cosine\"; {instead}");
    require!(
        points.dim <= MAX_DIM || options.power.is_square(),
        "gap is available at power {} in up to {MAX_DIM} dimensions, and X has {}; {instead}",
        options.power.get(),
        points.dim
    );
    let most = semidefinite::most_centers(rows);
    require!(
        points.dim <= MAX_DIM || k <= most || k >= rows,
        "gap is available for k up to {most} on {} rows in more than {MAX_DIM} dimensions, got {k}",
        grouped(rows)
    );
    Ok(())
}

/// Refuses sizes that so many `rows` plainly cannot keep.
pub fn check_sizes(
    rows: usize,
    weights: Option<&[f64]>,
    k: usize,
    [least, most]: [f64; 2],
) -> Result<()> {
    let limits = Tolerance::new(rows, weights).widen([least, most]);
    let weights = weights.map_or_else(|| vec![1.0; rows], <[f64]>::to_vec);
    if let Some(row) = weights.iter().position(|&weight| weight > limits[1]) {
        require!(
            false,
            "row {row} has weight {}, which is more than size_max={most}",
            weights[row]
        );
    }
    let loads = Loads::new(&weights, [limits].into_iter(), Rounding::Lenient);
    let (total, count) = (weights.iter().sum::<f64>(), k as f64);
    let fills = least == 0.0 || weights.iter().filter(|&&weight| weight > 0.0).count() >= k;
    let whole = |close: bool| if close { " in whole rows" } else { "" };
    require!(
        count * loads.limits[0][1] >= loads.total,
        "{k} clusters of size_max={most} cannot hold the total weight of {total}{}",
        whole(count * most >= total)
    );
    require!(
        count * loads.limits[0][0] <= loads.total && fills,
        "the total weight of {total} cannot fill {k} clusters of size_min={least}{}",
        whole(count * least <= total)
    );
    Ok(())
}
