//! The builder's settings for fetching what the cache lacks.

use std::collections::HashMap;
use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::CacheBuilder;
use crate::base::content::Content;
use crate::base::error::{BoxError, Result};
use crate::base::time::millis;
#[cfg(doc)]
use crate::cache::Cache;
use crate::settings::external::{ExternalStore, WriteThrough};
use crate::settings::loaded::{Loaded, Previous};
use crate::settings::loading::{LoadTask, Loader, Spawner};

impl CacheBuilder {
    /// Fetch what [`Cache::get`] misses. `Ok(None)` means that there is no such key.
    ///
    /// It runs on the thread of the caller that missed, also under [`Cache::get_async`]. With a
    /// [`load_timeout`](Self::load_timeout), or for an async caller with a [`spawner`](Self::spawner),
    /// it gets a thread of its own. It may use the cache, but reading its own key is an error.
    ///
    /// Callers that miss the same key share one load. If any of these happens meanwhile:
    ///
    /// - The load fails: they all get [`Error::Load`](crate::Error::Load), with its error as
    ///   source.
    /// - The load panics: the panic goes on in its own thread, and the others get an error.
    /// - The value is too large to keep: they get it, and it is counted as not stored.
    /// - The key is written: the write stays, and they get its value at once. A future that a
    ///   caller is running is dropped, unless it made the write.
    /// - The key is removed, or the cache cleared: the load stores nothing. A caller that is
    ///   running it gets its value. The others start a new load, twice at most.
    /// - The cache is closed: they get [`Error::Closed`](crate::Error::Closed) at once.
    ///
    /// Nothing can stop a blocking load, so it holds its thread until it returns. A cache has at
    /// most 1,024 threads for loads.
    pub fn loader<V, E>(
        mut self,
        load: impl Fn(&[u8]) -> Result<Option<V>, E> + Send + Sync + 'static,
    ) -> Self
    where
        V: Into<Bytes> + Send + 'static,
        E: Into<BoxError> + Send + 'static,
    {
        self.settings.loading.loader = Some(
            Loader::for_one(move |key, _| ready(one(load(&key).map(Loaded::from)))).blocking(),
        );
        self
    }

    /// Fetch what [`Cache::get_async`] misses: with the [`spawner`](Self::spawner), or else in the task that missed.
    ///
    /// Without a spawner, [`Cache::get`] and refreshes block a thread on the future, which works
    /// unless it needs a runtime's context.
    pub fn async_loader<V, E, F>(
        mut self,
        load: impl Fn(Bytes) -> F + Send + Sync + 'static,
    ) -> Self
    where
        V: Into<Bytes>,
        E: Into<BoxError>,
        F: Future<Output = Result<Option<V>, E>> + Send + 'static,
    {
        self.settings.loading.loader = Some(Loader::for_one(move |key, _| {
            let loading = Box::pin(load(key));
            async { one(loading.await.map(Loaded::from)) }
        }));
        self
    }

    /// A [`loader`](Self::loader) that sees the value it would replace, and can answer that it is
    /// [unchanged](Loaded::unchanged). It can also give tags.
    ///
    /// ```
    /// # fn version_of(_: &[u8]) -> String { "3".to_owned() }
    /// # fn fetch(_: &[u8]) -> String { "a long report".to_owned() }
    /// use wane::{BoxError, Cache, Loaded};
    ///
    /// let cache = Cache::builder().conditional_loader(|key, previous| {
    ///     let version = version_of(key);
    ///     if previous.is_some_and(|old| old.validator.is_some_and(|old| old == version)) {
    ///         return Ok::<_, BoxError>(Loaded::unchanged());
    ///     }
    ///     Ok(Loaded::value(fetch(key)).with_validator(version).with_tags(["reports"]))
    /// });
    /// let cache = cache.build()?;
    /// cache.get("report:1")?;
    /// cache.refresh("report:1")?.wait()?;
    /// assert_eq!(cache.stats().loads_unchanged, 1);
    /// # Ok::<(), wane::Error>(())
    /// ```
    pub fn conditional_loader<V: Into<Bytes>, E: Into<BoxError>>(
        mut self,
        load: impl Fn(&[u8], Option<Previous<Bytes>>) -> Result<Loaded<V>, E> + Send + Sync + 'static,
    ) -> Self {
        let loader =
            Loader::for_one(move |key, previous| ready(one(load(&key, as_bytes(previous)))));
        self.settings.loading.loader = Some(loader.blocking());
        self
    }

