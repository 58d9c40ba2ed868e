//! Ending every entry that has a tag or a prefix, a few keys at a time.
//!
//! Loads are marked first, and then the commits under way are waited for. So a load either stores
//! nothing that the purge is about, or has stored it by the time the entries are listed.
//!
//! A load's tags are not known until it ends, so it remembers the purges and checks them then.

use bytes::Bytes;

use super::Engine;
use super::entry::LockedEntry;
use crate::backend::Intent;
use crate::base::attributes::Selector;
use crate::base::content::ContentRef;
use crate::base::error::{Error, Result};
use crate::base::reentry;

const PAGE: usize = 256;
/// The keys that are locked and committed together.
const BATCH: usize = 32;

pub(crate) enum PurgeMode<'a> {
    Remove,
    /// Live entries reach their deadlines.
    Expire,
    /// Remove those whose live or stale values match.
    RemoveWhere(&'a mut dyn FnMut(&[u8], ContentRef<'_>) -> bool),
}

struct Purging<'a, 'm> {
    engine: &'a Engine,
    selector: Selector<'a>,
    mode: PurgeMode<'m>,
}

impl Engine {
    /// Returns how many of the entries were live.
    pub fn purge(&self, selector: Selector<'_>, mode: PurgeMode<'_>) -> Result<u64> {
        let now = self.now()?;
        let renamed = selector.tag().map(|_| self.memory.renames.follow(now));
        self.memory.for_each_shard(|shard| match mode {
            PurgeMode::RemoveWhere(_) => shard.supersede_flights(|_| true),
            _ => shard.purge_loads(selector, |_| true),
        })?;
        self.key_locks.wait_for_holders();
        self.shared_backend().map_or(Ok(()), |backend| backend.announce_purge(selector))?;

        let (mut purging, mut next, mut ended) =
            (Purging { engine: self, selector, mode }, Some(0), 0);
        while let Some(from) = next {
            let entries;
            (entries, next) = self.list(from, selector, PAGE)?;
            ended +=
                purging.end_all(&Vec::from_iter(entries.into_iter().map(|entry| entry.key)))?;
        }
        loop {
            // Other nodes may have renamed entries, or removed ones of which this node still has copies.
            self.shared_backend().map_or(Ok(()), |backend| backend.await_changes())?;
            match renamed.as_ref().map(|renamed| renamed.take()) {
                Some(keys) if !keys.is_empty() => ended += purging.end_all(&keys)?,
                _ => return Ok(ended),
            }
        }
    }
}

impl Purging<'_, '_> {
    fn end_all(&mut self, keys: &[Bytes]) -> Result<u64> {
        let (engine, mut ended) = (self.engine, 0);
        let partitions =
            keys.chunk_by(|one, other| engine.partition_of(one) == engine.partition_of(other));
        for batch in partitions.flat_map(|keys| keys.chunks(BATCH)) {
            ended += self.end_together(batch)?;
        }
        Ok(ended)
    }

    fn end_together(&mut self, keys: &[Bytes]) -> Result<u64> {
        let locked = self.engine.lock_keys(Some(&Vec::from_iter(keys.iter().map(|key| &key[..]))));
        let mut locked = match locked {
            // Keys that other nodes keep busy may never be free all at once.
            Err(Error::Unavailable(_)) if keys.len() > 1 => {
                return keys.chunks(1).map(|key| self.end_together(key)).sum();
            }
            locked => locked?,
        };
        let (mut ended, mut failures) = (0, Vec::new());
        for key in keys {
            match locked.with_entry(key, None, Intent::Write, |entry| Ok(self.end(entry))) {
                Ok(was_live) => ended += u64::from(was_live),
                Err(error) => failures.push((key, error)),
            }
        }
        locked.commit()?;
        // A damaged entry has no value to match, and stays.
        let failure = failures.into_iter().find(|(key, _)| !self.engine.is_damaged(key));
        failure.map_or(Ok(ended), |(_, error)| Err(error))
    }

    fn end(&mut self, entry: &mut LockedEntry<'_>) -> bool {
        // A listed key with no entry may be damaged, or be left in an index.
        let is_meant =
            entry.inner.stored().is_none_or(|it| self.selector.matches(entry.key, it.attributes));
        match &mut self.mode {
            _ if !is_meant => false,
            PurgeMode::Expire if entry.inner.stored().is_some() => entry.expire_now(),
            PurgeMode::Remove | PurgeMode::Expire => entry.discard(),
            PurgeMode::RemoveWhere(matches) => {
                let locks = self.engine.memory.timeline.locks;
                let stored = entry.with_value();
                stored.is_some_and(|it| reentry::holding(locks, || matches(entry.key, it.value)))
                    && entry.discard()
            }
        }
    }
}
