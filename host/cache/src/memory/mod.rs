//! The entries in memory: shards, each a [table](table) behind a lock, and what spans them.
//!
//! Every mode uses the same shards. Without a backend, or over an overflow disk, they hold the
//! entries themselves. Over a persistent disk or a cluster they hold copies. Nothing here does I/O.
//!
//! Shards are locked by rising number. The clock is read after a shard is locked, so time never
//! runs backwards for a key.
//!
//! The top bits of a key's hash choose its shard. The bounds apply to the whole cache, so each
//! shard reports its growth to a shared total.

pub mod activity;
pub mod alarm;
pub mod capacity;
pub mod edit;
pub mod entry;
pub mod flight;
mod hot_keys;
pub mod loads;
pub mod past;
pub mod renames;
mod resharding;
pub mod shard;
pub mod shards;
pub mod table;

use std::sync::{Arc, OnceLock};

use self::activity::Activity;
use self::alarm::Alarm;
use self::hot_keys::HotCopies;
use self::renames::Renames;
use self::shard::{Shard, ShardGuard, ShardStatus};
use self::table::Table;
use self::table::list::Id;
use crate::base::clock::timeline::Timeline;
use crate::base::error::{Error, Result};
use crate::base::hash::KeyHasher;
use crate::base::random::Random;
use crate::base::reentry;
use crate::base::stats::Count;
use crate::base::stats::Stats;
use crate::base::sweepers::Registration;
use crate::base::sync::atomic::Ordering::{Acquire, SeqCst};
use crate::base::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use crate::base::sync::{Mutex, MutexGuard, Padded};
use crate::base::time::Deadline;
use crate::base::usage::{MAX_SHARD_BITS, Total};
use crate::events::hub::Hub;
use crate::events::sampler::Sampler;
use crate::freshness::past::Past;
use crate::settings::Settings;
use crate::settings::values::Values;

pub(crate) struct Memory {
    /// One for each number of shards that the cache has had. When it changes, the old
    /// shards stay, empty and retired, for threads that are waiting on them.
    layouts: [OnceLock<Layout>; MAX_SHARD_BITS as usize + 1],
    shard_bits: AtomicU32,
    pub contents: Contents,
    pub values: Values,
    pub hasher: KeyHasher,
    pub timeline: Timeline,
    pub events: Arc<Hub>,
    pub sampler: Sampler,
    pub past: Past,
    pub renames: Renames,
    pub activity: Padded<Activity>,
    pub alarm: Padded<Alarm>,
    total: Padded<Total>,
    /// Memory that the backend takes, which counts against the bound.
    pub backend_bytes: AtomicU64,
    /// It is over its bound with nothing to evict, so writes must not add to it.
    pub is_full: AtomicBool,
    /// The next shard to be asked for room.
    eviction_hand: Padded<AtomicU32>,
    /// For work that holds no shard. Each shard has the same.
    settings: Padded<Mutex<Arc<Settings>>>,
    /// Held while counts move between shards.
    resharding: Mutex<()>,
    /// Whether it is to get more shards once it has many entries.
    may_grow: AtomicBool,
    /// How often threads have waited for a shard, until that counts as contention.
    waits: AtomicU32,
    hot_copies: HotCopies,
}

/// What the shards hold.
#[derive(Clone, Copy, PartialEq, Eq)]
#[allow(dead_code, reason = "only backends choose the last two")]
pub(crate) enum Contents {
    AllEntries,
    /// The other entries are in the backend.
    SomeEntries,
    /// Copies of the backend's entries, each with this many words of data for the backend.
    Copies {
        data_words: usize,
    },
}

impl Contents {
    pub fn are_copies(self) -> bool {
        matches!(self, Contents::Copies { .. })
    }

    pub fn new_table(self, hasher: KeyHasher, values: &Values, settings: &Settings) -> Table {
        let data_words = if let Contents::Copies { data_words } = self { data_words } else { 0 };
        Table::new(
            hasher,
            data_words,
            values.weigher.clone(),
            settings.eviction,
            settings.rules.stale_windows,
        )
    }
}

