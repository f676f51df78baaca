//! Where sites lie almost everywhere, the search for free centers is the better one: run it, and
//! move each center to its nearest site.

use crate::data::distances::{Distances, Metric, PointCloud};
use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::data::power::Power;
use crate::data::problem::Problem;
use crate::driver::Driver;
use crate::error::Result;
use crate::search::centers::Options;
use crate::search::centers::objective::Objective;
use crate::solve::centers::stages::CenterSolver;

/// The effort of the free search for an effort of 1. It then takes about half as long as the other.
const EFFORT: f64 = 10.0;
/// The sites are not everywhere if moving to them costs more than this share.
const MAX_LOSS: f64 = 0.01;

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
    let all = |points: &Points| (0..points.len as u32).collect::<Vec<_>>();
    let (rows, places) = (embed(&clients, &all(&clients)), embed(&sites, &all(&sites)));
    let weights: Vec<f64> = (0..clients.len).map(|client| problem.weight(client)).collect();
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
    let [centers, sites] =
        [&fit.centers, &places].map(|values| Points::own(values, points.dim, None));
    let cloud = PointCloud::new(
        centers,
        Some(sites),
        Metric::Euclidean,
        sites.values.magnitude().max(centers.values.magnitude()),
    );
    let nearest = cloud.reach(&all(&centers), &all(&sites), 1, driver).nearest;
    let nearest: Vec<u32> = nearest.iter().map(|entry| entry.index).collect();
    driver.check()?;
    let moved: Vec<f64> = nearest.iter().flat_map(|&site| sites.row(site as usize)).collect();
    Ok((solver.evaluate(&moved, &quiet)?.cost <= (1.0 + MAX_LOSS) * fit.cost).then_some(nearest))
}
