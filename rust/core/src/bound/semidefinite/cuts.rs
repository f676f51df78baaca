//! Pair and triangle inequalities (Piccialli, Sudoso and Wiegele, 2022), and their multipliers.
//!
//! With Y_ij one over the weight of the cluster that holds both rows, or else 0, every partition has
//! Y_ij ≤ Y_ii and Y_ij + Y_ih ≤ Y_ii + Y_jh. The first is the second with a row h in no cluster.

use std::collections::HashSet;

use nalgebra::DMatrix;

use crate::data::distances::NONE;
use crate::driver::Driver;
use crate::driver::random::Random;

/// The neighbours of a row among which its triangles are looked for. More find deeper cuts, at a
/// cost that is quadratic in them.
const NEIGHBOURS: usize = 160;
/// The cuts that one search adds, within 2 to 10 a row. More at once throw the steps off.
const FRESH: usize = 2000;
/// The most cuts for each row. More make steps dearer.
const MOST: usize = 100;
/// A cut is broken if it fails by this share of Y_ii.
const BROKEN: f32 = 1e-3;

/// The entries of a cut, and their signs. Each stands for itself and for its mirror image.
pub fn terms([i, j, h]: [u32; 3]) -> impl Iterator<Item = (usize, usize, f64)> {
    let all = [(i, i, 1.0), (i, j, -1.0), (i, h, -1.0), (j, h, 1.0)].into_iter();
    all.filter(|&(_, b, _)| b != NONE).map(|(a, b, sign)| (a as usize, b as usize, sign))
}

#[derive(Clone, Copy)]
pub struct Cut {
    /// The rows i, j and h.
    pub rows: [u32; 3],
    /// Of the terms on Z, scaled to a matrix of norm 1. `scale` is that factor.
    factors: [f32; 4],
    pub scale: f64,
    pub multiplier: f32,
}

impl Cut {
    fn new(rows: [u32; 3], roots: &[f64]) -> Self {
        let (mut factors, mut square) = ([0.0; 4], 0.0);
        for (factor, (a, b, sign)) in factors.iter_mut().zip(terms(rows)) {
            *factor = sign / (roots[a] * roots[b]);
            square += *factor * *factor * if a == b { 1.0 } else { 0.5 };
        }
        let scale = 1.0 / square.sqrt();
        Self {
            rows,
            factors: factors.map(|factor| (factor * scale) as f32),
            scale,
            multiplier: 0.0,
        }
    }

    #[inline]
    fn entries(&self) -> impl Iterator<Item = ((usize, usize), f32)> {
        terms(self.rows).zip(self.factors).map(|((a, b, _), factor)| ((b, a), factor))
    }

    #[inline]
    pub fn value(&self, matrix: &DMatrix<f32>) -> f32 {
        self.entries().map(|(at, factor)| factor * matrix[at]).sum()
    }

    #[inline]
    pub fn add_to(&self, matrix: &mut DMatrix<f32>, amount: f32) {
        if amount != 0.0 {
            for ((a, b), factor) in self.entries() {
                matrix[(a, b)] += 0.5 * amount * factor;
                matrix[(b, a)] += 0.5 * amount * factor;
            }
        }
    }
}

/// Drops the cuts that do not bind, and adds broken ones.
pub fn renew(cuts: &mut Vec<Cut>, z: &DMatrix<f32>, roots: &[f64], seed: u64, driver: &Driver) {
    cuts.retain(|cut| cut.multiplier > 0.0);
    let (len, known): (_, HashSet<_>) = (roots.len(), cuts.iter().map(|cut| cut.rows).collect());
    let inverses: Vec<f32> = roots.iter().map(|root| (1.0 / root) as f32).collect();
    let y = |a: usize, b: usize| z[(a, b)] * inverses[a] * inverses[b];
    let each = (FRESH / len).clamp(2, 10).min(MOST.saturating_sub(cuts.len().div_ceil(len)));
    let found = driver.threads.map(if each > 0 { len } else { 0 }, |i| {
        let (own, mut random) = (y(i, i), Random::for_task(seed, i));
        let mut near: Vec<_> =
            (0..len).map(|j| (j, y(j, i))).filter(|&(j, tie)| j != i && tie > 0.1 * own).collect();
        random.shuffle(&mut near);
        near.truncate(if driver.stopped() { 0 } else { NEIGHBOURS });
        // The deepest for each j, so that the cuts are not all alike.
        let mut broken = Vec::new();
        for &(j, tie) in &near {
            let mut deepest = (0.0, NONE);
            for &(h, other) in near.iter().filter(|&&(h, _)| h != j) {
                let excess = other - y(h, j);
                deepest = if excess > deepest.0 { (excess, h as u32) } else { deepest };
            }
            let triangle = [i as u32, deepest.1.min(j as u32), deepest.1.max(j as u32)];
            broken.extend([
                (tie + deepest.0 - own, triangle),
                (1.5 * (tie - own), [i as u32, j as u32, NONE]),
            ]);
        }
        broken.retain(|(depth, rows)| *depth > BROKEN * own && !known.contains(rows));
        broken.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        broken.dedup_by_key(|(_, rows)| *rows);
        broken.into_iter().take(each).map(|(_, rows)| Cut::new(rows, roots)).collect::<Vec<_>>()
    });
    cuts.extend(found.into_iter().flatten().filter(|cut| cut.scale.is_normal()));
    cuts.sort_by_key(|cut| cut.rows);
}
