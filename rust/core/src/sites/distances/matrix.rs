//! Distances read in place from the caller's matrix.

use super::{Allowance, CHUNK, Distances, Entry, Reach, reach_by_rows};
use crate::driver::{self, Driver, Monitor, Search};
use crate::error::{Result, require};
use crate::kernels::Real;
use crate::points::{MAX_ROWS, Values, with_values};

/// Rows are clients and columns are sites. Infinity means that a site cannot serve a client.
pub struct Matrix<'a> {
    values: Values<'a>,
    sites: usize,
}

impl<'a> Matrix<'a> {
    /// Checks the shape. [`Self::check`] reads the values, which is worth doing only once.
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

    pub fn check(&self, search: Search, monitor: &mut dyn Monitor) -> Result<()> {
        fn first_bad<T: Real>(values: &[T]) -> Option<usize> {
            let good = |value: &T| *value >= T::ZERO;
            // A count runs in vectors; a search that can stop early does not.
            let count = values.iter().map(|value| u32::from(good(value))).sum::<u32>();
            (count as usize != values.len())
                .then(|| values.iter().take_while(|value| good(value)).count())
        }
        driver::run(search, self.values.len() as f64, monitor, |driver| {
            let found = driver.threads.map_chunks(self.values.len(), 1 << 16, |range| {
                let range = if driver.abandoned() { 0..0 } else { range };
                with_values!(self.values, values => Some(range.start + first_bad(&values[range])?))
            });
            let Some(index) = found.into_iter().flatten().next() else { return Ok(()) };
            let (row, column, value) =
                (index / self.sites, index % self.sites, self.values.get(index));
            Err(crate::Error::Invalid(format!(
                "distances must not be negative or NaN, but row {row}, column {column} is {value}"
            )))
        })
    }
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

    fn reach(&self, clients: &[u32], sites: &[u32], rank: usize, driver: &Driver) -> Reach {
        let scan = |client: usize, gathered: &mut Vec<f64>, least: &mut super::Least| {
            // Gathering first lets the cache misses overlap.
            gathered.clear();
            with_values!(self.values, values => {
                let row = &values[client * self.sites..][..self.sites];
                gathered.extend(sites.iter().map(|&site| row[site as usize].wide()));
            });
            (0..).zip(&*gathered).for_each(|(position, &distance)| least.offer(distance, position));
        };
        reach_by_rows(clients, [rank, sites.len()], driver, scan, |distance| distance)
    }

    fn within(
        &self,
        clients: &[u32],
        reach: &Reach,
        sites: &[u32],
        allowance: &Allowance,
    ) -> Option<Vec<Vec<Entry>>> {
        allowance.gather(clients.len(), CHUNK, |index, all: &mut Vec<Entry>, entries| {
            let (radius, mut count) = (reach.radii[index], 0);
            all.resize(sites.len(), Entry { value: 0.0, index: 0 });
            with_values!(self.values, values => {
                let row = &values[clients[index] as usize * self.sites..][..self.sites];
                for (position, &site) in (0..).zip(sites) {
                    let distance = row[site as usize].wide();
                    all[count] = Entry { value: distance, index: position };
                    count += usize::from(distance < radius);
                }
            });
            entries.extend_from_slice(&all[..count]);
        })
    }
}
