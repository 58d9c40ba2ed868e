//! The only module that names the `redis` crate.
//!
//! It uses the crate's plain connections alone. Its cluster client talks to every node before it
//! answers for one, so a node that hangs would hold up all the others.

mod election;
pub mod names;
mod report;
pub mod requirements;
pub mod router;
mod routes;
pub mod scripts;
pub mod seeds;
pub mod server;
pub mod subscriber;
