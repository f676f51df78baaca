//! Vectors rounded to one byte for each value, for products in integer arithmetic.
//!
//! AVX2 multiplies 32 pairs of bytes at once, into 16-bit sums that wrap around. Each vector is scaled
//! so that the values behind one such sum have a norm of at most √2¹⁵. By the Cauchy-Schwarz inequality
//! the final sum then fits, whatever happens on the way. So every processor gets the same exact integers.

use super::words::Instructions;
use super::{PANEL, vectorised};

/// The words of four bytes in a block, whose sums are then widened. Fewer allow a finer rounding.
pub(super) const BLOCK: usize = 32;
/// √2¹⁵, less what rounding can add to the norm of half a block.
const LARGEST_NORM: f32 = 176.9;
/// Two neighbouring products with bytes of up to 255 must fit 16 bits, after rounding.
const LARGEST_PAIR: f32 = 126.9;
/// A vector whose values are smaller than this is rounded to zero. Their squares may underflow.
const NEGLIGIBLE: f32 = 1e-15;
/// Turns four signed bytes into unsigned ones that are 128 larger.
pub(super) const UNSIGNED: u32 = 0x8080_8080;
/// Longer vectors could overflow the 32-bit sums.
const MAX_DIM: usize = 1 << 16;

/// How a vector relates to its bytes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rounding {
    /// What one unit of a byte stands for.
    pub step: f32,
    /// The squared norm of the vector.
    pub square: f32,
    /// At least the distance from the vector to what its bytes stand for.
    pub error: f32,
}

/// Vectors one after the other. One side of a product must be `unsigned`.
#[derive(Default)]
pub struct Bytes {
    words: Vec<u32>,
    pub(super) stride: usize,
    pub(super) flip: u32,
    pub roundings: Vec<Rounding>,
}

/// Some consecutive vectors of [`Bytes`], to be filled.
pub struct BytesMut<'a> {
    words: &'a mut [u32],
    flip: u32,
    roundings: &'a mut [Rounding],
}

impl Bytes {
    /// Whether this processor multiplies vectors of this length faster as bytes than as floats.
    pub fn are_fast(dim: usize) -> bool {
        Instructions::best() != Instructions::Plain && dim <= MAX_DIM
    }

    pub fn new(len: usize, dim: usize, unsigned: bool) -> Self {
        let mut bytes = Self { flip: if unsigned { UNSIGNED } else { 0 }, ..Self::default() };
        (bytes.stride, bytes.roundings) = (dim.div_ceil(4), vec![Rounding::default(); len]);
        bytes.words = vec![0; len * bytes.stride];
        bytes
    }

    /// Consecutive parts of `size` vectors, for threads to fill.
    pub fn parts(&mut self, size: usize) -> impl Iterator<Item = BytesMut<'_>> {
        let (words, flip) = (self.words.chunks_mut(size * self.stride), self.flip);
        let parts = words.zip(self.roundings.chunks_mut(size));
        parts.map(move |(words, roundings)| BytesMut { words, flip, roundings })
    }

    #[inline(always)]
    pub(super) fn vector(&self, index: u32) -> &[u32] {
        &self.words[index as usize * self.stride..][..self.stride]
    }

    /// Starts to bring a vector into the cache.
    #[inline]
    pub fn prefetch(&self, index: u32) {
        self.vector(index).iter().step_by(16).for_each(super::prefetch);
        super::prefetch(&self.roundings[index as usize]);
    }
}

impl BytesMut<'_> {
    pub fn len(&self) -> usize {
        self.roundings.len()
    }

    /// Rounds `values`, which are finite and padded with zeros to whole panels.
    pub fn set(&mut self, index: usize, values: &[f32]) {
        let stride = self.words.len() / self.len();
        let words = &mut self.words[index * stride..][..stride];
        self.roundings[index] = vectorised(
            #[inline(always)]
            || round(values, words, self.flip),
        );
    }
}

/// The step that keeps the bytes of `values` within both limits, and their squared norm.
#[inline(always)]
fn measure(values: &[f32]) -> (f32, f32) {
    let (mut pairs, mut heaviest, mut square) = ([0f32; PANEL], 0f32, 0.0);
    for block in values.chunks(4 * BLOCK) {
        let mut squares = [0f32; PANEL];
        for line in block.as_chunks::<PANEL>().0 {
            for lane in 0..PANEL {
                squares[lane] += line[lane] * line[lane];
                let pair = line[lane].abs() + line[lane ^ 1].abs();
                pairs[lane] = if pair > pairs[lane] { pair } else { pairs[lane] };
            }
        }
        // The first two bytes of each word go to one sum, and the last two to another.
        for half in [0, 2] {
            let sum: f32 = squares.chunks(4).map(|word| word[half] + word[half + 1]).sum();
            (heaviest, square) = (heaviest.max(sum), square + sum);
        }
    }
    let pair = pairs.into_iter().fold(NEGLIGIBLE, f32::max);
    ((heaviest.sqrt() / LARGEST_NORM).max(pair / LARGEST_PAIR), square)
}

#[inline(always)]
fn round(values: &[f32], words: &mut [u32], flip: u32) -> Rounding {
    /// Adding this rounds a small float to a whole number, and leaves that in its lowest bits.
    const SHIFT: f32 = (3 << 22) as f32;
    let (step, square) = measure(values);
    let (scale, mut errors) = (1.0 / step, [0f32; PANEL]);
    for line in values.as_chunks::<PANEL>().0 {
        for lane in 0..PANEL {
            let scaled = line[lane] * scale;
            errors[lane] += (scaled - (scaled + SHIFT - SHIFT)).powi(2);
        }
    }
    for (byte, value) in bytemuck::cast_slice_mut::<_, u8>(words).iter_mut().zip(values) {
        *byte = (value * scale + SHIFT).to_bits() as u8 ^ flip as u8;
    }
    // The margins cover the float32 arithmetic above.
    let error = 1.001 * step * errors.iter().sum::<f32>().sqrt() + 1e-6 * square.sqrt();
    Rounding { step, square, error }
}
