//! The data directory: what was made through the API, kept across restarts.
//!
//! ```text
//! lock             held by the running server
//! manifest.json    the format version, each cache's settings, each plugin's versions
//! modules/SHA256   modules as they were uploaded
//! compiled/        the library's cache of compiled modules
//! caches/NAME/     the entries of a cache with a disk
//! ```
//!
//! A change takes effect when the manifest is renamed into place, and a module is on disk before a
//! manifest names it, so a crash leaves the old state or the new one. A cache's
//! directory is marked as discarded in the manifest while it is being created or deleted, and the
//! next start deletes what is so marked.

mod files;
mod manifest;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

pub use manifest::Saved;

use self::files::{create_private_dir, sync_directory, write_atomically};
use self::manifest::Manifest;
use crate::history::{History, Version};
use crate::name::Name;
use crate::settings::CacheSettings;

const CACHES: &str = "caches";

pub enum Change<'a> {
    PutCache(&'a Name, &'a CacheSettings),
    RemoveCache(&'a Name),
    /// Removes the cache, and marks its directory for [`DataDir::delete_discarded`].
    Discard(&'a Name),
    PutPlugin(&'a Name, &'a History),
    RemovePlugin(&'a Name),
}

pub struct DataDir {
    root: PathBuf,
    manifest: Manifest,
    /// The system releases the lock when the process ends, however it ends.
    _lock: File,
}

impl DataDir {
    /// Opens and locks the directory, creating it if need be.
    pub fn open(root: &Path) -> Result<Self> {
        Self::lock_and_read(root).with_context(|| unusable(root))
    }

    fn lock_and_read(root: &Path) -> Result<Self> {
        create_private_dir(&root.join("modules"))?;
        let lock = File::options().create(true).append(true).open(root.join("lock"))?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                bail!("another Wane server is using it; stop that one, or choose another")
            }
            Err(TryLockError::Error(error)) => return Err(error).context("cannot lock it"),
        }
        let mut data_dir =
            DataDir { root: root.to_owned(), manifest: Manifest::read(root)?, _lock: lock };
        data_dir.delete_discarded()?;
        Ok(data_dir)
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn compiled_dir(&self) -> PathBuf {
        self.root.join("compiled")
    }

    pub fn caches(&self) -> &BTreeMap<Name, CacheSettings> {
        &self.manifest.caches
    }

    pub fn saved(&self) -> Result<Saved> {
        Saved::read(&self.root)
    }

    /// The SHA-256 that the saved plugin last took from the plugin directory.
    pub fn last_from_dir(&self, plugin: &Name) -> Option<&String> {
        self.manifest.plugins.get(plugin)?.last_from_dir.as_ref()
    }

    /// Returns once the change would survive a power cut.
    pub fn save(&mut self, change: Change<'_>) -> io::Result<()> {
        let mut manifest = self.manifest.clone();
        match change {
            Change::PutCache(name, settings) => {
                manifest.caches.insert(name.clone(), settings.clone());
                if settings.has_disk() {
                    sync_directory(&self.root.join(CACHES))?;
                    manifest.discarded.remove(name);
                }
            }
            Change::Discard(name) => {
                manifest.caches.remove(name);
                manifest.discarded.insert(name.clone());
            }
            Change::RemoveCache(name) => {
                manifest.caches.remove(name);
            }
            Change::PutPlugin(name, history) => {
                let history = history.clone().without_built_in();
                let on_disk = self.manifest.modules();
                for Version { number, sha256, module, .. } in &history.versions {
                    // The one in service is always written, which mends a damaged copy.
                    if *number == history.serving || !on_disk.contains(sha256.as_str()) {
                        write_atomically(&module_path(&self.root, sha256), module)?;
                    }
                }
                manifest.plugins.insert(name.clone(), history);
            }
            Change::RemovePlugin(name) => {
                manifest.plugins.remove(name);
            }
        }
        self.replace_manifest(manifest)
    }

    /// Call this before a new cache opens its directory. Unless that holds an earlier cache's
    /// entries, which were never deleted, it counts as discarded until the new cache is saved.
    pub fn prepare_entries(&mut self, cache: &Name) -> io::Result<()> {
        if self.manifest.discarded.contains(cache) {
            self.delete_discarded()?;
        }
        if entries_dir(&self.root, cache).try_exists()? {
            return Ok(());
        }
        self.save(Change::Discard(cache))
    }

    pub fn delete_discarded(&mut self) -> io::Result<()> {
        if self.manifest.discarded.is_empty() {
            return Ok(());
        }
        for path in self.manifest.discarded.iter().map(|cache| entries_dir(&self.root, cache)) {
            if path.exists() {
                fs::remove_dir_all(&path).map_err(|error| {
                    io::Error::other(format!("cannot delete {}: {error}", path.display()))
                })?;
                sync_directory(&self.root.join(CACHES))?;
            }
        }
        self.replace_manifest(Manifest { discarded: BTreeSet::new(), ..self.manifest.clone() })
    }

    /// A cache that is merely missing from the config file keeps its entries, in case it comes back.
    pub fn report_unused_entries(&self, is_used: impl Fn(&str) -> bool) {
        for found in fs::read_dir(self.root.join(CACHES)).into_iter().flatten().flatten() {
            if found
                .file_name()
                .to_string_lossy()
                .parse()
                .is_ok_and(|name: Name| !is_used(name.as_str()))
            {
                let path = found.path();
                tracing::warn!(
                    "no cache uses {}; delete it, or a later cache of that name gets its entries",
                    path.display()
                );
            }
        }
    }

    fn replace_manifest(&mut self, manifest: Manifest) -> io::Result<()> {
        write_atomically(&self.root.join("manifest.json"), &serde_json::to_vec_pretty(&manifest)?)?;
        let previous = std::mem::replace(&mut self.manifest, manifest);
        self.remove_unused_modules(&previous);
        Ok(())
    }

    fn remove_unused_modules(&self, previous: &Manifest) {
        for sha256 in previous.modules().difference(&self.manifest.modules()) {
            let path = module_path(&self.root, sha256);
            if let Err(error) = fs::remove_file(&path) {
                tracing::warn!("cannot remove the unused module {}: {error}", path.display());
            }
        }
    }
}

/// A [`Name`] has no separator and no leading dot, so this cannot lead elsewhere.
pub fn entries_dir(root: &Path, cache: &Name) -> PathBuf {
    root.join(CACHES).join(cache.as_str())
}

fn unusable(root: &Path) -> String {
    format!("cannot use the data directory {}", root.display())
}

fn module_path(root: &Path, sha256: &str) -> PathBuf {
    root.join("modules").join(sha256)
}
