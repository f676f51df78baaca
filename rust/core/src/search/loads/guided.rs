//! Everything that the search does on one instance with capacities: pack, relax, dive, swap.

pub use super::swaps::Allocation;

use super::packing::Packing;
use super::swaps::{Budget, Swaps};
use super::tuning::GUIDANCE;
use crate::bound::volume::{Ascent, PACE, Start, Volume};
use crate::data::distances::NONE;
use crate::data::problem::union;
use crate::driver::method::Step;
use crate::driver::random::Random;
use crate::driver::{Driver, Threads};
use crate::reduce::near_sites::Instance;
use crate::search::crossing::{Client, Overlay};
use crate::search::population::{self, Member};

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
            instance.restrict(
                |site| among(&core, site),
                |site| among(&fixed, site),
                false,
                Threads::SERIAL,
            ),
            start_of(volume),
        )
    });
    (instance.numbers(&rounded), next)
}

/// Fixes a few sites of the rounded solution, solves the relaxation again, and so on.
fn dive(volume: &Volume, ascent: Ascent, random: &mut Random, driver: &Driver) -> Vec<u32> {
    let (mut rounded, mut next) = narrowed(volume, GUIDANCE.dive_rounds, random);
    for rounds in (0..GUIDANCE.dive_rounds).rev().take_while(|_| !driver.stopped()) {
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

/// One search on the core: dives for a start, and then swaps.
struct Chain<'a> {
    volume: &'a Volume<'a>,
    dive: Ascent,
    /// Whether the number of open sites is free, and the instance small enough to search it for longer.
    resizes: bool,
    effort: f64,
    goal: f64,
}

impl<'a> Chain<'a> {
    fn run(&self, mut packing: Packing<'a>, random: &mut Random, driver: &Driver) -> Allocation {
        let (core, bound, alone) =
            (self.volume.instance, self.volume.bound(), &driver.part(Threads::SERIAL));
        let (mut dives, mut wanted) = (0, 1);
        while dives < wanted && driver.runs(Step::Dive) {
            dives += 1;
            let rounded = dive(self.volume, self.dive, random, alone);
            if (core.least..=core.most).contains(&rounded.len()) && !driver.stopped() {
                let rival = pack(core, &core.positions(&rounded), None, alone);
                packing = if rival.rank() < packing.rank() { rival } else { packing };
            }
            if self.resizes && packing.cost > (1.0 + GUIDANCE.wide_gap) * bound {
                wanted = GUIDANCE.resizing;
            }
        }
        let above = (packing.cost - bound).min(0.05 * packing.cost).max(0.0);
        let temperature = GUIDANCE.temperature * above / packing.open.len() as f64;
        self.swap(packing, wanted as f64, temperature, random, driver)
    }

    /// Spends this `share` of a chain's usual work on swaps.
    fn swap(
        &self,
        packing: Packing<'a>,
        share: f64,
        temperature: f64,
        random: &mut Random,
        driver: &Driver,
    ) -> Allocation {
        let (core, clients) = (self.volume.instance, packing.homes.len() as f64);
        let base = GUIDANCE.base_work.min(GUIDANCE.client_work * 3.0 * clients);
        let budget = Budget {
            work: self.effort
                * share
                * (base + GUIDANCE.client_work * clients.min(GUIDANCE.most_clients)),
            temperature,
            goal: if driver.runs(Step::Swaps) { self.goal } else { f64::INFINITY },
        };
        Swaps::new(core, packing, &self.volume.usage).search(budget, random, driver)
    }

    /// The `own` allocation, with the parts of the `other` that improve on it.
    fn cross(
        &self,
        own: Allocation,
        other: &Allocation,
        random: &mut Random,
        driver: &Driver,
    ) -> Allocation {
        let (core, open) = (self.volume.instance, [&own.open[..], &other.open[..]]);
        let [own_places, places] = open.map(|open| {
            let mut places = vec![usize::MAX; core.sites.len() + 1];
            open.iter().enumerate().for_each(|(place, &site)| places[site as usize] = place);
            places
        });
        let pairs = own.homes.iter().zip(&other.homes);
        let clients = pairs.clone().map(|(own, theirs)| Client {
            homes: [own_places[own.index as usize], places[theirs.index as usize]],
            weight: 1.0,
            saving: own.value - theirs.value,
        });
        let overlay =
            Overlay::new(open.map(<[u32]>::len), clients).with_sites(open, &core.opening_costs);
        let swap = overlay.best_swap(core.least..=core.most, own.cost);
        let Some(swap) = swap.filter(|_| own.rank() > (0.0, self.goal)) else { return own };
        let mut closes = vec![false; core.sites.len() + 1];
        swap.closing.iter().for_each(|&place| closes[own.open[place] as usize] = true);
        let staying = own.open.iter().filter(|&&site| !closes[site as usize]);
        let sites = Vec::from_iter(
            staying.chain(swap.opening.iter().map(|&place| &other.open[place])).copied(),
        );
        let homes = pairs
            .map(|(own, theirs)| if closes[own.index as usize] { theirs.index } else { own.index });
        let packing = pack(core, &sites, Some(&Vec::from_iter(homes)), driver);
        let child = self.swap(packing, GUIDANCE.crossing_share, 0.0, random, driver);
        if child.rank() >= own.rank() {
            return own;
        }
        swap.note_kept();
        child
    }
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
    let affordable = GUIDANCE.first_entries / (instance.entries() + 100) as f64;
    let first_steps = match driver.search.gap {
        Some(_) => (0.01 * affordable).max(GUIDANCE.steps),
        None => affordable.clamp(GUIDANCE.dive_steps, GUIDANCE.steps),
    };
    volume.ascend(steps(first_steps), driver);
    driver.spent(0.3 * effort);
    let mut allocation = first;
    if !(driver.stopped() || allocation.excess == 0.0 && volume.proves(allocation.cost, gap)) {
        let size = (GUIDANCE.core_per_site * effort.max(1.0).powf(0.25) * open.len() as f64)
            as usize
            + GUIDANCE.core_base;
        let core = union(&union(&volume.core(size), &volume.rounded()), open);
        let keep = |site: usize| core.binary_search(&(site as u32)).is_ok();
        let small = instance.restrict(keep, |site| instance.fixed[site], false, driver.threads);
        let inner = resumed(&small, start_of(&volume), steps(GUIDANCE.steps), driver);
        let start = translate(&allocation, instance, &small);
        let resizes = instance.least < instance.most && instance.entries() < GUIDANCE.few_entries;
        let width = population::width(effort, GUIDANCE.chains);
        let effort = effort * GUIDANCE.chains as f64 / width as f64;
        let chain = Chain {
            volume: &inner,
            dive: Ascent {
                steps: (GUIDANCE.dive_steps * effort.sqrt()).min(3000.0) as usize,
                cost,
                gap,
            },
            resizes,
            effort,
            goal: volume.bound() * (1.0 + gap),
        };
        let packing = pack(&small, &start.0, Some(&start.1), driver);
        let found = population::evolve(
            width,
            random,
            driver,
            |_, random, driver| chain.run(packing.clone(), random, driver),
            |better, worse, random, driver| chain.cross(better, &worse, random, driver),
        );
        let (open, homes) = translate(&found, &small, instance);
        let found =
            Swaps::new(instance, pack(instance, &open, Some(&homes), driver), &volume.usage)
                .polish(driver);
        allocation = if found.rank() < allocation.rank() { found } else { allocation };
    }
    driver.spent(0.7 * effort);
    Improved {
        allocation,
        bound: volume.bound(),
        capped: volume.capped(),
        multipliers: volume.multipliers,
    }
}
