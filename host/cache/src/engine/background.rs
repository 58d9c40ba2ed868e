//! What the sweeper does for a cache, and when. With nothing due, it is not woken at all.
//!
//! It sleeps until the earliest bucket of any shard's wheel, and does a bounded number of steps for
//! each hold of a lock. It also gives up loads that outlast `load_timeout`.

use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};
use std::time::Duration;

use super::{Blocking, Engine};
use crate::backend::Backend;
use crate::base::error::{Error, Result};
use crate::base::sweepers::Sweep;
use crate::base::time::{Deadline, Time};
use crate::base::usage::Usage;
use crate::memory::Memory;
use crate::settings::Settings;

/// How soon to try again when a key was locked, and after a failure.
const LOCKED_RETRY: Duration = Duration::from_millis(5);
const FAILURE_RETRY: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct BackgroundState {
    /// The last round failed, and that has been logged.
    is_failing: bool,
    /// How far the search for idle entries has come, and when its last pass ended.
    idle_cursor: u64,
    idle_pass_ended: Time,
}

impl Engine {
    pub(super) fn start_background(self: &Arc<Self>) -> Result<()> {
        self.memory
            .timeline
            .wake_on_jump(Waker::from(Arc::new(ClockJump(Arc::downgrade(&self.memory)))));
        self.memory.alarm.start(Arc::downgrade(self) as Weak<dyn Sweep>)?;
        if self.backend.is_some() || self.memory.settings().has_timeouts() {
            self.memory.alarm.ring_now();
        }
        Ok(())
    }

    /// Does a bounded amount of expiring and moving. Returns whether locked keys have held some up.
    fn work(&self, state: &mut BackgroundState, settings: &Settings) -> Result<bool> {
        let (Memory { alarm, timeline, .. }, mut locked) = (&*self.memory, Vec::new());
        if self.is_overdue() {
            self.expire_cache(Blocking::No)?;
            return Ok(self.is_overdue());
        }
        let now = timeline.now();
        let is_due = |due| alarm.sweep_time(due, settings).has_passed(now);
        self.sweep_memory(is_due)?;
        let mut is_held_up = false;
        if self.backend.as_ref().is_some_and(|backend| is_due(backend.next_due())) {
            // One batch, but go on past any whose keys are all locked.
            let mut batches =
                std::iter::from_fn(|| self.sweep_backend_batch(now, &mut locked).transpose());
            let has_expired_some =
                batches.find(|batch| !matches!(batch, Ok(0))).transpose()?.is_some();
            is_held_up = !has_expired_some && !locked.is_empty();
        }
        if let Some(idle) = settings
            .overflow_after_idle
            .filter(|_| self.next_idle_search(state, settings).has_passed(now))
        {
            self.move_idle(state, idle, now)?;
        }
        Ok(is_held_up)
    }

    /// Looks at a batch of the entries in memory.
    fn move_idle(&self, state: &mut BackgroundState, idle: Duration, now: Time) -> Result<()> {
        let (mut keys, next) = self.select(state.idle_cursor, |header| {
            header.history().accessed.after(idle).has_passed(now)
        })?;
        state.idle_cursor = next.unwrap_or(0);
        if next.is_none() {
            state.idle_pass_ended = now;
        }
        if let Some(mut guard) = self.key_locks.try_lock().filter(|_| !keys.is_empty()) {
            keys.retain(|key| guard.try_add(self.memory.hasher.hash(key)));
            self.move_out(keys)?;
        }
        self.make_room(None);
        Ok(())
    }

    fn next_idle_search(&self, state: &BackgroundState, settings: &Settings) -> Deadline {
        let has_entries = || self.memory.exceeds(Usage::default());
        let idle = settings.overflow_after_idle.filter(|_| has_entries());
        idle.map_or(Deadline::NEVER, |idle| state.idle_pass_ended.after(idle / 2))
    }
}

impl Sweep for Engine {
    fn sweep_in_background(&self) -> Option<Duration> {
        let (Memory { alarm, activity, timeline, .. }, backend) =
            (&*self.memory, self.backend.as_deref());
        let (mut state, settings) = (self.background.lock(), self.memory.settings());
        drop(self.memory.lock(0).ok()?);
        self.give_up_overdue_loads();
        backend.inspect(|backend| backend.upkeep());
        let worked = self.work(&mut state, &settings);
        let pause = match &worked {
            Ok(is_held_up) => {
                if *is_held_up {
                    LOCKED_RETRY
                } else {
                    Duration::ZERO
                }
            }
            Err(Error::Closed) => return None,
            Err(error) if !state.is_failing => {
                tracing::error!("cannot expire entries: {error}");
                FAILURE_RETRY
            }
            Err(_) => FAILURE_RETRY,
        };
        state.is_failing = worked.is_err();

        // Not before the work, which would ring the alarm again.
        alarm.reset();
        let in_memory = self.memory.next_work().map(|(_, due)| due).min()?;
        let due = in_memory.min(backend.map_or(Deadline::NEVER, Backend::next_due));
        let next = alarm
            .sweep_time(due, &settings)
            .min(activity.deadline(&settings))
            .min(self.next_idle_search(&state, &settings));
        let next = next
            .max(timeline.now().after(pause))
            .min(backend.map_or(Deadline::NEVER, Backend::next_upkeep))
            .min(self.loading.next_deadline());
        alarm.set(next, timeline)
    }
}

/// Wakes the sweeper when a supplied clock has jumped past the alarm.
struct ClockJump(Weak<Memory>);

impl Wake for ClockJump {
    fn wake(self: Arc<Self>) {
        self.0.upgrade().inspect(|memory| memory.alarm.ring_if_due(memory.timeline.now()));
    }
}
