//! The rows of one table, in groups by a key.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::points::Points;
use super::values::{Pattern, Values};

/// Numbers the distinct `keys` from 0 as they appear. Returns each one's number, and each number's first row.
pub fn number_keys(keys: &[u64]) -> (Vec<u32>, Vec<u32>) {
    let (mut numbers, mut firsts) = (FxHashMap::default(), Vec::new());
    let number = |(row, &key): (u32, &u64)| {
        *numbers.entry(key).or_insert_with(|| {
            firsts.push(row);
            firsts.len() as u32 - 1
        })
    };
    ((0..).zip(keys).map(number).collect(), firsts)
}

/// Room for a copy of some rows, in their own type.
#[derive(Default)]
pub struct Selection {
    words: Vec<u64>,
    starts: Vec<usize>,
    columns: Vec<u32>,
    weights: Vec<f64>,
}

impl Selection {
    /// One or more `rows` of `points`. Up to the `least` number, copies of the first follow with weight 0.
    pub fn copy(&mut self, points: &Points, rows: &[u32], least: usize) -> Points<'_> {
        let len = rows.len().max(least);
        let spans = (0..len).map(|at| points.span(*rows.get(at).unwrap_or(&rows[0]) as usize));
        let weighted = points.weights.is_some() || len > rows.len();
        if weighted {
            self.weights.clear();
            self.weights.extend(rows.iter().map(|&row| points.weight(row as usize)));
            self.weights.resize(len, 0.0);
        }
        if let Some(pattern) = points.pattern {
            (self.starts, self.columns) = (vec![0], Vec::new());
            for span in spans.clone() {
                self.columns.extend(&pattern.columns[span]);
                self.starts.push(self.columns.len());
            }
        }
        let size = points.pattern.map_or(len * points.dim, |_| self.columns.len());
        let words = &mut self.words;
        Points {
            masked: points.masked,
            values: match points.values {
                Values::Single(values) => Values::Single(gather(values, spans, size, words)),
                Values::Double(values) => Values::Double(gather(values, spans, size, words)),
                Values::Half(values) => Values::Half(gather(values, spans, size, words)),
                Values::BFloat16(values) => Values::BFloat16(gather(values, spans, size, words)),
                Values::Signed(values) => Values::Signed(gather(values, spans, size, words)),
                Values::Unsigned(values) => Values::Unsigned(gather(values, spans, size, words)),
            },
            pattern: points
                .pattern
                .map(|_| Pattern { starts: &self.starts, columns: &self.columns }),
            scales: None,
            weights: weighted.then_some(&self.weights),
            len,
            dim: points.dim,
        }
    }
}

/// Copies the `spans` of `values`, which hold `size` in all, to `words`.
fn gather<'w, T: bytemuck::Pod>(
    values: &[T],
    spans: impl Iterator<Item = Range<usize>>,
    size: usize,
    words: &'w mut Vec<u64>,
) -> &'w [T] {
    words.resize((size * size_of::<T>()).div_ceil(size_of::<u64>()), 0);
    let (copy, mut at) = (&mut bytemuck::cast_slice_mut(words)[..size], 0);
    for span in spans {
        copy[at..at + span.len()].copy_from_slice(&values[span.clone()]);
        at += span.len();
    }
    copy
}
