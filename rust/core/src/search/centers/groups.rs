//! Some of a level's points, in groups of neighbours that each choose among a few centers.

use std::ops::Range;

use super::tuning::SHORTLISTS;
use crate::data::power::Power;
use crate::kernels::{self, BLOCK, Columns, Found, GROUP, Real, Rows, Shortlists};

/// Sums are kept in strips of this many values.
pub const STRIP: usize = 4;

/// What closing and shaking a center need to know of its cluster.
#[derive(Clone, Copy, Default)]
pub struct Utility {
    /// Σ w·|x − c|².
    pub squares: f64,
    /// What closing it would cost if no other center moved.
    pub loss: f64,
}

pub struct Groups<F> {
    pub points: Columns<F>,
    /// The middle of each group, row-major, and its radius. Points that lack values have neither.
    middles: Vec<F>,
    radii: Vec<f64>,
    /// For each point and for each center: a count, a weight, and weighted coordinates. Where values are
    /// missing, the weight on each axis follows.
    terms: Vec<[f64; STRIP]>,
    pub sums: Vec<[f64; STRIP]>,
    labels: Vec<F>,
    pub lists: Shortlists,
    pub found: Found<F>,
    pub utilities: Vec<Utility>,
    rows: Vec<u32>,
}

/// The strips in a point's terms.
pub fn strips(dim: usize, masked: bool) -> usize {
    (dim + 2 + usize::from(masked) * dim).div_ceil(STRIP)
}

impl<F: Real> Groups<F> {
    /// Rows that follow each other should lie near each other.
    pub fn new(level: &Rows<F>, rows: Range<usize>) -> Self {
        let (dim, mut points) = (level.dim, Columns::default());
        // Copies of the last point fill its group, and count for nothing.
        let padded =
            (0..rows.len().next_multiple_of(GROUP)).map(|row| (rows.start + row).min(rows.end - 1));
        level.to_columns(padded, &mut points);
        let strips = strips(dim, level.masked);
        let mut terms = vec![[0.0; STRIP]; rows.len() * strips];
        for (terms, row) in terms.chunks_exact_mut(strips).zip(rows.clone()) {
            let (terms, weight) = (terms.as_flattened_mut(), level.weights[row].wide());
            (terms[0], terms[1]) = (1.0, weight);
            terms[2..]
                .iter_mut()
                .zip(level.row(row))
                .for_each(|(term, x)| *term = weight * x.wide());
            for axis in (0..dim).filter(|_| level.masked) {
                let present = !terms[2 + axis].is_nan();
                (terms[2 + axis], terms[2 + dim + axis]) =
                    if present { (terms[2 + axis], weight) } else { (0.0, 0.0) };
            }
        }
        let (mut middles, mut radii) = (Vec::new(), Vec::new());
        for group in (0..points.len() / GROUP).filter(|_| !level.masked) {
            let mut squares = [F::ZERO; GROUP];
            for axis in 0..dim {
                let values = &points.column(axis).as_chunks::<GROUP>().0[group];
                let middle = values.iter().fold(F::ZERO, |sum, &x| sum + x) / F::from_index(GROUP);
                squares
                    .iter_mut()
                    .zip(values)
                    .for_each(|(sum, &x)| *sum += (x - middle) * (x - middle));
                middles.push(middle);
            }
            radii.push(squares.iter().fold(0.0, |most, square| square.wide().max(most)).sqrt());
        }
        points.set_len(rows.len());
        let mut found = Found::default();
        found.make_room(rows.len());
        let (labels, sums, lists, utilities, rows) = Default::default();
        Self { points, middles, radii, terms, sums, labels, lists, found, utilities, rows }
    }

    fn strips(&self) -> usize {
        strips(self.points.dim(), self.points.masked)
    }

    /// Finds each point's two nearest centers on its shortlist.
    pub fn rank(&mut self, centers: &[F]) {
        let mut squares = Vec::new();
        for (group, list) in self.lists.iter().enumerate() {
            kernels::rank(&self.points, group, centers, list, &mut squares, &mut self.found);
        }
    }

