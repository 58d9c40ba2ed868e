//! What the benchmarks share: keys, the caches under test, the plugin, and other processes.

pub mod guest;
pub mod keys;
#[path = "../key-policy/src/lifetime.rs"]
mod lifetime;
pub mod processes;
pub mod subjects;
