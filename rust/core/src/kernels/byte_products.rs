//! Blocked products of vectors that are rounded to `bytes`.

use super::PANEL;
use super::bytes::{BLOCK, Bytes, UNSIGNED};
use super::words::{Instructions, WithWords, Words};

/// One word of each of a panel's vectors.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Line([u32; PANEL]);

/// A few signed vectors stored by word, so that one word of another vector meets many of them at once.
#[derive(Default)]
pub struct BytePanels {
    lines: Vec<Line>,
    len: usize,
    stride: usize,
}

pub(super) struct Products<'a> {
    pub panels: &'a BytePanels,
    pub others: &'a Bytes,
    pub chosen: &'a [u32],
    pub out: &'a mut Vec<f32>,
}

impl WithWords for Products<'_> {
    #[inline(always)]
    fn run<W: Words, const R: usize, const V: usize>(self) {
        self.panels.products_with::<W, R, V>(self.others, self.chosen, self.out);
    }
}

impl BytePanels {
    pub fn load(&mut self, bytes: &Bytes, vectors: &[u32]) {
        debug_assert_eq!(bytes.flip, 0);
        (self.len, self.stride) = (vectors.len(), bytes.stride);
        self.lines.resize(self.len.div_ceil(PANEL) * self.stride, Line::default());
        for (lines, vectors) in self.lines.chunks_mut(self.stride).zip(vectors.chunks(PANEL)) {
            for (lane, &vector) in (0..PANEL).zip(vectors) {
                lines
                    .iter_mut()
                    .zip(bytes.vector(vector))
                    .for_each(|(line, &word)| line.0[lane] = word);
            }
        }
    }

    /// The number of vectors, padded to whole panels.
    pub fn width(&self) -> usize {
        self.len.next_multiple_of(PANEL)
    }

    /// The product of the bytes of each `chosen` unsigned vector with those of each vector here. `out`
    /// gets a row of the panels' width for each, and perhaps more. The padding holds any finite values.
    pub fn products(&self, others: &Bytes, chosen: &[u32], out: &mut Vec<f32>) {
        Instructions::best().run(Products { panels: self, others, chosen, out });
    }

    /// The same in blocks of `R` chosen vectors by up to `V` registers.
    #[inline(always)]
    fn products_with<W: Words, const R: usize, const V: usize>(
        &self,
        others: &Bytes,
        chosen: &[u32],
        out: &mut Vec<f32>,
    ) {
        assert!(others.stride == self.stride && others.flip == UNSIGNED);
        let (width, registers) = (self.width(), self.len.div_ceil(W::LANES));
        out.resize(out.len().max(chosen.len().next_multiple_of(R) * width), 0.0);
        let blocks = self.stride.div_ceil(BLOCK);
        let mut starts = vec![W::zero(); registers * blocks];
        for register in 0..registers {
            let first = register * W::LANES;
            let lines = self.lines[first / PANEL * self.stride..][..self.stride].chunks(BLOCK);
            for (start, lines) in starts[register * blocks..].iter_mut().zip(lines) {
                let mut sum = W::zero();
                for line in lines {
                    sum = sum.add_products(UNSIGNED, W::load(&line.0[first % PANEL..]));
                }
                *start = sum.negated();
            }
        }
        for (group, out) in chosen.chunks(R).zip(out.chunks_mut(R * width)) {
            let group = std::array::from_fn(|at| others.vector(group[at.min(group.len() - 1)]));
            for first in (0..registers).step_by(V) {
                let starts = &starts[first * blocks..];
                match registers - first {
                    1 => self.block::<W, R, 1>(group, first, starts, out),
                    2 if V > 2 => self.block::<W, R, 2>(group, first, starts, out),
                    _ => self.block::<W, R, V>(group, first, starts, out),
                }
            }
        }
    }

    /// The products of `R` vectors with `V` registers from the `first`. The sums of each block of words
    /// begin at `starts`, which cancel the 128 that unsigned bytes are larger by.
    #[inline(always)]
    fn block<W: Words, const R: usize, const V: usize>(
        &self,
        others: [&[u32]; R],
        first: usize,
        starts: &[W],
        out: &mut [f32],
    ) {
        let (stride, blocks) = (self.stride, self.stride.div_ceil(BLOCK));
        let places: [usize; V] = std::array::from_fn(|part| (first + part) * W::LANES);
        let panels = places.map(|place| &self.lines[place / PANEL * stride..][..stride]);
        let mut totals = [[W::zero(); V]; R];
        for block in 0..blocks {
            let mut sums: [[W; V]; R] =
                [std::array::from_fn(|part| starts[part * blocks + block]); R];
            for word in block * BLOCK..stride.min((block + 1) * BLOCK) {
                let mut signed = [W::zero(); V];
                for part in 0..V {
                    // SAFETY: each panel has `stride` lines. A check would cost as much as the arithmetic.
                    let line = unsafe { &panels[part].get_unchecked(word).0 };
                    signed[part] = W::load(&line[places[part] % PANEL..]);
                }
                for row in 0..R {
                    // SAFETY: each vector has `stride` words, as the caller has asserted.
                    let unsigned = unsafe { *others[row].get_unchecked(word) };
                    for part in 0..V {
                        sums[row][part] = sums[row][part].add_products(unsigned, signed[part]);
                    }
                }
            }
            for row in 0..R {
                for part in 0..V {
                    totals[row][part] = totals[row][part].add_widened(sums[row][part]);
                }
            }
        }
        for row in 0..R {
            for part in 0..V {
                totals[row][part].store(&mut out[row * self.width() + places[part]..]);
            }
        }
    }
}
