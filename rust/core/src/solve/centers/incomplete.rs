//! Distances from new rows that may lack values to given centers.

use super::request::check_centers;
use crate::data::incomplete::Incomplete;
use crate::data::points::Points;
use crate::driver::memory::{self, grouped};
use crate::driver::{self, Monitor, Search};
use crate::error::Result;
use crate::kernels;

fn read(points: &Points, centers: &[f64]) -> Result<(Incomplete, f64)> {
    check_centers(points, centers, false, "centers")?;
    Incomplete::applies(points)?;
    memory::require(Incomplete::VALUE_BYTES * points.values.len() as f64, || {
        [
            format!("reading {} rows with missing values", grouped(points.len)),
            "Pass fewer rows at a time.".into(),
        ]
    })?;
    Ok((Incomplete::new(points), (points.len * centers.len()) as f64))
}

/// Each dense row's nearest of the row-major `centers`, and its squared distance. One with no value gets no label.
pub fn nearest_masked(
    points: &Points,
    centers: &[f64],
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<(Vec<u32>, Vec<f64>)> {
    let (rows, duration) = read(points, centers)?;
    driver::run(search, duration, monitor, |driver| rows.nearest(centers, driver))
}

/// The row-major distances from each dense row to each center. They are NaN for a row with no value.
pub fn masked_table(
    points: &Points,
    centers: &[f64],
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Vec<f64>> {
    let ((rows, duration), k) = (read(points, centers)?, centers.len() / points.dim);
    let mut table = vec![f64::NAN; points.len * k];
    driver::run(search, duration, monitor, |driver| {
        driver.threads.map_each(table.chunks_mut(k).enumerate().collect(), |(row, line)| {
            if rows.placed[row] && !driver.abandoned() {
                let pairs = line.iter_mut().zip(centers.chunks_exact(points.dim));
                pairs.for_each(|(slot, center)| {
                    *slot = kernels::masked_distance(rows.row(row), center).sqrt()
                });
            }
        });
        Ok(())
    })?;
    Ok(table)
}
