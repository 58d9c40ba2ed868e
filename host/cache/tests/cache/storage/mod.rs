//! Entries on disk. `model` covers every operation in every mode.

mod overflow;
mod persistent;
mod tiers;

use std::path::Path;

use wane::{Cache, CacheBuilder, Storage};

fn persistent(path: &Path) -> CacheBuilder {
    Cache::builder().storage(Storage::Persistent(path.to_owned()))
}

fn overflow(path: &Path) -> CacheBuilder {
    Cache::builder().storage(Storage::Overflow(path.to_owned()))
}
