//! The order of things: stages, proofs, branching, sweeps and batches. Every call starts here.

pub mod centers;
pub mod numbering;
pub mod sites;
