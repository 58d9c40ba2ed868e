//! Redis's keyspace notifications, made from the caches' events.
//!
//! Each subscribed connection has its own queue on each database, and turns events into messages
//! as it sends them. So without subscribers nothing is done, and a slow one delays no other.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::io;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Context, Poll};

use tokio::sync::watch;
use wane::{Cache, Event, EventFilter, EventKind, Subscription};
use wane_glob::Glob;

use super::Service;
use super::channels::{Kind, fell_behind};
use crate::name::Name;

/// The letters of `notify-keyspace-events`, in the order that Redis prints them.
const LETTERS: &str = "g$lshzxetdnKEm";
/// What `A` stands for.
const ALL: &str = "g$lshzxetd";
/// What every channel of a notification starts with.
const CHANNEL_PREFIX: &[u8] = b"__key";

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

/// Which events a subscription can hear of. Each takes in the one before.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Interest {
    Nothing,
    /// The common case, in which writes need not be queued at all.
    Expiries,
    Everything,
}

impl Interest {
    pub fn of(kind: Kind, name: &[u8]) -> Self {
        let glob = Glob::new(name);
        let start = if kind == Kind::Pattern { glob.prefix() } else { name };
        let may_match = start.starts_with(CHANNEL_PREFIX)
            || (kind == Kind::Pattern && CHANNEL_PREFIX.starts_with(start));
        if name.starts_with(b"__keyevent@") && name.ends_with(b"__:expired") {
            Interest::Expiries
        } else if may_match {
            Interest::Everything
        } else {
            Interest::Nothing
        }
    }
}

/// One connection's events, from every database.
pub struct Feed {
    queues: BTreeMap<(u32, Name), Subscription>,
    pub interest: Interest,
    catalog_changes: watch::Receiver<()>,
    /// `None` if it wants no events.
    wish: Option<Arc<Wish>>,
}

/// Every feed's wish, so that a database that is made on first use can be followed from its first write.
#[derive(Default)]
pub struct Feeds(Mutex<Vec<Weak<Wish>>>);

struct Wish {
    filter: EventFilter,
    /// On databases that the feed has not heard of yet.
    early: Mutex<BTreeMap<u32, Subscription>>,
}

impl Feeds {
    /// Call this before the database can be used.
    pub fn subscribe_to(&self, db: u32, cache: &Cache) {
        for wish in lock(&self.0).iter().filter_map(Weak::upgrade) {
            lock(&wish.early).insert(db, cache.subscribe(wish.filter));
        }
    }

    fn add(&self, filter: EventFilter) -> Arc<Wish> {
        let (wish, mut wishes) =
            (Arc::new(Wish { filter, early: Mutex::default() }), lock(&self.0));
        wishes.retain(|other| other.strong_count() > 0);
        wishes.push(Arc::downgrade(&wish));
        wish
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Feed {
    pub fn new(service: &Service, interest: Interest) -> Self {
        use EventKind::{Created, Evicted, Expired, Removed, Retimed, Updated};
        let kinds: &[_] = match interest {
            Interest::Nothing => &[],
            Interest::Expiries => &[Expired],
            Interest::Everything => &[Created, Updated, Removed, Expired, Evicted, Retimed],
        };
        let queue_size = service.registry.limits().max_event_queue.as_usize();
        let filter =
            EventFilter::only(kinds.iter().copied()).values(false).max_queued_bytes(queue_size);
        let wish = (!kinds.is_empty()).then(|| service.feeds.add(filter));
        let catalog_changes = service.registry.changes();
        let mut feed = Feed { queues: BTreeMap::new(), interest, catalog_changes, wish };
        feed.follow_catalog(service);
        feed
    }

    /// An event and its database. It can be cancelled.
    pub async fn next(&mut self, service: &Service) -> io::Result<(u32, Event)> {
        loop {
            let next = tokio::select! {
                next = poll_fn(|context| poll_queues(&mut self.queues, context)) => next,
                Ok(()) = self.catalog_changes.changed() => None,
            };
            match next {
                Some(next) => return check(next),
                None => self.follow_catalog(service),
            }
        }
    }

    pub fn try_next(&mut self, service: &Service) -> io::Result<Option<(u32, Event)>> {
        if self.catalog_changes.has_changed().is_ok_and(|has_changed| has_changed) {
            self.follow_catalog(service);
        }
        let next =
            self.queues.iter_mut().find_map(|((db, _), queue)| Some((*db, queue.try_recv()?)));
        next.map(check).transpose()
    }

    fn follow_catalog(&mut self, service: &Service) {
        self.catalog_changes.mark_unchanged();
        let Some(Wish { filter, early }) = self.wish.as_deref() else { return };
        let mut old = std::mem::take(&mut self.queues);
        for (db, name, named) in service.registry.catalog().named_databases() {
            let place = (db, name.clone());
            // A closed cache's queue would end at once, and be asked for again and again.
            let subscribe = || (!named.cache.is_closed()).then(|| named.cache.subscribe(*filter));
            let early = named.implicit_db.and_then(|db| lock(early).remove(&db));
            let queue = early.or_else(|| old.remove(&place)).or_else(subscribe);
            self.queues.extend(queue.map(|queue| (place, queue)));
        }
    }
}

fn check((db, event): (u32, Event)) -> io::Result<(u32, Event)> {
    if event.kind == EventKind::Missed { Err(fell_behind()) } else { Ok((db, event)) }
}

/// Gives `send` the channel and the payload of each message that `event` makes.
pub fn announce(service: &Service, db: u32, event: &Event, mut send: impl FnMut(&[u8], &[u8])) {
    for name in names(event).filter(|name| service.notified.has(class(name))) {
        let forms = [
            (b'K', "keyspace", &event.key[..], name.as_bytes()),
            (b'E', "keyevent", name.as_bytes(), &event.key[..]),
        ];
        for (_, form, subject, message) in
            forms.into_iter().filter(|form| service.notified.has(form.0))
        {
            send(&[format!("__{form}@{db}__:").as_bytes(), subject].concat(), message);
        }
    }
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
    let is_new =
        event.kind == EventKind::Created || matches!(event.cause, Some("rename_to" | "copy_to"));
    let new = is_new.then_some("new");
    new.into_iter().chain(event.cause.unwrap_or(usual).split_whitespace())
}

fn class(name: &str) -> u8 {
    match name {
        "set" | "append" | "setrange" | "incrby" | "incrbyfloat" => b'$',
        "hset" | "hdel" | "hincrby" | "hincrbyfloat" => b'h',
        "sadd" | "srem" | "spop" | "sinterstore" | "sunionstore" | "sdiffstore" => b's',
        "expired" => b'x',
        "evicted" => b'e',
        "new" => b'n',
        _ => b'g',
    }
}
