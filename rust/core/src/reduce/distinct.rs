//! The distinct rows of data that comes from up to three bytes a row, as the pixels of a photograph do. A bit for
//! each possible row says whether it occurs, and the number of set bits before it is its position.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::data::points::Points;
use crate::data::values::{Values, with_values};
use crate::driver::Threads;
use crate::kernels::{self, Element};

pub const MAX_DIM: usize = 3;
/// The rows of one task, at least.
const PART: usize = 1 << 14;

/// The value that each byte stands for.
type Scale = [f64; 256];

pub struct Distinct {
    /// Row-major.
    pub values: Vec<f64>,
    pub counts: Vec<f64>,
    /// For each of the caller's rows, the position of its copy.
    positions: Vec<u32>,
}

impl Distinct {
    /// Of dense rows without weights. `None` unless all values are whole numbers from 0 to 255, or such numbers
    /// divided by 255.
    pub fn of(points: &Points, threads: Threads) -> Option<Self> {
        let scales: [fn(f64) -> f64; 3] =
            [|byte| byte, |byte| byte / 255.0, |byte| f64::from(byte as f32 / 255.0)];
        let (scale, mut positions) = scales.into_iter().find_map(|value| {
            let scale: Scale = std::array::from_fn(|byte| value(byte as f64));
            Some((scale, codes(points, &scale, threads)?))
        })?;
        let bits = Vec::from_iter((0..1 << (8 * points.dim - 6)).map(|_| AtomicU64::new(0)));
        let place = |code: u32| (code as usize / 64, 1 << (code % 64));
        threads.map_parts(&mut positions, PART, |_, codes| {
            for (word, bit) in codes.iter().map(|&code| place(code)) {
                // Most bits are set already, and reading one leaves its cache line to the other cores.
                if bits[word].load(Relaxed) & bit == 0 {
                    bits[word].fetch_or(bit, Relaxed);
                }
            }
        });
        let (mut values, mut count) = (Vec::new(), 0);
        let words = Vec::from_iter(bits.into_iter().zip(0u32..).map(|(bits, word)| {
            let (bits, before) = (bits.into_inner(), count);
            let mut left = bits;
            while left != 0 {
                let bytes = (64 * word + left.trailing_zeros()).to_le_bytes();
                values.extend(bytes[..points.dim].iter().map(|&byte| scale[byte as usize]));
                (left, count) = (left & (left - 1), count + 1);
            }
            (bits, before)
        }));
        threads.map_parts(&mut positions, PART, |_, codes| {
            kernels::vectorised(
                #[inline(always)]
                || {
                    for code in codes {
                        let (word, bit) = place(*code);
                        *code = words[word].1 + (words[word].0 & (bit - 1)).count_ones();
                    }
                },
            )
        });
        let mut counts = vec![0u32; count as usize];
        positions.iter().for_each(|&position| counts[position as usize] += 1);
        Some(Self { values, counts: counts.into_iter().map(f64::from).collect(), positions })
    }

    /// The labels of the caller's rows, given those of the distinct ones.
    pub fn spread(mut self, labels: &[u32], threads: Threads) -> Vec<u32> {
        threads.map_parts(&mut self.positions, PART, |_, part| {
            part.iter_mut().for_each(|slot| *slot = labels[*slot as usize])
        });
        self.positions
    }
}

/// The bytes of each row as one number, if every value is on the `scale`.
fn codes(points: &Points, scale: &Scale, threads: Threads) -> Option<Vec<u32>> {
    let (values, dim, factor) = (points.plain()?, points.dim, 1.0 / scale[1]);
    let mut codes = vec![0; points.len];
    let fits = threads.map_parts(&mut codes, PART, |first, codes| {
        if let Values::Unsigned(bytes) = values {
            for (code, row) in codes.iter_mut().zip(bytes[first * dim..].chunks_exact(dim)) {
                *code = row.iter().rfold(0, |code, &byte| code << 8 | u32::from(byte));
            }
            return true;
        }
        with_values!(values, values => {
            codes.iter_mut().zip(values[first * dim..].chunks_exact(dim)).all(|(code, row)| {
                let mut fits = true;
                *code = row.iter().rfold(0, |code, value| {
                    let byte = (value.widen() * factor + 0.5) as u8;
                    fits &= scale[byte as usize] == value.widen();
                    code << 8 | u32::from(byte)
                });
                fits
            })
        })
    });
    fits.into_iter().all(|fits| fits).then_some(codes)
}
