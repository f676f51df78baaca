//! Labels for rows that may each take only the centers of their own group.

use super::request::check_centers;
use crate::data::distances::NONE;
use crate::data::groups::Grouping;
use crate::data::incomplete::Incomplete;
use crate::data::points::{Points, directed};
use crate::driver::{self, Monitor, Search};
use crate::error::{Result, require};
use crate::kernels;
use crate::search::centers::Options;

/// For each point, the nearest of the row-major `centers` whose entry of `owners` is its own of `groups`, and
/// the cost. NaN may stand for a value that is `missing`.
pub fn assign_groups(
    points: &Points,
    centers: &[f64],
    [groups, owners]: [&[u32]; 2],
    missing: bool,
    options: Options,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<(Vec<u32>, f64)> {
    check_centers(points, centers, options.cosine, "centers")?;
    let incomplete = (missing && Incomplete::applies(points)?).then(|| Incomplete::new(points));
    if incomplete.is_none() {
        points.check("X")?;
    }
    let count = owners.iter().chain(groups).max().map_or(0, |&last| last as usize + 1);
    let (owned, dim) = (Grouping::new(owners, count), points.dim);
    require!(
        groups.iter().all(|&group| !owned.members(group as usize).is_empty()),
        "a group has no centers"
    );
    let duration = (points.values.len() * owners.len() / count.max(1)) as f64;
    driver::run(search, duration, monitor, |driver| {
        let scales = points.unit_scales(options.cosine, "X", driver.threads)?;
        let (points, centers) = (points.scaled(&scales), directed(centers, dim, options.cosine));
        let supports = points.supports(&centers);
        let parts = driver.threads.map_chunks(points.len, 1024, |rows| {
            let (mut labels, mut cost) = (Vec::new(), 0.0);
            for row in rows.take_while(|_| !driver.abandoned()) {
                let offer = |&label: &u32| {
                    let (center, support) =
                        (&centers[label as usize * dim..][..dim], supports[label as usize]);
                    match &incomplete {
                        Some(rows) if !rows.placed[row] => (0.0, NONE),
                        Some(rows) => (
                            options
                                .power
                                .of_squared(kernels::masked_distance(rows.row(row), center)),
                            label,
                        ),
                        None => (points.unit_cost(row, center, support, options.power), label),
                    }
                };
                let offers = owned.members(groups[row] as usize).iter().map(offer);
                let (least, label) = offers.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
                labels.push(label);
                cost += points.weight(row) * least;
            }
            (labels, cost)
        });
        let cost = points.cost_from(parts.iter().map(|part| part.1).sum(), options.power)?;
        Ok((parts.into_iter().flat_map(|part| part.0).collect(), cost))
    })
}
