//! The whole columns that a relaxation favours: force a few open, balance the rest again, and repeat.

use super::saddle::knob;
use super::{Column, Relaxation};
use crate::driver::Driver;

impl Relaxation {
    /// Perhaps fewer than it opens.
    pub(super) fn dive(mut self, clients: &super::Blocks, driver: &Driver) -> (Vec<Column>, f64) {
        let (mut work, batch) = (0.0, knob("BATCH", 0.06));
        self.pace = knob("DPACE", 0.02) * self.tariff.power.get().min(4.0);
        let knob_far = knob("FAR", 0.05);
        while !driver.stopped() {
            let steps = knob("DSTEPS", 40.0) as usize;
            let saddle = self.balance(clients, steps, driver);
            work += (steps + 15) as f64 * 0.7 * saddle.entries() as f64;
            let (count, forced) =
                (self.count(), self.columns.iter().filter(|column| column.forced).count());
            let sure = self.columns.iter().filter(|column| column.share > 0.8).count().max(forced);
            let more = (batch * (count.saturating_sub(sure) as f64).max(0.2 * count as f64)).ceil()
                as usize;
            let chosen = saddle.round(&self.columns, count.min(sure + more));
            chosen
                .iter()
                .for_each(|&at| (self.columns[at].forced, self.columns[at].share) = (true, 1.0));
            let (least, level) = (knob("DROP", 1e-4) as f32, self.level);
            self.columns.retain(|column| {
                column.share > least || column.reduced < level + knob_far * self.unit
            });
            if chosen.len() >= count || chosen.len() == forced {
                break;
            }
        }
        self.columns.retain(|column| column.forced);
        (self.columns, work)
    }
}
