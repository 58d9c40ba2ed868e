//! What can go wrong.

use std::sync::Arc;
use std::time::Duration;

use super::action::Failure;
use super::plugin_error::PluginError;

/// The result of a cache operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Any error of a loader or a codec.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Why an operation failed.
#[derive(Clone, Debug, derive_more::Display)]
#[non_exhaustive]
pub enum Error {
    /// The key is longer than [`max_key_size`](crate::CacheBuilder::max_key_size).
    #[display(
        "the key has {size} bytes and the limit is {limit}; shorten it or raise max_key_size"
    )]
    KeyTooLarge {
        /// The key's length.
        size: usize,
        /// The greatest length allowed.
        limit: usize,
    },
    /// The value is longer than [`max_value_size`](crate::CacheBuilder::max_value_size).
    #[display(
        "the value has {size} bytes and the limit is {limit}; shorten it or raise max_value_size"
    )]
    ValueTooLarge {
        /// The value's length.
        size: usize,
        /// The greatest length allowed.
        limit: usize,
    },
    /// The entry alone needs more than [`max_memory`](crate::CacheBuilder::max_memory).
    #[display("the entry needs {size} bytes and the whole cache may use {limit}; raise max_memory")]
    EntryTooLarge {
        /// What the entry would count against the bound.
        size: u64,
        /// The bound.
        limit: u64,
    },
    /// A write that callers use as a lock or a counter was not stored, because a hook failed.
    #[display(
        "the entry was not stored because the expiry policy failed ({_0}); see the policy's log"
    )]
    PolicyFailed(Failure),
    /// A setting has a value that cannot work.
    #[display("{_0}")]
    InvalidSetting(String),
    /// The cache was closed, or destroyed by whole-cache expiry.
    #[display("the cache is closed")]
    Closed,
    /// A transaction was asked about a key that it had not locked.
    #[display("the transaction has not locked that; name the key in lock_keys, or use lock_all")]
    NotLocked,
    /// A plugin or its config was refused.
    #[display("{_0}")]
    Plugin(PluginError),
    /// The loader returned this error, or panicked in another thread.
    #[display("the load failed: {_0}")]
    Load(Arc<dyn std::error::Error + Send + Sync>),
    /// The external store refused a write or a delete, so the cache did not take it either.
    #[display("the external store did not take the change: {_0}")]
    WriteThrough(Arc<dyn std::error::Error + Send + Sync>),
    /// A persistent cache has reached [`max_disk`](crate::CacheBuilder::max_disk).
    #[display("the entries on disk would exceed {limit} bytes; remove some, or raise max_disk")]
    DiskFull {
        /// The bound.
        limit: u64,
    },
    /// The cache's directory is in use, damaged or from a newer release, or I/O has failed,
    /// as on a full disk.
    #[display("{_0}")]
    Disk(String),
    /// A cluster cache could not do this through Redis now. It may work again in a moment.
    #[display("{_0}")]
    Unavailable(String),
    /// Redis has reached its `maxmemory`, and has not taken the write.
    #[display("Redis is full; remove some entries, or raise its maxmemory")]
    ClusterFull,
    /// A transaction on a cluster cache would span partitions, and so could not be atomic.
    #[display(
        "a transaction on a cluster cache must stay within one partition; give its keys one hash tag, \
         as in {{user:7}}:cart and {{user:7}}:total"
    )]
    CrossPartition,
    /// A typed cache could not encode or decode a key or a value.
    #[display("the codec failed: {_0}")]
    Codec(Arc<dyn std::error::Error + Send + Sync>),
    /// The system refused to start a thread.
    #[display("could not start a thread: {_0}")]
    Thread(Arc<std::io::Error>),
    /// The load was given up after [`load_timeout`](crate::CacheBuilder::load_timeout).
    #[display("the load was given up after its load_timeout of {}", humantime::format_duration(*_0))]
    LoadTimedOut(Duration),
    /// A load has asked for its own key, perhaps through other loads.
    ///
    /// A cycle is not seen if it passes through a task or thread that the load starts, or through
    /// an async call inside a blocking load. Only a load timeout ends those.
    #[display("a load has asked for its own key, and would wait for itself")]
    RecursiveLoad,
    /// The cache was called by its own hook, or by a closure that runs while a key is locked.
    #[display(
        "a hook or closure has called its own cache while a key is locked; call it before or afterwards"
    )]
    Reentered,
    /// A tag is empty, too long or has a control character, or an entry would have too many.
    #[display("{_0}")]
    InvalidTag(String),
    /// A [`Collection`](crate::Collection) was written to a cache that writes through.
    #[display("this cache writes through to an external store, which cannot keep a hash or a set")]
    CollectionNotStorable,
    /// A cache with [volatile](crate::Eviction::Volatile) eviction is full of entries that never expire.
    #[display(
        "the cache is full of entries without a deadline, which it does not evict; remove some, or raise its bound"
    )]
    MemoryFull,
}

impl Error {
    pub(crate) fn codec(cause: impl Into<BoxError>) -> Self {
        Error::Codec(cause.into().into())
    }
}

// By hand, since a derived source would be the `Arc`, which cannot be downcast to the user's error.
impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Error::Load(cause) | Error::WriteThrough(cause) | Error::Codec(cause) => Some(&**cause),
            Error::Thread(cause) => Some(&**cause),
            _ => None,
        }
    }
}

impl From<PluginError> for Error {
    fn from(error: PluginError) -> Self {
        Error::Plugin(error)
    }
}
