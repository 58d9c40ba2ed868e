//! The `wane` command: the cache server and its tools.
//!
//! [`cli`] turns flags and the [`config`] file into a [`registry`] of named caches and plugins, which
//! [`data_dir`] keeps across restarts. [`http`] and [`resp`] translate requests onto [`wane::Cache`].

// The layers, from the top. Each imports only from those after it, as `tests/layers.rs` checks.
mod cli;

// The front ends.
mod http;
mod resp;

mod registry;

// The offline tools are below the registry, so that they cannot depend on serving.
mod authoring;
mod config;
mod data_dir;
mod replay;

mod plugins;

mod settings;

mod origin;

mod net;

mod tls;

mod auth;
mod machine;
mod name;
mod process;
mod redact;
mod terminal;
mod text;
mod time;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    process::wait_for_own_children();
    cli::Cli::parse().run()
}
