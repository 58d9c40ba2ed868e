//! The host's stand-in outside Wasm, so that `cargo test` can call a policy.

use core::cell::{Cell, RefCell};
use core::fmt;
use core::time::Duration;
use std::string::String;
use std::vec::Vec;

use crate::entry::Part;
use crate::{Entry, Expiry, Timestamp};

/// Builds an [`Entry`] for a unit test. It does not exist on wasm32.
///
/// What is not set is as for a new entry with an empty key and value, at the Unix epoch.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct EntryBuilder<'a>(Source<'a>);

/// What hooks have asked for besides their answers, for a unit test. It does not exist on wasm32.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Requests {
    /// From [`Entry::tag`], in order.
    pub tags: Vec<String>,
    /// From [`Entry::refresh_after`].
    pub refresh_after: Option<Duration>,
    /// From [`Entry::stale_for`].
    pub stale_while_revalidate: Option<Duration>,
    /// The same.
    pub stale_if_error: Option<Duration>,
    /// From the last [`Entry::reason`].
    pub reason: Option<String>,
    /// From [`Entry::unreadable`].
    pub unreadable: bool,
    /// From the first [`Entry::fail`].
    pub failure: Option<String>,
}

impl<'a> Entry<'a> {
    /// What the hooks that were given this entry have asked for.
    pub fn requests(&self) -> Requests {
        self.0.requests.borrow().clone()
    }

    /// Starts an entry for a unit test.
    pub fn builder() -> EntryBuilder<'a> {
        EntryBuilder::default()
    }
}

impl<'a> EntryBuilder<'a> {
    /// Sets [`Entry::key`].
    pub fn key(self, key: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self(Source { key: key.as_ref(), ..self.0 })
    }

    /// Sets [`Entry::value`].
    pub fn value(self, value: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self(Source { value: value.as_ref(), ..self.0 })
    }

    /// Sets [`Entry::old_value`].
    pub fn old_value(self, old_value: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self(Source { old_value: Some(old_value.as_ref()), ..self.0 })
    }

    /// Sets [`Entry::now`], which the other times equal unless they are set.
    pub fn now(self, time: Timestamp) -> Self {
        Self(Source { now: time.unix_ms(), ..self.0 })
    }

    /// Sets [`Entry::created_at`].
    pub fn created_at(self, time: Timestamp) -> Self {
        Self(Source { created_at: Some(time.unix_ms()), ..self.0 })
    }

    /// Sets [`Entry::updated_at`].
    pub fn updated_at(self, time: Timestamp) -> Self {
        Self(Source { updated_at: Some(time.unix_ms()), ..self.0 })
    }

    /// Sets [`Entry::accessed_at`].
    pub fn accessed_at(self, time: Timestamp) -> Self {
        Self(Source { accessed_at: Some(time.unix_ms()), ..self.0 })
    }

    /// Sets [`Entry::remaining`].
    pub fn remaining(self, remaining: Duration) -> Self {
        Self(Source { remaining: Some(remaining), ..self.0 })
    }

    /// Makes [`Entry::is_edit`] true.
    pub fn edit(self) -> Self {
        Self(Source { is_edit: true, ..self.0 })
    }

    /// Makes [`Entry::can_only_shorten`] true.
    pub fn only_shorten(self) -> Self {
        Self(Source { can_only_shorten: true, ..self.0 })
    }

    /// Gives the key a last value that has expired: [`Entry::changed`] compares with it, and the
    /// others are [`Entry::previous_lifetime`], [`Entry::previous_age`] and [`Entry::previous_hits`].
    pub fn previous<V>(self, value: &'a V, lifetime: Duration, age: Duration, hits: u64) -> Self
    where
        V: AsRef<[u8]> + ?Sized,
    {
        let numbers = [Expiry::after(lifetime).answer, Expiry::after(age).answer, hits as i64];
        Self(Source { previous: Some((value.as_ref(), numbers)), ..self.0 })
    }

    /// Sets [`Entry::hits`].
    pub fn hits(self, hits: u64) -> Self {
        Self(Source { hits, ..self.0 })
    }

    /// Sets [`Entry::requested_ttl`].
    pub fn requested_ttl(self, ttl: Duration) -> Self {
        Self(Source { requested_ttl: Some(ttl), ..self.0 })
    }

    /// Seeds [`Entry::random`]. The same seed gives the same numbers.
    pub fn seed(self, seed: u64) -> Self {
        Self(Source { random: Cell::new(seed), ..self.0 })
    }

    /// The entry, ready to pass to a hook.
    pub fn build(self) -> Entry<'a> {
        Entry(self.0)
    }
}

/// Answers as the ABI's imports would, so that tests run the same decoding as a plugin does.
#[derive(Clone, Debug, Default)]
pub(crate) struct Source<'a> {
    key: &'a [u8],
    value: &'a [u8],
    old_value: Option<&'a [u8]>,
    now: i64,
    created_at: Option<i64>,
    updated_at: Option<i64>,
    accessed_at: Option<i64>,
    remaining: Option<Duration>,
    hits: u64,
    is_edit: bool,
    can_only_shorten: bool,
    /// With its lifetime, age and hits.
    previous: Option<(&'a [u8], [i64; 3])>,
    requested_ttl: Option<Duration>,
    random: Cell<u64>,
    requests: RefCell<Requests>,
}

