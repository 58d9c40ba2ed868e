//! What can go wrong.

use std::sync::Arc;

use super::action::Failure;
use super::plugin_error::PluginError;

/// The result of a cache operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Any error of a loader or a codec.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Why an operation failed.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The key is longer than [`max_key_size`](crate::CacheBuilder::max_key_size).
    #[error("the key has {size} bytes and the limit is {limit}; shorten it or raise max_key_size")]
    KeyTooLarge {
        /// The key's length.
        size: usize,
        /// The greatest length allowed.
        limit: usize,
    },
    /// The value is longer than [`max_value_size`](crate::CacheBuilder::max_value_size).
    #[error(
        "the value has {size} bytes and the limit is {limit}; shorten it or raise max_value_size"
    )]
    ValueTooLarge {
        /// The value's length.
        size: usize,
        /// The greatest length allowed.
        limit: usize,
    },
    /// The entry alone needs more than [`max_memory`](crate::CacheBuilder::max_memory).
    #[error("the entry needs {size} bytes and the whole cache may use {limit}; raise max_memory")]
    EntryTooLarge {
        /// What the entry would count against the bound.
        size: u64,
        /// The bound.
        limit: u64,
    },
    /// A write that callers use as a lock or a counter was not stored, because a hook failed.
    #[error(
        "the entry was not stored because the expiry policy failed ({0}); see the policy's log"
    )]
    PolicyFailed(Failure),
    /// A setting has a value that cannot work.
    #[error("{0}")]
    InvalidSetting(String),
    /// The cache was closed, or destroyed by whole-cache expiry.
    #[error("the cache is closed")]
    Closed,
    /// A transaction was asked about a key that it had not locked.
    #[error("the transaction has not locked that; name the key in lock_keys, or use lock_all")]
    NotLocked,
    /// A plugin or its config was refused.
    #[error(transparent)]
    Plugin(#[from] PluginError),
    /// The loader returned this error, or panicked in another thread.
    #[error("the load failed: {0}")]
    Load(Arc<dyn std::error::Error + Send + Sync>),
    /// The external store refused a write or a delete, so the cache did not take it either.
    #[error("the external store did not take the change: {0}")]
    WriteThrough(Arc<dyn std::error::Error + Send + Sync>),
    /// A persistent cache has reached [`max_disk`](crate::CacheBuilder::max_disk).
    #[error("the entries on disk would exceed {limit} bytes; remove some, or raise max_disk")]
    DiskFull {
        /// The bound.
        limit: u64,
    },
    /// The cache's directory is in use, damaged or from a newer release, or I/O has failed,
    /// as on a full disk.
    #[error("{0}")]
    Disk(String),
    /// A cluster cache could not do this through Redis now. It may work again in a moment.
    #[error("{0}")]
    Unavailable(String),
    /// Redis has reached its `maxmemory`, and has not taken the write.
    #[error("Redis is full; remove some entries, or raise its maxmemory")]
    ClusterFull,
    /// A transaction on a cluster cache would span partitions, and so could not be atomic.
    #[error(
        "a transaction on a cluster cache must stay within one partition; give its keys one hash tag, \
         as in {{user:7}}:cart and {{user:7}}:total"
    )]
    CrossPartition,
    /// A typed cache could not encode or decode a key or a value.
    #[error("the codec failed: {0}")]
    Codec(Arc<dyn std::error::Error + Send + Sync>),
    /// The system refused to start a thread.
    #[error("could not start a thread: {0}")]
    Thread(Arc<std::io::Error>),
}
