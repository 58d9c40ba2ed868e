//! The entries that are in memory. Their one lock is never held across a hook or I/O.

use bytes::Bytes;

use super::disk::{Row, Tally};
use super::{Kept, Listed};
use crate::Eviction;
use crate::bounds::Usage;
use crate::hash::KeyHasher;
use crate::list::Id;
use crate::store::{Snapshot, State, Store};
use crate::time::{Deadline, Time};
use crate::wheel::Step;

pub(super) struct Memory {
    store: Store,
    hasher: KeyHasher,
    eviction: Eviction,
    /// Whether each entry is also on disk. If so, its [`Row`] follows its value here.
    are_copies: bool,
}

const ROW_LEN: usize = size_of::<[u64; 2]>();

/// What an operation did to an entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Touch {
    /// The value, the state and the row are as they were.
    Read,
    Write,
    /// Something changed, but not through a use of the entry.
    Other,
}

impl Touch {
    pub fn of(is_read: bool, is_use: bool) -> Self {
        match (is_read, is_use) {
            (true, _) => Touch::Read,
            (false, true) => Touch::Write,
            (false, false) => Touch::Other,
        }
    }
}

impl Memory {
    pub fn new(hasher: KeyHasher, eviction: Eviction, are_copies: bool) -> Self {
        Memory { store: Store::new(hasher, eviction), hasher, eviction, are_copies }
    }

    pub fn get(&self, key: &[u8]) -> Option<Kept> {
        let id = self.find(key)?;
        let mut entry = self.store.snapshot(id);
        let row = self.are_copies.then(|| {
            let [id, deadline] =
                bytemuck::pod_read_unaligned(&entry.value.split_off(entry.value.len() - ROW_LEN));
            Row { id, deadline: Deadline(deadline) }
        });
        Some(Kept {
            entry,
            row,
            in_memory: true,
            damage: None,
            is_unsaved: self.store.header(id).marks.unsaved(),
        })
    }

    pub fn put(&mut self, key: &[u8], entry: &Snapshot, row: Option<Row>, touch: Touch, now: Time) {
        let with_row = || match row {
            Some(row) => {
                Bytes::from([&entry.value, bytemuck::bytes_of(&[row.id, row.deadline.0])].concat())
            }
            None => entry.value.clone(),
        };
        let id = match self.find(key) {
            Some(id) if entry.state == State::Live && self.store.header(id).is_live(now) => {
                match touch {
                    Touch::Read | Touch::Write => {
                        self.store.note_use(id, entry.history, entry.life, now)
                    }
                    Touch::Other => self.store.set_life(id, entry.life, now),
                }
                if touch == Touch::Read { id } else { self.store.set_value(id, key, &with_row()) }
            }
            other => {
                other.inspect(|&id| self.store.remove(id));
                self.store.restore(key, &Snapshot { value: with_row(), ..entry.clone() }, now)
            }
        };
        self.store.mark_unsaved(id, touch == Touch::Read && self.are_copies);
        self.store.compact();
    }

    /// Notes that a copy has been saved as `row`, which is not a use of it.
    pub fn note_saved(&mut self, key: &[u8], row: Row) {
        if let Some(id) = self.find(key) {
            let mut value = self.store.record(id).value.to_vec();
            let at = value.len() - ROW_LEN;
            value[at..].copy_from_slice(bytemuck::bytes_of(&[row.id, row.deadline.0]));
            let id = self.store.set_value(id, key, &value);
            self.store.mark_unsaved(id, false);
        }
    }

    pub fn remove(&mut self, key: &[u8], for_room: bool) {
        match self.find(key) {
            Some(id) if for_room => self.store.evict(id),
            Some(id) => self.store.remove(id),
            None => {}
        }
        self.store.compact();
    }

    /// Returns the old entries, to be freed after the lock is released.
    pub fn clear(&mut self) -> Store {
        std::mem::replace(&mut self.store, Store::new(self.hasher, self.eviction))
    }

    pub fn exceeds(&self, bound: Usage) -> bool {
        self.store.usage().entries > bound.entries || self.store.usage().bytes > bound.bytes
    }

    /// The key to move out next, other than `spare`.
    pub fn victim(&mut self, spare: Option<&[u8]>) -> Option<Bytes> {
        let spare = spare.and_then(|key| self.find(key));
        self.store.victim(spare).map(|id| self.key(id))
    }

    /// Does some of the wheel's work, and returns a key that is due, if it comes to one.
    pub fn due(&mut self, now: Time) -> Option<Bytes> {
        match (0..256).map(|_| self.store.step(now)).find(|step| *step != Step::Refiled)? {
            Step::Due(id) => Some(self.key(id)),
            _ => None,
        }
    }

    pub fn next_work(&self) -> Deadline {
        self.store.next_work()
    }

    /// The entries from `position` on, in the order of their positions.
    pub fn scan(&self, position: u32) -> impl Iterator<Item = Listed> {
        self.store.scan(position).map(|(position, id)| {
            let header = self.store.header(id);
            let (state, life, accessed) =
                (header.state(), header.life(), header.history().accessed);
            Listed {
                position,
                key: self.key(id),
                state,
                life,
                accessed,
                is_unsaved: header.marks.unsaved(),
            }
        })
    }

    pub fn set_eviction(&mut self, eviction: Eviction) {
        if std::mem::replace(&mut self.eviction, eviction) != eviction {
            self.store.set_eviction(eviction);
        }
    }

    pub fn tally(&self) -> Tally {
        let (Usage { entries, bytes }, without_value) =
            (self.store.usage(), self.store.invalidated());
        Tally {
            live: entries - without_value,
            without_value,
            with_deadline: self.store.timed_values(),
            bytes,
        }
    }

    fn find(&self, key: &[u8]) -> Option<Id> {
        self.store.find(self.hasher.hash(key), key)
    }

    fn key(&self, id: Id) -> Bytes {
        Bytes::copy_from_slice(self.store.record(id).key)
    }
}
