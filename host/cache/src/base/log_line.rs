//! What a policy has said.

use std::time::SystemTime;

/// A line that a plugin logged, or the report of a failed hook.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogLine {
    /// When it was logged.
    pub at: SystemTime,
    /// One line of bounded length, with control characters escaped.
    pub message: String,
    /// Whether this is the host's report of a failure.
    pub failure: bool,
}
