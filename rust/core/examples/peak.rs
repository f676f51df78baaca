//! Prints labelling's rate as a share of this processor's measured peaks, on one core.

use std::hint::black_box;
use std::time::Instant;

use kswap_core::{Points, Power, Search, Values, solve::centers::Model};
use pulp::{Simd, WithSimd};

const STEPS: usize = 10_000_000;

/// Independent chains of multiply-adds, enough to hide their latency.
struct Peak;

impl WithSimd for Peak {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let (factor, mut sums) =
            (black_box(simd.splat_f32s(0.5)), black_box([simd.splat_f32s(1.0); 12]));
        let start = Instant::now();
        for _ in 0..STEPS {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f32s(*sum, factor, factor);
            }
        }
        black_box(sums);
        (STEPS * sums.len() * S::F32_LANES) as f64 / start.elapsed().as_secs_f64()
    }
}

/// The same for the processor's best products of bytes, if it has any.
fn byte_peak() -> Option<f64> {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::*;

        macro_rules! chains {
            ($features:literal, $ones:expr, $step:expr) => {{
                #[target_feature(enable = $features)]
                fn rate() -> f64 {
                    let (mut sums, factor) = (black_box([$ones; 12]), black_box($ones));
                    let start = Instant::now();
                    for _ in 0..STEPS {
                        for sum in &mut sums {
                            *sum = $step(*sum, factor);
                        }
                    }
                    (STEPS * size_of_val(&black_box(sums))) as f64 / start.elapsed().as_secs_f64()
                }
                // SAFETY: each use below has made sure of the instructions.
                return Some(best_of_five(|| unsafe { rate() }));
            }};
        }
        if is_x86_feature_detected!("avx512vnni") {
            chains!("avx512f,avx512vnni", _mm512_set1_epi8(1), |sum, factor| _mm512_dpbusd_epi32(
                sum, factor, factor
            ));
        } else if is_x86_feature_detected!("avx2") {
            chains!("avx2", _mm256_set1_epi8(1), |sum, factor| _mm256_add_epi16(
                sum,
                _mm256_maddubs_epi16(sum, factor)
            ));
        }
    }
    None
}

fn best_of_five(rate: impl Fn() -> f64) -> f64 {
    (0..5).map(|_| rate()).fold(0.0, f64::max)
}

fn main() -> kswap_core::Result<()> {
    let peak = best_of_five(|| pulp::Arch::new().dispatch(Peak));
    println!("float32: {:.1} billion multiply-adds a second", peak / 1e9);
    if let Some(bytes) = byte_peak() {
        println!("Bytes: {:.0}% of that", 100.0 * bytes / peak);
    }
    println!("\n| Dimensions | k | Share of the float32 peak |\n|---|---|---|");
    let short = [(2, 100), (2, 1000), (8, 16), (8, 256), (16, 1000), (48, 1000)];
    for (dim, k) in short.into_iter().chain([(384, 128), (384, 1024), (384, 4096), (784, 256)]) {
        let rows = (1_000_000_000 / (k * (dim + 8))).max(10 * k);
        let values: Vec<f32> =
            (0..rows * dim).map(|index| ((index as f64).sin() * 1e4).fract() as f32).collect();
        let centers: Vec<f64> = values[..k * dim].iter().map(|&value| value.into()).collect();
        let model = Model {
            centers: &centers,
            power: Power::SQUARE,
            cosine: false,
            missing: false,
            reach: f64::INFINITY,
        };
        let points = Points::new(Values::Single(&values), None, dim, None)?;
        let rate = best_of_five(|| {
            let start = Instant::now();
            black_box(model.label(&points, None, Search::default(), &mut ()))
                .expect("the input is valid");
            (rows * k * dim) as f64 / start.elapsed().as_secs_f64()
        });
        println!("| {dim} | {k} | {:.0}% |", 100.0 * rate / peak);
    }
    Ok(())
}
