//! What Redis knows of an entry besides its value. In format 1, numbers are big-endian:
//!
//! invalidated (1), hits (2), write, verdict, created, updated, accessed, decided (8 each); then for
//! each timer: owner (4), terms (1), slides (1), deadline (8), idle (8).

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};

use super::feed::CommitId;
use crate::policy::{History, Life, Source, Terms};
use crate::store::State;
use crate::time::{Deadline, Time};

/// Policies that have come and gone must not make a record grow for ever.
const MAX_TIMERS: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Record {
    pub state: State,
    pub history: History,
    /// Tells this value from any other of the same key. A new deadline does not change it.
    pub write: CommitId,
    /// The last write that was judged afresh. Reads of the values since then all count.
    pub verdict: CommitId,
    /// When a policy or a caller last set timers. A touch from before then comes too late.
    pub decided: Time,
    /// The earliest ends the entry on every node.
    pub timers: Vec<Timer>,
}

/// The policy that set a timer, and alone may replace it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Owner(pub u32);

impl Owner {
    /// For a timer that lasts until the next write.
    pub const NOBODY: Owner = Owner(0);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Timer {
    pub owner: Owner,
    pub life: Life,
    /// Whether a read may extend it, so that a sweep must wait for the touches on their way.
    pub slides: bool,
    /// Unless zero, a read under any policy extends it to this many milliseconds from then.
    pub idle: u64,
}

/// Redis's clock minus this node's timeline. Records and notices hold Redis's times.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Offset(i64);

impl Offset {
    /// Redis's clock read `theirs` between `sent` and `received`. A `known` offset changes no more
    /// than it must, so it settles within the quickest round trip and converted times do not wobble.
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

impl Timer {
    pub fn fixed(life: Life) -> Self {
        Timer { owner: Owner::NOBODY, life, slides: false, idle: 0 }
    }
}

impl Record {
    /// The key that is left of an entry.
    pub fn invalidated(history: History, life: Life, now: Time) -> Self {
        let (write, timers) = (CommitId::random(), vec![Timer::fixed(life)]);
        Record { state: State::Invalidated, history, write, verdict: write, decided: now, timers }
    }

    /// The life that ends first. `None` if only local timers apply.
    pub fn life(&self) -> Option<Life> {
        let first = self.timers.iter().map(|timer| timer.life).min_by_key(|life| life.deadline)?;
        Some(if self.is_pinned() { first.with_source(Source::Caller) } else { first })
    }

    pub fn life_by(&self, owner: Owner) -> Option<Life> {
        let own = self.timers.iter().filter(|timer| timer.owner == owner);
        own.map(|timer| timer.life).min_by_key(|life| life.deadline)
    }

    pub fn deadline(&self) -> Deadline {
        self.life().map_or(Deadline::NEVER, |life| life.deadline)
    }

    pub fn is_pinned(&self) -> bool {
        self.timers.iter().any(|timer| timer.life.source() == Source::Caller)
    }

    /// When a sweep may end it.
    pub fn due(&self, grace: Duration) -> Deadline {
        let due = |timer: &Timer| {
            Time(timer.life.deadline.0).after(if timer.slides { grace } else { Duration::ZERO })
        };
        self.timers.iter().map(due).min().unwrap_or(Deadline::NEVER)
    }

    pub fn add_reads(&mut self, seen: History) {
        self.history.accessed = self.history.accessed.max(seen.accessed);
        self.history.hits = self.history.hits.max(seen.hits);
    }

    pub fn extend_idle_timers(&mut self, read_at: Time) {
        for timer in self.timers.iter_mut().filter(|timer| timer.idle > 0) {
            let deadline = Deadline(read_at.0.saturating_add(timer.idle));
            timer.life.deadline = timer.life.deadline.max(deadline);
        }
    }

    /// Takes a policy's new timers, or a caller's pin, which overrides every policy. A local
    /// answer has no timers, and leaves the old ones standing.
    pub fn decide(&mut self, owner: Owner, timers: Vec<Timer>, decided: Time) {
        let Some(first) = timers.first() else { return };
        let is_pin = first.life.source() == Source::Caller;
        self.timers
            .retain(|timer| timer.owner == Owner::NOBODY || (timer.owner != owner && !is_pin));
        self.timers.splice(..0, timers);
        self.timers.sort_by_key(|timer| timer.life.deadline);
        self.timers.truncate(MAX_TIMERS);
        self.decided = self.decided.max(decided);
    }

    pub fn drop_policies_timers(&mut self) {
        self.timers.retain(|timer| timer.owner == Owner::NOBODY);
    }

    pub fn encode(&self, offset: Offset) -> Vec<u8> {
        let History { created, updated, accessed, hits } = self.history;
        let mut bytes = vec![u8::from(self.state != State::Live)];
        bytes.put_u16(hits);
        bytes.put_u64(self.write.0);
        bytes.put_u64(self.verdict.0);
        for time in [created, updated, accessed, self.decided] {
            bytes.put_u64(offset.theirs(time.0));
        }
        for timer in &self.timers {
            bytes.put_u32(timer.owner.0);
            bytes.put_slice(&[timer.life.terms.into_bits(), timer.slides.into()]);
            bytes.put_u64(offset.theirs(timer.life.deadline.0));
            bytes.put_u64(timer.idle);
        }
        bytes
    }

    /// `None` if the bytes are not a record's.
    pub fn decode(mut bytes: Bytes, offset: Offset) -> Option<Self> {
        let state =
            *[State::Live, State::Invalidated].get(usize::from(bytes.try_get_u8().ok()?))?;
        let (hits, write) = (bytes.try_get_u16().ok()?, CommitId(bytes.try_get_u64().ok()?));
        let verdict = CommitId(bytes.try_get_u64().ok()?);
        let mut time = || Some(Time(offset.ours(bytes.try_get_u64().ok()?)).min(Time::LAST));
        let history = History { created: time()?, updated: time()?, accessed: time()?, hits };
        let (decided, mut timers) = (time()?, Vec::new());
        while bytes.has_remaining() {
            let owner = Owner(bytes.try_get_u32().ok()?);
            let terms = Terms::from_stored(bytes.try_get_u8().ok()?);
            let slides = bytes.try_get_u8().ok()? != 0;
            let life = Life { deadline: Deadline(offset.ours(bytes.try_get_u64().ok()?)), terms };
            timers.push(Timer { owner, life, slides, idle: bytes.try_get_u64().ok()? });
        }
        Some(Record { state, history, write, verdict, decided, timers })
    }
}
