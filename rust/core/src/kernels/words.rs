//! Registers of 32-bit words, with the few instructions that products of bytes need.

use super::PANEL;

pub trait Words: Copy {
    const LANES: usize;

    fn zero() -> Self;
    /// The first of these words.
    fn load(words: &[u32]) -> Self;
    /// Adds the products of four `unsigned` bytes with those of each word. A word may keep two 16-bit sums, and
    /// a type may take every unsigned byte as 128 less, since callers cancel that much.
    fn add_products(self, unsigned: u32, signed: Self) -> Self;
    /// Minus such sums.
    fn negated(self) -> Self;
    /// Adds such `sums` to 32-bit totals.
    fn add_widened(self, sums: Self) -> Self;
    /// Writes totals to the start of `out`.
    fn store(self, out: &mut [f32]);
}

/// A computation for any kind of register, which keeps `R` by `V` of them for its sums.
pub trait WithWords {
    fn run<W: Words, const R: usize, const V: usize>(self);
}

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
#[allow(dead_code, reason = "each processor has only some")]
pub enum Instructions {
    Plain,
    /// ARM's dot products.
    Dot,
    Avx2,
    Vnni,
}

impl Instructions {
    /// The best that this processor has.
    pub fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            return if is_x86_feature_detected!("avx512vnni") { Self::Vnni } else { Self::Avx2 };
        }
        #[cfg(target_arch = "aarch64")]
        if std::arch::is_aarch64_feature_detected!("dotprod") {
            return Self::Dot;
        }
        Self::Plain
    }

    /// Runs `job` with these instructions, or with plain ones if the processor lacks them.
    #[inline]
    pub fn run(self, job: impl WithWords) {
        match self {
            // SAFETY: the guards make sure of the instructions that each function is compiled for.
            #[cfg(target_arch = "x86_64")]
            Self::Vnni if self <= Self::best() => unsafe { x86::with_vnni(job) },
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 if self <= Self::best() => unsafe { x86::with_avx2(job) },
            #[cfg(target_arch = "aarch64")]
            Self::Dot if self <= Self::best() => unsafe { arm::with_dot(job) },
            _ => job.run::<Plain, 8, 3>(),
        }
    }
}

/// For any processor.
#[derive(Clone, Copy)]
struct Plain([i32; PANEL]);

impl Words for Plain {
    const LANES: usize = PANEL;

    fn zero() -> Self {
        Self([0; PANEL])
    }
    fn load(words: &[u32]) -> Self {
        Self(std::array::from_fn(|lane| words[lane] as i32))
    }
    fn add_products(self, unsigned: u32, signed: Self) -> Self {
        self.add_widened(Self(signed.0.map(|word| {
            let pairs = unsigned.to_ne_bytes().into_iter().zip(word.to_ne_bytes());
            pairs.map(|(a, b)| i32::from(a) * i32::from(b as i8)).sum()
        })))
    }
    fn negated(self) -> Self {
        Self(self.0.map(|sum| -sum))
    }
    fn add_widened(self, sums: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] + sums.0[lane]))
    }
    fn store(self, out: &mut [f32]) {
        out[..PANEL].copy_from_slice(&self.0.map(|total| total as f32));
    }
}

