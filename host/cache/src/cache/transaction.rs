//! Several keys, locked together.

use std::fmt;

use super::{Cache, Home};
#[cfg(feature = "cluster")]
use crate::cluster::{Session, Sight};
use crate::engine::Shards;
use crate::events::Wakeups;
use crate::external::OnMiss;
use crate::key_locks::Locked;
use crate::tiers::Tiers;
use crate::{CacheAction, Error, KeyPage, LockedEntry, Result};

/// Keys that are locked together, from [`Cache::lock_keys`] or [`Cache::lock_all`], until this is
/// dropped.
///
/// Other operations on those keys see all of its steps or none. Each step takes effect at once,
/// on disk too: nothing is rolled back. Room for its writes is made at the end.
/// In a cluster the steps reach Redis together, at the [commit](Transaction::commit).
///
/// Its thread must not use the cache in any other way meanwhile. To lock several caches, always
/// lock them in one order, and drop the transactions in the reverse.
pub struct Transaction<'a> {
    cache: &'a Cache,
    /// The hashes of the locked keys, sorted. `None` when everything is locked, or `held` knows them.
    hashes: Option<Vec<u64>>,
    held: Held<'a>,
}

enum Held<'a> {
    Shards(Shards<'a>),
    Keys {
        locked: Locked<'a>,
        release: Release<'a>,
    },
    #[cfg(feature = "cluster")]
    Cluster(Box<Session<'a>>),
}

/// What is left to do once the keys are unlocked.
struct Release<'a> {
    tiers: &'a Tiers,
    wakeups: Wakeups,
}

impl Drop for Release<'_> {
    fn drop(&mut self) {
        self.tiers.make_room(None);
    }
}

impl<'a> Transaction<'a> {
    pub(super) fn on_keys(cache: &'a Cache, keys: &[impl AsRef<[u8]>]) -> Result<Self> {
        #[cfg(feature = "cluster")]
        if let Home::Cluster(member) = &cache.home {
            let keys = keys.iter().map(|key| bytes::Bytes::copy_from_slice(key.as_ref()));
            let held = Held::Cluster(Box::new(member.begin(keys.collect(), Sight::Everywhere)?));
            return Ok(Transaction { cache, hashes: None, held });
        }
        let mut hashes =
            Vec::from_iter(keys.iter().map(|key| cache.engine.hasher.hash(key.as_ref())));
        hashes.sort_unstable();
        Self::begin(cache, Some(hashes))
    }

    pub(super) fn begin(cache: &'a Cache, hashes: Option<Vec<u64>>) -> Result<Self> {
        let held = match &cache.home {
            Home::Memory => Held::Shards(cache.engine.lock_together(hashes.as_deref())?),
            Home::Tiers(tiers) => Held::Keys {
                locked: hashes
                    .clone()
                    .map_or_else(|| tiers.lock_all(), |hashes| tiers.lock_keys(hashes)),
                release: Release { tiers, wakeups: Wakeups::default() },
            },
            #[cfg(feature = "cluster")]
            Home::Cluster(_) => return Err(Error::CrossPartition),
        };
        Ok(Transaction { cache, hashes, held })
    }

    /// Releases the keys. Dropping the transaction does the same, but cannot report that a
    /// cluster did not take its steps.
    pub fn commit(self) -> Result<()> {
        #[cfg(feature = "cluster")]
        if let Held::Cluster(session) = self.held {
            return session.commit();
        }
        Ok(())
    }

    /// [`Cache::with_entry`], for one of the locked keys.
    pub fn with_entry<T>(
        &mut self,
        key: impl AsRef<[u8]>,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        self.run(key.as_ref(), OnMiss::Load, steps)
    }

    /// [`Cache::with_cached_entry`], for one of the locked keys.
    pub fn with_cached_entry<T>(
        &mut self,
        key: impl AsRef<[u8]>,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        self.run(key.as_ref(), OnMiss::Skip, steps)
    }

    fn run<T>(
        &mut self,
        key: &[u8],
        on_miss: OnMiss,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        let view = self.cache.view.as_deref();
        let hash = self.cache.engine.hasher.hash(key);
        if self.hashes.as_ref().is_some_and(|hashes| hashes.binary_search(&hash).is_err()) {
            return Err(Error::NotLocked);
        }
        match &mut self.held {
            Held::Shards(shards) => steps(&mut shards.entry(key, hash, view)),
            Held::Keys { locked, release: Release { tiers, wakeups } } => match on_miss {
                OnMiss::Load => tiers.load_and_apply(locked, key, view, wakeups, steps),
                OnMiss::Skip => tiers.apply(locked, key, view, wakeups, steps),
            },
            #[cfg(feature = "cluster")]
            Held::Cluster(session) => session.with_entry(key, view, steps),
        }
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
        self.with_cached_entry(to, |target| target.check_size(&entry.value))?;
        let remove = |this: &mut Self| {
            this.with_cached_entry(from, |source| Ok(source.with_cause("rename_from").remove()))
        };
        // Where a write can fail, the old key must outlast it.
        let can_fail = !matches!(self.held, Held::Shards(_));
        if !can_fail {
            remove(self)?;
        }
        self.with_cached_entry(to, |target| {
            target.with_cause("rename_to").import(&entry);
            Ok(())
        })?;
        #[cfg(feature = "cluster")]
        if let Held::Cluster(session) = &mut self.held {
            session.carry_timers(from, to);
        }
        if can_fail {
            remove(self)?;
        }
        Ok(true)
    }

    /// [`Cache::keys`]. Everything must be locked.
    pub fn keys(&mut self, prefix: impl AsRef<[u8]>, cursor: u64, limit: usize) -> Result<KeyPage> {
        match self.everything()? {
            Held::Shards(shards) => shards.keys(prefix.as_ref(), cursor, limit),
            Held::Keys { locked, release } => {
                release.tiers.keys(Some(locked), prefix.as_ref(), cursor, limit)
            }
            #[cfg(feature = "cluster")]
            Held::Cluster(_) => Err(Error::CrossPartition),
        }
    }

    /// [`Cache::len`]. Everything must be locked.
    #[expect(clippy::len_without_is_empty, reason = "it would be no cheaper")]
    pub fn len(&mut self) -> Result<u64> {
        match self.everything()? {
            Held::Shards(shards) => Ok(shards.count_live()),
            Held::Keys { locked, release } => {
                release.tiers.sweep(Some(locked)).map(|_| release.tiers.stats().entries)
            }
            #[cfg(feature = "cluster")]
            Held::Cluster(_) => Err(Error::CrossPartition),
        }
    }

    /// [`Cache::clear`]. Everything must be locked.
    pub fn clear(&mut self) -> Result<()> {
        match self.everything()? {
            Held::Shards(shards) => shards.clear(),
            Held::Keys { locked, release } => {
                release.tiers.end_entries(locked, CacheAction::Clear)?
            }
            #[cfg(feature = "cluster")]
            Held::Cluster(_) => return Err(Error::CrossPartition),
        }
        Ok(())
    }

    fn everything(&mut self) -> Result<&mut Held<'a>> {
        if self.hashes.is_none() { Ok(&mut self.held) } else { Err(Error::NotLocked) }
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}
