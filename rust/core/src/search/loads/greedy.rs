//! An assignment within the limits on the sizes that takes no longer than one listing of the centers.

use super::balanced::{BalancedLloyd, SizedProblem};
use super::transport::Shipments;
use crate::data::distances::Entry;
use crate::data::loads::Loads;
use crate::driver::Driver;
use crate::kernels::ordered;

/// The centers with room that a row chooses from, if none that is listed for it has any. More find it a
/// nearer one, and take longer.
const CHOICES: usize = 128;

/// What the centers can still take, such that the rest of the demand can fill each to its least.
struct Rooms {
    /// For each center, what it lacks of its least and of its most.
    lacking: Vec<[f64; 2]>,
    /// The demand that is left, less what they lack of their least.
    spare: f64,
    /// The centers that lack any, and the part of the spare demand that is kept for each. Whole rows of
    /// unequal demand need it to pass their least.
    short: usize,
    reserve: f64,
}

impl Rooms {
    fn new(Loads { demands, limits, total }: &Loads) -> Self {
        let unequal = demands.iter().any(|&demand| demand > 1.0);
        Self {
            lacking: limits.clone(),
            spare: total - limits.iter().map(|limits| limits[0]).sum::<f64>(),
            short: limits.iter().filter(|limits| limits[0] > 0.0).count(),
            reserve: if unequal { (total / demands.len() as f64).ceil() } else { 0.0 },
        }
    }

    fn of(&self, center: u32) -> f64 {
        let [least, most] = self.lacking[center as usize];
        let kept = if least > 0.0 { 0.0 } else { self.short as f64 * self.reserve };
        most.min(least + (self.spare - kept).max(0.0))
    }

    fn fill(&mut self, center: u32, amount: f64) {
        let [least, most] = &mut self.lacking[center as usize];
        self.spare -= (amount - *least).max(0.0);
        self.short -= usize::from(0.0 < *least && *least <= amount);
        (*least, *most) = ((*least - amount).max(0.0), *most - amount);
    }
}

impl BalancedLloyd<'_> {
    /// Gives each row the cheapest center that has room. Heavy rows choose first, and then those that are
    /// nearest. A row is split only if no center could take it whole. The farthest rows are the outliers.
    pub fn assign_greedily(&mut self, loads: &Loads, driver: &Driver) {
        let SizedProblem { points, frame, options, .. } = self.problem;
        let (listed, supports, dim) = (&self.shipments, points.supports(&self.centers), points.dim);
        let mut rooms = Rooms::new(loads);
        let mut order = Vec::from_iter(0..points.len);
        order.sort_by_cached_key(|&row| {
            (-ordered(loads.demands[row]), ordered(listed.entries[listed.span(row).start].value))
        });
        let (k, mut parts) = (self.k(), Vec::new());
        if loads.limits.len() > k {
            let mut farthest = order.clone();
            farthest
                .sort_by_cached_key(|&row| -ordered(listed.entries[listed.span(row).start].value));
            let mut is_out = vec![false; points.len];
            for (row, demand) in farthest.into_iter().map(|row| (row, loads.demands[row])) {
                if demand > 0.0 && demand <= rooms.of(k as u32) {
                    rooms.fill(k as u32, demand);
                    parts.push((row, Entry { value: 0.0, index: k as u32 }, demand));
                    is_out[row] = true;
                }
            }
            order.retain(|&row| !is_out[row]);
        }
        for row in order {
            let entry = |index: u32| {
                let (at, scale) = (index as usize, frame.scale);
                let center = &self.centers[at * dim..][..dim];
                let squared = points.squared_distance_given(row, center, supports[at]);
                Entry { value: options.power.of_squared(squared * scale * scale).min(1e200), index }
            };
            let own = &listed.entries[listed.span(row)];
            let mut left = if driver.abandoned() { 0.0 } else { loads.demands[row] };
            loop {
                let price = |entry: &Entry| ordered(self.priced(entry));
                let unlisted = |room: f64| {
                    let all = (row % k..k).chain(0..row % k).map(|center| center as u32);
                    all.filter(|&center| rooms.of(center) >= room)
                        .take(CHOICES)
                        .map(entry)
                        .min_by_key(price)
                };
                let fitting = own.iter().copied().filter(|entry| rooms.of(entry.index) >= left);
                let found =
                    fitting.min_by_key(price).or_else(|| unlisted(left)).or_else(|| unlisted(1.0));
                // Where the limits cannot be kept, the caller finds that out from the loads.
                let (chosen, amount) =
                    found.map_or((own[0], left), |entry| (entry, left.min(rooms.of(entry.index))));
                rooms.fill(chosen.index, amount);
                parts.push((row, chosen, amount));
                left -= amount;
                if left <= 0.0 {
                    break;
                }
            }
        }
        parts.sort_by_key(|&(row, ..)| row);
        self.shipments = Shipments::default();
        for parts in parts.chunk_by(|a, b| a.0 == b.0) {
            self.shipments.entries.extend(parts.iter().map(|part| part.1));
            self.shipments.amounts.extend(parts.iter().map(|part| part.2));
            self.shipments.close_row();
        }
        self.cost = self.shipments.cost();
    }
}
