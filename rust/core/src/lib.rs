//! k-means, k-median, k-medoids and facility location by multi-swap local search.
//!
//! This crate is internal to the Python package, and may change in any release.
//!
//! ```
//! use kswap_core::solve::centers::{Request, cluster};
//! use kswap_core::{Points, Search, Values};
//!
//! let points = Points::new(Values::Double(&[0.0, 1.0, 8.0, 9.0]), None, 1, None)?;
//! let request = Request::new(points, 2, Default::default());
//! let solution = cluster(request, Search::default(), &mut ())?;
//! assert_eq!(solution.cost, 1.0);
//! # Ok::<(), kswap_core::Error>(())
//! ```

// Each folder uses only those above it. `tests/layers.rs` holds them to that.
mod error;

mod kernels;

mod driver;

mod data;

mod reduce;

mod bound;

mod search;

pub mod solve;

pub use data::distances::{
    Gower, Graph, Lists, Matrix, Metric, Pairs, PointCloud, first_unusable, shortest_links,
};
pub use data::grouping::Grouping;
pub use data::groups::number_keys;
pub use data::loads::Capacities;
pub use data::points::Points;
pub use data::power::Power;
pub use data::problem::{Limits, Problem};
pub use data::sparse::sort_rows;
pub use data::values::{Pattern, Values};
pub use driver::method::{Forced, Method, Step};
pub use driver::solution::{Progress, Solution, StopReason, Witness};
pub use driver::{Monitor, Search, memory, projection};
pub use error::{Error, Fault, Result};
pub use reduce::candidates::candidate_centers;
pub use reduce::piece::{Floats, Piece};
pub use search::centers::{Constraints, Options};
pub use search::rho_swap::{Rule, rho_swap};
