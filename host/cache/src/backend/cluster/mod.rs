//! Caches that several nodes share through Redis, which does the partitioning and the failover.
//!
//! A cache is a fixed number of partitions, each within one hash slot. Redis holds every entry as
//! a [record](record::Record) with its cluster-wide timers, and runs no policy.
//!
//! - A [batch] locks its keys in Redis and fetches their records. Once the engine has run its steps,
//!   it commits if the locks are still its own. A read takes no lock.
//! - Each commit sends every node a [notice] that names the commit before it. A node that
//!   [follows](follow) this chain without a gap can trust its [copies].
//! - A read that extends a deadline leaves a [touch], to be sent with others.
//! - Every node does the [upkeep]: it sends its touches, expires the records that are due
//!   by a conditional commit, and asks for the end of each chain.
//! - A node that loads a key holds a [lease] on it, and tells the others of a [purge] before it begins.
//! - Nodes pool their use of the cache, for its [timeouts].
//!
//! Locks are taken in this order: keys, a partition, shards, then a partition's backlog. Only the
//! keys' locks are held during I/O.

pub mod backend;
mod batch;
mod connection;
mod copies;
mod feed;
mod follow;
mod lease;
mod listing;
mod node_policy;
mod notice;
mod partition;
mod purge;
mod record;
mod redis;
pub mod relay;
mod requests;
pub mod setup;
mod timeouts;
mod touch;
mod update;
mod upkeep;
mod workers;
