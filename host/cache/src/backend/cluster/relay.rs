//! Messages from one node to the others, which no cache keeps. Each is its sender (8 bytes), its number (8) and its content.

use std::collections::{HashSet, VecDeque};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use super::connection::Connection;
use super::feed::CommitId;
use super::redis::subscriber::Follower;
use super::setup::Cluster;
use crate::base::error::Result;
use crate::base::sync::Mutex;

/// No cache of a server has such a name.
const CHANNEL: &str = ".messages";
/// A node may have two subscriptions, so it must know a message again for as long as one can lag.
const REMEMBERED: usize = 1 << 16;

/// Sends and receives until it is dropped. As in Redis, a node that is not connected misses a message.
#[doc(hidden)]
pub struct Relay {
    connection: Arc<Connection>,
    sent: AtomicU64,
    receiver: Arc<Receiver>,
}

struct Receiver {
    node: [u8; 8],
    seen: Mutex<Seen>,
    deliver: Box<Deliver>,
}

type Deliver = dyn Fn(&[u8]) + Send + Sync;

#[derive(Default)]
struct Seen {
    ids: HashSet<[u8; 16]>,
    order: VecDeque<[u8; 16]>,
}

impl Cluster {
    /// For a server's `PUBLISH`. `deliver` gets what the other nodes send, and must be quick.
    #[doc(hidden)]
    pub fn relay(&self, deliver: impl Fn(&[u8]) + Send + Sync + 'static) -> Result<Relay> {
        let (connection, node) = (self.connect()?, CommitId::random().0.to_be_bytes());
        let receiver =
            Arc::new(Receiver { node, seen: Mutex::default(), deliver: Box::new(deliver) });
        connection
            .subscriber
            .add(&connection.names.channel(CHANNEL), Arc::downgrade(&receiver) as _);
        Ok(Relay { connection, sent: AtomicU64::new(0), receiver })
    }
}

impl Relay {
    /// Waits for Redis to take it.
    pub fn send(&self, content: &[u8]) -> Result<()> {
        let Connection { router, names, .. } = &*self.connection;
        self.connection.check_joined()?;
        let number = self.sent.fetch_add(1, Relaxed).to_be_bytes();
        let message = [&self.receiver.node, &number, content].concat();
        let mut publish = redis::cmd("PUBLISH");
        publish.arg(names.channel(CHANNEL)).arg(message);
        router.run(names.slot(0), |to| publish.exec(to))
    }
}

impl Follower for Receiver {
    fn receive(&self, message: Bytes) {
        let Some((id, content)) = message.split_first_chunk() else { return };
        // It is held while the message is delivered, so that the next cannot overtake it.
        let mut seen = self.seen.lock();
        if !id.starts_with(&self.node) && seen.add(*id) {
            (self.deliver)(content);
        }
    }
}

impl Seen {
    /// Returns whether it is new.
    fn add(&mut self, id: [u8; 16]) -> bool {
        let is_new = self.ids.insert(id);
        self.order.extend(is_new.then_some(id));
        if self.order.len() > REMEMBERED {
            self.order.pop_front().inspect(|oldest| _ = self.ids.remove(oldest));
        }
        is_new
    }
}

impl fmt::Debug for Relay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Relay").finish_non_exhaustive()
    }
}
