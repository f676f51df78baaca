//! A coreset of pairs of points, by merge and reduce (Bentley and Saxe, 1980). Summaries move up through the
//! tiers, so that few points are summarised many times over.

use std::sync::Arc;

use super::{Coreset, TIERS};
use crate::data::frame::Frame;
use crate::data::points::{Points, normalise};
use crate::driver::memory::{self, grouped};
use crate::driver::random::Random;
use crate::driver::{self, Monitor, Search, Threads};
use crate::error::Result;
use crate::kernels;
use crate::reduce::compress::{Level, MAX_COPY, Pairing, Target};
use crate::reduce::importance;
use crate::reduce::piece::{Floats, Piece};

/// A tier is summarised once it holds this many times `size` points.
const CAPACITY: usize = 4;
/// The pieces of a tier are joined when there are more. More make each batch copy a longer list.
const MAX_PIECES: usize = 64;

impl Coreset {
    pub(super) fn add_to_pairs(
        &self,
        points: &Points,
        search: Search,
        monitor: &mut dyn Monitor,
    ) -> Result<Self> {
        if points.len > self.size.saturating_mul(CAPACITY) {
            let summary = self.reduce(points, 0.0, 2 * self.size, search, monitor)?;
            return self.absorb(vec![(1, Arc::new(summary))], points.dim, search, monitor);
        }
        memory::require(24.0 * (points.len + points.values.len()) as f64, || {
            [format!("holding {} more points", grouped(points.len)), "Use a smaller size.".into()]
        })?;
        points.check("X")?;
        let mut piece = Piece::empty(points.pattern.is_some());
        piece.extend(points, points.weighted().map(|row| (row, points.weight(row))));
        self.absorb(vec![(0, Arc::new(piece))], points.dim, search, monitor)
    }

    /// Puts each piece in its tier, and summarises the tiers that are then full.
    pub(super) fn absorb(
        &self,
        pieces: Vec<(usize, Arc<Piece>)>,
        dim: usize,
        search: Search,
        monitor: &mut dyn Monitor,
    ) -> Result<Self> {
        let mut next = Self { dim, ..self.clone() };
        for (tier, piece) in pieces.into_iter().filter(|(_, piece)| !piece.weights.is_empty()) {
            next.weight += pairwise_sum(&piece.weights);
            next.tiers[tier].push(piece);
        }
        let join = |pieces: &[Arc<Piece>]| Piece::join(pieces.iter().map(Arc::as_ref), dim);
        for tier in 0..TIERS {
            let count: usize = next.tiers[tier].iter().map(|piece| piece.weights.len()).sum();
            if count >= self.size.saturating_mul(CAPACITY) {
                let (full, size) =
                    (join(&std::mem::take(&mut next.tiers[tier])), self.size << tier.min(1));
                let summary = self.reduce(&full.points(dim), full.error, size, search, monitor)?;
                next.tiers[(tier + 1).min(TIERS - 1)].push(Arc::new(summary));
            } else if next.tiers[tier].len() > MAX_PIECES {
                next.tiers[tier] = vec![Arc::new(join(&next.tiers[tier]))];
            }
        }
        Ok(next)
    }

    /// At most `size` points, which cost about what `points` do. Those have this `error` already.
    pub(super) fn reduce(
        &self,
        points: &Points,
        error: f64,
        size: usize,
        search: Search,
        monitor: &mut dyn Monitor,
    ) -> Result<Piece> {
        if points.total_weight() == 0.0 {
            return points.check("X").map(|()| Piece::default());
        }
        // The weight so far stands in for a counter, so that no two summaries share their draws.
        let seed = self.seed.wrapping_add(residue(self.weight));
        if points.pattern.is_some() {
            return points.check("X").map(|()| sampled(points, error, size, seed));
        }
        let copied = points.len.min(8 * size + (MAX_COPY / points.dim).max(points.len / 4));
        memory::require(
            8.0 * (copied + 3 * size.min(copied)) as f64 * (points.dim + 8) as f64,
            || {
                let what = format!("summarising {} points", grouped(points.len));
                [what, "Use smaller batches or a smaller size.".into()]
            },
        )?;
        driver::run(search, 50.0 * (points.len * points.dim) as f64, monitor, |driver| {
            let frame = Frame::new(points, driver.threads)?;
            let target = Target {
                size,
                least: 1,
                power: self.power,
                pairs: Some(Pairing { seed, scale: frame.scale }),
            };
            let Level { points: summary, moved, .. } =
                Level::<f64>::compress(points, &frame, target, driver);
            let mut moved = moved / frame.weight_scale;
            let weights: Vec<f64> =
                summary.weights.iter().map(|weight| weight / frame.weight_scale).collect();
            let mut values = frame.leave(&summary.widen());
            if self.cosine {
                let lengths = values.chunks(points.dim).map(|row| kernels::dot(row, row).sqrt());
                let stretched = lengths.zip(&weights).map(|(length, w)| w * (length - 1.0).powi(2));
                // One minus the cosine is half of a squared distance.
                moved = 0.5 * self.power.chain(moved, stretched.sum());
                normalise(&mut values, points.dim);
            }
            Ok(Piece {
                values: Floats::Double(values),
                weights,
                error: self.power.chain(error, moved),
                ..Piece::default()
            })
        })
    }
}

// A stored coreset carries on with the draws that it would have had, so the next two must keep
// their bits. They are Python's `hash` of a float and NumPy's `sum`.

/// A number of at least 0, modulo the prime 2^61 − 1.
fn residue(value: f64) -> u64 {
    let (exponent, fraction) = ((value.to_bits() >> 52) as i64, value.to_bits() & ((1 << 52) - 1));
    let mantissa = u128::from(fraction | u64::from(exponent > 0) << 52);
    ((mantissa << (exponent.max(1) - 1075).rem_euclid(61)) % ((1 << 61) - 1)) as u64
}

fn pairwise_sum(values: &[f64]) -> f64 {
    if values.len() > 128 {
        let (low, high) = values.split_at(values.len() / 16 * 8);
        return pairwise_sum(low) + pairwise_sum(high);
    }
    let (strips, rest) = values.as_chunks::<8>();
    let s = strips
        .iter()
        .fold([0.0; 8], |sums, strip| std::array::from_fn(|lane| sums[lane] + strip[lane]));
    let whole = ((s[0] + s[1]) + (s[2] + s[3])) + ((s[4] + s[5]) + (s[6] + s[7]));
    rest.iter().fold(whole, |sum, value| sum + value)
}

/// The means of cells would fill up, so sparse rows are sampled.
fn sampled(points: &Points, error: f64, size: usize, seed: u64) -> Piece {
    let (rows, weights) = importance::sample(points, size, &mut Random::new(seed), Threads::SERIAL);
    let whole = rows.len() == points.weighted().count();
    let mut piece =
        Piece { error: if whole { error } else { f64::INFINITY }, ..Piece::empty(true) };
    piece.extend(points, rows.into_iter().map(|row| row as usize).zip(weights));
    piece
}
