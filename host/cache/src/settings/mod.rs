//! A cache's settings, as its shards read them.

pub mod external;
pub mod loaded;
pub mod loading;
pub mod values;

use std::path::PathBuf;
use std::time::Duration;

use self::external::WriteThrough;
use self::loading::Loading;
use crate::base::action::Action;
use crate::base::attributes::StaleWindows;
use crate::base::error::{Error, Result};
use crate::base::names::named;
use crate::base::usage::Usage;
use crate::decode::Decode;
use crate::rules::answer::{ClientTtl, OnFailure};
use crate::rules::decide::Rules;
use crate::rules::fixed::FixedRule;
use crate::rules::policy::Policy;

/// When expired entries give up their memory and send their events. Either way, an entry is
/// absent for every operation from its deadline on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ExpiryMode {
    /// At the deadline, by a background thread.
    #[default]
    Eager,
    /// When touched or evicted, or by [`Cache::sweep`](crate::Cache::sweep).
    /// Listing or counting the entries also expires them.
    Lazy,
}

named!(ExpiryMode, "expiry mode", { Eager => "eager", Lazy => "lazy" });

/// What happens when a whole cache expires.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CacheAction {
    /// Drop the entries.
    #[default]
    Clear,
    /// Drop every value and keep the keys.
    Invalidate,
    /// Drop the entries and close the cache.
    Destroy,
}

named!(CacheAction, "cache action", { Clear => "clear", Invalidate => "invalidate", Destroy => "destroy" });

/// Where a cache keeps its entries. The modes with a directory need the crate's `disk` feature.
///
/// With a disk, `max_entries` and `max_memory` bound the part that is in memory, and operations
/// may block on I/O.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Storage {
    /// In memory alone.
    #[default]
    Memory,
    /// What memory has no room for moves to this directory, and comes back when it is used.
    /// The cache starts empty.
    Overflow(PathBuf),
    /// Every entry is in this directory, and memory holds the most used. They survive restarts.
    Persistent(PathBuf),
}

/// When a persistent cache's writes reach the disk itself. Either way, a write that has returned
/// survives the end of the process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SyncMode {
    /// Within about a second, so a loss of power can undo the last second.
    #[default]
    EverySecond,
    /// Before the write returns. Concurrent writes share a sync.
    Always,
}

named!(SyncMode, "sync mode", { EverySecond => "every-second", Always => "always" });

/// Which live entry makes room when a cache is full.
///
/// Every order but `Adaptive` and `Volatile` is exact in a cache bounded to at most 8,192 entries or 8 MiB. A
/// larger cache is split into shards, each with its own order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Eviction {
    /// Weighs recency against frequency by what the cache's misses show. Resists scans and loops.
    #[default]
    Adaptive,
    /// The least recently read or written.
    Lru,
    /// The least often read; among equals, the least recently used.
    /// Counts stop at 65,535, and do not age.
    Lfu,
    /// The oldest.
    Fifo,
    /// The newest, other than the one being written.
    Lifo,
    /// As `Adaptive`, but only an entry that has a deadline, like Redis's `volatile-*`. When the others fill
    /// the cache, writes fail with [`Error::MemoryFull`]. It is for a cache in memory alone.
    Volatile,
}

named!(Eviction, "eviction order", { Adaptive => "adaptive", Lru => "lru", Lfu => "lfu", Fifo => "fifo", Lifo => "lifo", Volatile => "volatile" });

/// The disk's own limit, less what is put before a key.
pub(crate) const MAX_DISK_KEY: usize = 65_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CacheTimeout {
    pub after: Duration,
    pub action: CacheAction,
}

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub rules: Rules,
    /// The policy of `rules` before the backend restricted its answers.
    pub given_policy: Policy,
    pub bound: Usage,
    pub max_key_size: usize,
    pub max_value_size: usize,
    pub eviction: Eviction,
    pub expiry: ExpiryMode,
    pub sweep_interval: Option<Duration>,
    pub cache_ttl: Option<CacheTimeout>,
    pub cache_tti: Option<CacheTimeout>,
    pub loading: Loading,
    pub write_through: Option<WriteThrough>,
    pub max_disk: u64,
    pub overflow_after_idle: Option<Duration>,
    pub sync: SyncMode,
}

