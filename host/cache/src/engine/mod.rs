//! The one pipeline: lock the key, find its entry, decide, commit, publish.
//!
//! The middle step is the same everywhere: a [`LockedEntry`] asks the [rules](crate::rules) and changes
//! the entry. The steps around it take one of two forms.
//!
//! - With nothing to write to, the shard's lock is the key's, and the entry is changed in the table.
//!   So is a hit in memory that the backend can hear of later; see `read.rs`.
//! - Otherwise a [`Session`] locks the key, and has the same steps change an edit. The external
//!   store gets each write at once, and the commit gives all edits to the backend and then to memory.
//!   No shard is locked during I/O.
//!
//! Locks are taken in this order: `reconfiguring`, `expiring`, `long_transactions`, keys, a backend's own, then shards.
//!
//! An entry's content is bytes or an object, and the engine treats both alike. A hash, a set and a
//! string that is being appended to are objects too. A change makes a new one that shares most of
//! the old one's memory, so readers, hooks and rollbacks keep what they had.

mod background;
mod clear;
pub mod entry;
mod eviction;
mod expiry;
pub mod fetched;
pub mod lead;
pub mod listing;
pub mod load;
pub mod locked;
pub mod purge;
mod read;
mod reconfigure;
mod savepoint;
pub mod session;
pub mod shared_bound;

use std::sync::{Arc, OnceLock};

use self::background::BackgroundState;
use self::entry::LockedEntry;
use self::load::LoadState;
use self::locked::LongTransactions;
use self::session::Session;
use self::shared_bound::Membership;
use crate::backend::choice::Choice;
use crate::backend::{Backend, Intent};
use crate::base::clock::timeline::Timeline;
use crate::base::error::{Error, Result};
use crate::base::hash::KeyHasher;
use crate::base::key_locks::KeyLocks;
use crate::base::reentry::{self, LockId};
use crate::base::stats::Stats;
use crate::base::sweepers::Sweepers;
use crate::base::sync::Mutex;
use crate::base::time::Time;
use crate::events::hub::Wakeups;
use crate::memory::entry::EntryMut;
use crate::memory::shard::ShardGuard;
use crate::memory::table::list::Id;
use crate::memory::{Contents, Memory};
use crate::rules::policy::Overrides;
use crate::settings::Settings;

pub(crate) struct Engine {
    pub memory: Arc<Memory>,
    backend: Option<Arc<dyn Backend>>,
    pub choice: Choice,
    pub loading: LoadState,
    memberships: OnceLock<Box<[Membership]>>,
    key_locks: KeyLocks,
    long_transactions: LongTransactions,
    reconfiguring: Mutex<()>,
    /// A change of settings may use the cache, except to start another.
    reconfiguring_id: LockId,
    /// Held by the thread that is expiring the whole cache.
    expiring: Mutex<()>,
    background: Mutex<BackgroundState>,
}

impl Engine {
    pub fn start(
        settings: Settings,
        choice: Choice,
        timeline: Timeline,
        hasher: KeyHasher,
        sweepers: Arc<Sweepers>,
    ) -> Result<Arc<Self>> {
        let (memory, backend) = choice.open(|contents| {
            // A backend's work waits for I/O, so it gets a thread of its own.
            let sweepers =
                if contents == Contents::AllEntries { sweepers } else { Sweepers::new() };
            let mut values = choice.values.clone();
            values.weigher = values.weigher.map(|weigher| weigher.guarded(timeline.locks));
            Arc::new(Memory::new(settings, contents, values, timeline, hasher, sweepers.register()))
        })?;
        let (key_locks, reconfiguring, expiring, background) = Default::default();
        let engine = Arc::new(Engine {
            memory,
            backend,
            choice,
            loading: LoadState::default(),
            memberships: OnceLock::new(),
            key_locks,
            long_transactions: LongTransactions::default(),
            reconfiguring,
            reconfiguring_id: LockId::next(),
            expiring,
            background,
        });
        engine.start_background().map(|()| engine)
    }

