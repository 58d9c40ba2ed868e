//! The 40 bytes that precede each entry's key and value.
//!
//! They are 8 for links in the wheel, 8 for links in the eviction order, 4 for lengths and flags, 2
//! for hits and 18 for times. Links are 32-bit slot numbers.

use std::ops::Deref;

use bitfield_struct::bitfield;
use bytemuck::{Pod, Zeroable};

use super::list::Link;
use super::times::{PackedTimes, TimeTable, Times};
use crate::base::time::{Deadline, Time};
use crate::rules::metadata::{EntryState, ExpiryFlags, ExpiryState, History, Metadata};

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Header {
    /// Its place in the wheel. Meaningless while the deadline is never.
    pub(super) timer: Link,
    /// Its place in the eviction order.
    pub(super) queue: Link,
    pub bits: HeaderBits,
    pub(super) hits: u16,
    pub(super) times: PackedTimes,
}

#[bitfield(u32)]
#[derive(Pod, Zeroable)]
pub(crate) struct HeaderBits {
    /// [`HeaderBits::SPILLED`] when the key and value are not in the slot.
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
    /// Its value is an object, and the slot holds only the key.
    pub is_object: bool,
    pub(super) stale: bool,
    /// Reads have changed it, and the backend has not been told.
    pub dirty: bool,
    /// Its key is locked for I/O, so it must not be read, expired or evicted.
    pub locked: bool,
}

impl HeaderBits {
    pub(super) const SPILLED: usize = (1 << 10) - 1;

    #[inline(always)]
    pub(super) fn is_spilled(self) -> bool {
        self.key_len() == Self::SPILLED
    }
}

impl Header {
    #[inline(always)]
    pub(super) fn set_history(&mut self, times: &mut Times, history: History) {
        let History { created, updated, accessed, hits } = history;
        (*times, self.hits) = (Times { created, updated, accessed, ..*times }, hits);
    }

    /// Only the table calls this, since the wheel must follow.
    #[inline(always)]
    pub(super) fn set_expiry(&mut self, times: &mut Times, expiry: ExpiryState) {
        // The generated setter is not inlined.
        let (at, flags) = (HeaderBits::FLAGS_OFFSET, u32::from(expiry.flags.into_bits()));
        let mask = ((1 << HeaderBits::FLAGS_BITS) - 1) << at;
        self.bits = HeaderBits::from_bits(self.bits.into_bits() & !mask | flags << at & mask);
        times.deadline = expiry.deadline;
    }
}

/// A header, with what it takes to read its times.
#[derive(Clone, Copy)]
pub(crate) struct HeaderRef<'a> {
    pub(super) header: &'a Header,
    pub(super) time_table: &'a TimeTable,
}

impl Deref for HeaderRef<'_> {
    type Target = Header;

    #[inline(always)]
    fn deref(&self) -> &Header {
        self.header
    }
}

impl HeaderRef<'_> {
    #[inline(always)]
    pub fn deadline(&self) -> Deadline {
        self.time_table.get(self.times).deadline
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

    /// Whether it has a value that has not expired.
    #[inline(always)]
    pub fn is_live(&self, now: Time) -> bool {
        !self.deadline().has_passed(now) && !self.bits.not_live()
    }

    #[inline(always)]
    pub fn history(&self) -> History {
        let Times { created, updated, accessed, .. } = self.time_table.get(self.times);
        History { created, updated, accessed, hits: self.hits }
    }

    #[inline]
    pub fn hits(&self) -> u16 {
        self.hits
    }
}
