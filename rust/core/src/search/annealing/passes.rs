//! Passes of Hartigan's moves with noise: each row goes where its price, less a Gumbel draw, is least.
//!
//! Blocks of rows choose in parallel against sums that stand still, and then move in order. A full
//! pass prices every cluster and notes each row's few rivals. A short one prices only those.

use super::choice::{Pass, RIVALS, Record, TAIL};
use super::clusters::Clusters;
use super::sums::{Move, NONE};
use super::tuning::PASSES;
use crate::driver::{Driver, with_scratch};
use crate::kernels::{self, PANEL, Real, Tile};

impl<F: Real> Clusters<'_, F> {
    /// Whether a row is priced in every cluster. With few of them, that is as quick as in its rivals.
    fn prices_all(&self, pass: Pass) -> bool {
        pass.full || self.sample.is_sparse() || self.count() <= PANEL
    }

    /// Returns the number of rows that moved.
    pub fn pass_in_order(&mut self, pass: Pass, driver: &Driver) -> usize {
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
            self.make(&mut moves, driver);
            moves
                .iter()
                .for_each(|step| records[step.index as usize - block * size].label = step.to);
            moved += moves.len();
        }
        self.records = records;
        moved
    }

    /// Lets the sums follow those of the `moves` that leave no cluster empty, and keeps only these in the list.
    pub fn make(&mut self, moves: &mut Vec<Move>, driver: &Driver) {
        let aside = self.exclusions.set_aside(moves);
        self.sums.apply(self.sample, moves, driver.threads);
        moves.extend(aside);
    }

    /// The moves that the rows from `first` on would like to make.
    pub fn choose(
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
        if !self.exclusions.includes(index) {
            summary.price(product, self.sample.norms[index], weight, self.cosine)
        } else if summary.can_lose::<F>(weight) {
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
