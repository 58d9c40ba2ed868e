//! Listing keys a page at a time. A cursor is a hash, and keys come in the order of their hashes.

use std::time::Duration;

use bytes::Bytes;

use super::Engine;
use super::shard::Guard;
use crate::Result;
use crate::time::{Deadline, Time};

/// A cursor leaves out the bits that order nothing, so that it is exact as a JSON number.
const CURSOR_SHIFT: u32 = 32 - crate::bounds::MAX_SHARD_BITS;

/// Entries looked at for one hold of a shard's lock.
const BATCH: usize = 256;

/// One page of [`Cache::keys`](crate::Cache::keys).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyPage {
    /// The keys, in no useful order.
    pub keys: Vec<ListedKey>,
    /// The cursor for the next page, which is never zero; `None` after the last.
    pub next: Option<u64>,
}

impl KeyPage {
    /// Every cursor is below this. Keys are spread evenly over cursors, and a listing may start at any.
    pub const CURSORS: u64 = 1 << (u64::BITS - CURSOR_SHIFT);
}

/// A key in a [`KeyPage`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ListedKey {
    /// The key.
    pub key: Bytes,
    /// Whether the key is kept without a value.
    pub invalidated: bool,
    /// The time to its value's deadline, or [`Duration::MAX`] for never. `None` without a value.
    pub remaining: Option<Duration>,
}

impl ListedKey {
    pub(crate) fn new(key: Bytes, is_live: bool, deadline: Deadline, now: Time) -> Self {
        let remaining = is_live.then(|| deadline.remaining(now).unwrap_or(Duration::MAX));
        ListedKey { key, invalidated: !is_live, remaining }
    }
}

impl Engine {
    pub fn keys(&self, prefix: &[u8], cursor: u64, limit: usize) -> Result<KeyPage> {
        list(cursor, limit, |hash, room, keys| {
            Ok(list_batch(&mut self.lock(hash)?, hash, prefix, room, keys))
        })
    }
}

/// Fills a page by calling `batch`, which is [`list_batch`] on the right shard.
pub(crate) fn list(
    cursor: u64,
    limit: usize,
    mut batch: impl FnMut(u64, usize, &mut Vec<ListedKey>) -> Result<Option<u64>>,
) -> Result<KeyPage> {
    let (mut keys, limit) = (Vec::new(), limit.max(1));
    let mut next = cursor.checked_mul(1 << CURSOR_SHIFT);
    while let Some(hash) = next.filter(|_| keys.len() < limit) {
        next = batch(hash, (limit - keys.len()).min(BATCH), &mut keys)?;
    }
    Ok(KeyPage { keys, next: next.map(|hash| hash >> CURSOR_SHIFT) })
}

/// Adds up to `room` keys from `hash` on, and returns the hash to go on from.
pub(super) fn list_batch(
    guard: &mut Guard<'_>,
    hash: u64,
    prefix: &[u8],
    room: usize,
    keys: &mut Vec<ListedKey>,
) -> Option<u64> {
    let hasher = guard.hasher();
    let (mut found, mut next, mut previous) = (Vec::new(), guard.next_shard_hash(), None);
    for (seen, (position, id)) in guard.store.scan(hasher.within_shard(hash)).enumerate() {
        // A cursor cannot point between keys that share a position.
        if (seen >= BATCH || found.len() >= room) && previous != Some(position) {
            next = Some(hasher.hash_at(guard.number, position));
            break;
        }
        previous = Some(position);
        found.extend(guard.store.record(id).key.starts_with(prefix).then_some(id));
    }
    for id in found {
        if let Some(id) = guard.visit().check(id).filter(|&id| guard.store.header(id).is_listed()) {
            let record = guard.store.record(id);
            let (key, is_live) =
                (Bytes::copy_from_slice(record.key), !record.header.marks.invalidated());
            keys.push(ListedKey::new(key, is_live, record.header.deadline(), guard.now));
        }
    }
    next
}
