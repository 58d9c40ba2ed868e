//! What passes between a running script and the server.

use std::time::Duration;

/// The bounds on one run.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Wall-clock time, including that spent in the host. A single step, such as copying a string,
    /// is not interrupted, so the overrun grows with `memory`.
    pub time: Duration,
    /// Bytes, counting the arguments, the reply, and garbage that is not yet collected.
    pub memory: usize,
}

/// The server, as a script sees it.
pub trait Host {
    /// Runs a command and returns one complete reply. An error ends the script, which cannot
    /// catch it.
    fn call(&mut self, words: &[&[u8]], is_resp3: bool) -> Result<Vec<u8>, Abort>;

    fn log(&mut self, level: LogLevel, message: &[u8]);

    /// Asked about once a millisecond.
    fn is_killed(&self) -> bool;
}

/// The host's demand that a script end at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Abort;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogLevel {
    Debug,
    Verbose,
    Notice,
    Warning,
}

/// Why a script ended without a reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stopped {
    Time,
    Memory,
    ByHost,
}
