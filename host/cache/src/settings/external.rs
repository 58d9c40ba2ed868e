//! The system of record behind a cache.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use super::loaded::{Loaded, Previous};
use crate::base::error::BoxError;

/// A database or service that a cache [reads through](crate::CacheBuilder::read_through) to, and
/// may [write through](crate::CacheBuilder::write_through) to.
///
/// Expiry, eviction and clearing never touch it. Its methods may block, and must not call the cache.
pub trait ExternalStore: Send + Sync + 'static {
    /// The value of a key that the cache has missed, or `None` if there is no such key.
    fn load(&self, key: &[u8]) -> Result<Option<Bytes>, BoxError>;

    /// [`load`](Self::load) as a [conditional loader](crate::CacheBuilder::conditional_loader). The cache
    /// calls this one, which by default calls that.
    fn load_conditionally(
        &self,
        key: &[u8],
        _previous: Option<Previous<Bytes>>,
    ) -> Result<Loaded<Bytes>, BoxError> {
        self.load(key).map(Loaded::from)
    }

    /// Stores what a caller has written. Calls for one key never overlap.
    fn write(&self, _key: &[u8], _value: &[u8]) -> Result<(), BoxError> {
        Err("this store does not implement `write`".into())
    }

    /// Deletes what a caller has removed, which may not be there.
    fn delete(&self, _key: &[u8]) -> Result<(), BoxError> {
        Err("this store does not implement `delete`".into())
    }
}

/// The store that writes go through to.
#[derive(Clone)]
pub(crate) struct WriteThrough(pub Arc<dyn ExternalStore>);

impl fmt::Debug for WriteThrough {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ExternalStore")
    }
}
