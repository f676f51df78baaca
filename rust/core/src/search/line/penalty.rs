//! Tunes the penalty for a cluster until the shortest path has k steps.

use qd::Quad;

/// Only rounding could keep the tuning going for longer. It usually takes one to five paths.
const MAX_PATHS: usize = 100;

pub struct Path {
    /// The first point of each cluster, and then the number of points.
    pub cuts: Vec<u32>,
    /// Without the penalties, and with them.
    pub cost: f64,
    pub value: Quad,
    /// The most by which rounding has left that value above the value of any path of k steps.
    pub error: f64,
}

impl Path {
    fn count(&self) -> usize {
        self.cuts.len() - 1
    }
}

/// The cuts of the best path of `k` steps, and a floor on its cost. `shortest` gives `None` if the run stops. The
/// best cost is 1 at most, and falls about as k to the minus `power`. Leaves the last `penalty`.
pub fn tune(
    k: usize,
    power: f64,
    penalty: &mut f64,
    shortest: impl Fn(f64) -> Option<Path>,
) -> (Option<Vec<u32>>, f64) {
    let (mut few, mut many, mut bound): (Option<Path>, Option<Path>, _) = (None, None, 0.0f64);
    for attempt in 0..MAX_PATHS {
        let Some(path) = shortest(*penalty) else { break };
        let relaxed = (path.value - Quad::from(*penalty) * Quad::from(k as f64)).0;
        bound = bound.max(relaxed - path.error);
        let count = path.count();
        match (&few, &many) {
            _ if count == k => return (Some(path.cuts), bound),
            (Some(few), Some(many)) if count <= few.count() || count >= many.count() => {
                return (Some(splice(few, many, k)), bound);
            }
            _ => *if count < k { &mut few } else { &mut many } = Some(path),
        }
        *penalty = match (&few, &many) {
            (Some(few), Some(many)) => (few.cost - many.cost) / (many.count() - few.count()) as f64,
            _ => {
                let exponent = (power + 1.0) * 1.5f64.powi(attempt as i32);
                // No more than k clusters pay at a penalty above their cost.
                (*penalty * (count as f64 / k as f64).powf(exponent).max(1e-3)).min(2.0)
            }
        };
        if penalty.is_nan() || *penalty <= 0.0 {
            break;
        }
    }
    (None, bound)
}

/// A path of `k` steps from two that are best at one penalty: where a step of the longer lies
/// within one of the shorter, their tails can be exchanged at no cost.
fn splice(few: &Path, many: &Path, k: usize) -> Vec<u32> {
    let ahead = k - few.count();
    let fits = |&step: &usize| many.cuts[step + ahead + 1] <= few.cuts[step + 1];
    let step = (0..few.count()).find(fits).expect("the last step fits");
    [&many.cuts[..=step + ahead], &few.cuts[step + 1..]].concat()
}
