//! The exactly nearest center of each of the caller's points.
//!
//! A fast kernel proposes a center and bounds its own rounding. Where that bound leaves doubt,
//! float64 differences decide, and ties go to the first center.

use crate::data::frame::{Frame, Packed};
use crate::data::neighbours::Neighbours;
use crate::data::points::{Points, Support};
use crate::data::screen::Screen;
use crate::data::table::FEW_ROWS;
use crate::driver::{Threads, with_scratch};
use crate::kernels::{self, BLOCK, Columns, ErrorBound, Found, Query, Real, Tile};

/// From this many dimensions a matrix product beats differences.
const PRODUCT_DIM: usize = 48;
/// Rows labelled at once by differences: enough to keep the kernels busy, few enough to stay in cache.
const TILE: usize = 256;

#[derive(Default)]
struct Buffers<F> {
    columns: Columns<F>,
    tile: Tile<F>,
    /// The squared distances of the tile by products, less the least two of each row.
    squares: Vec<F>,
    seconds: Vec<u32>,
    norms: Vec<F>,
    found: Found<F>,
}

enum Method<'a, F> {
    /// Few rows go straight to float64.
    Exact,
    /// The centers in the frame, and its origin.
    Differences(Vec<F>, Vec<F>),
    Products(Packed<F>),
    /// Many centers are screened by products of bytes.
    Screened(Box<Neighbours<'a>>),
}

pub struct Labeller<'a, F> {
    points: &'a Points<'a>,
    frame: &'a Frame,
    centers: &'a [f64],
    supports: &'a [Support],
    method: Method<'a, F>,
}

impl<'a, F: Real> Labeller<'a, F> {
    pub fn new(
        points: &'a Points<'a>,
        frame: &'a Frame,
        centers: &'a [f64],
        supports: &'a [Support],
        threads: Threads,
    ) -> Self {
        let screens = F::EPSILON > f64::EPSILON && Screen::has_bytes(points, supports.len());
        let method = if points.len < FEW_ROWS {
            Method::Exact
        } else if screens {
            Method::Screened(Box::new(Neighbours::new(points, frame, centers, None, threads)))
        } else if points.dim >= PRODUCT_DIM && !points.masked {
            Method::Products(frame.pack(points, centers, threads))
        } else {
            Method::Differences(frame.enter(centers), vec![F::ZERO; points.dim])
        };
        Self { points, frame, centers, supports, method }
    }

    /// Tells `visit` each row, its nearest center, and a lower bound on how much farther every
    /// other center is, in the frame's units. Leaves off early if `stop` says so.
    pub fn label(
        &self,
        rows: &[u32],
        stop: impl Fn() -> bool,
        mut visit: impl FnMut(usize, u32, f32),
    ) {
        if let Method::Screened(neighbours) = &self.method {
            return neighbours.find(rows, 1, stop, |row, nearest, others| {
                let margin = others.max(0.0).sqrt() - nearest[0].distance * self.frame.scale;
                visit(row, nearest[0].center, margin.clamp(0.0, 1e30) as f32);
            });
        }
        let size = if let Method::Products(_) = self.method { Tile::<F>::ROWS } else { TILE };
        with_scratch(|buffers: &mut Buffers<F>| {
            for tile in rows.chunks(size).take_while(|_| !stop()) {
                let rounding = match &self.method {
                    Method::Products(packed) => self.by_product(packed, tile, buffers),
                    Method::Differences(centers, origin) => {
                        self.by_differences(centers, origin, tile, buffers)
                    }
                    Method::Exact | Method::Screened(_) => {
                        tile.iter().for_each(|&row| {
                            visit(row as usize, self.exact(row as usize, |_| true), 0.0)
                        });
                        continue;
                    }
                };
                kernels::margins(&mut buffers.found, &buffers.norms, tile.len(), rounding);
                let found = buffers.found.label.iter().zip(&buffers.found.other);
                for (index, (&row, (label, &margin))) in tile.iter().zip(found).enumerate() {
                    if margin > F::ZERO {
                        visit(row as usize, label.index() as u32, margin.wide() as f32);
                    } else {
                        visit(
                            row as usize,
                            self.decide(row as usize, index, rounding, buffers),
                            0.0,
                        );
                    }
                }
            }
        });
    }

