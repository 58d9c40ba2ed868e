//! The 48 bytes that precede each entry's key and value.

use bitfield_struct::bitfield;
use bytemuck::{Pod, Zeroable};

use super::list::Link;
use crate::base::time::{Deadline, Time};
use crate::rules::metadata::{EntryState, ExpiryFlags, ExpiryState, History, Metadata};

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Header {
    /// Its place in the wheel. Meaningless while the deadline is never.
    pub(super) timer: Link,
    /// Its place in the eviction order.
    pub(super) queue: Link,
    created: Stamp,
    updated: Stamp,
    accessed: Stamp,
    hits: u16,
    pub bits: HeaderBits,
    deadline: u64,
}

#[bitfield(u32)]
#[derive(Pod, Zeroable)]
pub(crate) struct HeaderBits {
    /// [`HeaderBits::SPILLED`] when the key and value are too long for a slot.
    #[bits(10)]
    pub(super) key_len: usize,
    #[bits(10)]
    pub(super) value_len: usize,
    #[bits(5)]
    flags: ExpiryFlags,

    /// It is not live: invalidated, or stale.
    pub not_live: bool,
    /// Which of the adaptive order's queues it is in.
    #[bits(1)]
    pub segment: usize,
    /// It has been read or written since the adaptive order last looked.
    pub used: bool,
    __: bool,
    pub(super) stale: bool,
    /// Reads have changed it, and the backend has not been told.
    pub dirty: bool,
    /// Its key is locked for I/O, so it must not be read, expired or evicted.
    pub locked: bool,
}

impl HeaderBits {
    pub(super) const SPILLED: usize = (1 << 10) - 1;
}

/// A [`Time`] in 48 bits.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Stamp {
    low: u32,
    high: u16,
}

impl From<Time> for Stamp {
    #[inline]
    fn from(time: Time) -> Self {
        Stamp { low: time.0 as u32, high: (time.0 >> 32) as u16 }
    }
}

impl From<Stamp> for Time {
    #[inline]
    fn from(stamp: Stamp) -> Self {
        Time(u64::from(stamp.high) << 32 | u64::from(stamp.low))
    }
}

impl Header {
    #[inline]
    pub fn deadline(&self) -> Deadline {
        Deadline(self.deadline)
    }

    #[inline(always)]
    pub fn metadata(&self) -> Metadata {
        let state = match (self.bits.not_live(), self.bits.stale()) {
            (false, _) => EntryState::Live,
            (true, false) => EntryState::Invalidated,
            (true, true) => EntryState::Stale,
        };
        let expiry = ExpiryState { deadline: self.deadline(), flags: self.bits.flags() };
        Metadata { state, history: self.history(), expiry }
    }

    /// [`Metadata::due`], for a window in milliseconds.
    #[inline]
    pub(super) fn due(&self, stale_window: u64) -> Deadline {
        Deadline(self.deadline.saturating_add(if self.bits.stale() { stale_window } else { 0 }))
    }

    /// Whether it has a value that has not expired.
    #[inline]
    pub fn is_live(&self, now: Time) -> bool {
        !self.deadline().has_passed(now) && !self.bits.not_live()
    }

    /// Returns the old deadline. Only the table calls this, since the wheel must follow.
    #[inline]
    pub(super) fn set_expiry(&mut self, expiry: ExpiryState) -> Deadline {
        self.bits.set_flags(expiry.flags);
        Deadline(std::mem::replace(&mut self.deadline, expiry.deadline.0))
    }

    #[inline]
    pub fn history(&self) -> History {
        History {
            created: self.created.into(),
            updated: self.updated.into(),
            accessed: self.accessed.into(),
            hits: self.hits,
        }
    }

    #[inline]
    pub(super) fn set_history(&mut self, history: History) {
        self.created = history.created.into();
        self.updated = history.updated.into();
        self.accessed = history.accessed.into();
        self.hits = history.hits;
    }

    #[inline]
    pub(super) fn count_read(&mut self, history: History) {
        self.accessed = history.accessed.into();
        self.hits = history.hits;
        self.bits.set_used(true);
    }
}
