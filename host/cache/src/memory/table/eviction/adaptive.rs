//! Two queues whose sizes follow the traffic.
//!
//! A new entry waits in *probation*, and leaves from there unless it is used, so a scan passes
//! through without disturbing the rest. Entries that prove themselves join *main*, which they go
//! round once more for each recent use. A use only raises a count in the entry: no list changes
//! until something has to be evicted. This much is the idea of S3-FIFO (Yang et al., SOSP 2023).
//!
//! Each queue also remembers the keys that it evicted. When one comes back very soon, that queue
//! would have had a hit had it been slightly longer, so it grows at the other's expense. The split
//! settles where an extra slot is worth the same to both.

use super::ghosts::Ghosts;
use super::{LIVE, first, last};
use crate::memory::table::arena::Arena;
use crate::memory::table::list::{Id, Lists};

const PROBATION: usize = 0;
const MAIN: usize = 1;

/// One use soon after a write is common and predicts little.
const USES_TO_PROMOTE: u8 = 2;
/// "Very soon" is within this fraction of the capacity, counted in the queue's own evictions.
const NEAR_MISS_DIVISOR: usize = 8;
/// Bounds the time for one eviction. After this many used entries, the newest on probation goes.
const MAX_REPRIEVES: usize = 256;

#[derive(Default)]
pub(super) struct Adaptive {
    lens: [usize; 2],
    /// How long probation should be. Unset until the first eviction shows the capacity.
    target: Option<usize>,
    ghosts: [Ghosts; 2],
}

impl Adaptive {
    /// Returns the list that a new entry joins.
    pub fn admit(&mut self, arena: &mut Arena, id: Id, hash: u32) -> usize {
        let segment = if self.was_evicted_lately(hash) { MAIN } else { PROBATION };
        let bits = &mut arena.header_mut(id).bits;
        *bits = bits.with_segment(segment).with_uses(0);
        self.lens[segment] += 1;
        LIVE + segment
    }

    pub fn remove(&mut self, segment: usize) {
        self.lens[segment] -= 1;
    }

    pub fn remember(&mut self, segment: usize, hash: u32) {
        let capacity = if segment == PROBATION { self.len() } else { self.len() / 4 };
        self.ghosts[segment].insert(hash, capacity);
    }

    pub fn victim(
        &mut self,
        lists: &mut Lists,
        arena: &mut Arena,
        spared: Option<Id>,
    ) -> Option<Id> {
        let len = self.len();
        let target = self.target.unwrap_or(len / 10).clamp(len / 50, len * 9 / 10);
        self.target = Some(target);
        let mut reprieves = 0..MAX_REPRIEVES;
        loop {
            let preferred =
                if self.lens[PROBATION] > target { [PROBATION, MAIN] } else { [MAIN, PROBATION] };
            let id = preferred
                .into_iter()
                .find_map(|segment| first(lists, arena, LIVE + segment, spared))?;
            let bits = &mut arena.header_mut(id).bits;
            if bits.uses() == 0 {
                return Some(id);
            }
            if reprieves.next().is_none() {
                return last(lists, arena, LIVE + PROBATION, spared).or(Some(id));
            }
            let (segment, uses) = match (bits.segment(), bits.uses()) {
                (PROBATION, USES_TO_PROMOTE..) => (MAIN, 0),
                (segment, uses) => (segment, uses - 1),
            };
            self.lens[bits.segment()] -= 1;
            self.lens[segment] += 1;
            *bits = bits.with_segment(segment).with_uses(uses);
            lists.move_to_back(arena, LIVE + segment, id);
        }
    }

    fn was_evicted_lately(&mut self, hash: u32) -> bool {
        let Some(target) = self.target else { return false };
        let ghost = [PROBATION, MAIN]
            .into_iter()
            .find_map(|segment| Some((segment, self.ghosts[segment].take(hash)?)));
        let Some((segment, age)) = ghost else { return false };
        if age <= self.len() / NEAR_MISS_DIVISOR {
            self.target =
                Some(if segment == PROBATION { target + 1 } else { target.saturating_sub(1) });
        }
        age <= self.len()
    }

    fn len(&self) -> usize {
        self.lens[PROBATION] + self.lens[MAIN]
    }
}
