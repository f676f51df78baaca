//! Near sites among sparse rows, from a list for each column of the sites that have it.

use super::Wanted;
use super::metric::Embedding;
use super::{Entry, transpose};
use crate::data::grouping::Grouping;
use crate::data::points::Points;
use crate::driver::Threads;
use crate::kernels::Norm;

/// A key below this share of the two rows' own norms has cancelled, and is summed anew.
const CLOSE: f64 = 0.1;

pub struct Inverted {
    /// The stored columns of each site, as the metric embeds them.
    sites: Vec<Vec<Entry>>,
    norms: Vec<f64>,
    /// The columns that any site has, ascending, and the sites that have each.
    used: Vec<u32>,
    columns: Grouping<Entry>,
}

fn embed(points: &Points, metric: Embedding, row: u32) -> Vec<Entry> {
    let entries = points.entries(row as usize).filter(|&(_, value)| value != 0.0);
    let (columns, mut values): (Vec<usize>, Vec<f64>) = entries.unzip();
    metric.stretch(&mut values);
    columns
        .into_iter()
        .zip(values)
        .map(|(column, value)| Entry { value, index: column as u32 })
        .collect()
}

/// The norm of the difference of two rows.
fn merge(mut these: &[Entry], mut those: &[Entry], norm: Norm) -> f64 {
    let mut key = 0.0f64;
    while let Some(column) =
        these.first().into_iter().chain(those.first()).map(|entry| entry.index).min()
    {
        let take = |row: &mut &[Entry]| match row.first().copied() {
            Some(entry) if entry.index == column => {
                *row = &row[1..];
                entry.value
            }
            _ => 0.0,
        };
        let difference = (take(&mut these) - take(&mut those)).abs();
        key = norm.add(key, difference);
    }
    key
}

impl Inverted {
    pub fn new(points: &Points, metric: Embedding, sites: &[u32]) -> Self {
        let sites: Vec<_> = sites.iter().map(|&site| embed(points, metric, site)).collect();
        let mut used: Vec<u32> = sites.iter().flatten().map(|entry| entry.index).collect();
        used.sort_unstable();
        used.dedup();
        let place = |entry: &Entry| Entry {
            index: used.partition_point(|&column| column < entry.index) as u32,
            ..*entry
        };
        let placed: Vec<Vec<Entry>> =
            sites.iter().map(|site| site.iter().map(place).collect()).collect();
        let norms = sites.iter().map(|site| merge(site, &[], metric.norm())).collect();
        let columns = transpose(placed.len(), |site| &placed[site], used.len(), Threads::SERIAL);
        Self { columns, sites, norms, used }
    }

    /// The keys of the sites that are `wanted` for one client, and perhaps of others.
    pub(super) fn scan(
        &self,
        points: &Points,
        metric: Embedding,
        client: u32,
        wanted: Wanted,
    ) -> Vec<Entry> {
        let (row, norm) = (embed(points, metric, client), metric.norm());
        // What the columns that both have take off the sum of the two rows' own norms.
        let (own, mut shared) = (merge(&row, &[], norm), vec![0.0; self.sites.len()]);
        for &Entry { value: x, index } in &row {
            let Ok(place) = self.used.binary_search(&index) else { continue };
            for &Entry { value: y, index: site } in &self.columns[place] {
                shared[site as usize] += if norm == Norm::Squared {
                    2.0 * x * y
                } else {
                    x.abs() + y.abs() - (x - y).abs()
                };
            }
        }
        let key = |site: usize| match own + self.norms[site] {
            apart if norm != Norm::Max && apart - shared[site] > CLOSE * apart => {
                apart - shared[site]
            }
            _ => merge(&row, &self.sites[site], norm),
        };
        let limit = if let Wanted::Within(limit) = wanted { limit } else { f64::INFINITY };
        let entries =
            (0..self.sites.len()).map(|site| Entry { value: key(site), index: site as u32 });
        entries.filter(|entry| entry.value <= limit).collect()
    }
}
