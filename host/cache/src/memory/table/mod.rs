//! One shard's entries, and the four ways to reach them: by key, by deadline, by tag, and in the order
//! of eviction. The table keeps those in step. It knows nothing of policies, locks or events.
//!
//! A miss in the CPU's cache costs more than a Wasm call, so the layout is built to take few. A get
//! takes two: a line of the index, and the entry's slot.

pub mod arena;
mod eviction;
pub mod header;
mod index;
pub mod list;
mod objects;
mod prefetch;
mod slots;
mod tags;
#[cfg(test)]
mod tests;
mod times;
mod weight;
pub mod wheel;

use bytemuck::{Pod, Zeroable};

use self::arena::{Arena, Body, EntryRef, TimerView};
use self::eviction::Order;
use self::header::{Header, HeaderRef};
use self::index::Index;
use self::list::Id;
use self::tags::TagIndex;
use self::wheel::{Step, Wheel};
use crate::base::attributes::{AttributesRef, Selector, StaleWindows};
use crate::base::content::{Content, ContentRef, Object};
use crate::base::hash::KeyHasher;
use crate::base::time::{Deadline, Time};
use crate::base::usage::Usage;
use crate::base::value::Value;
use crate::rules::metadata::{EntryState, ExpiryState, History, Metadata, Stored};
use crate::settings::Eviction;
use crate::settings::values::Weigher;

/// An [`Id`] stays valid until its entry is removed or rewritten, or [`Table::compact`] is called.
#[repr(C)]
pub(crate) struct Table {
    index: Index,
    arena: Arena,
    hasher: KeyHasher,
    /// Without the rows of times.
    usage: Usage,
    /// With one, an entry's first word of data is its weight, and nothing else counts against the bound.
    weigher: Option<Weigher>,
    invalidated: u64,
    /// The invalidated keys that have a deadline.
    timed_keys: u64,
    order: Order,
    wheel: Wheel,
    tags: TagIndex,
}

impl Table {
    /// Each entry has `data_words` for its backend's own use.
    pub fn new(
        hasher: KeyHasher,
        data_words: usize,
        weigher: Option<Weigher>,
        eviction: Eviction,
        stale_windows: StaleWindows,
    ) -> Self {
        Table {
            index: Index::default(),
            arena: Arena::new(data_words + usize::from(weigher.is_some()), stale_windows),
            hasher,
            usage: Usage::default(),
            weigher,
            invalidated: 0,
            timed_keys: 0,
            order: Order::new(eviction),
            wheel: Wheel::new(),
            tags: TagIndex::default(),
        }
    }

    pub fn shard_bits(&self) -> u32 {
        self.hasher.shard_bits()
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
        self.index
            .candidates(self.hasher.within_shard(hash))
            .find(|&id| self.entry(id).has_key(key))
    }

    /// The first entry with this hash, which is nearly always the one that [`Table::find`] would
    /// return. This starts fetching it from memory, and does not wait.
    #[inline(always)]
    pub fn likely(&self, hash: u64) -> Option<Id> {
        let id = self.index.candidates(self.hasher.within_shard(hash)).next()?;
        self.arena.prefetch(id);
        Some(id)
    }

    /// Starts fetching what [`Table::likely`] will read.
    #[inline]
    pub fn prefetch_index(&self, hash: u64) {
        self.index.prefetch(self.hasher.within_shard(hash));
    }

    /// The entries from `position` on, with their positions, in the order of their hashes.
    pub fn scan(&self, position: u32) -> impl Iterator<Item = (u32, Id)> {
        self.index.from(position)
    }

    /// [`Table::scan`], without most of the entries that lack the selector's tag, if it has one.
    pub fn candidates(
        &self,
        position: u32,
        selector: Selector<'_>,
    ) -> impl Iterator<Item = (u32, Id)> {
        let all = selector.tag().is_none().then(|| self.scan(position));
        let positions = selector.tag().map(|tag| self.tags.positions(self.hasher, tag, position));
        let at = |position| self.index.candidates(position).map(move |id| (position, id));
        all.into_iter().flatten().chain(positions.into_iter().flatten().flat_map(at))
    }

    /// When an entry's state next changes by itself.
    pub fn due(&self, id: Id) -> Deadline {
        self.arena.due(id)
    }

