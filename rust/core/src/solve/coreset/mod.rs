//! A summary of a stream of points in bounded memory. Its cells are kept as `pairs` of points, or as `means`.

mod means;
mod pairs;

use std::sync::Arc;

use crate::data::points::Points;
use crate::data::power::Power;
use crate::driver::{Monitor, Search, Threads};
use crate::error::{Result, require};
use crate::reduce::piece::Piece;

/// Each construction says what it keeps in them.
const TIERS: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Construction {
    Pairs,
    Means,
}

/// Adding gives a new coreset, which shares most of its pieces, so an interruption loses nothing.
#[derive(Clone)]
pub struct Coreset {
    pub construction: Construction,
    pub size: usize,
    /// For means, the number of clusters that their cells are made to suit.
    pub clusters: usize,
    pub power: Power,
    /// Whether rows stand for their directions.
    pub cosine: bool,
    pub seed: u64,
    /// 0 until there are points.
    pub dim: usize,
    pub weight: f64,
    pub tiers: [Vec<Arc<Piece>>; TIERS],
    /// For means, the error of the pairs that they have taken in as rows.
    pub inherited: f64,
}

impl Coreset {
    pub fn add(&self, points: &Points, search: Search, monitor: &mut dyn Monitor) -> Result<Self> {
        self.check(points.dim, points.total_weight())?;
        let scales = points.unit_scales(self.cosine, "X", Threads::SERIAL)?;
        match self.construction {
            Construction::Pairs => self.add_to_pairs(&points.scaled(&scales), search, monitor),
            Construction::Means => self.add_to_means(points, search, monitor),
        }
    }

    pub fn merge(&self, other: &Self, search: Search, monitor: &mut dyn Monitor) -> Result<Self> {
        if other.weight == 0.0 {
            return Ok(self.clone());
        }
        let [ours, theirs] = [self.power.get(), other.power.get()];
        require!(ours == theirs, "other has power {theirs}, and this coreset {ours}");
        require!(self.cosine == other.cosine, "other has another metric than this coreset");
        self.check(other.dim, other.weight)?;
        match (self.construction, other.construction) {
            (Construction::Pairs, Construction::Pairs) => {
                let tiers = other.tiers.iter().enumerate();
                let pieces =
                    tiers.flat_map(|(tier, pieces)| pieces.iter().map(move |p| (tier, p.clone())));
                self.absorb(pieces.collect(), other.dim, search, monitor)
            }
            (Construction::Pairs, Construction::Means) => {
                self.absorb(vec![(1, Arc::new(other.held(false)))], other.dim, search, monitor)
            }
            (Construction::Means, Construction::Means) => self.merge_means(other, search, monitor),
            (Construction::Means, Construction::Pairs) => {
                let held = other.held(false);
                let next = Self { inherited: self.inherited + held.error, ..self.clone() };
                next.add_to_means(&held.points(other.dim), search, monitor)
            }
        }
    }

    /// Every point that is held: a larger and finer summary than [`Self::summary`]. With `narrow`, means are
    /// rounded to float32 if the rows had no more digits. The error leaves that out.
    pub fn held(&self, narrow: bool) -> Piece {
        match self.construction {
            Construction::Pairs => {
                Piece::join(self.tiers.iter().flatten().map(Arc::as_ref), self.dim)
            }
            Construction::Means => self.held_means(narrow),
        }
    }

    /// At most `size` points.
    pub fn summary(&self, search: Search, monitor: &mut dyn Monitor) -> Result<Piece> {
        if self.count() <= self.size {
            return Ok(self.held(false));
        }
        match self.construction {
            Construction::Pairs => {
                let held = self.held(false);
                self.reduce(&held.points(self.dim), held.error, self.size, search, monitor)
            }
            Construction::Means => Ok(self.in_cells(search, monitor)?.held(false)),
        }
    }

    /// With every weight multiplied by a `factor` below 1. Points that are then lighter than `least` are dropped, and
    /// the error is not known any more.
    pub fn faded(&self, factor: f64, least: f64) -> Self {
        let fade = |piece: &Arc<Piece>| {
            let mut faded = match piece.pattern {
                Some(_) => Piece::empty(true),
                None => Piece::dense(piece.is_single(), piece.weights.len() * self.dim),
            };
            let weights = piece.weights.iter().map(|weight| factor * weight).enumerate();
            faded.extend(&piece.points(self.dim), weights.filter(|&(_, weight)| weight > least));
            (!faded.weights.is_empty()).then(|| Arc::new(Piece { error: f64::INFINITY, ..faded }))
        };
        let tiers =
            self.tiers.each_ref().map(|pieces| Vec::from_iter(pieces.iter().filter_map(fade)));
        let weight = tiers
            .iter()
            .flatten()
            .flat_map(|piece| &piece.weights)
            .fold(0.0, |sum, weight| sum + weight);
        Self { tiers, weight, ..self.clone() }
    }

    /// Refuses stored parts that do not fit together.
    pub fn check_parts(&self) -> Result<()> {
        let means = self.construction == Construction::Means;
        let fit =
            |piece: &Arc<Piece>| piece.is_valid(self.dim) && !(means && piece.pattern.is_some());
        require!(
            (1..1 << 62).contains(&self.size)
                && (1.0..f64::INFINITY).contains(&self.power.get())
                && (0.0..f64::INFINITY).contains(&self.weight)
                && self.tiers.iter().flatten().all(fit)
                && (self.weight > 0.0) == (self.count() > 0),
            "the parts of the stored coreset do not fit together"
        );
        self.tiers.iter().enumerate().try_for_each(|(tier, pieces)| {
            let mut filled = pieces.iter().filter(|piece| !piece.weights.is_empty());
            filled.try_for_each(|piece| {
                piece
                    .points(self.dim)
                    .check_for(self.cosine && means && tier == 0, "the stored coreset")
            })
        })
    }

    /// The points that are held.
    fn count(&self) -> usize {
        self.tiers.iter().flatten().map(|piece| piece.weights.len()).sum()
    }

    fn check(&self, dim: usize, weight: f64) -> Result<()> {
        require!(
            self.weight == 0.0 || dim == self.dim,
            "the new points have {dim} columns, and earlier ones had {}",
            self.dim
        );
        require!((self.weight + weight).is_finite(), "the sum of weights overflows; rescale them");
        Ok(())
    }
}
