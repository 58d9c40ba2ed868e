//! One shard's entries, and the three ways to reach them: by key, by deadline, and in the order
//! of eviction. The store keeps those in step. It knows nothing of policies, locks or events.

mod arena;
mod header;
mod index;
mod prefetch;
mod slots;
mod snapshot;
#[cfg(test)]
mod tests;

use bytemuck::Zeroable;

use arena::TimerView;
pub(crate) use arena::{Arena, Record};
use header::Header;
use index::Index;
pub(crate) use snapshot::{Snapshot, State};

use crate::bounds::Usage;
use crate::eviction::{Eviction, Order};
use crate::hash::KeyHasher;
use crate::list::Id;
use crate::policy::{History, Life};
use crate::time::{Deadline, Time};
use crate::wheel::{Step, Wheel};

/// An [`Id`] stays valid until its entry is removed or rewritten, or [`Store::compact`] is called.
#[repr(C)]
pub(crate) struct Store {
    index: Index,
    arena: Arena,
    hasher: KeyHasher,
    usage: Usage,
    invalidated: u64,
    /// The invalidated keys that have a deadline.
    timed_keys: u64,
    order: Order,
    wheel: Wheel,
}

impl Store {
    pub fn new(hasher: KeyHasher, eviction: Eviction) -> Self {
        Store {
            index: Index::default(),
            arena: Arena::default(),
            hasher,
            usage: Usage::default(),
            invalidated: 0,
            timed_keys: 0,
            order: Order::new(eviction),
            wheel: Wheel::new(),
        }
    }

    /// What an entry whose key and value have this total length counts against the bound.
    pub fn bytes_for(body_len: usize) -> u64 {
        Arena::bytes_for(body_len) + Index::BYTES_PER_ENTRY + Order::BYTES_PER_ENTRY
    }

    pub fn usage(&self) -> Usage {
        self.usage
    }

    /// How many of the entries are keys without a value.
    pub fn invalidated(&self) -> u64 {
        self.invalidated
    }

    /// How many entries have a value and a deadline.
    pub fn timed_values(&self) -> u64 {
        self.wheel.len() - self.timed_keys
    }

    pub fn find(&self, hash: u64, key: &[u8]) -> Option<Id> {
        self.index.candidates(self.hasher.within_shard(hash)).find(|&id| self.record(id).key == key)
    }

    /// The first entry with this hash, which is nearly always the one that [`Store::find`] would
    /// return. This starts fetching it from memory, and does not wait.
    #[inline(always)]
    pub fn likely(&self, hash: u64) -> Option<Id> {
        let id = self.index.candidates(self.hasher.within_shard(hash)).next()?;
        self.arena.prefetch(id);
        Some(id)
    }

    /// Starts fetching what [`Store::likely`] will read.
    #[inline]
    pub fn prefetch_index(&self, hash: u64) {
        self.index.prefetch(self.hasher.within_shard(hash));
    }

    /// The entries from `position` on, with their positions, in the order of their hashes.
    pub fn scan(&self, position: u32) -> impl Iterator<Item = (u32, Id)> {
        self.index.from(position)
    }

