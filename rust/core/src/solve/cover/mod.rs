//! Covering: what counts is whether a client has a site near enough, and not how near.
//!
//! An `incumbent` holds the best sites, from a `start` that needs no lists. The `plan` says which pairs
//! are in the `lists`. `maximal`, `partial` and `full` covering and the k-`center` problem each search them in
//! stages, in turn with a `proof`. The last is a series of `decision`s.

mod center;
pub(super) mod decision;
mod full;
mod incumbent;
mod lists;
mod maximal;
mod partial;
mod plan;
mod proof;
mod start;

use crate::data::distances::Entry;
use crate::data::precision::Precision;
use crate::data::problem::{Limits, MAX_COST, Problem};
use crate::driver::memory::{self, grouped};
use crate::driver::method::Method;
use crate::driver::solution::Solution;
use crate::driver::{self, Monitor, Search};
use crate::error::{Error, Result, require};
use crate::reduce::coverage::Coverage;
use incumbent::{Incumbent, Objective};

/// A covered weight may fall short of its share by this part of all weight, since 0.07 × 100 is above 7.
const SHARE_TOLERANCE: f64 = 1e-12;

/// What is asked. Penalties and limits on the loads play no part.
#[derive(Clone, Copy)]
pub enum Question {
    /// The `k` sites that leave the least weight farther than `radius`, with their opening costs added.
    Maximal { radius: f64, k: usize },
    /// The cheapest sites, or the fewest, that bring a `share` of the weight within `radius`.
    Cheapest { radius: f64, share: f64 },
    /// The `k` sites with the least greatest distance.
    Center { k: usize },
}

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub problem: &'a Problem<'a>,
    pub question: Question,
    pub fixed: &'a [u32],
    pub init: &'a [u32],
}

/// The best sites found.
pub fn solve(request: Request, search: Search, monitor: &mut dyn Monitor) -> Result<Solution> {
    let Request { problem, question, fixed, init } = request;
    let [clients, sites] = problem.distances.shape();
    let total: f64 = (0..clients).map(|client| problem.weight(client)).sum();
    let (objective, [least, most]) = match question {
        Question::Maximal { radius, k } => (Objective::Uncovered { radius, k }, [k; 2]),
        Question::Cheapest { radius, share } => {
            let allowance = if share < 1.0 { (1.0 - share + SHARE_TOLERANCE) * total } else { 0.0 };
            (Objective::Opening { radius, allowance: allowance.min(total.next_down()) }, [1, sites])
        }
        Question::Center { k } => (Objective::Worst { k }, [k; 2]),
    };
    Limits { least, most, fixed: fixed.to_vec() }.check(problem, Some(init))?;
    let opening: f64 = (0..sites as u32).map(|site| problem.opening_cost(site)).sum();
    require!(
        total + opening < MAX_COST,
        "the sum of the weights and opening costs overflows; rescale them"
    );
    memory::require((200 * clients + 150 * sites) as f64, || {
        let what = format!("covering {} clients from {} sites", grouped(clients), grouped(sites));
        [what, "Merge nearby clients into weighted ones.".into()]
    })?;
    driver::run(search, 1e8, monitor, |driver| {
        let mut best = Incumbent::new(problem, objective, fixed, driver);
        let method = match objective {
            Objective::Uncovered { radius, k } => most_covered(&mut best, radius, k, init),
            Objective::Opening { radius, allowance } => {
                cheapest(&mut best, [radius, allowance], init)
            }
            Objective::Worst { k } => least_radius(&mut best, k, init),
        }?;
        best.conclude(method)
    })
}

/// The stages of a search, and the coverage that they run on. The flag tells the whole problem from a sample.
type Stages<'a> =
    dyn FnMut(&mut Incumbent, (Coverage, bool), &mut dyn Iterator<Item = f64>) -> Result<()> + 'a;

