//! What a hook can see.

use core::time::Duration;

use crate::Expiry;
use crate::host::Source;

/// The most [tags](Entry::tag) that an entry can have.
pub const MAX_TAGS: usize = 512;
/// The most bytes in a tag.
pub const MAX_TAG_LEN: usize = 256;

/// The entry that a hook is asked about, as it was before the operation.
///
/// Nothing is fetched from the host until a method asks for it. [`key`](Self::key),
/// [`value`](Self::value) and [`old_value`](Self::old_value) copy their bytes once per hook, into
/// buffers that later hooks reuse. The `read_` methods copy only the part that is asked for.
pub struct Entry<'a>(pub(crate) Source<'a>);

/// The byte strings of an entry.
#[derive(Clone, Copy)]
pub(crate) enum Part {
    Key,
    Value,
    OldValue,
}

impl Entry<'_> {
    /// The key.
    #[inline(always)]
    pub fn key(&self) -> &[u8] {
        self.0.whole(Part::Key).unwrap_or_default()
    }

    /// The value being written or read.
    #[inline(always)]
    pub fn value(&self) -> &[u8] {
        self.0.whole(Part::Value).unwrap_or_default()
    }

    /// The value being replaced. Only an update has one.
    #[inline(always)]
    pub fn old_value(&self) -> Option<&[u8]> {
        self.0.whole(Part::OldValue)
    }

    /// The key's length, without copying it.
    #[inline]
    pub fn key_len(&self) -> usize {
        self.0.copy(Part::Key, 0, &mut []).unwrap_or(0)
    }

    /// The value's length, without copying it.
    #[inline]
    pub fn value_len(&self) -> usize {
        self.0.copy(Part::Value, 0, &mut []).unwrap_or(0)
    }

    /// The old value's length, without copying it.
    #[inline]
    pub fn old_value_len(&self) -> Option<usize> {
        self.0.copy(Part::OldValue, 0, &mut [])
    }

    /// Like [`read_value`](Self::read_value), for the key.
    #[inline]
    pub fn read_key<'b>(&self, offset: usize, buffer: &'b mut [u8]) -> &'b [u8] {
        self.read(Part::Key, offset, buffer).unwrap_or_default()
    }

    /// Copies as much of the value from `offset` on as fits in `buffer`, and returns those bytes.
    ///
    /// ```
    /// let entry = wane_guest::Entry::builder().value("HTTP/1.1 404 Not Found").build();
    /// assert_eq!(entry.read_value(9, &mut [0; 3]), b"404");
    /// assert_eq!(entry.read_value(17, &mut [0; 64]), b"Found");
    /// assert_eq!(entry.read_value(99, &mut [0; 64]), b"");
    /// ```
    #[inline]
    pub fn read_value<'b>(&self, offset: usize, buffer: &'b mut [u8]) -> &'b [u8] {
        self.read(Part::Value, offset, buffer).unwrap_or_default()
    }

    /// Like [`read_value`](Self::read_value), for the value being replaced.
    #[inline]
    pub fn read_old_value<'b>(&self, offset: usize, buffer: &'b mut [u8]) -> Option<&'b [u8]> {
        self.read(Part::OldValue, offset, buffer)
    }

    #[inline(always)]
    fn read<'b>(&self, part: Part, offset: usize, buffer: &'b mut [u8]) -> Option<&'b [u8]> {
        let len = self.0.copy(part, offset, buffer)?;
        buffer.get(..len.saturating_sub(offset).min(buffer.len()))
    }

    /// The time of this operation.
    #[inline]
    pub fn now(&self) -> Timestamp {
        Timestamp(self.0.now())
    }

    /// When the entry was created.
    #[inline]
    pub fn created_at(&self) -> Timestamp {
        Timestamp(self.0.created_at())
    }

    /// When the value was last written.
    #[inline]
    pub fn updated_at(&self) -> Timestamp {
        Timestamp(self.0.updated_at())
    }

    /// When the entry was last read or written.
    #[inline]
    pub fn accessed_at(&self) -> Timestamp {
        Timestamp(self.0.accessed_at())
    }

    /// The time to the current deadline: zero on a stale refresh, `None` without a deadline, and
    /// `None` on create.
    #[inline]
    pub fn remaining(&self) -> Option<Duration> {
        let ms = self.0.remaining();
        (ms != Expiry::NEVER.answer).then(|| duration(ms))
    }

    /// Reads since the entry was created, before this one. The count may saturate.
    #[inline]
    pub fn hits(&self) -> u64 {
        self.0.hits() as u64
    }

    /// Whether an update changes the value in place, as an increment or an append does.
    #[inline]
    pub fn is_edit(&self) -> bool {
        self.0.is_edit() != 0
    }

    /// Whether the value differs from the one that it replaces or, on create, from the key's
    /// [previous](Self::previous_lifetime) one. `None` if that is not known, or nothing is written.
    #[inline]
    pub fn changed(&self) -> Option<bool> {
        known(self.0.changed()).map(|changed| changed != 0)
    }

    /// On create: how long the key's last value lived, if it expired and is still remembered.
    #[inline]
    pub fn previous_lifetime(&self) -> Option<Duration> {
        known(self.0.previous_lifetime()).map(Duration::from_millis)
    }

    /// The time since that value was written. A change may have come at any moment of it.
    #[inline]
    pub fn previous_age(&self) -> Option<Duration> {
        known(self.0.previous_age()).map(Duration::from_millis)
    }

    /// How often that value was read. The count may saturate.
    #[inline]
    pub fn previous_hits(&self) -> Option<u64> {
        known(self.0.previous_hits())
    }

    /// Whether the cache has `client_ttl = "shorten"`, so that a caller's TTL holds whatever the hook answers.
    #[inline]
    pub fn can_only_shorten(&self) -> bool {
        self.0.can_only_shorten() != 0
    }

    /// The caller's TTL, unless the cache has `client_ttl = "honor"`. [`Duration::MAX`] asks for
    /// never.
    #[inline]
    pub fn requested_ttl(&self) -> Option<Duration> {
        match self.0.requested_ttl() {
            ms if ms == Expiry::DEFAULT.answer => None,
            ms if ms == Expiry::NEVER.answer => Some(Duration::MAX),
            ms => Some(duration(ms)),
        }
    }

    /// The next number from the cache's seedable generator. It is for jitter, not for secrets.
    #[inline]
    pub fn random(&self) -> u64 {
        self.0.random() as u64
    }

    /// Adds a tag to purge the entry by. A whole write replaces the tags, so the update hook must give them again.
    ///
    /// The hook fails unless the tag has 1 to [`MAX_TAG_LEN`] bytes and no control character, and the
    /// entry is left with [`MAX_TAGS`] at most.
    ///
    /// ```
    /// let entry = wane_guest::Entry::builder().build();
    /// entry.tag("customer:7");
    /// assert_eq!(entry.requests().tags, ["customer:7"]);
    /// ```
    #[inline]
    pub fn tag(&self, tag: impl AsRef<str>) {
        self.0.tag(tag.as_ref());
    }

    /// Has the first read after this long start a reload in the background, in a cache that can load.
    /// The access hook can only bring that forward.
    #[inline]
    pub fn refresh_after(&self, delay: Duration) {
        self.0.refresh_after(Expiry::after(delay).answer);
    }

    /// Gives the entry its own stale windows in place of the cache's. `None` leaves one as it is.
    #[inline]
    pub fn stale_for(&self, while_revalidate: Option<Duration>, if_error: Option<Duration>) {
        let ms = |window: Option<Duration>| window.map_or(-1, |it| Expiry::after(it).answer);
        self.0.stale_for(ms(while_revalidate), ms(if_error));
    }

    /// Says why the hook answers as it does, for `wane explain` and `wane plugin try`. Elsewhere the
    /// host does not look at it, so prefer text that needs no formatting.
    #[inline]
    pub fn reason(&self, reason: impl AsRef<str>) {
        self.0.reason(reason.as_ref());
    }

    /// Says that the value is not in a format that the policy reads. The cache counts it, and explain names the remedy.
    #[inline]
    pub fn unreadable(&self) {
        self.0.unreadable();
    }

    /// Makes the call a failure, with this message, and gives an answer to return. Unlike a panic, it
    /// does not cost a new instance.
    #[inline]
    pub fn fail(&self, message: impl AsRef<str>) -> Expiry {
        self.0.fail(message.as_ref());
        Expiry::NOW
    }

    /// What an access or update hook that is not exported would mean: [`Expiry::UNCHANGED`], or
    /// [`Expiry::DEFAULT`] when the caller gave a TTL that is for the policy to grant.
    #[inline]
    pub fn unanswered(&self) -> Expiry {
        if self.requested_ttl().is_some() && !self.can_only_shorten() {
            Expiry::DEFAULT
        } else {
            Expiry::UNCHANGED
        }
    }
}

/// The host says -1 for what it does not know.
#[inline]
fn known(number: i64) -> Option<u64> {
    number.try_into().ok()
}

/// A time on the host's wall clock, to the millisecond.
///
/// ```
/// # use core::time::Duration;
/// # use wane_guest::{Entry, Expiry, Timestamp};
/// let entry = Entry::builder().now(Timestamp::from_unix_ms(1_000)).build();
/// let closing_time = Timestamp::from_unix_ms(6_000);
/// assert_eq!(closing_time.since(entry.now()), Duration::from_secs(5));
/// assert_eq!(Expiry::after(entry.now().since(closing_time)), Expiry::NOW);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    /// The time `ms` milliseconds after the Unix epoch.
    pub const fn from_unix_ms(ms: i64) -> Self {
        Timestamp(ms)
    }

    /// Milliseconds since the Unix epoch.
    pub const fn unix_ms(self) -> i64 {
        self.0
    }

    /// The time from `earlier` to this one, or zero if `earlier` is later.
    #[inline]
    pub fn since(self, earlier: Timestamp) -> Duration {
        duration(self.0.saturating_sub(earlier.0))
    }
}

#[inline]
fn duration(ms: i64) -> Duration {
    Duration::from_millis(ms.max(0) as u64)
}
