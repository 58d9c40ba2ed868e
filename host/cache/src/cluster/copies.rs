//! The entries of one partition that this node has in memory.

use bytemuck::{Pod, Zeroable};
use bytes::Bytes;

use super::record::{Owner, Record};
use crate::Eviction;
use crate::hash::KeyHasher;
use crate::list::Id;
use crate::policy::{History, Life};
use crate::store::{Record as Stored, Snapshot, State, Store};
use crate::time::{Deadline, Time};

/// In the store, each value is followed by its [`Tag`], and each life is this node's own. The
/// mark `unsaved` means that a touch is waiting.
pub(super) struct Copies {
    pub store: Store,
    hasher: KeyHasher,
    eviction: Eviction,
}

/// As much of a copy's record as a read needs.
#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Tag {
    write: u64,
    pub verdict: u64,
    /// When Redis will end the entry unless it hears of a read.
    deadline: u64,
    /// What no read on this node can extend.
    limit: u64,
    /// The shortest idle time, or zero.
    idle: u64,
}

impl Tag {
    pub fn of(record: &Record, here: Owner) -> Self {
        let timers = || record.timers.iter();
        let fixed =
            timers().filter(|timer| timer.idle == 0 && !(timer.slides && timer.owner == here));
        Tag {
            write: record.write.0,
            verdict: record.verdict.0,
            deadline: record.deadline().0,
            limit: fixed.map(|timer| timer.life.deadline.0).min().unwrap_or(u64::MAX),
            idle: timers().map(|timer| timer.idle).filter(|&idle| idle > 0).min().unwrap_or(0),
        }
    }

    #[inline]
    pub fn deadline(self) -> Deadline {
        Deadline(self.deadline)
    }

    #[inline]
    pub fn has_idle_timer(self) -> bool {
        self.idle > 0
    }

    /// When the entry ends for this node, once its touches have arrived.
    #[inline]
    pub fn expected_end(self, own: Life, accessed: Time) -> Deadline {
        let idle_end = match self.idle {
            0 => u64::MAX,
            idle => accessed.0.saturating_add(idle).max(self.deadline),
        };
        own.deadline.min(Deadline(self.limit.min(idle_end)))
    }
}

impl Copies {
    pub fn new(hasher: KeyHasher, eviction: Eviction) -> Self {
        Copies { store: Store::new(hasher, eviction), hasher, eviction }
    }

    pub fn find(&self, key: &[u8]) -> Option<Id> {
        self.store.find(self.hasher.hash(key), key)
    }

    /// The copy, if it is of the value that `record` describes.
    pub fn find_of(&self, key: &[u8], record: &Record) -> Option<Id> {
        self.find(key).filter(|&id| self.get(id).1.write == record.write.0)
    }

    #[inline(always)]
    pub fn get(&self, id: Id) -> (Stored<'_>, Tag) {
        let mut stored = self.store.record(id);
        let (value, tag) = stored.value.split_at(stored.value.len() - size_of::<Tag>());
        stored.value = value;
        (stored, bytemuck::pod_read_unaligned(tag))
    }

    pub fn key(&self, id: Id) -> Bytes {
        Bytes::copy_from_slice(self.store.record(id).key)
    }

    /// Adds a key that has no copy.
    pub fn insert(&mut self, key: &[u8], value: &[u8], tag: Tag, rest: Rest, now: Time) -> Id {
        let Rest { history, life, state } = rest;
        let value = [value, bytemuck::bytes_of(&tag)].concat().into();
        self.store.restore(key, &Snapshot { value, history, life, state }, now)
    }

    /// Returns the copy's id from now on.
    pub fn retime(&mut self, id: Id, key: &[u8], tag: Tag, life: Life, now: Time) -> Id {
        let (stored, old_tag) = self.get(id);
        if stored.header.state() != State::Live {
            return id;
        }
        let value = (tag != old_tag).then(|| [stored.value, bytemuck::bytes_of(&tag)].concat());
        self.store.set_life(id, life, now);
        value.map_or(id, |value| self.store.set_value(id, key, &value))
    }

    pub fn clear(&mut self) {
        *self = Copies::new(self.hasher, self.eviction);
    }

    pub fn set_eviction(&mut self, eviction: Eviction) {
        if std::mem::replace(&mut self.eviction, eviction) != eviction {
            self.store.set_eviction(eviction);
        }
    }
}

/// A copy without its key, value and tag.
pub(super) struct Rest {
    pub history: History,
    pub life: Life,
    pub state: State,
}
