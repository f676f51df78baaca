//! Distances read in place from the caller's matrix.

use std::sync::LazyLock;

use super::{CHUNK, Distances, Entry, EntryLimit, Reach, reach_by_rows};
use crate::data::points::MAX_ROWS;
use crate::data::values::{Values, with_values};
use crate::driver::random::Random;
use crate::driver::{self, Driver, Monitor, Search};
use crate::error::{Result, require};
use crate::kernels::{self, Real};

/// Rows are clients and columns are sites. Infinity means that a site cannot serve a client.
pub struct Matrix<'a> {
    values: Values<'a>,
    sites: usize,
}

impl<'a> Matrix<'a> {
    /// Checks the shape. [`first_unusable`] reads the values, which is worth doing only once.
    pub fn new(values: Values<'a>, sites: usize) -> Result<Self> {
        require!(
            !values.is_empty() && values.len().is_multiple_of(sites),
            "distances must have at least one row and one column"
        );
        require!(
            sites.max(values.len() / sites) <= MAX_ROWS,
            "distances may have at most {MAX_ROWS} rows and columns"
        );
        Ok(Self { values, sites })
    }
}

const FLOATS: &str = "a matrix of distances is float32 or float64";

/// Rounding may leave a distance this far below zero, as a share of a typical one, in float32 and
/// in float64. More would accept real negatives.
const SINGLE_NOISE: f64 = 1e-5;
const DOUBLE_NOISE: f64 = 1e-12;
/// Distances from which the typical one is taken.
const SAMPLE: usize = 4096;

/// The distance that a stored value stands for: zero for rounding noise below it, and infinity
/// for the largest float, which is what `nan_to_num` puts in its place.
#[inline(always)]
fn distance<T: Real>(value: T) -> f64 {
    let value = if value > T::ZERO { value } else { T::ZERO };
    if value < T::MAX { value.wide() } else { f64::INFINITY }
}

/// The position of the first value that is NaN, or further below zero than rounding explains.
pub fn first_unusable(
    values: Values,
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<Option<usize>> {
    fn first<T: Real>(values: &[T], floor: f64) -> Option<usize> {
        // A count runs in vectors; a search that can stop early does not.
        let count = values.iter().map(|&value| u32::from(value >= T::ZERO)).sum::<u32>();
        // One minus a cosine is off by a few steps of the floats near 1, whatever else there is.
        let steps = |value: f64| -2.0 * value / T::EPSILON;
        let usable =
            |value: f64| value >= floor || (steps(value) <= 32.0 && steps(value).fract() == 0.0);
        (count as usize != values.len())
            .then(|| values.iter().position(|value| !usable(value.wide())))?
    }
    driver::run(search, values.len() as f64, monitor, |driver| {
        let floor = LazyLock::new(|| {
            -typical(values)
                * if matches!(values, Values::Double(_)) { DOUBLE_NOISE } else { SINGLE_NOISE }
        });
        let found = driver.threads.map_chunks(values.len(), 1 << 16, |range| {
            let range = if driver.abandoned() { 0..0 } else { range };
            with_values!(values, values => {
                let suspect = range.start + first(&values[range.clone()], 0.0)?;
                Some(suspect + first(&values[suspect..range.end], *floor)?)
            }, _ => unreachable!("{FLOATS}"))
        });
        Ok(found.into_iter().flatten().next())
    })
}

/// The median of some positive distances. The largest is left out: it may mean "cannot serve".
fn typical(values: Values) -> f64 {
    let mut random = Random::new(0);
    let drawn = (0..SAMPLE).map(|_| values.get(random.below(values.len())));
    let mut sample: Vec<f64> =
        drawn.filter(|&value| 0.0 < value && value < f32::MAX.into()).collect();
    sample.sort_unstable_by(f64::total_cmp);
    let below_largest = sample.partition_point(|value| Some(value) < sample.last());
    sample.get(below_largest / 2).copied().unwrap_or(0.0)
}

impl Distances for Matrix<'_> {
    fn shape(&self) -> [usize; 2] {
        [self.values.len() / self.sites, self.sites]
    }

    fn paired(&self) -> bool {
        false
    }

    fn expense(&self) -> f64 {
        1.0
    }

    fn matrix(&self) -> Option<Values<'_>> {
        Some(self.values)
    }

    fn reach(&self, clients: &[u32], sites: &[u32], rank: usize, driver: &Driver) -> Reach {
        let scan = |client: usize, gathered: &mut Vec<f64>, least: &mut super::Least| {
            // Gathering first lets the cache misses overlap.
            gathered.clear();
            with_values!(self.values, values => {
                let row = &values[client * self.sites..][..self.sites];
                gathered.extend(sites.iter().map(|&site| distance(row[site as usize])));
            }, _ => unreachable!("{FLOATS}"));
            (0..).zip(&*gathered).for_each(|(position, &distance)| least.offer(distance, position));
        };
        reach_by_rows(clients, [rank, sites.len()], driver, scan, |distance| distance)
    }

    fn within(
        &self,
        clients: &[u32],
        reach: &Reach,
        sites: &[u32],
        budget: &EntryLimit,
    ) -> Option<Vec<Vec<Entry>>> {
        with_values!(self.values, values => {
            let row = |index: usize| &values[clients[index] as usize * self.sites..][..self.sites];
            budget.gather(clients.len(), CHUNK, |index, scratch, entries| {
                list_within(row(index), sites, reach.radii[index], scratch, entries);
            })
        }, _ => unreachable!("{FLOATS}"))
    }
}

/// Lists those of the ascending `sites` whose distances in `row` are below `radius`.
fn list_within<T: Real>(
    row: &[T],
    sites: &[u32],
    radius: f64,
    (gathered, near): &mut (Vec<T>, Vec<u32>),
    entries: &mut Vec<Entry>,
) {
    let row = if sites.len() == row.len() {
        row
    } else {
        gathered.clear();
        gathered.extend(sites.iter().map(|&site| row[site as usize]));
        gathered
    };
    // Rounding is monotone, so this misses none.
    kernels::at_most(row, T::narrow(radius), near);
    let entry = |&index: &u32| Entry { value: distance(row[index as usize]), index };
    entries.extend(near.iter().map(entry).filter(|entry| entry.value < radius));
}
