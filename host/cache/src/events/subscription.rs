//! The subscriber's end of its queue.

use std::fmt;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::hub::{Hub, Queue};
use super::{Event, EventFilter};
use crate::base::block_on::{block_on, block_until};
use crate::base::error::{Error, Result};
use crate::base::sync::thread;

/// A queue of a cache's events, from [`Cache::subscribe`](crate::Cache::subscribe).
///
/// It ends when the cache is closed or dropped. As an iterator, it blocks for each event.
pub struct Subscription(Membership);

struct Membership {
    hub: Arc<Hub>,
    queue: Arc<Queue>,
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.hub.remove(&self.queue);
    }
}

impl Subscription {
    pub(crate) fn new(hub: &Arc<Hub>, filter: EventFilter) -> Self {
        Subscription(Membership { hub: Arc::clone(hub), queue: hub.add(filter) })
    }

    /// Waits for the next event, on any runtime. `None` is the end.
    pub async fn recv(&mut self) -> Option<Event> {
        poll_fn(|context| self.poll_recv(context)).await
    }

    /// [`Subscription::recv`], for writing a stream.
    pub fn poll_recv(&mut self, context: &mut Context<'_>) -> Poll<Option<Event>> {
        self.0.queue.poll_pop(Some(context))
    }

    /// The next event, if one is waiting.
    pub fn try_recv(&mut self) -> Option<Event> {
        match self.0.queue.poll_pop(None) {
            Poll::Ready(event) => event,
            Poll::Pending => None,
        }
    }

    /// Blocks for the next event, for at most `timeout` of real time.
    pub fn recv_timeout(&mut self, timeout: Duration) -> Option<Event> {
        self.try_recv().or_else(|| block_until(Instant::now().checked_add(timeout), self.recv())?)
    }

    /// Hands each event to `listener` on a thread of its own. The listener may call the cache.
    /// If it panics, it gets the next event all the same.
    pub fn listen(self, mut listener: impl FnMut(Event) + Send + 'static) -> Result<Listener> {
        let membership =
            Membership { hub: Arc::clone(&self.0.hub), queue: Arc::clone(&self.0.queue) };
        let deliver = move || {
            for event in self {
                if catch_unwind(AssertUnwindSafe(|| listener(event))).is_err() {
                    tracing::warn!("an event listener panicked");
                }
            }
        };
        let thread = thread::Builder::new().name("wane-listener".to_owned());
        let thread = thread.spawn(deliver).map_err(|error| Error::Thread(Arc::new(error)))?;
        Ok(Listener { membership, thread: AssertUnwindSafe(thread) })
    }
}

impl Iterator for Subscription {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        self.try_recv().or_else(|| block_on(self.recv()))
    }
}

/// A running [`Subscription::listen`]. Once it is dropped, only events already queued arrive.
#[must_use = "dropping a listener stops it"]
pub struct Listener {
    membership: Membership,
    thread: AssertUnwindSafe<thread::JoinHandle<()>>,
}

impl Listener {
    /// Stops the listener, and waits until it has handled every event so far.
    pub fn join(self) {
        drop(self.membership);
        // The listener itself cannot wait for that.
        if self.thread.thread().id() != thread::current().id() {
            _ = self.thread.0.join();
        }
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Listener").finish_non_exhaustive()
    }
}
