//! A fit from earlier centers. It goes to the local optimum that is nearest to them, and leaves that only where a
//! search gains enough, since people build on their clusters.

use crate::data::frame::Frame;
use crate::data::neighbours::Neighbours;
use crate::data::points::Points;
use crate::driver::Driver;
use crate::error::Result;
use crate::search::centers::Fit;
use crate::search::centers::objective::Objective;
use crate::search::centers::polish::Polish;
use crate::search::crossing::{Client, Overlay};
use crate::solve::numbering::reordered;

/// In more dimensions a pass gains a smaller share of the cost, and more passes follow that gain as much. So the
/// tolerance falls with the square of the dimension, down to this share of the usual one.
const LEAST_TOLERANCE: f64 = 0.02;

/// The admissible `centers` made `k`. Those that stay keep their order, and new ones come last.
pub fn resized(
    objective: Objective,
    mut centers: Vec<f64>,
    k: usize,
    driver: &Driver,
) -> Result<Vec<f64>> {
    let dim = objective.points.dim;
    if centers.len() < k * dim {
        let (objective, opening) =
            (Objective { fixed: &centers, ..objective }, driver.search.opening());
        return Ok(super::without_sizes(objective, k, None, &driver.relaxed(opening))?.centers);
    }
    while centers.len() > k * dim {
        let excess = centers.len() / dim - k;
        centers = reordered(
            &centers,
            dim,
            &most_missed(&objective, &centers, excess.div_ceil(2), driver)?,
        );
    }
    Ok(centers)
}

/// The positions of the `centers`, without up to so many of those that are missed least.
fn most_missed(
    objective: &Objective,
    centers: &[f64],
    mut closing: usize,
    driver: &Driver,
) -> Result<Vec<usize>> {
    let Objective { points, frame, options, .. } = *objective;
    let (k, frozen) = (centers.len() / points.dim, objective.frozen());
    let two_nearest = |rows: &Points| {
        Neighbours::new(rows, frame, centers, None, driver.threads).of_all(
            2,
            |found| found.distance * frame.scale,
            driver,
        )
    };
    let ((labels, distances), mut losses) = (two_nearest(points)?, vec![0.0; k]);
    for row in points.weighted() {
        let [own, next] = [0, 1].map(|rank| options.power.of(distances[2 * row + rank]));
        losses[labels[2 * row] as usize] += points.weight(row) * (next - own);
    }
    let places = Points::own(centers, points.dim, None);
    let (neighbours, _) = Neighbours::new(
        &places,
        &Frame::new(&places, driver.threads)?,
        centers,
        None,
        driver.threads,
    )
    .of_all(2, |_| 0.0, driver)?;
    let (mut order, mut closed, mut needed) =
        (Vec::from_iter(frozen..k), vec![false; k], vec![false; k]);
    // Of two that are missed alike, the later one closes.
    order.sort_by(|&a, &b| losses[a].total_cmp(&losses[b]).then(b.cmp(&a)));
    for center in order.into_iter().take(2 * closing) {
        // Its loss holds only while its nearest neighbour takes its rows.
        let next = neighbours[2 * center + usize::from(neighbours[2 * center] as usize == center)]
            as usize;
        if closing > 0 && !needed[center] && !closed[next] {
            (closed[center], needed[next], closing) = (true, true, closing - 1);
        }
    }
    Ok((0..k).filter(|&center| !closed[center]).collect())
}

/// Plain steps of Lloyd's from these admissible `centers`. The result never costs more than they do.
pub fn nearest_optimum(objective: Objective, centers: &[f64], driver: &Driver) -> Result<Fit> {
    let Objective { points, options, .. } = objective;
    let start = || Polish::<f32>::new(objective, centers.to_vec(), driver);
    let mut polish = start()?;
    let before = polish.cost()?.0;
    let flatness = if options.power.is_square() { (2.0 / points.dim as f64).powi(2) } else { 1.0 };
    polish.descend_plainly(options.tolerance * flatness.clamp(LEAST_TOLERANCE, 1.0))?;
    match polish.finish()? {
        fit if fit.cost <= before => Ok(fit),
        Fit { passes, .. } => Ok(Fit { passes, ..start()?.finish()? }),
    }
}

/// The `near` optimum with those parts of a search's answer that gain enough.
pub fn worthwhile(objective: Objective, near: &Fit, found: Fit, driver: &Driver) -> Result<Fit> {
    let (Objective { points, options, .. }, search) = (objective, driver.search);
    if !search.gains(near.cost, found.cost) {
        return Ok(near.clone());
    }
    let (k, frozen) = (near.centers.len() / points.dim, objective.frozen());
    let [own, theirs] =
        [near, &found].map(|fit| points.costs_at(&fit.centers, &fit.labels, options.power));
    let clients = own.zip(theirs).map(|((row, own), (_, theirs))| Client {
        homes: [near, &found].map(|fit| fit.labels[row] as usize),
        weight: points.weight(row),
        saving: (1.0 - search.min_gain) * own - theirs,
    });
    let mut overlay = Overlay::new([k; 2], clients);
    (0..frozen).for_each(|cluster| overlay.join(cluster, cluster));
    let Some(swap) = overlay.best_swap(k..=k, near.cost) else { return Ok(found) };
    let child = nearest_optimum(
        objective,
        &swap.centers(&near.centers, &found.centers, points.dim, frozen),
        driver,
    )?;
    Ok(search.least_change([near.clone(), child, found], |fit| fit.cost))
}
