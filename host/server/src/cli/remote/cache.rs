//! `wane cache` and `wane stats`.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use serde_json::{Value, json};
use ureq::http::{Method, StatusCode};

use super::flags::{self, SettingsFlags};
use super::words::{items, percent, size, text, time};
use super::{Remote, Target, changes, freshness};
use crate::auth::Role;
use crate::cli::cache_name::RequiredCache;
use crate::cli::output;
use crate::name::Name;
use crate::settings::CacheSettings;

#[derive(Subcommand)]
pub enum Command {
    Create(Box<Create>),
    Set(Box<Set>),
    /// List a server's caches
    List {
        /// Only this one
        #[arg(long, value_name = "NAME")]
        cache: Option<Name>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Print a cache's settings and statistics
    Show {
        #[command(flatten)]
        target: Target,
        /// Print only the settings, as JSON that `wane cache create --settings` reads, with any password
        #[arg(long)]
        settings: bool,
    },
    /// List the versions of a cache's settings that a server keeps
    Versions(Target),
    /// Go back to the settings that a cache had before; repeat it to go further back
    Rollback {
        #[command(flatten)]
        target: Target,
        /// Go to this version, as `wane cache versions` numbers them
        #[arg(long, value_name = "VERSION")]
        to: Option<u64>,
    },
    Reevaluate(super::rollout::Reevaluate),
    /// Delete a cache and its entries
    Remove {
        #[command(flatten)]
        cache: RequiredCache,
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
    #[command(flatten)]
    cache: RequiredCache,
    #[command(flatten)]
    flags: SettingsFlags,
    /// All the settings, in JSON or TOML; `-` reads standard input. Flags win over it
    #[arg(long, value_name = "FILE")]
    settings: Option<PathBuf>,
    /// If the cache exists, replace all its settings and keep its entries. `wane cache set` changes only some
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    remote: Remote,
}

/// Change some of a cache's settings, and keep the others and its entries
#[derive(Args)]
#[command(after_help = "Examples:
  wane cache set orders --ttl 2h
  wane cache set orders --without tti,max_entries")]
pub struct Set {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    flags: SettingsFlags,
    /// Drop these settings, separated by commas, so that they have their defaults
    #[arg(long, value_name = "SETTINGS", value_delimiter = ',')]
    without: Vec<String>,
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Command::Create(create) => create.run(),
            Command::Set(set) => set.run(),
            Command::Reevaluate(reevaluate) => reevaluate.run(),
            Command::List { cache: Some(name), remote } => {
                remote.print(&json!({ "caches": [remote.cache(&name)?] }), print_list)
            }
            Command::List { cache: None, remote } => {
                remote.print(&remote.admin(Method::GET, "caches", None)?.json()?, print_list)
            }
            Command::Show { target, settings: true } => {
                output::json(&target.describe()?["settings"])
            }
            Command::Show { target, settings: false } => {
                target.remote.print(&target.describe()?, print_cache)
            }
            Command::Versions(target) => {
                target.remote.print(&target.call(Method::GET, "versions", None)?, print_versions)
            }
            Command::Rollback { target, to } => {
                let query = to.map(|number| format!("?to={number}")).unwrap_or_default();
                let before = target.describe()?;
                let after = target.call(Method::POST, &format!("rollback{query}"), Some(""))?;
                target.remote.print_change(&before, &after, print_version)
            }
            Command::Remove { cache, remote } => {
                let name = cache.name();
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
        let (name, remote) = (self.cache.name(), &self.remote);
        let settings = match &self.settings {
            Some(path) => read_settings(path)
                .with_context(|| format!("cannot use the settings in {}", path.display()))?,
            None => CacheSettings::default(),
        };
        let body = serde_json::to_vec(&self.flags.apply(settings))?;
        let (mut client, path) = (remote.client(Role::Admin)?, format!("/v1/admin/caches/{name}"));
        let mut before = None;
        if self.replace {
            let reply = client.call(Method::GET, &path, None)?;
            before = reply.json().ok().filter(|_| reply.status == StatusCode::OK);
        } else {
            client = client.with_header("if-none-match", "*")?;
        }
        let reply = client.call(Method::PUT, &path, Some(&body))?;
        ensure!(
            reply.status != StatusCode::PRECONDITION_FAILED,
            "the cache `{name}` exists, and is unchanged; `wane cache set` changes some of its settings, and --replace all of them"
        );
        let reply = reply.accepted()?;
        let is_new = reply.status == StatusCode::CREATED;
        let done = if is_new { "created" } else { "replaced the settings of" };
        let say = |_: &Value| output::line(format!("{done} the cache `{name}`"));
        match before.filter(|_| !is_new) {
            Some(before) => remote.print_change(&before, &reply.json()?, say),
            None => remote.print(&reply.json()?, say),
        }
    }
}

impl Set {
    fn run(self) -> Result<()> {
        let (Target { cache, remote }, before) = (&self.target, self.target.describe()?);
        let settings = self.flags.apply(flags::without(&before["settings"], &self.without)?);
        let (path, body) = (format!("caches/{}", cache.name()), serde_json::to_vec(&settings)?);
        let after = remote.admin(Method::PUT, &path, Some(&body))?.json()?;
        remote.print_change(&before, &after, print_version)
    }
}

pub fn stats(target: &Target) -> Result<()> {
    target.remote.print(&target.describe()?, |cache| {
        let stats = &cache["stats"];
        let [hits, misses] = ["hits", "misses"].map(|name| stats[name].as_f64().unwrap_or(0.0));
        let reads = hits + misses;
        let rows = [
            ("policy", policy_in_brief(&cache["settings"]["policy"])),
            ("entries", format!("{}, in {}", text(&stats["entries"]), size(&stats["bytes"]))),
            ("reads", format!("{reads}, of which hits: {}", percent(&json!(hits / reads)))),
            ("loads", text(&stats["loads"])),
            ("expired", text(&stats["expired"])),
            ("evicted", text(&stats["evicted"])),
        ];
        rows.iter().try_for_each(|(label, value)| output::line(format!("{label:<9}{value}")))?;
        for warning in
            ["failure", "plugin_failure", "warning"].iter().filter_map(|it| cache.get(it))
        {
            output::line(format!("warning: {}", text(warning)))?;
        }
        freshness::print_cache(&cache["freshness"])
    })
}

fn print_cache(cache: &Value) -> Result<()> {
    let mut fields = cache.clone();
    let estimate = fields.as_object_mut().and_then(|fields| fields.remove("freshness"));
    print_fields(&fields, 0)?;
    estimate.map_or(Ok(()), |estimate| freshness::print_cache(&estimate))
}

fn print_version(cache: &Value) -> Result<()> {
    let (name, version) = (text(&cache["name"]), text(&cache["version"]));
    output::line(format!("the settings of `{name}` are at version {version}"))
}

fn print_versions(reply: &Value) -> Result<()> {
    let rows = items(&reply["versions"]).map(|version| {
        let replaced = items(&reply["versions"]).find(|it| it["version"] == version["replaced"]);
        let changed = replaced.map(|old| changes::between(&old["settings"], &version["settings"]));
        let changed = changed.into_iter().flatten().map(|[name, ..]| name);
        [
            text(&version["version"]),
            time(&version["created_at"]),
            policy_in_brief(&version["settings"]["policy"]),
            text(&changed.collect()),
            if version["current"] == true { "current" } else { "" }.to_owned(),
        ]
    });
    output::table(["VERSION", "CREATED", "POLICY", "CHANGED", ""], rows)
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
