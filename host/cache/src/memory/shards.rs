//! Several shards locked together, for a change that no operation may see half of.

use bytes::Bytes;

use super::entry::EntryMut;
use super::flight::LoadOutcome;
use super::shard::{Shard, ShardGuard, ShardStatus};
use super::table::Table;
use super::{Contents, Layout, Memory};
use crate::base::action::Action;
use crate::base::content::Content;
use crate::base::error::{Error, Result};
use crate::base::reentry;
use crate::base::time::Time;
use crate::events::hub::Wakeups;
use crate::events::sampler::{Observation, Observed};
use crate::events::{Event, EventKind};
use crate::settings::CacheAction;

pub(crate) struct Shards<'a> {
    /// By rising number.
    pub guards: Vec<ShardGuard<'a>>,
    /// These three are dropped once all the locks are free.
    tables: Vec<Table>,
    garbage: Vec<Content>,
    pub wakeups: Wakeups,
}

/// The end of all of a cache's entries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Clearing {
    pub action: CacheAction,
    /// When `cache_ttl` or `cache_tti` ran out. `None` if a caller asked for it.
    pub deadline: Option<Time>,
}

impl Memory {
    /// Locks the shards of `hashes`, or with `None` all of them, and then reads the clock.
    pub fn lock_many(&self, hashes: Option<&[u64]>) -> Result<Shards<'_>> {
        reentry::check(self.timeline.locks)?;
        loop {
            let shards = self.lock_in(self.layout(), hashes);
            match shards.guards.first().map_or(ShardStatus::Open, |shard| shard.status) {
                ShardStatus::Open | ShardStatus::Lent => return Ok(shards),
                ShardStatus::Retired => {}
                ShardStatus::Closed => return Err(Error::Closed),
            }
        }
    }

    pub(super) fn lock_in<'a>(&'a self, layout: &'a Layout, hashes: Option<&[u64]>) -> Shards<'a> {
        let mut numbers: Vec<usize> = match hashes {
            Some(hashes) => hashes.iter().map(|&hash| layout.hasher.shard(hash)).collect(),
            None => (0..layout.shards.len()).collect(),
        };
        numbers.sort_unstable();
        numbers.dedup();
        let lock = |number: usize| {
            ShardGuard::new(self, layout, number, layout.shards[number].lock(), Time::default())
        };
        let mut guards: Vec<_> = numbers.into_iter().map(lock).collect();
        guards.iter_mut().for_each(|shard| self.recall_hot_key(shard));
        let now = self.timeline.now();
        guards.iter_mut().for_each(|shard| shard.now = now);
        Shards { guards, tables: Vec::new(), garbage: Vec::new(), wakeups: Wakeups::default() }
    }
}

impl<'a> Shards<'a> {
    /// The shard of a hash that was locked.
    pub fn of(&mut self, hash: u64) -> &mut ShardGuard<'a> {
        let number = self.guards[0].hasher().shard(hash);
        let at = self.guards.partition_point(|shard| shard.number < number);
        &mut self.guards[at]
    }

    /// Expires the entries that were due by `time`, as of then.
    pub fn expire_until(&mut self, time: Time) {
        for shard in self.guards.iter_mut().filter(|shard| !shard.memory.contents.are_copies()) {
            let now = std::mem::replace(&mut shard.now, time);
            while let Some(due) = shard.next_due() {
                due.inspect(|&id| EntryMut::at(shard, id).expire());
            }
            shard.now = now;
        }
    }

    /// Drops every value as of `time`, and keeps the keys.
    pub fn invalidate_all(&mut self, time: Time) {
        self.guards.iter_mut().for_each(|shard| shard.invalidate_all(time));
    }

    pub fn drop_entries(&mut self) {
        let filled = self.guards.iter_mut().filter(|shard| shard.table.usage().entries > 0);
        self.tables.extend(filled.map(ShardGuard::take_table));
    }

    /// Sends an event for each live entry, as all are about to go. Copies and entries that are being
    /// edited are left to the session that clears.
    pub fn publish_cleared_entries(&mut self) {
        let ShardGuard { memory, now, .. } = self.guards[0];
        if !memory.events.wants_cleared_entries() || memory.contents.are_copies() {
            return;
        }
        let (at, has_values) =
            (memory.timeline.calendar(now, now), memory.events.wants_values(EventKind::Removed));
        for table in self.guards.iter().map(|shard| &shard.table) {
            for entry in table
                .scan(0)
                .map(|(_, id)| table.entry(id))
                .filter(|it| !it.header.bits.not_live() && !it.header.bits.locked())
            {
                let value = has_values.then(|| entry.snapshot().value);
                let event = Event::of_clear(Bytes::copy_from_slice(entry.key), value, at);
                memory.events.publish(&event, &mut self.wakeups);
            }
        }
    }

    /// Tells loads, watches and a shadow that the entries are about to go. Returns the event for subscribers.
    pub fn announce(&mut self, Clearing { action, deadline }: Clearing) -> Event {
        let ShardGuard { memory, now, .. } = self.guards[0];
        for shard in &mut self.guards {
            shard.supersede_loads();
            let Shard { watches, table, .. } = &mut **shard;
            watches.note_changes(|key| {
                memory.contents != Contents::AllEntries
                    || table.find(memory.hasher.hash(key), key).is_some()
            });
        }
        memory.past.forget_remembered();
        memory.sampler.record(Observation::new(b"", now, Observed::Clear));
        Event {
            deadline: deadline.map(|deadline| memory.timeline.calendar(deadline, now)),
            action: match action {
                CacheAction::Clear => None,
                CacheAction::Invalidate => Some(Action::Invalidate),
                CacheAction::Destroy => Some(Action::Destroy),
            },
            ..Event::new(EventKind::Cleared, memory.timeline.calendar(now, now))
        }
    }

    /// Makes every later operation fail, and ends all subscriptions.
    pub fn close(&mut self) {
        self.drop_entries();
        for shard in &mut self.guards {
            shard.status = ShardStatus::Closed;
            shard.loads.end_all(&LoadOutcome::Done(Err(Error::Closed)), &mut self.wakeups);
        }
        self.guards[0].memory.events.close(&mut self.wakeups);
    }
}

impl ShardGuard<'_> {
    /// Copies are left to follow their backend.
    fn invalidate_all(&mut self, time: Time) {
        if !self.memory.contents.are_copies() {
            // The keys may be due between `time` and now, and the wheel must not pass them.
            let now = std::mem::replace(&mut self.now, time);
            self.table.ids().into_iter().for_each(|id| EntryMut::at(self, id).invalidate(time));
            self.now = now;
        }
    }
}

impl Drop for Shards<'_> {
    fn drop(&mut self) {
        for shard in &mut self.guards {
            self.wakeups.take_from(&mut shard.wakeups);
            self.garbage.append(&mut shard.table.take_garbage());
        }
    }
}
