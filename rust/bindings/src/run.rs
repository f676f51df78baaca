//! Runs a job of the core without the GIL, watching for signals and calling back into Python.

use std::ffi::CString;
use std::str::FromStr;

use kswap_core::{Error, Fault, Forced, Monitor, Progress, Search, Solution, Witness};
use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError, PyRuntimeWarning, PyValueError};
use pyo3::prelude::*;

/// `kswap._bridge._fields.Search`.
#[derive(FromPyObject)]
pub struct PySearch {
    swap_size: usize,
    effort: Option<f64>,
    time_limit: Option<f64>,
    gap: Option<f64>,
    seed: u64,
    threads: usize,
    listener: Option<Py<PyAny>>,
    method: Option<String>,
    without: Option<String>,
    min_gain: f64,
}

struct Watcher {
    callback: Option<Py<PyAny>>,
    /// What a signal handler, the callback or a warning raised.
    error: Option<PyErr>,
}

impl Monitor for Watcher {
    fn interrupted(&mut self) -> bool {
        if self.error.is_none() {
            self.error = Python::try_attach(|py| py.check_signals().err()).flatten();
        }
        self.error.is_some()
    }

    fn listens(&self) -> bool {
        self.callback.is_some()
    }

    fn progress(&mut self, Progress { seconds, cost, bound, done }: Progress) -> bool {
        let Some(callback) = self.callback.as_ref().filter(|_| self.error.is_none()) else {
            return true;
        };
        let answer = Python::try_attach(|py| {
            callback.call1(py, (seconds, cost, bound, done))?.is_truthy(py)
        });
        answer.unwrap_or(Ok(true)).unwrap_or_else(|error| {
            self.error = Some(error);
            true
        })
    }

    fn withdrawn(&mut self, bound: f64, cost: f64) {
        let message = format!(
            "a lower bound was withdrawn: {bound:?} is above the cost {cost:?}. The solution and \
             its cost are valid. This is a fault in kswap; please report it"
        );
        let warn = |py: Python| {
            PyErr::warn(py, &py.get_type::<PyRuntimeWarning>(), &CString::new(message)?, 1)
        };
        self.error = self.error.take().or_else(|| Python::try_attach(warn)?.err());
    }
}

pyo3::create_exception!(
    _core,
    Infeasible,
    PyValueError,
    "No solution within the limits was found."
);
pyo3::create_exception!(
    _core,
    Unserved,
    Infeasible,
    "Holds a client's position, and what it cannot reach."
);

/// Sets one of the attributes that `kswap._errors` reads.
fn with_field(error: PyErr, name: &str, value: impl for<'py> IntoPyObject<'py>) -> PyErr {
    Python::attach(|py| error.value(py).setattr(name, value)).err().unwrap_or(error)
}

pub fn to_python_error(error: Error) -> PyErr {
    match error {
        Error::At(fault) => {
            let error = PyValueError::new_err(fault.to_string());
            let Fault { argument, before, axis, index, after, is_nan } = *fault;
            with_field(error, "fault", (argument, before, index, after, axis, is_nan))
        }
        Error::InDataset { index, error } => with_field(to_python_error(*error), "dataset", index),
        Error::Invalid(_) | Error::TooLarge(_) => PyValueError::new_err(error.to_string()),
        Error::Infeasible(_) => Infeasible::new_err(error.to_string()),
        Error::Unserved { client, detail } => Unserved::new_err((client, detail)),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        Error::Threads(_) => PyRuntimeError::new_err(error.to_string()),
    }
}

fn named<T: FromStr>(name: Option<String>) -> PyResult<Option<T>> {
    let parse = |name: String| {
        name.parse()
            .map_err(|_| PyValueError::new_err(format!("no method or step is called {name:?}")))
    };
    name.map(parse).transpose()
}

pub fn run<T: Send>(
    py: Python,
    PySearch {
        swap_size,
        effort,
        time_limit,
        gap,
        seed,
        threads,
        listener,
        method,
        without,
        min_gain,
    }: PySearch,
    job: impl FnOnce(Search, &mut dyn Monitor) -> kswap_core::Result<T> + Send,
) -> PyResult<T> {
    let forced = Forced { method: named(method)?, without: named(without)? };
    let search = Search { swap_size, effort, time_limit, gap, min_gain, seed, threads, forced };
    let mut watcher = Watcher { callback: listener, error: None };
    let result = py.detach(|| job(search, &mut watcher));
    watcher.error.map_or_else(|| result.map_err(to_python_error), Err)
}

pub type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// Indices as NumPy's int32, in place. The core keeps them below 2^31, or all ones for "none".
pub fn indices(py: Python<'_>, values: Vec<u32>) -> Array<'_, i32> {
    values.into_iter().map(|value| value as i32).collect::<Vec<_>>().into_pyarray(py)
}

/// `kswap._bridge._fields.Step`.
#[derive(IntoPyObject)]
struct PyStep {
    seconds: f64,
    cost: f64,
    bound: Option<f64>,
}

/// `kswap._bridge._fields.Witness`.
#[derive(IntoPyObject)]
struct PyWitness<'py> {
    rows: Array<'py, i32>,
    caps: Array<'py, f32>,
    unit: f64,
    cuts: Array<'py, i32>,
    prices: Array<'py, f64>,
}

/// `kswap._bridge._fields.Result`.
#[derive(IntoPyObject)]
pub struct PySolution<'py> {
    centers: Array<'py, f64>,
    sites: Vec<u32>,
    labels: Array<'py, i32>,
    loads: Array<'py, f64>,
    cluster_costs: Option<Array<'py, f64>>,
    cost: f64,
    reach: Option<f64>,
    lower_bound: Option<f64>,
    multipliers: Option<Array<'py, f64>>,
    certificate: Option<Vec<PyWitness<'py>>>,
    history: Vec<PyStep>,
    stop_reason: &'static str,
    method: &'static str,
    iterations: usize,
}

impl<'py> PySolution<'py> {
    pub fn new(py: Python<'py>, solution: Solution) -> Self {
        let step = |Progress { seconds, cost, bound, .. }| PyStep { seconds, cost, bound };
        let witness = |Witness { rows, caps, unit, cuts, prices }| PyWitness {
            rows: indices(py, rows),
            caps: caps.into_pyarray(py),
            unit,
            cuts: indices(py, cuts.into_flattened()),
            prices: prices.into_pyarray(py),
        };
        Self {
            certificate: solution.certificate.map(|all| all.into_iter().map(witness).collect()),
            centers: solution.centers.into_pyarray(py),
            sites: solution.sites,
            labels: indices(py, solution.labels),
            loads: solution.loads.into_pyarray(py),
            cluster_costs: (!solution.cluster_costs.is_empty())
                .then(|| solution.cluster_costs.into_pyarray(py)),
            cost: solution.cost,
            reach: solution.reach,
            lower_bound: solution.lower_bound,
            multipliers: solution.multipliers.map(|values| values.into_pyarray(py)),
            history: solution.history.into_iter().map(step).collect(),
            stop_reason: solution.stop_reason.into(),
            method: solution.method.into(),
            iterations: solution.iterations,
        }
    }
}
