//! Several keys, locked together.

use std::fmt;

use super::{Cache, guarded};
use crate::backend::Intent;
use crate::base::error::Result;
use crate::engine::entry::LockedEntry;
use crate::engine::listing::KeyPage;
use crate::engine::locked::{LockedKeys, LongTransaction};
use crate::memory::shards::Clearing;
use crate::rules::policy::Overrides;
use crate::settings::CacheAction;

/// Keys that are locked together, from [`Cache::lock_keys`] or [`Cache::lock_all`], until this is
/// dropped.
///
/// Other operations on those keys see all of its steps or none, and so does a restart after a
/// crash. A step that fails changes nothing, and the others are not rolled back. With a disk or a
/// cluster the steps are stored together, at the [commit](Transaction::commit). An external store
/// hears of each step as it is taken. Room for its writes is made at the end.
///
/// Its thread must not use the cache in any other way meanwhile. To lock several caches, always
/// lock them in one order, and drop the transactions in the reverse.
pub struct Transaction<'a> {
    overrides: Option<&'a Overrides>,
    locked: LockedKeys<'a>,
    /// After `locked`, so that it is dropped later.
    _long: Option<LongTransaction<'a>>,
}

impl<'a> Transaction<'a> {
    pub(super) fn begin(cache: &'a Cache, keys: Option<&[&[u8]]>) -> Result<Self> {
        Ok(Transaction {
            overrides: cache.overrides.as_deref(),
            locked: cache.engine.lock_keys(keys)?,
            _long: None,
        })
    }

    pub(super) fn begin_long(cache: &'a Cache, keys: &[&[u8]]) -> Result<Self> {
        let long = cache.engine.begin_long_transaction()?;
        Ok(Transaction { _long: long, ..Transaction::begin(cache, Some(keys))? })
    }

    /// Marks the state that [`Transaction::rollback`] goes back to, in place of any earlier mark.
    pub fn savepoint(&mut self) {
        self.locked.savepoint();
    }

    /// Undoes the steps since the savepoint, with their events, and returns true. It does nothing and
    /// returns false without one, after a clear, or after a write that an external store has taken.
    ///
    /// ```
    /// # let cache = wane::Cache::builder().build()?;
    /// let mut transaction = cache.lock_keys(["stock"])?;
    /// transaction.savepoint();
    /// transaction.with_entry("stock", |entry| entry.put("-1", None))?;
    /// assert!(transaction.rollback());
    /// transaction.commit()?;
    /// assert!(!cache.contains("stock")?);
    /// # Ok::<(), wane::Error>(())
    /// ```
    pub fn rollback(&mut self) -> bool {
        self.locked.rollback()
    }

    /// About how much memory the steps since the savepoint have added, for which no room has been made yet.
    pub fn pending_bytes(&self) -> usize {
        self.locked.pending_bytes()
    }

    /// Stores the steps, and releases the keys. Dropping the transaction does the same, but cannot
    /// report that a disk or a cluster did not take them.
    pub fn commit(self) -> Result<()> {
        self.locked.commit()
    }

    /// [`Cache::with_entry`], for one of the locked keys.
    pub fn with_entry<T>(
        &mut self,
        key: impl AsRef<[u8]>,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        self.locked.with_entry(key.as_ref(), self.overrides, Intent::LoadThenWrite, guarded(steps))
    }

    /// [`Cache::with_cached_entry`], for one of the locked keys.
    pub fn with_cached_entry<T>(
        &mut self,
        key: impl AsRef<[u8]>,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        self.locked.with_entry(key.as_ref(), self.overrides, Intent::Write, guarded(steps))
    }

    /// Moves an entry to another key, replacing what is there. It keeps its deadline, pin and
    /// times, and no hook runs. Returns whether `from` had a value.
    pub fn rename(&mut self, from: impl AsRef<[u8]>, to: impl AsRef<[u8]>) -> Result<bool> {
        let (from, to) = (from.as_ref(), to.as_ref());
        let Some(entry) = self.with_entry(from, |entry| Ok(entry.export()))? else {
            return Ok(false);
        };
        if from == to {
            return Ok(true);
        }
        self.with_cached_entry(to, |target| target.check_content(entry.value.as_ref()))?;
        let remove = |this: &mut Self| {
            this.with_cached_entry(from, |source| Ok(source.with_cause("rename_from").remove()))
        };
        // Where a write can fail, the old key must outlast it.
        let can_fail = matches!(self.locked, LockedKeys::Session(_));
        if !can_fail {
            remove(self)?;
        }
        self.with_cached_entry(to, |target| {
            target.with_cause("rename_to").import(&entry, Some(from));
            Ok(())
        })?;
        if can_fail {
            remove(self)?;
        }
        Ok(true)
    }

    /// [`Cache::keys`]. Everything must be locked.
    pub fn keys(&mut self, prefix: impl AsRef<[u8]>, cursor: u64, limit: usize) -> Result<KeyPage> {
        self.locked.keys(prefix.as_ref(), cursor, limit)
    }

    /// [`Cache::len`]. Everything must be locked.
    #[expect(clippy::len_without_is_empty, reason = "it would be no cheaper")]
    pub fn len(&mut self) -> Result<u64> {
        self.locked.count_live()
    }

    /// [`Cache::clear`]. Everything must be locked.
    pub fn clear(&mut self) -> Result<()> {
        self.locked.clear(Clearing { action: CacheAction::Clear, deadline: None })
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}
