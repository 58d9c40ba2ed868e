//! Several shards locked together, for a change that no operation may see half of.

use super::entry::EntryMut;
use super::shard::{Shard, ShardGuard, ShardStatus};
use super::table::Table;
use super::{Contents, Layout, Memory};
use crate::base::action::Action;
use crate::base::error::{Error, Result};
use crate::base::time::Time;
use crate::events::hub::Wakeups;
use crate::events::sampler::{Observation, Observed};
use crate::events::{Event, EventKind};
use crate::settings::CacheAction;

pub(crate) struct Shards<'a> {
    /// By rising number.
    pub guards: Vec<ShardGuard<'a>>,
    /// These two are dropped once the locks are free.
    garbage: Vec<Table>,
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
        Shards { guards, garbage: Vec::new(), wakeups: Wakeups::default() }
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
        self.garbage.extend(filled.map(ShardGuard::take_table));
    }

    /// Tells loads, watches and a shadow that the entries are about to go. Returns the event for subscribers.
    pub fn announce(&mut self, Clearing { action, deadline }: Clearing) -> Event {
        let ShardGuard { memory, now, .. } = self.guards[0];
        for shard in &mut self.guards {
            let Shard { flights, watches, table, .. } = &mut **shard;
            flights.clear();
            watches.note_changes(|key| {
                memory.contents != Contents::AllEntries
                    || table.find(memory.hasher.hash(key), key).is_some()
            });
        }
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
        self.guards.iter_mut().for_each(|shard| shard.status = ShardStatus::Closed);
        self.guards[0].memory.events.close(&mut self.wakeups);
    }
}

impl ShardGuard<'_> {
    /// Copies are left to follow their backend.
    pub fn invalidate_all(&mut self, time: Time) {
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
        self.guards.iter_mut().for_each(|shard| self.wakeups.take_from(&mut shard.wakeups));
    }
}
