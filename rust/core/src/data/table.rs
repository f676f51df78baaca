//! The distance from every row to every center.

use super::frame::Frame;
use super::points::{CANCELLED, Points, Support};
use super::power::Power;
use crate::driver::{Driver, with_scratch};
use crate::error::Result;
use crate::kernels::{self, Real, Tile};

/// Below this many rows, differences take less time than laying the centers out for products.
pub const FEW_ROWS: usize = 8;

/// Fills row-major `out` with Euclidean distances to the row-major `centers`, or with one minus
/// the cosine if the rows are scaled. They come from float64 products, and from differences where those
/// would cancel. A row with no value gets NaN.
pub fn fill<T: Real>(
    points: &Points,
    centers: &[f64],
    out: &mut [T],
    driver: &Driver,
) -> Result<()> {
    let table = Table { points, supports: points.supports(centers), centers };
    if points.len >= FEW_ROWS && !points.masked {
        return table.by_products(out, driver);
    }
    points.check("X")?;
    driver.threads.map_each(
        out.chunks_mut(table.supports.len()).enumerate().collect(),
        |(row, line)| {
            let skips = points.is_blank(row) || driver.abandoned();
            for (center, slot) in line.iter_mut().enumerate() {
                *slot = T::narrow(if skips { f64::NAN } else { table.exact(row, center) });
            }
        },
    );
    Ok(())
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
        let dim = self.points.dim;
        self.points.distance(row, &self.centers[center * dim..][..dim], self.supports[center])
    }

    fn by_products<T: Real>(&self, out: &mut [T], driver: &Driver) -> Result<()> {
        let (points, k, (share, power)) = (self.points, self.supports.len(), self.measure());
        let frame = Frame::new(points, driver.threads)?;
        let (packed, unit) = (
            frame.pack::<f64>(points, self.centers, driver.threads),
            share * power.of(1.0 / frame.scale),
        );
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
