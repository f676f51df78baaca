//! Free centers.

use kswap_core::solve::centers::{self, Request};
use kswap_core::solve::numbering;
use kswap_core::{Constraints, Options, Points, Power, Values};
use numpy::{IntoPyArray, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, optional, rows};
use crate::run::{Array, PySearch, PySolution, run, to_python_error};

/// `kswap._bridge._request.Options`.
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

/// `kswap._bridge._request.Constraints`.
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

/// `kswap._bridge._fields.Data`.
#[derive(FromPyObject)]
pub struct PyDataset<'py> {
    pub points: Matrix<'py>,
    pub weights: Option<Vector<'py>>,
    pub centers: Option<PyReadonlyArray2<'py, f64>>,
    pub fixed: Option<PyReadonlyArray2<'py, f64>>,
}

impl PyDataset<'_> {
    fn request<'a>(
        &'a self,
        k: usize,
        options: PyOptions,
        constraints: &'a PyConstraints,
    ) -> PyResult<Request<'a>> {
        let (points, init) =
            (self.points.points(&self.weights)?, self.centers.as_ref().map(rows).transpose()?);
        Ok(Request {
            points,
            k,
            init,
            options: options.convert(),
            constraints: constraints.with(&self.fixed)?,
        })
    }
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
    let request = data.request(k, options, &constraints)?;
    let solution = run(py, search, |search, monitor| centers::cluster(request, search, monitor))?;
    Ok(PySolution::new(py, solution))
}

/// Lloyd's steps alone, from the centers of the `data`.
#[pyfunction]
pub fn polish<'py>(
    py: Python<'py>,
    data: PyDataset<'py>,
    k: usize,
    options: PyOptions,
    constraints: PyConstraints<'py>,
    search: PySearch,
) -> PyResult<PySolution<'py>> {
    let request = data.request(k, options, &constraints)?;
    let solution = run(py, search, |search, monitor| centers::polish(request, search, monitor))?;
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
#[pyo3(signature = (points, name, cosine = false))]
pub fn check_points(py: Python, points: Matrix, name: &str, cosine: bool) -> PyResult<()> {
    let points = points.points(&None)?;
    py.detach(|| points.check_for(cosine, name)).map_err(to_python_error)
}

#[pyfunction]
pub fn check_fixed(fixed: PyReadonlyArray2<f64>, k: usize, cosine: bool) -> PyResult<()> {
    let (values, dim) = (rows(&fixed)?, fixed.shape()[1]);
    Points::new(Values::Double(values), None, dim, None)
        .and_then(|points| centers::check_fixed(&points, values, k, cosine))
        .map_err(to_python_error)
}

#[pyfunction]
pub fn digest(
    py: Python,
    points: Matrix,
    weights: Option<Vector>,
    first: u64,
) -> PyResult<[u64; 2]> {
    let points = points.points(&weights)?;
    Ok(py.detach(|| points.digest(first)))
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
    frozen: usize,
    search: PySearch,
) -> PyResult<Vec<usize>> {
    let (old, dim, centers) = (rows(&old)?, centers.shape()[1], rows(&centers)?);
    run(py, search, |search, monitor| {
        numbering::order_centers(old, centers, dim, frozen, search, monitor)
    })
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
