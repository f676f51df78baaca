//! Rules out all but a few centers for each row, by bounds on their distances that cost far less than
//! the distances do. The bounds hold whatever the rounding.

use std::borrow::Cow;
use std::collections::BinaryHeap;

use super::frame::{Frame, Packed};
use super::points::Points;
use crate::driver::Threads;
use crate::kernels::{self, BytePanels, Bytes, PANEL, Real, Rounding, Tile, ordered, vectorised};

/// The centers that meet a tile of rows at once. Their products stay in the nearest cache.
const STRIP: usize = 48;
/// Beyond this size in the frame, a center may have been pulled in, and its squares may overflow.
const REACH: f32 = 1e13;

/// Where bytes prove too coarse for a tile, so many of the next go straight to floats.
const FLOAT_TILES: usize = 16;

/// The centers to list for a row.
#[derive(Clone, Copy)]
pub enum Wanted {
    Nearest(usize),
    /// Up to this squared distance, or to this key of a metric.
    Within(f64),
}

/// The centers that may be among a row's `n` nearest, or within a given limit if `n` is 0.
#[derive(Default, Clone)]
pub struct Shortlist {
    n: usize,
    /// The `n` least upper bounds.
    uppers: BinaryHeap<(i64, u32)>,
    /// No center that is farther than this is needed, and none that is not listed is nearer.
    pub limit: f32,
    /// Lower bounds on squared distances in the frame, and their centers.
    pub entries: Vec<(f32, u32)>,
}

impl Shortlist {
    fn reset(&mut self, wanted: Wanted, scale: f64) {
        (self.n, self.limit) = match wanted {
            Wanted::Nearest(n) => (n, f32::INFINITY),
            Wanted::Within(square) => (0, ((square * scale * scale) as f32).next_up()),
        };
        self.uppers.clear();
        self.entries.clear();
    }

    #[inline]
    fn add(&mut self, center: usize, lower: f32, upper: f32) {
        self.entries.push((lower, center as u32));
        if upper < self.limit && self.n > 0 {
            if self.uppers.len() == self.n {
                self.uppers.pop();
            }
            self.uppers.push((ordered(upper.into()), upper.to_bits()));
            let worst = self.uppers.peek().filter(|_| self.uppers.len() == self.n);
            self.limit = worst.map_or(f32::INFINITY, |worst| f32::from_bits(worst.1));
        }
    }

    /// Drops the centers that later ones have ruled out.
    fn close(&mut self) {
        self.entries.retain(|entry| entry.0 <= self.limit);
    }
}

#[derive(Default)]
pub struct Buffers {
    pub lists: Vec<Shortlist>,
    tile: Tile<f32>,
    products: Vec<f32>,
    panels: BytePanels,
}

/// One side's part in the bounds on a squared distance.
#[derive(Clone, Copy, Default)]
struct Terms {
    /// Its squared norm and any offset, less the `slack` for float32 rounding.
    base: f32,
    slack: f32,
    /// The fields of its [`Rounding`], and at least the norm of its bytes. A center has them doubled.
    step: f32,
    error: f32,
    norm: f32,
}

impl Terms {
    fn new(
        Rounding { step, square, error }: Rounding,
        offset: f32,
        dim: usize,
        factor: f32,
    ) -> Self {
        // The error of floats is at most γ(|x| + |c|)², which is at most 2γ(|x|² + |c|²).
        let slack =
            2.0 * Packed::<f32>::rounding(dim) as f32 * (square + offset.abs()) + f32::TINY as f32;
        let [step, error, norm] =
            [step, error, (square + slack).sqrt() + error].map(|x| x * factor);
        Self { base: square + offset - slack, slack, step, error, norm }
    }
}

pub struct Screen<'a> {
    pub centers: Cow<'a, [f64]>,
    /// About the mean of the centers, where bytes are finest.
    pub frame: Frame,
    offsets: Vec<f32>,
    usable: bool,
    bytes: Option<(Bytes, Vec<Terms>)>,
    floats: std::sync::OnceLock<(Packed<f32>, Vec<f32>)>,
}

impl<'a> Screen<'a> {
    /// Whether rounding `k` centers and these `points` to bytes pays.
    pub fn has_bytes(points: &Points, k: usize) -> bool {
        points.pattern.is_none()
            && !points.masked
            && points.dim >= 32
            && k >= 192
            && points.len >= 32
            && Bytes::are_fast(points.dim)
    }

