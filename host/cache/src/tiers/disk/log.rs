//! The disk, on the log of `wane-disk`. This converts entries and their times.

use std::path::Path;

use bytes::Bytes;
use wane_disk::{Clock, Directory, Durability, Entry, Id, Log, Metadata, Write};

use super::{Change, Disk, DiskUsage, OnDisk, Page, Row, Tally};
use crate::engine::Engine;
use crate::policy::{History, Life, Terms};
use crate::settings::SyncMode;
use crate::store::{Snapshot, State};
use crate::tiers::Listed;
use crate::time::{Deadline, Time};
use crate::{Error, Result};

pub(super) struct LogDisk {
    log: Log,
    /// The directory's timeline less this process's.
    offset: i64,
    /// Declared last, so that it is unlocked once the log has closed.
    _directory: Directory,
}

impl LogDisk {
    pub fn open(path: &Path, is_persistent: bool, engine: &Engine) -> Result<Self> {
        let (now, hasher) = (engine.timeline.now(), engine.hasher);
        let clock = Clock { time: now.0, wall: engine.timeline.unix_ms(now, now) };
        let (log, _directory) = if is_persistent {
            Directory::open_persistent(path, clock)
        } else {
            // So that keys are listed in the order of those in memory.
            Directory::open_overflow(path, clock, move |key| hasher.hash(key))
        }?;
        Ok(LogDisk { offset: log.opened_at().wrapping_sub(now.0).cast_signed(), log, _directory })
    }

    fn store_time(&self, time: u64) -> u64 {
        if time == u64::MAX { time } else { time.saturating_add_signed(self.offset) }
    }

    fn load_time(&self, time: u64) -> u64 {
        if time == u64::MAX { time } else { time.saturating_sub_signed(self.offset) }
    }

    fn store(&self, key: &[u8], entry: &Snapshot) -> Entry {
        let History { created, updated, accessed, hits } = entry.history;
        let [created, updated, accessed, deadline] =
            [created.0, updated.0, accessed.0, entry.life.deadline.0].map(|it| self.store_time(it));
        let state = match entry.state {
            State::Live => wane_disk::State::Live,
            State::Invalidated => wane_disk::State::Invalidated,
            State::Stale => wane_disk::State::Stale,
        };
        let terms = entry.life.terms.into_bits();
        let metadata = Metadata { state, terms, hits, created, updated, accessed, deadline };
        Entry { key: Bytes::copy_from_slice(key), value: entry.value.clone(), metadata }
    }

    fn load(&self, metadata: Metadata, value: Bytes) -> Snapshot {
        let Metadata { state, terms, hits, created, updated, accessed, deadline } = metadata;
        let [created, updated, accessed, deadline] =
            [created, updated, accessed, deadline].map(|it| Time(self.load_time(it)));
        Snapshot {
            value,
            history: History { created, updated, accessed, hits },
            life: Life { deadline: deadline.into(), terms: Terms::from_stored(terms) },
            state: match state {
                wane_disk::State::Live => State::Live,
                wane_disk::State::Invalidated => State::Invalidated,
                wane_disk::State::Stale => State::Stale,
            },
        }
    }

    /// `None` for the removal of a key that is not on disk.
    fn prepare(&self, change: &Change<'_>) -> Option<Write> {
        let Change { key, old, new, now, wall, sync, max_bytes } = *change;
        let keeps_value = |old: &Snapshot, new: &Snapshot| {
            new.state == State::Invalidated
                || (old.state != State::Invalidated && old.value == new.value)
        };
        let change = match (old, new) {
            (old, None) => wane_disk::Change::Remove(Id(old?.1.id)),
            (Some((old, row)), Some(new)) if keeps_value(old, new) => {
                wane_disk::Change::Amend(Id(row.id), self.store(key, new))
            }
            (old, Some(new)) => {
                wane_disk::Change::Put(old.map(|(_, row)| Id(row.id)), self.store(key, new))
            }
        };
        let durability = match sync {
            None => Durability::Optional,
            Some(SyncMode::EverySecond) => Durability::Soon,
            Some(SyncMode::Always) => Durability::Now,
        };
        let clock = Clock { time: self.store_time(now.0), wall };
        Some(Write { change, durability, clock, max_weight: max_bytes })
    }
}

impl Disk for LogDisk {
    fn get(&self, key: &[u8]) -> Result<OnDisk> {
        match self.log.get(key) {
            Ok(None) => Ok(OnDisk::Absent),
            Ok(Some((Id(id), Entry { value, metadata, .. }))) => {
                let entry = self.load(metadata, value);
                let row = Row { id, deadline: entry.life.deadline };
                Ok(OnDisk::Found(entry, row))
            }
            Err(error @ wane_disk::Error::DamagedEntry(Id(id), _)) => {
                Ok(OnDisk::Damaged(Row { id, deadline: Deadline::NEVER }, error.into()))
            }
            Err(error) => Err(error.into()),
        }
    }

    fn admit(&self, change: &Change<'_>) -> Result<()> {
        Ok(self.prepare(change).map_or(Ok(()), |write| self.log.admit(&write))?)
    }

    fn write(&self, change: Change<'_>) -> Result<Option<Row>> {
        let id = self.prepare(&change).map(|write| self.log.write(write)).transpose()?;
        Ok(id.zip(change.new).map(|(Id(id), new)| Row { id, deadline: new.life.deadline }))
    }

    fn soonest(&self, due: Option<Time>, limit: usize) -> Result<Vec<Bytes>> {
        Ok(self.log.soonest(due.map_or(u64::MAX, |due| self.store_time(due.0)), limit)?)
    }

    fn next_work(&self) -> Deadline {
        Deadline(self.load_time(self.log.first_deadline()))
    }

    fn list(&self, position: u32, count: usize) -> Box<dyn FnOnce() -> Result<Page> + '_> {
        let listing = self.log.list(position, count);
        Box::new(move || {
            let next = listing.next;
            let listed = listing.read()?.into_iter().map(|listed| {
                let wane_disk::Listed { position, key, metadata } = listed;
                let Snapshot { state, life, history, .. } = self.load(metadata, Bytes::new());
                Listed { position, key, state, life, accessed: history.accessed, is_unsaved: false }
            });
            Ok((listed.collect(), next))
        })
    }

    fn clear(&self) -> Result<()> {
        Ok(self.log.clear()?)
    }

    fn sync(&self, now: Time, wall: i64) -> Result<()> {
        Ok(self.log.sync(Clock { time: self.store_time(now.0), wall })?)
    }

    fn upkeep(&self) -> bool {
        self.log.upkeep()
    }

    fn check_writable(&self) -> Result<()> {
        Ok(self.log.check_writable()?)
    }

    fn health(&self) -> Result<()> {
        Ok(self.log.health()?)
    }

    fn usage(&self) -> DiskUsage {
        let tally = self.log.tally();
        let wane_disk::Tally { live, with_deadline, without_value, damaged, weight } = tally;
        DiskUsage {
            tally: Tally { live, without_value, with_deadline, bytes: weight },
            damaged,
            file_bytes: self.log.file_bytes(),
            index_bytes: tally.index_bytes(),
        }
    }
}

impl From<wane_disk::Error> for Error {
    fn from(error: wane_disk::Error) -> Self {
        match error {
            wane_disk::Error::OverBound(limit) => Error::DiskFull { limit },
            error => Error::Disk(error.to_string()),
        }
    }
}
