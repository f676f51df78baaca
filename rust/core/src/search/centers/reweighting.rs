//! The gradients of clusters whose points lie in columns, computed a vector at a time.

use super::objective::Costs;
use super::weiszfeld::Gradient;
use crate::data::power::Power;
use crate::kernels::{self, Columns, Real};

/// A point whose squared distance is below this share of the largest rests on its center.
const RESTING: f64 = 1e-24;

/// For each point, w·|x − c|^(q − 2) in a unit that keeps it within range.
#[derive(Default)]
pub struct Reweighting<F> {
    values: Vec<F>,
    unit: f64,
    /// The points that rest on their center.
    resting: Vec<u32>,
    buffer: Vec<F>,
}

impl<F: Real> Reweighting<F> {
    /// Takes each point's squared distance to its center, and returns their cost.
    pub fn measure(&mut self, points: &Columns<F>, squares: &[F], costs: Costs) -> f64 {
        let (squares, cap) = (&squares[..points.len()], F::narrow(costs.cap));
        if costs.cap == f64::INFINITY {
            return self.weigh(points, squares, costs.power);
        }
        let mut capped = std::mem::take(&mut self.buffer);
        capped.clear();
        capped.extend(squares.iter().map(|&square| if square > cap { cap } else { square }));
        let cost = self.weigh(points, &capped, costs.power);
        for (value, &square) in self.values.iter_mut().zip(squares) {
            *value = if square > cap { F::ZERO } else { *value };
        }
        self.buffer = capped;
        cost
    }

    fn weigh(&mut self, points: &Columns<F>, squares: &[F], power: Power) -> f64 {
        let largest = kernels::magnitude(squares).max(F::TINY);
        let (scale, least) = (F::narrow(1.0 / largest), F::narrow(RESTING));
        self.unit = power.of_squared(largest) / largest;
        self.values.resize(squares.len(), F::ZERO);
        let (values, root) = (&mut self.values, |value: F| F::narrow(value.wide().sqrt()));
        let resting = kernels::vectorised(
            #[inline(always)]
            || {
                let inputs = values.iter_mut().zip(squares.iter().zip(points.weights()));
                // Each arm compiles to a loop of its own.
                match power.get() {
                    1.0 => fill(inputs, scale, least, |share| F::ONE / root(share)),
                    2.0 => fill(inputs, scale, least, |_| F::ONE),
                    3.0 => fill(inputs, scale, least, root),
                    q => fill(inputs, scale, least, |share| {
                        F::narrow(share.wide().powf(0.5 * q - 1.0))
                    }),
                }
            },
        );
        self.resting.clear();
        let rests = |&row: &u32| squares[row as usize] * scale <= least;
        self.resting.extend((0..squares.len() as u32).filter(rests).take(resting));
        self.unit * kernels::dot(&self.values, squares)
    }

    /// Fills the gradient, but for its cost, of the points that have a label, or of all. Returns their number.
    pub fn gradient(
        &mut self,
        points: &Columns<F>,
        labels: Option<(&[F], F)>,
        center: &[F],
        gradient: &mut Gradient,
    ) -> usize {
        gradient.reset(center.len());
        let [count, curvature] = kernels::pulls(
            points,
            &self.values,
            labels,
            center,
            &mut self.buffer,
            &mut gradient.descent,
        );
        gradient.curvature = curvature * self.unit;
        gradient.descent.iter_mut().for_each(|descent| *descent *= self.unit);
        let rows = self.resting.iter().map(|&row| row as usize);
        let own = rows.filter(|&row| labels.is_none_or(|(labels, label)| labels[row] == label));
        gradient.resting = own.map(|row| points.weight(row).wide()).sum();
        count as usize
    }
}

/// Sets each factor from a square and a weight, and counts the points at rest.
#[inline(always)]
fn fill<'a, F: Real>(
    inputs: impl Iterator<Item = (&'a mut F, (&'a F, &'a F))>,
    scale: F,
    least: F,
    factor: impl Fn(F) -> F,
) -> usize {
    let mut resting = 0u32;
    for (value, (&squared, &weight)) in inputs {
        let (share, descent) = (squared * scale, weight * factor(squared * scale));
        *value = if share > least { descent } else { F::ZERO };
        resting += u32::from(share <= least);
    }
    resting as usize
}
