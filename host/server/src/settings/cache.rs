//! The settings of one cache.

use std::collections::BTreeMap;
use std::iter;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use wane::{
    Action, Cache, CacheBuilder, ClientTtl, Decode, Eviction, ExpiryMode, OnFailure, Plugin,
    Policy, SyncMode,
};

use super::scalar::optional_number;
use super::{
    CacheScope, CacheTimeout, Lifetime, Limits, Named, OriginSettings, PolicySettings, Size,
    StorageMode,
};
use crate::name::Name;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(
    default,
    deny_unknown_fields,
    expecting = "a cache's settings, with fields such as `policy` and `max_memory`"
)]
pub struct CacheSettings {
    pub policy: PolicySettings,
    /// Those that a request can pick in place of `policy`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub policies: BTreeMap<Name, PolicySettings>,
    pub action: Named<Action>,
    /// The default depends on `storage` and `scope`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_failure: Option<Named<OnFailure>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_ttl: Option<Lifetime>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub invalidated_ttl: Option<Lifetime>,
    pub client_ttl: Named<ClientTtl>,
    /// Left out when it is off, so that a node of an earlier release can read the settings.
    #[serde(skip_serializing_if = "is_off")]
    pub decode: Named<Decode>,
    pub expiry: Named<ExpiryMode>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sweep_interval: Option<Lifetime>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cache_ttl: Option<CacheTimeout>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cache_tti: Option<CacheTimeout>,
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "optional_number")]
    pub max_entries: Option<u64>,
    pub max_memory: Size,
    pub eviction: Named<Eviction>,
    #[serde(deserialize_with = "super::scalar::in_any_case")]
    pub storage: StorageMode,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_disk: Option<Size>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub overflow_after_idle: Option<Lifetime>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sync: Option<Named<SyncMode>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin: Option<OriginSettings>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stale_while_revalidate: Option<Lifetime>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stale_if_error: Option<Lifetime>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub negative_ttl: Option<Lifetime>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub load_timeout: Option<Lifetime>,
    #[serde(deserialize_with = "super::scalar::in_any_case")]
    pub scope: CacheScope,
    /// The number for the Redis protocol's `SELECT`.
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "optional_number")]
    pub db: Option<u16>,
}

fn is_off(decode: &Named<Decode>) -> bool {
    decode.0 == Decode::Off
}

impl Default for CacheSettings {
    fn default() -> Self {
        CacheSettings {
            policy: PolicySettings::default(),
            policies: BTreeMap::new(),
            action: Named::default(),
            on_failure: None,
            max_ttl: None,
            invalidated_ttl: None,
            client_ttl: Named::default(),
            decode: Named::default(),
            expiry: Named::default(),
            sweep_interval: None,
            cache_ttl: None,
            cache_tti: None,
            max_entries: None,
            max_memory: Size::mib(512),
            eviction: Named::default(),
            storage: StorageMode::default(),
            max_disk: None,
            overflow_after_idle: None,
            sync: None,
            origin: None,
            stale_while_revalidate: None,
            stale_if_error: None,
            negative_ttl: None,
            load_timeout: None,
            scope: CacheScope::default(),
            db: None,
        }
    }
}

/// Settings are the same if they read back the same.
impl PartialEq for CacheSettings {
    fn eq(&self, other: &Self) -> bool {
        serde_json::to_value(self).ok() == serde_json::to_value(other).ok()
    }
}

impl CacheSettings {
    /// The number by which Redis clients reach the cache with this name, if they can.
    pub fn db_number(&self, name: &Name) -> Option<u32> {
        if name.as_str() == "default" { Some(0) } else { self.db.map(u32::from) }
    }

    pub fn differs_only_in_policy(&self, other: &CacheSettings) -> bool {
        CacheSettings { policy: other.policy.clone(), ..self.clone() } == *other
    }

    pub fn all_policies(&self) -> impl Iterator<Item = &PolicySettings> {
        iter::once(&self.policy).chain(self.policies.values())
    }

    /// The plugins that any of the policies name.
    pub fn plugins(&self) -> impl Iterator<Item = &str> {
        self.all_policies().filter_map(|policy| policy.plugin.as_deref())
    }

    pub fn has_plugin(&self) -> bool {
        self.plugins().next().is_some()
    }

    pub fn plugins_mut(&mut self) -> impl Iterator<Item = &mut String> {
        let policies = iter::once(&mut self.policy).chain(self.policies.values_mut());
        policies.filter_map(|policy| policy.plugin.as_mut())
    }

    /// A checked builder for all but the storage. `plugin` is the one that `policy` names.
    pub fn builder(&self, plugin: Option<&Plugin>, limits: &Limits) -> Result<CacheBuilder> {
        self.builder_with(self.policy.build(plugin)?, limits)
    }

    /// The same, with the policy already made.
    pub fn builder_with(&self, policy: Policy, limits: &Limits) -> Result<CacheBuilder> {
        let mut builder = Cache::builder()
            .policy(policy)
            .action(self.action.0)
            .on_failure(self.on_failure())
            .client_ttl(self.client_ttl.0)
            .decode(self.decode.0)
            .expiry(self.expiry.0)
            .max_memory(self.max_memory.0)
            .eviction(self.eviction.0)
            .max_key_size(limits.max_key_size.as_usize())
            .max_value_size(limits.max_value_size.as_usize());
        if let Some(max_ttl) = &self.max_ttl {
            builder = builder.max_ttl(max_ttl.duration());
        }
        if let Some(invalidated_ttl) = &self.invalidated_ttl {
            builder = builder.invalidated_ttl(invalidated_ttl.duration());
        }
        if let Some(interval) = &self.sweep_interval {
            builder = builder.sweep_interval(interval.duration());
        }
        if let Some(timeout) = &self.cache_ttl {
            builder = builder.cache_ttl(timeout.after(), timeout.action());
        }
        if let Some(timeout) = &self.cache_tti {
            builder = builder.cache_tti(timeout.after(), timeout.action());
        }
        if let Some(max_entries) = self.max_entries {
            builder = builder.max_entries(max_entries);
        }
        let builder = self.with_origin(builder, limits)?;
        builder.validate()?;
        Ok(builder)
    }
}