    #[inline(always)]
    pub fn entry(&self, id: Id) -> EntryRef<'_> {
        self.arena.entry(id)
    }

    #[inline]
    pub fn header(&self, id: Id) -> HeaderRef<'_> {
        self.arena.header(id)
    }

    /// What the backend remembers about an entry.
    #[inline]
    pub fn data(&self, id: Id) -> &[u64] {
        &self.arena.data(id)[usize::from(self.weigher.is_some())..]
    }

    pub fn set_data(&mut self, id: Id, data: &impl Pod) {
        let room = &mut self.arena.data_mut(id)[usize::from(self.weigher.is_some())..];
        room.copy_from_slice(&bytemuck::cast_slice(bytemuck::bytes_of(data))[..room.len()]);
    }

    pub fn set_dirty(&mut self, id: Id, is_dirty: bool) {
        self.arena.header_mut(id).bits.set_dirty(is_dirty);
    }

    pub fn set_locked(&mut self, id: Id, is_locked: bool) {
        self.arena.header_mut(id).bits.set_locked(is_locked);
    }

    /// Adds a key that is not in the table.
    pub fn insert(&mut self, hash: u64, key: &[u8], entry: Stored<'_>, now: Time) -> Id {
        let Stored { value, attributes, metadata } = entry;
        if self.usage.entries == 0 {
            self.arena.time_table.center_on(now);
        }
        let is_invalidated = metadata.state == EntryState::Invalidated;
        let id = self.arena.insert(Header::zeroed(), Body { key, value, attributes });
        if let Some(weigher) = &self.weigher {
            self.set_weight(id, if is_invalidated { 1 } else { weigher.weigh(key, value) });
        }
        self.arena.change(id, |header, times| {
            header.set_history(times, metadata.history);
            header.set_expiry(times, metadata.expiry);
        });
        self.link(hash, id, now);
        if metadata.state == EntryState::Live { id } else { self.retire(id, metadata, now) }
    }

    /// Adds another table's entry as it is.
    pub fn insert_from(&mut self, hash: u64, other: &Table, id: Id, now: Time) {
        if self.usage.entries == 0 {
            self.arena.time_table.center_on(now);
        }
        let id = self.arena.insert_from(&other.arena, id);
        let Header { bits, .. } = *self.header(id);
        self.link(hash, id, now);
        self.arena.header_mut(id).bits.set_used(bits.used());
        self.invalidated += u64::from(bits.not_live());
        self.timed_keys +=
            u64::from(bits.not_live() && self.header(id).deadline() != Deadline::NEVER);
    }

    /// Makes a new entry of the arena known to the indexes, the order and the wheel.
    #[inline]
    fn link(&mut self, hash: u64, id: Id, now: Time) {
        let position = self.hasher.within_shard(hash);
        self.index.insert(position, id);
        self.order.admit(&mut self.arena, id, position);
        if self.header(id).deadline() != Deadline::NEVER {
            self.wheel.schedule(&mut TimerView(&mut self.arena), id, now);
        }
        self.index_tags(id, TagIndex::insert);
        self.usage.entries += 1;
        self.usage.bytes += self.weight(id);
    }

    /// Gives a live entry the metadata that it has after a read.
    #[inline(always)]
    pub fn note_read(&mut self, id: Id, metadata: Metadata, now: Time) {
        self.note(id, metadata, false, now);
    }

    /// The same after any use.
    #[inline(always)]
    pub fn note_use(&mut self, id: Id, metadata: Metadata, now: Time) {
        self.note(id, metadata, true, now);
    }

    #[inline(always)]
    fn note(
        &mut self,
        id: Id,
        Metadata { history, expiry, .. }: Metadata,
        is_write: bool,
        now: Time,
    ) {
        let old = self.arena.change(
            id,
            #[inline(always)]
            |header, times| {
                if is_write {
                    header.set_history(times, history);
                }
                (times.accessed, header.hits) = (history.accessed, history.hits);
                header.bits.set_used(true);
                header.set_expiry(times, expiry);
            },
        );
        self.follow_deadline(id, old, expiry.deadline, now);
        self.order.touch(&mut self.arena, id);
    }

    /// Takes in reads that were made of the entry elsewhere.
    #[allow(dead_code, reason = "only a shared backend has them")]
    pub fn add_reads(&mut self, id: Id, seen: History) {
        let history = self.header(id).history().with_reads(seen);
        self.arena.change(id, |header, times| header.set_history(times, history));
    }

    /// Changes when a live entry expires, which is not a use of it.
    pub fn set_expiry(&mut self, id: Id, expiry: ExpiryState, now: Time) {
        let old = self.arena.change(id, |header, times| header.set_expiry(times, expiry));
        self.follow_deadline(id, old, expiry.deadline, now);
    }

    /// Makes an entry stale or invalidated, as `metadata` says. Returns its id from now on.
    pub fn retire(&mut self, id: Id, metadata: Metadata, now: Time) -> Id {
        let old_due = self.due(id);
        if self.header(id).bits.not_live() {
            self.timed_keys -= u64::from(old_due != Deadline::NEVER);
        } else {
            self.order.remove(&mut self.arena, id);
            self.arena.header_mut(id).bits.set_not_live(true);
            self.order.admit(&mut self.arena, id, 0);
            self.invalidated += 1;
        }
        let header = self.arena.header_mut(id);
        header.bits.set_stale(metadata.state == EntryState::Stale);
        self.arena.change(id, |header, times| header.set_expiry(times, metadata.expiry));
        let due = self.due(id);
        self.timed_keys += u64::from(due != Deadline::NEVER);
        self.follow_deadline(id, old_due, due, now);
        if metadata.state == EntryState::Stale {
            return id;
        }
        let key = Value::from(self.entry(id).key);
        let body =
            Body { key: &key, value: ContentRef::Bytes(&[]), attributes: AttributesRef::default() };
        // A weigher cannot be asked without a value.
        let weight = if self.weigher.is_some() { 1 } else { self.weight_for(body) };
        self.replace_body(id, body, weight)
    }

    pub fn remove(&mut self, id: Id) {
        self.index_tags(id, TagIndex::remove);
        let entry = self.arena.entry(id);
        let (deadline, weight) = (entry.header.deadline(), self.weight(id));
        if entry.header.bits.not_live() {
            self.invalidated -= 1;
            self.timed_keys -= u64::from(deadline != Deadline::NEVER);
        }
        self.index.remove(self.hasher.position(entry.key), id);
        self.order.remove(&mut self.arena, id);
        if deadline != Deadline::NEVER {
            self.wheel.cancel(&mut TimerView(&mut self.arena), id);
        }
        self.arena.time_table.release(self.arena.header(id).times);
        self.arena.remove(id);
        self.usage.entries -= 1;
        self.usage.bytes -= weight;
    }

    /// The entry to evict next, other than `spared` and those whose keys are locked.
    pub fn victim(&mut self, spared: Option<Id>) -> Option<Id> {
        self.order.victim(&mut self.arena, spared)
    }

    /// Removes a victim, and lets the order learn from its return.
    pub fn evict(&mut self, id: Id) {
        let entry = self.arena.entry(id);
        self.order.remember(entry.header.bits.segment(), || self.hasher.position(entry.key));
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

    /// Keeps an entry that [`Table::step`] has reported from being reported again, until [`Table::resume_timers`].
    pub fn suspend_timer(&mut self, id: Id) {
        self.wheel.suspend(&mut TimerView(&mut self.arena), id);
    }

    pub fn resume_timers(&mut self) {
        self.wheel.resume(&mut TimerView(&mut self.arena));
    }

    /// Whether [`Table::compact`] or [`Table::take_garbage`] may have work to do.
    #[inline]
    pub fn is_untidy(&self) -> bool {
        self.arena.is_untidy()
    }

    /// The objects and large buffers of removed entries, to be dropped once the shard is unlocked.
    pub fn take_garbage(&mut self) -> Vec<Content> {
        let garbage = &mut self.arena.garbage;
        if garbage.is_empty() { Vec::new() } else { std::mem::take(garbage) }
    }

    /// The last of the garbage, if it is an object.
    pub fn take_last_object(&mut self) -> Option<Object> {
        match self.arena.garbage.pop_if(|last| matches!(last, Content::Object(_)))? {
            Content::Object(object) => Some(object),
            Content::Bytes(_) => None,
        }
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
            let position = self.hasher.position(self.entry(id).key);
            self.order.admit(&mut self.arena, id, position);
        }
    }

    pub fn set_stale_windows(&mut self, windows: StaleWindows, now: Time) {
        self.arena.stale_windows = windows;
        for id in self.ids() {
            if self.header(id).bits.stale() {
                self.reschedule(id, self.header(id).deadline(), self.header(id).deadline(), now);
            }
        }
    }

    /// Gives a live entry the value and the attributes of `entry`. Returns its id from now on.
    #[inline(always)]
    pub fn set_value(&mut self, id: Id, key: &[u8], entry: Stored<'_>) -> Id {
        let body = Body { key, value: entry.value, attributes: entry.attributes };
        if self.weigher.is_none() && self.arena.overwrite(id, body) {
            return id;
        }
        self.replace_body(id, body, self.weight_for(body))
    }

    #[inline]
    fn replace_body(&mut self, id: Id, body: Body<'_>, weight: u64) -> Id {
        self.usage.bytes = self.usage.bytes - self.weight(id) + weight;
        self.set_weight(id, weight);
        self.index_tags(id, TagIndex::remove);
        if !body.attributes.is_empty() {
            self.tags.insert(self.hasher, body.key, body.attributes);
        }
        let new = self.arena.set_body(id, body);
        if new != id {
            self.follow(id, new);
        }
        new
    }

    #[inline(always)]
    fn index_tags(
        &mut self,
        id: Id,
        change: fn(&mut TagIndex, KeyHasher, &[u8], AttributesRef<'_>),
    ) {
        if self.header(id).bits.is_spilled() {
            let EntryRef { key, attributes, .. } = self.arena.entry(id);
            change(&mut self.tags, self.hasher, key, attributes);
        }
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
        if (old == Deadline::NEVER) != (new == Deadline::NEVER) && !self.header(id).bits.not_live()
        {
            let position = |arena: &Arena| self.hasher.position(arena.entry(id).key);
            self.order.follow_deadline(&mut self.arena, id, position);
        }
    }

    /// Points everything that knew an entry as `old` at its new slot.
    fn follow(&mut self, old: Id, new: Id) {
        let entry = self.arena.entry(new);
        let has_timer = entry.header.deadline() != Deadline::NEVER;
        self.index.replace(self.hasher.position(entry.key), old, new);
        self.order.relink(&mut self.arena, new);
        if has_timer {
            self.wheel.relink(&mut TimerView(&mut self.arena), new);
        }
    }
}
