//! The cache through its public API, with native policies and a manual clock.

#[cfg(feature = "wasm")]
mod allocations;
mod answers;
mod bulk_loading;
mod clocks;
mod collections;
#[cfg(feature = "decode")]
mod decoding;
mod events;
mod eviction;
mod external;
mod freshness;
mod idle;
mod listing;
mod load_limits;
mod loading;
mod model;
mod objects;
mod purge;
mod reconfiguring;
#[cfg(feature = "cluster")]
mod redis;
mod reentry;
mod refresh;
mod remembering;
mod removal;
mod rollout;
mod savepoints;
mod shadows;
mod shared_bound;
mod shorten;
#[cfg(feature = "disk")]
mod storage;
mod support;
mod sweeping;
mod transactions;
mod typed;
mod unswept;
mod whole_cache;
