//! Centers chosen from given sites: k-medoids, p-median and facility location.
//!
//! `multi_swap` moves sites, priced from each client's `two_nearest`, and `guided` restarts it from
//! the relaxation. On a small matrix, `dense` makes the first descent.

pub mod dense;
mod descent;
pub mod guided;
pub mod multi_swap;
mod tuning;
pub mod two_nearest;
