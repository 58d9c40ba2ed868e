//! Reads that turn to a loader when they miss.

use bytes::Bytes;

use super::Cache;
use crate::backend::Intent;
use crate::base::block_on::block_on;
use crate::base::error::{BoxError, Result};
use crate::base::value::Value;
use crate::settings::loader::Loader;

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
        match &self.engine.memory.settings().loader {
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
        let has_own_policy = self.policy_override.is_none();
        if has_own_policy && self.engine.memory.read_hot_key(key, value) {
            return Ok(None);
        }
        self.engine.read(
            key,
            self.policy_override.as_deref(),
            Intent::Read,
            #[inline(always)]
            |entry| {
                *value = None;
                entry.inner.share_value(value);
                if !entry.touch() {
                    return entry.inner.shard.settings.loader.clone();
                }
                if has_own_policy {
                    entry.inner.lend_if_hot();
                }
                None
            },
        )
    }

    #[cold]
    fn load_blocking(&self, key: &[u8], loader: &Loader) -> Result<Option<Value>> {
        block_on(self.load_with(key, loader))
    }

    async fn load_with(&self, key: &[u8], loader: &Loader) -> Result<Option<Value>> {
        self.share_load(key, loader.load(Bytes::copy_from_slice(key)), Some(loader)).await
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
}
