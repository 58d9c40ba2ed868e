//! Fetching keys for the engine's steps, and committing what those have done.
//!
//! A key stays locked in Redis for as long as an external store needs for a write. Another
//! node's write waits for it up to 15 times `timeout`.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Instant;

use bytes::Bytes;

use super::backend::ClusterBackend;
use super::copies::CopyInfo;
use super::feed::CommitId;
use super::follow::note_remote_change;
use super::redis::scripts::{Condition, Values, Verb};
use super::requests::{RemoteEntry, Response};
use super::setup::Scope;
use super::touch::{Touch, Urgency};
use super::update::{Update, carry_timers};
use crate::backend::{Backend, Batch, ChangeSet, Intent, Outcome};
use crate::base::error::{Error, Result};
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::base::time::Time;
use crate::events::EventKind;
use crate::memory::edit::{Edit, Location, Placement};
use crate::rules::metadata::{EntryState, Snapshot};

pub(super) struct ClusterBatch<'a> {
    backend: &'a ClusterBackend,
    intent: Intent,
    lock: Lock,
    /// An update for each key, in their order. `None` if Redis has not been asked.
    fetched: Option<Response<Vec<Update>>>,
    /// What a replicated cache knows without asking: that the key is absent, or has no value.
    known_miss: Option<Snapshot>,
}

enum Lock {
    /// With its token, and when its lease last began.
    Held(CommitId, Instant),
    /// Redis may be refusing only writes, so steps may still read.
    Refused(Error),
    /// For a read. What it must store is conditional on the entry's version.
    NotNeeded,
}

impl<'a> ClusterBatch<'a> {
    pub fn begin(backend: &'a ClusterBackend, keys: &[Bytes], intent: Intent) -> Result<Self> {
        let partition = keys.first().map_or(0, |key| backend.partition_of(key));
        if keys.iter().any(|key| backend.partition_of(key) != partition) {
            return Err(Error::CrossPartition);
        }
        let mut batch = ClusterBatch {
            backend,
            intent,
            lock: Lock::NotNeeded,
            fetched: None,
            known_miss: None,
        };
        let response = match keys {
            [key] if intent.is_read() => {
                if let Some(known) = backend.known_miss(partition, key) {
                    batch.known_miss = known;
                    return Ok(batch);
                }
                let response = backend.fetch(partition, keys, Values::All)?;
                backend.fetches.fetch_add(1, Relaxed);
                response
            }
            _ => batch.take_lock(partition, keys)?,
        };
        batch.fetched = Some(response.map(|entries| {
            entries.into_iter().map(|entry| Update::new(Verb::Keep, entry)).collect()
        }));
        Ok(batch)
    }

    fn take_lock(
        &mut self,
        partition: usize,
        keys: &[Bytes],
    ) -> Result<Response<Vec<RemoteEntry>>> {
        let (backend, token) = (self.backend, CommitId::random());
        let response;
        (response, self.lock) = match backend.lock(partition, keys, token) {
            Ok(response) => (response, Lock::Held(token, Instant::now())),
            Err(refusal) => match backend.fetch(partition, keys, Values::All) {
                Ok(response) => (response, Lock::Refused(refusal)),
                Err(_) => return Err(refusal),
            },
        };
        // A load or a watch must have heard of every write before this one.
        let shard_of = |key: &Bytes| backend.memory.lock(backend.memory.hasher.hash(key));
        let is_awaited = |key: &Bytes| {
            shard_of(key).is_ok_and(|shard| {
                shard.loads.current(key).is_some() || shard.watches.includes(key)
            })
        };
        if keys.iter().any(is_awaited) && !backend.await_notices(&response) {
            keys.iter().for_each(|key| {
                _ = shard_of(key).map(|mut shard| note_remote_change(&mut shard, key, true))
            });
        }
        Ok(response)
    }

