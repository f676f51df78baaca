//! The cheapest few of some centers, for each of a panel of rows at once.

use super::{PANEL, vectorised};

/// The most centers in one call. Their numbers take the place of the last bits of their prices.
pub const SLOTS: usize = 256;

/// For each row, its squared norm, what one unit of its products stands for, and its weight.
pub struct RowTerms {
    pub squares: [f32; PANEL],
    pub steps: [f32; PANEL],
    pub weights: [f32; PANEL],
}

/// The same for a center. Its `mass` is its cluster's weight or, for the cosine, the length of its sum.
#[derive(Clone, Copy)]
pub struct CenterTerms {
    pub square: f32,
    pub step: f32,
    pub mass: f32,
    /// Is added to every price, and is not negative.
    pub surcharge: f32,
}

impl CenterTerms {
    /// Hartigan's price for each unit of `weight` at this squared `distance`: what joining costs or, if
    /// the weight is negative, what leaving saves.
    #[inline(always)]
    pub fn price(self, distance: f32, weight: f32, cosine: bool) -> f32 {
        let (pull, mut mass) = (distance * self.mass, self.mass + weight);
        if cosine {
            mass = 0.5 * (mass + (mass * mass - pull * weight).max(0.0).sqrt());
        }
        pull / mass.max(f32::MIN_POSITIVE) + self.surcharge
    }
}

/// Turns a line of products with each of the `centers` into squared distances. Returns the `N` centers
/// that each row joins most cheaply, in order, as numbers whose remainder by [`SLOTS`] is the center.
pub fn cheapest_centers<const N: usize>(
    lines: &mut [[f32; PANEL]],
    centers: &[CenterTerms],
    rows: &RowTerms,
) -> [[u32; PANEL]; N] {
    vectorised(
        #[inline(always)]
        || {
            let mut cheapest = [[u32::MAX; PANEL]; N];
            for ((slot, line), center) in (0..SLOTS as u32).zip(lines).zip(centers) {
                let (mut keys, twice) = ([0; PANEL], 2.0 * center.step);
                for lane in 0..PANEL {
                    let distance =
                        rows.squares[lane] + center.square - line[lane] * rows.steps[lane] * twice;
                    line[lane] = if distance > 0.0 { distance } else { 0.0 };
                    let price = line[lane] * center.mass / (center.mass + rows.weights[lane])
                        + center.surcharge;
                    // Floats that are not negative have the order of their bits.
                    keys[lane] = price.to_bits() & !(SLOTS as u32 - 1) | slot;
                }
                for kept in &mut cheapest {
                    for lane in 0..PANEL {
                        (kept[lane], keys[lane]) =
                            (kept[lane].min(keys[lane]), kept[lane].max(keys[lane]));
                    }
                }
            }
            cheapest
        },
    )
}
