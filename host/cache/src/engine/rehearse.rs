//! Running an operation on an entry that is kept elsewhere, without yet telling anyone.
//!
//! This is all that tiers and clusters need of the engine. Their engine's shards hold no entries between
//! operations, but they still count, and still know of loads and watches.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use bytes::Bytes;

use super::shard::Shard;
use super::{Engine, LockedEntry};
use crate::list::Id;
use crate::policy::Life;
use crate::store::{Snapshot, State, Store};
use crate::time::Time;
use crate::{Event, EventKind, Policy, Result};

/// What an operation did.
#[derive(Default)]
pub(crate) struct Effects {
    pub events: Vec<Event>,
    /// All that happened to the entry besides being read, whether or not anyone has subscribed.
    pub happened: Vec<Happening>,
    /// The entry as it was when its value last expired.
    pub expired: Option<Snapshot>,
    /// Whether the policy has judged it anew, as if no other had before.
    pub is_rejudged: bool,
    /// Whether it was read or written, which counts for eviction.
    pub used: bool,
    /// The last value that the caller wrote, or `Some(None)` if it last removed the key. The entry
    /// may not show this, since a policy can decline to store a value.
    pub written: Option<Option<Bytes>>,
}

/// The bare facts of an event.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "cluster"), expect(dead_code, reason = "only other nodes need them"))]
pub(crate) struct Happening {
    pub kind: EventKind,
    pub life: Life,
    pub was_invalidated: bool,
}

impl Effects {
    pub fn has_changed(&self) -> bool {
        !self.happened.is_empty()
    }

    pub fn has_new_value(&self) -> bool {
        self.happened.iter().any(|it| matches!(it.kind, EventKind::Created | EventKind::Updated))
    }

    #[inline(never)]
    pub(super) fn note(&mut self, kind: EventKind, store: &Store, id: Id) {
        let header = store.header(id);
        let was_invalidated = header.state() != State::Live;
        self.happened.push(Happening { kind, life: header.life(), was_invalidated });
        if kind == EventKind::Expired && !was_invalidated {
            self.expired = Some(store.snapshot(id));
        }
    }
}

pub(crate) struct Rehearsal<T> {
    pub result: Result<T>,
    pub after: Option<Snapshot>,
    pub effects: Effects,
    pub now: Time,
}

impl Engine {
    pub fn rehearse<T>(
        &self,
        key: &[u8],
        before: impl FnOnce(Time) -> Option<Snapshot>,
        view: Option<&Policy>,
        operation: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<Rehearsal<T>> {
        let hash = self.hasher.hash(key);
        let mut guard = self.lock(hash)?;
        let now = guard.now;
        let id = before(now).map(|entry| guard.store.restore(key, &entry, now));
        let uses = |shard: &Shard| shard.hits + shard.counts.created + shard.counts.updated;
        let uses_before = uses(&guard);
        guard.rehearsing = Some(Box::default());
        let result = catch_unwind(AssertUnwindSafe(|| {
            operation(&mut LockedEntry::open(guard.visit(), key, hash, id, view))
        }));
        let effects = Effects {
            used: uses(&guard) > uses_before,
            ..*guard.rehearsing.take().unwrap_or_default()
        };
        let stage = guard.take_store();
        drop(guard);
        let result = result.unwrap_or_else(|panic| resume_unwind(panic));
        Ok(Rehearsal {
            result,
            after: stage.find(hash, key).map(|id| stage.snapshot(id)),
            effects,
            now,
        })
    }

    /// Tells every watch that its key has changed.
    pub fn change_all_watched(&self) -> Result<()> {
        self.for_each_shard(|guard| guard.watches.note_changes(|_| true))
    }
}
