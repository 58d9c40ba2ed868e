//! Resting a hook that fails on every call, so that it cannot take the cache's throughput with it.
//!
//! Each failure earns a rest in proportion to its cost. None is taken until an unbroken run of
//! failures has earned two seconds; from then on, each is followed by its rest. The first success
//! ends the run. Costs are in fuel and rests on the cache's clock, so a simulation repeats exactly.

use std::hash::BuildHasher;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use foldhash::fast::FixedState;

use crate::base::time::Deadline;
use crate::rules::entry::Entry;

/// For the trap and the new instance, which burn no fuel.
const REST_PER_FAILURE: Duration = Duration::from_millis(5);
/// This leaves a guest that loops about a hundredth of a core.
const FUEL_PER_MILLISECOND_OF_REST: u64 = 20_000;
/// A loop over a large value would otherwise hold up healthy keys for ten seconds.
const MAX_REST: Duration = Duration::from_secs(1);
const TOLERATED: Duration = Duration::from_secs(2);
/// Until this many keys have failed, the fault may lie with them, and other keys are still asked.
const KEYS_TO_BLAME_ALL: usize = 16;

#[derive(Default)]
pub(super) struct BackOff {
    /// Whether there is a run, which spares a healthy hook the lock.
    is_failing: AtomicBool,
    run: Mutex<Run>,
}

#[derive(Default)]
struct Run {
    earned: Duration,
    last_rest: Duration,
    resting_until: Option<Deadline>,
    keys: Vec<u64>,
}

impl BackOff {
    #[inline(always)]
    pub fn is_failing(&self) -> bool {
        self.is_failing.load(Relaxed)
    }

    /// Whether the hook may be called for `entry` now.
    pub fn admits(&self, entry: &Entry<'_>) -> bool {
        let mut run = self.run();
        let is_suspect = run.keys.len() == KEYS_TO_BLAME_ALL || run.keys.contains(&hash(entry));
        let Some(until) = run.resting_until.filter(|_| is_suspect) else { return true };
        // Not the entry's time, which lies in the past when it is judged again.
        let now = entry.timeline.now();
        if until.has_passed(now) {
            // One thread tries, and the others go on resting.
            run.resting_until = Some(now.after(run.last_rest));
        }
        until.has_passed(now)
    }

    /// Returns whether this failure starts the rests.
    pub fn note_failure(&self, entry: &Entry<'_>, fuel: u64) -> bool {
        let mut run = self.run();
        self.is_failing.store(true, Relaxed);
        if run.keys.len() < KEYS_TO_BLAME_ALL && !run.keys.contains(&hash(entry)) {
            run.keys.push(hash(entry));
        }
        let for_fuel = Duration::from_millis(fuel / FUEL_PER_MILLISECOND_OF_REST);
        run.last_rest = MAX_REST.min(REST_PER_FAILURE + for_fuel);
        run.earned = run.earned.saturating_add(run.last_rest);
        let until = entry.timeline.now().after(run.last_rest);
        run.earned >= TOLERATED && run.resting_until.replace(until).is_none()
    }

    /// Returns whether this ends the rests.
    pub fn note_success(&self) -> bool {
        let mut run = self.run();
        self.is_failing.store(false, Relaxed);
        std::mem::take(&mut *run).resting_until.is_some()
    }

    fn run(&self) -> MutexGuard<'_, Run> {
        self.run.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn hash(entry: &Entry<'_>) -> u64 {
    FixedState::default().hash_one(entry.key)
}
