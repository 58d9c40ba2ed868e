//! What an operator can set. The same types read TOML from the config file and JSON from the API.

mod cache;
mod cache_timeout;
mod cluster;
mod history;
mod lifetime;
mod limits;
mod origin;
mod policy;
mod scalar;
mod size;
mod storage;

pub use cache::CacheSettings;
pub use cache_timeout::CacheTimeout;
pub use cluster::{CacheScope, ClusterSettings};
pub use history::SettingsHistory;
pub use lifetime::{InvalidDuration, Lifetime, parse_duration};
pub use limits::Limits;
pub use origin::OriginSettings;
pub use policy::PolicySettings;
pub use scalar::{Named, number};
pub use size::Size;
pub use storage::StorageMode;
