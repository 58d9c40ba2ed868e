//! An object cache's operations on single keys. A new object is made before its key is locked, and
//! outlives the lock, so that one which is not stored is not dropped under it.

use std::borrow::Borrow;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use super::form::{key_of, value_for};
use super::{ObjectCache, ObjectKey, key};
use crate::backend::Intent;
use crate::base::content::ContentRef;
use crate::base::error::Result;
#[cfg(doc)]
use crate::cache::Cache;
use crate::cache::operations::Compute;
use crate::engine::entry::{LockedEntry, Put};
use crate::rules::change::WriteMode;

const WHOLE: WriteMode = WriteMode::Whole { ttl: None };

impl<K: ObjectKey, V: Send + Sync + 'static> ObjectCache<K, V> {
    /// See [`Cache::peek`].
    pub fn peek<Q: Serialize + Eq + ?Sized>(&self, key: &Q) -> Result<Option<Arc<V>>>
    where
        K: Borrow<Q>,
    {
        self.with_entry(key, |_, value| Ok(value))
    }

    /// See [`Cache::contains`].
    pub fn contains<Q: Serialize + Eq + ?Sized>(&self, key: &Q) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        Ok(self.peek(key)?.is_some())
    }

    /// See [`Cache::remaining`].
    pub fn remaining<Q: Serialize + Eq + ?Sized>(&self, key: &Q) -> Result<Option<Duration>>
    where
        K: Borrow<Q>,
    {
        self.with_entry(key, |entry, _| Ok(entry.remaining()))
    }

    /// See [`Cache::put`].
    pub fn put(&self, key: K, value: V) -> Result<Put> {
        self.put_arc(key, Arc::new(value))
    }

    /// [`ObjectCache::put`] for a value that is shared already.
    pub fn put_arc(&self, key: K, value: Arc<V>) -> Result<Put> {
        self.with_new(key, value, |entry, _, new| entry.write(new, WHOLE))
    }

    /// See [`Cache::put_with_ttl`].
    pub fn put_with_ttl(&self, key: K, value: V, ttl: Duration) -> Result<Put> {
        self.with_new(key, Arc::new(value), |entry, _, new| {
            entry.write(new, WriteMode::Whole { ttl: Some(ttl) })
        })
    }

    /// [`ObjectCache::put`] for each entry, in order, up to the first that fails.
    pub fn put_many(&self, entries: impl IntoIterator<Item = (K, V)>) -> Result<()> {
        entries.into_iter().try_for_each(|(key, value)| self.put(key, value).map(drop))
    }

    /// See [`Cache::put_if_absent`].
    pub fn put_if_absent(&self, key: K, value: V) -> Result<bool> {
        self.with_new(key, Arc::new(value), |entry, old, new| match old {
            Some(_) => Ok(false),
            None => entry.write(new, WHOLE).and_then(|_| entry.require_stored()).map(|()| true),
        })
    }

    /// See [`Cache::replace`].
    pub fn replace(&self, key: K, value: V) -> Result<bool> {
        self.with_new(key, Arc::new(value), |entry, old, new| {
            old.map_or(Ok(false), |_| entry.write(new, WHOLE).map(|_| true))
        })
    }

    /// See [`Cache::replace_if`].
    pub fn replace_if(&self, key: K, expected: &V, value: V) -> Result<bool>
    where
        V: PartialEq,
    {
        self.with_new(key, Arc::new(value), |entry, old, new| {
            if old.as_deref() == Some(expected) {
                return entry.write(new, WHOLE).map(|_| true);
            }
            entry.touch();
            Ok(false)
        })
    }

    /// See [`Cache::get_and_put`].
    pub fn get_and_put(&self, key: K, value: V) -> Result<Option<Arc<V>>> {
        self.with_new(key, Arc::new(value), |entry, old, new| entry.write(new, WHOLE).map(|_| old))
    }

    /// See [`Cache::compute`].
    pub fn compute(
        &self,
        key: K,
        change: impl FnOnce(Option<&V>) -> Compute<V>,
    ) -> Result<Option<Arc<V>>> {
        let (bytes, mut new) = (key::encode(&key)?, None);
        self.cache.with_cached_entry(bytes, |entry| {
            let old: Option<Arc<V>> = value_to_replace(entry, &key)?;
            match change(old.as_deref()) {
                Compute::Keep => Ok(entry.touch().then_some(old).flatten()),
                Compute::Put(value) => {
                    let value = Arc::new(value);
                    let new = new.insert(self.objects.make(key, Arc::clone(&value)));
                    Ok((entry.write(new.as_ref(), WriteMode::InPlace)? != Put::NotStored)
                        .then_some(value))
                }
                Compute::Remove => {
                    entry.remove();
                    Ok(None)
                }
            }
        })
    }

    /// See [`Cache::set_ttl`].
    pub fn set_ttl<Q: Serialize + Eq + ?Sized>(&self, key: &Q, ttl: Duration) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        self.with_entry(key, |entry, _| Ok(entry.set_ttl(ttl)))
    }

    /// See [`Cache::clear_ttl`].
    pub fn clear_ttl<Q: Serialize + Eq + ?Sized>(&self, key: &Q) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        self.set_ttl(key, Duration::MAX)
    }

    /// See [`Cache::remove`].
    pub fn remove<Q: Serialize + Eq + ?Sized>(&self, key: &Q) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        self.with_entry(key, |entry, _| Ok(entry.remove()))
    }

    /// See [`Cache::remove_if`].
    pub fn remove_if<Q: Serialize + Eq + ?Sized>(&self, key: &Q, expected: &V) -> Result<bool>
    where
        K: Borrow<Q>,
        V: PartialEq,
    {
        self.with_entry(key, |entry, old| {
            if old.as_deref() == Some(expected) {
                return Ok(entry.remove());
            }
            entry.touch();
            Ok(false)
        })
    }

    /// See [`Cache::get_and_remove`].
    pub fn get_and_remove<Q: Serialize + Eq + ?Sized>(&self, key: &Q) -> Result<Option<Arc<V>>>
    where
        K: Borrow<Q>,
    {
        self.with_entry(key, |entry, old| Ok(entry.remove().then_some(old).flatten()))
    }

    /// `steps` gets the live value.
    #[inline]
    fn with_entry<Q: Serialize + Eq + ?Sized, T>(
        &self,
        key: &Q,
        steps: impl FnOnce(&mut LockedEntry<'_>, Option<Arc<V>>) -> Result<T>,
    ) -> Result<T>
    where
        K: Borrow<Q>,
    {
        key::with_bytes(key, |bytes| {
            self.cache.run(bytes, Intent::Write, |entry| {
                let old = live_value::<K, V, Q>(entry, key)?;
                steps(entry, old)
            })
        })
    }

    /// `steps` gets the live value, and the object to write.
    #[inline]
    fn with_new<T>(
        &self,
        key: K,
        value: Arc<V>,
        steps: impl FnOnce(&mut LockedEntry<'_>, Option<Arc<V>>, ContentRef<'_>) -> Result<T>,
    ) -> Result<T> {
        let new = self.objects.make(key, value);
        let key = key_of::<K>(new.as_ref())?;
        key::with_bytes(key, |bytes| {
            self.cache.run(bytes, Intent::Write, |entry| {
                let old = value_to_replace(entry, key)?;
                steps(entry, old, new.as_ref())
            })
        })
    }
}

#[inline]
pub(super) fn live_value<K, V, Q>(entry: &LockedEntry<'_>, key: &Q) -> Result<Option<Arc<V>>>
where
    K: ObjectKey + Borrow<Q>,
    V: Send + Sync + 'static,
    Q: Eq + ?Sized,
{
    entry.inner.live().map(|live| value_for::<K, V, Q>(live.value, key)).transpose()
}

/// [`live_value`] for a key that is to be written.
#[inline]
pub(super) fn value_to_replace<K: ObjectKey, V: Send + Sync + 'static>(
    entry: &LockedEntry<'_>,
    key: &K,
) -> Result<Option<Arc<V>>> {
    match live_value::<K, V, K>(entry, key)? {
        None => key::check_reads_back::<K, K>(key, entry.key).map(|()| None),
        live => Ok(live),
    }
}
