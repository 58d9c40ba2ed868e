//! A cache's settings, as its shards read them.

use std::path::PathBuf;
use std::time::Duration;

use crate::bounds::Usage;
use crate::cache::Loader;
use crate::external::WriteThrough;
use crate::names::named;
use crate::policy::{Action, ClientTtl, OnFailure, Policy, Rules};
use crate::store::Store;
use crate::{Error, Eviction, Result};

/// When expired entries give up their memory and send their events. Either way, an entry is
/// absent for every operation from its deadline on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ExpiryMode {
    /// At the deadline, by a background thread.
    #[default]
    Eager,
    /// When touched or evicted, or by [`Cache::sweep`](crate::Cache::sweep).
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
    pub bound: Usage,
    pub max_key_size: usize,
    pub max_value_size: usize,
    pub eviction: Eviction,
    pub expiry: ExpiryMode,
    pub sweep_interval: Option<Duration>,
    pub cache_ttl: Option<CacheTimeout>,
    pub cache_tti: Option<CacheTimeout>,
    pub loader: Option<Loader>,
    pub stale_while_revalidate: Duration,
    pub stale_if_error: Duration,
    pub write_through: Option<WriteThrough>,
    pub storage: Storage,
    pub max_disk: u64,
    pub overflow_after_idle: Option<Duration>,
    pub sync: SyncMode,
    #[cfg(feature = "cluster")]
    pub cluster: Option<crate::cluster::Membership>,
}

impl Default for Settings {
    fn default() -> Self {
        Settings {
            rules: Rules {
                policy: Policy::none(),
                action: Action::default(),
                on_failure: OnFailure::default(),
                client_ttl: ClientTtl::default(),
                max_ttl: u64::MAX,
                invalidated_ttl: Duration::from_hours(24),
            },
            bound: Usage::UNBOUNDED,
            max_key_size: 16 << 10,
            max_value_size: 16 << 20,
            eviction: Eviction::default(),
            expiry: ExpiryMode::default(),
            sweep_interval: None,
            cache_ttl: None,
            cache_tti: None,
            loader: None,
            stale_while_revalidate: Duration::ZERO,
            stale_if_error: Duration::ZERO,
            write_through: None,
            storage: Storage::Memory,
            max_disk: u64::MAX,
            overflow_after_idle: None,
            sync: SyncMode::default(),
            #[cfg(feature = "cluster")]
            cluster: None,
        }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<()> {
        #[cfg(feature = "cluster")]
        self.cluster.iter().try_for_each(|membership| membership.check(self))?;
        let smallest_entry = Store::bytes_for(1);
        let is_zero =
            |timeout: Option<CacheTimeout>| timeout.is_some_and(|timeout| timeout.after.is_zero());
        let problem = if self.bound.entries == 0 {
            "max_entries is 0, so nothing could be stored; leave it out for no bound".to_owned()
        } else if self.bound.bytes < smallest_entry {
            format!(
                "max_memory is {} bytes, and the smallest entry needs {smallest_entry}",
                self.bound.bytes
            )
        } else if self.sweep_interval.is_some_and(|interval| interval.is_zero()) {
            "sweep_interval is 0; leave it out to sweep at each deadline".to_owned()
        } else if self.sweep_interval.is_some() && self.expiry == ExpiryMode::Lazy {
            "sweep_interval is set, but a cache with lazy expiry is never swept; remove one of the two".to_owned()
        } else if is_zero(self.cache_ttl) || is_zero(self.cache_tti) {
            "cache_ttl and cache_tti must be longer than 0; leave them out for never".to_owned()
        } else if self.rules.policy.rule.is_some_and(|rule| !rule.answers_create()) {
            "a fixed rule's on_create must be a duration, now or never".to_owned()
        } else if let Some(problem) = self.storage_problem() {
            problem.to_owned()
        } else {
            return Ok(());
        };
        Err(Error::InvalidSetting(problem))
    }

    fn storage_problem(&self) -> Option<&'static str> {
        let has_disk = self.storage != Storage::Memory;
        let problems = [
            (
                !self.stale_window().is_zero() && self.loader.is_none(),
                "stale_while_revalidate and stale_if_error need a loader or an origin to refresh from",
            ),
            (
                self.stale_window() > Duration::from_hours(100 * 365 * 24),
                "stale_while_revalidate and stale_if_error can be 100 years at most",
            ),
            (
                self.has_tiers() && self.expires_as_a_whole(),
                "cache_ttl and cache_tti work only in memory, without write-through",
            ),
            (
                !has_disk && self.max_disk != u64::MAX,
                "max_disk needs overflow or persistent storage",
            ),
            (
                !has_disk && self.overflow_after_idle.is_some(),
                "overflow_after_idle needs overflow or persistent storage",
            ),
            (
                self.overflow_after_idle.is_some_and(|idle| idle.is_zero()),
                "overflow_after_idle is 0; leave it out for never",
            ),
            (
                self.sync == SyncMode::Always && !matches!(self.storage, Storage::Persistent(_)),
                "sync needs persistent storage",
            ),
            (
                has_disk && self.max_key_size > MAX_DISK_KEY,
                "with a disk, max_key_size can be 65,000 bytes at most",
            ),
            (
                has_disk && self.max_value_size > 1 << 30,
                "with a disk, max_value_size can be 1 GiB at most",
            ),
        ];
        problems.into_iter().find_map(|(applies, problem)| applies.then_some(problem))
    }

