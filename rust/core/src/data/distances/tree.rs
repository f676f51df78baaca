//! A k-d tree whose leaves are wide enough for the SIMD kernels.

use crate::driver::Threads;
use crate::kernels::{self, Columns, Norm};

/// Points in a leaf, for each dimension: boxes prune less and cost more as dimensions grow.
const LEAF_PER_DIM: usize = 24;

enum Content {
    Leaf { points: Columns<f64>, positions: Vec<u32> },
    Fork { axis: usize, cut: f64, sides: Vec<KdTree> },
}

pub struct KdTree {
    /// The least and the greatest coordinate on each axis.
    bounds: Vec<[f64; 2]>,
    content: Content,
}

impl KdTree {
    /// Indexes the given `positions` of row-major `points`.
    pub fn new(points: &[f64], dim: usize, positions: &mut [u32], threads: Threads) -> Self {
        let row = |position: u32| &points[position as usize * dim..][..dim];
        let mut bounds = vec![[f64::INFINITY, f64::NEG_INFINITY]; dim];
        for &position in &*positions {
            for ([low, high], &value) in bounds.iter_mut().zip(row(position)) {
                (*low, *high) = (low.min(value), high.max(value));
            }
        }
        let content = if positions.len() <= LEAF_PER_DIM * dim.max(2) {
            let mut leaf = Columns::with_capacity(dim, positions.len());
            positions.iter().for_each(|&position| leaf.push(row(position).iter().copied(), 1.0));
            Content::Leaf { points: leaf, positions: positions.to_vec() }
        } else {
            let width = |axis: usize| bounds[axis][1] - bounds[axis][0];
            let axis = (0..dim).max_by(|&a, &b| width(a).total_cmp(&width(b))).unwrap_or(0);
            let half = positions.len() / 2;
            positions.select_nth_unstable_by(half, |&a, &b| row(a)[axis].total_cmp(&row(b)[axis]));
            let cut = row(positions[half])[axis];
            let (low, high) = positions.split_at_mut(half);
            let threads = threads.only_if(half >= 512);
            let sides =
                threads.map_each(vec![low, high], |side| Self::new(points, dim, side, threads));
            Content::Fork { axis, cut, sides }
        };
        Self { bounds, content }
    }

    /// Shows `visit` the keys and positions of each leaf that may hold a key of at most `limit`,
    /// nearest first. `visit` returns the limit from then on, and so does this.
    pub fn search(
        &self,
        target: &[f64],
        norm: Norm,
        limit: f64,
        keys: &mut Vec<f64>,
        visit: &mut impl FnMut(&[f64], &[u32]) -> f64,
    ) -> f64 {
        let differences = self
            .bounds
            .iter()
            .zip(target)
            .map(|(&[low, high], &x)| (low - x).max(x - high).max(0.0));
        let floor = differences.fold(0.0, |key, difference| norm.add(key, difference));
        // The kernel rounds differently, so a box that is only just too far is still opened.
        if floor * (1.0 - 1e-12) > limit {
            return limit;
        }
        match &self.content {
            Content::Leaf { points, positions } => {
                kernels::norms_to(points, target, norm, keys);
                visit(keys, positions)
            }
            Content::Fork { axis, cut, sides } => {
                let near = usize::from(target[*axis] >= *cut);
                let limit = sides[near].search(target, norm, limit, keys, visit);
                sides[1 - near].search(target, norm, limit, keys, visit)
            }
        }
    }
}
