//! A pass among many clusters. One small product prices a batch of rows in its `candidates`.

use super::candidates::{self, Candidates, Graph};
use super::choice::{Pass, RIVALS, Record, TAIL};
use super::clusters::Clusters;
use super::rounded::Rounded;
use super::sums::{Move, NONE};
use super::tuning::{CANDIDATES, PASSES};
use crate::driver::random::Random;
use crate::driver::{Driver, with_scratch};
use crate::kernels::{self, BytePanels, CenterTerms, PANEL, Panels, Real, RowTerms, SLOTS, Shared};

/// Batches priced by one task.
const TASK: usize = 8;

/// A row's own cluster and its cheapest others in order, with their prices.
type Offers = [(u32, f32); RIVALS];

#[derive(Default)]
struct Buffers<F> {
    candidates: Candidates,
    centers: Vec<CenterTerms>,
    bytes: BytePanels,
    floats: Panels<F>,
    wide: Vec<F>,
    products: Vec<f32>,
}

impl<F: Real> Clusters<'_, F> {
    /// Returns the number of rows that moved.
    pub fn pass_in_batches(&mut self, pass: Pass, driver: &Driver) -> usize {
        let (mut random, count) = (Random::new(pass.seed), self.count());
        let graph = Graph::new(&self.records, count, &mut random, driver.threads);
        let reach = (CANDIDATES.reach * pass.reach + TAIL * pass.temperature) as f32;
        // Prices on the limits change for every row.
        let all = pass.full || self.limits.is_some();
        let due = |record: &Record| all || record.detour <= reach * record.price;
        let members = candidates::by_cluster(&self.records, count, driver.threads, due);
        let (batches, mut moved) = (candidates::batches(&members, &mut random), 0);
        let size = batches.len().div_ceil(PASSES.blocks).max(1);
        for block in batches.chunks(size).take_while(|_| !driver.stopped()) {
            let mut moves =
                self.choose_in_batches(block, &graph, Pass { seed: random.seed(), ..pass }, driver);
            self.drop_outdated(&mut moves);
            self.make(&mut moves, driver);
            moves.iter().for_each(|step| self.records[step.index as usize].label = step.to);
            moved += moves.len();
        }
        if let Some(limits) = &mut self.limits {
            limits.adjust(&self.sums.summaries, &self.records, &self.sample.weights);
        }
        moved
    }

    /// Drops the moves whose clusters earlier ones change too much for their prices to hold. Otherwise
    /// every heavy row would join the lightest cluster at once.
    fn drop_outdated(&mut self, moves: &mut Vec<Move>) {
        let shares = [CANDIDATES.lost_share, CANDIDATES.gained_share];
        let mut rooms: Vec<_> =
            self.sums.summaries.iter().map(|of| shares.map(|share| share * of.mass)).collect();
        moves.retain(|&Move { index, from, to }| {
            let (index, from, to) = (index as usize, from as usize, to as usize);
            let Some(&[leaving, _]) = rooms.get(from) else { return true };
            let holds = leaving > 0.0 && rooms[to][1] > 0.0;
            if holds {
                rooms[from][0] -= self.sample.weights[index];
                rooms[to][1] -= self.sample.weights[index];
            } else {
                self.records[index].decline(to as u32);
            }
            holds
        });
    }

    /// Prices the rows of some `batches`, and returns the moves that they would like to make.
    pub fn choose_in_batches(
        &mut self,
        batches: &[&[u32]],
        graph: &Graph,
        pass: Pass,
        driver: &Driver,
    ) -> Vec<Move> {
        if let Some(rounded) = &mut self.rounded {
            rounded.refresh(&mut self.sums, self.sample.points.dim, self.cosine, driver.threads);
        }
        let size = if pass.full { CANDIDATES.size } else { CANDIDATES.short_size };
        let mut all = std::mem::take(&mut self.records);
        let shared = Shared::new(&mut all);
        let parts = driver.threads.map_chunks(batches.len(), TASK, |part| {
            let (mut random, mut moves) = (Random::for_task(pass.seed, part.start), Vec::new());
            let mut records = [Record::new(NONE); PANEL];
            with_scratch(|buffers: &mut Buffers<F>| {
                for number in part.take_while(|_| !driver.abandoned()) {
                    let batch = batches[number];
                    let records = &mut records[..batch.len()];
                    records
                        .iter_mut()
                        .zip(batch)
                        .for_each(|(record, &index)| *record = shared.get(index as usize));
                    self.prefetch(batches.get(number + 1).unwrap_or(&batch), &shared);
                    buffers.candidates.choose(records, size, graph, &mut random);
                    let offers = self.price_batch(batch, records[0].label, buffers);
                    for ((&index, record), offers) in batch.iter().zip(records).zip(&offers) {
                        record.rivals = offers.map(|offer| offer.0);
                        let least = offers[0].1.min(offers[1].1);
                        let limit = least * (1.0 + TAIL * pass.temperature) as f32;
                        let offers = &offers[usize::from(record.label == NONE)..];
                        let count = 2 + offers[2..].iter().filter(|offer| offer.1 <= limit).count();
                        let to = record.draw(&offers[..count], pass, index as usize);
                        if to != record.label && to != NONE {
                            moves.push(Move { index, from: record.label, to });
                        }
                        shared.set(index as usize, *record);
                    }
                }
            });
            moves
        });
        self.records = all;
        parts.concat()
    }

    fn prefetch(&self, batch: &[u32], records: &Shared<Record>) {
        for &index in batch {
            records.prefetch(index as usize);
            kernels::prefetch(&self.sample.weights[index as usize]);
        }
        self.rounded.iter().for_each(|rounded| rounded.prefetch(batch));
    }

    /// The offers to each row of a `batch` from the cluster `own`: by bytes, unless they turn out too coarse.
    fn price_batch(&self, batch: &[u32], own: u32, buffers: &mut Buffers<F>) -> [Offers; PANEL] {
        let of_rows = |values: &[f64]| {
            std::array::from_fn(|lane| {
                batch.get(lane).map_or(1.0, |&index| values[index as usize] as f32)
            })
        };
        let weights = of_rows(&self.sample.weights);
        if let Some(rounded) = &self.rounded {
            let rows = rounded.load(self.sample, batch, &mut buffers.bytes);
            let terms = RowTerms {
                squares: rows.map(|row| row.square),
                steps: rows.map(|row| row.step),
                weights,
            };
            let offers = self.offers(batch, own, &terms, Some(rounded), buffers);
            // The errors of a row and of a center near it add up, at random angles.
            let errors: f32 = rows.iter().map(|row| 4.0 * row.error * row.square.sqrt()).sum();
            let prices: f32 = offers[..batch.len()].iter().map(|offers| offers[1].1).sum();
            if errors <= CANDIDATES.byte_error * prices * (self.sample.points.dim as f32).sqrt() {
                return offers;
            }
        }
        self.sample.load_panel(batch, &mut buffers.floats);
        let terms = RowTerms { squares: of_rows(&self.sample.norms), steps: [1.0; PANEL], weights };
        self.offers(batch, own, &terms, None, buffers)
    }

    /// The same for rows that are loaded, as bytes if they are `rounded`.
    fn offers(
        &self,
        batch: &[u32],
        own: u32,
        rows: &RowTerms,
        rounded: Option<&Rounded>,
        buffers: &mut Buffers<F>,
    ) -> [Offers; PANEL] {
        let Buffers { candidates, centers, bytes, floats, wide, products } = buffers;
        let mut all = [[(NONE, f32::INFINITY); RIVALS]; PANEL];
        for strip in candidates.clusters.chunks(SLOTS) {
            rounded.iter().for_each(|rounded| {
                strip.iter().for_each(|&cluster| rounded.centers.prefetch(cluster))
            });
            centers.clear();
            centers.extend(strip.iter().map(|&cluster| self.center_terms(cluster, rounded)));
            if let Some(rounded) = rounded {
                bytes.products(&rounded.centers, strip, products);
            } else {
                self.sums.products(strip, floats, wide);
                products.clear();
                products.extend(
                    wide[..strip.len() * PANEL].iter().map(|product| product.wide() as f32),
                );
            }
            let lines = &mut products.as_chunks_mut().0[..strip.len()];
            let cheapest = kernels::cheapest_centers::<RIVALS>(lines, centers, rows);
            for (lane, offers) in all[..batch.len()].iter_mut().enumerate() {
                let price = |slot: usize, weight| {
                    centers[slot].price(lines[slot][lane], weight, self.cosine)
                };
                if strip[0] == own {
                    let leaves =
                        self.sums.summaries[own as usize].can_lose::<F>(rows.weights[lane].into());
                    let staying = match self.exclusions.includes(batch[lane] as usize) {
                        true if leaves => price(0, -rows.weights[lane]),
                        true => 0.0,
                        false => price(0, rows.weights[lane]),
                    };
                    offers[0] = (own, staying);
                }
                for slots in cheapest.iter().take(strip.len()) {
                    let slot = slots[lane] as usize % SLOTS;
                    if strip[slot] != own {
                        insert(&mut offers[1..], (strip[slot], price(slot, rows.weights[lane])));
                    }
                }
            }
        }
        all
    }

    #[inline]
    fn center_terms(&self, cluster: u32, rounded: Option<&Rounded>) -> CenterTerms {
        let summary = self.sums.summaries[cluster as usize];
        let (square, step) = match rounded {
            Some(rounded) => {
                let rounding = rounded.centers.roundings[cluster as usize];
                (rounding.square, rounding.step)
            }
            None => {
                let factor = summary.factor(self.cosine);
                ((summary.square * factor * factor) as f32, factor as f32)
            }
        };
        CenterTerms {
            square,
            step,
            mass: summary.inertia(self.cosine) as f32,
            surcharge: self.limits.as_ref().map_or(0.0, |limits| limits.surcharge(cluster) as f32),
        }
    }
}

/// Puts an offer in its place among some that are in order, unless it is dearer than all.
#[inline]
fn insert(offers: &mut [(u32, f32)], offer: (u32, f32)) {
    let mut at = offers.len();
    while at > 0 && offer.1 < offers[at - 1].1 {
        at -= 1;
        if at + 1 < offers.len() {
            offers[at + 1] = offers[at];
        }
    }
    if let Some(slot) = offers.get_mut(at) {
        *slot = offer;
    }
}
