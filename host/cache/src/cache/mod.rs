//! The handle that users hold. Each operation is a few steps on a [`LockedEntry`].

mod flight;
mod get;
mod load;
mod loader;
mod lookup;
mod operations;
#[cfg(test)]
mod races;
mod refresh;
mod transaction;

use std::fmt;
use std::sync::Arc;

pub(crate) use flight::Flight;
pub(crate) use loader::Loader;
pub use lookup::Lookup;
#[cfg(feature = "cluster")]
pub(crate) use lookup::{Look, Seen};
pub use operations::Compute;
pub use transaction::Transaction;

#[cfg(feature = "cluster")]
use crate::cluster::{Member, Sight};
use crate::engine::Engine;
use crate::external::OnMiss;
use crate::settings::Settings;
use crate::tiers::{Owner, Tiers};
use crate::{
    CacheAction, CacheBuilder, Error, EventFilter, KeyPage, LockedEntry, Policy, Result, Stats,
    Subscription,
};

/// A concurrent cache of bytes. Clones are cheap and share the same entries.
///
/// Each operation on a key is atomic and reads the clock once. An entry is absent for every
/// operation from its deadline on, whether or not it has been swept.
#[derive(Clone)]
pub struct Cache {
    home: Home,
    pub(crate) engine: Arc<Engine>,
    /// What this handle's operations ask instead of the cache's policy.
    pub(crate) view: Option<Arc<Policy>>,
}

/// Who keeps the entries. The engine decides what happens to them wherever they are.
#[derive(Clone)]
enum Home {
    Memory,
    /// For a cache with a disk or a store to write to.
    Tiers(Arc<Owner>),
    #[cfg(feature = "cluster")]
    Cluster(Arc<Member>),
}

impl Home {
    fn open(engine: &Arc<Engine>) -> Result<Self> {
        let settings = engine.settings();
        #[cfg(feature = "cluster")]
        if let Some(membership) = &settings.cluster {
            return Member::join(Arc::clone(engine), membership).map(Home::Cluster);
        }
        if settings.has_tiers() {
            return Ok(Home::Tiers(Arc::new(Tiers::open(Arc::clone(engine))?)));
        }
        Ok(Home::Memory)
    }
}

impl Cache {
    /// Starts setting up a cache.
    pub fn builder() -> CacheBuilder {
        CacheBuilder::default()
    }

    pub(crate) fn new(engine: Arc<Engine>) -> Result<Self> {
        Ok(Cache { home: Home::open(&engine)?, engine, view: None })
    }

    fn end_entries(&self, action: CacheAction) -> Result<()> {
        match &self.home {
            Home::Memory => self.engine.end_entries(action),
            Home::Tiers(tiers) => tiers.end_entries(&tiers.lock_all(), action),
            #[cfg(feature = "cluster")]
            Home::Cluster(member) => member.end_entries(action),
        }
    }

    /// Whether the key's entry is on disk and cannot be read.
    pub(crate) fn is_damaged(&self, key: &[u8]) -> bool {
        matches!(&self.home, Home::Tiers(tiers) if tiers.is_damaged(key))
    }

    /// Swaps the settings, and has whoever keeps the entries follow.
    fn change_settings(&self, change: impl FnOnce(&Settings) -> Settings) -> Result<()> {
        let old_cap = self.engine.settings().rules.max_ttl;
        self.engine.reconfigure(change)?;
        let is_capped_lower = self.engine.settings().rules.max_ttl < old_cap;
        match &self.home {
            Home::Memory => Ok(()),
            Home::Tiers(tiers) => tiers.follow_settings(is_capped_lower),
            #[cfg(feature = "cluster")]
            Home::Cluster(member) => member.follow_settings(is_capped_lower),
        }
    }

    /// A handle to the same entries whose operations ask another policy.
    ///
    /// Entries do not remember it, and a pinned deadline beats it. Unless the policy has a
    /// [default](Policy::with_default) of its own, the cache's fixed rule stands in.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # let cache = wane::Cache::builder().build()?;
    /// let brief = cache.with_policy(wane::FixedRule::ttl(Duration::from_secs(5)));
    /// brief.put("code", "4711")?;
    /// # Ok::<(), wane::Error>(())
    /// ```
    #[must_use]
    pub fn with_policy(&self, policy: impl Into<Policy>) -> Cache {
        let view = self.engine.settings().confine(policy.into());
        Cache { view: Some(Arc::new(view)), ..self.clone() }
    }

