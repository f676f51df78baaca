//! From a split assignment of rows to one in which each goes whole to a center.

use super::balanced::BalancedLloyd;
use super::packing::Packing;
use super::swaps::{Budget, Swaps};
use crate::data::distances::{Entry, NONE};
use crate::data::grouping::Grouping;
use crate::data::loads::Loads;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::reduce::near_sites::Instance;

/// Up to this many rows × centers, a row may go to any center.
const FEW_PAIRS: usize = 20_000;

impl BalancedLloyd<'_> {
    /// The center that takes most of each row, and whether any row is split.
    pub fn main_labels(&self) -> (Vec<u32>, bool) {
        let (shipments, rows) = (&self.shipments, 0..self.shipments.ends.len());
        let label = |row: usize| match shipments.main_site(row) {
            NONE => shipments.entries[shipments.span(row).start].index,
            center => center,
        };
        (
            rows.clone().map(label).collect(),
            rows.into_iter().any(|row| shipments.parts(row).count() > 1),
        )
    }

    /// Puts each row wholly at one of the centers that are listed for it.
    pub fn adopt(&mut self, labels: &[u32]) {
        let (shipments, demands) = (&mut self.shipments, &self.problem.loads.demands);
        shipments.amounts.resize(shipments.entries.len(), 0.0);
        for (row, &label) in labels.iter().enumerate() {
            for at in shipments.span(row) {
                shipments.amounts[at] =
                    f64::from(shipments.entries[at].index == label) * demands[row];
            }
        }
    }

    /// Good labels within the limits, from these. `None` if none are found, or if time runs out before
    /// one try has ended and they are not `needed`.
    pub fn repack(
        &mut self,
        loads: &Loads,
        labels: &[u32],
        needed: bool,
        random: &mut Random,
        driver: &Driver,
    ) -> Option<Vec<u32>> {
        let (k, patient) =
            (self.prices.len(), if needed { driver.untimed() } else { driver.overtime() });
        (!patient.stopped()).then_some(())?;
        if labels.len() * k <= FEW_PAIRS {
            self.list(0, &|_| 0..k as u32, driver);
        } else {
            self.list(0, &self.even_split(), driver);
        }
        let shipments = &self.shipments;
        let columns = Grouping::sorted(labels.len(), k, driver.threads, |rows| {
            rows.flat_map(|row| {
                shipments.entries[shipments.span(row)].iter().map(move |entry| {
                    (
                        entry.index,
                        Entry { value: entry.value * loads.demands[row], index: row as u32 },
                    )
                })
            })
        });
        repair(columns, loads, labels, &self.prices, random, [&patient, driver])
    }
}

/// A site for each client within the limits, all sites being open. It starts from `labels`, which a
/// split assignment with these `prices` suggests. The `patient` driver times the work that makes it feasible.
fn repair(
    columns: Grouping<Entry>,
    loads: &Loads,
    labels: &[u32],
    prices: &[f64],
    random: &mut Random,
    [patient, driver]: [&Driver; 2],
) -> Option<Vec<u32>> {
    /// The work, in all and for each site, and how many times that while the limits are broken.
    const BASE_WORK: f64 = 3e4;
    const SITE_WORK: f64 = 3e4;
    const TRIES: usize = 100;
    let count = columns.len();
    let instance = Instance::all_open(columns, labels.len());
    let (open, usage) = (instance.sites.clone(), vec![1.0; count]);
    let mut homes = labels.to_vec();
    for _ in 0..TRIES {
        let mut packing =
            Packing::new(&instance.columns, &instance.opening_costs, loads, &open, |client| {
                homes[client]
            });
        packing.bins.iter_mut().zip(prices).for_each(|(bin, price)| bin.penalty += price.abs());
        packing.repair(patient);
        let budget =
            Budget { work: BASE_WORK + SITE_WORK * count as f64, temperature: 0.0, goal: 0.0 };
        let allocation = Swaps::new(&instance, packing, &usage).search(budget, random, driver);
        homes = allocation.homes.iter().map(|home| home.index).collect();
        if allocation.excess == 0.0 || driver.stopped() {
            return (allocation.excess == 0.0).then_some(homes);
        }
    }
    None
}
