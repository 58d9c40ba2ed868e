//! The cache's end of the subscribers' queues.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;

use super::{Event, EventFilter, EventKind};
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::base::sync::atomic::{AtomicU32, AtomicU64};
use crate::base::sync::{Mutex, Padded};

/// What an event's objects count in a queue, since their size is not known.
const OBJECT_BYTES: usize = 256;

#[derive(Default)]
pub(crate) struct Hub {
    /// The kinds that someone wants, so that an unwanted event costs one load.
    wanted: AtomicU32,
    wanted_with_values: AtomicU32,
    wanted_losslessly: AtomicU32,
    missed: AtomicU64,
    state: Padded<Mutex<Subscribers>>,
}

#[derive(Default)]
struct Subscribers {
    queues: Vec<Arc<Queue>>,
    closed: bool,
}

impl Hub {
    #[inline]
    pub fn wants(&self, kind: EventKind) -> bool {
        self.wanted.load(Relaxed) & kind.bit() != 0
    }

    pub fn wants_values(&self, kind: EventKind) -> bool {
        self.wanted_with_values.load(Relaxed) & kind.bit() != 0
    }

    /// Whether someone is to hear of each entry of a clear.
    pub fn wants_cleared_entries(&self) -> bool {
        self.wanted_losslessly.load(Relaxed) & EventKind::Removed.bit() != 0
    }

    pub fn missed(&self) -> u64 {
        self.missed.load(Relaxed)
    }

    pub fn publish(&self, event: &Event, wakeups: &mut Wakeups) {
        for queue in &self.state.lock().queues {
            // A subscriber to nothing has missed nothing.
            let kinds = if event.kind == EventKind::Missed { u32::MAX } else { event.kind.bit() };
            let is_wanted =
                queue.filter.kinds & kinds != 0 && (queue.filter.is_lossless || !event.is_of_clear);
            if is_wanted && !queue.push(event, wakeups) {
                self.missed.fetch_add(1, Relaxed);
            }
        }
    }

    /// Ends every subscription, once its queued events have been taken.
    pub fn close(&self, wakeups: &mut Wakeups) {
        self.change(|subscribers| {
            subscribers.closed = true;
            subscribers.queues.drain(..).for_each(|queue| queue.close(wakeups));
        });
    }

    pub(super) fn add(&self, filter: EventFilter) -> Arc<Queue> {
        let queue = Arc::new(Queue { filter, state: Mutex::default() });
        self.change(|subscribers| {
            if subscribers.closed {
                queue.close(&mut Wakeups::default())
            } else {
                subscribers.queues.push(Arc::clone(&queue))
            }
        });
        queue
    }

    pub(super) fn remove(&self, queue: &Arc<Queue>) {
        self.change(|subscribers| subscribers.queues.retain(|other| !Arc::ptr_eq(other, queue)));
        queue.close(&mut Wakeups::default());
    }

    fn change(&self, change: impl FnOnce(&mut Subscribers)) {
        let mut subscribers = self.state.lock();
        change(&mut subscribers);
        let filters = || subscribers.queues.iter().map(|queue| queue.filter);
        let union = |kinds, filter: EventFilter| kinds | filter.kinds;
        self.wanted_with_values
            .store(filters().filter(|filter| filter.values).fold(0, union), Relaxed);
        self.wanted_losslessly
            .store(filters().filter(|filter| filter.is_lossless).fold(0, union), Relaxed);
        self.wanted.store(filters().fold(0, union), Relaxed);
    }
}

/// Subscribers and waiters to wake when this is dropped. A waker can run any code, so that must be after
/// the shards are unlocked.
#[derive(Default)]
pub(crate) struct Wakeups(Vec<Waker>);

impl Wakeups {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn extend(&mut self, wakers: impl Iterator<Item = Waker>) {
        self.0.extend(wakers);
    }

    pub fn take_from(&mut self, other: &mut Wakeups) {
        self.0.append(&mut other.0);
    }
}

impl Drop for Wakeups {
    fn drop(&mut self) {
        self.0.drain(..).for_each(Waker::wake);
    }
}

pub(crate) struct Queue {
    filter: EventFilter,
    state: Mutex<Waiting>,
}

#[derive(Default)]
struct Waiting {
    events: VecDeque<Event>,
    bytes: usize,
    waker: Option<Waker>,
    closed: bool,
}

impl Queue {
    /// Returns false if the event had to be dropped.
    fn push(&self, event: &Event, wakeups: &mut Wakeups) -> bool {
        let mut event = event.clone();
        if !self.filter.values {
            event = event.with_values(None, None);
        }
        let mut waiting = self.state.lock();
        let fits = self.filter.is_lossless
            || waiting.events.is_empty()
            || waiting.bytes + weight(&event) <= self.filter.max_queued_bytes;
        match waiting.events.back_mut() {
            _ if fits => waiting.push(event),
            Some(last) if last.kind == EventKind::Missed => last.missed += 1,
            _ => waiting.push(Event { missed: 1, ..Event::new(EventKind::Missed, event.at) }),
        }
        wakeups.0.extend(waiting.waker.take());
        fits
    }

    pub fn poll_pop(&self, context: Option<&mut Context<'_>>) -> Poll<Option<Event>> {
        let mut waiting = self.state.lock();
        if let Some(event) = waiting.events.pop_front() {
            waiting.bytes -= weight(&event);
            return Poll::Ready(Some(event));
        }
        if waiting.closed {
            return Poll::Ready(None);
        }
        waiting.events.shrink_to(256);
        waiting.waker = context.map(|context| context.waker().clone());
        Poll::Pending
    }

    fn close(&self, wakeups: &mut Wakeups) {
        let mut waiting = self.state.lock();
        waiting.closed = true;
        wakeups.0.extend(waiting.waker.take());
    }
}

impl Waiting {
    fn push(&mut self, event: Event) {
        self.bytes += weight(&event);
        self.events.push_back(event);
    }
}

fn weight(event: &Event) -> usize {
    size_of::<Event>()
        + event.key.len()
        + event.objects.as_ref().map_or(0, |_| OBJECT_BYTES)
        + event.value.iter().chain(&event.old_value).map(Bytes::len).sum::<usize>()
}
