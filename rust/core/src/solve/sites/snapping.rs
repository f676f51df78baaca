//! Runs the search for free centers, and moves each center to a near site. That is the better search where sites lie
//! almost everywhere, and the quicker one among long rows, where every distance is dear.

use crate::data::distances::{Distances, Embedding, Metric, PointCloud};
use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::data::power::Power;
use crate::data::problem::{Problem, union};
use crate::driver::Driver;
use crate::error::Result;
use crate::search::centers::Options;
use crate::search::centers::objective::Objective;
use crate::solve::centers::stages::CenterSolver;

/// The effort of the free search for an effort of 1. It then takes about half as long as the other.
const EFFORT: f64 = 10.0;
/// The sites are not everywhere if moving to them costs more than this share.
const MAX_LOSS: f64 = 0.01;
/// The same effort among long rows, and the sites that are kept near each center. More leave more choice to the swaps
/// that follow, and each costs those as much as labelling all clients.
const LONG_EFFORT: f64 = 0.5;
const NEAR_SITES: usize = 10;

/// As many sites as the `best` so far, near good free centers, which start there unless they are `fresh`.
/// `None` if the sites are too far from those centers.
pub fn snapped(
    problem: &Problem,
    best: &[u32],
    fresh: bool,
    (effort, seed): (f64, u64),
    driver: &Driver,
) -> Result<Option<Vec<u32>>> {
    let Some(([clients, sites], metric)) = problem.distances.geometry() else { return Ok(None) };
    let power = Power::new(
        problem.power.get() * if metric.metric == Metric::SqEuclidean { 2.0 } else { 1.0 },
    );
    let embed = |points: &Points, rows: &[u32]| {
        metric.embed_all(points, rows).into_iter().map(|x| x / metric.scale).collect::<Vec<_>>()
    };
    let (rows, places) = (embed(&clients, &all(&clients)), embed(&sites, &all(&sites)));
    let weights = weights(problem);
    let points = Points::own(&rows, rows.len() / clients.len, Some(&weights));
    let (frame, quiet) = (Frame::new(&points, driver.threads)?, driver.part(driver.threads));
    let mut solver = CenterSolver::new(
        Objective::new(&points, &frame, Options { power, ..Options::default() }),
        seed,
    );
    let start = (!fresh).then(|| embed(&sites, best));
    // A cost that overflows is for the other search to report.
    let Ok(fit) = solver.stage(best.len(), start.as_deref(), EFFORT * effort, &quiet) else {
        return driver.check().map(|()| None);
    };
    let sites = Points::own(&places, points.dim, None);
    let nearest = near_sites(&fit.centers, sites, Metric::Euclidean, 1, driver)?.concat();
    let moved: Vec<f64> = nearest.iter().flat_map(|&site| sites.row(site as usize)).collect();
    Ok((solver.evaluate(&moved, &quiet)?.cost <= (1.0 + MAX_LOSS) * fit.cost).then_some(nearest))
}

/// Among long rows, the nearest site to each of `k` means, and a few more near each. Both are ascending, and empty if
/// the means cannot be found.
pub fn near_means(
    problem: &Problem,
    k: usize,
    seed: u64,
    driver: &Driver,
) -> Result<[Vec<u32>; 2]> {
    let Some(([clients, sites], Embedding { metric, .. })) = problem.distances.geometry() else {
        return Ok(Default::default());
    };
    let (cosine, weights) = (metric == Metric::Cosine, weights(problem));
    let scales = clients.unit_scales(cosine, "X", driver.threads)?;
    let points = Points { weights: Some(&weights), ..clients }.scaled(&scales);
    let frame = Frame::new(&points, driver.threads)?;
    let options = Options { cosine, max_passes: 1, ..Options::default() };
    let effort = LONG_EFFORT * driver.search.total_effort().min(1.0);
    let mut solver = CenterSolver::new(Objective::new(&points, &frame, options), seed);
    let Ok(fit) = solver.stage(k, None, effort, &driver.part(driver.threads)) else {
        return driver.check().map(|()| Default::default());
    };
    let near = near_sites(&fit.centers, sites, metric, NEAR_SITES, driver)?;
    Ok([Vec::from_iter(near.iter().map(|sites| sites[0])), near.concat()]
        .map(|sites| union(&sites, &[])))
}

fn all(points: &Points) -> Vec<u32> {
    (0..points.len as u32).collect()
}

fn weights(problem: &Problem) -> Vec<f64> {
    (0..problem.clients()).map(|client| problem.weight(client)).collect()
}

/// For each of the row-major `centers`, up to `count` near sites: the nearest first, and then the nearest of other
/// parts of the sites. A part is as many as can be copied at once.
fn near_sites(
    centers: &[f64],
    sites: Points,
    metric: Metric,
    count: usize,
    driver: &Driver,
) -> Result<Vec<Vec<u32>>> {
    const PART_VALUES: usize = 1 << 20;
    let centers = Points::own(centers, sites.dim, None);
    let magnitude = if metric == Metric::Cosine {
        1.0
    } else {
        sites.values.magnitude().max(centers.values.magnitude())
    };
    let cloud = PointCloud::new(centers, Some(sites), metric, magnitude);
    let parts = (sites.len * sites.dim).div_ceil(PART_VALUES).max(4 * count - 3).min(sites.len);
    let nearest = driver.threads.map(parts, |first| {
        // Neighbouring rows are often alike, and so go to different parts.
        let part = Vec::from_iter((first as u32..sites.len as u32).step_by(parts));
        let nearest = cloud.reach(&all(&centers), &part, 1, driver).nearest;
        Vec::from_iter(
            nearest
                .iter()
                .map(|entry| (entry.value, *part.get(entry.index as usize).unwrap_or(&0))),
        )
    });
    driver.check()?;
    let best = |center: usize| {
        let mut found = Vec::from_iter(nearest.iter().map(|part| part[center]));
        found.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        found.into_iter().take(count).map(|(_, site)| site).collect()
    };
    Ok((0..centers.len).map(best).collect())
}
