//! Ending all entries at once: clearing, closing, and whole-cache expiry.

use std::cell::RefCell;

use bytes::Bytes;

use super::entry::LockedEntry;
use super::session::Session;
use super::{Blocking, Engine};
use crate::backend::{ChangeSet, Intent};
use crate::base::attributes::Selector;
use crate::base::error::{Error, Result};
use crate::base::reentry;
use crate::base::time::Time;
use crate::events::{Event, EventKind};
use crate::memory::Memory;
use crate::memory::activity::first_timeout;
use crate::memory::edit::Location;
use crate::memory::shard::ShardGuard;
use crate::memory::shards::{Clearing, Shards};
use crate::rules::metadata::{EntryState, Snapshot};
use crate::settings::CacheAction;

const BATCH: usize = 256;

impl Engine {
    /// Clears or closes the cache.
    pub fn clear(&self, action: CacheAction) -> Result<()> {
        reentry::check(self.memory.timeline.locks)?;
        let clearing = Clearing { action, deadline: None };
        let Some(backend) = self.shared_backend() else {
            if self.backend.is_none() {
                // In batches, so that the events of what has expired do not all wait for one lock.
                self.sweep()?;
            }
            let mut all = self.lock_keys(None)?;
            return all.clear(clearing).and(all.commit());
        };
        let cleared = self.now().and_then(|_| backend.clear_shared(clearing));
        if action == CacheAction::Destroy {
            backend.close();
            clear_shards(&mut self.memory.lock_many(None)?, clearing);
        }
        cleared
    }

    /// Acts on `cache_ttl` or `cache_tti`, unless another thread has. From the deadline on, every
    /// operation comes here first, so none sees the cache half expired.
    #[inline(never)]
    pub(super) fn expire_cache(&self, blocking: Blocking) -> Result<()> {
        let Memory { activity, timeline, .. } = &*self.memory;
        let is_blocking = blocking == Blocking::Yes;
        let Some(alone) =
            (if is_blocking { Some(self.expiring.lock()) } else { self.expiring.try_lock() })
        else {
            return Ok(());
        };
        let overdue = || {
            let last_uses = activity.last_uses();
            let (deadline, action, which) = first_timeout(last_uses, &self.memory.settings())?;
            let mut stopped = last_uses;
            stopped[which] = None;
            let clearing = Clearing { action, deadline: Some(Time(deadline.0)) };
            deadline.has_passed(timeline.now()).then_some((clearing, last_uses, stopped))
        };
        if let Some(backend) = self.shared_backend() {
            return overdue().map_or(Ok(()), |(clearing, ..)| backend.clear_shared(clearing));
        }
        let Some(keys) = (if is_blocking {
            Some(self.key_locks.lock_all())
        } else {
            self.key_locks.try_lock_all()
        }) else {
            return Ok(());
        };
        // With all of these, no use from before the deadline is still to be noted.
        let mut shards = self.memory.lock_many(None)?;
        let Some((clearing, last_uses, stopped)) = overdue() else { return Ok(()) };
        let cleared = if self.backend.is_none() {
            clear_shards(&mut shards, clearing);
            Some(shards)
        } else {
            drop(shards);
            let mut session = Session::open(self, None, None, Intent::Maintain)?;
            session.clear(clearing).and(session.commit())?;
            None
        };
        activity.update(last_uses, stopped);
        self.memory.alarm.ring_now();
        // The entries are dropped last, since an object's `drop` may call the cache.
        drop((keys, alone, cleared));
        Ok(())
    }
}

/// For a cache whose entries are all in `shards`.
pub(super) fn clear_shards(shards: &mut Shards<'_>, clearing: Clearing) {
    let ShardGuard { memory, now, .. } = shards.guards[0];
    let time = clearing.deadline.unwrap_or(now);
    // Entries whose own deadlines came first still send their events.
    shards.expire_until(time);
    shards.publish_cleared_entries();
    memory.events.publish(&shards.announce(clearing), &mut shards.wakeups);
    shards.guards[0].counts.cleared += 1;
    match clearing.action {
        CacheAction::Clear => shards.drop_entries(),
        CacheAction::Invalidate => shards.invalidate_all(time),
        CacheAction::Destroy => shards.close(),
    }
}

