//! Sending clients' messages to the subscribers on this node and, in a cluster, on the others.

use std::sync::Arc;

use wane::{Cluster, Relay};

use super::channels::Channels;
use super::commands::Call;
use super::{Result, Service};

/// What a waiting message costs beyond its bytes.
const MESSAGE_OVERHEAD: usize = 64;

/// The messages of a transaction or a script. They wait until its changes can be read, and go if those are undone.
#[derive(Default)]
pub struct Outbox {
    messages: Vec<[Vec<u8>; 2]>,
    bytes: usize,
}

impl Outbox {
    pub fn len(&self) -> usize {
        self.messages.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn truncate(&mut self, len: usize) {
        self.bytes -= self.messages.drain(len..).map(|message| size(&message)).sum::<usize>();
    }
}

fn size([channel, payload]: &[Vec<u8>; 2]) -> usize {
    channel.len() + payload.len() + MESSAGE_OVERHEAD
}

/// Hands the other nodes' messages to `channels`. Each is its channel's length (4 bytes, big-endian), the channel, and the payload.
pub fn relay(cluster: &Cluster, channels: Arc<Channels>) -> wane::Result<Relay> {
    cluster.relay(move |message| {
        let parts = message.split_first_chunk().and_then(|(len, rest): (_, &[u8])| {
            rest.split_at_checked(u32::from_be_bytes(*len) as usize)
        });
        parts.inspect(|(channel, payload)| _ = channels.publish(channel, payload));
    })
}

impl Call<'_, '_> {
    /// Returns how many subscriptions on this node match.
    pub fn publish(&mut self, channel: &[u8], payload: &[u8]) -> Result<usize> {
        if !self.databases.is_locked() {
            return self.send(channel, payload);
        }
        let (outbox, message) = (&mut self.session.outbox, [channel, payload].map(Vec::from));
        outbox.bytes += size(&message);
        outbox.messages.push(message);
        Ok(self.session.service.channels.matching(channel))
    }

    /// For when the locks have been released.
    pub fn empty_outbox(&mut self, is_committed: bool) {
        let Outbox { messages, .. } = std::mem::take(&mut self.session.outbox);
        for [channel, payload] in messages.iter().filter(|_| is_committed) {
            if let Err(refusal) = self.send(channel, payload) {
                tracing::warn!("a transaction's message was lost: {}", refusal.0.escape_ascii());
            }
        }
    }

    fn send(&self, channel: &[u8], payload: &[u8]) -> Result<usize> {
        let Service { relay, channels, .. } = &*self.session.service;
        let has_other_nodes = self.databases.catalog.clustered_database().is_some();
        if let Some(relay) = relay.as_ref().filter(|_| has_other_nodes) {
            relay.send(&[&(channel.len() as u32).to_be_bytes(), channel, payload].concat())?;
        }
        Ok(channels.publish(channel, payload))
    }
}
