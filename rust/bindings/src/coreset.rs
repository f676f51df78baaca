//! The tiers of a coreset, as a value that never changes.

use std::sync::Arc;

use kswap_core::solve::coreset::{Construction, Coreset};
use kswap_core::{Floats, Piece, Power};
use numpy::{IntoPyArray, PyArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector};
use crate::run::{Array, PySearch, run, to_python_error};

#[derive(FromPyObject, IntoPyObject)]
enum PyFloats<'py> {
    Single(Array<'py, f32>),
    Double(Array<'py, f64>),
}

/// `kswap._bridge._fields.Held`. Dense points have no starts and no columns.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub struct PyPiece<'py> {
    values: PyFloats<'py>,
    starts: Option<Array<'py, usize>>,
    columns: Option<Array<'py, u32>>,
    weights: Array<'py, f64>,
    error: f64,
}

impl<'py> PyPiece<'py> {
    fn new(py: Python<'py>, Piece { values, pattern, weights, error, .. }: Piece) -> Self {
        let (starts, columns) = pattern
            .map(|(starts, columns)| (starts.into_pyarray(py), columns.into_pyarray(py)))
            .unzip();
        let values = match values {
            Floats::Single(values) => PyFloats::Single(values.into_pyarray(py)),
            Floats::Double(values) => PyFloats::Double(values.into_pyarray(py)),
        };
        Self { values, starts, columns, weights: weights.into_pyarray(py), error }
    }

    fn convert(self) -> PyResult<Piece> {
        let pattern = match self.starts.zip(self.columns) {
            Some((starts, columns)) => Some((starts.to_vec()?, columns.to_vec()?)),
            None => None,
        };
        Ok(Piece {
            values: match self.values {
                PyFloats::Single(values) => Floats::Single(values.to_vec()?),
                PyFloats::Double(values) => Floats::Double(values.to_vec()?),
            },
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
    #[pyo3(signature = (*, means, size, clusters, power, cosine, seed, dim = None, weight = 0.0, inherited = 0.0, tiers = Vec::new()))]
    #[expect(clippy::too_many_arguments, reason = "they are the stored fields, and all are named")]
    fn new(
        means: bool,
        size: usize,
        clusters: usize,
        power: f64,
        cosine: bool,
        seed: u64,
        dim: Option<usize>,
        weight: f64,
        inherited: f64,
        tiers: Vec<Vec<PyPiece>>,
    ) -> PyResult<Self> {
        let (power, dim) = (Power::new(power), dim.unwrap_or(0));
        let construction = if means { Construction::Means } else { Construction::Pairs };
        let mut coreset = Coreset {
            construction,
            inherited,
            size,
            clusters,
            power,
            cosine,
            seed,
            dim,
            weight,
            tiers: Default::default(),
        };
        for (tier, pieces) in coreset.tiers.iter_mut().zip(tiers) {
            *tier = pieces
                .into_iter()
                .map(|piece| piece.convert().map(Arc::new))
                .collect::<PyResult<_>>()?;
        }
        coreset.check_parts().map_err(to_python_error)?;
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

    #[getter]
    fn inherited(&self) -> f64 {
        self.0.inherited
    }

    fn pieces<'py>(&self, py: Python<'py>) -> Vec<Vec<PyPiece<'py>>> {
        let tier = |pieces: &Vec<Arc<Piece>>| {
            pieces.iter().map(|piece| PyPiece::new(py, Piece::clone(piece))).collect()
        };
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

    fn compacted(&self, py: Python, search: PySearch) -> PyResult<Self> {
        run(py, search, |search, monitor| self.0.compacted(search, monitor)).map(Self)
    }

    fn faded(&self, py: Python, factor: f64, least: f64) -> Self {
        Self(py.detach(|| self.0.faded(factor, least)))
    }

    fn held<'py>(&self, py: Python<'py>) -> PyPiece<'py> {
        PyPiece::new(py, py.detach(|| self.0.held(true)))
    }

    fn summary<'py>(&self, py: Python<'py>, search: PySearch) -> PyResult<PyPiece<'py>> {
        Ok(PyPiece::new(py, run(py, search, |search, monitor| self.0.summary(search, monitor))?))
    }
}
