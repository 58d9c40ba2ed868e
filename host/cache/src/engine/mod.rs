//! What the handles to one cache share: its shards, and the few things that span them.
//!
//! Locks are taken in this order: `reconfiguring`, shards by rising number, then any one of
//! `settings`, the event hub, the tap or the sweepers. The clock is read after a shard is locked, so
//! time never runs backwards for a key.

mod alarm;
#[cfg(feature = "cluster")]
mod elsewhere;
mod entry;
mod listing;
mod reconfigure;
mod rehearse;
mod room;
mod shard;
mod sweep;
mod tap;
mod together;
mod visit;
mod watch;
mod whole;

use std::sync::{Arc, OnceLock, Weak};

pub(crate) use alarm::Alarm;
pub(crate) use entry::{Exported, Rejudged};
pub use entry::{LockedEntry, Put};
pub(crate) use listing::list;
pub use listing::{KeyPage, ListedKey};
pub(crate) use rehearse::Effects;
#[cfg(feature = "cluster")]
pub(crate) use rehearse::{Happening, Rehearsal};
use shard::{Guard, Shard, Status};
use tap::Tap;
pub(crate) use tap::{Observation, Operation, Sample, TapQueue};
pub(crate) use together::Shards;
pub use watch::Watch;
use whole::Activity;

use crate::bounds::{MAX_SHARD_BITS, Total};
use crate::clock::{Clock, Timeline};
use crate::events::Hub;
use crate::hash::KeyHasher;
use crate::list::Id;
use crate::settings::Settings;
use crate::stats::{Count, Stats};
use crate::sweepers::Sweepers;
use crate::sync::atomic::Ordering::Acquire;
use crate::sync::atomic::{AtomicU32, AtomicU64};
use crate::sync::{Mutex, Padded};
use crate::time::{Deadline, Time};
use crate::{Error, Policy, Result};

pub(crate) struct Engine {
    /// One for each number of shards that the cache has had. A new bound can call for another
    /// number; the old shards then stay, empty and retired, for threads that are waiting on them.
    layouts: [OnceLock<Layout>; MAX_SHARD_BITS as usize + 1],
    shard_bits: AtomicU32,
    pub hasher: KeyHasher,
    pub timeline: Timeline,
    pub events: Arc<Hub>,
    pub tap: Tap,
    total: Padded<Total>,
    activity: Padded<Activity>,
    alarm: Padded<Alarm>,
    /// The next shard to be asked for room.
    eviction_hand: Padded<AtomicU32>,
    /// For work that holds no shard. Each shard has the same.
    settings: Padded<Mutex<Arc<Settings>>>,
    reconfiguring: Mutex<()>,
}

struct Layout {
    hasher: KeyHasher,
    shards: Box<[Padded<Mutex<Shard>>]>,
    /// When each shard's wheel next has work, readable without its lock.
    next_work: Box<[AtomicU64]>,
}

/// What has happened to the whole cache that keeps a locked shard from being used.
enum Lag {
    Closed,
    Resharded,
    Expired,
}

impl Layout {
    fn new(hasher: KeyHasher, settings: &Arc<Settings>, status: Status) -> Self {
        let numbers = 0..1 << hasher.shard_bits();
        let shard =
            |number| Padded(Mutex::new(Shard::new(hasher, number, Arc::clone(settings), status)));
        Layout {
            hasher,
            shards: numbers.clone().map(shard).collect(),
            next_work: numbers.map(|_| AtomicU64::new(Deadline::NEVER.0)).collect(),
        }
    }
}

impl Engine {
    pub fn start(
        settings: Settings,
        clock: Option<Arc<dyn Clock>>,
        seed: Option<u64>,
        sweepers: Arc<Sweepers>,
    ) -> Result<Arc<Self>> {
        let (settings, hasher, timeline) =
            (Arc::new(settings), KeyHasher::new(seed), Timeline::new(clock));
        let (shard_bits, now) = (settings.bound.shard_bits(), timeline.now());
        let mut layouts: [OnceLock<Layout>; _] = Default::default();
        layouts[shard_bits as usize] =
            Layout::new(hasher.with_shard_bits(shard_bits), &settings, Status::Open).into();
        let engine = Arc::new_cyclic(|engine: &Weak<Engine>| Engine {
            layouts,
            shard_bits: AtomicU32::new(shard_bits),
            hasher,
            timeline,
            events: Arc::default(),
            tap: Tap::default(),
            total: Padded::default(),
            activity: Padded(Activity::starting(now)),
            alarm: Padded(Alarm::new(sweepers.register(engine.clone()), now)),
            eviction_hand: Padded::default(),
            settings: Padded(Mutex::new(settings)),
            reconfiguring: Mutex::default(),
        });
        engine.start_sweeping()?;
        Ok(engine)
    }

    /// Runs `operation` with `key` locked, then makes room for what it wrote.
    #[inline(always)]
    pub fn with_entry<T>(
        &self,
        key: &[u8],
        view: Option<&Policy>,
        operation: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        let hash = self.hasher.hash(key);
        let (mut guard, likely) = self.lock_and_look(hash)?;
        let mut entry = LockedEntry::open(guard.visit(), key, hash, likely, view);
        let result = operation(&mut entry);
        let written = entry.live();
        if guard.has_grown() {
            self.make_room(guard, key, written);
        }
        result
    }