    /// [`conditional_loader`](Self::conditional_loader) for a future, which runs as an [`async_loader`](Self::async_loader)'s does.
    pub fn async_conditional_loader<V, E, F>(
        mut self,
        load: impl Fn(Bytes, Option<Previous<Bytes>>) -> F + Send + Sync + 'static,
    ) -> Self
    where
        V: Into<Bytes>,
        E: Into<BoxError>,
        F: Future<Output = Result<Loaded<V>, E>> + Send + 'static,
    {
        self.settings.loading.loader = Some(Loader::for_one(move |key, previous| {
            let loading = Box::pin(load(key, as_bytes(previous)));
            async { one(loading.await) }
        }));
        self
    }

    /// Fetch all that a [`Cache::get_many`] misses with one call, which gives the entries that exist.
    /// Others that it gives are passed over.
    ///
    /// Keys that other callers are loading are waited for instead. Without a [`loader`](Self::loader),
    /// this also serves single gets.
    pub fn bulk_loader<I, K, V, E>(
        mut self,
        load: impl Fn(&[Bytes]) -> Result<I, E> + Send + Sync + 'static,
    ) -> Self
    where
        I: IntoIterator<Item = (K, V)>,
        K: Into<Bytes>,
        V: Into<Bytes>,
        E: Into<BoxError>,
    {
        self.settings.loading.bulk_loader =
            Some(Loader::for_many(move |keys| ready(many(load(&keys)))).blocking());
        self
    }

    /// [`bulk_loader`](Self::bulk_loader) for a future, which runs as an [`async_loader`](Self::async_loader)'s does.
    pub fn async_bulk_loader<I, K, V, E, F>(
        mut self,
        load: impl Fn(Vec<Bytes>) -> F + Send + Sync + 'static,
    ) -> Self
    where
        I: IntoIterator<Item = (K, V)>,
        K: Into<Bytes>,
        V: Into<Bytes>,
        E: Into<BoxError>,
        F: Future<Output = Result<I, E>> + Send + 'static,
    {
        self.settings.loading.bulk_loader = Some(Loader::for_many(move |keys| {
            let loading = Box::pin(load(keys));
            async { many(loading.await) }
        }));
        self
    }

    /// Have `spawn` run the async loaders' futures. They then have their runtime also for a refresh
    /// or a blocking get, and a load goes on when its callers are cancelled.
    pub fn spawner(mut self, spawn: impl Fn(LoadTask) + Send + Sync + 'static) -> Self {
        self.settings.loading.spawner = Some(Spawner(Arc::new(spawn)));
        self
    }

    /// Make the tokio runtime in which this is called the [`spawner`](Self::spawner).
    #[cfg(feature = "tokio")]
    pub fn tokio(self) -> Self {
        match tokio::runtime::Handle::try_current() {
            Ok(runtime) => self.spawner(move |task| drop(runtime.spawn(task))),
            Err(_) => {
                let problem =
                    "`tokio()` was called outside a runtime; call it inside one, or use `spawner`";
                CacheBuilder { problem: Some(problem), ..self }
            }
        }
    }

    /// Give a load up after this long. Its callers get [`Error::LoadTimedOut`](crate::Error::LoadTimedOut),
    /// its future is dropped, and what it returns later is not stored. The default is never.
    ///
    /// A closure given to [`Cache::get_with`] holds its own caller until it returns.
    pub fn load_timeout(mut self, timeout: Duration) -> Self {
        self.settings.loading.timeout = Some(timeout).filter(|&timeout| timeout != Duration::MAX);
        self
    }

    /// Run at most this many calls to the cache's loaders at once. Others wait their turn, which counts
    /// towards [`load_timeout`](Self::load_timeout), and are not made if all their callers have left by then.
    pub fn max_loads(mut self, calls: usize) -> Self {
        self.settings.loading.turns = Some(Arc::new(async_lock::Semaphore::new(calls)));
        let problem = "max_loads is 0, so nothing could be loaded; leave it out for no bound";
        CacheBuilder { problem: self.problem.or((calls == 0).then_some(problem)), ..self }
    }

