//! Points in the order of a k-d tree, in blocks that fill a few vectors. Any run of them lies close
//! together, so merging runs compresses them, and needs no map from points to cells.

use crate::driver::Threads;
use crate::kernels::Norm;

/// Points in a block.
pub const WIDTH: usize = crate::kernels::BLOCK;
/// One value for each point of a block.
pub type Lanes<T = f64> = [T; WIDTH];

/// The least and the greatest coordinate on one axis.
pub type Extent = [f64; 2];

pub struct Blocks {
    pub dim: usize,
    pub len: usize,
    /// For each block, each axis. The last block is padded with its last point, at no weight.
    coordinates: Vec<Lanes>,
    pub weights: Vec<Lanes>,
    /// For each height of the tree, the box of each run of 2^height blocks.
    boxes: Vec<Vec<Extent>>,
}

/// For each node of the tree, the largest norm at which one of its points still matters.
pub struct Ranges(Vec<Vec<f64>>);

impl Ranges {
    pub fn new(blocks: Vec<f64>) -> Self {
        let parents = |nodes: &Vec<f64>| {
            let widest = |pair: &[f64]| pair[0].max(pair[pair.len() - 1]);
            (nodes.len() > 1).then(|| nodes.chunks(2).map(widest).collect())
        };
        Self(std::iter::successors(Some(blocks), parents).collect())
    }
}

/// Values in blocks, the last of which is filled up with `padding`.
pub fn in_lanes<T: Copy>(values: &[T], padding: T) -> Vec<Lanes<T>> {
    let lanes = |run: &[T]| std::array::from_fn(|lane| *run.get(lane).unwrap_or(&padding));
    values.chunks(WIDTH).map(lanes).collect()
}

fn extent(values: impl Iterator<Item = f64>) -> Extent {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], x| [low.min(x), high.max(x)])
}

/// Cuts across the widest axis, at a power of two, so that aligned runs are nodes of the tree.
fn arrange(rows: &[f64], dim: usize, order: &mut [u32], threads: Threads) {
    if order.len() <= 2 {
        return;
    }
    let value = |row: u32, axis: usize| rows[row as usize * dim + axis];
    let widths = (0..dim).map(|axis| extent(order.iter().map(|&row| value(row, axis))));
    let widths = widths.map(|[low, high]| high - low).zip(0..);
    let axis = widths.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, axis)| axis);
    let half = order.len().next_power_of_two() / 2;
    order.select_nth_unstable_by(half, |&a, &b| value(a, axis).total_cmp(&value(b, axis)));
    let (low, high) = order.split_at_mut(half);
    let threads = threads.only_if(half >= 512);
    threads.map_each(vec![low, high], |side| arrange(rows, dim, side, threads));
}

impl Blocks {
    /// One or more row-major points, and the row that each position holds.
    pub fn sorted(
        rows: &[f64],
        dim: usize,
        weight: impl Fn(usize) -> f64,
        threads: Threads,
    ) -> (Self, Vec<u32>) {
        let mut order: Vec<u32> = (0..(rows.len() / dim) as u32).collect();
        arrange(rows, dim, &mut order, threads);
        let weights: Vec<f64> = order.iter().map(|&row| weight(row as usize)).collect();
        (Self::new(dim, &weights, |at, axis| rows[order[at] as usize * dim + axis]), order)
    }

    fn new(dim: usize, weights: &[f64], value: impl Fn(usize, usize) -> f64) -> Self {
        let len = weights.len();
        let lanes = |at: usize| -> Lanes {
            std::array::from_fn(|lane| value((at / dim * WIDTH + lane).min(len - 1), at % dim))
        };
        let coordinates: Vec<Lanes> = (0..len.div_ceil(WIDTH) * dim).map(lanes).collect();
        let leaves = coordinates.iter().map(|lanes| extent(lanes.iter().copied())).collect();
        let parents = |nodes: &Vec<Extent>| {
            let join = |pair: &[Extent], axis: usize| {
                extent(pair.iter().skip(axis).step_by(dim).flatten().copied())
            };
            let pairs = nodes.chunks(2 * dim);
            (nodes.len() > dim).then(|| {
                pairs.flat_map(|pair| (0..dim).map(move |axis| join(pair, axis))).collect()
            })
        };
        let boxes = std::iter::successors(Some(leaves), parents).collect();
        Self { dim, len, coordinates, weights: in_lanes(weights, 0.0), boxes }
    }

