//! What a trace asks of a cache.

use std::time::Duration;

/// What a trace does to one key, whatever its format: a read, a write, or one after the other.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The time on the trace's own clock.
    pub(super) at: Duration,
    pub(super) db: u32,
    pub(super) key: &'a [u8],
    pub(super) read: Option<Read>,
    pub(super) write: Option<Write<'a>>,
    pub(super) value: &'a [u8],
    /// What the caller asked for when it wrote `value`.
    pub(super) ttl: Option<Duration>,
}

#[derive(Clone, Copy)]
pub(super) enum Read {
    Get,
    GetAndSetTtl(Duration),
}

#[derive(Clone, Copy)]
pub(super) enum Write<'a> {
    /// A put, if the read missed.
    Load,
    Put,
    PutIfAbsent,
    Replace,
    /// Changes a live value in place, and puts an absent one.
    Edit,
    /// Replaces a live value and not its deadline, and puts an absent one.
    PutKeepingTtl,
    /// Lengthens a live value in place.
    Append,
    /// Rewrites a live value in place, as it is.
    Rewrite,
    SetTtl(Duration),
    Remove,
    RenameTo(&'a [u8]),
    ClearDatabase,
    ClearAll,
}

impl<'a> Request<'a> {
    /// A request that does nothing yet.
    pub(super) fn new(at: Duration, key: &'a [u8]) -> Self {
        Request { at, db: 0, key, read: None, write: None, value: &[], ttl: None }
    }
}
