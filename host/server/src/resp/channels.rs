//! Who listens on which channel, and the messages that `PUBLISH` has queued for them.

use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use wane_glob::Glob;

/// What a queued message costs beyond its bytes.
const MESSAGE_OVERHEAD: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Channel,
    Pattern,
}

/// For each [`Kind`] and name, its subscribers by their clients' ids.
#[derive(Default)]
pub struct Channels(RwLock<[Index; 2]>);

type Index = BTreeMap<Vec<u8>, Subscribers>;
type Subscribers = BTreeMap<u64, Arc<Mailbox>>;

pub struct Message {
    /// The one that matched, if the subscription is not to the channel itself.
    pub pattern: Option<Vec<u8>>,
    pub channel: Vec<u8>,
    pub payload: Arc<[u8]>,
}

struct Mailbox {
    sender: UnboundedSender<Arc<Message>>,
    queued_bytes: AtomicUsize,
    max_bytes: usize,
    has_overflowed: AtomicBool,
}

/// One connection's messages.
pub struct Inbox {
    client: u64,
    mailbox: Arc<Mailbox>,
    receiver: UnboundedReceiver<Arc<Message>>,
}

impl Channels {
    pub fn join(&self, kind: Kind, name: &[u8], inbox: &Inbox) {
        let index = &mut self.0.write().unwrap_or_else(PoisonError::into_inner)[kind as usize];
        index.entry(name.to_vec()).or_default().insert(inbox.client, Arc::clone(&inbox.mailbox));
    }

    pub fn leave(&self, kind: Kind, name: &[u8], inbox: &Inbox) {
        let index = &mut self.0.write().unwrap_or_else(PoisonError::into_inner)[kind as usize];
        if let Some(subscribers) = index.get_mut(name) {
            subscribers.remove(&inbox.client);
            if subscribers.is_empty() {
                index.remove(name);
            }
        }
    }

    /// Returns how many subscriptions matched.
    pub fn publish(&self, channel: &[u8], payload: &[u8]) -> usize {
        let (indexes, payload, mut count) = (self.read(), Arc::<[u8]>::from(payload), 0);
        for (pattern, subscribers) in listeners(&indexes, channel) {
            let (pattern, channel) = (pattern.cloned(), channel.to_vec());
            let message = Message { pattern, channel, payload: payload.clone() };
            let message = Arc::new(message);
            subscribers.values().for_each(|mailbox| mailbox.post(&message));
            count += subscribers.len();
        }
        count
    }

    /// What [`Channels::publish`] would return.
    pub fn matching(&self, channel: &[u8]) -> usize {
        listeners(&self.read(), channel).map(|(_, subscribers)| subscribers.len()).sum()
    }

    /// Those that have a subscriber.
    pub fn names(&self, kind: Kind) -> Vec<Vec<u8>> {
        self.read()[kind as usize].keys().cloned().collect()
    }

    pub fn count(&self, kind: Kind) -> usize {
        self.read()[kind as usize].len()
    }

    pub fn subscribers(&self, channel: &[u8]) -> usize {
        self.read()[Kind::Channel as usize].get(channel).map_or(0, BTreeMap::len)
    }

    fn read(&self) -> RwLockReadGuard<'_, [Index; 2]> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The channel's own subscribers, and then those of each pattern that it matches.
fn listeners<'i>(
    [channels, patterns]: &'i [Index; 2],
    channel: &[u8],
) -> impl Iterator<Item = (Option<&'i Vec<u8>>, &'i Subscribers)> {
    let matching = patterns.iter().filter(|(pattern, _)| matches(pattern, channel));
    let direct = channels.get(channel).map(|subscribers| (None, subscribers));
    direct.into_iter().chain(matching.map(|(pattern, subscribers)| (Some(pattern), subscribers)))
}

impl Message {
    fn size(&self) -> usize {
        let pattern = self.pattern.as_ref().map_or(0, Vec::len);
        MESSAGE_OVERHEAD + pattern + self.channel.len() + self.payload.len()
    }
}

impl Mailbox {
    /// An empty queue takes a message of any size.
    fn post(&self, message: &Arc<Message>) {
        if self.has_overflowed.load(Relaxed) {
            return;
        }
        let before = self.queued_bytes.fetch_add(message.size(), Relaxed);
        if before > 0 && before + message.size() > self.max_bytes {
            self.has_overflowed.store(true, Relaxed);
        }
        // Also the one too many, which wakes the subscriber to be closed.
        _ = self.sender.send(Arc::clone(message));
    }
}

impl Inbox {
    pub fn new(client: u64, max_bytes: usize) -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        let (queued_bytes, has_overflowed) = Default::default();
        let mailbox = Arc::new(Mailbox { sender, queued_bytes, max_bytes, has_overflowed });
        Inbox { client, mailbox, receiver }
    }

    /// It can be cancelled.
    pub async fn next(&mut self) -> io::Result<Arc<Message>> {
        let message = self.receiver.recv().await.ok_or(io::ErrorKind::BrokenPipe)?;
        self.note_taken(message)
    }

    pub fn try_next(&mut self) -> io::Result<Option<Arc<Message>>> {
        self.receiver.try_recv().ok().map(|message| self.note_taken(message)).transpose()
    }

    fn note_taken(&self, message: Arc<Message>) -> io::Result<Arc<Message>> {
        self.mailbox.queued_bytes.fetch_sub(message.size(), Relaxed);
        if self.mailbox.has_overflowed.load(Relaxed) { Err(fell_behind()) } else { Ok(message) }
    }
}

/// In Redis, not even `*` matches the empty channel.
pub fn matches(pattern: &[u8], channel: &[u8]) -> bool {
    Glob::new(pattern).matches(channel) && (!channel.is_empty() || pattern.is_empty())
}

/// Redis has no message for a gap, so a subscriber learns of one by being closed.
pub fn fell_behind() -> io::Error {
    tracing::warn!(
        "closing a Redis subscriber that fell behind by more than `limits.max_event_queue`"
    );
    io::ErrorKind::OutOfMemory.into()
}