impl Default for Settings {
    fn default() -> Self {
        Settings {
            rules: Rules {
                policy: Policy::none(),
                action: Action::default(),
                on_failure: OnFailure::default(),
                client_ttl: ClientTtl::default(),
                decode: Decode::Off,
                max_ttl: u64::MAX,
                invalidated_ttl: Duration::from_hours(24),
                stale_windows: StaleWindows::default(),
                refresh_after: u64::MAX,
            },
            given_policy: Policy::none(),
            bound: Usage::UNBOUNDED,
            max_key_size: 16 << 10,
            max_value_size: 16 << 20,
            eviction: Eviction::default(),
            expiry: ExpiryMode::default(),
            sweep_interval: None,
            cache_ttl: None,
            cache_tti: None,
            loading: Loading::default(),
            write_through: None,
            max_disk: u64::MAX,
            overflow_after_idle: None,
            sync: SyncMode::default(),
        }
    }
}

impl Policy {
    /// Whether its hooks ask about expired values. `None` for a native policy, which shows that only by asking.
    pub(crate) fn recalls(&self) -> Option<bool> {
        self.plugin().map(|plugin| plugin.recalls()).or(self.hooks.is_none().then_some(false))
    }
}

impl Settings {
    pub fn validate(&self, storage: &Storage) -> Result<()> {
        let (has_disk, stale_window) =
            (*storage != Storage::Memory, self.rules.stale_windows.longest());
        let is_zero = |duration: Option<Duration>| duration == Some(Duration::ZERO);
        #[rustfmt::skip]
        let problems = [
            (self.bound.entries == 0,
             "max_entries is 0, so nothing could be stored; leave it out for no bound"),
            (is_zero(self.sweep_interval),
             "sweep_interval is 0; leave it out to sweep at each deadline"),
            (self.sweep_interval.is_some() && self.expiry == ExpiryMode::Lazy,
             "sweep_interval is set, but a cache with lazy expiry is never swept; remove one of the two"),
            (self.timeouts().iter().flatten().any(|timeout| timeout.after.is_zero()),
             "cache_ttl and cache_tti must be longer than 0; leave them out for never"),
            (self.rules.policy.rule.is_some_and(|rule| !rule.answers_create()),
             "a fixed rule's on_create must be a duration, now or never"),
            (!self.rules.stale_windows.while_revalidate.is_zero() && self.loading.loader_for_one().is_none(),
             "refreshes within stale_while_revalidate need a loader or an origin"),
            (self.rules.refresh_after != u64::MAX && self.loading.loader_for_one().is_none(),
             "refresh_after needs a loader or an origin"),
            (is_zero(self.loading.timeout),
             "load_timeout is 0, so every load would be given up; leave it out for never"),
            (self.loading.backoff.0 > self.loading.backoff.1,
             "load_backoff's first pause is longer than its longest"),
            (stale_window > StaleWindows::LONGEST,
             "stale_while_revalidate and stale_if_error can be 100 years at most"),
            (!has_disk && self.max_disk != u64::MAX,
             "max_disk needs overflow or persistent storage"),
            (!has_disk && self.overflow_after_idle.is_some(),
             "overflow_after_idle needs overflow or persistent storage"),
            (is_zero(self.overflow_after_idle),
             "overflow_after_idle is 0; leave it out for never"),
            (self.sync == SyncMode::Always && !matches!(storage, Storage::Persistent(_)),
             "sync needs persistent storage"),
            (has_disk && self.max_key_size > MAX_DISK_KEY,
             "with a disk, max_key_size can be 65,000 bytes at most"),
            (has_disk && self.max_value_size > 1 << 30,
             "with a disk, max_value_size can be 1 GiB at most"),
        ];
        let problem = problems.into_iter().find(|(applies, _)| *applies);
        problem.map_or(Ok(()), |(_, problem)| Err(Error::InvalidSetting(problem.to_owned())))
    }

    /// Whether a hit only counts itself, so that it does not matter when that is done.
    pub fn reads_change_nothing(&self) -> bool {
        let Policy { hooks, rule, .. } = &self.rules.policy;
        let has_no_hook = hooks.is_none()
            || self.rules.policy.plugin().is_some_and(|plugin| !plugin.has_access_hook());
        has_no_hook
            && rule.is_none_or(FixedRule::ignores_reads)
            && !self.has_timeouts()
            && !matches!(self.eviction, Eviction::Lru | Eviction::Lfu)
    }

    /// `cache_ttl` and `cache_tti`.
    pub fn timeouts(&self) -> [Option<CacheTimeout>; 2] {
        [self.cache_ttl, self.cache_tti]
    }

    #[inline]
    pub fn has_timeouts(&self) -> bool {
        self.cache_ttl.is_some() || self.cache_tti.is_some()
    }
}
