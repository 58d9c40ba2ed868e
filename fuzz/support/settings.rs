//! The part of the server's `settings` that needs no more of the server.

#![allow(dead_code, unused_imports, reason = "each target uses a part")]

#[path = "../../host/server/src/settings/cache_timeout.rs"]
mod cache_timeout;
#[path = "../../host/server/src/settings/lifetime.rs"]
mod lifetime;
#[path = "../../host/server/src/settings/policy.rs"]
mod policy;
#[path = "../../host/server/src/settings/scalar.rs"]
mod scalar;
#[path = "../../host/server/src/settings/size.rs"]
mod size;

pub use cache_timeout::CacheTimeout;
pub use lifetime::{InvalidDuration, Lifetime, parse_duration};
pub use policy::PolicySettings;
pub use scalar::Named;
pub use size::Size;

/// In place of the server's. These are small, so that short inputs reach them.
pub struct Limits {
    pub max_key_size: Size,
    pub max_value_size: Size,
}

impl Default for Limits {
    fn default() -> Self {
        Limits { max_key_size: Size(64), max_value_size: Size(256) }
    }
}
