//! The tiers of a coreset, as a value that never changes.

use std::sync::Arc;

use kswap_core::{Coreset, Piece, Power};
use numpy::{PyArray1, PyArray2, PyArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector};
use crate::run::{Array, PySearch, run};

/// Points and their weights.
type PyPiece<'py> = (Bound<'py, PyArray2<f64>>, Array<'py, f64>);

#[pyclass(frozen)]
pub struct Tiers(Coreset);

impl Tiers {
    fn export<'py>(&self, py: Python<'py>, piece: &Piece) -> PyResult<PyPiece<'py>> {
        let points =
            PyArray1::from_slice(py, &piece.points).reshape([piece.weights.len(), self.0.dim])?;
        Ok((points, PyArray1::from_slice(py, &piece.weights)))
    }
}

#[pymethods]
impl Tiers {
    #[new]
    #[pyo3(signature = (*, size, power, seed, dim = None, weight = 0.0, tiers = Vec::new()))]
    fn new(
        size: usize,
        power: f64,
        seed: u64,
        dim: Option<usize>,
        weight: f64,
        tiers: Vec<Vec<PyPiece>>,
    ) -> PyResult<Self> {
        let (power, dim) = (Power::new(power), dim.unwrap_or(0));
        let mut coreset = Coreset { size, power, seed, dim, weight, tiers: Default::default() };
        for (tier, pieces) in coreset.tiers.iter_mut().zip(tiers) {
            for (points, weights) in pieces {
                tier.push(Arc::new(Piece { points: points.to_vec()?, weights: weights.to_vec()? }));
            }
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

    fn pieces<'py>(&self, py: Python<'py>) -> PyResult<Vec<Vec<PyPiece<'py>>>> {
        let tier =
            |pieces: &Vec<Arc<Piece>>| pieces.iter().map(|piece| self.export(py, piece)).collect();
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

    fn held<'py>(&self, py: Python<'py>) -> PyResult<PyPiece<'py>> {
        self.export(py, &self.0.held())
    }

    fn summary<'py>(&self, py: Python<'py>, search: PySearch) -> PyResult<PyPiece<'py>> {
        self.export(py, &run(py, search, |search, monitor| self.0.summary(search, monitor))?)
    }
}
