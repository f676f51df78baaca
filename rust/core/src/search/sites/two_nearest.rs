//! A choice of sites with each client's two nearest, kept up to date and undone on demand.
//!
//! With those and each open site's cost of closing, one pass over the clients near a closed site
//! prices its swap against every open site (Whitaker; Resende and Werneck).

use std::collections::VecDeque;

use crate::data::distances::{Entry, NONE};
use crate::driver::Threads;
use crate::kernels;
use crate::reduce::near_sites::Instance;
use crate::search::crossing::Client;

/// The slot of "no listed site", which is never closed. It serves at the floor on the true cost:
/// charging more would block good moves, and the solver costs every result exactly.
const OUTSIDE: u32 = 0;
/// That floor stands in for a client's next site only if it is at most this many times its second. A far larger one
/// would cancel the digits of the sums that it passes through.
const STAND_IN: f64 = 16.0;

/// A client's two cheapest open sites, as slots.
#[derive(Clone, Copy)]
struct Service {
    costs: [f64; 2],
    slots: [u32; 2],
}

/// The best that can be done with one closed site.
#[derive(Clone, Copy)]
pub struct Price {
    /// What opening it gains.
    pub opening: f64,
    /// What it gains to open it and close `partner`, the best site for that; `NONE` if all are fixed.
    pub swapping: f64,
    pub partner: u32,
}

#[derive(Clone, Copy)]
enum Undo {
    Service(u32, Service),
    Loss(u32, f64),
    Opened { site: u32, grew: bool },
    Closed { site: u32, slot: u32 },
}

#[derive(Clone)]
pub struct State<'a> {
    pub instance: &'a Instance,
    pub cost: f64,
    pub count: usize,
    /// Entries read so far.
    pub work: usize,
    /// Gains below this may be rounding.
    pub noise: f64,
    /// Closed sites whose surroundings changed.
    pub queue: VecDeque<u32>,
    queued: Vec<bool>,
    /// During a descent, the clients whose rows have yet to be read, and a flag for each client.
    waiting: Vec<u32>,
    waits: Vec<bool>,
    services: Vec<Service>,
    slot_of: Vec<u32>,
    site_in: Vec<u32>,
    free: Vec<u32>,
    /// What closing the site in each slot would cost; infinite where that is not allowed.
    losses: Vec<f64>,
    /// The slot of least loss, when known.
    cheapest: Option<u32>,
    /// All zero between pricings.
    rebates: Vec<f64>,
    log: Vec<Undo>,
    logged_cost: f64,
}

impl<'a> State<'a> {
    pub fn new(instance: &'a Instance, open: &[u32], threads: Threads) -> Self {
        let services =
            instance.fold_open(open, threads, Service::outside, |service, cost, position| {
                service.admit(cost, position as u32 + 1);
            });
        let unserved: f64 = instance.beyond.iter().sum();
        let mut state = Self {
            instance,
            cost: 0.0,
            count: 0,
            work: 0,
            noise: 0.0,
            queue: VecDeque::new(),
            queued: vec![true; instance.sites.len()],
            waiting: Vec::new(),
            waits: Vec::new(),
            services,
            slot_of: vec![NONE; instance.sites.len()],
            site_in: vec![NONE],
            free: Vec::new(),
            losses: vec![f64::INFINITY],
            cheapest: None,
            rebates: vec![0.0],

            log: Vec::new(),
            logged_cost: 0.0,
        };
        for (&site, slot) in open.iter().zip(1..) {
            (state.slot_of[site as usize], state.count) = (slot, state.count + 1);
            state.site_in.push(site);
            state.losses.push(state.own_loss(site));
            state.rebates.push(0.0);
            state.cost += instance.opening_costs[site as usize];
        }
        for Service { costs, slots } in &state.services {
            state.cost += costs[0];
            state.losses[slots[0] as usize] += costs[1] - costs[0];
        }
        state.queued.fill(false);
        state.noise = 1e-14 * unserved + 1e-12 * state.cost;
        if instance.precision.is_exact(unserved + instance.opening_costs.iter().sum::<f64>()) {
            state.noise = state.noise.min(0.5);
        }
        state.commit();
        state
    }

    fn own_loss(&self, site: u32) -> f64 {
        if self.instance.fixed[site as usize] {
            f64::INFINITY
        } else {
            -self.instance.opening_costs[site as usize]
        }
    }

