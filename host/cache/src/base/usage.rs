//! The size of the whole cache, and its limits.

use crate::base::sync::atomic::AtomicU64;
use crate::base::sync::atomic::Ordering::Relaxed;

/// A cache bounded at or below either of these has one shard, and so evicts in exact order.
const EXACT: Usage = Usage { entries: 8192, bytes: 8 << 20 };

/// The least that a shard should be allowed. Each has a part-filled page for every slot size.
const PER_SHARD: Usage = Usage { entries: 256, bytes: 4 << 20 };

pub(crate) const MAX_SHARD_BITS: u32 = 8;

/// An amount of entries and memory: used, or allowed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Usage {
    pub entries: u64,
    pub bytes: u64,
}

impl Usage {
    pub const UNBOUNDED: Usage = Usage { entries: u64::MAX, bytes: u64::MAX };

    /// How many shards suit a cache with this bound, as a power of two.
    pub fn shard_bits(self) -> u32 {
        if self.entries <= EXACT.entries || self.bytes <= EXACT.bytes {
            return 0;
        }
        (self.entries / PER_SHARD.entries)
            .min(self.bytes / PER_SHARD.bytes)
            .ilog2()
            .min(MAX_SHARD_BITS)
    }

    /// Whether a shard of this size has most of its even share of `bound`.
    pub fn is_fair_share_of(self, bound: Usage, shard_bits: u32) -> bool {
        let most = |whole: u64| (whole >> shard_bits) / 8 * 7;
        self.entries >= most(bound.entries) || self.bytes >= most(bound.bytes)
    }
}

/// The sum of what the shards have reported.
#[derive(Default)]
pub(crate) struct Total {
    entries: AtomicU64,
    bytes: AtomicU64,
}

impl Total {
    /// Takes in a shard's change from `before` to `after`.
    pub fn report(&self, before: Usage, after: Usage) {
        if after.entries != before.entries {
            self.entries.fetch_add(after.entries.wrapping_sub(before.entries), Relaxed);
        }
        if after.bytes != before.bytes {
            self.bytes.fetch_add(after.bytes.wrapping_sub(before.bytes), Relaxed);
        }
    }

    #[inline]
    pub fn exceeds(&self, bound: Usage) -> bool {
        self.entries.load(Relaxed) > bound.entries || self.bytes.load(Relaxed) > bound.bytes
    }

    /// Takes off one entry of this size, but only while over `bound`: two threads that both
    /// see one entry too many must not evict two.
    pub fn claim_eviction(&self, bytes: u64, bound: Usage) -> bool {
        let take = |total: &AtomicU64, amount, limit| {
            total
                .fetch_update(Relaxed, Relaxed, |total| (total > limit).then(|| total - amount))
                .is_ok()
        };
        if take(&self.entries, 1, bound.entries) {
            self.bytes.fetch_sub(bytes, Relaxed);
        } else if take(&self.bytes, bytes, bound.bytes) {
            self.entries.fetch_sub(1, Relaxed);
        } else {
            return false;
        }
        true
    }
}
