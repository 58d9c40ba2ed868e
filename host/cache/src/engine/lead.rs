//! How a load goes on and ends: its lead waits for other nodes, and stores what was found.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::Engine;
use super::entry::LockedEntry;
use super::fetched::Fetched;
use crate::backend::Intent;
use crate::base::attributes::Attributes;
use crate::base::content::Content;
use crate::base::error::{Error, Result};
use crate::events::hub::Wakeups;
use crate::memory::flight::{Flight, Found, LoadOutcome};
use crate::rules::metadata::Snapshot;
use crate::rules::policy::Overrides;
use crate::settings::loaded::{Loaded, Previous};

/// After this many loads of other nodes have stored nothing, or after this long, a node loads the key as well.
const MAX_LOADS_AWAITED: usize = 2;
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// The duty to end a flight, which it does when dropped. It keeps neither the cache nor its directory open.
pub(crate) struct Lead {
    engine: Weak<Engine>,
    overrides: Option<Arc<Overrides>>,
    pub flight: Arc<Flight>,
    /// The key's live or stale entry when the flight began.
    previous: Option<Snapshot>,
    /// What the callers get if it is dropped.
    pub outcome: LoadOutcome,
    is_withdrawn: bool,
    /// It is a refresh that has no point once the entry is no longer due for one.
    is_only_if_due: bool,
    /// The other nodes' loads that it has waited for, each with when it first met it.
    awaited: Vec<(Bytes, Instant)>,
}

#[derive(PartialEq, Eq)]
pub(crate) enum Readiness {
    Ready,
    /// Another node is loading the key. Ask again in a moment.
    Waiting,
    /// There is nothing to load any more.
    Needless,
}

impl Lead {
    pub(super) fn new(
        engine: &Arc<Engine>,
        flight: Arc<Flight>,
        overrides: Option<Arc<Overrides>>,
        previous: Option<Snapshot>,
    ) -> Self {
        Lead {
            engine: Arc::downgrade(engine),
            overrides,
            flight,
            previous,
            outcome: LoadOutcome::Cancelled,
            is_withdrawn: false,
            is_only_if_due: false,
            awaited: Vec::new(),
        }
    }

    pub(super) fn only_if_due(mut self) -> Self {
        self.is_only_if_due = true;
        self
    }

    pub fn previous(&self) -> Option<Previous<Content>> {
        let Snapshot { value, attributes, .. } = self.previous.as_ref()?;
        let validator = Some(attributes.as_ref().validator()).filter(|it| !it.is_empty());
        Some(Previous { value: value.clone(), validator: validator.map(Bytes::copy_from_slice) })
    }

    /// Whether the loader may be called. In a cluster this takes the key's lease.
    pub fn readiness(&mut self) -> Readiness {
        let Some(engine) = self.engine.upgrade() else { return Readiness::Needless };
        let Some(backend) = engine.shared_backend() else { return Readiness::Ready };
        let flight = &self.flight;
        if !flight.is_current() || !flight.is_wanted() {
            return Readiness::Needless;
        }
        if let Some(other) = backend.take_lease(flight) {
            if self.awaited.last().is_none_or(|(last, _)| *last != other) {
                self.awaited.push((other, Instant::now()));
            }
            if self.awaited.len() <= MAX_LOADS_AWAITED && self.awaited[0].1.elapsed() < LONGEST_WAIT
            {
                return Readiness::Waiting;
            }
        }
        // The read that began a refresh may have been from just before another node's write.
        let is_due = |entry: &mut LockedEntry<'_>| {
            let live = entry.inner.live();
            live.is_none_or(|live| {
                self.previous.as_ref().is_some_and(|it| {
                    live.value.is_users_object() || it.value.as_ref() == live.value
                }) && entry
                    .rules()
                    .refresh_time(live.metadata, live.attributes)
                    .has_passed(entry.inner.now)
            })
        };
        let is_outdated = self.is_only_if_due
            && matches!(engine.read(&flight.key, None, Intent::Peek, is_due), Ok(false));
        if is_outdated || !flight.is_current() {
            return Readiness::Needless;
        }
        _ = engine
            .memory
            .lock(engine.memory.hasher.hash(&flight.key))
            .map(|mut it| it.count_load(flight));
        Readiness::Ready
    }

    /// Stores what the load has found, and gives it to those who wait.
    pub fn finish(mut self, loaded: Result<Loaded<Content>>) {
        let Some(engine) = self.engine.upgrade() else { return };
        let Lead { flight, overrides, previous, is_withdrawn, .. } = &mut self;
        let fetched = loaded.and_then(|loaded| Fetched::new(loaded, previous.as_ref()));
        let stored = engine.with_entry(&flight.key, overrides.as_deref(), Intent::Load, |entry| {
            *is_withdrawn = true;
            Ok(end_flight(entry, flight, &fetched))
        });
        self.outcome = match stored {
            Ok(outcome) => outcome,
            // The disk or Redis refuses writes, and this is a read.
            Err(
                error @ (Error::DiskFull { .. }
                | Error::Disk(_)
                | Error::ClusterFull
                | Error::Unavailable(_)),
            ) => {
                if let Ok(mut shard) = engine.memory.lock(engine.memory.hasher.hash(&flight.key)) {
                    shard.loads.withdraw(flight);
                    shard.put_off_refresh(flight, error);
                }
                not_stored(flight, &fetched)
            }
            Err(error) => LoadOutcome::Done(Err(error)),
        };
    }
}

