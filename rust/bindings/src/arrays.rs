//! NumPy arrays as the core's borrowed views.

use kswap_core::{Points, Values};
use numpy::{Element, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::run::to_python_error;

/// A C-ordered matrix of either float type.
#[derive(FromPyObject)]
pub enum Matrix<'py> {
    Double(PyReadonlyArray2<'py, f64>),
    Single(PyReadonlyArray2<'py, f32>),
}

pub type Vector<'py, T = f64> = PyReadonlyArray1<'py, T>;

/// The values of a C-ordered matrix, row by row.
pub fn rows<'a, T: Element>(array: &'a PyReadonlyArray2<T>) -> PyResult<&'a [T]> {
    if !array.is_c_contiguous() {
        return Err(PyValueError::new_err("the array must be C-ordered"));
    }
    Ok(array.as_slice()?)
}

pub fn optional<'a, T: Element>(array: &'a Option<Vector<T>>) -> PyResult<Option<&'a [T]>> {
    Ok(array.as_ref().map(|array| array.as_slice()).transpose()?)
}

impl Matrix<'_> {
    /// The values and the number of columns.
    pub fn values(&self) -> PyResult<(Values<'_>, usize)> {
        Ok(match self {
            Self::Double(array) => (Values::Double(rows(array)?), array.shape()[1]),
            Self::Single(array) => (Values::Single(rows(array)?), array.shape()[1]),
        })
    }

    pub fn points<'a>(&'a self, weights: &'a Option<Vector>) -> PyResult<Points<'a>> {
        let (values, dim) = self.values()?;
        Points::new(values, dim, optional(weights)?).map_err(to_python_error)
    }
}
