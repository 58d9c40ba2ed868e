//! Reading what a data directory holds.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::{fs, io};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{RESERVE, module_path, unusable};
use crate::name::Name;
use crate::plugins::history::{History, Version};
use crate::plugins::modules::sha256;
use crate::settings::{CacheSettings, SettingsHistory, StorageMode};
use crate::text;

const FORMAT: u64 = 1;
pub(super) const NAME: &str = "manifest.json";

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Manifest {
    pub format: u64,
    /// Of the file's text with this left empty. The first release wrote none, and ignores it.
    #[serde(default)]
    checksum: Option<String>,
    pub caches: BTreeMap<Name, CacheSettings>,
    /// Also of caches that the config file declares. The first release ignores them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub versions: BTreeMap<Name, SettingsHistory>,
    pub plugins: BTreeMap<Name, History>,
    /// Directories under `caches` that must be deleted, and never opened.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub discarded: BTreeSet<Name>,
}

impl Manifest {
    pub fn read(root: &Path) -> Result<Self> {
        match fs::read(root.join(NAME)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let mut modules = fs::read_dir(root.join("modules")).into_iter().flatten();
                ensure!(
                    !root.join(RESERVE).exists() && modules.next().is_none(),
                    "{NAME} is missing; restore it or, to start without the saved caches and plugins, \
                     create it with {{\"format\": {FORMAT}, \"caches\": {{}}, \"plugins\": {{}}}}"
                );
                Ok(Manifest { format: FORMAT, ..Manifest::default() })
            }
            read => {
                read.map_err(Into::into).and_then(|bytes| Manifest::parse(&bytes)).context(NAME)
            }
        }
    }

    fn parse(bytes: &[u8]) -> Result<Self> {
        // Read the version alone first: the rest of another format may not parse.
        #[derive(Deserialize)]
        struct Header {
            format: u64,
        }
        let json = text::decode(bytes)?;
        let Header { format } = serde_json::from_str(&json)?;
        ensure!(
            format == FORMAT,
            "it has format {format}, and this release reads format {FORMAT}; upgrade Wane"
        );
        let manifest: Manifest = serde_json::from_str(&json)?;
        if let Some(stated) = &manifest.checksum {
            ensure!(
                checksum(&json.replacen(stated, "", 1)) == *stated,
                "it is damaged, or has been edited; restore it or, if it is as you want it, delete its `checksum` line"
            );
        }
        // A hash becomes a path, which is deleted once its version is dropped.
        for hash in manifest.modules() {
            ensure!(hash.bytes().all(|byte| byte.is_ascii_hexdigit()), "{hash:?} is not a SHA-256");
        }
        Ok(manifest)
    }

    pub fn encode(&self) -> serde_json::Result<String> {
        let with = |checksum| {
            serde_json::to_string_pretty(&Manifest { checksum: Some(checksum), ..self.clone() })
        };
        with(checksum(&with(String::new())?))
    }

    pub fn modules(&self) -> BTreeSet<&str> {
        let versions = self.plugins.values().flat_map(|history| &history.versions);
        versions.map(|version| version.sha256.as_str()).collect()
    }
}

/// An editor may change the line endings.
fn checksum(json: &str) -> String {
    sha256(json.lines().collect::<String>().as_bytes())
}

/// What a directory holds, modules included.
#[derive(Default)]
pub struct Saved {
    pub caches: BTreeMap<Name, CacheSettings>,
    pub versions: BTreeMap<Name, SettingsHistory>,
    pub plugins: BTreeMap<Name, History>,
    /// Caches whose directories are yet to be deleted.
    pub discarded: BTreeSet<Name>,
}

impl Saved {
    /// Whether a saved cache of this name has entries that outlast the server.
    pub fn has_entries(&self, cache: &Name) -> bool {
        self.caches.get(cache).is_some_and(|settings| settings.storage == StorageMode::Persistent)
    }

    /// Neither locks nor creates the directory.
    pub fn read(root: &Path) -> Result<Self> {
        let Manifest { caches, versions, mut plugins, discarded, .. } =
            Manifest::read(root).with_context(|| unusable(root))?;
        for (name, history) in &mut plugins {
            for mut version in std::mem::take(&mut history.versions) {
                match read_module(root, &version) {
                    Ok(module) => {
                        version.module = module;
                        history.versions.push(version);
                    }
                    Err(error) if version.number == history.serving => {
                        return Err(error.context(format!(
                            "cannot read the saved plugin `{name}` (restore it, or take it out of {})",
                            root.join(NAME).display()
                        )));
                    }
                    Err(error) => {
                        tracing::warn!(plugin = %name, "version {} is lost: {error:#}", version.number);
                    }
                }
            }
        }
        Ok(Saved { caches, versions, plugins, discarded })
    }
}

fn read_module(root: &Path, version: &Version) -> Result<Bytes> {
    let path = module_path(root, &version.sha256);
    let module = fs::read(&path).with_context(|| path.display().to_string())?;
    ensure!(sha256(&module) == version.sha256, "{} is damaged", path.display());
    Ok(module.into())
}
