//! Passes of Hartigan's moves with noise: each row goes where its price, less a Gumbel draw, is least.
//!
//! Blocks of rows choose in parallel against sums that stand still, and then move in order. A full
//! pass prices every cluster and notes each row's few rivals. A short one prices only those.

use super::candidates::{self, Graph};
use super::choice::{Pass, RIVALS, Record, TAIL};
use super::limits::Limits;
use super::rounded::Rounded;
use super::sample::Sample;
use super::sums::{Move, NONE, Sums};
use super::tuning::PASSES;
use crate::driver::random::Random;
use crate::driver::{Driver, Threads, with_scratch};
use crate::kernels::{self, Bytes, PANEL, Real, Tile};

pub struct Clusters<'a, F> {
    pub sample: &'a Sample<'a, F>,
    pub cosine: bool,
    pub sums: Sums<F>,
    pub records: Vec<Record>,
    /// Whether rows are priced in `batches`, among candidates, and the bytes for that.
    pub batched: bool,
    pub rounded: Option<Rounded>,
    /// Only batches heed them.
    pub limits: Option<Limits>,
}

impl<'a, F: Real> Clusters<'a, F> {
    /// Prepares bytes, where they are faster than floats. It may `keep` those of all rows.
    pub fn round(&mut self, keep: bool, threads: Threads) {
        let fast =
            Bytes::are_fast(self.sample.points.dim) && super::tuning::CANDIDATES.byte_error > 0.0;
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
    }

