//! The sampled keys as they would be under the candidate.
//!
//! The traffic was shaped by the live policy: an application fills the cache after a miss. So where
//! only the model misses, it takes the value that was read, as if the application had loaded it.
//! Where only the model hits, it ignores the write that fills the live cache.

use std::collections::{HashSet, VecDeque};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use bytes::Bytes;

use super::outdated::Outdated;
use super::report::{ShadowExample, ShadowOccasion, ShadowReport};
use crate::backend::Intent;
use crate::backend::choice::Choice;
use crate::base::attributes::{Attributes, StaleWindows};
use crate::base::clock::manual::ManualClock;
use crate::base::clock::system_time;
use crate::base::clock::timeline::Timeline;
use crate::base::error::Result;
use crate::base::hash::KeyHasher;
use crate::base::log_line::LogLine;
use crate::base::sweepers::Sweepers;
use crate::base::time::Time;
use crate::base::usage::Usage;
use crate::cache::builder::CacheBuilder;
use crate::engine::Engine;
use crate::engine::entry::LockedEntry;
use crate::events::sampler::{Observation, Observed, Sample};
use crate::rules::change::WriteMode;
use crate::rules::decide::Rules;
use crate::rules::metadata::{DeadlineSource, History, Metadata, Snapshot};
use crate::settings::values::Values;
use crate::settings::{CacheAction, ExpiryMode, Settings, Storage};

/// The model holds values, for hooks to read.
const MAX_BYTES: u64 = 256 << 20;
/// An application that never fills the cache must not make the set of these grow for ever.
const MAX_AWAITED_FILLS: usize = 10_000;

const KEPT_LINES: usize = 20;

pub(super) struct Model {
    engine: Arc<Engine>,
    clock: ManualClock,
    sample: Sample,
    comparison: Comparison,
    log: Arc<Mutex<VecDeque<LogLine>>>,
}

#[derive(Default)]
struct Comparison {
    report: ShadowReport,
    live_hits: u64,
    candidate_hits: u64,
    awaited_fills: HashSet<Bytes>,
    outdated: Outdated,
    /// When the value that the candidate has just served was written.
    served: Option<Time>,
    /// Other nodes write to the cache, and their writes are not observed.
    has_other_writers: bool,
}

