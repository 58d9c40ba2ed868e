//! The plugin directory, whose modules load at start and again when they change.
//!
//! It is polled. Unlike the system's notifications, that treats writes, renames, swapped symlinks
//! and network file systems alike. A file is read once it has looked the same twice in a row.

use std::collections::BTreeMap;
use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail};
use bytes::Bytes;

use super::modules;
use crate::name::Name;
use crate::settings::Limits;

const POLL_INTERVAL: Duration = Duration::from_millis(400);

/// For each plugin's name, the files that claim it.
type Listing = BTreeMap<Name, BTreeMap<PathBuf, Stamp>>;

type Load<T> = fn(&Arc<T>, &Name, Bytes) -> Result<()>;

/// What changes when a file's content does.
#[derive(Clone, PartialEq, Eq)]
struct Stamp {
    len: u64,
    modified: Option<SystemTime>,
    /// The inode and its change time, which a copy that preserves times cannot keep.
    #[cfg(unix)]
    inode: (u64, i64, i64),
}

impl Stamp {
    fn of(metadata: &Metadata) -> Self {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;
        Stamp {
            len: metadata.len(),
            modified: metadata.modified().ok(),
            #[cfg(unix)]
            inode: (metadata.ino(), metadata.ctime(), metadata.ctime_nsec()),
        }
    }
}

/// A file that is new or has changed.
pub struct Found {
    pub name: Name,
    pub path: PathBuf,
    pub module: Result<Bytes>,
}

pub struct PluginDir {
    root: PathBuf,
    max_module_size: u64,
    /// As of the last poll.
    seen: Listing,
    /// As of each file's last reading, so that a broken one is reported once.
    handled: Listing,
}

impl PluginDir {
    /// Opens the directory, and reads the files that are in it now.
    pub fn open(root: &Path, limits: &Limits) -> Result<(Self, Vec<Found>)> {
        let mut dir = PluginDir {
            root: root.to_owned(),
            max_module_size: limits.for_plugins().max_module_size as u64,
            seen: list(root)?,
            handled: Listing::new(),
        };
        let found = dir.poll()?;
        Ok((dir, found))
    }

    /// Gives each changed file to `load`, for as long as `owner` lives.
    pub fn watch<T: Send + Sync + 'static>(self, owner: Weak<T>, load: Load<T>) -> Result<()> {
        let thread = thread::Builder::new().name("wane-plugin-dir".into());
        thread
            .spawn(move || self.run(&owner, load))
            .context("cannot watch the plugin directory")?;
        Ok(())
    }

    fn run<T>(mut self, owner: &Weak<T>, load: Load<T>) {
        let mut was_readable = true;
        loop {
            thread::sleep(POLL_INTERVAL);
            let Some(owner) = owner.upgrade() else { return };
            let polled = self.poll();
            if was_readable && let Err(error) = &polled {
                tracing::warn!("{error:#}; its plugins stay as they are");
            }
            was_readable = polled.is_ok();
            for Found { name, path, module } in polled.unwrap_or_default() {
                let loaded = module.and_then(|module| load(&owner, &name, module));
                if let Err(error) = loaded {
                    report(&path, &error);
                }
            }
        }
    }

    fn poll(&mut self) -> Result<Vec<Found>> {
        let listing = list(&self.root)?;
        self.handled.retain(|name, _| {
            let exists = listing.contains_key(name) || self.seen.contains_key(name);
            if !exists {
                tracing::info!(plugin = %name, "plugin file deleted; the plugin stays as it is");
            }
            exists
        });
        let mut found = Vec::new();
        for (name, files) in &listing {
            let settled = self.seen.get(name) == Some(files);
            if settled
                && self.handled.get(name) != Some(files)
                && let Some((path, stamp)) = files.first_key_value()
                && let Some(module) = self.read(path, stamp, files.keys().nth(1)).transpose()
            {
                self.handled.insert(name.clone(), files.clone());
                found.push(Found { name: name.clone(), path: path.clone(), module });
            }
        }
        self.seen = listing;
        Ok(found)
    }

    /// `None` if the file changed meanwhile.
    fn read(&self, path: &Path, stamp: &Stamp, rival: Option<&PathBuf>) -> Result<Option<Bytes>> {
        if let Some(rival) = rival {
            bail!("{rival:?} would be a plugin of the same name; remove or rename one of them");
        }
        let file = File::open(path)?;
        let mut module = Vec::new();
        // One byte too many is enough for the loader to refuse it.
        (&file).take(self.max_module_size.saturating_add(1)).read_to_end(&mut module)?;
        Ok((Stamp::of(&file.metadata()?) == *stamp).then(|| module.into()))
    }
}

/// Logs why a file was passed over.
pub fn report(path: &Path, error: &anyhow::Error) {
    tracing::warn!(?path, cause = format!("{error:#}"), "plugin file not loaded");
}

fn list(root: &Path) -> Result<Listing> {
    let entries = fs::read_dir(root).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let entries =
        entries.with_context(|| format!("cannot read the plugin directory {}", root.display()))?;
    let mut listing = Listing::new();
    for entry in entries {
        let path = entry.path();
        let is_scratch = entry.file_name().to_string_lossy().starts_with(['.', '#', '~']);
        if !is_scratch
            && modules::has_module_extension(&path)
            && let Ok(metadata) = fs::metadata(&path)
            && metadata.is_file()
        {
            listing.entry(modules::name_of(&path)).or_default().insert(path, Stamp::of(&metadata));
        }
    }
    Ok(listing)
}
