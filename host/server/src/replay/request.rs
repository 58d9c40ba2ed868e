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
    /// The trace gives only the size of `value`.
    pub(super) is_filler: bool,
    /// What the caller asked for when it wrote `value`.
    pub(super) ttl: Option<Duration>,
    /// What the origin has at the time of the read, if that is known.
    pub(super) current: Option<Current<'a>>,
}

#[derive(Clone, Copy)]
pub(super) struct Current<'a> {
    pub value: &'a [u8],
    /// What loads stored in its place, before the trace showed it.
    pub alias: Option<&'a [u8]>,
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
    /// A put if the key is absent, of what the origin had during so many reads just before.
    Refill {
        reads: u64,
    },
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
    /// The origin's value changes, and the cache is not told.
    Change,
}

impl Write<'_> {
    /// Whether it tells the cache that a key's value has changed.
    pub(super) fn changes_value(self) -> bool {
        !matches!(
            self,
            Write::Load
                | Write::Refill { .. }
                | Write::SetTtl(_)
                | Write::ClearDatabase
                | Write::ClearAll
                | Write::Change
        )
    }
}

impl<'a> Request<'a> {
    /// A request that does nothing yet.
    pub(super) fn new(at: Duration, key: &'a [u8]) -> Self {
        Request {
            at,
            db: 0,
            key,
            read: None,
            write: None,
            value: &[],
            is_filler: false,
            ttl: None,
            current: None,
        }
    }

    /// A get whose miss loads.
    pub(super) fn load(at: Duration, key: &'a [u8]) -> Self {
        Request { read: Some(Read::Get), write: Some(Write::Load), ..Request::new(at, key) }
    }
}
