//! What a hook can see.

use std::time::{Duration, SystemTime};

use super::answer::Expiry;
use super::metadata::History;
use super::view::Views;
use crate::base::clock::timeline::Timeline;
use crate::base::content::ContentRef;
use crate::base::random::Random;
use crate::base::time::{Deadline, Time};

/// The entry that a hook is asked about, as it was before the operation.
pub struct Entry<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) value: ContentRef<'a>,
    pub(crate) old_value: Option<ContentRef<'a>>,
    pub(crate) views: &'a Views,
    pub(crate) now: Time,
    pub(crate) history: History,
    pub(crate) deadline: Deadline,
    pub(crate) requested_ttl: Option<Duration>,
    pub(crate) is_edit: bool,
    pub(crate) timeline: &'a Timeline,
    pub(crate) random: &'a Random,
}

impl<'a> Entry<'a> {
    /// The key.
    pub fn key(&self) -> &'a [u8] {
        self.key
    }

    /// The value being written or read. Of an [object](crate::ObjectCache) it is the JSON, which is made when first asked for.
    #[inline]
    pub fn value(&self) -> &'a [u8] {
        self.views.value(self.value)
    }

    /// The value being replaced. Only an update has one.
    pub fn old_value(&self) -> Option<&'a [u8]> {
        self.old_value.map(|old| self.views.old_value(old))
    }

    /// Whether an update changes the value in place, as an increment or a compute does.
    pub fn is_edit(&self) -> bool {
        self.is_edit
    }

    /// The time of this operation.
    pub fn now(&self) -> SystemTime {
        self.timeline.calendar(self.now, self.now)
    }

    /// When the entry was created.
    pub fn created_at(&self) -> SystemTime {
        self.timeline.calendar(self.history.created, self.now)
    }

    /// When the value was last written.
    pub fn updated_at(&self) -> SystemTime {
        self.timeline.calendar(self.history.updated, self.now)
    }

    /// When the entry was last read or written.
    pub fn accessed_at(&self) -> SystemTime {
        self.timeline.calendar(self.history.accessed, self.now)
    }

    /// The time to the current deadline; `None` without one, and on create.
    pub fn remaining(&self) -> Option<Duration> {
        self.deadline.remaining(self.now)
    }

    /// Reads since the entry was created, before this one. The count stops at 65,535.
    pub fn hits(&self) -> u64 {
        self.history.hits.into()
    }

    /// The caller's TTL, under [`ClientTtl::AskPolicy`](crate::ClientTtl::AskPolicy).
    /// [`Duration::MAX`] asks for never.
    pub fn requested_ttl(&self) -> Option<Duration> {
        self.requested_ttl
    }

    /// The next number from the cache's [seedable](crate::CacheBuilder::seed) generator.
    pub fn random(&self) -> u64 {
        self.random.next()
    }

    /// The length of the key and the values, of an object once its view has been made.
    #[inline(always)]
    #[allow(dead_code, reason = "only plugins need it")]
    pub(crate) fn known_len(&self) -> usize {
        let old = self.old_value.map_or(0, |old| old.bytes().len());
        self.key.len() + self.value.bytes().len() + old + self.views.len()
    }

    #[allow(dead_code, reason = "only plugins need it")]
    pub(crate) fn unix_ms(&self, time: Time) -> i64 {
        self.timeline.unix_ms(time, self.now)
    }

    /// The answer of an access or update hook that a policy leaves out.
    pub(crate) fn unanswered(&self) -> Expiry {
        if self.requested_ttl.is_some() { Expiry::DEFAULT } else { Expiry::UNCHANGED }
    }
}
