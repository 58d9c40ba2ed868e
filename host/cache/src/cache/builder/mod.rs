//! Setting up a cache.

pub(super) mod loading;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::Cache;
use crate::backend::choice::Choice;
use crate::base::action::Action;
use crate::base::clock::Clock;
use crate::base::clock::timeline::Timeline;
use crate::base::error::{Error, Result};
use crate::base::hash::KeyHasher;
use crate::base::sweepers::Sweepers;
use crate::base::time::millis;
use crate::engine::Engine;
use crate::engine::shared_bound::SharedBound;
use crate::rules::answer::{ClientTtl, OnFailure};
use crate::rules::fixed::FixedRule;
use crate::rules::policy::Policy;
use crate::settings::values::Values;
use crate::settings::{
    CacheAction, CacheTimeout, Eviction, ExpiryMode, Settings, Storage, SyncMode,
};

/// The settings of a cache. With none, it is unbounded and its entries never expire.
///
/// Throughout, [`Duration::MAX`] means never and [`Duration::ZERO`] means at once.
#[derive(Clone, Default)]
#[must_use]
pub struct CacheBuilder {
    pub(super) settings: Settings,
    pub(super) choice: Choice,
    ttl: Option<Duration>,
    tti: Option<Duration>,
    on_failure: Option<OnFailure>,
    clock: Option<Arc<dyn Clock>>,
    seed: Option<u64>,
    shared_bounds: Vec<SharedBound>,
    /// Why an earlier call could not do as asked.
    problem: Option<&'static str>,
}

impl CacheBuilder {
    /// Who decides how long entries live: a plugin's policy, a native one, or a [`FixedRule`].
    pub fn policy(mut self, policy: impl Into<Policy>) -> Self {
        self.settings.rules.policy = policy.into();
        self
    }

    /// Expire entries this long after their last write. Beside a policy, this is its default.
    pub fn ttl(mut self, ttl: Duration) -> Self {
        self.ttl = Some(ttl);
        self
    }

    /// Expire entries this long after their last use. Beside a policy, this is its default.
    pub fn tti(mut self, tti: Duration) -> Self {
        self.tti = Some(tti);
        self
    }

    /// No entry outlives its last write by more than this, whatever a hook or a caller says.
    /// Lowering it on a running cache also reaches the entries that exist.
    pub fn max_ttl(mut self, max_ttl: Duration) -> Self {
        self.settings.rules.max_ttl = millis(max_ttl);
        self
    }

    /// What happens at a deadline whose answer names no action. The default is to destroy.
    pub fn action(mut self, action: Action) -> Self {
        self.settings.rules.action = action;
        self
    }

    /// How long the key of an invalidated entry stays, at most. The default is a day.
    ///
    /// The key goes sooner at a fixed `ttl` that destroys. Either way it sends a second expired
    /// event, without a value. Until then it counts against the bounds, and is evicted first.
    pub fn invalidated_ttl(mut self, ttl: Duration) -> Self {
        self.settings.rules.invalidated_ttl = ttl;
        self
    }

    /// What a failed hook counts as. By default the entry expires, but a persistent or cluster
    /// cache keeps it.
    pub fn on_failure(mut self, on_failure: OnFailure) -> Self {
        self.on_failure = Some(on_failure);
        self
    }

    /// Whether a caller's TTL pins the deadline, which is the default, goes to the policy, or can be shortened by it.
    pub fn client_ttl(mut self, client_ttl: ClientTtl) -> Self {
        self.settings.rules.client_ttl = client_ttl;
        self
    }

    /// Have hooks see values in this format as JSON. A value is decoded only if a hook asks for it, and
    /// callers get back the bytes that they stored.
    #[cfg(feature = "decode")]
    pub fn decode(mut self, format: crate::decode::Decode) -> Self {
        self.settings.rules.decode = format;
        self
    }

    /// Whether a background thread removes expired entries, which is the default.
    pub fn expiry(mut self, mode: ExpiryMode) -> Self {
        self.settings.expiry = mode;
        self
    }

    /// Sweep at this interval instead of at each deadline: fewer wake-ups, later events.
    pub fn sweep_interval(mut self, interval: Duration) -> Self {
        self.settings.sweep_interval = Some(interval);
        self
    }

    /// Do `action` to the whole cache once it has had no write for this long.
    ///
    /// A remove or a change of a deadline counts as a write. The time starts when the cache is
    /// built or this setting changes, and after firing it waits for the next write. Firing sends
    /// one cleared event, on time also in a lazy cache, and an external store is not told.
    pub fn cache_ttl(mut self, after: Duration, action: CacheAction) -> Self {
        self.settings.cache_ttl = Some(CacheTimeout { after, action });
        self
    }

    /// Do `action` to the whole cache once it has had no read or write for this long.
    ///
    /// A miss counts as a read, and the rest is as for [`cache_ttl`](Self::cache_ttl). After a
    /// crash, a persistent cache may have lost the last quarter of a second of its reads.
    pub fn cache_tti(mut self, after: Duration, action: CacheAction) -> Self {
        self.settings.cache_tti = Some(CacheTimeout { after, action });
        self
    }

    /// Evict to stay within this many entries, invalidated keys included.
    pub fn max_entries(mut self, entries: u64) -> Self {
        self.settings.bound.entries = entries;
        self
    }

