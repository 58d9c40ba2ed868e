//! Caches that several nodes share through Redis, which does the partitioning and the failover.
//!
//! A cache is a fixed number of partitions, each within one hash slot. Redis holds every entry as
//! a [record](record::Record) with its cluster-wide timers, and runs no policy.
//!
//! - A [write](session) locks its keys in Redis, has the engine rehearse the operation on their
//!   records, and commits if the locks are still its own.
//! - Each commit sends every node a [notice](notice) that names the commit before it. A node that
//!   [follows](follow) this chain without a gap can trust its [copies](copies).
//! - A [read](read) takes a trusted copy or fetches the record. If it extends a deadline, it
//!   leaves a [touch](touch) for the next batch.
//! - Every node does the [upkeep](upkeep): it sends its touches, expires the records that are due
//!   by a conditional commit, and asks for the end of each chain.
//!
//! Locks are taken in this order: keys, a partition, then one of the engine's shards. Only the
//! keys' locks are held during I/O.

mod connection;
mod copies;
mod edit;
mod exchange;
mod feed;
mod follow;
mod judge;
mod listing;
mod member;
mod notice;
mod partition;
mod read;
mod record;
mod redis;
mod session;
mod setup;
mod touch;
mod upkeep;
mod workers;

pub(crate) use judge::confine;
pub(crate) use member::Member;
pub(crate) use session::{Session, Sight};
pub(crate) use setup::Membership;
pub use setup::{Cluster, ClusterBuilder, Scope};
