//! Fetching what is missing, once however many callers miss it.
//!
//! The first caller to miss becomes the leader: it leaves a [`Flight`] in the shard and runs the
//! load with no lock held. Later callers wait on that flight. A write or a remove takes the flight
//! out of the shard, and the leader, not finding it there, stores nothing.

use std::sync::Arc;

use bytes::Bytes;

use super::flight::{Flight, Outcome};
use super::loader::Loaded;
use super::refresh::Permit;
use super::{Cache, Loader};
use crate::block_on::block_on;
use crate::{BoxError, Error, LockedEntry, Result, Value};

impl Cache {
    /// [`Cache::with_cached_entry`] for a load, to which an entry that this node passes over is absent.
    fn with_entry_here<T>(
        &self,
        key: &[u8],
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        #[cfg(feature = "cluster")]
        if let super::Home::Cluster(member) = &self.home {
            return member.with_entry(
                key,
                self.view.as_deref(),
                crate::cluster::Sight::Here,
                steps,
            );
        }
        self.with_cached_entry(key, steps)
    }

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
            let role = self.with_entry_here(key, |entry| {
                let (role, flight) = Role::take(entry, loader.is_some());
                leader = flight.map(|flight| Leader {
                    cache: self.clone(),
                    key: Bytes::copy_from_slice(key),
                    flight,
                    outcome: None,
                });
                Ok(role)
            })?;
            match (role, leader) {
                (Role::Found(value, permit), leader) => {
                    if let (Some(permit), Some(leader), Some(loader)) =
                        (permit, leader, loader.cloned())
                    {
                        let key = leader.key.clone();
                        permit.run(move || drop(block_on(leader.lead(loader.load(key), false))));
                    }
                    return Ok(Some(value));
                }
                (Role::Wait(_), Some(leader)) => return leader.lead(load, true).await,
                (Role::Wait(flight), None) => match flight.outcome().await {
                    Outcome::Done(Ok(None)) if loader.is_none() => {}
                    Outcome::Done(result) => return result,
                    Outcome::Cancelled => {}
                },
            }
        }
    }
}

enum Role {
    /// With a permit, the value is stale and this caller is to start its refresh.
    Found(Value, Option<Permit>),
    Wait(Arc<Flight>),
}

impl Role {
    /// Also returns the flight that this caller has started, if it has.
    fn take(entry: &mut LockedEntry<'_>, can_refresh: bool) -> (Role, Option<Arc<Flight>>) {
        if let Some(value) = entry.value() {
            return (Role::Found(value, None), None);
        }
        // A leader that could not reach the disk has left its flight behind.
        let under_way = entry.flight().filter(|flight| !flight.has_landed()).cloned();
        let window = entry.settings().stale_while_revalidate;
        let stale = can_refresh.then(|| entry.stale_within(window)).flatten();
        let mut start = || {
            let flight = Arc::<Flight>::default();
            entry.start_flight(Arc::clone(&flight));
            entry.counts().loads += 1;
            flight
        };
        match (stale, under_way) {
            (Some(stale), Some(_)) => (Role::Found(stale, None), None),
            (Some(stale), None) => {
                let permit = Permit::take();
                let flight = permit.is_some().then(start);
                (Role::Found(stale, permit), flight)
            }
            (None, Some(flight)) => (Role::Wait(flight), None),
            (None, None) => {
                let flight = start();
                (Role::Wait(Arc::clone(&flight)), Some(flight))
            }
        }
    }
}

/// Lands its flight when dropped, however the load ended.
struct Leader {
    cache: Cache,
    key: Bytes,
    flight: Arc<Flight>,
    outcome: Option<Outcome>,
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
        self.outcome = Some(Outcome::Done(result.clone()));
        result
    }

    fn store(&self, loaded: Result<Option<Bytes>>) -> Result<Option<Value>> {
        self.cache.with_entry_here(&self.key, |entry| {
            entry.counts().load_failures += u64::from(loaded.is_err());
            if !self.withdraw(entry) {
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
                    entry.stale_within(entry.settings().stale_if_error).map(Some).ok_or(error)
                }
            }
        })
    }

    /// Takes the flight out of the shard. Returns false if a write has done so already.
    fn withdraw(&self, entry: &mut LockedEntry<'_>) -> bool {
        let is_current = entry.flight().is_some_and(|flight| Arc::ptr_eq(flight, &self.flight));
        if is_current {
            entry.supersede_load();
        }
        is_current
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        let outcome = self.outcome.take().unwrap_or_else(|| {
            if std::thread::panicking() {
                return Outcome::Done(
                    self.store(Err(Error::Load(BoxError::from("the loader panicked").into()))),
                );
            }
            // Should this fail, the flight is seen to have landed.
            let _ = self.cache.with_cached_entry(&self.key, |entry| Ok(self.withdraw(entry)));
            Outcome::Cancelled
        });
        self.flight.land(outcome);
    }
}
