//! The caller's arrays, borrowed and never copied whole.

use std::borrow::Cow;
use std::ops::Range;

use super::power::Power;
use super::values::{Pattern, Values, with_short_rows, with_values};
use crate::driver::Threads;
use crate::error::{Error, Fault, Result, require};
use crate::kernels::{self, Element, Real};

/// Rows are indexed with 32 bits, and labels are returned as signed 32-bit integers.
pub const MAX_ROWS: usize = i32::MAX as usize;
/// Coordinates up to this size leave room in a float64 to square them and add them up.
pub const MAX_COORDINATE: f64 = 1e150;
/// From this many dimensions, choosing the instruction set pays for each row.
const LONG_ROW: usize = 48;
/// A difference of squares below this share of them has lost too many digits, and is summed anew.
pub const CANCELLED: f64 = 1e-3;
/// Values scanned by one task: enough to outweigh the hand-over.
const SCAN_CHUNK: usize = 1 << 16;

/// A center's squared norm, and how many of its values are not zero.
#[derive(Debug, Clone, Copy)]
pub struct Support {
    square: f64,
    count: usize,
}

impl Support {
    const UNKNOWN: Self = Self { square: f64::NAN, count: usize::MAX };
}

/// Weighted points in R^d.
#[derive(Debug, Clone, Copy)]
pub struct Points<'a> {
    pub(crate) values: Values<'a>,
    /// `None` for dense rows.
    pub(crate) pattern: Option<Pattern<'a>>,
    /// What each row is multiplied by, if the rows stand for their directions.
    pub(crate) scales: Option<&'a [f64]>,
    pub(crate) weights: Option<&'a [f64]>,
    /// Whether the rows are dense, and some value is NaN. That one is missing, and adds nothing to a distance.
    pub(crate) masked: bool,
    pub(crate) len: usize,
    pub(crate) dim: usize,
}

impl<'a> Points<'a> {
    /// Checks the shape and the weights. The coordinates are checked by whoever reads them.
    pub fn new(
        values: Values<'a>,
        pattern: Option<Pattern<'a>>,
        dim: usize,
        weights: Option<&'a [f64]>,
    ) -> Result<Self> {
        require!(dim > 0, "X must have at least one column");
        let len = pattern.map_or(values.len() / dim, |pattern| pattern.starts.len() - 1);
        require!(len <= MAX_ROWS, "X has {len} rows; the limit is {MAX_ROWS}. Use a Coreset");
        if let Some(weights) = weights {
            check_amounts("weights", weights, len)?;
        }
        Ok(Self { values, pattern, scales: None, weights, masked: false, len, dim })
    }

    /// Dense points that this crate computed itself.
    pub(crate) fn own(values: &'a [f64], dim: usize, weights: Option<&'a [f64]>) -> Self {
        let len = values.len() / dim;
        let values = Values::Double(values);
        Self { values, pattern: None, scales: None, weights, masked: false, len, dim }
    }

    /// The same rows, multiplied by the result of [`Self::unit_scales`].
    pub(crate) fn scaled(self, scales: &'a Option<Vec<f64>>) -> Self {
        Self { scales: scales.as_deref(), ..self }
    }

    /// For `cosine`, one over the length of each row. An error names a row that has no direction.
    pub(crate) fn unit_scales(
        &self,
        cosine: bool,
        name: &str,
        threads: Threads,
    ) -> Result<Option<Vec<f64>>> {
        if !cosine {
            return Ok(None);
        }
        self.magnitude(name, threads)?;
        let zeros = vec![0.0; self.dim.min(self.values.len())];
        let scale = |row: usize| {
            let stored = self.values.slice(self.span(row));
            let squared = |scale: f64| {
                with_values!(stored, values => kernels::vectorised(
                    #[inline(always)]
                    || kernels::scaled_distance(values, scale, &zeros[..values.len()])
                ))
            };
            let magnified = kernels::power_of_two_below(1e170);
            match squared(1.0) {
                squared if squared >= f64::TINY => 1.0 / squared.sqrt(),
                _ => magnified / squared(magnified).sqrt(),
            }
        };
        let scales =
            threads.map_chunks(self.len, 1024, |rows| rows.map(scale).collect::<Vec<_>>()).concat();
        if let Some(row) = scales.iter().position(|scale| !scale.is_finite()) {
            return Err(Fault::zero_row(name, row).error());
        }
        Ok(Some(scales))
    }

