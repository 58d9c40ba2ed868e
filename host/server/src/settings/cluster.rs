//! `[cluster]`, and which caches belong to it.

use std::fmt;

use anyhow::{Context, Result};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use wane::{CacheBuilder, Cluster, Scope};

use super::{CacheSettings, Lifetime};
use crate::name::Name;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClusterSettings {
    redis: Vec<String>,

    // The library has the defaults for these.
    namespace: Option<String>,
    #[serde(default, deserialize_with = "super::scalar::optional_number")]
    partitions: Option<usize>,
    timeout: Option<Lifetime>,
    max_staleness: Option<Lifetime>,
    touch_interval: Option<Lifetime>,
    #[serde(default)]
    allow_eviction: bool,
}

impl ClusterSettings {
    /// Checks the settings. Nothing connects until a cache does.
    pub fn build(&self) -> Result<Cluster> {
        let mut builder =
            Cluster::builder(&self.redis).join_later(true).allow_eviction(self.allow_eviction);
        if let Some(namespace) = &self.namespace {
            builder = builder.namespace(namespace);
        }
        if let Some(partitions) = self.partitions {
            builder = builder.partitions(partitions);
        }
        if let Some(timeout) = &self.timeout {
            builder = builder.timeout(timeout.duration());
        }
        if let Some(staleness) = &self.max_staleness {
            builder = builder.max_staleness(staleness.duration());
        }
        if let Some(interval) = &self.touch_interval {
            builder = builder.touch_interval(interval.duration());
        }
        builder.build().context("cannot use [cluster]")
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum CacheScope {
    #[default]
    Local,
    Shared,
    Replicated,
    Partitioned,
}

impl CacheScope {
    fn in_cluster(self) -> Option<Scope> {
        match self {
            CacheScope::Local => None,
            CacheScope::Shared => Some(Scope::Shared),
            CacheScope::Replicated => Some(Scope::Replicated),
            CacheScope::Partitioned => Some(Scope::Partitioned),
        }
    }
}

impl fmt::Display for CacheScope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl CacheSettings {
    pub fn is_clustered(&self) -> bool {
        self.scope != CacheScope::Local
    }

    /// Adds the scope to `builder`, and checks the whole.
    pub fn with_scope(
        &self,
        builder: CacheBuilder,
        name: &Name,
        cluster: Option<&Cluster>,
    ) -> Result<CacheBuilder> {
        let Some(scope) = self.scope.in_cluster() else { return Ok(builder) };
        let cluster = cluster.with_context(|| {
            format!(
                "a {scope} cache needs a cluster; add [cluster] with \
                 redis = [\"redis://127.0.0.1:6379\"] to the server's config file"
            )
        })?;
        let builder = builder.cluster(cluster, name.as_str(), scope);
        builder.validate()?;
        Ok(builder)
    }
}
