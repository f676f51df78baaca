//! Everything that the search does on one instance with capacities: pack, relax, dive, swap.

pub use super::swaps::Allocation;

use super::packing::Packing;
use super::swaps::{Budget, Swaps};
use crate::bound::volume::{Ascent, PACE, Start, Volume};
use crate::data::distances::NONE;
use crate::data::problem::union;
use crate::driver::random::Random;
use crate::driver::{Driver, Threads};
use crate::reduce::near_sites::Instance;

/// Searches from different starts, in parallel.
const CHAINS: usize = 2;
/// Steps of the relaxation at an effort of 1: on all sites and again on the core, and in each round
/// of a dive. Fewer leave its rounded solution too rough to help.
const STEPS: f64 = 150.0;
const DIVE_STEPS: f64 = 30.0;
const DIVE_ROUNDS: usize = 8;
/// The steps on all sites read at most about this many entries, or for a gap at least a hundredth of them.
const FIRST_ENTRIES: f64 = 2e8;
/// The size of the core. A larger one misses fewer good sites, and makes each trial dearer.
const CORE_PER_SITE: f64 = 5.0;
const CORE_BASE: usize = 40;
/// The entries that a chain reads at an effort of 1: in all, and for each of up to so many clients.
const WORK: [f64; 3] = [2e6, 4e4, 5000.0];
/// Opening and closing give a search more ways to go wrong than swaps alone, so on few entries,
/// and this far above the bound, it gets this many times the dives and the work.
const RESIZING: usize = 4;
const FEW_ENTRIES: usize = 200_000;
const WIDE_GAP: f64 = 0.012;
/// The first temperature, in what each open site is above the bound. Hotter needs more trials to cool.
const TEMPERATURE: f64 = 1.5;

pub struct Improved {
    /// Positions in the instance.
    pub allocation: Allocation,
    /// A lower bound on the instance, and the multipliers behind it.
    pub bound: f64,
    pub multipliers: Vec<f64>,
    /// The share of those that the ends of the rows hold down.
    pub capped: f64,
}

/// A packing of `open` sites, from the `homes` of the clients if they are known.
fn pack<'a>(
    instance: &'a Instance,
    open: &[u32],
    homes: Option<&[u32]>,
    driver: &Driver,
) -> Packing<'a> {
    let Instance { columns, opening_costs, loads, .. } = instance;
    let loads = loads.as_ref().expect("the instance has capacities");
    let Some(homes) = homes else {
        return Packing::fresh(columns, opening_costs, loads, open, driver);
    };
    let mut packing = Packing::new(columns, opening_costs, loads, open, |client| homes[client]);
    if packing.excess > 0.0 {
        packing.repair(driver);
    }
    packing
}

/// The sites and the homes of an allocation, as positions in another instance.
fn translate(allocation: &Allocation, from: &Instance, to: &Instance) -> (Vec<u32>, Vec<u32>) {
    let place = |site: u32| {
        let number = from.sites.get(site as usize);
        number.and_then(|number| to.sites.binary_search(number).ok()).map_or(NONE, |at| at as u32)
    };
    (
        allocation.open.iter().map(|&site| place(site)).collect(),
        allocation.homes.iter().map(|home| place(home.index)).collect(),
    )
}

/// Where a relaxation has got to.
fn start_of(volume: &Volume) -> Start {
    Start {
        multipliers: volume.multipliers.clone(),
        scales: volume.scales.clone(),
        pace: 0.3 * PACE,
    }
}

fn resumed<'a>(
    instance: &'a Instance,
    start: Start,
    ascent: Ascent,
    driver: &Driver,
) -> Volume<'a> {
    let mut volume = Volume::resume(instance, start);
    volume.ascend(ascent, driver);
    volume
}

/// The problem's numbers for the sites that a relaxation favours; and while it is in doubt and there
/// are `rounds` left, a smaller instance in which more of them are fixed.
fn narrowed(
    volume: &Volume,
    rounds: usize,
    random: &mut Random,
) -> (Vec<u32>, Option<(Instance, Start)>) {
    let (instance, usage) = (volume.instance, &volume.usage);
    let rounded = volume.rounded_randomly(random);
    let sure = rounded.iter().filter(|&&site| usage[site as usize] > 0.9).count();
    let next = (rounds > 0 && sure < rounded.len()).then(|| {
        let used = usage.iter().filter(|&&usage| usage > 0.01).count();
        let core = union(&volume.core(2 * rounded.len() + used), &rounded);
        let fixed = union(&rounded[..sure + (rounded.len() - sure).div_ceil(rounds + 1)], &[]);
        let among = |sites: &[u32], site: usize| {
            instance.fixed[site] || sites.binary_search(&(site as u32)).is_ok()
        };
        (
            instance.restrict(|site| among(&core, site), |site| among(&fixed, site), false),
            start_of(volume),
        )
    });
    (instance.numbers(&rounded), next)
}

