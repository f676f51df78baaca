//! The searches by name, and the switch with which tests and benchmarks overrule a plan.

use strum::{EnumString, IntoStaticStr};

/// `docs/methods.md` describes each.
#[derive(Debug, Clone, Copy, PartialEq, Eq, EnumString, IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Method {
    DynamicProgram,
    Multistart,
    RegionalSwaps,
    CrossedSwaps,
    Annealing,
    MiniBatch,
    BalancedSwaps,
    CyclicExchange,
    Lloyd,
    SiteSwaps,
    SampledSwaps,
    Snapping,
    CapacitatedSwaps,
    CoverAnnealing,
    RowWeighting,
    RhoSwap,
}

/// A part of some method that can be left out, to measure what it earns.
#[derive(Debug, Clone, Copy, PartialEq, Eq, EnumString)]
#[strum(serialize_all = "kebab-case")]
pub enum Step {
    Ward,
    Shaking,
    SpareCenters,
    Noise,
    Swaps,
    SingleMoves,
    Crossover,
    Descent,
    Restarts,
    Cover,
    Dive,
    Recenter,
    WholeSwaps,
    LiftedBound,
    CellBound,
    /// Without it a bound is raised a little at the end, so that tests can see it withdrawn.
    TrueBound,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Forced {
    pub method: Option<Method>,
    pub without: Option<Step>,
}

impl Forced {
    /// The forced method, if it is one of `these`.
    pub fn among(self, these: &[Method]) -> Option<Method> {
        self.method.filter(|method| these.contains(method))
    }

    pub fn runs(self, step: Step) -> bool {
        self.without != Some(step)
    }
}
