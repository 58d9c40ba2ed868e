//! One load, and those who wait for it.

use std::collections::HashMap;
use std::future::poll_fn;
use std::task::{Poll, Waker};

use crate::base::error::Result;
use crate::base::sync::Mutex;
use crate::base::value::Value;

#[derive(Default)]
pub(crate) struct Flight(Mutex<Waiters>);

#[derive(Default)]
struct Waiters {
    outcome: Option<LoadOutcome>,
    wakers: HashMap<u64, Waker>,
    next_id: u64,
}

#[derive(Clone)]
pub(crate) enum LoadOutcome {
    Done(Result<Option<Value>>),
    Cancelled,
}

/// A waiter's place. It is given up on drop, so that callers who time out on a load that hangs
/// leave nothing behind.
struct Waiter<'a>(&'a Flight, u64);

impl Flight {
    pub async fn outcome(&self) -> LoadOutcome {
        let waiter = self.waiter();
        poll_fn(|context| {
            let mut waiters = self.0.lock();
            if let Some(outcome) = &waiters.outcome {
                return Poll::Ready(outcome.clone());
            }
            waiters.wakers.insert(waiter.1, context.waker().clone());
            Poll::Pending
        })
        .await
    }

    pub fn finish(&self, outcome: LoadOutcome) {
        let finished = Waiters { outcome: Some(outcome), ..Waiters::default() };
        let waiters = std::mem::replace(&mut *self.0.lock(), finished);
        waiters.wakers.into_values().for_each(Waker::wake);
    }

    fn waiter(&self) -> Waiter<'_> {
        let mut waiters = self.0.lock();
        waiters.next_id += 1;
        Waiter(self, waiters.next_id)
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let _waker = self.0.0.lock().wakers.remove(&self.1);
    }
}
