//! Several starts of k-means on the same few rows, side by side: each lane of a vector is one start.
//! No step branches on the data or sums across lanes, so ten rows use the vectors as well as a thousand.

use bytemuck::{Pod, Zeroable};
use pulp::{Simd, WithSimd};

use super::Real;
use super::real::{lanes, load, store};

/// The same on every processor. A narrow one takes them in parts.
pub const STARTS: usize = 16;
/// Rows are taken this many at a time, which hides the latency of their sums.
const TILE: usize = 4;
/// The lowest bits of a price hold the number of its center, so that one minimum finds both.
pub const MAX_START_CENTERS: usize = 16;
const LABEL_BITS: u32 = MAX_START_CENTERS as u32 - 1;
/// A row that holds all but this share of its cluster's weight stays in it.
const ALONE: f32 = 1e-3;

/// A value for each start.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f32; STARTS]);

impl Lanes {
    const fn of(value: f32) -> Self {
        Self([value; STARTS])
    }
}

#[derive(Default)]
pub struct Starts {
    dim: usize,
    weighted: bool,
    /// For each tile of rows, a line for each axis and then the weights. Padding has weight 0.
    rows: Vec<[f32; TILE]>,
    /// While centers are drawn, each row's cost. In the passes, the [`label`] of its center.
    states: Vec<[Lanes; TILE]>,
    /// While centers are drawn, the cost of the tiles up to each.
    totals: Vec<Lanes>,
    /// Row-major. With momentum, a center lies beyond the mean of its rows.
    centers: Vec<Lanes>,
    means: Vec<Lanes>,
    masses: Vec<Lanes>,
    /// Of the centers that the rows were last assigned to.
    pub costs: [f32; STARTS],
}

/// A center's number, as a float between 1 and 2.
#[inline(always)]
fn label(center: usize) -> f32 {
    f32::from_bits(1f32.to_bits() | center as u32)
}

impl Starts {
    /// Makes room for `len` rows, which [`Self::set_column`] fills. Unless they are `weighted`, each weighs 1.
    pub fn reset(&mut self, len: usize, dim: usize, k: usize, weighted: bool) {
        assert!(k <= MAX_START_CENTERS);
        let tiles = len.div_ceil(TILE);
        (self.dim, self.weighted) = (dim, weighted);
        self.rows.clear();
        self.rows.resize(tiles * (dim + 1), [0.0; TILE]);
        self.states.resize(tiles, Zeroable::zeroed());
        self.totals.resize(tiles, Lanes::of(0.0));
        self.centers.resize(k * dim, Lanes::of(0.0));
        self.masses.resize(k, Lanes::of(0.0));
    }

    /// Sets one axis, or after the last the weights, to `convert` of these `values`. A row whose entry of
    /// `weights` is 0 gets 0, however far out it lies.
    #[inline]
    pub fn set_column(
        &mut self,
        axis: usize,
        values: &[f64],
        weights: &[f64],
        convert: impl Fn(f64) -> f64,
    ) {
        let (dim, entry) =
            (self.dim, |value, weight| if weight > 0.0 { convert(value) as f32 } else { 0.0 });
        let (tiles, tile_weights) = (values.as_chunks::<TILE>().0, weights.as_chunks::<TILE>().0);
        for (at, (values, weights)) in tiles.iter().zip(tile_weights).enumerate() {
            self.rows[at * (dim + 1) + axis] =
                std::array::from_fn(|row| entry(values[row], weights[row]));
        }
        for row in tiles.len() * TILE..values.len() {
            self.rows[tiles.len() * (dim + 1) + axis][row % TILE] =
                entry(values[row], weights[row]);
        }
    }

    /// The row-major centers of one start.
    pub fn centers(&self, start: usize) -> impl Iterator<Item = f32> {
        self.centers.iter().map(move |lanes| lanes.0[start])
    }

    pub fn place(&mut self, start: usize, center: usize, coordinates: &[f32]) {
        let lines = self.centers[center * self.dim..].iter_mut();
        lines.zip(coordinates).for_each(|(lanes, &value)| lanes.0[start] = value);
    }

    /// Keeps the first `kept` centers of each start. It draws the others from the rows in proportion to
    /// their cost, as k-means++ does, by `unit`, which is uniform below 1.
    pub fn seed(&mut self, kept: usize, mut unit: impl FnMut() -> f32) {
        for center in 0..self.masses.len() {
            if center > 0 {
                self.run(Step::Cover(center - 1));
            } else if kept == 0 {
                self.run(Step::Weigh);
            }
            if center >= kept {
                (0..STARTS).for_each(|start| self.draw(start, center, unit()));
            }
        }
        self.means.clone_from(&self.centers);
        // So heavy a cluster offers every row its plain distance.
        self.masses.fill(Lanes::of(1e12));
    }