/// Runs all stages on the whole problem, or each on a new sample.
fn on_coverages(best: &mut Incumbent, radius: f64, stages: &mut Stages) -> Result<()> {
    let mut efforts = best.driver.search.stages_of(true);
    while let Some(effort) = efforts.next().filter(|_| !best.is_done()) {
        let Some((coverage, whole)) = best.weighted_coverage(radius)? else { break };
        let first = &mut std::iter::once(effort);
        if whole {
            return stages(best, (coverage, whole), &mut first.chain(efforts));
        }
        stages(best, (coverage, whole), first)?;
    }
    Ok(())
}

fn most_covered(best: &mut Incumbent, radius: f64, k: usize, init: &[u32]) -> Result<Method> {
    best.offer(init)?;
    if best.fixed.len() == k || k == best.problem.sites() {
        let (cost, lost) = (best.best.cost, best.beyond(&best.best, radius));
        let weights = lost.iter().map(|&client| best.problem.weight(client as usize)).collect();
        best.raise(cost, Precision::new(0, 0.0));
        best.certify(cost, &lost, || weights);
    }
    on_coverages(best, radius, &mut |best, coverage, efforts| {
        maximal::solve(best, coverage, k, efforts)
    })?;
    Ok(Method::CoverAnnealing)
}

/// Refuses a problem that leaves more than `allowance` of the weight beyond `radius` with all sites open.
fn require_reach(best: &Incumbent, homes: &[Entry], [radius, allowance]: [f64; 2]) -> Result<()> {
    let mut lost = best.clients.clone();
    lost.retain(|&client| homes[client as usize].value > radius);
    if best.weight(&lost) <= allowance {
        return Ok(());
    }
    let share = (1e6 * (1.0 - best.weight(&lost) / best.weight(&best.clients))).floor() / 1e6;
    let detail = match best.objective {
        Objective::Worst { .. } => "any site at all. Add a site for it, or give it weight 0".into(),
        _ => format!(
            "any site within the radius. All sites together cover a share of {share} of the weight. \
             Lower share, raise the radius, or give k"
        ),
    };
    Err(Error::Unserved { client: lost[0] as usize, detail })
}

fn cheapest(
    best: &mut Incumbent,
    terms @ [radius, allowance]: [f64; 2],
    init: &[u32],
) -> Result<Method> {
    let homes = best.homes()?;
    require_reach(best, &homes, terms)?;
    best.complete(init, &homes, terms)?;
    let forced = if best.best.sites == best.fixed {
        best.best.cost
    } else {
        best.least_cost(best.fixed.iter().copied())
    };
    best.raise(forced, Precision::new(0, 0.0));
    if allowance == 0.0 {
        if !best.is_done() {
            full::solve(best, radius, init)?;
        }
        return Ok(Method::RowWeighting);
    }
    on_coverages(best, radius, &mut |best, coverage, efforts| {
        let sites = partial::solve(best, coverage, allowance, efforts)?;
        best.complete(&sites, &homes, terms)
    })?;
    Ok(Method::CoverAnnealing)
}

fn least_radius(best: &mut Incumbent, k: usize, init: &[u32]) -> Result<Method> {
    let homes = best.homes()?;
    require_reach(best, &homes, [f64::MAX, 0.0])?;
    best.farthest_first(init, &homes, k)?;
    // No solution serves a client better than all sites do, or the fixed ones if no other may open.
    let nearest = if best.fixed.len() == k { &best.best.nearest } else { &homes };
    let distances = best.clients.iter().map(|&client| (nearest[client as usize].value, client));
    if let Some((distance, client)) = distances.max_by(|a, b| a.0.total_cmp(&b.0)) {
        best.raise_radius(distance);
        best.certify(distance, &[client], || vec![(k + 1) as f64]);
    }
    if !best.is_done() {
        center::solve(best, k)?;
    }
    let Some(&client) = best.beyond(&best.best, f64::MAX).first() else {
        return Ok(Method::RowWeighting);
    };
    let verdict = match best.proof.bound {
        f64::INFINITY => format!("It is proven that no choice of {k} reaches every client"),
        _ => {
            "It is not proven that no choice reaches every client: more effort or time may find one"
                .into()
        }
    };
    let detail = format!(
        "any of the sites chosen. {verdict}. Allow more sites, or give remote clients weight 0"
    );
    Err(Error::Unserved { client: client as usize, detail })
}
