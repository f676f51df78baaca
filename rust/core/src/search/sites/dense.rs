//! Single swaps on a small matrix, where making lists would take longer than the descent itself.
//!
//! The prices are those of `two_nearest`, for a panel of sites at a time and in float32. The solver costs
//! the result exactly.

use crate::data::problem::{Choice, Problem};
use crate::data::values::{Values, with_values};
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::kernels::{self, Element, PANEL};

/// Costs are shares of the first choice's. No client of a better choice pays this much.
const CEILING: f32 = 2.0;
/// A gain below this share may be rounding.
const NOISE: f32 = 1e-6;

type Line = [f32; PANEL];

/// A client's two cheapest open sites, as positions among them.
#[derive(Clone, Copy)]
struct Service {
    costs: [f32; 2],
    slots: [usize; 2],
}

impl Service {
    const NONE: Self = Self { costs: [CEILING; 2], slots: [0; 2] };

    #[inline]
    fn admit(&mut self, cost: f32, slot: usize) {
        if cost < self.costs[0] {
            *self = Self { costs: [cost, self.costs[0]], slots: [slot, self.slots[0]] };
        } else if cost < self.costs[1] {
            (self.costs[1], self.slots[1]) = (cost, slot);
        }
    }
}

#[derive(Default)]
pub struct DenseSwaps {
    /// For each panel of sites, a line for each client.
    table: Vec<Line>,
    services: Vec<Service>,
    open: Vec<u32>,
    /// What closing each open site would cost, and how much of that each site of a panel would save.
    losses: Vec<f32>,
    rebates: Vec<Line>,
}

impl DenseSwaps {
    /// The best one-swap optimum of so many `descents` on the `matrix` of a problem at power 1. The first
    /// starts from a `choice` that serves everyone, and the others from half of the best so far.
    pub fn search(
        &mut self,
        problem: &Problem,
        matrix: Values,
        choice: &Choice,
        descents: usize,
        random: &mut Random,
        driver: &Driver,
    ) -> Vec<u32> {
        self.load(problem, matrix, choice.cost);
        let (mut best, mut least) = (choice.sites.clone(), f32::INFINITY);
        for descent in (0..descents).take_while(|_| !driver.stopped()) {
            self.open.clone_from(&best);
            random.shuffle(&mut self.open);
            for slot in 0..if descent > 0 { best.len().div_ceil(2) } else { 0 } {
                let site = random.below(problem.sites()) as u32;
                self.open[slot] = if self.open.contains(&site) { self.open[slot] } else { site };
            }
            self.descend(problem.sites(), driver);
            let cost = self.services.iter().map(|service| service.costs[0]).sum();
            if cost < least {
                (best, least) = (self.open.clone(), cost);
            }
        }
        best
    }

