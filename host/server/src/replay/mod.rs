//! Replays a trace of requests on the real cache, with a simulated clock.
//!
//! The [`trace`] streams requests to one [`Simulation`] for each [`Candidate`] policy, and to a
//! [`Sweep`] of fixed TTLs. Simulations share nothing, so a policy gets the same figures alone as
//! beside others.

mod ages;
mod candidate;
mod database;
mod html;
mod json;
mod progress;
mod report;
mod report_file;
mod request;
mod series;
mod simulation;
mod sweep;
mod table;
pub mod trace;

use std::time::Duration;

pub use candidate::{Candidate, Rule};
pub use html::page;
pub use json::json;
pub use progress::open;
pub use report::Report;
pub use report_file::ReportFile;
pub use request::Request;
use request::{Current, Read, Write};
pub use simulation::{Setup, Simulation};
pub use sweep::{Budget, Sweep, Ttls};
pub use table::text;

fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
