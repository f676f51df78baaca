//! Weighted points stored a row at a time, and the kernels that run along rows.

use super::{Columns, Real, kernel};

/// Rows summed before moving to the next strip of coordinates, so that they stay in cache.
const BATCH: usize = 32;

/// Rows padded with zeros to [`Rows::width`], so that each is a whole number of strips.
#[derive(Debug, Clone, Default)]
pub struct Rows<F> {
    pub dim: usize,
    pub values: Vec<F>,
    pub weights: Vec<F>,
    /// As in [`Columns`].
    pub masked: bool,
}

impl<F: Real> Rows<F> {
    pub fn with_capacity(dim: usize, capacity: usize) -> Self {
        let mut rows = Self { dim, weights: Vec::with_capacity(capacity), ..Self::default() };
        rows.values.reserve(capacity * rows.width());
        rows
    }

    #[inline]
    pub fn width(&self) -> usize {
        match self.dim {
            0..=2 => 2,
            3..=4 => 4,
            dim => dim.next_multiple_of(8),
        }
    }

    pub fn len(&self) -> usize {
        self.weights.len()
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[F] {
        &self.values[row * self.width()..][..self.dim]
    }

    pub fn push(&mut self, coordinates: impl Iterator<Item = F>, weight: F) {
        self.values.extend(coordinates);
        self.weights.push(weight);
        self.values.resize(self.len() * self.width(), F::ZERO);
    }

    pub fn append(&mut self, other: &Self) {
        self.values.extend(&other.values);
        self.weights.extend(&other.weights);
    }

    /// A copy of the given rows.
    pub fn select(&self, rows: impl Iterator<Item = usize>) -> Self {
        let mut chosen = Self { masked: self.masked, ..Self::with_capacity(self.dim, self.len()) };
        rows.for_each(|row| chosen.push(self.row(row).iter().copied(), self.weights[row]));
        chosen
    }

    /// The same with 0 for each value that is missing.
    pub fn filled(&self) -> Self {
        let fill = |&value: &F| if value.wide().is_nan() { F::ZERO } else { value };
        let (values, weights) = (self.values.iter().map(fill).collect(), self.weights.clone());
        Self { dim: self.dim, values, weights, masked: false }
    }

    /// All coordinates, row-major and without padding.
    pub fn widen(&self) -> Vec<f64> {
        (0..self.len()).flat_map(|row| self.row(row)).map(|value| value.wide()).collect()
    }

    /// Copies the given rows into `out`.
    pub fn to_columns(
        &self,
        rows: impl ExactSizeIterator<Item = usize> + Clone,
        out: &mut Columns<F>,
    ) {
        out.reset(self.dim, rows.len());
        out.set_len(rows.len());
        out.masked = self.masked;
        match self.dim {
            2 => self.scatter(2, rows, out),
            3 => self.scatter(3, rows, out),
            dim => self.scatter(dim, rows, out),
        }
    }

    /// Inlined so that a small `dim` unrolls.
    #[inline(always)]
    fn scatter(&self, dim: usize, rows: impl Iterator<Item = usize>, out: &mut Columns<F>) {
        let (width, stride, data) = (self.width(), out.stride, &mut out.data[..]);
        for (index, row) in rows.enumerate() {
            for (axis, &value) in self.values[row * width..][..dim].iter().enumerate() {
                data[axis * stride + index] = value;
            }
            data[dim * stride + index] = self.weights[row];
        }
    }
}

/// Calls `$function::<F, N>` with the strip length `N` that suits rows of `$width`.
macro_rules! by_strips {
    ($width:expr, $function:ident($($argument:expr),*)) => {
        match $width {
            2 => $function::<F, 2>($($argument),*),
            4 => $function::<F, 4>($($argument),*),
            _ => $function::<F, 8>($($argument),*),
        }
    };
}

#[inline(always)]
fn moments_by<F: Real, const N: usize>(
    rows: &[F],
    factors: &[F],
    shift: &[F],
    sums: &mut [[f64; 2]],
) {
    let (rows, shift) = (rows.as_chunks::<N>().0, shift.as_chunks::<N>().0);
    let strips = if N < 8 { 1 } else { shift.len() };
    let batch = if strips == 1 { 8 * BATCH } else { BATCH };
    for (rows, factors) in rows.chunks(batch * strips).zip(factors.chunks(batch)) {
        for (strip, sums) in sums.as_chunks_mut::<N>().0.iter_mut().enumerate().take(strips) {
            let (shift, mut first, mut second) = (shift[strip], [F::ZERO; N], [F::ZERO; N]);
            for (row, &factor) in rows.chunks_exact(strips).zip(factors) {
                let difference: [F; N] = std::array::from_fn(|lane| row[strip][lane] - shift[lane]);
                first = std::array::from_fn(|lane| first[lane] + factor * difference[lane]);
                second = std::array::from_fn(|lane| {
                    second[lane] + factor * difference[lane] * difference[lane]
                });
            }
            // Without this the compiler pairs each first with its second, and not lane with lane.
            let (first, second) = std::hint::black_box((first, second));
            for lane in 0..N {
                sums[lane] =
                    [sums[lane][0] + first[lane].wide(), sums[lane][1] + second[lane].wide()];
            }
        }
    }
}

kernel! {
    /// For each coordinate of padded `rows`, Σ f·(x − shift) and Σ f·(x − shift)², in `sums`.
    pub fn row_moments(_simd, rows: &'a [F], factors: &'a [F], shift: &'a [F], sums: &'a mut Vec<[f64; 2]>) -> () {
        sums.clear();
        sums.resize(shift.len(), [0.0; 2]);
        by_strips!(shift.len(), moments_by(rows, factors, shift, sums));
    }
}

#[inline(always)]
fn heights_by<F: Real, const N: usize>(
    rows: &[F],
    shift: &[F],
    direction: &[F],
    heights: &mut [F],
) {
    let (shift, direction) = (shift.as_chunks::<N>().0, direction.as_chunks::<N>().0);
    let rows = rows.as_chunks::<N>().0.chunks_exact(if N < 8 { 1 } else { shift.len() });
    for (height, row) in heights.iter_mut().zip(rows) {
        let mut sums = [F::ZERO; N];
        for ((row, shift), direction) in row.iter().zip(shift).zip(direction) {
            sums = std::array::from_fn(|lane| {
                sums[lane] + (row[lane] - shift[lane]) * direction[lane]
            });
        }
        let sums = std::hint::black_box(sums);
        *height =
            (0..N / 2).map(|lane| sums[lane] + sums[lane + N / 2]).fold(F::ZERO, |a, b| a + b);
    }
}

kernel! {
    /// (x − shift)·direction for each of the padded `rows`.
    pub fn heights(_simd, rows: &'a [F], shift: &'a [F], direction: &'a [F], heights: &'a mut [F]) -> () {
        by_strips!(shift.len(), heights_by(rows, shift, direction, heights));
    }
}

#[inline(always)]
fn offsets_by<F: Real, const N: usize>(
    rows: &[F],
    width: usize,
    axis: usize,
    shift: F,
    out: &mut [F],
) {
    if N < 8 {
        for (offset, row) in out.iter_mut().zip(rows.as_chunks::<N>().0) {
            *offset = (0..N)
                .fold(row[0], |value, lane| if lane == axis { row[lane] } else { value })
                - shift;
        }
    } else {
        out.iter_mut()
            .zip(rows.chunks_exact(width))
            .for_each(|(offset, row)| *offset = row[axis] - shift);
    }
}

kernel! {
    /// x − shift on one `axis`, for each of the padded `rows`.
    pub fn offsets(_simd, rows: &'a [F], width: usize, axis: usize, shift: F, out: &'a mut [F]) -> () {
        by_strips!(width, offsets_by(rows, width, axis, shift, out));
    }
}

#[inline(always)]
fn exchange_by<F: Real, const N: usize>(
    rows: &mut [F],
    width: usize,
    these: &[u32],
    those: &[u32],
) {
    let (rows, strips) = (rows.as_chunks_mut::<N>().0, if N < 8 { 1 } else { width / N });
    for (&this, &that) in these.iter().zip(those) {
        for strip in 0..strips {
            rows.swap(this as usize * strips + strip, that as usize * strips + strip);
        }
    }
}

kernel! {
    /// Swaps each of `these` padded rows with the matching one of `those`.
    pub fn exchange_rows(_simd, rows: &'a mut [F], width: usize, these: &'a [u32], those: &'a [u32]) -> () {
        by_strips!(width, exchange_by(rows, width, these, those));
    }
}
