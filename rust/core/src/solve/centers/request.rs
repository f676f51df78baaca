//! What a fit is asked for, and the checks that it must pass before any search.

use super::plan::{Shape, plan};
use crate::bound::cell::MAX_DIM;
use crate::bound::semidefinite;
use crate::data::frame::Frame;
use crate::data::loads::{Loads, Rounding, Tolerance};
use crate::data::points::Points;
use crate::driver::memory::{self, grouped};
use crate::driver::{Driver, Search};
use crate::error::{Fault, Result, require};
use crate::search::centers::objective::Objective;
use crate::search::centers::{Constraints, Options, Task, budget};

/// Kernels hold labels in float32 lanes.
const MAX_CENTERS: usize = 1 << 24;
/// What a row takes besides, with missing values, outliers or fixed centers.
const CONSTRAINED_ROW_BYTES: f64 = 70.0;

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub points: Points<'a>,
    pub k: usize,
    /// Row-major centers to start from, which may be more or fewer than k.
    pub init: Option<&'a [f64]>,
    pub options: Options,
    pub constraints: Constraints<'a>,
}

impl<'a> Request<'a> {
    pub fn new(points: Points<'a>, k: usize, options: Options) -> Self {
        Self { points, k, init: None, options, constraints: Constraints::default() }
    }

