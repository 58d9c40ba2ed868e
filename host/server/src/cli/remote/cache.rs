//! `wane cache`.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use serde_json::{Value, json};
use ureq::http::{Method, StatusCode};
use wane::{Action, ClientTtl, Decode, Eviction, OnFailure, SyncMode};

use super::Remote;
use super::words::{items, size, text};
use crate::auth::Role;
use crate::cli::output;
use crate::name::Name;
use crate::plugins::modules;
use crate::settings::{CacheScope, CacheSettings, Lifetime, Named, Size, StorageMode};

#[derive(Subcommand)]
pub enum Command {
    Create(Box<Create>),
    /// List a server's caches
    List(Remote),
    /// Print a cache's settings and statistics
    Show {
        /// The cache's name
        name: Name,
        /// Print only the settings, as JSON that `wane cache create --settings` reads, with any password
        #[arg(long)]
        settings: bool,
        #[command(flatten)]
        remote: Remote,
    },
    Reevaluate(super::rollout::Reevaluate),
    /// Delete a cache and its entries
    Remove {
        /// The cache's name
        name: Name,
        #[command(flatten)]
        remote: Remote,
    },
}

/// Create a cache. One that exists is left as it is, unless --replace is given
#[derive(Args)]
#[command(after_help = "Examples:
  wane cache create sessions --tti 30m --max-memory 1GiB
  wane cache create orders --policy field-rules --policy-config status,closed,30s --ttl 1h")]
pub struct Create {
    /// The cache's name
    name: Name,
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
    /// Load what is missed from this URL, which has {key} in it
    #[arg(long, value_name = "URL")]
    origin: Option<String>,
    /// The first read this long after a write loads the entry again, in the background
    #[arg(long, value_name = "DURATION")]
    refresh_after: Option<Lifetime>,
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
    /// All the settings, in JSON or TOML; `-` reads standard input. Flags win over it
    #[arg(long, value_name = "FILE")]
    settings: Option<PathBuf>,
    /// If the cache exists, replace all its settings and keep its entries
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Command::Create(create) => create.run(),
            Command::Reevaluate(reevaluate) => reevaluate.run(),
            Command::List(remote) => {
                remote.print(&remote.admin(Method::GET, "caches", None)?.json()?, print_list)
            }
            Command::Show { name, settings, remote } => {
                let cache = remote.admin(Method::GET, &format!("caches/{name}"), None)?.json()?;
                if settings {
                    return output::json(&cache["settings"]);
                }
                remote.print(&cache, |cache| print_fields(cache, 0))
            }
            Command::Remove { name, remote } => {
                remote.admin(Method::DELETE, &format!("caches/{name}"), None)?;
                remote.print(&json!({ "removed": name }), |_| {
                    output::line(format!("removed the cache `{name}`"))
                })
            }
        }
    }
}

impl Create {
    fn run(self) -> Result<()> {
        let Create { name, remote, .. } = &self;
        let body = serde_json::to_vec(&self.settings()?)?;
        let mut client = remote.client(Role::Admin)?;
        if !self.replace {
            client = client.with_header("if-none-match", "*")?;
        }
        let reply = client.call(Method::PUT, &format!("/v1/admin/caches/{name}"), Some(&body))?;
        ensure!(
            reply.status != StatusCode::PRECONDITION_FAILED,
            "the cache `{name}` exists, and is unchanged; --replace replaces all its settings and keeps its entries"
        );
        let reply = reply.accepted()?;
        let done = if reply.status == StatusCode::CREATED {
            "created"
        } else {
            "replaced the settings of"
        };
        remote.print(&reply.json()?, |_| output::line(format!("{done} the cache `{name}`")))
    }

    fn settings(&self) -> Result<CacheSettings> {
        let mut settings = match &self.settings {
            Some(path) => read_settings(path)
                .with_context(|| format!("cannot use the settings in {}", path.display()))?,
            None => CacheSettings::default(),
        };
        let policy = &mut settings.policy;
        if let Some(plugin) = &self.policy {
            policy.set_plugin(plugin.to_string());
        }
        policy.config = self.policy_config.clone().map(Into::into).or(policy.config.take());
        policy.ttl = self.ttl.clone().or(policy.ttl.take());
        policy.tti = self.tti.clone().or(policy.tti.take());
        policy.refresh_after = self.refresh_after.clone().or(policy.refresh_after.take());
        if let Some(url) = &self.origin {
            settings.origin.get_or_insert_default().url.clone_from(url);
        }
        Ok(CacheSettings {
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
        })
    }
}

fn plugin_name(text: &str) -> Result<Name> {
    ensure!(
        !modules::is_path(text),
        "this is a file; load it with `wane plugin deploy`, and give the plugin's name here"
    );
    Ok(text.parse()?)
}

fn read_settings(path: &Path) -> Result<CacheSettings> {
    let mut bytes = Vec::new();
    match path.to_str() {
        Some("-") => io::copy(&mut io::stdin(), &mut bytes)?,
        _ => io::copy(&mut fs::File::open(path)?, &mut bytes)?,
    };
    let document = crate::text::decode(&bytes)?;
    // A pipeline whose first command failed must not reset a cache to the defaults.
    ensure!(!document.trim().is_empty(), "it is empty; `{{}}` gives the defaults");
    if document.trim_start().starts_with('{') {
        Ok(serde_json::from_str(&document)?)
    } else {
        crate::text::from_toml(&document)
    }
}

fn print_list(reply: &Value) -> Result<()> {
    let rows = items(&reply["caches"]).map(|cache| {
        let stats = &cache["stats"];
        [
            text(&cache["name"]),
            text(&stats["entries"]),
            size(&stats["bytes"]),
            text(&stats["hits"]),
            text(&stats["misses"]),
            policy_in_brief(&cache["settings"]["policy"]),
        ]
    });
    output::table(["NAME", "ENTRIES", "MEMORY", "HITS", "MISSES", "POLICY"], rows)
}

fn policy_in_brief(policy: &Value) -> String {
    let fields = policy.as_object().into_iter().flatten().filter(|(name, _)| *name != "config");
    text(&fields.map(|(name, value)| format!("{name} {}", text(value))).collect())
}

fn print_fields(object: &Value, indent: usize) -> Result<()> {
    for (name, value) in object.as_object().into_iter().flatten() {
        if value.is_object() && name != "config" {
            output::line(format!("{:indent$}{name}:", ""))?;
            print_fields(value, indent + 2)?;
        } else {
            output::line(format!("{:indent$}{name}: {}", "", text(value)))?;
        }
    }
    Ok(())
}
