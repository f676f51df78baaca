//! Edges or pairs in any order, perhaps repeated, as the lists that the sources read.

use super::Entry;
use crate::driver::memory::{self, grouped};
use crate::error::{Result, require};

pub struct Lists {
    /// The members of group g are `starts[g]..starts[g + 1]`, ascending.
    pub starts: Vec<usize>,
    pub members: Vec<u32>,
    pub lengths: Vec<f64>,
}

/// Lists the links under each of `count` groups. Of repeated ones, the shortest counts.
pub fn shortest_links(
    groups: &[u32],
    members: &[u32],
    lengths: &[f64],
    count: usize,
) -> Result<Lists> {
    require!(groups.iter().all(|&group| (group as usize) < count), "a link names no known place");
    memory::require(24.0 * (lengths.len() + count) as f64, || {
        let (links, places) = (grouped(lengths.len()), grouped(count));
        [format!("listing {links} distances from {places} places"), "Leave out the longest.".into()]
    })?;
    let mut ends = vec![0; count + 1];
    groups.iter().for_each(|&group| ends[group as usize + 1] += 1);
    (0..count).for_each(|group| ends[group + 1] += ends[group]);
    let mut entries = vec![Entry { value: 0.0, index: 0 }; groups.len()];
    for ((&group, &index), &value) in groups.iter().zip(members).zip(lengths) {
        entries[ends[group as usize]] = Entry { value, index };
        ends[group as usize] += 1;
    }
    let (members, lengths) = (Vec::with_capacity(entries.len()), Vec::with_capacity(entries.len()));
    let (mut lists, mut start) = (Lists { starts: vec![0], members, lengths }, 0);
    for &end in &ends[..count] {
        let group = &mut entries[std::mem::replace(&mut start, end)..end];
        group.sort_unstable_by_key(|entry| entry.index);
        for repeats in group.chunk_by(|a, b| a.index == b.index) {
            lists.members.push(repeats[0].index);
            lists
                .lengths
                .push(repeats.iter().fold(f64::INFINITY, |least, entry| least.min(entry.value)));
        }
        lists.starts.push(lists.members.len());
    }
    Ok(lists)
}
