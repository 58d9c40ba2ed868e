//! The versions of one plugin that are kept for rollback.

use std::time::SystemTime;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::modules::{built_in, sha256};
use crate::name::Name;
use crate::time::unix_ms;

/// How many versions are kept, besides a built-in one.
const KEPT: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Source {
    BuiltIn,
    Uploaded,
    /// In the plugin directory, or named by a path in the config file or on the command line.
    File,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Version {
    /// From 1. A built-in module is version 0.
    pub number: u64,
    pub source: Source,
    pub sha256: String,
    /// In Unix milliseconds.
    pub loaded_at: Option<u64>,
    /// The version that was in service before. Rollbacks follow this, and so never land on a
    /// version that was itself rolled back.
    pub replaced: Option<u64>,
    /// It was uploaded without going live, and has not been in service since.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub staged: bool,
    #[serde(skip)]
    pub module: Bytes,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct History {
    /// Oldest first.
    pub versions: Vec<Version>,
    /// The number of the version in service.
    pub serving: u64,
    /// The SHA-256 last taken from the plugin directory. A file with that content has not changed,
    /// so it does not undo a later rollback or upload.
    pub last_from_dir: Option<String>,
}

impl History {
    pub fn get(&self, number: u64) -> Option<&Version> {
        self.versions.iter().find(|version| version.number == number)
    }

    pub fn current(&self) -> Option<&Version> {
        self.get(self.serving)
    }

    /// Where a rollback goes.
    pub fn previous(&self) -> Option<&Version> {
        self.get(self.current()?.replaced?)
    }

    /// Adds version 0 if `plugin` is built in. It is never saved, since each release brings its own.
    pub fn with_built_in_of(mut self, plugin: &Name) -> Self {
        let Some((_, module)) = built_in().find(|(name, _)| name == plugin) else { return self };
        let version = Version {
            number: 0,
            source: Source::BuiltIn,
            // Hashing a large module would slow the start of servers that never use it.
            sha256: wane_plugins::sha256(plugin.as_str())
                .map_or_else(|| sha256(&module), str::to_owned),
            loaded_at: None,
            replaced: None,
            staged: false,
            module,
        };
        self.versions.insert(0, version);
        self
    }

    pub fn without_built_in(mut self) -> Self {
        self.versions.retain(|version| version.source != Source::BuiltIn);
        self
    }

    /// Puts `module` in service as a new version, unless it is in service already.
    pub fn push(mut self, source: Source, module: Bytes) -> Self {
        if !self.is_serving(&module) {
            let number = self.add(source, module);
            self.serve(number);
            self.trim(number);
        }
        self
    }

    /// Keeps `module` without putting it in service, and returns its number.
    pub fn stage(&mut self, module: Bytes) -> u64 {
        if self.is_serving(&module) {
            return self.serving;
        }
        let same = self.versions.iter().find(|it| it.staged && it.module == module);
        let number = same.map(|it| it.number).unwrap_or_else(|| self.add(Source::Uploaded, module));
        self.trim(number);
        number
    }

    /// Puts a version in service. A staged one can then be rolled back to the one that it replaced.
    pub fn serve(&mut self, number: u64) {
        let replaced = self.current().map(|version| version.number);
        if let Some(new) = self.versions.iter_mut().find(|it| it.number == number && it.staged) {
            (new.replaced, new.staged) = (replaced, false);
        }
        self.serving = number;
    }

    /// A copy of a built-in module is a version, since it has to outlast an upgrade of Wane.
    fn is_serving(&self, module: &[u8]) -> bool {
        self.current().is_some_and(|now| now.module == module && now.source != Source::BuiltIn)
    }

    fn add(&mut self, source: Source, module: Bytes) -> u64 {
        let number = self.versions.last().map_or(0, |version| version.number).saturating_add(1);
        self.versions.push(Version {
            number,
            source,
            sha256: sha256(&module),
            loaded_at: Some(unix_ms(SystemTime::now())),
            // For a node of the first release, which does not know `staged`.
            replaced: self.current().map(|version| version.number),
            staged: true,
            module,
        });
        number
    }

    /// Drops the oldest version that is not `new`, in service, or where a rollback goes.
    fn trim(&mut self, new: u64) {
        let needed = [Some(new), Some(self.serving), self.previous().map(|it| it.number)];
        let numbers = || self.versions.iter().map(|version| version.number).filter(|&n| n != 0);
        if numbers().count() > KEPT {
            let oldest = numbers().find(|&number| !needed.contains(&Some(number)));
            self.versions.retain(|version| Some(version.number) != oldest);
        }
    }

    /// Like [`History::push`], for a file in the plugin directory. `None` if it has not changed.
    pub fn push_from_dir(mut self, module: Bytes) -> Option<Self> {
        let content = Some(sha256(&module));
        if self.last_from_dir == content {
            return None;
        }
        self.last_from_dir = content;
        Some(self.push(Source::File, module))
    }
}
