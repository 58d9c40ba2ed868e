//! Fetching what is missing, once however many callers miss it.
//!
//! The first caller to miss becomes the leader: it leaves a [`Flight`] in the shard and runs the
//! load with no lock held. Later callers wait on that flight. A write or a remove takes the flight
//! out of the shard, and the leader, not finding it there, stores nothing.

use std::sync::Arc;

use bytes::Bytes;

use super::Cache;
use super::refresh::Permit;
use crate::backend::Intent;
use crate::base::block_on::block_on;
use crate::base::error::{BoxError, Error, Result};
use crate::base::value::Value;
use crate::engine::entry::LockedEntry;
use crate::memory::flight::{Flight, LoadOutcome};
use crate::memory::shard::Shard;
use crate::settings::loader::{Loaded, Loader};

impl Cache {
    /// `loader` is the cache's own, if `load` comes from it. Only that can run in the background,
    /// and only its callers can take "no such key" for an answer.
    pub(super) async fn share_load(
        &self,
        key: &[u8],
        load: impl Future<Output = Loaded>,
        loader: Option<&Loader>,
    ) -> Result<Option<Value>> {
        loop {
            let mut leader = None;
            let role = self.run(key, Intent::Load, |entry| {
                let (role, flight) = LoadRole::take(entry, loader.is_some());
                leader = flight.map(|flight| Leader {
                    cache: self.clone(),
                    key: Bytes::copy_from_slice(key),
                    flight,
                    outcome: None,
                });
                Ok(role)
            })?;
            match (role, leader) {
                (LoadRole::Found(value, permit), leader) => {
                    if let (Some(permit), Some(leader), Some(loader)) =
                        (permit, leader, loader.cloned())
                    {
                        let key = leader.key.clone();
                        permit.run(move || drop(block_on(leader.lead(loader.load(key), false))));
                    }
                    return Ok(Some(value));
                }
                (LoadRole::Wait(_), Some(leader)) => return leader.lead(load, true).await,
                (LoadRole::Wait(flight), None) => match flight.outcome().await {
                    LoadOutcome::Done(Ok(None)) if loader.is_none() => {}
                    LoadOutcome::Done(result) => return result,
                    LoadOutcome::Cancelled => {}
                },
            }
        }
    }
}

enum LoadRole {
    /// With a permit, the value is stale and this caller is to start its refresh.
    Found(Value, Option<Permit>),
    Wait(Arc<Flight>),
}

impl LoadRole {
    /// Also returns the flight that this caller has started, if it has.
    fn take(entry: &mut LockedEntry<'_>, can_refresh: bool) -> (LoadRole, Option<Arc<Flight>>) {
        if let Some(value) = entry.value() {
            return (LoadRole::Found(value, None), None);
        }
        let under_way = entry.flight().cloned();
        let window = entry.rules().stale_while_revalidate;
        let stale = can_refresh.then(|| entry.stale_within(window)).flatten();
        match (stale, under_way) {
            (Some(stale), Some(_)) => (LoadRole::Found(stale, None), None),
            (Some(stale), None) => {
                let permit = Permit::take();
                let flight = permit.is_some().then(|| entry.start_flight());
                (LoadRole::Found(stale, permit), flight)
            }
            (None, Some(flight)) => (LoadRole::Wait(flight), None),
            (None, None) => {
                let flight = entry.start_flight();
                (LoadRole::Wait(Arc::clone(&flight)), Some(flight))
            }
        }
    }
}

/// Finishes its flight when dropped, however the load ended.
struct Leader {
    cache: Cache,
    key: Bytes,
    flight: Arc<Flight>,
    outcome: Option<LoadOutcome>,
}

impl Leader {
    async fn lead(
        mut self,
        load: impl Future<Output = Loaded>,
        is_awaited: bool,
    ) -> Result<Option<Value>> {
        let loaded = load.await.map_err(|error| Error::Load(error.into()));
        if let (Err(error), false) = (&loaded, is_awaited) {
            tracing::debug!("a stale entry was not refreshed: {error}");
        }
        let result = match self.store(loaded.clone()) {
            // The disk or Redis refuses writes, and this is a read.
            Err(
                Error::DiskFull { .. }
                | Error::Disk(_)
                | Error::ClusterFull
                | Error::Unavailable(_),
            ) => loaded.map(|found| found.map(Value::from)),
            result => result,
        };
        self.outcome = Some(LoadOutcome::Done(result.clone()));
        result
    }

    fn store(&self, loaded: Result<Option<Bytes>>) -> Result<Option<Value>> {
        self.cache.run(&self.key, Intent::Load, |entry| {
            entry.inner.shard.counts.load_failures += u64::from(loaded.is_err());
            if !self.withdraw(entry.inner.shard) {
                return entry
                    .value()
                    .map_or_else(|| Ok(loaded?.map(Value::from)), |written| Ok(Some(written)));
            }
            match loaded {
                Ok(Some(value)) => entry.put_loaded(&value).map(|()| Some(value.into())),
                Ok(None) => {
                    entry.drop_stale();
                    Ok(None)
                }
                Err(error) => {
                    entry.stale_within(entry.rules().stale_if_error).map(Some).ok_or(error)
                }
            }
        })
    }

    /// Takes the flight out of the shard. Returns false if a write has done so already.
    fn withdraw(&self, shard: &mut Shard) -> bool {
        let is_current =
            shard.flights.get(&self.key).is_some_and(|flight| Arc::ptr_eq(flight, &self.flight));
        is_current && shard.flights.remove(&self.key).is_some()
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        let outcome = self.outcome.take().unwrap_or_else(|| match std::thread::panicking() {
            true => LoadOutcome::Done(
                self.store(Err(Error::Load(BoxError::from("the loader panicked").into()))),
            ),
            false => LoadOutcome::Cancelled,
        });
        // It is still there if the load was cancelled, or the backend could not be reached.
        let memory = &self.cache.engine.memory;
        _ = memory.lock(memory.hasher.hash(&self.key)).map(|mut shard| self.withdraw(&mut shard));
        self.flight.finish(outcome);
    }
}
