//! Giving the shards new settings.

use std::sync::Arc;

use super::edit::BackendData;
use super::shard::ShardStatus;
use super::{Layout, Memory};
use crate::base::error::Result;
use crate::base::stats::Count;
use crate::base::sync::atomic::Ordering::Release;
use crate::settings::Settings;

impl Memory {
    /// Every step on an entry runs wholly under the old settings or wholly under the new.
    pub fn set_settings(&self, new: &Arc<Settings>) -> Result<()> {
        let mut shards = self.lock_many(None)?;
        let (old, now) =
            (std::mem::replace(&mut *self.settings.lock(), Arc::clone(new)), shards.guards[0].now);
        for shard in &mut shards.guards {
            shard.settings = Arc::clone(new);
            if new.rules.stale_window() != old.rules.stale_window() {
                shard.table.set_stale_window(new.rules.stale_window(), now);
            }
        }
        self.activity.follow_settings(&old, new, now);
        drop(shards);
        if new.eviction != old.eviction {
            self.for_each_shard(|shard| shard.table.set_eviction(new.eviction))?;
        }
        Ok(())
    }

    /// Moves the entries to as many shards as suit the bound. That stops the cache, so a small
    /// change of the bound is not worth it.
    pub fn reshard(&self) -> Result<()> {
        let (_alone, settings) = (self.resharding.lock(), self.settings());
        let (present, ideal) = (self.layout().hasher.shard_bits(), settings.bound.shard_bits());
        if ideal.abs_diff(present) <= 1 && (ideal == 0) <= (present == 0) {
            return Ok(());
        }
        let hasher = self.hasher.with_shard_bits(ideal);
        let layout = self.layouts[ideal as usize]
            .get_or_init(|| Layout::new(hasher, self.contents, &settings, ShardStatus::Retired));
        let mut old = self.lock_many(None)?;
        let mut new = self.lock_in(layout, None);
        for shard in &mut new.guards {
            (shard.status, shard.settings) = (ShardStatus::Open, Arc::clone(&settings));
            drop(shard.take_table());
        }
        for shard in &mut old.guards {
            let mut table = shard.take_table();
            for id in table.ids() {
                let (entry, now) = (table.entry(id), shard.now);
                let hash = hasher.hash(entry.key);
                let target = &mut new.of(hash).table;
                let moved = target.insert(hash, entry.key, entry.stored(), now);
                target.set_data(moved, &BackendData::from_words(table.data(id)));
                target.set_dirty(moved, entry.header.bits.dirty());
                target.set_locked(moved, entry.header.bits.locked());
            }
            shard.watches.note_changes(|_| true);
            for (key, flight) in shard.flights.drain() {
                new.of(hasher.hash(&key)).flights.insert(key, flight);
            }
            let first = &mut new.guards[0];
            first.hits += std::mem::take(&mut shard.hits);
            first.misses += std::mem::take(&mut shard.misses);
            first.counts.add(&std::mem::take(&mut shard.counts));
            // A retired shard must not keep a replaced plugin alive.
            (shard.status, shard.settings) = (ShardStatus::Retired, Arc::default());
        }
        self.shard_bits.store(ideal, Release);
        Ok(())
    }
}
