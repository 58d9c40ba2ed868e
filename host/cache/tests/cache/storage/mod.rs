//! Entries on disk. `model` covers every operation in every mode.

mod atomicity;
mod overflow;
mod persistent;
mod tiers;
mod whole_cache;

use std::path::Path;

use wane::{Cache, CacheBuilder, Storage};

pub fn persistent(path: &Path) -> CacheBuilder {
    Cache::builder().storage(Storage::Persistent(path.to_owned()))
}

pub fn overflow(path: &Path) -> CacheBuilder {
    Cache::builder().storage(Storage::Overflow(path.to_owned()))
}