    /// Puts each row at the nearest of the row-major `centers`, which are in the frame.
    pub fn start_at(&mut self, centers: &[F], pass: Pass, driver: &Driver) {
        self.sums = Sums::resting_at(self.sample, centers);
        let moves = if self.batched {
            let graph = Graph::new(&[], self.count(), &mut Random::new(0));
            let rows = candidates::by_cluster(&self.records, 1, |_| true).concat();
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
        self.recount(driver);
    }

    pub fn count(&self) -> usize {
        self.sums.summaries.len()
    }

    /// The cost in the frame, with the sample's weights. Cosine costs count double.
    pub fn cost(&self) -> f64 {
        let saved: f64 =
            self.sums.summaries.iter().map(|summary| summary.saving(self.cosine)).sum();
        self.cost_at_origin() * if self.cosine { 2.0 } else { 1.0 } - saved
    }

    pub fn cost_at_origin(&self) -> f64 {
        let rows = self.records.iter().zip(self.sample.weights.iter().zip(&self.sample.norms));
        rows.filter(|(record, _)| record.label != NONE)
            .map(|(_, (weight, norm))| weight * norm)
            .sum()
    }

    /// Numbers the clusters that have rows from 0, and sums them afresh.
    pub fn recount(&mut self, driver: &Driver) {
        let mut numbers = Vec::new();
        for label in self
            .records
            .iter()
            .filter(|record| record.label != NONE)
            .map(|record| record.label as usize)
        {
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
            for record in &mut self.records {
                (record.label, record.second) = (renumber(record.label), renumber(record.second));
                record.rivals = record.rivals.map(renumber);
                record.rivals.sort_by_key(|&rival| rival == NONE);
            }
        }
        let joining =
            |(index, record): (u32, &Record)| Move { index, from: NONE, to: record.label };
        self.sums = Sums::new(self.sample, count.max(1));
        self.sums.apply(
            self.sample,
            &mut (0..).zip(&self.records).map(joining).filter(|step| step.to != NONE).collect(),
            driver.threads,
        );
    }

    /// Whether a row is priced in every cluster. With few of them, that is as quick as in its rivals.
    fn prices_all(&self, pass: Pass) -> bool {
        pass.full || self.sample.is_sparse() || self.count() <= PANEL
    }

    /// Returns the number of rows that moved.
    pub fn pass(&mut self, pass: Pass, driver: &Driver) -> usize {
        let moved = if self.batched {
            self.pass_in_batches(pass, driver)
        } else {
            self.pass_in_order(pass, driver)
        };
        debug_assert!(self.is_consistent(driver));
        moved
    }

    fn pass_in_order(&mut self, pass: Pass, driver: &Driver) -> usize {
        let mut records = std::mem::take(&mut self.records);
        let least = if self.sample.is_sparse() {
            PASSES.sparse_block
        } else if self.prices_all(pass) {
            self.count() * PASSES.full_block_rows
        } else {
            self.count() * PASSES.short_block_rows
        };
        let size = records.len().div_ceil((records.len() / least).clamp(1, PASSES.blocks));
        let mut moved = 0;
        for (block, records) in
            records.chunks_mut(size).enumerate().take_while(|_| !driver.stopped())
        {
            if self.prices_all(pass) {
                self.sums.publish();
            }
            let mut moves = self.choose(block * size, records, pass, driver);
            self.sums.apply(self.sample, &mut moves, driver.threads);
            moves
                .iter()
                .for_each(|step| records[step.index as usize - block * size].label = step.to);
            moved += moves.len();
        }
        self.records = records;
        moved
    }

    /// Whether the summaries are those of the rows' labels.
    fn is_consistent(&self, driver: &Driver) -> bool {
        let mut fresh = Self {
            records: self.records.clone(),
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

    /// The moves that the rows from `first` on would like to make.
    fn choose(
        &self,
        first: usize,
        records: &mut [Record],
        pass: Pass,
        driver: &Driver,
    ) -> Vec<Move> {
        let threads = driver.threads.only_if(
            records.len() * self.sample.length() * (self.count() + 32) > PASSES.worth_sharing,
        );
        let size = records
            .len()
            .div_ceil(4 * threads.count())
            .next_multiple_of(Tile::<F>::ROWS / 2)
            .min(1200);
        let parts =
            threads.map_each(records.chunks_mut(size).enumerate().collect(), |(part, records)| {
                let (first, mut moves) = (first + part * size, Vec::new());
                let mut decide = |index: usize, record: &mut Record, offers: &[(u32, F)]| {
                    let to = record.draw(offers, pass, index);
                    if to != record.label && (to as usize) < self.count() {
                        moves.push(Move { index: index as u32, from: record.label, to });
                    }
                };
                let records = if driver.abandoned() { &mut [] } else { records };
                if self.prices_all(pass) {
                    self.price_all(first, records, pass, &mut decide);
                } else {
                    self.price_rivals(first, records, &mut decide);
                }
                moves
            });
        parts.concat()
    }

    /// What a row pays where it is; 0 if it cannot leave.
    #[inline]
    fn staying(&self, index: usize, label: u32, product: f64) -> f64 {
        let (summary, weight) = (self.sums.summaries[label as usize], self.sample.weights[index]);
        if summary.can_lose::<F>(weight) {
            summary.price(product, self.sample.norms[index], -weight, self.cosine)
        } else {
            0.0
        }
    }

    fn price_all(
        &self,
        first: usize,
        records: &mut [Record],
        pass: Pass,
        decide: &mut impl FnMut(usize, &mut Record, &[(u32, F)]),
    ) {
        let (sample, factor) = (self.sample, F::narrow(1.0 + pass.reach + TAIL * pass.temperature));
        with_scratch(|buffer: &mut Vec<F>| {
            sample.tiles(
                due(first, records, pass.full),
                Tile::<F>::ROWS,
                |indices, tile, places| {
                    for (prices, &index) in
                        tile.products(places, &self.sums.panels, buffer).zip(indices)
                    {
                        let (index, record) =
                            (index as usize, &mut records[index as usize - first]);
                        let own = self.prices_from(prices, index, record.label);
                        let mut offers = [(record.label, own); RIVALS];
                        let (own, others) = offers.split_at_mut(1);
                        let count = 1 + kernels::take_least(prices, factor, own[0].1, others);
                        let limit = factor
                            * if offers[1].1 < offers[0].1 { offers[1].1 } else { offers[0].1 };
                        if pass.full {
                            record.rivals = [NONE; RIVALS];
                            let close = offers[..count].iter().filter(|offer| offer.1 <= limit);
                            record
                                .rivals
                                .iter_mut()
                                .zip(close)
                                .for_each(|(rival, offer)| *rival = offer.0);
                        }
                        decide(index, record, &offers[..count]);
                    }
                },
            );
        });
    }

    /// Turns a row's products with the sums into the `prices` of joining, and returns that of staying.
    #[inline]
    fn prices_from(&self, prices: &mut [F], index: usize, label: u32) -> F {
        let sample = self.sample;
        let own =
            prices.get(label as usize).map(|product| self.staying(index, label, product.wide()));
        let (norm, weight) = (F::narrow(sample.norms[index]), F::narrow(sample.weights[index]));
        if self.cosine {
            kernels::cosine_prices(prices, &self.sums.stats, weight);
        } else {
            kernels::mean_prices(prices, &self.sums.stats, norm, weight);
        }
        prices.get_mut(label as usize).into_iter().for_each(|price| *price = F::INFINITY);
        F::narrow(own.unwrap_or(f64::INFINITY))
    }

    fn price_rivals(
        &self,
        first: usize,
        records: &mut [Record],
        decide: &mut impl FnMut(usize, &mut Record, &[(u32, F)]),
    ) {
        let sample = self.sample;
        sample.visit(due(first, records, false), |index, row| {
            let record = &mut records[index - first];
            let (mut offers, mut count) = ([(record.label, F::ZERO); RIVALS + 2], 1);
            for &rival in
                record.rivals.iter().filter(|&&rival| rival != NONE && rival != record.label)
            {
                offers[count].0 = rival;
                count += 1;
            }
            for pair in offers[..count.next_multiple_of(2)].as_chunks_mut::<2>().0 {
                let products = row.dots(pair.map(|(cluster, _)| self.sums.sum(cluster)));
                for ((cluster, price), product) in pair.iter_mut().zip(products) {
                    *price = F::narrow(if *cluster == record.label {
                        self.staying(index, *cluster, product)
                    } else {
                        self.sums.summaries[*cluster as usize].price(
                            product,
                            sample.norms[index],
                            sample.weights[index],
                            self.cosine,
                        )
                    });
                }
            }
            decide(index, record, &offers[..count]);
        });
    }
}

/// The rows from `first` on that a pass looks at.
fn due(first: usize, records: &[Record], full: bool) -> std::vec::IntoIter<u32> {
    let undecided =
        (first as u32..).zip(records).filter(|(_, record)| full || record.rivals[1] != NONE);
    undecided.map(|(index, _)| index).collect::<Vec<_>>().into_iter()
}
