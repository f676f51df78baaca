//! Assignment among a few centers: each group of neighbouring points has a shortlist of its own.

use pulp::Simd;

use super::real::{bits, lanes, load, offset, store};
use super::{Columns, Found, Real, kernel};

/// The points that share a shortlist: one of the widest vectors.
pub const GROUP: usize = 16;

/// The centers of each group, end to end, and where each group's end.
#[derive(Default)]
pub struct Shortlists {
    pub centers: Vec<u32>,
    pub ends: Vec<usize>,
}

impl Shortlists {
    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        let mut start = 0;
        self.ends.iter().map(move |&end| &self.centers[std::mem::replace(&mut start, end)..end])
    }
}

/// The work on a group, `N` vectors at once. `DIM` is the dimension if it is unrolled, else 0.
struct Scan<'a, S, F, const N: usize, const DIM: usize, const MASKED: bool = false> {
    simd: S,
    points: &'a Columns<F>,
    centers: &'a [F],
}

/// Calls a method of the [`Scan`] that suits the vectors and the points.
macro_rules! scan {
    ($simd:ident, $points:ident, $centers:ident, $($call:tt)*) => {{
        let (simd, points, centers) = ($simd, $points, $centers);
        match (lanes::<S, F>() == GROUP, points.dim()) {
            (true, _) if points.masked => Scan::<S, F, 1, 0, true> { simd, points, centers }.$($call)*,
            (false, _) if points.masked => Scan::<S, F, 2, 0, true> { simd, points, centers }.$($call)*,
            (true, 2) => Scan::<S, F, 1, 2> { simd, points, centers }.$($call)*,
            (true, _) => Scan::<S, F, 1, 0> { simd, points, centers }.$($call)*,
            (false, 2) => Scan::<S, F, 2, 2> { simd, points, centers }.$($call)*,
            (false, _) => Scan::<S, F, 2, 0> { simd, points, centers }.$($call)*,
        }
    }};
}

