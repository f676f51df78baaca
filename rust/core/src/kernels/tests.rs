//! Every kernel against a plain loop, at every vector width and in both precisions.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use pulp::Simd;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::*;

/// Small whole numbers keep all arithmetic exact, so answers must be equal and not merely close.
fn numbers<F: Real>(random: &mut Xoshiro256PlusPlus, count: usize, least: f64) -> Vec<F> {
    (0..count).map(|_| F::narrow(least + random.random_range(0..8) as f64)).collect()
}

fn wide<F: Real>(values: &[F]) -> Vec<f64> {
    values.iter().map(|value| value.wide()).collect()
}

fn first_least(values: &[f64]) -> usize {
    (0..values.len()).fold(0, |best, at| if values[at] < values[best] { at } else { best })
}

fn second_least(values: &[f64]) -> f64 {
    let others = (0..values.len()).filter(|&at| at != first_least(values));
    others.map(|at| values[at]).fold(f64::INFINITY, f64::min)
}

fn plain_distance<F: Real>(a: &[F], b: &[F]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a.wide() - b.wide()).powi(2)).sum()
}

fn check_assignment<S: Simd, F: Real>(
    simd: S,
    rows: &Rows<F>,
    k: usize,
    random: &mut Xoshiro256PlusPlus,
) {
    let (len, dim, padded) = (rows.len(), rows.dim, rows.len().next_multiple_of(BLOCK));
    let (mut columns, centers) = (Columns::default(), numbers::<F>(random, k * dim, -4.0));
    rows.to_columns(0..len, &mut columns);
    let own: Vec<F> = (0..padded).map(|_| F::from_index(random.random_range(0..k))).collect();
    let scale = numbers::<F>(random, k, 1.0);
    let [one, two, rival] =
        [Query::Nearest, Query::TwoNearest, Query::Rival { own: &own, scale: &scale }].map(
            |query| {
                let mut found = Found::default();
                nearest::with(simd, &columns, &centers, query, &mut found);
                found
            },
        );
    let mut to_first = Vec::new();
    for norm in [Norm::Sum, Norm::Max, Norm::Squared] {
        norms_to::with(simd, &columns, &centers[..dim], norm, &mut to_first);
        for (row, found) in to_first.iter().enumerate() {
            let differences =
                rows.row(row).iter().zip(&centers).map(|(&a, &b)| (a - b).wide().abs());
            let plain = match norm {
                Norm::Squared => differences.map(|difference| difference * difference).sum(),
                Norm::Sum => differences.sum(),
                Norm::Max => differences.fold(0.0, f64::max),
            };
            assert_eq!(found.wide(), plain);
        }
    }
    for row in 0..len {
        let mut all: Vec<f64> =
            centers.chunks(dim).map(|c| plain_distance(rows.row(row), c)).collect();
        let (label, mut least) = (first_least(&all), [(0, F::ZERO); 2]);
        let mut narrow: Vec<F> = all.iter().map(|&value| F::narrow(value)).collect();
        take_least::with(simd, &mut narrow, F::ONE, F::INFINITY, &mut least);
        assert_eq!(squared_distance(rows.row(row), &centers[..dim]), all[0]);
        assert_eq!((one.label[row].index(), one.best[row].wide()), (label, all[label]));
        assert_eq!((two.label[row].index(), two.other[row].wide()), (label, second_least(&all)));
        assert_eq!(least[0].0 as usize, label);
        assert_eq!(least[1].1.wide(), second_least(&all));
        assert_eq!(rival.other[row].wide(), all[own[row].index()]);
        all.iter_mut().zip(&scale).for_each(|(value, scale)| *value *= scale.wide());
        all[own[row].index()] = f64::INFINITY;
        assert_eq!(rival.label[row].index(), first_least(&all));
        assert_eq!(rival.best[row].wide(), all[first_least(&all)]);
    }
    if k > 1 {
        let (mut found, (best, other)) = (Found::default(), (wide(&two.best), wide(&two.other)));
        (found.best, found.other) = (two.best, two.other);
        let rounding = ErrorBound { relative: F::ZERO, cross: F::ZERO, absolute: F::narrow(0.25) };
        margins::with(simd, &mut found, &vec![F::ONE; padded], len, rounding);
        for row in 0..len {
            let plain = (other[row] - 0.25).max(0.0).sqrt() - (best[row] + 0.25).sqrt();
            assert!((found.other[row].wide() - plain).abs() < 1e-5);
        }
    }
}

