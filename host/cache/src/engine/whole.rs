//! What happens to the whole cache at once: clearing, closing, and whole-cache expiry.

use super::shard::{Guard, Status};
use super::visit::Visit;
use super::{Engine, Observation, Operation};
use crate::events::Wakeups;
use crate::settings::{CacheTimeout, Settings};
use crate::store::Store;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::SeqCst;
use crate::time::{Deadline, Time};
use crate::{Action, CacheAction, Event, EventKind, Result};

/// When the cache was last written, and last used at all.
pub(super) struct Activity {
    pub write: Stopwatch,
    pub any_use: Stopwatch,
}

/// The time of the latest use plus one, or zero once its timeout has fired. All threads read it,
/// but it is written at most once a millisecond.
pub(super) struct Stopwatch(AtomicU64);

impl Stopwatch {
    /// Returns whether it had been stopped.
    pub fn restart(&self, now: Time) -> bool {
        self.0.load(SeqCst) <= now.0 && self.0.fetch_max(now.0 + 1, SeqCst) == 0
    }

    fn deadline(&self, timeout: Option<CacheTimeout>) -> Deadline {
        let started = self.0.load(SeqCst).checked_sub(1);
        started
            .zip(timeout)
            .map_or(Deadline::NEVER, |(started, timeout)| Time(started).after(timeout.after))
    }
}

impl Activity {
    pub fn starting(now: Time) -> Self {
        Activity {
            write: Stopwatch(AtomicU64::new(now.0 + 1)),
            any_use: Stopwatch(AtomicU64::new(now.0 + 1)),
        }
    }

    pub fn deadline(&self, settings: &Settings) -> Deadline {
        self.write.deadline(settings.cache_ttl).min(self.any_use.deadline(settings.cache_tti))
    }

    /// Stops the earliest timeout that has passed, and returns it.
    fn take_due(&self, settings: &Settings, now: Time) -> Option<(Deadline, CacheAction)> {
        let timers = [(&self.write, settings.cache_ttl), (&self.any_use, settings.cache_tti)];
        let (watch, timeout) =
            timers.into_iter().min_by_key(|(watch, timeout)| watch.deadline(*timeout))?;
        let deadline = Some(watch.deadline(timeout)).filter(|deadline| deadline.has_passed(now))?;
        watch.0.store(0, SeqCst);
        Some((deadline, timeout?.action))
    }
}

impl Visit<'_> {
    /// Restarts the cache's idle time and, for a write, its time to live.
    #[inline(always)]
    pub fn note_use(&self, is_write: bool) {
        if self.shard.settings.expires_as_a_whole() {
            self.engine.restart_timeouts(&self.shard.settings, self.now, is_write);
        }
    }
}

impl Engine {
    fn restart_timeouts(&self, settings: &Settings, now: Time, is_write: bool) {
        let was_stopped =
            self.activity.any_use.restart(now) | (is_write && self.activity.write.restart(now));
        if was_stopped {
            self.alarm.ring_by(self.activity.deadline(settings));
        }
    }

    /// Clears or closes the cache.
    pub fn end_entries(&self, action: CacheAction) -> Result<()> {
        self.sweep()?;
        let mut guards = self.lock_all()?;
        let garbage = self.apply(&mut guards, action, None);
        drop(guards);
        drop(garbage);
        Ok(())
    }

    /// Acts on a whole-cache timeout that has passed, unless another thread has done so.
    pub(super) fn expire_whole(&self) -> Result<()> {
        let mut guards = self.lock_all()?;
        let Some((deadline, action)) = self.activity.take_due(&guards[0].settings, guards[0].now)
        else {
            return Ok(());
        };
        let garbage = self.apply(&mut guards, action, Some(deadline));
        drop(guards);
        drop(garbage);
        // Locking a shard is what makes it drop its invalidated values.
        self.for_each_shard(|_| {})
    }

    /// Returns the old stores, so that they are freed with no lock held.
    pub(super) fn apply(
        &self,
        guards: &mut [Guard<'_>],
        action: CacheAction,
        deadline: Option<Deadline>,
    ) -> Vec<Store> {
        let at = deadline.map_or(guards[0].now, |deadline| Time(deadline.0));
        let (mut garbage, mut wakeups) = (Vec::new(), Wakeups::default());
        for guard in guards.iter_mut() {
            // Entries whose own deadlines came first still send their events.
            let mut visit = Visit { now: at, ..guard.visit() };
            visit.finish_invalidation();
            while visit.step().is_some() {}
            wakeups.take_from(&mut guard.wakeups);
            guard.flights.clear();
            guard.change_all_watched();
            guard.status = match action {
                CacheAction::Clear => Status::Open,
                CacheAction::Invalidate => Status::Invalidated(at),
                CacheAction::Destroy => Status::Closed,
            };
            if action != CacheAction::Invalidate {
                garbage.push(guard.take_store());
                guard.report_usage();
            }
        }
        // The last lock to be released is the one to wake the subscribers.
        let mut visit = guards[guards.len() - 1].visit();
        visit.shard.wakeups.take_from(&mut wakeups);
        visit.shard.counts.cleared += 1;
        self.tap.record(Observation::new(b"", visit.now, Operation::Clear));
        visit.send(Event {
            deadline: deadline.map(|_| visit.system_time(at)),
            action: match action {
                CacheAction::Clear => None,
                CacheAction::Invalidate => Some(Action::Invalidate),
                CacheAction::Destroy => Some(Action::Destroy),
            },
            ..Event::new(EventKind::Cleared, visit.system_time(visit.now))
        });
        if action == CacheAction::Destroy {
            self.events.close(&mut visit.shard.wakeups);
        }
        garbage
    }
}
