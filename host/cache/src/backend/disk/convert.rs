//! Entries, times and errors, between the cache and the log.

use bytes::Bytes;
use wane_disk::{Clock, LastUse, State};

use super::DiskBackend;
use crate::backend::Listed;
use crate::base::attributes::StaleWindows;
use crate::base::error::Error;
use crate::base::time::{Deadline, Time, millis};
use crate::memory::Memory;
use crate::memory::edit::BackendData;
use crate::rules::metadata::{EntryState, ExpiryFlags, ExpiryState, History, Metadata, Snapshot};

/// What a copy in memory remembers of its record on disk.
#[derive(Clone, Copy)]
pub(super) struct RecordRef {
    pub id: u64,
    /// When the disk will have it expired. Reads may have given the copy a later deadline.
    pub due: Deadline,
}

impl RecordRef {
    #[inline]
    pub fn from_words(words: &[u64]) -> Self {
        RecordRef { id: words[0], due: Deadline(words[1]) }
    }

    pub fn to_data(self) -> BackendData {
        BackendData::from_words(&[self.id, self.due.0])
    }

    /// Whether the record can stay as it is, when a read changes its copy like this.
    #[inline]
    pub fn stands_for(self, before: &Metadata, after: &Metadata, now: Time) -> bool {
        after.is_live(now)
            && after.expiry.flags == before.expiry.flags
            && self.due <= after.expiry.deadline
    }
}

impl DiskBackend {
    pub(super) fn store(&self, key: &Bytes, entry: &Snapshot, due: Deadline) -> wane_disk::Entry {
        let Metadata { state, history: History { created, updated, accessed, hits }, expiry } =
            entry.metadata;
        let [created, updated, accessed, expired, deadline] =
            [created.0, updated.0, accessed.0, expiry.deadline.0, due.0]
                .map(|time| self.offset.theirs(time));
        let expired = if state == EntryState::Stale { expired } else { 0 };
        let state = match state {
            EntryState::Live => State::Live,
            EntryState::Invalidated => State::Invalidated,
            EntryState::Stale => State::Stale,
        };
        let flags = expiry.flags.into_bits();
        let metadata = wane_disk::Metadata {
            state,
            flags,
            hits,
            created,
            updated,
            accessed,
            expired,
            deadline,
        };
        let (value, attributes) = entry.value.pack(&entry.attributes);
        let attributes = attributes.as_ref();
        wane_disk::Entry {
            key: key.clone(),
            value,
            metadata,
            attributes: Bytes::copy_from_slice(attributes.0),
            tags: attributes.tags().map(wane_disk::tag_hash).collect(),
        }
    }

    /// Attributes are not read for a listing, but a stale record tells its window.
    pub(super) fn listed(&self, listed: wane_disk::Listed, usual: StaleWindows) -> Listed {
        let (metadata, due) =
            (self.load(listed.metadata), self.offset.ours(listed.metadata.deadline));
        let own = Time(due).since(Time(metadata.expiry.deadline.0));
        let stale_window = if metadata.state == EntryState::Stale { own } else { usual.longest() };
        Listed { key: listed.key, metadata, stale_window }
    }

    pub(super) fn load(&self, stored: wane_disk::Metadata) -> Metadata {
        let [created, updated, accessed, due] =
            [stored.created, stored.updated, stored.accessed, stored.deadline]
                .map(|time| Time(self.offset.ours(time)));
        let (state, deadline) = match stored.state {
            State::Live => (EntryState::Live, due.0),
            State::Invalidated => (EntryState::Invalidated, due.0),
            // Format 1 has only the end of the window.
            State::Stale if stored.expired == 0 => (
                EntryState::Stale,
                due.0.saturating_sub(millis(self.memory.settings().rules.stale_windows.longest())),
            ),
            State::Stale => (EntryState::Stale, self.offset.ours(stored.expired)),
        };
        let expiry = ExpiryState {
            deadline: Deadline(deadline),
            flags: ExpiryFlags::from_stored(stored.flags),
        };
        Metadata {
            state,
            history: History { created, updated, accessed, hits: stored.hits },
            expiry,
        }
    }

    /// Now, and the clocks of `cache_ttl` and `cache_tti`, which run on through a restart.
    pub(super) fn clock(&self) -> Clock {
        let (Memory { timeline, activity, .. }, now) = (&*self.memory, self.memory.timeline.now());
        let is_recorded = self.is_persistent && self.memory.settings().has_timeouts();
        let last_uses = activity.last_uses().map(|last| match last {
            _ if !is_recorded => LastUse::Unknown,
            Some(time) => LastUse::At(self.offset.theirs(time.0)),
            None => LastUse::Expired,
        });
        Clock { time: self.offset.theirs(now.0), wall: timeline.unix_ms(now, now), last_uses }
    }

    pub(super) fn resume_timeouts(&self, opened_at: Clock) {
        let starting = self.memory.activity.last_uses();
        let resumed = [0, 1].map(|at| match opened_at.last_uses[at] {
            LastUse::Unknown => starting[at],
            LastUse::At(time) => Some(Time(self.offset.ours(time))),
            LastUse::Expired => None,
        });
        self.memory.activity.update(starting, resumed);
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
