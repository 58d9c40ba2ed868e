//! What Redis knows of an entry besides its value. In format 1, numbers are big-endian:
//!
//! state (1), hits (2), write, generation, created, updated, accessed, decided (8 each); then for
//! each timer: owner (4), flags (1), slides (1), deadline (8), idle (8).
//!
//! Its attributes lie beside it, after its `write`. A node of the first release leaves them when it replaces the
//! value, and so they no longer count. Such a node also takes a stale record for none.

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};

use super::feed::CommitId;
use crate::base::attributes::{Attributes, AttributesRef, StaleWindows};
use crate::base::time::{Deadline, Offset, Time};
use crate::rules::metadata::{
    DeadlineSource, EntryState, ExpiryFlags, ExpiryState, History, Metadata,
};

/// Policies that have come and gone must not make a record grow for ever.
const MAX_TIMERS: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Record {
    pub state: EntryState,
    pub history: History,
    /// Tells this value from any other of the same key. A new deadline does not change it.
    pub write: CommitId,
    /// The last write that got new timers. Reads of any value since then extend those.
    pub generation: CommitId,
    /// When a policy or a caller last set timers. A touch from before then comes too late.
    pub decided: Time,
    /// The earliest ends the entry on every node.
    pub timers: Vec<ClusterTimer>,
    /// A notice leaves them out.
    pub attributes: Attributes,
}

/// The policy that set a timer, and alone may replace it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct PolicyId(pub u32);

impl PolicyId {
    /// For a timer that lasts until the next write.
    pub const NONE: PolicyId = PolicyId(0);
    /// For a caller's TTL that policies may shorten.
    pub const CALLER: PolicyId = PolicyId(u32::MAX);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ClusterTimer {
    pub owner: PolicyId,
    pub expiry: ExpiryState,
    /// Whether a read may extend it, so that a sweep must wait for the touches on their way.
    pub slides: bool,
    /// Unless zero, a read under any policy extends it to this many milliseconds from then.
    pub idle: u64,
}

impl ClusterTimer {
    pub fn fixed(expiry: ExpiryState) -> Self {
        ClusterTimer { owner: PolicyId::NONE, expiry, slides: false, idle: 0 }
    }
}

impl Record {
    /// For an entry that is stale or invalidated.
    pub fn retired(
        Metadata { state, history, expiry }: Metadata,
        attributes: Attributes,
        now: Time,
    ) -> Self {
        let (write, timers) = (CommitId::random(), vec![ClusterTimer::fixed(expiry)]);
        Record { state, history, write, generation: write, decided: now, timers, attributes }
    }

    /// The timer that ends first. `None` if only local timers apply.
    pub fn expiry(&self) -> Option<ExpiryState> {
        let first =
            self.timers.iter().map(|timer| timer.expiry).min_by_key(|expiry| expiry.deadline)?;
        Some(if self.is_pinned() { first.with_source(DeadlineSource::Caller) } else { first })
    }

    pub fn expiry_by(&self, owner: PolicyId) -> Option<ExpiryState> {
        let own = self.timers.iter().filter(|timer| timer.owner == owner);
        own.map(|timer| timer.expiry).min_by_key(|expiry| expiry.deadline)
    }

    pub fn metadata(&self) -> Metadata {
        Metadata {
            state: self.state,
            history: self.history,
            expiry: self.expiry().unwrap_or(ExpiryState::NEVER),
        }
    }

    pub fn deadline(&self) -> Deadline {
        self.expiry().map_or(Deadline::NEVER, |expiry| expiry.deadline)
    }

    pub fn is_pinned(&self) -> bool {
        self.timers.iter().any(|timer| timer.expiry.source() == DeadlineSource::Caller)
    }

    /// The longer of its stale windows, in a cache with the `usual` ones.
    pub fn stale_window(&self, usual: StaleWindows) -> Duration {
        usual.with(self.attributes.as_ref()).longest()
    }

    /// When a sweep may end it.
    pub fn due(&self, grace: Duration, usual: StaleWindows) -> Deadline {
        if self.state != EntryState::Live {
            return self.metadata().due(self.stale_window(usual));
        }
        let due = |timer: &ClusterTimer| {
            Time(timer.expiry.deadline.0).after(if timer.slides { grace } else { Duration::ZERO })
        };
        self.timers.iter().map(due).min().unwrap_or(Deadline::NEVER)
    }

