//! What a relaxation says about single sites: which to try, and which to rule in or out.

use super::volume::{Relaxed, Volume, least};
use crate::driver::Threads;
use crate::driver::random::Random;

/// The passes of a rounding: the least usage of a site, and the least share of its income
/// that those already picked must leave it.
const ROUNDINGS: [(f64, f64); 3] = [(0.1, 0.9), (0.03, 0.5), (0.0, 0.0)];

impl Volume<'_> {
    /// For each site, whether the relaxation opens it, and a bound on the solutions that do the
    /// opposite. It means nothing for a fixed site.
    pub fn contrary_bounds(&self) -> impl Iterator<Item = (bool, f64)> {
        let (instance, Relaxed { value, reduced, open, .. }) = (self.instance, &self.best);
        let mut is_open = vec![false; reduced.len()];
        open.iter().for_each(|&site| is_open[site as usize] = true);
        // The least that the relaxation pays to keep within its limits after one more or one less.
        let [mut after_opening, mut after_closing] =
            [open.len() < instance.most, open.len() > instance.least]
                .map(|room| if room { 0.0 } else { f64::INFINITY });
        for (site, &reduced) in
            reduced.iter().enumerate().filter(|&(site, _)| !instance.fixed[site])
        {
            if is_open[site] {
                after_opening = after_opening.min(-reduced);
            } else {
                after_closing = after_closing.min(reduced);
            }
        }
        is_open.into_iter().zip(reduced).map(move |(is_open, reduced)| {
            let penalty = if is_open { after_closing - reduced } else { after_opening + reduced };
            (is_open, if penalty.is_finite() { self.safe(value + penalty) } else { f64::INFINITY })
        })
    }

    /// As many sites as the relaxation opens, chosen from those that it opens most often. A site
    /// waits its turn while the clients that pay for it are paying for one already chosen.
    pub fn rounded(&self) -> Vec<u32> {
        self.round(&self.usage)
    }

    /// Rounded solutions that differ from draw to draw where the relaxation is in doubt.
    pub fn rounded_randomly(&self, random: &mut Random) -> Vec<u32> {
        self.round(
            &self
                .usage
                .iter()
                .map(|usage| usage * (1.0 - (1.0 - usage) * random.unit()))
                .collect::<Vec<_>>(),
        )
    }

    fn round(&self, usages: &[f64]) -> Vec<u32> {
        let instance = self.instance;
        let mut sites: Vec<u32> = (0..self.usage.len() as u32).collect();
        let usage =
            |site: u32| if instance.fixed[site as usize] { 2.0 } else { usages[site as usize] };
        let fixed = instance.fixed.iter().filter(|&&fixed| fixed).count();
        let count = (self.usage.iter().sum::<f64>().round() as usize)
            .max(fixed)
            .clamp(instance.least, instance.most);
        sites.sort_by(|&a, &b| usage(b).total_cmp(&usage(a)));
        let (mut chosen, mut paid) = (Vec::with_capacity(count), self.multipliers.clone());
        for (least_usage, least_share) in ROUNDINGS {
            sites.retain(|&site| {
                if chosen.len() == count || usage(site) < least_usage {
                    return true;
                }
                let column = &instance.columns[site as usize];
                let income = |prices: &[f64]| {
                    column
                        .iter()
                        .map(|entry| (prices[entry.index as usize] - entry.value).max(0.0))
                        .sum::<f64>()
                };
                let waits =
                    usage(site) < 2.0 && income(&paid) < least_share * income(&self.multipliers);
                if !waits {
                    chosen.push(site);
                    column.iter().for_each(|entry| {
                        paid[entry.index as usize] = paid[entry.index as usize].min(entry.value)
                    });
                }
                waits
            });
        }
        chosen
    }

    /// Up to `count` sites that the relaxation opens at times or nearly does.
    pub fn core(&self, count: usize) -> Vec<u32> {
        let key = |site: usize| {
            if self.usage[site] > 0.01 {
                -1e300 * self.usage[site]
            } else {
                self.best.reduced[site]
            }
        };
        let mut sites = Vec::new();
        least(self.usage.len(), count, key, &mut sites, Threads::SERIAL);
        sites
    }
}
