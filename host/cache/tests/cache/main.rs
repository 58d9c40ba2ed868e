//! The cache through its public API, with native policies and a manual clock.

mod allocations;
mod answers;
mod clocks;
mod events;
mod eviction;
mod external;
mod idle;
mod listing;
mod loading;
mod model;
mod reconfiguring;
#[cfg(feature = "cluster")]
mod redis;
mod rollout;
mod shadows;
#[cfg(feature = "disk")]
mod storage;
mod support;
mod sweeping;
mod transactions;
mod typed;
mod unswept;
mod whole_cache;