impl<S: Simd, F: Real, const N: usize, const DIM: usize, const MASKED: bool>
    Scan<'_, S, F, N, DIM, MASKED>
{
    /// Squared distances from the vectors that start at row `at` to each of `M` centers.
    #[inline(always)]
    fn distances<const M: usize>(&self, at: usize, chosen: [u32; M]) -> [[F::Vector<S>; N]; M] {
        let (simd, dim) = (self.simd, if DIM == 0 { self.points.dim() } else { DIM });
        let mut centers = [self.centers; M];
        for (row, center) in centers.iter_mut().zip(chosen) {
            *row = &self.centers[center as usize * dim..][..dim];
        }
        let mut sums = [[F::splat(simd, F::ZERO); N]; M];
        for axis in 0..dim {
            // SAFETY: `at` lies in a group that starts below the length, and `Columns` pads each of
            // its `dim` columns to whole groups. A check here would cost as much as the arithmetic.
            let vectors = unsafe {
                let start = self.points.data.as_ptr().add(axis * self.points.stride + at);
                start.cast::<[F::Vector<S>; N]>().read_unaligned()
            };
            for (sums, center) in sums.iter_mut().zip(centers) {
                for (sum, vector) in sums.iter_mut().zip(vectors) {
                    let difference =
                        offset::<S, F, MASKED>(simd, vector, F::splat(simd, center[axis]));
                    *sum = F::fma(simd, difference, difference, *sum);
                }
            }
        }
        sums
    }

    /// Tells `visit` each center of `list` and its squared distances. Long rows take three centers at
    /// once, which hides the latency of FMA.
    #[inline(always)]
    fn each(&self, at: usize, list: &[u32], mut visit: impl FnMut(u32, [F::Vector<S>; N])) {
        let (triples, rest) = if DIM == 0 { list.as_chunks::<3>() } else { (&[][..], list) };
        for &triple in triples {
            for (center, squares) in triple.into_iter().zip(self.distances(at, triple)) {
                visit(center, squares);
            }
        }
        for &center in rest {
            visit(center, self.distances(at, [center])[0]);
        }
    }

    #[inline(always)]
    fn choose(&self, lists: &Shortlists, factors: &[[F; 2]], own: &[F], chosen: &mut [F]) {
        let (simd, width) = (self.simd, lanes::<S, F>());
        for (first, list) in (0..self.points.len()).step_by(GROUP).zip(lists.iter()) {
            for at in (first..first + GROUP).step_by(N * width) {
                let own: [_; N] = std::array::from_fn(|way| load::<S, F>(own, at + way * width));
                let (mut labels, mut best) = (own, [F::splat(simd, F::INFINITY); N]);
                self.each(
                    at,
                    list,
                    #[inline(always)]
                    |center, squares| {
                        let label = F::splat(simd, F::from_index(center as usize));
                        let [staying, joining] = factors[center as usize];
                        let (staying, joining) = (F::splat(simd, staying), F::splat(simd, joining));
                        for way in 0..N {
                            let factor =
                                F::select(simd, F::equal(simd, own[way], label), staying, joining);
                            let price = F::vmul(simd, squares[way], factor);
                            labels[way] = F::select(
                                simd,
                                F::less(simd, price, best[way]),
                                label,
                                labels[way],
                            );
                            best[way] = F::vmin(simd, best[way], price);
                        }
                    },
                );
                (0..N).for_each(|way| store::<S, F>(chosen, at + way * width, labels[way]));
            }
        }
    }

    #[inline(always)]
    fn rank(
        &self,
        group: usize,
        near: &[u32],
        squares: &mut Vec<[F; GROUP]>,
        found: &mut Found<F>,
    ) {
        let (simd, width) = (self.simd, lanes::<S, F>());
        assert!(group * GROUP < self.points.len());
        squares.resize(squares.len().max(near.len()), [F::ZERO; GROUP]);
        for lane in (0..GROUP).step_by(N * width) {
            let (at, far) = (group * GROUP + lane, F::splat(simd, F::INFINITY));
            let (mut labels, mut best, mut second) =
                ([F::splat(simd, F::ZERO); N], [far; N], [far; N]);
            let mut next = 0;
            self.each(
                at,
                near,
                #[inline(always)]
                |center, values| {
                    let label = F::splat(simd, F::from_index(center as usize));
                    for (way, value) in values.into_iter().enumerate() {
                        store::<S, F>(&mut squares[next], lane + way * width, value);
                        second[way] = F::vmin(simd, second[way], F::vmax(simd, best[way], value));
                        labels[way] =
                            F::select(simd, F::less(simd, value, best[way]), label, labels[way]);
                        best[way] = F::vmin(simd, best[way], value);
                    }
                    next += 1;
                },
            );
            for way in 0..N {
                store::<S, F>(&mut found.label, at + way * width, labels[way]);
                store::<S, F>(&mut found.best, at + way * width, best[way]);
                store::<S, F>(&mut found.other, at + way * width, second[way]);
            }
        }
    }
}

kernel! {
    /// Each point's cheapest center on its group's list, in `chosen`. A center's price is its squared
    /// distance times the first of its `factors` if `own` names it, and else times the second.
    pub fn choose(
        simd, points: &'a Columns<F>, lists: &'a Shortlists, centers: &'a [F], factors: &'a [[F; 2]],
        own: &'a [F], chosen: &'a mut [F]
    ) -> () {
        scan!(simd, points, centers, choose(lists, factors, own, chosen));
    }
}

kernel! {
    /// Answers [`super::Query::TwoNearest`] for one group among the `near` centers, and leaves its
    /// squared distances to each of them in `squares`.
    pub fn rank(
        simd, points: &'a Columns<F>, group: usize, centers: &'a [F], near: &'a [u32],
        squares: &'a mut Vec<[F; GROUP]>, found: &'a mut Found<F>
    ) -> () {
        scan!(simd, points, centers, rank(group, near, squares, found));
    }
}

kernel! {
    /// Adds a list: those `near` centers whose `squares` are at most `factor · limits` for some point.
    pub fn shortlist(
        simd, near: &'a [u32], squares: &'a [[F; GROUP]], limits: &'a [F; GROUP], factor: F,
        lists: &'a mut Shortlists
    ) -> () {
        let (limits, mut end) = (limits.map(|limit| limit * factor), lists.centers.len());
        lists.centers.resize(end + near.len(), 0);
        for (&center, squares) in near.iter().zip(squares) {
            let mut beyond = u64::MAX;
            for at in (0..GROUP).step_by(lanes::<S, F>()) {
                beyond &= bits::<S, F>(F::less(simd, load::<S, F>(&limits, at), load::<S, F>(squares, at)));
            }
            lists.centers[end] = center;
            end += usize::from(beyond != (1 << lanes::<S, F>()) - 1);
        }
        lists.centers.truncate(end);
        lists.ends.push(end);
    }
}
