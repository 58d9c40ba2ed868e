//! A change to one key that must be committed elsewhere before memory may show it.

use bytemuck::{Pod, Zeroable};
use bytes::Bytes;

use super::shard::ShardGuard;
use crate::base::error::Error;
use crate::base::time::Deadline;
use crate::events::{Event, EventKind, Transition};
use crate::rules::metadata::{EntryState, Snapshot};
use crate::rules::policy::Policy;

#[derive(Clone)]
pub(crate) struct Edit {
    pub key: Bytes,
    pub hash: u64,
    pub before: Option<Snapshot>,
    pub after: Option<Snapshot>,
    pub location: Location,
    pub effects: Effects,
    /// The backend sets this when it commits.
    pub placement: Placement,
}

/// Where an entry was found.
#[derive(Clone, Default)]
pub(crate) struct Location {
    pub is_in_memory: bool,
    /// Reads have changed it there, and the backend has not been told.
    pub is_dirty: bool,
    /// `Some` if the backend has it and needs this to find it again.
    pub data: Option<BackendData>,
    /// Why the backend cannot read it. It can still be replaced or removed.
    pub damage: Option<Error>,
    /// The backend has left its value out.
    pub lacks_value: bool,
    /// A deadline that no read can extend, because other nodes have set it.
    pub cutoff: Option<Deadline>,
}

/// What a backend remembers about an entry. The table keeps as many words as the backend asks for.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct BackendData(pub [u64; 6]);

impl BackendData {
    pub fn from_words(words: &[u64]) -> Self {
        BackendData(std::array::from_fn(|at| words.get(at).copied().unwrap_or(0)))
    }
}

/// What the steps did that `before` and `after` do not show.
#[derive(Clone, Default)]
pub(crate) struct Effects {
    pub transitions: Vec<Transition>,
    /// Those of them that someone has subscribed to.
    pub events: Vec<Event>,
    pub hits: u64,
    pub misses: u64,
    /// The last value that a caller wrote, or `Some(None)` if it last removed the key. `after` may
    /// not show this, since a policy can decline to store a value. It is left empty without write-through.
    pub written: Option<Option<Bytes>>,
    /// The key is removed from the cache, and not from the external store.
    pub is_cache_only: bool,
    /// The entry as it was when its value last expired.
    pub expired: Option<Snapshot>,
    /// What was asked in place of the cache's policy.
    pub policy_override: Option<Policy>,
    pub renamed_from: Option<Bytes>,
    /// The policy has decided its deadline anew, as if no other had before.
    pub is_reevaluated: bool,
    /// `max_ttl` or the stale window has been lowered, and is to be applied wherever it is stored.
    pub is_limited: bool,
    /// Its value has come from a load, which a purge since may have outdated.
    pub is_loaded: bool,
}

/// What memory is to hold once an edit is committed.
#[derive(Clone, Copy, PartialEq, Eq)]
#[allow(dead_code, reason = "only backends choose some of these")]
pub(crate) enum Placement {
    InMemory,
    /// Only the backend has the entry.
    OutOfMemory,
    /// Memory is right as it is.
    Unchanged,
}

impl Edit {
    pub fn new(key: Bytes, hash: u64, entry: Option<Snapshot>, location: Location) -> Self {
        let (before, after, effects) = (entry.clone(), entry, Effects::default());
        Edit { key, hash, before, after, location, effects, placement: Placement::InMemory }
    }

    /// An edit that starts where this one ends.
    pub fn next(&self) -> Edit {
        Edit::new(self.key.clone(), self.hash, self.after.clone(), self.location.clone())
    }

    /// Takes in what [`Edit::next`] has become.
    pub fn merge(&mut self, Edit { after, effects: later, .. }: Edit) {
        let effects = &mut self.effects;
        self.after = after;
        effects.transitions.extend(later.transitions);
        effects.hits += later.hits;
        effects.misses += later.misses;
        effects.written = later.written.or(effects.written.take());
        effects.expired = later.expired.or(effects.expired.take());
        effects.policy_override = later.policy_override;
        effects.renamed_from = later.renamed_from.or(effects.renamed_from.take());
        effects.is_reevaluated |= later.is_reevaluated;
        effects.is_limited |= later.is_limited;
        effects.is_loaded |= later.is_loaded;
    }

