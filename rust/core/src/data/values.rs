//! The arrays that coordinates come in.

use std::ops::Range;

use crate::kernels::{self, BFloat16, Element, Half};

/// A flat array of any type that is read in place.
#[derive(Debug, Clone, Copy)]
pub enum Values<'a> {
    Single(&'a [f32]),
    Double(&'a [f64]),
    Half(&'a [Half]),
    BFloat16(&'a [BFloat16]),
    Signed(&'a [i8]),
    Unsigned(&'a [u8]),
}

/// Runs `$body` with `$slice` bound to the typed slice, so that loops compile once per type. With
/// `$other`, that is done for float32 and float64 alone.
macro_rules! with_values {
    ($values:expr, $slice:ident => $body:expr, _ => $other:expr) => {
        match $values {
            $crate::data::values::Values::Single($slice) => $body,
            $crate::data::values::Values::Double($slice) => $body,
            _ => $other,
        }
    };
    ($values:expr, $slice:ident => $body:expr) => {
        match $values {
            $crate::data::values::Values::Single($slice) => $body,
            $crate::data::values::Values::Double($slice) => $body,
            $crate::data::values::Values::Half($slice) => $body,
            $crate::data::values::Values::BFloat16($slice) => $body,
            $crate::data::values::Values::Signed($slice) => $body,
            $crate::data::values::Values::Unsigned($slice) => $body,
        }
    };
}
pub(crate) use with_values;

/// Runs `$body` with `$slice` bound to rows of float32 or float64 whose length is a constant, if it is a usual one of
/// a few columns. Loops over such rows unroll.
macro_rules! with_short_rows {
    ($values:expr, $dim:expr, $slice:ident => $body:expr, _ => $other:expr) => {
        $crate::data::values::with_values!($values, all => match $dim {
            1 => { let $slice = all.as_chunks::<1>().0; $body }
            2 => { let $slice = all.as_chunks::<2>().0; $body }
            3 => { let $slice = all.as_chunks::<3>().0; $body }
            4 => { let $slice = all.as_chunks::<4>().0; $body }
            8 => { let $slice = all.as_chunks::<8>().0; $body }
            _ => $other,
        }, _ => $other)
    };
}
pub(crate) use with_short_rows;

/// Where the values of a sparse matrix stand. The rest are zero.
#[derive(Debug, Clone, Copy)]
pub struct Pattern<'a> {
    /// Row j holds the values `starts[j]..starts[j + 1]`, whose columns ascend.
    pub starts: &'a [usize],
    pub columns: &'a [u32],
}

impl Values<'_> {
    pub fn len(&self) -> usize {
        with_values!(self, values => values.len())
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn slice(self, range: Range<usize>) -> Self {
        match self {
            Self::Single(values) => Self::Single(&values[range]),
            Self::Double(values) => Self::Double(&values[range]),
            Self::Half(values) => Self::Half(&values[range]),
            Self::BFloat16(values) => Self::BFloat16(&values[range]),
            Self::Signed(values) => Self::Signed(&values[range]),
            Self::Unsigned(values) => Self::Unsigned(&values[range]),
        }
    }

    #[inline]
    pub fn get(&self, index: usize) -> f64 {
        with_values!(self, values => values[index].widen())
    }

    /// The largest absolute value that is not NaN.
    pub(crate) fn magnitude_of_numbers(self) -> f64 {
        // The bits of absolute values are ordered as the values are.
        let bits = with_values!(self, values => kernels::vectorised(
            #[inline(always)]
            || values.iter().fold(0, |most, value| value.widen().abs().max(0.0).to_bits().max(most)),
        ));
        f64::from_bits(bits)
    }

    /// The largest absolute value; NaN or infinite if any value is.
    pub(crate) fn magnitude(self) -> f64 {
        with_values!(self, values => kernels::magnitude(values), _ => with_values!(self, values => {
            // The bits of absolute values are ordered as the values are, with NaN last.
            let bits = kernels::vectorised(
                #[inline(always)]
                || values.iter().fold(0, |most, value| (value.widen() as f32).abs().to_bits().max(most)),
            );
            f32::from_bits(bits).into()
        }))
    }
}
