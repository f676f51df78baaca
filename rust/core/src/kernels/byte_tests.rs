//! Products of bytes against plain loops, with every kind of instruction that this processor has.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::byte_products::Products;
use super::words::Instructions;
use super::*;

/// Vectors that strain each limit of the rounding: equal values, lone peaks, pairs, and none at all.
fn vectors(count: usize, dim: usize, random: &mut Xoshiro256PlusPlus) -> Vec<Vec<f32>> {
    let mut vector = |kind: usize| {
        let size = 10f32.powi(random.random_range(-6..6));
        let mut value = |at: usize| match kind % 8 {
            0 => 1.0,
            1 => -1.0,
            2 => f32::from(at == 1),
            3 => f32::from(at < 2),
            4 => -f32::from(at % 4 < 2),
            5 => 0.0,
            6 => random.random_range(-1.0f32..1.0).powi(9),
            _ => random.random_range(-1.0..1.0),
        };
        (0..dim.next_multiple_of(PANEL))
            .map(|at| if at < dim { size * value(at) } else { 0.0 })
            .collect()
    };
    (0..count).map(&mut vector).collect()
}

/// The bytes, and the whole numbers that they hold.
fn rounded(vectors: &[Vec<f32>], dim: usize, unsigned: bool) -> (Bytes, Vec<Vec<i32>>) {
    let mut bytes = Bytes::new(vectors.len(), dim, unsigned);
    bytes.parts(1).zip(vectors).for_each(|(mut part, values)| part.set(0, values));
    let whole = |index| {
        let words = bytes.vector(index).iter().map(|word| word ^ bytes.flip);
        words.flat_map(u32::to_ne_bytes).map(|byte| i32::from(byte as i8)).collect()
    };
    let numbers: Vec<Vec<i32>> = (0..vectors.len() as u32).map(whole).collect();
    for ((values, numbers), rounding) in vectors.iter().zip(&numbers).zip(&bytes.roundings) {
        let errors = values.iter().zip(numbers).map(|(&value, &number)| {
            f64::from(value) - f64::from(number) * f64::from(rounding.step)
        });
        assert!(errors.map(|error| error * error).sum::<f64>().sqrt() <= rounding.error.into());
        assert!(rounding.error <= 0.51 * rounding.step * (dim as f32).sqrt());
    }
    (bytes, numbers)
}

#[test]
fn products_of_bytes_are_exact_and_roundings_are_bounded() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    for (rows, centers, dim) in [(1, 1, 1), (9, 8, 37), (16, 13, 128), (23, 16, 130), (48, 11, 515)]
    {
        let (signed, left) = rounded(&vectors(rows, dim, &mut random), dim, false);
        let (others, right) = rounded(&vectors(centers, dim, &mut random), dim, true);
        let (mut panels, chosen) =
            (BytePanels::default(), Vec::from_iter((0..centers as u32).rev()));
        panels.load(&signed, &Vec::from_iter(0..rows as u32));
        for instructions in
            [Instructions::Plain, Instructions::Dot, Instructions::Avx2, Instructions::Vnni]
        {
            let mut out = Vec::new();
            instructions.run(Products {
                panels: &panels,
                others: &others,
                chosen: &chosen,
                out: &mut out,
            });
            for (found, center) in out.chunks(panels.width()).zip(right.iter().rev()) {
                let product =
                    |row: &Vec<i32>| row.iter().zip(center).map(|(a, b)| a * b).sum::<i32>() as f32;
                assert_eq!(
                    found[..rows],
                    Vec::from_iter(left.iter().map(product)),
                    "{instructions:?}"
                );
            }
        }
    }
}

#[test]
fn the_cheapest_centers_are_those_of_a_sort() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    let mut number = || f32::from(random.random_range(1..8u8));
    for count in [1, 5, 40, SLOTS] {
        let center =
            |_| CenterTerms { square: 99.0, step: number(), mass: 1.0, surcharge: number() };
        let centers: Vec<CenterTerms> = (0..count).map(center).collect();
        let products: Vec<[f32; PANEL]> =
            (0..count).map(|_| std::array::from_fn(|_| number())).collect();
        let rows = RowTerms { squares: [3.0; PANEL], steps: [1.0; PANEL], weights: [1.0; PANEL] };
        let mut lines = products.clone();
        let found = cheapest_centers::<4>(&mut lines, &centers, &rows);
        for lane in 0..PANEL {
            let distance = |at: usize| 102.0 - 2.0 * products[at][lane] * centers[at].step;
            assert!((0..count).all(|at| lines[at][lane] == distance(at)));
            let mut order: Vec<usize> = (0..count).collect();
            order.sort_by_key(|&at| (distance(at) + 2.0 * centers[at].surcharge) as u32);
            assert!(found.iter().zip(order).all(|(slots, at)| slots[lane] as usize % SLOTS == at));
        }
    }
}