/// Fixes a few sites of the rounded solution, solves the relaxation again, and so on.
fn dive(volume: &Volume, ascent: Ascent, random: &mut Random, driver: &Driver) -> Vec<u32> {
    let (mut rounded, mut next) = narrowed(volume, DIVE_ROUNDS, random);
    for rounds in (0..DIVE_ROUNDS).rev().take_while(|_| !driver.stopped()) {
        let Some((instance, start)) = next else { break };
        (rounded, next) = narrowed(&resumed(&instance, start, ascent, driver), rounds, random);
    }
    rounded
}

/// A first allocation for `open` sites, from the clients' `homes` if they are known.
pub fn first_allocation(
    instance: &Instance,
    open: &[u32],
    homes: Option<&[u32]>,
    driver: &Driver,
) -> Allocation {
    Allocation::of(&pack(instance, open, homes, driver))
}

/// Searches from the `first` allocation.
pub fn improve(
    instance: &Instance,
    first: Allocation,
    warm: Option<Vec<f64>>,
    effort: f64,
    random: &mut Random,
    driver: &Driver,
) -> Improved {
    let open = &first.open.clone();
    let cost = first.cost * if first.excess > 0.0 { 1.1 } else { 1.0 };
    let gap = driver.search.gap.unwrap_or(0.0);
    let steps =
        |base: f64| Ascent { steps: (base * effort.sqrt()).min(3000.0) as usize, cost, gap };
    let mut volume = Volume::new(instance, open, warm);
    let affordable = FIRST_ENTRIES / (instance.entries() + 100) as f64;
    let first_steps = match driver.search.gap {
        Some(_) => (0.01 * affordable).max(STEPS),
        None => affordable.clamp(DIVE_STEPS, STEPS),
    };
    volume.ascend(steps(first_steps), driver);
    driver.spent(0.3 * effort);
    let mut allocation = first;
    if !(driver.stopped() || allocation.excess == 0.0 && volume.proves(allocation.cost, gap)) {
        let size =
            (CORE_PER_SITE * effort.max(1.0).powf(0.25) * open.len() as f64) as usize + CORE_BASE;
        let core = union(&union(&volume.core(size), &volume.rounded()), open);
        let keep = |site: usize| core.binary_search(&(site as u32)).is_ok();
        let small = instance.restrict(keep, |site| instance.fixed[site], false);
        let inner = resumed(&small, start_of(&volume), steps(STEPS), driver);
        let (seed, clients) = (random.seed(), instance.rows.len() as f64);
        let resizes = instance.least < instance.most && instance.entries() < FEW_ENTRIES;
        let chains = driver.threads.map(CHAINS, |chain| {
            let random = &mut Random::for_task(seed, chain);
            let alone = &driver.part(Threads::SERIAL);
            let (open, homes) = translate(&allocation, instance, &small);
            let mut packing = pack(&small, &open, Some(&homes), alone);
            let mut freedom = 1;
            for number in 0..RESIZING {
                if number == freedom {
                    break;
                }
                let rounded = dive(&inner, steps(DIVE_STEPS), random, alone);
                if (small.least..=small.most).contains(&rounded.len()) && !driver.stopped() {
                    let rival = pack(&small, &small.positions(&rounded), None, alone);
                    packing = if rival.rank() < packing.rank() { rival } else { packing };
                }
                if resizes && packing.cost > (1.0 + WIDE_GAP) * inner.bound() {
                    freedom = RESIZING;
                }
            }
            let above = (packing.cost - inner.bound()).min(0.05 * packing.cost).max(0.0);
            let budget = Budget {
                work: effort
                    * freedom as f64
                    * (WORK[0].min(WORK[1] * 3.0 * clients) + WORK[1] * clients.min(WORK[2])),
                temperature: TEMPERATURE * above / packing.open.len() as f64,
                goal: volume.bound() * (1.0 + gap),
            };
            Swaps::new(&small, packing, &inner.usage).search(
                budget,
                random,
                if chain == 0 { driver } else { alone },
            )
        });
        for found in chains {
            let (open, homes) = translate(&found, &small, instance);
            let found =
                Swaps::new(instance, pack(instance, &open, Some(&homes), driver), &volume.usage)
                    .polish(driver);
            allocation = if found.rank() < allocation.rank() { found } else { allocation };
        }
    }
    driver.spent(0.7 * effort);
    Improved {
        allocation,
        bound: volume.bound(),
        capped: volume.capped(),
        multipliers: volume.multipliers,
    }
}
