//! The `wane plugin` commands that need a server.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use serde_json::{Value, json};
use ureq::http::Method;

use super::Remote;
use super::words::{items, short_hash, size, text, time};
use crate::cli::output;
use crate::name::Name;
use crate::plugins::modules;

#[derive(Subcommand)]
pub enum Command {
    /// Load a module into a running server, or swap it for the version that is serving
    ///
    /// The module must accept the config of every cache that uses the name. If it does not,
    /// nothing changes.
    #[command(override_usage = "wane plugin deploy [OPTIONS] [NAME] <FILE>")]
    Deploy {
        /// A .wasm or .wat file, after the plugin's name. Without a name, orders.wasm is `orders`
        #[arg(value_name = "FILE")]
        first: PathBuf,
        // Clap's optional first argument would refuse a flag between the two.
        #[arg(hide = true)]
        second: Option<PathBuf>,
        /// In place of a name: the plugin of this cache's policy
        #[arg(long, value_name = "NAME", conflicts_with = "second")]
        cache: Option<Name>,
        /// Only store it, for `wane plugin try`, `wane shadow start` and `wane plugin promote`
        #[arg(long)]
        no_live: bool,
        #[command(flatten)]
        remote: Remote,
    },
    /// List a server's plugins, and the caches that use them
    List {
        /// Only those that this cache uses
        #[arg(long, value_name = "NAME")]
        cache: Option<Name>,
        #[command(flatten)]
        remote: Remote,
    },
    /// List the versions of a plugin that a server keeps
    Versions(Target),
    /// Print a plugin's latest log lines and failures
    Logs(Target),
    Try(super::explain::Try),
    /// Put the latest version that was deployed with --no-live in service, for every cache that uses the plugin
    Promote {
        #[command(flatten)]
        target: Target,
        /// This version, as `wane plugin versions` numbers them
        #[arg(long, value_name = "VERSION")]
        plugin_version: Option<u64>,
    },
    /// Go back to the version that was serving before; repeat it to go further back
    Rollback {
        #[command(flatten)]
        target: Target,
        /// Go to this version, as `wane plugin versions` numbers them
        #[arg(long, value_name = "VERSION")]
        to: Option<u64>,
    },
    /// Delete a plugin that no cache uses, with all its versions
    Remove(Target),
}

#[derive(Args)]
pub struct Target {
    /// The plugin's name
    #[arg(required_unless_present = "cache")]
    name: Option<Name>,
    /// In place of a name: the plugin of this cache's policy
    #[arg(long, value_name = "NAME", conflicts_with = "name")]
    cache: Option<Name>,
    #[command(flatten)]
    remote: Remote,
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Command::Deploy { first, second, cache, no_live, remote } => {
                let name = match (&second, cache) {
                    (Some(_), _) => first.to_string_lossy().parse()?,
                    (None, Some(cache)) => plugin_of(&cache, &remote)?,
                    (None, None) => modules::name_of(&first),
                };
                deploy(&name, &second.unwrap_or(first), no_live, &remote)
            }
            Command::List { cache, remote } => {
                let mut reply = remote.admin(Method::GET, "plugins", None)?.json()?;
                if let Some(cache) = cache {
                    remote.cache(&cache)?;
                    let is_used =
                        |it: &&Value| items(&it["used_by"]).any(|by| by == cache.as_str());
                    reply["plugins"] = items(&reply["plugins"]).filter(is_used).cloned().collect();
                }
                remote.print(&reply, print_list)
            }
            Command::Try(trial) => trial.run(),
            Command::Versions(target) => {
                target.remote.print(&target.get("versions")?, print_versions)
            }
            Command::Logs(target) => target.remote.print(&target.get("logs")?, print_logs),
            Command::Promote { target, plugin_version } => {
                target.go_to(Some(plugin_version.map_or_else(|| target.latest_staged(), Ok)?))
            }
            Command::Rollback { target, to } => target.go_to(to),
            Command::Remove(target) => {
                let (name, remote) = (target.name()?, &target.remote);
                remote.admin(Method::DELETE, &format!("plugins/{name}"), None)?;
                remote.print(&json!({ "removed": name }), |_| {
                    output::line(format!("removed the plugin `{name}`"))
                })
            }
        }
    }
}

impl Target {
    fn name(&self) -> Result<Name> {
        match &self.cache {
            Some(cache) => plugin_of(cache, &self.remote),
            None => self.name.clone().context("name a plugin"),
        }
    }

