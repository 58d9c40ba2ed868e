//! What a cache's values are. This is fixed for its life.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::Settings;
use crate::base::content::ContentRef;
use crate::base::error::{Error, Result};
use crate::base::reentry::{self, LockId};

#[derive(Clone, Debug, Default)]
pub(crate) struct Values {
    pub are_objects: bool,
    pub weigher: Option<Weigher>,
}

type Weigh = dyn Fn(&[u8], ContentRef<'_>) -> Option<u32> + Send + Sync;

/// It gives `None` for an entry that it cannot read.
#[derive(Clone)]
pub(crate) struct Weigher(pub Arc<Weigh>);

impl Values {
    pub fn validate(&self, settings: &Settings, has_backend: bool) -> Result<()> {
        let mut loaders = settings.loading.loader.iter().chain(&settings.loading.bulk_loader);
        let problem = if loaders.any(|loader| loader.gives_objects != self.are_objects) {
            "a cache of objects needs a loader of objects, and a cache of bytes one of bytes; for objects, set it after `objects()`"
        } else if self.are_objects && (has_backend || settings.write_through.is_some()) {
            "objects stay in memory; for a disk, a cluster or write-through, use a TypedCache"
        } else if self.are_objects && self.weigher.is_none() && settings.bound.bytes != u64::MAX {
            "only a weigher knows the size of an object; give one after `objects()`, or use max_entries in place of max_memory"
        } else {
            return Ok(());
        };
        Err(Error::InvalidSetting(problem.to_owned()))
    }
}

impl Weigher {
    /// It runs under one of `locks`.
    pub fn guarded(self, locks: LockId) -> Self {
        Weigher(Arc::new(move |key, value| reentry::holding(locks, || (self.0)(key, value))))
    }

    /// Without an answer, bytes weigh their length, and an object is as heavy as can be.
    #[inline(never)]
    pub fn weigh(&self, key: &[u8], value: ContentRef<'_>) -> u64 {
        let weight = catch_unwind(AssertUnwindSafe(|| (self.0)(key, value))).ok().flatten();
        let unweighed =
            if value.is_users_object() { u32::MAX as usize } else { key.len() + value.size() };
        weight.map_or(unweighed as u64, u64::from)
    }
}

impl fmt::Debug for Weigher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Weigher")
    }
}
