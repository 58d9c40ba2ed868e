//! The flags that change a cache's settings. What they do not name stays as it is.

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use serde_json::Value;
use wane::{Action, ClientTtl, Decode, Eviction, OnFailure, SyncMode};

use crate::name::Name;
use crate::plugins::modules;
use crate::settings::{
    CacheScope, CacheSettings, Lifetime, Named, PolicySettings, Size, StorageMode,
};

/// Each field of a policy, and any that cannot stay without it.
pub const POLICY_FIELDS: [(&str, Option<&str>); 10] = [
    ("plugin", Some("config")),
    ("config", None),
    ("ttl", Some("ttl_action")),
    ("tti", Some("tti_action")),
    ("ttl_action", None),
    ("tti_action", None),
    ("on_create", None),
    ("on_access", None),
    ("on_update", None),
    ("refresh_after", None),
];

#[derive(Args)]
pub struct PolicyFlags {
    /// The plugin that decides lifetimes, by its name in `wane plugin list`
    #[arg(long, value_name = "PLUGIN", value_parser = plugin_name)]
    policy: Option<Name>,
    /// Config for that plugin
    #[arg(long, value_name = "TEXT")]
    policy_config: Option<String>,
    /// Fixed time to live, such as 30s. Beside a plugin, it is the plugin's default
    #[arg(long, value_name = "DURATION")]
    ttl: Option<Lifetime>,
    /// Fixed time to idle, which reads restart too
    #[arg(long, value_name = "DURATION")]
    tti: Option<Lifetime>,
    /// The first read this long after a write loads the entry again, in the background
    #[arg(long, value_name = "DURATION")]
    refresh_after: Option<Lifetime>,
}

#[derive(Args)]
pub struct SettingsFlags {
    #[command(flatten)]
    policy: PolicyFlags,
    /// Load what is missed from this URL, which has {key} in it
    #[arg(long, value_name = "URL")]
    origin: Option<String>,
    /// No entry outlives its last write by more
    #[arg(long, value_name = "DURATION")]
    max_ttl: Option<Lifetime>,
    /// What happens at a deadline: destroy or invalidate, or either with local- before it
    /// [default: destroy]
    #[arg(long)]
    action: Option<Action>,
    /// What a failed hook counts as: expire or keep [default: expire; keep if persistent or in a
    /// cluster]
    #[arg(long, value_name = "MODE")]
    on_failure: Option<OnFailure>,
    /// Who decides when a client gives a TTL: honor, shorten or ask-policy [default: honor]
    #[arg(long, value_name = "MODE")]
    client_ttl: Option<ClientTtl>,
    /// Show values to the policy as JSON: auto, or a format such as pickle [default: off]
    #[arg(long, value_name = "FORMAT")]
    decode: Option<Decode>,
    /// Evict beyond this many entries [default: no bound]
    #[arg(long, value_name = "N")]
    max_entries: Option<u64>,
    /// Evict beyond this many bytes [default: 512MiB]
    #[arg(long, value_name = "SIZE")]
    max_memory: Option<Size>,
    /// adaptive, lru, lfu, fifo, lifo or volatile [default: adaptive]
    #[arg(long, value_name = "ORDER")]
    eviction: Option<Eviction>,
    /// Where the entries are kept [default: memory]
    #[arg(long, value_name = "MODE", ignore_case = true)]
    storage: Option<StorageMode>,
    /// Whether, and how, the nodes of a cluster share it [default: local]
    #[arg(long, value_name = "SCOPE", ignore_case = true)]
    scope: Option<CacheScope>,
    /// Bound the entries on disk [default: ten times --max-memory for overflow; none if persistent]
    #[arg(long, value_name = "SIZE")]
    max_disk: Option<Size>,
    /// Move entries out of memory once they have been idle this long
    #[arg(long, value_name = "DURATION")]
    overflow_after_idle: Option<Lifetime>,
    /// When persistent writes are synced: every-second or always [default: every-second]
    #[arg(long, value_name = "MODE")]
    sync: Option<SyncMode>,
}

impl PolicyFlags {
    pub fn apply(&self, policy: &mut PolicySettings) {
        if let Some(plugin) = &self.policy {
            policy.set_plugin(plugin.to_string());
        }
        if self.ttl.is_some() || self.tti.is_some() {
            // A policy has one kind of fixed rule.
            (policy.on_create, policy.on_access, policy.on_update) = (None, None, None);
        }
        policy.config = self.policy_config.clone().map(Into::into).or(policy.config.take());
        policy.ttl = self.ttl.clone().or(policy.ttl.take());
        policy.tti = self.tti.clone().or(policy.tti.take());
        policy.refresh_after = self.refresh_after.clone().or(policy.refresh_after.take());
    }
}

impl SettingsFlags {
    pub fn apply(&self, mut settings: CacheSettings) -> CacheSettings {
        self.policy.apply(&mut settings.policy);
        if let Some(url) = &self.origin {
            settings.origin.get_or_insert_default().url.clone_from(url);
        }
        CacheSettings {
            max_ttl: self.max_ttl.clone().or(settings.max_ttl),
            action: self.action.map_or(settings.action, Named),
            on_failure: self.on_failure.map(Named).or(settings.on_failure),
            client_ttl: self.client_ttl.map_or(settings.client_ttl, Named),
            decode: self.decode.map_or(settings.decode, Named),
            max_entries: self.max_entries.or(settings.max_entries),
            max_memory: self.max_memory.unwrap_or(settings.max_memory),
            eviction: self.eviction.map_or(settings.eviction, Named),
            storage: self.storage.unwrap_or(settings.storage),
            scope: self.scope.unwrap_or(settings.scope),
            max_disk: self.max_disk.or(settings.max_disk),
            overflow_after_idle: self.overflow_after_idle.clone().or(settings.overflow_after_idle),
            sync: self.sync.map(Named).or(settings.sync),
            ..settings
        }
    }
}

fn plugin_name(text: &str) -> Result<Name> {
    ensure!(
        !modules::is_path(text),
        "this is a file; load it with `wane plugin deploy`, and give the plugin's name here"
    );
    Ok(text.parse()?)
}

/// A server's `settings`, less those that `--without` names.
pub fn without(settings: &Value, names: &[String]) -> Result<CacheSettings> {
    let mut kept = settings.clone();
    for given in names {
        let name = given.replace('-', "_");
        let in_policy = name.strip_prefix("policy.").unwrap_or(&name);
        if let Some((field, dependent)) = POLICY_FIELDS.iter().find(|(it, _)| *it == in_policy) {
            for field in [*field].into_iter().chain(*dependent) {
                remove(&mut kept, &format!("policy.{field}"));
            }
        } else if !remove(&mut kept, given) && !remove(&mut kept, &name) {
            bail!(
                "the cache has no setting {given:?}; `wane cache show --settings` prints those that it has"
            );
        }
    }
    serde_json::from_value(kept).context("cannot use what is left of the cache's settings")
}

/// Returns whether there was such a field. The name of a policy or a header may have dots itself.
fn remove(value: &mut Value, path: &str) -> bool {
    let Some(fields) = value.as_object_mut() else { return false };
    fields.remove(path).is_some()
        || fields.iter_mut().any(|(name, inner)| {
            let rest = path.strip_prefix(name.as_str()).and_then(|rest| rest.strip_prefix('.'));
            rest.is_some_and(|rest| remove(inner, rest))
        })
}
