//! The whole columns that a relaxation favours: force a few open, balance the rest again, and repeat.

use super::Column;
use super::relaxation::{Relaxation, first_pace};
use crate::driver::Driver;
use crate::reduce::blocks::Blocks;

/// The share of the undecided columns that a round forces, and its steps. A slower dive ends cheaper.
const BATCH: f64 = 0.1;
const STEPS: usize = 30;
/// A column counts as decided from this share on.
const SURE: f32 = 0.8;
/// A column is dropped once its share is below the first, and its reduced cost is above the level
/// by the second, in clusters.
const DROP_SHARE: f32 = 1e-4;
const DROP_MARGIN: f64 = 0.05;

impl Relaxation {
    /// The columns, perhaps fewer than it opens, and the work.
    pub fn dive(mut self, clients: &Blocks, driver: &Driver) -> (Vec<Column>, f64) {
        let mut work = 0.0;
        self.pace = first_pace(self.unit_cost);
        while !driver.stopped() {
            let saddle = self.balance(clients, STEPS, driver);
            work += saddle.work(STEPS + 15);
            let (count, forced) =
                (self.count(), self.columns.iter().filter(|column| column.forced).count());
            let sure = self.columns.iter().filter(|column| column.share > SURE).count().max(forced);
            let more = (BATCH * (count.saturating_sub(sure) as f64).max(0.2 * count as f64)).ceil();
            let chosen = saddle.round(&self.columns, count.min(sure + more as usize));
            for &at in &chosen {
                (self.columns[at].forced, self.columns[at].share) = (true, 1.0);
            }
            let dearest = self.level + DROP_MARGIN * self.unit;
            self.columns.retain(|column| column.share > DROP_SHARE || column.reduced < dearest);
            if chosen.len() >= count || chosen.len() == forced {
                break;
            }
        }
        self.columns.retain(|column| column.forced);
        (self.columns, work)
    }
}
