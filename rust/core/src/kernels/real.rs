//! float32 and float64 behind one trait, as numbers and as SIMD vectors.

use std::fmt::Debug;
use std::ops::{Add, AddAssign, Div, Mul, Sub};

use bytemuck::{NoUninit, Pod};
use pulp::Simd;

pub trait Real:
    Pod
    + super::Element
    + Debug
    + Default
    + PartialOrd
    + Send
    + Sync
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + AddAssign
{
    const ZERO: Self;
    const ONE: Self;
    const INFINITY: Self;
    const MAX: Self;
    /// The distance from 1 to the next number.
    const EPSILON: f64;
    /// Squared distances below this may have lost digits to underflow.
    const TINY: f64;
    type Vector<S: Simd>: Pod;
    type Mask<S: Simd>: NoUninit;

    fn narrow(value: f64) -> Self;
    fn wide(self) -> f64;
    /// Kernels keep indices in float lanes, which hold them exactly up to 2^24.
    fn from_index(index: usize) -> Self;
    fn index(self) -> usize;
    /// An integer that orders absolute values, with NaN above infinity.
    fn magnitude_bits(self) -> u64;

    fn splat<S: Simd>(simd: S, value: Self) -> Self::Vector<S>;
    fn vadd<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn vsub<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn vmul<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn vdiv<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn vmin<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn vmax<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn vsqrt<S: Simd>(simd: S, a: Self::Vector<S>) -> Self::Vector<S>;
    /// `a * b + c`.
    fn fma<S: Simd>(
        simd: S,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
        c: Self::Vector<S>,
    ) -> Self::Vector<S>;
    fn less<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Mask<S>;
    fn equal<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Mask<S>;
    fn select<S: Simd>(
        simd: S,
        mask: Self::Mask<S>,
        yes: Self::Vector<S>,
        no: Self::Vector<S>,
    ) -> Self::Vector<S>;
    fn total<S: Simd>(simd: S, a: Self::Vector<S>) -> Self;
    fn least<S: Simd>(simd: S, a: Self::Vector<S>) -> Self;
    /// Fewer values than a vector holds, and zeros after them.
    fn partial<S: Simd>(simd: S, values: &[Self]) -> Self::Vector<S>;
}

macro_rules! real {
    (
        $float:ty, $tiny:expr, $vector:ident, $mask:ident, $splat:ident, $sqrt:ident,
        $fma:ident, $select:ident, $total:ident, $least:ident, $partial:ident;
        $($name:ident = $op:ident -> $output:ident),*
    ) => {
        impl Real for $float {
            const ZERO: Self = 0.0;
            const ONE: Self = 1.0;
            const INFINITY: Self = <$float>::INFINITY;
            const MAX: Self = <$float>::MAX;
            const EPSILON: f64 = <$float>::EPSILON as f64;
            const TINY: f64 = $tiny;
            type Vector<S: Simd> = S::$vector;
            type Mask<S: Simd> = S::$mask;

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as Self
            }
            #[inline(always)]
            fn wide(self) -> f64 {
                self as f64
            }
            #[inline(always)]
            fn from_index(index: usize) -> Self {
                index as i32 as Self
            }
            #[inline(always)]
            fn index(self) -> usize {
                self as i32 as usize
            }
            #[inline(always)]
            fn magnitude_bits(self) -> u64 {
                self.abs().to_bits() as u64
            }
            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$vector {
                simd.$splat(value)
            }
            #[inline(always)]
            fn vsqrt<S: Simd>(simd: S, a: S::$vector) -> S::$vector {
                simd.$sqrt(a)
            }
            #[inline(always)]
            fn fma<S: Simd>(simd: S, a: S::$vector, b: S::$vector, c: S::$vector) -> S::$vector {
                simd.$fma(a, b, c)
            }
            #[inline(always)]
            fn select<S: Simd>(simd: S, mask: S::$mask, yes: S::$vector, no: S::$vector) -> S::$vector {
                simd.$select(mask, yes, no)
            }
            #[inline(always)]
            fn total<S: Simd>(simd: S, a: S::$vector) -> Self {
                simd.$total(a)
            }
            #[inline(always)]
            fn least<S: Simd>(simd: S, a: S::$vector) -> Self {
                simd.$least(a)
            }
            #[inline(always)]
            fn partial<S: Simd>(simd: S, values: &[Self]) -> S::$vector {
                simd.$partial(values)
            }
            $(
                #[inline(always)]
                fn $name<S: Simd>(simd: S, a: S::$vector, b: S::$vector) -> Self::$output<S> {
                    simd.$op(a, b)
                }
            )*
        }
    };
}

