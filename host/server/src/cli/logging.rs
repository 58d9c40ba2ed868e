//! The log, on standard error.

use std::{env, io};

use anyhow::{Result, anyhow};
use tracing::level_filters::LevelFilter;

pub fn start() -> Result<()> {
    let level = match env::var("WANE_LOG") {
        Ok(level) if !level.is_empty() => level.parse().map_err(|_| {
            anyhow!("WANE_LOG is {level:?}; expected one of: off, error, warn, info, debug, trace")
        })?,
        _ => LevelFilter::INFO,
    };
    // Reporting a closed stderr on stderr would panic.
    let logger = tracing_subscriber::fmt().with_writer(io::stderr).log_internal_errors(false);
    logger.with_target(false).with_max_level(level).init();
    log::set_logger(&StorageLibraries).map_err(|error| anyhow!("cannot start the log: {error}"))?;
    log::set_max_level(log::LevelFilter::Warn);
    Ok(())
}

/// Passes on the warnings of the fjall project's crates, which read format 1. Other libraries warn of
/// what any client can cause, such as a failed handshake.
struct StorageLibraries;

impl log::Log for StorageLibraries {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        matches!(metadata.target().split("::").next(), Some("lsm_tree" | "sfa"))
    }

    fn log(&self, record: &log::Record<'_>) {
        if self.enabled(record.metadata()) {
            tracing::warn!("{}: {}", record.target(), record.args());
        }
    }

    fn flush(&self) {}
}
