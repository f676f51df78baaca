//! A lower bound for a few points with free centers, from a list of cells that cover every place
//! where a center can be. Only cells that hold the bound down are split.

use super::MAX_ENTRIES;
use super::cell::{Cell, pull, remainder};
use super::volume::{Ascent, PACE, Start, Volume, first_guess};
use crate::data::distances::{Entry, EntryLimit};
use crate::data::points::Points;
use crate::data::power::Power;
use crate::data::precision::Precision;
use crate::driver::Driver;
use crate::kernels::{self, Columns};
use crate::reduce::near_sites::{ENTRY_BYTES, Instance};

/// The most cells, and the most rows × cells measured for one round.
const MAX_CELLS: usize = 2_000_000;
const MAX_PAIRS: f64 = 1e11;
/// How far a multiplier may rise in one round, as a share of its client's costs. More makes rows longer.
const HEADROOM: f64 = 0.3;
/// A cell whose size accounts for less than this share of a center's part of the gap stays whole.
const NEGLIGIBLE: f64 = 0.05;

pub struct CellBound<'a> {
    points: &'a Points<'a>,
    /// The rows of positive weight.
    rows: Vec<usize>,
    /// What each costs at the nearest fixed center, rounded down. No row pays more.
    ceilings: Vec<f64>,
    power: Power,
    /// The free centers.
    k: usize,
    gap: f64,
    cells: Vec<Cell>,
    multipliers: Vec<f64>,
    scales: Vec<f64>,
    /// The least bound of solutions with a center in a cell that was dropped.
    floor: f64,
    pub bound: f64,
    pub precision: Precision,
    /// Row-major centers that the relaxation favours; there may be fewer than k.
    pub rounded: Vec<f64>,
    pub work: f64,
}

impl<'a> CellBound<'a> {
    /// Cells of about half a cluster's radius near `centers`, and larger further away. The first `frozen`
    /// centers are fixed, and some are not.
    pub fn new(
        points: &'a Points<'a>,
        centers: &[f64],
        frozen: usize,
        cost: f64,
        power: Power,
        precision: Precision,
        driver: &Driver,
    ) -> Self {
        let (dim, k) = (points.dim, centers.len() / points.dim);
        let rows: Vec<usize> = points.weighted().collect();
        let mut columns = Columns::with_capacity(dim, k);
        centers.chunks_exact(dim).for_each(|center| columns.push(center.iter().copied(), 1.0));

        let mut radii = vec![0.0f64; k];
        let (mean, mut multipliers, mut scales) =
            (cost / rows.len() as f64, Vec::new(), Vec::new());
        for &row in &rows {
            let place: Vec<f64> = points.row(row).collect();
            let (label, squares) = two_nearest(&columns, &place, driver);
            radii[label] = radii[label].max(squares[0].sqrt());
            let [first, second] =
                squares.map(|squared| points.weight(row) * power.of_squared(squared));
            // Beyond a cluster's whole cost, the second center makes no difference to a client.
            let second = second.min(first + cost / k as f64);
            multipliers.push(first_guess(first, second));
            scales.push(second / mean + 1e-3);
        }
        let typical = (cost / points.total_weight()).powf(1.0 / power.get());
        let cells = first_cells(Cell::around(points), &columns, &radii, typical, driver);
        let gap = driver.search.gap.unwrap_or(0.0);
        let ceiling = |&row: &usize| {
            let squares = centers
                .chunks_exact(dim)
                .take(frozen)
                .map(|center| points.squared_distance(row, center));
            let least = power.of_squared(squares.fold(f64::INFINITY, f64::min));
            points.weight(row) * least * (1.0 - 8.0 * power.get() * f64::EPSILON)
        };
        let ceilings: Vec<f64> = rows.iter().map(ceiling).collect();
        multipliers
            .iter_mut()
            .zip(&ceilings)
            .for_each(|(multiplier, ceiling)| *multiplier = ceiling.min(*multiplier));
        Self {
            points,
            rows,
            ceilings,
            power,
            k: k - frozen,
            gap,
            cells,
            multipliers,
            scales,
            floor: f64::INFINITY,
            bound: 0.0,
            precision,
            rounded: Vec::new(),
            work: 0.0,
        }
    }

