//! Resting a hook that fails or is slow on every call, so that it cannot take the cache's throughput with it.
//!
//! Each such call earns a rest in proportion to its cost. None is taken until two seconds have been
//! earned; from then on, each is followed by its rest. The first quick answer ends the run.
//!
//! The fault may lie with the entries and not the plugin. So a rest is only for calls that would read
//! what a bad one has read, until the run has lasted too long for a burst. Costs are in fuel and rests
//! on the cache's clock, so a simulation repeats exactly.

use std::collections::HashSet;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::reads::Reads;
use crate::base::time::{Deadline, Time};
use crate::rules::entry::Entry;

/// A call is slow if it costs this much more than its input allows: about a millisecond.
pub(super) const SLOW_FUEL: u64 = 1_000_000;
/// For the trap and the new instance, which burn no fuel.
const REST_PER_FAILURE: Duration = Duration::from_millis(5);
/// This leaves a guest that loops about a hundredth of a core,
const FAILED_FUEL_PER_MILLISECOND: u64 = 20_000;
/// and one that is slow about a tenth.
const SLOW_FUEL_PER_MILLISECOND: u64 = 100_000;
/// A plugin that has recovered is noticed within this.
const MAX_REST: Duration = Duration::from_secs(1);
const TOLERATED: Duration = Duration::from_secs(2);
/// After so long without a quick answer or a pause, the plugin is to blame.
const LONGEST_BURST: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_secs(2);
const MAX_KINDS_OF_READS: usize = 8;
const MAX_FINGERPRINTS: usize = 4096;

/// Why a call counts against its hook, with the fuel that it has cost.
#[derive(Clone, Copy)]
pub(super) enum BadCall {
    Failed(u64),
    Slow(u64),
}

#[derive(Default)]
pub(super) struct BackOff {
    /// Whether there is a run, which spares a healthy hook the lock.
    has_run: AtomicBool,
    record: Mutex<Record>,
}

#[derive(Default)]
struct Record {
    run: Run,
    /// What slow calls have earned. It outlasts a run and drains with time, so a slow hook that is
    /// seldom called is left alone.
    debt: Duration,
    debt_noted: Time,
}

#[derive(Default)]
struct Run {
    /// By failures since the last answer.
    earned: Duration,
    last_rest: Duration,
    resting_until: Option<Deadline>,
    has_rested: bool,
    /// The first and the last call since there was a pause.
    burst: Option<(Time, Time)>,
    kinds_of_reads: Vec<Reads>,
    fingerprints: HashSet<u64>,
}

impl BackOff {
    #[inline(always)]
    pub fn has_run(&self) -> bool {
        self.has_run.load(Relaxed)
    }

    /// Whether the hook may be called for `entry` now.
    pub fn admits(&self, entry: &Entry<'_>) -> bool {
        // Not the entry's time, which lies in the past when it is judged again.
        let (run, now) = (&mut self.record().run, entry.timeline.now());
        // A slow hook's answers are right, and a re-evaluation that went without them would do nothing.
        if entry.is_reevaluation && run.earned < TOLERATED {
            return true;
        }
        let is_broken = run.extend_burst(now) >= LONGEST_BURST;
        let Some(until) = run.resting_until.filter(|_| is_broken || run.has_met(entry)) else {
            return true;
        };
        if until.has_passed(now) {
            // One thread tries, and the others go on resting.
            run.resting_until = Some(now.after(run.last_rest));
        }
        until.has_passed(now)
    }

    /// Returns whether this call starts the rests.
    pub fn note(&self, call: BadCall, entry: &Entry<'_>, reads: Reads) -> bool {
        let (Record { run, debt, debt_noted }, now) = (&mut *self.record(), entry.timeline.now());
        self.has_run.store(true, Relaxed);
        run.remember(entry, reads.generalized(entry));
        run.extend_burst(now);
        *debt = debt.saturating_sub(now.since(std::mem::replace(debt_noted, now)));
        let (rest, account) = match call {
            BadCall::Failed(fuel) => {
                let for_fuel = Duration::from_millis(fuel / FAILED_FUEL_PER_MILLISECOND);
                (REST_PER_FAILURE + for_fuel, &mut run.earned)
            }
            BadCall::Slow(fuel) => {
                run.earned = Duration::ZERO;
                (Duration::from_millis(fuel / SLOW_FUEL_PER_MILLISECOND), debt)
            }
        };
        run.last_rest = rest.min(MAX_REST);
        *account = (*account + run.last_rest).min(TOLERATED + MAX_REST);
        run.resting_until = (*account >= TOLERATED).then(|| now.after(run.last_rest));
        run.resting_until.is_some() && !std::mem::replace(&mut run.has_rested, true)
    }

    /// Returns whether this ends the rests.
    pub fn note_quick_answer(&self) -> bool {
        let mut record = self.record();
        self.has_run.store(false, Relaxed);
        std::mem::take(&mut record.run).has_rested
    }

    fn record(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Run {
    /// Returns how long it has lasted.
    fn extend_burst(&mut self, now: Time) -> Duration {
        let unbroken = self.burst.filter(|&(_, last)| now.since(last) <= PAUSE);
        let first = unbroken.map_or(now, |(first, _)| first);
        self.burst = Some((first, now));
        now.since(first)
    }

    fn remember(&mut self, entry: &Entry<'_>, reads: Reads) {
        if self.kinds_of_reads.len() < MAX_KINDS_OF_READS && !self.kinds_of_reads.contains(&reads) {
            self.kinds_of_reads.push(reads);
        }
        if self.fingerprints.len() < MAX_FINGERPRINTS {
            self.fingerprints.insert(reads.fingerprint(entry));
        }
    }

    fn has_met(&self, entry: &Entry<'_>) -> bool {
        let mut kinds = self.kinds_of_reads.iter();
        kinds.any(|reads| self.fingerprints.contains(&reads.fingerprint(entry)))
    }
}
