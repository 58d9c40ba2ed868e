//! How many shards a cache has.
//!
//! It starts with one, which takes the least memory and evicts best. It gets more when threads keep
//! waiting for each other, or as soon as it shows that it will be large. Moving the entries stops the
//! cache, so that is done while there are few. One thread alone always gets the same shards.

use std::num::NonZero;
use std::sync::{Arc, LazyLock};

use super::shard::ShardStatus;
use super::{Layout, Memory};
use crate::base::error::Result;
use crate::base::stats::Count;
use crate::base::sync::atomic::Ordering::{Relaxed, Release};
use crate::base::usage::{MAX_SHARD_BITS, Usage};
use crate::settings::{Eviction, Settings};

/// Within either of these bounds, the simple orders keep one shard, and so are exact.
const EXACT: Usage = Usage { entries: 8192, bytes: 8 << 20 };
/// Within either of these, the entries can be moved in a few milliseconds, so that can wait for contention.
const SMALL: Usage = Usage { entries: 16_384, bytes: 8 << 20 };
/// A larger cache gets all its shards at this many entries.
const GROWN: u64 = 2048;
/// The least that a shard should be allowed. Each has a part-filled page for every slot size.
const PER_SHARD: Usage = Usage { entries: 128, bytes: 4 << 20 };
/// Threads must have waited this often to count as contention. Shuttle needs it sooner.
const WAITS: u32 = if cfg!(test) { 1 } else { 256 };

pub(super) static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));

/// The most shards that suit the settings, as a power of two.
fn max_shard_bits(Settings { bound, eviction, .. }: &Settings) -> u32 {
    if !matches!(eviction, Eviction::Adaptive | Eviction::Volatile) && is_within(*bound, EXACT) {
        return 0;
    }
    let by_bytes = (bound.bytes / PER_SHARD.bytes).max((bound.bytes >> 19).min(8));
    (bound.entries / PER_SHARD.entries).min(by_bytes).max(1).ilog2().min(MAX_SHARD_BITS)
}

fn is_within(bound: Usage, limit: Usage) -> bool {
    bound.entries <= limit.entries || bound.bytes <= limit.bytes
}

impl Memory {
    /// For a thread that holds no shard, and has added entries.
    #[inline]
    pub(super) fn reshard_if_grown(&self) {
        if self.total.entries() > GROWN && self.may_grow.load(Relaxed) {
            _ = self.reshard();
        }
    }

    /// For a thread that holds no shard, and is about to wait for one.
    pub(super) fn reshard_if_contended(&self) {
        if self.waits.load(Relaxed) < WAITS && self.waits.fetch_add(1, Relaxed) + 1 == WAITS {
            _ = self.reshard();
        }
    }

    /// Moves the entries to as many shards as suit the settings and the use so far.
    pub fn reshard(&self) -> Result<()> {
        let _alone = self.resharding.lock();
        let (settings, present) = (self.settings(), self.layout().hasher.shard_bits());
        let (most, is_small) = (max_shard_bits(&settings), is_within(settings.bound, SMALL));
        let is_grown = !is_small && self.total.entries() > GROWN;
        self.may_grow.store(!is_small && !is_grown, Relaxed);
        let wanted = match self.waits.load(Relaxed) {
            _ if is_grown => most,
            WAITS.. => most.min((16 * *CORES).ilog2()),
            _ => 0,
        };
        // A small change is not worth stopping the cache for.
        if wanted > present + 1 || (wanted > 0 && present == 0) {
            self.move_entries(wanted)
        } else if most + 1 < present || (most == 0 && present > 0) {
            self.move_entries(most)
        } else {
            Ok(())
        }
    }

    fn move_entries(&self, shard_bits: u32) -> Result<()> {
        let hasher = self.hasher.with_shard_bits(shard_bits);
        let layout = self.layouts[shard_bits as usize].get_or_init(|| {
            Layout::new(hasher, self.contents, &self.values, &Arc::default(), ShardStatus::Retired)
        });
        let mut old = self.lock_many(None)?;
        let mut new = self.lock_in(layout, None);
        for shard in &mut new.guards {
            (shard.status, shard.settings) =
                (ShardStatus::Open, Arc::clone(&old.guards[0].settings));
            drop(shard.take_table());
        }
        for shard in &mut old.guards {
            let mut table = shard.take_table();
            for id in table.ids() {
                let hash = hasher.hash(table.entry(id).key);
                new.of(hash).table.insert_from(hash, &table, id, shard.now);
            }
            for (key, flag) in shard.watches.flags.drain() {
                new.of(hasher.hash(&key)).watches.flags.insert(key, flag);
            }
            shard.loads.move_to(&mut new, hasher);
            let first = &mut new.guards[0];
            first.hits += std::mem::take(&mut shard.hits);
            first.misses += std::mem::take(&mut shard.misses);
            first.counts.add(&std::mem::take(&mut shard.counts));
            // A retired shard must not keep a replaced plugin alive.
            (shard.status, shard.settings) = (ShardStatus::Retired, Arc::default());
        }
        self.shard_bits.store(shard_bits, Release);
        Ok(())
    }
}