real!(
    f32, 1e-30, f32s, m32s, splat_f32s, sqrt_f32s, mul_add_e_f32s, select_f32s,
    reduce_sum_f32s, reduce_min_f32s, partial_load_f32s;
    vadd = add_f32s -> Vector, vsub = sub_f32s -> Vector, vmul = mul_f32s -> Vector,
    vdiv = div_f32s -> Vector, vmin = min_f32s -> Vector, vmax = max_f32s -> Vector,
    less = less_than_f32s -> Mask, equal = equal_f32s -> Mask
);
real!(
    f64, 1e-290, f64s, m64s, splat_f64s, sqrt_f64s, mul_add_e_f64s, select_f64s,
    reduce_sum_f64s, reduce_min_f64s, partial_load_f64s;
    vadd = add_f64s -> Vector, vsub = sub_f64s -> Vector, vmul = mul_f64s -> Vector,
    vdiv = div_f64s -> Vector, vmin = min_f64s -> Vector, vmax = max_f64s -> Vector,
    less = less_than_f64s -> Mask, equal = equal_f64s -> Mask
);

#[inline(always)]
pub const fn lanes<S: Simd, F: Real>() -> usize {
    size_of::<F::Vector<S>>() / size_of::<F>()
}

#[inline(always)]
pub fn load<S: Simd, F: Real>(values: &[F], at: usize) -> F::Vector<S> {
    bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[at..at + lanes::<S, F>()]))
}

#[inline(always)]
pub fn store<S: Simd, F: Real>(values: &mut [F], at: usize, vector: F::Vector<S>) {
    values[at..at + lanes::<S, F>()].copy_from_slice(bytemuck::cast_slice(&[vector]));
}

/// `values − place`. If they are `MASKED`, a NaN is a value that is missing, and has the offset 0.
#[inline(always)]
pub fn offset<S: Simd, F: Real, const MASKED: bool>(
    simd: S,
    values: F::Vector<S>,
    place: F::Vector<S>,
) -> F::Vector<S> {
    let difference = F::vsub(simd, values, place);
    if !MASKED {
        return difference;
    }
    F::select(simd, F::equal(simd, values, values), difference, F::splat(simd, F::ZERO))
}

/// The whole vectors at the start of `values`, and the values left over.
#[inline(always)]
pub fn vectors<S: Simd, F: Real>(values: &[F]) -> (&[F::Vector<S>], &[F]) {
    let (whole, rest) = values.split_at(values.len() / lanes::<S, F>() * lanes::<S, F>());
    (bytemuck::cast_slice(whole), rest)
}

/// One bit for each lane of `mask`, the first lane lowest.
#[inline(always)]
pub fn bits<S: Simd, F: Real>(mask: F::Mask<S>) -> u64 {
    match bytemuck::bytes_of(&mask) {
        // AVX-512 keeps its masks as bits, and a single lane's is a `bool`.
        &[low] => low.into(),
        &[low, high] => u16::from_le_bytes([low, high]).into(),
        #[cfg(target_arch = "x86_64")]
        // SAFETY: only a processor with AVX2 has masks of this size.
        bytes if bytes.len() == 32 => unsafe {
            use std::arch::x86_64::{_mm256_movemask_pd, _mm256_movemask_ps};
            match size_of::<F>() {
                4 => _mm256_movemask_ps(bytemuck::pod_read_unaligned(bytes)) as u64,
                _ => _mm256_movemask_pd(bytemuck::pod_read_unaligned(bytes)) as u64,
            }
        },
        bytes => {
            let lanes = bytes.iter().step_by(size_of::<F>()).enumerate();
            lanes.fold(0, |bits, (lane, &byte)| bits | u64::from(byte & 1) << lane)
        }
    }
}

/// Scaling by the result is exact.
pub fn power_of_two_below(value: f64) -> f64 {
    f64::from_bits(value.clamp(1e-300, 1e300).to_bits() & f64::INFINITY.to_bits())
}
