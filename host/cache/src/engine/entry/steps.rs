//! Carrying out a step: asking the rules, changing the entry as they say, and recording that.

use std::cmp::Ordering;
use std::time::Duration;

use bytes::Bytes;

use super::{LockedEntry, Put};
use crate::base::content::{Content, ContentRef};
use crate::base::error::Result;
use crate::events::EventKind;
use crate::events::sampler::{Observation, Observed};
use crate::memory::entry::EntryMut;
use crate::rules::change::{Change, Context, Operation, WriteMode};
use crate::rules::decide::Rules;
use crate::rules::metadata::{DeadlineSource, ExpiryState, Metadata, Snapshot, Stored};
use crate::rules::view::Views;

/// What asking the policy again has done to an entry.
#[derive(Clone, Copy)]
pub(crate) enum Reevaluated {
    Pinned,
    Failed,
    Expired,
    /// The new deadline against the old.
    Moved(Ordering),
}

impl LockedEntry<'_> {
    /// Returns whether it was a hit.
    #[inline(always)]
    pub(crate) fn read(&mut self, ttl: Option<Duration>) -> bool {
        if self.is_sampled() { self.read_sampled(ttl) } else { self.read_unsampled(ttl) }
    }

    #[inline(always)]
    fn read_unsampled(&mut self, ttl: Option<Duration>) -> bool {
        self.note_use(ttl.is_some() && self.exists());
        if !self.exists() {
            self.inner.count_miss();
            return false;
        }
        let metadata = match self.decided_read.take() {
            Some(&change) => self.count(change, None),
            None => self.decide(Operation::Read(ttl), ttl),
        };
        self.inner.note_read(metadata);
        if ttl.is_some() {
            self.record(EventKind::Retimed, metadata, None);
        }
        self.expire_if_over(metadata);
        true
    }

    #[cold]
    #[inline(never)]
    fn read_sampled(&mut self, ttl: Option<Duration>) -> bool {
        let (before, is_hit) = (self.export(), self.read_unsampled(ttl));
        self.observe(|| before.map_or(Observed::Miss, |entry| Observed::Hit { entry, ttl }));
        is_hit
    }

    #[inline]
    pub(crate) fn write(&mut self, value: ContentRef<'_>, mode: WriteMode) -> Result<Put> {
        self.check_content(value)?;
        self.note_use(true);
        self.note_write(Some(value));
        let ttl = if let WriteMode::Whole { ttl } = mode { ttl } else { None };
        let metadata = self.decide(Operation::Write(value, mode), ttl);
        let put = self.store(Stored { value, metadata });
        self.observe(|| Observed::Write {
            value: value.to_owned(),
            mode,
            was_absent: put != Put::Replaced,
        });
        Ok(put)
    }

    /// Makes `entry` the key's, unless it is new and has no time left.
    #[inline(always)]
    pub(super) fn store(&mut self, entry: Stored<'_>) -> Put {
        let was_live = self.exists();
        if !was_live && entry.metadata.expiry.deadline.has_passed(self.inner.now) {
            self.inner.shard.counts.not_stored += 1;
            self.drop_stale();
            return Put::NotStored;
        }
        let old_value = self.inner.value_for(EventKind::Updated);
        self.inner.store(self.key, self.hash, entry);
        if !was_live {
            self.record(EventKind::Created, entry.metadata, None);
            return Put::Created;
        }
        self.record(EventKind::Updated, entry.metadata, old_value);
        self.expire_if_over(entry.metadata);
        Put::Replaced
    }

    #[inline(always)]
    pub(crate) fn check_content(&self, value: ContentRef<'_>) -> Result<()> {
        self.inner.shard.check_size(self.key, value)
    }

    /// Removes the key from the cache, and not from the external store. Returns whether it had a value.
    pub(crate) fn discard(&mut self) -> bool {
        self.inner.edit.iter_mut().for_each(|edit| edit.effects.is_cache_only = true);
        self.remove()
    }

    /// The live entry.
    pub(crate) fn export(&self) -> Option<Snapshot> {
        self.exists().then(|| self.inner.snapshot())?
    }

    /// Writes an entry as it is, with no hook. `from` is its key in this cache, if it has had one.
    pub(crate) fn import(&mut self, entry: &Snapshot, from: Option<&[u8]>) {
        self.note_write(Some(entry.value.as_ref()));
        self.inner
            .edit
            .iter_mut()
            .for_each(|edit| edit.effects.renamed_from = from.map(Bytes::copy_from_slice));
        self.store(entry.as_stored());
        self.observe(|| Observed::Remove);
        self.observe(|| Observed::Existing(entry.clone()));
    }

    /// Adds another cache's entry under an absent key, as this cache's policy would have it.
    pub(crate) fn adopt(&mut self, entry: &Snapshot) -> Result<()> {
        self.check_content(entry.value.as_ref())?;
        let change = self.apply(Some(entry.as_stored()), Operation::Reevaluate);
        let metadata = self.count(change, None);
        self.store(Stored { value: entry.value.as_ref(), metadata });
        Ok(())
    }

    /// Gives a live entry the deadline that the policy would have given it.
    pub(crate) fn reevaluate(&mut self, is_dry_run: bool) -> Option<Reevaluated> {
        let old = self.inner.live()?.metadata.expiry;
        if old.source() == DeadlineSource::Caller {
            return Some(Reevaluated::Pinned);
        }
        let change = self.preview(Operation::Reevaluate);
        let new = if is_dry_run { change.metadata } else { self.count(change, None) };
        if change.failure.is_some() {
            return Some(Reevaluated::Failed);
        }
        if !is_dry_run && new.expiry != old {
            self.inner.edit.iter_mut().for_each(|edit| edit.effects.is_reevaluated = true);
            self.retime(new);
        }
        let moved = Reevaluated::Moved(new.expiry.deadline.cmp(&old.deadline));
        Some(if new.is_live(self.inner.now) { moved } else { Reevaluated::Expired })
    }

    /// Has the entry follow a lower `max_ttl` or a shorter stale window.
    pub(crate) fn apply_limits(&mut self) {
        self.inner.edit.iter_mut().for_each(|edit| edit.effects.is_limited = true);
        self.apply_max_ttl();
    }

    pub(crate) fn apply_max_ttl(&mut self) {
        let Some(Metadata { expiry, history, .. }) = self.inner.live().map(|entry| entry.metadata)
        else {
            return;
        };
        let deadline =
            self.rules().cap(expiry.deadline, history.updated).max(self.inner.now.into());
        if deadline < expiry.deadline {
            self.inner.set_expiry(ExpiryState { deadline, ..expiry });
            self.inner.expire();
        }
    }

    pub(crate) fn evict(&mut self) {
        self.inner.metadata().inspect(|&metadata| self.record(EventKind::Evicted, metadata, None));
        self.inner.retire(None);
    }

    pub(super) fn retime(&mut self, metadata: Metadata) {
        self.inner.set_expiry(metadata.expiry);
        self.record(EventKind::Retimed, metadata, None);
        self.expire_if_over(metadata);
    }

    /// Asks the rules about an operation on the live entry, and changes nothing.
    #[inline(always)]
    pub(crate) fn preview(&self, operation: Operation<'_>) -> Change {
        self.apply(self.inner.live(), operation)
    }

    /// The metadata that the entry is to have after `operation`, for which the caller has asked for `ttl`.
    #[inline(always)]
    pub(super) fn decide(&mut self, operation: Operation<'_>, ttl: Option<Duration>) -> Metadata {
        self.count(self.preview(operation), ttl)
    }

    #[inline(always)]
    pub(super) fn count(
        &mut self,
        Change { metadata, failure }: Change,
        ttl: Option<Duration>,
    ) -> Metadata {
        self.failure = failure;
        if let Some(cause) = failure {
            self.inner.shard.counts.count_failure(cause);
        }
        if self.rules().pinning(ttl).is_some() {
            self.inner.shard.counts.pinned_writes += 1;
        }
        metadata
    }

    #[inline(always)]
    pub(crate) fn rules(&self) -> &Rules {
        &self.inner.shard.settings.rules
    }

    #[inline(always)]
    pub(super) fn apply(&self, entry: Option<Stored<'_>>, operation: Operation<'_>) -> Change {
        let context = Context {
            key: self.key,
            now: self.inner.now,
            policy_override: self.policy_override,
            timeline: &self.inner.memory.timeline,
            random: &self.inner.shard.random,
            views: &Views::default(),
        };
        self.rules().apply(entry, operation, context)
    }

    #[inline(always)]
    pub(super) fn record(
        &mut self,
        kind: EventKind,
        metadata: Metadata,
        old_value: Option<Content>,
    ) {
        self.inner.record(kind, metadata, self.cause, old_value);
    }

    /// Restarts the cache's timeouts. A backend may need that although this process has none.
    #[inline(always)]
    pub(super) fn note_use(&self, is_write: bool) {
        let EntryMut { memory, shard, now, .. } = &self.inner;
        if shard.settings.has_timeouts() || memory.contents.are_copies() {
            memory.note_use(&shard.settings, *now, is_write);
        }
    }

    /// A caller is writing `value`, or removing the key.
    #[inline(always)]
    pub(super) fn note_write(&mut self, value: Option<ContentRef<'_>>) {
        self.inner.shard.supersede_load(self.key);
        if let Some(edit) = &mut self.inner.edit {
            let is_needed = self.inner.shard.settings.write_through.is_some();
            edit.effects.written = Some(value.map(|value| {
                if is_needed { Bytes::copy_from_slice(value.bytes()) } else { Bytes::new() }
            }));
        }
    }

    #[inline(always)]
    fn expire_if_over(&mut self, metadata: Metadata) {
        if metadata.expiry.deadline.has_passed(self.inner.now) {
            self.inner.expire();
        }
    }

    #[inline(always)]
    fn is_sampled(&self) -> bool {
        self.inner.memory.sampler.includes(self.hash)
    }

    /// Tells a shadow of the step, if its sample has this key.
    #[inline(always)]
    pub(super) fn observe(&self, observed: impl FnOnce() -> Observed) {
        if self.is_sampled() {
            self.inner.memory.sampler.record(Observation {
                expiry: self.inner.live().map(|entry| entry.metadata.expiry),
                has_policy_override: self.policy_override.is_some(),
                ..Observation::new(self.key, self.inner.now, observed())
            });
        }
    }
}
