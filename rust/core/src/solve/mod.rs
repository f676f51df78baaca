//! The order of things: stages, proofs, branching, sweeps and batches. Every call starts here.

mod branch;
pub mod centers;
pub mod coreset;
pub mod cover;
pub mod measures;
pub mod numbering;
mod plain;
pub mod sites;
mod stages;

use crate::driver::memory::{self, grouped};
use crate::error::Result;

/// Refuses to label more `rows` than there is memory for, at `bytes` each.
fn require_labels(rows: usize, bytes: usize) -> Result<()> {
    memory::require((rows * bytes) as f64, || {
        [format!("labelling {} rows", grouped(rows)), "Pass fewer rows at a time.".into()]
    })
}
