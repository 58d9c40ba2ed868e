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
//! | Keep Rust values as they are | [`ObjectCache`] |
//! | Keep bytes, or encoded values, also on disk or in a cluster | [`Cache`], [`TypedCache`] |
//! | Do several steps on a key at once, or keep a hash or a set | [`Cache::with_entry`], [`Collection`] |
//! | Decide lifetimes | [`Plugin`], [`ExpiryPolicy`], [`TypedPolicy`], [`FixedRule`] |
//! | Reload ahead of time, or end many entries at once | [`CacheBuilder::refresh_after`], [`Cache::purge`] |
//! | Hear of changes and expiries | [`Cache::subscribe`] |
//! | Change a policy safely | [`Cache::explain`], [`Cache::shadow`], [`Cache::reevaluation`] |
//! | Learn how many hits are outdated | [`Cache::freshness`] |
//! | Test without waiting | [`ManualClock`] |
//!
//! Throughout, [`Duration::MAX`](std::time::Duration::MAX) means never.
//!
//! | feature | adds |
//! | --- | --- |
//! | `wasm`, by default | [`Plugin`]. Without it, wasmtime is not built |
//! | `tokio` | `CacheBuilder::tokio`, which runs async loaders there |
//! | `decode` | `CacheBuilder::decode`, with which hooks see pickle, MessagePack and the like as JSON |
//! | `disk` | Overflow and persistent [`Storage`], and `repair` for a damaged directory |
//! | `cluster` | `Cluster`: caches that several nodes share through Redis or Valkey |
//! | `cluster-tls` | The same through `rediss://` |

#![warn(missing_docs)]

// The layers, from the top. Each imports only from those after it, as the workspace's `tests/layers.rs` checks.
mod cache;

mod engine;

mod backend;

mod memory;

mod events;

mod settings;

#[cfg_attr(not(feature = "wasm"), path = "plugin/absent.rs")]
mod plugin;

mod rules;

mod decode;
mod freshness;

mod base;

/// Keys and values in events and listings are of this type.
#[doc(no_inline)]
pub use bytes::Bytes;

#[cfg(feature = "cluster")]
#[doc(hidden)]
pub use self::backend::cluster::relay::Relay;
#[cfg(feature = "cluster")]
pub use self::backend::cluster::setup::{Cluster, ClusterBuilder, Scope};
#[cfg(feature = "disk")]
pub use self::backend::disk::repair;
pub use self::base::action::{Action, Failure};
pub use self::base::clock::Clock;
pub use self::base::clock::manual::ManualClock;
pub use self::base::collection::{Collection, CollectionKind};
pub use self::base::error::{BoxError, Error, Result};
pub use self::base::log_line::LogLine;
pub use self::base::plugin_error::PluginError;
pub use self::base::stats::{ActionCounts, FailureCounts, Stats};
pub use self::base::sweepers::set_expiry_threads;
pub use self::base::value::Value;
pub use self::cache::Cache;
pub use self::cache::builder::CacheBuilder;
pub use self::cache::load::refresh::Refresh;
pub use self::cache::lookup::Lookup;
pub use self::cache::objects::transaction::ObjectTransaction;
pub use self::cache::objects::{ObjectCache, ObjectKey};
pub use self::cache::operations::Compute;
pub use self::cache::purge::Purge;
pub use self::cache::rollout::explain::{Explanation, SetBy, Verdict, Verdicts};
pub use self::cache::rollout::reevaluate::{Reevaluation, ReevaluationCounts};
pub use self::cache::rollout::shadow::Shadow;
pub use self::cache::rollout::shadow::report::{
    ShadowEstimate, ShadowExample, ShadowOccasion, ShadowReport,
};
pub use self::cache::transaction::Transaction;
pub use self::cache::typed::TypedCache;
pub use self::cache::typed::builder::TypedBuilder;
pub use self::cache::typed::codec::{Codec, Json};
pub use self::cache::typed::event::TypedEvent;
pub use self::cache::typed::policy::TypedPolicy;
#[cfg(feature = "decode")]
pub use self::decode::{Decode, DecodeError, Decoded};
pub use self::engine::entry::{EntryCopy, LockedEntry, Put};
pub use self::engine::listing::{KeyPage, ListedKey};
pub use self::engine::shared_bound::SharedBound;
pub use self::events::subscription::{Listener, Subscription};
pub use self::events::watch::Watch;
pub use self::events::{Event, EventFilter, EventKind};
pub use self::freshness::{Freshness, FreshnessEstimate, key_prefix};
#[cfg(feature = "wasm")]
pub use self::plugin::{
    Plugin, PluginDescription, PluginInfo, PluginLimits, PluginLoader, PluginPolicy,
};
pub use self::rules::answer::{ClientTtl, Expiry, OnFailure};
pub use self::rules::entry::Entry;
pub use self::rules::fixed::FixedRule;
pub use self::rules::policy::{ExpiryPolicy, Policy};
pub use self::settings::external::ExternalStore;
pub use self::settings::loaded::{Loaded, Previous};
pub use self::settings::loading::LoadTask;
pub use self::settings::{CacheAction, Eviction, ExpiryMode, Storage, SyncMode};
