//! The few centers that each row may be sent to, in an assignment under limits on the sizes.

use std::ops::Range;

use super::balanced::{BalancedLloyd, SizedProblem};
use super::transport::Shipments;
use super::tuning::{LISTED, LISTS};
use crate::data::distances::{Entry, NONE};
use crate::data::neighbours::{Neighbour, Neighbours};
use crate::data::screen::Screen;
use crate::driver::{Driver, with_scratch};
use crate::kernels::Tile;
use crate::search::centers::Options;

/// Centers that are ruled out at once.
const STRIP: usize = 32;

/// For each row, the least that it would pay at any center that is not on its list, at these prices.
pub struct Floors {
    least: Vec<f64>,
    prices: Vec<f64>,
}

impl BalancedLloyd<'_> {
    /// Whether there are so many centers that a screen finds the cheapest.
    fn screens(&self) -> bool {
        self.problem.options.power.is_square() && Screen::has_bytes(self.problem.points, self.k())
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
        let (k, dim, supports) = (self.k(), points.dim, points.supports(&self.centers));
        let exact = |row: usize, center: usize| {
            let place = &self.centers[center * dim..][..dim];
            points.squared_distance_given(row, place, supports[center]) * frame.scale * frame.scale
        };
        let lowest = self.prices[..k].iter().copied().fold(f64::INFINITY, f64::min);
        let threads = driver.threads.only_if(points.len * (k + 20) > 50_000);
        let screened = self
            .screens()
            .then(|| Neighbours::new(points, frame, &self.centers, Some(&self.prices), threads));
        let packed = (k > LISTS.few && !points.masked && screened.is_none())
            .then(|| frame.pack::<f64>(points, &self.centers, threads));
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
                    .chain(k as u32..self.prices.len() as u32)
                {
                    if part.entries[start..].iter().all(|entry| entry.index != index) {
                        let square = if index < k as u32 { squared(index) } else { 0.0 };
                        part.entries
                            .push(Entry { value: power.of_squared(square).min(1e200), index });
                    }
                }
                part.close_row();
            };
            let numbers = || (rows.start as u32..rows.end as u32).collect::<Vec<_>>();
            with_scratch(|(tile, buffer): &mut (Tile<f64>, Vec<f64>)| match (&screened, &packed) {
                _ if driver.abandoned() => rows.clone().for_each(|row| {
                    add(row, std::array::from_fn(|at| at.min(k - 1) as u32), &|_| 0.0);
                }),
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
                        add(rows.start + at, self.cheapest(squares, lowest), &|center| {
                            exact(rows.start + at, center as usize)
                        });
                    });
                }
                _ => rows.clone().for_each(|row| {
                    buffer.clear();
                    buffer.extend((0..k).map(|center| exact(row, center)));
                    add(row, self.cheapest(buffer, lowest), &|center| buffer[center as usize]);
                }),
            });
            part
        });
        self.shipments.set_entries(parts);
        let length = points.values.len() / points.len;
        self.work += 3e3 + (points.len * (200 + 4 * length + k * (8 + length) / 4)) as f64;
    }

    /// The centers that are cheapest at their prices, of which this is the `lowest`, for a row at these
    /// squared distances.
    #[inline]
    fn cheapest(&self, squares: &[f64], lowest: f64) -> [u32; LISTED] {
        let power = self.problem.options.power;
        let mut best = [(f64::INFINITY, NONE); LISTED];
        // The squared distance beyond which no price makes a center one of the best.
        let mut reach = f64::INFINITY;
        for (strip, squares) in squares[..self.k()].chunks(STRIP).enumerate() {
            if !squares.iter().fold(false, |any, &squared| any | (squared <= reach)) {
                continue;
            }
            for (center, &squared) in (strip * STRIP..).zip(squares).filter(|pair| *pair.1 <= reach)
            {
                let mut offer =
                    (power.of_squared(squared.max(0.0)) + self.prices[center], center as u32);
                if offer.0 < best[LISTED - 1].0 {
                    for kept in best.iter_mut() {
                        (*kept, offer) =
                            if offer.0 < kept.0 { (offer, *kept) } else { (*kept, offer) };
                    }
                }
            }
            if (strip + 1) * STRIP < self.k() {
                reach = power.root(best[LISTED - 1].0 - lowest).powi(2);
            }
        }
        best.map(|offer| offer.1.min(self.k() as u32 - 1))
    }

    pub fn priced(&self, entry: &Entry) -> f64 {
        entry.value + self.prices[entry.index as usize]
    }

    /// Those of fresh lists, if they are dear enough to be extended and not made anew.
    pub fn floors(&self) -> Option<Floors> {
        let last = |row| &self.shipments.entries[self.shipments.span(row).start + LISTED - 1];
        self.screens().then(|| Floors {
            least: (0..self.problem.points.len).map(|row| self.priced(last(row))).collect(),
            prices: self.prices.clone(),
        })
    }

    /// Adds the centers that rows would prefer at the present prices, and returns whether there are any.
    /// A row that pays no more than its floor could only prefer a center whose price has fallen.
    pub fn extend_lists(&mut self, floors: &mut Floors, driver: &Driver) -> bool {
        let (old, all) = (&self.shipments, 0..self.k() as u32);
        let paid = |row: usize| {
            old.entries[old.span(row)]
                .iter()
                .map(|entry| self.priced(entry))
                .fold(f64::INFINITY, f64::min)
        };
        let (above, below): (Vec<u32>, Vec<u32>) = (0..old.ends.len() as u32)
            .partition(|&row| paid(row as usize) > floors.least[row as usize]);
        let fallen =
            |&at: &u32| at < LISTED as u32 || self.prices[at as usize] < floors.prices[at as usize];
        let mut among_fallen =
            self.cheapest_among(&below, &all.clone().filter(fallen).collect::<Vec<_>>(), driver);
        let mut among_all = self.cheapest_among(&above, &all.collect::<Vec<_>>(), driver);
        let (mut new, mut gains) = (Shipments::default(), false);
        for (row, floor) in floors.least.iter_mut().enumerate() {
            let (listed, paid) = (&old.entries[old.span(row)], paid(row));
            let (found, known) = if paid > *floor {
                (among_all.next(), f64::INFINITY)
            } else {
                (among_fallen.next(), *floor)
            };
            // Rows are missing only from a search that was abandoned.
            let Some(found) = found else { return false };
            *floor = known.min(self.priced(&found[LISTED - 1]));
            let missing = |entry: &&Entry| listed.iter().all(|other| other.index != entry.index);
            new.entries.extend(listed);
            for entry in found.iter().filter(|entry| self.priced(entry) <= *floor).filter(missing) {
                gains |= self.priced(entry) < paid;
                new.entries.push(*entry);
            }
            new.close_row();
        }
        floors.prices.clone_from(&self.prices);
        if gains {
            self.shipments = new;
        }
        gains
    }

    /// For each of the `rows`, its cheapest of these `centers`.
    fn cheapest_among(
        &self,
        rows: &[u32],
        centers: &[u32],
        driver: &Driver,
    ) -> impl Iterator<Item = [Entry; LISTED]> + use<> {
        let SizedProblem { points, frame, .. } = self.problem;
        let place = |&center: &u32| &self.centers[center as usize * points.dim..][..points.dim];
        let places: Vec<f64> = centers.iter().flat_map(place).copied().collect();
        let prices: Vec<f64> = centers.iter().map(|&center| self.prices[center as usize]).collect();
        let neighbours = Neighbours::new(points, frame, &places, Some(&prices), driver.threads);
        let entry = |found: Neighbour| Entry {
            value: (found.squared * frame.scale * frame.scale).min(1e200),
            index: centers[found.center as usize],
        };
        let parts = driver.threads.map_chunks(rows.len(), 4 * Tile::<f64>::ROWS, |part| {
            let mut lists = Vec::new();
            neighbours.find(
                &rows[part],
                LISTED,
                || driver.abandoned(),
                |_, found, _| {
                    lists.push(std::array::from_fn(|at| entry(found[at])));
                },
            );
            lists
        });
        parts.into_iter().flatten()
    }
}
