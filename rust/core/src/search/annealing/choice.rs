//! What a row knows of the clusters near it, and its noisy choice among them.

use std::sync::LazyLock;

use super::sums::NONE;
use crate::driver::Threads;
use crate::kernels::Real;

/// The clusters that a row remembers, its own among them. More miss fewer moves in short passes.
pub const RIVALS: usize = 6;
/// A rival this many temperatures dearer than the cheapest would almost never be drawn.
pub const TAIL: f64 = 5.0;

/// Quantiles of the Gumbel distribution.
static GUMBEL: LazyLock<[f64; 1024]> =
    LazyLock::new(|| std::array::from_fn(|index| -(-((index as f64 + 0.5) / 1024.0).ln()).ln()));

#[derive(Clone, Copy)]
pub struct Pass {
    pub full: bool,
    /// The temperature, as a share of each row's own least price.
    pub temperature: f64,
    /// Rivals are remembered if they are dearer by less than this share, beside the noise.
    pub reach: f64,
    pub seed: u64,
}

impl Pass {
    pub const COLD: Self = Self { full: true, temperature: 0.0, reach: 0.0, seed: 0 };
}

/// What the last pass found out about a row.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Record {
    pub label: u32,
    /// The cheapest other cluster, and how much dearer it is.
    pub second: u32,
    pub detour: f32,
    pub price: f32,
    /// Padded with `NONE`. With fewer than two, short passes skip the row.
    pub rivals: [u32; RIVALS],
}

/// Shows `change` each of the `records`, with its row.
#[track_caller]
pub fn update(
    records: &mut [Record],
    threads: Threads,
    change: impl Fn(usize, &mut Record) + Sync,
) {
    threads.map_parts(records, 1024, |first, part| {
        (first..).zip(part).for_each(|(index, record)| change(index, record))
    });
}

impl Record {
    pub fn new(label: u32) -> Self {
        Self { label, second: NONE, detour: 0.0, price: 1.0, rivals: [NONE; RIVALS] }
    }

    /// Takes back the choice of a `cluster` that the row may not join yet.
    pub fn decline(&mut self, cluster: u32) {
        (self.second, self.price, self.detour) = (cluster, self.price + self.detour, -self.detour);
    }

    /// Picks one of the `offers`, and notes its price and the best of the others.
    #[inline]
    pub fn draw<F: Real>(&mut self, offers: &[(u32, F)], pass: Pass, index: usize) -> u32 {
        if let [(label, own), (second, other)] = *offers
            && other.wide() > own.wide() * (1.0 + TAIL * pass.temperature)
        {
            (self.second, self.price, self.detour) =
                (second, own.wide() as f32, (other - own).wide() as f32);
            return label;
        }
        let least = offers.iter().fold(f64::INFINITY, |least, offer| least.min(offer.1.wide()));
        // SplitMix64: ten bits of it for each offer.
        let mut bits = pass.seed.wrapping_add((index as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15));
        bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        bits ^= bits >> 31;
        let (temperature, gumbel, mut best) =
            (pass.temperature * least.max(0.0), &*GUMBEL, (f64::INFINITY, offers[0]));
        for &offer in offers {
            let noisy = offer.1.wide() - temperature * gumbel[bits as usize % 1024];
            best = if noisy < best.0 { (noisy, offer) } else { best };
            bits = bits.rotate_right(10);
        }
        let (label, price) = (best.1.0, best.1.1.wide());
        let others = offers.iter().filter(|offer| offer.0 != label);
        let second = others
            .fold((NONE, F::INFINITY), |best, &next| if next.1 < best.1 { next } else { best });
        (self.second, self.price, self.detour) =
            (second.0, price as f32, (second.1.wide() - price) as f32);
        label
    }
}
