//! Redis's keyspace notifications, made from the caches' events.
//!
//! Each subscribed connection has its own queue on each database, and turns events into messages
//! as it sends them. So without subscribers nothing is done, and a slow one delays no other.

use std::collections::{BTreeMap, BTreeSet};
use std::future::poll_fn;
use std::io;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use tokio::sync::{OwnedSemaphorePermit, watch};
use wane::{Event, EventFilter, EventKind, Subscription};
use wane_glob::Glob;

use super::protocol::Reply;
use super::{Refusal, Result, Service};
use crate::name::Name;

/// The letters of `notify-keyspace-events`, in the order that Redis prints them.
const LETTERS: &str = "g$lshzxetdnKEm";
/// What `A` stands for.
const ALL: &str = "g$lshzxetd";
/// Events looked at before other work gets a turn.
const BATCH: usize = 256;

/// The setting `notify-keyspace-events`: a bit for each of [`LETTERS`].
pub struct Classes(AtomicU16);

impl Default for Classes {
    fn default() -> Self {
        Classes(AtomicU16::new(Classes::parse(b"AKE").unwrap_or_default()))
    }
}

impl Classes {
    pub fn parse(letters: &[u8]) -> Option<u16> {
        let bit = |letter: u8| match letter {
            b'A' => Some((1 << ALL.len()) - 1),
            _ => LETTERS.bytes().position(|known| known == letter).map(|at| 1 << at),
        };
        letters.iter().try_fold(0, |bits, &letter| Some(bits | bit(letter)?))
    }

    pub fn set(&self, bits: u16) {
        self.0.store(bits, Relaxed);
    }

    pub fn letters(&self) -> String {
        LETTERS
            .chars()
            .filter(|&letter| self.has(letter as u8))
            .collect::<String>()
            .replace(ALL, "A")
            // Redis does not print `n` beside `A`.
            .replace("An", "A")
    }

    fn has(&self, letter: u8) -> bool {
        Classes::parse(&[letter]).is_some_and(|bit| self.0.load(Relaxed) & bit != 0)
    }
}

/// One connection's channels and patterns.
#[derive(Default)]
pub struct Subscriptions {
    pub channels: BTreeSet<Vec<u8>>,
    pub patterns: BTreeSet<Vec<u8>>,
    feed: Option<Feed>,
}

struct Feed {
    queues: BTreeMap<(u32, Name), Subscription>,
    /// The common case, in which writes need not be queued at all.
    only_expiries: bool,
    catalog_changes: watch::Receiver<()>,
    _place: OwnedSemaphorePermit,
}

impl Subscriptions {
    pub fn count(&self) -> usize {
        self.channels.len() + self.patterns.len()
    }

    /// Makes sure that events for `names` are queued from now on.
    pub fn prepare<'a>(
        &mut self,
        service: &Service,
        reply: &mut Reply,
        mut names: impl Iterator<Item = &'a [u8]>,
    ) -> Result {
        let only_expiries =
            names.all(|name| name.starts_with(b"__keyevent@") && name.ends_with(b"__:expired"));
        let mut feed = match self.feed.take() {
            Some(feed) => feed,
            None => Feed {
                queues: BTreeMap::new(),
                only_expiries,
                catalog_changes: service.registry.changes(),
                _place: (service.subscribers.clone().try_acquire_owned()).map_err(|_| {
                    Refusal::new(
                        "ERR the server has all its subscribers; see `limits.max_subscribers`",
                    )
                })?,
            },
        };
        if feed.only_expiries && !only_expiries {
            feed.only_expiries = false;
            let narrow = std::mem::take(&mut feed.queues);
            for ((db, _), mut queue) in narrow {
                std::iter::from_fn(|| queue.try_recv())
                    .for_each(|event| self.announce(service, reply, db, &event));
            }
        }
        feed.follow_catalog(service);
        self.feed = Some(feed);
        Ok(())
    }

    /// Gives up the queues if nothing is subscribed to any more.
    pub fn tidy(&mut self) {
        if self.count() == 0 {
            self.feed = None;
        }
    }

    /// Waits for an event, and writes its messages. It can be cancelled.
    pub async fn deliver(&mut self, service: &Service, reply: &mut Reply) -> io::Result<()> {
        // A queue that is never empty must not keep the thread.
        tokio::task::consume_budget().await;
        let Some(feed) = &mut self.feed else { return std::future::pending().await };
        let next = tokio::select! {
            next = poll_fn(|context| poll_queues(&mut feed.queues, context)) => next,
            Ok(()) = feed.catalog_changes.changed() => None,
        };
        match next {
            Some((db, event)) => self.announce(service, reply, db, &check(event)?),
            None => feed.follow_catalog(service),
        }
        Ok(())
    }

    /// Writes the messages of some queued events, until `reply` holds `enough`. Returns whether
    /// none is left.
    #[inline]
    pub fn catch_up(
        &mut self,
        service: &Service,
        reply: &mut Reply,
        enough: usize,
    ) -> io::Result<bool> {
        for _ in 0..BATCH {
            let Some((db, event)) = self.feed.as_mut().and_then(|feed| feed.next(service)) else {
                return Ok(true);
            };
            self.announce(service, reply, db, &check(event)?);
            if reply.unsent().len() >= enough {
                break;
            }
        }
        Ok(false)
    }

    fn announce(&self, service: &Service, reply: &mut Reply, db: u32, event: &Event) {
        for name in names(event).filter(|name| service.notified.has(class(name))) {
            let forms = [
                (b'K', "keyspace", &event.key[..], name.as_bytes()),
                (b'E', "keyevent", name.as_bytes(), &event.key[..]),
            ];
            for (_, form, subject, message) in
                forms.into_iter().filter(|form| service.notified.has(form.0))
            {
                self.send(
                    reply,
                    &[format!("__{form}@{db}__:").as_bytes(), subject].concat(),
                    message,
                );
            }
        }
    }

    fn send(&self, reply: &mut Reply, channel: &[u8], message: &[u8]) {
        let mut push = |parts: &[&[u8]]| {
            reply.push(parts.len());
            parts.iter().for_each(|part| reply.string(part));
        };
        if self.channels.contains(channel) {
            push(&[b"message", channel, message]);
        }
        for pattern in self.patterns.iter().filter(|pattern| Glob::new(pattern).matches(channel)) {
            push(&[b"pmessage", pattern, channel, message]);
        }
    }
}

