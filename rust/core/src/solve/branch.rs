//! Branch and bound over the sites of an instance, lowest bound first.

use std::sync::Arc;

use crate::bound::volume::{Ascent, PACE, Start, Volume};
use crate::driver::random::Random;
use crate::driver::{Driver, Threads};
use crate::reduce::near_sites::Instance;
use crate::search::sites::guided::descend;

/// Nodes bounded side by side. More keep more threads busy, and bound more that a better
/// solution among them would have pruned.
const BATCH: usize = 16;
/// Steps of the relaxation at a node. More prune sooner, and make each node dearer.
const STEPS: usize = 80;
/// The share of nodes that look for a better solution.
const DESCENT_SHARE: f64 = 0.25;
/// The bytes that open nodes may take.
const MAX_BYTES: usize = 1 << 29;

#[derive(Clone, Copy, PartialEq)]
enum Status {
    Free,
    Open,
    Closed,
}

/// All solutions that agree with `statuses`.
#[derive(Clone)]
struct Node {
    bound: f64,
    statuses: Vec<Status>,
    multipliers: Arc<[f64]>,
}

/// What became of a node.
struct Outcome {
    children: Vec<Node>,
    /// The least bound of the solutions that were set aside.
    floor: f64,
    /// The problem's sites of a solution that the instance prices below the best known.
    candidate: Option<(f64, Vec<u32>)>,
    work: usize,
}

pub struct BranchTree {
    instance: Instance,
    scales: Vec<f64>,
    /// Highest bound first.
    nodes: Vec<Node>,
    floor: f64,
    pub work: f64,
}

impl BranchTree {
    /// Starts from the root's relaxation, without the sites that it rules out.
    pub fn new(root: &Instance, volume: &Volume, ascent: Ascent) -> Self {
        let mut statuses: Vec<_> = root
            .fixed
            .iter()
            .map(|&fixed| if fixed { Status::Open } else { Status::Free })
            .collect();
        let sites: Vec<usize> = (0..statuses.len()).collect();
        let floor = rule_by_reduced_cost(volume, ascent, &sites, &mut statuses);
        let instance = restrict(root, &statuses);
        statuses.retain(|&status| status != Status::Closed);
        let node = Node {
            bound: volume.bound(),
            statuses,
            multipliers: volume.multipliers.as_slice().into(),
        };
        Self { instance, scales: volume.scales.clone(), nodes: vec![node], floor, work: 0.0 }
    }

    /// No solution of the instance costs less.
    pub fn bound(&self) -> f64 {
        self.nodes.last().map_or(self.floor, |node| node.bound.min(self.floor))
    }

    pub fn is_finished(&self) -> bool {
        self.nodes.is_empty()
    }

    /// Whether branching has nothing more to give, or no room to go on.
    pub fn is_spent(&self) -> bool {
        let node = self.instance.sites.len() + 8 * self.instance.rows.len() + 100;
        self.nodes.is_empty() || self.nodes.len() * node > MAX_BYTES
    }

