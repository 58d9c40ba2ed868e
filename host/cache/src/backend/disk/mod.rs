//! Overflow and persistent storage, on the log of `wane-disk`.
//!
//! With persistent storage every entry is on disk, and memory holds copies. With overflow storage an
//! entry is in memory or on disk, and a move adds it to one before it leaves the other.
//!
//! A `max_ttl` that is lowered while the cache is closed applies to an entry when it is next used.

mod batch;
mod convert;
pub mod repair;

use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use bytes::Bytes;
use wane_disk::{Clock, Directory, Log};

use self::batch::DiskBatch;
use self::convert::RecordRef;
use super::{Backend, Batch, Intent, Listed, Page};
use crate::base::attributes::Selector;
use crate::base::error::{Error, Result};
use crate::base::stats::Stats;
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::base::time::{Deadline, Offset, Time};
use crate::events::EventKind;
use crate::memory::shard::ShardGuard;
use crate::memory::table::list::Id;
use crate::memory::{Contents, Memory};
use crate::rules::metadata::Metadata;

/// Often enough for the log to sync each write within a second.
const UPKEEP_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) struct DiskBackend {
    memory: Arc<Memory>,
    is_persistent: bool,
    /// To the directory's timeline.
    offset: Offset,
    /// Taken out when the cache ends, so that its directory can be opened again at once. The
    /// directory comes last, to be unlocked after the log has closed.
    files: RwLock<Option<(Log, Directory)>>,
}

impl DiskBackend {
    pub fn contents(is_persistent: bool) -> Contents {
        if is_persistent {
            Contents::Copies { data_words: size_of::<RecordRef>() / 8 }
        } else {
            Contents::SomeEntries
        }
    }

    pub fn open(memory: Arc<Memory>, path: &Path) -> Result<Self> {
        let (now, hasher, is_persistent) =
            (memory.timeline.now(), memory.hasher, memory.contents.are_copies());
        let clock =
            Clock { time: now.0, wall: memory.timeline.unix_ms(now, now), ..Clock::default() };
        let (log, directory) = if is_persistent {
            Directory::open_persistent(path, clock)
        } else {
            // So that keys are listed in the order of those in memory.
            Directory::open_overflow(path, clock, move |key| hasher.hash(key))
        }?;
        let opened_at = log.opened_at();
        let offset = Offset::measure(None, now, opened_at.time, now);
        memory.backend_bytes.store(log.index_bytes(), Relaxed);
        let disk = DiskBackend {
            memory,
            is_persistent,
            offset,
            files: RwLock::new(Some((log, directory))),
        };
        disk.resume_timeouts(opened_at);
        Ok(disk)
    }

    /// `work` must not call this again, or a thread that is closing the log would block it.
    fn with_log<T>(&self, work: impl FnOnce(&Log) -> wane_disk::Result<T>) -> Result<T> {
        let files = self.files.read().unwrap_or_else(PoisonError::into_inner);
        Ok(work(&files.as_ref().ok_or(Error::Closed)?.0)?)
    }

    fn schedule_upkeep(&self, now: Time) {
        self.memory.alarm.ring_by(now.after(UPKEEP_INTERVAL));
    }
}