    /// Remember for this long that a load has found no such key. A write or a remove forgets it.
    ///
    /// [`Cache::get_with`] needs a value, and loads anyway. Absences and failures are remembered by
    /// each node, outside its bound, at about 160 bytes a key. They take up to an eighth of
    /// `max_memory`, within 256 KiB and 16 MiB. A change of settings forgets them all.
    pub fn negative_ttl(mut self, ttl: Duration) -> Self {
        self.settings.loading.negative_ttl = ttl;
        self
    }

    /// After a key's load has failed, give its callers that error for `first`, without a load. The
    /// pause doubles with each failure in a row, up to `longest`.
    /// A write or a remove forgets the failure.
    pub fn load_backoff(mut self, first: Duration, longest: Duration) -> Self {
        self.settings.loading.backoff = (first, longest);
        self
    }

    /// Load what [`Cache::get`] misses from `store`.
    pub fn read_through(self, store: Arc<dyn ExternalStore>) -> Self {
        self.conditional_loader(move |key, previous| store.load_conditionally(key, previous))
    }

    /// Read through to `store`, and pass it every write and remove before the cache takes it.
    /// If the store fails, so does the operation, and nothing changes.
    ///
    /// An operation that depends on the present value, such as a compute or a conditional write,
    /// first loads a key that the cache lacks.
    pub fn write_through(mut self, store: Arc<dyn ExternalStore>) -> Self {
        self.settings.write_through = Some(WriteThrough(Arc::clone(&store)));
        self.read_through(store)
    }

    /// The first get or lookup this long after an entry's last write starts to load it again, in the background.
    /// Readers get the present value meanwhile, and a write wins. An entry that a caller's TTL has pinned is left alone.
    ///
    /// If the load finds no such key, the entry goes. If it fails, the entry stays until its deadline, and the
    /// next try waits as [`load_backoff`](Self::load_backoff) says, or else from a second up to a minute.
    ///
    /// `with_entry` and transactions start no refresh. A refresh runs with the spawner if the
    /// loader is async, and otherwise on a thread of its own. It does not keep the cache open.
    pub fn refresh_after(mut self, age: Duration) -> Self {
        self.settings.rules.refresh_after = millis(age);
        self
    }

    /// For this long past its deadline, [`Cache::get`] returns the old value at once,
    /// [marked](crate::Value::is_stale), while the loader refreshes it in the background.
    ///
    /// A cache runs at most 64 refreshes at once.
    ///
    /// A load that replaces a stale value runs the update hook, which sees the old value and a
    /// deadline that has passed. If that answers unchanged, or the old deadline was pinned, the
    /// create hook decides. The event is [`Created`](crate::EventKind::Created).
    pub fn stale_while_revalidate(mut self, window: Duration) -> Self {
        self.settings.rules.stale_windows.while_revalidate = window;
        self
    }

    /// For this long past its deadline, a load that fails gives the old value,
    /// [marked](crate::Value::is_stale), instead of its error.
    pub fn stale_if_error(mut self, window: Duration) -> Self {
        self.settings.rules.stale_windows.if_error = window;
        self
    }
}

/// What a load has found for one key, as an entry holds it.
pub(in crate::cache) fn one<V: Into<Bytes>, E: Into<BoxError>>(
    loaded: Result<Loaded<V>, E>,
) -> Result<Loaded<Content>, BoxError> {
    loaded.map_err(Into::into)?.try_map(|value| Ok(value.into().into()))
}

fn as_bytes(previous: Option<Previous<Content>>) -> Option<Previous<Bytes>> {
    previous?.filter_map(|content| Some(content.into_bytes()))
}

fn many<K: Into<Bytes>, V: Into<Bytes>, E: Into<BoxError>>(
    loaded: Result<impl IntoIterator<Item = (K, V)>, E>,
) -> Result<HashMap<Bytes, Result<Content>>, BoxError> {
    let entries = loaded.map_err(Into::into)?.into_iter();
    Ok(entries.map(|(key, value)| (key.into(), Ok(value.into().into()))).collect())
}
