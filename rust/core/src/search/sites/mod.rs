//! Centers chosen from given sites: k-medoids, p-median and facility location.
//!
//! `multi_swap` moves sites, priced from each client's `two_nearest`, and `guided` restarts it from
//! the relaxation. Under a travel cutoff, `set_cover` finds a first feasible choice. On a small matrix,
//! `dense` makes the first descent.

pub mod dense;
pub mod guided;
pub mod multi_swap;
pub mod set_cover;
mod tuning;
pub mod two_nearest;
