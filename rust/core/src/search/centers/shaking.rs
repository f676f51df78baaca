//! Lloyd's steps with noise on the centers (Zeger and Gersho, 1989), while spare centers close.
//!
//! All centers move at once, so this finds the rearrangements that are too wide for a swap. Centers
//! move to means at any power: the swaps that follow put them right.

use std::mem::take;

use super::groups::{Groups, STRIP, Utility, strips};
use super::objective::Costs;
use super::tuning::SHAKING;
use super::{budget, clusters};
use crate::data::power::Power;
use crate::driver::method::Step;
use crate::driver::random::{Random, cooled};
use crate::driver::{Driver, Threads};
use crate::kernels::{self, Columns, Real, Rows};

struct Shaker<F> {
    parts: Vec<Groups<F>>,
    /// Row-major; infinite once closed.
    centers: Vec<F>,
    /// The free centers that are open.
    open: Vec<usize>,
    frozen: usize,
    masked: bool,
    /// The centers as they were last measured.
    columns: Columns<F>,
    utilities: Vec<Utility>,
    /// For each center, a bit for each part in which it may have points.
    holders: Vec<u32>,
    /// Hartigan's factors on the squared distance to each center, for its own points and for others.
    factors: Vec<[F; 2]>,
    noise: Vec<f32>,
    steps: Vec<f64>,
    /// A cluster lighter than this has lost the digits of its sums.
    least_mass: f64,
}

/// Whether `work` buys enough passes to be of use.
pub fn affordable<F: Real>(points: &Rows<F>, k: usize, work: f64) -> bool {
    let [pass, survey] = prices(points, k);
    let passes = if points.masked { SHAKING.min_sampled_passes } else { SHAKING.min_passes };
    k > 1 && (1.0 - SHAKING.surveys) * work >= passes * pass && work >= survey
}

/// The work of a pass and of a survey. Points that lack values have long shortlists.
fn prices<F: Real>(points: &Rows<F>, k: usize) -> [f64; 2] {
    let (len, dim) = (points.len(), points.dim);
    let pass = budget::shortlisted_pass(len, dim);
    match points.masked {
        true => [
            pass.max(SHAKING.listed_share * budget::assignment(len, k, dim)),
            8.0 * len as f64 + budget::assignment(len, k, dim),
        ],
        false => [pass, budget::survey(len, k, dim)],
    }
}

/// The best `k` of `centers`, after passes that take about this much `work`. Rows that follow each
/// other should lie near each other, unless they lack values.
pub fn shake<F: Real>(
    points: &Rows<F>,
    centers: &[f64],
    k: usize,
    Costs { power, frozen, .. }: Costs,
    work: f64,
    random: &mut Random,
    driver: &Driver,
) -> Vec<f64> {
    let (dim, [pass, survey]) = (points.dim, prices(points, centers.len() / points.dim));
    // From here on, only the free centers count.
    let (k, count) = (k - frozen, centers.len() / dim - frozen);
    let passes = ((1.0 - SHAKING.surveys) * work / pass) as usize;
    let surveys = (SHAKING.surveys * work / survey).max(2.0);
    let period = ((passes as f64 / surveys).ceil() as usize).max(4);
    let closing = (passes / SHAKING.closing_steps).clamp(1, 10);
    let temperature =
        f64::from(driver.runs(Step::Noise)) * SHAKING.temperature / (2.0 * dim as f64).sqrt();
    let sorted = points.masked.then(|| by_cluster(points, centers, driver));
    let mut shaker =
        Shaker::new(sorted.as_ref().unwrap_or(points), centers, frozen, random, driver);
    for pass in (0..passes).take_while(|_| !driver.stopped()) {
        let done = pass as f64 / passes as f64;
        let spare = ((SHAKING.closing_until - done)
            / (SHAKING.closing_until - SHAKING.closing_from))
            .clamp(0.0, 1.0);
        let wanted = k + (spare * count.saturating_sub(k) as f64).ceil() as usize;
        if pass % period == 0 || (pass % closing == 0 && shaker.open.len() > wanted) {
            shaker.measure_utilities(pass % period == 0, power, driver);
            shaker.close(wanted);
        }
        shaker.step(temperature * cooled(done), pass + 1 == passes, random, driver.threads);
        let Shaker { parts, centers, factors, .. } = &mut shaker;
        driver.threads.map_each(parts.iter_mut().collect(), |part| part.pass(centers, factors));
    }
    while shaker.open.len() > k && !driver.abandoned() {
        shaker.measure_utilities(true, power, driver);
        shaker.close(k);
    }
    let kept = (0..frozen).chain(shaker.open.iter().copied().take(k));
    kept.flat_map(|center| &shaker.centers[center * dim..][..dim])
        .map(|value| value.wide())
        .collect()
}

