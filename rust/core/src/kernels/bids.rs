//! The steps of the lifted bound, on a block of clients and the columns near it.

use super::real::{lanes, load, store};
use super::{BLOCK, Real, kernel};

/// Bids and costs are shares of each client's ceiling.
pub struct BidBlock<F> {
    pub bids: [F; BLOCK],
    /// Times the ceilings.
    pub weights: [F; BLOCK],
    pub columns: Vec<u32>,
    pub costs: Vec<[F; BLOCK]>,
}

kernel! {
    /// Raises each bid by up to `pace` of itself while the `shares` of the columns that it can afford add
    /// up to less than 1, or lowers it, and adds what it then pays to `incomes`. A cost within `pace`
    /// of a bid counts in part.
    pub fn bid(simd, markets: &'a mut [BidBlock<F>], shares: &'a [F], pace: F, incomes: &'a mut [F]) -> () {
        let (width, zero, one) = (lanes::<S, F>(), F::splat(simd, F::ZERO), F::splat(simd, F::ONE));
        let top = F::splat(simd, F::ONE / pace + F::narrow(0.5));
        let [least, fall, rate] = [F::narrow(1e-6), F::narrow(-1.0), pace].map(|value| F::splat(simd, value));
        for BidBlock { bids, weights, columns, costs } in markets {
            let (mut gradients, mut covered) = ([F::ZERO; BLOCK], [F::ZERO; BLOCK]);
            for lane in 0..BLOCK {
                gradients[lane] = F::narrow(-1.0) / (pace * bids[lane]);
            }
            for (&column, costs) in columns.iter().zip(&*costs) {
                let share = F::splat(simd, shares[column as usize]);
                for at in (0..BLOCK).step_by(width) {
                    let part = F::fma(simd, load::<S, F>(costs, at), load::<S, F>(&gradients, at), top);
                    let part = F::vmin(simd, F::vmax(simd, part, zero), one);
                    let sum = F::fma(simd, share, part, load::<S, F>(&covered, at));
                    store::<S, F>(&mut covered, at, sum);
                }
            }
            for at in (0..BLOCK).step_by(width) {
                let lack = F::vmax(simd, F::vsub(simd, one, load::<S, F>(&covered, at)), fall);
                let moved = F::vmul(simd, load::<S, F>(bids, at), F::fma(simd, rate, lack, one));
                store::<S, F>(bids, at, F::vmax(simd, F::vmin(simd, moved, one), least));
            }
            let (bids, weights) = (*bids, *weights);
            for (&column, costs) in columns.iter().zip(&*costs) {
                let mut paid = zero;
                for at in (0..BLOCK).step_by(width) {
                    let surplus = F::vsub(simd, load::<S, F>(&bids, at), load::<S, F>(costs, at));
                    paid = F::fma(simd, load::<S, F>(&weights, at), F::vmax(simd, surplus, zero), paid);
                }
                incomes[column as usize] += F::total(simd, paid);
            }
        }
    }
}
