//! `wane data`: a data directory whose server is stopped.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use wane::repair::{self, Unverified};

use super::cache_name::RequiredCache;
use super::output;
use crate::data_dir::{self, Saved};
use crate::name::Name;

#[derive(Subcommand)]
pub enum Command {
    /// Verify every file, as a start does, and change none
    Check {
        #[command(flatten)]
        directory: Directory,
        /// Of the caches' files, only this one's
        #[arg(long, value_name = "NAME")]
        cache: Option<Name>,
    },
    Salvage(Salvage),
    /// Remove all of a cache's entries, whatever state its files are in. Its settings stay
    Discard(Target),
}

#[derive(Args)]
pub struct Directory {
    /// The server's data directory
    #[arg(long, value_name = "DIR")]
    data_dir: PathBuf,
}

#[derive(Args)]
pub struct Target {
    #[command(flatten)]
    cache: RequiredCache,
    #[command(flatten)]
    directory: Directory,
}

/// Replace a persistent cache's damaged files by sound ones, with the entries that can still be read
///
/// It needs free space for those entries. The damaged files are deleted, so copy them first if you want them.
#[derive(Args)]
pub struct Salvage {
    #[command(flatten)]
    target: Target,
    /// Also keep entries that a lost record may have replaced or removed, so that old values may come back
    #[arg(long)]
    keep_unverified: bool,
    /// Only report what would be kept
    #[arg(long)]
    dry_run: bool,
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Command::Check { directory, cache } => check(directory.root()?, cache.as_ref()),
            Command::Salvage(salvage) => salvage.run(),
            Command::Discard(target) => {
                let cache = target.cache.name();
                repair::discard(target.path()?)
                    .with_context(|| format!("cannot discard `{cache}`"))?;
                output::line(format!("the cache `{cache}` is empty"))
            }
        }
    }
}

impl Directory {
    fn root(&self) -> Result<&Path> {
        let root = &self.data_dir;
        ensure!(
            root.join("modules").is_dir() || root.join("caches").is_dir(),
            "{} is not a data directory",
            root.display()
        );
        Ok(root)
    }
}

impl Target {
    fn path(&self) -> Result<PathBuf> {
        let (root, cache) = (self.directory.root()?, self.cache.name());
        let path = data_dir::entries_dir(root, cache);
        let is_saved = || Saved::read(root).is_ok_and(|saved| saved.caches.contains_key(cache));
        ensure!(path.exists() || is_saved(), "{} has no cache named `{cache}`", root.display());
        Ok(path)
    }
}

fn check(root: &Path, only: Option<&Name>) -> Result<()> {
    let saved = Saved::read(root)?;
    let mut names = data_dir::cache_directories(root);
    names.extend(saved.caches.keys().filter(|name| saved.has_entries(name)).cloned());
    if let Some(cache) = only {
        ensure!(
            names.contains(cache),
            "{} has no files of a cache named `{cache}`",
            root.display()
        );
        data_dir::check_entries(root, cache, saved.has_entries(cache))?;
        return output::line(format!("{cache}: sound"));
    }
    let mut failed = 0;
    for name in names.iter().filter(|name| !saved.discarded.contains(*name)) {
        let checked = data_dir::check_entries(root, name, saved.has_entries(name));
        failed += usize::from(checked.is_err());
        output::line(
            checked
                .map_or_else(|error| format!("{name}: {error:#}"), |()| format!("{name}: sound")),
        )?;
    }
    ensure!(failed == 0, "{failed} of the caches in {} would not start", root.display());
    output::line(format!("{} is sound", root.display()))
}

impl Salvage {
    fn run(self) -> Result<()> {
        let (path, cache) = (self.target.path()?, self.target.cache.name());
        let unverified = if self.keep_unverified { Unverified::Keep } else { Unverified::Drop };
        let found =
            if self.dry_run { repair::survey(path) } else { repair::salvage(path, unverified) };
        let found = found.with_context(|| format!("cannot salvage `{cache}`"))?;
        found.damage.iter().try_for_each(output::line)?;
        let [kept, dropped] =
            if self.dry_run { ["would keep", "would drop"] } else { ["kept", "dropped"] };
        output::line(format!("{kept} {} entries that are known to be current", found.verified))?;
        if found.unverified == 0 {
            return Ok(());
        }
        let (verb, count) = (if self.keep_unverified { kept } else { dropped }, found.unverified);
        let hint = if self.dry_run && !self.keep_unverified {
            "; --keep-unverified keeps them"
        } else {
            ""
        };
        output::line(format!(
            "{verb} {count} that a lost record may have replaced or removed{hint}"
        ))
    }
}