    /// Does several steps on one key atomically. `steps` must be quick and must not call the cache.
    ///
    /// A cache that [writes through](CacheBuilder::write_through) first loads a key that it lacks.
    /// In a cluster this locks the key in Redis, whatever the steps are. To read, use [`Cache::lookup`].
    ///
    /// ```
    /// # let cache = wane::Cache::builder().build()?;
    /// # cache.put("key", "value")?;
    /// let (value, remaining) = cache.with_entry("key", |entry| Ok((entry.get(), entry.remaining())))?;
    /// # Ok::<(), wane::Error>(())
    /// ```
    #[inline(always)]
    pub fn with_entry<T>(
        &self,
        key: impl AsRef<[u8]>,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        self.run(key.as_ref(), OnMiss::Load, steps)
    }

    /// [`Cache::with_entry`] for steps that do not depend on what an external store has under the
    /// key, such as a plain put. It loads nothing.
    #[inline(always)]
    pub fn with_cached_entry<T>(
        &self,
        key: impl AsRef<[u8]>,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        self.run(key.as_ref(), OnMiss::Skip, steps)
    }

    #[inline(always)]
    fn run<T>(
        &self,
        key: &[u8],
        on_miss: OnMiss,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        let view = self.view.as_deref();
        match &self.home {
            Home::Memory => self.engine.with_entry(key, view, steps),
            Home::Tiers(tiers) => tiers.with_entry(key, view, on_miss, steps),
            #[cfg(feature = "cluster")]
            Home::Cluster(member) => member.with_entry(key, view, Sight::Everywhere, steps),
        }
    }

    /// Locks several keys together, for steps that others must see all or none of. In a cluster
    /// they must be of one partition, as keys with the same `{tag}` are.
    ///
    /// ```
    /// # let cache = wane::Cache::builder().build()?;
    /// # cache.put("draft", "text")?;
    /// let mut both = cache.lock_keys(["draft", "final"])?;
    /// if !both.with_entry("final", |entry| Ok(entry.exists()))? {
    ///     both.rename("draft", "final")?;
    /// }
    /// both.commit()?;
    /// # Ok::<(), wane::Error>(())
    /// ```
    pub fn lock_keys<K: AsRef<[u8]>>(
        &self,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Transaction<'_>> {
        Transaction::on_keys(self, &Vec::from_iter(keys))
    }

