//! Searches under limits on the loads: capacities of sites, and sizes of clusters.
//!
//! For given sites, `transport` finds the best assignment in which clients may be split, and a
//! `packing` makes it whole. Sites change by `swaps`, from starts that a relaxation has `guided`.
//! Free centers change by `balanced` Lloyd steps, which offer each row short `lists` of them, and by
//! swaps in `regions`; their rows are then made `whole`. Clusters of a few rows `exchange` them instead.
//! When time is up, a `greedy` assignment stands in for the best.

pub mod balanced;
pub mod exchange;
mod greedy;
pub mod guided;
mod lists;
mod moves;
mod neighbours;
mod packing;
mod proposal;
mod regions;
mod swaps;
mod transport;
mod tuning;
mod whole;
