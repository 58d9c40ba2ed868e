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
pub use simulation::Simulation;
pub use table::text;
pub use trace::{Format, Trace};

/// What a trace does to one key, whatever its format: a read, a write, or one after the other.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The time on the trace's own clock.
    at: Duration,
    db: u32,
    key: &'a [u8],
    read: Option<Read>,
    write: Option<Write<'a>>,
    value: &'a [u8],
    /// What the caller asked for when it wrote `value`.
    ttl: Option<Duration>,
}

#[derive(Clone, Copy)]
enum Read {
    Get,
    GetAndSetTtl(Duration),
}

#[derive(Clone, Copy)]
enum Write<'a> {
    /// A put, if the read missed.
    Load,
    Put,
    PutIfAbsent,
    Replace,
    /// Changes a live value in place, and puts an absent one.
    Edit,
    /// Replaces a live value and not its deadline, and puts an absent one.
    PutKeepingTtl,
    /// Lengthens a live value in place.
    Append,
    /// Rewrites a live value in place, as it is.
    Rewrite,
    SetTtl(Duration),
    Remove,
    RenameTo(&'a [u8]),
    ClearDatabase,
    ClearAll,
}

impl<'a> Request<'a> {
    /// A request that does nothing yet.
    fn new(at: Duration, key: &'a [u8]) -> Self {
        Request { at, db: 0, key, read: None, write: None, value: &[], ttl: None }
    }
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