    #[inline]
    fn draw(&mut self, start: usize, center: usize, unit: f32) {
        let last = self.totals.len() - 1;
        let mut left = unit * self.totals[last].0[start];
        let tile = self.totals[..last].partition_point(|total| total.0[start] <= left);
        left -= self.totals[..tile].last().map_or(0.0, |total| total.0[start]);
        let mut row = 0;
        for costs in &self.states[tile][..TILE - 1] {
            left -= costs.0[start];
            row += usize::from(left >= 0.0);
        }
        let lines = &self.rows[tile * (self.dim + 1)..][..self.dim];
        for (lanes, line) in self.centers[center * self.dim..].iter_mut().zip(lines) {
            lanes.0[start] = line[row % TILE];
        }
    }

    /// Gives every row the center that Hartigan's prices favour, and notes the `costs`.
    pub fn assign(&mut self) {
        self.run(Step::Assign);
    }

    /// Moves each center to the mean of its rows, and on by this share of that mean's last move.
    pub fn recenter(&mut self, momentum: f32) {
        self.run(Step::Recenter(momentum));
    }

    fn run(&mut self, step: Step) {
        pulp::Arch::new().dispatch(Call(self, step));
    }
}

#[derive(Clone, Copy)]
enum Step {
    /// Makes each row's weight its cost.
    Weigh,
    /// Lowers the costs to what they are with this center. The first center replaces them.
    Cover(usize),
    Assign,
    Recenter(f32),
}

struct Call<'a>(&'a mut Starts, Step);

impl WithSimd for Call<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(starts, step) = self;
        for at in (0..STARTS).step_by(lanes::<S, f32>()) {
            let part = Part { simd, at };
            // A known number of axes unrolls their loops.
            match starts.dim {
                2 => part.run(starts, 2, step),
                3 => part.run(starts, 3, step),
                4 => part.run(starts, 4, step),
                dim => part.run(starts, dim, step),
            }
        }
    }
}

/// The starts that one vector holds, from the one `at` on.
#[derive(Clone, Copy)]
struct Part<S> {
    simd: S,
    at: usize,
}

// Iterators are not always inlined in a function of this size, and then the sums leave their registers.
#[allow(clippy::needless_range_loop)]
impl<S: Simd> Part<S> {
    #[inline(always)]
    fn get(self, lanes: &Lanes) -> S::f32s {
        load::<S, f32>(&lanes.0, self.at)
    }

    #[inline(always)]
    fn set(self, lanes: &mut Lanes, vector: S::f32s) {
        store::<S, f32>(&mut lanes.0, self.at, vector);
    }

    #[inline(always)]
    fn all(self, value: f32) -> S::f32s {
        self.simd.splat_f32s(value)
    }

    #[inline(always)]
    fn sum(self, [a, b, c, d]: [S::f32s; TILE]) -> S::f32s {
        self.simd.add_f32s(self.simd.add_f32s(a, b), self.simd.add_f32s(c, d))
    }

    #[inline(always)]
    fn run(self, starts: &mut Starts, dim: usize, step: Step) {
        match step {
            Step::Weigh => self.cover(starts, dim, None),
            Step::Cover(center) => self.cover(starts, dim, Some(center)),
            Step::Assign if starts.weighted => self.assign(starts, dim, true),
            Step::Assign => self.assign(starts, dim, false),
            Step::Recenter(momentum) => self.recenter(starts, dim, momentum),
        }
    }

    /// The squared distances from the rows of a `tile` to a `center`.
    #[inline(always)]
    fn squares(self, tile: &[[f32; TILE]], center: &[Lanes]) -> [S::f32s; TILE] {
        let mut squares = [self.all(0.0); TILE];
        for axis in 0..center.len() {
            for row in 0..TILE {
                let offset = self.simd.sub_f32s(self.get(&center[axis]), self.all(tile[axis][row]));
                squares[row] = f32::fma(self.simd, offset, offset, squares[row]);
            }
        }
        squares
    }

