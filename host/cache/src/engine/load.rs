//! A load's two steps on its key: the claim that starts it, and the store that ends it.
//!
//! The first caller to miss gets a [`Lead`] and leaves a [`Flight`] in the shard, and later callers
//! wait on that. No lock is held in between. A write or a remove marks the flight, so it stores nothing.

use std::sync::{Arc, Weak};

use async_lock::{Semaphore, SemaphoreGuardArc};
use bytes::Bytes;

use super::Engine;
use super::entry::LockedEntry;
use crate::backend::Intent;
use crate::base::content::Content;
use crate::base::error::{Error, Result};
use crate::base::sync::atomic::AtomicU64;
use crate::base::sync::atomic::Ordering::SeqCst;
use crate::base::time::Deadline;
use crate::events::hub::Wakeups;
use crate::memory::flight::{Flight, Found, LoadOutcome};
use crate::rules::policy::Policy;

/// Refreshes that may run at once in one cache. Beyond that, a later read starts its own.
const MAX_REFRESHES: usize = 64;
/// The threads of one cache's loads. One that hangs stays, since a thread cannot be stopped.
const MAX_THREADS: usize = 1024;

pub(crate) struct LoadState {
    refreshes: Arc<Semaphore>,
    pub threads: Arc<Semaphore>,
    /// No load is to be given up before this.
    next_deadline: AtomicU64,
}

/// What a caller that has missed can use.
#[derive(Clone, Copy, Default)]
pub(crate) struct Demand<'a> {
    /// Its load is the cache's own, which can also run in the background.
    pub can_refresh: bool,
    /// It cannot take "no such key" for an answer.
    pub needs_value: bool,
    /// Bytes that it cannot decode, and so takes for a miss.
    pub unusable: Option<&'a [u8]>,
}

pub(crate) enum Claim {
    Done(Result<Option<Found>>),
    /// The caller is to start a refresh, and return the stale value.
    Refresh(Found, Lead),
    Lead(Lead),
    Wait(Arc<Flight>),
}

/// The duty to end a flight, which it does when dropped. It keeps neither the cache nor its directory open.
pub(crate) struct Lead {
    engine: Weak<Engine>,
    policy_override: Option<Arc<Policy>>,
    pub flight: Arc<Flight>,
    /// What the callers get if it is dropped.
    pub outcome: LoadOutcome,
    is_withdrawn: bool,
}

impl Default for LoadState {
    fn default() -> Self {
        LoadState {
            refreshes: Arc::new(Semaphore::new(MAX_REFRESHES)),
            threads: Arc::new(Semaphore::new(MAX_THREADS)),
            next_deadline: AtomicU64::new(Deadline::NEVER.0),
        }
    }
}

impl LoadState {
    pub fn next_deadline(&self) -> Deadline {
        Deadline(self.next_deadline.load(SeqCst))
    }
}

impl Demand<'_> {
    /// Whether the caller can take what another's load has found.
    pub fn is_met_by(&self, answer: &Result<Option<Found>>) -> bool {
        match answer {
            Ok(Some(found)) => self.accepts(found),
            Ok(None) => !self.needs_value,
            Err(_) => true,
        }
    }

    fn accepts(&self, found: &Found) -> bool {
        self.unusable != Some(found.content.bytes())
    }

    /// The live value, or else one that expired less than `stale_if_error` ago if there is an `error`.
    pub fn settle(
        &self,
        entry: &mut LockedEntry<'_>,
        error: Option<Error>,
    ) -> Result<Option<Found>> {
        let live = entry.export().map(|live| Found::fresh(live.value));
        match (live.filter(|live| self.accepts(live)), error) {
            (None, Some(error)) => {
                let stale = entry.stale_within(entry.rules().stale_if_error);
                stale.filter(|stale| self.accepts(stale)).map(Some).ok_or(error)
            }
            (live, _) => Ok(live),
        }
    }
}

