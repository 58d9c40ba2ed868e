//! A clock for tests and simulations.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::Clock;

/// A clock that moves only when told to. Clones share their time.
///
/// ```
/// # use std::time::Duration;
/// let clock = wane::ManualClock::new();
/// let cache = wane::Cache::builder().ttl(Duration::from_secs(60)).clock(clock.clone()).build()?;
/// cache.put("key", "value")?;
/// clock.advance(Duration::from_secs(60));
/// assert_eq!(cache.get("key")?, None);
/// # Ok::<(), wane::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ManualClock(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    elapsed: Duration,
    wall: SystemTime,
    wakers: Arc<[Waker]>,
}

impl ManualClock {
    /// A clock whose calendar time starts at 2030-01-01T00:00:00Z.
    pub fn new() -> Self {
        Self::starting_at(UNIX_EPOCH + Duration::from_secs(1_893_456_000))
    }

    /// A clock whose calendar time starts at `wall`.
    pub fn starting_at(wall: SystemTime) -> Self {
        ManualClock(Arc::new(Mutex::new(State {
            elapsed: Duration::ZERO,
            wall,
            wakers: Arc::new([]),
        })))
    }

    /// Lets `time` pass.
    pub fn advance(&self, time: Duration) {
        let mut state = self.state();
        state.elapsed = state.elapsed.saturating_add(time);
        state.wall = state.wall.checked_add(time).unwrap_or(state.wall);
        let wakers = Arc::clone(&state.wakers);
        drop(state);
        wakers.iter().for_each(Waker::wake_by_ref);
    }

    /// Steps the calendar time alone, as a correction of the system's clock does.
    pub fn set_wall(&self, wall: SystemTime) {
        self.state().wall = wall;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Default for ManualClock {
    fn default() -> Self {
        Self::new()
    }
}

impl Clock for ManualClock {
    fn elapsed(&self) -> Duration {
        self.state().elapsed
    }

    fn wall(&self) -> SystemTime {
        self.state().wall
    }

    fn wake_on_jump(&self, waker: Waker) {
        let mut state = self.state();
        state.wakers = state.wakers.iter().cloned().chain([waker]).collect();
    }
}