    #[inline(always)]
    fn cover(self, starts: &mut Starts, dim: usize, center: Option<usize>) {
        let (simd, mut total) = (self.simd, self.all(0.0));
        let (rows, states, totals) =
            (&starts.rows[..], &mut starts.states[..], &mut starts.totals[..]);
        let place = &starts.centers[center.unwrap_or(0) * dim..][..dim];
        for at in 0..states.len() {
            let (tile, states) = (&rows[at * (dim + 1)..][..dim + 1], &mut states[at]);
            let mut costs = match center {
                Some(_) => self.squares(tile, place),
                None => [self.all(1.0); TILE],
            };
            for row in 0..TILE {
                costs[row] = simd.mul_f32s(costs[row], self.all(tile[dim][row]));
                if center > Some(0) {
                    costs[row] = simd.min_f32s(costs[row], self.get(&states[row]));
                }
                self.set(&mut states[row], costs[row]);
            }
            total = simd.add_f32s(total, self.sum(costs));
            self.set(&mut totals[at], total);
        }
    }

    /// What a squared distance counts for when a cluster of this `mass` takes on a `weight`, which is
    /// negative for a row that leaves.
    #[inline(always)]
    fn factor(self, mass: S::f32s, weight: S::f32s) -> S::f32s {
        let (simd, after) = (self.simd, self.simd.add_f32s(mass, weight));
        let remains = f32::less(simd, simd.mul_f32s(mass, self.all(ALONE)), after);
        simd.select_f32s(remains, simd.div_f32s(mass, after), self.all(0.0))
    }

    #[inline(always)]
    fn assign(self, starts: &mut Starts, dim: usize, weighted: bool) {
        let (simd, k) = (self.simd, starts.masses.len());
        // Each cluster's mass, and its factors for a row of weight 1 that leaves or joins.
        let mut terms = [[self.all(0.0); 3]; MAX_START_CENTERS];
        for center in 0..k {
            let mass = self.get(&starts.masses[center]);
            terms[center] =
                [mass, self.factor(mass, self.all(-1.0)), self.factor(mass, self.all(1.0))];
        }
        let [price_bits, label_bits] = [!LABEL_BITS, LABEL_BITS].map(f32::from_bits);
        let mut costs = [self.all(0.0); TILE];
        let (rows, states, centers) =
            (&starts.rows[..], &mut starts.states[..], &starts.centers[..]);
        for at in 0..states.len() {
            let (tile, labels) = (&rows[at * (dim + 1)..][..dim + 1], &mut states[at]);
            let [mut nearest, mut cheapest] = [[self.all(f32::INFINITY); TILE]; 2];
            for center in 0..k {
                let [mass, leaving, joining] = terms[center];
                let squares = self.squares(tile, &centers[center * dim..][..dim]);
                for row in 0..TILE {
                    let own = f32::equal(simd, self.get(&labels[row]), self.all(label(center)));
                    let weight = tile[dim][row];
                    let factor = if weighted {
                        self.factor(
                            mass,
                            simd.select_f32s(own, self.all(-weight), self.all(weight)),
                        )
                    } else {
                        simd.select_f32s(own, leaving, joining)
                    };
                    let price =
                        simd.and_f32s(simd.mul_f32s(squares[row], factor), self.all(price_bits));
                    let marked = simd.or_f32s(price, self.all(f32::from_bits(center as u32)));
                    cheapest[row] = simd.min_f32s(cheapest[row], marked);
                    nearest[row] = simd.min_f32s(nearest[row], squares[row]);
                }
            }
            for row in 0..TILE {
                let center = simd.and_f32s(cheapest[row], self.all(label_bits));
                self.set(&mut labels[row], simd.or_f32s(center, self.all(label(0))));
                costs[row] = f32::fma(simd, nearest[row], self.all(tile[dim][row]), costs[row]);
            }
        }
        store::<S, f32>(&mut starts.costs, self.at, self.sum(costs));
    }

    #[inline(always)]
    fn recenter(self, starts: &mut Starts, dim: usize, momentum: f32) {
        for center in (0..starts.masses.len()).step_by(2) {
            for first in (0..dim).step_by(4) {
                match dim - first {
                    1 => self.move_pair::<1>(starts, dim, center, first, momentum),
                    2 => self.move_pair::<2>(starts, dim, center, first, momentum),
                    3 => self.move_pair::<3>(starts, dim, center, first, momentum),
                    _ => self.move_pair::<4>(starts, dim, center, first, momentum),
                }
            }
        }
    }