impl Feed {
    fn next(&mut self, service: &Service) -> Option<(u32, Event)> {
        if self.catalog_changes.has_changed().is_ok_and(|has_changed| has_changed) {
            self.follow_catalog(service);
        }
        self.queues.iter_mut().find_map(|((db, _), queue)| Some((*db, queue.try_recv()?)))
    }

    fn follow_catalog(&mut self, service: &Service) {
        use EventKind::{Created, Evicted, Expired, Removed, Retimed, Updated};
        let kinds: &[_] = if self.only_expiries {
            &[Expired]
        } else {
            &[Created, Updated, Removed, Expired, Evicted, Retimed]
        };
        let queue_size = service.registry.limits().max_event_queue.as_usize();
        let filter =
            EventFilter::only(kinds.iter().copied()).values(false).max_queued_bytes(queue_size);
        self.catalog_changes.mark_unchanged();
        let mut old = std::mem::take(&mut self.queues);
        for (name, named) in &service.registry.catalog().caches {
            let Some(db) = named.settings.db_number(name) else { continue };
            let place = (db, name.clone());
            // A closed cache's queue would end at once, and be asked for again and again.
            let subscribe = || (!named.cache.is_closed()).then(|| named.cache.subscribe(filter));
            let queue = old.remove(&place).or_else(subscribe);
            self.queues.extend(queue.map(|queue| (place, queue)));
        }
    }
}

/// Redis has no message for a gap, so a subscriber learns of one by being closed.
fn check(event: Event) -> io::Result<Event> {
    if event.kind == EventKind::Missed {
        tracing::warn!(
            "closing a Redis subscriber that fell behind by more than `limits.max_event_queue`"
        );
        return Err(io::ErrorKind::OutOfMemory.into());
    }
    Ok(event)
}

/// The next event, or `None` when a cache has closed.
fn poll_queues(
    queues: &mut BTreeMap<(u32, Name), Subscription>,
    context: &mut Context<'_>,
) -> Poll<Option<(u32, Event)>> {
    let ready = queues.iter_mut().find_map(|(place, queue)| match queue.poll_recv(context) {
        Poll::Ready(event) => Some((place.clone(), event)),
        Poll::Pending => None,
    });
    let Some((place, event)) = ready else { return Poll::Pending };
    if event.is_none() {
        queues.remove(&place);
    }
    Poll::Ready(event.map(|event| (place.0, event)))
}

/// What Redis calls an event. A command's cause lists its own names, with spaces between.
fn names(event: &Event) -> impl Iterator<Item = &'static str> {
    let usual = match event.kind {
        _ if event.was_invalidated => "",
        EventKind::Created | EventKind::Updated => "set",
        EventKind::Removed => "del",
        EventKind::Expired => "expired",
        EventKind::Evicted => "evicted",
        EventKind::Retimed if event.deadline.is_some() => "expire",
        EventKind::Retimed => "persist",
        _ => "",
    };
    let is_new = event.kind == EventKind::Created || event.cause == Some("rename_to");
    let new = is_new.then_some("new");
    new.into_iter().chain(event.cause.unwrap_or(usual).split_whitespace())
}

fn class(name: &str) -> u8 {
    match name {
        "set" | "append" | "setrange" | "incrby" | "incrbyfloat" => b'$',
        "expired" => b'x',
        "evicted" => b'e',
        "new" => b'n',
        _ => b'g',
    }
}
