//! Whole clients at open sites, with loads that may be beyond their limits, and a way to undo.

use std::collections::VecDeque;

use crate::data::distances::Entry;
use crate::data::grouping::Grouping;
use crate::data::loads::Loads;

#[derive(Clone, Default)]
pub struct Bin {
    pub open: bool,
    pub members: Vec<u32>,
    pub load: f64,
    limits: [f64; 2],
    /// The price of a unit of excess here.
    pub penalty: f64,
    queued: bool,
    touched: bool,
}

impl Bin {
    /// How far its load is beyond its limits, once this much is `added`.
    #[inline]
    pub fn excess(&self, added: f64) -> f64 {
        let beyond = (self.load + added - self.limits[1]).max(self.limits[0] - self.load - added);
        if beyond > 0.0 { beyond } else { 0.0 }
    }

    /// What that changes its penalties by.
    #[inline]
    pub fn charge(&self, added: f64) -> f64 {
        self.penalty * (self.excess(added) - self.excess(0.0))
    }
}

#[derive(Clone)]
enum Step {
    /// A client, and where it was.
    Moved(u32, Entry),
    Switched(u32),
}

#[derive(Clone)]
pub struct Packing<'a> {
    /// For each site, the clients that it can serve and their costs.
    pub columns: &'a Grouping<Entry>,
    opening_costs: &'a [f64],
    pub loads: &'a Loads,
    /// For each client, its open sites, cheapest first, and the one that it is at.
    pub near: Vec<Vec<Entry>>,
    pub homes: Vec<Entry>,
    /// Its position among the members there.
    slots: Vec<u32>,
    /// One for each site, and a last one with no capacity for clients that have no site.
    pub bins: Vec<Bin>,
    unassigned: Entry,
    pub open: Vec<u32>,
    pub cost: f64,
    /// The sum of the bins' excesses, and one for each client without a site.
    pub excess: f64,
    queue: VecDeque<u32>,
    /// The sites whose clients changed, the steps, and the cost, since the last commit.
    pub touched: Vec<u32>,
    journal: Vec<Step>,
    committed: f64,
    /// Entries read.
    pub work: usize,
    pub candidates: Vec<(f64, u32, Entry)>,
}

impl<'a> Packing<'a> {
    /// Each client at the site that is `wanted` for it if that can serve it, or else at its cheapest.
    pub fn new(
        columns: &'a Grouping<Entry>,
        opening_costs: &'a [f64],
        loads: &'a Loads,
        open: &[u32],
        wanted: impl Fn(usize) -> u32,
    ) -> Self {
        let (clients, sites) = (loads.demands.len(), columns.len());
        let dearest =
            columns.items.iter().map(|entry| entry.value).chain(opening_costs.iter().copied());
        let unassigned =
            Entry { value: 2.0 * dearest.fold(f64::MIN_POSITIVE, f64::max), index: sites as u32 };
        let mut bins = vec![Bin::default(); sites + 1];
        (bins[sites].members, bins[sites].load) = ((0..clients as u32).collect(), loads.total);
        let mut packing = Self {
            columns,
            opening_costs,
            loads,
            near: vec![Vec::new(); clients],
            homes: vec![unassigned; clients],
            slots: (0..clients as u32).collect(),
            bins,
            unassigned,
            open: Vec::new(),
            cost: 0.0,
            excess: loads.total + clients as f64,
            queue: VecDeque::new(),
            touched: Vec::new(),
            journal: Vec::new(),
            committed: 0.0,
            work: 0,
            candidates: Vec::new(),
        };
        open.iter().for_each(|&site| packing.open_site(site));
        for client in 0..clients {
            let (near, wanted) = (&packing.near[client], wanted(client));
            if let Some(&home) = near.iter().find(|entry| entry.index == wanted).or(near.first()) {
                packing.shift(client as u32, home);
            }
        }
        let penalty = packing.usual_penalty();
        packing.bins.iter_mut().for_each(|bin| bin.penalty = penalty);
        packing.recount();
        packing
    }

    /// What a typical client pays to go to its second site, for a unit of typical demand.
    pub fn usual_penalty(&self) -> f64 {
        let detours = self.near.iter().filter_map(|near| Some(near.get(1)?.value - near[0].value));
        let mut detours: Vec<f64> =
            detours.step_by(1 + self.near.len() / 1000).filter(|&d| d > 0.0).collect();
        detours.sort_unstable_by(f64::total_cmp);
        let typical =
            detours.get(detours.len() / 2).copied().unwrap_or(self.unassigned.value.max(1e-200));
        typical * self.near.len() as f64 / self.loads.total.max(1.0)
    }

    /// Less is better.
    pub fn rank(&self) -> (f64, f64) {
        (self.excess, self.cost)
    }

