//! All that belongs to one run of a script: its host, its deadline and its settings.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use crate::{Abort, Host, LogLevel, Stopped};

const POLL_INTERVAL: Duration = Duration::from_millis(1);

/// How much of the thread's stack a run may have used when it goes a level deeper.
const MAX_NATIVE_STACK: usize = 1 << 20;

pub struct Run<'a> {
    host: RefCell<&'a mut dyn Host>,
    start: Instant,
    time_limit: Duration,
    /// When next to look at the deadline and ask the host.
    next_poll: Cell<Instant>,
    stopped: Cell<Option<Stopped>>,
    stack_start: usize,
    /// Set by `redis.setresp`.
    pub is_resp3: Cell<bool>,
    /// The state of `math.random`, once it has one.
    pub random: Cell<Option<u64>>,
    /// Where the error that ended the script was raised.
    pub error_location: Cell<Vec<u8>>,
}

impl<'a> Run<'a> {
    pub fn new(host: &'a mut dyn Host, time_limit: Duration) -> Self {
        let start = Instant::now();
        Run {
            host: RefCell::new(host),
            start,
            time_limit,
            next_poll: Cell::new(start + time_limit.min(POLL_INTERVAL)),
            stopped: Cell::new(None),
            stack_start: stack_address(),
            is_resp3: Cell::new(false),
            random: Cell::new(None),
            error_location: Cell::default(),
        }
    }

    /// Reads the clock every time, since there is no telling what the last step cost.
    pub fn should_stop(&self) -> bool {
        let now = Instant::now();
        if now >= self.next_poll.get() {
            let left = self.time_limit.saturating_sub(now - self.start);
            self.next_poll.set(now + left.min(POLL_INTERVAL));
            if self.host.borrow().is_killed() {
                self.stop(Stopped::ByHost);
            } else if left.is_zero() {
                self.stop(Stopped::Time);
            }
        }
        self.stopped().is_some()
    }

    pub fn time_left(&self) -> Duration {
        self.time_limit.saturating_sub(self.start.elapsed())
    }

    /// The first reason stands.
    pub fn stop(&self, reason: Stopped) {
        self.stopped.set(self.stopped().or(Some(reason)));
    }

    pub fn stopped(&self) -> Option<Stopped> {
        self.stopped.get()
    }

    /// Whether the thread's stack has room for one more level of recursion, and `extra` bytes.
    pub fn has_native_stack(&self, extra: usize) -> bool {
        self.stack_start.abs_diff(stack_address()) + extra < MAX_NATIVE_STACK
    }

    pub fn call(&self, words: &[&[u8]]) -> Result<Vec<u8>, Abort> {
        self.host.borrow_mut().call(words, self.is_resp3.get())
    }

    pub fn log(&self, level: LogLevel, message: &[u8]) {
        self.host.borrow_mut().log(level, message);
    }
}

fn stack_address() -> usize {
    let local = 0u8;
    std::ptr::from_ref(std::hint::black_box(&local)).addr()
}