    /// Runs `steps` with `key` locked, and makes room for what they wrote.
    #[inline(always)]
    pub fn with_entry<T>(
        &self,
        key: &[u8],
        overrides: Option<&Overrides>,
        intent: Intent,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        if self.backend.is_none() {
            if !intent.is_read() {
                self.make_room_if_full();
            }
            let hash = self.memory.hasher.hash(key);
            let (mut shard, likely) = self.lock_shard(hash)?;
            if !self.needs_sessions(&shard.settings)
                || (intent.is_read() && !is_locked(&shard, key))
            {
                let mut entry = LockedEntry::new(
                    EntryMut::find(&mut shard, key, hash, likely),
                    key,
                    hash,
                    overrides,
                );
                let result = steps(&mut entry);
                let written = entry.inner.live_id();
                if shard.has_grown() {
                    self.make_room_from(shard, written, key);
                }
                return result;
            }
        }
        self.with_entry_in_session(key, overrides, intent, steps)
    }

    #[inline(never)]
    fn with_entry_in_session<T>(
        &self,
        key: &[u8],
        overrides: Option<&Overrides>,
        intent: Intent,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        let Some(mut session) = Session::begin(self, Some(&[key]), intent)? else {
            return self.with_entry(key, overrides, intent, steps);
        };
        let result = session.with_entry(key, overrides, intent, steps);
        session.commit().and(result)
    }

    /// Locks a shard, after expiring the whole cache if its time has come. Also returns the entry
    /// that is likely to have this hash.
    #[inline(always)]
    fn lock_shard(&self, hash: u64) -> Result<(ShardGuard<'_>, Option<Id>)> {
        loop {
            let (shard, likely) = self.memory.lock_and_guess(hash)?;
            if !self.memory.activity.is_overdue(&shard.settings, shard.now) {
                return Ok((shard, likely));
            }
            drop(shard);
            self.expire_cache(Blocking::Yes)?;
        }
    }

    /// The time, unless the cache is closed.
    pub fn now(&self) -> Result<Time> {
        Ok(self.lock_shard(0)?.0.now)
    }

    /// It does no I/O, so with a backend a cache that is to destroy itself is closed a moment later.
    pub fn is_closed(&self) -> bool {
        if self.backend.is_none()
            && self.is_overdue()
            && reentry::check(self.memory.timeline.locks).is_ok()
        {
            _ = self.expire_cache(Blocking::No);
        }
        matches!(self.memory.lock(0), Err(Error::Closed))
    }

    pub fn stats(&self) -> Stats {
        if let Err(error) = reentry::check(self.memory.timeline.locks) {
            tracing::error!("the statistics are all zero: {error}");
            return Stats::default();
        }
        let mut stats = Stats { failing: self.health().is_err().into(), ..self.memory.stats() };
        self.backend.iter().for_each(|backend| backend.complete_stats(&mut stats));
        stats
    }

    pub fn health(&self) -> Result<()> {
        self.backend.as_ref().map_or(Ok(()), |backend| backend.health())
    }

    fn shared_backend(&self) -> Option<&dyn Backend> {
        self.backend.as_deref().filter(|backend| backend.is_shared())
    }

    /// Whether a change must be committed somewhere before memory may show it, or must wait for its key.
    #[inline(always)]
    fn needs_sessions(&self, settings: &Settings) -> bool {
        self.backend.is_some()
            || settings.write_through.is_some()
            || self.long_transactions.are_open()
    }
}

/// Whether to wait for keys that another thread has locked. Background work never does, since a
/// slow write-through can hold one for long.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Blocking {
    Yes,
    No,
}

#[inline(never)]
fn is_locked(shard: &ShardGuard<'_>, key: &[u8]) -> bool {
    shard.find(key).is_some_and(|id| shard.table.header(id).bits.locked())
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.memory.events.close(&mut Wakeups::default());
    }
}
