//! The tuning constants of annealing, step by step, each with what it trades.

use crate::search::tuning;

tuning! {
    /// Of `mod.rs`.
    SEARCH: Search {
        /// float32 products serve while the cost is this share of the cost at the origin.
        resolution: f64 = 1e-3,
        /// Passes at an effort of 1, for dense and for sparse rows. More lower the cost ever more slowly.
        dense_passes: f64 = 30.0,
        sparse_passes: f64 = 21.0,
        /// The rows that a search runs on, for each center and at least, where there are twice as many.
        /// More leave less to the last passes, and take longer.
        sample_per_center: usize = 128,
        least_sample: usize = 40_000,
        /// Rows behind each center of a fresh seed. More give the first pass a better start.
        seed_rows: usize = 80,
        /// Spare centers for each one wanted, and a few more; later cycles take a random share of them.
        /// More give the closing a wider choice, and make passes dearer.
        spare_share: f64 = 0.3,
        spare_extra: f64 = 4.0,
        /// Fewer passes than this leave no time to close spare centers well.
        min_swap_passes: usize = 8,
        /// Short passes over all rows after a search on a sample.
        last_passes: usize = 6,
    }
}

tuning! {
    /// Of `cycle.rs`.
    SCHEDULE: Schedule {
        /// The first temperature, as a share of the typical margin between a row's two best prices, for dense
        /// and for sparse rows, and its most. Higher escapes deeper local optima, and may dissolve the clusters.
        dense_temperature: f64 = 0.4,
        sparse_temperature: f64 = 0.25,
        max_temperature: f64 = 0.05,
        /// The share of the passes after which there is no noise.
        cold: f64 = 0.85,
        /// Spare centers close in this many steps, between these shares of the passes. More steps judge
        /// each center among fewer that are yet to close, and each takes a full pass.
        steps: f64 = 5.0,
        closing_from: f64 = 0.15,
        closing_until: f64 = 0.65,
        /// One pass in √k / 2 is full, within these limits. Fewer miss rivals that have come near.
        least_period: f64 = 3.0,
        most_period: f64 = 12.0,
        /// Rivals are remembered up to this many margins, times the root of the share of rows that just moved.
        reach: f64 = 1.5,
        /// Cold passes go on, for up to as many again, while more than this share of the rows moves.
        settled_share: f64 = 0.002,
    }
}

tuning! {
    /// Of `passes.rs`.
    PASSES: Passes {
        /// The most blocks in a pass. More let rows see each other's moves sooner, and keep threads waiting.
        blocks: usize = 8,
        /// The least rows in a block, so that it outweighs the work between blocks: for each cluster where
        /// the panels are laid out anew and where they are not, and in all for sparse rows.
        full_block_rows: usize = 32,
        short_block_rows: usize = 2,
        sparse_block: usize = 400,
        /// The products in a block below which sharing it out costs more than it saves.
        worth_sharing: usize = 300_000,
    }
}

tuning! {
    /// Of `swaps.rs`.
    SPLITS: Splits {
        /// Rows that are read to split a cluster, within one to `max_sweeps` sweeps. More find better cuts.
        split_visits: f64 = 2000.0,
        max_sweeps: f64 = 4.0,
        /// A round makes the splits that gain at least this share of its best. More needs more rounds.
        split_share: f64 = 0.5,
    }
}
