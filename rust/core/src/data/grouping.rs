//! Items in numbered groups, stored end to end: the rows of each cluster, or the entries of each list.

use std::ops::{Index, Range};

use crate::driver::Threads;

/// Items that one task sorts, at least.
const PART: usize = 2048;

#[derive(Clone)]
pub struct Grouping<T = u32> {
    /// Those of one group after another.
    pub items: Vec<T>,
    /// Where each group starts among those, and where the last ends.
    pub starts: Vec<u32>,
}

impl Grouping {
    /// The rows of each group, ascending, from the group of each row. That must be below `count`.
    pub fn new(groups: &[u32], count: usize) -> Self {
        Self::of_rows(groups.len(), count, Threads::SERIAL, |row| Some(groups[row]))
    }

    /// The same for the rows below `len` that have a `group`.
    #[track_caller]
    pub fn of_rows(
        len: usize,
        count: usize,
        threads: Threads,
        group: impl Fn(usize) -> Option<u32> + Sync,
    ) -> Self {
        Self::sorted(len, count, threads, |rows| {
            rows.filter_map(|row| Some((group(row)?, row as u32)))
        })
    }

    /// From `values` in the order of the items to the order of the rows.
    pub fn in_table_order(&self, values: &[u32]) -> Vec<u32> {
        let mut ordered = vec![0; values.len()];
        self.items.iter().zip(values).for_each(|(&row, &value)| ordered[row as usize] = value);
        ordered
    }
}

impl<T: Copy + Default + Send + Sync> Grouping<T> {
    /// Sorts what `pairs` gives for the parts of `0..len` into `count` groups. Each keeps the order of its items.
    ///
    /// Each thread sorts one part, and then gathers some groups from all parts. So no two write to one cache line.
    #[track_caller]
    pub fn sorted<I: Iterator<Item = (u32, T)>>(
        len: usize,
        count: usize,
        threads: Threads,
        pairs: impl Fn(Range<usize>) -> I + Sync,
    ) -> Self {
        let sort = |part: Range<usize>| {
            let mut starts = vec![0u32; count + 2];
            pairs(part.clone()).for_each(|(group, _)| starts[group as usize + 2] += 1);
            (2..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
            let mut items = vec![T::default(); starts[count + 1] as usize];
            pairs(part).for_each(|(group, item)| {
                let next = &mut starts[group as usize + 1];
                items[*next as usize] = item;
                *next += 1;
            });
            starts.pop();
            Self { items, starts }
        };
        let size = len.div_ceil(threads.count()).max(PART);
        if size >= len {
            return sort(0..len);
        }
        let parts = threads.map_chunks(len, size, sort);
        let starts =
            threads.tabulate(count + 1, PART, |at| parts.iter().map(|part| part.starts[at]).sum());
        let mut all = Self::blank(starts, threads);
        all.fill(threads, |group, mut room| {
            for items in parts.iter().map(|part| &part[group]) {
                room.split_off_mut(..items.len()).expect("they add up").copy_from_slice(items);
            }
        });
        all
    }

    /// The groups of all `parts`, one after the other.
    #[track_caller]
    pub fn joined(mut parts: Vec<Self>, threads: Threads) -> Self {
        if parts.len() == 1 {
            return parts.remove(0);
        }
        let mut starts = vec![0];
        for part in &parts {
            let first = starts[starts.len() - 1];
            starts.extend(part.starts[1..].iter().map(|start| first + start));
        }
        let mut all = Self::blank(starts, threads);
        let mut room = &mut all.items[..];
        let tasks = parts.into_iter().map(|part| (room.split_off_mut(..part.items.len()), part));
        threads.map_each(tasks.collect(), |(room, part)| {
            room.expect("they add up").copy_from_slice(&part.items)
        });
        all
    }

    #[track_caller]
    fn blank(starts: Vec<u32>, threads: Threads) -> Self {
        let len = starts[starts.len() - 1] as usize;
        Self { items: threads.tabulate(len, 4 * PART, |_| T::default()), starts }
    }

    /// Shows `change` each group and its items.
    #[track_caller]
    fn fill(&mut self, threads: Threads, change: impl Fn(usize, &mut [T]) + Sync) {
        let (spans, starts, mut rest) =
            (self.spans(threads.tasks()), &self.starts, &mut self.items[..]);
        let len = |groups: &Range<usize>| (starts[groups.end] - starts[groups.start]) as usize;
        let tasks = spans.into_iter().map(|groups| (rest.split_off_mut(..len(&groups)), groups));
        threads.map_each(tasks.collect(), |(items, groups)| {
            let mut items = items.expect("they add up");
            for group in groups {
                change(
                    group,
                    items.split_off_mut(..len(&(group..group + 1))).expect("they add up"),
                );
            }
        });
    }
}

impl<T> Grouping<T> {
    /// The number of groups.
    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[T]> + Clone {
        self.starts.windows(2).map(|ends| &self.items[ends[0] as usize..ends[1] as usize])
    }

    /// Adds a group.
    pub fn push(&mut self, items: impl IntoIterator<Item = T>) {
        self.items.extend(items);
        self.starts.push(self.items.len() as u32);
    }

    /// Up to `count` runs of groups, with about equally many items.
    pub fn spans(&self, count: usize) -> Vec<Range<usize>> {
        let edge = |run: usize| match run {
            _ if run == count => self.len(),
            _ => self
                .starts
                .partition_point(|&start| (start as usize) < run * self.items.len() / count),
        };
        (0..count).map(|run| edge(run)..edge(run + 1)).filter(|span| !span.is_empty()).collect()
    }
}

impl<T> Default for Grouping<T> {
    fn default() -> Self {
        Self { items: Vec::new(), starts: vec![0] }
    }
}

impl<T> Index<usize> for Grouping<T> {
    type Output = [T];

    #[inline]
    fn index(&self, group: usize) -> &[T] {
        &self.items[self.starts[group] as usize..self.starts[group + 1] as usize]
    }
}

impl<T, I: IntoIterator<Item = T>> FromIterator<I> for Grouping<T> {
    fn from_iter<G: IntoIterator<Item = I>>(groups: G) -> Self {
        let mut all = Self::default();
        groups.into_iter().for_each(|items| all.push(items));
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::driver::random::Random;
    use crate::driver::{self, Search};

    #[test]
    fn any_number_of_threads_groups_as_a_filter_does() {
        let mut random = Random::new(0);
        for (len, count) in [(0, 0), (0, 3), (5, 1), (9000, 7), (30_000, 5000)] {
            let groups = Vec::from_iter((0..len).map(|_| random.below(count + 1).pow(2) / count));
            let mut expected = vec![Vec::new(); count + 3];
            (0..).zip(&groups).for_each(|(row, &group)| expected[group].push(row));
            for threads in [1, 2, 7] {
                let search = Search { threads, ..Search::default() };
                let found = driver::run(search, 1e9, &mut (), |driver| {
                    let group = |row: usize| (groups[row] < count).then_some(groups[row] as u32);
                    let once = Grouping::of_rows(len, count, driver.threads, group);
                    Ok(Grouping::joined(vec![once.clone(), once], driver.threads))
                });
                assert!(
                    found.unwrap().iter().eq(expected[..count].iter().chain(&expected[..count]))
                );
            }
        }
    }
}
