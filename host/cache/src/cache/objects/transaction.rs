//! Several keys of an object cache, locked together.

use std::borrow::Borrow;
use std::fmt;
use std::sync::Arc;

use serde::Serialize;

use super::form::key_of;
use super::operations::{live_value, value_to_replace};
use super::{ObjectCache, ObjectKey, key};
use crate::base::content::Content;
use crate::base::error::Result;
use crate::cache::transaction::Transaction;
use crate::engine::entry::Put;
use crate::rules::change::WriteMode;

/// A [`Transaction`] of an [`ObjectCache`]. Others see all of its steps or none, and dropping it releases the keys.
pub struct ObjectTransaction<'a, K, V> {
    cache: &'a ObjectCache<K, V>,
    locked: Transaction<'a>,
    /// Declared after `locked`, so that one which is not stored is dropped with no lock held.
    written: Vec<Content>,
}

impl<K: ObjectKey, V: Send + Sync + 'static> ObjectCache<K, V> {
    /// See [`Cache::lock_keys`](crate::Cache::lock_keys).
    pub fn lock_keys<'k, Q: Serialize + ?Sized + 'k>(
        &self,
        keys: impl IntoIterator<Item = &'k Q>,
    ) -> Result<ObjectTransaction<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        let keys = keys.into_iter().map(key::encode).collect::<Result<Vec<_>>>()?;
        Ok(ObjectTransaction {
            cache: self,
            locked: self.cache.lock_keys(keys)?,
            written: Vec::new(),
        })
    }
}

impl<K: ObjectKey, V: Send + Sync + 'static> ObjectTransaction<'_, K, V> {
    /// Reads a value, and runs the access hook. It loads nothing.
    pub fn get<Q: Serialize + Eq + ?Sized>(&mut self, key: &Q) -> Result<Option<Arc<V>>>
    where
        K: Borrow<Q>,
    {
        self.locked.with_cached_entry(key::encode(key)?, |entry| {
            live_value::<K, V, Q>(entry, key).inspect(|_| _ = entry.touch())
        })
    }

    /// See [`ObjectCache::put`].
    pub fn put(&mut self, key: K, value: V) -> Result<Put> {
        let new = self.written.push_mut(self.cache.objects.make(key, Arc::new(value)));
        let key = key_of::<K>(new.as_ref())?;
        self.locked.with_cached_entry(key::encode(key)?, |entry| {
            value_to_replace::<K, V>(entry, key)?;
            entry.write(new.as_ref(), WriteMode::Whole { ttl: None })
        })
    }

    /// See [`ObjectCache::remove`].
    pub fn remove<Q: Serialize + Eq + ?Sized>(&mut self, key: &Q) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        self.locked.with_cached_entry(key::encode(key)?, |entry| {
            live_value::<K, V, Q>(entry, key).map(|_| entry.remove())
        })
    }
}

impl<K, V> fmt::Debug for ObjectTransaction<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ObjectTransaction").finish_non_exhaustive()
    }
}
