//! How a load starts: a caller claims its key.
//!
//! The first caller to miss gets a [`Lead`] and leaves a [`Flight`] in the shard, and later callers
//! wait on that. No lock is held in between. A write or a remove marks the flight, so it stores nothing.

use std::sync::Arc;

use async_lock::Semaphore;
use bytes::Bytes;

use super::Engine;
use super::entry::LockedEntry;
use super::lead::Lead;
use crate::backend::Intent;
use crate::base::content::ContentRef;
use crate::base::error::{Error, Result};
use crate::base::sync::atomic::AtomicU64;
use crate::base::sync::atomic::Ordering::SeqCst;
use crate::base::time::Deadline;
use crate::memory::flight::{Flight, Found, Occasion};
use crate::rules::policy::Overrides;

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
            Ok(Some(found)) => self.accepts(found.content.as_ref()),
            Ok(None) => !self.needs_value,
            Err(_) => true,
        }
    }

    fn accepts(&self, value: ContentRef<'_>) -> bool {
        self.unusable.is_none_or(|unusable| unusable != value.bytes())
    }

    /// The live value, or else one that expired less than `stale_if_error` ago if there is an `error`.
    pub fn settle(
        &self,
        entry: &mut LockedEntry<'_>,
        error: Option<Error>,
    ) -> Result<Option<Found>> {
        let live = entry.export().map(|live| Found::fresh(live.value));
        match (live.filter(|live| self.accepts(live.content.as_ref())), error) {
            (None, Some(error)) => {
                let stale = entry.stale_within(|windows| windows.if_error);
                stale.filter(|stale| self.accepts(stale.content.as_ref())).map(Some).ok_or(error)
            }
            (live, _) => Ok(live),
        }
    }
}

/// A caller who may start a load.
#[derive(Clone, Copy)]
pub(crate) struct Claimant<'a> {
    pub overrides: Option<&'a Arc<Overrides>>,
    pub demand: Demand<'a>,
    /// Names the call to a loader that its load would be part of.
    pub call: u64,
}

impl Engine {
    /// Finds out what a caller that has missed `key` is to do.
    pub fn claim(self: &Arc<Self>, key: &[u8], claimant: Claimant<'_>) -> Claim {
        self.with_claim(key, claimant, |entry| self.choose(entry, claimant))
    }

    /// The same for a caller that wants the key loaded, whatever it has.
    pub fn claim_refresh(self: &Arc<Self>, key: &[u8], claimant: Claimant<'_>) -> Claim {
        self.with_claim(key, claimant, |entry| match load_under_way(entry) {
            Some(flight) => Claim::Wait(flight),
            None => Claim::Lead(self.lead(entry, claimant, Occasion::Request)),
        })
    }

    /// For a read that has found a refresh due. The lead must outlive the step.
    pub fn start_refresh(
        self: &Arc<Self>,
        entry: &mut LockedEntry<'_>,
        claimant: Claimant<'_>,
    ) -> Option<Lead> {
        let shard = &entry.inner.shard;
        shard.settings.loading.loader_for_one()?;
        if !entry.exists() || !shard.loads.allow_refresh(entry.key, entry.inner.now) {
            return None;
        }
        let permit = self.loading.refreshes.try_acquire_arc()?;
        Some(self.lead(entry, claimant, Occasion::Read(permit)).only_if_due())
    }

    fn with_claim(
        &self,
        key: &[u8],
        claimant: Claimant<'_>,
        choose: impl FnOnce(&mut LockedEntry<'_>) -> Claim,
    ) -> Claim {
        let mut claim = None;
        // A lead locks the shard when it is dropped, so it must outlive the step.
        let result =
            self.with_entry(key, claimant.overrides.map(|it| &**it), Intent::Load, |entry| {
                claim = Some(choose(entry));
                Ok(())
            });
        match result {
            Ok(()) => claim.expect("the step has run"),
            Err(error) => Claim::Done(Err(error)),
        }
    }

    fn choose(self: &Arc<Self>, entry: &mut LockedEntry<'_>, claimant: Claimant<'_>) -> Claim {
        let demand = claimant.demand;
        if let live @ Ok(Some(_)) = demand.settle(entry, None) {
            return Claim::Done(live);
        }
        let under_way = load_under_way(entry);
        let setback = entry.inner.shard.loads.setback(entry.key, entry.inner.now);
        let setback = setback.map(|setback| setback.error.clone());
        let stale =
            demand.can_refresh.then(|| entry.stale_within(|it| it.while_revalidate)).flatten();
        match (stale.filter(|stale| demand.accepts(stale.content.as_ref())), under_way, setback) {
            (Some(stale), None, None)
                if let Some(permit) = self.loading.refreshes.try_acquire_arc() =>
            {
                // Refreshes go to the loader in a call of their own.
                let claimant = Claimant { call: claimant.call ^ 1, ..claimant };
                Claim::Refresh(stale, self.lead(entry, claimant, Occasion::Read(permit)))
            }
            (Some(stale), ..) => Claim::Done(Ok(Some(stale))),
            (None, Some(flight), _) => Claim::Wait(flight),
            (None, None, Some(error)) if error.is_some() || !demand.needs_value => {
                Claim::Done(demand.settle(entry, error))
            }
            (None, None, _) => Claim::Lead(self.lead(entry, claimant, Occasion::Miss)),
        }
    }

    fn lead(
        self: &Arc<Self>,
        entry: &mut LockedEntry<'_>,
        Claimant { overrides, demand, call }: Claimant<'_>,
        occasion: Occasion,
    ) -> Lead {
        let is_usable = entry.with_value().is_some_and(|old| demand.accepts(old.value));
        let previous = is_usable.then(|| entry.inner.snapshot()).flatten();
        let (now, shard) = (entry.inner.now, &mut *entry.inner.shard);
        let deadline = shard.settings.loading.timeout.map_or(Deadline::NEVER, |it| now.after(it));
        let flight =
            Arc::new(Flight::new(Bytes::copy_from_slice(entry.key), deadline, call, occasion));
        shard.loads.start(Arc::clone(&flight));
        // A lead in a cluster may yet leave the load to another node.
        if self.shared_backend().is_none() {
            shard.count_load(&flight);
        }
        if deadline < self.loading.next_deadline() {
            self.loading.next_deadline.fetch_min(deadline.0, SeqCst);
            self.memory.alarm.ring_by(deadline);
        }
        Lead::new(self, flight, overrides.cloned(), previous)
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

fn load_under_way(entry: &mut LockedEntry<'_>) -> Option<Arc<Flight>> {
    let (now, shard) = (entry.inner.now, &mut *entry.inner.shard);
    let mut under_way = shard.loads.current(entry.key).cloned();
    if let Some(overdue) = under_way.take_if(|flight| flight.deadline.has_passed(now)) {
        shard.give_up_load(&overdue, now);
    }
    under_way
}
