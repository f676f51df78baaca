//! Weighted points stored one coordinate to a column, the layout that the kernels read.

use super::Real;

/// Kernels read and write whole blocks of this many points: two of the widest vectors.
pub const BLOCK: usize = 32;

/// `dim` columns of coordinates and then one of weights. Each has room for a whole number of
/// blocks; what lies past `len` means nothing.
#[derive(Debug, Clone, Default)]
pub struct Columns<F> {
    pub(super) data: Vec<F>,
    pub(super) stride: usize,
    dim: usize,
    len: usize,
    /// Whether a NaN is a value that is missing, which the kernels leave out of a distance.
    pub masked: bool,
}

impl<F: Real> Columns<F> {
    pub fn with_capacity(dim: usize, capacity: usize) -> Self {
        let mut columns = Self::default();
        columns.reset(dim, capacity);
        columns
    }

    /// Empties the columns and makes room for `capacity` points, reusing the allocation.
    pub fn reset(&mut self, dim: usize, capacity: usize) {
        let room = capacity.max(1).next_multiple_of(BLOCK);
        // A stride that is a large power of two would map every column to one cache set.
        self.stride = if room.is_multiple_of(4 * BLOCK) { room + BLOCK / 2 } else { room };
        (self.dim, self.len, self.masked) = (dim, 0, false);
        if self.data.len() < self.stride * (dim + 1) {
            self.data = bytemuck::zeroed_vec(self.stride * (dim + 1));
        }
    }

    pub fn dim(&self) -> usize {
        self.dim
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Sets the length, within the room that [`Self::reset`] made.
    pub fn set_len(&mut self, len: usize) {
        assert!(len.next_multiple_of(BLOCK) <= self.stride);
        self.len = len;
    }

    #[inline]
    pub fn column(&self, axis: usize) -> &[F] {
        &self.data[axis * self.stride..][..self.len]
    }

    #[inline]
    pub fn column_mut(&mut self, axis: usize) -> &mut [F] {
        &mut self.data[axis * self.stride..][..self.len]
    }

    /// One block of a column, with any padding.
    #[inline(always)]
    pub fn block_mut(&mut self, axis: usize, index: usize) -> &mut [F; BLOCK] {
        &mut self.data[axis * self.stride..].as_chunks_mut().0[index]
    }

    #[inline]
    pub fn weights(&self) -> &[F] {
        self.column(self.dim)
    }

    #[inline]
    pub fn get(&self, row: usize, axis: usize) -> F {
        self.data[axis * self.stride + row]
    }

    #[inline]
    pub fn weight(&self, row: usize) -> F {
        self.get(row, self.dim)
    }

    /// The coordinates of one point.
    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = F> + Clone {
        (0..self.dim).map(move |axis| self.get(row, axis))
    }

    #[inline]
    pub fn set_row(&mut self, row: usize, coordinates: impl Iterator<Item = F>, weight: F) {
        for (axis, value) in coordinates.enumerate() {
            self.data[axis * self.stride + row] = value;
        }
        self.data[self.dim * self.stride + row] = weight;
    }

    #[inline]
    pub fn push(&mut self, coordinates: impl Iterator<Item = F>, weight: F) {
        if (self.len + 1).next_multiple_of(BLOCK) > self.stride {
            self.grow();
        }
        self.set_row(self.len, coordinates, weight);
        self.len += 1;
    }

    #[cold]
    fn grow(&mut self) {
        let mut larger = Self::with_capacity(self.dim, self.len + self.len / 2 + 1);
        larger.append(self);
        *self = larger;
    }

    /// Adds all of `other`, within the room that [`Self::reset`] made.
    pub fn append(&mut self, other: &Self) {
        let start = self.len;
        self.masked |= other.masked;
        self.set_len(start + other.len);
        for axis in 0..=self.dim {
            self.column_mut(axis)[start..].copy_from_slice(other.column(axis));
        }
    }

    /// A copy of the given rows.
    pub fn select(&self, rows: &[u32]) -> Self {
        let mut chosen = Self::with_capacity(self.dim, rows.len());
        (chosen.len, chosen.masked) = (rows.len(), self.masked);
        for axis in 0..=self.dim {
            let source = self.column(axis);
            for (value, &row) in chosen.column_mut(axis).iter_mut().zip(rows) {
                *value = source[row as usize];
            }
        }
        chosen
    }

    /// Removes a point by moving the last into its place.
    pub fn swap_remove(&mut self, row: usize) {
        self.len -= 1;
        for axis in 0..=self.dim {
            self.data[axis * self.stride + row] = self.data[axis * self.stride + self.len];
        }
    }
}