    fn by_differences(
        &self,
        centers: &[F],
        origin: &[F],
        tile: &[u32],
        buffers: &mut Buffers<F>,
    ) -> ErrorBound<F> {
        self.frame.load_columns(self.points, tile, &mut buffers.columns);
        kernels::nearest(&buffers.columns, centers, Query::TwoNearest, &mut buffers.found);
        kernels::distances_to(&buffers.columns, origin, &mut buffers.norms);
        buffers.norms.resize(tile.len().next_multiple_of(BLOCK), F::ZERO);
        ErrorBound {
            relative: F::narrow((self.points.dim + 16) as f64 * F::EPSILON),
            cross: F::narrow(4.0 * F::EPSILON),
            absolute: F::narrow(8.0 * F::EPSILON * F::EPSILON),
        }
    }

    /// |x|² + |c|² − 2x·c, about the frame's origin so that an offset of the data cancels first.
    fn by_product(
        &self,
        packed: &Packed<F>,
        rows: &[u32],
        buffers: &mut Buffers<F>,
    ) -> ErrorBound<F> {
        let Buffers { tile, squares, seconds, norms, found, .. } = buffers;
        self.frame.load_tile(self.points, rows, tile);
        found.make_room(rows.len());
        norms.resize(rows.len().next_multiple_of(BLOCK), F::ZERO);
        seconds.clear();
        packed.distances(tile, squares, |index, norm, squares| {
            let mut least = [(0, F::ZERO); 2];
            kernels::take_least(squares, F::ONE, F::INFINITY, &mut least);
            (norms[index], found.label[index]) = (norm, F::from_index(least[0].0 as usize));
            (found.best[index], found.other[index]) = (least[0].1, least[1].1);
            seconds.push(least[1].0);
        });
        // The error is at most γ·(|x| + |c|)², and |c| is at most |x| plus the distance.
        let gamma = Packed::<F>::rounding(self.points.dim);
        ErrorBound {
            relative: F::narrow(gamma),
            cross: F::narrow(4.0 * gamma),
            absolute: F::narrow(4.0 * gamma),
        }
    }

    #[cold]
    fn decide(
        &self,
        row: usize,
        index: usize,
        rounding: ErrorBound<F>,
        buffers: &Buffers<F>,
    ) -> u32 {
        let (norm, best) = (buffers.norms[index].wide(), buffers.found.best[index].wide().max(0.0));
        let doubt = 4.0 * (rounding.absolute.wide() * (2.0 * norm + best) + F::TINY);
        let Method::Products(packed) = &self.method else { return self.exact(row, |_| true) };
        let squares = &buffers.squares[index * packed.norms.len()..];
        let least = [buffers.found.label[index].index(), buffers.seconds[index] as usize];
        // An overflow leaves NaN, which rules nothing out.
        let ruled_out =
            |center: usize| squares[center].wide() > best + doubt && best + doubt < F::MAX.wide();
        self.exact(row, |center| least.contains(&center) || !ruled_out(center))
    }

    /// The first nearest of the centers that are `possible`.
    fn exact(&self, row: usize, possible: impl Fn(usize) -> bool) -> u32 {
        let nearest_by = |distance: &dyn Fn(usize, &[f64]) -> f64| {
            let centers = self.centers.chunks_exact(self.points.dim).enumerate();
            let distances = centers
                .filter(|&(label, _)| possible(label))
                .map(|(label, center)| (distance(label, center), label as u32));
            distances
                .fold((f64::INFINITY, 0), |best, next| if next.0 < best.0 { next } else { best })
        };
        let (squared, label) = nearest_by(&|label, center| {
            self.points.squared_distance_given(row, center, self.supports[label])
        });
        let (dim, at) = (self.points.dim, label as usize);
        if squared >= f64::TINY
            || self.points.is_at(row, &self.centers[at * dim..][..dim], self.supports[at])
        {
            return label;
        }
        // Squares this small may have underflowed into a tie.
        nearest_by(&|_, center| self.points.tiny_distance(row, center)).1
    }
}
