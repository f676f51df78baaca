//! Fixed sites.

use kswap_core::solve::{cover, measures, numbering, sites};
use kswap_core::{Limits, Metric, PointCloud, Rule};
use numpy::{IntoPyArray, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, optional, rows};
use crate::problem::PyProblem;
use crate::run::{Array, PySearch, PySolution, indices, run, to_python_error};

/// `kswap._bridge._fields.Limits`.
#[derive(FromPyObject)]
pub struct PyLimits {
    least: usize,
    most: usize,
    fixed: Vec<u32>,
}

/// `kswap._bridge._fields.Rule`.
#[derive(FromPyObject)]
pub struct PyRule {
    rho: usize,
    epsilon: f64,
    resize: bool,
}

/// `kswap._bridge._fields.Question`.
#[derive(FromPyObject)]
pub struct PyQuestion {
    radius: Option<f64>,
    k: Option<usize>,
    share: f64,
}

#[pyfunction]
pub fn check_problem(problem: PyProblem) -> PyResult<()> {
    problem.borrow().map(drop)
}

#[pyfunction]
pub fn check_cloud(
    clients: Matrix,
    sites: Option<Matrix>,
    metric: &str,
    names: [String; 2],
) -> PyResult<f64> {
    let sites = sites.as_ref().map(|sites| sites.points(&None)).transpose()?;
    let clients = clients.points(&None)?;
    Metric::named(metric)
        .and_then(|metric| PointCloud::check(clients, sites, metric, [&names[0], &names[1]]))
        .map_err(to_python_error)
}

#[pyfunction]
pub fn first_unusable(py: Python, distances: Matrix, search: PySearch) -> PyResult<Option<usize>> {
    let (values, _) = distances.values()?;
    run(py, search, |search, monitor| kswap_core::first_unusable(values, search, monitor))
}

#[pyfunction]
pub fn renumber_medoids(
    py: Python,
    distances: PyReadonlyArray2<f64>,
    search: PySearch,
) -> PyResult<Vec<usize>> {
    let (new, distances) = (distances.shape()[1], rows(&distances)?);
    run(py, search, |search, monitor| numbering::renumber_medoids(distances, new, search, monitor))
}

#[pyfunction]
pub fn solve<'py>(
    py: Python<'py>,
    problem: PyProblem<'py>,
    limits: PyLimits,
    init: Option<Vec<u32>>,
    labels: Option<Vector<u32>>,
    search: PySearch,
) -> PyResult<PySolution<'py>> {
    let (problem, PyLimits { least, most, fixed }) = (problem.borrow()?, limits);
    let limits = Limits { least, most, fixed };
    let labels = labels.as_ref().map(|labels| labels.as_slice()).transpose()?;
    let solution = run(py, search, |search, monitor| {
        sites::solve(
            sites::Request { problem: &problem, limits: &limits, init: init.as_deref(), labels },
            search,
            monitor,
        )
    })?;
    Ok(PySolution::new(py, solution))
}

#[pyfunction]
#[pyo3(name = "cover")]
pub fn cover_clients<'py>(
    py: Python<'py>,
    problem: PyProblem<'py>,
    question: PyQuestion,
    fixed: Vec<u32>,
    init: Vec<u32>,
    search: PySearch,
) -> PyResult<PySolution<'py>> {
    let question = match question {
        PyQuestion { radius: Some(radius), k: Some(k), .. } => {
            cover::Question::Maximal { radius, k }
        }
        PyQuestion { radius: Some(radius), share, .. } => {
            cover::Question::Cheapest { radius, share }
        }
        PyQuestion { k, .. } => cover::Question::Center { k: k.unwrap_or(1) },
    };
    let request =
        cover::Request { problem: &problem.borrow()?, question, fixed: &fixed, init: &init };
    let solution = run(py, search, |search, monitor| cover::solve(request, search, monitor))?;
    Ok(PySolution::new(py, solution))
}

