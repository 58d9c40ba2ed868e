//! The handles that users hold. Each operation is a few steps on a [`LockedEntry`], which the engine runs.

pub mod builder;
mod get;
pub mod load;
pub mod lookup;
pub mod objects;
pub mod operations;
pub mod purge;
#[cfg(test)]
mod race_tests;
pub mod rollout;
mod scan;
pub mod transaction;
pub mod typed;

use std::fmt;
use std::sync::Arc;

use self::builder::CacheBuilder;
use self::transaction::Transaction;
use crate::backend::Intent;
use crate::base::attributes::TagSource;
use crate::base::error::{Error, Result};
use crate::base::reentry;
use crate::base::stats::Stats;
use crate::engine::Engine;
use crate::engine::entry::LockedEntry;
use crate::engine::listing::KeyPage;
use crate::events::EventFilter;
use crate::events::subscription::Subscription;
use crate::freshness::Freshness;
use crate::rules::policy::{Overrides, Policy};
use crate::settings::CacheAction;

/// A concurrent cache of bytes. Clones are cheap and share the same entries.
///
/// Each operation on a key is atomic and reads the clock once. An entry is absent for every
/// operation from its deadline on, whether or not it has been swept.
#[derive(Clone)]
pub struct Cache {
    engine: Arc<Engine>,
    overrides: Option<Arc<Overrides>>,
    _last_handle: Arc<ShutDown>,
}

/// Shuts the engine down when the last handle goes, which the sweeper's hold on it must not put off.
struct ShutDown(Arc<Engine>);

impl Drop for ShutDown {
    fn drop(&mut self) {
        self.0.shut_down();
    }
}

impl Cache {
    /// Starts setting up a cache.
    pub fn builder() -> CacheBuilder {
        CacheBuilder::default()
    }

    fn new(engine: Arc<Engine>) -> Self {
        Cache { _last_handle: Arc::new(ShutDown(Arc::clone(&engine))), engine, overrides: None }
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
        let policy = Some(self.engine.choice.restrict(policy.into()));
        self.with_overrides(Overrides { policy, ..self.overrides() })
    }

    /// A handle to the same entries that gives what it writes or loads these tags, besides any of this
    /// handle's. They are for [`Cache::purge`], and stay until the next whole write.
    ///
    /// An entry can have 512 tags, each of 1 to 256 bytes with no control character.
    /// A write whose hook fails keeps the tags that the entry had.
    ///
    /// ```
    /// # let cache = wane::Cache::builder().build()?;
    /// cache.with_tags(["customer:7", "orders"])?.put("order:12", "{}")?;
    /// assert_eq!(cache.purge(wane::Purge::tag("customer:7"))?, 1);
    /// # Ok::<(), wane::Error>(())
    /// ```
    pub fn with_tags(&self, tags: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Cache> {
        let (old, new) = (self.overrides(), Vec::from_iter(tags));
        let new = new.iter().map(|tag| (TagSource::Caller, tag.as_ref()));
        let tags = old.tags.as_ref().fields().add_tags(new)?.encode();
        Ok(self.with_overrides(Overrides { tags, ..old }))
    }

    fn overrides(&self) -> Overrides {
        self.overrides.as_deref().cloned().unwrap_or_default()
    }

    fn with_overrides(&self, overrides: Overrides) -> Cache {
        Cache { overrides: Some(Arc::new(overrides)), ..self.clone() }
    }

    /// Does several steps on one key atomically. `steps` must be quick, and calling the cache from it is an error.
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
        self.run(key.as_ref(), Intent::LoadThenWrite, guarded(steps))
    }

    /// [`Cache::with_entry`] for steps that do not depend on what an external store has under the
    /// key, such as a plain put. It loads nothing.
    #[inline(always)]
    pub fn with_cached_entry<T>(
        &self,
        key: impl AsRef<[u8]>,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        self.run(key.as_ref(), Intent::Write, guarded(steps))
    }

    #[inline(always)]
    fn run<T>(
        &self,
        key: &[u8],
        intent: Intent,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        self.engine.with_entry(key, self.overrides.as_deref(), intent, steps)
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
        let keys = Vec::from_iter(keys);
        Transaction::begin(self, Some(&Vec::from_iter(keys.iter().map(AsRef::as_ref))))
    }

    /// [`Cache::lock_keys`] for a transaction that may take long. That also holds up the keys which share a
    /// shard with these. This holds up no others, but all writes are a few times slower while it lasts.
    pub fn lock_keys_for_long<K: AsRef<[u8]>>(
        &self,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Transaction<'_>> {
        let keys = Vec::from_iter(keys);
        Transaction::begin_long(self, &Vec::from_iter(keys.iter().map(AsRef::as_ref)))
    }

    /// The key's partition in a cluster, and otherwise zero. Keys with the same number can be locked together.
    pub fn partition_of(&self, key: impl AsRef<[u8]>) -> usize {
        self.engine.partition_of(key.as_ref())
    }

