//! Free centers.

use kswap_core::solve::{centers, numbering};
use kswap_core::{Options, Power};
use numpy::{IntoPyArray, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, rows};
use crate::run::{Array, PySearch, PySolution, indices, run, to_python_error};

/// The fields of `kswap._cluster.Options`.
#[derive(FromPyObject)]
pub struct PyOptions(f64, Option<usize>, usize, f64, bool);

impl PyOptions {
    pub fn convert(self) -> PyResult<Options> {
        let Self(power, coreset_size, max_passes, tolerance, single_centers) = self;
        let power = Power::new(power).map_err(to_python_error)?;
        Ok(Options { power, coreset_size, max_passes, tolerance, single_centers })
    }
}

#[pyfunction]
pub fn cluster<'py>(
    py: Python<'py>,
    points: Matrix<'py>,
    weights: Option<Vector<'py>>,
    k: usize,
    init: Option<PyReadonlyArray2<'py, f64>>,
    options: PyOptions,
    search: PySearch,
) -> PyResult<PySolution<'py>> {
    let (points, options) = (points.points(&weights)?, options.convert()?);
    let init = init.as_ref().map(rows).transpose()?;
    let solution = run(py, search, |search, monitor| {
        centers::cluster(&points, k, init, options, search, monitor)
    })?;
    Ok(PySolution::new(py, solution))
}

#[pyfunction]
pub fn assign<'py>(
    py: Python<'py>,
    points: Matrix<'py>,
    weights: Option<Vector<'py>>,
    centers: PyReadonlyArray2<'py, f64>,
    power: f64,
    search: PySearch,
) -> PyResult<(Array<'py, i32>, f64)> {
    let (points, centers) = (points.points(&weights)?, rows(&centers)?);
    let (labels, cost) = run(py, search, |search, monitor| {
        centers::assign(&points, centers, Power::new(power)?, search, monitor)
    })?;
    Ok((indices(py, labels), cost))
}

#[pyfunction]
pub fn check_points(points: Matrix, name: &str) -> PyResult<()> {
    points.points(&None)?.check(name).map_err(to_python_error)
}

#[pyfunction]
pub fn candidate_centers<'py>(
    py: Python<'py>,
    points: Matrix<'py>,
    weights: Option<Vector<'py>>,
    epsilon: f64,
    power: f64,
    search: PySearch,
) -> PyResult<Array<'py, f64>> {
    let points = points.points(&weights)?;
    let found = run(py, search, |search, monitor| {
        kswap_core::candidate_centers(&points, epsilon, Power::new(power)?, search, monitor)
    })?;
    Ok(found.into_pyarray(py))
}

#[pyfunction]
pub fn summarise<'py>(
    py: Python<'py>,
    points: Matrix<'py>,
    weights: Option<Vector<'py>>,
    size: usize,
    power: f64,
    search: PySearch,
) -> PyResult<(Array<'py, f64>, Array<'py, f64>)> {
    let points = points.points(&weights)?;
    let (points, weights) = run(py, search, |search, monitor| {
        centers::summarise(&points, size, Power::new(power)?, search, monitor)
    })?;
    Ok((points.into_pyarray(py), weights.into_pyarray(py)))
}

#[pyfunction]
pub fn slopes<'py>(
    py: Python<'py>,
    points: Matrix<'py>,
    weights: Option<Vector<'py>>,
    centers: PyReadonlyArray2<'py, f64>,
    power: f64,
    search: PySearch,
) -> PyResult<Array<'py, f64>> {
    let (points, centers) = (points.points(&weights)?, rows(&centers)?);
    Ok(run(py, search, |search, monitor| {
        centers::slopes(&points, centers, Power::new(power)?, search, monitor)
    })?
    .into_pyarray(py))
}

#[pyfunction]
pub fn steps<'py>(
    py: Python<'py>,
    slopes: PyReadonlyArray2<'py, f64>,
    power: f64,
) -> PyResult<Array<'py, f64>> {
    let (dim, power) =
        (slopes.shape()[1].saturating_sub(3), Power::new(power).map_err(to_python_error)?);
    Ok(centers::steps(rows(&slopes)?, dim, power).into_pyarray(py))
}

/// The seconds that each phase of a fit takes, for the benchmarks.
#[pyfunction]
pub fn phases(
    py: Python,
    points: Matrix,
    k: usize,
    options: PyOptions,
    search: PySearch,
) -> PyResult<Vec<(&'static str, f64)>> {
    let (points, options) = (points.points(&None)?, options.convert()?);
    Ok(run(py, search, |search, monitor| {
        centers::cluster(&points, k, None, options, search, monitor)
    })?
    .phases)
}

#[pyfunction]
pub fn renumber_centers<'py>(
    py: Python<'py>,
    old: PyReadonlyArray2<'py, f64>,
    centers: PyReadonlyArray2<'py, f64>,
    search: PySearch,
) -> PyResult<Array<'py, f64>> {
    let (old, dim, centers) = (rows(&old)?, centers.shape()[1], rows(&centers)?);
    Ok(run(py, search, |search, monitor| {
        numbering::renumber_centers(old, centers, dim, search, monitor)
    })?
    .into_pyarray(py))
}
