//! A locked key, and the operations on it.

mod copy;
mod loading;
pub mod steps;

use std::fmt;
use std::time::{Duration, SystemTime};

pub use self::copy::EntryCopy;
use crate::base::action::Failure;
use crate::base::collection::Collection;
use crate::base::content::{Content, ContentRef};
use crate::base::error::{Error, Result};
use crate::base::time::Deadline;
use crate::base::value::Value;
use crate::events::EventKind;
use crate::events::sampler::Observed;
use crate::events::watch::Watch;
use crate::memory::entry::EntryMut;
use crate::rules::change::{Change, Operation, WriteMode};
use crate::rules::metadata::{DeadlineSource, EntryState};
use crate::rules::policy::Overrides;

/// What a write did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Put {
    /// The key was absent, and now has the value.
    Created,
    /// The key was live, and its value was replaced.
    Replaced,
    /// The key was absent, and the new entry expired at once.
    NotStored,
}

/// A key that is locked, in [`Cache::with_entry`](crate::Cache::with_entry). It may be absent.
///
/// Each step takes effect at once and runs its own hook, and all of them see the same time.
pub struct LockedEntry<'a> {
    pub(crate) inner: EntryMut<'a>,
    pub(crate) key: &'a [u8],
    hash: u64,
    overrides: Option<&'a Overrides>,
    /// What the next read does, if its hook has been asked already.
    pub(super) decided_read: Option<&'a Change>,
    /// A deadline that no read can extend.
    pub(super) cutoff: Deadline,
    /// Why the latest hook failed, if it did.
    pub(crate) failure: Option<Failure>,
    /// A read has found that the value is to be loaded again.
    pub(crate) is_refresh_due: bool,
    cause: Option<&'static str>,
}

impl<'a> LockedEntry<'a> {
    #[inline(always)]
    pub(super) fn new(
        inner: EntryMut<'a>,
        key: &'a [u8],
        hash: u64,
        overrides: Option<&'a Overrides>,
    ) -> Self {
        LockedEntry {
            inner,
            key,
            hash,
            overrides,
            decided_read: None,
            cutoff: Deadline::NEVER,
            failure: None,
            is_refresh_due: false,
            cause: None,
        }
    }

