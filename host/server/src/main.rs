//! The `wane` command: the cache server and its tools.
//!
//! [`cli`] turns flags and the [`config`] file into a [`registry`] of named caches and plugins, which
//! [`data_dir`] keeps across restarts and the [`board`] shares
//! between nodes. [`http`] and [`replay`] translate requests onto [`wane::Cache`].

mod auth;
mod authoring;
mod board;
mod cli;
mod compiler;
mod config;
mod data_dir;
mod history;
mod http;
mod metrics;
mod modules;
mod name;
mod net;
mod origin;
mod plugin_dir;
mod process;
mod registry;
mod replay;
mod resp;
mod settings;
mod text;
mod tls;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    cli::Cli::parse().run()
}
