//! Copying an entry to another key, or to another cache.

use std::fmt;
use std::time::Duration;

use super::{LockedEntry, Put};
use crate::base::error::Result;
use crate::base::time::{Deadline, Time};
use crate::rules::metadata::{ExpiryState, History, Metadata, Snapshot};

/// An entry as it was, with its value, its tags and the time that it had left. See [`LockedEntry::copy`].
#[derive(Clone)]
pub struct EntryCopy {
    entry: Snapshot,
    /// When it was taken, by the clock of the cache that it is from.
    taken: Time,
}

impl LockedEntry<'_> {
    /// The live entry, for [`LockedEntry::put_copy`]. This is not a read.
    pub fn copy(&self) -> Option<EntryCopy> {
        self.export().map(|entry| EntryCopy { entry, taken: self.inner.now })
    }

    /// Replaces the entry with a copy of another, which may be of another cache. No hook runs:
    /// the copy has the time that the original had left, within this cache's `max_ttl`.
    pub fn put_copy(&mut self, EntryCopy { entry, taken }: &EntryCopy) -> Result<Put> {
        self.check_content(entry.value.as_ref())?;
        let (now, Metadata { history, expiry, .. }) = (self.inner.now, entry.metadata);
        let here = |time: Time| Time(now.0.saturating_sub(taken.0.saturating_sub(time.0)));
        let [created, updated, accessed] =
            [history.created, history.updated, history.accessed].map(here);
        let left = expiry.deadline.remaining(*taken).unwrap_or(Duration::MAX);
        let deadline: Deadline = self.rules().cap(now.after(left), updated);
        let history = History { created, updated, accessed, ..history };
        let metadata = Metadata::live(history, ExpiryState { deadline, ..expiry });
        Ok(self.import(&Snapshot { metadata, ..entry.clone() }, None))
    }
}

impl fmt::Debug for EntryCopy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EntryCopy").field("value", &self.entry.value).finish_non_exhaustive()
    }
}