    pub fn add_reads(&mut self, seen: History) {
        self.history = self.history.with_reads(seen);
    }

    pub fn extend_idle_timers(&mut self, read_at: Time) {
        for timer in self.timers.iter_mut().filter(|timer| timer.idle > 0) {
            let deadline = Deadline(read_at.0.saturating_add(timer.idle));
            timer.expiry.deadline = timer.expiry.deadline.max(deadline);
        }
    }

    /// Takes a policy's new timers, or a caller's pin, which overrides every policy. A local
    /// answer has no timers, and leaves the old ones standing.
    pub fn decide(&mut self, owner: PolicyId, timers: Vec<ClusterTimer>, decided: Time) {
        let Some(first) = timers.first() else { return };
        let is_pin = first.expiry.source() == DeadlineSource::Caller;
        self.timers
            .retain(|timer| timer.owner == PolicyId::NONE || (timer.owner != owner && !is_pin));
        self.timers.splice(..0, timers);
        self.timers.sort_by_key(|timer| timer.expiry.deadline);
        self.timers.truncate(MAX_TIMERS);
        self.decided = self.decided.max(decided);
    }

    pub fn drop_policies_timers(&mut self) {
        self.timers.retain(|timer| timer.owner == PolicyId::NONE);
    }

    pub fn encode(&self, offset: Offset) -> Vec<u8> {
        let History { created, updated, accessed, hits } = self.history;
        let mut bytes = vec![self.state as u8];
        bytes.put_u16(hits);
        bytes.put_u64(self.write.0);
        bytes.put_u64(self.generation.0);
        for time in [created, updated, accessed, self.decided] {
            bytes.put_u64(offset.theirs(time.0));
        }
        for timer in &self.timers {
            bytes.put_u32(timer.owner.0);
            bytes.put_slice(&[timer.expiry.flags.into_bits(), timer.slides.into()]);
            bytes.put_u64(offset.theirs(timer.expiry.deadline.0));
            bytes.put_u64(timer.idle);
        }
        bytes
    }

    /// Empty if it has none.
    pub fn encode_attributes(&self) -> Vec<u8> {
        match self.attributes.as_ref().0 {
            [] => Vec::new(),
            attributes => [&self.write.0.to_be_bytes(), attributes].concat(),
        }
    }

    pub fn with_attributes(self, encoded: &[u8]) -> Self {
        let attributes = encoded.strip_prefix(&self.write.0.to_be_bytes()).unwrap_or_default();
        Record { attributes: AttributesRef(attributes).to_owned(), ..self }
    }

    /// `None` if the bytes are not a record's.
    pub fn decode(mut bytes: Bytes, offset: Offset) -> Option<Self> {
        let state = *[EntryState::Live, EntryState::Invalidated, EntryState::Stale]
            .get(usize::from(bytes.try_get_u8().ok()?))?;
        let (hits, write) = (bytes.try_get_u16().ok()?, CommitId(bytes.try_get_u64().ok()?));
        let generation = CommitId(bytes.try_get_u64().ok()?);
        let mut time = || Some(Time(offset.ours(bytes.try_get_u64().ok()?)).min(Time::LAST));
        let history = History { created: time()?, updated: time()?, accessed: time()?, hits };
        let (decided, mut timers) = (time()?, Vec::new());
        while bytes.has_remaining() {
            let owner = PolicyId(bytes.try_get_u32().ok()?);
            let flags = ExpiryFlags::from_stored(bytes.try_get_u8().ok()?);
            let slides = bytes.try_get_u8().ok()? != 0;
            let expiry =
                ExpiryState { deadline: Deadline(offset.ours(bytes.try_get_u64().ok()?)), flags };
            timers.push(ClusterTimer { owner, expiry, slides, idle: bytes.try_get_u64().ok()? });
        }
        Some(Record {
            state,
            history,
            write,
            generation,
            decided,
            timers,
            attributes: Attributes::default(),
        })
    }
}