    pub fn is_open(&self, site: u32) -> bool {
        self.slot_of[site as usize] != NONE
    }

    pub fn open_sites(&self) -> Vec<u32> {
        self.site_in.iter().copied().filter(|&site| site != NONE).collect()
    }

    /// The open site that serves a client, if its row holds one.
    pub fn server(&self, client: u32) -> u32 {
        self.site_in[self.services[client as usize].slots[0] as usize]
    }

    /// The clients, whose homes are positions among the open sites here and in the `other`.
    pub fn clients_with(&self, other: &Self) -> impl Iterator<Item = Client> {
        let places = [self, other].map(|state| {
            let mut next = 0..;
            let place = |&site: &u32| if site == NONE { None } else { next.next() };
            Vec::from_iter(state.site_in.iter().map(place).map(|place| place.unwrap_or(usize::MAX)))
        });
        self.services.iter().zip(&other.services).map(move |(own, theirs)| Client {
            homes: [places[0][own.slots[0] as usize], places[1][theirs.slots[0] as usize]],
            weight: 1.0,
            saving: own.costs[0] - theirs.costs[0],
        })
    }

    /// The site that is cheapest to close, and what that costs.
    pub fn cheapest(&mut self) -> (u32, f64) {
        let slot = *self.cheapest.get_or_insert_with(|| {
            self.work += self.losses.len() / 8;
            kernels::position_of_least(&self.losses) as u32
        });
        (self.site_in[slot as usize], self.losses[slot as usize])
    }

    pub fn price(&mut self, site: u32) -> Price {
        let (cheapest, mut rebates) = (self.cheapest(), std::mem::take(&mut self.rebates));
        let (price, len) = (
            self.price_with(site, cheapest, &mut rebates),
            self.instance.columns[site as usize].len(),
        );
        self.rebates = rebates;
        self.work += 8 + len + len.min(self.losses.len()) / 2;
        price
    }

    /// The same for many closed `sites` at once.
    #[track_caller]
    pub fn prices(&mut self, sites: &[u32], threads: Threads) -> Vec<Price> {
        let cheapest = self.cheapest();
        let parts = threads.map_chunks(sites.len(), threads.part(sites.len(), 1), |part| {
            let mut rebates = vec![0.0; self.rebates.len()];
            Vec::from_iter(
                sites[part].iter().map(|&site| self.price_with(site, cheapest, &mut rebates)),
            )
        });
        parts.concat()
    }

    /// The `rebates` are zero before and after.
    #[inline]
    fn price_with(
        &self,
        site: u32,
        (mut partner, mut loss): (u32, f64),
        rebates: &mut [f64],
    ) -> Price {
        let (column, services) = (&self.instance.columns[site as usize], &self.services[..]);
        let mut opening = -self.instance.opening_costs[site as usize];
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        for entry in column {
            let Service { costs: [first, second], slots } = services[entry.index as usize];
            let paid = larger(entry.value, first);
            opening += paid - entry.value;
            rebates[slots[0] as usize] += larger(second - paid, 0.0);
        }
        let mut consider = |slot: usize| {
            let reduced = self.losses[slot] - std::mem::take(&mut rebates[slot]);
            if reduced < loss {
                (partner, loss) = (self.site_in[slot], reduced);
            }
        };
        if self.losses.len() <= column.len() {
            (0..self.losses.len()).for_each(consider);
        } else {
            column
                .iter()
                .for_each(|entry| consider(self.services[entry.index as usize].slots[0] as usize));
        }
        Price { opening, swapping: opening - loss, partner }
    }

    pub fn open(&mut self, site: u32) {
        let grew = self.free.is_empty();
        let slot = self.free.pop().unwrap_or_else(|| {
            self.site_in.push(NONE);
            self.losses.push(f64::INFINITY);
            self.rebates.push(0.0);
            self.site_in.len() as u32 - 1
        });
        self.log.push(Undo::Opened { site, grew });
        (self.slot_of[site as usize], self.site_in[slot as usize]) = (slot, site);
        self.set_loss(slot, self.own_loss(site));
        self.cost += self.instance.opening_costs[site as usize];
        self.count += 1;
        let column = &self.instance.columns[site as usize];
        self.work += column.len();
        for entry in column {
            let mut service = self.services[entry.index as usize];
            if service.admit(entry.value, slot) {
                self.serve(entry.index, service);
            }
        }
    }

