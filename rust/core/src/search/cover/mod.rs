//! Sites that cover clients, where distances count only as near enough or not.
//!
//! `row_weighting` covers every client with few or cheap sites. Where some clients stay uncovered,
//! `annealing` covers as much weight as a budget allows, and a `population` crosses its results.

pub mod annealing;
pub mod chains;
pub mod maximal;
pub mod row_weighting;
mod subset;
mod tuning;
