//! The caches that have a `db` number, and the locks that a request holds on them.

use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use wane::{KeyPage, LockedEntry, Stats, Transaction};

use super::claims::Claims;
use super::value::Typed;
use super::{Refusal, Result};
use crate::registry::{Catalog, NamedCache};

pub struct Databases<'a> {
    pub catalog: &'a Catalog,
    pub any_may_block: bool,
    /// In the order they were locked.
    held: Vec<(u32, Transaction<'a>)>,
    /// Taken before locking, since reading them takes the same locks.
    stats: Option<Vec<(u32, Stats)>>,
}

/// One database: used step by step, or through the locks already held.
pub enum Db<'d, 'a> {
    Open(&'a NamedCache),
    Held(&'d mut Transaction<'a>),
}

pub struct Inspected {
    /// As `TYPE` says it.
    pub kind: &'static str,
    /// `None` unless it is a string.
    pub len: Option<usize>,
    /// [`Duration::MAX`] for never.
    pub remaining: Duration,
    pub now: SystemTime,
}

impl<'a> Databases<'a> {
    pub fn new(catalog: &'a Catalog) -> Self {
        let any_may_block = catalog.databases().any(|(_, named)| named.may_block());
        Databases { catalog, any_may_block, held: Vec::new(), stats: None }
    }

    pub fn get(&mut self, number: u32) -> Result<Db<'_, 'a>> {
        match self.held.iter_mut().find(|(held, _)| *held == number) {
            Some((_, transaction)) => Ok(Db::Held(transaction)),
            None => Ok(Db::Open(self.catalog.database(number).ok_or(Refusal::NO_SUCH_DB)?)),
        }
    }

    /// It differs once the number has passed to another cache, or the cache has new settings.
    pub fn identity(&self, number: u32) -> Weak<NamedCache> {
        self.catalog.database(number).map_or_else(Weak::new, Arc::downgrade)
    }

    /// Whether this is a cluster cache that no transaction holds.
    pub fn is_open_cluster(&self, number: u32) -> bool {
        self.any_may_block && !self.is_locked() && self.catalog.is_clustered(number)
    }

    pub fn is_locked(&self) -> bool {
        !self.held.is_empty()
    }

    /// Every connection locks in the same order, so none can wait for another in a circle. Caches
    /// with a disk or a cluster come first, so that none in memory is locked while waiting for their
    /// keys. Write-through cannot count for that, since it can change between two connections' locks.
    pub fn lock(&mut self, claims: &Claims<'_>) -> Result {
        self.stats = claims.stats.then(|| self.stats());
        let catalog = self.catalog;
        let those = |has_backend| {
            catalog.databases().filter(move |(_, named)| {
                (named.settings.has_disk() || named.settings.is_clustered()) == has_backend
            })
        };
        for (number, named) in those(true).chain(those(false)) {
            let transaction = match claims.keys(number) {
                Some(Some(keys)) if claims.is_for_long => named.cache.lock_keys_for_long(keys)?,
                Some(Some(keys)) => named.cache.lock_keys(keys)?,
                Some(None) => named.cache.lock_all()?,
                None => continue,
            };
            self.held.push((number, transaction));
        }
        Ok(())
    }

    /// Fails if a disk or a cluster has not taken the steps.
    pub fn unlock(&mut self) -> Result {
        self.stats = None;
        let commits = self.held.drain(..).rev().map(|(_, transaction)| transaction.commit());
        Ok(commits.fold(Ok(()), std::result::Result::and)?)
    }

    pub fn savepoint(&mut self) {
        self.held.iter_mut().for_each(|(_, transaction)| transaction.savepoint());
    }

    /// Returns whether all steps since the savepoint could be undone.
    pub fn rollback(&mut self) -> bool {
        self.held.iter_mut().fold(true, |all, (_, transaction)| transaction.rollback() && all)
    }

