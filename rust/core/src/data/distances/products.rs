//! Near sites in many dimensions, where a tree prunes nothing: float32 products rule most pairs
//! out, and float64 differences measure the rest.

use super::Entry;
use super::Wanted;
use super::metric::Embedding;
use crate::data::frame::{Frame, Packed};
use crate::data::points::Points;
use crate::driver::{Threads, with_scratch};
use crate::kernels::{self, Real, Tile};

pub struct Products {
    /// Row-major, as the metric embeds them.
    sites: Vec<f64>,
    dim: usize,
    frame: Frame,
    packed: Packed<f32>,
}

impl Products {
    pub fn new(sites: Vec<f64>, dim: usize) -> Self {
        let points = Points::own(&sites, dim, None);
        let frame = Frame::new(&points, Threads::SERIAL).expect("an embedding stays within range");
        Self { packed: frame.pack(&points, &sites), sites, dim, frame }
    }

    /// For each of the `clients`, the keys of the sites that are wanted, and perhaps of others.
    pub(super) fn scan(
        &self,
        points: &Points,
        metric: Embedding,
        clients: &[u32],
        wanted: impl Fn(usize) -> Wanted,
    ) -> Vec<Vec<Entry>> {
        let (dim, count, mut lists) = (self.dim, self.sites.len() / self.dim, Vec::new());
        let rounding = Packed::<f32>::rounding(dim);
        with_scratch(|(tile, buffer, targets): &mut (Tile<f32>, Vec<f32>, Vec<f64>)| {
            for group in clients.chunks(Tile::<f32>::ROWS) {
                targets.clear();
                group.iter().for_each(|&client| metric.embed(points, client as usize, targets));
                let rows: Vec<u32> = (0..group.len() as u32).collect();
                self.frame.load_tile(&Points::own(targets, dim, None), &rows, tile);
                self.packed.distances(tile, buffer, |index, norm, squares| {
                    let limit = self.limit(wanted(lists.len()), norm, squares);
                    let (limit, target) =
                        ((limit as f32).next_up(), &targets[index * dim..][..dim]);
                    // An overflow leaves NaN, which rules nothing out.
                    let far = |site: usize| squares[site] > limit && rounding < 0.1;
                    lists.push(kernels::vectorised(
                        #[inline(always)]
                        || {
                            let mut list = Vec::new();
                            for site in (0..count).filter(|&site| !far(site)) {
                                let value = kernels::squared_distance(
                                    target,
                                    &self.sites[site * dim..][..dim],
                                );
                                list.push(Entry { value, index: site as u32 });
                            }
                            list
                        },
                    ));
                });
            }
        });
        lists
    }

    /// No site that is `wanted` has a product-based square above this, for a client of this `norm`.
    fn limit(&self, wanted: Wanted, norm: f32, squares: &[f32]) -> f64 {
        let (count, rounding, scale) =
            (self.sites.len() / self.dim, Packed::<f32>::rounding(self.dim), self.frame.scale);
        // The error is at most `rounding` · (|x| + |c|)², and |c| is at most |x| plus the distance.
        let widen = |squared: f64| {
            (squared.max(0.0) + 8.0 * rounding * norm.wide() + f32::TINY) * (1.0 + 4.0 * rounding)
        };
        match wanted {
            Wanted::Within(key) => widen(key * scale * scale),
            Wanted::Nearest(rank) if rank >= count => f64::INFINITY,
            Wanted::Nearest(rank) => {
                let mut order = squares[..count].to_vec();
                widen(widen(order.select_nth_unstable_by(rank - 1, f32::total_cmp).1.wide()))
            }
        }
    }
}
