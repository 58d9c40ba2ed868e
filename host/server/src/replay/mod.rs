//! Replays a trace of requests on the real cache, with a simulated clock.
//!
//! A [`Trace`] streams requests to one [`Simulation`] for each [`Candidate`] policy. Simulations
//! share nothing, so a policy gets the same figures alone as beside others.

mod ages;
mod candidate;
mod database;
mod html;
mod lines;
mod monitor;
mod progress;
mod report;
mod report_file;
mod request;
mod series;
mod simulation;
mod table;
mod trace;
mod twitter;

use std::time::Duration;

pub use candidate::{Candidate, Rule};
pub use html::page;
pub use report::json;
pub use report_file::ReportFile;
pub use request::Request;
use request::{Read, Write};
pub use simulation::Simulation;
pub use table::text;
pub use trace::{Format, Trace};

fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
