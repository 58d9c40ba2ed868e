//! Least frequently used: one list for each count of reads that some entry has.

use std::collections::BTreeMap;

use super::LIVE;

#[derive(Default)]
pub(super) struct Frequency {
    list_by_count: BTreeMap<u16, usize>,
    /// The count that each list from [`LIVE`] on is, or was last, used for.
    counts: Vec<u16>,
    unused: Vec<usize>,
}

impl Frequency {
    pub fn list_for(&mut self, count: u16) -> usize {
        *self.list_by_count.entry(count).or_insert_with(|| {
            let list = self.unused.pop().unwrap_or(LIVE + self.counts.len());
            self.counts.resize(self.counts.len().max(list - LIVE + 1), 0);
            self.counts[list - LIVE] = count;
            list
        })
    }

    /// Takes back a list that has become empty.
    pub fn release(&mut self, list: usize) {
        self.list_by_count.remove(&self.counts[list - LIVE]);
        self.unused.push(list);
    }

    /// The lists in use, from the lowest count.
    pub fn lists(&self) -> impl Iterator<Item = usize> {
        self.list_by_count.values().copied()
    }
}