/// The positions of the bits that are set.
#[inline(always)]
fn ones(mut bits: u32) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        let position = (bits != 0).then_some(bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(position)
    })
}

/// The same points, with those of each center side by side.
fn by_cluster<F: Real>(points: &Rows<F>, centers: &[f64], driver: &Driver) -> Rows<F> {
    let (nearest, mut order) =
        (clusters::nearest(points, centers, driver), Vec::from_iter(0..points.len()));
    order.sort_by_key(|&row| nearest[row].0);
    points.select(order.into_iter())
}

impl<F: Real> Shaker<F> {
    fn new(
        points: &Rows<F>,
        centers: &[f64],
        frozen: usize,
        random: &mut Random,
        driver: &Driver,
    ) -> Self {
        let (len, dim, count) = (points.len(), points.dim, centers.len() / points.dim);
        let parts = (budget::shortlisted_pass(len, dim) / SHAKING.part_work) as usize;
        let chunk = len.div_ceil(1 << parts.clamp(1, u32::BITS as usize).ilog2());
        let mut columns = Columns::with_capacity(dim, count);
        columns.set_len(count);
        let unit_noise = |_| ((random.unit() - 0.5) * 12f64.sqrt()) as f32;
        Self {
            parts: driver.threads.map_chunks(len, chunk, |rows| Groups::new(points, rows)),
            centers: centers.iter().map(|&value| F::narrow(value)).collect(),
            open: (frozen..count).collect(),
            frozen,
            masked: points.masked,
            columns,
            utilities: vec![Utility::default(); count],
            holders: vec![0; count],
            factors: vec![[F::ONE; 2]; count],
            noise: (0..centers.len() + SHAKING.offsets).map(unit_noise).collect(),
            steps: vec![0.0; centers.len()],
            least_mass: 1e-12 * points.weights.iter().map(|weight| weight.wide()).sum::<f64>(),
        }
    }

    /// Finds the utility of each center. A `survey` renews the shortlists first.
    fn measure_utilities(&mut self, survey: bool, power: Power, driver: &Driver) {
        let Self { parts, centers, columns, utilities, holders, .. } = self;
        for (index, center) in centers.chunks_exact(columns.dim()).enumerate() {
            columns.set_row(index, center.iter().copied(), F::ONE);
        }
        let single = parts.len() == 1;
        let held = driver.threads.map_each(parts.iter_mut().collect(), |part| {
            if survey {
                part.survey(centers, columns);
            } else {
                part.rank(centers);
            }
            part.measure_utilities(columns.len(), power);
            let mut held = vec![single; if survey { columns.len() } else { 0 }];
            if survey && !single {
                part.centers().for_each(|center| held[center] = true);
            }
            held
        });
        for (part, held) in held.iter().enumerate() {
            let pairs = holders.iter_mut().zip(held);
            pairs.for_each(|(bits, &held)| *bits = *bits & !(1 << part) | u32::from(held) << part);
        }
        for (center, utility) in utilities.iter_mut().enumerate() {
            let earlier =
                if utility.loss.is_finite() { SHAKING.memory * utility.loss } else { 0.0 };
            let each = ones(holders[center]).map(|part| parts[part].utilities[center]);
            utility.squares = each.clone().map(|part| part.squares).sum();
            utility.loss = earlier + each.map(|part| part.loss).sum::<f64>();
        }
    }

    /// Closes one or more of the centers that are missed least, if more than `count` are open.
    fn close(&mut self, count: usize) {
        let (dim, excess) = (self.columns.dim(), self.open.len().saturating_sub(count));
        if excess == 0 {
            return;
        }
        let (loss, few) = (
            |&center: &usize| kernels::ordered(self.utilities[center].loss),
            (SHAKING.receivers * excess).min(self.open.len() - 1),
        );
        self.open.select_nth_unstable_by_key(few, loss).0.sort_unstable_by_key(loss);
        let (mut needed, mut distances) = (vec![false; self.utilities.len()], Vec::new());
        let (mut looked, mut left) = (0, excess);
        self.open.retain(|&center| {
            looked += 1;
            if left == 0 || looked > SHAKING.receivers * excess || needed[center] {
                return true;
            }
            let position = &mut self.centers[center * dim..][..dim];
            kernels::distances_to(&self.columns, position, &mut distances);
            for _ in 0..=SHAKING.receivers {
                let nearest = kernels::position_of_least(&distances);
                (needed[nearest], distances[nearest]) = (true, F::INFINITY);
            }
            position.fill(F::INFINITY);
            left -= 1;
            false
        });
    }

