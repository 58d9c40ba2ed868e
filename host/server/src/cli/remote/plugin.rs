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
        #[command(flatten)]
        remote: Remote,
    },
    /// List a server's plugins, and the caches that use them
    List(Remote),
    /// List the versions of a plugin that a server keeps
    Versions(Target),
    /// Print a plugin's latest log lines and failures
    Logs(Target),
    Try(super::explain::Try),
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
    name: Name,
    #[command(flatten)]
    remote: Remote,
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Command::Deploy { first: name, second: Some(file), remote } => {
                deploy(&name.to_string_lossy().parse()?, &file, &remote)
            }
            Command::Deploy { first: file, second: None, remote } => {
                deploy(&modules::name_of(&file), &file, &remote)
            }
            Command::List(remote) => {
                remote.print(&remote.admin(Method::GET, "plugins", None)?.json()?, print_list)
            }
            Command::Try(trial) => trial.run(),
            Command::Versions(target) => target.get("versions", print_versions),
            Command::Logs(target) => target.get("logs", print_logs),
            Command::Rollback { target: Target { name, remote }, to } => {
                let query = to.map(|number| format!("?version={number}")).unwrap_or_default();
                let path = format!("plugins/{name}/rollback{query}");
                remote.print(&remote.admin(Method::POST, &path, Some(b""))?.json()?, print_serving)
            }
            Command::Remove(Target { name, remote }) => {
                remote.admin(Method::DELETE, &format!("plugins/{name}"), None)?;
                remote.print(&json!({ "removed": name }), |_| {
                    output::line(format!("removed the plugin `{name}`"))
                })
            }
        }
    }
}

impl Target {
    fn get(&self, route: &str, in_words: fn(&Value) -> Result<()>) -> Result<()> {
        let path = format!("plugins/{}/{route}", self.name);
        self.remote.print(&self.remote.admin(Method::GET, &path, None)?.json()?, in_words)
    }
}

fn deploy(name: &Name, file: &Path, remote: &Remote) -> Result<()> {
    let module =
        fs::read(file).with_context(|| format!("cannot read the module {}", file.display()))?;
    let reply = remote.admin(Method::PUT, &format!("plugins/{name}"), Some(&module))?;
    remote.print(&reply.json()?, print_serving)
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
            if version["serving"] == true { "serving" } else { "" }.to_owned(),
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
