//! A cache with its settings and named policies, and what it is made from.

use std::collections::BTreeMap;
use std::sync::Arc;

use wane::{Cache, CacheBuilder, Policy};

use super::{Error, Lane};
use crate::name::Name;
use crate::settings::CacheSettings;

pub struct NamedCache {
    pub cache: Cache,
    pub settings: CacheSettings,
    pub lane: Lane,
    /// A handle for each of `settings.policies`.
    views: BTreeMap<Name, Cache>,
}

impl NamedCache {
    /// Whether an operation may have to wait, and so must run in the cache's `lane`.
    pub fn may_block(&self) -> bool {
        self.steps_may_block() || self.settings.origin.is_some()
    }

    /// Whether that is so even for steps that load nothing. It never changes for a running cache.
    pub fn steps_may_block(&self) -> bool {
        self.settings.has_disk() || self.settings.writes_through() || self.settings.is_clustered()
    }

    /// The same entries, under one of the named policies.
    pub fn with_policy(&self, name: &str) -> Result<&Cache, Error> {
        self.views.get(name).ok_or_else(|| Error::NoSuchPolicy {
            name: name.to_owned(),
            known: self.views.keys().cloned().collect(),
        })
    }
}

/// Settings that have been checked, with their policies made.
pub(super) struct Blueprint {
    pub settings: CacheSettings,
    pub builder: CacheBuilder,
    pub policies: BTreeMap<Name, Policy>,
}

impl Blueprint {
    pub fn build(&self) -> wane::Result<Arc<NamedCache>> {
        Ok(self.around(self.builder.clone().build()?, Lane::new()))
    }

    /// A cache that holds this one's place in a catalog, and opens no directory or connection.
    pub fn stand_in(&self) -> wane::Result<Arc<NamedCache>> {
        Ok(self.around(Cache::builder().build()?, Lane::new()))
    }

    /// Gives `running` these settings. `None` if whole-cache expiry has destroyed it.
    pub fn apply_to(&self, running: &NamedCache) -> Result<Option<Arc<NamedCache>>, Error> {
        match running.cache.reconfigure(self.builder.clone()) {
            Ok(()) => Ok(Some(self.around(running.cache.clone(), running.lane.clone()))),
            Err(wane::Error::Closed) => Ok(None),
            Err(wane::Error::Unavailable(cause)) => {
                tracing::warn!("a lower max_ttl has not reached every entry: {cause}");
                Ok(Some(self.around(running.cache.clone(), running.lane.clone())))
            }
            Err(error) => Err(Error::refused(error)),
        }
    }

    fn around(&self, cache: Cache, lane: Lane) -> Arc<NamedCache> {
        let view =
            |(name, policy): (&Name, &Policy)| (name.clone(), cache.with_policy(policy.clone()));
        let views = self.policies.iter().map(view).collect();
        Arc::new(NamedCache { cache, settings: self.settings.clone(), lane, views })
    }
}
