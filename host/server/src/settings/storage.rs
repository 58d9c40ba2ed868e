//! Where a cache keeps its entries.

use std::fmt;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use wane::{CacheBuilder, OnFailure, Storage};

use super::CacheSettings;

/// Without `max_disk`, an overflow cache may keep this many times its `max_memory` on disk.
const OVERFLOW_FACTOR: u64 = 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum StorageMode {
    #[default]
    Memory,
    Overflow,
    Persistent,
}

impl fmt::Display for StorageMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl CacheSettings {
    pub fn has_disk(&self) -> bool {
        self.storage != StorageMode::Memory
    }

    /// Unless told otherwise, a failing plugin must not empty a cache that is meant to last.
    pub fn on_failure(&self) -> OnFailure {
        match self.on_failure {
            Some(chosen) => chosen.0,
            None if self.storage == StorageMode::Persistent || self.is_clustered() => {
                OnFailure::Keep
            }
            None => OnFailure::default(),
        }
    }

    /// Adds the storage to `builder`, and checks the whole. It does not touch `directory`.
    pub fn with_storage(
        &self,
        mut builder: CacheBuilder,
        directory: Option<PathBuf>,
    ) -> Result<CacheBuilder> {
        let directory = directory.with_context(|| {
            if self.is_clustered() {
                return "a cluster cache cannot have a disk, because Redis keeps its entries".into();
            }
            format!(
                "{} storage needs a data directory; start the server with --data-dir, or set `server.data_dir`",
                self.storage
            )
        });
        builder = match self.storage {
            StorageMode::Memory => builder,
            StorageMode::Overflow => builder
                .storage(Storage::Overflow(directory?))
                .max_disk(self.max_memory.0.saturating_mul(OVERFLOW_FACTOR)),
            StorageMode::Persistent => builder.storage(Storage::Persistent(directory?)),
        };
        if let Some(max_disk) = self.max_disk {
            builder = builder.max_disk(max_disk.0);
        }
        if let Some(idle) = &self.overflow_after_idle {
            builder = builder.overflow_after_idle(idle.duration());
        }
        if let Some(sync) = self.sync {
            builder = builder.sync(sync.0);
        }
        builder.validate()?;
        Ok(builder)
    }
}
