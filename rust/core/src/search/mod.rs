//! Local search: a solution in, a better one out.

pub mod annealing;
pub mod centers;
pub mod line;
pub mod loads;
pub mod rho_swap;
pub mod sites;
