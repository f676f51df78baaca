//! Free centers that are given.

use kswap_core::Power;
use kswap_core::solve::centers::{Gradients, Model};
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, rows};
use crate::run::{Array, PySearch, indices, run};

/// `kswap._bridge._model.Model`.
#[derive(FromPyObject)]
pub struct PyModel<'py> {
    centers: PyReadonlyArray2<'py, f64>,
    power: f64,
    cosine: bool,
    missing: bool,
    reach: f64,
}

impl PyModel<'_> {
    fn convert(&self) -> PyResult<Model<'_>> {
        let Self { power, cosine, missing, reach, .. } = *self;
        Ok(Model {
            centers: rows(&self.centers)?,
            power: Power::new(power),
            cosine,
            missing,
            reach,
        })
    }
}

/// `groups` are those of the rows, and those of the centers.
#[pyfunction]
pub fn label<'py>(
    py: Python<'py>,
    model: PyModel<'py>,
    points: Matrix<'py>,
    weights: Option<Vector<'py>>,
    groups: Option<[Vector<'py, u32>; 2]>,
    search: PySearch,
) -> PyResult<(Array<'py, i32>, f64, Array<'py, f64>)> {
    let (model, points) = (model.convert()?, points.points(&weights)?);
    let groups = match &groups {
        Some([of_rows, of_centers]) => Some([of_rows.as_slice()?, of_centers.as_slice()?]),
        None => None,
    };
    let (labels, (cost, costs)) =
        run(py, search, |search, monitor| model.label(&points, groups, search, monitor))?;
    Ok((indices(py, labels), cost, costs.into_pyarray(py)))
}

#[pyfunction]
pub fn nearest<'py>(
    py: Python<'py>,
    model: PyModel<'py>,
    points: Matrix<'py>,
    n: usize,
    search: PySearch,
) -> PyResult<(Array<'py, i32>, Array<'py, f64>)> {
    let (model, points) = (model.convert()?, points.points(&None)?);
    let (found, distances) =
        run(py, search, |search, monitor| model.nearest(&points, n, search, monitor))?;
    Ok((indices(py, found), distances.into_pyarray(py)))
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
    model: PyModel,
    points: Matrix,
    out: Table,
    search: PySearch,
) -> PyResult<()> {
    let (model, points) = (model.convert()?, points.points(&None)?);
    match out {
        Table::Double(mut out) => {
            let out = out.as_slice_mut()?;
            run(py, search, |search, monitor| model.distances(&points, out, search, monitor))
        }
        Table::Single(mut out) => {
            let out = out.as_slice_mut()?;
            run(py, search, |search, monitor| model.distances(&points, out, search, monitor))
        }
    }
}

/// `kswap._bridge._fields.Gradients`.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub struct PyGradients<'py> {
    loads: Array<'py, f64>,
    costs: Array<'py, f64>,
    curvatures: Array<'py, f64>,
    resting: Array<'py, f64>,
    descents: Array<'py, f64>,
}

#[pyfunction]
pub fn gradients<'py>(
    py: Python<'py>,
    model: PyModel<'py>,
    points: Matrix<'py>,
    weights: Option<Vector<'py>>,
    search: PySearch,
) -> PyResult<PyGradients<'py>> {
    let (model, points) = (model.convert()?, points.points(&weights)?);
    let Gradients { loads, costs, curvatures, resting, descents } =
        run(py, search, |search, monitor| model.gradients(&points, search, monitor))?;
    let [loads, costs, curvatures, resting, descents] =
        [loads, costs, curvatures, resting, descents].map(|values| values.into_pyarray(py));
    Ok(PyGradients { loads, costs, curvatures, resting, descents })
}

/// Lloyd's steps on batches. `measure` takes flat centers, and returns their gradients on all rows.
#[pyfunction]
pub fn descend(
    model: PyModel,
    frozen: usize,
    passes: usize,
    measure: Bound<PyAny>,
) -> PyResult<()> {
    model.convert()?.descend(frozen, passes, |centers| {
        let found: PyGradients =
            measure.call1((PyArray1::from_slice(measure.py(), centers),))?.extract()?;
        Ok(Gradients {
            loads: found.loads.to_vec()?,
            costs: found.costs.to_vec()?,
            curvatures: found.curvatures.to_vec()?,
            resting: found.resting.to_vec()?,
            descents: found.descents.to_vec()?,
        })
    })
}