    /// For rows like these `points`, and the row-major `centers`. Any `offsets` are added to their squared distances in
    /// the frame.
    pub fn new(
        points: &Points,
        frame: &Frame,
        centers: Cow<'a, [f64]>,
        offsets: Option<&[f64]>,
        threads: Threads,
    ) -> Self {
        let (dim, k) = (points.dim, centers.len() / points.dim);
        let offsets: Vec<f32> =
            (0..k).map(|at| offsets.map_or(0.0, |all| all[at] as f32)).collect();
        let usable = !points.masked
            && frame.reach(&centers) < REACH.into()
            && kernels::magnitude(&offsets) < 1e30;
        let rounds = usable && Self::has_bytes(points, k);
        let places = Points::own(&centers, dim, None);
        let frame = if rounds { frame.about_mean(&places) } else { frame.clone() };
        let bytes = rounds.then(|| {
            let bytes =
                frame.load_bytes(&places, &(0..k as u32).collect::<Vec<_>>(), true, threads);
            let terms = bytes.roundings.iter().zip(&offsets);
            let terms =
                terms.map(|(&center, &offset)| Terms::new(center, offset, dim, 2.0)).collect();
            (bytes, terms)
        });
        Self { centers, frame, offsets, usable, bytes, floats: Default::default() }
    }

    /// Whether it can screen these row-major `rows`, which its frame was not made for.
    pub fn reaches(&self, rows: &[f64]) -> bool {
        self.frame.reach(rows) < REACH.into()
    }

    /// Fills the lists of a tile of `rows` with what is `wanted` for each. `float_tiles` counts down the tiles that
    /// do not try bytes.
    pub fn list(
        &self,
        points: &Points,
        rows: &[u32],
        wanted: &dyn Fn(usize) -> Wanted,
        float_tiles: &mut usize,
        buffers: &mut Buffers,
    ) {
        if !self.usable {
            return self.list_all(rows, buffers);
        }
        if *float_tiles == 0
            && !self.by_bytes(points, rows, buffers.reset(rows, wanted, self.frame.scale))
        {
            *float_tiles = FLOAT_TILES;
        }
        if *float_tiles > 0 {
            self.by_floats(points, rows, buffers.reset(rows, wanted, self.frame.scale));
            *float_tiles -= 1;
        }
    }

    pub fn list_all(&self, rows: &[u32], buffers: &mut Buffers) {
        let all = || (0..self.offsets.len() as u32).map(|center| (f32::NEG_INFINITY, center));
        let lists = &mut buffers.reset(rows, &|_| Wanted::Nearest(1), 1.0).lists;
        lists.iter_mut().for_each(|list| list.entries.extend(all()));
    }

    /// Lists by products of bytes. Returns `false` where those are too coarse to be of use, as for clusters that are
    /// much narrower than the data.
    fn by_bytes(&self, points: &Points, rows: &[u32], buffers: &mut Buffers) -> bool {
        let Some((centers, terms)) = &self.bytes else { return false };
        let Buffers { lists, products, panels, .. } = buffers;
        let bytes = self.frame.load_bytes(points, rows, false, Threads::SERIAL);
        let numbers: [u32; Tile::<f32>::ROWS] = std::array::from_fn(|row| row as u32);
        panels.load(&bytes, &numbers[..rows.len()]);
        let mut lanes: Vec<Lanes> = bytes
            .roundings
            .chunks(PANEL)
            .zip(lists.chunks(PANEL))
            .map(|(part, lists)| Lanes::new(part, lists, points.dim))
            .collect();
        for first in (0..terms.len()).step_by(STRIP) {
            let strip: [u32; STRIP] = std::array::from_fn(|at| (first + at) as u32);
            let terms = &terms[first..terms.len().min(first + STRIP)];
            panels.products(centers, &strip[..terms.len()], products);
            for (panel, (lanes, lists)) in lanes.iter_mut().zip(lists.chunks_mut(PANEL)).enumerate()
            {
                let products =
                    products.as_chunks().0[panel..].iter().step_by(panels.width() / PANEL);
                vectorised(
                    #[inline(always)]
                    || lanes.scan(products, terms, first, lists),
                );
            }
        }
        lists.iter_mut().for_each(Shortlist::close);
        // An exact distance takes as long as some tens of float32 products.
        let listed: usize = lists.iter().map(|list| list.entries.len()).sum();
        listed <= rows.len() * (2 * lists[0].n + terms.len() / 32)
    }

