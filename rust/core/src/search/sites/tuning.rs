//! The tuning constants of the search among sites, step by step, each with what it trades.

use crate::search::tuning;

tuning! {
    /// Of `guided.rs`.
    GUIDANCE: Guidance {
        /// Steps of the relaxation at an effort of 1. Fewer leave its rounded solution too rough to help.
        steps: f64 = 120.0,
        /// The size of the core. A larger one misses fewer good sites, and makes each trial dearer.
        core_per_site: f64 = 3.0,
        core_base: usize = 60,
        /// What an effort of 1 buys, in all and for each open site: trials, unless their work runs out.
        base_trials: f64 = 200.0,
        site_trials: f64 = 3.5,
        /// That work, in all and for each client.
        base_work: f64 = 2e5,
        client_work: f64 = 1400.0,
        /// Descents from the relaxation's rounded solutions. More cost little, and help where it is in doubt.
        restarts: usize = 4,
        /// Opening and closing give a search more ways to go wrong than swaps alone, so it gets this many
        /// times the restarts, and its square times the work.
        resizing: usize = 3,
        /// A cover is looked for if opening makes up this share of the cost, with this work at an effort of 1.
        cover_share: f64 = 0.8,
        cover_work: f64 = 3e7,
    }
}

tuning! {
    /// Of `descent.rs`.
    DESCENT: Descent {
        /// A batch of sites has about this many entries, unless that makes fewer batches than this. More keep
        /// more threads busy, and price more sites that the best of them then spoil.
        batch_entries: usize = 200_000,
        least_batches: usize = 8,
        /// The entries in a batch below which sharing it out costs more than it saves.
        worth_sharing: usize = 10_000,
    }
}

tuning! {
    /// Of `multi_swap.rs`.
    SWAPS: Swaps {
        /// At the start, a multi-swap that loses this share of a mean cluster's cost is kept one time in
        /// e. Hotter escapes deeper local optima, and needs more trials to cool down again.
        temperature: f64 = 0.02,
        /// The share of a kick's swaps that close the best site for them. The rest close a random one
        /// nearby or, at `far_share`, the one that is cheapest to lose anywhere.
        best_share: f64 = 0.5,
        far_share: f64 = 0.3,
    }
}
