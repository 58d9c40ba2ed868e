//! `wane config`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::{ArgGroup, Args, Subcommand};
use serde_json::json;

use super::{output, serve};
use crate::config::Config;
use crate::data_dir::Saved;
use crate::machine::Memory;
use crate::name;
use crate::plugins::compiler;
use crate::plugins::directory::PluginDir;
use crate::registry::Startup;
use crate::terminal::printable_lines;
use crate::tls::Identity;

#[derive(Subcommand)]
pub enum Command {
    Check(Check),
}

/// Check a config file as `wane serve` would, without listening, connecting or writing anything
///
/// It compiles the plugins and has each try its config. It is safe beside a running server. It does
/// not check the tokens, whether the ports are free, or whether a cluster's Redis answers.
#[derive(Args)]
#[command(group = ArgGroup::new("path").args(["file", "config"]).required(true))]
pub struct Check {
    /// The TOML file
    file: Option<PathBuf>,
    /// The same, spelled as for `wane serve`
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Read saved plugins and caches from here, in place of the file's `data_dir`
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// Read plugins from here, in place of the file's `plugin_dir`
    #[arg(long, value_name = "DIR")]
    plugin_dir: Option<PathBuf>,
    /// Print the caches and plugins as JSON
    #[arg(long)]
    json: bool,
}

impl Command {
    pub fn run(self) -> Result<()> {
        let Command::Check(check) = self;
        let path = check.file.or(check.config).unwrap_or_default();
        let Config { mut server, cluster, caches, plugin_files } = Config::load(&path)?;
        server.limits.fit(Memory::of_this_process());
        server
            .http
            .iter()
            .chain(&server.resp)
            .try_for_each(|address| serve::resolve(address).map(drop))?;
        server.tls.map(Identity::load).transpose()?;
        let data_dir = check.data_dir.or(server.data_dir);
        let saved = data_dir.as_deref().map(Saved::read).transpose()?;
        let in_plugin_dir = match check.plugin_dir.or(server.plugin_dir) {
            Some(dir) => PluginDir::open(&dir, &server.limits)?.1,
            None => Vec::new(),
        };
        let saved = saved.unwrap_or_default();
        let cluster = cluster.map(|cluster| cluster.build()).transpose()?;
        let startup = Startup {
            data_dir,
            cluster,
            saved,
            in_plugin_dir,
            files: plugin_files,
            declared: caches,
        };

        let loader = compiler::loader(&server.limits);
        let mut problems = Vec::new();
        let assembled = startup.dry_run(&loader, &server.limits, |path, error| {
            problems.push(format!("cannot load {}: {error:#}", path.display()));
        });
        problems.extend(assembled.as_ref().err().map(|error| format!("{error:#}")));
        let (Ok(catalog), []) = (assembled, problems.as_slice()) else {
            let problems: Vec<_> = problems.iter().map(|text| printable_lines(text)).collect();
            bail!("{} is not ready to use:\n  {}", path.display(), problems.join("\n  "));
        };

        let (caches, plugins) = (catalog.caches.keys(), catalog.plugins.keys());
        if check.json {
            let (caches, plugins) = (Vec::from_iter(caches), Vec::from_iter(plugins));
            return output::json(&json!({ "caches": caches, "plugins": plugins }));
        }
        output::line(format!("{} is valid", path.display()))?;
        output::line(format!("caches: {}", name::join(caches)))?;
        output::line(format!("plugins: {}", name::join(plugins)))
    }
}
