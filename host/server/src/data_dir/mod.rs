//! The data directory: what was made through the API, kept across restarts.
//!
//! ```text
//! lock             held by the running server
//! manifest.json    the format version, each cache's settings and their versions, each plugin's versions
//! reserve          room for the next manifest, so that a cache can be deleted from a full disk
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
use wane::repair::{self, Condition};

pub use files::is_full;
pub use manifest::Saved;

use self::files::{
    create_private_dir, hold_space, sync_directory, write_atomically, write_by_way_of,
};
use self::manifest::Manifest;
use crate::name::Name;
use crate::plugins::history::{History, Version};
use crate::settings::{CacheSettings, SettingsHistory};

const CACHES: &str = "caches";
const RESERVE: &str = "reserve";

pub enum Change<'a> {
    PutCache(&'a Name, &'a CacheSettings, &'a SettingsHistory),
    /// Replaces the versions of all caches' settings.
    SetVersions(BTreeMap<Name, SettingsHistory>),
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
        Ok(DataDir { root: root.to_owned(), manifest: Manifest::read(root)?, _lock: lock })
    }

    /// Finishes what the last run left undone. Call this once the start cannot be refused for damage.
    pub fn tidy(&mut self) -> Result<()> {
        self.delete_discarded().with_context(|| unusable(&self.root))?;
        // This gives it a checksum and a reserve, which a full disk does without.
        let manifest = self.manifest.encode()?;
        if fs::read(self.root.join(manifest::NAME)).is_ok_and(|found| found == manifest.as_bytes())
        {
            self.hold_reserve(&manifest);
        } else if let Err(error) = self.replace_manifest(self.manifest.clone(), false) {
            tracing::warn!("cannot write {}: {error}", self.root.join(manifest::NAME).display());
        }
        Ok(())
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

    pub fn versions(&self) -> &BTreeMap<Name, SettingsHistory> {
        &self.manifest.versions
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
        let is_removal =
            matches!(change, Change::Discard(_) | Change::RemoveCache(_) | Change::RemovePlugin(_));
        match change {
            Change::PutCache(name, settings, history) => {
                manifest.caches.insert(name.clone(), settings.clone());
                manifest.versions.insert(name.clone(), history.clone());
                if settings.has_disk() {
                    sync_directory(&self.root.join(CACHES))?;
                    manifest.discarded.remove(name);
                }
            }
            Change::SetVersions(versions) => manifest.versions = versions,
            Change::Discard(name) => {
                manifest.caches.remove(name);
                manifest.versions.remove(name);
                manifest.discarded.insert(name.clone());
            }
            Change::RemoveCache(name) => {
                manifest.caches.remove(name);
                manifest.versions.remove(name);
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
        self.replace_manifest(manifest, is_removal)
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
        let mut manifest = self.manifest.clone();
        manifest.discarded.clear();
        self.replace_manifest(manifest, true)
    }

    /// A cache that is merely missing from the config file keeps its entries, in case it comes back.
    pub fn report_unused_entries(&self, is_used: impl Fn(&str) -> bool) {
        for name in cache_directories(&self.root).iter().filter(|name| !is_used(name.as_str())) {
            tracing::warn!(
                "no cache uses {}; delete it, or a later cache of that name gets its entries",
                entries_dir(&self.root, name).display()
            );
        }
    }

    fn replace_manifest(&mut self, manifest: Manifest, may_use_reserve: bool) -> io::Result<()> {
        let (path, reserve) = (self.root.join(manifest::NAME), self.root.join(RESERVE));
        let text = manifest.encode()?;
        let write = || write_atomically(&path, text.as_bytes());
        match write() {
            // Where a file cannot be overwritten in place, its space must be freed first.
            Err(error) if is_full(&error) && may_use_reserve => {
                write_by_way_of(&reserve, &path, text.as_bytes())
                    .or_else(|_| fs::remove_file(&reserve).or(Err(error)).and_then(|()| write()))?
            }
            written => written?,
        }
        self.hold_reserve(&text);
        let previous = std::mem::replace(&mut self.manifest, manifest);
        self.remove_unused_modules(&previous);
        Ok(())
    }

    fn hold_reserve(&self, manifest: &str) {
        // The next change tries again.
        _ = hold_space(&self.root.join(RESERVE), manifest.len() + 4096);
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

/// The caches that have a directory.
pub fn cache_directories(root: &Path) -> BTreeSet<Name> {
    let found = fs::read_dir(root.join(CACHES)).into_iter().flatten().flatten();
    found.filter_map(|found| found.file_name().to_str()?.parse().ok()).collect()
}

/// Verifies a cache's directory, and changes nothing.
pub fn check_entries(root: &Path, cache: &Name, must_exist: bool) -> Result<()> {
    let (path, arguments) =
        (entries_dir(root, cache), format!("{cache} --data-dir {}", root.display()));
    match repair::check(&path)? {
        Condition::Damaged(damage) => bail!(
            "{damage}. Restore the directory from a backup, keep what can be read with \
             `wane data salvage {arguments}`, or empty the cache with `wane data discard {arguments}`"
        ),
        Condition::Missing if must_exist => bail!(
            "the directory {} is missing or empty. Restore it from a backup, or start with an \
             empty cache after `wane data discard {arguments}`",
            path.display()
        ),
        _ => Ok(()),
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
