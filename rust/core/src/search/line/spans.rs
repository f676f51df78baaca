//! The shortest path in double-double arithmetic, by halving spans of its ends. Its rounding errors grow only with
//! the depth of the spans, so it serves where the `queue` is not exact enough.

use qd::Quad;

use super::penalty::Path;
use super::sums::{Line, QUAD_EPSILON};
use crate::driver::Driver;

impl Line<'_> {
    /// The best partition at this penalty that cuts only at the `allowed` points, if given.
    /// `None` if the run stops first.
    #[inline(always)]
    pub fn shortest_by_spans(
        &self,
        k: usize,
        penalty: f64,
        allowed: Option<&[u32]>,
        driver: &Driver,
    ) -> Option<Path> {
        let (len, penalty) =
            (allowed.map_or(self.values.len(), |cuts| cuts.len() - 1), Quad::from(penalty));
        let point = |cut: usize| allowed.map_or(cut, |cuts| cuts[cut] as usize);
        // For the points before each, the least value so far and the start of its last cluster.
        let (mut least, mut starts) = (vec![Quad::from(f64::MAX); len + 1], vec![0; len + 1]);
        least[0] = Quad::ZERO;
        // The best start never moves left as the end moves right. So once the first end of a span is
        // settled, the starts of its two ends enclose those of the end in its middle.
        let mut spans = vec![(0usize, len, 0usize)];
        while let Some((first, last, untried)) = spans.pop() {
            let middle = first.midpoint(last);
            for end in [last, middle].into_iter().filter(|&end| end > first) {
                let tried =
                    if end == last { untried..=first } else { starts[first]..=starts[last] };
                let mut median = point(tried.start().midpoint(end));
                for start in tried {
                    let value =
                        least[start].add_estimate(self.cost(point(start), point(end), &mut median));
                    if value < least[end] {
                        (least[end], starts[end]) = (value, start);
                    }
                }
                if end == middle && starts[first] > starts[last] {
                    let start = starts[first];
                    least[end] = least[start] + self.cost(point(start), point(end), &mut median);
                    starts[end] = start;
                }
            }
            if middle == first {
                least[last] += penalty;
            } else {
                spans.extend([(middle, last, first + 1), (first, middle, first + 1)]);
            }
            if last - first > 4096 {
                driver.spent(0.0);
                (!driver.stopped()).then_some(())?;
            }
        }
        let back = |&cut: &usize| (cut > 0).then(|| starts[cut]);
        let mut cuts: Vec<u32> =
            std::iter::successors(Some(len), back).map(|cut| point(cut) as u32).collect();
        cuts.reverse();
        let cost = (least[len] - penalty * Quad::from((cuts.len() - 1) as f64)).0;
        Some(Path { cuts, cost, value: least[len], error: self.rounding(k, least[len].0) })
    }

    /// The most that rounding can add to the `value` of a path of `k` steps. A start that it wrongly
    /// rules out loses at most twice the error of a length, at each depth of the spans.
    fn rounding(&self, k: usize, value: f64) -> f64 {
        let (len, range) = (self.places.len() as f64, self.places[self.places.len() - 1].0);
        let size = if self.square { range * range } else { range } + value;
        k as f64 * 8.0 * (len.log2() + 1.0) * (len + 64.0) * QUAD_EPSILON * size
    }
}
