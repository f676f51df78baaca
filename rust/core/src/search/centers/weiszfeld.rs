//! The point that minimises Σ w·|x − c|^q over one cluster, for any power.
//!
//! Weiszfeld's step, with the rule of Vardi and Zhang for a center that rests on a data point,
//! lengthened as Barzilai and Borwein do and halved until the cost falls.

use crate::data::points::Points;
use crate::data::power::Power;

/// A bound for pathological clusters; ordinary ones need ten or twenty.
const MAX_STEPS: usize = 300;

/// The cost of a cluster about one center, and the direction in which it falls.
#[derive(Clone, Default)]
pub struct Gradient {
    pub cost: f64,
    /// Σ u·(x − c), where u = w·|x − c|^(q − 2), over points not at the center.
    pub descent: Vec<f64>,
    /// Σ u.
    pub curvature: f64,
    /// The weight that lies exactly at the center.
    pub resting: f64,
}

impl Gradient {
    pub fn reset(&mut self, dim: usize) {
        (self.cost, self.curvature, self.resting) = (0.0, 0.0, 0.0);
        self.descent.clear();
        self.descent.resize(dim, 0.0);
    }

    /// Adds a point, given as its offset from the center and the square of that. Returns its u.
    #[inline]
    pub fn add(
        &mut self,
        offset: impl Iterator<Item = f64>,
        squared: f64,
        weight: f64,
        power: Power,
    ) -> f64 {
        if squared <= 1e-290 {
            self.resting += weight;
            return 0.0;
        }
        let cost = weight * power.of_squared(squared);
        let curvature = cost / squared;
        self.cost += cost;
        self.curvature += curvature;
        self.descent
            .iter_mut()
            .zip(offset)
            .for_each(|(descent, offset)| *descent += curvature * offset);
        curvature
    }

    /// The gradient of some sparse `rows`, with their weights and offsets multiplied by `scales`.
    /// Returns the position of the one nearest to `center`.
    pub fn of_sparse(
        &mut self,
        points: &Points,
        rows: &[u32],
        center: &[f64],
        [weight_scale, scale]: [f64; 2],
        power: Power,
    ) -> usize {
        self.reset(center.len());
        let (support, mut nearest) = (points.supports(center)[0], (f64::INFINITY, 0));
        for (member, row) in rows.iter().map(|&row| row as usize).enumerate() {
            let squared = points.squared_distance_given(row, center, support) * scale * scale;
            let curvature =
                self.add(std::iter::empty(), squared, points.weight(row) * weight_scale, power);
            points.add_row(row, curvature * scale, &mut self.descent);
            nearest = if squared < nearest.0 { (squared, member) } else { nearest };
        }
        self.descent
            .iter_mut()
            .zip(center)
            .for_each(|(descent, c)| *descent -= self.curvature * scale * c);
        nearest.1
    }

    /// Barzilai and Borwein's step, given the `next` gradient after one of length `step`.
    fn secant_step(&self, next: &Self, step: f64) -> f64 {
        let pairs = || self.descent.iter().zip(&next.descent);
        let curvature: f64 = pairs().map(|(old, new)| old * (old - new)).sum();
        let secant = step * pairs().map(|(old, _)| old * old).sum::<f64>() / curvature;
        if curvature > 0.0 && secant.is_finite() { secant } else { 4.0 * step }
    }

    /// The multiple of `descent` to step by.
    pub fn step(&self, power: Power) -> f64 {
        let strength = self.descent.iter().map(|descent| descent * descent).sum::<f64>().sqrt();
        let held = if power.get() == 1.0 { (self.resting / strength).min(1.0) } else { 0.0 };
        let curvature = self.curvature + if power.is_square() { self.resting } else { 0.0 };
        let step = (1.0 - held) / (curvature * (power.get() - 1.0).max(1.0));
        if strength > 0.0 && strength.is_finite() && step.is_finite() { step } else { 0.0 }
    }
}

