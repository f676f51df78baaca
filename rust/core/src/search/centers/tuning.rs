//! The tuning constants of swaps in regions, step by step, each with what it trades.

use crate::search::tuning;

/// What a chain does on one level.
#[derive(Clone, Copy)]
pub struct Phase {
    pub shaking: f64,
    pub swaps: f64,
    pub temperature: f64,
}

tuning! {
    /// Of `multilevel.rs`.
    LEVELS: Levels {
        /// Cells for each center on the coarsest level, at an effort of 1. Fewer make trials cheaper,
        /// and their verdicts less true to the data.
        coarse_cells: usize = 24,
        /// The same on the finest level. More leave less for the polish, and take longer to cut.
        fine_cells: usize = 128,
        /// Rows that lack values are sampled, and a level then has this many times the points. Fewer let
        /// the noise of the sample choose among the local optima.
        sampled: [f64; 2] = [2.0, 3.5],
        /// The least cells for likely outliers, as a share of the coarsest level. Fewer lump scattered rows
        /// together, which then pass for a cluster.
        suspect_share: f64 = 0.5,
        /// Trials in vain for each center, at an effort of 1, after which a level is left. Fewer save time
        /// on data with clear clusters, and miss the rare swap elsewhere.
        patience: f64 = 12.0,
        /// The effort that seeding and crossing one more chain counts for.
        chain_effort: f64 = 0.1,
    }
}

tuning! {
    /// Of `chain.rs`.
    CHAIN: Chain {
        /// Centers beyond k in a seed, as a share of k. More leave more choice of which to close, and
        /// take more passes to close well.
        spare: f64 = 0.35,
        /// In more dimensions than this, shaking leaves many means with one point each, and is left out.
        shaken_dim: usize = 64,
        /// A center leaves its far points if it saves less there than this share of its expected worth. More
        /// wins back more centers, and gives up more clusters that are small but real.
        worth: f64 = 0.9,
        /// The shares of a chain's work that shake and that swap, on the coarse level and on the finer. A
        /// higher starting temperature escapes deeper local optima, and needs more trials to cool down again.
        compressed: [Phase; 2] = [
            Phase { shaking: 0.15, swaps: 0.49, temperature: 0.4 },
            Phase { shaking: 0.18, swaps: 0.18, temperature: 0.15 },
        ],
        /// The same where the levels are samples. A small sample can judge only large gains.
        sampled: [Phase; 2] = [
            Phase { shaking: 0.1, swaps: 0.1, temperature: 0.1 },
            Phase { shaking: 0.7, swaps: 0.05, temperature: 0.0 },
        ],
    }
}

tuning! {
    /// Of `ward.rs`.
    SEEDING: Seeding {
        /// More cells repair more of the cuts that fell inside a cluster; merging is quadratic in them.
        /// The number is drawn from this range, which is what makes seeds differ.
        fewest_cells: f64 = 1.8,
        most_cells: f64 = 3.3,
        /// With no more points than this for each center, finding the closest pairs is most of the problem.
        /// Merging then starts from the points themselves, and shaking, which would spoil that, is left out.
        few_points: usize = 3,
    }
}

tuning! {
    /// Of `shaking.rs`.
    SHAKING: Shaking {
        /// The least work in one task of a pass. Less keeps more threads busy, and leaves more sums to add up.
        part_work: f64 = 4e3,
        /// The first variance of the noise in the plane, as a share of a cluster's own. More escapes deeper
        /// local optima, and needs more passes to cool.
        temperature: f64 = 0.02,
        /// A step goes this much past the mean, and repeats this much of the step before. More of either
        /// converges sooner, and swings for longer.
        overshoot: f64 = 0.5,
        momentum: f64 = 0.2,
        /// The share of the work that renews the shortlists. More keeps them truer, and leaves fewer passes.
        surveys: f64 = 0.36,
        /// Fewer passes than this leave the centers worse than they found them.
        min_passes: f64 = 8.0,
        /// The same on a sample of rows that lack values, where the spare centers have yet to close.
        min_sampled_passes: f64 = 14.0,
        /// Their shortlists are priced at this share of all centers.
        listed_share: f64 = 0.3,
        /// Spare centers close between these shares of the passes, in about this many steps.
        closing_from: f64 = 0.1,
        closing_until: f64 = 0.75,
        closing_steps: usize = 6,
        /// A center that closes keeps this many of its neighbours open for that step, since they take its points.
        receivers: usize = 3,
        /// The share of a center's earlier loss that counts in the next. More averages out more noise, and lags.
        memory: f64 = 0.4,
        /// Noise is drawn once, and each pass reads it from one of this many offsets.
        offsets: usize = 512,
    }
}

