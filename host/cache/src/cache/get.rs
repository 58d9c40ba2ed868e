//! Reads that turn to a loader when they miss.

use std::sync::Arc;

use bytes::Bytes;

use super::Cache;
use super::builder::loading::one;
use super::load::Waiting;
use super::load::refresh::DueRefresh;
use crate::backend::Intent;
use crate::base::block_on::block_on;
use crate::base::error::{BoxError, Result};
use crate::base::value::Value;
use crate::engine::entry::LockedEntry;
use crate::engine::load::Demand;
use crate::memory::flight::Found;
use crate::settings::Settings;
use crate::settings::loaded::Loaded;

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
        let Some(settings) = self.read(key.as_ref(), &mut value)? else { return Ok(value) };
        Ok(self
            .load_one(key.as_ref(), None, &settings.loading, Waiting::Async)
            .await?
            .map(to_value))
    }

    /// [`Cache::get`] for each key, in order. The batch as a whole is not atomic.
    /// A [bulk loader](crate::CacheBuilder::bulk_loader) is asked once for all the misses.
    /// Without one, the keys are loaded one after another.
    pub fn get_many<K: AsRef<[u8]>>(
        &self,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Vec<Option<Value>>> {
        block_on(self.get_values(&Vec::from_iter(keys), Waiting::Blocking))
    }

    /// [`Cache::get_many`], waiting for loads without blocking.
    pub async fn get_many_async<K: AsRef<[u8]>>(
        &self,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Vec<Option<Value>>> {
        self.get_values(&Vec::from_iter(keys), Waiting::Async).await
    }

    /// The second half of [`Cache::get`], for a caller that has just seen a miss in
    /// [`Cache::lookup`]: it asks the cache's loader, unless the key has a value by now.
    pub fn load(&self, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        let settings = self.engine.memory.settings();
        match settings.loading.loader_for_one() {
            Some(_) => self.load_blocking(key.as_ref(), &settings),
            None => self.peek(key),
        }
    }

    /// [`Cache::load`], waiting without blocking.
    pub async fn load_async(&self, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        let Settings { loading, .. } = &*self.engine.memory.settings();
        match loading.loader_for_one() {
            Some(_) => {
                Ok(self.load_one(key.as_ref(), None, loading, Waiting::Async).await?.map(to_value))
            }
            None => self.peek(key),
        }
    }

    /// Reads a value or, on a miss, stores and returns what `load` gives.
    ///
    /// Concurrent misses on a key share one load, and its error reaches all of them. A write or
    /// remove during the load wins. The load may use the cache, but reading its own key is an error.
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
        let (key, load) = (key.as_ref(), async { load().map(Some) });
        match self.get_stored(key)? {
            Some(value) => Ok(value),
            None => block_on(self.load_bytes(key, true, Waiting::Blocking, load)).map(present),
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
        if let Some(value) = self.get_stored(key.as_ref())? {
            return Ok(value);
        }
        let load = Box::pin(load);
        let load = async { load.await.map(Some) };
        Box::pin(self.load_bytes(key.as_ref(), true, Waiting::Async, load)).await.map(present)
    }

    /// [`Cache::get_with`] for a load that may find nothing, which
    /// [`negative_ttl`](crate::CacheBuilder::negative_ttl) remembers.
    pub fn optionally_get_with<V, E>(
        &self,
        key: impl AsRef<[u8]>,
        load: impl FnOnce() -> Result<Option<V>, E>,
    ) -> Result<Option<Value>>
    where
        V: Into<Bytes>,
        E: Into<BoxError>,
    {
        match self.get_stored(key.as_ref())? {
            None => {
                block_on(self.load_bytes(key.as_ref(), false, Waiting::Blocking, async { load() }))
            }
            hit => Ok(hit),
        }
    }

    /// [`Cache::optionally_get_with`] for a future.
    pub async fn optionally_get_with_async<V, E>(
        &self,
        key: impl AsRef<[u8]>,
        load: impl Future<Output = Result<Option<V>, E>>,
    ) -> Result<Option<Value>>
    where
        V: Into<Bytes>,
        E: Into<BoxError>,
    {
        if let Some(value) = self.get_stored(key.as_ref())? {
            return Ok(Some(value));
        }
        let load = Box::pin(load);
        Box::pin(self.load_bytes(key.as_ref(), false, Waiting::Async, load)).await
    }

    /// Builds the result in the caller's memory, so that the value is copied only once.
    fn get_into(&self, key: &[u8], result: &mut Result<Option<Value>>) {
        let Ok(value) = result else { return };
        match self.read(key, value) {
            Ok(None) => {}
            Ok(Some(settings)) => *result = self.load_blocking(key, &settings),
            Err(error) => *result = Err(error),
        }
    }

    /// A read that does not load what it misses.
    pub(super) fn get_stored(&self, key: &[u8]) -> Result<Option<Value>> {
        let mut value = None;
        self.read(key, &mut value).map(|_| value)
    }

    /// Sets `value` on a hit. On a miss, returns the settings if they have a loader.
    #[inline(always)]
    fn read(&self, key: &[u8], value: &mut Option<Value>) -> Result<Option<Arc<Settings>>> {
        let has_own_policy = self.overrides.is_none();
        if has_own_policy && self.engine.memory.read_hot_key(key, value) {
            return Ok(None);
        }
        let mut refresh = DueRefresh::default();
        let missed = self.engine.read(
            key,
            self.overrides.as_deref(),
            Intent::Read,
            #[inline(always)]
            |entry| {
                *value = None;
                entry.inner.share_value(value);
                if !entry.touch() {
                    return settings_with_loader(entry);
                }
                refresh.claim(self, entry);
                if has_own_policy {
                    entry.inner.lend_if_hot();
                }
                None
            },
        );
        refresh.start(self);
        missed
    }

    pub(super) async fn get_values(
        &self,
        keys: &[impl AsRef<[u8]>],
        waiting: Waiting,
    ) -> Result<Vec<Option<Value>>> {
        let keys = Vec::from_iter(keys.iter().map(AsRef::as_ref));
        let read = |at: usize| {
            let mut value = None;
            self.read(keys[at], &mut value).map(|settings| (value, settings))
        };
        self.get_each(&keys, waiting, read, |_, found| Ok(to_value(found))).await
    }

    /// Gets each key, of any kind of value. `read` and `convert` are given its index.
    pub(super) async fn get_each<T>(
        &self,
        keys: &[&[u8]],
        waiting: Waiting,
        read: impl Fn(usize) -> Result<(Option<T>, Option<Arc<Settings>>)>,
        convert: impl Fn(usize, Found) -> Result<T>,
    ) -> Result<Vec<Option<T>>> {
        let (mut values, mut missed, mut in_bulk) =
            (Vec::with_capacity(keys.len()), Vec::new(), None);
        for (at, key) in keys.iter().enumerate() {
            let (mut value, settings) = read(at)?;
            match settings {
                Some(settings) if settings.loading.bulk_loader.is_some() => {
                    missed.push(at);
                    in_bulk = Some(settings);
                }
                Some(settings) => {
                    let found = self.load_one(key, None, &settings.loading, waiting).await?;
                    value = found.map(|found| convert(at, found)).transpose()?;
                }
                None => {}
            }
            values.push(value);
        }
        if let Some(Settings { loading, .. }) = in_bulk.as_deref()
            && let Some(loader) = &loading.bulk_loader
        {
            let keys = Vec::from_iter(missed.iter().map(|&at| keys[at]));
            let answers = Box::pin(self.load_all(&keys, None, loader, loading, waiting)).await;
            for (at, answer) in missed.into_iter().zip(answers) {
                values[at] = answer?.map(|found| convert(at, found)).transpose()?;
            }
        }
        Ok(values)
    }

    #[cold]
    fn load_blocking(&self, key: &[u8], settings: &Settings) -> Result<Option<Value>> {
        Ok(block_on(self.load_one(key, None, &settings.loading, Waiting::Blocking))?.map(to_value))
    }

    async fn load_bytes<V: Into<Bytes>, E: Into<BoxError>>(
        &self,
        key: &[u8],
        needs_value: bool,
        waiting: Waiting,
        load: impl Future<Output = Result<Option<V>, E>>,
    ) -> Result<Option<Value>> {
        let load = async { one(load.await.map(Loaded::from)) };
        let demand = Demand { needs_value, ..Demand::default() };
        Ok(self.load_with(key, demand, waiting, load).await?.map(to_value))
    }
}

#[inline]
pub(super) fn settings_with_loader(entry: &LockedEntry<'_>) -> Option<Arc<Settings>> {
    let settings = &entry.inner.shard.settings;
    settings.loading.loader_for_one().map(|_| Arc::clone(settings))
}

/// The value of a load that [needs one](Demand::needs_value).
pub(super) fn present<T>(value: Option<T>) -> T {
    value.expect("this load always gives a value")
}

fn to_value(Found { content, is_stale }: Found) -> Value {
    Value::new(content, is_stale)
}
