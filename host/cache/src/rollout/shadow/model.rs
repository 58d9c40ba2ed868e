//! The sampled keys as they would be under the candidate.
//!
//! The traffic was shaped by the live policy: an application fills the cache after a miss. So where
//! only the model misses, it takes the value that was read, as if the application had loaded it.
//! Where only the model hits, it ignores the write that fills the live cache.

use std::collections::{HashSet, VecDeque};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use bytes::Bytes;

use super::{ShadowExample, ShadowOccasion, ShadowReport};
use crate::bounds::Usage;
use crate::clock::system_time;
use crate::engine::{Engine, Exported, Observation, Operation, Sample};
use crate::policy::{History, Rules, Source};
use crate::settings::Settings;
use crate::sweepers::Sweepers;
use crate::time::Time;
use crate::{CacheAction, ExpiryMode, LockedEntry, LogLine, ManualClock, Result};

/// The model holds values, for hooks to read.
const MAX_BYTES: u64 = 256 << 20;
/// An application that never fills the cache must not make the set of these grow for ever.
const MAX_AWAITED_FILLS: usize = 10_000;

const KEPT_LINES: usize = 20;

pub(super) struct Model {
    engine: Arc<Engine>,
    clock: ManualClock,
    sample: Sample,
    notes: Notes,
    log: Arc<Mutex<VecDeque<LogLine>>>,
}

#[derive(Default)]
struct Notes {
    report: ShadowReport,
    live_hits: u64,
    candidate_hits: u64,
    awaited_fills: HashSet<Bytes>,
    /// Other nodes write to the cache, and their writes are not observed.
    has_other_writers: bool,
}

impl Model {
    /// Its timeline is the live cache's, on which it is `now`.
    pub fn new(candidate: &Settings, sample: Sample, now: Time) -> Result<Self> {
        let whole = if candidate.evicts_at_bound() { candidate.bound } else { Usage::UNBOUNDED };
        let share = |amount: u64| ((amount as f64 * sample.share()).round() as u64).max(1);
        let log = Arc::<Mutex<VecDeque<LogLine>>>::default();
        let lines = Arc::clone(&log);
        let policy = candidate.rules.policy.apart(move |line| {
            let mut lines = lines.lock().unwrap_or_else(PoisonError::into_inner);
            lines.push_back(line);
            if lines.len() > KEPT_LINES {
                lines.pop_front();
            }
        });
        let settings = Settings {
            rules: Rules { policy: candidate.confine(policy), ..candidate.rules.clone() },
            bound: Usage {
                entries: share(whole.entries),
                bytes: share(whole.bytes).min(MAX_BYTES),
            },
            max_key_size: usize::MAX,
            max_value_size: usize::MAX,
            eviction: candidate.eviction,
            expiry: ExpiryMode::Lazy,
            ..Settings::default()
        };
        let clock = ManualClock::starting_at(system_time(now.0.cast_signed()));
        let engine =
            Engine::start(settings, Some(Arc::new(clock.clone())), None, Sweepers::global())?;
        let report = ShadowReport { warming_up: true, ..ShadowReport::default() };
        let notes =
            Notes { report, has_other_writers: candidate.is_clustered(), ..Notes::default() };
        Ok(Model { engine, clock, sample, notes, log })
    }

    pub fn end_warm_up(&mut self) {
        self.notes.report.warming_up = false;
    }

    pub fn replay(&mut self, observation: &Observation) {
        self.advance_to(observation.at);
        // An entry that is too large for the model's share of the bound is as good as evicted.
        _ = match observation.operation {
            Operation::Clear => self.engine.end_entries(CacheAction::Clear),
            _ => self
                .engine
                .with_entry(&observation.key, None, |entry| self.notes.replay(observation, entry)),
        };
    }

    pub fn advance_to(&self, time: Time) {
        let ahead = time.since(self.engine.timeline.now());
        if !ahead.is_zero() {
            self.clock.advance(ahead);
        }
    }

