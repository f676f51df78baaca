//! k-means in many dimensions, where every cluster borders every other and what is left to gain
//! lies in many small moves: Hartigan and Wong's (1979), with noise that cools to nothing.
//!
//! A `cycle` opens more centers than it needs (`swaps`), runs `passes` over the clusters' `sums` as the
//! noise falls, and closes the spare centers on the way. It is kept if it ends cheaper.

mod choice;
mod cycle;
mod passes;
mod sample;
mod sums;
mod swaps;
mod tuning;

use choice::Pass;
use passes::Clusters;
use sample::Sample;
use tuning::SEARCH;

use super::centers::Options;
use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::kernels::{PANEL, Real};
use crate::reduce::importance;

/// Up to this many dimensions, swaps in regions do as well on most data.
const REGIONAL_DIM: usize = 64;
/// But not from this many dimensions and centers on.
const MANY_DIM: usize = 32;
const MANY_CENTERS: usize = 64;
/// Those swaps also do better where a row's second choice is typically dearer than its first by this
/// share: the rows then lie in few dimensions, or in clear clusters.
const REGIONAL_MARGIN: f64 = 0.8;

/// Whether this search may suit the points better than swaps in regions do. Sparse rows take it at
/// any power, and leave the rest to the polish.
pub fn suits(points: &Points, k: usize, options: &Options) -> bool {
    let wide = points.dim > REGIONAL_DIM || (points.dim >= MANY_DIM && k >= MANY_CENTERS);
    wide && (options.power.is_square() || points.pattern.is_some())
}

/// The bytes that a search needs, roughly.
pub fn memory(points: &Points, k: usize) -> f64 {
    let copied = points.pattern.map_or(0, |pattern| pattern.columns.len());
    130.0 * points.len as f64 + 8.0 * copied as f64 + (40 * k + 200) as f64 * points.dim as f64
}

/// What a search is asked for.
pub struct Request<'a> {
    pub points: &'a Points<'a>,
    pub frame: &'a Frame,
    pub options: &'a Options,
    pub k: usize,
    pub effort: f64,
}

/// Up to `k` row-major centers, from `start` or from a fresh seed. `None` if float32 is too coarse
/// for the clusters, or if the rows are dense and turn out to be better left to swaps in regions.
pub fn search<F: Real>(
    request: &Request,
    start: Option<&[f64]>,
    random: &mut Random,
    driver: &Driver,
) -> Option<Vec<f64>> {
    let &Request { points, options, k, effort, .. } = request;
    let frame = &if options.cosine { request.frame.unshifted() } else { request.frame.clone() };
    let draw = |size, random: &mut Random| {
        Sample::<F>::new(
            points,
            frame,
            importance::sample(points, size, random, driver.threads),
            driver.threads,
        )
    };
    let rows = points.weighted().count();
    let usual =
        (SEARCH.sample_per_center * k).max(SEARCH.least_sample) as f64 * effort.max(0.25).sqrt();
    let usual = if rows as f64 >= 2.0 * usual { usual as usize } else { rows };
    let sample = draw(options.coreset_size.unwrap_or(usual), random);
    let cold = Pass { full: true, temperature: 0.0, reach: 0.0, seed: 0 };
    let mut clusters = match start {
        Some(start) => Clusters::around(&sample, options.cosine, &frame.enter(start), cold, driver),
        None => Clusters::of_some(&sample, options.cosine, SEARCH.seed_rows * (k + 10), random),
    };
    let mut best = (start.is_some() && clusters.count() == k)
        .then(|| (clusters.cost(), clusters.records.clone()));
    let kind = usize::from(sample.is_sparse());
    // More effort buys both more cycles and slower ones.
    let (cycles, mut margin) = ((effort.sqrt() / 1.5).ceil().max(1.0), 0.0);
    let passes = (if kind == 1 { SEARCH.sparse_passes } else { SEARCH.dense_passes } * effort
        / cycles) as usize;
    for number in 0..cycles as usize {
        let share = if best.is_none() { 1.0 } else { random.unit() };
        // Sparse rows meet a whole panel of centers for the price of one.
        let filling = (kind * PANEL.saturating_sub(k)) as f64;
        let resizes = passes >= SEARCH.min_swap_passes && k > 1;
        let spare = if resizes {
            ((share * ((SEARCH.spare_share * k as f64 + SEARCH.spare_extra).max(filling))) as usize)
                .max(1)
        } else {
            0
        };
        clusters.open(k + spare, random, driver);
        let blurred = F::EPSILON > f64::EPSILON
            && clusters.cost() <= SEARCH.resolution * clusters.cost_at_origin();
        if number == 0 && blurred {
            return None;
        }
        let widest =
            if number == 0 && !sample.is_sparse() { REGIONAL_MARGIN } else { f64::INFINITY };
        let cycle = cycle::Cycle { k, passes, effort: effort / cycles, widest };
        margin = cycle.run(&mut clusters, random, driver)?;
        match &best {
            Some((cost, records)) if *cost <= clusters.cost() => {
                clusters.records.clone_from(records);
                clusters.recount(driver);
            }
            _ => best = Some((clusters.cost(), clusters.records.clone())),
        }
        if driver.stopped() || clusters.count() < k || k == 1 {
            break;
        }
    }
    let mut means = clusters.sums.means(points.dim);
    if sample.rows.len() < rows && !driver.stopped() {
        let centers: Vec<F> = means.iter().map(|&value| F::narrow(value)).collect();
        let (all, pass) = (draw(rows, random), Pass { reach: margin, ..cold });
        let mut clusters = Clusters::around(&all, options.cosine, &centers, pass, driver);
        for _ in 0..SEARCH.last_passes {
            clusters.pass(Pass { full: false, ..pass }, driver);
            driver.spent(0.0);
        }
        means = clusters.sums.means(points.dim);
    }
    Some(frame.leave(&means))
}
