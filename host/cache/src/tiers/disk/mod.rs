//! What the tiers need of a disk. Only this module's children need the `disk` feature.
#![cfg_attr(not(feature = "disk"), allow(dead_code))]

#[cfg(feature = "disk")]
mod log;

use std::sync::Arc;

use bytes::Bytes;

use super::Listed;
use crate::engine::Engine;
use crate::settings::{Storage, SyncMode};
use crate::store::Snapshot;
use crate::time::{Deadline, Time};
use crate::{Error, Result};

/// Entries by key and by deadline. A key must be locked while it is read or written.
pub(super) trait Disk: Send + Sync {
    fn get(&self, key: &[u8]) -> Result<OnDisk>;

    /// Fails if `write` is sure to.
    fn admit(&self, change: &Change<'_>) -> Result<()>;

    /// Once this returns, the change survives the end of the process. Returns the new row.
    /// Only a new value needs free space.
    fn write(&self, change: Change<'_>) -> Result<Option<Row>>;

    /// The keys whose deadlines come first; with `due`, only those at or before it. Damaged entries
    /// among them are removed instead.
    fn soonest(&self, due: Option<Time>, limit: usize) -> Result<Vec<Bytes>>;

    /// No deadline is before this.
    fn next_work(&self) -> Deadline;

    /// Picks about `count` entries from `position` on, with no I/O. The function reads them as they were.
    fn list(&self, position: u32, count: usize) -> Box<dyn FnOnce() -> Result<Page> + '_>;

    fn clear(&self) -> Result<()>;

    /// Waits until every write so far would survive a loss of power.
    fn sync(&self, now: Time, wall: i64) -> Result<()>;

    /// Syncs, compacts and recovers from failures, a little at a time. Returns whether more is waiting.
    fn upkeep(&self) -> bool;

    /// Fails if the disk has refused a write, and would still refuse it.
    fn check_writable(&self) -> Result<()>;

    /// Says what is wrong with the disk, without waiting for it.
    fn health(&self) -> Result<()>;

    fn usage(&self) -> DiskUsage;
}

/// Some entries, and the position to go on from unless they are the last.
pub(super) type Page = (Vec<Listed>, Option<u32>);

pub(super) enum OnDisk {
    Absent,
    Found(Snapshot, Row),
    /// It cannot be read, but it can be replaced or removed.
    Damaged(Row, Error),
}

/// How an entry stands on disk.
#[derive(Clone, Copy, Debug)]
pub(super) struct Row {
    pub id: u64,
    /// This may be before the deadline of its copy in memory.
    pub deadline: Deadline,
}

#[derive(Clone, Copy, Default)]
pub(super) struct DiskUsage {
    pub tally: Tally,
    pub damaged: u64,
    pub file_bytes: u64,
    /// The memory that it takes to find the entries.
    pub index_bytes: u64,
}

pub(super) struct Change<'a> {
    pub key: &'a [u8],
    pub old: Option<(&'a Snapshot, Row)>,
    pub new: Option<&'a Snapshot>,
    pub now: Time,
    /// In Unix milliseconds.
    pub wall: i64,
    /// `None` for a change that no caller has been promised.
    pub sync: Option<SyncMode>,
    /// It is refused if it grows the entries beyond this.
    pub max_bytes: u64,
}

/// Counts of entries.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub live: u64,
    pub without_value: u64,
    pub with_deadline: u64,
    pub bytes: u64,
}

impl Tally {
    pub fn plus(self, other: Tally) -> Tally {
        Tally {
            live: self.live + other.live,
            without_value: self.without_value + other.without_value,
            with_deadline: self.with_deadline + other.with_deadline,
            bytes: self.bytes + other.bytes,
        }
    }
}

pub(super) fn open(engine: &Engine) -> Result<Option<Arc<dyn Disk>>> {
    match &engine.settings().storage {
        Storage::Memory => Ok(None),
        #[cfg(feature = "disk")]
        Storage::Overflow(path) => Ok(Some(Arc::new(log::LogDisk::open(path, false, engine)?))),
        #[cfg(feature = "disk")]
        Storage::Persistent(path) => Ok(Some(Arc::new(log::LogDisk::open(path, true, engine)?))),
        #[cfg(not(feature = "disk"))]
        _ => Err(Error::InvalidSetting(
            "storage on disk needs the crate's `disk` feature".to_owned(),
        )),
    }
}
