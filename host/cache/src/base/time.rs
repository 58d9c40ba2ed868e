//! Instants and deadlines on a cache's own timeline, in milliseconds.

use std::time::Duration;

/// An instant on the timeline. It is close to Unix time, but never steps back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub u64);

impl Time {
    /// The last instant that 48 bits hold: in the year 10889.
    pub const LAST: Time = Time((1 << 48) - 1);

    pub fn since(self, earlier: Time) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }

    /// The deadline that lies `lifetime` after this instant.
    pub fn after(self, lifetime: Duration) -> Deadline {
        Deadline(self.0.saturating_add(millis(lifetime)))
    }
}

/// The instant from which an entry is expired, or never.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Deadline(pub u64);

impl Deadline {
    pub const NEVER: Deadline = Deadline(u64::MAX);

    pub fn has_passed(self, now: Time) -> bool {
        now.0 >= self.0
    }

    /// The time left, or `None` for never.
    pub fn remaining(self, now: Time) -> Option<Duration> {
        (self != Self::NEVER).then(|| Time(self.0).since(now))
    }
}

impl From<Time> for Deadline {
    fn from(time: Time) -> Self {
        Deadline(time.0)
    }
}

/// Whole milliseconds, rounded up so that a short lifetime does not turn into "at once".
#[inline]
pub(crate) fn millis(duration: Duration) -> u64 {
    let fraction = duration.subsec_nanos().div_ceil(1_000_000);
    duration.as_secs().saturating_mul(1000).saturating_add(fraction.into())
}

/// Another timeline less this one: a directory's, or Redis's clock. Every time that is stored
/// outside the process is shifted by one of these. Never stays never.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Offset(i64);

#[allow(dead_code, reason = "only backends store times")]
impl Offset {
    /// The other clock read `theirs` between `sent` and `received`. A `known` offset changes no more
    /// than it must, so it settles within the quickest round trip and shifted times do not wobble.
    pub fn measure(known: Option<Offset>, sent: Time, theirs: u64, received: Time) -> Self {
        let at = |ours: Time| theirs.wrapping_sub(ours.0).cast_signed();
        let (least, most) = (at(received), at(sent));
        let follow =
            |known: Offset| known.0.max(least.saturating_sub(1)).min(most.saturating_add(1));
        Offset(known.map_or(least.midpoint(most), follow))
    }

    pub fn theirs(self, ours: u64) -> u64 {
        if ours == u64::MAX { ours } else { ours.saturating_add_signed(self.0) }
    }

    pub fn ours(self, theirs: u64) -> u64 {
        if theirs == u64::MAX { theirs } else { theirs.saturating_sub_signed(self.0) }
    }
}
