//! The command line.

mod cache_name;
mod config;
mod data;
mod logging;
mod output;
mod remote;
mod replay;
mod serve;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use self::remote::{cache, entry, events, explain, plugin, purge, rollout};
use crate::authoring;
use crate::plugins::compiler;

/// Status 1 is any failure, and 2 a mistake in the arguments.
const MISS_STATUS: u8 = 3;

/// A cache in which sandboxed WebAssembly plugins decide how long each entry lives.
///
/// The exit status is 0 on success, 1 on failure, 2 if the arguments are wrong, and 3 if `get`,
/// `del`, `refresh` or `explain` finds no live entry.
#[derive(Parser)]
#[command(name = "wane", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Serve(serve::Serve),
    /// Write, test and deploy plugins
    #[command(subcommand)]
    Plugin(PluginCommand),
    /// Create, change, roll back, show, re-evaluate and remove a server's caches
    #[command(subcommand)]
    Cache(cache::Command),
    /// Print how a cache is doing: its hits, and how many of them are outdated
    Stats(remote::Target),
    /// Print a key's value, byte for byte. A miss exits with status 3
    Get(entry::Get),
    /// Store a value, from an argument or standard input
    ///
    /// If the entry expires at once or its policy fails, the outcome is `not-stored`, and the exit
    /// status is still 0.
    Put(entry::Put),
    /// Remove an entry. A miss exits with status 3
    Del(entry::Entry),
    Purge(purge::Purge),
    /// Load a key again from the cache's origin. If it is left with no entry, the exit status is 3
    Refresh(entry::Entry),
    Explain(explain::Explain),
    Events(events::Events),
    /// Try a policy beside a cache's own, and promote it
    #[command(subcommand)]
    Shadow(rollout::ShadowCommand),
    /// Check a config file
    #[command(subcommand)]
    Config(config::Command),
    /// Check a stopped server's data directory, and salvage or discard a damaged cache
    #[command(subcommand)]
    Data(data::Command),
    Replay(replay::Replay),
    /// Print a script that completes these commands in a shell
    ///
    /// For bash, add `source <(wane completions bash)` to ~/.bashrc.
    Completions {
        shell: Shell,
    },
    #[command(hide = true)]
    CompilePlugin(compiler::Compile),
}

#[derive(Subcommand)]
enum PluginCommand {
    #[command(flatten)]
    Authoring(authoring::Command),
    #[command(flatten)]
    Remote(plugin::Command),
}

impl Cli {
    pub fn run(self) -> ExitCode {
        match logging::start().and_then(|()| self.command.run()) {
            Err(error) if !error.is::<output::ClosedPipe>() => {
                // `eprintln!` would panic on a closed pipe.
                _ = writeln!(io::stderr(), "error: {error:#}");
                if error.is::<entry::Miss>() { MISS_STATUS.into() } else { ExitCode::FAILURE }
            }
            _ => ExitCode::SUCCESS,
        }
    }
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Command::Serve(serve) => serve.run(),
            Command::Plugin(PluginCommand::Authoring(command)) => command.run(),
            Command::Plugin(PluginCommand::Remote(command)) => command.run(),
            Command::Cache(command) => command.run(),
            Command::Stats(target) => cache::stats(&target),
            Command::Get(get) => get.run(),
            Command::Put(put) => put.run(),
            Command::Del(entry) => entry.delete(),
            Command::Purge(purge) => purge.run(),
            Command::Refresh(entry) => entry.refresh(),
            Command::Explain(explain) => explain.run(),
            Command::Shadow(command) => command.run(),
            Command::Events(events) => events.run(),
            Command::Config(command) => command.run(),
            Command::Data(command) => command.run(),
            Command::Replay(replay) => replay.run(),
            Command::Completions { shell } => {
                // The generator would panic on a closed pipe.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "wane", &mut script);
                output::raw(&script)
            }
            Command::CompilePlugin(compile) => compile.run(),
        }
    }
}
