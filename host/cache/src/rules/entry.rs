//! What a hook can see.

use std::fmt::Display;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use super::answer::{ClientTtl, Expiry};
use super::metadata::History;
use super::requests::Requests;
use super::view::Views;
use crate::base::clock::timeline::Timeline;
use crate::base::content::ContentRef;
use crate::base::random::Random;
use crate::base::time::{Deadline, Time};
use crate::freshness::past::{Expired, Past};

/// The entry that a hook is asked about, as it was before the operation.
pub struct Entry<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) value: ContentRef<'a>,
    pub(crate) old_value: Option<ContentRef<'a>>,
    pub(crate) views: &'a Views,
    pub(crate) requests: &'a Requests<'a>,
    pub(crate) now: Time,
    pub(crate) history: History,
    pub(crate) deadline: Deadline,
    pub(crate) requested_ttl: Option<Duration>,
    pub(crate) client_ttl: ClientTtl,
    pub(crate) is_edit: bool,
    /// The update hook runs for a new TTL, and nothing is written.
    pub(crate) is_retime: bool,
    /// An operator has asked for this call, and no client is waiting for it.
    #[allow(dead_code, reason = "only plugins need it")]
    pub(crate) is_reevaluation: bool,
    pub(crate) timeline: &'a Timeline,
    pub(crate) past: &'a Past,
    pub(crate) random: &'a Random,
}

impl<'a> Entry<'a> {
    /// The key.
    pub fn key(&self) -> &'a [u8] {
        self.key
    }

    /// The value being written or read. Of an [object](crate::ObjectCache), a [collection](crate::Collection)
    /// or bytes that the cache decodes, it is the JSON, which is made when first asked for.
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

    /// Whether the value differs from the one that it replaces or, on create, from the key's
    /// [previous](Self::previous_lifetime) one. `None` if that is not known, or nothing is written.
    pub fn changed(&self) -> Option<bool> {
        self.views.changed(self.old_value.is_some(), || match self.old_value {
            _ if self.is_retime => None,
            Some(old) if old.is_users_object() => Some(self.old_value() != Some(self.value())),
            Some(old) => Some(old != self.value),
            None => Some(self.previous()?.fingerprint != self.views.fingerprint(self.value)?),
        })
    }

    /// On create: how long the key's last value lived, if it expired and is still remembered.
    ///
    /// From when a policy first asks, the cache remembers up to a million such keys, in a sixteenth of `max_memory` at most.
    pub fn previous_lifetime(&self) -> Option<Duration> {
        self.previous().map(|it| Duration::from_millis(it.lifetime_ms))
    }

    /// The time since that value was written. A change may have come at any moment of it.
    pub fn previous_age(&self) -> Option<Duration> {
        self.previous().map(|it| self.now.since(it.written))
    }

    /// How often that value was read. The count stops at 65,535.
    pub fn previous_hits(&self) -> Option<u64> {
        self.previous().map(|it| it.hits.into())
    }

    fn previous(&self) -> Option<Expired> {
        let is_create = self.old_value.is_none() && self.history == History::starting(self.now);
        is_create.then(|| self.views.previous(|| self.past.recall(self.key)))?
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

    /// The time to the current deadline; `None` without one, and on create. Under
    /// [`ClientTtl::Shorten`] it is the policy's own, whatever the caller's is.
    pub fn remaining(&self) -> Option<Duration> {
        self.deadline.remaining(self.now)
    }

    /// Reads since the entry was created, before this one. The count stops at 65,535.
    pub fn hits(&self) -> u64 {
        self.history.hits.into()
    }

    /// The caller's TTL, under [`ClientTtl::AskPolicy`] or [`ClientTtl::Shorten`].
    /// [`Duration::MAX`] asks for never.
    pub fn requested_ttl(&self) -> Option<Duration> {
        self.requested_ttl
    }

    /// Whether the cache has [`ClientTtl::Shorten`], so that a caller's TTL holds whatever the hook answers.
    pub fn can_only_shorten(&self) -> bool {
        self.client_ttl == ClientTtl::Shorten
    }

    /// The next number from the cache's [seedable](crate::CacheBuilder::seed) generator.
    pub fn random(&self) -> u64 {
        self.random.next()
    }

    /// Adds a tag to [purge](crate::Cache::purge) the entry by. A whole write replaces the tags, so the
    /// update hook must give them again. An [invalid](crate::Error::InvalidTag) one fails the hook.
    pub fn tag(&self, tag: impl AsRef<str>) {
        static REFUSALS: AtomicU64 = AtomicU64::new(0);
        // Ever more rarely, since every put may fail in this way.
        if let Err(error) = self.requests.tag(tag.as_ref())
            && (REFUSALS.fetch_add(1, Relaxed) + 1).is_power_of_two()
        {
            tracing::warn!("a hook has failed, because {error}");
        }
    }

    /// Has the first read after this long start a reload, in place of the cache's
    /// [`refresh_after`](crate::CacheBuilder::refresh_after). A later read can only bring that forward.
    pub fn refresh_after(&self, delay: Duration) {
        self.requests.refresh_at(self.now.after(delay));
    }

    /// Gives the entry its own [`stale_while_revalidate`](crate::CacheBuilder::stale_while_revalidate)
    /// and [`stale_if_error`](crate::CacheBuilder::stale_if_error). `None` leaves one as it is.
    pub fn stale_for(&self, while_revalidate: Option<Duration>, if_error: Option<Duration>) {
        self.requests.stale_for(while_revalidate, if_error);
    }

    /// Says why the hook answers as it does, for [`Cache::explain`](crate::Cache::explain). Elsewhere it does nothing.
    #[inline]
    pub fn reason(&self, reason: impl Display) {
        self.requests.give_reason(|| reason.to_string());
    }

    /// Runs `hooks`, and also returns the last [reason](Self::reason) that they gave. This suits tests of a policy.
    pub fn with_reason<T>(&self, hooks: impl FnOnce() -> T) -> (T, Option<String>) {
        self.requests.with_reason(hooks)
    }

    /// Says that the value is not in a format that the hook reads. The cache counts it in
    /// [`unreadable_values`](crate::Stats::unreadable_values), and the answer stands.
    pub fn unreadable(&self) {
        self.requests.note_unreadable();
    }

    /// The length of the key and the values, and of each view once it has been made.
    #[inline(always)]
    #[allow(dead_code, reason = "only plugins need it")]
    pub(crate) fn known_len(&self) -> usize {
        let len = |value: ContentRef<'_>| value.string().map_or(0, <[u8]>::len);
        self.key.len()
            + len(self.value)
            + self.old_value.map_or(0, len)
            + self.views.made().map_or(0, |made| made.len.get())
    }

    #[allow(dead_code, reason = "only plugins need it")]
    pub(crate) fn unix_ms(&self, time: Time) -> i64 {
        self.timeline.unix_ms(time, self.now)
    }

    /// The caller's TTL, if it is for the policy to grant or refuse.
    #[inline(always)]
    pub(crate) fn ttl_to_decide(&self) -> Option<Duration> {
        self.requested_ttl.filter(|_| !self.can_only_shorten())
    }

    /// The answer of an access or update hook that a policy leaves out.
    pub(crate) fn unanswered(&self) -> Expiry {
        if self.ttl_to_decide().is_some() { Expiry::DEFAULT } else { Expiry::UNCHANGED }
    }
}