fn check_sums<S: Simd, F: Real>(simd: S, len: usize, random: &mut Xoshiro256PlusPlus) {
    let padded = len.next_multiple_of(BLOCK);
    let (a, b) = (numbers::<F>(random, padded, -4.0), numbers::<F>(random, padded, 1.0));
    let (x, w) = (wide(&a[..len]), wide(&b[..len]));
    let sum = |term: &dyn Fn(f64) -> f64| x.iter().zip(&w).map(|(&x, w)| w * term(x)).sum::<f64>();
    assert_eq!(dot::with(simd, &a[..len], &b), sum(&|x| x));
    assert_eq!(
        moments::with(simd, &a[..len], &b, F::ONE),
        [sum(&|x| x - 1.0), sum(&|x| (x - 1.0).powi(2))]
    );
    assert_eq!(position_of_least::with(simd, &b[..len]), first_least(&w));
    assert_eq!(magnitude::with(simd, &a[..len]), x.iter().fold(0.0, |max, x| x.abs().max(max)));
    let mut spoiled = a[..len].to_vec();
    spoiled[random.random_range(0..len)] = F::narrow(f64::NAN);
    assert!(magnitude::with(simd, &spoiled).is_nan());
    let rows = |test: &dyn Fn(f64, f64) -> bool| {
        (0..len as u32).filter(|&r| test(x[r as usize], w[r as usize])).collect::<Vec<_>>()
    };
    let mut listed = Vec::new();
    differences::with(simd, &a, &b, len, &mut listed);
    assert_eq!(listed, rows(&|x, w| x != w));
    undercuts::with(simd, &a, &b, F::narrow(0.5), len, &mut listed);
    assert_eq!(listed, rows(&|x, w| x < 0.5 * w));
    at_most::with(simd, &a[..len], a[len / 2], &mut listed);
    assert_eq!(listed, rows(&|value, _| value <= x[len / 2]));
    let mut prices = a[..len].to_vec();
    ward_prices::with(simd, &mut prices, &b, F::narrow(2.0));
    for row in 0..len {
        assert!((prices[row].wide() - x[row] * 2.0 * w[row] / (2.0 + w[row])).abs() < 1e-5);
    }
}

fn check_rows<S: Simd, F: Real>(simd: S, rows: &Rows<F>, random: &mut Xoshiro256PlusPlus) {
    let (len, width) = (rows.len(), rows.width());
    let (shift, direction) = (numbers::<F>(random, width, -4.0), numbers::<F>(random, width, -4.0));
    let difference =
        |row: usize, axis: usize| (rows.values[row * width + axis] - shift[axis]).wide();
    let (mut sums, mut found) = (Vec::new(), vec![F::ZERO; len]);
    row_moments::with(simd, &rows.values, &rows.weights, &shift, &mut sums);
    for (axis, sum) in sums.iter().enumerate() {
        let plain = [1, 2].map(|p| {
            (0..len)
                .map(|row| rows.weights[row].wide() * difference(row, axis).powi(p))
                .sum::<f64>()
        });
        assert_eq!(*sum, plain);
    }
    heights::with(simd, &rows.values, &shift, &direction, &mut found);
    for (row, height) in found.iter().enumerate() {
        assert_eq!(
            height.wide(),
            (0..width).map(|axis| difference(row, axis) * direction[axis].wide()).sum::<f64>()
        );
    }
    let axis = random.random_range(0..rows.dim);
    offsets::with(simd, &rows.values, width, axis, shift[axis], &mut found);
    assert_eq!(wide(&found), (0..len).map(|row| difference(row, axis)).collect::<Vec<_>>());
    let mut swapped = rows.clone();
    exchange_rows::with(simd, &mut swapped.values, width, &[0], &[len as u32 - 1]);
    assert_eq!((swapped.row(0), swapped.row(len - 1)), (rows.row(len - 1), rows.row(0)));
}

fn check_shortlists<S: Simd, F: Real>(
    simd: S,
    rows: &Rows<F>,
    k: usize,
    random: &mut Xoshiro256PlusPlus,
) {
    let (len, dim) = (rows.len() / GROUP * GROUP, rows.dim);
    let (mut columns, centers) = (Columns::default(), numbers::<F>(random, k * dim, -4.0));
    rows.to_columns(0..len, &mut columns);
    let square =
        |row, &center: &u32| plain_distance(rows.row(row), &centers[center as usize * dim..]);
    let (mut found, mut squares, mut lists) = (Found::default(), Vec::new(), Shortlists::default());
    found.make_room(len);
    for group in 0..len / GROUP {
        let near: Vec<u32> = (random.random_range(0..k as u32)..k as u32).collect();
        rank::with(simd, &columns, group, &centers, &near, &mut squares, &mut found);
        let members = group * GROUP..(group + 1) * GROUP;
        for row in members.clone() {
            let all: Vec<f64> = near.iter().map(|center| square(row, center)).collect();
            assert_eq!(found.label[row].index(), near[first_least(&all)] as usize);
            assert_eq!(found.best[row].wide(), all[first_least(&all)]);
            assert_eq!(found.other[row].wide(), second_least(&all));
        }
        shortlist::with(
            simd,
            &near,
            &squares,
            &found.best.as_chunks().0[group],
            F::ONE,
            &mut lists,
        );
        let wins =
            |center: &u32| members.clone().any(|row| square(row, center) == found.best[row].wide());
        assert_eq!(lists.iter().last().unwrap(), near.into_iter().filter(wins).collect::<Vec<_>>());
    }
    let (factors, mut chosen) = (numbers::<F>(random, 2 * k, 1.0), vec![F::ZERO; len]);
    choose::with(
        simd,
        &columns,
        &lists,
        &centers,
        factors.as_chunks().0,
        &found.label,
        &mut chosen,
    );
    for (row, chosen) in chosen.into_iter().enumerate() {
        let list = lists.iter().nth(row / GROUP).unwrap();
        let factor =
            |center: usize| factors[2 * center + usize::from(center != found.label[row].index())];
        let prices: Vec<f64> =
            list.iter().map(|c| square(row, c) * factor(*c as usize).wide()).collect();
        assert_eq!(chosen.index(), list[first_least(&prices)] as usize);
    }
}

