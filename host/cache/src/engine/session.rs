//! Steps on keys whose changes must be committed outside memory.
//!
//! Each step changes an [`Edit`]. If it has written, the external store hears of that at once, and a
//! step that the store or the backend refuses changes no entry. The commit then gives all edits to
//! the backend as one batch, installs them in memory, and publishes their events.

use std::collections::btree_map::Entry as MapEntry;
use std::sync::Arc;

use bytes::Bytes;

use super::entry::LockedEntry;
use super::fetched::Fetched;
use super::savepoint::EditsAtSavepoint;
use super::{Blocking, Engine};
use crate::backend::{Batch, ChangeSet, Intent, Outcome};
use crate::base::error::{Error, Result};
use crate::base::key_locks::KeyGuard;
use crate::base::reentry;
use crate::base::time::{Deadline, Time};
use crate::events::hub::Wakeups;
use crate::memory::edit::{Edit, Location};
use crate::memory::entry::EntryMut;
use crate::memory::shards::Clearing;
use crate::rules::change::Change;
use crate::rules::metadata::Snapshot;
use crate::rules::policy::Overrides;
use crate::settings::CacheAction;
use crate::settings::external::WriteThrough;

pub(crate) struct Session<'a> {
    pub(super) engine: &'a Engine,
    pub(super) changes: ChangeSet,
    /// All steps see this time, unless the external store keeps one waiting.
    pub(super) now: Time,
    /// A key that is not among the edits yet may be added.
    pub(super) is_open_ended: bool,
    pub(super) clearings: Vec<Clearing>,
    pub(super) saved: Option<EditsAtSavepoint>,
    /// The keys that the external store has taken a change of.
    written_through: Vec<Bytes>,
    /// `None` without a backend, and after the commit.
    batch: Option<Box<dyn Batch + 'a>>,
    /// `None` if the caller holds the keys, or none are needed.
    keys: Option<KeyGuard<'a>>,
    /// The backend has refused a step for its `max_disk`.
    has_met_bound: bool,
    is_finished: bool,
}

impl<'a> Session<'a> {
    /// Locks and finds `keys`, or with `None` locks all. `None` if the cache has just ceased
    /// to need sessions.
    pub fn begin(
        engine: &'a Engine,
        keys: Option<&[&[u8]]>,
        intent: Intent,
    ) -> Result<Option<Self>> {
        let memory = &engine.memory;
        reentry::check(memory.timeline.locks)?;
        let keys =
            keys.map(|keys| Vec::from_iter(keys.iter().map(|key| Bytes::copy_from_slice(key))));
        loop {
            let guard = match &keys {
                // Other nodes change the key whatever this one locks.
                _ if intent.is_read() && engine.shared_backend().is_some() => None,
                Some(keys) => Some(
                    engine.key_locks.lock(keys.iter().map(|key| memory.hasher.hash(key)).collect()),
                ),
                None => Some(engine.key_locks.lock_all()),
            };
            let settings = memory.settings();
            if !engine.needs_sessions(&settings) {
                return Ok(None);
            }
            if !memory.activity.is_overdue(&settings, memory.timeline.now()) {
                let session = Session::open(engine, guard, keys, intent)?;
                return Ok(Some(session));
            }
            drop(guard);
            engine.expire_cache(Blocking::Yes)?;
        }
    }

    /// Finds keys that are locked already.
    pub(super) fn open(
        engine: &'a Engine,
        guard: Option<KeyGuard<'a>>,
        mut keys: Option<Vec<Bytes>>,
        intent: Intent,
    ) -> Result<Self> {
        if let Some(keys) = &mut keys {
            keys.sort_unstable();
            keys.dedup();
        }
        let first = keys.iter().flatten().next();
        drop(engine.memory.lock(first.map_or(0, |key| engine.memory.hasher.hash(key)))?);
        let batch = engine
            .backend
            .as_ref()
            .map(|backend| backend.begin(keys.as_deref(), intent))
            .transpose()?;
        let mut session = Session {
            engine,
            changes: ChangeSet::default(),
            now: engine.memory.timeline.now(),
            is_open_ended: keys.is_none(),
            clearings: Vec::new(),
            saved: None,
            written_through: Vec::new(),
            batch,
            keys: guard,
            has_met_bound: false,
            is_finished: false,
        };
        // An entry that cannot be read must not keep the others from being found.
        let find_all = |keys: &[Bytes]| {
            if keys.len() > 1 {
                engine.memory.prefetch(keys.iter());
            }
            keys.iter().map(|key| session.find(key.clone())).fold(Ok(()), Result::and)
        };
        keys.unwrap_or_default().chunks(32).map(find_all).fold(Ok(()), Result::and)?;
        if engine.shared_backend().is_none() {
            // Hits may have come until the entries were checked out.
            session.now = engine.memory.timeline.now();
        }
        Ok(session)
    }