    pub fn close(&mut self, site: u32) {
        let slot = std::mem::replace(&mut self.slot_of[site as usize], NONE);
        self.log.push(Undo::Closed { site, slot });
        self.site_in[slot as usize] = NONE;
        self.free.push(slot);
        self.cost -= self.instance.opening_costs[site as usize];
        self.count -= 1;
        let column = &self.instance.columns[site as usize];
        self.work += column.len();
        for client in column.iter().map(|entry| entry.index) {
            let Service { costs, slots } = self.services[client as usize];
            if slots.contains(&slot) {
                let kept = usize::from(slots[0] == slot);
                let beyond = self.instance.beyond[client as usize];
                let can_wait = !self.waits.is_empty() && beyond <= STAND_IN * costs[1];
                let next =
                    (!can_wait).then(|| self.offers(client).find(|offer| offer.1 != slots[kept]));
                let (cost, slot) = next.flatten().unwrap_or((beyond, OUTSIDE));
                self.serve(
                    client,
                    Service { costs: [costs[kept], cost], slots: [slots[kept], slot] },
                );
            }
        }
        self.set_loss(slot, f64::INFINITY);
    }

    fn set_loss(&mut self, slot: u32, loss: f64) {
        self.log.push(Undo::Loss(slot, std::mem::replace(&mut self.losses[slot as usize], loss)));
        self.cheapest = None;
    }

    /// The costs and the slots of the open sites in a client's row.
    #[inline]
    fn offers(&self, client: u32) -> impl Iterator<Item = (f64, u32)> {
        let offer = |entry: &Entry| (entry.value, self.slot_of[entry.index as usize]);
        self.instance.rows[client as usize].iter().map(offer).filter(|&(_, slot)| slot != NONE)
    }

    /// Changes a client's service, and the sums that depend on it. Returns the old one.
    #[inline]
    fn replace(&mut self, client: u32, new: Service) -> Service {
        let old = std::mem::replace(&mut self.services[client as usize], new);
        self.cost += new.costs[0] - old.costs[0];
        self.losses[old.slots[0] as usize] -= old.costs[1] - old.costs[0];
        self.losses[new.slots[0] as usize] += new.costs[1] - new.costs[0];
        self.cheapest = None;
        old
    }

    /// The same, and queues the sites that the client would now prefer to its second, unless it is to wait.
    #[inline]
    fn serve(&mut self, client: u32, new: Service) {
        self.work += 10;
        if let Some(waits) = self.waits.get_mut(client as usize) {
            self.waiting.extend((!std::mem::replace(waits, true)).then_some(client));
            self.replace(client, new);
            return;
        }
        for slot in [self.services[client as usize].slots[0], new.slots[0]] {
            self.log.push(Undo::Loss(slot, self.losses[slot as usize]));
        }
        let old = self.replace(client, new);
        self.log.push(Undo::Service(client, old));
        for site in self.preferred(client, new) {
            self.enqueue(site);
            self.work += 1;
        }
    }

