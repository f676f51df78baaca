//! Lloyd's steps with noise on the centers (Zeger and Gersho, 1989), while spare centers close.
//!
//! All centers move at once, so this finds the rearrangements that are too wide for a swap. Centers
//! move to means at any power: the swaps that follow put them right.

use super::budget;
use super::groups::{Groups, STRIP, Utility, strips};
use super::tuning::SHAKING;
use crate::data::power::Power;
use crate::driver::Driver;
use crate::driver::method::Step;
use crate::driver::random::{Random, cooled};
use crate::kernels::{self, Columns, Real, Rows};

struct Shaker<F> {
    parts: Vec<Groups<F>>,
    /// Row-major; infinite once closed.
    centers: Vec<F>,
    open: Vec<usize>,
    /// The centers as they were last measured.
    columns: Columns<F>,
    utilities: Vec<Utility>,
    /// Hartigan's factors on the squared distance to each center, for its own points and for others.
    factors: Vec<[F; 2]>,
    noise: Vec<f32>,
    steps: Vec<f64>,
    /// A cluster lighter than this has lost the digits of its sums.
    least_mass: f64,
}

/// Whether `work` buys enough passes to be of use.
pub fn affordable<F: Real>(points: &Rows<F>, k: usize, work: f64) -> bool {
    let (len, dim) = (points.len(), points.dim);
    k > 1
        && (1.0 - SHAKING.surveys) * work >= SHAKING.min_passes * budget::shortlisted_pass(len, dim)
        && work >= budget::survey(len, k, dim)
}

/// The best `k` of `centers`, after passes that take about this much `work`. Rows that follow each
/// other should lie near each other.
pub fn shake<F: Real>(
    points: &Rows<F>,
    centers: &[f64],
    k: usize,
    power: Power,
    work: f64,
    random: &mut Random,
    driver: &Driver,
) -> Vec<f64> {
    let (len, dim, count) = (points.len(), points.dim, centers.len() / points.dim);
    let passes = ((1.0 - SHAKING.surveys) * work / budget::shortlisted_pass(len, dim)) as usize;
    let surveys = (SHAKING.surveys * work / budget::survey(len, count, dim)).max(2.0);
    let period = ((passes as f64 / surveys).ceil() as usize).max(4);
    let closing = (passes / SHAKING.closing_steps).clamp(1, 10);
    let temperature =
        f64::from(driver.runs(Step::Noise)) * SHAKING.temperature / (2.0 * dim as f64).sqrt();
    let mut shaker = Shaker::new(points, centers, random, driver);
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
        shaker.step(temperature * cooled(done), pass + 1 == passes, random);
        let Shaker { parts, centers, factors, .. } = &mut shaker;
        driver.threads.map_each(parts.iter_mut().collect(), |part| part.pass(centers, factors));
    }
    while shaker.open.len() > k && !driver.abandoned() {
        shaker.measure_utilities(true, power, driver);
        shaker.close(k);
    }
    let center = |&center: &usize| &shaker.centers[center * dim..][..dim];
    shaker.open.iter().take(k).flat_map(center).map(|value| value.wide()).collect()
}

impl<F: Real> Shaker<F> {
    fn new(points: &Rows<F>, centers: &[f64], random: &mut Random, driver: &Driver) -> Self {
        let (len, dim, count) = (points.len(), points.dim, centers.len() / points.dim);
        let pairs = (budget::shortlisted_pass(len, dim) / budget::WORTH_SHARING) as usize;
        let chunk = len.div_ceil((2 * pairs).clamp(1, 8));
        let mut columns = Columns::with_capacity(dim, count);
        columns.set_len(count);
        let unit_noise = |_| ((random.unit() - 0.5) * 12f64.sqrt()) as f32;
        Self {
            parts: driver.threads.map_chunks(len, chunk, |rows| Groups::new(points, rows)),
            centers: centers.iter().map(|&value| F::narrow(value)).collect(),
            open: (0..count).collect(),
            columns,
            utilities: vec![Utility::default(); count],
            factors: vec![[F::ONE; 2]; count],
            noise: (0..centers.len() + SHAKING.offsets).map(unit_noise).collect(),
            steps: vec![0.0; centers.len()],
            least_mass: 1e-12 * points.weights.iter().map(|weight| weight.wide()).sum::<f64>(),
        }
    }

