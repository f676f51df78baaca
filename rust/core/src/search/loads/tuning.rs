//! The tuning constants of the searches under limits on the loads, step by step, each with what it trades.

use crate::search::tuning;

/// The centers that are listed for a row, beside those that it is at. More make a step dearer, and
/// fewer need more listings where prices jump.
pub const LISTED: usize = 4;

tuning! {
    /// Of `balanced.rs` and `lists.rs`.
    LISTS: Lists {
        /// While one assignment is being found, lists grow by up to this many more. That keeps prices from swinging.
        kept: usize = 16,
        /// The listings in one assignment before the lists are made sure to hold one, and in all.
        patience: usize = 25,
        max_turns: usize = 100,
        /// Up to this many centers, distances come from differences and not from products.
        few: usize = 12,
    }
}

tuning! {
    /// Of `regions.rs`.
    REGIONS: Regions {
        /// Where the limits differ, the share of trials in which two clusters trade their places.
        trading_share: f64 = 0.5,
        /// The clusters in a region. More let a swap pay off further away, and make every trial dearer.
        region: usize = 8,
        /// The share of regions that have two parts, so that a center can go far.
        far_share: f64 = 0.2,
        /// The most steps in a trial, and after a round.
        trial_steps: usize = 25,
        round_steps: usize = 6,
        /// A descent ends on a step that gains less than this share of the cost.
        tolerance: f64 = 2e-4,
        /// A trial is given up once this many more steps like the last could not win.
        patience: f64 = 4.0,
        /// The least trials in a round, so that threads have some each.
        min_trials: usize = 4,
        /// The share of the work that chains leave for their crossing.
        crossing_share: f64 = 0.15,
    }
}

tuning! {
    /// Of `exchange.rs`.
    EXCHANGES: Exchanges {
        /// The work on random exchanges that an effort of 1 buys for each row.
        row_work: f64 = 2e5,
        /// The rows that one search may displace: in a descent over all rows, and after a random exchange.
        deep: usize = 200,
        shallow: usize = 25,
        /// The rows of the dearest clusters, which may span wide gaps, are searched from without that limit.
        dearest: usize = 40,
        /// The times that random exchanges and a deep descent take turns.
        rounds: usize = 2,
        /// A gain below this share of the amounts that it comes from may be rounding.
        min_gain: f64 = 1e-11,
    }
}

tuning! {
    /// Of `guided.rs`.
    GUIDANCE: Guidance {
        /// Searches from different starts, at an effort of 1.
        chains: usize = 2,
        /// The work that mends the borders after a crossing, as a share of a chain's.
        crossing_share: f64 = 0.03,
        /// Steps of the relaxation at an effort of 1: on all sites and again on the core, and in each round
        /// of a dive. Fewer leave its rounded solution too rough to help.
        steps: f64 = 150.0,
        dive_steps: f64 = 30.0,
        dive_rounds: usize = 8,
        /// The steps on all sites read at most about this many entries, or for a gap at least a hundredth of them.
        first_entries: f64 = 2e8,
        /// The size of the core. A larger one misses fewer good sites, and makes each trial dearer.
        core_per_site: f64 = 5.0,
        core_base: usize = 40,
        /// The entries that a chain reads at an effort of 1: in all, and for each of up to so many clients.
        base_work: f64 = 2e6,
        client_work: f64 = 4e4,
        most_clients: f64 = 5000.0,
        /// Opening and closing give a search more ways to go wrong than swaps alone, so on few entries,
        /// and this far above the bound, it gets this many times the dives and the work.
        resizing: usize = 4,
        few_entries: usize = 200_000,
        wide_gap: f64 = 0.012,
        /// The first temperature, in what each open site is above the bound. Hotter needs more trials to cool.
        temperature: f64 = 1.5,
    }
}

tuning! {
    /// Of `moves.rs`.
    MOVES: Moves {
        /// A move must gain this share of the amounts that it is computed from, which rounding cannot.
        min_gain: f64 = 1e-11,
        /// The clients that are looked at for ejection in one visit to a site, about. More find deeper optima.
        ejections: usize = 300,
        /// What a penalty is multiplied by in each round. Less ends cheaper, in more rounds.
        rise: f64 = 2.0,
        /// A new packing starts at the prices of the split one, and this share of the usual penalty more.
        first_penalty: f64 = 0.3,
        /// The rounds in which a new packing may become feasible.
        first_rounds: usize = 200,
    }
}

tuning! {
    /// Of `swaps.rs`.
    SWAPS: Swaps {
        /// The share of trials that only displace clients.
        kicks: f64 = 0.1,
        /// A site's chance to be tried is its usage plus this. More strays further from the relaxation.
        exploration: f64 = 0.05,
        /// The rises of the penalties before a trial is given up. More save trials where capacity is tight.
        rounds: usize = 12,
        /// What a site's penalty is multiplied by after a trial that raised it, and after one that did not.
        penalty_rise: f64 = 1.3,
        penalty_fall: f64 = 0.95,
        /// The least penalty, in usual ones. Less lets each trial stir up more clients.
        least_penalty: f64 = 1.5,
        /// Sites are recentered if a trial is within this share of a cluster's cost of being kept.
        nearly: f64 = 0.3,
    }
}

tuning! {
    /// Of `proposal.rs`.
    PROPOSALS: Proposals {
        /// The share of swaps that close sites near those that they open.
        local: f64 = 0.7,
        /// The chance that a swap takes in one more site, up to the swap size; and, where the limits allow
        /// it, that it changes their number.
        growth: f64 = 0.3,
        resize: f64 = 0.4,
    }
}
