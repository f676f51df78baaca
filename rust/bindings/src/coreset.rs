//! The tiers of a coreset, as a value that never changes.

use std::sync::Arc;

use kswap_core::{Coreset, Piece, Power};
use numpy::{PyArrayMethods, ToPyArray};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector};
use crate::run::{Array, PySearch, run};

/// `kswap._bridge._fields.Held`. Dense points have no starts and no columns.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub struct PyPiece<'py> {
    values: Array<'py, f64>,
    starts: Option<Array<'py, usize>>,
    columns: Option<Array<'py, u32>>,
    weights: Array<'py, f64>,
    error: f64,
}

impl<'py> PyPiece<'py> {
    fn new(py: Python<'py>, Piece { values, pattern, weights, error, .. }: &Piece) -> Self {
        Self {
            values: values.to_pyarray(py),
            starts: pattern.as_ref().map(|(starts, _)| starts.to_pyarray(py)),
            columns: pattern.as_ref().map(|(_, columns)| columns.to_pyarray(py)),
            weights: weights.to_pyarray(py),
            error: *error,
        }
    }

    fn convert(self) -> PyResult<Piece> {
        let pattern = match self.starts.zip(self.columns) {
            Some((starts, columns)) => Some((starts.to_vec()?, columns.to_vec()?)),
            None => None,
        };
        Ok(Piece {
            values: self.values.to_vec()?,
            pattern,
            masked: false,
            weights: self.weights.to_vec()?,
            error: self.error,
        })
    }
}

#[pyclass(frozen)]
pub struct Tiers(Coreset);

#[pymethods]
impl Tiers {
    #[new]
    #[pyo3(signature = (*, size, power, cosine, seed, dim = None, weight = 0.0, tiers = Vec::new()))]
    fn new(
        size: usize,
        power: f64,
        cosine: bool,
        seed: u64,
        dim: Option<usize>,
        weight: f64,
        tiers: Vec<Vec<PyPiece>>,
    ) -> PyResult<Self> {
        let (power, dim) = (Power::new(power), dim.unwrap_or(0));
        let mut coreset =
            Coreset { size, power, cosine, seed, dim, weight, tiers: Default::default() };
        for (tier, pieces) in coreset.tiers.iter_mut().zip(tiers) {
            *tier = pieces
                .into_iter()
                .map(|piece| piece.convert().map(Arc::new))
                .collect::<PyResult<_>>()?;
        }
        Ok(Self(coreset))
    }

    #[getter]
    fn dim(&self) -> usize {
        self.0.dim
    }

    #[getter]
    fn weight(&self) -> f64 {
        self.0.weight
    }

    fn pieces<'py>(&self, py: Python<'py>) -> Vec<Vec<PyPiece<'py>>> {
        let tier =
            |pieces: &Vec<Arc<Piece>>| pieces.iter().map(|piece| PyPiece::new(py, piece)).collect();
        self.0.tiers.iter().map(tier).collect()
    }

    fn add(
        &self,
        py: Python,
        points: Matrix,
        weights: Option<Vector>,
        search: PySearch,
    ) -> PyResult<Self> {
        let points = points.points(&weights)?;
        run(py, search, |search, monitor| self.0.add(&points, search, monitor)).map(Self)
    }

    fn merge(&self, py: Python, other: &Self, search: PySearch) -> PyResult<Self> {
        run(py, search, |search, monitor| self.0.merge(&other.0, search, monitor)).map(Self)
    }

    fn held<'py>(&self, py: Python<'py>) -> PyPiece<'py> {
        PyPiece::new(py, &self.0.held())
    }

    fn summary<'py>(&self, py: Python<'py>, search: PySearch) -> PyResult<PyPiece<'py>> {
        Ok(PyPiece::new(py, &run(py, search, |search, monitor| self.0.summary(search, monitor))?))
    }
}