    pub fn proves(&self, cost: f64, gap: f64) -> bool {
        self.precision.proves(self.bound, cost, gap)
    }

    /// Each row's lowered costs, up to a little more than its multiplier.
    fn instance(&self, cost: f64, driver: &Driver) -> Option<Instance> {
        let (points, power, count) = (self.points, self.power, self.cells.len());
        if count > MAX_CELLS || count as f64 * self.rows.len() as f64 > MAX_PAIRS {
            return None;
        }
        let mut middles = Columns::with_capacity(points.dim, count);
        self.cells
            .iter()
            .for_each(|cell| middles.push(cell.middle().into_iter().take(points.dim), 1.0));
        let radii: Vec<f64> = self.cells.iter().map(Cell::radius).collect();
        let pull = pull(power);
        let mean = cost / self.rows.len() as f64;
        let headroom =
            |(multiplier, scale): (&f64, &f64)| multiplier.max(0.0) + HEADROOM * scale * mean;
        let beyond = self.multipliers.iter().zip(&self.scales).map(headroom).zip(&self.ceilings);
        let beyond: Vec<f64> = beyond.map(|(beyond, &ceiling)| beyond.min(ceiling)).collect();
        let chunk = (1 << 18) / count + 1;
        let rows = EntryLimit::new(MAX_ENTRIES, driver).gather(
            self.rows.len(),
            chunk,
            |index, squares: &mut Vec<f64>, entries| {
                let (row, weight) = (self.rows[index], points.weight(self.rows[index]));
                let reach = (beyond[index] / weight).powf(1.0 / power.get()) * (1.0 + 1e-9);
                kernels::distances_to(&middles, &points.row(row).collect::<Vec<_>>(), squares);
                for ((cell, &squared), &radius) in (0..).zip(&*squares).zip(&radii) {
                    if squared < (reach + pull * radius).powi(2) {
                        let exact =
                            power.of_squared(squared) * (1.0 - 8.0 * power.get() * f64::EPSILON);
                        let value = weight * (exact - remainder(squared.sqrt(), radius, power));
                        entries.extend(
                            (value < beyond[index] || value.is_nan())
                                .then_some(Entry { value, index: cell }),
                        );
                    }
                }
                entries.sort_unstable_by(|a, b| f64::total_cmp(&{ a.value }, &{ b.value }));
            },
        )?;
        let finite = rows
            .iter()
            .flatten()
            .map(|entry| entry.value)
            .chain(beyond.iter().copied())
            .all(|value| value.abs() < 1e290);
        finite.then(|| {
            Instance::of_rows(
                rows.into_iter().collect(),
                beyond,
                count,
                [1, self.k],
                self.precision,
                driver.threads,
            )
        })
    }

    /// Raises the bound on the present cells, and then splits and drops some. Returns whether
    /// another round could do better.
    pub fn refine(&mut self, cost: f64, driver: &Driver) -> bool {
        let Some(instance) = self.instance(cost, driver) else { return false };
        let start = Start {
            multipliers: self.multipliers.clone(),
            scales: self.scales.clone(),
            pace: PACE,
        };
        let mut volume = Volume::resume(&instance, start);
        // A near gap needs a slow, exact ascent; a wide one needs smaller cells first.
        let steps = if self.proves(cost, 0.003) {
            1000
        } else if self.proves(cost, 0.05) {
            300
        } else {
            100
        };
        volume.ascend(Ascent { steps, cost, gap: self.gap }, driver);
        self.work +=
            (volume.work + 40 * instance.entries() + self.cells.len() * self.rows.len()) as f64;
        let before = self.bound;
        self.bound = self.bound.max(volume.bound().min(self.floor));
        driver.proved(self.bound);
        let middles = volume.rounded().into_iter().map(|cell| self.cells[cell as usize].middle());
        self.rounded =
            middles.flat_map(|middle| middle.into_iter().take(self.points.dim)).collect();

        let split = self.split_cells(volume, cost);
        split || self.bound - before > 0.02 * (cost - self.bound)
    }

