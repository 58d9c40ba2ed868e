//! The sandbox in which Wane runs the Lua scripts of Redis clients. This crate is a part of Wane's
//! server, and has no stable API of its own.
//!
//! Scripts are written for the Lua 5.1 of Redis 7.0, and run on Luau. `syntax` translates the
//! language and `library` supplies the globals. All that outlives a run is read-only, so a pooled
//! VM carries nothing from one script to the next.
//!
//! A run that passes a limit is marked as stopped. From then on every call, return and turn of a
//! loop raises an error, so catching one gains a script nothing.

mod cache;
mod host;
mod library;
mod lua;
mod memory;
mod number;
mod reply;
mod run;
mod script;
mod syntax;
mod vm;

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use cache::Cache;
pub use host::{Abort, Host, Limits, LogLevel, Stopped};
pub use script::Script;
use vm::Vm;

const MAX_IDLE_VMS: usize = 32;

/// A cache of compiled scripts, and a pool of VMs to run them on.
pub struct Scripts {
    cache: Mutex<Cache>,
    idle: Mutex<Vec<Vm>>,
}

impl Scripts {
    /// When the cache passes `max_bytes`, the least recently used scripts go: first those from
    /// `EVAL`, and then those from `SCRIPT LOAD`.
    pub fn new(max_bytes: usize) -> Self {
        Scripts { cache: Mutex::new(Cache::new(max_bytes)), idle: Mutex::default() }
    }

    /// Compiles and caches a script. `is_explicit` tells `SCRIPT LOAD` from `EVAL`. An error is
    /// the text of an error reply, on one line.
    pub fn load(&self, source: &[u8], is_explicit: bool) -> Result<Arc<Script>, Vec<u8>> {
        let sha = Script::sha_of(source)?;
        if let Some(script) = lock(&self.cache).get(&sha, is_explicit) {
            return Ok(script);
        }
        let script = Script::compile(source, sha)?;
        Ok(lock(&self.cache).insert(script, is_explicit))
    }

    /// Finds a script by its SHA-1, in hex of either case.
    pub fn get(&self, sha: &[u8]) -> Option<Arc<Script>> {
        let mut sha = script::Sha::try_from(sha).ok()?;
        sha.make_ascii_lowercase();
        lock(&self.cache).get(&sha, false)
    }

    pub fn flush(&self) {
        lock(&self.cache).clear();
        let _closed_outside_the_lock = std::mem::take(&mut *lock(&self.idle));
    }

    /// How many scripts are cached, and the bytes that they take.
    pub fn usage(&self) -> (usize, usize) {
        lock(&self.cache).usage()
    }

    /// Runs a script, and returns one complete reply for the client, which may be an error reply.
    /// It needs up to 1.5 MiB of the thread's stack.
    pub fn run(
        &self,
        script: &Script,
        keys: &[&[u8]],
        args: &[&[u8]],
        is_resp3: bool,
        limits: Limits,
        host: &mut dyn Host,
    ) -> Result<Vec<u8>, Stopped> {
        let idle = lock(&self.idle).pop();
        let mut vm = idle.map_or_else(|| Vm::new(host), Ok)?;
        let reply = vm.run(script, keys, args, is_resp3, limits, host)?;
        if vm.is_small() {
            let mut idle = lock(&self.idle);
            if idle.len() < MAX_IDLE_VMS {
                idle.push(vm);
            }
        }
        Ok(reply)
    }
}

impl fmt::Debug for Scripts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scripts, bytes) = self.usage();
        f.debug_struct("Scripts").field("scripts", &scripts).field("bytes", &bytes).finish()
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
