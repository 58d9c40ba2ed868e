//! Carrying out a step: asking the rules, changing the entry as they say, and recording that.

use std::cmp::Ordering;
use std::time::Duration;

use bytes::Bytes;

use super::{LockedEntry, Put};
use crate::base::attributes::{Attributes, AttributesRef};
use crate::base::content::{Content, ContentRef};
use crate::base::error::{Error, Result};
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::events::EventKind;
use crate::events::sampler::{Observation, Observed};
use crate::memory::entry::EntryMut;
use crate::rules::change::{Change, Context, Operation, WriteMode};
use crate::rules::decide::Rules;
use crate::rules::metadata::{DeadlineSource, ExpiryState, Metadata, Snapshot, Stored};
use crate::rules::policy::Policy;
use crate::rules::requests::{Requests, kept_by_edit, kept_by_reevaluation};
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

impl<'a> LockedEntry<'a> {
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
        let change = match self.decided_read.take() {
            Some(change) => change.clone(),
            None => self.preview(Operation::Read(ttl)),
        };
        self.count(&change, ttl);
        let Change { metadata, attributes, is_refresh_due, .. } = change;
        // A loader gives only bytes, which must not take a collection's place.
        self.is_refresh_due = is_refresh_due && self.collection().is_none();
        self.inner.note_read(metadata);
        if let Some(attributes) = attributes {
            self.inner.set_attributes(self.key, attributes);
        }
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
        let (ttl, kept) = match mode {
            WriteMode::Whole { ttl } => (ttl, None),
            _ => (None, self.kept_by_edit()?),
        };
        self.note_use(true);
        self.note_write(Some(value));
        let base = kept.as_ref().map_or(self.given_tags(), Attributes::as_ref);
        let mut change = self.apply(self.inner.live(), Operation::Write(value, mode), base);
        self.count(&change, ttl);
        if change.failure.is_some() {
            change.keep_attributes(self.kept_by_edit().unwrap_or_default());
        }
        if value.collection().is_some() {
            change.metadata.expiry.flags.set_no_stale(true);
        }
        let attributes = change.attributes.as_ref().map_or(base, Attributes::as_ref);
        let put = self.store(Stored { value, attributes, metadata: change.metadata });
        let was_absent = put != Put::Replaced;
        let is_reload = was_absent && matches!(mode, WriteMode::Whole { .. });
        if was_absent {
            self.inner.memory.note_value(self.hash, is_reload.then_some(value), self.inner.now);
        }
        self.observe(|| Observed::Write { value: value.to_owned(), mode, was_absent, is_reload });
        Ok(put)
    }

    /// `None` if that is just what the caller has given.
    #[inline]
    fn kept_by_edit(&self) -> Result<Option<Attributes>> {
        let old = self.inner.live().map(|entry| entry.attributes).filter(|old| !old.is_empty());
        old.map(|old| kept_by_edit(old, self.given_tags())).transpose()
    }

    #[inline(always)]
    pub(super) fn given_tags(&self) -> AttributesRef<'a> {
        self.overrides.map(|overrides| overrides.tags.as_ref()).unwrap_or_default()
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
        if self.inner.memory.is_full.load(Relaxed)
            && self.inner.live().is_none_or(|old| old.value.size() < value.size())
        {
            return Err(Error::MemoryFull);
        }
        self.inner.shard.check_size(self.key, value)
    }

    /// Removes the key from the cache, and not from the external store. Returns whether it had a value.
    pub(crate) fn discard(&mut self) -> bool {
        self.inner.edit.iter_mut().for_each(|edit| edit.effects.is_cache_only = true);
        self.remove()
    }

    /// Brings a live entry's deadline forward to now, on every node. Returns whether there was one.
    pub(crate) fn expire_now(&mut self) -> bool {
        self.inner.shard.supersede_load(self.key);
        let Some(old) = self.inner.live().map(|entry| entry.metadata.expiry) else { return false };
        let flags = old.flags.with_action(old.action().everywhere());
        self.inner.set_expiry(ExpiryState { deadline: self.inner.now.into(), flags });
        self.inner.expire();
        self.observe(|| Observed::Remove);
        true
    }

    /// The live entry.
    pub(crate) fn export(&self) -> Option<Snapshot> {
        self.exists().then(|| self.inner.snapshot())?
    }

    /// Writes an entry as it is, with no hook. `from` is its key in this cache, if it has had one.
    pub(crate) fn import(&mut self, entry: &Snapshot, from: Option<&[u8]>) -> Put {
        self.note_write(Some(entry.value.as_ref()));
        self.inner
            .edit
            .iter_mut()
            .for_each(|edit| edit.effects.renamed_from = from.map(Bytes::copy_from_slice));
        if !entry.attributes.as_ref().is_empty() {
            self.inner.memory.renames.note(self.key, entry.metadata.history.updated);
        }
        let put = self.store(entry.as_stored());
        self.inner.memory.note_value(self.hash, None, self.inner.now);
        self.observe(|| Observed::Remove);
        self.observe(|| Observed::Existing(entry.clone()));
        put
    }

    /// Adds another cache's entry under an absent key, as this cache's policy would have it.
    pub(crate) fn adopt(&mut self, entry: &Snapshot) -> Result<()> {
        self.check_content(entry.value.as_ref())?;
        let change = self.reevaluation_of(entry.as_stored());
        self.count(&change, None);
        let attributes = change.attributes.as_ref().unwrap_or(&entry.attributes).as_ref();
        self.store(Stored { value: entry.value.as_ref(), attributes, metadata: change.metadata });
        Ok(())
    }

    /// Gives a live entry the deadline that the policy would have given it.
    pub(crate) fn reevaluate(&mut self, is_dry_run: bool) -> Option<Reevaluated> {
        let live = self.inner.live()?;
        let old = live.metadata.expiry;
        if old.source() == DeadlineSource::Caller {
            return Some(Reevaluated::Pinned);
        }
        let change = self.reevaluation_of(live);
        if !is_dry_run {
            self.count(&change, None);
        }
        if change.failure.is_some() {
            return Some(Reevaluated::Failed);
        }
        let new = change.metadata;
        if !is_dry_run && new.expiry != old {
            self.inner.edit.iter_mut().for_each(|edit| edit.effects.is_reevaluated = true);
            self.retime(change);
        } else if let Some(attributes) = change.attributes.filter(|_| !is_dry_run) {
            self.inner.set_attributes(self.key, attributes);
        }
        let moved = Reevaluated::Moved(new.expiry.deadline.cmp(&old.deadline));
        Some(if new.is_live(self.inner.now) { moved } else { Reevaluated::Expired })
    }

    fn reevaluation_of(&self, entry: Stored<'_>) -> Change {
        let kept = kept_by_reevaluation(entry.attributes);
        let change = self.apply(Some(entry), Operation::Reevaluate, kept.as_ref());
        let attributes = change.attributes.unwrap_or(kept);
        Change {
            attributes: Some(attributes).filter(|new| new.as_ref() != entry.attributes),
            ..change
        }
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

    pub(super) fn retime(&mut self, Change { metadata, attributes, .. }: Change) {
        self.inner.set_expiry(metadata.expiry);
        attributes
            .into_iter()
            .for_each(|attributes| self.inner.set_attributes(self.key, attributes));
        self.record(EventKind::Retimed, metadata, None);
        self.expire_if_over(metadata);
    }

    /// Asks the rules about an operation that leaves the live entry its value, and changes nothing.
    #[inline(always)]
    pub(crate) fn preview(&self, operation: Operation<'_>) -> Change {
        let live = self.inner.live();
        self.apply(live, operation, live.map(|entry| entry.attributes).unwrap_or_default())
    }

    /// For a change that is being made, for which the caller has asked for `ttl`.
    #[inline(always)]
    pub(super) fn count(&mut self, change: &Change, ttl: Option<Duration>) {
        self.failure = change.failure;
        if let Some(cause) = change.failure {
            self.inner.shard.counts.count_failure(cause);
        }
        if change.is_unreadable {
            self.inner.shard.counts.unreadable_values += 1;
        }
        if self.rules().pinning(ttl).is_some() {
            self.inner.shard.counts.pinned_writes += 1;
        }
    }

    #[inline(always)]
    pub(crate) fn rules(&self) -> &Rules {
        &self.inner.shard.settings.rules
    }

    /// The entry is to have the attributes `base`, and those that the hook asks for.
    #[inline(always)]
    pub(super) fn apply(
        &self,
        entry: Option<Stored<'_>>,
        operation: Operation<'_>,
        base: AttributesRef<'_>,
    ) -> Change {
        let context = Context {
            key: self.key,
            now: self.inner.now,
            policy_override: self.policy_override(),
            client_ttl: self.rules().client_ttl,
            timeline: &self.inner.memory.timeline,
            past: &self.inner.memory.past,
            random: &self.inner.shard.random,
            views: &Views::new(self.rules().decode),
            requests: &Requests::on_top_of(base),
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
    fn policy_override(&self) -> Option<&'a Policy> {
        self.overrides?.policy.as_ref()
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
                has_policy_override: self.policy_override().is_some(),
                ..Observation::new(self.key, self.inner.now, observed())
            });
        }
    }
}
