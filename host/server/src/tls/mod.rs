//! TLS, as a server and as a client.

mod client;
mod identity;

pub use client::{config_for, describe, rustls_config_for};
pub use identity::{Identity, TlsFiles};
