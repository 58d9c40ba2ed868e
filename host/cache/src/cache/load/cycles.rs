//! Finds a load that would wait for itself: directly, or through loads on any threads and tasks.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Mutex, PoisonError};

use crate::base::error::{Error, Result};
use crate::base::sync::thread_local;

/// For each call to a loader, the calls that it waits for. Only a load that uses a cache comes here.
static WAITS: Mutex<BTreeMap<u64, Vec<u64>>> = Mutex::new(BTreeMap::new());

thread_local! {
    /// The call that this thread is polling, and whether it blocks.
    static RUNNING: Cell<Option<(u64, bool)>> = const { Cell::new(None) };
}

/// That one call waits for another, until this is dropped.
pub(super) struct Dependency(Option<(u64, u64)>);

/// Polls `load` as `call`.
pub(super) async fn run_as<F: Future>(call: u64, is_blocking: bool, load: F) -> F::Output {
    struct Restore(Option<(u64, bool)>);

    impl Drop for Restore {
        fn drop(&mut self) {
            RUNNING.with(|running| running.set(self.0));
        }
    }

    let mut load = pin!(load);
    poll_fn(|context| {
        let _restore = Restore(RUNNING.with(|running| running.replace(Some((call, is_blocking)))));
        load.as_mut().poll(context)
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