impl Session<'_> {
    /// The same for a session that has all keys. An invalidation is not part of its commit, but
    /// the cache stays overdue until that has been done, also across a crash.
    pub(super) fn clear(&mut self, clearing: Clearing) -> Result<()> {
        let (memory, time) = (&self.engine.memory, clearing.deadline.unwrap_or(self.now));
        match self.expire_others(time) {
            // The sweep is for the events of what has expired, and must not keep the rest from going.
            Ok(()) | Err(Error::Disk(_)) => {}
            Err(error) => return Err(error),
        }
        if memory.events.wants_cleared_entries() {
            self.list_cleared_entries(time);
        }
        if clearing.action == CacheAction::Invalidate {
            let mut shards = memory.lock_many(None)?;
            shards.publish_cleared_entries();
            shards.invalidate_all(time);
            drop(shards);
            self.visit_values(time, |_| true, |entry| entry.inner.invalidate(time))?;
        } else {
            self.changes.clears = true;
            for edit in self.changes.edits.values_mut() {
                (edit.before, edit.after, edit.location) = (
                    None,
                    None,
                    Location { is_in_memory: edit.location.is_in_memory, ..Location::default() },
                );
            }
        }
        self.changes.events.push(memory.lock_many(None)?.announce(clearing));
        self.clearings.push(clearing);
        self.saved.iter_mut().for_each(|saved| saved.has_lasting_step = true);
        Ok(())
    }

    /// Adds an event for each entry that has a value. Those that cannot be read are told of as missed.
    /// Entries that only memory has can still expire, so they send theirs when they go.
    fn list_cleared_entries(&mut self, time: Time) {
        let (memory, ChangeSet { clears, edits, .. }) = (&self.engine.memory, &self.changes);
        let (at, events) = (memory.timeline.calendar(self.now, self.now), RefCell::new(Vec::new()));
        let add = |key: &[u8], entry: Option<Snapshot>| {
            let live = entry.filter(|entry| entry.metadata.is_live(time));
            let event = |entry: Snapshot| {
                Event::of_clear(Bytes::copy_from_slice(key), Some(entry.value), at)
            };
            events.borrow_mut().extend(live.map(event));
        };
        edits.values().for_each(|edit| add(&edit.key, edit.after.clone()));
        let is_only_in_memory = |key: &Bytes| {
            let shard = memory.lock(memory.hasher.hash(key));
            !memory.contents.are_copies() && shard.is_ok_and(|shard| shard.find(key).is_some())
        };
        let is_listed =
            |key: &Bytes| !clears && !edits.contains_key(key) && !is_only_in_memory(key);
        let listed = self.visit_values(time, is_listed, |entry| add(entry.key, entry.export()));
        let missed = listed.err().map(|_| Event { missed: 1, ..Event::new(EventKind::Missed, at) });
        self.changes.events.extend(events.into_inner().into_iter().chain(missed));
    }

    /// Runs `step` on each stored entry that has a value and whose key `is_wanted`.
    fn visit_values(
        &self,
        time: Time,
        is_wanted: impl Fn(&Bytes) -> bool,
        step: impl Fn(&mut LockedEntry<'_>),
    ) -> Result<()> {
        let mut next = Some(0);
        while let Some(from) = next {
            let entries;
            (entries, next) = self.engine.list(from, Selector::ALL, BATCH)?;
            let with_values =
                entries.into_iter().filter(|entry| entry.metadata.state != EntryState::Invalidated);
            let keys: Vec<Bytes> = with_values.map(|entry| entry.key).filter(&is_wanted).collect();
            self.engine.maintain(None, keys, Some(time), &step)?;
        }
        Ok(())
    }
}
