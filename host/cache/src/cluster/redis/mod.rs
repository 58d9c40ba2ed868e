//! The only module that names the `redis` crate.
//!
//! It uses the crate's plain connections alone. Its cluster client talks to every node before it
//! answers for one, so a node that hangs would hold up all the others.

mod election;
mod link;
mod listener;
mod names;
mod report;
mod requirements;
mod routes;
mod scripts;
mod seeds;
mod server;

pub(super) use link::Link;
pub(super) use listener::{Follower, Listener};
pub(super) use names::{Names, partition_of};
pub(super) use requirements::check_requirements;
pub(super) use scripts::{Commit, Content, Order, Place, Reply, Status, Values, Verb};
pub(super) use seeds::Seeds;
pub(super) use server::Address;