    /// The least and the most weight of each cluster.
    pub(super) fn limits(&self) -> impl Iterator<Item = [f64; 2]> + Clone + use<'a> {
        let (each, all) =
            (self.constraints.sizes, self.options.sizes.unwrap_or([0.0, f64::INFINITY]));
        (0..self.k).map(move |cluster| each.get(cluster).copied().unwrap_or(all))
    }

    /// Reads the rows, and gives `job` what is to be lowered on them.
    pub(super) fn with_objective<T>(
        &self,
        driver: &Driver,
        job: impl FnOnce(Objective) -> Result<T>,
    ) -> Result<T> {
        let (points, options) = (self.points.allowing(self.constraints.missing), self.options);
        let scales = points.unit_scales(options.cosine, "X", driver.threads)?;
        let weights = points.weights_without_blanks();
        let points =
            &Points { weights: weights.as_deref().or(points.weights), ..points }.scaled(&scales);
        let frame = &driver.timed("conversion", || Frame::new(points, driver.threads))?;
        points.check_columns()?;
        if points.masked {
            Request { points: *points, ..*self }.check_sizes()?;
        }
        // The allowance has room for rounding, and leaves some row in.
        let outliers = match self.constraints.outliers {
            0.0 => 0.0,
            most => Tolerance::new(points.len, points.weights).widen([0.0, most])[1]
                .min(points.total_weight() * (1.0 - 1e-9)),
        };
        let fixed = &options.admissible(self.constraints.fixed, points.dim);
        job(Objective { fixed, outliers, ..Objective::new(points, frame, options) })
    }

    fn check_sizes(&self) -> Result<()> {
        let Self { ref points, options, constraints, .. } = *self;
        options.sizes.map_or(Ok(()), |_| {
            check_sizes(
                points.len,
                points.weights,
                &Vec::from_iter(self.limits()),
                constraints.outliers,
            )
        })
    }

    fn check_constraints(&self) -> Result<()> {
        let Self {
            ref points,
            k,
            options,
            constraints: Constraints { missing, outliers, fixed, sizes },
            ..
        } = *self;
        require!(
            !missing || points.pattern.is_none(),
            "missing=\"ignore\" needs dense rows, and X is sparse"
        );
        check_outliers(points, outliers)?;
        if !fixed.is_empty() {
            check_fixed(points, fixed, k, options.cosine)?;
        }
        require!(
            sizes.is_empty() || sizes.len() == k,
            "size_min and size_max have a size for each of {} clusters, but k is {k}",
            sizes.len()
        );
        Ok(())
    }

    /// Checks all but the coordinates of the points. The Python package has refused the options that never go together.
    pub(super) fn check(&self, search: &Search) -> Result<()> {
        let Self { ref points, k, init, ref options, constraints } = *self;
        require!(!points.is_empty(), "X has no rows");
        require!(
            (1..=points.len).contains(&k),
            "k must be between 1 and the {} rows of X, got {k}",
            points.len
        );
        require!(points.weighted().next().is_some(), "weights must not all be zero");
        require!(k <= MAX_CENTERS, "k is {k}; the limit is {MAX_CENTERS}");
        self.check_constraints()?;
        // Rows that have no value are not known yet.
        if options.sizes.is_some() && !points.allowing(constraints.missing).masked {
            self.check_sizes()?;
        }
        if search.gap.is_some() {
            check_gap(points, k, options)?;
        }
        if let Some(size) = options.coreset_size {
            require!(size >= k, "coreset_size must be at least k = {k}, got {size}");
        }
        if let Some(init) = init {
            check_centers(points, init, options.cosine, "init")?;
        }
        Ok(())
    }

    /// Refuses a search that would not fit in memory beside the `labels` that the call returns.
    pub(super) fn require_memory(&self, labels: usize, search: &Search) -> Result<()> {
        let task = Task { k: self.k, start: self.init, effort: 1.0, share: 1.0 };
        let plan = plan(&Shape::new(&self.points, self.options), task, search);
        let states =
            f64::from(self.constraints.any()) * CONSTRAINED_ROW_BYTES * self.points.len as f64;
        require_bytes(plan.memory + 4.0 * labels as f64 + states, &self.points, self.k, search)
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

pub fn check_outliers(points: &Points, outliers: f64) -> Result<()> {
    require!(
        outliers == 0.0 || outliers < points.total_weight(),
        "outliers must be less than the total weight of {}, got {outliers}",
        points.total_weight()
    );
    Ok(())
}

pub fn check_fixed(points: &Points, fixed: &[f64], k: usize, cosine: bool) -> Result<()> {
    check_centers(points, fixed, cosine, "fixed")?;
    let count = fixed.len() / points.dim;
    require!(count <= k, "fixed has {count} centers, more than k = {k}");
    Ok(())
}

pub fn check_centers(points: &Points, centers: &[f64], cosine: bool, name: &str) -> Result<()> {
    require!(
        !centers.is_empty() && centers.len().is_multiple_of(points.dim),
        "the centers must have as many columns as X"
    );
    Points::own(centers, points.dim, None).check_for(cosine, name)
}

/// Refuses a gap that no bound serves.
fn check_gap(points: &Points, k: usize, options: &Options) -> Result<()> {
    let (rows, instead) = (points.weighted().count(), "KMedoids can prove one");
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

/// Refuses `sizes`, one pair for each cluster, that so many `rows` plainly cannot keep, even without `outliers`.
pub fn check_sizes(
    rows: usize,
    weights: Option<&[f64]>,
    sizes: &[[f64; 2]],
    outliers: f64,
) -> Result<()> {
    let (tolerance, k) = (Tolerance::new(rows, weights), sizes.len());
    let weights = weights.map_or_else(|| vec![1.0; rows], <[f64]>::to_vec);
    let most = sizes.iter().map(|sizes| sizes[1]).fold(0.0, f64::max);
    let heaviest = tolerance.widen([0.0, most])[1].max(outliers);
    if let Some(row) = weights.iter().position(|&weight| weight > heaviest) {
        let after = format!(" has weight {}, which is more than size_max={most}", weights[row]);
        let fault = Fault::in_row("weights", "", row, &after);
        return Err(Fault { before: String::new(), ..fault }.error());
    }
    let loads =
        Loads::new(&weights, sizes.iter().map(|&sizes| tolerance.widen(sizes)), Rounding::Lenient);
    let sum = |sizes: &[[f64; 2]], end: usize| sizes.iter().map(|sizes| sizes[end]).sum::<f64>();
    let (total, filled) =
        (weights.iter().sum::<f64>(), sizes.iter().filter(|sizes| sizes[0] > 0.0).count());
    let named = |end: usize| match sizes.iter().all(|other| other[end] == sizes[0][end]) {
        true => format!("={}", sizes[0][end]),
        false => format!(" {} in all", sum(sizes, end)),
    };
    let whole = |close: bool| if close { " in whole rows" } else { "" };
    require!(
        sum(&loads.limits, 1)
            >= loads.total * (1.0 - outliers / total) * (1.0 - f64::from(outliers > 0.0) * 1e-12),
        "{k} clusters of size_max{} cannot hold the total weight of {}{}",
        named(1),
        total - outliers,
        whole(sum(sizes, 1) >= total - outliers)
    );
    require!(
        sum(&loads.limits, 0) <= loads.total
            && weights.iter().filter(|&&weight| weight > 0.0).count() >= filled,
        "the total weight of {total} cannot fill {k} clusters of size_min{}{}",
        named(0),
        whole(sum(sizes, 0) <= total)
    );
    Ok(())
}
