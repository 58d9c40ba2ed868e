//! A cache with its settings and named policies, and what it is made from.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;
use wane::{BoxError, Cache, CacheBuilder, PluginPolicy, Policy, Value};

use super::plugin_health::PluginHealth;
use super::rollout::Rollout;
use super::{BlockingPool, Error};
use crate::name::Name;
use crate::origin;
use crate::settings::{CacheSettings, SettingsHistory};

/// A load's own timeout should come first, since that can give a stale value. The reader's is for
/// what that leaves out: a wait for the pool, and a new load after a delete.
const GRACE: Duration = Duration::from_millis(250);

pub const CLIENT_LEFT: &str =
    "many reads are waiting for the origin, and this client has closed its side of the connection";

pub struct NamedCache {
    pub cache: Cache,
    pub settings: CacheSettings,
    /// An undeclared database has that of `default`.
    pub history: SettingsHistory,
    /// The number that it was made for, if it was not declared.
    pub implicit_db: Option<u32>,
    pub pool: BlockingPool,
    pub rollout: Arc<Rollout>,
    pub(super) plugin_health: PluginHealth,
    /// Each read that waits for the origin holds a clone.
    waiting: Arc<()>,
    policy: Policy,
    /// Each of `settings.policies`, with a handle that asks it.
    views: BTreeMap<Name, (Policy, Cache)>,
}

impl NamedCache {
    /// Whether an operation may have to wait.
    pub fn may_block(&self) -> bool {
        self.steps_may_block() || self.settings.origin.is_some()
    }

    /// Whether that is so even for steps that load nothing, which then must run in the cache's `pool`.
    pub fn steps_may_block(&self) -> bool {
        self.has_slow_steps() || self.pool.is_held()
    }

    /// Whether that is so always, and not just while a script holds some of its keys.
    pub fn has_slow_steps(&self) -> bool {
        self.settings.has_disk() || self.settings.writes_through() || self.settings.is_clustered()
    }

    /// Runs `steps` here if they cannot block, and otherwise in the pool.
    pub async fn run<T>(&self, steps: impl FnOnce() -> T) -> T {
        if self.steps_may_block() { self.pool.run(steps).await } else { steps() }
    }

    /// Whether a load may have to wait for its turn. A client that has ended its input may still be
    /// reading, as `nc -N` is, and so only then is it taken to have left.
    pub fn is_crowded(&self) -> bool {
        Arc::strong_count(&self.waiting) > origin::MAX_LOADS
    }

    /// Asks the origin after a miss, through `handle`: the cache, or a view of it.
    pub async fn load(&self, handle: &Cache, key: &[u8]) -> wane::Result<Option<Value>> {
        self.wait_for_origin(handle.load_async(key)).await
    }

    /// Asks the origin whatever the key has.
    pub async fn refresh(&self, handle: &Cache, key: &[u8]) -> wane::Result<()> {
        self.wait_for_origin(async { handle.refresh(key)?.await }).await
    }

    async fn wait_for_origin<T>(
        &self,
        loading: impl Future<Output = wane::Result<T>>,
    ) -> wane::Result<T> {
        let _waiting = Arc::clone(&self.waiting);
        let (patience, setting) = self.settings.load_patience();
        let loading = async {
            if self.steps_may_block() { self.pool.drive(loading).await } else { loading.await }
        };
        match timeout(patience + GRACE, loading).await {
            Ok(Err(wane::Error::LoadTimedOut(_))) | Err(_) => {
                let cause = format!("the origin {}", origin::too_slow(patience, setting));
                Err(wane::Error::Load(BoxError::from(cause).into()))
            }
            Ok(loaded) => loaded,
        }
    }

    /// The policies that have a plugin, with their names and its name. The cache's own has none.
    pub fn plugin_policies(&self) -> impl Iterator<Item = ([&str; 2], &PluginPolicy)> {
        let named = self.views.iter().map(|(name, (policy, _))| (name.as_str(), policy));
        let policies =
            [("", &self.policy)].into_iter().chain(named).zip(self.settings.all_policies());
        policies.filter_map(|((name, policy), settings)| {
            Some(([name, settings.plugin.as_deref()?], policy.plugin()?))
        })
    }

    /// The same entries, under one of the named policies.
    pub fn with_policy(&self, name: &str) -> Result<&Cache, Error> {
        self.views.get(name).map(|(_, view)| view).ok_or_else(|| Error::NoSuchPolicy {
            name: name.to_owned(),
            known: self.views.keys().cloned().collect(),
        })
    }
}

/// Settings that have been checked, with their policies made.
pub(super) struct CachePlan {
    pub settings: CacheSettings,
    pub history: SettingsHistory,
    pub builder: CacheBuilder,
    pub policy: Policy,
    pub policies: BTreeMap<Name, Policy>,
    pub implicit_db: Option<u32>,
}

impl CachePlan {
    /// Has these settings follow `history`, as a new version if they differ from those in force.
    pub fn after(self, history: SettingsHistory) -> Self {
        CachePlan { history: history.push(&self.settings), ..self }
    }

    pub fn build(&self) -> wane::Result<Arc<NamedCache>> {
        Ok(self.around(self.builder.clone().build()?, None))
    }

    /// A cache that holds this one's place in a catalog, and opens no directory or connection.
    pub fn placeholder(&self) -> wane::Result<Arc<NamedCache>> {
        Ok(self.around(Cache::builder().build()?, None))
    }

    /// Gives `running` these settings. `None` if whole-cache expiry has destroyed it.
    pub fn apply_to(&self, running: &NamedCache) -> Result<Option<Arc<NamedCache>>, Error> {
        match running.cache.reconfigure(self.builder.clone()) {
            Ok(()) => Ok(Some(self.around(running.cache.clone(), Some(running)))),
            Err(wane::Error::Closed) => Ok(None),
            Err(wane::Error::Unavailable(cause)) => {
                tracing::warn!(
                    "a lower max_ttl or stale window has not reached every entry: {cause}"
                );
                Ok(Some(self.around(running.cache.clone(), Some(running))))
            }
            Err(error) => Err(Error::refused(error)),
        }
    }

    fn around(&self, cache: Cache, running: Option<&NamedCache>) -> Arc<NamedCache> {
        let view = |(name, policy): (&Name, &Policy)| {
            (name.clone(), (policy.clone(), cache.with_policy(policy.clone())))
        };
        let views = self.policies.iter().map(view).collect();
        let pool = running.map_or_else(BlockingPool::new, |running| running.pool.clone());
        let rollout = running.map(|running| running.rollout.clone()).unwrap_or_default();
        let (settings, policy) = (self.settings.clone(), self.policy.clone());
        let has_counted = running.is_some() && settings.has_plugin();
        let earlier_failures = if has_counted { cache.stats().policy_failures } else { 0 };
        Arc::new(NamedCache {
            cache,
            settings,
            history: self.history.clone(),
            plugin_health: PluginHealth::new(earlier_failures),
            implicit_db: self.implicit_db,
            pool,
            rollout,
            waiting: Arc::default(),
            policy,
            views,
        })
    }
}
