//! The intrinsic dimension of rows: how many dimensions they fill, whatever their columns. The more they fill, the
//! less a row's second nearest neighbour lies beyond its nearest (Facco, d'Errico, Rodriguez and Laio, 2017).

use super::frame::Frame;
use super::points::Points;
use crate::kernels::{self, Columns, Found, Query};

/// The rows that serve as neighbours, which sets the scale, and those that look for them. The estimate is then good to
/// about 4%.
const NEIGHBOURS: usize = 256;
const ROWS: usize = 512;

/// The numbers below `len`, in an order of which every run is spread evenly over all.
pub fn scattered(len: usize) -> impl Iterator<Item = u32> {
    let coprime = |step: &usize| {
        let mut pair = (len, *step);
        while pair.1 > 0 {
            pair = (pair.1, pair.0 % pair.1);
        }
        pair.0 == 1
    };
    let step = ((0.618_034 * len as f64) as usize..).find(coprime).expect("len − 1 would do");
    (0..len).scan(0, move |at, _| {
        *at += step;
        *at -= if *at >= len { len } else { 0 };
        Some(*at as u32)
    })
}

/// Of some thousands of dense rows or more.
pub fn intrinsic(points: &Points, frame: &Frame) -> f64 {
    let some = scattered(points.len).filter(|&row| points.weight(row as usize) > 0.0);
    let some = Vec::from_iter(some.take(NEIGHBOURS + ROWS));
    let Some((neighbours, rows)) = some.split_at_checked(NEIGHBOURS) else { return 0.0 };
    let (mut columns, mut found) = (Columns::<f32>::default(), Found::default());
    frame.load_columns(points, neighbours, &mut columns);
    let places = Vec::from_iter((0..NEIGHBOURS).flat_map(|row| columns.row(row)));
    frame.load_columns(points, rows, &mut columns);
    kernels::nearest(&columns, &places, Query::TwoNearest, &mut found);
    // A row that is repeated counts as a cluster far from all others.
    let logarithm = |at: usize| f64::from(found.other[at] / found.best[at]).ln().min(8.0);
    2.0 * rows.len() as f64 / (0..rows.len()).map(logarithm).sum::<f64>().max(1.0)
}