impl Engine {
    /// Finds out what a caller that has missed `key` is to do. A flight that it starts is part of `call`.
    pub fn claim(
        self: &Arc<Self>,
        key: &[u8],
        policy_override: Option<&Arc<Policy>>,
        demand: Demand<'_>,
        call: u64,
    ) -> Claim {
        let mut claim = None;
        // A lead locks the shard when it is dropped, so it must outlive the step.
        let result = self.with_entry(key, policy_override.map(|it| &**it), Intent::Load, |entry| {
            let lead = |entry: &mut LockedEntry<'_>, permit: Option<SemaphoreGuardArc>| Lead {
                engine: Arc::downgrade(self),
                policy_override: policy_override.cloned(),
                // Refreshes go to the loader in a call of their own.
                flight: self.start_flight(entry, call ^ u64::from(permit.is_some()), permit),
                outcome: LoadOutcome::Cancelled,
                is_withdrawn: false,
            };
            claim = Some(self.choose(entry, demand, lead));
            Ok(())
        });
        match result {
            Ok(()) => claim.expect("the step has run"),
            Err(error) => Claim::Done(Err(error)),
        }
    }

    fn choose(
        &self,
        entry: &mut LockedEntry<'_>,
        demand: Demand<'_>,
        lead: impl FnOnce(&mut LockedEntry<'_>, Option<SemaphoreGuardArc>) -> Lead,
    ) -> Claim {
        if let live @ Ok(Some(_)) = demand.settle(entry, None) {
            return Claim::Done(live);
        }
        let (now, shard) = (entry.inner.now, &mut *entry.inner.shard);
        let mut under_way = shard.loads.current(entry.key).cloned();
        if let Some(overdue) = under_way.take_if(|flight| flight.deadline.has_passed(now)) {
            shard.give_up_load(&overdue, now);
        }
        let setback = shard.loads.setback(entry.key, now).map(|setback| setback.error.clone());
        let window = entry.rules().stale_while_revalidate;
        let stale = demand.can_refresh.then(|| entry.stale_within(window)).flatten();
        match (stale.filter(|stale| demand.accepts(stale)), under_way, setback) {
            (Some(stale), None, None)
                if let Some(permit) = self.loading.refreshes.try_acquire_arc() =>
            {
                Claim::Refresh(stale, lead(entry, Some(permit)))
            }
            (Some(stale), ..) => Claim::Done(Ok(Some(stale))),
            (None, Some(flight), _) => Claim::Wait(flight),
            (None, None, Some(error)) if error.is_some() || !demand.needs_value => {
                Claim::Done(demand.settle(entry, error))
            }
            (None, None, _) => Claim::Lead(lead(entry, None)),
        }
    }

    fn start_flight(
        &self,
        entry: &mut LockedEntry<'_>,
        call: u64,
        permit: Option<SemaphoreGuardArc>,
    ) -> Arc<Flight> {
        let (now, shard) = (entry.inner.now, &mut *entry.inner.shard);
        let deadline = shard.settings.loading.timeout.map_or(Deadline::NEVER, |it| now.after(it));
        let flight =
            Arc::new(Flight::new(Bytes::copy_from_slice(entry.key), deadline, call, permit));
        shard.loads.start(Arc::clone(&flight));
        shard.counts.loads += 1;
        if deadline < self.loading.next_deadline() {
            self.loading.next_deadline.fetch_min(deadline.0, SeqCst);
            self.memory.alarm.ring_by(deadline);
        }
        flight
    }

    /// For the sweeper.
    pub(super) fn give_up_overdue_loads(&self) {
        if self.loading.next_deadline().has_passed(self.memory.timeline.now()) {
            // Before the shards are looked at, so that no flight that starts meanwhile is forgotten.
            self.loading.next_deadline.store(Deadline::NEVER.0, SeqCst);
            _ = self.memory.for_each_shard(|shard| {
                self.loading.next_deadline.fetch_min(shard.give_up_overdue_loads().0, SeqCst);
            });
        }
    }
}

impl Lead {
    /// Stores what the load has found, and gives it to those who wait.
    pub fn finish(mut self, loaded: Result<Option<Content>>) {
        let Some(engine) = self.engine.upgrade() else { return };
        let Lead { flight, policy_override, is_withdrawn, .. } = &mut self;
        let stored =
            engine.with_entry(&flight.key, policy_override.as_deref(), Intent::Load, |entry| {
                *is_withdrawn = true;
                Ok(end_flight(entry, flight, &loaded))
            });
        self.outcome = LoadOutcome::Done(match stored {
            Ok(result) => result,
            // The disk or Redis refuses writes, and this is a read.
            Err(
                Error::DiskFull { .. }
                | Error::Disk(_)
                | Error::ClusterFull
                | Error::Unavailable(_),
            ) => loaded.map(|found| found.map(Found::fresh)),
            Err(error) => Err(error),
        });
    }
}

fn end_flight(
    entry: &mut LockedEntry<'_>,
    flight: &Arc<Flight>,
    loaded: &Result<Option<Content>>,
) -> Result<Option<Found>> {
    let (now, shard) = (entry.inner.now, &mut *entry.inner.shard);
    if flight.deadline.has_passed(now) {
        shard.give_up_load(flight, now);
    }
    let is_current = flight.is_current();
    shard.counts.load_failures += u64::from(shard.loads.withdraw(flight) && loaded.is_err());
    let found = loaded.clone().map(|found| found.map(Found::fresh));
    if !is_current {
        return entry.export().map_or(found, |written| Ok(Some(Found::fresh(written.value))));
    }
    match loaded {
        Ok(Some(value)) => {
            shard.loads.forget_setback(&flight.key);
            if entry.put_loaded(value).is_err() {
                // It is too large to keep, and the callers can use it all the same.
                entry.inner.shard.counts.not_stored += 1;
                entry.drop_stale();
            }
            found
        }
        Ok(None) => {
            shard.note_setback(&flight.key, None, now);
            entry.drop_stale();
            found
        }
        Err(error) => {
            shard.note_setback(&flight.key, Some(error.clone()), now);
            entry.stale_within(entry.rules().stale_if_error).map(Some).ok_or_else(|| error.clone())
        }
    }
}

impl Drop for Lead {
    fn drop(&mut self) {
        // The load was cancelled, or the backend could not be reached.
        if let Some(engine) = self.engine.upgrade().filter(|_| !self.is_withdrawn) {
            let shard = engine.memory.lock(engine.memory.hasher.hash(&self.flight.key));
            _ = shard.map(|mut shard| shard.loads.withdraw(&self.flight));
        }
        self.flight.finish(&self.outcome, &mut Wakeups::default());
    }
}