pub(crate) struct Layout {
    hasher: KeyHasher,
    shards: Box<[Padded<Mutex<Shard>>]>,
    /// When each shard's wheel next has work, readable without its lock.
    next_work: Box<[AtomicU64]>,
}

impl Layout {
    fn new(
        hasher: KeyHasher,
        contents: Contents,
        values: &Values,
        settings: &Arc<Settings>,
        status: ShardStatus,
    ) -> Self {
        let numbers = 0..1_usize << hasher.shard_bits();
        let shard = |number: usize| {
            let random = Random::new(hasher.hash(&number.to_le_bytes()));
            let table = contents.new_table(hasher, values, settings);
            Padded(Mutex::new(Shard::new(table, random, Arc::clone(settings), status)))
        };
        Layout {
            hasher,
            shards: numbers.clone().map(shard).collect(),
            next_work: numbers.map(|_| AtomicU64::new(Deadline::NEVER.0)).collect(),
        }
    }
}

impl Memory {
    pub fn new(
        settings: Settings,
        contents: Contents,
        values: Values,
        timeline: Timeline,
        hasher: KeyHasher,
        sweeper: Registration,
    ) -> Self {
        let (now, settings) = (timeline.now(), Arc::new(settings));
        let mut layouts: [OnceLock<Layout>; _] = Default::default();
        layouts[0] = Layout::new(hasher, contents, &values, &settings, ShardStatus::Open).into();
        let past = Past::new(hasher);
        past.set_remembers_all(settings.rules.policy.recalls() == Some(true));
        Memory {
            layouts,
            shard_bits: AtomicU32::new(0),
            contents,
            values,
            hasher,
            timeline,
            events: Arc::default(),
            sampler: Sampler::default(),
            past,
            renames: Renames::default(),
            activity: Padded(Activity::starting(now)),
            alarm: Padded(Alarm::new(sweeper, now)),
            total: Padded::default(),
            backend_bytes: AtomicU64::new(0),
            is_full: AtomicBool::new(false),
            eviction_hand: Padded::default(),
            settings: Padded(Mutex::new(settings)),
            resharding: Mutex::default(),
            may_grow: AtomicBool::new(true),
            waits: AtomicU32::new(0),
            hot_copies: HotCopies::default(),
        }
    }

