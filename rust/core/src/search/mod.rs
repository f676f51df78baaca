//! Local search: a solution in, a better one out.

pub mod annealing;
pub mod centers;
pub mod cover;
pub mod crossing;
pub mod line;
pub mod loads;
pub mod multistart;
pub mod population;
pub mod rho_swap;
pub mod sites;

/// Declares a struct of tuning constants, and its one value.
macro_rules! tuning {
    ($(#[$doc:meta])* $value:ident: $name:ident { $($(#[$note:meta])* $field:ident: $type:ty = $setting:expr,)+ }) => {
        $(#[$doc])*
        pub struct $name { $($(#[$note])* pub $field: $type,)+ }
        pub const $value: $name = $name { $($field: $setting,)+ };
    };
}
pub(crate) use tuning;