    /// Locks every key. All other changes wait until the transaction is dropped.
    /// A cluster cache refuses this.
    pub fn lock_all(&self) -> Result<Transaction<'_>> {
        Transaction::begin(self, None)
    }

    /// About `limit` keys that start with `prefix`, from `cursor` on. The first cursor is zero.
    ///
    /// Following [`KeyPage::next`] to the end returns every key that was present throughout.
    /// A page exceeds `limit` only to keep keys together whose hashes collide.
    pub fn keys(&self, prefix: impl AsRef<[u8]>, cursor: u64, limit: usize) -> Result<KeyPage> {
        self.engine.keys(prefix.as_ref(), cursor, limit)
    }

    /// How many keys have a value. It sweeps first, which [`Cache::stats`] does not.
    pub fn len(&self) -> Result<u64> {
        self.engine.count_live()
    }

    /// Whether no key has a value.
    pub fn is_empty(&self) -> Result<bool> {
        self.len().map(|len| len == 0)
    }

    /// Removes every entry at once, with one event for all of them. A cluster cache removes them a
    /// batch at a time.
    pub fn clear(&self) -> Result<()> {
        self.engine.clear(CacheAction::Clear)
    }

    /// Removes every entry, from disk and from the cluster too, and ends all subscriptions. From now on, every handle's
    /// operations fail with [`Error::Closed`]. To keep the entries, just drop the cache.
    pub fn close(&self) -> Result<()> {
        match self.engine.clear(CacheAction::Destroy) {
            Err(Error::Closed) => Ok(()),
            result => result,
        }
    }

    /// Whether the cache was closed, or destroyed by whole-cache expiry.
    pub fn is_closed(&self) -> bool {
        self.engine.is_closed()
    }

    /// Makes the disk or the cluster hold everything, the deadlines that reads have extended too.
    /// Dropping a persistent cache's last handle does the same, but cannot report an error.
    pub fn flush(&self) -> Result<()> {
        self.engine.flush()
    }

    /// Expires everything that is due, and returns how many entries that was.
    pub fn sweep(&self) -> Result<u64> {
        self.engine.sweep()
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
        Subscription::new(&self.engine.memory.events, filter)
    }

    /// The cache's size and counts. Called by the cache's own hook or closure, it logs an error and gives zeros.
    pub fn stats(&self) -> Stats {
        self.engine.stats()
    }

    /// Estimates how many hits have lately given a value that the origin no longer had. This may take some milliseconds.
    ///
    /// It learns from reloads: loads, and writes of keys that had expired. So it takes whoever fills the cache for
    /// the origin, and knows nothing until values have expired or been refreshed. An [`ObjectCache`](crate::ObjectCache)
    /// has an estimate only if its policy asks whether values have [changed](crate::Entry::changed).
    ///
    /// ```
    /// # use std::time::Duration;
    /// let clock = wane::ManualClock::new();
    /// let cache = wane::Cache::builder().ttl(Duration::from_secs(10)).clock(clock.clone()).build()?;
    /// for second in 0..600 {
    ///     cache.get_with("price:7", || Ok::<_, wane::Error>((second / 25).to_string()))?;
    ///     clock.advance(Duration::from_secs(1));
    /// }
    /// let outdated = cache.freshness().overall.outdated_ratio.unwrap();
    /// assert!((0.1..0.3).contains(&outdated));
    /// # Ok::<(), wane::Error>(())
    /// ```
    pub fn freshness(&self) -> Freshness {
        self.engine.memory.past.freshness(self.engine.memory.timeline.now())
    }

    /// Fails, with the cause, while the cache's disk or cluster is failing. It waits for neither.
    pub fn health(&self) -> Result<()> {
        self.engine.health()
    }

    /// Swaps the policy atomically. Entries keep their deadlines until a hook next runs for them.
    /// The fixed rule stays, unless the new policy brings its own.
    pub fn set_policy(&self, policy: impl Into<Policy>) -> Result<()> {
        let policy = policy.into();
        self.update_settings(|builder| {
            let rule = policy.rule.or(builder.settings.rules.policy.rule);
            builder.policy(Policy { rule, ..policy })
        })
    }

    /// The present settings, as for a [shadow](Cache::shadow)'s candidate that differs in a few.
    pub fn settings(&self) -> CacheBuilder {
        CacheBuilder::of(&self.engine.memory.settings(), &self.engine.choice)
    }

    /// [`Cache::reconfigure`] with the present settings as `change` leaves them. Concurrent changes take turns.
    ///
    /// ```
    /// # use std::time::Duration;
    /// let cache = wane::Cache::builder().ttl(Duration::from_secs(60)).build()?;
    /// cache.update_settings(|settings| settings.max_entries(500))?;
    /// # Ok::<(), wane::Error>(())
    /// ```
    pub fn update_settings(&self, change: impl FnOnce(CacheBuilder) -> CacheBuilder) -> Result<()> {
        let choice = &self.engine.choice;
        self.engine.reconfigure(|old| {
            let mut new = change(CacheBuilder::of(old, choice));
            new.choice.check_change_from(choice)?;
            new.choice.values = choice.values.clone();
            new.settings()
        })
    }

    /// Swaps all settings atomically, except the clock, the seed and the shared bound. The storage and the cluster cannot change.
    ///
    /// Entries stay; by the time this returns, they are within the new bounds and `max_ttl`.
    /// Changing a bound more than twofold can redistribute them over shards, which holds up
    /// operations while it lasts.
    pub fn reconfigure(&self, settings: CacheBuilder) -> Result<()> {
        self.update_settings(|_| settings)
    }
}

/// For a user's steps, which might call the cache.
#[inline(always)]
fn guarded<T>(
    steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
) -> impl FnOnce(&mut LockedEntry<'_>) -> Result<T> {
    |entry| reentry::holding(entry.inner.memory.timeline.locks, || steps(entry))
}

impl fmt::Debug for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache")
            .field("settings", &self.engine.memory.settings())
            .finish_non_exhaustive()
    }
}
