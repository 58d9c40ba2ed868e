//! How often each command has run, and for how long.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Instant;

use super::table::{COMMANDS, Command};

/// Threads count apart, so that they share no cache line.
const STRIPES: usize = 16;
/// Reading the clock twice for every call would slow the quickest commands. A prime, to fit no client's cycle.
const TIMED_ONE_IN: u64 = 61;

pub struct CommandStats(Vec<Counts>);

#[derive(Default)]
#[repr(align(64))]
struct Counts {
    calls: AtomicU64,
    nanos: AtomicU64,
    rejected: AtomicU64,
    failed: AtomicU64,
}

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub calls: u64,
    /// Each stripe times its first calls, and estimates the later ones from a sample.
    pub nanos: u64,
    /// Refused before they ran.
    pub rejected: u64,
    pub failed: u64,
}

/// A call that is under way.
pub struct Running {
    place: usize,
    /// With the number of calls that it stands for.
    timed: Option<(Instant, u64)>,
}

impl Default for CommandStats {
    fn default() -> Self {
        CommandStats((0..STRIPES * COMMANDS.len()).map(|_| Counts::default()).collect())
    }
}

impl CommandStats {
    #[inline]
    pub fn begin(&self, command: &Command) -> Running {
        let place = place(command);
        let weight = match self.0[place].calls.fetch_add(1, Relaxed) {
            ..TIMED_ONE_IN => Some(1),
            before => ((before + 1) % TIMED_ONE_IN == 0).then_some(TIMED_ONE_IN),
        };
        Running { place, timed: weight.map(|weight| (Instant::now(), weight)) }
    }

    #[inline]
    pub fn end(&self, Running { place, timed }: Running, has_failed: bool) {
        if let Some((began, weight)) = timed {
            self.0[place].nanos.fetch_add(began.elapsed().as_nanos() as u64 * weight, Relaxed);
        }
        if has_failed {
            self.0[place].failed.fetch_add(1, Relaxed);
        }
    }

    /// The call is to begin again.
    pub fn cancel(&self, running: Running) {
        self.0[running.place].calls.fetch_sub(1, Relaxed);
    }

    pub fn reject(&self, command: &Command) {
        self.0[place(command)].rejected.fetch_add(1, Relaxed);
    }

    pub fn totals(&self) -> impl Iterator<Item = (&'static Command, Totals)> {
        COMMANDS.iter().enumerate().map(|(index, command)| {
            let sum = |count: fn(&Counts) -> &AtomicU64| {
                let stripes = self.0.iter().skip(index).step_by(COMMANDS.len());
                stripes.map(|counts| count(counts).load(Relaxed)).sum()
            };
            let (calls, nanos) = (sum(|it| &it.calls), sum(|it| &it.nanos));
            let (rejected, failed) = (sum(|it| &it.rejected), sum(|it| &it.failed));
            (command, Totals { calls, nanos, rejected, failed })
        })
    }
}

#[inline]
fn place(command: &Command) -> usize {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static STRIPE: usize = THREADS.fetch_add(1, Relaxed) % STRIPES);
    STRIPE.with(|stripe| stripe * COMMANDS.len()) + COMMANDS.element_offset(command).unwrap_or(0)
}
