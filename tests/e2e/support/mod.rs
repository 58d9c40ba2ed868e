//! What the tests share.

mod binary;
mod certificates;
mod client;
mod events;
mod redis;
mod server;
pub mod wat;

use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

pub use binary::{cargo, fails, target_dir, wane};
pub use certificates::{make_certificates, openssl};
pub use client::{Client, read_to_close};
pub use redis::{Redis, free_address};
pub use server::{Process, Server, serve};

/// How long a test waits for what should happen at once. Only a failing test waits it out.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        sleep(Duration::from_millis(10));
    }
}

/// The files in a directory and in those below it, in order.
pub fn paths_under(directory: &Path) -> Vec<PathBuf> {
    let mut paths =
        Vec::from_iter(directory.read_dir().unwrap().map(|entry| entry.unwrap().path()));
    paths.sort();
    paths
        .into_iter()
        .flat_map(|path| if path.is_dir() { paths_under(&path) } else { vec![path] })
        .collect()
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in: {text}");
    }
}
