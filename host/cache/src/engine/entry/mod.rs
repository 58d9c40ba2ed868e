//! A locked key, and the operations on it.

mod observed;
mod rejudge;
mod stale;
mod steps;

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;

pub(crate) use rejudge::Rejudged;

use super::Operation;
use super::visit::Visit;
use crate::cache::Flight;
use crate::list::Id;
use crate::policy::{History, Hook, Life};
use crate::time::Time;
use crate::{Error, EventKind, Failure, Policy, Result, Stats, Value, Watch};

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
    visit: Visit<'a>,
    key: &'a [u8],
    hash: u64,
    view: Option<&'a Policy>,
    found: Found,
    /// Why the latest hook failed, if it did.
    failure: Option<Failure>,
    cause: Option<&'static str>,
}

/// A live entry, outside its store.
#[derive(Clone)]
pub(crate) struct Exported {
    pub value: Value,
    pub history: History,
    pub life: Life,
}

#[derive(Clone, Copy)]
enum Found {
    Live(Id),
    Invalidated(Id),
    Absent,
}

impl Found {
    /// The entry's state, after expiring it if its time has come.
    #[inline(never)]
    fn after_check(mut visit: Visit<'_>, id: Id) -> Found {
        match visit.check(id) {
            Some(id) if visit.shard.store.header(id).marks.invalidated() => Found::Invalidated(id),
            Some(id) => Found::Live(id),
            None => Found::Absent,
        }
    }
}

/// How a write treats a deadline that the entry already has.
#[derive(Clone, Copy)]
pub(crate) enum Write {
    Whole { ttl: Option<Duration> },
    InPlace,
    KeepingTtl,
}

impl<'a> LockedEntry<'a> {
    #[inline(always)]
    pub(super) fn open(
        mut visit: Visit<'a>,
        key: &'a [u8],
        hash: u64,
        likely: Option<Id>,
        view: Option<&'a Policy>,
    ) -> Self {
        let store = &visit.shard.store;
        let found = match likely.map(|id| (id, store.record(id))) {
            None => Found::Absent,
            Some((id, record)) if record.key == key && record.header.is_live(visit.now) => {
                Found::Live(id)
            }
            Some(_) => store
                .find(hash, key)
                .map_or(Found::Absent, |id| Found::after_check(visit.reborrow(), id)),
        };
        LockedEntry { visit, key, hash, view, found, failure: None, cause: None }
    }

    /// The value. This is not a read: it runs no hook and counts nothing.
    #[inline]
    pub fn peek(&self) -> Option<&[u8]> {
        self.live().map(|id| self.visit.shard.store.record(id).value)
    }

    /// [`LockedEntry::peek`], as a value to keep.
    #[inline(always)]
    pub fn value(&self) -> Option<Value> {
        let mut value = None;
        self.copy_value(&mut value);
        value
    }

    #[inline(always)]
    pub(crate) fn copy_value(&self, place: &mut Option<Value>) {
        if let Some(id) = self.live() {
            self.visit.shard.store.record(id).share_value(place);
        }
    }

    /// Whether the key has a value.
    #[inline]
    pub fn exists(&self) -> bool {
        self.live().is_some()
    }

    /// Whether the key is kept without a value.
    pub fn is_invalidated(&self) -> bool {
        matches!(self.found, Found::Invalidated(id) if self.visit.shard.store.header(id).is_listed())
    }

    /// The time to the deadline: `None` if the key is absent, [`Duration::MAX`] for never.
    #[inline]
    pub fn remaining(&self) -> Option<Duration> {
        let deadline = self.visit.shard.store.header(self.live()?).deadline();
        Some(deadline.remaining(self.visit.now).unwrap_or(Duration::MAX))
    }

    /// The calendar time of this operation.
    pub fn now(&self) -> SystemTime {
        self.visit.system_time(self.visit.now)
    }

