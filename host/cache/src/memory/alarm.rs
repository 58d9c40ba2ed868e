//! Waking the sweeper in time.
//!
//! No wake-up is lost because the two sides go in opposite orders. A writer publishes its next
//! work and then reads the alarm; the sweeper resets the alarm and then reads the next work.

use std::sync::Weak;
use std::time::Duration;

use crate::base::clock::timeline::Timeline;
use crate::base::error::Result;
use crate::base::sweepers::{Registration, Sweep};
use crate::base::sync::atomic::AtomicU64;
use crate::base::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::base::time::{Deadline, Time, millis};
use crate::settings::{ExpiryMode, Settings};

pub(crate) struct Alarm {
    /// The sweeper will look at this cache by then.
    at: AtomicU64,
    sweeper: Registration,
    /// Sweep intervals count from here.
    origin: Time,
    lag_ms: AtomicU64,
    max_lag_ms: AtomicU64,
}

impl Alarm {
    pub fn new(sweeper: Registration, origin: Time) -> Self {
        let (lag_ms, max_lag_ms) = Default::default();
        Alarm { at: AtomicU64::new(Deadline::NEVER.0), sweeper, origin, lag_ms, max_lag_ms }
    }

    /// Makes sure that the sweeper looks by `deadline`. Woken, it works out how long to sleep.
    pub fn ring_by(&self, deadline: Deadline) {
        if deadline.0 < self.at.load(SeqCst) && deadline.0 < self.at.fetch_min(deadline.0, SeqCst) {
            self.sweeper.wake();
        }
    }

    /// Has the sweeper look again at everything.
    pub fn ring_now(&self) {
        self.sweeper.wake();
    }

    /// When the sweeper is to do work that comes due at `due`.
    pub fn sweep_time(&self, due: Deadline, settings: &Settings) -> Deadline {
        match (settings.expiry, settings.sweep_interval) {
            (ExpiryMode::Lazy, _) => Deadline::NEVER,
            (ExpiryMode::Eager, None) => due,
            (ExpiryMode::Eager, Some(interval)) => {
                let offset =
                    due.0.saturating_sub(self.origin.0).checked_next_multiple_of(millis(interval));
                Deadline(offset.unwrap_or(u64::MAX).saturating_add(self.origin.0))
            }
        }
    }

    pub fn start(&self, cache: Weak<dyn Sweep>) -> Result<()> {
        self.sweeper.start(cache)
    }

    /// For a supplied clock that has jumped, perhaps past the alarm.
    pub fn ring_if_due(&self, now: Time) {
        if Deadline(self.at.load(SeqCst)).has_passed(now) {
            self.ring_now();
        }
    }

    /// For the sweeper, before it works out when it next has work.
    pub fn reset(&self) {
        self.at.store(Deadline::NEVER.0, SeqCst);
    }

    /// For the sweeper, after that. Returns how long it may sleep.
    pub fn set(&self, next: Deadline, timeline: &Timeline) -> Option<Duration> {
        self.at.fetch_min(next.0, SeqCst);
        (next != Deadline::NEVER).then(|| timeline.until(next))
    }

    pub fn note_lag(&self, ms: u64) {
        self.lag_ms.store(ms, Relaxed);
        self.max_lag_ms.fetch_max(ms, Relaxed);
    }

    /// The latest lag and the greatest, in milliseconds.
    pub fn lag(&self) -> (u64, u64) {
        (self.lag_ms.load(Relaxed), self.max_lag_ms.load(Relaxed))
    }
}
