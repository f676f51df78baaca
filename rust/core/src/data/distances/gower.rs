//! Gower's (1971) distance between rows of numbers and categories: the weighted mean of their differences, over the
//! columns that both have. With categories alone it is Hamming's.

use super::{CHUNK, Distances, Entry, EntryLimit, Least, Reach, reach_by_rows};
use crate::data::points::Points;
use crate::driver::Driver;
use crate::error::{Result, require};
use crate::kernels;

/// Numbers have been divided by their range, and NaN is a value that is missing.
pub struct Gower<'a> {
    clients: Points<'a>,
    /// `None` if the clients are the sites.
    sites: Option<Points<'a>>,
    /// For each column, whether two values differ by 1 unless they are equal, and its weight.
    categorical: &'a [bool],
    weights: &'a [f64],
}

/// The values of some sites in one column.
struct Column {
    values: Vec<f64>,
    has_gaps: bool,
}

#[derive(Default)]
struct Buffers {
    target: Vec<f64>,
    distances: Vec<f64>,
    /// For each site, the weight of the columns that it shares with the client.
    shared: Vec<f64>,
    near: Vec<u32>,
}

impl<'a> Gower<'a> {
    pub fn new(
        clients: Points<'a>,
        sites: Option<Points<'a>>,
        categorical: &'a [bool],
        weights: &'a [f64],
    ) -> Result<Self> {
        let both = [clients, sites.unwrap_or(clients)];
        require!(both.iter().all(|side| !side.is_empty()), "the table has no rows");
        require!(
            [both[1].dim, categorical.len(), weights.len()] == [clients.dim; 3],
            "the two tables and the weights must have as many columns"
        );
        Ok(Self { clients, sites, categorical, weights })
    }

    fn columns(&self, sites: &[u32]) -> Vec<Column> {
        let points = self.sites.as_ref().unwrap_or(&self.clients);
        let empty = |_| Column { values: Vec::with_capacity(sites.len()), has_gaps: false };
        let (mut columns, mut row): (Vec<_>, _) =
            ((0..points.dim).map(empty).collect(), vec![0.0; points.dim]);
        for &site in sites {
            points.read(site as usize, &mut row);
            for (column, &value) in columns.iter_mut().zip(&row) {
                column.values.push(value);
                column.has_gaps |= value.is_nan();
            }
        }
        columns
    }

    /// Leaves the distances from a client to the `sites` in the buffers. None depends on the other sites.
    fn measure(&self, client: u32, sites: &[Column], buffers: &mut Buffers) {
        let Buffers { target, distances, shared, .. } = buffers;
        target.resize(self.clients.dim, 0.0);
        self.clients.read(client as usize, target);
        distances.clear();
        distances.resize(sites.first().map_or(0, |column| column.values.len()), 0.0);
        let known = || (0..sites.len()).filter(|&axis| !target[axis].is_nan());
        kernels::vectorised(
            #[inline(always)]
            || {
                for axis in known() {
                    let (value, weight) = (target[axis], self.weights[axis]);
                    let pairs = distances.iter_mut().zip(&sites[axis].values);
                    // Neither comparison holds for NaN.
                    if self.categorical[axis] {
                        for (sum, other) in pairs {
                            *sum += if (other - value).abs() > 0.0 { weight } else { 0.0 };
                        }
                    } else {
                        for (sum, other) in pairs {
                            let difference = weight * (other - value).abs();
                            *sum += if difference > 0.0 { difference } else { 0.0 };
                        }
                    }
                }
                let is_whole = |axis: &usize| !sites[*axis].has_gaps;
                shared.clear();
                shared.resize(
                    distances.len(),
                    known().take_while(is_whole).map(|axis| self.weights[axis]).sum(),
                );
                for axis in known().skip_while(is_whole) {
                    let weight = self.weights[axis];
                    for (sum, other) in shared.iter_mut().zip(&sites[axis].values) {
                        *sum += if other.is_nan() { 0.0 } else { weight };
                    }
                }
                for (sum, &shared) in distances.iter_mut().zip(&*shared) {
                    *sum = if shared > 0.0 { *sum / shared } else { 1.0 };
                }
            },
        );
    }
}

impl Distances for Gower<'_> {
    fn shape(&self) -> [usize; 2] {
        [self.clients.len, self.sites.unwrap_or(self.clients).len]
    }

    fn paired(&self) -> bool {
        self.sites.is_none()
    }

    fn expense(&self) -> f64 {
        1.0 + self.clients.dim as f64 / 32.0
    }

    fn reach(&self, clients: &[u32], sites: &[u32], rank: usize, driver: &Driver) -> Reach {
        let columns = self.columns(sites);
        let scan = |client: usize, buffers: &mut Buffers, least: &mut Least| {
            self.measure(client as u32, &columns, buffers);
            (0..)
                .zip(&buffers.distances)
                .for_each(|(position, &distance)| least.offer(distance, position));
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
        let columns = self.columns(sites);
        budget.gather(clients.len(), CHUNK, |at, buffers: &mut Buffers, entries| {
            self.measure(clients[at], &columns, buffers);
            kernels::at_most(&buffers.distances, reach.radii[at].next_down(), &mut buffers.near);
            entries.extend(
                buffers
                    .near
                    .iter()
                    .map(|&index| Entry { value: buffers.distances[index as usize], index }),
            );
        })
    }

    fn table(&self, clients: &[u32], sites: &[u32], _: &Driver) -> Vec<f64> {
        let (columns, mut buffers) = (self.columns(sites), Buffers::default());
        let mut table = Vec::with_capacity(clients.len() * sites.len());
        for &client in clients {
            self.measure(client, &columns, &mut buffers);
            table.extend(&buffers.distances);
        }
        table
    }
}