    fn get(&self, route: &str) -> Result<Value> {
        self.remote.admin(Method::GET, &format!("plugins/{}/{route}", self.name()?), None)?.json()
    }

    fn latest_staged(&self) -> Result<u64> {
        // One that a later version has overtaken is not what is meant.
        let reply = self.get("versions")?;
        let mut newer = items(&reply["versions"]).take_while(|it| it["serving"] != true);
        newer.find(|it| it["staged"] == true).and_then(|it| it["version"].as_u64()).context(
            "no newer version is waiting; deploy one with --no-live, or name one with --plugin-version",
        )
    }

    fn go_to(&self, version: Option<u64>) -> Result<()> {
        let query = version.map(|number| format!("?version={number}")).unwrap_or_default();
        let path = format!("plugins/{}/rollback{query}", self.name()?);
        self.remote
            .print(&self.remote.admin(Method::POST, &path, Some(b""))?.json()?, print_serving)
    }
}

fn plugin_of(cache: &Name, remote: &Remote) -> Result<Name> {
    let described = remote.cache(cache)?;
    let plugin = described["settings"]["policy"]["plugin"].as_str();
    Ok(plugin
        .with_context(|| format!("the policy of the cache `{cache}` has no plugin"))?
        .parse()?)
}

fn deploy(name: &Name, file: &Path, no_live: bool, remote: &Remote) -> Result<()> {
    let module =
        fs::read(file).with_context(|| format!("cannot read the module {}", file.display()))?;
    let query = if no_live { "?live=false" } else { "" };
    let reply = remote.admin(Method::PUT, &format!("plugins/{name}{query}"), Some(&module))?;
    remote.print(&reply.json()?, |plugin| match plugin.get("uploaded_version") {
        Some(new) if *new != plugin["version"] => print_staged(plugin, &text(new)),
        _ => print_serving(plugin),
    })
}

fn print_staged(plugin: &Value, new: &str) -> Result<()> {
    let (name, serving) = (text(&plugin["name"]), text(&plugin["version"]));
    output::line(format!("stored version {new} of `{name}`; version {serving} is still serving"))?;
    let cache = items(&plugin["used_by"]).next().map_or_else(|| "NAME".to_owned(), text);
    output::line(format!(
        "shadow it with `wane shadow start --cache {cache} --policy {name} --plugin-version {new}`, or put it in service with `wane plugin promote {name}`"
    ))
}

fn print_serving(plugin: &Value) -> Result<()> {
    let name = text(&plugin["name"]);
    let (version, hash) = (text(&plugin["version"]), short_hash(&plugin["sha256"]));
    output::line(format!("`{name}` is at version {version} ({hash}, {})", size(&plugin["size"])))?;
    output::line(match items(&plugin["used_by"]).next() {
        Some(_) => format!("used by: {}", text(&plugin["used_by"])),
        None => format!("no cache uses it yet; try `wane cache create NAME --policy {name}`"),
    })
}

fn print_list(reply: &Value) -> Result<()> {
    let rows = items(&reply["plugins"]).map(|plugin| {
        [
            text(&plugin["name"]),
            text(&plugin["version"]),
            text(&plugin["source"]),
            size(&plugin["size"]),
            short_hash(&plugin["sha256"]),
            text(&plugin["used_by"]),
        ]
    });
    output::table(["NAME", "VERSION", "SOURCE", "SIZE", "SHA-256", "USED BY"], rows)
}

fn print_versions(reply: &Value) -> Result<()> {
    let rows = items(&reply["versions"]).map(|version| {
        [
            text(&version["version"]),
            text(&version["source"]),
            time(&version["loaded_at"]),
            size(&version["size"]),
            short_hash(&version["sha256"]),
            ["serving", "staged"].into_iter().filter(|state| version[state] == true).collect(),
        ]
    });
    output::table(["VERSION", "SOURCE", "LOADED", "SIZE", "SHA-256", ""], rows)
}

fn print_logs(reply: &Value) -> Result<()> {
    if items(&reply["logs"]).next().is_none() {
        output::note("the plugin has logged nothing");
    }
    items(&reply["logs"]).try_for_each(|line| {
        let kind = if line["failure"] == true { "FAIL" } else { "log " };
        let (at, version) = (time(&line["at"]), text(&line["version"]));
        output::line(format!("{at} v{version} {kind} {}", text(&line["message"])))
    })
}
