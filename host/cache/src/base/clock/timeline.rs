//! One cache's view of time: a count of milliseconds that never steps back, and its distance
//! from the wall clock.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::time::{Duration, SystemTime};

use super::system::SystemClock;
use super::{Clock, system_time, unix_ms};
use crate::base::reentry::LockId;
use crate::base::time::{Deadline, Time};

pub(crate) struct Timeline {
    /// Names the locks on the cache's keys. It is here because every hook is given the timeline.
    pub locks: LockId,
    source: ClockSource,
    /// Wall time minus timeline time. Zero until the wall clock steps.
    skew: AtomicI64,
    /// When `skew` was last measured, so that the system's clocks are compared once a millisecond.
    measured_at: AtomicU64,
}

enum ClockSource {
    System(SystemClock),
    Supplied(Monotonic),
}

impl Timeline {
    pub fn new(clock: Option<Arc<dyn Clock>>) -> Self {
        let source = match clock {
            Some(clock) => ClockSource::Supplied(Monotonic::new(clock)),
            None => ClockSource::System(SystemClock::new()),
        };
        Timeline {
            locks: LockId::next(),
            source,
            skew: AtomicI64::new(0),
            measured_at: AtomicU64::new(0),
        }
    }

    #[inline]
    pub fn now(&self) -> Time {
        match &self.source {
            ClockSource::System(clock) => Time(clock.now_ms()),
            ClockSource::Supplied(clock) => clock.now(),
        }
    }

    /// How long to sleep for `deadline`.
    pub fn until(&self, deadline: Deadline) -> Duration {
        match &self.source {
            ClockSource::System(clock) => clock.until(deadline.0),
            ClockSource::Supplied(clock) => Time(deadline.0).since(clock.now()),
        }
    }

    pub fn wake_on_jump(&self, waker: Waker) {
        if let ClockSource::Supplied(monotonic) = &self.source {
            monotonic.clock.wake_on_jump(waker);
        }
    }

    /// `time` in Unix milliseconds, by the wall clock as it stands at `now`.
    #[inline]
    pub fn unix_ms(&self, time: Time, now: Time) -> i64 {
        let skew = match &self.source {
            ClockSource::System(_) if self.measured_at.load(Relaxed) >= now.0 => {
                self.skew.load(Relaxed)
            }
            _ => self.measure_skew(now),
        };
        skew.saturating_add_unsigned(time.0)
    }

    /// The same as a calendar time.
    pub fn calendar(&self, time: Time, now: Time) -> SystemTime {
        system_time(self.unix_ms(time, now))
    }

    #[cold]
    fn measure_skew(&self, now: Time) -> i64 {
        let known = self.skew.load(Relaxed);
        let wall = unix_ms(match &self.source {
            ClockSource::System(_) => SystemTime::now(),
            ClockSource::Supplied(monotonic) => monotonic.clock.wall(),
        });
        self.measured_at.store(now.0, Relaxed);
        // Two clocks round differently, which must not make converted times wobble.
        let most = wall.saturating_sub_unsigned(now.0);
        if most.abs_diff(known) <= 1 {
            return known;
        }
        // The wall clock stepped, or just time has passed since `now` was read.
        let least = wall.saturating_sub_unsigned(self.now().0);
        if (least.saturating_sub(1)..=most.saturating_add(1)).contains(&known) {
            return known;
        }
        self.skew.store(least, Relaxed);
        least
    }
}

/// A supplied clock, with its steps back taken out.
struct Monotonic {
    clock: Arc<dyn Clock>,
    /// What to add to the clock's reading. It starts the timeline at Unix time.
    offset: AtomicI64,
    latest: AtomicU64,
    adjusting: Mutex<()>,
}

impl Monotonic {
    fn new(clock: Arc<dyn Clock>) -> Self {
        let start = unix_ms(clock.wall()).clamp(0, Time::LAST.0 as i64 / 2);
        let offset = AtomicI64::new(start - reading(&*clock));
        Monotonic { clock, offset, latest: AtomicU64::new(start as u64), adjusting: Mutex::new(()) }
    }

    fn now(&self) -> Time {
        let (latest, time) = self.read();
        if time < latest {
            return self.absorb_step_back();
        }
        if time > latest {
            self.latest.fetch_max(time as u64, SeqCst);
        }
        Time(time as u64)
    }

    /// The clock is read last: only then does a result below `latest` prove a step back.
    fn read(&self) -> (i64, i64) {
        let (latest, offset) = (self.latest.load(SeqCst), self.offset.load(SeqCst));
        (latest as i64, reading(&*self.clock).saturating_add(offset).min(Time::LAST.0 as i64))
    }

    #[cold]
    fn absorb_step_back(&self) -> Time {
        let _alone = self.adjusting.lock();
        let (latest, time) = self.read();
        self.offset.fetch_add(latest.saturating_sub(time).max(0), SeqCst);
        Time(latest as u64)
    }
}

fn reading(clock: &dyn Clock) -> i64 {
    clock.elapsed().as_millis().min(i64::MAX as u128 / 2) as i64
}
