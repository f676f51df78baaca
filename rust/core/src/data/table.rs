//! The distance from every row to every center.

use super::frame::Frame;
use super::points::{CANCELLED, Points, Support, directed};
use super::power::Power;
use crate::driver::{self, Driver, Monitor, Search, with_scratch};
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
        let points = &points.scaled(&scales);
        let table = Table { points, supports: points.supports(&centers), centers: &centers };
        if points.len >= FEW_ROWS {
            return table.by_products(out, driver);
        }
        points.check("X")?;
        (0..).zip(out).for_each(|(at, slot)| *slot = T::narrow(table.exact(at / k, at % k)));
        Ok(())
    })
}

struct Table<'a> {
    points: &'a Points<'a>,
    centers: &'a [f64],
    supports: Vec<Support>,
}

impl Table<'_> {
    /// What a distance is multiplied by, after it is raised to this power.
    fn measure(&self) -> (f64, Power) {
        if self.points.scales.is_some() { (0.5, Power::SQUARE) } else { (1.0, Power::MEDIAN) }
    }

    fn exact(&self, row: usize, center: usize) -> f64 {
        let ((share, power), dim) = (self.measure(), self.points.dim);
        let place = &self.centers[center * dim..][..dim];
        share * self.points.unit_cost(row, place, self.supports[center], power)
    }

    fn by_products<T: Real>(&self, out: &mut [T], driver: &Driver) -> Result<()> {
        let (points, k, (share, power)) = (self.points, self.supports.len(), self.measure());
        let frame = Frame::new(points, driver.threads)?;
        let (packed, unit) =
            (frame.pack::<f64>(points, self.centers), share * power.of(1.0 / frame.scale));
        // The frame pulls in centers that are beyond its reach.
        let usable = kernels::magnitude(&packed.norms[..k]) < 1e280;
        let (rows, cosine) = (Tile::<f64>::ROWS * (1 + 256 / (k + points.dim)), power.is_square());
        driver.threads.map_each(out.chunks_mut(rows * k).enumerate().collect(), |(part, out)| {
            let len = if driver.abandoned() { 0 } else { out.len() / k };
            let rows: Vec<u32> = ((part * rows) as u32..).take(len).collect();
            with_scratch(|(tile, buffer): &mut (Tile<f64>, Vec<f64>)| {
                frame.load_tile(points, &rows, tile);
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
                        out[center] = T::narrow(self.exact(rows[index] as usize, center));
                    }
                });
            });
        });
        Ok(())
    }
}
