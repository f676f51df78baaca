//! Which rows are left out at given centers, and which are likely to be at the best ones.

use super::objective::Objective;
use crate::bound::knapsack;
use crate::data::loads::totals;
use crate::data::points::Points;
use crate::data::power::Power;

/// The rows from which the distance of the nearest outlier is guessed.
const SAMPLE: usize = 512;
/// The rows that did not fit, and may still take the place of lighter ones. More make the choice exact on
/// more inputs, and take longer.
const CONTENDERS: usize = 32;
/// The suspects weigh this many times the allowance, since an outlier that is missed takes a center.
pub const CAUTION: f64 = 2.0;

/// The weights once the rows that cost most at these `squares` are left out, each whole, within the `room`.
pub fn trim(points: &Points, squares: &[f64], room: f64, power: Power) -> Vec<f64> {
    let (mut kept, Choice { taken, passed }) = farthest(points, squares, room);
    if passed.is_empty() {
        return kept;
    }
    // With unequal weights, this is a knapsack.
    let item = |&row: &u32| {
        let weight = points.weight(row as usize);
        (row, weight * power.of_squared(squares[row as usize]), weight)
    };
    let best = knapsack::best_choice(taken.iter().chain(&passed).map(item), room);
    let saving = |rows: &[u32]| rows.iter().map(|row| item(row).1).sum::<f64>();
    if saving(&best) > saving(&taken) {
        taken.iter().for_each(|&row| kept[row as usize] = points.weight(row as usize));
        best.iter().for_each(|&row| kept[row as usize] = 0.0);
    }
    kept
}

#[derive(Default)]
struct Choice {
    taken: Vec<u32>,
    /// Some that were next in turn, but too heavy for the room that was left.
    passed: Vec<u32>,
}

/// The same if the farthest rows go first.
fn farthest(points: &Points, squares: &[f64], whole_room: f64) -> (Vec<f64>, Choice) {
    let mut kept = points.weights.map_or_else(|| vec![1.0; points.len], <[f64]>::to_vec);
    let weights = points.weights.unwrap_or(&[1.0]).iter().copied().filter(|&weight| weight > 0.0);
    let (lightest, heaviest) = weights
        .fold((f64::INFINITY, 0.0), |(low, high), weight| (weight.min(low), weight.max(high)));
    // Few rows are wanted, so they are put in order a band at a time. A sample gives the bands' edges.
    let mut sample = Vec::from_iter(squares.iter().step_by(points.len.div_ceil(SAMPLE)).copied());
    sample.sort_unstable_by(|a, b| b.total_cmp(a));
    let mut rank = (1.5 * whole_room / points.total_weight() * sample.len() as f64) as usize + 4;
    let (mut room, mut upper, mut choice) = (whole_room, f64::INFINITY, Choice::default());
    let wanted = if lightest < heaviest { CONTENDERS } else { 0 };
    while (room >= lightest || choice.passed.len() < wanted) && upper > 0.0 {
        let lower = sample.get(rank).copied().unwrap_or(0.0);
        let band = (0..).zip(squares).filter(|&(_, &square)| (lower < square) & (square <= upper));
        let mut band = Vec::from_iter(band.map(|(row, square)| (!square.to_bits(), row)));
        band.sort_unstable();
        for (_, row) in band {
            match kept[row as usize] {
                0.0 => {}
                weight if weight <= room => {
                    (room, kept[row as usize]) = (room - weight, 0.0);
                    choice.taken.push(row);
                }
                weight if weight <= whole_room && choice.passed.len() < wanted => {
                    choice.passed.push(row)
                }
                _ => {}
            }
        }
        (upper, rank) = (lower, 3 * rank);
    }
    (kept, choice)
}

/// The rows that cost most in a fit that had to keep them all, with these `centers` and `labels`. Such a fit
/// spends centers on outliers, so each row is also charged its share in the worth of its center.
pub fn suspects(objective: &Objective, centers: &[f64], labels: &[u32]) -> Vec<bool> {
    let (&Objective { points, outliers, .. }, supports) =
        (objective, objective.points.supports(centers));
    let (masses, mut charges) =
        (totals(labels, supports.len(), points.weights), vec![0.0; points.len]);
    let mut worth = 0.0;
    for (row, label) in points.weighted().map(|row| (row, labels[row] as usize)) {
        charges[row] = points.squared_distance_given(
            row,
            &centers[label * points.dim..][..points.dim],
            supports[label],
        );
        worth += points.weight(row) * charges[row] / masses.len() as f64;
    }
    points.weighted().for_each(|row| charges[row] += worth / masses[labels[row] as usize]);
    let room = (CAUTION * outliers).min(0.5 * (points.total_weight() + outliers));
    let mut suspects = vec![false; points.len];
    farthest(points, &charges, room)
        .1
        .taken
        .into_iter()
        .for_each(|row| suspects[row as usize] = true);
    suspects
}
