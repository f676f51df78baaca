//! Against every choice of sites.

use super::*;
use crate::bound::brute_force::{Case, Kind, between, check};

/// Branches to the end from one of the best solutions. A tree that is never told of the better ones
/// that it finds has to keep its bound below them all the same.
fn check_tree(case: &Case, takes_candidates: bool, random: &mut Random, driver: &Driver) {
    let (instance, solutions) = (&case.instance, case.solutions());
    let Some(&(optimum, _)) = solutions.first() else { return };
    let (mut cost, open) = solutions[random.below(solutions.len().min(6))].clone();
    let (gap, steps) = ([0.0, 0.0, 0.1][random.below(3)], [1, 10, 100][random.below(3)]);
    let mut root = Volume::new(instance, &open, None);
    root.ascend(Ascent { steps, cost, gap }, driver);
    let (mut tree, mut found) =
        (BranchTree::new(instance, &root, Ascent { steps, cost, gap }), cost);
    for _ in 0..1 << instance.sites.len() {
        assert!(tree.bound() <= optimum, "{} > {optimum}", tree.bound());
        assert!(tree.nodes.iter().all(|node| tree.bound() <= node.bound));
        if let Some(mut sites) = tree.branch(cost, gap, random, driver) {
            sites.sort_unstable();
            let known = solutions.iter().find(|(_, open)| *open == sites);
            found = found.min(known.expect("a candidate keeps the limits").0);
            cost = if takes_candidates { found } else { cost };
        }
    }
    assert!(tree.is_finished() && tree.bound() <= optimum);
    assert!(instance.precision.proves(tree.bound(), found, gap), "{} < {found}", tree.bound());
}

fn check_trees(cases: u32, kind: Kind) {
    check(cases, |random, driver| {
        let case = Case::new(kind, [between(random, 1..=14), between(random, 1..=8)], random);
        check_tree(&case, random.below(2) == 0, random, driver);
    });
}

#[test]
fn branching_finds_and_proves_the_optimum() {
    check_trees(200, Kind::Plain);
}

#[test]
fn also_where_the_relaxation_leaves_a_gap() {
    check_trees(400, Kind::Hard);
}

#[test]
fn also_where_some_clients_may_be_left_out() {
    check_trees(200, Kind::Allowance);
}

/// In a whole tree, the low bound of one node could hide a solution that another has lost.
#[test]
fn each_solution_of_a_node_is_in_a_child_or_above_the_floor() {
    check(600, |random, driver| {
        let kind = [Kind::Plain, Kind::Hard, Kind::Allowance][random.below(3)];
        let case = Case::new(kind, [between(random, 1..=12), between(random, 1..=6)], random);
        let status = |&fixed: &bool| match random.below(8) {
            draw if fixed || draw == 0 => Status::Open,
            1 => Status::Closed,
            _ => Status::Free,
        };
        let statuses = case.instance.fixed.iter().map(status).collect();
        let node = Node { bound: 0.0, statuses, multipliers: case.multipliers(random).into() };
        let holds = |node: &Node, open: &[u32]| {
            let wrong = |site| if open.contains(&site) { Status::Closed } else { Status::Open };
            (0..).zip(&node.statuses).all(|(site, &status)| status != wrong(site))
        };
        let mut solutions = case.solutions();
        solutions.retain(|(_, open)| holds(&node, open));
        let cost =
            solutions.first().map_or(100.0, |(optimum, _)| optimum * (1.0 + 0.3 * random.unit()));
        let (instance, scales) = (case.instance, vec![1.0; case.costs.len()]);
        let tree = BranchTree { instance, scales, nodes: Vec::new(), floor: 0.0, work: 0.0 };
        let ascent = Ascent { steps: between(random, 1..=40), cost, gap: 0.2 * random.unit() };
        let Outcome { children, floor, .. } = tree.visit(node, ascent, random, driver);
        for (cost, open) in solutions {
            let child = children.iter().find(|child| holds(child, &open));
            assert!(child.map_or(floor, |child| child.bound) <= cost, "{open:?} is lost");
        }
    });
}
