//! Many fits in one call.

use kswap_core::solve::centers::{self, Fits, Groups, Outcome, Request, Sets};
use kswap_core::{Grouping, Points};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, optional, rows};
use crate::centers::{PyConstraints, PyDataset, PyOptions};
use crate::run::{Array, PySearch, PySolution, indices, run, to_python_error};

/// `kswap._bridge._fields.Fits`.
#[derive(IntoPyObject)]
pub struct PyFits<'py> {
    labels: Array<'py, i32>,
    centers: Array<'py, f64>,
    loads: Array<'py, f64>,
    cluster_costs: Array<'py, f64>,
    costs: Array<'py, f64>,
    seconds: Array<'py, f32>,
    endings: Array<'py, u8>,
    names: Vec<(&'static str, &'static str)>,
    details: Vec<(usize, PySolution<'py>)>,
}

impl<'py> PyFits<'py> {
    fn new(
        py: Python<'py>,
        Fits { labels, centers, loads, cluster_costs, outcomes, details }: Fits,
    ) -> Self {
        let mut known = Vec::new();
        let ending = |&Outcome { method, stop_reason, .. }: &Outcome| {
            let found = known.iter().position(|&pair| pair == (method, stop_reason));
            known.extend(found.is_none().then_some((method, stop_reason)));
            found.unwrap_or(known.len() - 1) as u8
        };
        Self {
            labels: indices(py, labels),
            centers: centers.into_pyarray(py),
            loads: loads.into_pyarray(py),
            cluster_costs: cluster_costs.into_pyarray(py),
            costs: Vec::from_iter(outcomes.iter().map(|of| of.cost)).into_pyarray(py),
            seconds: Vec::from_iter(outcomes.iter().map(|of| of.seconds)).into_pyarray(py),
            endings: Vec::from_iter(outcomes.iter().map(ending)).into_pyarray(py),
            names: known
                .into_iter()
                .map(|(method, reason)| (method.into(), reason.into()))
                .collect(),
            details: details
                .into_iter()
                .map(|(at, found)| (at, PySolution::new(py, found)))
                .collect(),
        }
    }
}

/// `kswap._bridge._fields.Jobs`.
#[derive(FromPyObject)]
pub struct PyJobs<'py> {
    blocks: Vec<(Matrix<'py>, Vec<usize>)>,
    ks: Vec<usize>,
    weights: Vec<Option<Vector<'py>>>,
    inits: Vec<Option<PyReadonlyArray2<'py, f64>>>,
    fixed: Vec<Option<PyReadonlyArray2<'py, f64>>>,
    seeds: Vector<'py, u64>,
}

#[pyfunction]
pub fn cluster_many<'py>(
    py: Python<'py>,
    jobs: PyJobs<'py>,
    options: PyOptions,
    constraints: PyConstraints<'py>,
    search: PySearch,
) -> PyResult<PyFits<'py>> {
    let (mut requests, options, seeds) = (Vec::new(), options.convert(), jobs.seeds.as_slice()?);
    for (block, lengths) in &jobs.blocks {
        let ((values, dim), pattern, mut start) = (block.values()?, block.pattern()?, 0);
        for length in lengths {
            let (index, size) = (requests.len(), pattern.map_or(length * dim, |_| values.len()));
            let weights = optional(&jobs.weights[index])?;
            let points = Points::new(values.slice(start..start + size), pattern, dim, weights)
                .map_err(|error| to_python_error(centers::in_dataset(index, error)))?;
            let init = jobs.inits[index].as_ref().map(rows).transpose()?;
            let (k, constraints) = (jobs.ks[index], constraints.with(&jobs.fixed[index])?);
            requests.push((Request { points, k, init, options, constraints }, seeds[index]));
            start += size;
        }
    }
    let fits =
        run(py, search, |search, monitor| centers::cluster_many(&requests, search, monitor))?;
    Ok(PyFits::new(py, fits))
}

/// `kswap._bridge._fields.Sets`.
type PySets<'py> = Option<(PyReadonlyArray2<'py, f64>, Vector<'py, usize>)>;

fn sets<'a>(given: &'a PySets) -> PyResult<Option<Sets<'a>>> {
    let Some((centers, spans)) = given else { return Ok(None) };
    Ok(Some((rows(centers)?, spans.as_slice()?.as_chunks().0)))
}

/// `kswap._bridge._fields.Grouped`.
#[derive(FromPyObject)]
pub struct PyGrouped<'py> {
    points: Matrix<'py>,
    weights: Option<Vector<'py>>,
    groups: Vector<'py, u32>,
    ks: Vector<'py, usize>,
    inits: PySets<'py>,
    fixed: PySets<'py>,
    seeds: Vector<'py, u64>,
}

/// The fits, where each group's labels start among theirs, and the labels in the order of the table.
#[pyfunction]
pub fn cluster_groups<'py>(
    py: Python<'py>,
    table: PyGrouped<'py>,
    options: PyOptions,
    constraints: PyConstraints<'py>,
    search: PySearch,
) -> PyResult<(PyFits<'py>, Array<'py, i32>, Array<'py, i32>)> {
    let (points, ks) = (table.points.points(&table.weights)?, table.ks.as_slice()?);
    let (groups, seeds) = (table.groups.as_slice()?, table.seeds.as_slice()?);
    let (inits, fixed) = (sets(&table.inits)?, sets(&table.fixed)?);
    let constraints = constraints.with(&None)?;
    let (fits, starts, labels) = run(py, search, |search, monitor| {
        let (grouping, options) = (Grouping::new(groups, seeds.len()), options.convert());
        let jobs =
            Groups { points, grouping: &grouping, ks, inits, fixed, seeds, options, constraints };
        let fits = centers::cluster_many(&jobs, search, monitor)?;
        let labels = grouping.in_table_order(&fits.labels);
        Ok((fits, grouping.starts, labels))
    })?;
    Ok((PyFits::new(py, fits), indices(py, starts), indices(py, labels)))
}

#[pyfunction]
pub fn number_keys<'py>(
    py: Python<'py>,
    keys: Vector<'py, u64>,
) -> PyResult<(Array<'py, u32>, Array<'py, u32>)> {
    let keys = keys.as_slice()?;
    let (numbers, firsts) = py.detach(|| kswap_core::number_keys(keys));
    Ok((numbers.into_pyarray(py), firsts.into_pyarray(py)))
}

#[pyfunction]
pub fn sweep<'py>(
    py: Python<'py>,
    data: PyDataset<'py>,
    ks: Vec<usize>,
    options: PyOptions,
    constraints: PyConstraints<'py>,
    search: PySearch,
) -> PyResult<Vec<PySolution<'py>>> {
    let (points, options) = (data.points.points(&data.weights)?, options.convert());
    let constraints = constraints.with(&data.fixed)?;
    let solutions = run(py, search, |search, monitor| {
        centers::sweep(&points, &ks, options, constraints, search, monitor)
    })?;
    Ok(solutions.into_iter().map(|solution| PySolution::new(py, solution)).collect())
}