    pub fn pending_bytes(&self) -> usize {
        self.held.iter().map(|(_, transaction)| transaction.pending_bytes()).sum()
    }

    pub fn stats(&self) -> Vec<(u32, Stats)> {
        let current = || {
            self.catalog.databases().map(|(number, named)| (number, named.cache.stats())).collect()
        };
        self.stats.clone().unwrap_or_else(current)
    }
}

impl Drop for Databases<'_> {
    fn drop(&mut self) {
        _ = self.unlock();
    }
}

impl Db<'_, '_> {
    /// For steps that depend on the present value, which a cache that writes through may have to load.
    #[inline]
    pub fn with_entry<T>(
        self,
        key: &[u8],
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        let steps = |entry: &mut LockedEntry<'_>| Ok(steps(entry));
        match self {
            Db::Open(named) => named.cache.with_entry(key, steps)?,
            Db::Held(transaction) => transaction.with_entry(key, steps)?,
        }
    }

    /// For steps that do not.
    #[inline]
    pub fn with_cached_entry<T>(
        self,
        key: &[u8],
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        let steps = |entry: &mut LockedEntry<'_>| Ok(steps(entry));
        match self {
            Db::Open(named) => named.cache.with_cached_entry(key, steps)?,
            Db::Held(transaction) => transaction.with_cached_entry(key, steps)?,
        }
    }

    /// Reads the value. A cluster cache does so without locking the key.
    #[inline]
    pub fn read<T>(self, key: &[u8], with_value: impl FnOnce(Typed<'_>) -> Result<T>) -> Result<T> {
        match self {
            Db::Open(named) if named.settings.is_clustered() => {
                with_value(Typed::of_value(named.cache.lookup(key)?.value.as_ref()))
            }
            _ => self.with_cached_entry(key, |entry| {
                let result = with_value(Typed::of_entry(entry))?;
                entry.touch();
                Ok(result)
            }),
        }
    }

    /// Describes the entry, if there is one, and is not a read.
    pub fn inspect(self, key: &[u8]) -> Result<Option<Inspected>> {
        let describe = |value: Typed<'_>, remaining: Option<Duration>, now| {
            let (kind, len) = (value.name(), value.string_if_any().map(<[u8]>::len));
            Some(Inspected { kind, len, remaining: remaining?, now })
        };
        match self {
            Db::Open(named) if named.settings.is_clustered() => {
                let found = named.cache.inspect(key)?;
                Ok(describe(
                    Typed::of_value(found.value.as_ref()),
                    found.remaining,
                    SystemTime::now(),
                ))
            }
            _ => self.with_cached_entry(key, |entry| {
                Ok(describe(Typed::of_entry(entry), entry.remaining(), entry.now()))
            }),
        }
    }

    pub fn rename(self, from: &[u8], to: &[u8]) -> Result<bool> {
        Ok(match self {
            Db::Open(named) => {
                let mut both = named.cache.lock_keys([from, to])?;
                let renamed = both.rename(from, to)?;
                both.commit().map(|()| renamed)?
            }
            Db::Held(transaction) => transaction.rename(from, to)?,
        })
    }

    /// A page of the keys that have a value.
    pub fn keys(self, prefix: &[u8], cursor: u64, limit: usize) -> Result<KeyPage> {
        let mut page = match self {
            Db::Open(named) => named.cache.keys(prefix, cursor, limit)?,
            Db::Held(transaction) => transaction.keys(prefix, cursor, limit)?,
        };
        page.keys.retain(|listed| !listed.invalidated);
        Ok(page)
    }

    pub fn len(self) -> Result<u64> {
        Ok(match self {
            Db::Open(named) => named.cache.len()?,
            Db::Held(transaction) => transaction.len()?,
        })
    }

    pub fn clear(self) -> Result {
        match self {
            Db::Open(named) => named.cache.clear()?,
            Db::Held(transaction) => transaction.clear()?,
        }
        Ok(())
    }
}
