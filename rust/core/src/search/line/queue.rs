//! The shortest path for squared distances, with a queue of the starts that are best for some later end (Hirschberg
//! and Larmore, 1987). Two starts are compared in float64, and again in double-double if rounding could decide it.

use qd::Quad;

use super::penalty::Path;
use super::sums::{Line, QUAD_EPSILON};
use crate::driver::Driver;

/// A cut, with the sums of the points before it.
#[derive(Clone, Copy)]
struct Node {
    weight: f64,
    sum: f64,
    /// The least value of a path to it, less the sum of squares.
    base: f64,
    least: f64,
    point: u32,
    /// The node at which that path's last cluster starts.
    start: u32,
}

impl Line<'_> {
    /// The best partition at this penalty that cuts only at the `allowed` points, if given. `None` if the run
    /// stops first. The line must be centered.
    #[inline(always)]
    pub fn shortest_by_queue(
        &self,
        k: usize,
        penalty: f64,
        allowed: Option<&[u32]>,
        driver: &Driver,
    ) -> Option<Path> {
        let len = allowed.map_or(self.values.len(), |cuts| cuts.len() - 1);
        let node = |cut: usize| {
            let point = allowed.map_or(cut as u32, |cuts| cuts[cut]);
            let [weight, sum, _] = self.sums[point as usize].map(|sum| sum.0);
            Node { weight, sum, base: 0.0, least: 0.0, point, start: 0 }
        };
        let mut nodes = Vec::from_iter((0..len + 1).map(node));
        // No place is beyond 1, and the weights add up to 1 at most. So this bounds every sum, mean and value.
        let size = 1.0 + penalty;
        let doubt = 48.0 * f64::EPSILON * size;
        // Each start with the first end that it is best for. Those before the `head` are best for no later end.
        let (mut queue, mut head) = (Vec::with_capacity(len + 1), 0);
        let (mut close_calls, mut was_useless) = (0, false);
        queue.push((0, 1));
        for end in 1..len + 1 {
            head += usize::from(queue.get(head + 1).is_some_and(|next| next.1 <= end));
            let (start, point) = (queue[head].0, nodes[end].point as usize);
            let least =
                nodes[start].least + (self.squares(nodes[start].point as usize, point) + penalty);
            let base = least - self.sums[point][2].0;
            nodes[end] = Node { base, least, start: start as u32, ..nodes[end] };
            if end % 8192 == 0 {
                driver.spent(0.0);
                (!driver.stopped()).then_some(())?;
            }
            let new = nodes[end];
            let mut beats = |old: &Node, at: usize| {
                let [(old_weight, old_sum), (weight, sum)] = [old, &new]
                    .map(|from| (nodes[at].weight - from.weight, nodes[at].sum - from.sum));
                // The difference of the two values, each of them base − sum² / weight, times both weights.
                let both = old_weight * weight;
                let lead = (old.base - new.base) * both
                    + (sum * sum * old_weight - old_sum * old_sum * weight);
                if lead.abs() <= doubt * both {
                    close_calls += 1;
                    return self.beats_exactly([&new, old], nodes[at].point as usize);
                }
                lead > 0.0
            };
            // The new start loses at `low`, and wins from some end on that is no later than `high`.
            let (mut low, mut high) = (end, len + 1);
            while let Some(&(old, first)) = queue[head..].last().filter(|_| end < len) {
                let at = first.max(end + 1);
                if !beats(&nodes[old], at) {
                    (low, high) = (at, high.max(at + 1));
                    break;
                }
                high = at;
                queue.pop();
            }
            if let Some(&(old, _)) = queue[head..].last() {
                // That end is mostly near the one of the start before, which may have had none.
                let (old, downward, mut step) = (&nodes[old], high <= len || was_useless, 1);
                while high - low > 1 {
                    let stride = step.min((high - low) / 2);
                    let at = if downward { high - stride } else { low + stride };
                    (low, high) = if beats(old, at) { (low, at) } else { (at, high) };
                    step *= 2;
                }
            }
            was_useless = high > len;
            if high <= len {
                queue.push((end, high));
            }
        }
        let back = |&cut: &usize| (cut > 0).then(|| nodes[cut].start as usize);
        let mut cuts =
            Vec::from_iter(std::iter::successors(Some(len), back).map(|cut| nodes[cut].point));
        cuts.reverse();
        // The value is compared with that of a path of k steps. Each of its lengths is off by a few roundings of its
        // squares about 0, and its start may have been ruled out wrongly at each close call.
        let (value, squares) = (nodes[len].least, self.sums[self.values.len()][2].0);
        let wrong =
            16.0 * ((self.values.len() + 64) * (close_calls + 1)) as f64 * QUAD_EPSILON * size;
        let error = f64::EPSILON * (6.0 * squares + (k + 2) as f64 * value) + k as f64 * wrong;
        let cost = value - penalty * (cuts.len() - 1) as f64;
        Some(Path { cuts, cost, value: Quad::from(value), error })
    }

    /// The cost of one cluster, to within six roundings of its sum of squares.
    #[inline(always)]
    fn squares(&self, start: usize, end: usize) -> f64 {
        let (before, after) = (&self.sums[start], &self.sums[end]);
        let part =
            |order: usize| (after[order].0 - before[order].0) + (after[order].1 - before[order].1);
        part(2) - part(1) * part(1) / part(0)
    }

    #[cold]
    fn beats_exactly(&self, starts: [&Node; 2], end: usize) -> bool {
        crate::kernels::vectorised(
            #[inline(always)]
            || {
                let [new, old] = starts;
                self.cost(new.point as usize, end, &mut 0) + Quad::from(new.least)
                    < self.cost(old.point as usize, end, &mut 0) + Quad::from(old.least)
            },
        )
    }
}
