//! Lloyd's method under limits on the sizes: rows are assigned by `transport` (Bradley, Bennett and
//! Demiriz, 2000). Prices carry over from step to step, so that each has few rows to move.

use std::ops::Range;

use super::transport::{self, Shipments};
use super::tuning::LISTS;
use crate::data::distances::{Entry, NONE};
use crate::data::frame::Frame;
use crate::data::loads::Loads;
use crate::data::neighbours::Neighbours;
use crate::data::points::{Points, normalise};
use crate::data::screen::Screen;
use crate::driver::{Driver, with_scratch};
use crate::kernels::{self, Tile};
use crate::search::centers::Options;
use crate::search::centers::region::OVERSHOOT;
use crate::search::centers::weiszfeld::Members;

/// The centers that are listed for a row, beside those that it is at. More make a step dearer, and
/// fewer need more listings where prices jump.
const LISTED: usize = 4;
/// The bytes that a row takes.
pub const ROW_BYTES: f64 = 400.0;

/// The rows, their demands, and how costs are measured.
#[derive(Clone, Copy)]
pub struct SizedProblem<'a> {
    pub points: &'a Points<'a>,
    pub loads: &'a Loads,
    pub frame: &'a Frame,
    pub options: &'a Options,
}

#[derive(Clone)]
pub struct BalancedLloyd<'a> {
    pub problem: SizedProblem<'a>,
    /// Row-major.
    pub centers: Vec<f64>,
    pub prices: Vec<f64>,
    pub shipments: Shipments,
    /// Of the shipments, in the frame; infinite while they break a limit.
    pub cost: f64,
    /// What a unit beyond a limit pays. It grows until none is.
    penalty: f64,
    /// In nanoseconds, roughly.
    pub work: f64,
}

impl<'a> BalancedLloyd<'a> {
    pub fn new(problem: SizedProblem<'a>, centers: Vec<f64>, prices: Vec<f64>) -> Self {
        let penalty = 2.0 * kernels::magnitude(&prices);
        Self {
            problem,
            centers,
            prices,
            shipments: Shipments::default(),
            cost: f64::INFINITY,
            penalty,
            work: 0.0,
        }
    }

    /// Lists for each row the centers that it is at, and the cheapest others at their prices. It
    /// `keeps` up to so many of those that were listed before, and adds the `more` for each.
    pub fn list(
        &mut self,
        keeps: usize,
        more: &(dyn Fn(usize) -> Range<u32> + Sync),
        driver: &Driver,
    ) {
        let SizedProblem { points, frame, options: Options { power, .. }, .. } = self.problem;
        let (k, dim, supports) = (self.prices.len(), points.dim, points.supports(&self.centers));
        let exact = |row: usize, center: usize| {
            let place = &self.centers[center * dim..][..dim];
            points.squared_distance_given(row, place, supports[center]) * frame.scale * frame.scale
        };
        let threads = driver.threads.only_if(points.len * (k + 20) > 50_000);
        let screened = (power.is_square() && Screen::has_bytes(points, k))
            .then(|| Neighbours::new(points, frame, &self.centers, Some(&self.prices), threads));
        let packed =
            (k > LISTS.few && screened.is_none()).then(|| frame.pack::<f64>(points, &self.centers));
        let parts = threads.map_chunks(points.len, 4 * Tile::<f64>::ROWS, |rows| {
            let mut part = Shipments::default();
            let mut add = |row: usize, cheapest: [u32; LISTED], squared: &dyn Fn(u32) -> f64| {
                let (old, start) = (&self.shipments, part.entries.len());
                let span = if row < old.ends.len() { old.span(row) } else { 0..0 };
                let kept =
                    span.clone().filter(|&at| old.amounts[at] > 0.0 || at < span.start + keeps);
                for index in cheapest
                    .into_iter()
                    .chain(kept.map(|at| old.entries[at].index))
                    .chain(more(row))
                {
                    if part.entries[start..].iter().all(|entry| entry.index != index) {
                        part.entries.push(Entry {
                            value: power.of_squared(squared(index)).min(1e200),
                            index,
                        });
                    }
                }
                part.close_row();
            };
            let numbers = || (rows.start as u32..rows.end as u32).collect::<Vec<_>>();
            with_scratch(|(tile, buffer): &mut (Tile<f64>, Vec<f64>)| match (&screened, &packed) {
                (Some(screened), _) => screened.find(
                    &numbers(),
                    LISTED,
                    || false,
                    |row, found, _| {
                        let squared =
                            |center: u32| match found.iter().find(|known| known.center == center) {
                                Some(known) => known.squared * frame.scale * frame.scale,
                                None => exact(row, center as usize),
                            };
                        add(row, std::array::from_fn(|at| found[at].center), &squared);
                    },
                ),
                (_, Some(packed)) => {
                    frame.load_tile(points, &numbers(), tile);
                    packed.distances(tile, buffer, |at, _, squares| {
                        add(rows.start + at, self.cheapest(squares), &|center| {
                            exact(rows.start + at, center as usize)
                        });
                    });
                }
                _ => rows.clone().for_each(|row| {
                    buffer.clear();
                    buffer.extend((0..k).map(|center| exact(row, center)));
                    add(row, self.cheapest(buffer), &|center| buffer[center as usize]);
                }),
            });
            part
        });
        self.shipments.set_entries(parts);
        let length = points.values.len() / points.len;
        self.work += 3e3 + (points.len * (200 + 4 * length + k * (8 + length) / 4)) as f64;
    }