    /// Keeps a copy of what has been read, and leaves a touch. Returns false if Redis must hear of the read first.
    fn finish_read(&mut self, edit: &Edit) -> Result<bool> {
        let (backend, settings) = (self.backend, self.backend.memory.settings());
        let Some(response) = &mut self.fetched else { return Ok(true) };
        let (policy, now) = (backend.policy(&settings), backend.memory.timeline.now());
        let Update { change, own, verb, .. } = &mut response.body[0];
        let mut touch = None;
        match (&mut change.record, &edit.before, &edit.after) {
            _ if edit.has_new_attributes() => return Ok(false),
            (Some(record), Some(before), Some(after))
                if before.metadata.state == EntryState::Live && after.metadata.is_live(now) =>
            {
                let info = CopyInfo::of(record, policy.owner, response.partition);
                let urgency = match self.intent {
                    Intent::Read => backend.urgency(
                        &settings,
                        &info,
                        before.metadata.expiry,
                        &after.metadata,
                        now,
                    ),
                    _ => Urgency::Never,
                };
                let missing = policy
                    .missing_deadline(record, before.metadata.expiry)
                    .filter(|_| self.intent == Intent::Read);
                // The other nodes must know of an earlier end before it comes.
                if missing.is_some_and(|deadline| deadline < record.deadline()) {
                    Touch::new(policy, &edit.key, &info, &after.metadata).apply_to(record);
                    *verb = Verb::Retime;
                    return Ok(false);
                } else if urgency == Urgency::Now {
                    return Ok(false);
                }
                touch = (urgency == Urgency::Soon || missing.is_some()).then_some(info);
            }
            // Whoever finds an entry expired must end it, or a late touch could bring it back.
            _ if edit.has_changed() => return Ok(false),
            _ => {}
        }
        let (own, read) =
            (*own, edit.after.as_ref().filter(|_| edit.is_used()).map(|after| after.metadata));
        let mut partition = backend.lock_partition(response.partition);
        let mut shard = backend.memory.lock(edit.hash)?;
        // A look at a shared cache leaves no copy.
        let is_kept = backend.scope != Scope::Shared
            || self.intent == Intent::Read
            || shard.find(&edit.key).is_some();
        let copy = (is_kept && partition.admit(response, &edit.key))
            .then(|| partition.follow(&mut shard, &response.body[0].change, own));
        if let (Some(id), Some(read)) = (copy.flatten(), read) {
            let is_dirty = shard.table.header(id).bits.dirty();
            shard.table.note_read(id, read, now);
            shard.table.set_dirty(id, is_dirty || touch.is_some());
            touch = touch.filter(|_| !is_dirty);
        }
        touch.zip(read).inspect(|(info, read)| {
            backend.queue_first_touch(&settings, &edit.key, info, read, now)
        });
        Ok(true)
    }

    fn store(&mut self, changes: &mut ChangeSet) -> Result<Outcome> {
        let (backend, settings) = (self.backend, self.backend.memory.settings());
        let Some(Response { partition, offset, now, head, body: updates, .. }) = &mut self.fetched
        else {
            return Ok(Outcome::Committed);
        };
        for update in updates.iter_mut() {
            changes
                .edits
                .get(&update.change.key)
                .inspect(|edit| update.take_in(backend.policy(&settings), edit, *now));
        }
        carry_timers(updates, changes);
        // A read's hook will ask for its attributes again.
        let is_required = changes.edits.values().any(|edit| {
            must_be_stored(edit, *now) || (edit.has_new_attributes() && !edit.is_used())
        });
        let is_loaded = changes.edits.values().any(|edit| edit.effects.is_loaded);
        let token = if let Lock::Held(token, _) = self.lock { Some(token) } else { None };
        let condition = Condition { token, unpurged_since: is_loaded.then_some(head.number) };
        let mut commit = |updates: &[Update]| {
            backend.commit(
                *partition,
                *offset,
                condition,
                updates,
                std::mem::take(&mut changes.events),
            )
        };
        let uncertain = |cause: &str| {
            Error::Unavailable(format!("{cause}; the change may or may not have been made"))
        };
        let outcome = match &self.lock {
            Lock::Refused(refusal) => Err(refusal.clone()),
            _ if updates.is_empty() => Ok(Outcome::Committed),
            lock => match commit(updates) {
                // No outcomes at all: a purge has come since the load was checked.
                Ok(made) if made.is_empty() && updates.len() == 1 => Ok(Outcome::Conflict),
                Ok(made) if made.is_empty() => Err(uncertain("a purge has overtaken a load")),
                Ok(made) if made.iter().all(|&is_made| is_made) => Ok(Outcome::Committed),
                Ok(_) if matches!(lock, Lock::NotNeeded) => Ok(Outcome::Conflict),
                Ok(_) => {
                    Err(uncertain("the key's lock in Redis was lost to a timeout or a failover"))
                }
                // Redis has not run the script, so the keys are still locked.
                Err(Error::ClusterFull) => self.abandon(Error::ClusterFull),
                Err(error) => Err(uncertain(&error.to_string())),
            },
        };
        if outcome.is_err() && !is_required {
            // What was read was true when it was fetched, and any node can repeat an expiry.
            changes.events.clear();
            changes.edits.values_mut().for_each(|edit| edit.effects.transitions.clear());
            return Ok(Outcome::Committed);
        }
        outcome
    }

    /// Releases the keys unchanged.
    fn abandon(&mut self, error: Error) -> Result<Outcome> {
        if let (Lock::Held(token, _), Some(Response { partition, offset, body, .. })) =
            (&self.lock, &mut self.fetched)
        {
            body.iter_mut().for_each(|update| update.verb = Verb::Release);
            _ = self.backend.commit(
                *partition,
                *offset,
                Condition::locked(Some(*token)),
                body,
                Vec::new(),
            );
        }
        Err(error)
    }
}

