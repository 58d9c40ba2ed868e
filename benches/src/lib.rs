//! What the benchmarks share: keys, the caches under test, the plugin, and other processes.

pub mod guest;
pub mod keys;
// A link to the plugin's own file.
mod lifetime;
pub mod processes;
pub mod subjects;
