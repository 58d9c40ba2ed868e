//! Where time comes from.

pub mod manual;
mod system;
mod ticks;
pub mod timeline;

use std::task::Waker;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// A source of time to use instead of the system's. See [`ManualClock`](crate::ManualClock) for tests.
pub trait Clock: Send + Sync + 'static {
    /// The time since any fixed moment. Deadlines run on this; a step back counts as no time.
    fn elapsed(&self) -> Duration;

    /// The calendar time, for hooks and events. Its steps move no deadline.
    fn wall(&self) -> SystemTime {
        SystemTime::now()
    }

    /// Called once by each cache. The sweeper sleeps in real time, so a clock that jumps ahead
    /// of it should keep `waker` and wake it after each jump.
    fn wake_on_jump(&self, waker: Waker) {
        drop(waker);
    }
}

pub(crate) fn system_time(unix_ms: i64) -> SystemTime {
    let distance = Duration::from_millis(unix_ms.unsigned_abs());
    let time = if unix_ms < 0 {
        UNIX_EPOCH.checked_sub(distance)
    } else {
        UNIX_EPOCH.checked_add(distance)
    };
    time.unwrap_or(UNIX_EPOCH)
}

pub(super) fn unix_ms(time: SystemTime) -> i64 {
    let whole = |distance: Duration| i64::try_from(distance.as_millis()).unwrap_or(i64::MAX);
    time.duration_since(UNIX_EPOCH).map_or_else(|before| -whole(before.duration()), whole)
}