    /// Moves each center past its mean, or onto it if this is the `last` step, and adds noise whose
    /// variance on each axis is `temperature` times its cluster's mean squared distance.
    fn step(&mut self, temperature: f64, last: bool, random: &mut Random, threads: Threads) {
        /// The coordinates that one task moves, at least.
        const PART: usize = 256;
        let pace = if last { [1.0, 0.0] } else { [1.0 + SHAKING.overshoot, SHAKING.momentum] };
        let (noise, dim) =
            (Noise { temperature, offset: random.below(SHAKING.offsets) }, self.columns.dim());
        let size =
            threads.only_if(self.centers.len() >= 8 * PART).part(self.factors.len(), PART / dim);
        let (mut centers, mut steps, mut factors) =
            (take(&mut self.centers), take(&mut self.steps), take(&mut self.factors));
        let parts = centers.chunks_mut(size * dim).zip(steps.chunks_mut(size * dim));
        let parts = parts.zip(factors.chunks_mut(size)).zip((0..).step_by(size));
        let parts = parts.map(|(((centers, steps), factors), first)| Moving {
            first,
            centers,
            steps,
            factors,
        });
        threads.map_each(parts.collect(), |part| match dim {
            2 if !self.masked => self.step_in(2, &mut [[0.0; STRIP]], part, noise, pace),
            _ => kernels::vectorised(
                #[inline(always)]
                || {
                    self.step_in(
                        dim,
                        &mut vec![[0.0; STRIP]; strips(dim, self.masked)],
                        part,
                        noise,
                        pace,
                    )
                },
            ),
        });
        (self.centers, self.steps, self.factors) = (centers, steps, factors);
    }

    /// Inlined so that a small `dim` unrolls.
    #[inline(always)]
    fn step_in(
        &self,
        dim: usize,
        sums: &mut [[f64; STRIP]],
        Moving { first, centers, steps, factors }: Moving<F>,
        Noise { temperature, offset }: Noise,
        [stride, momentum]: [f64; 2],
    ) {
        let strips = sums.len();
        let each = centers.chunks_exact_mut(dim).zip(steps.chunks_exact_mut(dim)).zip(factors);
        for (center, ((position, steps), factors)) in (first..).zip(each) {
            if center < self.frozen || position[0] == F::INFINITY {
                continue;
            }
            sums.fill([0.0; STRIP]);
            for part in ones(self.holders[center]) {
                for (sum, term) in sums.iter_mut().zip(&self.parts[part].sums[center * strips..]) {
                    *sum = std::array::from_fn(|lane| sum[lane] + term[lane]);
                }
            }
            let (count, mass) = (sums[0][0], sums[0][1]);
            let (sums, present) = sums.as_flattened_mut()[2..].split_at_mut(dim);
            if count == 0.0 || mass <= self.least_mass {
                continue;
            }
            // Two more than the count keep the points of a tiny cluster from fleeing it.
            let size = (count + 2.0) as f32;
            *factors =
                [size / (size - 1.0), size / (size + 1.0)].map(|factor| F::narrow(factor.into()));
            let share = 1.0 / mass;
            let spread = (temperature * self.utilities[center].squares * share).sqrt();
            for axis in (0..dim).filter(|_| self.masked) {
                let known = present[axis] > self.least_mass;
                sums[axis] =
                    mass * if known { sums[axis] / present[axis] } else { position[axis].wide() };
            }
            let noise = &self.noise[offset + center * dim..][..dim];
            for axis in 0..dim {
                steps[axis] = stride * (sums[axis] * share - position[axis].wide())
                    + momentum * steps[axis]
                    + spread * f64::from(noise[axis]);
                position[axis] = F::narrow(position[axis].wide() + steps[axis]);
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Noise {
    temperature: f64,
    offset: usize,
}

/// The centers that one task moves, from the `first` on.
struct Moving<'a, F> {
    first: usize,
    centers: &'a mut [F],
    steps: &'a mut [f64],
    factors: &'a mut [[F; 2]],
}
