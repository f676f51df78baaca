//! The exactly nearest center of each of the caller's points.
//!
//! A fast kernel proposes a center and bounds its own rounding. Where that bound leaves doubt,
//! float64 differences decide, and ties go to the first center.

use crate::data::frame::Frame;
use crate::data::points::Points;
use crate::driver::with_scratch;
use crate::kernels::{self, BLOCK, Columns, Found, Matrix, Query, Real, Rounding};

/// From this many dimensions a matrix product beats differences.
const PRODUCT_DIM: usize = 64;
/// Rows labelled at once: enough to keep the kernels busy, few enough to stay in cache.
const TILE: usize = 256;

#[derive(Default)]
struct Buffers<F> {
    columns: Columns<F>,
    rows: Vec<F>,
    products: Vec<F>,
    norms: Vec<F>,
    found: Found<F>,
}

pub struct Labeller<'a, F> {
    points: &'a Points<'a>,
    frame: &'a Frame,
    centers: &'a [f64],
    framed: Vec<F>,
    /// The squared norms of `framed` for the product; else the origin, to measure norms from.
    offsets: Vec<F>,
}

impl<'a, F: Real> Labeller<'a, F> {
    pub fn new(points: &'a Points<'a>, frame: &'a Frame, centers: &'a [f64]) -> Self {
        let framed = frame.enter::<F>(centers);
        let offsets = if points.dim >= PRODUCT_DIM {
            framed
                .chunks_exact(points.dim)
                .map(|center| F::narrow(kernels::dot(center, center)))
                .collect()
        } else {
            vec![F::ZERO; points.dim]
        };
        Self { points, frame, centers, framed, offsets }
    }

    /// Tells `visit` each row, its nearest center, and a lower bound on how much farther every
    /// other center is, in the frame's units. Leaves off early if `stop` says so.
    pub fn label(
        &self,
        rows: &[u32],
        stop: impl Fn() -> bool,
        mut visit: impl FnMut(usize, u32, f32),
    ) {
        with_scratch(|buffers: &mut Buffers<F>| {
            for tile in rows.chunks(TILE).take_while(|_| !stop()) {
                let rounding = if self.points.dim >= PRODUCT_DIM {
                    self.by_product(tile, buffers)
                } else {
                    self.by_differences(tile, buffers)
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

    fn by_differences(&self, tile: &[u32], buffers: &mut Buffers<F>) -> Rounding<F> {
        self.frame.load_columns(self.points, tile, &mut buffers.columns);
        kernels::nearest(&buffers.columns, &self.framed, Query::TwoNearest, &mut buffers.found);
        kernels::distances_to(&buffers.columns, &self.offsets, &mut buffers.norms);
        buffers.norms.resize(tile.len().next_multiple_of(BLOCK), F::ZERO);
        Rounding {
            relative: F::narrow((self.points.dim + 16) as f64 * F::EPSILON),
            cross: F::narrow(4.0 * F::EPSILON),
            absolute: F::narrow(8.0 * F::EPSILON * F::EPSILON),
        }
    }

    /// |x|² + |c|² − 2x·c, about the frame's origin so that an offset of the data cancels first.
    fn by_product(&self, tile: &[u32], buffers: &mut Buffers<F>) -> Rounding<F> {
        let (dim, len) = (self.points.dim, tile.len().next_multiple_of(BLOCK));
        self.frame.load_matrix(self.points, tile, &mut buffers.rows);
        buffers.rows.resize(len * dim, F::ZERO);
        buffers.products.resize(len * self.offsets.len(), F::ZERO);
        let rows = Matrix::row_major(&buffers.rows, dim).transposed();
        kernels::multiply(Matrix::row_major(&self.framed, dim), rows, &mut buffers.products);
        kernels::two_least(&buffers.products, &self.offsets, len, &mut buffers.found);
        buffers.norms.clear();
        buffers
            .norms
            .extend(buffers.rows.chunks_exact(dim).map(|row| F::narrow(kernels::dot(row, row))));
        for (index, &norm) in buffers.norms.iter().enumerate() {
            buffers.found.best[index] += norm;
            buffers.found.other[index] += norm;
        }
        // The error is at most γ·(|x| + |c|)², and |c| is at most |x| plus the distance.
        let gamma = 0.5 * (dim + 32) as f64 * F::EPSILON;
        Rounding {
            relative: F::narrow(gamma),
            cross: F::narrow(4.0 * gamma),
            absolute: F::narrow(4.0 * gamma),
        }
    }

    #[cold]
    fn decide(&self, row: usize, index: usize, rounding: Rounding<F>, buffers: &Buffers<F>) -> u32 {
        let (norm, best) = (buffers.norms[index].wide(), buffers.found.best[index].wide().max(0.0));
        let doubt = 4.0 * (rounding.absolute.wide() * (2.0 * norm + best) + F::TINY);
        let stride = buffers.products.len() / self.offsets.len();
        let ruled_out = |center: usize| {
            self.points.dim >= PRODUCT_DIM
                && norm + self.offsets[center].wide()
                    - 2.0 * buffers.products[center * stride + index].wide()
                    > best + doubt
        };
        let nearest_by = |squared: &dyn Fn(&[f64]) -> f64| {
            let centers = self.centers.chunks_exact(self.points.dim).enumerate();
            let distances = centers
                .filter(|&(label, _)| !ruled_out(label))
                .map(|(label, center)| (squared(center), label as u32));
            distances
                .fold((f64::INFINITY, 0), |best, next| if next.0 < best.0 { next } else { best })
        };
        let (squared, label) = nearest_by(&|center| self.points.squared_distance(row, center));
        if squared >= f64::TINY {
            return label;
        }
        // Squares this small may have underflowed into a tie.
        nearest_by(&|center| self.points.faint_distance(row, center)).1
    }
}
