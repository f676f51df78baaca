//! The tuning constants of the search for the most coverage, each with what it trades.

use crate::search::tuning;

tuning! {
    /// Of `maximal.rs`.
    POPULATION: Population {
        /// Its members at an effort of 1. More leave less work for each annealing.
        size: usize = 4,
        /// The share of the steps that goes to the first members, whose steps are hotter and take longer.
        founding_share: f64 = 0.65,
        /// The work on all children, as about so many first members. More keeps fewer cores busy.
        children: f64 = 2.8,
        /// The share of a child's work that goes to its parents' sites.
        crossing_share: f64 = 0.25,
        /// The first temperatures of a first member, among the sites of two parents, and of their child
        /// among all sites. The unit is the weight that a typical open site alone covers. Hotter forgets
        /// more of the start, and needs more steps to cool.
        founding: f64 = 0.035,
        crossing: f64 = 0.06,
        refining: f64 = 0.02,
        /// The last temperature, and the share of the steps that follow at none.
        last: f64 = 0.008,
        cold_share: f64 = 0.03,
        /// A site is tried once for itself, so many times more if the relaxation opens it, and so many if
        /// its reduced cost is within about this share of what a site covers. More stray less from the relaxation.
        share_draws: f64 = 20.0,
        cheap_draws: f64 = 10.0,
        cheap_share: f64 = 0.01,
    }
}