    /// The values, if they are a dense matrix that stands for itself.
    #[inline]
    pub(crate) fn plain(&self) -> Option<Values<'a>> {
        (self.pattern.is_none() && self.scales.is_none()).then_some(self.values)
    }

    /// The positions in `values` of one row.
    #[inline]
    pub(crate) fn span(&self, row: usize) -> Range<usize> {
        match self.pattern {
            Some(Pattern { starts, .. }) => starts[row]..starts[row + 1],
            None => row * self.dim..(row + 1) * self.dim,
        }
    }

    #[inline]
    pub(crate) fn scale(&self, row: usize) -> f64 {
        self.scales.map_or(1.0, |scales| scales[row])
    }

    /// Starts to bring the first values of a row into the cache.
    #[inline]
    pub(crate) fn prefetch(&self, row: usize) {
        with_values!(self.values, values => values.get(self.span(row).start).into_iter().for_each(kernels::prefetch));
    }

    /// The stored columns of one row, and their values.
    #[inline]
    pub(crate) fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let (span, scale) = (self.span(row), self.scale(row));
        let first = span.start;
        let column = move |at: usize| self.pattern.map_or(at - first, |p| p.columns[at] as usize);
        span.map(move |at| (column(at), self.values.get(at) * scale))
    }

    /// Copies one row, with its zeros, to `out`.
    #[inline]
    pub(crate) fn read(&self, row: usize, out: &mut [f64]) {
        if self.pattern.is_some() {
            out.fill(0.0);
            return self.for_entries(row, |column, value| out[column] = value);
        }
        let scale = self.scale(row);
        with_values!(self.values, values => {
            out.iter_mut().zip(&values[self.span(row)]).for_each(|(slot, value)| *slot = value.widen() * scale);
        });
    }

    /// Moves a `center` onto a row, on the axes that the row has.
    pub(crate) fn move_onto(&self, row: usize, center: &mut [f64]) {
        if !self.masked {
            return self.read(row, center);
        }
        self.for_entries(row, |column, value| {
            center[column] = if value.is_nan() { center[column] } else { value }
        });
    }

    /// Adds `factor` times a row to `sum`.
    pub(crate) fn add_row(&self, row: usize, factor: f64, sum: &mut [f64]) {
        self.for_entries(row, |column, value| sum[column] += factor * value);
    }

    /// [`Self::entries`], in a loop that is compiled for each type.
    #[inline]
    pub(crate) fn for_entries(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        let (span, scale) = (self.span(row), self.scale(row));
        with_values!(self.values, values => match self.pattern {
            Some(pattern) => {
                let pairs = pattern.columns[span.clone()].iter().zip(&values[span]);
                pairs.for_each(|(&column, value)| visit(column as usize, value.widen() * scale));
            }
            None => values[span].iter().enumerate().for_each(|(column, value)| visit(column, value.widen() * scale)),
        });
    }

    #[inline]
    pub(crate) fn get(&self, row: usize, axis: usize) -> f64 {
        let span = self.span(row);
        let offset = match self.pattern {
            Some(pattern) => pattern.columns[span.clone()].binary_search(&(axis as u32)).ok(),
            None => Some(axis),
        };
        offset.map_or(0.0, |offset| self.values.get(span.start + offset) * self.scale(row))
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn dim(&self) -> usize {
        self.dim
    }

    #[inline]
    pub(crate) fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }

    pub(crate) fn total_weight(&self) -> f64 {
        self.weights.map_or(self.len as f64, |weights| weights.iter().sum())
    }

    /// The rows of positive weight.
    pub(crate) fn weighted(&self) -> impl Iterator<Item = usize> + Clone {
        self.weighted_rows(0..self.len)
    }

    /// The same among some `rows`.
    pub(crate) fn weighted_rows(&self, rows: Range<usize>) -> impl Iterator<Item = usize> + Clone {
        rows.filter(|&row| self.weight(row) > 0.0)
    }

    pub(crate) fn row(&self, row: usize) -> impl Iterator<Item = f64> + Clone {
        (0..self.dim).map(move |axis| self.get(row, axis))
    }

    /// What sparse rows need to know of each of the row-major `centers`.
    pub(crate) fn supports(&self, centers: &[f64]) -> Vec<Support> {
        let support = |center: &[f64]| match self.pattern {
            Some(_) => kernels::vectorised(
                #[inline(always)]
                || Support {
                    square: kernels::dot(center, center),
                    count: center.iter().filter(|&&value| value != 0.0).count(),
                },
            ),
            None => Support::UNKNOWN,
        };
        centers.chunks_exact(self.dim).map(support).collect()
    }

    /// Whether a row equals a center.
    pub(crate) fn is_at(&self, row: usize, center: &[f64], support: Support) -> bool {
        let nonzero = || self.entries(row).filter(|&(_, value)| value != 0.0).count();
        self.entries(row).all(|(column, value)| value == center[column] || value.is_nan())
            && (self.pattern.is_none() || nonzero() == support.count)
    }

    #[inline]
    pub(crate) fn squared_distance(&self, row: usize, center: &[f64]) -> f64 {
        self.squared_distance_given(row, center, Support::UNKNOWN)
    }

    /// With the center's `support`, a sparse row need not read the rest of it.
    #[inline]
    pub(crate) fn squared_distance_given(
        &self,
        row: usize,
        center: &[f64],
        support: Support,
    ) -> f64 {
        let short = self.dim < LONG_ROW && self.plain().is_some() && !self.masked;
        match self.values {
            Values::Single(values) if short => {
                kernels::squared_distance(&values[self.span(row)], center)
            }
            Values::Double(values) if short => {
                kernels::squared_distance(&values[self.span(row)], center)
            }
            _ => self.any_squared_distance(row, center, support),
        }
    }

    /// Fills `out` with the squared distances of the rows from the `first` on to the `centers` that their `labels` name.
    pub(crate) fn squared_distances(
        &self,
        first: usize,
        labels: &[u32],
        centers: &[f64],
        supports: &[Support],
        out: &mut [f64],
    ) {
        #[inline(always)]
        fn short<T: Real, const DIM: usize>(
            rows: &[[T; DIM]],
            labels: &[u32],
            centers: &[f64],
            out: &mut [f64],
        ) {
            let centers = centers.as_chunks::<DIM>().0;
            for ((slot, row), &label) in out.iter_mut().zip(rows).zip(labels) {
                *slot = kernels::squared_distance(row, &centers[label as usize]);
            }
        }
        let (dim, center) =
            (self.dim, |label: u32| &centers[label as usize * self.dim..][..self.dim]);
        let Some(values) = self.plain().filter(|_| !self.masked) else {
            for ((row, slot), &label) in (first..).zip(out).zip(labels) {
                *slot = self.squared_distance_given(row, center(label), supports[label as usize]);
            }
            return;
        };
        with_short_rows!(values, dim, rows => return kernels::vectorised(#[inline(always)] || short(&rows[first..], labels, centers, out)), _ => ());
        with_values!(values, values => kernels::vectorised(#[inline(always)] || {
            for ((slot, row), &label) in out.iter_mut().zip(values[first * dim..].chunks_exact(dim)).zip(labels) {
                *slot = kernels::squared_distance(row, center(label));
            }
        }));
    }

    fn any_squared_distance(&self, row: usize, center: &[f64], support: Support) -> f64 {
        if self.masked {
            return with_values!(self.values, values => kernels::masked_distance(&values[self.span(row)], center));
        }
        if self.pattern.is_none() {
            return with_values!(self.values, values => kernels::vectorised(
                #[inline(always)]
                || kernels::scaled_distance(&values[self.span(row)], self.scale(row), center)
            ));
        }
        let (mut stored, mut met, mut count) = (0.0, 0.0, 0);
        self.for_entries(row, |column, value| {
            stored += (value - center[column]).powi(2);
            met += center[column].powi(2);
            count += usize::from(center[column] != 0.0);
        });
        let rest = if count == support.count { 0.0 } else { support.square - met };
        if count == support.count || stored + rest > CANCELLED * support.square {
            return stored + rest;
        }
        let (ends, mut start) = (self.entries(row).map(|(column, _)| column).chain([self.dim]), 0);
        ends.fold(stored, |sum, end| {
            let between = &center[std::mem::replace(&mut start, end + 1)..end];
            sum + kernels::dot(between, between)
        })
    }

    /// The distance, by steps that cannot underflow; infinite if it is above about 1e-26.
    #[cold]
    pub(crate) fn tiny_distance(&self, row: usize, center: &[f64]) -> f64 {
        let scale = kernels::power_of_two_below(1e180);
        let squares = self.row(row).zip(center).map(|(x, c)| ((x - c) * scale).powi(2).max(0.0));
        squares.sum::<f64>().sqrt() / scale
    }

    /// The distance to this power.
    #[inline]
    pub(crate) fn unit_cost(
        &self,
        row: usize,
        center: &[f64],
        support: Support,
        power: Power,
    ) -> f64 {
        match self.squared_distance_given(row, center, support) {
            squared if squared >= f64::TINY || power.get() >= 2.0 => power.of_squared(squared),
            _ if self.is_at(row, center, support) => 0.0,
            _ => power.of(self.tiny_distance(row, center)),
        }
    }

    /// The distance as the caller knows it: Euclidean, or one minus the cosine.
    pub(crate) fn distance(&self, row: usize, center: &[f64], support: Support) -> f64 {
        match self.scales {
            Some(_) => 0.5 * self.squared_distance_given(row, center, support),
            None => self.unit_cost(row, center, support, Power::MEDIAN),
        }
    }

    /// Each row of positive weight, and its weight times its distance to this power from the one of the row-major
    /// `centers` that its label names. A label that names none costs nothing.
    pub(crate) fn costs_at(
        &self,
        centers: &[f64],
        labels: &[u32],
        power: Power,
    ) -> impl Iterator<Item = (usize, f64)> {
        let supports = self.supports(centers);
        self.weighted().map(move |row| {
            let at = labels[row] as usize;
            let cost = |&support| {
                self.unit_cost(row, &centers[at * self.dim..][..self.dim], support, power)
            };
            (row, self.weight(row) * supports.get(at).map_or(0.0, cost))
        })
    }

    /// The cost of the rows at these `labels`, and that of each cluster.
    pub(crate) fn cost_at(
        &self,
        centers: &[f64],
        labels: &[u32],
        power: Power,
    ) -> Result<(f64, Vec<f64>)> {
        let mut sums = vec![0.0; centers.len() / self.dim];
        for (row, cost) in self.costs_at(centers, labels, power) {
            sums.get_mut(labels[row] as usize).into_iter().for_each(|sum| *sum += cost);
        }
        self.cost_from(sums, power)
    }

    /// The cost that each cluster's weighted sum of unit costs stands for, after their total, unless that overflows.
    /// The total is the same in any order of the clusters.
    pub(crate) fn cost_from(&self, mut sums: Vec<f64>, power: Power) -> Result<(f64, Vec<f64>)> {
        // Between rows of length 1, one minus the cosine is half the squared distance.
        sums.iter_mut().for_each(|sum| *sum *= if self.scales.is_some() { 0.5 } else { 1.0 });
        let (mut ascending, power) = (sums.clone(), power.get());
        ascending.sort_unstable_by(f64::total_cmp);
        let total = ascending.into_iter().fold(0.0, |total, sum| total + sum);
        require!(
            total.is_finite(),
            "the cost overflows at power {power}; rescale X or the weights"
        );
        Ok((total, sums))
    }

    /// The rows of weight 0, or of all if there are no weights, that have no position: because a value
    /// is `unusable`, or because all are `zero`. Each flag says whether that counts.
    pub fn blank_rows(&self, unusable: bool, zero: bool) -> Vec<u32> {
        let is_blank = |row: usize| {
            let usable = || self.values.slice(self.span(row)).magnitude() <= MAX_COORDINATE;
            (zero && self.entries(row).all(|(_, value)| value == 0.0)) || (unusable && !usable())
        };
        let weightless = |row: usize| self.weights.is_none_or(|weights| weights[row] == 0.0);
        (0..self.len)
            .filter(|&row| weightless(row) && is_blank(row))
            .map(|row| row as u32)
            .collect()
    }

    /// Checks the coordinates. `name` is what the caller calls them.
    pub fn check(&self, name: &str) -> Result<()> {
        self.magnitude(name, Threads::SERIAL).map(drop)
    }

    /// The same and, for the `cosine`, that each row has a direction.
    pub fn check_for(&self, cosine: bool, name: &str) -> Result<()> {
        if cosine {
            self.unit_scales(true, name, Threads::SERIAL).map(drop)
        } else {
            self.check(name)
        }
    }

    /// The largest absolute coordinate, or an error that names the first unusable row.
    pub(crate) fn magnitude(&self, name: &str, threads: Threads) -> Result<f64> {
        if self.scales.is_some() {
            return Ok(1.0);
        }
        let largest = threads.map_chunks(self.values.len(), SCAN_CHUNK, |range| {
            let values = self.values.slice(range);
            if self.masked { values.magnitude_of_numbers() } else { values.magnitude() }
        });
        if largest.iter().all(|&value| value <= MAX_COORDINATE) {
            return Ok(largest.into_iter().fold(0.0, f64::max));
        }
        let usable = |&index: &usize| match self.values.get(index) {
            value if value.is_nan() => self.masked,
            value => value.abs() <= MAX_COORDINATE,
        };
        Err(self.unusable(name, (0..self.values.len()).take_while(usable).count()))
    }

    /// The error for the value at this `index`.
    fn unusable(&self, name: &str, index: usize) -> Error {
        let value = self.values.get(index);
        let row = self.pattern.map_or(index / self.dim, |pattern| {
            pattern.starts.partition_point(|&start| start <= index) - 1
        });
        let fault = if value.is_nan() {
            Fault { is_nan: true, ..Fault::in_row(name, "contains NaN", row, "") }
        } else if value.is_infinite() {
            Fault::in_row(name, "contains infinity", row, "")
        } else {
            let after = ", whose square would overflow; rescale it";
            Fault::in_row(name, &format!("contains {value:e}"), row, after)
        };
        fault.error()
    }
}

