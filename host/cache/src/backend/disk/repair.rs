//! Checking a persistent cache's directory, and going on after damage.
//!
//! A cache refuses to open a directory in which a file is missing, cut or altered. These functions
//! take the path of its [`Storage::Persistent`](crate::Storage::Persistent), and fail while a cache has it open.

use std::path::Path;

pub use wane_disk::{Condition, Salvaged, Unverified};

use crate::base::error::Result;

/// Verifies every file, and changes none.
pub fn check(directory: impl AsRef<Path>) -> Result<Condition> {
    Ok(wane_disk::check(directory.as_ref())?)
}

/// Replaces the files by sound ones, with the entries that can still be read. This needs free space for those.
pub fn salvage(directory: impl AsRef<Path>, unverified: Unverified) -> Result<Salvaged> {
    Ok(wane_disk::salvage(directory.as_ref(), unverified, false)?)
}

/// What [`salvage`] would find. This changes no entry.
pub fn survey(directory: impl AsRef<Path>) -> Result<Salvaged> {
    Ok(wane_disk::salvage(directory.as_ref(), Unverified::Drop, true)?)
}

/// Removes all entries, whatever state the files are in.
pub fn discard(directory: impl AsRef<Path>) -> Result<()> {
    Ok(wane_disk::discard(directory.as_ref())?)
}