    /// Evict to stay within this many bytes: keys, values, and the cache's overhead for each.
    pub fn max_memory(mut self, bytes: u64) -> Self {
        self.settings.bound.bytes = bytes;
        self
    }

    /// Keep this cache within `bound`, together with the others that are built with it. It may be in several.
    pub fn shared_bound(mut self, bound: &SharedBound) -> Self {
        self.shared_bounds.push(bound.clone());
        self
    }

    /// Which entries go first when the cache is full.
    ///
    /// Nothing is evicted while the whole cache is within its bounds. Within a shard, expired
    /// entries go first, then invalidated keys, and only then live entries in this order.
    pub fn eviction(mut self, eviction: Eviction) -> Self {
        self.settings.eviction = eviction;
        self
    }

    /// Refuse to store longer keys. The default is 16 KiB.
    pub fn max_key_size(mut self, bytes: usize) -> Self {
        self.settings.max_key_size = bytes;
        self
    }

    /// Refuse to store longer values. The default is 16 MiB.
    pub fn max_value_size(mut self, bytes: usize) -> Self {
        self.settings.max_value_size = bytes;
        self
    }

    /// Where the entries are kept. The default is memory alone.
    pub fn storage(mut self, storage: Storage) -> Self {
        self.choice.storage = storage;
        self
    }

    /// Bounds the entries on disk. Overflow storage evicts beyond it, and persistent storage
    /// refuses writes. The files take at most twice this, plus 64 MiB and three of the largest values.
    pub fn max_disk(mut self, bytes: u64) -> Self {
        self.settings.max_disk = bytes;
        self
    }

    /// Move entries out of memory once they have been idle this long, or up to half as long again.
    pub fn overflow_after_idle(mut self, idle: Duration) -> Self {
        self.settings.overflow_after_idle = Some(idle);
        self
    }

    /// When a persistent cache's writes are synced. The default is every second.
    pub fn sync(mut self, sync: SyncMode) -> Self {
        self.settings.sync = sync;
        self
    }

    /// Keep the entries in `cluster`, where they are the same for every cache of this `name`.
    ///
    /// `max_entries` and `max_memory` then bound this node's copies, and operations may block.
    #[cfg(feature = "cluster")]
    pub fn cluster(
        mut self,
        cluster: &crate::backend::cluster::setup::Cluster,
        name: impl Into<String>,
        scope: crate::backend::cluster::setup::Scope,
    ) -> Self {
        let (cluster, name) = (cluster.clone(), name.into());
        self.choice.cluster = Some(crate::backend::cluster::setup::Membership {
            cluster,
            name,
            scope,
            ignores_maxmemory: false,
        });
        self
    }

    /// For a server's own settings, which must stay changeable in a full Redis. Call it after `cluster`.
    #[cfg(feature = "cluster")]
    #[doc(hidden)]
    pub fn ignore_maxmemory(mut self) -> Self {
        self.choice.cluster.iter_mut().for_each(|membership| membership.ignores_maxmemory = true);
        self
    }

    /// Use this clock instead of the system's.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.clock = Some(Arc::new(clock));
        self
    }

    /// Make hooks' random numbers and the hashing of keys repeatable, for tests and simulations.
    /// Leave it out where keys are untrusted: a known seed lets them be chosen to collide.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = Some(seed);
        self
    }

    /// Checks the settings without building a cache.
    pub fn validate(&self) -> Result<()> {
        self.settings().map(drop)
    }

    /// Builds the cache.
    pub fn build(self) -> Result<Cache> {
        self.build_on(Sweepers::global())
    }

    /// The builder that gives a running cache's settings.
    pub(super) fn of(settings: &Settings, choice: &Choice) -> Self {
        let (settings, choice) =
            (settings.clone(), Choice { values: Values::default(), ..choice.clone() });
        let (policy, on_failure) = (settings.given_policy.clone(), settings.rules.on_failure);
        CacheBuilder { settings, choice, ..Self::default() }.policy(policy).on_failure(on_failure)
    }

    pub(crate) fn build_on(self, sweepers: Arc<Sweepers>) -> Result<Cache> {
        let settings = self.settings()?;
        let (timeline, hasher) = (Timeline::new(self.clock), KeyHasher::new(self.seed));
        let engine = Engine::start(settings, self.choice, timeline, hasher, sweepers)?;
        engine.join(&self.shared_bounds);
        Ok(Cache::new(engine))
    }

    pub(crate) fn settings(&self) -> Result<Settings> {
        if let Some(problem) = self.problem {
            return Err(Error::InvalidSetting(problem.to_owned()));
        }
        let mut settings = self.settings.clone();
        settings.rules.policy.rule =
            FixedRule::merge(settings.rules.policy.rule, self.ttl, self.tti)?;
        settings.given_policy = settings.rules.policy.clone();
        settings.rules.policy = self.choice.restrict(settings.given_policy.clone());
        let by_default = if self.choice.is_lasting() { OnFailure::Keep } else { OnFailure::Expire };
        settings.rules.on_failure = self.on_failure.unwrap_or(by_default);
        self.choice.validate(&settings).map(|()| settings)
    }
}

impl fmt::Debug for CacheBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let CacheBuilder { settings, choice, ttl, tti, .. } = self;
        f.debug_struct("CacheBuilder")
            .field("settings", settings)
            .field("backend", choice)
            .field("ttl", ttl)
            .field("tti", tti)
            .finish_non_exhaustive()
    }
}
