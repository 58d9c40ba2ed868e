//! Taking entries out of memory: out of the cache if there is no backend, and otherwise into it.

use bytes::Bytes;

use super::Engine;
use super::session::Session;
use crate::backend::{Backend, Intent};
use crate::base::attributes::Selector;
use crate::base::error::Result;
use crate::base::reentry;
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::base::usage::Usage;
use crate::events::EventKind;
use crate::memory::capacity::{Disposal, Goal};
use crate::memory::edit::Placement;
use crate::memory::entry::EntryMut;
use crate::memory::shard::ShardGuard;
use crate::memory::table::header::HeaderRef;
use crate::memory::table::list::Id;
use crate::settings::Eviction;

/// The entries that are moved to the backend with one commit.
const BATCH: usize = 64;

impl Engine {
    /// Makes room for the entry `written`, starting in its shard. This is for a cache without a backend.
    #[inline(always)]
    pub(super) fn make_room_from(&self, shard: ShardGuard<'_>, written: Option<Id>, key: &[u8]) {
        let may_fill = shard.settings.eviction == Eviction::Volatile;
        self.memory.make_room(Goal::OWN_BOUND, Some((shard, written)), Some(key), evict_in_place);
        self.make_shared_room(Some(key));
        if may_fill {
            self.note_fullness();
        }
    }

    /// Brings the cache within its bounds. It waits for no key: whoever holds one calls this afterwards.
    pub(super) fn make_room(&self, written: Option<&[u8]>) {
        self.evict_to(Goal::OWN_BOUND, written);
        self.make_shared_room(written);
        if self.backend.is_none() {
            self.note_fullness();
        }
    }

    /// Before a write that would be refused: entries may have gone since, or got deadlines.
    #[inline(always)]
    pub(super) fn make_room_if_full(&self) {
        if self.memory.is_full.load(Relaxed) {
            self.make_room(None);
        }
    }

    #[inline(never)]
    fn note_fullness(&self) {
        let settings = self.memory.settings();
        if settings.eviction != Eviction::Volatile && !self.memory.is_full.load(Relaxed) {
            return;
        }
        let others = self.others_in_own_bound();
        let all = || others.iter().map(|other| &other.memory).chain([&self.memory]);
        let excess = all().map(|memory| memory.usage()).sum::<Usage>().less(settings.bound);
        let is_full = settings.eviction == Eviction::Volatile
            && (excess != Usage::default() || self.is_in_exhausted_bound())
            && !all().any(|memory| memory.may_have_victims());
        for memory in all().filter(|memory| memory.is_full.load(Relaxed) != is_full) {
            memory.is_full.store(is_full, Relaxed);
        }
    }

    pub(super) fn evict_to(&self, goal: Goal, written: Option<&[u8]>) {
        let Some(backend) = self.backend.as_deref() else {
            return self.memory.make_room(goal, None, written, evict_in_place);
        };
        // The disk refuses the next write with the same error, and that reaches a caller.
        if let Err(error) = self.make_room_with(backend, goal, written) {
            tracing::debug!("cannot make room: {error}");
        }
    }

    fn make_room_with(
        &self,
        backend: &dyn Backend,
        goal: Goal,
        written: Option<&[u8]>,
    ) -> Result<()> {
        loop {
            let (mut guard, mut leaving, mut claimed) = (None, Vec::new(), Usage::default());
            self.memory.make_room(goal, None, written, |shard, id| {
                if backend.prepare_drop(shard, id, EventKind::Evicted) {
                    return Disposal::Remove;
                }
                let key = Bytes::copy_from_slice(shard.table.entry(id).key);
                guard = guard.take().or_else(|| self.key_locks.try_lock());
                if leaving.len() == BATCH
                    || !guard
                        .as_mut()
                        .is_some_and(|guard| guard.try_add(self.memory.hasher.hash(&key)))
                {
                    return Disposal::Stop;
                }
                shard.table.set_locked(id, true);
                claimed = Usage {
                    entries: claimed.entries + 1,
                    bytes: claimed.bytes + shard.usage_of(id).bytes,
                };
                leaving.push(key);
                Disposal::Later
            });
            if leaving.is_empty() {
                break;
            }
            let moved = self.move_out(leaving);
            self.memory.return_claims(claimed);
            moved?;
        }
        while let Some(key) = backend.excess_key()?
            && let Some(mut guard) = self.key_locks.try_lock()
            && guard.try_add(self.memory.hasher.hash(&key))
        {
            // It may have moved to memory, or another thread may have made room.
            if backend.excess_key()?.is_some_and(|still| still == key) {
                self.maintain(None, vec![key], None, |entry| entry.evict())?;
            }
        }
        Ok(())
    }

    /// Moves entries, whose keys are locked, from memory to the backend.
    pub(super) fn move_out(&self, keys: Vec<Bytes>) -> Result<()> {
        let mut session = Session::open(self, None, Some(keys), Intent::Maintain)?;
        let in_memory =
            session.changes.edits.values_mut().filter(|edit| edit.location.is_in_memory);
        in_memory.for_each(|edit| edit.placement = Placement::OutOfMemory);
        session.commit().map(drop)
    }

    /// Saves what reads have changed, and waits for the backend to have everything.
    pub fn flush(&self) -> Result<()> {
        let Some(backend) = &self.backend else { return Ok(()) };
        reentry::check(self.memory.timeline.locks)?;
        let mut next =
            Some(0).filter(|_| !backend.is_shared() && self.memory.contents.are_copies());
        while let Some(from) = next {
            let Ok((dirty, rest)) = self.select(from, |header| header.bits.dirty()) else { break };
            if !dirty.is_empty() {
                let _keys = self
                    .key_locks
                    .lock(dirty.iter().map(|key| self.memory.hasher.hash(key)).collect());
                Session::open(self, None, Some(dirty), Intent::Maintain)?.commit()?;
            }
            next = rest;
        }
        backend.flush()
    }

    /// For when the last handle goes. The sweeper may keep the engine a moment longer, but not the directory.
    pub fn shut_down(&self) {
        let Some(backend) = self.backend.as_ref().filter(|backend| !backend.is_shared()) else {
            return;
        };
        if let Err(error) = self.flush() {
            tracing::warn!("the latest reads were not saved: {error}");
        }
        let _all = self.key_locks.lock_all();
        backend.close();
    }

    /// The keys that match among a batch of those in memory, and the hash to go on from.
    pub(super) fn select(
        &self,
        from: u64,
        matches: impl Fn(HeaderRef<'_>) -> bool,
    ) -> Result<(Vec<Bytes>, Option<u64>)> {
        let shard = self.memory.lock(from)?;
        let (ids, next) = shard.scan(from, Selector::ALL, usize::MAX);
        let entries =
            ids.into_iter().map(|id| shard.table.entry(id)).filter(|entry| matches(entry.header));
        Ok((entries.map(|entry| Bytes::copy_from_slice(entry.key)).collect(), next))
    }
}

#[inline]
fn evict_in_place(shard: &mut ShardGuard<'_>, id: Id) -> Disposal {
    let metadata = shard.table.header(id).metadata();
    EntryMut::at(shard, id).record(EventKind::Evicted, metadata, None, None);
    Disposal::Remove
}
