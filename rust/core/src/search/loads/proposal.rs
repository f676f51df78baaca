//! Draws a trial under capacities, and makes its first moves.

use super::swaps::Swaps;
use super::tuning::PROPOSALS;
use crate::driver::Driver;
use crate::driver::random::Random;

impl Swaps<'_> {
    /// Displaces a chain of clients, each from the site that the last one went to.
    pub fn kick(&mut self, random: &mut Random) -> Option<Vec<u32>> {
        let packing = &mut self.packing;
        let strained = |at: usize| {
            let bin = &packing.bins[packing.open[at] as usize];
            -bin.excess(packing.loads.total / packing.homes.len() as f64)
        };
        let mut site = packing.open[random.tournament(packing.open.len(), 2, strained)];
        for _ in 0..2 + random.below(4) {
            let members = &packing.bins[site as usize].members;
            let detour = |at: usize| {
                let (near, home) =
                    (&packing.near[members[at] as usize], packing.homes[members[at] as usize]);
                near.iter()
                    .find(|entry| entry.index != site)
                    .map_or(f64::INFINITY, |entry| entry.value - home.value)
            };
            (!members.is_empty()).then_some(())?;
            let client = members[random.tournament(members.len(), 1 + members.len() / 6, detour)];
            let mut others =
                packing.near[client as usize].iter().filter(|entry| entry.index != site);
            let to = *others.clone().nth((0.7 * random.exponential()) as usize).or(others.next())?;
            packing.shift(client, to);
            site = to.index;
        }
        Some(Vec::new())
    }

    /// A client that a site serves cheaply.
    fn neighbour(&self, site: u32, random: &mut Random) -> Option<usize> {
        let column =
            Some(&self.instance.columns[site as usize]).filter(|column| !column.is_empty())?;
        let extra =
            |at: usize| column[at].value - self.packing.homes[column[at].index as usize].value;
        let entrants = 2 + random.below(8);
        Some(column[random.tournament(column.len(), entrants, extra)].index as usize)
    }

    /// Opens and closes up to the swap size of sites, and returns those that it closed.
    pub fn swap(&mut self, random: &mut Random, driver: &Driver) -> Option<Vec<u32>> {
        let (instance, packing) = (self.instance, &self.packing);
        let mut size = 1;
        while size < driver.search.swap_size && random.unit() < PROPOSALS.growth {
            size += 1;
        }
        let mut counts = [size; 2];
        if instance.least < instance.most && random.unit() < PROPOSALS.resize {
            counts[random.below(2)] -= 1;
        }

        let local = random.unit() < PROPOSALS.local;
        let opening = self.draw_opening([counts[0], 8 * size], local, random)?;
        let closing = self.draw_closing(&opening, [counts[1], 8 * size], local, random)?;
        let (count, loads) = (packing.open.len() + opening.len() - closing.len(), packing.loads);
        let change = loads.capacity(&opening) - loads.capacity(&closing);
        let holds = change >= 0.0 || loads.capacity(&packing.open) + change >= loads.total;
        (holds && (instance.least..=instance.most).contains(&count)).then_some(())?;
        for &site in &opening {
            let penalty =
                closing.first().map_or(self.least_penalty, |&old| self.penalties[old as usize]);
            (self.penalties[site as usize], self.packing.bins[site as usize].penalty) =
                (penalty, penalty);
            self.packing.open_site(site);
        }
        closing.iter().for_each(|&site| self.packing.close_site(site));
        Some(closing)
    }

    /// Up to `count` closed sites in so many `draws`, which are near each other if the swap is `local`.
    fn draw_opening(
        &self,
        [count, draws]: [usize; 2],
        local: bool,
        random: &mut Random,
    ) -> Option<Vec<u32>> {
        let (instance, packing, mut opening) = (self.instance, &self.packing, Vec::new());
        for _ in 0..draws {
            let site = match opening.first().filter(|_| local) {
                Some(&first) => {
                    let row = &instance.rows[self.neighbour(first, random)?];
                    row[random.tournament(row.len(), 3, |at| -self.usage[row[at].index as usize])]
                        .index
                }
                None => {
                    let drawn = random.unit() * self.chances[self.chances.len() - 1];
                    self.chances.partition_point(|&sum| sum < drawn) as u32
                }
            };
            if opening.len() == count {
                break;
            }
            opening.extend(
                Some(site)
                    .filter(|site| !packing.bins[*site as usize].open && !opening.contains(site)),
            );
        }
        Some(opening)
    }

    /// Up to `count` open sites in so many `draws`, which are near the `opening` ones if the swap is `local`.
    fn draw_closing(
        &self,
        opening: &[u32],
        [count, draws]: [usize; 2],
        local: bool,
        random: &mut Random,
    ) -> Option<Vec<u32>> {
        let (instance, packing, mut closing) = (self.instance, &self.packing, Vec::new());
        for _ in 0..draws {
            let site = match opening.get(closing.len()).or(opening.first()).filter(|_| local) {
                Some(&near) => packing.homes[self.neighbour(near, random)?].index,
                None => {
                    packing.open[random.tournament(packing.open.len(), 3, |at| {
                        self.usage[packing.open[at] as usize]
                    })]
                }
            };
            if closing.len() == count {
                break;
            }
            closing.extend(Some(site).filter(|site| {
                instance.fixed.get(*site as usize) == Some(&false) && !closing.contains(site)
            }));
        }
        Some(closing)
    }
}