#[pyfunction]
pub fn assign_sites<'py>(
    py: Python<'py>,
    problem: PyProblem<'py>,
    open: Vec<u32>,
    search: PySearch,
) -> PyResult<(Array<'py, i32>, f64, Array<'py, f64>)> {
    let problem = problem.borrow()?;
    let (labels, (cost, costs)) =
        run(py, search, |search, monitor| sites::assign(&problem, &open, search, monitor))?;
    Ok((indices(py, labels), cost, costs.into_pyarray(py)))
}

#[pyfunction]
pub fn trip_lengths<'py>(
    py: Python<'py>,
    problem: PyProblem<'py>,
    open: Vec<u32>,
    labels: Vector<u32>,
    search: PySearch,
) -> PyResult<Array<'py, f64>> {
    let (problem, labels) = (problem.borrow()?, labels.as_slice()?);
    let lengths = run(py, search, |search, monitor| {
        sites::trip_lengths(&problem, &open, labels, search, monitor)
    })?;
    Ok(lengths.into_pyarray(py))
}

#[pyfunction]
pub fn rho_swap<'py>(
    py: Python<'py>,
    problem: PyProblem<'py>,
    init: Vec<u32>,
    rule: PyRule,
    search: PySearch,
) -> PyResult<PySolution<'py>> {
    let (problem, PyRule { rho, epsilon, resize }) = (problem.borrow()?, rule);
    let rule = Rule { rho, epsilon, resize };
    let solution = run(py, search, |search, monitor| {
        kswap_core::rho_swap(&problem, &init, rule, search, monitor)
    })?;
    Ok(PySolution::new(py, solution))
}

#[pyfunction]
pub fn distance_table<'py>(
    py: Python<'py>,
    problem: PyProblem<'py>,
    search: PySearch,
) -> PyResult<Array<'py, f64>> {
    let problem = problem.borrow()?;
    Ok(run(py, search, |search, monitor| measures::table(&problem, search, monitor))?
        .into_pyarray(py))
}

#[pyfunction]
pub fn two_nearest<'py>(
    py: Python<'py>,
    problem: PyProblem<'py>,
    open: Vec<u32>,
    search: PySearch,
) -> PyResult<Array<'py, f64>> {
    let problem = problem.borrow()?;
    Ok(run(py, search, |search, monitor| measures::two_nearest(&problem, &open, search, monitor))?
        .into_pyarray(py))
}

/// `clustering` has the labels, their number and the weights. `chosen` has some clients, and the row that each is.
#[pyfunction]
pub fn silhouettes<'py>(
    py: Python<'py>,
    problem: PyProblem<'py>,
    clustering: (Vector<u32>, usize, Option<Vector>),
    chosen: [Vector<u32>; 2],
    search: PySearch,
) -> PyResult<Array<'py, f64>> {
    let (problem, (labels, count, weights)) = (problem.borrow()?, &clustering);
    let clustering = measures::Clustering {
        labels: labels.as_slice()?,
        count: *count,
        weights: optional(weights)?,
    };
    let chosen = [chosen[0].as_slice()?, chosen[1].as_slice()?];
    let found = run(py, search, |search, monitor| {
        measures::silhouettes(&problem, clustering, chosen, search, monitor)
    })?;
    Ok(found.into_pyarray(py))
}

#[pyfunction]
pub fn shortest_links<'py>(
    py: Python<'py>,
    groups: Vector<u32>,
    members: Vector<u32>,
    lengths: Vector,
    count: usize,
) -> PyResult<(Array<'py, usize>, Array<'py, u32>, Array<'py, f64>)> {
    let (groups, members, lengths) = (groups.as_slice()?, members.as_slice()?, lengths.as_slice()?);
    let lists = py.detach(|| kswap_core::shortest_links(groups, members, lengths, count));
    let kswap_core::Lists { starts, members, lengths } = lists.map_err(to_python_error)?;
    Ok((starts.into_pyarray(py), members.into_pyarray(py), lengths.into_pyarray(py)))
}