impl Backend for DiskBackend {
    fn begin(&self, _: Option<&[Bytes]>, intent: Intent) -> Result<Box<dyn Batch + '_>> {
        Ok(Box::new(DiskBatch::new(self, intent)))
    }

    fn list(&self, from: u64, selector: Selector<'_>, count: usize) -> Result<Page> {
        // The disk orders keys by the top half of their hashes.
        let (position, hash_at) = ((from >> 32) as u32, |position| u64::from(position) << 32);
        let (mut entries, mut next) = (Vec::<(u64, Listed)>::new(), None);
        let windows = self.memory.settings().rules.stale_windows;
        let on_disk = self.with_log(|log| {
            // Both are picked under the shard's lock, so an entry that is moving is in at least one.
            let shard = self.memory.lock(hash_at(position)).ok().filter(|_| !self.is_persistent);
            let listing = log.list(position, count, selector.tag().map(wane_disk::tag_hash));
            if let Some(shard) = shard {
                let hasher = shard.hasher();
                next = shard.next_shard_hash();
                for (within, id) in
                    shard.table.candidates(hasher.within_shard(hash_at(position)), selector)
                {
                    let (at, entry) = (
                        hash_at((hasher.hash_at(shard.number, within) >> 32) as u32),
                        shard.table.entry(id),
                    );
                    if entries.len() >= count
                        && entries.last().is_some_and(|(last, ..)| *last != at)
                    {
                        next = Some(at);
                        break;
                    }
                    entries.push((
                        at,
                        Listed::new(Bytes::copy_from_slice(entry.key), entry.stored(), windows),
                    ));
                }
            }
            next = next.into_iter().chain(listing.next.map(hash_at)).min();
            listing.read()
        })?;
        entries
            .extend(on_disk.into_iter().map(|it| (hash_at(it.position), self.listed(it, windows))));
        entries.sort_by(|one, other| (one.0, &one.1.key).cmp(&(other.0, &other.1.key)));
        entries.dedup_by(|one, other| one.1.key == other.1.key);
        let last = entries.get(count - 1).map_or(u64::MAX, |(at, ..)| *at);
        let next =
            next.into_iter().chain(entries.iter().map(|(at, ..)| *at).find(|&at| at > last)).min();
        entries.retain(|(at, entry)| {
            next.is_none_or(|next| *at < next) && entry.key.starts_with(selector.prefix())
        });
        Ok((entries.into_iter().map(|(_, entry)| entry).collect(), next))
    }

    /// A crash may shorten an entry's life, so a read that does not can be saved later.
    fn defer_read(&self, shard: &mut ShardGuard<'_>, id: Id, after: &Metadata) -> bool {
        if !self.is_persistent {
            return true;
        }
        let (record, before) =
            (RecordRef::from_words(shard.table.data(id)), shard.table.header(id).metadata());
        if !record.stands_for(&before, after, shard.now) {
            return false;
        }
        shard.table.set_dirty(id, true);
        if shard.settings.has_timeouts() {
            self.schedule_upkeep(shard.now);
        }
        true
    }

    /// A due copy stays until a session expires its record, because reads may have given only the copy a later deadline.
    fn prepare_drop(&self, shard: &mut ShardGuard<'_>, id: Id, cause: EventKind) -> bool {
        self.is_persistent && cause == EventKind::Evicted && !shard.table.header(id).bits.dirty()
    }

    fn due_keys(&self, time: Time, limit: usize) -> Result<Option<Vec<Bytes>>> {
        let keys = || self.with_log(|log| log.soonest(self.offset.theirs(time.0), limit));
        self.next_due().has_passed(time).then(keys).transpose()
    }

    fn next_due(&self) -> Deadline {
        Deadline(
            self.offset.ours(self.with_log(|log| Ok(log.first_deadline())).unwrap_or(u64::MAX)),
        )
    }

    fn excess_key(&self) -> Result<Option<Bytes>> {
        if self.is_persistent {
            return Ok(None);
        }
        let max_disk = self.memory.settings().max_disk;
        self.with_log(|log| {
            Ok(if log.tally().weight > max_disk { log.soonest(u64::MAX, 1)?.pop() } else { None })
        })
    }

    fn upkeep(&self) {
        let clock = self.clock();
        if self.with_log(|log| Ok(log.upkeep(clock))).unwrap_or(false) {
            self.memory.alarm.ring_now();
        }
    }

    fn next_upkeep(&self) -> Deadline {
        let clock = self.clock();
        match self.with_log(|log| Ok(log.is_idle(clock))) {
            Ok(false) => self.memory.timeline.now().after(UPKEEP_INTERVAL),
            _ => Deadline::NEVER,
        }
    }

    fn flush(&self) -> Result<()> {
        let clock = self.clock();
        match self
            .is_persistent
            .then(|| self.with_log(|log| log.sync(clock).and_then(|()| log.check_writable())))
        {
            None | Some(Err(Error::Closed)) => Ok(()),
            Some(flushed) => flushed,
        }
    }

    fn close(&self) {
        // The sweeper may have written an older clock after the last flush, and now no longer can.
        let mut files = self.files.write().unwrap_or_else(PoisonError::into_inner);
        if let Some((log, _)) = &files.take()
            && self.is_persistent
            && self.memory.settings().has_timeouts()
        {
            // If the cache is destroyed, a later one in this directory must not be so by its timeout.
            let (clock, is_destroyed) = (self.clock(), self.memory.lock(0).is_err());
            _ = log.sync(if is_destroyed {
                Clock { last_uses: Default::default(), ..clock }
            } else {
                clock
            });
        }
    }

    fn health(&self) -> Result<()> {
        // A log that is being closed may be waiting for a stalled disk.
        let Ok(files) = self.files.try_read() else { return Ok(()) };
        Ok(files.as_ref().map_or(Ok(()), |(log, _)| log.health())?)
    }

    fn complete_stats(&self, stats: &mut Stats) {
        let (disk, file_bytes) =
            self.with_log(|log| Ok((log.tally(), log.file_bytes()))).unwrap_or_default();
        if self.is_persistent {
            (stats.entries, stats.with_deadline, stats.invalidated) = (0, 0, 0);
        }
        stats.entries += disk.live;
        stats.with_deadline += disk.with_deadline;
        stats.invalidated += disk.without_value;
        (stats.disk_entries, stats.disk_bytes) = (disk.live + disk.without_value, disk.weight);
        (stats.disk_file_bytes, stats.damaged_entries) = (file_bytes, disk.damaged);
    }
}