    /// Moves a `center` and any next one along `N` axes, from the `first` on. The two share each load of
    /// a row. A center without rows stays, and counts as weighing 1.
    #[inline(always)]
    fn move_pair<const N: usize>(
        self,
        starts: &mut Starts,
        dim: usize,
        center: usize,
        first: usize,
        momentum: f32,
    ) {
        let (simd, zero) = (self.simd, self.all(0.0));
        let (mut masses, mut sums) = ([zero; 2], [[zero; N]; 2]);
        for at in 0..starts.states.len() {
            let (tile, labels) = (&starts.rows[at * (dim + 1)..][..dim + 1], &starts.states[at]);
            for row in 0..TILE {
                for side in 0..2 {
                    let own =
                        f32::equal(simd, self.get(&labels[row]), self.all(label(center + side)));
                    let weight = simd.select_f32s(own, self.all(tile[dim][row]), zero);
                    masses[side] = simd.add_f32s(masses[side], weight);
                    for axis in 0..N {
                        sums[side][axis] = f32::fma(
                            simd,
                            weight,
                            self.all(tile[first + axis][row]),
                            sums[side][axis],
                        );
                    }
                }
            }
        }
        for side in 0..2 {
            let Some(slot) = starts.masses.get_mut(center + side) else { break };
            let filled = f32::less(simd, zero, masses[side]);
            let mass = simd.select_f32s(filled, masses[side], self.all(1.0));
            self.set(slot, mass);
            for axis in 0..N {
                let at = (center + side) * dim + first + axis;
                let old = self.get(&starts.means[at]);
                let mean = simd.select_f32s(filled, simd.div_f32s(sums[side][axis], mass), old);
                let beyond = f32::fma(simd, simd.sub_f32s(mean, old), self.all(momentum), mean);
                self.set(&mut starts.means[at], mean);
                self.set(&mut starts.centers[at], beyond);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One pass from the same centers in every width. Small whole numbers keep the costs exact.
    fn check<S: Simd>(simd: S, len: usize, dim: usize, k: usize) {
        let number = |at: usize| (at * at % 23) as f64;
        let weights: Vec<f64> = (0..len).map(|row| (row % 3) as f64).collect();
        let mut starts = Starts::default();
        starts.reset(len, dim, k, true);
        for axis in 0..dim {
            let column: Vec<f64> = (0..len).map(|row| number(row * dim + axis)).collect();
            starts.set_column(axis, &column, &weights, |value| value);
        }
        starts.set_column(dim, &weights, &weights, |weight| weight);
        let place = |start: usize, center: usize| {
            (0..dim).map(move |axis| number(start + 5 * center + 3 * axis))
        };
        for (start, center) in
            (0..STARTS).flat_map(|start| (0..k).map(move |center| (start, center)))
        {
            starts.place(start, center, &Vec::from_iter(place(start, center).map(|x| x as f32)));
        }
        starts.seed(k, || unreachable!("all centers are kept"));
        Call(&mut starts, Step::Assign).with_simd(simd);
        Call(&mut starts, Step::Recenter(0.0)).with_simd(simd);
        for start in 0..STARTS {
            let (mut cost, mut sums, mut masses) = (0.0, vec![0.0; k * dim], vec![0.0; k]);
            for (row, weight) in weights.iter().enumerate() {
                let values = || (0..dim).map(|axis| number(row * dim + axis));
                let square = |center| {
                    place(start, center).zip(values()).map(|(c, x)| (c - x).powi(2)).sum::<f64>()
                };
                let nearest = (0..k).min_by(|&a, &b| square(a).total_cmp(&square(b))).unwrap();
                (cost, masses[nearest]) =
                    (cost + weight * square(nearest), masses[nearest] + weight);
                sums[nearest * dim..]
                    .iter_mut()
                    .zip(values())
                    .for_each(|(sum, x)| *sum += weight * x);
            }
            assert_eq!(f64::from(starts.costs[start]), cost);
            for (at, found) in starts.centers(start).enumerate() {
                let (old, mass) = (place(start, at / dim).nth(at % dim).unwrap(), masses[at / dim]);
                assert_eq!(found, if mass > 0.0 { sums[at] / mass } else { old } as f32);
            }
        }
    }

    #[test]
    fn a_pass_is_lloyds_step_in_every_lane() {
        for (len, dim, k) in [(2, 2, 2), (9, 3, 3), (30, 4, 5), (17, 5, 16), (43, 15, 4)] {
            check(pulp::Scalar, len, dim, k);
            check(pulp::Scalar128b, len, dim, k);
            check(pulp::Scalar256b, len, dim, k);
            check(pulp::Scalar512b, len, dim, k);
        }
    }
}