    /// Locks every key. All other operations wait until the transaction is dropped.
    /// A cluster cache refuses this.
    pub fn lock_all(&self) -> Result<Transaction<'_>> {
        Transaction::begin(self, None)
    }

    /// About `limit` keys that start with `prefix`, from `cursor` on. The first cursor is zero.
    ///
    /// Following [`KeyPage::next`] to the end returns every key that was present throughout.
    /// A page exceeds `limit` only to keep keys together whose hashes collide.
    pub fn keys(&self, prefix: impl AsRef<[u8]>, cursor: u64, limit: usize) -> Result<KeyPage> {
        match &self.home {
            Home::Memory => self.engine.keys(prefix.as_ref(), cursor, limit),
            Home::Tiers(tiers) => tiers.keys(None, prefix.as_ref(), cursor, limit),
            #[cfg(feature = "cluster")]
            Home::Cluster(member) => member.keys(prefix.as_ref(), cursor, limit),
        }
    }

    /// How many keys have a value. It sweeps first, which [`Cache::stats`] does not.
    pub fn len(&self) -> Result<u64> {
        match self.sweep() {
            // Redis may be refusing only writes, and then still has the entries that have expired.
            Err(Error::Unavailable(_)) => self.count_by_listing(),
            swept => swept.map(|_| self.stats().entries),
        }
    }

    fn count_by_listing(&self) -> Result<u64> {
        let (mut count, mut next) = (0, Some(0));
        while let Some(cursor) = next {
            let page = self.keys("", cursor, 1000)?;
            count += page.keys.iter().filter(|key| !key.invalidated).count() as u64;
            next = page.next;
        }
        Ok(count)
    }

    /// Whether no key has a value.
    pub fn is_empty(&self) -> Result<bool> {
        self.len().map(|len| len == 0)
    }

    /// Removes every entry at once, with one event for all of them. A cluster cache removes them a
    /// batch at a time.
    pub fn clear(&self) -> Result<()> {
        self.end_entries(CacheAction::Clear)
    }

    /// Removes every entry, from disk and from the cluster too, and ends all subscriptions. From now on, every handle's
    /// operations fail with [`Error::Closed`]. To keep the entries, just drop the cache.
    pub fn close(&self) -> Result<()> {
        match self.end_entries(CacheAction::Destroy) {
            Err(Error::Closed) => Ok(()),
            result => result,
        }
    }

    /// Whether the cache was closed, or destroyed by whole-cache expiry.
    pub fn is_closed(&self) -> bool {
        self.engine.open_now().is_err()
    }

    /// Makes the disk or the cluster hold everything, the deadlines that reads have extended too.
    /// Dropping a persistent cache's last handle does the same, but cannot report an error.
    pub fn flush(&self) -> Result<()> {
        match &self.home {
            Home::Memory => Ok(()),
            Home::Tiers(tiers) => tiers.flush(),
            #[cfg(feature = "cluster")]
            Home::Cluster(member) => member.flush(),
        }
    }

    /// Expires everything that is due, and returns how many entries that was.
    pub fn sweep(&self) -> Result<u64> {
        match &self.home {
            Home::Memory => self.engine.sweep(),
            Home::Tiers(tiers) => tiers.sweep(None),
            #[cfg(feature = "cluster")]
            Home::Cluster(member) => member.sweep(),
        }
    }

    /// Starts queueing events for a subscriber. A full queue drops events and says how many;
    /// it never holds up the cache. A subscription to no kinds just waits for the cache to close.
    ///
    /// ```
    /// # use wane::{EventFilter, EventKind};
    /// # let cache = wane::Cache::builder().build()?;
    /// let mut events = cache.subscribe(EventFilter::only([EventKind::Created]));
    /// cache.put("key", "value")?;
    /// assert_eq!(events.try_recv().unwrap().key, "key");
    /// # Ok::<(), wane::Error>(())
    /// ```
    pub fn subscribe(&self, filter: EventFilter) -> Subscription {
        Subscription::new(&self.engine.events, filter)
    }

    /// The cache's size and counts.
    pub fn stats(&self) -> Stats {
        let stats = match &self.home {
            Home::Memory => self.engine.stats(),
            Home::Tiers(tiers) => tiers.stats(),
            #[cfg(feature = "cluster")]
            Home::Cluster(member) => member.stats(),
        };
        Stats { failing: self.health().is_err().into(), ..stats }
    }

    /// Fails, with the cause, while the cache's disk or cluster is failing. It waits for neither.
    pub fn health(&self) -> Result<()> {
        match &self.home {
            Home::Memory => Ok(()),
            Home::Tiers(tiers) => tiers.health(),
            #[cfg(feature = "cluster")]
            Home::Cluster(member) => member.health(),
        }
    }

    /// Swaps the policy atomically. Entries keep their deadlines until a hook next runs for them.
    /// The fixed rule stays, unless the new policy brings its own.
    pub fn set_policy(&self, policy: impl Into<Policy>) -> Result<()> {
        self.change_settings(|old| {
            let (mut new, policy) = (Settings::clone(old), old.confine(policy.into()));
            new.rules.policy = Policy { rule: policy.rule.or(old.rules.policy.rule), ..policy };
            new
        })
    }

    /// Swaps all settings atomically, except the clock and the seed. The storage and the cluster cannot
    /// change, nor can a cache in memory start or stop writing through.
    ///
    /// Entries stay; by the time this returns, they are within the new bounds and `max_ttl`.
    /// Changing a bound more than twofold can redistribute them over shards, which holds up
    /// operations while it lasts.
    pub fn reconfigure(&self, settings: CacheBuilder) -> Result<()> {
        let settings = settings.settings()?;
        self.change_settings(|_| settings)
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").field("settings", &self.engine.settings()).finish_non_exhaustive()
    }
}
