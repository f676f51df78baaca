//! The state of annealing: each row's record, and each cluster's sum.

use super::candidates::{self, Graph};
use super::choice::{Pass, Record, update};
use super::exclusions::Exclusions;
use super::limits::Limits;
use super::rounded::Rounded;
use super::sample::Sample;
use super::sums::{Move, NONE, Sums};
use crate::data::grouping::Grouping;
use crate::driver::random::Random;
use crate::driver::{Driver, Threads};
use crate::kernels::{self, Bytes, PANEL, Real};

pub struct Clusters<'a, F> {
    pub sample: &'a Sample<'a, F>,
    pub cosine: bool,
    pub sums: Sums<F>,
    pub records: Vec<Record>,
    pub exclusions: Exclusions,
    /// Whether rows are priced in `batches`, among candidates, and the bytes for that.
    pub batched: bool,
    pub rounded: Option<Rounded>,
    /// Only batches heed them.
    pub limits: Option<Limits>,
}

/// Clusters to go back to.
pub struct Snapshot {
    pub cost: f64,
    records: Vec<Record>,
    exclusions: Exclusions,
}

impl<'a, F: Real> Clusters<'a, F> {
    pub fn snapshot(&self) -> Snapshot {
        Snapshot {
            cost: self.cost(),
            records: self.records.clone(),
            exclusions: self.exclusions.clone(),
        }
    }

    pub fn restore(&mut self, snapshot: &Snapshot, driver: &Driver) {
        (self.records, self.exclusions) = (snapshot.records.clone(), snapshot.exclusions.clone());
        self.recount(driver);
    }

    /// Prepares bytes, where they are faster than floats. It may `keep` those of all rows.
    pub fn round(&mut self, keep: bool, threads: Threads) {
        let fast = Bytes::are_fast(self.sample.points.dim);
        self.rounded = fast.then(|| Rounded::new(self.sample, keep, threads));
    }

    /// Puts about `count` rows in one cluster, far ones most of all. The others join in the first pass.
    pub fn gather(&mut self, count: usize, random: &mut Random) {
        let sample = self.sample;
        let (len, spread) =
            (sample.rows.len() as f64, kernels::dot(&sample.weights, &sample.norms));
        let record = |(weight, norm): (&f64, &f64)| {
            let chance =
                0.5 * count as f64 * weight * (1.0 / len + norm / spread.max(f64::MIN_POSITIVE));
            Record::new(if count as f64 >= 0.5 * len || random.unit() < chance { 0 } else { NONE })
        };
        self.records = sample.weights.iter().zip(&sample.norms).map(record).collect();
        if self.summed().next().is_none() {
            self.records.fill(Record::new(0));
        }
    }

    /// Puts each row at the nearest of the row-major `centers`, which are in the frame.
    pub fn start_at(&mut self, centers: &[F], pass: Pass, driver: &Driver) {
        self.sums = Sums::resting_at(self.sample, centers, driver.threads);
        let moves = if self.batched {
            let graph = Graph::new(&[], self.count(), &mut Random::new(0), driver.threads);
            let rows = candidates::by_cluster(&self.records, 1, driver.threads, |_| true).items;
            let batches: Vec<_> = rows.chunks(PANEL).collect();
            batches
                .chunks(4096)
                .flat_map(|block| self.choose_in_batches(block, &graph, pass, driver))
                .collect()
        } else {
            self.sums.publish();
            let mut records = std::mem::take(&mut self.records);
            let moves = self.choose(0, &mut records, pass, driver);
            self.records = records;
            moves
        };
        moves.iter().for_each(|step| self.records[step.index as usize].label = step.to);
        self.exclusions.include(true);
        self.recount(driver);
        // Taking a far row out of a sum cancels its digits.
        if self.exclude(driver) {
            self.recount(driver);
        }
    }

    fn exclude(&mut self, driver: &Driver) -> bool {
        self.exclusions.update(&self.records, self.sample, &mut self.sums, driver.threads)
    }

    pub fn count(&self) -> usize {
        self.sums.summaries.len()
    }

    /// The cost in the frame, with the sample's weights. Cosine costs count double.
    pub fn cost(&self) -> f64 {
        let saved: f64 =
            self.sums.summaries.iter().map(|summary| summary.saving(self.cosine)).sum();
        self.cost_at_origin() * if self.cosine { 2.0 } else { 1.0 } - saved
            + self.exclusions.cost(&self.sample.weights)
    }

    pub fn cost_at_origin(&self) -> f64 {
        self.summed().map(|(index, _)| self.sample.weights[index] * self.sample.norms[index]).sum()
    }

    /// The rows that are in a cluster's sum, with their labels.
    fn summed(&self) -> impl Iterator<Item = (usize, u32)> {
        let labels = self.records.iter().map(|record| record.label).enumerate();
        labels.filter(|&(index, label)| label != NONE && self.exclusions.includes(index))
    }

    /// Numbers the clusters that have rows from 0, and sums them afresh.
    pub fn recount(&mut self, driver: &Driver) {
        let joining = |(index, to): (usize, u32)| Move { index: index as u32, from: NONE, to };
        let (mut moves, mut numbers) = (Vec::with_capacity(self.records.len()), Vec::new());
        moves.extend(self.summed().map(joining));
        for label in moves.iter().map(|step| step.to as usize) {
            numbers.resize(numbers.len().max(label + 1), NONE);
            numbers[label] = 0;
        }
        let count = numbers
            .iter_mut()
            .filter(|number| **number == 0)
            .zip(0..)
            .map(|(number, next)| *number = next)
            .count();
        self.limits.iter_mut().for_each(|limits| limits.renumber(&numbers));
        let renumber = |old: u32| numbers.get(old as usize).copied().unwrap_or(NONE);
        if count < numbers.len().max(self.count()) {
            update(&mut self.records, driver.threads, |_, record| {
                (record.label, record.second) = (renumber(record.label), renumber(record.second));
                record.rivals = record.rivals.map(renumber);
                record.rivals.sort_by_key(|&rival| rival == NONE);
            });
            moves.iter_mut().for_each(|step| step.to = renumber(step.to));
        }
        self.sums.empty(self.sample, count.max(1), driver.threads);
        self.sums.apply(self.sample, &mut moves, driver.threads);
    }

    pub fn members(&self, threads: Threads) -> Grouping {
        let label = |index: usize| {
            Some(self.records[index].label).filter(|&label| (label as usize) < self.count())
        };
        Grouping::of_rows(self.records.len(), self.count(), threads, label)
    }

    /// Returns the number of rows that moved.
    pub fn pass(&mut self, pass: Pass, driver: &Driver) -> usize {
        let moved = if self.batched {
            self.pass_in_batches(pass, driver)
        } else {
            self.pass_in_order(pass, driver)
        };
        self.exclude(driver);
        debug_assert!(self.is_consistent(driver));
        moved
    }

    /// Whether the summaries are those of the rows' labels.
    fn is_consistent(&self, driver: &Driver) -> bool {
        let mut fresh = Self {
            records: self.records.clone(),
            exclusions: self.exclusions.clone(),
            sums: Sums::new(self.sample, self.count()),
            rounded: None,
            limits: None,
            ..*self
        };
        fresh.recount(driver);
        let lightest = self.sample.weights.iter().copied().fold(1.0, f64::min);
        let sizes =
            |of: &Self| of.sums.summaries.iter().map(|summary| summary.size).collect::<Vec<_>>();
        sizes(self) == sizes(&fresh)
            && kernels::agrees(
                self.cost(),
                fresh.cost(),
                1e4 * F::EPSILON * self.cost_at_origin() / lightest,
            )
    }
}