    /// Bounds a batch of nodes, and returns the best solution met that may beat `cost`.
    pub fn branch(
        &mut self,
        cost: f64,
        gap: f64,
        random: &mut Random,
        driver: &Driver,
    ) -> Option<Vec<u32>> {
        let ascent = Ascent { steps: STEPS, cost, gap };
        let batch = self.nodes.split_off(self.nodes.len().saturating_sub(BATCH));
        let (threads, seed) =
            (if batch.len() > 1 { Threads::SERIAL } else { driver.threads }, random.seed());
        let outcomes =
            driver.threads.map_each(batch.into_iter().enumerate().collect(), |(task, node)| {
                self.visit(node, ascent, &mut Random::for_task(seed, task), &driver.part(threads))
            });
        let mut candidates = Vec::new();
        for outcome in outcomes {
            self.floor = self.floor.min(outcome.floor);
            self.work += outcome.work as f64;
            candidates.extend(outcome.candidate);
            for child in outcome.children {
                let place = self.nodes.partition_point(|node| node.bound >= child.bound);
                self.nodes.insert(place, child);
            }
        }
        candidates.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, sites)| sites)
    }

    fn visit(
        &self,
        mut node: Node,
        ascent: Ascent,
        random: &mut Random,
        driver: &Driver,
    ) -> Outcome {
        let mut outcome =
            Outcome { children: Vec::new(), floor: f64::INFINITY, candidate: None, work: 0 };
        let (clients, precision) = (self.instance.rows.len(), self.instance.precision);
        while !precision.proves(node.bound, ascent.cost, ascent.gap) {
            if driver.stopped() {
                return Outcome { children: vec![node], ..outcome };
            }
            let sites: Vec<usize> = (0..node.statuses.len())
                .filter(|&site| node.statuses[site] != Status::Closed)
                .collect();
            let instance = restrict(&self.instance, &node.statuses);
            outcome.work += 4 * self.instance.entries() + 100 * clients;
            let forced: Vec<u32> =
                (0..sites.len() as u32).filter(|&site| instance.fixed[site as usize]).collect();
            if sites.len() < instance.least || forced.len() > instance.most {
                return outcome;
            }
            let (multipliers, scales) = (node.multipliers.to_vec(), self.scales.clone());
            let start = Start { multipliers, scales, pace: 3.0 * PACE };
            let mut volume = Volume::resume(&instance, start);
            let mut offer = |open: &[u32]| {
                let cost = instance.cost(open);
                if !precision.proves(cost, ascent.cost, 0.0) {
                    outcome.candidate = Some((cost, instance.numbers(open)));
                }
                cost
            };
            if forced.len() == sites.len().min(instance.most) || sites.len() == instance.least {
                let all: Vec<u32> = (0..sites.len() as u32).collect();
                let cost = offer(if sites.len() == instance.least { &all } else { &forced });
                node.bound = node.bound.max(only_solution(&volume, cost));
                break;
            }
            volume.ascend(ascent, driver);
            outcome.work += volume.work;
            (node.bound, node.multipliers) =
                (node.bound.max(volume.bound()), volume.multipliers.as_slice().into());
            if volume.proves(ascent.cost, ascent.gap) {
                break;
            }
            if random.unit() < DESCENT_SHARE {
                offer(&descend(&instance, &volume.rounded(), random, driver).0);
            }
            let floor = rule_by_reduced_cost(&volume, ascent, &sites, &mut node.statuses);
            (outcome.floor, outcome.children) =
                (outcome.floor.min(floor), node.children(&sites, &volume.usage));
            // With every site ruled in or out, the next turn prices the one solution that is left.
            if !outcome.children.is_empty() {
                return outcome;
            }
        }
        outcome.floor = outcome.floor.min(node.bound);
        outcome
    }
}

fn restrict(instance: &Instance, statuses: &[Status]) -> Instance {
    instance.restrict(
        |site| statuses[site] != Status::Closed,
        |site| statuses[site] == Status::Open,
        true,
        Threads::SERIAL,
    )
}

/// Settles each free site whose other status would lift the bound far enough. `sites` are the
/// places in `statuses` of the relaxation's sites. Returns the least bound so set aside.
fn rule_by_reduced_cost(
    volume: &Volume,
    ascent: Ascent,
    sites: &[usize],
    statuses: &mut [Status],
) -> f64 {
    let mut floor = f64::INFINITY;
    for (&site, (is_open, bound)) in sites.iter().zip(volume.contrary_bounds()) {
        if statuses[site] == Status::Free
            && volume.instance.precision.proves(bound, ascent.cost, ascent.gap)
        {
            statuses[site] = if is_open { Status::Open } else { Status::Closed };
            floor = floor.min(bound);
        }
    }
    floor
}

/// The bound of a node that has one solution left, of this `cost`.
fn only_solution(volume: &Volume, cost: f64) -> f64 {
    let Instance { rows, sites, precision, .. } = volume.instance;
    let rounding = (rows.len() + sites.len()) as f64 * f64::EPSILON;
    if precision.is_exact(cost) || cost == f64::INFINITY {
        cost
    } else {
        volume.safe(cost * (1.0 - rounding))
    }
}

impl Node {
    /// Its two children, on the free site that is nearest to half open. None if no site is free.
    fn children(&self, sites: &[usize], usage: &[f64]) -> Vec<Self> {
        let free = (0..sites.len()).filter(|&site| self.statuses[sites[site]] == Status::Free);
        let doubt = |&site: &usize| -(usage[site] - 0.5).abs();
        let Some(site) = free.max_by(|a, b| doubt(a).total_cmp(&doubt(b))) else {
            return Vec::new();
        };
        let mut children = vec![self.clone(); 2];
        (children[0].statuses[sites[site]], children[1].statuses[sites[site]]) =
            (Status::Closed, Status::Open);
        children
    }
}

#[cfg(test)]
mod tests;
