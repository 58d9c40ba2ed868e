//! The only module that names the `redis` crate.

mod link;
mod listener;
mod names;
mod scripts;

pub(super) use link::Link;
pub(super) use listener::{Follower, Listener};
pub(super) use names::{Names, partition_of};
pub(super) use scripts::{Commit, Content, Order, Place, Reply, Status, Values, Verb};
