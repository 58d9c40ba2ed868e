//! Fetching what is missing, once however many callers miss it.
//!
//! The first caller to miss becomes the leader: it leaves a [`Flight`] in the shard and runs the
//! load with no lock held. Later callers wait on that flight. A write or a remove takes the flight
//! out of the shard, and the leader, not finding it there, stores nothing.

use std::fmt;

use std::pin::Pin;
use std::sync::Arc;

use bytes::Bytes;

use super::Cache;
use super::flight::{Flight, Outcome};
use super::refresh::Permit;
use crate::block_on::block_on;

use crate::{BoxError, Error, LockedEntry, Result, Value};

type Loaded = Result<Option<Bytes>, BoxError>;
type Loading = Pin<Box<dyn Future<Output = Loaded> + Send>>;

/// A cache's own loader.
#[derive(Clone)]
pub(crate) struct Loader(Arc<dyn Fn(Bytes) -> Loading + Send + Sync>);

impl Loader {
    pub fn new<V, E, F>(load: impl Fn(Bytes) -> F + Send + Sync + 'static) -> Self
    where
        V: Into<Bytes>,
        E: Into<BoxError>,
        F: Future<Output = Result<Option<V>, E>> + Send + 'static,
    {
        Loader(Arc::new(move |key| {
            let loading = load(key);
            Box::pin(async { Ok(loading.await.map_err(Into::into)?.map(Into::into)) })
        }))
    }
}

impl fmt::Debug for Loader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Loader")
    }
}

impl Cache {
    /// Reads a value, and runs the access hook. On a miss, the cache's loader is asked, if it has
    /// one, and this blocks. In async code use [`Cache::get_async`] then: blocking on a load that
    /// a task of the same thread leads would never end.
    #[inline]
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        let mut result = Ok(None);
        self.get_into(key.as_ref(), &mut result);
        result
    }

    /// [`Cache::get`], waiting for a load without blocking. It needs no particular runtime.
    pub async fn get_async(&self, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        let mut value = None;
        match self.read(key.as_ref(), &mut value)? {
            None => Ok(value),
            Some(loader) => self.load_with(key.as_ref(), &loader).await,
        }
    }

    /// The second half of [`Cache::get`], for a caller that has just seen a miss in
    /// [`Cache::lookup`]: it asks the cache's loader, unless the key has a value by now.
    pub fn load(&self, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        match &self.engine.settings().loader {
            Some(loader) => self.load_blocking(key.as_ref(), loader),
            None => self.peek(key),
        }
    }

    /// Reads a value or, on a miss, stores and returns what `load` gives.
    ///
    /// Concurrent misses on a key share one load. Its error reaches all of them and is not cached.
    /// A write or remove during the load wins. The load may use the cache, but not read this key.
    ///
    /// ```
    /// # let cache = wane::Cache::builder().build()?;
    /// let page = cache.get_with("page:1", || Ok::<_, std::io::Error>("<h1>Hello</h1>"))?;
    /// assert_eq!(cache.get("page:1")?, Some(page));
    /// # Ok::<(), wane::Error>(())
    /// ```
    pub fn get_with<V, E>(
        &self,
        key: impl AsRef<[u8]>,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<Value>
    where
        V: Into<Bytes>,
        E: Into<BoxError>,
    {
        match self.get_stored(key.as_ref())? {
            Some(value) => Ok(value),
            None => block_on(self.load_value(key.as_ref(), async { load() })),
        }
    }

    /// [`Cache::get_with`] for a future. If it is cancelled, a waiting caller's load takes over.
    pub async fn get_with_async<V, E>(
        &self,
        key: impl AsRef<[u8]>,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<Value>
    where
        V: Into<Bytes>,
        E: Into<BoxError>,
    {
        match self.get_stored(key.as_ref())? {
            Some(value) => Ok(value),
            None => self.load_value(key.as_ref(), load).await,
        }
    }

    /// Builds the result in the caller's memory, so that the value is copied only once.
    fn get_into(&self, key: &[u8], result: &mut Result<Option<Value>>) {
        let Ok(value) = result else { return };
        match self.read(key, value) {
            Ok(None) => {}
            Ok(Some(loader)) => *result = self.load_blocking(key, &loader),
            Err(error) => *result = Err(error),
        }
    }

    fn get_stored(&self, key: &[u8]) -> Result<Option<Value>> {
        let mut value = None;
        self.read(key, &mut value).map(|_| value)
    }

    /// Sets `value` on a hit. On a miss, returns the cache's loader if it has one.
    #[inline(always)]
    fn read(&self, key: &[u8], value: &mut Option<Value>) -> Result<Option<Loader>> {
        #[cfg(feature = "cluster")]
        if let super::Home::Cluster(member) = &self.home {
            return self.read_from(member, key, value);
        }
        self.with_entry(
            key,
            #[inline(always)]
            |entry| {
                entry.copy_value(value);
                Ok(if entry.touch() { None } else { entry.settings().loader.clone() })
            },
        )
    }

    #[cfg(feature = "cluster")]
    #[inline(never)]
    fn read_from(
        &self,
        member: &crate::cluster::Member,
        key: &[u8],
        value: &mut Option<Value>,
    ) -> Result<Option<Loader>> {
        member.look(key, super::Look::Get, self.view.as_deref(), value)?;
        Ok(if value.is_some() { None } else { self.engine.settings().loader.clone() })
    }

    /// [`Cache::with_entry`] for a load, to which an entry that this node passes over is absent.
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
        self.with_entry(key, steps)
    }

    #[cold]
    fn load_blocking(&self, key: &[u8], loader: &Loader) -> Result<Option<Value>> {
        block_on(self.load_with(key, loader))
    }

    async fn load_with(&self, key: &[u8], loader: &Loader) -> Result<Option<Value>> {
        self.share_load(key, async { (loader.0)(Bytes::copy_from_slice(key)).await }, Some(loader))
            .await
    }

    async fn load_value<V, E>(
        &self,
        key: &[u8],
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<Value>
    where
        V: Into<Bytes>,
        E: Into<BoxError>,
    {
        let load = async { Ok(Some(load.await.map_err(Into::into)?.into())) };
        Ok(self.share_load(key, load, None).await?.expect("this load always gives a value"))
    }

    /// `loader` is the cache's own, if `load` comes from it. Only that can run in the background,
    /// and only its callers can take "no such key" for an answer.
    async fn share_load(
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
                        permit.run(move || {
                            drop(block_on(leader.lead(async { (loader.0)(key).await }, false)))
                        });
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
        let found = loaded.as_ref().ok().cloned().flatten();
        let result = match self.store(loaded) {
            // A full disk or Redis refuses writes, and this is a read.
            Err(Error::DiskFull { .. } | Error::ClusterFull) => Ok(found.map(Value::from)),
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
            let _ = self.cache.with_entry(&self.key, |entry| Ok(self.withdraw(entry)));
            Outcome::Cancelled
        });
        self.flight.land(outcome);
    }
}
