//! Runs one policy on caches whose clock follows the trace, and keeps its figures.

use std::collections::BTreeMap;
use std::ops::AddAssign;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Result, ensure};
use wane::{CacheBuilder, ClientTtl, Decode, Eviction, ExpiryMode, ManualClock, PluginPolicy};

use super::ages::Ages;
use super::database::Database;
use super::report::{Figures, Outcome};
use super::series::Series;
use super::{Candidate, Read, Request, Write, millis};
use crate::settings::{CacheSettings, Limits, Named, PolicySettings, Size};

/// Each database is a cache, so their number must not follow the length of the trace.
const MAX_DATABASES: usize = 256;

/// What is the same for every policy.
pub struct Setup {
    pub max_entries: Option<u64>,
    pub eviction: Eviction,
    pub decode: Decode,
    /// Whether a plugin can only shorten the TTLs in the trace.
    pub shortens: bool,
}

/// How reads went.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub hits: u64,
    pub misses: u64,
    /// Of the hits.
    pub outdated: u64,
}

impl Counts {
    pub fn hit_ratio(self) -> f64 {
        self.hits as f64 / (self.hits + self.misses).max(1) as f64
    }

    pub fn outdated_ratio(self) -> f64 {
        self.outdated as f64 / self.hits.max(1) as f64
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, more: Counts) {
        self.hits += more.hits;
        self.misses += more.misses;
        self.outdated += more.outdated;
    }
}

pub struct Simulation {
    candidate: Candidate,
    ignores_ttls: bool,
    counts_entries: bool,
    builder: CacheBuilder,
    databases: BTreeMap<u32, Database>,
    clock: ManualClock,
    /// The clock's reading, on the trace's scale.
    now: Duration,
    started: Option<Duration>,
    requests: u64,
    counts: Counts,
    entries: u64,
    peak_entries: u64,
    series: Series,
    ages: Ages,
}

impl Simulation {
    pub fn new(candidate: Candidate, setup: &Setup) -> Result<Self> {
        let Setup { max_entries, eviction, decode, .. } = *setup;
        let shortens = setup.shortens && candidate.is_plugin();
        let rule = candidate.rule.clone();
        let settings = CacheSettings {
            policy: PolicySettings { ttl: rule.ttl, tti: rule.tti, ..PolicySettings::default() },
            client_ttl: Named(if shortens { ClientTtl::Shorten } else { ClientTtl::AskPolicy }),
            decode: Named(decode),
            max_entries,
            // A bound that nobody asked for would skew the figures.
            max_memory: Size(u64::MAX),
            eviction: Named(eviction),
            ..CacheSettings::default()
        };
        let clock = ManualClock::starting_at(UNIX_EPOCH);
        // A fixed seed and no background sweeper, so that every run gives the same figures.
        let builder = settings.builder(None, &Limits::default())?;
        Ok(Simulation {
            ignores_ttls: !candidate.rule.is_empty() && !shortens,
            counts_entries: true,
            candidate,
            builder: builder.clock(clock.clone()).seed(0).expiry(ExpiryMode::Lazy),
            databases: BTreeMap::new(),
            clock,
            now: Duration::ZERO,
            started: None,
            requests: 0,
            counts: Counts::default(),
            entries: 0,
            peak_entries: 0,
            series: Series::new(),
            ages: Ages::default(),
        })
    }

    /// Makes it faster, where only [`Simulation::counts`] is wanted.
    pub(super) fn without_entry_counts(self) -> Self {
        Simulation { counts_entries: false, ..self }
    }

    /// Returns what the request adds to the counts.
    pub fn apply(&mut self, request: Request<'_>) -> Result<Counts> {
        self.advance_to(request.at)?;
        self.open(request.db)?;
        let counts =
            self.perform(if self.ignores_ttls { without_ttls(request) } else { request })?;
        self.requests += 1;
        self.counts += counts;
        if self.counts_entries {
            self.entries = self.databases.values().map(|db| db.cache.stats().entries).sum();
            self.peak_entries = self.peak_entries.max(self.entries);
        }
        Ok(counts)
    }

    pub(super) fn counts(&self) -> Counts {
        self.counts
    }

    /// A request that is out of order runs at the latest time seen.
    fn advance_to(&mut self, time: Duration) -> Result<()> {
        let started = *self.started.get_or_insert(time);
        if time > self.now {
            self.clock.advance(time - self.now);
            self.now = time;
            self.series.extend(millis(time - started), self.entries);
            for database in self.databases.values_mut() {
                database.sweep()?.for_each(|ago| self.series.expired_ago(ago));
            }
        }
        Ok(())
    }

    fn open(&mut self, db: u32) -> Result<()> {
        if !self.databases.contains_key(&db) {
            ensure!(
                self.databases.len() < MAX_DATABASES,
                "the trace uses over {MAX_DATABASES} databases; keep the lines of those that matter"
            );
            let cache = self.builder.clone().build()?;
            self.databases.insert(db, Database::new(cache, self.candidate.plugin.clone())?);
        }
        Ok(())
    }

    fn perform(&mut self, request: Request<'_>) -> Result<Counts> {
        let (database, mut counts) = (&self.databases[&request.db], Counts::default());
        if let Some(read) = request.read {
            match database.read(request.key, read, request.current)? {
                Some(hit) => {
                    (counts.hits, counts.outdated) = (1, hit.is_outdated.into());
                    self.ages.record(hit.age);
                }
                None => counts.misses = 1,
            }
            self.series.count_read(counts.hits > 0);
        }
        match request.write {
            None => {}
            Some(Write::Load) if counts.hits > 0 => {}
            // Those reads were hits here, and only now can they be judged.
            Some(Write::Refill { reads })
                if database.holds_other_than(request.key, request.value)? =>
            {
                counts.outdated += reads;
            }
            Some(all @ Write::ClearAll) => {
                self.databases.values().try_for_each(|database| database.write(all, &request))?;
            }
            Some(write) => database.write(write, &request)?,
        }
        Ok(counts)
    }

    pub fn finish(self) -> Outcome {
        let stats: Vec<_> = self.databases.values().map(|db| db.cache.stats()).collect();
        let (total, span) = (self.series.total(), self.series.end() as f64);
        let figures = Figures {
            requests: self.requests,
            hits: self.counts.hits,
            misses: self.counts.misses,
            hit_ratio: self.counts.hit_ratio(),
            loads: self.counts.misses,
            expired: stats.iter().map(|stats| stats.expired).sum(),
            evicted: stats.iter().map(|stats| stats.evicted).sum(),
            mean_entries: if span > 0.0 { total.held / span } else { self.entries as f64 },
            peak_entries: self.peak_entries,
            mean_age_seconds: self.ages.mean().map(|age| age / 1e3),
            p99_age_seconds: self.ages.percentile(0.99).map(|age| age as f64 / 1e3),
            fuel: self.candidate.plugin.as_ref().map_or(0, PluginPolicy::fuel_used),
            policy_failures: stats.iter().map(|stats| stats.policy_failures).sum(),
            simulated_seconds: span / 1e3,
        };
        Outcome {
            label: self.candidate.label,
            figures,
            counts: self.counts,
            series: self.series,
            ages: self.ages,
        }
    }
}

/// A fixed rule stands in for the TTLs in the trace.
fn without_ttls(request: Request<'_>) -> Request<'_> {
    Request {
        read: request.read.map(|_| Read::Get),
        write: request.write.filter(|write| !matches!(write, Write::SetTtl(_))),
        ttl: None,
        ..request
    }
}
