//! The part of the server's `replay` that reads traces.

#[path = "../../host/server/src/replay/request.rs"]
mod request;
#[allow(unused_imports, reason = "the server uses the rest")]
#[path = "../../host/server/src/replay/trace/mod.rs"]
pub mod trace;

use std::time::Duration;

use request::{Current, Read, Request, Write};

// In place of the server's, whose module needs its reports and its command line.
fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