/// Checks that there are `len` amounts, with a finite sum. The Python package has checked each.
pub(crate) fn check_amounts(name: &str, amounts: &[f64], len: usize) -> Result<()> {
    require!(amounts.len() == len, "{name} must have {len} entries, got {}", amounts.len());
    require!(amounts.iter().sum::<f64>().is_finite(), "the sum of {name} overflows; rescale them");
    Ok(())
}

/// Scales each of the row-major `rows` to length 1. One that is all zero gets any direction.
pub(crate) fn normalise(rows: &mut [f64], dim: usize) {
    for row in rows.chunks_exact_mut(dim) {
        // Doing it twice changes nothing, so that a model labels as its fit did.
        if (kernels::dot(row, row) - 1.0).abs() < 1e-13 {
            continue;
        }
        let scale = kernels::power_of_two_below(1.0 / kernels::magnitude(row));
        row.iter_mut().for_each(|value| *value *= scale);
        match kernels::dot(row, row).sqrt() {
            0.0 => row[0] = 1.0,
            length => row.iter_mut().for_each(|value| *value /= length),
        }
    }
}

/// The row-major `centers`, at length 1 for the `cosine`.
pub(crate) fn directed(centers: &[f64], dim: usize, cosine: bool) -> Cow<'_, [f64]> {
    let mut centers = Cow::from(centers);
    if cosine {
        normalise(centers.to_mut(), dim);
    }
    centers
}