    pub fn has(&self, kind: EventKind) -> bool {
        self.effects.transitions.iter().any(|transition| transition.kind == kind)
    }

    pub fn has_new_value(&self) -> bool {
        self.has(EventKind::Created) || self.has(EventKind::Updated)
    }

    /// Whether it is left with a value whose attributes are not as they were.
    pub fn has_new_attributes(&self) -> bool {
        self.before.as_ref().zip(self.after.as_ref()).is_some_and(|(before, after)| {
            before.attributes != after.attributes && after.metadata.state != EntryState::Invalidated
        })
    }

    /// Whether it was read or written, which counts for eviction.
    pub fn is_used(&self) -> bool {
        self.effects.hits > 0 || self.has_new_value()
    }

    pub fn has_changed(&self) -> bool {
        let metadata = |entry: &Option<Snapshot>| entry.as_ref().map(|entry| entry.metadata);
        self.is_used()
            || self.has_new_attributes()
            || !self.effects.transitions.is_empty()
            || metadata(&self.before) != metadata(&self.after)
    }
}

impl ShardGuard<'_> {
    /// Takes the key's entry out for an edit, if it is here. It stays in the table, marked as locked.
    pub fn check_out(&mut self, key: &Bytes, hash: u64) -> Option<Edit> {
        let id = self.table.find(hash, key)?;
        self.table.set_locked(id, true);
        let entry = self.table.entry(id);
        let data =
            self.memory.contents.are_copies().then(|| BackendData::from_words(self.table.data(id)));
        let location = Location {
            is_in_memory: true,
            is_dirty: entry.header.bits.dirty(),
            data,
            ..Location::default()
        };
        Some(Edit::new(key.clone(), hash, Some(entry.snapshot()), location))
    }

    /// Ends a [`ShardGuard::check_out`], whatever has become of the edit.
    pub fn check_in(&mut self, edit: &Edit) {
        if edit.location.is_in_memory {
            self.table.find(edit.hash, &edit.key).inspect(|&id| self.table.set_locked(id, false));
            if !self.memory.contents.are_copies() {
                self.table.resume_timers();
            }
        }
    }

    /// Makes the counts show an edit that has been committed.
    pub fn count(&mut self, effects: &Effects) {
        self.hits += effects.hits;
        self.misses += effects.misses;
        effects.transitions.iter().for_each(|transition| transition.count(&mut self.counts));
    }

    /// Makes the table show it.
    pub fn install(&mut self, edit: &Edit) {
        let (Edit { key, hash, location, .. }, now) = (edit, self.now);
        let table = &mut self.table;
        let id = match (edit.placement, &edit.after, table.find(*hash, key)) {
            (Placement::Unchanged, ..) | (Placement::OutOfMemory, _, None) | (_, None, None) => {
                return;
            }
            (Placement::OutOfMemory, Some(_), Some(id)) => return table.evict(id),
            (_, None, Some(id)) => return table.remove(id),
            (_, Some(_), Some(id)) if !edit.has_changed() => id,
            (_, Some(after), Some(id))
                if after.metadata.state == EntryState::Live
                    && !edit.has(EventKind::Created)
                    && !table.header(id).bits.not_live() =>
            {
                if edit.is_used() {
                    table.note_use(id, after.metadata, now);
                } else {
                    table.set_expiry(id, after.metadata.expiry, now);
                }
                if edit.has_new_value() || edit.has_new_attributes() {
                    table.set_value(id, key, after.as_stored())
                } else {
                    id
                }
            }
            (_, Some(after), old) => {
                old.inspect(|&id| table.remove(id));
                table.insert(*hash, key, after.as_stored(), now)
            }
        };
        table.set_data(id, &location.data.unwrap_or_default());
        table.set_dirty(id, location.is_dirty);
        if let Some(idle) = self.settings.overflow_after_idle {
            self.memory.alarm.ring_by(now.after(idle));
        }
    }
}
