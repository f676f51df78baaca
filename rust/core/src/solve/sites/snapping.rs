//! Where sites lie almost everywhere, the search for free centers is the better one: run it, and
//! move each center to its nearest site.

use crate::bound::cell::MAX_DIM;
use crate::data::distances::{Distances, Metric, PointCloud};
use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::data::power::Power;
use crate::data::problem::{Choice, Limits, Problem};
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::error::Result;
use crate::search::centers::Options;
use crate::solve::centers::stages::CenterSolver;

/// The least sites for each open one, and the least clients. With fewer, the search among sites is as good.
const DENSE: usize = 200;
const MANY: usize = 20_000;
/// The effort of the free search for an effort of 1. It then takes about half as long as the other.
const EFFORT: f64 = 10.0;
/// The sites are not everywhere if moving to them costs more than this share.
const MAX_LOSS: f64 = 0.01;

/// Sites near good free centers, from a `fresh` seed or from the `best` choice. `None` if the problem
/// is not of that kind.
pub fn snapped(
    problem: &Problem,
    limits: &Limits,
    best: &Choice,
    effort: f64,
    fresh: bool,
    random: &mut Random,
    driver: &Driver,
) -> Result<Option<Vec<u32>>> {
    let Some(([clients, sites], metric)) = problem.distances.geometry() else { return Ok(None) };
    let (k, power) = (limits.most, problem.power.get());
    let power = match metric.metric {
        // A chord stands in for an arc.
        Metric::Euclidean | Metric::Haversine => power,
        Metric::SqEuclidean => 2.0 * power,
        _ => return Ok(None),
    };
    let plain = limits.least == k
        && limits.fixed.is_empty()
        && (1..sites.len as u32).all(|site| problem.opening_cost(site) == problem.opening_cost(0));
    if !plain || clients.dim > MAX_DIM || sites.len < DENSE * k || clients.len < MANY.max(k) {
        return Ok(None);
    }
    let embed = |points: &Points, rows: &[u32]| {
        metric.embed_all(points, rows).into_iter().map(|x| x / metric.scale).collect::<Vec<_>>()
    };
    let all = |points: &Points| (0..points.len as u32).collect::<Vec<_>>();
    let (rows, places) = (embed(&clients, &all(&clients)), embed(&sites, &all(&sites)));
    let weights: Vec<f64> = (0..clients.len).map(|client| problem.weight(client)).collect();
    let points = Points::own(&rows, rows.len() / clients.len, Some(&weights));
    let (frame, quiet) = (Frame::new(&points, driver.threads)?, driver.part(driver.threads));
    let mut solver = CenterSolver::new(
        &points,
        &frame,
        Options { power: Power::new(power), ..Options::default() },
    );
    let start = (!fresh).then(|| embed(&sites, &best.sites));
    // A cost that overflows is for the other search to report.
    let Ok(fit) = solver.stage(k, start.as_deref(), EFFORT * effort, random, &quiet) else {
        return driver.check().map(|()| None);
    };
    let [centers, sites] =
        [&fit.centers, &places].map(|values| Points::own(values, points.dim, None));
    let cloud = PointCloud::new(
        centers,
        Some(sites),
        Metric::Euclidean,
        sites
            .magnitude("sites", driver.threads)?
            .max(centers.magnitude("centers", driver.threads)?),
    );
    let nearest: Vec<u32> = cloud
        .reach(&all(&centers), &all(&sites), 1, driver)
        .nearest
        .iter()
        .map(|entry| entry.index)
        .collect();
    driver.check()?;
    let moved: Vec<f64> = nearest.iter().flat_map(|&site| sites.row(site as usize)).collect();
    Ok((solver.evaluate(&moved, &quiet)?.cost <= (1.0 + MAX_LOSS) * fit.cost).then_some(nearest))
}