impl Model {
    /// Its timeline is the live cache's, on which it is `now`.
    pub fn new(
        candidate: &CacheBuilder,
        values: &Values,
        sample: Sample,
        now: Time,
    ) -> Result<Self> {
        let mut candidate = candidate.clone();
        candidate.choice.values = values.clone();
        let (choice, candidate) = (&candidate.choice, candidate.settings()?);
        // With a backend, the bound limits only the part in memory.
        let whole = if choice.storage == Storage::Memory && !choice.is_cluster() {
            candidate.bound
        } else {
            Usage::UNBOUNDED
        };
        let share = |amount: u64| ((amount as f64 * sample.share()).round() as u64).max(1);
        let log = Arc::<Mutex<VecDeque<LogLine>>>::default();
        let lines = Arc::clone(&log);
        let policy = candidate.rules.policy.isolated(move |line| {
            let mut lines = lines.lock().unwrap_or_else(PoisonError::into_inner);
            lines.push_back(line);
            if lines.len() > KEPT_LINES {
                lines.pop_front();
            }
        });
        let settings = Settings {
            rules: Rules {
                policy: choice.restrict(policy),
                stale_windows: StaleWindows::default(),
                ..candidate.rules.clone()
            },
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
        let engine = Engine::start(
            settings,
            Choice { values: values.clone(), ..Choice::default() },
            Timeline::new(Some(Arc::new(clock.clone()))),
            KeyHasher::new(None),
            Sweepers::global(),
        )?;
        let report = ShadowReport { warming_up: true, ..ShadowReport::default() };
        let comparison =
            Comparison { report, has_other_writers: choice.is_cluster(), ..Comparison::default() };
        Ok(Model { engine, clock, sample, comparison, log })
    }

    pub fn end_warm_up(&mut self) {
        self.comparison.report.warming_up = false;
    }

    pub fn replay(&mut self, observation: &Observation) {
        self.advance_to(observation.at);
        // An entry that is too large for the model's share of the bound is as good as evicted.
        _ = match observation.operation {
            Observed::Clear => self.engine.clear(CacheAction::Clear),
            _ => self.engine.with_entry(&observation.key, None, Intent::Write, |entry| {
                let replayed = self.comparison.replay(observation, entry);
                let Comparison { outdated, served, .. } = &mut self.comparison;
                outdated.add(observation, served.take());
                written(entry).inspect(|&time| outdated.note_candidate(&observation.key, time));
                replayed
            }),
        };
    }

    pub fn advance_to(&self, time: Time) {
        let ahead = time.since(self.engine.memory.timeline.now());
        if !ahead.is_zero() {
            self.clock.advance(ahead);
        }
    }

    /// Brings the figures that take milliseconds to find up to date.
    pub fn estimate(&mut self) {
        self.comparison.outdated.fill(&mut self.comparison.report);
    }

    pub fn report(&self) -> ShadowReport {
        _ = self.engine.sweep();
        let Comparison { report, live_hits, candidate_hits, .. } = &self.comparison;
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

fn written(entry: &LockedEntry<'_>) -> Option<Time> {
    entry.inner.live().map(|live| live.metadata.history.updated)
}

impl Comparison {
    fn replay(&mut self, observation: &Observation, entry: &mut LockedEntry<'_>) -> Result<()> {
        let Observation { key, at, operation, expiry, .. } = observation;
        let live = expiry.map_or(Duration::ZERO, |expiry| {
            expiry.deadline.remaining(*at).unwrap_or(Duration::MAX)
        });
        let is_pinned = expiry.is_some_and(|expiry| expiry.source() == DeadlineSource::Caller);
        let is_fill = !self.awaited_fills.is_empty() && self.awaited_fills.remove(key);
        if observation.has_policy_override {
            self.mirror(observation, entry);
            return Ok(());
        }
        let occasion = match operation {
            Observed::Hit { entry: read, ttl } => {
                let may_have_missed_it = self.report.warming_up || self.has_other_writers;
                if may_have_missed_it
                    && entry.inner.live().is_none_or(|own| {
                        own.metadata.history.updated < read.metadata.history.updated
                    })
                {
                    entry.remove();
                    entry.adopt(read)?;
                }
                if !self.read(entry, true, *ttl) {
                    let shortened = entry.rules().caller_deadline(read.as_stored()).remaining(*at);
                    let ttl = is_pinned.then_some(live).or(shortened);
                    entry.write(read.value.as_ref(), WriteMode::Whole { ttl })?;
                }
                ShadowOccasion::Read
            }
            Observed::Miss if self.read(entry, false, None) => {
                if self.awaited_fills.len() == MAX_AWAITED_FILLS {
                    self.awaited_fills.clear();
                }
                self.awaited_fills.insert(key.clone());
                ShadowOccasion::Read
            }
            Observed::Write { was_absent: true, .. } if is_fill && entry.exists() => return Ok(()),
            Observed::Write { value, mode, .. } => {
                entry.write(value.as_ref(), *mode).map(|_| ShadowOccasion::Write)?
            }
            Observed::Retime(ttl) if entry.set_ttl(*ttl) => ShadowOccasion::Write,
            Observed::Existing(existing) if !entry.exists() => {
                entry.adopt(existing)?;
                ShadowOccasion::Existing
            }
            Observed::Remove => {
                entry.remove();
                return Ok(());
            }
            _ => return Ok(()),
        };
        if !is_pinned {
            let (candidate, failure) = (entry.remaining().unwrap_or_default(), entry.failure);
            self.report.add(ShadowExample { key: key.clone(), occasion, live, candidate, failure });
        }
        Ok(())
    }

    /// An operation under another policy would end the same way after a promotion.
    fn mirror(
        &mut self,
        Observation { at, operation, expiry, .. }: &Observation,
        entry: &mut LockedEntry<'_>,
    ) {
        let (value, history) = match operation {
            Observed::Hit { entry: read, .. } => {
                self.count_read(true, entry.exists());
                (Some(read.value.clone()), read.metadata.history)
            }
            Observed::Miss => return self.count_read(false, entry.exists()),
            Observed::Write { value, .. } => (Some(value.clone()), History::starting(*at)),
            Observed::Existing(renamed) => (Some(renamed.value.clone()), renamed.metadata.history),
            Observed::Retime(_) => entry.export().map_or((None, History::starting(*at)), |own| {
                (Some(own.value), own.metadata.history)
            }),
            Observed::Remove | Observed::Clear => (None, History::starting(*at)),
        };
        match value.zip(*expiry).filter(|(_, expiry)| !expiry.deadline.has_passed(entry.inner.now))
        {
            Some((value, expiry)) => {
                let (attributes, metadata) =
                    (Attributes::default(), Metadata::live(history, expiry));
                entry.import(&Snapshot { value, attributes, metadata }, None);
            }
            None => _ = entry.remove(),
        }
    }

    /// Returns whether it was a hit here.
    fn read(&mut self, entry: &mut LockedEntry<'_>, was_hit: bool, ttl: Option<Duration>) -> bool {
        self.served = written(entry);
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
