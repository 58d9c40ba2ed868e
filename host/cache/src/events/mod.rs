//! Telling subscribers, watches and shadows what changed.
//!
//! An event joins its subscribers' queues while its key is locked, which keeps a key's events in
//! order. Subscribers take them out on their own threads, under no lock of the cache.

pub mod hub;
pub mod sampler;
pub mod subscription;
pub mod watch;

use std::time::SystemTime;

use bytes::Bytes;

use crate::base::action::Action;
use crate::base::clock::timeline::Timeline;
use crate::base::content::{Content, ContentRef};
use crate::base::names::named;
use crate::base::stats::Stats;
use crate::base::time::{Deadline, Time};
use crate::rules::metadata::ExpiryState;

/// One change to a cache.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// What happened.
    pub kind: EventKind,
    /// The key; empty for [`EventKind::Cleared`] and [`EventKind::Missed`].
    pub key: Bytes,
    /// The value that was written, or that left the cache. An invalidated key has none.
    pub value: Option<Bytes>,
    /// The value that an update replaced.
    pub old_value: Option<Bytes>,
    /// Whether the key had no value left to lose, having been invalidated earlier.
    pub was_invalidated: bool,
    /// When the cache made the change.
    pub at: SystemTime,
    /// The deadline that a write set, or that was reached.
    pub deadline: Option<SystemTime>,
    /// What is, or was, to be done at that deadline.
    pub action: Option<Action>,
    /// For [`EventKind::Missed`], how many events were lost, at least.
    pub missed: u64,
    /// The label that the writer gave with [`LockedEntry::with_cause`](crate::LockedEntry::with_cause).
    /// A rename gives `rename_from` and `rename_to`.
    pub cause: Option<&'static str>,
    /// In place of `value` and `old_value`, in a cache of objects.
    pub(crate) objects: Option<Box<[Option<Content>; 2]>>,
    /// It tells of one entry of a clear, and so is only for lossless subscribers.
    pub(crate) is_of_clear: bool,
}

impl Event {
    pub(crate) fn new(kind: EventKind, at: SystemTime) -> Self {
        Event {
            kind,
            key: Bytes::new(),
            value: None,
            old_value: None,
            was_invalidated: false,
            at,
            deadline: None,
            action: None,
            missed: 0,
            cause: None,
            objects: None,
            is_of_clear: false,
        }
    }

    /// That `key` has lost its value in a clear.
    pub(crate) fn of_clear(key: Bytes, value: Option<Content>, at: SystemTime) -> Self {
        let event = Event::new(EventKind::Removed, at).with_values(value, None);
        Event { key, cause: Some("clear"), is_of_clear: true, ..event }
    }

    pub(crate) fn with_values(self, value: Option<Content>, old_value: Option<Content>) -> Self {
        if value.iter().chain(&old_value).any(|value| value.as_ref().is_users_object()) {
            return Event { objects: Some(Box::new([value, old_value])), ..self };
        }
        let [value, old_value] = [value, old_value].map(|value| value.map(Content::into_bytes));
        Event { value, old_value, objects: None, ..self }
    }

    /// The value and the old value, of whichever kind.
    pub(crate) fn values(&self) -> [Option<ContentRef<'_>>; 2] {
        match self.objects.as_deref() {
            Some(objects) => objects.each_ref().map(|object| object.as_ref().map(Content::as_ref)),
            None => {
                [&self.value, &self.old_value].map(|bytes| bytes.as_deref().map(ContentRef::Bytes))
            }
        }
    }
}

/// The bare facts of an event, which are known whether or not anyone has subscribed.
#[derive(Clone, Copy)]
pub(crate) struct Transition {
    pub kind: EventKind,
    pub expiry: ExpiryState,
    pub was_invalidated: bool,
}

impl Transition {
    #[inline(always)]
    pub fn count(self, counts: &mut Stats) {
        match self.kind {
            _ if self.was_invalidated => {}
            EventKind::Created => counts.created += 1,
            EventKind::Updated => counts.updated += 1,
            EventKind::Removed => counts.removed += 1,
            EventKind::Evicted => counts.evicted += 1,
            EventKind::Expired => counts.count_expiry(self.expiry.action()),
            _ => {}
        }
    }

    /// The event, without its values.
    pub fn event(self, key: Bytes, now: Time, timeline: &Timeline) -> Event {
        let Transition { kind, expiry, was_invalidated } = self;
        let has_deadline = expiry.deadline != Deadline::NEVER
            && !matches!(kind, EventKind::Removed | EventKind::Evicted);
        Event {
            key,
            was_invalidated,
            deadline: has_deadline.then(|| timeline.calendar(Time(expiry.deadline.0), now)),
            action: has_deadline.then_some(expiry.action()),
            ..Event::new(kind, timeline.calendar(now, now))
        }
    }
}

/// The kinds of [`Event`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EventKind {
    /// An absent or invalidated key was written or loaded.
    Created,
    /// A live entry was written.
    Updated,
    /// A caller removed a key.
    Removed,
    /// An entry reached its deadline. So does an invalidated key, in the end.
    Expired,
    /// A key was removed to make room.
    Evicted,
    /// The whole cache was cleared or expired. Its entries send events of their own only to a [lossless](EventFilter::lossless) subscriber.
    Cleared,
    /// Events were lost at this point: the subscriber's queue was full, or this node lost track
    /// of its cluster.
    Missed,
    /// A caller asked for another deadline and wrote nothing. Only [`EventFilter::only`] selects it.
    Retimed,
}

named!(EventKind, "event kind", {
    Created => "created",
    Updated => "updated",
    Removed => "removed",
    Expired => "expired",
    Evicted => "evicted",
    Cleared => "cleared",
    Missed => "missed",
    Retimed => "retimed",
});

impl EventKind {
    fn bit(self) -> u32 {
        1 << self as u32
    }
}

/// Which events a subscriber gets, and how many may wait for it.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct EventFilter {
    kinds: u32,
    values: bool,
    max_queued_bytes: usize,
    is_lossless: bool,
}

impl EventFilter {
    /// Every change to keys and values, with the values, through a queue of 8 MiB.
    pub fn all() -> Self {
        EventFilter {
            kinds: !EventKind::Retimed.bit(),
            values: true,
            max_queued_bytes: 8 << 20,
            is_lossless: false,
        }
    }

    /// These kinds, and [`EventKind::Missed`].
    pub fn only(kinds: impl IntoIterator<Item = EventKind>) -> Self {
        EventFilter {
            kinds: kinds.into_iter().fold(0, |bits, kind| bits | kind.bit()),
            ..Self::all()
        }
    }

    /// Whether events carry values. Without them they are cheaper, and more fit the queue.
    pub fn values(mut self, values: bool) -> Self {
        self.values = values;
        self
    }

    /// Bounds the queue. An empty queue takes one event of any size.
    /// An object counts as 256 bytes.
    pub fn max_queued_bytes(mut self, bytes: usize) -> Self {
        self.max_queued_bytes = bytes;
        self
    }

    /// Miss nothing. The queue has no bound, so the subscriber must keep up in the long run.
    ///
    /// Before a [`EventKind::Cleared`], each entry that loses its value sends [`EventKind::Removed`],
    /// with the cause `clear`.
    ///
    /// That holds for a clear, a close and whole-cache expiry, but not when the cache is only
    /// dropped. In a cluster those events have no value, and a node that loses track of Redis still
    /// gets [`EventKind::Missed`].
    pub fn lossless(mut self) -> Self {
        self.is_lossless = true;
        self
    }
}

impl Default for EventFilter {
    fn default() -> Self {
        Self::all()
    }
}
