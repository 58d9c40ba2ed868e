//! When the cache was last written, and last used at all: the clocks of `cache_ttl` and `cache_tti`.

use super::Memory;
use crate::base::sync::atomic::AtomicU64;
use crate::base::sync::atomic::Ordering::SeqCst;
use crate::base::time::{Deadline, Time};
use crate::settings::{CacheAction, Settings};

/// The time of the last write and of the last use. Each is `None` from when its timeout fires until
/// the next such use.
pub(crate) type LastUses = [Option<Time>; 2];

/// Holds each time plus one, and zero for `None`. All threads read it, but it is written at most
/// once a millisecond.
pub(crate) struct Activity([AtomicU64; 2]);

impl Activity {
    pub fn starting(now: Time) -> Self {
        Activity([(); 2].map(|()| AtomicU64::new(encode(Some(now)))))
    }

    pub fn last_uses(&self) -> LastUses {
        self.0.each_ref().map(|last| last.load(SeqCst).checked_sub(1).map(Time))
    }

    /// Takes `new` in place of `old`. A use that has come since `old` was read stays, if it is later.
    pub fn update(&self, old: LastUses, new: LastUses) {
        for ((last, old), new) in self.0.iter().zip(old).zip(new) {
            if last.compare_exchange(encode(old), encode(new), SeqCst, SeqCst).is_err() {
                last.fetch_max(encode(new), SeqCst);
            }
        }
    }

    pub fn deadline(&self, settings: &Settings) -> Deadline {
        first_timeout(self.last_uses(), settings).map_or(Deadline::NEVER, |(deadline, ..)| deadline)
    }

    /// Whether the whole cache is to expire before anything else happens.
    #[inline(always)]
    pub fn is_overdue(&self, settings: &Settings, now: Time) -> bool {
        settings.has_timeouts() && self.deadline(settings).has_passed(now)
    }

    /// A timeout that has been changed starts afresh.
    pub fn follow_settings(&self, old: &Settings, new: &Settings, now: Time) {
        for ((last, old), new) in self.0.iter().zip(old.timeouts()).zip(new.timeouts()) {
            if old != new {
                restart(last, now);
            }
        }
    }
}

impl Memory {
    /// Restarts the cache's idle time and, for a write, its time to live.
    pub fn note_use(&self, settings: &Settings, now: Time, is_write: bool) {
        let [last_write, last_use] = &self.activity.0.0;
        if restart(last_use, now) | (is_write && restart(last_write, now)) {
            self.alarm.ring_by(self.activity.deadline(settings));
        }
    }
}

/// The earlier of the running timeouts: its deadline, its action, and its place in `last_uses`.
pub(crate) fn first_timeout(
    last_uses: LastUses,
    settings: &Settings,
) -> Option<(Deadline, CacheAction, usize)> {
    let running = (0..2).filter_map(|at| Some((last_uses[at]?, settings.timeouts()[at]?, at)));
    let timeouts =
        running.map(|(last, timeout, at)| (last.after(timeout.after), timeout.action, at));
    timeouts.min_by_key(|&(deadline, ..)| deadline)
}

/// Returns whether it had been stopped.
fn restart(last: &AtomicU64, now: Time) -> bool {
    last.load(SeqCst) <= now.0 && last.fetch_max(encode(Some(now)), SeqCst) == 0
}

fn encode(time: Option<Time>) -> u64 {
    time.map_or(0, |time| time.0 + 1)
}