    /// A copy to hand to a rare path that changes no entry, which lets the usual one keep its own in registers.
    #[inline(always)]
    pub(crate) fn reborrow(&mut self) -> LockedEntry<'_> {
        LockedEntry::new(self.inner.reborrow(), self.key, self.hash, self.overrides)
    }

    /// The value. This is not a read: it runs no hook and counts nothing.
    #[inline]
    pub fn peek(&self) -> Option<&[u8]> {
        self.inner.live().map(|entry| entry.value.bytes())
    }

    /// [`LockedEntry::peek`], as a value to keep.
    #[inline(always)]
    pub fn value(&self) -> Option<Value> {
        let mut value = None;
        self.inner.share_value(&mut value);
        value
    }

    /// [`LockedEntry::peek`], if the value is a hash or a set.
    #[inline(always)]
    pub fn collection(&self) -> Option<&Collection> {
        if self.inner.may_be_object() { self.object_as_collection() } else { None }
    }

    #[inline(never)]
    fn object_as_collection(&self) -> Option<&Collection> {
        self.inner.live()?.value.collection()
    }

    /// Whether the key has a value.
    #[inline]
    pub fn exists(&self) -> bool {
        self.inner.is_live()
    }

    /// Whether the key is kept without a value.
    #[inline]
    pub fn is_invalidated(&self) -> bool {
        !self.exists() && self.inner.metadata().is_some_and(|metadata| metadata.is_listed())
    }

    /// The time to the deadline: `None` if the key is absent, [`Duration::MAX`] for never.
    #[inline]
    pub fn remaining(&self) -> Option<Duration> {
        let deadline = self.inner.live()?.metadata.expiry.deadline.min(self.cutoff);
        Some(deadline.remaining(self.inner.now).unwrap_or(Duration::MAX))
    }

    /// [`LockedEntry::remaining`], but under [`ClientTtl::Shorten`](crate::ClientTtl::Shorten) of the caller's own TTL.
    pub fn remaining_for_caller(&self) -> Option<Duration> {
        let (entry, rules) = (self.inner.live()?, self.rules());
        if !rules.shortens() || entry.metadata.expiry.source() == DeadlineSource::Caller {
            return self.remaining();
        }
        Some(rules.caller_deadline(entry).remaining(self.inner.now).unwrap_or(Duration::MAX))
    }

    /// The time since the value was last read or written.
    pub fn idle_time(&self) -> Option<Duration> {
        Some(self.inner.now.since(self.inner.live()?.metadata.history.accessed))
    }

    /// What the entry counts against [`max_memory`](crate::CacheBuilder::max_memory) while it is in memory.
    pub fn memory_usage(&self) -> Option<u64> {
        Some(self.inner.shard.table.bytes_with_attributes(self.key, self.inner.live()?))
    }

    /// The calendar time of this operation.
    pub fn now(&self) -> SystemTime {
        self.inner.memory.timeline.calendar(self.inner.now, self.inner.now)
    }

    /// Starts watching the key for changes, whether or not it has a value.
    pub fn watch(&mut self) -> Watch {
        self.inner.shard.watches.watch(self.key)
    }

    /// Labels the events of the writes that follow, as [`Event::cause`](crate::Event::cause).
    pub fn with_cause(&mut self, cause: &'static str) -> &mut Self {
        self.cause = Some(cause);
        self
    }

    /// Reads the value, and runs the access hook.
    #[inline(always)]
    pub fn get(&mut self) -> Option<Value> {
        let value = self.value();
        self.read(None);
        value
    }

    /// Reads the value and gives it a TTL, as Redis's `GETEX` does.
    pub fn get_and_set_ttl(&mut self, ttl: Duration) -> Option<Value> {
        let value = self.value();
        self.read(Some(ttl));
        value
    }

    /// Counts as [`LockedEntry::get`] without fetching the value. Returns whether it was a hit.
    #[inline(always)]
    pub fn touch(&mut self) -> bool {
        self.read(None)
    }

    /// Fails as a write of `value` would if the entry is over a limit, without writing.
    pub fn check_size(&self, value: impl AsRef<[u8]>) -> Result<()> {
        self.check_content(ContentRef::Bytes(value.as_ref()))
    }

    /// Writes the whole value, with the caller's TTL if there is one.
    #[inline]
    pub fn put(&mut self, value: impl AsRef<[u8]>, ttl: Option<Duration>) -> Result<Put> {
        self.write(ContentRef::Bytes(value.as_ref()), WriteMode::Whole { ttl })
    }

    /// Writes unless the key has a value, and returns whether it had none. Callers use this as a
    /// lock, so it is an error if a failed hook keeps the entry from being stored.
    pub fn put_if_absent(
        &mut self,
        value: impl AsRef<[u8]>,
        ttl: Option<Duration>,
    ) -> Result<bool> {
        if self.exists() {
            return Ok(false);
        }
        self.put(value, ttl)?;
        self.require_stored().map(|()| true)
    }

    /// Writes the value and keeps the deadline, running no hook. An absent key is created.
    pub fn put_keeping_ttl(&mut self, value: impl AsRef<[u8]>) -> Result<Put> {
        self.write(ContentRef::Bytes(value.as_ref()), WriteMode::KeepingTtl)
    }

    /// Writes a value derived from the present one. Unlike a put, this keeps a pinned deadline.
    pub fn edit(&mut self, value: impl AsRef<[u8]>) -> Result<Put> {
        self.write(ContentRef::Bytes(value.as_ref()), WriteMode::InPlace)
    }

    /// [`LockedEntry::edit`] for a counter: it is an error if a failed hook keeps it from being stored.
    pub fn edit_counter(&mut self, value: impl AsRef<[u8]>) -> Result<()> {
        self.edit(value)?;
        self.require_stored()
    }

    /// [Edits](LockedEntry::edit) the value by adding `end` to it, and returns its new length. In memory that
    /// takes no time for the rest.
    pub fn append(&mut self, end: impl AsRef<[u8]>) -> Result<usize> {
        let old = self.inner.live().map_or(ContentRef::Bytes(b""), |entry| entry.value);
        let new = old.followed_by(end.as_ref());
        self.write(new.as_ref(), WriteMode::InPlace).map(|_| new.as_ref().size())
    }

    /// [`LockedEntry::put`] for a hash or a set.
    pub fn put_collection(&mut self, value: Collection, ttl: Option<Duration>) -> Result<Put> {
        self.write(Content::from(value).as_ref(), WriteMode::Whole { ttl })
    }

    /// [`LockedEntry::edit_counter`] for a hash or a set, which often holds counters and locks.
    pub fn edit_collection(&mut self, value: Collection) -> Result<()> {
        self.write(Content::from(value).as_ref(), WriteMode::InPlace)?;
        self.require_stored()
    }

    /// Gives a live entry a TTL, or with [`Duration::MAX`] none. Returns whether it was live.
    pub fn set_ttl(&mut self, ttl: Duration) -> bool {
        if !self.exists() {
            return false;
        }
        self.note_use(true);
        let change = self.preview(Operation::SetTtl(ttl));
        self.count(&change, Some(ttl));
        self.retime(change);
        self.observe(|| Observed::Retime(ttl));
        true
    }

    /// Removes the key, also an invalidated one. Returns whether it had a value.
    pub fn remove(&mut self) -> bool {
        self.note_write(None);
        self.observe(|| Observed::Remove);
        let Some(metadata) = self.inner.metadata() else { return false };
        self.note_use(true);
        self.record(EventKind::Removed, metadata, None);
        self.inner.retire(None);
        metadata.state == EntryState::Live
    }

    pub(crate) fn require_stored(&mut self) -> Result<()> {
        let Some(cause) = self.failure.filter(|_| !self.exists()) else { return Ok(()) };
        // The caller is told that it has not got its lock, so an external store must not have it either.
        self.inner.edit.iter_mut().for_each(|edit| edit.effects.written = None);
        Err(Error::PolicyFailed(cause))
    }
}

impl fmt::Debug for LockedEntry<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LockedEntry")
            .field("key", &Value::from(self.key))
            .field("remaining", &self.remaining())
            .finish()
    }
}