fn end_flight(
    entry: &mut LockedEntry<'_>,
    flight: &Arc<Flight>,
    fetched: &Result<Option<Fetched>>,
) -> LoadOutcome {
    let (now, shard) = (entry.inner.now, &mut *entry.inner.shard);
    if flight.deadline.has_passed(now) {
        shard.give_up_load(flight, now);
    }
    let is_current = flight.is_current();
    shard.counts.load_failures += u64::from(shard.loads.withdraw(flight) && fetched.is_err());
    if !is_current {
        let written = entry.export().map(|written| Found::fresh(written.value));
        return written
            .map_or_else(|| not_stored(flight, fetched), |it| LoadOutcome::Done(Ok(Some(it))));
    }
    match fetched {
        Ok(Some(new)) => {
            shard.loads.forget_setback(&flight.key);
            let Ok(change) = entry.preview_loaded(new) else {
                // It cannot be kept, and the callers can use it all the same.
                entry.inner.shard.counts.not_stored += 1;
                drop_outdated(entry, flight);
                return not_stored(flight, fetched);
            };
            let found = Found::fresh(new.content.clone());
            if flight.is_purged(change.attributes.as_ref().map(Attributes::as_ref)) {
                return LoadOutcome::Purged(found);
            }
            entry.inner.shard.counts.loads_unchanged += u64::from(new.is_unchanged);
            entry.put_loaded(new, &change);
            LoadOutcome::Done(Ok(Some(found)))
        }
        Ok(None) => {
            drop_outdated(entry, flight);
            entry.inner.shard.note_setback(flight, None, now);
            LoadOutcome::Done(Ok(None))
        }
        Err(error) => {
            shard.note_setback(flight, Some(error.clone()), now);
            match entry.stale_within(|windows| windows.if_error) {
                Some(stale) => LoadOutcome::Stale(stale, error.clone()),
                None => LoadOutcome::Done(Err(error.clone())),
            }
        }
    }
}

/// The source no longer has the value that the key has.
fn drop_outdated(entry: &mut LockedEntry<'_>, flight: &Flight) {
    if flight.is_background && entry.exists() {
        entry.discard();
    }
    entry.drop_stale();
}

/// For a flight that has been withdrawn, and whose value's tags are not known.
fn not_stored(flight: &Flight, fetched: &Result<Option<Fetched>>) -> LoadOutcome {
    match fetched.clone().map(|found| found.map(|found| Found::fresh(found.content))) {
        Ok(Some(found)) if flight.is_purged(None) => LoadOutcome::Purged(found),
        answer => LoadOutcome::Done(answer),
    }
}

impl Drop for Lead {
    fn drop(&mut self) {
        let engine = self.engine.upgrade();
        // The load was cancelled, or the backend could not be reached.
        if let Some(engine) = engine.as_ref().filter(|_| !self.is_withdrawn) {
            let shard = engine.memory.lock(engine.memory.hasher.hash(&self.flight.key));
            _ = shard.map(|mut shard| shard.loads.withdraw(&self.flight));
        }
        self.flight.finish(&self.outcome, &mut Wakeups::default());
        engine
            .iter()
            .flat_map(|it| it.shared_backend())
            .for_each(|it| it.release_lease(&self.flight));
    }
}
