//! The order in which a shard gives up its entries.

mod adaptive;
mod frequency;
mod ghosts;

use std::iter::successors;

use adaptive::Adaptive;
use frequency::Frequency;

use super::arena::Arena;
use super::list::{Id, Lists};
use crate::base::time::Deadline;
use crate::settings::Eviction;

/// Keys without a value go first, whatever the order.
const INVALIDATED: usize = 0;
/// Entries that are never evicted.
const KEPT: usize = 1;
/// The first of the lists that other live entries are in. The simple orders need no other.
pub(super) const LIVE: usize = 2;

pub(crate) struct Order {
    kind: Kind,
    lists: Lists,
    keeps_endless: bool,
}

enum Kind {
    Adaptive(Adaptive),
    Lru,
    Lfu(Frequency),
    Fifo,
    Lifo,
}

impl Order {
    /// What remembering evicted keys costs for each entry, in the order that does so.
    pub const BYTES_PER_ENTRY: u64 = 5;

    pub fn new(eviction: Eviction) -> Self {
        let kind = match eviction {
            Eviction::Adaptive | Eviction::Volatile => Kind::Adaptive(Adaptive::default()),
            Eviction::Lru => Kind::Lru,
            Eviction::Lfu => Kind::Lfu(Frequency::default()),
            Eviction::Fifo => Kind::Fifo,
            Eviction::Lifo => Kind::Lifo,
        };
        Order { kind, lists: Lists::default(), keeps_endless: eviction == Eviction::Volatile }
    }

    pub fn admit(&mut self, arena: &mut Arena, id: Id, hash: u32) {
        let list = match &mut self.kind {
            _ if arena.header(id).bits.not_live() => INVALIDATED,
            _ if self.keeps_endless && arena.header(id).deadline() == Deadline::NEVER => KEPT,
            Kind::Adaptive(adaptive) => adaptive.admit(&mut self.lists, arena, id, hash),
            Kind::Lfu(frequency) => frequency.list_for(arena.header(id).history().hits),
            Kind::Lru | Kind::Fifo | Kind::Lifo => LIVE,
        };
        self.lists.push_back(arena, list, id);
    }

    /// A live entry was read or written, and its header has counted that.
    #[inline(always)]
    pub fn touch(&mut self, arena: &mut Arena, id: Id) {
        match self.kind {
            Kind::Adaptive(_) | Kind::Fifo | Kind::Lifo => {}
            Kind::Lru => self.lists.move_to_back(arena, LIVE, id),
            Kind::Lfu(_) => {
                self.remove(arena, id);
                self.admit(arena, id, 0);
            }
        }
    }

    pub fn remove(&mut self, arena: &mut Arena, id: Id) {
        let emptied = self.lists.unlink(arena, id);
        let bits = arena.header(id).bits;
        match (&mut self.kind, emptied) {
            _ if bits.not_live() => {}
            _ if self.keeps_endless && arena.header(id).deadline() == Deadline::NEVER => {}
            (Kind::Adaptive(adaptive), _) => adaptive.remove(bits.segment()),
            (Kind::Lfu(frequency), Some(list)) => frequency.release(list),
            _ => {}
        }
    }

    /// A live entry has just got its first deadline, or lost its last.
    pub fn follow_deadline(&mut self, arena: &mut Arena, id: Id, hash: impl FnOnce(&Arena) -> u32) {
        let (true, Kind::Adaptive(adaptive)) = (self.keeps_endless, &mut self.kind) else { return };
        self.lists.unlink(arena, id);
        if arena.header(id).deadline() == Deadline::NEVER {
            adaptive.remove(arena.header(id).bits.segment());
        }
        self.admit(arena, id, hash(arena));
    }

    /// The entry to evict next, other than `spared` and those whose keys are locked.
    pub fn victim(&mut self, arena: &mut Arena, spared: Option<Id>) -> Option<Id> {
        let lists = &mut self.lists;
        first(lists, arena, INVALIDATED, spared).or_else(|| match &mut self.kind {
            Kind::Adaptive(adaptive) => adaptive.victim(lists, arena, spared),
            Kind::Lfu(frequency) => {
                frequency.lists().find_map(|list| first(lists, arena, list, spared))
            }
            Kind::Lru | Kind::Fifo => first(lists, arena, LIVE, spared),
            Kind::Lifo => last(lists, arena, LIVE, spared),
        })
    }

    /// Notes that an entry of this segment is being evicted.
    pub fn remember(&mut self, segment: usize, hash: impl FnOnce() -> u32) {
        if let Kind::Adaptive(adaptive) = &mut self.kind {
            adaptive.remember(segment, hash());
        }
    }

    /// Follows an entry that has been copied to `id`.
    pub fn relink(&mut self, arena: &mut Arena, id: Id) {
        self.lists.relink(arena, id);
    }

    pub fn ids(&self, arena: &mut Arena) -> Vec<Id> {
        self.lists.ids(arena)
    }
}

#[inline]
pub(super) fn first(lists: &Lists, arena: &Arena, list: usize, spared: Option<Id>) -> Option<Id> {
    successors(lists.front(list), |&id| arena.header(id).queue.next())
        .find(|&id| Some(id) != spared && !arena.header(id).bits.locked())
}

pub(super) fn last(lists: &Lists, arena: &Arena, list: usize, spared: Option<Id>) -> Option<Id> {
    successors(lists.back(list), |&id| arena.header(id).queue.previous())
        .find(|&id| Some(id) != spared && !arena.header(id).bits.locked())
}
