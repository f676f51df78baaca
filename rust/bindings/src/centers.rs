//! Free centers.

use kswap_core::solve::centers::{self, Gradients, Request};
use kswap_core::solve::numbering;
use kswap_core::{Constraints, Options, Power, distance_table};
use numpy::{
    IntoPyArray, PyArrayMethods, PyReadonlyArray2, PyReadwriteArray2, PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, optional, rows};
use crate::run::{Array, PySearch, PySolution, indices, run, to_python_error};

/// `kswap._fields.Options`.
#[derive(FromPyObject)]
pub struct PyOptions {
    power: f64,
    cosine: bool,
    coreset_size: Option<usize>,
    max_passes: usize,
    tolerance: f64,
    single_centers: bool,
    sizes: Option<[f64; 2]>,
}

impl PyOptions {
    pub fn convert(self) -> Options {
        let Self { power, cosine, coreset_size, max_passes, tolerance, single_centers, sizes } =
            self;
        Options {
            power: Power::new(power),
            cosine,
            coreset_size,
            max_passes,
            tolerance,
            single_centers,
            sizes,
        }
    }
}

/// `kswap._fields.Constraints`.
#[derive(FromPyObject)]
pub struct PyConstraints<'py> {
    missing: bool,
    outliers: f64,
    sizes: Option<PyReadonlyArray2<'py, f64>>,
}

impl PyConstraints<'_> {
    pub fn with<'a>(
        &'a self,
        fixed: &'a Option<PyReadonlyArray2<f64>>,
    ) -> PyResult<Constraints<'a>> {
        let fixed = fixed.as_ref().map_or(Ok(&[][..]), rows)?;
        let sizes = self.sizes.as_ref().map_or(Ok(&[][..]), rows)?.as_chunks().0;
        Ok(Constraints { missing: self.missing, outliers: self.outliers, fixed, sizes })
    }
}

/// `kswap._fields.Gradients`.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub struct PyGradients<'py> {
    costs: Array<'py, f64>,
    curvatures: Array<'py, f64>,
    resting: Array<'py, f64>,
    descents: Array<'py, f64>,
}

/// `kswap._fields.Data`.
#[derive(FromPyObject)]
pub struct PyDataset<'py> {
    pub points: Matrix<'py>,
    pub weights: Option<Vector<'py>>,
    pub centers: Option<PyReadonlyArray2<'py, f64>>,
    pub fixed: Option<PyReadonlyArray2<'py, f64>>,
}

#[pyfunction]
pub fn cluster<'py>(
    py: Python<'py>,
    data: PyDataset<'py>,
    k: usize,
    options: PyOptions,
    constraints: PyConstraints<'py>,
    search: PySearch,
) -> PyResult<PySolution<'py>> {
    let (points, options) = (data.points.points(&data.weights)?, options.convert());
    let (init, constraints) =
        (data.centers.as_ref().map(rows).transpose()?, constraints.with(&data.fixed)?);
    let solution = run(py, search, |search, monitor| {
        centers::cluster(Request { points, k, init, options, constraints }, search, monitor)
    })?;
    Ok(PySolution::new(py, solution))
}

#[pyfunction]
pub fn nearest_masked<'py>(
    py: Python<'py>,
    points: Matrix<'py>,
    centers: PyReadonlyArray2<'py, f64>,
    search: PySearch,
) -> PyResult<(Array<'py, i32>, Array<'py, f64>)> {
    let (points, centers) = (points.points(&None)?, rows(&centers)?);
    let (labels, squares) = run(py, search, |search, monitor| {
        centers::nearest_masked(&points, centers, search, monitor)
    })?;
    Ok((indices(py, labels), squares.into_pyarray(py)))
}

#[pyfunction]
pub fn masked_table<'py>(
    py: Python<'py>,
    points: Matrix<'py>,
    centers: PyReadonlyArray2<'py, f64>,
    search: PySearch,
) -> PyResult<Array<'py, f64>> {
    let (points, centers) = (points.points(&None)?, rows(&centers)?);
    Ok(run(py, search, |search, monitor| centers::masked_table(&points, centers, search, monitor))?
        .into_pyarray(py))
}

#[pyfunction]
pub fn assign<'py>(
    py: Python<'py>,
    points: Matrix<'py>,
    weights: Option<Vector<'py>>,
    centers: PyReadonlyArray2<'py, f64>,
    options: PyOptions,
    search: PySearch,
) -> PyResult<(Array<'py, i32>, f64)> {
    let (points, centers) = (points.points(&weights)?, rows(&centers)?);
    let (labels, cost) = run(py, search, |search, monitor| {
        centers::assign(&points, centers, options.convert(), search, monitor)
    })?;
    Ok((indices(py, labels), cost))
}

