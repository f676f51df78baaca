//! `kswap._core`: converts arrays, releases the GIL and maps errors. The algorithms are in
//! `kswap-core`, and the public interface is the Python package.

mod arrays;
mod batch;
mod free;
mod run;
mod sites;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::batch::{cluster_many, sweep};
    #[pymodule_export]
    use crate::free::{
        assign, candidate_centers, check_points, cluster, phases, slopes, steps, summarise,
    };
    #[pymodule_export]
    use crate::sites::{assign_sites, check_problem, distance_table, rho_swap, solve};

    /// The cores that this process may use, within its affinity mask and container quota.
    #[pyo3::pyfunction]
    fn cores() -> usize {
        std::thread::available_parallelism().map_or(1, usize::from)
    }
}