    /// Whether the members, the loads and the excess follow from the clients' homes.
    fn is_consistent(&self) -> bool {
        let excess: f64 = self.bins.iter().map(|bin| bin.excess(0.0)).sum();
        let holds = |(site, bin): (u32, &Bin)| {
            bin.members.iter().all(|&client| self.homes[client as usize].index == site)
                && bin.load
                    == bin.members.iter().map(|&client| self.loads.demands[client as usize]).sum()
        };
        let unassigned = self.bins[self.unassigned.index as usize].members.len();
        (0..).zip(&self.bins).all(holds) && self.excess == excess + unassigned as f64
    }

    /// Commits, and sums the cost afresh.
    pub fn recount(&mut self) {
        debug_assert!(self.is_consistent());
        let opening = self.open.iter().map(|&site| self.opening_costs[site as usize]);
        self.cost = self.homes.iter().map(|home| home.value).chain(opening).sum();
        self.commit();
    }

    /// Has a site looked at again.
    #[inline]
    pub fn enqueue(&mut self, site: u32) {
        let bin = &mut self.bins[site as usize];
        if !std::mem::replace(&mut bin.queued, true) {
            self.queue.push_back(site);
        }
        if !std::mem::replace(&mut bin.touched, true) {
            self.touched.push(site);
        }
    }

    pub fn dequeue(&mut self) -> Option<u32> {
        let site = self.queue.pop_front()?;
        self.bins[site as usize].queued = false;
        Some(site)
    }

    #[inline]
    fn carry(&mut self, client: u32, to: Entry) -> Entry {
        let (at, demand) = (client as usize, self.loads.demands[client as usize]);
        let from = std::mem::replace(&mut self.homes[at], to);
        let members = &mut self.bins[from.index as usize].members;
        self.slots[members[members.len() - 1] as usize] = self.slots[at];
        members.swap_remove(self.slots[at] as usize);
        self.slots[at] = self.bins[to.index as usize].members.len() as u32;
        self.bins[to.index as usize].members.push(client);
        for (site, sign) in [(from.index, -1.0), (to.index, 1.0)] {
            let bin = &mut self.bins[site as usize];
            self.excess += bin.excess(sign * demand) - bin.excess(0.0)
                + sign * f64::from(site == self.unassigned.index);
            bin.load += sign * demand;
        }
        self.cost += to.value - from.value;
        from
    }

    pub fn shift(&mut self, client: u32, to: Entry) {
        let from = self.carry(client, to);
        self.journal.push(Step::Moved(client, from));
        self.enqueue(from.index);
        self.enqueue(to.index);
        self.work += 10;
    }

    /// Opens or closes a site, whatever clients it has.
    fn switch(&mut self, site: u32) {
        let (bin, column) = (&mut self.bins[site as usize], &self.columns[site as usize]);
        self.excess -= bin.excess(0.0);
        bin.open = !bin.open;
        bin.limits = if bin.open { self.loads.limits[site as usize] } else { [0.0; 2] };
        self.excess += bin.excess(0.0);
        self.work += 4 * column.len() + self.open.len() / 8;
        if bin.open {
            self.cost += self.opening_costs[site as usize];
            self.open.push(site);
            for &Entry { value, index } in column {
                let near = &mut self.near[index as usize];
                let at = near.iter().take_while(|entry| entry.value < value).count();
                near.insert(at, Entry { value, index: site });
            }
        } else {
            self.cost -= self.opening_costs[site as usize];
            if let Some(at) = self.open.iter().rposition(|&other| other == site) {
                self.open.swap_remove(at);
            }
            column.iter().for_each(|entry| {
                self.near[entry.index as usize].retain(|near| near.index != site)
            });
        }
    }

    pub fn open_site(&mut self, site: u32) {
        self.switch(site);
        self.journal.push(Step::Switched(site));
        self.enqueue(site);
    }

    /// Sends each of its clients where that costs least.
    pub fn close_site(&mut self, site: u32) {
        self.switch(site);
        self.journal.push(Step::Switched(site));
        while let Some(&client) = self.bins[site as usize].members.last() {
            let demand = self.loads.demands[client as usize];
            let price =
                |entry: &&Entry| entry.value + self.bins[entry.index as usize].charge(demand);
            let best =
                self.near[client as usize].iter().min_by(|a, b| price(a).total_cmp(&price(b)));
            self.shift(client, *best.unwrap_or(&self.unassigned));
        }
    }

    pub fn commit(&mut self) {
        self.journal.clear();
        self.committed = self.cost;
        self.touched.retain(|&site| {
            let bin = &mut self.bins[site as usize];
            bin.touched = bin.queued;
            bin.queued
        });
    }

    /// Goes back to the last commit.
    pub fn undo(&mut self) {
        while let Some(step) = self.journal.pop() {
            match step {
                Step::Moved(client, from) => drop(self.carry(client, from)),
                Step::Switched(site) => self.switch(site),
            }
        }
        while self.dequeue().is_some() {}
        self.cost = self.committed;
        self.commit();
    }
}
