//! The input: rows and weights, the frame that a search sees them in, and the site problem.

mod digest;
pub mod dimension;
pub mod distances;
pub mod frame;
pub mod grouping;
pub mod groups;
pub mod loads;
pub mod masks;
pub mod neighbours;
pub mod points;
pub mod power;
pub mod precision;
pub mod problem;
pub mod screen;
pub mod sparse;
pub mod table;
pub mod values;
