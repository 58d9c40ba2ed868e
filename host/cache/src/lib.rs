//! A concurrent cache in which sandboxed WebAssembly plugins decide how long each entry lives.
//!
//! A policy answers three hooks, for create, access and update, and a timing wheel enforces the
//! answer to the millisecond. The policy can be a [`Plugin`], a native [`ExpiryPolicy`] or a
//! [`FixedRule`].
//!
//! ```
//! let plugin = wane::Plugin::from_bytes(
//!     br#"(module (func (export "expiry_for_create") (result i64) (i64.const 5000)))"#,
//! )?;
//! let cache = wane::Cache::builder().policy(plugin.policy("")?).max_entries(100_000).build()?;
//!
//! cache.put("order:7", r#"{"status":"closed"}"#)?;
//! assert!(cache.remaining("order:7")? <= Some(std::time::Duration::from_secs(5)));
//! # Ok::<(), wane::Error>(())
//! ```
//!
//! The cache is synchronous and needs no runtime. Every operation on one key is atomic, as is a
//! [`Transaction`] on several. Batches, listings and statistics are not.
//!
//! | to | start at |
//! | --- | --- |
//! | Set up a cache, with its bounds and a loader | [`CacheBuilder`] |
//! | Read and write bytes, or your own types | [`Cache`], [`TypedCache`] |
//! | Do several steps on a key at once | [`Cache::with_entry`] |
//! | Decide lifetimes | [`Plugin`], [`ExpiryPolicy`], [`FixedRule`] |
//! | Hear of changes and expiries | [`Cache::subscribe`] |
//! | Change a policy safely | [`Cache::explain`], [`Cache::shadow`], [`Cache::reevaluation`] |
//! | Test without waiting | [`ManualClock`] |
//!
//! Throughout, [`Duration::MAX`](std::time::Duration::MAX) means never.
//!
//! | feature | adds |
//! | --- | --- |
//! | `disk` | Overflow and persistent [`Storage`], and `repair` for a damaged directory |
//! | `cluster` | `Cluster`: caches that several nodes share through Redis or Valkey |
//! | `cluster-tls` | The same through `rediss://` |

#![warn(missing_docs)]

mod block_on;
mod bounds;
mod builder;
mod cache;
mod clock;
#[cfg(feature = "cluster")]
mod cluster;
mod engine;
mod error;
mod events;
mod eviction;
mod external;
mod hash;
mod key_locks;
mod list;
mod names;
mod plugin;
mod policy;
mod random;
#[cfg(feature = "disk")]
pub mod repair;
mod rollout;
mod settings;
mod stats;
mod store;
mod sweepers;
mod sync;
mod tiers;
mod time;
mod typed;
mod value;
mod wheel;

pub use builder::CacheBuilder;
/// Keys and values in events and listings are of this type.
#[doc(no_inline)]
pub use bytes::Bytes;
pub use cache::{Cache, Compute, Lookup, Transaction};
pub use clock::{Clock, ManualClock};
#[cfg(feature = "cluster")]
pub use cluster::{Cluster, ClusterBuilder, Scope};
pub use engine::{KeyPage, ListedKey, LockedEntry, Put, Watch};
pub use error::{BoxError, Error, Result};
pub use events::{Event, EventFilter, EventKind, Listener, Subscription};
pub use eviction::Eviction;
pub use external::ExternalStore;
pub use plugin::{
    LogLine, Plugin, PluginError, PluginInfo, PluginLimits, PluginLoader, PluginPolicy,
};
pub use policy::{
    Action, ClientTtl, Entry, Expiry, ExpiryPolicy, Failure, FixedRule, OnFailure, Policy,
};
pub use rollout::{
    Explanation, Reevaluation, ReevaluationCounts, SetBy, Shadow, ShadowEstimate, ShadowExample,
    ShadowOccasion, ShadowReport, Verdict, Verdicts,
};
pub use settings::{CacheAction, ExpiryMode, Storage, SyncMode};
pub use stats::{ActionCounts, FailureCounts, Stats};
pub use sweepers::set_expiry_threads;
pub use typed::{Codec, Json, TypedCache};
pub use value::Value;
