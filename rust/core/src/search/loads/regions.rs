//! The multi-swap under limits on the sizes. A region's clusters share out its rows among themselves,
//! which keeps the limits, so a gain inside it is a real gain.

use super::balanced::{BalancedLloyd, SizedProblem};
use super::tuning::REGIONS;
use crate::data::loads::Loads;
use crate::data::points::normalise;
use crate::driver::random::Random;
use crate::driver::{Driver, Threads};
use crate::kernels;
use crate::reduce::piece::Piece;
use crate::search::centers::lloyd::Stopping;
use crate::search::crossing::{Client, Overlay};
use crate::search::population::{Member, evolve};

impl Member for BalancedLloyd<'_> {
    fn rank(&self) -> (f64, f64) {
        (0.0, self.cost)
    }
}

impl BalancedLloyd<'_> {
    /// Disjoint sets of clusters: one neighbourhood each, or two that are far apart.
    fn regions(&self, random: &mut Random) -> Vec<Vec<usize>> {
        let dim = self.problem.points.dim;
        let center = |at: usize| &self.centers[at * dim..][..dim];
        let (mut free, mut regions): (Vec<usize>, _) = ((0..self.k()).collect(), Vec::new());
        while free.len() >= REGIONS.region.min(self.k()) {
            let (mut region, ends) =
                (Vec::new(), 1 + usize::from(random.unit() < REGIONS.far_share));
            for _ in 0..ends {
                let Some(&seed) = free.get(random.below(free.len().max(1))) else { break };
                free.sort_by_cached_key(|&other| {
                    !kernels::squared_distance(center(seed), center(other)).to_bits()
                });
                region.extend(free.drain(free.len().saturating_sub(REGIONS.region / ends)..));
            }
            // The fixed centers come first in a trial too.
            region.sort_by_key(|&cluster| cluster >= self.problem.fixed);
            regions.push(region);
        }
        regions
    }

    /// Moves a few centers of a region to its dear rows, and descends. Returns the gain, and the
    /// region's new centers, if there is one; and the work.
    fn trial(
        &self,
        region: &[usize],
        members: &[Vec<(usize, f64)>],
        random: &mut Random,
        driver: &Driver,
    ) -> (Option<(f64, Vec<f64>)>, f64) {
        let SizedProblem { points, loads, options, frame, fixed } = self.problem;
        let fixed = region.iter().filter(|&&cluster| cluster < fixed).count();
        let (dim, mut piece, mut costs) =
            (points.dim, Piece::empty(points.pattern.is_some()), Vec::new());
        let mut centers: Vec<f64> =
            region.iter().flat_map(|&at| &self.centers[at * dim..][..dim]).copied().collect();
        for ((&cluster, center), support) in
            region.iter().zip(centers.chunks(dim)).zip(points.supports(&centers))
        {
            piece.extend(points, members[cluster].iter().copied());
            let squared = |row: usize| {
                points.squared_distance_given(row, center, support) * frame.scale * frame.scale
            };
            costs.extend(
                members[cluster]
                    .iter()
                    .map(|&(row, amount)| amount * options.power.of_squared(squared(row))),
            );
        }
        let (rows, before) = (piece.points(dim), costs.iter().sum::<f64>());
        let limits: Vec<_> = region.iter().map(|&at| loads.limits[at]).collect();
        if fixed == region.len() || before == 0.0 {
            return (None, 1e4);
        }
        let free = |random: &mut Random| (fixed + random.below(region.len() - fixed)) * dim;
        if limits[fixed..].iter().any(|other| *other != limits[fixed])
            && random.unit() < REGIONS.trading_share
        {
            let (first, second) = (free(random), free(random));
            (0..dim).for_each(|axis| centers.swap(first + axis, second + axis));
        } else {
            for _ in 0..1 + random.below(driver.search.swap_size) {
                let Some(row) = random.weighted(costs.iter().copied()) else { return (None, 1e4) };
                rows.move_onto(row, &mut centers[free(random)..][..dim]);
            }
        }
        if options.cosine {
            normalise(&mut centers[fixed * dim..], dim);
        }
        let loads =
            &Loads { demands: piece.weights.clone(), limits, total: piece.weights.iter().sum() };
        let prices = region.iter().map(|&at| self.prices[at]).collect();
        let mut trial = BalancedLloyd::new(
            SizedProblem { points: &rows, loads, fixed, ..self.problem },
            centers,
            prices,
        );
        let stopping = Stopping::new(REGIONS.trial_steps, REGIONS.tolerance);
        trial.descend(stopping, before, &driver.part(Threads::SERIAL));
        let gain = before - trial.cost;
        ((gain > REGIONS.tolerance * before).then_some((gain, trial.centers)), trial.work)
    }

    /// Spends the `work` on so many chains, and crosses them.
    pub fn search(mut self, work: f64, width: usize, random: &mut Random, driver: &Driver) -> Self {
        if width == 1 {
            self.rounds(work, random, driver);
            return self;
        }
        let chain = |_, random: &mut Random, driver: &Driver| {
            let mut chain = self.clone();
            chain.rounds((1.0 - REGIONS.crossing_share) * work / width as f64, random, driver);
            chain
        };
        evolve(width, random, driver, chain, |better, worse, _, driver| {
            better.cross(&worse, driver)
        })
    }

    /// These centers, with the parts of `other` that improve on them.
    fn cross(self, other: &Self, driver: &Driver) -> Self {
        let (SizedProblem { points, loads, fixed, .. }, k) = (self.problem, self.k());
        let home = |of: &Self, row: usize| {
            let entries = &of.shipments.entries[of.shipments.span(row)];
            let site = of.shipments.main_site(row);
            (
                site as usize,
                entries.iter().find(|entry| entry.index == site).map_or(0.0, |entry| entry.value),
            )
        };
        let clients = loads.demands.iter().enumerate().map(|(row, &weight)| {
            let [own, theirs] = [&self, other].map(|of| home(of, row));
            Client { homes: [own.0, theirs.0], weight, saving: weight * (own.1 - theirs.1) }
        });
        let mut overlay = Overlay::new([k; 2], clients);
        (0..fixed).for_each(|cluster| overlay.join(cluster, cluster));
        let Some(swap) = overlay.best_swap(k..=k, self.cost) else { return self };
        let centers = swap.centers(&self.centers, &other.centers, points.dim, fixed);
        let prices = swap.centers(&self.prices, &other.prices, 1, fixed);
        let mut child = Self::new(self.problem, centers, prices);
        child.assign(true, driver);
        child.descend(
            Stopping::new(REGIONS.round_steps, 0.1 * REGIONS.tolerance),
            self.cost,
            driver,
        );
        if child.cost >= self.cost {
            return self;
        }
        swap.note_kept();
        child
    }

    /// Rounds of trials in parallel, until the `work` is spent.
    fn rounds(&mut self, work: f64, random: &mut Random, driver: &Driver) {
        let (dim, end) = (self.problem.points.dim, self.work + work);
        while self.work < end && self.cost > 0.0 && self.k() > 1 && !driver.stopped() {
            let (regions, members, seed) = (self.regions(random), self.members(), random.seed());
            let each = REGIONS.min_trials.div_ceil(regions.len());
            let outcomes = driver.threads.map(each * regions.len(), |task| {
                self.trial(
                    &regions[task / each],
                    &members,
                    &mut Random::for_task(seed, task),
                    driver,
                )
            });
            let mut changed = false;
            for (region, outcomes) in regions.iter().zip(outcomes.chunks(each)) {
                self.work += outcomes.iter().map(|(_, work)| work).sum::<f64>();
                let found = outcomes.iter().filter_map(|(found, _)| found.as_ref());
                let Some((_, centers)) = found.max_by(|a, b| a.0.total_cmp(&b.0)) else { continue };
                for (&at, center) in region.iter().zip(centers.chunks(dim)) {
                    self.centers[at * dim..][..dim].copy_from_slice(center);
                }
                changed = true;
            }
            if changed {
                self.assign(true, driver);
                let stopping = Stopping::new(REGIONS.round_steps, 0.1 * REGIONS.tolerance);
                self.descend(stopping, f64::INFINITY, driver);
            }
            driver.spent(0.0);
        }
    }
}
