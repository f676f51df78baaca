//! The inner loops. Each is written once for any vector width and float type, and the widest
//! instruction set that the processor has is chosen at run time. All `unsafe` code lives here.

mod assign;
mod bids;
mod byte_products;
#[cfg(test)]
mod byte_tests;
mod bytes;
mod cheapest;
mod columns;
mod movers;
mod narrow;
mod prices;
mod product;
mod real;
mod rows;
mod shared;
mod shortlists;
mod slopes;
mod starts;
mod sums;
#[cfg(test)]
mod tests;
mod tile;
mod words;

pub use assign::{Found, Query, nearest};
pub use bids::{BidBlock, bid};
pub use byte_products::BytePanels;
pub use bytes::{Bytes, BytesMut, Rounding};
pub use cheapest::{CenterTerms, RowTerms, SLOTS, cheapest_centers};
pub use columns::{BLOCK, Columns};
pub use movers::{Survey, survey, take_mean};
pub use narrow::{BFloat16, Element, Half};
pub use prices::{ClusterStats, cosine_prices, mean_prices, take_least};
pub use product::{ErrorBound, PANEL, Panels, expand, margins, products};
pub use real::{Real, power_of_two_below};
pub use rows::{Rows, exchange_rows, heights, offsets, row_moments};
pub use shared::Shared;
pub use shortlists::{GROUP, Shortlists, choose, rank, shortlist};
pub use slopes::pulls;
pub use starts::{MAX_START_CENTERS, STARTS, Starts};
pub use sums::{
    Norm, at_most, differences, distances_to, dot, magnitude, masked_distance, masked_moments,
    moments, norms_to, position_of_least, scaled_distance, squared_distance, undercuts,
    ward_prices,
};
pub use tile::{Aligned, Row, Tile};

/// Runs plain loops with the widest instructions. `work` must be `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// Starts to bring a value into the cache.
#[inline(always)]
pub fn prefetch<T>(_value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it reads nothing.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(_value).cast());
    }
}

/// Defines `name(arguments)`, which picks the instruction set, and `name::with(simd, arguments)`,
/// through which the tests run every width.
macro_rules! kernel {
    (
        $(#[$doc:meta])*
        pub fn $name:ident($simd:ident, $($argument:ident: $type:ty),*) -> $output:ty $body:block
    ) => {
        pub mod $name {
            use super::*;

            #[inline(always)]
            #[allow(clippy::needless_lifetimes, clippy::unused_unit)]
            pub fn with<'a, S: pulp::Simd, F: Real>($simd: S, $($argument: $type),*) -> $output $body
        }

        $(#[$doc])*
        #[inline]
        #[allow(clippy::needless_lifetimes, clippy::unused_unit)]
        pub fn $name<'a, F: Real>($($argument: $type),*) -> $output {
            struct Call<'a, F> {
                $($argument: $type),*
            }
            impl<F: Real> pulp::WithSimd for Call<'_, F> {
                type Output = $output;

                #[inline(always)]
                fn with_simd<S: pulp::Simd>(self, simd: S) -> $output {
                    $name::with(simd, $(self.$argument),*)
                }
            }
            pulp::Arch::new().dispatch(Call { $($argument),* })
        }
    };
}
use kernel;

/// An integer that is ordered as the float is.
#[inline]
pub(crate) fn ordered(value: f64) -> i64 {
    let bits = value.to_bits() as i64;
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// Whether a cached value agrees with its recount, to within a `tolerance` for their rounding.
pub(crate) fn agrees(cached: f64, recounted: f64, tolerance: f64) -> bool {
    cached == recounted || (cached - recounted).abs() <= tolerance || !tolerance.is_finite()
}
