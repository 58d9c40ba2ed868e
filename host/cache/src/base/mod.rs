//! What every layer uses: time, bytes, errors, counts, locks and the background threads.

pub mod action;
mod appended;
pub mod attributes;
pub mod block_on;
pub mod clock;
pub mod collection;
pub mod content;
pub mod error;
pub mod hash;
pub mod key_locks;
pub mod load_calls;
pub mod log_line;
pub mod names;
pub mod plugin_error;
pub mod random;
pub mod reentry;
pub mod stats;
pub mod sweepers;
pub mod sync;
pub mod time;
pub mod usage;
pub mod value;