    /// The key's entry, after the steps so far.
    pub fn entry(&self, key: &[u8]) -> Option<&Snapshot> {
        self.changes.edits.get(key)?.after.as_ref()
    }

    pub fn with_entry<T>(
        &mut self,
        key: &[u8],
        overrides: Option<&Overrides>,
        intent: Intent,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        if intent != Intent::LoadThenWrite {
            return self.step(key, overrides, None, steps);
        }
        let store = self.engine.memory.settings().write_through.clone();
        // This also fails for an entry that is damaged, which must not be taken for absent.
        let is_live = self.step(key, None, None, |entry| Ok(entry.exists()))?;
        let Some(WriteThrough(store)) = store.filter(|_| !is_live) else {
            return self.step(key, overrides, None, steps);
        };
        let loaded = self.call_store(|| store.load_conditionally(key, None))?;
        let loaded = loaded.and_then(|loaded| loaded.try_map(|value| Ok(value.into())));
        let loaded =
            loaded.map_err(|error| Error::Load(error.into())).and_then(|it| Fetched::new(it, None));
        self.step(key, overrides, None, |entry| entry.with_loaded(loaded, steps))
    }

    pub(super) fn step<T>(
        &mut self,
        key: &[u8],
        overrides: Option<&Overrides>,
        decided_read: Option<&Change>,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        if self.is_open_ended {
            self.find(Bytes::copy_from_slice(key))?;
        }
        let mut step = self.changes.edits.get(key).ok_or(Error::NotLocked)?.next();
        step.effects.policy_override = overrides.and_then(|it| it.policy.clone());
        let (hash, cutoff) = (step.hash, step.location.cutoff.unwrap_or(Deadline::NEVER));
        let mut shard = self.engine.memory.lock(hash)?;
        let settings = Arc::clone(&shard.settings);
        let mut entry = LockedEntry::new(
            EntryMut::editing(&mut shard, &mut step, self.now),
            key,
            hash,
            overrides,
        );
        (entry.decided_read, entry.cutoff) = (decided_read, cutoff);
        if self.engine.shared_backend().is_none() {
            // `max_ttl` may have been lowered while the cache was stopped.
            entry.apply_max_ttl();
        }
        let result = steps(&mut entry);
        drop(shard);
        self.accept(step, settings.write_through.as_ref()).and(result)
    }

    /// Makes a step part of the commit, if the backend and the external store take it.
    fn accept(&mut self, mut step: Edit, store: Option<&WriteThrough>) -> Result<()> {
        if let (Some(damage), None) = (&step.location.damage, &step.effects.written) {
            return Err(damage.clone());
        }
        let admitted =
            self.batch.iter_mut().try_for_each(|batch| batch.admit(&self.changes, &step));
        self.has_met_bound |= matches!(admitted, Err(Error::DiskFull { .. }));
        admitted?;
        let store = store.filter(|_| !step.effects.is_cache_only);
        if let (Some(WriteThrough(store)), Some(written)) = (store, &step.effects.written) {
            let memory = &self.engine.memory;
            // Removing an absent key is no use of the cache.
            let [last_write, _] = memory.activity.last_uses();
            let is_use = last_write >= Some(self.now);
            let stored = self.call_store(|| match written {
                Some(value) => store.write(&step.key, value),
                None => store.delete(&step.key),
            });
            stored?.map_err(|error| Error::WriteThrough(error.into()))?;
            self.written_through.push(step.key.clone());
            self.saved.iter_mut().for_each(|saved| saved.has_lasting_step = true);
            if is_use {
                // The store may have taken longer than the cache's timeouts.
                memory.note_use(&memory.settings(), self.now, true);
            }
        }
        let Some(edit) = self.changes.edits.get_mut(&step.key) else { return Ok(()) };
        if let Some(saved) = &mut self.saved {
            saved.growth.add(&step, !saved.edits.contains_key(&step.key));
            saved.edits.entry(step.key.clone()).or_insert_with(|| edit.clone());
        }
        self.changes.events.append(&mut step.effects.events);
        edit.location.damage = None;
        edit.merge(step);
        Ok(())
    }

    pub fn savepoint(&mut self) {
        let events = self.changes.events.len();
        self.saved = Some(EditsAtSavepoint { events, ..EditsAtSavepoint::default() });
    }

