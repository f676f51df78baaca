//! Puts the values of sparse rows in the order of their columns, which all other code relies on.

use bytemuck::Zeroable;

use super::values::Pattern;
use crate::driver::{self, Monitor, Search};
use crate::error::Result;

/// The rows in one task.
const PART: usize = 512;

/// The columns and the `values`, sorted within each row. Those that share a column keep their order.
pub fn sort_rows<T: Zeroable + Copy + Send + Sync>(
    Pattern { starts, columns }: Pattern,
    values: &[T],
    search: Search,
    monitor: &mut dyn Monitor,
) -> Result<(Vec<u32>, Vec<T>)> {
    driver::run(search, 10.0 * values.len() as f64, monitor, |driver| {
        let mut sorted = (vec![0; values.len()], bytemuck::zeroed_vec(values.len()));
        let mut rest = (&mut sorted.0[..], &mut sorted.1[..]);
        let tasks = (0..starts.len() - 1).step_by(PART).map(|first| {
            let starts = &starts[first..starts.len().min(first + PART + 1)];
            let len = starts[starts.len() - 1] - starts[0];
            (starts, rest.0.split_off_mut(..len).zip(rest.1.split_off_mut(..len)))
        });
        driver.threads.map_each(tasks.collect(), |(starts, room)| {
            let (new_columns, new_values) = room.expect("they add up");
            let (mut slots, mut keys) = (new_columns.iter_mut().zip(new_values), Vec::new());
            for span in starts.windows(2).map(|ends| ends[0]..ends[1]) {
                let key = |(at, &column): (u64, &u32)| u64::from(column) << 32 | at;
                keys.clear();
                keys.extend((0..).zip(&columns[span.clone()]).map(key));
                keys.sort_unstable();
                for (&key, (column, value)) in keys.iter().zip(&mut slots) {
                    (*column, *value) =
                        ((key >> 32) as u32, values[span.start + key as u32 as usize]);
                }
            }
        });
        Ok(sorted)
    })
}