impl Batch for ClusterBatch<'_> {
    fn fetch(&mut self, key: &Bytes, now: Time) -> Result<(Option<Snapshot>, Location)> {
        let (backend, mut location) = (self.backend, Location::default());
        let Some(response) = &mut self.fetched else {
            return Ok((self.known_miss.take(), location));
        };
        let at = response
            .body
            .binary_search_by(|update| update.change.key.cmp(key))
            .or(Err(Error::NotLocked))?;
        let (update, mut shard) =
            (&mut response.body[at], backend.memory.lock(backend.memory.hasher.hash(key))?);
        (response.now, shard.now) = (now, now);
        update.add_local_knowledge(backend, &mut shard);
        if let Some(record) = update.change.record.as_ref().filter(|_| self.intent.is_read()) {
            let accessed = if self.intent == Intent::Read { now } else { record.history.accessed };
            location.cutoff = Some(
                CopyInfo::of(record, backend.policy(&shard.settings).owner, 0).cutoff(accessed),
            );
        }
        Ok((update.snapshot(self.intent, &shard.settings.rules, now), location))
    }

    fn admit(&mut self, _: &ChangeSet, step: &Edit) -> Result<()> {
        match (&self.lock, &self.fetched) {
            (Lock::Refused(refusal), Some(response)) if must_be_stored(step, response.now) => {
                Err(refusal.clone())
            }
            _ => Ok(()),
        }
    }

    /// Renews the lease meanwhile, so that the store gets a key's writes in the order of the commits.
    fn keep_alive(&mut self, call: &mut dyn FnMut()) -> Result<()> {
        let (Lock::Held(token, renewed), Some(response)) = (&mut self.lock, &self.fetched) else {
            call();
            return Ok(());
        };
        let (backend, token, period) =
            (self.backend, *token, self.backend.cluster.router.timeout / 3);
        let keys = Vec::from_iter(response.body.iter().map(|update| update.change.key.clone()));
        let renew = |renewed: &mut Instant| {
            *renewed = Instant::now();
            backend.renew(response.partition, &keys, token)
        };
        if renewed.elapsed() > period {
            renew(renewed)?;
        }
        std::thread::scope(|scope| {
            let (_running, ended) = mpsc::channel::<()>();
            let renewer = std::thread::Builder::new().name("wane-lease".to_owned()).spawn_scoped(
                scope,
                move || {
                    while ended.recv_timeout(period.saturating_sub(renewed.elapsed()))
                        == Err(RecvTimeoutError::Timeout)
                    {
                        // The commit finds out if the lock has been lost.
                        _ = renew(renewed);
                    }
                },
            );
            renewer.map(|_| call()).map_err(|error| Error::Thread(error.into()))
        })
    }

    fn commit(&mut self, changes: &mut ChangeSet) -> Result<Outcome> {
        // Copies must be in step with the notices, so they are made here.
        changes.edits.values_mut().for_each(|edit| edit.placement = Placement::Unchanged);
        if let Err(error) =
            self.backend.report_use_if_urgent(self.fetched.as_ref().map(|response| response.now))
        {
            return self.abandon(error);
        }
        if !self.intent.is_read() {
            self.backend.report_write_if_behind();
        }
        match changes.edits.values().next().filter(|_| self.intent.is_read()) {
            Some(edit) if self.finish_read(edit)? => Ok(Outcome::Committed),
            _ => self.store(changes),
        }
    }
}

impl ClusterBackend {
    /// A replicated cache knows what it does not have. Gives the key's entry if that has no value.
    fn known_miss(&self, partition: usize, key: &[u8]) -> Option<Option<Snapshot>> {
        let (partition, shard) =
            (&self.partitions[partition], self.memory.lock(self.memory.hasher.hash(key)).ok()?);
        if self.scope != Scope::Replicated || !partition.is_trusted(shard.now) {
            return None;
        }
        let Some(id) = shard.find(key) else {
            return (!partition.backlog.lock().gaps.may_hide(key)).then_some(None);
        };
        let copy = shard.table.entry(id);
        // With some time left, so that the engine does not find it due.
        let is_due = shard.table.due(id) < shard.now.after(self.cluster.settings.touch_interval);
        (copy.header.bits.not_live() && !is_due).then(|| Some(copy.snapshot()))
    }
}

/// False for a read that leaves the entry or extends its life, and for an expiry, which any node can repeat.
fn must_be_stored(edit: &Edit, now: Time) -> bool {
    let end = |entry: &Option<Snapshot>| {
        entry
            .as_ref()
            .filter(|entry| entry.metadata.is_live(now))
            .map(|entry| entry.metadata.expiry.deadline)
    };
    edit.effects.written.is_some()
        || edit.effects.is_limited
        || edit.effects.transitions.iter().any(|transition| transition.kind != EventKind::Expired)
        || end(&edit.after) < end(&edit.before)
}