    /// Drops the cells that no better solution can use, and splits those that hold the bound down.
    /// Returns whether any was split.
    fn split_cells(&mut self, volume: Volume, cost: f64) -> bool {
        // The reduced cost that every cell would have to reach for the gap to be proven.
        let reduced = &volume.best.reduced;
        let level =
            (cost / (1.0 + self.gap) - volume.multipliers.iter().sum::<f64>()) / self.k as f64;
        let negligible =
            NEGLIGIBLE * (cost - volume.best.value).max(self.gap * cost) / self.k as f64;
        let (mut cells, mut split) = (Vec::new(), false);
        for (index, (is_open, contrary)) in volume.contrary_bounds().enumerate() {
            let cell = self.cells[index];
            // Dropped against no gap at all, so that a dropped cell never limits a later bound.
            if !is_open && contrary >= cost {
                self.floor = self.floor.min(contrary);
                continue;
            }
            let paying = volume.instance.columns[index]
                .iter()
                .filter(|entry| entry.value < volume.multipliers[entry.index as usize]);
            let lowering = paying.map(|entry| {
                let row = self.rows[entry.index as usize];
                let squared = self.points.squared_distance(row, &cell.middle()[..self.points.dim]);
                self.points.weight(row) * self.power.of_squared(squared) - entry.value
            });
            let holds_down = is_open || reduced[index] < level || volume.usage[index] > 0.02;
            match cell.halves().filter(|_| holds_down && lowering.sum::<f64>() > negligible) {
                Some(halves) => {
                    split = true;
                    for half in halves {
                        match half.halves().filter(|_| self.points.dim > 1) {
                            Some(quarters) => cells.extend(quarters),
                            None => cells.push(half),
                        }
                    }
                }
                None => cells.push(cell),
            }
        }
        (self.cells, self.multipliers) = (cells, volume.multipliers);
        split
    }
}

/// The nearest center, and the squared distances to the nearest two.
fn two_nearest(centers: &Columns<f64>, place: &[f64], driver: &Driver) -> (usize, [f64; 2]) {
    if driver.abandoned() {
        return (0, [0.0; 2]);
    }
    let mut squares = Vec::new();
    kernels::distances_to(centers, &place[..centers.dim()], &mut squares);
    let label = kernels::position_of_least(&squares);
    let first = std::mem::replace(&mut squares[label], f64::INFINITY);
    (label, [first, squares[kernels::position_of_least(&squares)]])
}

/// Halves the `hull` until each cell is small beside the radius of the nearest cluster, or a `typical` one.
fn first_cells(
    hull: Cell,
    centers: &Columns<f64>,
    radii: &[f64],
    typical: f64,
    driver: &Driver,
) -> Vec<Cell> {
    let (mut cells, mut large) = (Vec::new(), vec![hull]);
    while let Some(cell) = large.pop() {
        let (label, [squared, _]) = two_nearest(centers, &cell.middle(), driver);
        let fine = cell.radius() <= 0.4 * squared.sqrt().max(radii[label]).max(0.5 * typical);
        match cell.halves().filter(|_| !fine && cells.len() < MAX_CELLS / 8 && !driver.stopped()) {
            Some(halves) => large.extend(halves),
            None => cells.push(cell),
        }
    }
    cells
}

/// The bytes that a bound needs, roughly.
pub fn memory(points: &Points) -> f64 {
    (1000 * points.len).min(MAX_ENTRIES) as f64 * ENTRY_BYTES
}
