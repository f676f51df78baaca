//! What one row would pay to join each cluster, and the cheapest few of many values.

use super::real::{lanes, load, store};
use super::{Real, kernel, position_of_least};

/// For each cluster, padded to whole panels: its weight, one over that, and the squared norm of
/// its sum. Padding has weight 1, and an infinite square.
#[derive(Default)]
pub struct ClusterStats<F> {
    pub masses: Vec<F>,
    pub inverses: Vec<F>,
    pub squares: Vec<F>,
}

kernel! {
    /// Turns a row's `products` with the clusters' sums into the rise in the k-means cost, for each
    /// unit of its `weight`, if it joined them.
    pub fn mean_prices(simd, products: &'a mut [F], stats: &'a ClusterStats<F>, norm: F, weight: F) -> () {
        let (norm, weight) = (F::splat(simd, norm), F::splat(simd, weight));
        for at in (0..products.len()).step_by(lanes::<S, F>()) {
            let (mass, inverse) = (load::<S, F>(&stats.masses, at), load::<S, F>(&stats.inverses, at));
            let pull = F::vmul(simd, load::<S, F>(products, at), F::splat(simd, F::narrow(-2.0)));
            let rest = F::fma(simd, load::<S, F>(&stats.squares, at), inverse, pull);
            store::<S, F>(products, at, F::vdiv(simd, F::fma(simd, norm, mass, rest), F::vadd(simd, mass, weight)));
        }
    }
}

kernel! {
    /// The same for a row of length 1, and twice the cosine cost.
    pub fn cosine_prices(simd, products: &'a mut [F], stats: &'a ClusterStats<F>, weight: F) -> () {
        let (two, weight, zero) = (F::splat(simd, F::narrow(2.0)), F::splat(simd, weight), F::splat(simd, F::ZERO));
        let far = F::splat(simd, F::INFINITY);
        for at in (0..products.len()).step_by(lanes::<S, F>()) {
            let (square, growth) = (load::<S, F>(&stats.squares, at), F::fma(simd, load::<S, F>(products, at), two, weight));
            let after = F::vsqrt(simd, F::vmax(simd, F::fma(simd, weight, growth, square), zero));
            let gain = F::vdiv(simd, growth, F::vadd(simd, after, F::vsqrt(simd, square)));
            let price = F::vsub(simd, two, F::vmul(simd, two, gain));
            store::<S, F>(products, at, F::select(simd, F::less(simd, square, far), price, far));
        }
    }
}

kernel! {
    /// Moves the least `values` to `out` in order, with their positions, and leaves infinities. It
    /// ends after the first that is above `factor` times the least, or times `ceiling`. Returns how many.
    pub fn take_least(simd, values: &'a mut [F], factor: F, ceiling: F, out: &'a mut [(u32, F)]) -> usize {
        for count in 0..out.len() {
            let position = position_of_least::with(simd, values);
            let value = std::mem::replace(&mut values[position], F::INFINITY);
            out[count] = (position as u32, value);
            if value > factor * ceiling || (count > 0 && value > factor * out[0].1) {
                return count + 1;
            }
        }
        out.len()
    }
}