    #[inline(always)]
    pub fn record(&self, id: Id) -> Record<'_> {
        self.arena.record(id)
    }

    #[inline]
    pub fn header(&self, id: Id) -> &Header {
        self.arena.header(id)
    }

    /// Adds a key that is not in the store.
    pub fn insert(
        &mut self,
        hash: u64,
        key: &[u8],
        value: &[u8],
        history: History,
        life: Life,
        now: Time,
    ) -> Id {
        let mut header = Header::zeroed();
        header.set_history(history);
        header.set_life(life);
        let id = self.arena.insert(header, key, value);
        let position = self.hasher.within_shard(hash);
        self.index.insert(position, id);
        self.order.admit(&mut self.arena, id, position);
        if life.deadline != Deadline::NEVER {
            self.wheel.schedule(&mut TimerView(&mut self.arena), id, now);
        }
        self.usage.entries += 1;
        self.usage.bytes += Self::bytes_for(key.len() + value.len());
        id
    }

    /// Records a read of a live entry, and the life that it has after it.
    #[inline(always)]
    pub fn count_read(&mut self, id: Id, life: Life, now: Time) {
        let header = self.arena.header_mut(id);
        header.count_read(now);
        let old = header.set_life(life);
        self.follow_deadline(id, old, life.deadline, now);
        self.order.touch(&mut self.arena, id);
    }

    /// Replaces the value of a live entry, and returns its id from now on.
    #[inline]
    pub fn write(
        &mut self,
        id: Id,
        key: &[u8],
        value: &[u8],
        history: History,
        life: Life,
        now: Time,
    ) -> Id {
        self.note_use(id, history, life, now);
        self.set_value(id, key, value)
    }

    /// Gives a live entry the history and the life that it has after being used.
    #[inline]
    pub fn note_use(&mut self, id: Id, history: History, life: Life, now: Time) {
        let header = self.arena.header_mut(id);
        header.set_history(history);
        header.marks.count_use();
        let old = header.set_life(life);
        self.follow_deadline(id, old, life.deadline, now);
        self.order.touch(&mut self.arena, id);
    }

    pub fn mark_unsaved(&mut self, id: Id, is_unsaved: bool) {
        self.arena.header_mut(id).marks.set_unsaved(is_unsaved);
    }

    pub fn set_life(&mut self, id: Id, life: Life, now: Time) {
        let old = self.arena.header_mut(id).set_life(life);
        self.follow_deadline(id, old, life.deadline, now);
    }

    /// Drops an entry's value and keeps its key for `life`. Returns its id from now on.
    pub fn invalidate(&mut self, id: Id, life: Life, now: Time) -> Id {
        self.retire(id, State::Invalidated, life, now);
        let key = crate::Value::from(self.record(id).key);
        self.set_value(id, &key, &[])
    }

    /// Puts an entry in a `state` other than live, for `life`.
    pub fn retire(&mut self, id: Id, state: State, life: Life, now: Time) {
        let header = self.arena.header(id);
        if header.marks.invalidated() {
            self.timed_keys -= u64::from(header.deadline() != Deadline::NEVER);
        } else {
            self.order.remove(&mut self.arena, id);
            self.arena.header_mut(id).marks.set_invalidated(true);
            self.order.admit(&mut self.arena, id, 0);
            self.invalidated += 1;
        }
        self.arena.header_mut(id).marks.set_stale(state == State::Stale);
        self.timed_keys += u64::from(life.deadline != Deadline::NEVER);
        self.set_life(id, life, now);
    }

    pub fn remove(&mut self, id: Id) {
        let record = self.arena.record(id);
        let (deadline, body_len) = (record.header.deadline(), record.body_len());
        if record.header.marks.invalidated() {
            self.invalidated -= 1;
            self.timed_keys -= u64::from(deadline != Deadline::NEVER);
        }
        self.index.remove(self.hasher.position(record.key), id);
        self.order.remove(&mut self.arena, id);
        if deadline != Deadline::NEVER {
            self.wheel.cancel(&mut TimerView(&mut self.arena), id);
        }
        self.arena.remove(id);
        self.usage.entries -= 1;
        self.usage.bytes -= Self::bytes_for(body_len);
    }

    /// The entry to evict next, other than `spare`.
    pub fn victim(&mut self, spare: Option<Id>) -> Option<Id> {
        self.order.victim(&mut self.arena, spare)
    }

    /// Removes a victim, and lets the order learn from its return.
    pub fn evict(&mut self, id: Id) {
        let record = self.arena.record(id);
        self.order.remember(record.header.marks.segment(), || self.hasher.position(record.key));
        self.remove(id);
    }

    /// The wheel has nothing to do before this.
    #[inline]
    pub fn next_work(&self) -> Deadline {
        self.wheel.next_work()
    }

    #[inline]
    pub fn step(&mut self, now: Time) -> Step {
        self.wheel.step(&mut TimerView(&mut self.arena), now)
    }

    /// Whether [`Store::compact`] may have work to do.
    #[inline]
    pub fn has_holes(&self) -> bool {
        self.arena.has_holes()
    }

    /// Gives back the memory of removed entries. This moves others, so no id may be held.
    #[inline]
    pub fn compact(&mut self) {
        while let Some((old, new)) = self.arena.compact() {
            self.follow(old, new);
        }
    }

    /// Every entry, roughly from the first to be evicted to the last.
    pub fn ids(&mut self) -> Vec<Id> {
        self.order.ids(&mut self.arena)
    }

    pub fn set_eviction(&mut self, eviction: Eviction) {
        let ids = self.ids();
        self.order = Order::new(eviction);
        for id in ids {
            let position = self.hasher.position(self.record(id).key);
            self.order.admit(&mut self.arena, id, position);
        }
    }

    /// Returns the entry's id from now on.
    #[inline]
    pub fn set_value(&mut self, id: Id, key: &[u8], value: &[u8]) -> Id {
        let (old_len, new_len) = (self.record(id).body_len(), key.len() + value.len());
        if old_len != new_len {
            self.usage.bytes =
                self.usage.bytes - Self::bytes_for(old_len) + Self::bytes_for(new_len);
        }
        let new = self.arena.set_value(id, key, value);
        if new != id {
            self.follow(id, new);
        }
        new
    }

    #[inline(always)]
    fn follow_deadline(&mut self, id: Id, old: Deadline, new: Deadline, now: Time) {
        let is_extension = old < new && new != Deadline::NEVER;
        if !is_extension && old != new {
            self.reschedule(id, old, new, now);
        }
    }

    fn reschedule(&mut self, id: Id, old: Deadline, new: Deadline, now: Time) {
        let timers = &mut TimerView(&mut self.arena);
        if old != Deadline::NEVER {
            self.wheel.cancel(timers, id);
        }
        if new != Deadline::NEVER {
            self.wheel.schedule(timers, id, now);
        }
    }

    /// Points everything that knew an entry as `old` at its new slot.
    fn follow(&mut self, old: Id, new: Id) {
        let record = self.arena.record(new);
        let has_timer = record.header.deadline() != Deadline::NEVER;
        self.index.replace(self.hasher.position(record.key), old, new);
        self.order.relink(&mut self.arena, new);
        if has_timer {
            self.wheel.relink(&mut TimerView(&mut self.arena), new);
        }
    }

    /// Panics unless the index, the order, the wheel and the counts describe the same entries.
    #[cfg(test)]
    pub fn validate(&mut self) {
        let sorted = |mut ids: Vec<Id>| {
            ids.sort_by_key(|id| id.0);
            ids
        };
        let indexed = sorted(self.scan(0).map(|(_, id)| id).collect());
        assert!(self.scan(0).is_sorted_by_key(|(position, _)| position));
        assert_eq!(indexed, sorted(self.ids()));
        let timed: Vec<Id> = indexed
            .iter()
            .copied()
            .filter(|&id| self.header(id).deadline() != Deadline::NEVER)
            .collect();
        assert_eq!(timed, sorted(self.wheel.timers(&mut TimerView(&mut self.arena))));
        assert_eq!(
            self.timed_values(),
            timed.iter().filter(|&&id| !self.header(id).marks.invalidated()).count() as u64
        );
        let records = || indexed.iter().map(|&id| self.record(id));
        let bytes = records().map(|record| Self::bytes_for(record.body_len())).sum();
        assert_eq!(self.usage, Usage { entries: indexed.len() as u64, bytes });
        assert_eq!(
            self.invalidated,
            records().filter(|record| record.header.marks.invalidated()).count() as u64
        );
        for (record, &id) in records().zip(&indexed) {
            assert_eq!(self.find(self.hasher.hash(record.key), record.key), Some(id));
        }
    }
}