    pub fn rollback(&mut self) -> bool {
        let Some(saved) = self.saved.take_if(|saved| !saved.has_lasting_step) else { return false };
        self.changes.events.truncate(saved.events);
        self.changes.edits.extend(saved.edits);
        true
    }

    /// Releases the keys, and makes room for what was written.
    pub fn commit(mut self) -> Result<Outcome> {
        self.finish()
    }

    fn find(&mut self, key: Bytes) -> Result<()> {
        let (memory, is_cleared) = (&self.engine.memory, self.changes.clears);
        let MapEntry::Vacant(place) = self.changes.edits.entry(key.clone()) else { return Ok(()) };
        let hash = memory.hasher.hash(&key);
        let may_be_in_memory = !is_cleared && self.engine.shared_backend().is_none();
        let in_memory =
            if may_be_in_memory { memory.lock(hash)?.check_out(&key, hash) } else { None };
        place.insert(match (in_memory, self.batch.as_mut().filter(|_| !is_cleared)) {
            (Some(edit), _) => edit,
            (None, Some(batch)) => batch
                .fetch(&key, self.now)
                .map(|(entry, location)| Edit::new(key, hash, entry, location))?,
            (None, None) => Edit::new(key, hash, None, Location::default()),
        });
        Ok(())
    }

    fn call_store<T>(&mut self, call: impl FnOnce() -> T) -> Result<T> {
        let (mut call, mut result) = (Some(call), None);
        let mut run = || result = call.take().map(|call| call());
        match &mut self.batch {
            Some(batch) => batch.keep_alive(&mut run)?,
            None => run(),
        }
        self.now = self.engine.memory.timeline.now();
        Ok(result.expect("the call was made"))
    }

    fn finish(&mut self) -> Result<Outcome> {
        self.is_finished = true;
        let engine = self.engine;
        let outcome = self
            .batch
            .as_mut()
            .map_or(Ok(Outcome::Committed), |batch| batch.commit(&mut self.changes));
        let wakeups = self.install(matches!(outcome, Ok(Outcome::Committed)));
        self.batch = None;
        if self.is_closing() {
            engine.backend.iter().for_each(|backend| backend.close());
        }
        if !matches!(outcome, Ok(Outcome::Committed)) && !self.written_through.is_empty() {
            // The store has the new values, so nothing may be served or derived from the old.
            let removed =
                engine.maintain(None, std::mem::take(&mut self.written_through), None, |entry| {
                    entry.evict()
                });
            removed.err().inspect(|error| {
                tracing::warn!("the cache may have an older value than its external store: {error}")
            });
        }
        let is_unlocked = self.keys.take().is_some() || engine.shared_backend().is_some();
        drop(wakeups);
        if is_unlocked {
            if self.has_met_bound || matches!(outcome, Err(Error::DiskFull { .. })) {
                // A lazy cache may be full of expired entries. Then the next write fits.
                _ = engine.sweep();
            }
            let mut keys = self.changes.edits.keys();
            engine.make_room(keys.next().filter(|_| keys.len() == 0).map(|key| &key[..]));
        }
        outcome
    }

    /// Brings memory up to date, all keys at once. Returns the subscribers to wake.
    fn install(&mut self, is_committed: bool) -> Wakeups {
        let (memory, ChangeSet { clears, edits, events }) = (&self.engine.memory, &self.changes);
        let hashes = Vec::from_iter(edits.values().map(|edit| edit.hash));
        let Ok(mut shards) = memory.lock_many(self.clearings.is_empty().then_some(&hashes)) else {
            return Wakeups::default();
        };
        // A cache closes even if its disk has failed, so that the directory can be deleted.
        let takes_effect = is_committed || self.is_closing();
        if takes_effect && *clears {
            shards.publish_cleared_entries();
        }
        edits.values().for_each(|edit| shards.of(edit.hash).check_in(edit));
        if takes_effect {
            if *clears {
                shards.drop_entries();
            }
            for edit in edits.values() {
                shards.of(edit.hash).count(&edit.effects);
                shards.of(edit.hash).install(edit);
            }
            events.iter().for_each(|event| memory.events.publish(event, &mut shards.wakeups));
            shards
                .guards
                .iter_mut()
                .take(1)
                .for_each(|shard| shard.counts.cleared += self.clearings.len() as u64);
        }
        if self.is_closing() {
            shards.close();
        }
        std::mem::take(&mut shards.wakeups)
    }

    fn is_closing(&self) -> bool {
        self.clearings.iter().any(|clearing| clearing.action == CacheAction::Destroy)
    }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        if !self.is_finished
            && let Err(error) = self.finish()
        {
            tracing::warn!("a transaction was dropped without a commit, and failed: {error}");
        }
    }
}
