//! Moving entries out of memory, and out of a full overflow disk.

use bytes::Bytes;

use super::{Kept, Locked, Tiers};
use crate::bounds::Usage;
use crate::events::Wakeups;
use crate::{LockedEntry, Result};

impl Tiers {
    /// Brings the cache within its bounds. No key may be locked by this thread.
    pub fn make_room(&self, written: Option<&[u8]>) {
        // The disk refuses the next write with the same error, and that reaches a caller.
        if let Err(error) = self.try_make_room(written) {
            tracing::debug!("cannot make room: {error}");
        }
    }

    /// Saves what reads have changed, and waits for the disk to have everything.
    pub fn flush(&self) -> Result<()> {
        let mut next = Some(0).filter(|_| self.is_persistent && self.disk().is_some());
        while let Some(position) = next {
            let batch;
            (batch, next) = self.list_memory(position);
            for listed in batch.into_iter().filter(|listed| listed.is_unsaved) {
                let _locked = self.lock_key(&listed.key);
                self.find(&listed.key)?
                    .map_or(Ok(()), |kept| self.save_again(&listed.key, &kept))?;
            }
        }
        let Some(disk) = self.disk().filter(|_| self.is_persistent) else { return Ok(()) };
        let now = self.engine.timeline.now();
        disk.sync(now, self.engine.timeline.unix_ms(now, now))?;
        disk.check_writable()
    }

    /// What the entries in memory may take. The disk's index takes up to half of the bytes from them.
    pub(super) fn memory_bound(&self) -> Usage {
        let bound = self.engine.settings().bound;
        Usage { bytes: bound.bytes - self.disk_usage().index_bytes.min(bound.bytes / 2), ..bound }
    }

    fn try_make_room(&self, written: Option<&[u8]>) -> Result<()> {
        let (settings, bound) = (self.engine.settings(), self.memory_bound());
        while let Some(key) = self.next_to_leave(bound, written) {
            let mut wakeups = Wakeups::default();
            let locked = self.lock_key(&key);
            // Much can have happened while this waited for the lock.
            if self.next_to_leave(bound, written).is_some_and(|next| next == key) {
                self.move_out(&locked, &key, &mut wakeups)?;
            }
        }
        // The disk is not held while waiting for a key, or the cache could not close.
        let full_disk = || {
            self.disk()
                .filter(|disk| !self.is_persistent && disk.usage().tally.bytes > settings.max_disk)
        };
        while let Some(key) =
            full_disk().map_or(Ok(None), |disk| disk.soonest(None, 1).map(|mut keys| keys.pop()))?
        {
            let mut wakeups = Wakeups::default();
            let locked = self.lock_key(&key);
            if full_disk().is_some() && self.memory().get(&key).is_none() {
                self.apply(&locked, &key, None, &mut wakeups, evict)?;
            }
        }
        Ok(())
    }

    /// An expired entry before a live one, and never one that is waiting for the external store.
    fn next_to_leave(&self, bound: Usage, written: Option<&[u8]>) -> Option<Bytes> {
        let mut memory = self.memory();
        if !memory.exceeds(bound) {
            return None;
        }
        let is_free = |key: &Bytes| !self.in_store().contains(&key[..]);
        if let Some(due) = memory.due(self.engine.timeline.now()).filter(is_free) {
            return Some(due);
        }
        let victim = memory.victim(written)?;
        if is_free(&victim) { Some(victim) } else { memory.victim(Some(&victim)).filter(is_free) }
    }

    /// Takes the entry out of memory: to disk if there is one, or else out of the cache.
    pub(super) fn move_out(
        &self,
        locked: &Locked<'_>,
        key: &[u8],
        wakeups: &mut Wakeups,
    ) -> Result<()> {
        let Some(kept) = self.memory().get(key) else { return Ok(()) };
        if kept.entry.life.deadline.has_passed(self.engine.timeline.now()) {
            let expired = self.apply(locked, key, None, wakeups, |_| Ok(()));
            // A copy can go even if the disk has failed, since its row expires no later.
            if expired.is_ok() || !self.is_persistent {
                return expired;
            }
        }
        if self.disk().is_none() {
            return self.apply(locked, key, None, wakeups, evict);
        }
        if !self.is_persistent {
            self.save(key, None, Some(&kept.entry), false)?;
        } else if kept.is_unsaved && self.save(key, Some(&kept), Some(&kept.entry), false).is_err()
        {
            tracing::debug!("an entry's latest reads were not saved");
        }
        self.memory().remove(key, true);
        Ok(())
    }

    /// Writes an entry that is on disk as it is now, with its present deadline.
    pub(super) fn save_again(&self, key: &[u8], kept: &Kept) -> Result<()> {
        if let Some(row) =
            self.save(key, Some(kept), Some(&kept.entry), false)?.filter(|_| kept.in_memory)
        {
            self.memory().note_saved(key, row);
        }
        Ok(())
    }
}

fn evict(entry: &mut LockedEntry<'_>) -> Result<()> {
    entry.evict();
    Ok(())
}