    /// One point for each run of `size`, with its weight and at its mean.
    pub fn merged(&self, size: usize) -> Self {
        let runs = || self.weights.as_flattened()[..self.len].chunks(size);
        let (totals, runs): (Vec<f64>, Vec<_>) =
            (runs().map(|run| run.iter().sum()).collect(), runs().collect());
        Self::new(self.dim, &totals, |cell, axis| {
            let (first, members) = (self.get(cell * size, axis), (cell * size..).zip(runs[cell]));
            let offsets = members.map(|(at, w)| (self.get(at, axis) - first) * (w / totals[cell]));
            first + offsets.sum::<f64>()
        })
    }

    pub fn count(&self) -> usize {
        self.weights.len()
    }

    pub fn get(&self, position: usize, axis: usize) -> f64 {
        self.coordinates[position / WIDTH * self.dim + axis][position % WIDTH]
    }

    pub fn place(&self, position: usize) -> Vec<f64> {
        (0..self.dim).map(|axis| self.get(position, axis)).collect()
    }

    pub fn bounds(&self, block: usize) -> &[Extent] {
        &self.boxes[0][block * self.dim..][..self.dim]
    }

    /// The box of all points.
    pub fn hull(&self) -> &[Extent] {
        &self.boxes[self.boxes.len() - 1]
    }

    /// Lists the blocks that are within their range of some place in the box `around`.
    pub fn near(&self, ranges: &Ranges, around: &[Extent], norm: Norm, out: &mut Vec<u32>) {
        out.clear();
        let mut nodes = Vec::with_capacity(self.boxes.len() + 1);
        nodes.push((self.boxes.len() - 1, 0));
        while let Some((height, node)) = nodes.pop() {
            let Some(&range) = ranges.0[height].get(node) else { continue };
            let pairs = self.boxes[height][node * self.dim..][..self.dim].iter().zip(around);
            let differences = pairs.map(|(a, b)| (a[0] - b[1]).max(b[0] - a[1]).max(0.0));
            match height {
                _ if differences.fold(0.0, |key, difference| norm.add(key, difference)) > range => {
                }
                0 => out.push(node as u32),
                _ => nodes.extend([(height - 1, 2 * node + 1), (height - 1, 2 * node)]),
            }
        }
    }

    /// The norm of each point's difference from `place`.
    #[inline(always)]
    pub fn keys(&self, block: usize, place: &[f64], norm: Norm) -> Lanes {
        #[inline(always)]
        fn add(norm: Norm, keys: &mut Lanes, lanes: &Lanes, x: f64) {
            for lane in 0..WIDTH {
                keys[lane] = norm.add(keys[lane], (lanes[lane] - x).abs());
            }
        }
        let mut keys = [0.0; WIDTH];
        for (lanes, &x) in self.coordinates[block * self.dim..].iter().zip(place) {
            // Each arm compiles to a loop of its own.
            match norm {
                Norm::Squared => add(Norm::Squared, &mut keys, lanes, x),
                Norm::Sum => add(Norm::Sum, &mut keys, lanes, x),
                Norm::Max => add(Norm::Max, &mut keys, lanes, x),
            }
        }
        keys
    }
}

/// The sum of the lanes, in an order that suits vectors.
#[inline(always)]
pub fn total<T: Copy + std::ops::Add<Output = T>>(mut lanes: Lanes<T>) -> T {
    #[inline(always)]
    fn fold<T: Copy + std::ops::Add<Output = T>, const HALF: usize>(lanes: &mut Lanes<T>) {
        for lane in 0..HALF {
            lanes[lane] = lanes[lane] + lanes[lane + HALF];
        }
    }
    fold::<T, 16>(&mut lanes);
    fold::<T, 8>(&mut lanes);
    fold::<T, 4>(&mut lanes);
    (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
}
