//! A cache whose writes do I/O: to disk, to an external store, or both.
//!
//! An operation locks its key, fetches the entry from wherever it is, and has the engine
//! *rehearse* the operation on it. Then the outcome goes to the external store and to disk, and
//! only then to memory and to subscribers. So a write that fails has changed nothing, and no lock
//! but the key's is held during I/O.
//!
//! With overflow storage an entry is in memory or on disk, and a move adds it to one before it
//! leaves the other. With persistent storage every entry is on disk, and memory holds copies.

mod disk;
mod expiry;
mod keep;
mod listing;
mod memory;
mod room;
mod store;

use std::collections::HashSet;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, PoisonError, RwLock, Weak};

use bytes::Bytes;

use disk::{Disk, DiskUsage, OnDisk, Row};
use memory::Memory;

use crate::engine::{Alarm, Engine};
use crate::events::Wakeups;
use crate::external::OnMiss;
use crate::key_locks::{KeyLocks, Locked};
use crate::policy::{History, Life, Source};
use crate::settings::Storage;
use crate::store::{Snapshot, State};
use crate::sweepers::Sweepers;
use crate::sync::{Mutex, MutexGuard};
use crate::time::{Deadline, Time};
use crate::{Action, CacheAction, Error, ListedKey, LockedEntry, Policy, Result, Stats};

pub(crate) struct Tiers {
    engine: Arc<Engine>,
    locks: KeyLocks,
    memory: Mutex<Memory>,
    /// Taken out when the cache ends, so that its directory can be opened again at once.
    disk: RwLock<Option<Arc<dyn Disk>>>,
    is_persistent: bool,
    /// The keys that the external store is working on, which can take long.
    in_store: Mutex<HashSet<Vec<u8>>>,
    /// On a thread of its own, since its sweeps wait for the disk.
    alarm: Alarm,
    idle_search: Mutex<expiry::IdleSearch>,
    /// The last sweep failed, and has been logged.
    is_failing: AtomicBool,
}

/// An entry, and where it is.
struct Kept {
    entry: Snapshot,
    row: Option<Row>,
    in_memory: bool,
    /// Reads have changed it since it was written to disk.
    is_unsaved: bool,
    /// Why it cannot be read. `entry` is then a key without a value.
    damage: Option<Error>,
}

/// An entry without its value.
struct Listed {
    position: u32,
    key: Bytes,
    state: State,
    life: Life,
    accessed: Time,
    is_unsaved: bool,
}

/// The users' hold on the tiers. The sweeper's does not keep the disk open.
pub(crate) struct Owner(Arc<Tiers>);

impl std::ops::Deref for Owner {
    type Target = Tiers;

    fn deref(&self) -> &Tiers {
        &self.0
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        if let Err(error) = self.0.flush() {
            tracing::warn!("the latest reads were not saved: {error}");
        }
        self.0.release_disk(&self.0.lock_all());
    }
}

impl Tiers {
    pub fn open(engine: Arc<Engine>) -> Result<Owner> {
        let (settings, now) = (engine.settings(), engine.timeline.now());
        let is_persistent = matches!(settings.storage, Storage::Persistent(_));
        let disk = disk::open(&engine)?;
        let tiers = Arc::new_cyclic(|tiers: &Weak<Tiers>| Tiers {
            locks: KeyLocks::new(),
            memory: Mutex::new(Memory::new(engine.hasher, settings.eviction, is_persistent)),
            disk: RwLock::new(disk),
            is_persistent,
            alarm: Alarm::new(Sweepers::new().register(tiers.clone()), now),
            idle_search: Mutex::default(),
            in_store: Mutex::default(),
            is_failing: AtomicBool::new(false),
            engine,
        });
        tiers.start_sweeping()?;
        Ok(Owner(tiers))
    }

    #[inline(never)]
    pub fn with_entry<T>(
        &self,
        key: &[u8],
        view: Option<&Policy>,
        on_miss: OnMiss,
        operation: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        let (mut wakeups, locked) = (Wakeups::default(), self.lock_key(key));
        let result = match on_miss {
            OnMiss::Load => self.load_and_apply(&locked, key, view, &mut wakeups, operation),
            OnMiss::Skip => self.apply(&locked, key, view, &mut wakeups, operation),
        };
        drop(locked);
        drop(wakeups);
        self.make_room(Some(key));
        if let Err(Error::DiskFull { .. }) = result {
            // A lazy cache may be full of expired entries. Then the next write fits.
            self.sweep(None)?;
        }
        result
    }

