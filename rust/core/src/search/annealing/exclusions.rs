//! Rows that are in no cluster's sum: a fixed center serves them for less, or they are outliers.
//!
//! Either way a row has a limit on what it pays. It keeps the label of its cheapest cluster, and joins that
//! again once its price there is below the limit.

use super::choice::Record;
use super::sample::Sample;
use super::sums::{Move, NONE, Sums};
use crate::driver::Threads;
use crate::kernels::Real;
use crate::search::centers::objective::{Costs, Objective};

#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    Cluster,
    FixedCenter,
    Outlier,
}

#[derive(Clone)]
pub struct Exclusions {
    /// Each row's price at its nearest fixed center, and where it is. Both are empty where they have no use.
    at_fixed: Vec<f32>,
    places: Vec<Place>,
    /// With the allowance of the outliers in the sample's weights, and the price beyond which a row is one.
    costs: Costs,
}

impl Exclusions {
    /// `to_fixed` has each of the caller's rows' squared distance to the fixed centers, if there are any.
    pub fn new<F>(objective: &Objective, sample: &Sample<F>, to_fixed: &[f64]) -> Self {
        let (rows, scale) = (sample.rows.iter().map(|&row| row as usize), sample.frame.scale);
        let price = |row| to_fixed.get(row).map(|square: &f64| (square * scale * scale) as f32);
        let place = |row| {
            if objective.suspects.get(row) == Some(&true) { Place::Outlier } else { Place::Cluster }
        };
        let outliers =
            objective.outliers * sample.rows.len() as f64 / objective.points.total_weight();
        let mut places =
            Vec::from_iter(rows.clone().take_while(|_| !objective.is_plain()).map(place));
        // There is always a first cluster.
        if !places.contains(&Place::Cluster) {
            places.fill(Place::Cluster);
        }
        Self {
            at_fixed: rows.map_while(price).collect(),
            places,
            costs: Costs { outliers, ..objective.in_frame() },
        }
    }

    #[inline]
    pub fn place(&self, index: usize) -> Place {
        self.places.get(index).copied().unwrap_or(Place::Cluster)
    }

    #[inline]
    pub fn includes(&self, index: usize) -> bool {
        self.place(index) == Place::Cluster
    }

    /// The most that a row pays.
    #[inline]
    pub fn limit(&self, index: usize) -> f64 {
        self.at_fixed.get(index).map_or(self.costs.cap, |&price| self.costs.cap.min(price.into()))
    }

    /// What the rows at fixed centers pay.
    pub fn cost(&self, weights: &[f64]) -> f64 {
        let rows = self.places.iter().zip(self.at_fixed.iter().zip(weights));
        rows.filter(|row| *row.0 == Place::FixedCenter)
            .map(|(_, (&price, weight))| f64::from(price) * weight)
            .sum()
    }

    /// Takes the moves that change no sum out of the list.
    pub fn set_aside(&self, moves: &mut Vec<Move>) -> Vec<Move> {
        if self.places.is_empty() {
            return Vec::new();
        }
        moves.extract_if(.., |step| !self.includes(step.index as usize)).collect()
    }

    /// Puts the rows at fixed centers back into their clusters, and with `all` the outliers too.
    pub fn include(&mut self, all: bool) {
        let excluded = self.places.iter_mut().filter(|place| all || **place == Place::FixedCenter);
        excluded.for_each(|place| *place = Place::Cluster);
    }

    /// Puts each row in its cheapest place, at the prices in its record. Returns whether any could move.
    pub fn update<F: Real>(
        &mut self,
        records: &[Record],
        sample: &Sample<F>,
        sums: &mut Sums<F>,
        threads: Threads,
    ) -> bool {
        let Self { at_fixed, places, costs } = self;
        if places.is_empty() {
            return false;
        }
        let price = |index: usize| {
            at_fixed.get(index).map_or(records[index].price, |&at| at.min(records[index].price))
        };
        *costs = costs
            .capped((0..places.len()).map(|index| (price(index).into(), sample.weights[index])));
        let cheapest = |index: usize| match price(index) {
            price if f64::from(price) > costs.cap => Place::Outlier,
            price if price < records[index].price => Place::FixedCenter,
            _ => Place::Cluster,
        };
        let mut moves = Vec::new();
        for (index, place) in
            places.iter_mut().enumerate().filter(|row| records[row.0].label != NONE)
        {
            let [from, to] = [*place, cheapest(index)]
                .map(|place| if place == Place::Cluster { records[index].label } else { NONE });
            if from == to {
                *place = cheapest(index);
            } else {
                moves.push(Move { index: index as u32, from, to });
            }
        }
        sums.apply(sample, &mut moves, threads);
        moves.iter().for_each(|step| places[step.index as usize] = cheapest(step.index as usize));
        true
    }
}