    /// Finds the utility of each center. A `survey` renews the shortlists first.
    fn measure_utilities(&mut self, survey: bool, power: Power, driver: &Driver) {
        let Self { parts, centers, columns, utilities, .. } = self;
        for (index, center) in centers.chunks_exact(columns.dim()).enumerate() {
            columns.set_row(index, center.iter().copied(), F::ONE);
        }
        driver.threads.map_each(parts.iter_mut().collect(), |part| {
            if survey {
                part.survey(centers, columns);
            } else {
                part.rank(centers);
            }
            part.measure_utilities(columns.len(), power);
        });
        for (center, utility) in utilities.iter_mut().enumerate() {
            let earlier =
                if utility.loss.is_finite() { SHAKING.memory * utility.loss } else { 0.0 };
            utility.squares = parts.iter().map(|part| part.utilities[center].squares).sum();
            utility.loss =
                earlier + parts.iter().map(|part| part.utilities[center].loss).sum::<f64>();
        }
    }

    /// Closes one or more of the centers that are missed least, if more than `count` are open.
    fn close(&mut self, count: usize) {
        let (dim, excess) = (self.columns.dim(), self.open.len().saturating_sub(count));
        if excess == 0 {
            return;
        }
        self.open
            .sort_unstable_by(|&a, &b| self.utilities[a].loss.total_cmp(&self.utilities[b].loss));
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
    fn step(&mut self, temperature: f64, last: bool, random: &mut Random) {
        let pace = if last { [1.0, 0.0] } else { [1.0 + SHAKING.overshoot, SHAKING.momentum] };
        let offset = random.below(SHAKING.offsets);
        match self.columns.dim() {
            2 => self.step_in(2, &mut [[0.0; STRIP]], temperature, pace, offset),
            dim => kernels::vectorised(
                #[inline(always)]
                || {
                    self.step_in(
                        dim,
                        &mut vec![[0.0; STRIP]; strips(dim)],
                        temperature,
                        pace,
                        offset,
                    )
                },
            ),
        }
    }

    /// Inlined so that a small `dim` unrolls.
    #[inline(always)]
    fn step_in(
        &mut self,
        dim: usize,
        sums: &mut [[f64; STRIP]],
        temperature: f64,
        [stride, momentum]: [f64; 2],
        offset: usize,
    ) {
        for &center in &self.open {
            sums.fill([0.0; STRIP]);
            for part in &self.parts {
                for (sum, term) in sums.iter_mut().zip(&part.sums[center * strips(dim)..]) {
                    *sum = std::array::from_fn(|lane| sum[lane] + term[lane]);
                }
            }
            let (count, mass, sums) = (sums[0][0], sums[0][1], &sums.as_flattened()[2..][..dim]);
            if count == 0.0 || mass <= self.least_mass {
                continue;
            }
            // Two more than the count keep the points of a tiny cluster from fleeing it.
            let size = (count + 2.0) as f32;
            self.factors[center] =
                [size / (size - 1.0), size / (size + 1.0)].map(|factor| F::narrow(factor.into()));
            let (share, at) = (1.0 / mass, center * dim);
            let spread = (temperature * self.utilities[center].squares * share).sqrt();
            let (position, steps) = (&mut self.centers[at..][..dim], &mut self.steps[at..][..dim]);
            let noise = &self.noise[offset + at..][..dim];
            for axis in 0..dim {
                steps[axis] = stride * (sums[axis] * share - position[axis].wide())
                    + momentum * steps[axis]
                    + spread * f64::from(noise[axis]);
                position[axis] = F::narrow(position[axis].wide() + steps[axis]);
            }
        }
    }
}
