//! The types that rows may be stored in, each of which float64 holds exactly.

use bytemuck::{Pod, Zeroable};

pub trait Element: Copy + Send + Sync {
    fn widen(self) -> f64;
}

/// The bits of an IEEE 754 float16.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub struct Half(u16);

/// The bits of a bfloat16: the upper half of a float32.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub struct BFloat16(u16);

impl Element for Half {
    /// Without a branch or a subnormal float32, so that loops over it run in vectors.
    #[inline(always)]
    fn widen(self) -> f64 {
        let (sign, size) = (u32::from(self.0 & 0x8000) << 16, u32::from(self.0 & 0x7FFF));
        let bias = if size >= 0x7C00 { 224 << 23 } else { 112 << 23 };
        let subnormal = (size as i32 as f32 * (1.0 / (1 << 24) as f32)).to_bits();
        f32::from_bits(sign | if size < 0x400 { subnormal } else { (size << 13) + bias }).into()
    }
}

impl Element for BFloat16 {
    #[inline(always)]
    fn widen(self) -> f64 {
        f32::from_bits(u32::from(self.0) << 16).into()
    }
}

macro_rules! plain {
    ($($type:ty),*) => {$(
        impl Element for $type {
            #[inline(always)]
            fn widen(self) -> f64 {
                self.into()
            }
        }
    )*};
}
plain!(f64, f32, i8, u8);