    fn load(&mut self, problem: &Problem, matrix: Values, unit: f64) {
        let (clients, sites) = (problem.clients(), problem.sites());
        self.services.resize(clients, Service::NONE);
        self.table.resize(clients * sites.div_ceil(PANEL), [CEILING; PANEL]);
        let table = &mut self.table[..];
        with_values!(matrix, values => kernels::vectorised(#[inline(always)] || {
            for client in 0..clients {
                let factor = problem.weight(client) / unit;
                // A client of weight 0 pays nothing, even at an infinite distance.
                let cost = |value: f64| if value * factor > 0.0 { ((value * factor) as f32).min(CEILING) } else { 0.0 };
                let (whole, rest) = values[client * sites..][..sites].as_chunks::<PANEL>();
                for (panel, part) in whole.iter().enumerate() {
                    table[panel * clients + client] = std::array::from_fn(|lane| cost(part[lane].widen()));
                }
                if let Some(line) = table.get_mut(whole.len() * clients + client) {
                    *line = std::array::from_fn(|lane| rest.get(lane).map_or(CEILING, |value| cost(value.widen())));
                }
            }
        }), _ => unreachable!("a matrix of distances is float32 or float64"));
    }

    fn descend(&mut self, sites: usize, driver: &Driver) {
        self.services.fill(Service::NONE);
        for slot in 0..self.open.len() {
            let (lines, lane) = column(&self.table, self.services.len(), self.open[slot]);
            self.services
                .iter_mut()
                .zip(lines)
                .for_each(|(service, line)| service.admit(line[lane], slot));
        }
        let (panels, mut idle, mut cost) = (sites.div_ceil(PANEL), 0, self.count_losses());
        for panel in (0..panels).cycle() {
            if let Some((site, slot)) = self.best_swap(panel) {
                let closed = self.swap(site, slot);
                // The cost must fall, so that rounding cannot lead in a circle.
                match self.count_losses() {
                    after if after < cost => (cost, idle) = (after, 0),
                    _ => {
                        self.swap(closed, slot);
                        self.count_losses();
                    }
                }
            }
            idle += 1;
            if idle > panels || driver.stopped() {
                break;
            }
        }
    }

    /// Returns the cost.
    fn count_losses(&mut self) -> f64 {
        self.losses.clear();
        self.losses.resize(self.open.len(), 0.0);
        self.services.iter().fold(0.0, |cost, Service { costs, slots }| {
            self.losses[slots[0]] += costs[1] - costs[0];
            cost + f64::from(costs[0])
        })
    }

    /// The site of a `panel` whose swap gains most, and the position of the open site that it replaces.
    fn best_swap(&mut self, panel: usize) -> Option<(u32, usize)> {
        let (services, losses) = (&self.services[..], &self.losses[..]);
        let lines = &self.table[panel * services.len()..][..services.len()];
        self.rebates.clear();
        self.rebates.extend(losses.iter().map(|&loss| [-loss; PANEL]));
        let rebates = &mut self.rebates[..];
        let larger = |a: f32, b: f32| if a > b { a } else { b };
        let gains = kernels::vectorised(
            #[inline(always)]
            || {
                let (mut openings, mut most) = ([0.0; PANEL], [f32::NEG_INFINITY; PANEL]);
                for client in 0..services.len() {
                    let (Service { costs: [first, second], slots }, line) =
                        (services[client], lines[client]);
                    let mut rebate = rebates[slots[0]];
                    for lane in 0..PANEL {
                        let paid = larger(line[lane], first);
                        openings[lane] += paid - line[lane];
                        rebate[lane] += larger(second - paid, 0.0);
                    }
                    rebates[slots[0]] = rebate;
                }
                for rebate in &*rebates {
                    most = std::array::from_fn(|lane| larger(most[lane], rebate[lane]));
                }
                std::array::from_fn::<_, PANEL, _>(|lane| openings[lane] + most[lane])
            },
        );
        let site = |lane: usize| (panel * PANEL + lane) as u32;
        let gaining =
            (0..PANEL).filter(|&lane| gains[lane] > NOISE && !self.open.contains(&site(lane)));
        let lane = gaining.max_by(|&a, &b| gains[a].total_cmp(&gains[b]))?;
        let slot =
            (0..rebates.len()).max_by(|&a, &b| rebates[a][lane].total_cmp(&rebates[b][lane]))?;
        Some((site(lane), slot))
    }

    /// Opens a `site` in the place of the one in this `slot`, which it returns.
    fn swap(&mut self, site: u32, slot: usize) -> u32 {
        let (closed, clients) =
            (std::mem::replace(&mut self.open[slot], site), self.services.len());
        let (lines, lane) = column(&self.table, clients, site);
        for (client, service) in self.services.iter_mut().enumerate() {
            if service.slots.contains(&slot) {
                *service = Service::NONE;
                for (slot, &site) in self.open.iter().enumerate() {
                    let (lines, lane) = column(&self.table, clients, site);
                    service.admit(lines[client][lane], slot);
                }
            } else {
                service.admit(lines[client][lane], slot);
            }
        }
        closed
    }
}

/// The lines of the `table` that hold a site's costs, and its lane in them.
#[inline]
fn column(table: &[Line], clients: usize, site: u32) -> (&[Line], usize) {
    (&table[site as usize / PANEL * clients..][..clients], site as usize % PANEL)
}