impl Source<'_> {
    pub fn whole(&self, part: Part) -> Option<&[u8]> {
        match part {
            Part::Key => Some(self.key),
            Part::Value => Some(self.value),
            Part::OldValue => self.old_value,
        }
    }

    pub fn copy(&self, part: Part, offset: usize, buffer: &mut [u8]) -> Option<usize> {
        let bytes = self.whole(part)?;
        let rest = bytes.get(offset..).unwrap_or_default();
        let count = rest.len().min(buffer.len());
        buffer[..count].copy_from_slice(&rest[..count]);
        Some(bytes.len())
    }

    pub fn now(&self) -> i64 {
        self.now
    }

    pub fn created_at(&self) -> i64 {
        self.created_at.unwrap_or(self.now)
    }

    pub fn updated_at(&self) -> i64 {
        self.updated_at.unwrap_or(self.now)
    }

    pub fn accessed_at(&self) -> i64 {
        self.accessed_at.unwrap_or(self.now)
    }

    pub fn remaining(&self) -> i64 {
        self.remaining.map_or(Expiry::NEVER, Expiry::after).answer
    }

    pub fn is_edit(&self) -> i64 {
        self.is_edit.into()
    }

    pub fn can_only_shorten(&self) -> i64 {
        self.can_only_shorten.into()
    }

    pub fn changed(&self) -> i64 {
        let old = self.old_value.or(self.previous.map(|(value, _)| value));
        old.map_or(-1, |old| (old != self.value).into())
    }

    pub fn previous_lifetime(&self) -> i64 {
        self.previous.map_or(-1, |(_, numbers)| numbers[0])
    }

    pub fn previous_age(&self) -> i64 {
        self.previous.map_or(-1, |(_, numbers)| numbers[1])
    }

    pub fn previous_hits(&self) -> i64 {
        self.previous.map_or(-1, |(_, numbers)| numbers[2])
    }

    pub fn hits(&self) -> i64 {
        self.hits as i64
    }

    pub fn requested_ttl(&self) -> i64 {
        self.requested_ttl.map_or(Expiry::DEFAULT, Expiry::after).answer
    }

    pub fn tag(&self, tag: &str) {
        self.requests.borrow_mut().tags.push(tag.into());
    }

    pub fn reason(&self, reason: &str) {
        self.requests.borrow_mut().reason = Some(reason.into());
    }

    pub fn unreadable(&self) {
        self.requests.borrow_mut().unreadable = true;
    }

    pub fn fail(&self, message: &str) {
        self.requests.borrow_mut().failure.get_or_insert(message.into());
    }

    pub fn refresh_after(&self, ms: i64) {
        let time = &mut self.requests.borrow_mut().refresh_after;
        *time = time.iter().copied().chain(span(ms)).min();
    }

    pub fn stale_for(&self, while_revalidate_ms: i64, if_error_ms: i64) {
        let Requests { stale_while_revalidate, stale_if_error, .. } =
            &mut *self.requests.borrow_mut();
        *stale_while_revalidate = span(while_revalidate_ms).or(*stale_while_revalidate);
        *stale_if_error = span(if_error_ms).or(*stale_if_error);
    }

    /// SplitMix64, by Steele, Lea and Flood.
    pub fn random(&self) -> i64 {
        let state = self.random.get().wrapping_add(0x9e37_79b9_7f4a_7c15);
        self.random.set(state);
        let mixed = (state ^ (state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ (mixed >> 31)) as i64
    }
}

/// `None` if it is negative.
fn span(ms: i64) -> Option<Duration> {
    if ms == i64::MAX { Some(Duration::MAX) } else { ms.try_into().ok().map(Duration::from_millis) }
}

/// What [`log!`](crate::log) expands to.
pub fn log(line: fmt::Arguments<'_>) {
    std::eprintln!("{line}");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bare_entry_looks_like_a_new_one() {
        let now = Timestamp::from_unix_ms(7);
        let entry = Entry::builder().now(now).build();
        assert_eq!([entry.created_at(), entry.updated_at(), entry.accessed_at()], [now; 3]);
        assert_eq!((entry.old_value(), entry.old_value_len()), (None, None));
        assert_eq!(entry.read_old_value(0, &mut [0; 4]), None);
        assert_eq!((entry.remaining(), entry.requested_ttl(), entry.hits()), (None, None, 0));
        assert_eq!(entry.unanswered(), Expiry::UNCHANGED);
    }

    #[test]
    fn a_requested_ttl_survives_the_abi_encoding() {
        for ttl in [Duration::ZERO, Duration::from_millis(1500), Duration::MAX] {
            let entry = Entry::builder().requested_ttl(ttl).build();
            assert_eq!(entry.requested_ttl(), Some(ttl));
            assert_eq!(entry.unanswered(), Expiry::DEFAULT);
        }
    }

    #[test]
    fn random_numbers_follow_the_seed() {
        let draw = |seed| {
            let entry = Entry::builder().seed(seed).build();
            [entry.random(), entry.random()]
        };
        assert_eq!(draw(1), draw(1));
        assert_ne!(draw(1), draw(2));
        assert_ne!(draw(1)[0], draw(1)[1]);
    }
}