    /// The same by products of floats, which always serves.
    fn by_floats(&self, points: &Points, rows: &[u32], buffers: &mut Buffers) {
        let (Buffers { lists, tile, products, .. }, dim) = (buffers, points.dim);
        let slack = |square, offset| {
            Terms::new(Rounding { square, ..Rounding::default() }, offset, dim, 1.0).slack
        };
        let (packed, shifts) = self.floats.get_or_init(|| {
            let packed = self.frame.pack(points, &self.centers, Threads::SERIAL);
            let pairs = packed.norms.iter().zip(&self.offsets);
            let shifts = pairs.map(|(&square, &offset)| offset - slack(square, offset));
            let shifts = shifts.chain([0.0; PANEL]).collect();
            (packed, shifts)
        });
        self.frame.load_tile(points, rows, tile);
        packed.distances(tile, products, |row, square, squares| {
            let (list, own) = (&mut lists[row], slack(square, 0.0));
            let lines = squares.as_chunks::<PANEL>().0.iter().zip(shifts.as_chunks::<PANEL>().0);
            vectorised(
                #[inline(always)]
                || {
                    for (line, (squares, shifts)) in lines.enumerate() {
                        let lowers: [f32; PANEL] =
                            std::array::from_fn(|lane| squares[lane] + shifts[lane] - own);
                        for lane in within(&lowers, &[list.limit; PANEL]) {
                            let center = line * PANEL + lane;
                            if let Some(offset) = self.offsets.get(center) {
                                list.add(
                                    center,
                                    lowers[lane],
                                    squares[lane] + 2.0 * offset - shifts[lane] + own,
                                );
                            }
                        }
                    }
                },
            );
            list.close();
        });
    }
}

impl Buffers {
    fn reset(&mut self, rows: &[u32], wanted: &dyn Fn(usize) -> Wanted, scale: f64) -> &mut Self {
        self.lists.resize_with(rows.len(), Shortlist::default);
        self.lists.iter_mut().enumerate().for_each(|(at, list)| list.reset(wanted(at), scale));
        self
    }
}

/// The lanes whose `values` are at most their `limits`.
#[inline(always)]
fn within(values: &[f32; PANEL], limits: &[f32; PANEL]) -> impl Iterator<Item = usize> + use<> {
    let mut mask = 0u32;
    for lane in 0..PANEL {
        mask |= u32::from(values[lane] <= limits[lane]) << lane;
    }
    std::iter::from_fn(move || {
        let lane = (mask != 0).then_some(mask.trailing_zeros() as usize)?;
        mask &= mask - 1;
        Some(lane)
    })
}

/// The [`Terms`] of a panel of rows, and the limits of their lists.
#[derive(Default)]
struct Lanes {
    bases: [f32; PANEL],
    slacks: [f32; PANEL],
    steps: [f32; PANEL],
    errors: [f32; PANEL],
    norms: [f32; PANEL],
    limits: [f32; PANEL],
}

impl Lanes {
    fn new(rows: &[Rounding], lists: &[Shortlist], dim: usize) -> Self {
        let mut lanes = Self { limits: [f32::NEG_INFINITY; PANEL], ..Self::default() };
        for (lane, &row) in rows.iter().enumerate() {
            let Terms { base, slack, step, error, norm } = Terms::new(row, 0.0, dim, 1.0);
            (lanes.bases[lane], lanes.slacks[lane], lanes.steps[lane]) = (base, slack, step);
            (lanes.errors[lane], lanes.norms[lane], lanes.limits[lane]) =
                (error, norm, lists[lane].limit);
        }
        lanes
    }

    /// Lists those of the `centers`, from the `first` on, that their `products` do not rule out.
    #[inline(always)]
    fn scan<'p>(
        &mut self,
        products: impl Iterator<Item = &'p [f32; PANEL]>,
        centers: &[Terms],
        first: usize,
        lists: &mut [Shortlist],
    ) {
        for (index, (products, center)) in products.zip(centers).enumerate() {
            let (mut doubts, mut lowers) = ([0.0; PANEL], [0.0; PANEL]);
            for lane in 0..PANEL {
                // The rounded product x̃·c̃ is within |x − x̃||c| + |x̃||c − c̃| of x·c.
                doubts[lane] = self.errors[lane] * center.norm + self.norms[lane] * center.error;
                let twice = products[lane] * self.steps[lane] * center.step;
                lowers[lane] = self.bases[lane] + center.base - twice - doubts[lane];
            }
            for lane in within(&lowers, &self.limits) {
                let width = 2.0 * (doubts[lane] + self.slacks[lane] + center.slack);
                lists[lane].add(first + index, lowers[lane], lowers[lane] + width);
                self.limits[lane] = lists[lane].limit;
            }
        }
    }
}
