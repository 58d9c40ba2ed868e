//! Several keys, or all of them, locked together for a transaction.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use super::clear::clear_shards;
use super::entry::LockedEntry;
use super::listing::{KeyPage, list_shard};
use super::savepoint::Journal;
use super::session::Session;
use super::{Blocking, Engine};
use crate::backend::Intent;
use crate::base::attributes::Selector;
use crate::base::error::{Error, Result};
use crate::base::reentry;
use crate::base::sync::Mutex;
use crate::memory::edit::{Edit, Location};
use crate::memory::entry::EntryMut;
use crate::memory::shards::{Clearing, Shards};
use crate::rules::policy::Overrides;

pub(crate) enum LockedKeys<'a> {
    InMemory(LockedShards<'a>),
    Session(Box<Session<'a>>),
}

/// With nothing to commit to, a transaction holds the keys' shards, so single operations pay nothing for it.
pub(crate) struct LockedShards<'a> {
    engine: &'a Engine,
    /// `None` only while this is dropped.
    shards: Option<Shards<'a>>,
    /// Of the locked keys, sorted. `None` for all.
    hashes: Option<Vec<u64>>,
    /// From a savepoint on.
    journal: Option<Box<Journal>>,
}

/// While one is open, all changes go through sessions, which lock their own keys and no shard.
#[derive(Default)]
pub(super) struct LongTransactions {
    count: Mutex<usize>,
    /// Read under a shard's lock, which a session takes before it touches an entry there.
    are_open: AtomicBool,
}

/// Counts as one of the [`LongTransactions`] until it is dropped, which must be after its keys are released.
pub(crate) struct LongTransaction<'a>(&'a Engine);

impl LongTransactions {
    #[inline(always)]
    pub fn are_open(&self) -> bool {
        self.are_open.load(Relaxed)
    }
}

impl Drop for LongTransaction<'_> {
    fn drop(&mut self) {
        let Engine { long_transactions, key_locks, .. } = self.0;
        let mut count = long_transactions.count.lock();
        *count -= 1;
        if *count == 0 {
            // Steps in the table do not wait for sessions, so the last session must end first.
            let _all = key_locks.lock_all();
            long_transactions.are_open.store(false, Relaxed);
        }
    }
}

/// A batch of puts holds its keys together, so it is kept short.
const BATCH_KEYS: usize = 64;
const BATCH_BYTES: usize = 1 << 20;

impl Engine {
    pub fn partition_of(&self, key: &[u8]) -> usize {
        self.backend.as_ref().map_or(0, |backend| backend.partition_of(key))
    }

    /// With a backend, consecutive puts of one partition share a commit. It stops at the first that fails.
    pub fn put_many(
        &self,
        entries: Vec<(&[u8], &[u8])>,
        overrides: Option<&Overrides>,
    ) -> Result<()> {
        // An external store takes them one by one, so holding the others' keys would gain nothing.
        if self.backend.is_none() || self.memory.settings().write_through.is_some() {
            return entries.into_iter().try_for_each(|(key, value)| {
                self.with_entry(key, overrides, Intent::Write, |entry| {
                    entry.put(value, None).map(drop)
                })
            });
        }
        let mut rest = &entries[..];
        while let Some((first, _)) = rest.first() {
            let (partition, mut bytes) = (self.partition_of(first), 0);
            let fits = |(key, value): &&(&[u8], &[u8])| {
                let has_room = bytes < BATCH_BYTES;
                bytes += value.len();
                has_room && self.partition_of(key) == partition
            };
            let batch;
            (batch, rest) = rest.split_at(rest.iter().take(BATCH_KEYS).take_while(fits).count());
            let mut locked =
                self.lock_keys(Some(&Vec::from_iter(batch.iter().map(|(key, _)| *key))))?;
            let written = batch.iter().try_for_each(|(key, value)| {
                locked.with_entry(key, overrides, Intent::Write, |entry| {
                    entry.put(value, None).map(drop)
                })
            });
            locked.commit().and(written)?;
        }
        Ok(())
    }

    /// `None` with a backend, where no transaction holds a shard anyway.
    pub fn begin_long_transaction(&self) -> Result<Option<LongTransaction<'_>>> {
        reentry::check(self.memory.timeline.locks)?;
        Ok(self.backend.is_none().then(|| {
            let mut count = self.long_transactions.count.lock();
            *count += 1;
            self.long_transactions.are_open.store(true, Relaxed);
            LongTransaction(self)
        }))
    }

    /// Locks `keys`, or with `None` all keys.
    pub fn lock_keys(&self, keys: Option<&[&[u8]]>) -> Result<LockedKeys<'_>> {
        let mut hashes =
            keys.map(|keys| Vec::from_iter(keys.iter().map(|key| self.memory.hasher.hash(key))));
        hashes.iter_mut().for_each(|hashes| hashes.sort_unstable());
        self.make_room_if_full();
        loop {
            if self.backend.is_none() {
                let shards = self.memory.lock_many(hashes.as_deref())?;
                let first = shards.guards.first();
                if first.is_some_and(|shard| {
                    self.memory.activity.is_overdue(&shard.settings, shard.now)
                }) {
                    drop(shards);
                    self.expire_cache(Blocking::Yes)?;
                    continue;
                }
                if !first.is_some_and(|shard| self.needs_sessions(&shard.settings)) {
                    return Ok(LockedKeys::InMemory(LockedShards {
                        engine: self,
                        shards: Some(shards),
                        hashes,
                        journal: None,
                    }));
                }
            }
            if let Some(session) = Session::begin(self, keys, Intent::Write)? {
                return Ok(LockedKeys::Session(Box::new(session)));
            }
        }
    }
}

