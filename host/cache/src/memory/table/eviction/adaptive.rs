//! Two queues, whose sizes follow the traffic, and an entrance test between them.
//!
//! A new entry waits in *probation*, so a scan passes through without disturbing *main*. A use only
//! sets a bit in the entry, for which it goes round its queue once more: no list changes until
//! something has to be evicted.
//!
//! The way into main is to come back soon after being evicted, and to find that main has an entry
//! which has not been used for a whole round. Each such return turns main's queue by only two
//! places. So in a loop that is longer than the cache, main's entries are all used again before their
//! turn, and stay; but once the traffic moves on, they give way. This compares reuse distances as
//! LIRS does (Jiang and Zhang, SIGMETRICS 2002), without its stack.
//!
//! Probation grows when a key that it let go too early gets into main, and shrinks when such a key is
//! turned away, or when main lets one go too early.

use super::ghosts::Ghosts;
use super::{LIVE, first, last};
use crate::memory::table::arena::Arena;
use crate::memory::table::list::{Id, Lists};

const PROBATION: usize = 0;
const MAIN: usize = 1;

/// How many of main's entries a returning key is compared with.
const RIVALS: usize = 2;
/// One in this many evicted keys is remembered for longer, so that a long loop can enter too.
const SAMPLE: usize = 8;
/// Probation's target counts in quarters of an entry, and moves by these.
const QUARTERS: isize = 4;
const GAIN_IF_ADMITTED: isize = 4;
const LOSS_IF_REFUSED: isize = 1;
const LOSS_IF_MAIN_MISSED: isize = 8;
/// Bounds the time for one eviction. After this many used entries, the newest goes.
const MAX_REPRIEVES: usize = 256;

#[derive(Default)]
pub(super) struct Adaptive {
    lens: [usize; 2],
    /// How long probation should be. Until the first eviction there is room for all in main.
    target: Option<isize>,
    /// What each queue has evicted lately.
    ghosts: [Ghosts; 2],
    sampled_ghosts: Ghosts,
}

impl Adaptive {
    /// Returns the list that a new entry joins.
    pub fn admit(&mut self, lists: &mut Lists, arena: &mut Arena, id: Id, hash: u32) -> usize {
        let segment = if self.earns_main(lists, arena, hash) { MAIN } else { PROBATION };
        let bits = &mut arena.header_mut(id).bits;
        *bits = bits.with_segment(segment).with_used(false);
        self.lens[segment] += 1;
        LIVE + segment
    }

    pub fn remove(&mut self, segment: usize) {
        self.lens[segment] -= 1;
    }

    pub fn remember(&mut self, segment: usize, hash: u32) {
        let len = self.len();
        // The tables lose some keys early, so they are larger than the ages that count.
        let count = self.ghosts[segment]
            .insert(hash, if segment == PROBATION { len * 5 / 8 } else { len / 8 });
        // Scrambled, or the sample could keep step with a loop.
        if segment == PROBATION
            && count.wrapping_mul(0x9E37_79B9_7F4A_7C15) < u64::MAX / SAMPLE as u64
        {
            self.sampled_ghosts.insert(hash, len / 4);
        }
    }

    pub fn victim(
        &mut self,
        lists: &mut Lists,
        arena: &mut Arena,
        spared: Option<Id>,
    ) -> Option<Id> {
        let preferred = if self.lens[PROBATION] > self.move_target(0) {
            [PROBATION, MAIN]
        } else {
            [MAIN, PROBATION]
        };
        let segment = preferred
            .into_iter()
            .find(|segment| first(lists, arena, LIVE + segment, spared).is_some())?;
        let newest = [PROBATION, MAIN]
            .into_iter()
            .find_map(|segment| last(lists, arena, LIVE + segment, spared));
        find_unused(lists, arena, segment, spared, MAX_REPRIEVES).or(newest)
    }

    fn earns_main(&mut self, lists: &mut Lists, arena: &mut Arena, hash: u32) -> bool {
        if self.target.is_none() {
            return true;
        }
        // Ages count the queue's own evictions.
        let len = self.len();
        if self.ghosts[MAIN].take(hash).is_some_and(|age| age <= len / 8) {
            self.move_target(-LOSS_IF_MAIN_MISSED);
            return false;
        }
        let is_recent = self.ghosts[PROBATION].take(hash).is_some_and(|age| age <= len / 2);
        let sampled_age = self.sampled_ghosts.take(hash).map(|age| age * SAMPLE);
        if !is_recent && sampled_age.is_none_or(|age| age > 2 * len) {
            return false;
        }
        let has_room = self.lens[MAIN] + self.move_target(0) < len;
        let is_admitted = has_room || find_unused(lists, arena, MAIN, None, RIVALS).is_some();
        match is_admitted {
            true if is_recent => _ = self.move_target(GAIN_IF_ADMITTED),
            false if is_recent || sampled_age <= Some(len) => {
                _ = self.move_target(-LOSS_IF_REFUSED)
            }
            _ => {}
        }
        is_admitted
    }

    /// Returns the target in entries, which stays between 1% and 90% of them.
    fn move_target(&mut self, by: isize) -> usize {
        let len = self.len().cast_signed();
        let target = (self.target.unwrap_or(0) + by)
            .min(len * 9 / 10 * QUARTERS)
            .max((len / 100).max(1) * QUARTERS);
        self.target = Some(target);
        (target / QUARTERS).cast_unsigned()
    }

    fn len(&self) -> usize {
        self.lens[PROBATION] + self.lens[MAIN]
    }
}

/// Looks at up to `limit` entries from the front of a queue. Used ones lose their bit and go to the back.
#[inline]
fn find_unused(
    lists: &mut Lists,
    arena: &mut Arena,
    segment: usize,
    spared: Option<Id>,
    limit: usize,
) -> Option<Id> {
    for _ in 0..limit {
        let id = first(lists, arena, LIVE + segment, spared)?;
        let bits = &mut arena.header_mut(id).bits;
        if !bits.used() {
            return Some(id);
        }
        bits.set_used(false);
        lists.move_to_back(arena, LIVE + segment, id);
    }
    None
}
