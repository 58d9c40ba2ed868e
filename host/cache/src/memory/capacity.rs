//! Keeping the whole cache within its bound.
//!
//! A write makes room in its own shard, under the lock that it already holds. Only a shard with
//! less than its share, or with nothing else to give, asks the others.

use super::entry::EntryMut;
use super::shard::{Shard, ShardGuard};
use super::table::list::Id;
use super::table::wheel::Step;
use super::{Contents, Memory};
use crate::base::content::ContentRef;
use crate::base::error::{Error, Result};
use crate::base::hash::KeyHasher;
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::base::usage::Usage;
use crate::settings::values::Values;
use crate::settings::{Eviction, Settings};

/// What has been done with an entry that was chosen for eviction.
pub(crate) enum Disposal {
    /// It may be removed now.
    Remove,
    /// Its key has been locked, and it leaves later. Until [`Memory::return_claims`] it counts as gone.
    Later,
    /// It stays, and no more are to be chosen.
    Stop,
}

/// How much room to make.
#[derive(Clone, Copy)]
pub(crate) struct Goal {
    /// `None` for the cache's own.
    pub bound: Option<Usage>,
    /// Whether to wait for a shard that is locked, or pass it over.
    pub waits: bool,
}

impl Goal {
    pub const OWN_BOUND: Goal = Goal { bound: None, waits: true };
}

impl Memory {
    /// Offers entries to `dispose` until the cache is within its bound. The key that has just been
    /// `written` is spared, and if its shard is still locked, that gives first.
    #[inline(never)]
    pub fn make_room(
        &self,
        goal: Goal,
        locked: Option<(ShardGuard<'_>, Option<Id>)>,
        written: Option<&[u8]>,
        mut dispose: impl FnMut(&mut ShardGuard<'_>, Id) -> Disposal,
    ) {
        let bound = match locked {
            None => goal.bound.unwrap_or_else(|| self.bound(&self.settings())),
            Some((mut shard, spared)) => {
                let (bound, is_only_shard) =
                    (self.bound(&shard.settings), shard.hasher().shard_bits() == 0);
                shard.report_usage();
                while self.total.exceeds(bound)
                    && shard.free_one(bound, spared, is_only_shard, &mut dispose) == Some(true)
                {
                }
                bound
            }
        };
        if goal.waits {
            self.reshard_if_grown();
        }
        // Shards that have their share give first; after a fruitless round, any.
        let hasher = self.layout().hasher;
        let (shards, mut refusals) = (1 << hasher.shard_bits(), 0);
        while self.total.exceeds(bound) && refusals < 2 * shards {
            let number = self.eviction_hand.fetch_add(1, Relaxed) as usize % shards;
            let hash = hasher.hash_at(number, 0);
            let locked = if goal.waits { self.lock(hash).map(Some) } else { self.try_lock(hash) };
            let Ok(locked) = locked else { return };
            let Some(mut shard) = locked else {
                refusals += 1;
                continue;
            };
            let found = written.and_then(|key| shard.find(key));
            let spared =
                found.filter(|&id| !shard.table.header(id).deadline().has_passed(shard.now));
            let Some(freed) = shard.free_one(bound, spared, refusals >= shards, &mut dispose)
            else {
                return;
            };
            refusals = if freed { refusals / shards * shards } else { refusals + 1 };
        }
    }

    /// Counts the entries again that were to leave [later](Disposal::Later), whether or not they have.
    pub fn return_claims(&self, claimed: Usage) {
        self.total.report(Usage::default(), claimed);
    }

    /// What the entries may take.
    pub fn bound(&self, settings: &Settings) -> Usage {
        settings.bound.less_overhead(self.overhead())
    }

    /// The bytes that the backend takes, and what is remembered of expired values.
    pub fn overhead(&self) -> u64 {
        self.backend_bytes.load(Relaxed) + self.past.bytes()
    }

    /// False if eviction has nothing to take. It waits for no shard.
    pub fn may_have_victims(&self) -> bool {
        let has_none = |shard: ShardGuard<'_>| match shard.settings.eviction {
            Eviction::Volatile => shard.table.timed_values() + shard.table.invalidated() == 0,
            _ => shard.table.usage().entries == 0,
        };
        !self.next_work().all(|(hash, _)| match self.try_lock(hash) {
            Ok(shard) => shard.is_some_and(has_none),
            Err(_) => true,
        })
    }

    pub fn usage(&self) -> Usage {
        self.total.usage()
    }

    pub fn check_size(&self, key: &[u8], value: ContentRef<'_>) -> Result<()> {
        self.lock(self.hasher.hash(key))?.check_size(key, value)
    }

    pub fn exceeds(&self, bound: Usage) -> bool {
        self.total.exceeds(bound)
    }
}

impl ShardGuard<'_> {
    /// Does a step of the wheel's work, unless it has none. Some steps find an entry that is due.
    #[inline]
    pub fn next_due(&mut self) -> Option<Option<Id>> {
        let now = self.now;
        match self.table.step(now) {
            Step::Idle => None,
            Step::Due(id) if self.table.header(id).bits.locked() => {
                // Until its key is released, so that it holds up no other.
                self.table.suspend_timer(id);
                Some(None)
            }
            Step::Due(id) => Some(Some(id)),
            Step::Refiled => Some(None),
        }
    }

