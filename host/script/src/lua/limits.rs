//! How Rust code that works for a script keeps to the script's limits.

use std::ops::Deref;
use std::time::Duration;

use super::Stack;
use crate::memory::Memory;
use crate::{Stopped, reply};

/// How deeply replies, JSON and MessagePack may nest.
const MAX_DEPTH: usize = 1000;

impl<'a> Stack<'a> {
    /// Raises an error if the run is over. Every loop that a script can prolong must call this.
    pub fn check_limits(&self) {
        if self.memory().is_exceeded() {
            self.stop(Stopped::Memory);
        }
        if self.run().should_stop() {
            self.push_nil();
            self.throw();
        }
        if self.memory().needs_collection() {
            self.collect_garbage();
            self.memory().schedule_collection();
        }
    }

    pub fn stop(&self, reason: Stopped) -> ! {
        self.run().stop(reason);
        self.push_nil();
        self.throw()
    }

    /// Ends the run before a step that cannot be interrupted, if that might pass the deadline.
    pub fn require_time(&self, nanoseconds: usize) {
        if nanoseconds > 100_000
            && Duration::from_nanos(nanoseconds as u64) > self.run().time_left()
        {
            self.stop(Stopped::Time);
        }
    }

    /// Whether a recursive conversion may go on to `depth`.
    pub fn can_nest(&self, depth: usize) -> bool {
        depth <= MAX_DEPTH && self.run().has_native_stack(0)
    }

    /// Counts `bytes` against the limit until the result is dropped.
    pub fn reserve(&self, bytes: usize) -> Reservation<'a> {
        let mut reservation = Reservation { memory: self.memory(), bytes: 0 };
        reservation.grow(self, bytes);
        reservation
    }

    pub fn buffer(&self) -> Buffer<'a> {
        Buffer { bytes: Vec::new(), reservation: self.reserve(0) }
    }
}

pub struct Reservation<'a> {
    memory: &'a Memory,
    bytes: usize,
}

impl Reservation<'_> {
    pub fn grow(&mut self, stack: &Stack, bytes: usize) {
        if !self.memory.take(bytes) {
            stack.stop(Stopped::Memory);
        }
        self.bytes += bytes;
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.memory.release(self.bytes);
    }
}

/// Bytes whose capacity counts against the limit.
pub struct Buffer<'a> {
    bytes: Vec<u8>,
    reservation: Reservation<'a>,
}

impl Buffer<'_> {
    pub fn add(&mut self, stack: &Stack, bytes: impl AsRef<[u8]>) {
        let bytes = bytes.as_ref();
        let (needed, capacity) = (self.bytes.len() + bytes.len(), self.reservation.bytes);
        if needed > capacity {
            let spare = (needed / 2).max(64).min(stack.memory().available() / 8);
            self.reservation.grow(stack, needed + spare - capacity);
            if self.bytes.try_reserve_exact(bytes.len() + spare).is_err() {
                stack.stop(Stopped::Memory);
            }
        }
        self.bytes.extend_from_slice(bytes);
    }

    /// Adds text for a status or an error.
    pub fn add_one_line(&mut self, stack: &Stack, text: &[u8]) {
        let start = self.len();
        self.add(stack, text);
        reply::replace_line_breaks(&mut self.bytes[start..]);
    }

    pub fn into_vec(self) -> Vec<u8> {
        self.bytes
    }
}

impl Deref for Buffer<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}