    /// Locks the shard that holds `hash`, and reads the clock. Fails once the cache is closed.
    pub fn lock(&self, hash: u64) -> Result<ShardGuard<'_>> {
        self.lock_and_guess(hash).map(|(shard, _)| shard)
    }

    /// Also returns the entry that is likely to have this hash.
    #[inline(always)]
    pub fn lock_and_guess(&self, hash: u64) -> Result<(ShardGuard<'_>, Option<Id>)> {
        reentry::check(self.timeline.locks)?;
        loop {
            let layout = self.layout();
            let number = layout.hasher.shard(hash);
            let mut shard = match layout.shards[number].try_lock() {
                Some(shard) => shard,
                None => self.wait_for(&layout.shards[number], hash),
            };
            self.recall_hot_key(&mut shard);
            match shard.status {
                ShardStatus::Open | ShardStatus::Lent => {
                    // The entry travels from memory while the clock is read.
                    let likely = shard.table.likely(hash);
                    return Ok((
                        ShardGuard::new(self, layout, number, shard, self.timeline.now()),
                        likely,
                    ));
                }
                ShardStatus::Retired => {}
                ShardStatus::Closed => return Err(Error::Closed),
            }
        }
    }

    /// [`Memory::lock`], unless that would wait.
    fn try_lock(&self, hash: u64) -> Result<Option<ShardGuard<'_>>> {
        reentry::check(self.timeline.locks)?;
        let layout = self.layout();
        let number = layout.hasher.shard(hash);
        let Some(mut shard) = layout.shards[number].try_lock() else { return Ok(None) };
        self.recall_hot_key(&mut shard);
        let is_open = shard.status == ShardStatus::Open;
        Ok(is_open.then(|| ShardGuard::new(self, layout, number, shard, self.timeline.now())))
    }

    #[cold]
    #[inline(never)]
    fn wait_for<'a>(&self, shard: &'a Mutex<Shard>, hash: u64) -> MutexGuard<'a, Shard> {
        self.reshard_if_contended();
        let mut shard = shard.lock();
        shard.hot_key.note_wait(hash);
        shard
    }

    /// Locks each shard in turn.
    pub fn for_each_shard(&self, mut visit: impl FnMut(&mut ShardGuard<'_>)) -> Result<()> {
        let mut next = Some(0);
        while let Some(hash) = next {
            let mut shard = self.lock(hash)?;
            visit(&mut shard);
            next = shard.next_shard_hash();
        }
        Ok(())
    }

    /// For each shard, a hash that is in it, and when its wheel next has work.
    pub fn next_work(&self) -> impl Iterator<Item = (u64, Deadline)> {
        let Layout { hasher, next_work, .. } = self.layout();
        next_work
            .iter()
            .enumerate()
            .map(|(number, due)| (hasher.hash_at(number, 0), Deadline(due.load(SeqCst))))
    }

    /// Fetches the keys' places in the index, and then their entries, each step for all at once.
    pub fn prefetch(&self, keys: impl Iterator<Item = impl AsRef<[u8]>>) {
        let (mut hashes, layout) = ([0; 32], self.layout());
        let count = hashes
            .iter_mut()
            .zip(keys)
            .map(|(hash, key)| *hash = self.hasher.hash(key.as_ref()))
            .count();
        let shards = || {
            hashes[..count].iter().filter_map(|&hash| {
                Some((layout.shards[layout.hasher.shard(hash)].try_lock()?, hash))
            })
        };
        shards().for_each(|(shard, hash)| shard.table.prefetch_index(hash));
        shards().for_each(|(shard, hash)| _ = shard.table.likely(hash));
    }

    pub fn settings(&self) -> Arc<Settings> {
        Arc::clone(&self.settings.lock())
    }

    /// Every step on an entry runs wholly under the old settings or wholly under the new.
    pub fn set_settings(&self, new: &Arc<Settings>) -> Result<()> {
        let mut shards = self.lock_many(None)?;
        let (old, now) =
            (std::mem::replace(&mut *self.settings.lock(), Arc::clone(new)), shards.guards[0].now);
        for shard in &mut shards.guards {
            shard.settings = Arc::clone(new);
            // The loader may be another.
            shard.loads.forget_setbacks(b"");
            if new.rules.stale_windows != old.rules.stale_windows {
                shard.table.set_stale_windows(new.rules.stale_windows, now);
            }
        }
        self.activity.follow_settings(&old, new, now);
        new.rules.policy.recalls().inspect(|&recalls| self.past.set_remembers_all(recalls));
        self.past.forget_hits();
        drop(shards);
        if new.eviction != old.eviction {
            self.for_each_shard(|shard| shard.table.set_eviction(new.eviction))?;
        }
        Ok(())
    }

    pub fn stats(&self) -> Stats {
        let (_steady, mut stats) = (self.resharding.lock(), Stats::default());
        for mut shard in self.layout().shards.iter().map(|shard| shard.lock()) {
            self.recall_hot_key(&mut shard);
            stats.add(&shard.stats());
        }
        (stats.remembered_keys, stats.remembered_bytes) = (self.past.keys(), self.past.bytes());
        stats.events_missed = self.events.missed();
        (stats.sweep_lag_ms, stats.max_sweep_lag_ms) = self.alarm.lag();
        stats
    }

    #[inline]
    fn layout(&self) -> &Layout {
        self.layouts[self.shard_bits.load(Acquire) as usize]
            .get()
            .expect("a layout is made before it is used")
    }
}