/// SAFETY: the two types are private, and only code that is compiled for their instructions uses them.
#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{WithWords, Words};

    #[derive(Clone, Copy)]
    struct Avx2(__m256i);

    #[derive(Clone, Copy)]
    struct Vnni(__m512i);

    #[target_feature(enable = "avx2")]
    pub fn with_avx2(job: impl WithWords) {
        job.run::<Avx2, 6, 2>();
    }

    #[target_feature(enable = "avx512f,avx512vnni")]
    pub fn with_vnni(job: impl WithWords) {
        job.run::<Vnni, 8, 3>();
    }

    impl Words for Avx2 {
        const LANES: usize = 8;

        #[inline(always)]
        fn zero() -> Self {
            Self(unsafe { _mm256_setzero_si256() })
        }
        #[inline(always)]
        fn load(words: &[u32]) -> Self {
            Self(unsafe { _mm256_loadu_si256(words[..8].as_ptr().cast()) })
        }
        #[inline(always)]
        fn add_products(self, unsigned: u32, signed: Self) -> Self {
            let pairs =
                unsafe { _mm256_maddubs_epi16(_mm256_set1_epi32(unsigned as i32), signed.0) };
            Self(unsafe { _mm256_add_epi16(self.0, pairs) })
        }
        #[inline(always)]
        fn negated(self) -> Self {
            Self(unsafe { _mm256_sub_epi16(Self::zero().0, self.0) })
        }
        #[inline(always)]
        fn add_widened(self, sums: Self) -> Self {
            Self(unsafe {
                _mm256_add_epi32(self.0, _mm256_madd_epi16(sums.0, _mm256_set1_epi16(1)))
            })
        }
        #[inline(always)]
        fn store(self, out: &mut [f32]) {
            unsafe { _mm256_storeu_ps(out[..8].as_mut_ptr(), _mm256_cvtepi32_ps(self.0)) }
        }
    }

    impl Words for Vnni {
        const LANES: usize = 16;

        #[inline(always)]
        fn zero() -> Self {
            Self(unsafe { _mm512_setzero_si512() })
        }
        #[inline(always)]
        fn load(words: &[u32]) -> Self {
            Self(unsafe { _mm512_loadu_si512(words[..16].as_ptr().cast()) })
        }
        #[inline(always)]
        fn add_products(self, unsigned: u32, signed: Self) -> Self {
            Self(unsafe {
                _mm512_dpbusd_epi32(self.0, _mm512_set1_epi32(unsigned as i32), signed.0)
            })
        }
        #[inline(always)]
        fn negated(self) -> Self {
            Self(unsafe { _mm512_sub_epi32(Self::zero().0, self.0) })
        }
        #[inline(always)]
        fn add_widened(self, sums: Self) -> Self {
            Self(unsafe { _mm512_add_epi32(self.0, sums.0) })
        }
        #[inline(always)]
        fn store(self, out: &mut [f32]) {
            unsafe { _mm512_storeu_ps(out[..16].as_mut_ptr(), _mm512_cvtepi32_ps(self.0)) }
        }
    }
}

/// SAFETY: the type is private, and only code that is compiled for its instructions uses it.
#[cfg(target_arch = "aarch64")]
mod arm {
    use std::arch::aarch64::*;

    use super::{WithWords, Words};

    #[derive(Clone, Copy)]
    struct Dot(int32x4_t);

    #[target_feature(enable = "dotprod")]
    pub fn with_dot(job: impl WithWords) {
        job.run::<Dot, 6, 3>();
    }

    /// Adds to each sum the products of the four signed bytes of two words. Its intrinsic is not stable.
    #[inline]
    #[target_feature(enable = "dotprod")]
    fn sdot(mut sums: int32x4_t, left: int32x4_t, right: int32x4_t) -> int32x4_t {
        // SAFETY: the instruction touches only these registers.
        unsafe {
            std::arch::asm!(
                "sdot {0:v}.4s, {1:v}.16b, {2:v}.16b",
                inout(vreg) sums,
                in(vreg) left,
                in(vreg) right,
                options(pure, nomem, nostack, preserves_flags),
            );
        }
        sums
    }

    impl Words for Dot {
        const LANES: usize = 4;

        #[inline(always)]
        fn zero() -> Self {
            Self(unsafe { vdupq_n_s32(0) })
        }
        #[inline(always)]
        fn load(words: &[u32]) -> Self {
            Self(unsafe { vld1q_s32(words[..4].as_ptr().cast()) })
        }
        #[inline(always)]
        fn add_products(self, unsigned: u32, signed: Self) -> Self {
            Self(unsafe { sdot(self.0, vdupq_n_s32((unsigned ^ 0x8080_8080) as i32), signed.0) })
        }
        #[inline(always)]
        fn negated(self) -> Self {
            Self(unsafe { vnegq_s32(self.0) })
        }
        #[inline(always)]
        fn add_widened(self, sums: Self) -> Self {
            Self(unsafe { vaddq_s32(self.0, sums.0) })
        }
        #[inline(always)]
        fn store(self, out: &mut [f32]) {
            unsafe { vst1q_f32(out[..4].as_mut_ptr(), vcvtq_f32_s32(self.0)) }
        }
    }
}
