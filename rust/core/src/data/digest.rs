//! Checksums that tell whether two readings gave the same rows.

use std::hash::Hasher;

use rustc_hash::FxHasher;

use super::points::Points;
use super::values::with_values;

impl Points<'_> {
    /// Two sums over the rows and their weights, which add up over batches, modulo 2^64. Only the second depends on
    /// the order of the rows, of which the `first` has this number.
    pub fn digest(&self, first: u64) -> [u64; 2] {
        (0..self.len).zip(first..).fold([0; 2], |[any_order, in_order]: [u64; 2], (row, number)| {
            let mut hasher = FxHasher::default();
            hasher.write_u64(self.weight(row).to_bits());
            if let Some(pattern) = self.pattern {
                hasher.write(bytemuck::cast_slice(&pattern.columns[self.span(row)]));
            }
            with_values!(self.values, values => hasher.write(bytemuck::cast_slice(&values[self.span(row)])));
            // The hash is linear in the weight, which must not cancel between rows.
            let product = u128::from(hasher.finish()) * 0x9e37_79b9_7f4a_7c15;
            let hash = product as u64 ^ (product >> 64) as u64;
            [any_order.wrapping_add(hash), in_order.wrapping_add(hash.wrapping_mul(2 * number + 1))]
        })
    }
}
