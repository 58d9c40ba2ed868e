//! What the clients share: the server's addresses, and counts of what they have checked.

use std::io::{BufRead, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

/// A server that is silent for this long has hung.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub enum Count {
    Operations,
    Values,
    SureHits,
    SureMisses,
    StaleValues,
    Increments,
    Events,
    Reconnections,
    Swaps,
    Restarts,
    Scripts,
    Purges,
}

/// In the order of [`Count`].
const NAMES: [&str; 12] = [
    "operations",
    "values checked",
    "reads that had to hit",
    "reads that had to miss, past a deadline",
    "stale values",
    "increments",
    "events",
    "reconnections",
    "swaps and rollbacks",
    "restarts",
    "scripts",
    "purges across nodes",
];

pub struct Run {
    pub http: SocketAddr,
    pub resp: SocketAddr,
    pub began: Instant,
    counts: [AtomicU64; NAMES.len()],
}

impl Run {
    pub fn new(http: SocketAddr, resp: SocketAddr, began: Instant) -> Self {
        Run { http, resp, began, counts: Default::default() }
    }

    pub fn count(&self, count: Count) {
        self.counts[count as usize].fetch_add(1, Relaxed);
    }

    pub fn progress(&self) -> String {
        let describe = |count: Count| {
            format!("{} {}", self.counts[count as usize].load(Relaxed), NAMES[count as usize])
        };
        [Count::Operations, Count::Events, Count::Swaps, Count::Restarts].map(describe).join(", ")
    }

    /// Prints the counts. A check that never applied has shown nothing, so that is a failure.
    pub fn summarise(&self) -> Result<()> {
        for (count, name) in self.counts.iter().zip(NAMES) {
            println!("{:>10} {name}", count.load(Relaxed));
            ensure!(count.load(Relaxed) > 0, "there were no {name}");
        }
        Ok(())
    }
}

/// With or without TLS.
pub trait Socket: Read + Write {}

impl<T: Read + Write> Socket for T {}

pub fn open(address: SocketAddr) -> Result<TcpStream> {
    let stream = TcpStream::connect(address)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    Ok(stream)
}

/// The next line, without its ending.
pub fn read_line(stream: &mut impl BufRead) -> Result<String> {
    let mut line = String::new();
    ensure!(stream.read_line(&mut line)? > 0, "the connection was closed");
    line.truncate(line.trim_end().len());
    Ok(line)
}