    /// The same among all centers, given by row and by column, and renews the shortlists.
    pub fn survey(&mut self, centers: &[F], columns: &Columns<F>) {
        let (dim, k) = (columns.dim(), columns.len());
        let (mut distances, mut squares) = (Vec::new(), Vec::new());
        let ones = vec![F::ONE; k.next_multiple_of(BLOCK)];
        let Self { points, lists, found, rows: near, .. } = self;
        lists.centers.clear();
        lists.ends.clear();
        let wide = F::narrow(1.0 + SHORTLISTS.margin / dim as f64);
        near.clear();
        near.extend(0..k as u32);
        for group in 0..points.len().div_ceil(GROUP) {
            if let Some(radius) = self.radii.get(group) {
                kernels::distances_to(columns, &self.middles[group * dim..][..dim], &mut distances);
                let first = kernels::position_of_least(&distances);
                distances[first] = F::INFINITY;
                let second = distances[kernels::position_of_least(&distances)].wide();
                distances[first] = F::ZERO;
                distances.resize(ones.len(), F::INFINITY);
                let reach = 1.001 * (second.sqrt() + SHORTLISTS.reach * radius).powi(2) + F::TINY;
                kernels::undercuts(&distances, &ones, F::narrow(reach), k, near);
            }
            kernels::rank(points, group, centers, near, &mut squares, found);
            kernels::shortlist(near, &squares, &found.other.as_chunks().0[group], wide, lists);
        }
    }

    /// Adds up the utilities of `k` centers, after a ranking or a survey.
    pub fn measure_utilities(&mut self, k: usize, power: Power) {
        let strips = self.strips();
        self.utilities.clear();
        self.utilities.resize(k, Utility::default());
        let Found { label, best, other } = &self.found;
        for (row, weight) in self.points.weights().iter().map(|weight| weight.wide()).enumerate() {
            let (utility, first) = (&mut self.utilities[label[row].index()], best[row].wide());
            // Every center on a list may have closed since it was made.
            if first.is_finite() {
                utility.squares += weight * first;
                utility.loss +=
                    weight * (power.of_squared(other[row].wide()) - power.of_squared(first));
            }
        }
        if self.labels.is_empty() {
            self.labels.clone_from(label);
            self.sums = vec![[0.0; STRIP]; k * strips];
            for (terms, label) in self.terms.chunks_exact(strips).zip(label) {
                let sums = self.sums[label.index() * terms.len()..].as_flattened_mut();
                sums.iter_mut().zip(terms.as_flattened()).for_each(|(sum, term)| *sum += term);
            }
        }
    }

    /// The centers that have points here, or may get some before the next survey. Some come twice.
    pub fn centers(&self) -> impl Iterator<Item = usize> {
        let counts = self.sums.iter().step_by(self.strips()).enumerate();
        let listed = self.lists.centers.iter().map(|&center| center as usize);
        counts.filter(|(_, sum)| sum[0] > 0.0).map(|(center, _)| center).chain(listed)
    }

    /// Moves each point to its cheapest center, as [`kernels::choose`] prices them.
    pub fn pass(&mut self, centers: &[F], factors: &[[F; 2]]) {
        let Self { points, lists, labels, found, rows, .. } = self;
        kernels::choose(points, lists, centers, factors, labels, &mut found.label);
        kernels::differences(labels, &found.label, points.len(), rows);
        kernels::vectorised(
            #[inline(always)]
            || match self.strips() {
                1 => self.follow(1),
                2 => self.follow(2),
                strips => self.follow(strips),
            },
        );
        std::mem::swap(&mut self.labels, &mut self.found.label);
        debug_assert!(self.sums.iter().step_by(self.strips()).enumerate().all(|(center, sum)| {
            sum[0]
                == self.labels[..self.points.len()]
                    .iter()
                    .filter(|label| label.index() == center)
                    .count() as f64
        }));
    }

    /// Lets the sums follow the points in `self.rows`. Inlined so that few `strips` unroll.
    #[inline(always)]
    fn follow(&mut self, strips: usize) {
        for row in self.rows.iter().map(|&row| row as usize) {
            let terms = &self.terms[row * strips..][..strips];
            for (labels, sign) in [(&self.labels, -1.0), (&self.found.label, 1.0)] {
                for (sum, term) in
                    self.sums[labels[row].index() * strips..][..strips].iter_mut().zip(terms)
                {
                    *sum = std::array::from_fn(|lane| sum[lane] + sign * term[lane]);
                }
            }
        }
    }
}