/// Fills the gradient about a center, and returns the member nearest to it.
pub type Measure<'a> = &'a dyn Fn(&[f64], &mut Gradient) -> usize;

/// The points of one cluster.
pub struct Members<'a, R> {
    pub count: usize,
    /// Writes a member's coordinates, with NaN for any that is missing, and returns its weight.
    pub read: R,
    /// A way to measure them all that is faster than reading each, where there is one.
    pub quick: Option<Measure<'a>>,
    /// Offsets are multiplied by this, to keep their powers within range.
    pub scale: f64,
    pub power: Power,
}

impl<R: Fn(usize, &mut [f64]) -> f64> Members<'_, R> {
    /// Fills `gradient` and returns the member nearest to `center`.
    fn measure(&self, center: &[f64], point: &mut [f64], gradient: &mut Gradient) -> usize {
        if let Some(measure) = self.quick {
            return measure(center, gradient);
        }
        gradient.reset(center.len());
        let mut nearest = (f64::INFINITY, 0);
        for member in 0..self.count {
            let weight = (self.read)(member, point);
            point.iter_mut().zip(center).for_each(|(x, c)| *x = (*x - c) * self.scale);
            let mut squared: f64 = point.iter().map(|offset| offset * offset).sum();
            if squared.is_nan() {
                point.iter_mut().for_each(|x| *x = if x.is_nan() { 0.0 } else { *x });
                squared = point.iter().map(|offset| offset * offset).sum();
            }
            gradient.add(point.iter().copied(), squared, weight, self.power);
            if squared < nearest.0 {
                nearest = (squared, member);
            }
        }
        nearest.1
    }

    /// Moves `center` downhill until a step gains less than `tolerance` of the cost, or `stop`
    /// says so. Returns the scaled cost before and after.
    pub fn minimise(
        &self,
        center: &mut [f64],
        tolerance: f64,
        stop: impl Fn() -> bool,
    ) -> [f64; 2] {
        let (mut point, mut trial) = (center.to_vec(), center.to_vec());
        let (mut gradient, mut next) = (Gradient::default(), Gradient::default());
        let mut nearest = self.measure(center, &mut point, &mut gradient);
        let (before, mut visited, mut learned) = (gradient.cost, None, 0.0f64);
        for _ in 0..MAX_STEPS {
            let safe = gradient.step(self.power);
            if safe == 0.0 || stop() {
                break;
            }
            let (cost, mut step) = (gradient.cost, learned.clamp(safe, 1e6 * safe));
            let plain = step == safe;
            while step >= 1e-3 * safe {
                for ((trial, c), descent) in trial.iter_mut().zip(&*center).zip(&gradient.descent) {
                    *trial = c + step * descent / self.scale;
                }
                let closest = self.measure(&trial, &mut point, &mut next);
                if next.cost < cost {
                    learned = gradient.secant_step(&next, step);
                    center.copy_from_slice(&trial);
                    std::mem::swap(&mut gradient, &mut next);
                    nearest = closest;
                    break;
                }
                if next.cost - cost <= 1e-14 * cost {
                    break;
                }
                step = if step > safe { safe.max(step / 8.0) } else { step / 4.0 };
            }
            // At power 2 the first step ends on the mean.
            if self.power.is_square() {
                break;
            }
            let slow = cost - gradient.cost <= tolerance * cost;
            // Steps only creep towards a minimiser that is a data point, so try the nearest.
            if slow && self.power.get() < 2.0 && visited.replace(nearest) != Some(nearest) {
                (self.read)(nearest, &mut trial);
                trial
                    .iter_mut()
                    .zip(&*center)
                    .filter(|(x, _)| x.is_nan())
                    .for_each(|(x, c)| *x = *c);
                self.measure(&trial, &mut point, &mut next);
                if next.cost <= gradient.cost {
                    center.copy_from_slice(&trial);
                    std::mem::swap(&mut gradient, &mut next);
                    continue;
                }
            }
            if slow && (!plain || gradient.cost == cost) {
                break;
            }
        }
        [before, gradient.cost]
    }
}
