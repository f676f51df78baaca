//! NumPy arrays as the core's borrowed views.

use bytemuck::cast_slice;
use kswap_core::{Pattern, Points, Values};
use numpy::{Element, IntoPyArray, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::run::{Array, PySearch, indices, run, to_python_error};

/// `kswap._bridge._fields.Rows`.
#[derive(FromPyObject)]
pub enum Matrix<'py> {
    Double(PyReadonlyArray2<'py, f64>),
    Single(PyReadonlyArray2<'py, f32>),
    Sparse {
        #[pyo3(attribute("indptr"), from_py_with = starts)]
        starts: Vector<'py, usize>,
        #[pyo3(attribute("indices"), from_py_with = columns)]
        columns: Vector<'py, u32>,
        #[pyo3(attribute("data"))]
        values: Column<'py>,
        shape: [usize; 2],
    },
    Signed(PyReadonlyArray2<'py, i8>),
    Unsigned(PyReadonlyArray2<'py, u8>),
    Half(#[pyo3(from_py_with = half)] PyReadonlyArray2<'py, u16>),
    BFloat16(#[pyo3(from_py_with = bfloat16)] PyReadonlyArray2<'py, u16>),
}

fn starts<'py>(array: &Bound<'py, PyAny>) -> PyResult<Vector<'py, usize>> {
    array.call_method1("astype", ("uintp",))?.extract()
}

fn columns<'py>(array: &Bound<'py, PyAny>) -> PyResult<Vector<'py, u32>> {
    let narrow = array.getattr("itemsize")?.extract::<usize>()? == 4;
    array.call_method1(if narrow { "view" } else { "astype" }, ("uint32",))?.extract()
}

/// The bits of a 16-bit float of this name.
fn bits<'py>(array: &Bound<'py, PyAny>, name: &str) -> PyResult<PyReadonlyArray2<'py, u16>> {
    if array.getattr("dtype")?.getattr("name")?.ne(name)? {
        return Err(PyValueError::new_err(format!("the array is not {name}")));
    }
    array.call_method1("view", ("uint16",))?.extract()
}

fn half<'py>(array: &Bound<'py, PyAny>) -> PyResult<PyReadonlyArray2<'py, u16>> {
    bits(array, "float16")
}

fn bfloat16<'py>(array: &Bound<'py, PyAny>) -> PyResult<PyReadonlyArray2<'py, u16>> {
    bits(array, "bfloat16")
}

#[derive(FromPyObject)]
pub enum Column<'py> {
    Double(Vector<'py>),
    Single(Vector<'py, f32>),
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
            Self::Half(array) => (Values::Half(cast_slice(rows(array)?)), array.shape()[1]),
            Self::BFloat16(array) => (Values::BFloat16(cast_slice(rows(array)?)), array.shape()[1]),
            Self::Signed(array) => (Values::Signed(rows(array)?), array.shape()[1]),
            Self::Unsigned(array) => (Values::Unsigned(rows(array)?), array.shape()[1]),
            Self::Sparse { values: Column::Double(values), shape, .. } => {
                (Values::Double(values.as_slice()?), shape[1])
            }
            Self::Sparse { values: Column::Single(values), shape, .. } => {
                (Values::Single(values.as_slice()?), shape[1])
            }
        })
    }

    pub fn pattern(&self) -> PyResult<Option<Pattern<'_>>> {
        let Self::Sparse { starts, columns, .. } = self else { return Ok(None) };
        Ok(Some(Pattern { starts: starts.as_slice()?, columns: columns.as_slice()? }))
    }

    pub fn points<'a>(&'a self, weights: &'a Option<Vector>) -> PyResult<Points<'a>> {
        let (values, dim) = self.values()?;
        Points::new(values, self.pattern()?, dim, optional(weights)?).map_err(to_python_error)
    }
}

/// The values and the columns of valid sparse rows, in the order of the columns.
#[pyfunction]
pub fn sort_rows<'py>(
    py: Python<'py>,
    rows: Matrix,
    search: PySearch,
) -> PyResult<(Bound<'py, PyAny>, Array<'py, i32>)> {
    fn sort<'py, T: Element + bytemuck::Pod>(
        py: Python<'py>,
        pattern: Pattern,
        values: &[T],
        search: PySearch,
    ) -> PyResult<(Bound<'py, PyAny>, Array<'py, i32>)> {
        let (columns, values) = run(py, search, |search, monitor| {
            kswap_core::sort_rows(pattern, values, search, monitor)
        })?;
        Ok((values.into_pyarray(py).into_any(), indices(py, columns)))
    }
    match (rows.pattern()?, rows.values()?.0) {
        (Some(pattern), Values::Double(values)) => sort(py, pattern, values, search),
        (Some(pattern), Values::Single(values)) => sort(py, pattern, values, search),
        _ => Err(PyValueError::new_err("the rows must be sparse")),
    }
}
