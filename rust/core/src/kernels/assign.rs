//! The assignment kernel: each point's nearest center, by differences, which cannot cancel.

use pulp::Simd;

use super::real::{lanes, load, offset, store};
use super::{BLOCK, Columns, Real, kernel};

/// What to find for each point.
#[derive(Clone, Copy)]
pub enum Query<'a, F> {
    /// The nearest center in `label`, and its squared distance in `best`.
    Nearest,
    /// As `Nearest`, and the squared distance to the runner-up in `other`.
    TwoNearest,
    /// The squared distance to the center that `own` names in `other`. Of the rest, the center
    /// of least squared distance times `scale` in `label`, and that product in `best`.
    Rival { own: &'a [F], scale: &'a [F] },
}

/// One entry a point, padded to whole blocks.
#[derive(Default)]
pub struct Found<F> {
    pub label: Vec<F>,
    pub best: Vec<F>,
    pub other: Vec<F>,
}

impl<F: Real> Found<F> {
    pub fn make_room(&mut self, len: usize) {
        for values in [&mut self.label, &mut self.best, &mut self.other] {
            if values.len() < len.next_multiple_of(BLOCK) {
                values.resize(len.next_multiple_of(BLOCK), F::ZERO);
            }
        }
    }
}

const NEAREST: u8 = 0;
const TWO_NEAREST: u8 = 1;
const RIVAL: u8 = 2;

/// The running answer for one vector of points.
#[derive(Clone, Copy)]
struct Running<V> {
    label: V,
    best: V,
    other: V,
    own: V,
}

struct Scan<'a, F, const MASKED: bool> {
    points: &'a Columns<F>,
    centers: &'a [F],
    own: &'a [F],
    scale: &'a [F],
}

impl<F: Real, const MASKED: bool> Scan<'_, F, MASKED> {
    /// Squared distances from two vectors of points, starting at `at`, to `N` centers.
    #[inline(always)]
    fn distances<S: Simd, const N: usize>(
        &self,
        simd: S,
        dim: usize,
        at: usize,
        first: usize,
    ) -> [[F::Vector<S>; 2]; N] {
        let mut sums = [[F::splat(simd, F::ZERO); 2]; N];
        let (points, centers) = (self.points.data.as_ptr(), self.centers.as_ptr());
        for axis in 0..dim {
            // SAFETY: `Columns` holds `dim` columns, each padded to a block of two vectors, and
            // `run` keeps `at` below the length and `first + N` within the centers. Checking
            // these bounds here would cost as much as the arithmetic.
            let pair = unsafe {
                let start = points.add(axis * self.points.stride + at);
                start.cast::<[F::Vector<S>; 2]>().read_unaligned()
            };
            for (slot, sum) in sums.iter_mut().enumerate() {
                // SAFETY: as above.
                let center = F::splat(simd, unsafe { *centers.add((first + slot) * dim + axis) });
                for half in 0..2 {
                    let difference = offset::<S, F, MASKED>(simd, pair[half], center);
                    sum[half] = F::fma(simd, difference, difference, sum[half]);
                }
            }
        }
        sums
    }

    #[inline(always)]
    fn offer<S: Simd, const MODE: u8>(
        &self,
        simd: S,
        running: &mut [Running<F::Vector<S>>; 2],
        center: usize,
        label: &mut F::Vector<S>,
        distances: [F::Vector<S>; 2],
    ) {
        for (state, mut value) in running.iter_mut().zip(distances) {
            if MODE == TWO_NEAREST {
                state.other = F::vmin(simd, state.other, F::vmax(simd, state.best, value));
            } else if MODE == RIVAL {
                let is_own = F::equal(simd, state.own, *label);
                state.other = F::select(simd, is_own, value, state.other);
                let scaled = F::vmul(simd, value, F::splat(simd, self.scale[center]));
                value = F::select(simd, is_own, F::splat(simd, F::INFINITY), scaled);
            }
            state.label = F::select(simd, F::less(simd, value, state.best), *label, state.label);
            state.best = F::vmin(simd, state.best, value);
        }
        *label = F::vadd(simd, *label, F::splat(simd, F::ONE));
    }

    /// `DIM` is the dimension where it is small enough to unroll, else 0.
    #[inline(always)]
    fn run<S: Simd, const MODE: u8, const DIM: usize>(&self, simd: S, found: &mut Found<F>) {
        let dim = if DIM == 0 { self.points.dim() } else { DIM };
        let (count, width) = (self.centers.len() / dim, lanes::<S, F>());
        let (zero, far) = (F::splat(simd, F::ZERO), F::splat(simd, F::INFINITY));
        for at in (0..self.points.len()).step_by(2 * width) {
            let mut running = [Running { label: zero, best: far, other: far, own: zero }; 2];
            if MODE == RIVAL {
                running[0].own = load::<S, F>(self.own, at);
                running[1].own = load::<S, F>(self.own, at + width);
            }
            let (mut center, mut label) = (0, zero);
            // Four centers at once give eight independent sums, which hides the latency of FMA.
            while DIM == 0 && center + 4 <= count {
                for distances in self.distances::<S, 4>(simd, dim, at, center) {
                    self.offer::<S, MODE>(simd, &mut running, center, &mut label, distances);
                    center += 1;
                }
            }
            while center < count {
                let [distances] = self.distances::<S, 1>(simd, dim, at, center);
                self.offer::<S, MODE>(simd, &mut running, center, &mut label, distances);
                center += 1;
            }
            for (half, state) in running.into_iter().enumerate() {
                store::<S, F>(&mut found.label, at + half * width, state.label);
                store::<S, F>(&mut found.best, at + half * width, state.best);
                if MODE != NEAREST {
                    store::<S, F>(&mut found.other, at + half * width, state.other);
                }
            }
        }
    }

    #[inline(always)]
    fn run_any<S: Simd, const MODE: u8>(&self, simd: S, found: &mut Found<F>) {
        match self.points.dim() {
            2 if !MASKED => self.run::<S, MODE, 2>(simd, found),
            3 if !MASKED => self.run::<S, MODE, 3>(simd, found),
            _ => self.run::<S, MODE, 0>(simd, found),
        }
    }

    #[inline(always)]
    fn answer<S: Simd>(self, simd: S, query: Query<F>, found: &mut Found<F>) {
        match query {
            Query::Nearest => self.run_any::<S, NEAREST>(simd, found),
            Query::TwoNearest => self.run_any::<S, TWO_NEAREST>(simd, found),
            Query::Rival { own, scale } => {
                Scan::<F, MASKED> { own, scale, ..self }.run_any::<S, RIVAL>(simd, found)
            }
        }
    }
}

kernel! {
    /// Answers `query` for every point against row-major `centers`. Ties go to the first center.
    pub fn nearest(simd, points: &'a Columns<F>, centers: &'a [F], query: Query<'a, F>, found: &'a mut Found<F>) -> () {
        found.make_room(points.len());
        match points.masked {
            true => Scan::<F, true> { points, centers, own: &[], scale: &[] }.answer(simd, query, found),
            false => Scan::<F, false> { points, centers, own: &[], scale: &[] }.answer(simd, query, found),
        }
    }
}
