//! The size of the whole cache, and its limits.

use crate::base::sync::atomic::AtomicU64;
use crate::base::sync::atomic::Ordering::Relaxed;

pub(crate) const MAX_SHARD_BITS: u32 = 8;

/// An amount of entries and memory: used, or allowed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Usage {
    pub entries: u64,
    pub bytes: u64,
}

impl Usage {
    pub const UNBOUNDED: Usage = Usage { entries: u64::MAX, bytes: u64::MAX };

    pub fn less(self, other: Usage) -> Usage {
        Usage {
            entries: self.entries.saturating_sub(other.entries),
            bytes: self.bytes.saturating_sub(other.bytes),
        }
    }

    /// The bound that makes a cache of this size give up `excess`, and limits nothing else.
    pub fn shrunk_by(self, excess: Usage) -> Usage {
        let limit = |used: u64, over| if over == 0 { u64::MAX } else { used.saturating_sub(over) };
        Usage {
            entries: limit(self.entries, excess.entries),
            bytes: limit(self.bytes, excess.bytes),
        }
    }

    /// What this bound leaves for entries. All else gets up to half of the bytes.
    pub fn less_overhead(self, overhead: u64) -> Usage {
        Usage { bytes: self.bytes - overhead.min(self.bytes / 2), ..self }
    }

    /// Whether a shard of this size has most of its even share of `bound`.
    pub fn is_fair_share_of(self, bound: Usage, shard_bits: u32) -> bool {
        let most = |whole: u64| (whole >> shard_bits) / 8 * 7;
        self.entries >= most(bound.entries) || self.bytes >= most(bound.bytes)
    }
}

impl std::iter::Sum for Usage {
    fn sum<I: Iterator<Item = Usage>>(parts: I) -> Usage {
        parts.fold(Usage::default(), |sum, part| Usage {
            entries: sum.entries.saturating_add(part.entries),
            bytes: sum.bytes.saturating_add(part.bytes),
        })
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
    pub fn entries(&self) -> u64 {
        self.entries.load(Relaxed)
    }

    pub fn usage(&self) -> Usage {
        Usage { entries: self.entries(), bytes: self.bytes.load(Relaxed) }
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