    pub fn report(&self) -> ShadowReport {
        _ = self.engine.sweep();
        let Notes { report, live_hits, candidate_hits, .. } = &self.notes;
        let ratio = |hits: u64| (report.reads > 0).then(|| hits as f64 / report.reads as f64);
        let mut report = report.clone();
        report.logs =
            self.log.lock().unwrap_or_else(PoisonError::into_inner).iter().cloned().collect();
        (report.live.hit_ratio, report.candidate.hit_ratio) =
            (ratio(*live_hits), ratio(*candidate_hits));
        report.candidate.entries =
            (self.engine.stats().entries as f64 / self.sample.share()).round() as u64;
        report
    }
}

impl Notes {
    fn replay(&mut self, observation: &Observation, entry: &mut LockedEntry<'_>) -> Result<()> {
        let Observation { key, at, operation, life, .. } = observation;
        let live = life
            .map_or(Duration::ZERO, |life| life.deadline.remaining(*at).unwrap_or(Duration::MAX));
        let is_pinned = life.is_some_and(|life| life.source() == Source::Caller);
        let is_fill = !self.awaited_fills.is_empty() && self.awaited_fills.remove(key);
        if observation.is_under_view {
            self.mirror(observation, entry);
            return Ok(());
        }
        let occasion = match operation {
            Operation::Hit { entry: read, ttl } => {
                let may_have_missed_it = self.report.warming_up || self.has_other_writers;
                if may_have_missed_it
                    && entry.history().is_none_or(|own| own.updated < read.history.updated)
                {
                    entry.remove();
                    entry.adopt(read)?;
                }
                if !self.read(entry, true, *ttl) {
                    entry.put(&read.value, is_pinned.then_some(live))?;
                }
                ShadowOccasion::Read
            }
            Operation::Miss if self.read(entry, false, None) => {
                if self.awaited_fills.len() == MAX_AWAITED_FILLS {
                    self.awaited_fills.clear();
                }
                self.awaited_fills.insert(key.clone());
                ShadowOccasion::Read
            }
            Operation::Write { was_absent: true, .. } if is_fill && entry.exists() => return Ok(()),
            Operation::Write { value, how, .. } => {
                entry.write(value, *how).map(|_| ShadowOccasion::Write)?
            }
            Operation::Retime(ttl) if entry.set_ttl(*ttl) => ShadowOccasion::Write,
            Operation::Existing(existing) if !entry.exists() => {
                entry.adopt(existing)?;
                ShadowOccasion::Existing
            }
            Operation::Remove => {
                entry.remove();
                return Ok(());
            }
            _ => return Ok(()),
        };
        if !is_pinned {
            let (candidate, failure) = (entry.remaining().unwrap_or_default(), entry.failure());
            self.report.add(ShadowExample { key: key.clone(), occasion, live, candidate, failure });
        }
        Ok(())
    }

    /// An operation under another policy would end the same way after a promotion.
    fn mirror(
        &mut self,
        Observation { at, operation, life, .. }: &Observation,
        entry: &mut LockedEntry<'_>,
    ) {
        let (value, history) = match operation {
            Operation::Hit { entry: read, .. } => {
                self.count_read(true, entry.exists());
                (Some(read.value.clone()), read.history)
            }
            Operation::Miss => return self.count_read(false, entry.exists()),
            Operation::Write { value, .. } => (Some(value.clone().into()), History::starting(*at)),
            Operation::Existing(renamed) => (Some(renamed.value.clone()), renamed.history),
            Operation::Retime(_) => {
                (entry.value(), entry.history().unwrap_or(History::starting(*at)))
            }
            Operation::Remove | Operation::Clear => (None, History::starting(*at)),
        };
        match value.zip(*life).filter(|(_, life)| !life.deadline.has_passed(entry.time())) {
            Some((value, life)) => entry.import(&Exported { value, history, life }),
            None => _ = entry.remove(),
        }
    }

    /// Returns whether it was a hit here.
    fn read(&mut self, entry: &mut LockedEntry<'_>, was_hit: bool, ttl: Option<Duration>) -> bool {
        let is_hit = entry.read(ttl);
        self.count_read(was_hit, is_hit);
        is_hit
    }

    fn count_read(&mut self, was_hit: bool, is_hit: bool) {
        if !self.report.warming_up {
            self.report.reads += 1;
            self.live_hits += u64::from(was_hit);
            self.candidate_hits += u64::from(is_hit);
        }
    }
}