    /// The centers that are cheapest at their prices, for a row at these squared distances.
    #[inline]
    fn cheapest(&self, squares: &[f64]) -> [u32; LISTED] {
        let power = self.problem.options.power;
        let mut best = [(f64::INFINITY, NONE); LISTED];
        for (center, (&squared, price)) in (0..).zip(squares.iter().zip(&self.prices)) {
            let mut offer = (power.of_squared(squared.max(0.0)) + price, center);
            if offer.0 < best[LISTED - 1].0 {
                for kept in best.iter_mut() {
                    (*kept, offer) = if offer.0 < kept.0 { (offer, *kept) } else { (*kept, offer) };
                }
            }
        }
        best.map(|offer| offer.1.min(self.prices.len() as u32 - 1))
    }

    /// Each row's centers if the rows are dealt out in order and evenly, which keeps the limits.
    pub fn even_split(&self) -> impl Fn(usize) -> Range<u32> + use<> {
        let (Loads { demands, total, .. }, k) = (self.problem.loads, self.prices.len() as f64);
        let (mut places, mut sum) = (vec![0], 0.0);
        for demand in demands {
            sum += demand;
            places.push((sum * k / total).min(k - 1.0) as u32);
        }
        move |row| places[row]..places[row + 1] + 1
    }

    /// Assigns the rows within the limits. If `exact`, no center that the lists leave out would gain.
    pub fn assign(&mut self, exact: bool, driver: &Driver) {
        self.cost = f64::INFINITY;
        for turn in (0..LISTS.max_turns).take_while(|_| !driver.abandoned()) {
            if turn >= LISTS.patience && self.cost == f64::INFINITY {
                self.list(LISTS.kept, &self.even_split(), driver);
            } else {
                self.list(if turn > 0 { LISTS.kept } else { 0 }, &|_| 0..0, driver);
            }
            let dearest =
                self.shipments.entries.iter().fold(1e-200, |most, entry| entry.value.max(most));
            self.penalty = self.penalty.clamp(2.0 * dearest, 1e6 * dearest);
            if !transport::solve(
                &mut self.shipments,
                self.problem.loads,
                &mut self.prices,
                self.penalty,
                driver,
            ) {
                self.penalty *= 1.3;
                continue;
            }
            let before = std::mem::replace(&mut self.cost, self.shipments.cost());
            // An even split is a poor start, and is always improved on.
            if !(exact || turn >= LISTS.patience)
                || self.prices.len() <= LISTED
                || self.cost >= before * (1.0 - 1e-12)
            {
                return;
            }
        }
    }

    /// For each center, its rows and their amounts.
    pub fn members(&self) -> Vec<Vec<(usize, f64)>> {
        let mut members = vec![Vec::new(); self.prices.len()];
        for row in 0..self.shipments.ends.len() {
            self.shipments
                .parts(row)
                .for_each(|(center, amount)| members[center as usize].push((row, amount)));
        }
        members
    }

    /// Moves each center to the best place for its rows.
    pub fn recenter(&mut self, tolerance: f64, driver: &Driver) {
        let SizedProblem { points, frame, options: &Options { power, cosine, .. }, .. } =
            self.problem;
        let (dim, members) = (points.dim, self.members());
        let tasks = self
            .centers
            .chunks_mut(dim)
            .zip(&members)
            .filter(|(_, rows)| !rows.is_empty())
            .collect();
        let threads = driver.threads.only_if(points.values.len() > 20_000);
        let gains = threads.map_each(tasks, |(center, rows): (&mut [f64], &Vec<(usize, f64)>)| {
            if !power.is_square() {
                let read = |member: usize, point: &mut [f64]| {
                    points.read(rows[member].0, point);
                    rows[member].1
                };
                let members =
                    Members { count: rows.len(), read, quick: None, scale: frame.scale, power };
                let [before, after] = members.minimise(center, tolerance, || driver.abandoned());
                return before - after;
            }
            let (mass, mut mean) = (rows.iter().map(|row| row.1).sum::<f64>(), vec![0.0; dim]);
            rows.iter().for_each(|&(row, amount)| points.add_row(row, amount / mass, &mut mean));
            let old = center.to_vec();
            center.copy_from_slice(&mean);
            if cosine {
                normalise(center, dim);
            }
            let gain =
                kernels::squared_distance(&old, &mean) - kernels::squared_distance(&*center, &mean);
            mass * (gain * frame.scale * frame.scale)
        });
        self.cost -= gains.iter().sum::<f64>();
    }

    /// Takes up to so many `steps`, while `worthwhile` says so of the cost and of the last step's gain.
    /// Returns how many it took.
    pub fn descend(
        &mut self,
        steps: usize,
        worthwhile: impl Fn(f64, f64) -> bool,
        driver: &Driver,
    ) -> usize {
        let SizedProblem { points, options, .. } = self.problem;
        let mut step = 0;
        loop {
            step += 1;
            let (before, probes) =
                (if step == 1 { f64::INFINITY } else { self.cost }, self.centers.clone());
            self.assign(false, driver);
            self.recenter(1e-4, driver);
            driver.spent(0.0);
            if step >= steps || !worthwhile(self.cost, before - self.cost) || driver.stopped() {
                return step;
            }
            if step > 1 {
                self.centers
                    .iter_mut()
                    .zip(probes)
                    .for_each(|(center, probe)| *center += OVERSHOOT * (*center - probe));
            }
            if options.cosine {
                normalise(&mut self.centers, points.dim);
            }
        }
    }
}
