//! What is known of an entry besides its key and value.

use std::time::Duration;

use bitfield_struct::bitfield;

use crate::base::action::Action;
use crate::base::attributes::{Attributes, AttributesRef, StaleWindows};
use crate::base::content::{Content, ContentRef};
use crate::base::time::{Deadline, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Metadata {
    pub state: EntryState,
    pub history: History,
    pub expiry: ExpiryState,
}

/// An entry, borrowed from wherever it is.
#[derive(Clone, Copy)]
pub(crate) struct Stored<'a> {
    pub value: ContentRef<'a>,
    pub attributes: AttributesRef<'a>,
    pub metadata: Metadata,
}

/// An entry that owns its value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Snapshot {
    pub value: Content,
    pub attributes: Attributes,
    pub metadata: Metadata,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EntryState {
    Live,
    /// Only the key is left.
    Invalidated,
    /// Its deadline has passed, and its value is kept for the stale window.
    Stale,
}

impl Metadata {
    #[inline]
    pub fn live(history: History, expiry: ExpiryState) -> Self {
        Metadata { state: EntryState::Live, history, expiry }
    }

    /// Whether it has a value that has not expired.
    pub fn is_live(&self, now: Time) -> bool {
        self.state == EntryState::Live && !self.expiry.deadline.has_passed(now)
    }

    /// Whether callers can see the key. A stale entry looks as its action will leave it.
    #[inline]
    pub fn is_listed(&self) -> bool {
        self.state != EntryState::Stale || self.expiry.action().keeps_key()
    }

    /// When its state next changes by itself. A stale entry keeps its real deadline, so that a
    /// window that is changed later still counts from there.
    pub fn due(&self, stale_window: Duration) -> Deadline {
        let deadline = self.expiry.deadline;
        if self.state == EntryState::Stale {
            Time(deadline.0).after(stale_window)
        } else {
            deadline
        }
    }
}

impl Snapshot {
    pub fn as_stored(&self) -> Stored<'_> {
        let Snapshot { value, attributes, metadata } = self;
        Stored { value: value.as_ref(), attributes: attributes.as_ref(), metadata: *metadata }
    }

    /// See [`Stored::due`].
    pub fn due(&self, usual: StaleWindows) -> Deadline {
        self.as_stored().due(usual)
    }
}

impl Stored<'_> {
    /// [`Metadata::due`], in a cache with the `usual` windows.
    #[inline]
    pub fn due(&self, usual: StaleWindows) -> Deadline {
        self.metadata.due(usual.with(self.attributes).longest())
    }

    pub fn to_owned(self) -> Snapshot {
        let Stored { value, attributes, metadata } = self;
        Snapshot { value: value.to_owned(), attributes: attributes.to_owned(), metadata }
    }
}

/// When and how often an entry was used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct History {
    pub created: Time,
    pub updated: Time,
    pub accessed: Time,
    pub hits: u16,
}

impl History {
    pub fn starting(now: Time) -> Self {
        History { created: now, updated: now, accessed: now, hits: 0 }
    }

    /// With the reads that another copy of the entry has `seen`.
    pub fn with_reads(self, seen: History) -> Self {
        History {
            accessed: self.accessed.max(seen.accessed),
            hits: self.hits.max(seen.hits),
            ..self
        }
    }
}

/// What a hook's answer has become: when the entry ends, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ExpiryState {
    pub deadline: Deadline,
    pub flags: ExpiryFlags,
}

/// Packed as in an entry's header, so that an expiry state travels in two registers.
#[bitfield(u8)]
#[derive(PartialEq, Eq)]
pub(crate) struct ExpiryFlags {
    #[bits(2)]
    pub action: Action,
    #[bits(2)]
    pub source: DeadlineSource,
    pub no_stale: bool,
    #[bits(3)]
    __: u8,
}

#[allow(dead_code, reason = "only backends read stored flags")]
impl ExpiryFlags {
    /// From a disk or from Redis, where the unused bits may hold anything.
    pub fn from_stored(bits: u8) -> Self {
        ExpiryFlags::from_bits(bits & 0x1F)
    }
}

/// Who set a deadline, which decides what "unchanged" means and whether hooks run at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DeadlineSource {
    Hook,
    /// The entry goes on following the fixed rule.
    Rule,
    /// The deadline is pinned.
    Caller,
    /// The policy let the caller's TTL stand.
    Request,
}

impl ExpiryState {
    /// For an entry about which no policy has spoken.
    pub const NEVER: Self =
        ExpiryState::new(Deadline::NEVER, Action::Destroy, DeadlineSource::Hook);

    #[inline]
    pub const fn new(deadline: Deadline, action: Action, source: DeadlineSource) -> Self {
        ExpiryState { deadline, flags: ExpiryFlags::new().with_action(action).with_source(source) }
    }

    #[inline]
    pub fn action(self) -> Action {
        self.flags.action()
    }

    #[inline]
    pub fn source(self) -> DeadlineSource {
        self.flags.source()
    }

    pub fn with_source(self, source: DeadlineSource) -> Self {
        ExpiryState { flags: self.flags.with_source(source), ..self }
    }
}

impl DeadlineSource {
    const fn into_bits(self) -> u8 {
        self as u8
    }

    pub(super) const fn from_bits(bits: u8) -> Self {
        match bits & 3 {
            0 => DeadlineSource::Hook,
            1 => DeadlineSource::Rule,
            2 => DeadlineSource::Caller,
            _ => DeadlineSource::Request,
        }
    }
}