    /// Starts watching the key for changes, whether or not it has a value.
    pub fn watch(&mut self) -> Watch {
        self.visit.shard.watches.watch(self.key)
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
        self.settings().check_size(self.key, value.as_ref())
    }

    /// Writes the whole value, with the caller's TTL if there is one.
    #[inline]
    pub fn put(&mut self, value: impl AsRef<[u8]>, ttl: Option<Duration>) -> Result<Put> {
        self.write(value.as_ref(), Write::Whole { ttl })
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
        self.write(value.as_ref(), Write::KeepingTtl)
    }

    /// Writes a value derived from the present one. Unlike a put, this keeps a pinned deadline.
    pub fn edit(&mut self, value: impl AsRef<[u8]>) -> Result<Put> {
        self.write(value.as_ref(), Write::InPlace)
    }

    /// [`LockedEntry::edit`] for a counter: it is an error if a failed hook keeps it from being stored.
    pub fn edit_counter(&mut self, value: impl AsRef<[u8]>) -> Result<()> {
        self.edit(value)?;
        self.require_stored()
    }

    /// Gives a live entry a TTL, or with [`Duration::MAX`] none. Returns whether it was live.
    pub fn set_ttl(&mut self, ttl: Duration) -> bool {
        let Some(id) = self.live() else { return false };
        self.visit.note_use(true);
        let life = self.judge(id, Hook::Retime, None, Some(ttl));
        self.visit.shard.store.set_life(id, life, self.visit.now);
        self.publish(EventKind::Retimed, id, None);
        self.expire_if_over(id, life);
        self.observe(|| Operation::Retime(ttl));
        true
    }

    /// Removes the key, also an invalidated one. Returns whether it had a value.
    pub fn remove(&mut self) -> bool {
        self.note_write(None);
        self.observe(|| Operation::Remove);
        let (Some(id), was_live) = (self.id(), self.exists()) else { return false };
        self.visit.note_use(true);
        self.publish(EventKind::Removed, id, None);
        self.visit.shard.counts.removed += u64::from(was_live);
        self.visit.shard.store.remove(id);
        self.found = Found::Absent;
        was_live
    }

    fn require_stored(&self) -> Result<()> {
        self.failure
            .filter(|_| !self.exists())
            .map_or(Ok(()), |cause| Err(Error::PolicyFailed(cause)))
    }

    #[inline]
    pub(super) fn live(&self) -> Option<Id> {
        if let Found::Live(id) = self.found { Some(id) } else { None }
    }

    #[inline]
    fn id(&self) -> Option<Id> {
        if let Found::Live(id) | Found::Invalidated(id) = self.found { Some(id) } else { None }
    }

    /// A caller is writing `value`, or removing the key.
    #[inline]
    fn note_write(&mut self, value: Option<&[u8]>) {
        self.supersede_load();
        if let Some(effects) = &mut self.visit.shard.rehearsing {
            effects.written = Some(value.map(Bytes::copy_from_slice));
        }
    }

    /// Keeps a load that is under way from being stored.
    #[inline]
    pub(crate) fn supersede_load(&mut self) {
        if !self.visit.shard.flights.is_empty() {
            self.visit.shard.flights.remove(self.key);
        }
    }

    pub(crate) fn flight(&self) -> Option<&Arc<Flight>> {
        self.visit.shard.flights.get(self.key)
    }

    pub(crate) fn start_flight(&mut self, flight: Arc<Flight>) {
        self.visit.shard.flights.insert(Bytes::copy_from_slice(self.key), flight);
    }

    pub(crate) fn time(&self) -> Time {
        self.visit.now
    }

    pub(crate) fn history(&self) -> Option<History> {
        self.live().map(|id| self.visit.shard.store.header(id).history())
    }

    pub(crate) fn failure(&self) -> Option<Failure> {
        self.failure
    }

    pub(crate) fn counts(&mut self) -> &mut Stats {
        &mut self.visit.shard.counts
    }

    #[inline]
    pub(crate) fn settings(&self) -> &crate::settings::Settings {
        &self.visit.shard.settings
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