    /// Frees an expired entry, or else an invalidated or a live one. Returns whether it could, or `None` to stop.
    #[inline]
    fn free_one(
        &mut self,
        bound: Usage,
        spared: Option<Id>,
        insist: bool,
        dispose: &mut impl FnMut(&mut ShardGuard<'_>, Id) -> Disposal,
    ) -> Option<bool> {
        if !self.memory.contents.are_copies()
            && let Some(id) = std::iter::from_fn(|| self.next_due()).flatten().next()
        {
            EntryMut::at(self, id).expire();
            self.report_usage();
            return Some(true);
        }
        let may_give = insist || self.table.invalidated() > 0 || self.has_its_share(bound, spared);
        let Some(victim) = may_give.then(|| self.table.victim(spared)).flatten() else {
            return Some(false);
        };
        let claim = self.usage_of(victim);
        self.report_usage();
        if !self.memory.total.claim_eviction(claim.bytes, bound) {
            return Some(false);
        }
        match dispose(self, victim) {
            Disposal::Remove => {
                self.table.evict(victim);
                self.reported = self.table.usage();
            }
            Disposal::Later => {}
            Disposal::Stop => {
                self.memory.return_claims(claim);
                return None;
            }
        }
        Some(true)
    }

    pub fn usage_of(&self, id: Id) -> Usage {
        Usage { entries: 1, bytes: self.table.bytes_of(id) }
    }

    /// `spared` does not count, or one large value would flush its shard.
    fn has_its_share(&self, bound: Usage, spared: Option<Id>) -> bool {
        let mut usage = self.table.usage();
        usage.bytes -= spared.map_or(0, |id| self.usage_of(id).bytes);
        usage.is_fair_share_of(bound, self.hasher().shard_bits())
    }
}

impl Shard {
    /// Refuses an entry that is over a limit, or that the external store could not give back.
    #[inline(always)]
    pub fn check_size(&self, key: &[u8], value: ContentRef<'_>) -> Result<()> {
        let Settings { max_key_size, max_value_size, bound, .. } = *self.settings;
        if key.len() > max_key_size {
            return Err(Error::KeyTooLarge { size: key.len(), limit: max_key_size });
        }
        if value.size() > max_value_size {
            return Err(Error::ValueTooLarge { size: value.size(), limit: max_value_size });
        }
        if value.collection().is_some() && self.settings.write_through.is_some() {
            return Err(Error::CollectionNotStorable);
        }
        match self.table.bytes_for(key, value) {
            size if size > bound.bytes => Err(Error::EntryTooLarge { size, limit: bound.bytes }),
            _ => Ok(()),
        }
    }
}

/// Refuses a bound that no entry fits.
pub(crate) fn check_bound(settings: &Settings) -> Result<()> {
    let table =
        Contents::AllEntries.new_table(KeyHasher::new(Some(0)), &Values::default(), settings);
    match (settings.bound.bytes, table.bytes_for(b"k", ContentRef::Bytes(b""))) {
        (bytes, smallest) if bytes < smallest => Err(Error::InvalidSetting(format!(
            "max_memory is {bytes} bytes, and the smallest entry needs {smallest}"
        ))),
        _ => Ok(()),
    }
}
