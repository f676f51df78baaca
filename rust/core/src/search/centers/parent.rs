//! The centers that a chain ends with, ready to be crossed with those of another.

use super::clusters::{self, Partition};
use super::multi_swap::SETTLED;
use super::objective::Costs;
use crate::driver::Driver;
use crate::kernels::{Real, Rows};
use crate::search::crossing::{Client, Overlay};
use crate::search::population::Member;

/// Centers, with each point's nearest one and its squared distance.
pub struct Parent<F> {
    pub centers: Vec<f64>,
    pub cost: f64,
    nearest: Vec<(u32, F)>,
    /// With the cap of its own outliers.
    costs: Costs,
}

impl<F: Real> Parent<F> {
    pub fn new(points: &Rows<F>, centers: Vec<f64>, costs: Costs, driver: &Driver) -> Self {
        let (nearest, costs) = clusters::capped_nearest(points, &centers, costs, driver);
        let mut parent = Self { nearest, centers, cost: 0.0, costs };
        parent.cost = parent.each(points, costs).sum::<f64>() - costs.refund();
        parent
    }

    /// What each point costs.
    fn each(&self, points: &Rows<F>, costs: Costs) -> impl Iterator<Item = f64> {
        let pairs = points.weights.iter().zip(&self.nearest);
        pairs.map(move |(weight, (_, square))| weight.wide() * costs.of(square.wide()))
    }

    /// These centers, with the parts of `other` that improve on them.
    pub fn cross(self, other: &Self, points: &Rows<F>, driver: &Driver) -> Self {
        let (dim, k, frozen) = (points.dim, self.centers.len() / points.dim, self.costs.frozen);
        let costs = self.each(points, self.costs).zip(other.each(points, self.costs));
        let clients = costs.enumerate().map(|(row, (own, theirs))| Client {
            homes: [&self, other].map(|parent| parent.nearest[row].0 as usize),
            weight: points.weights[row].wide(),
            saving: own - theirs,
        });
        let mut overlay = Overlay::new([k; 2], clients);
        (0..frozen).for_each(|cluster| overlay.join(cluster, cluster));
        let Some(swap) = overlay.best_swap(k..=k, self.cost) else { return self };
        let centers = swap.centers(&self.centers, &other.centers, dim, frozen);
        let mut child = Partition::new(points, centers, self.costs, driver);
        child.settle(SETTLED, driver);
        if child.cost() >= self.cost {
            return self;
        }
        swap.note_kept();
        Self::new(points, child.means.centers, self.costs, driver)
    }
}

impl<F: Real> Member for Parent<F> {
    fn rank(&self) -> (f64, f64) {
        (0.0, self.cost)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::power::Power;
    use crate::driver::{self, Search};

    #[test]
    fn a_child_takes_the_better_half_of_each_parent() {
        let mut points = Rows::<f32>::with_capacity(1, 8);
        for x in [0.0, 1.0, 2.0, 9.0, 100.0, 101.0, 102.0, 109.0] {
            points.push([x].into_iter(), 1.0);
        }
        let costs = Costs {
            power: Power::SQUARE,
            masked: false,
            frozen: 0,
            outliers: 0.0,
            cap: f64::INFINITY,
        };
        let mut child = driver::run(Search::default(), 0.0, &mut (), |driver| {
            let [left, right] = [[1.0, 9.0, 100.5, 105.5], [0.5, 5.5, 101.0, 109.0]]
                .map(|centers| Parent::new(&points, centers.into(), costs, driver));
            Ok(left.cross(&right, &points, driver).centers)
        })
        .unwrap();
        child.sort_by(f64::total_cmp);
        assert_eq!(child, [1.0, 9.0, 101.0, 109.0]);
    }
}