impl LockedKeys<'_> {
    pub fn with_entry<T>(
        &mut self,
        key: &[u8],
        overrides: Option<&Overrides>,
        intent: Intent,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        match self {
            LockedKeys::Session(session) => session.with_entry(key, overrides, intent, steps),
            LockedKeys::InMemory(locked) => {
                let hash = locked.engine.memory.hasher.hash(key);
                let is_locked =
                    locked.hashes.as_ref().is_none_or(|hashes| hashes.binary_search(&hash).is_ok());
                let shard =
                    locked.shards.as_mut().filter(|_| is_locked).ok_or(Error::NotLocked)?.of(hash);
                let likely = shard.table.likely(hash);
                let found = EntryMut::find(shard, key, hash, likely);
                let Some(journal) = &mut locked.journal else {
                    return steps(&mut LockedEntry::new(found, key, hash, overrides));
                };
                let (before, now) = (found.snapshot(), found.now);
                let mut step =
                    Edit::new(Bytes::copy_from_slice(key), hash, before, Location::default());
                let editing = EntryMut::editing(shard, &mut step, now);
                let result = steps(&mut LockedEntry::new(editing, key, hash, overrides));
                shard.install(&step);
                journal.add(step);
                result
            }
        }
    }

    pub fn savepoint(&mut self) {
        match self {
            LockedKeys::Session(session) => session.savepoint(),
            LockedKeys::InMemory(locked) => {
                locked.publish_journal();
                locked.journal = Some(Box::default());
            }
        }
    }

    pub fn rollback(&mut self) -> bool {
        match self {
            LockedKeys::Session(session) => session.rollback(),
            LockedKeys::InMemory(LockedShards { shards, journal, .. }) => {
                let journal = journal.take_if(|journal| !journal.has_lasting_step);
                journal.zip(shards.as_mut()).map(|(journal, shards)| journal.undo(shards)).is_some()
            }
        }
    }

    pub fn pending_bytes(&self) -> usize {
        let growth = match self {
            LockedKeys::Session(session) => session.saved.as_ref().map(|saved| &saved.growth),
            LockedKeys::InMemory(locked) => locked.journal.as_ref().map(|journal| &journal.growth),
        };
        growth.map_or(0, |growth| growth.bytes())
    }

    pub fn keys(&mut self, prefix: &[u8], cursor: u64, limit: usize) -> Result<KeyPage> {
        match self {
            LockedKeys::Session(session) => session.all()?.keys(prefix, cursor, limit),
            LockedKeys::InMemory(locked) => {
                let (engine, shards) = (locked.engine, locked.all()?);
                let now = shards.guards[0].now;
                engine.fill_page(cursor, limit, now, |from, count| {
                    Ok(list_shard(shards.of(from), from, Selector::Prefix(prefix), count))
                })
            }
        }
    }

    pub fn count_live(&mut self) -> Result<u64> {
        match self {
            LockedKeys::Session(session) => session.all()?.count_live(),
            LockedKeys::InMemory(locked) => {
                let shards = locked.all()?;
                shards.expire_until(shards.guards[0].now);
                Ok(shards.guards.iter().map(|shard| shard.stats().entries).sum())
            }
        }
    }

    pub fn clear(&mut self, clearing: Clearing) -> Result<()> {
        match self {
            LockedKeys::Session(session) => session.all()?.clear(clearing),
            LockedKeys::InMemory(locked) => {
                locked.all()?;
                locked.publish_journal();
                locked.journal.iter_mut().for_each(|journal| journal.has_lasting_step = true);
                locked.all().map(|shards| clear_shards(shards, clearing))
            }
        }
    }

    pub fn commit(self) -> Result<()> {
        match self {
            LockedKeys::Session(session) => session.commit().map(drop),
            LockedKeys::InMemory(_) => Ok(()),
        }
    }
}

impl<'a> LockedShards<'a> {
    fn publish_journal(&mut self) {
        if let (Some(journal), Some(shards)) = (&mut self.journal, &mut self.shards) {
            journal.publish(shards);
        }
    }

    fn all(&mut self) -> Result<&mut Shards<'a>> {
        self.shards.as_mut().filter(|_| self.hashes.is_none()).ok_or(Error::NotLocked)
    }
}

impl Session<'_> {
    fn all(&mut self) -> Result<&mut Self> {
        match self.engine.shared_backend() {
            _ if self.is_open_ended => Ok(self),
            Some(_) => Err(Error::CrossPartition),
            None => Err(Error::NotLocked),
        }
    }
}

impl Drop for LockedShards<'_> {
    fn drop(&mut self) {
        self.publish_journal();
        self.shards = None;
        self.engine.make_room(None);
    }
}