    /// The sites that a client prefers to the second of its `service`.
    #[inline]
    fn preferred(&self, client: u32, service: Service) -> impl Iterator<Item = u32> + use<'a> {
        let row = &self.instance.rows[client as usize];
        row.iter().take_while(move |entry| entry.value < service.costs[1]).map(|entry| entry.index)
    }

    /// Whether clients are to wait for [`Self::catch_up`] when their service changes. Moves then seldom read rows, and
    /// cannot be undone. Until it catches up, a client may be charged too much, so the cost is an upper bound.
    pub fn let_wait(&mut self, wait: bool) {
        self.waits = vec![false; if wait { self.services.len() } else { 0 }];
    }

    /// Whether some of a site's clients are waiting, by a look at a few.
    pub fn is_disturbed(&self, site: u32) -> bool {
        let column = &self.instance.columns[site as usize];
        column.iter().step_by(1 + column.len() / 4).any(|entry| self.waits[entry.index as usize])
    }

    /// Finds the two nearest sites of the clients that wait, and queues the sites that they prefer to the second.
    pub fn catch_up(&mut self, threads: Threads) {
        /// How many clients ahead a row is fetched.
        const AHEAD: usize = 8;
        let size = self.waiting.len().div_ceil(threads.count()).max(32);
        let parts = threads.map_chunks(self.waiting.len(), size, |part| {
            let (mut queued, mut sites, mut changes) =
                (self.queued.clone(), Vec::new(), Vec::new());
            for at in part {
                let later = self
                    .waiting
                    .get(at + AHEAD)
                    .map_or(&[][..], |&later| &self.instance.rows[later as usize]);
                later.iter().step_by(5).take(6).for_each(kernels::prefetch);
                let client = self.waiting[at];
                let mut service = Service::outside(self.instance.beyond[client as usize]);
                for (rank, offer) in self.offers(client).take(2).enumerate() {
                    (service.costs[rank], service.slots[rank]) = offer;
                }
                if service.costs != self.services[client as usize].costs {
                    changes.push((client, service));
                }
                sites.extend(
                    self.preferred(client, service)
                        .filter(|&site| !std::mem::replace(&mut queued[site as usize], true)),
                );
            }
            (sites, changes)
        });
        for (sites, changes) in parts {
            sites.into_iter().for_each(|site| self.enqueue(site));
            for (client, service) in changes {
                self.replace(client, service);
            }
        }
        self.waiting.drain(..).for_each(|client| self.waits[client as usize] = false);
    }

    #[inline]
    pub fn enqueue(&mut self, site: u32) {
        if !std::mem::replace(&mut self.queued[site as usize], true) {
            self.queue.push_back(site);
        }
    }

    pub fn dequeue(&mut self) -> Option<u32> {
        self.queue.pop_front().inspect(|&site| self.queued[site as usize] = false)
    }

    /// The sites opened or closed since the last commit, in order.
    pub fn flips(&self) -> Vec<u32> {
        let flipped = |undo: &Undo| match *undo {
            Undo::Opened { site, .. } | Undo::Closed { site, .. } => Some(site),
            _ => None,
        };
        self.log.iter().filter_map(flipped).collect()
    }

    /// Makes the changes so far permanent.
    pub fn commit(&mut self) {
        self.log.clear();
        self.logged_cost = self.cost;
    }

    /// Whether the services, the losses and the cost are what a fresh state would have.
    pub fn is_consistent(&self) -> bool {
        let open = self.open_sites();
        let fresh = Self::new(self.instance, &open, Threads::SERIAL);
        let scale = self.instance.beyond.iter().chain(&self.instance.opening_costs).sum::<f64>();
        let loss = |state: &Self, site: u32| state.losses[state.slot_of[site as usize] as usize];
        self.services.iter().zip(&fresh.services).all(|(own, fresh)| own.costs == fresh.costs)
            && open
                .iter()
                .all(|&site| kernels::agrees(loss(self, site), loss(&fresh, site), 1e-9 * scale))
            && kernels::agrees(self.cost, fresh.cost, 1e-9 * scale)
    }

    /// Returns to the last commit, bit for bit.
    pub fn undo(&mut self) {
        while let Some(undo) = self.log.pop() {
            match undo {
                Undo::Service(client, service) => self.services[client as usize] = service,
                Undo::Loss(slot, loss) => self.losses[slot as usize] = loss,
                Undo::Opened { site, grew } => {
                    let slot = std::mem::replace(&mut self.slot_of[site as usize], NONE);
                    self.site_in[slot as usize] = NONE;
                    self.count -= 1;
                    if grew {
                        self.site_in.pop();
                        self.losses.pop();
                        self.rebates.pop();
                    } else {
                        self.free.push(slot);
                    }
                }
                Undo::Closed { site, slot } => {
                    (self.slot_of[site as usize], self.site_in[slot as usize]) = (slot, site);
                    self.free.pop();
                    self.count += 1;
                }
            }
        }
        (self.cost, self.cheapest) = (self.logged_cost, None);
        while self.dequeue().is_some() {}
    }
}

impl Service {
    fn outside(beyond: f64) -> Self {
        Self { costs: [beyond; 2], slots: [OUTSIDE; 2] }
    }

    /// Takes account of a newly open site, and says whether it is one of the two cheapest.
    #[inline]
    fn admit(&mut self, cost: f64, slot: u32) -> bool {
        if cost < self.costs[0] {
            *self = Self { costs: [cost, self.costs[0]], slots: [slot, self.slots[0]] };
        } else if cost < self.costs[1] {
            (self.costs[1], self.slots[1]) = (cost, slot);
        } else {
            return false;
        }
        true
    }
}