    pub fn lock_keys(&self, hashes: Vec<u64>) -> Locked<'_> {
        self.locks.lock(hashes)
    }

    pub fn lock_all(&self) -> Locked<'_> {
        self.locks.lock_all()
    }

    /// Runs `operation` on a key that is locked.
    pub fn apply<T>(
        &self,
        _: &Locked<'_>,
        key: &[u8],
        view: Option<&Policy>,
        wakeups: &mut Wakeups,
        operation: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        self.apply_to(self.find(key)?, key, view, wakeups, operation)
    }

    fn apply_to<T>(
        &self,
        before: Option<Kept>,
        key: &[u8],
        view: Option<&Policy>,
        wakeups: &mut Wakeups,
        operation: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        let settings = self.engine.settings();
        let damage = before.as_ref().and_then(|kept| kept.damage.clone());
        let entry = before.as_ref().filter(|_| damage.is_none()).map(|kept| {
            let mut entry = kept.entry.clone();
            if entry.state == State::Live {
                // `max_ttl` may have been lowered since.
                entry.life.deadline =
                    settings.rules.cap(entry.life.deadline, entry.history.updated);
            }
            entry
        });
        let rehearsal = self.engine.rehearse(key, |_| entry, view, operation)?;
        let effects = rehearsal.effects;
        if let (Some(damage), None) = (damage, &effects.written) {
            return Err(damage);
        }
        if let Some(written) = &effects.written
            && let Some(store) = &settings.write_through
        {
            // The store must not take what the disk is about to refuse.
            if let Some(disk) = self.disk() {
                disk.admit(&self.change(key, before.as_ref(), rehearsal.after.as_ref(), false))?;
            }
            self.write_through(store, key, written.as_ref())?;
        }
        if effects.has_changed()
            || effects.used
            || rehearsal.after.as_ref() != before.as_ref().map(|kept| &kept.entry)
        {
            self.keep(key, before.as_ref(), rehearsal.after.as_ref(), &effects, rehearsal.now)?;
        }
        effects.events.iter().for_each(|event| self.engine.events.publish(event, wakeups));
        rehearsal.result
    }

    /// Clears or closes the cache, all of which is locked.
    pub fn end_entries(&self, all: &Locked<'_>, action: CacheAction) -> Result<()> {
        // The sweep is for the events of what has expired, and must not keep the rest from going.
        let emptied = match self.sweep(Some(all)) {
            Ok(_) | Err(Error::Disk(_)) => self.disk().map_or(Ok(()), |disk| disk.clear()),
            Err(error) => Err(error),
        };
        // A cache closes even if its disk has failed, so that the directory can be deleted.
        if action != CacheAction::Destroy {
            emptied.clone()?;
        }
        let _garbage = self.memory().clear();
        if action == CacheAction::Destroy {
            self.release_disk(all);
        }
        self.engine.change_all_watched()?;
        self.engine.end_entries(action).and(emptied)
    }

    /// Catches up with settings that have changed.
    pub fn follow_settings(&self, is_capped_lower: bool) -> Result<()> {
        self.memory().set_eviction(self.engine.settings().eviction);
        self.make_room(None);
        self.alarm.ring_now();
        // Any operation applies `max_ttl` to its entry.
        let mut next = is_capped_lower.then_some(0);
        while let Some(cursor) = next {
            let page = self.keys(None, b"", cursor, 1000)?;
            for ListedKey { key, .. } in &page.keys {
                let capped = self.with_entry(key, None, OnMiss::Skip, |_| Ok(()));
                capped.or_else(|error| if self.is_damaged(key) { Ok(()) } else { Err(error) })?;
            }
            next = page.next;
        }
        Ok(())
    }

    pub fn stats(&self) -> Stats {
        let (memory, DiskUsage { tally: disk, damaged, file_bytes, .. }) =
            (self.memory().tally(), self.disk_usage());
        let all = if self.is_persistent { disk } else { disk.plus(memory) };
        let (sweep_lag_ms, max_sweep_lag_ms) = self.alarm.lag();
        Stats {
            entries: all.live,
            with_deadline: all.with_deadline,
            invalidated: all.without_value,
            bytes: memory.bytes,
            disk_entries: disk.live + disk.without_value,
            disk_bytes: disk.bytes,
            disk_file_bytes: file_bytes,
            damaged_entries: damaged,
            sweep_lag_ms,
            max_sweep_lag_ms,
            ..self.engine.stats()
        }
    }

    pub fn is_damaged(&self, key: &[u8]) -> bool {
        self.find(key).is_ok_and(|kept| kept.is_some_and(|kept| kept.damage.is_some()))
    }

    pub fn health(&self) -> Result<()> {
        self.disk().map_or(Ok(()), |disk| disk.health())
    }

    fn find(&self, key: &[u8]) -> Result<Option<Kept>> {
        let in_memory = self.memory().get(key);
        let (None, Some(disk)) = (&in_memory, self.disk()) else { return Ok(in_memory) };
        let (entry, row, damage) = match disk.get(key)? {
            OnDisk::Absent => return Ok(None),
            OnDisk::Found(entry, row) => (entry, row, None),
            OnDisk::Damaged(row, error) => {
                let life = Life::new(Deadline::NEVER, Action::Destroy, Source::Hook);
                let (value, history) = (Bytes::new(), History::starting(Time(0)));
                (Snapshot { value, history, life, state: State::Invalidated }, row, Some(error))
            }
        };
        Ok(Some(Kept { entry, row: Some(row), in_memory: false, is_unsaved: false, damage }))
    }

    fn disk_usage(&self) -> DiskUsage {
        self.disk().map(|disk| disk.usage()).unwrap_or_default()
    }

    fn lock_key(&self, key: &[u8]) -> Locked<'_> {
        self.locks.lock(vec![self.engine.hasher.hash(key)])
    }

    fn in_store(&self) -> MutexGuard<'_, HashSet<Vec<u8>>> {
        self.in_store.lock()
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock()
    }

    fn disk(&self) -> Option<Arc<dyn Disk>> {
        self.disk.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn release_disk(&self, _all: &Locked<'_>) {
        let disk = self.disk.write().unwrap_or_else(PoisonError::into_inner).take();
        // A sync or a listing may be finishing, under no key's lock.
        while disk.as_ref().is_some_and(|disk| Arc::strong_count(disk) > 1) {
            std::thread::yield_now();
        }
    }
}
