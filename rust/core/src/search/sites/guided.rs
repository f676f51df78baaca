//! Everything that the search does on one instance: descend, relax, restart, multi-swap.

use super::multi_swap::SwapBudget;
use super::tuning::GUIDANCE;
use super::two_nearest::State;
use crate::bound::volume::{Ascent, Volume};
use crate::data::problem::{positions, union};
use crate::driver::Driver;
use crate::driver::method::Step;
use crate::driver::random::Random;
use crate::reduce::coverage::Coverage;
use crate::reduce::near_sites::Instance;
use crate::search::cover::row_weighting::CoverSearch;
use crate::search::population;

/// What a search on an instance found.
pub struct Improved {
    /// Positions in the instance, as is the core.
    pub open: Vec<u32>,
    /// The sites that the relaxation found most promising.
    pub core: Vec<u32>,
    /// A lower bound on the instance, and the multipliers behind it.
    pub bound: f64,
    pub multipliers: Vec<f64>,
}

/// A one-swap optimum reached from `open`, and its cost.
pub fn descend(
    instance: &Instance,
    open: &[u32],
    random: &mut Random,
    driver: &Driver,
) -> (Vec<u32>, f64) {
    let mut state = State::new(instance, open, driver.threads);
    state.descend(random, driver);
    (state.open_sites(), state.cost)
}

/// Descends from `open`, relaxes the instance, and follows the relaxation.
pub fn improve(
    instance: &Instance,
    open: &[u32],
    warm: Option<Vec<f64>>,
    effort: f64,
    random: &mut Random,
    driver: &Driver,
) -> Improved {
    let (mut open, cost) = descend(instance, open, random, driver);
    let mut volume = Volume::new(instance, &open, warm);
    let steps = (GUIDANCE.steps * effort).min(3000.0) as usize;
    volume.ascend(Ascent { steps, cost, gap: 0.0 }, driver);
    driver.spent(0.4 * effort);
    let mut core = Vec::new();
    if !volume.proves(cost, 0.0) && effort > 0.0 && !driver.stopped() {
        (open, core) = follow(instance, &volume, &open, effort, random, driver);
    }
    if let Some(fewer) = fewer_sites(instance, &open, &volume, effort, random, driver) {
        let found = follow(instance, &volume, &fewer, 0.1 * effort, random, driver).0;
        open = if instance.cost(&found) < instance.cost(&open) { found } else { open };
    }
    Improved { open, core, bound: volume.bound(), multipliers: volume.multipliers }
}

/// Where most sites are open only to keep some client in reach, no swap saves one. This looks for a
/// smaller cover instead.
fn fewer_sites(
    instance: &Instance,
    open: &[u32],
    volume: &Volume,
    effort: f64,
    random: &mut Random,
    driver: &Driver,
) -> Option<Vec<u32>> {
    let opening: f64 = open.iter().map(|&site| instance.opening_costs[site as usize]).sum();
    let (cost, each) = (instance.cost(open), opening / open.len() as f64);
    let spare = ((cost - volume.bound()) / each) as usize;
    (driver.runs(Step::Cover)
        && open.len() > instance.least
        && spare > 0
        && !driver.stopped()
        && opening > GUIDANCE.cover_share * cost)
        .then_some(())?;
    let coverage = Coverage::within(instance, each);
    let mut search = CoverSearch::new(&coverage, open);
    search.run(
        open.len().saturating_sub(spare) as f64,
        (GUIDANCE.cover_work * effort) as usize,
        random,
        driver,
    );
    let fixed: Vec<u32> =
        (0..).zip(&instance.fixed).filter(|pair| *pair.1).map(|pair| pair.0).collect();
    Some(union(&search.best, &fixed))
        .filter(|sites| (instance.least..open.len()).contains(&sites.len()))
}

/// Multi-swaps on the core of sites that the relaxation finds promising, where moves are cheap.
/// They start from `open` or from its rounded solution, whichever is better after a descent.
/// Returns the sites found, and the core.
pub fn follow(
    instance: &Instance,
    volume: &Volume,
    open: &[u32],
    effort: f64,
    random: &mut Random,
    driver: &Driver,
) -> (Vec<u32>, Vec<u32>) {
    let size = (GUIDANCE.core_per_site * effort.max(1.0).powf(0.25) * open.len() as f64) as usize
        + GUIDANCE.core_base;
    let rounded = volume.rounded();
    let core = union(&union(&volume.core(size), &rounded), open);
    let small = instance.restrict(
        |site| core.binary_search(&(site as u32)).is_ok(),
        |site| instance.fixed[site],
        false,
        driver.threads,
    );
    let inside = |sites: &[u32]| positions(&core, sites);
    let freedom = if instance.least < instance.most { GUIDANCE.resizing } else { 1 };
    let restart = |sites: &[u32], random: &mut Random, driver: &Driver| {
        let sites = Some(inside(sites))
            .filter(|sites| sites.len() >= instance.least && driver.runs(Step::Restarts));
        let mut state = State::new(&small, &sites.unwrap_or_else(|| inside(open)), driver.threads);
        state.descend(random, driver);
        state
    };
    let mut state = restart(&rounded, random, driver);
    if state.cost > volume.bound() {
        let chain = |index, random: &mut Random, driver: &Driver| match index {
            0 => State::new(&small, &inside(open), driver.threads),
            1 => state.clone(),
            _ => restart(&volume.rounded_randomly(random), random, driver),
        };
        let width = population::width(effort, 1 + freedom * GUIDANCE.restarts);
        state = population::evolve(width, random, driver, chain, |better, worse, _, driver| {
            if better.cost > volume.bound() { better.cross(&worse, driver) } else { better }
        });
    }
    let limits = SwapBudget {
        trials: effort * (GUIDANCE.base_trials + GUIDANCE.site_trials * state.count as f64),
        work: effort
            * freedom.pow(2) as f64
            * (GUIDANCE.base_work + GUIDANCE.client_work * instance.rows.len() as f64),
        goal: if driver.runs(Step::Swaps) { volume.bound() } else { f64::INFINITY },
    };
    let found = state.search(limits, random, driver, |share| driver.spent(0.6 * effort * share));
    (descend(instance, &instance.positions(&small.numbers(&found)), random, driver).0, core)
}
