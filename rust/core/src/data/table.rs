//! The distance from every row to every center.

use super::frame::Frame;
use super::points::{CANCELLED, Points, directed};
use super::power::Power;
use crate::driver::{self, Monitor, Search, with_scratch};
use crate::error::{Result, require};
use crate::kernels::{self, Real, Tile};

/// Below this many rows, differences take less time than laying the centers out for products.
pub const FEW_ROWS: usize = 8;

/// Fills row-major `out` with Euclidean distances to the row-major `centers`, or with one minus
/// the `cosine`. They come from float64 products, and from differences where those would cancel.
pub fn distance_table<T: Real>(
    points: &Points,
    centers: &[f64],
    cosine: bool,
    out: &mut [T],
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<()> {
    let (dim, k) = (points.dim, centers.len() / points.dim);
    require!(
        centers.len() == k * dim && out.len() == k * points.len,
        "the centers must have as many columns as X"
    );
    Points::own(centers, dim, None).check("centers")?;
    if points.is_empty() {
        return Ok(());
    }
    let centers = directed(centers, dim, cosine);
    let duration = (points.values.len() * (k + 16)) as f64 / 8.0 + 4.0 * out.len() as f64;
    driver::run(search, duration, monitor, |driver| {
        let scales = points.unit_scales(cosine, "X", driver.threads)?;
        let (points, supports) = (points.scaled(&scales), points.supports(&centers));
        let power = Power::new(if cosine { 2.0 } else { 1.0 });
        let share = if cosine { 0.5 } else { 1.0 };
        let exact = |row: usize, center: usize| {
            T::narrow(
                share
                    * points.unit_cost(
                        row,
                        &centers[center * dim..][..dim],
                        supports[center],
                        power,
                    ),
            )
        };
        if points.len < FEW_ROWS {
            points.check("X")?;
            (0..).zip(out).for_each(|(at, slot)| *slot = exact(at / k, at % k));
            return Ok(());
        }
        let frame = Frame::new(&points, driver.threads)?;
        let (packed, unit) =
            (frame.pack::<f64>(&points, &centers), share * power.of(1.0 / frame.scale));
        // The frame pulls in centers that are beyond its reach.
        let usable = kernels::magnitude(&packed.norms[..k]) < 1e280;
        let rows = Tile::<f64>::ROWS * (1 + 256 / (k + dim));
        driver.threads.map_each(out.chunks_mut(rows * k).enumerate().collect(), |(part, out)| {
            let len = if driver.abandoned() { 0 } else { out.len() / k };
            let rows: Vec<u32> = ((part * rows) as u32..).take(len).collect();
            with_scratch(|(tile, buffer): &mut (Tile<f64>, Vec<f64>)| {
                frame.load_tile(&points, &rows, tile);
                packed.distances(tile, buffer, |index, norm, squares| {
                    let floor = if usable { CANCELLED * norm + f64::TINY } else { f64::INFINITY };
                    let out = &mut out[index * k..][..k];
                    let doubts = kernels::vectorised(
                        #[inline(always)]
                        || {
                            let mut doubts = 0;
                            for (slot, &squared) in out.iter_mut().zip(&*squares) {
                                *slot =
                                    T::narrow(unit * if cosine { squared } else { squared.sqrt() });
                                doubts += usize::from(squared <= floor);
                            }
                            doubts
                        },
                    );
                    for center in (0..k).filter(|&center| squares[center] <= floor).take(doubts) {
                        out[center] = exact(rows[index] as usize, center);
                    }
                });
            });
        });
        Ok(())
    })
}
