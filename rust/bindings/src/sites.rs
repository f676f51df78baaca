//! Fixed sites.

use kswap_core::solve::{numbering, sites};
use kswap_core::{Cloud, Graph, Limits, Metric, Pairs, Power, Problem, Rule};
use numpy::{IntoPyArray, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, optional, rows};
use crate::run::{Array, PySearch, PySolution, indices, run, to_python_error};

/// The fields of `kswap._problem.PointSource`.
#[derive(FromPyObject)]
pub struct PyCloud<'py>(Matrix<'py>, Option<Matrix<'py>>, String, (String, String));

impl PyCloud<'_> {
    fn borrow(&self) -> PyResult<Cloud<'_>> {
        let Self(clients, sites, metric, names) = self;
        let sites = sites.as_ref().map(|sites| sites.points(&None)).transpose()?;
        let metric = Metric::named(metric).map_err(to_python_error)?;
        Cloud::new(clients.points(&None)?, sites, metric, [&names.0, &names.1])
            .map_err(to_python_error)
    }
}

/// One of the sources of `kswap._problem`, told apart by their lengths.
#[derive(FromPyObject)]
pub enum PySource<'py> {
    Points(PyCloud<'py>),
    Graph(Vector<'py, usize>, Vector<'py, u32>, Vector<'py>, Vector<'py, u32>, Vector<'py, u32>),
    Pairs(Vector<'py, usize>, Vector<'py, u32>, Vector<'py>, usize),
    Matrix(Matrix<'py>),
}

/// The fields of `kswap._problem.Parts`.
#[derive(FromPyObject)]
pub struct PyProblem<'py>(PySource<'py>, f64, Option<Vector<'py>>, Option<Vector<'py>>);

impl PyProblem<'_> {
    fn borrow(&self) -> PyResult<Problem<'_>> {
        let power = Power::new(self.1).map_err(to_python_error)?;
        let (weights, opening_costs) = (optional(&self.2)?, optional(&self.3)?);
        match &self.0 {
            PySource::Points(cloud) => Problem::new(cloud.borrow()?, power, weights, opening_costs),
            PySource::Graph(starts, tails, lengths, clients, sites) => Graph::new(
                starts.as_slice()?,
                tails.as_slice()?,
                lengths.as_slice()?,
                clients.as_slice()?,
                sites.as_slice()?,
            )
            .and_then(|graph| Problem::new(graph, power, weights, opening_costs)),
            PySource::Pairs(starts, sites, distances, count) => {
                Pairs::new(starts.as_slice()?, sites.as_slice()?, distances.as_slice()?, *count)
                    .and_then(|pairs| Problem::new(pairs, power, weights, opening_costs))
            }
            PySource::Matrix(matrix) => {
                let (values, columns) = matrix.values()?;
                kswap_core::Matrix::new(values, columns)
                    .and_then(|matrix| Problem::new(matrix, power, weights, opening_costs))
            }
        }
        .map_err(to_python_error)
    }
}

#[pyfunction]
pub fn check_problem(problem: PyProblem) -> PyResult<()> {
    problem.borrow().map(drop)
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
    limits: (usize, usize, Vec<u32>),
    init: Option<Vec<u32>>,
    search: PySearch,
) -> PyResult<PySolution<'py>> {
    let (problem, (least, most, fixed)) = (problem.borrow()?, limits);
    let limits = Limits { least, most, fixed };
    let solution = run(py, search, |search, monitor| {
        sites::solve(&problem, &limits, init.as_deref(), search, monitor)
    })?;
    Ok(PySolution::new(py, solution))
}

#[pyfunction]
pub fn assign_sites<'py>(
    py: Python<'py>,
    problem: PyProblem<'py>,
    open: Vec<u32>,
    search: PySearch,
) -> PyResult<(Array<'py, i32>, f64)> {
    let problem = problem.borrow()?;
    let (labels, cost) =
        run(py, search, |search, monitor| sites::assign(&problem, &open, search, monitor))?;
    Ok((indices(py, labels), cost))
}

#[pyfunction]
pub fn rho_swap<'py>(
    py: Python<'py>,
    problem: PyProblem<'py>,
    init: Vec<u32>,
    rule: (usize, f64, bool),
    search: PySearch,
) -> PyResult<PySolution<'py>> {
    let (problem, (rho, epsilon, resize)) = (problem.borrow()?, rule);
    let rule = Rule { rho, epsilon, resize };
    let solution = run(py, search, |search, monitor| {
        kswap_core::rho_swap(&problem, &init, rule, search, monitor)
    })?;
    Ok(PySolution::new(py, solution))
}

#[pyfunction]
pub fn distance_table<'py>(py: Python<'py>, cloud: PyCloud<'py>) -> PyResult<Array<'py, f64>> {
    let cloud = cloud.borrow()?;
    Ok(py.detach(|| cloud.table()).into_pyarray(py))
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
