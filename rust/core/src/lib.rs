//! k-means, k-median, k-medoids and facility location by multi-swap local search.
//!
//! ```
//! use kswap_core::{Points, Search, Values, free};
//!
//! let points = Points::new(Values::Double(&[0.0, 1.0, 8.0, 9.0]), 1, None)?;
//! let solution = free::cluster(&points, 2, None, Default::default(), Search::default(), &mut ())?;
//! assert_eq!(solution.cost, 1.0);
//! # Ok::<(), kswap_core::Error>(())
//! ```

mod bound;
mod driver;
mod error;
pub mod free;
mod kernels;
pub mod numbering;
mod points;
mod power;
mod precision;
mod random;
pub mod sites;
mod solution;

pub use driver::{Monitor, Search, memory};
pub use error::{Error, Result};
pub use points::{Points, Values};
pub use power::Power;
pub use solution::{Progress, Solution, StopReason};
