//! Many fits in one call.

use kswap_core::Points;
use kswap_core::solve::centers::{self, Request};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, optional, rows};
use crate::centers::PyOptions;
use crate::run::{PySearch, PySolution, run, to_python_error};

/// `kswap._fields.Job`.
#[derive(FromPyObject)]
pub struct PyJob<'py> {
    k: usize,
    weights: Option<Vector<'py>>,
    init: Option<PyReadonlyArray2<'py, f64>>,
    seed: u64,
}

/// Each of `blocks` is a matrix and the number of equal data sets that are stacked in it.
#[pyfunction]
pub fn cluster_many<'py>(
    py: Python<'py>,
    blocks: Vec<(Matrix<'py>, usize)>,
    jobs: Vec<PyJob<'py>>,
    options: PyOptions,
    search: PySearch,
) -> PyResult<Vec<PySolution<'py>>> {
    let mut datasets = Vec::new();
    for (block, count) in &blocks {
        let (values, dim) = block.values()?;
        let (size, pattern) = (values.len() / count, block.pattern()?);
        datasets
            .extend((0..*count).map(|at| (values.slice(at * size..(at + 1) * size), pattern, dim)));
    }
    let (mut converted, options) = (Vec::new(), options.convert());
    for (index, ((values, pattern, dim), PyJob { k, weights, init, seed })) in
        datasets.into_iter().zip(&jobs).enumerate()
    {
        let points = Points::new(values, pattern, dim, optional(weights)?)
            .map_err(|error| to_python_error(centers::in_dataset(index, error)))?;
        let init = init.as_ref().map(rows).transpose()?;
        converted.push((Request { points, k: *k, init, options }, *seed));
    }
    let solutions =
        run(py, search, |search, monitor| centers::cluster_many(&converted, search, monitor))?;
    Ok(solutions.into_iter().map(|solution| PySolution::new(py, solution)).collect())
}

#[pyfunction]
pub fn sweep<'py>(
    py: Python<'py>,
    points: Matrix<'py>,
    weights: Option<Vector<'py>>,
    ks: Vec<usize>,
    options: PyOptions,
    search: PySearch,
) -> PyResult<Vec<PySolution<'py>>> {
    let (points, options) = (points.points(&weights)?, options.convert());
    let solutions =
        run(py, search, |search, monitor| centers::sweep(&points, &ks, options, search, monitor))?;
    Ok(solutions.into_iter().map(|solution| PySolution::new(py, solution)).collect())
}
