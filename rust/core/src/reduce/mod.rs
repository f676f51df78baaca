//! A smaller problem from a larger: fewer points, fewer candidate centers, fewer pairs.

pub mod blocks;
pub mod candidates;
pub mod compress;
pub mod coverage;
pub mod distinct;
pub mod importance;
pub mod near_sites;
pub mod piece;
pub mod radius;
pub mod sample;
pub mod split;
