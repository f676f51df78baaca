//! `kswap._core`: converts arrays, releases the GIL and maps errors. The algorithms are in
//! `kswap-core`, and the public interface is the Python package.

#[cfg(target_os = "linux")]
mod allocator;
mod arrays;
mod batch;
mod centers;
mod coreset;
mod model;
mod problem;
mod run;
mod sites;

/// threadpoolctl tells this library from others called `_core` by this symbol.
// SAFETY: the name is this project's own, so no other library defines it.
#[unsafe(no_mangle)]
pub extern "C" fn kswap_is_loaded() {}

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::arrays::sort_rows;
    #[pymodule_export]
    use crate::batch::{cluster_groups, cluster_many, number_keys, sweep};
    #[pymodule_export]
    use crate::centers::{
        blank_rows, candidate_centers, check_fixed, check_points, check_sizes, cluster, digest,
        order_centers, phases, polish,
    };
    #[pymodule_export]
    use crate::coreset::Tiers;
    #[pymodule_export]
    use crate::model::{center_distances, descend, gradients, label, nearest};
    #[pymodule_export]
    use crate::run::{Infeasible, Unserved};
    #[pymodule_export]
    use crate::sites::{
        assign_sites, check_cloud, check_problem, cover_clients, distance_table, first_unusable,
        renumber_medoids, rho_swap, shortest_links, silhouettes, solve, trip_lengths, two_nearest,
    };

    #[pyo3::pyfunction]
    fn require_memory(need: f64, what: String, instead: String) -> pyo3::PyResult<()> {
        kswap_core::memory::require(need, || [what, instead]).map_err(crate::run::to_python_error)
    }

    type Projected = (f64, f64, Vec<(String, [f64; 2])>, Vec<(usize, f64)>);

    /// The seconds that were saved since the last call, the serial ones at its end, the two waits of each line that
    /// shares out work, and the swaps of crossings.
    #[pyo3::pyfunction]
    fn project(cores: usize) -> Projected {
        let found = kswap_core::projection::project(cores);
        let named =
            found.waits.iter().map(|(at, &waits)| (format!("{}:{}", at.file(), at.line()), waits));
        (found.saved, found.since_last_call(), named.collect(), found.swaps)
    }

    /// The cores that this process may use, within its affinity mask and container quota.
    #[pyo3::pyfunction]
    fn cores() -> usize {
        std::thread::available_parallelism().map_or(1, usize::from)
    }
}
