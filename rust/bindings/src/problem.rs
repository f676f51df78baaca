//! A site problem and its sources of distances, as the core's borrowed views.

use kswap_core::{Capacities, Gower, Graph, Metric, Pairs, PointCloud, Power, Problem};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, optional};
use crate::run::to_python_error;

/// `kswap._bridge._fields.PointSource`.
#[derive(FromPyObject)]
struct PyPointCloud<'py> {
    clients: Matrix<'py>,
    sites: Option<Matrix<'py>>,
    metric: String,
    magnitude: f64,
}

impl PyPointCloud<'_> {
    fn borrow(&self) -> PyResult<PointCloud<'_>> {
        let sites = self.sites.as_ref().map(|sites| sites.points(&None)).transpose()?;
        let metric = Metric::named(&self.metric).map_err(to_python_error)?;
        Ok(PointCloud::new(self.clients.points(&None)?, sites, metric, self.magnitude))
    }
}

/// `kswap._bridge._fields.Source`, told apart by the names of the fields.
#[derive(FromPyObject)]
enum PySource<'py> {
    Matrix(Matrix<'py>),
    Points(PyPointCloud<'py>),
    Mixed {
        clients: Matrix<'py>,
        sites: Option<Matrix<'py>>,
        categorical: Vector<'py, bool>,
        weights: Vector<'py>,
    },
    Graph {
        starts: Vector<'py, usize>,
        tails: Vector<'py, u32>,
        lengths: Vector<'py>,
        clients: Vector<'py, u32>,
        sites: Vector<'py, u32>,
    },
    Pairs {
        starts: Vector<'py, usize>,
        sites: Vector<'py, u32>,
        distances: Vector<'py>,
        site_count: usize,
    },
}

/// `kswap._bridge._fields.Parts`.
#[derive(FromPyObject)]
pub struct PyProblem<'py> {
    source: PySource<'py>,
    power: f64,
    weights: Option<Vector<'py>>,
    opening_costs: Option<Vector<'py>>,
    capacities: Option<Vector<'py>>,
    demands: Option<Vector<'py>>,
    min_loads: Option<Vector<'py>>,
    penalties: Option<Vector<'py>>,
    medoids: bool,
}

impl PyProblem<'_> {
    pub fn borrow(&self) -> PyResult<Problem<'_>> {
        let power = Power::new(self.power);
        let (weights, opening_costs) = (optional(&self.weights)?, optional(&self.opening_costs)?);
        let (most, demands) = (optional(&self.capacities)?, optional(&self.demands)?);
        let (least, penalties) = (optional(&self.min_loads)?, optional(&self.penalties)?);
        match &self.source {
            PySource::Matrix(matrix) => {
                let (values, columns) = matrix.values()?;
                kswap_core::Matrix::new(values, columns)
                    .and_then(|matrix| Problem::new(matrix, power, weights, opening_costs))
            }
            PySource::Points(cloud) => Problem::new(cloud.borrow()?, power, weights, opening_costs),
            PySource::Mixed { clients, sites, categorical, weights: each } => {
                let sites = sites.as_ref().map(|sites| sites.points(&None)).transpose()?;
                Gower::new(clients.points(&None)?, sites, categorical.as_slice()?, each.as_slice()?)
                    .and_then(|table| Problem::new(table, power, weights, opening_costs))
            }
            PySource::Graph { starts, tails, lengths, clients, sites } => Graph::new(
                starts.as_slice()?,
                tails.as_slice()?,
                lengths.as_slice()?,
                clients.as_slice()?,
                sites.as_slice()?,
            )
            .and_then(|graph| Problem::new(graph, power, weights, opening_costs)),
            PySource::Pairs { starts, sites, distances, site_count } => Pairs::new(
                starts.as_slice()?,
                sites.as_slice()?,
                distances.as_slice()?,
                *site_count,
            )
            .and_then(|pairs| Problem::new(pairs, power, weights, opening_costs)),
        }
        .and_then(|problem| {
            problem.limited(Capacities { demands, most, least, medoids: self.medoids })
        })
        .and_then(|problem| problem.with_penalties(penalties))
        .map_err(to_python_error)
    }
}