    pub fn check_change_from(&self, old: &Settings) -> Result<()> {
        #[cfg(feature = "cluster")]
        if self.cluster != old.cluster {
            let problem = "a running cache cannot change its cluster, its name there or its scope";
            return Err(Error::InvalidSetting(problem.to_owned()));
        }
        if self.storage == old.storage && self.has_tiers() == old.has_tiers() {
            return Ok(());
        }
        let problem =
            "a running cache cannot change its storage or, in memory, whether it writes through";
        Err(Error::InvalidSetting(problem.to_owned()))
    }

    /// `policy`, with the answers that this cache cannot carry out turned into failures.
    pub fn confine(&self, policy: Policy) -> Policy {
        #[cfg(feature = "cluster")]
        if let Some(membership) = &self.cluster {
            return crate::cluster::confine(policy, membership.scope);
        }
        policy
    }

    pub fn is_clustered(&self) -> bool {
        #[cfg(feature = "cluster")]
        return self.cluster.is_some();
        #[cfg(not(feature = "cluster"))]
        false
    }

    /// Whether the entries outlive this process, so that a failing policy should not empty them.
    pub fn is_lasting(&self) -> bool {
        self.is_clustered() || matches!(self.storage, Storage::Persistent(_))
    }

    /// Whether `bound` limits the entries, and not only those in memory.
    pub fn evicts_at_bound(&self) -> bool {
        self.storage == Storage::Memory && !self.is_clustered()
    }

    pub fn has_tiers(&self) -> bool {
        self.storage != Storage::Memory || self.write_through.is_some()
    }

    /// How long a value is kept past its deadline.
    pub fn stale_window(&self) -> Duration {
        self.stale_while_revalidate.max(self.stale_if_error)
    }

    #[inline]
    pub fn expires_as_a_whole(&self) -> bool {
        self.cache_ttl.is_some() || self.cache_tti.is_some()
    }

    /// Refuses an entry that is over a limit.
    #[inline]
    pub fn check_size(&self, key: &[u8], value: &[u8]) -> Result<()> {
        if key.len() > self.max_key_size {
            return Err(Error::KeyTooLarge { size: key.len(), limit: self.max_key_size });
        }
        if value.len() > self.max_value_size {
            return Err(Error::ValueTooLarge { size: value.len(), limit: self.max_value_size });
        }
        match Store::bytes_for(key.len() + value.len()) {
            size if size > self.bound.bytes => {
                Err(Error::EntryTooLarge { size, limit: self.bound.bytes })
            }
            _ => Ok(()),
        }
    }
}