    /// Fetches the keys' places in the index, and then their entries, each step for all at once.
    pub fn prefetch(&self, keys: impl Iterator<Item = impl AsRef<[u8]>>) {
        let mut hashes = [0; 32];
        let count = hashes
            .iter_mut()
            .zip(keys)
            .map(|(hash, key)| *hash = self.hasher.hash(key.as_ref()))
            .count();
        let layout = self.layout();
        let shards = || {
            hashes[..count].iter().filter_map(|&hash| {
                Some((layout.shards[layout.hasher.shard(hash)].try_lock()?, hash))
            })
        };
        shards().for_each(|(shard, hash)| shard.store.prefetch_index(hash));
        shards().for_each(|(shard, hash)| _ = shard.store.likely(hash));
    }

    pub fn settings(&self) -> Arc<Settings> {
        Arc::clone(&self.settings.lock())
    }

    pub fn stats(&self) -> Stats {
        // Resharding moves counts between shards.
        let _steady = self.reconfiguring.lock();
        let mut stats = Stats::default();
        for shard in &self.layout().shards {
            stats.add(&shard.lock().stats());
        }
        stats.events_missed = self.events.missed();
        (stats.sweep_lag_ms, stats.max_sweep_lag_ms) = self.alarm.lag();
        stats
    }

    /// The time, unless the cache is closed.
    pub fn open_now(&self) -> Result<Time> {
        Ok(self.lock(0)?.now)
    }

    #[inline]
    fn layout(&self) -> &Layout {
        self.layouts[self.shard_bits.load(Acquire) as usize]
            .get()
            .expect("a layout is made before it is used")
    }

    /// Locks the shard that holds `hash`, and reads the clock.
    fn lock(&self, hash: u64) -> Result<Guard<'_>> {
        self.lock_and_look(hash).map(|(guard, _)| guard)
    }

    /// Also returns the entry that is likely to have this hash.
    #[inline(always)]
    fn lock_and_look(&self, hash: u64) -> Result<(Guard<'_>, Option<Id>)> {
        loop {
            let layout = self.layout();
            let number = layout.hasher.shard(hash);
            let shard = layout.shards[number].lock();
            // The entry travels from memory while the clock is read.
            let likely = shard.store.likely(hash);
            let guard = Guard::new(self, layout, number, shard, self.timeline.now());
            if guard.status == Status::Open && !guard.settings.expires_as_a_whole() {
                return Ok((guard, likely));
            }
            if let Some(guard) = self.settle_lag(guard)? {
                let likely = guard.store.likely(hash);
                return Ok((guard, likely));
            }
        }
    }

    /// Returns the guard if it can be used, or `None` for: lock again.
    #[inline(never)]
    fn settle_lag<'a>(&self, mut guard: Guard<'a>) -> Result<Option<Guard<'a>>> {
        let Some(lag) = self.lag(&mut guard) else { return Ok(Some(guard)) };
        drop(guard);
        self.catch_up(lag).map(|()| None)
    }

    /// Brings a shard up to date with the whole cache, or says why its lock must be released.
    fn lag(&self, guard: &mut Guard<'_>) -> Option<Lag> {
        match guard.status {
            Status::Closed => return Some(Lag::Closed),
            Status::Retired => return Some(Lag::Resharded),
            Status::Open | Status::Invalidated(_) => guard.visit().finish_invalidation(),
        }
        self.activity.deadline(&guard.settings).has_passed(guard.now).then_some(Lag::Expired)
    }

    fn catch_up(&self, lag: Lag) -> Result<()> {
        match lag {
            Lag::Closed => Err(Error::Closed),
            Lag::Resharded => Ok(()),
            Lag::Expired => self.expire_whole(),
        }
    }

    /// Locks every shard, for a change that no operation may see half of.
    fn lock_all(&self) -> Result<Vec<Guard<'_>>> {
        loop {
            let guards = self.lock_layout(self.layout());
            match guards[0].status {
                Status::Closed => return Err(Error::Closed),
                Status::Retired => {}
                Status::Open | Status::Invalidated(_) => return Ok(guards),
            }
        }
    }

    fn lock_layout<'a>(&'a self, layout: &'a Layout) -> Vec<Guard<'a>> {
        self.lock_shards(layout, 0..layout.shards.len())
    }

    /// Locks these shards, whose numbers rise, and then reads the clock.
    fn lock_shards<'a>(
        &'a self,
        layout: &'a Layout,
        numbers: impl IntoIterator<Item = usize>,
    ) -> Vec<Guard<'a>> {
        let lock = |number: usize| {
            Guard::new(self, layout, number, layout.shards[number].lock(), Time::default())
        };
        let mut guards: Vec<_> = numbers.into_iter().map(lock).collect();
        let now = self.timeline.now();
        guards.iter_mut().for_each(|guard| guard.now = now);
        guards
    }

    /// Locks each shard in turn.
    fn for_each_shard(&self, mut visit: impl FnMut(&mut Guard<'_>)) -> Result<()> {
        let mut next = Some(0);
        while let Some(hash) = next {
            let mut guard = self.lock(hash)?;
            visit(&mut guard);
            next = guard.next_shard_hash();
        }
        Ok(())
    }

    #[cfg(test)]
    pub fn validate(&self) {
        self.for_each_shard(|guard| guard.store.validate()).unwrap();
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.events.close(&mut Default::default());
    }
}
