//! Expiring entries on time, without waiting for an operation to find them.
//!
//! The wheel and the backend only say which keys to look at. Looking expires an entry just as any
//! operation would, so each expires once, whichever finds it first.

use bytes::Bytes;

use super::Engine;
use super::entry::LockedEntry;
use super::session::Session;
use crate::backend::{ChangeSet, Intent};
use crate::base::error::Result;
use crate::base::key_locks::KeyGuard;
use crate::base::time::{Deadline, Time};
use crate::events::EventKind;
use crate::memory::entry::EntryMut;
use crate::memory::past::Hashed;

/// The entries for one hold of a lock. In memory that takes some tens of microseconds.
const BATCH: usize = 64;

impl Engine {
    /// Expires all that is due, and returns how many entries that was.
    pub fn sweep(&self) -> Result<u64> {
        let (now, mut expired) = (self.now()?, 0);
        loop {
            while let Some(count) = self.sweep_memory(|due| due.has_passed(now))? {
                expired += count;
            }
            let (count, locked) = self.sweep_backend(now)?;
            expired += count;
            if locked.is_empty() {
                return Ok(
                    expired + self.backend.as_ref().map_or(Ok(0), |backend| backend.sweep())?
                );
            }
            // Only now, so that these have held up no others.
            drop(
                self.key_locks
                    .lock(locked.iter().map(|key| self.memory.hasher.hash(key)).collect()),
            );
            self.now()?;
        }
    }

    /// Does a batch in each shard whose next work `is_due`. Returns `None` if there was none.
    pub(super) fn sweep_memory(&self, is_due: impl Fn(Deadline) -> bool) -> Result<Option<u64>> {
        let (mut expired, mut lag_ms) = (None, None);
        let lock_unless_overdue = |hash| -> Result<_> {
            let shard = self.memory.lock(hash)?;
            Ok((!self.memory.activity.is_overdue(&shard.settings, shard.now)).then_some(shard))
        };
        let mut hashed = None;
        for (hash, _) in self.memory.next_work().filter(|&(_, due)| is_due(due)) {
            let Some(mut shard) = lock_unless_overdue(hash)? else { break };
            let expired = expired.get_or_insert(0);
            for _ in 0..BATCH {
                let Some(step) = shard.next_due() else { break };
                let Some(id) = step else { continue };
                match self.backend.as_ref().filter(|_| self.memory.contents.are_copies()) {
                    Some(backend) if backend.prepare_drop(&mut shard, id, EventKind::Expired) => {
                        shard.table.remove(id)
                    }
                    Some(_) => shard.table.suspend_timer(id),
                    None if let Some(value) =
                        EntryMut::at(&mut shard, id).value_to_hash(hashed.as_ref()) =>
                    {
                        // The next step finds the entry again, unless it has changed meanwhile.
                        drop(shard);
                        hashed = Some(Hashed::new(value));
                        let Some(again) = lock_unless_overdue(hash)? else { break };
                        shard = again;
                    }
                    None => {
                        *expired += 1;
                        lag_ms = lag_ms.max(Some(shard.now.0 - shard.table.due(id).0));
                        EntryMut::at(&mut shard, id).expire_with(hashed.as_ref());
                    }
                }
            }
        }
        lag_ms.inspect(|&lag_ms| self.memory.alarm.note_lag(lag_ms));
        Ok(expired)
    }

    /// Expires the backend's entries that are due by `time`. Returns their number, and the keys that
    /// it has left because they are locked.
    pub(super) fn sweep_backend(&self, time: Time) -> Result<(u64, Vec<Bytes>)> {
        let (mut expired, mut locked) = (0, Vec::new());
        while let Some(count) = self.sweep_backend_batch(time, &mut locked)? {
            expired += count;
        }
        Ok((expired, locked))
    }

    /// `None` if no key is due but those in `locked`.
    pub(super) fn sweep_backend_batch(
        &self,
        time: Time,
        locked: &mut Vec<Bytes>,
    ) -> Result<Option<u64>> {
        let Some(due) = self.due_keys(time, locked.len(), |key| locked.contains(key))? else {
            return Ok(None);
        };
        let mut guard = self.key_locks.try_lock().filter(|_| !self.is_overdue());
        let is_free = |key: &Bytes| {
            guard.as_mut().is_some_and(|guard| guard.try_add(self.memory.hasher.hash(key)))
        };
        let (free, taken): (Vec<_>, Vec<_>) = due.into_iter().partition(is_free);
        locked.extend(taken);
        // As of `time`, since the whole cache may be overdue by now, and its event then comes first.
        guard.map(|guard| self.maintain(Some(guard), free, Some(time), |_| {})).transpose()
    }

    /// A batch of the due keys, without `skipped` of them that `is_skipped` knows.
    fn due_keys(
        &self,
        time: Time,
        skipped: usize,
        is_skipped: impl Fn(&Bytes) -> bool,
    ) -> Result<Option<Vec<Bytes>>> {
        let Some(backend) = &self.backend else { return Ok(None) };
        let Some(mut due) = backend.due_keys(time, BATCH + skipped)? else { return Ok(None) };
        // None at all means that they were damaged, and have been removed.
        let has_progressed = due.is_empty();
        due.retain(|key| !is_skipped(key));
        Ok((has_progressed || !due.is_empty()).then_some(due))
    }

    /// Runs `step` on keys that are locked, by `guard` or the caller, after expiring what is due by `time` or now, and commits.
    /// Returns how many were due.
    pub(super) fn maintain(
        &self,
        guard: Option<KeyGuard<'_>>,
        keys: Vec<Bytes>,
        time: Option<Time>,
        step: impl Fn(&mut LockedEntry<'_>),
    ) -> Result<u64> {
        let mut session = Session::open(self, guard, Some(keys.clone()), Intent::Maintain)?;
        session.now = time.unwrap_or(session.now);
        let (windows, mut expired) = (self.memory.settings().rules.stale_windows, 0);
        // The backend now knows of any that is damaged, and removes it when it is next due.
        for key in keys {
            let Some(due) = session.entry(&key).map(|entry| entry.due(windows)) else {
                continue;
            };
            if due.has_passed(session.now) {
                self.memory.alarm.note_lag(session.now.0 - due.0);
                expired += 1;
            }
            session.step(&key, None, None, |entry| {
                step(entry);
                Ok(())
            })?;
        }
        session.commit().map(|_| expired)
    }

    pub(super) fn is_overdue(&self) -> bool {
        self.memory.activity.is_overdue(&self.memory.settings(), self.memory.timeline.now())
    }
}

impl Session<'_> {
    /// For a session that has all keys: expires those that it has not edited, as of `time`.
    pub(super) fn expire_others(&self, time: Time) -> Result<()> {
        let (engine, ChangeSet { clears, edits, .. }) = (self.engine, &self.changes);
        if *clears {
            return Ok(());
        }
        engine.memory.lock_many(None)?.expire_until(time);
        while let Some(due) = engine.due_keys(time, edits.len(), |key| edits.contains_key(key))? {
            engine.maintain(None, due, Some(time), |_| {})?;
        }
        Ok(())
    }
}
