//! The tuning constants of annealing, step by step, each with what it trades.

use crate::search::tuning;

/// What depends on how rows are priced.
#[derive(Clone, Copy)]
pub struct Regime {
    /// Passes at an effort of 1. More lower the cost ever more slowly.
    pub passes: f64,
    /// Spare centers for each one wanted; later cycles take a random share of them. More give the
    /// closing a wider choice, and make passes dearer unless they are in batches.
    pub spare_share: f64,
    /// The steps in which they close. More judge each center among fewer that are yet to close, and
    /// each takes a full pass.
    pub steps: f64,
    /// The first temperature, as a share of the typical margin between a row's two best prices. Higher
    /// escapes deeper local optima, and may dissolve the clusters.
    pub temperature: f64,
}

pub const SPARSE: Regime = Regime { passes: 21.0, spare_share: 0.3, steps: 5.0, temperature: 0.25 };
pub const DENSE: Regime = Regime { passes: 30.0, spare_share: 0.3, steps: 5.0, temperature: 0.4 };
pub const BATCHED: Regime =
    Regime { passes: 24.0, spare_share: 1.0, steps: 12.0, temperature: 0.25 };

tuning! {
    /// Of `mod.rs`.
    SEARCH: Search {
        /// float32 products serve while the cost is this share of the cost at the origin.
        resolution: f64 = 1e-3,
        /// The rows that a search runs on, for each center and at least, where there are twice as many.
        /// More leave less to the last passes, and take longer.
        sample_per_center: usize = 128,
        least_sample: usize = 40_000,
        /// The passes in batches that even an effort of 0 gets. A row needs them to find its rivals.
        least_passes: usize = 2,
        /// Rows behind each center of a fresh seed. More give the first pass a better start.
        seed_rows: usize = 80,
        /// Spare centers beside the regime's share.
        spare_extra: f64 = 4.0,
        /// Fewer passes than this leave no time to close spare centers well.
        min_swap_passes: usize = 8,
        /// Short passes over all rows after a search on a sample. In batches the first few are noisy, at
        /// a temperature that falls from this share of the typical margin.
        last_passes: usize = 5,
        last_noisy_passes: f64 = 3.0,
        last_temperature: f64 = 0.15,
    }
}

tuning! {
    /// Of `cycle.rs`.
    SCHEDULE: Schedule {
        /// The highest first temperature, as a share of a row's price.
        max_temperature: f64 = 0.05,
        /// The share of the passes after which there is no noise.
        cold: f64 = 0.85,
        /// Spare centers close between these shares of the passes.
        closing_from: f64 = 0.15,
        closing_until: f64 = 0.65,
        /// One pass in √k / 2 is full, within these limits. Fewer miss rivals that have come near.
        least_period: f64 = 3.0,
        most_period: f64 = 12.0,
        /// Rivals are remembered up to this many margins, times the root of the share of rows that just moved.
        reach: f64 = 1.5,
        /// Cold passes go on, for up to as many again, while more than this share of the rows moves.
        settled_share: f64 = 0.002,
        /// The most rounds of swaps for far rows after a cycle. Each takes four full passes.
        far_swaps: usize = 6,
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
    /// Of `opening.rs`.
    SPLITS: Splits {
        /// Rows that are read to split a cluster, within one to `max_sweeps` sweeps. More find better cuts.
        split_visits: f64 = 2000.0,
        max_sweeps: f64 = 4.0,
        /// A round makes the splits that gain at least this share of its best. More needs more rounds.
        split_share: f64 = 0.5,
    }
}

tuning! {
    /// Of `closing.rs`.
    CLOSING: Closing {
        /// A cluster may close in the place of a receiver if it is missed more by up to this share. Less
        /// leaves more to later passes, which then have to be full.
        tolerance: f64 = 1.0,
    }
}

tuning! {
    /// Of `candidates.rs` and `batches.rs`.
    CANDIDATES: Candidates {
        /// The candidates in a full pass and in a short one. More miss fewer moves, and take longer.
        size: usize = 95,
        short_size: usize = 47,
        /// The share of them that may be rivals which the rows remember. The rest are new guesses.
        remembered_share: f64 = 0.6,
        /// A short pass visits the rows whose second choice lies within this share of its reach.
        reach: f64 = 0.5,
        /// A batch is priced again in floats if the error of its bytes is above this share of the prices.
        byte_error: f32 = 0.02,
        /// The share of its weight that a cluster may lose or gain in one block.
        lost_share: f64 = 0.33,
        gained_share: f64 = 0.33,
        /// Clusters are opened in levels, each with this many times the last. Less takes more passes.
        growth: f64 = 3.0,
    }
}

tuning! {
    /// Of `limits.rs`.
    LIMITS: Limits {
        /// The share of a price's estimated change that a pass makes. More lets the prices swing.
        step: f64 = 0.4,
        /// The power of a cluster's excess weight by which its split is preferred.
        urgency: f64 = 2.0,
    }
}
