//! Expiring entries on time, in memory and on disk, and the other work of the background thread.
//!
//! The wheel and the disk's index only say which keys to look at. Looking expires an entry just as
//! any operation would, so each expires once, whichever of them finds it first.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::{Locked, Tiers};
use crate::Result;
use crate::events::Wakeups;
use crate::sweepers::Sweep;
use crate::time::{Deadline, Time};

const BATCH: usize = 64;
/// Often enough for the disk to sync each write within a second.
const UPKEEP_INTERVAL: Duration = Duration::from_millis(250);

/// How far the search for idle entries has come.
#[derive(Default)]
pub(super) struct IdleSearch {
    position: u32,
    last_ended: Time,
}

impl Tiers {
    pub(super) fn start_sweeping(self: &Arc<Self>) -> Result<()> {
        self.alarm.start(&self.engine.timeline, Arc::downgrade(self), |tiers| {
            (&tiers.alarm, &tiers.engine.timeline)
        })?;
        self.alarm.ring_now();
        Ok(())
    }

    /// Expires all that is due, and returns how many entries that was. `all` is the lock on every
    /// key, if this thread holds it.
    pub fn sweep(&self, all: Option<&Locked<'_>>) -> Result<u64> {
        self.sweep_until(self.engine.open_now()?, all)
    }

    pub(super) fn sweep_until(&self, now: Time, all: Option<&Locked<'_>>) -> Result<u64> {
        let mut expired = 0;
        while self.next_work().has_passed(now) {
            expired += self.sweep_batch(now, all)?;
        }
        Ok(expired)
    }

    fn next_work(&self) -> Deadline {
        let in_memory = self.memory().next_work();
        self.disk().map_or(in_memory, |disk| disk.next_work().min(in_memory))
    }

    fn sweep_batch(&self, now: Time, all: Option<&Locked<'_>>) -> Result<u64> {
        let on_disk = self.disk().map_or(Ok(Vec::new()), |disk| disk.soonest(Some(now), BATCH))?;
        let in_memory =
            std::iter::from_fn(|| self.memory().due(self.engine.timeline.now())).take(BATCH);
        let (mut expired, mut wakeups) = (0, Wakeups::default());
        for key in in_memory.chain(on_disk) {
            let own;
            let locked = match all {
                Some(all) => all,
                None => {
                    own = self.lock_key(&key);
                    &own
                }
            };
            // The disk now knows of the damage, and removes the entry when it is next asked.
            let Some(kept) = self.find(&key)?.filter(|kept| kept.damage.is_none()) else {
                continue;
            };
            let (deadline, now) = (kept.entry.life.deadline, self.engine.timeline.now());
            if deadline.has_passed(now) {
                self.apply(locked, &key, None, &mut wakeups, |_| Ok(()))?;
                self.alarm.note_lag(now.0 - deadline.0);
                expired += 1;
            } else if kept.row.is_some() {
                self.save_again(&key, &kept)?;
            }
        }
        // Only an entry from disk can have added to memory, by leaving its key there.
        if all.is_none() && self.disk().is_some() {
            self.make_room(None);
        }
        Ok(expired)
    }

    /// Looks at a batch of the entries in memory, and returns when to go on.
    fn move_idle(&self, idle: Duration, now: Time) -> Result<Deadline> {
        let mut search = self.idle_search.lock();
        let next_pass = |ended: Time| ended.after(idle / 2);
        if !next_pass(search.last_ended).has_passed(now) {
            return Ok(next_pass(search.last_ended));
        }
        let (batch, next) = self.list_memory(search.position);
        for listed in batch.into_iter().filter(|listed| listed.accessed.after(idle).has_passed(now))
        {
            let mut wakeups = Wakeups::default();
            self.move_out(&self.lock_key(&listed.key), &listed.key, &mut wakeups)?;
        }
        self.make_room(None);
        search.position = next.unwrap_or(0);
        if next.is_none() {
            search.last_ended = now;
        }
        Ok(next_pass(search.last_ended))
    }

    fn work_in_background(&self) -> Result<Deadline> {
        let (settings, now) = (self.engine.settings(), self.engine.open_now()?);
        let has_upkeep = self.disk().is_some_and(|disk| disk.upkeep());
        if self.alarm.sweep_time(self.next_work(), &settings).has_passed(now) {
            self.sweep_batch(now, None)?;
        }

        let idle = settings
            .overflow_after_idle
            .map_or(Ok(Deadline::NEVER), |idle| self.move_idle(idle, now))?;
        let next = self.alarm.sweep_time(self.next_work(), &settings).min(idle);
        Ok(if has_upkeep { now.into() } else { next })
    }
}

impl Sweep for Tiers {
    fn sweep_in_background(&self) -> Option<Duration> {
        self.alarm.reset();
        match self.work_in_background() {
            Ok(next) => {
                self.is_failing.store(false, Relaxed);
                let sleep = self.alarm.set(next, &self.engine.timeline);
                sleep.into_iter().chain(self.disk().map(|_| UPKEEP_INTERVAL)).min()
            }
            Err(crate::Error::Closed) => None,
            Err(error) => {
                if !self.is_failing.swap(true, Relaxed) {
                    tracing::error!("cannot expire entries: {error}");
                }
                Some(UPKEEP_INTERVAL)
            }
        }
    }
}