tuning! {
    /// Of `groups.rs`.
    SHORTLISTS: Shortlists {
        /// A group looks this many of its radii beyond the second center from its middle. At 2 it would
        /// miss no point's two nearest; less is quicker.
        reach: f64 = 1.2,
        /// A center is shortlisted if it is within this share, over the dimension, of some point's second
        /// squared distance. More lets a list serve for longer, and makes passes dearer.
        margin: f64 = 1.0,
    }
}

tuning! {
    /// Of `multi_swap.rs`.
    SWAPS: Swaps {
        /// A swap must gain this share of its region's cost, which rounding alone cannot.
        min_gain: f64 = 2e-6,
        /// Work on trials for each unit spent settling. Less keeps the borders of regions fresher.
        trials_per_settling: f64 = 5.0,
        /// A round that gains this share of the cost shows that the search is far from done, and leaves
        /// it half of its budget at least. Less would make more searches run over.
        large_gain: f64 = 0.02,
        /// On one thread, a round has a trial for every so many centers. Fewer make more trials overlap, and
        /// spend less between rounds.
        centers_per_trial: usize = 25,
    }
}

tuning! {
    /// Of `proposal.rs`.
    PROPOSALS: Proposals {
        /// The share of swaps that rearrange one neighbourhood. The rest carry a center that is cheap to
        /// lose into a dear cluster, however far away.
        local_share: f64 = 0.5,
        /// The chance that a local swap takes in one more center, up to the swap size.
        growth: f64 = 0.2,
        /// Clusters gathered around a local swap, and around each end of a far one, in the plane. More
        /// let a swap pay off further away, and make every trial dearer.
        local_region: usize = 8,
        far_region: usize = 6,
        /// A local swap picks its centers from this many more clusters than it exchanges.
        choice: usize = 3,
        /// How much each failed swap counts against drawing the same cluster again. More spreads the
        /// trials wider, and gives up sooner on clusters that only needed a luckier opening.
        failure_penalty: f64 = 0.1,
    }
}

tuning! {
    /// Of `region.rs`.
    DESCENT: Descent {
        /// A trial that still needs this many steps is a crawl that the next settling can finish.
        max_steps: usize = 40,
        /// A trial is given up once this many more steps like the last could not win. More patience
        /// loses fewer good swaps, and spends longer on the bad ones.
        patience: f64 = 3.0,
        /// A step that gains less than this share of the region's cost ends the descent.
        tolerance: f64 = 3e-4,
        /// After Lloyd's steps stall, single moves are expected to gain this many points' cost for each
        /// cluster. More tries them on more trials.
        hartigan_share: f64 = 0.3,
    }
}

tuning! {
    /// Of `lloyd.rs`.
    POLISH: Polish {
        /// Passes go on past the tolerance until they have visited this many points in all, which lets
        /// small inputs reach an exact fixed point for next to nothing.
        free_visits: usize = 100_000,
        /// The same in a refit, where each pass more may move rows for next to no gain.
        plain_visits: usize = 10_000,
        /// Rows of twice this many dimensions or more count as several.
        long: usize = 32,
    }
}

tuning! {
    /// Of `minibatch.rs`.
    MINIBATCH: MiniBatch {
        /// The rows that are visited at an effort of 1: for each center, and at least.
        visits: f64 = 2048.0,
        least_visits: f64 = 65_536.0,
        /// The rows that a center remembers at first, and at last as a share of its visits. A shorter memory escapes
        /// more local optima, and leaves more noise.
        first_memory: f64 = 16.0,
        last_memory: f64 = 0.125,
        /// A batch has this share of the rows that are remembered. More let the centers lag, and move them less often.
        batch: f64 = 0.25,
        /// The sample of the first search, for each center and at least, and its share of the effort.
        seed_rows: usize = 8,
        least_seed: usize = 512,
        seed_effort: f64 = 0.05,
        /// The tiles times the centers from which a batch is shared among threads.
        worth_sharing: usize = 1024,
    }
}