#[derive(Clone, Copy)]
struct Shape {
    len: usize,
    dim: usize,
    k: usize,
    seed: u64,
}

impl Shape {
    fn check<S: Simd, F: Real>(self, simd: S) {
        let (mut random, mut rows) =
            (Xoshiro256PlusPlus::seed_from_u64(self.seed), Rows::<F>::with_capacity(self.dim, 0));
        for _ in 0..self.len {
            rows.push(
                numbers(&mut random, self.dim, -4.0).into_iter(),
                numbers(&mut random, 1, 1.0)[0],
            );
        }
        check_assignment(simd, &rows, self.k, &mut random);
        check_sums::<S, F>(simd, self.len, &mut random);
        check_rows(simd, &rows, &mut random);
        check_shortlists(simd, &rows, self.k, &mut random);
        check_products(simd, &rows, self.k, &mut random);
    }
}

impl pulp::WithSimd for Shape {
    type Output = ();

    fn with_simd<S: Simd>(self, simd: S) {
        self.check::<S, f32>(simd);
        self.check::<S, f64>(simd);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn kernels_match_plain_loops(len in 1usize..300, dim in prop_oneof![1usize..5, 5usize..40], k in 1usize..12, seed: u64) {
        let shape = Shape { len, dim, k, seed };
        pulp::Arch::new().dispatch(shape);
        // Software vectors as wide as those of NEON and AVX-512, and no vectors at all.
        pulp::Scalar128b.vectorize(shape);
        pulp::Scalar512b.vectorize(shape);
        pulp::Scalar.vectorize(shape);
    }
}

fn check_products<S: Simd, F: Real>(
    simd: S,
    rows: &Rows<F>,
    k: usize,
    random: &mut Xoshiro256PlusPlus,
) {
    let (dim, k, mut out) = (rows.dim, 5 * k, Vec::new());
    let centers = numbers::<F>(random, k * dim, -4.0);
    let centers: Vec<&[F]> = centers.chunks(dim).collect();
    let [dense, sparse] = [false, true].map(|sparse| {
        let mut panels = Panels::new(k, dim, sparse);
        panels.set(&centers);
        panels
    });
    let (order, columns): (Vec<u32>, Vec<u32>) =
        ((0..rows.len() as u32).rev().collect(), (0..dim as u32).collect());
    super::product::products::with(simd, &rows.values, rows.width(), &order, &dense, &mut out);
    for (found, row) in
        out.chunks_mut(dense.width()).zip(order.iter().map(|&row| rows.row(row as usize)))
    {
        let product =
            |center: &&[F]| row.iter().zip(*center).fold(F::ZERO, |sum, (&x, &c)| sum + x * c);
        let expected: Vec<F> = centers.iter().map(product).collect();
        assert_eq!(found[..k], expected);
        found.fill(F::ONE);
        super::product::sparse_products::with(simd, &columns, row, &sparse, found);
        assert_eq!(found[..k], expected);
    }
}

#[test]
fn every_float16_is_widened_exactly() {
    for bits in 0..=u16::MAX {
        let (exponent, fraction) = (i32::from(bits >> 10 & 31), f64::from(bits & 1023));
        let size = match exponent {
            0 => fraction * 2f64.powi(-24),
            31 => {
                if fraction == 0.0 {
                    f64::INFINITY
                } else {
                    f64::NAN
                }
            }
            _ => (1024.0 + fraction) * 2f64.powi(exponent - 25),
        };
        let found = bytemuck::cast::<u16, Half>(bits).widen();
        assert!(
            found == if bits >> 15 == 1 { -size } else { size }
                || (found.is_nan() && size.is_nan())
        );
    }
}
