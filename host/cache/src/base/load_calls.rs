//! Which call to a loader is running, and which others it waits for. That finds a load that would wait
//! for itself: directly, or through loads on any threads and tasks.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::{Mutex, PoisonError};
use std::task::Poll;

use super::error::{Error, Result};
use super::sync::thread_local;

/// For each call to a loader, the calls that it waits for. Only a load that uses a cache comes here.
static WAITS: Mutex<BTreeMap<u64, Vec<u64>>> = Mutex::new(BTreeMap::new());

thread_local! {
    /// The call that this thread is polling, and whether it blocks.
    static RUNNING: Cell<Option<(u64, bool)>> = const { Cell::new(None) };
}

/// That one call waits for another, until this is dropped.
pub(crate) struct Dependency(Option<(u64, u64)>);

/// The call whose own code is running.
pub(crate) fn running() -> Option<u64> {
    RUNNING.with(Cell::get).map(|(call, _)| call)
}

/// Polls `load` as `call`, and catches its panic.
pub(crate) async fn run_as<F: Future>(
    call: u64,
    is_blocking: bool,
    load: F,
) -> std::thread::Result<F::Output> {
    let mut load = pin!(load);
    poll_fn(|context| {
        let outer = RUNNING.with(|running| running.replace(Some((call, is_blocking))));
        let polled = catch_unwind(AssertUnwindSafe(|| load.as_mut().poll(context)));
        RUNNING.with(|running| running.set(outer));
        polled.map_or_else(|panic| Poll::Ready(Err(panic)), |polled| polled.map(Ok))
    })
    .await
}

impl Dependency {
    /// Notes that the running load, if there is one, is to wait for `call`.
    pub fn on(call: u64, is_blocking: bool) -> Result<Self> {
        // A future that is polled inside a blocking load may be another task's.
        let running = RUNNING.with(Cell::get).filter(|&(_, blocks)| is_blocking || !blocks);
        let Some((waiter, _)) = running else { return Ok(Dependency(None)) };
        let mut waits = WAITS.lock().unwrap_or_else(PoisonError::into_inner);
        let (mut reached, mut next) = (vec![call], 0);
        while let Some(&call) = reached.get(next) {
            if call == waiter {
                return Err(Error::RecursiveLoad);
            }
            for further in waits.get(&call).into_iter().flatten() {
                reached.extend((!reached.contains(further)).then_some(*further));
            }
            next += 1;
        }
        waits.entry(waiter).or_default().push(call);
        Ok(Dependency(Some((waiter, call))))
    }
}

impl Drop for Dependency {
    fn drop(&mut self) {
        let Some((waiter, call)) = self.0 else { return };
        let mut waits = WAITS.lock().unwrap_or_else(PoisonError::into_inner);
        let calls = waits.entry(waiter).or_default();
        calls.iter().position(|&other| other == call).map(|at| calls.swap_remove(at));
        if calls.is_empty() {
            waits.remove(&waiter);
        }
    }
}
