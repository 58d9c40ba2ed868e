//! TLS, as a server and as a client.

mod client;
mod identity;

pub use client::{config_for, describe};
pub use identity::{Identity, TlsFiles};
