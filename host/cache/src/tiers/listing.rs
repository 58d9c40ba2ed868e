//! Listing the keys of both tiers as one.

use bytes::Bytes;

use super::disk::Page;
use super::{Listed, Locked, Tiers};
use crate::engine::list;
use crate::store::State;
use crate::{KeyPage, ListedKey, Result};

const BATCH: usize = 256;

impl Tiers {
    /// `all` is the lock on every key, if this thread holds it.
    pub fn keys(
        &self,
        all: Option<&Locked<'_>>,
        prefix: &[u8],
        cursor: u64,
        limit: usize,
    ) -> Result<KeyPage> {
        let now = self.engine.open_now()?;
        self.sweep_until(now, all)?;
        list(cursor, limit, |hash, room, keys| {
            let (batch, next) = self.list_both((hash >> 32) as u32, room)?;
            let is_listed = |listed: &Listed| {
                listed.key.starts_with(prefix) && listed.state.is_listed(listed.life)
            };
            let listed = batch.into_iter().filter(is_listed);
            keys.extend(listed.map(|listed| {
                ListedKey::new(listed.key, listed.state == State::Live, listed.life.deadline, now)
            }));
            Ok(next.map(|position| u64::from(position) << 32))
        })
    }

    /// Some entries from `position` on, and the position to go on from.
    pub(super) fn list_memory(&self, position: u32) -> Page {
        take(self.memory().scan(position), BATCH)
    }

    fn list_both(&self, position: u32, room: usize) -> Result<Page> {
        let (disk, memory) = (self.disk(), self.memory());
        // The disk's entries are picked while memory stands still, so a moving entry is in at least one.
        let picked = disk.as_ref().map(|disk| disk.list(position, room));
        let (mut batch, in_memory_next) =
            if self.is_persistent { Default::default() } else { take(memory.scan(position), room) };
        drop(memory);

        let (on_disk, on_disk_next) = picked.map(|read| read()).transpose()?.unwrap_or_default();
        let known_until = in_memory_next.into_iter().chain(on_disk_next).min();
        batch.extend(on_disk);
        batch.retain(|listed| known_until.is_none_or(|end| listed.position < end));
        batch.sort_by_key(|listed| (listed.position, Bytes::clone(&listed.key)));
        batch.dedup_by(|one, other| one.key == other.key);
        let (batch, next) = take(batch.into_iter(), room);
        Ok((batch, next.or(known_until)))
    }
}

/// `count` entries and any more that share the last one's position, and the position after them.
fn take(entries: impl Iterator<Item = Listed>, count: usize) -> Page {
    let mut taken: Vec<Listed> = Vec::new();
    for listed in entries {
        if taken.len() >= count && taken.last().is_some_and(|last| last.position != listed.position)
        {
            return (taken, Some(listed.position));
        }
        taken.push(listed);
    }
    (taken, None)
}
