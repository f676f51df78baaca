//! Whether so many sites can cover every client: a search and a proof, in turn.

use super::proof::Prover;
use crate::bound::volume::Ascent;
use crate::driver::Driver;
use crate::driver::random::Random;
use crate::reduce::coverage::Coverage;
use crate::search::cover::chains::Chains;

/// The work on branching for each unit of search. More proves more failures, and finds fewer covers.
const BRANCHING: f64 = 0.5;
/// Larger problems get no branching, which would take too long to help.
pub const SMALL_PAIRS: usize = 300_000;
/// Steps of the relaxation before any branching, if the work allows.
pub const STEPS: usize = 1000;

pub struct Decision<'a> {
    /// Every client has a site, and every site costs 1.
    pub coverage: &'a Coverage,
    pub room: usize,
    /// The entries that the search may read: in its first turn, which later turns double; in all; and
    /// once failure is proven, to learn how many sites would do.
    pub first_turn: f64,
    pub work: f64,
    pub after_proof: f64,
    /// The chains of the search, and whether a bound is worth a try.
    pub width: usize,
    pub bounds: bool,
}

pub struct Verdict {
    /// The smallest cover found.
    pub cover: Vec<u32>,
    /// Every cover is proven to have this many sites.
    pub needed: usize,
    /// Multipliers that show the room to be too small, if that took no branching.
    pub certificate: Option<Vec<f64>>,
    pub work: f64,
}

impl Decision<'_> {
    /// Goes on from the sites of `start`, until a cover fits in the room or the work is spent.
    pub fn run(&self, start: &[u32], random: &mut Random, driver: &Driver) -> Verdict {
        let Self { coverage, room, .. } = *self;
        let (mut turn, mut left) =
            (if self.bounds { self.first_turn } else { self.work }, self.work);
        let mut search = Chains::new(coverage, start, self.width);
        search.run(room as f64, turn as usize, random, driver);
        if search.best().len() <= room || !self.bounds {
            return Verdict {
                needed: 0,
                certificate: None,
                work: search.work as f64,
                cover: search.best().to_vec(),
            };
        }
        let (mut prover, pairs) =
            (Prover::of_set_cover(coverage, search.best(), 0.0), coverage.pairs());
        let (steps, too_many) = (STEPS.min((0.5 * self.work) as usize / pairs), (room + 1) as f64);
        let cost = if self.after_proof > 0.0 { search.cost() } else { too_many };
        prover.relax(None, Ascent { steps, cost, gap: 0.0 }, driver);
        let certificate = (prover.root >= too_many).then(|| prover.certificate(coverage, None));
        let (mut needed, mut work) = ((prover.root as usize).max(1), turn);
        // A batch of nodes waits until the search has earned its work, which the last one tells.
        let (mut credit, mut batch) = (0.0, 0.1 * prover.work);
        while search.best().len() > room.max(needed) && !driver.stopped() {
            if needed > room {
                left = left.min(self.after_proof);
            }
            if left <= 0.0 {
                break;
            }
            turn = (2.0 * turn).min(left);
            (left, work) = (left - turn, work + turn);
            search.run(room.max(needed) as f64, turn as usize, random, driver);
            credit += if pairs <= SMALL_PAIRS { BRANCHING * turn } else { 0.0 };
            while (needed..search.best().len()).contains(&room)
                && credit > batch
                && !prover.is_spent()
                && !driver.stopped()
            {
                let before = prover.work;
                if let Some(sites) =
                    prover.branch(Ascent { steps, cost: too_many, gap: 0.0 }, random, driver)
                {
                    search = Chains::new(coverage, &sites, self.width);
                }
                batch = prover.work - before;
                credit -= batch;
                needed = needed.max(prover.bound.min(too_many) as usize);
            }
        }
        Verdict { cover: search.best().to_vec(), needed, certificate, work: work + prover.work }
    }
}