#[pyfunction]
pub fn nearest<'py>(
    py: Python<'py>,
    points: Matrix<'py>,
    centers: PyReadonlyArray2<'py, f64>,
    n: usize,
    cosine: bool,
    search: PySearch,
) -> PyResult<(Array<'py, i32>, Array<'py, f64>)> {
    let (points, centers) = (points.points(&None)?, rows(&centers)?);
    let (found, distances) = run(py, search, |search, monitor| {
        centers::nearest(&points, centers, n, cosine, search, monitor)
    })?;
    Ok((indices(py, found), distances.into_pyarray(py)))
}

#[pyfunction]
pub fn polish<'py>(
    py: Python<'py>,
    points: Matrix<'py>,
    weights: Option<Vector<'py>>,
    centers: PyReadonlyArray2<'py, f64>,
    options: PyOptions,
    search: PySearch,
) -> PyResult<PySolution<'py>> {
    let (points, centers) = (points.points(&weights)?, rows(&centers)?);
    let solution = run(py, search, |search, monitor| {
        centers::polish(&points, centers, options.convert(), search, monitor)
    })?;
    Ok(PySolution::new(py, solution))
}

#[pyfunction]
pub fn check_sizes(
    rows: usize,
    weights: Option<Vector>,
    k: usize,
    sizes: [f64; 2],
) -> PyResult<()> {
    centers::check_sizes(rows, optional(&weights)?, &vec![sizes; k], 0.0).map_err(to_python_error)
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
        kswap_core::candidate_centers(&points, epsilon, Power::new(power), search, monitor)
    })?;
    Ok(found.into_pyarray(py))
}

#[pyfunction]
pub fn gradients<'py>(
    py: Python<'py>,
    points: Matrix<'py>,
    weights: Option<Vector<'py>>,
    centers: PyReadonlyArray2<'py, f64>,
    options: PyOptions,
    search: PySearch,
) -> PyResult<PyGradients<'py>> {
    let (points, centers) = (points.points(&weights)?, rows(&centers)?);
    let Gradients { costs, curvatures, resting, descents } = run(py, search, |search, monitor| {
        centers::gradients(&points, centers, options.convert(), search, monitor)
    })?;
    let [costs, curvatures, resting, descents] =
        [costs, curvatures, resting, descents].map(|values| values.into_pyarray(py));
    Ok(PyGradients { costs, curvatures, resting, descents })
}

#[pyfunction]
pub fn descend<'py>(
    py: Python<'py>,
    gradients: PyGradients<'py>,
    centers: PyReadonlyArray2<'py, f64>,
    options: PyOptions,
    last: bool,
) -> PyResult<Array<'py, f64>> {
    let gradients = Gradients {
        costs: gradients.costs.to_vec()?,
        curvatures: gradients.curvatures.to_vec()?,
        resting: gradients.resting.to_vec()?,
        descents: gradients.descents.to_vec()?,
    };
    Ok(gradients.descend(rows(&centers)?, options.convert(), last).into_pyarray(py))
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
    let (points, options) = (points.points(&None)?, options.convert());
    Ok(run(py, search, |search, monitor| {
        centers::cluster(Request::new(points, k, options), search, monitor)
    })?
    .phases)
}

#[pyfunction]
pub fn order_centers(
    py: Python,
    old: PyReadonlyArray2<f64>,
    centers: PyReadonlyArray2<f64>,
    search: PySearch,
) -> PyResult<Vec<usize>> {
    let (old, dim, centers) = (rows(&old)?, centers.shape()[1], rows(&centers)?);
    run(py, search, |search, monitor| numbering::order_centers(old, centers, dim, search, monitor))
}

#[pyfunction]
pub fn blank_rows<'py>(
    py: Python<'py>,
    points: Matrix<'py>,
    weights: Option<Vector<'py>>,
    unusable: bool,
    zero: bool,
) -> PyResult<Array<'py, u32>> {
    let points = points.points(&weights)?;
    Ok(py.detach(|| points.blank_rows(unusable, zero)).into_pyarray(py))
}

#[derive(FromPyObject)]
pub enum Table<'py> {
    Double(PyReadwriteArray2<'py, f64>),
    Single(PyReadwriteArray2<'py, f32>),
}

/// Fills `out` with the distance from each point to each center.
#[pyfunction]
pub fn center_distances(
    py: Python,
    points: Matrix,
    centers: PyReadonlyArray2<f64>,
    cosine: bool,
    out: Table,
    search: PySearch,
) -> PyResult<()> {
    let (points, centers) = (points.points(&None)?, rows(&centers)?);
    match out {
        Table::Double(mut out) => {
            let out = out.as_slice_mut()?;
            run(py, search, |search, monitor| {
                distance_table(&points, centers, cosine, out, search, monitor)
            })
        }
        Table::Single(mut out) => {
            let out = out.as_slice_mut()?;
            run(py, search, |search, monitor| {
                distance_table(&points, centers, cosine, out, search, monitor)
            })
        }
    }
}
