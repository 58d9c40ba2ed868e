//! Telling the cache's [`Past`](crate::freshness::past::Past) of values as they end, and of those that follow them.

use std::sync::Arc;

use super::Memory;
use super::shard::Shard;
use crate::base::content::{Content, ContentRef};
use crate::base::reentry;
use crate::base::time::{Time, millis};
use crate::freshness::past::Expired;
use crate::rules::metadata::{History, Stored};
use crate::rules::view::fingerprint;

/// From this size, a sweep unlocks the shard to hash a value.
pub(super) const SLOW_TO_HASH: usize = 16 << 10;

/// A value whose fingerprint was taken with no lock held.
pub(crate) struct Hashed {
    value: Content,
    fingerprint: Option<u64>,
}

impl Hashed {
    pub fn new(value: Content) -> Self {
        Hashed { fingerprint: fingerprint(value.as_ref()), value }
    }

    /// Addresses tell, since a value that is shared with this is neither changed nor freed.
    pub fn is_of(&self, value: ContentRef<'_>) -> bool {
        match (self.value.as_ref(), value) {
            (ContentRef::Bytes(ours), ContentRef::Bytes(theirs)) => std::ptr::eq(ours, theirs),
            (ContentRef::Object(ours), ContentRef::Object(theirs)) => {
                Arc::ptr_eq(&ours.value, &theirs.value)
            }
            _ => false,
        }
    }
}

impl Memory {
    /// The live `entry` has expired, or a load is about to replace it.
    #[inline(never)]
    pub fn note_end(
        &self,
        shard: &Shard,
        (key, hash): (&[u8], u64),
        entry: Stored<'_>,
        hashed: Option<&Hashed>,
        now: Time,
    ) {
        let History { created, updated, accessed, hits } = entry.metadata.history;
        let (read_for, ended) =
            (accessed.since(updated), entry.metadata.expiry.deadline.0.min(now.0));
        // The count is of the entry's earlier values too.
        let share = read_for.div_duration_f64(accessed.since(created));
        let hits = if created == updated { hits } else { (f64::from(hits) * share).round() as u16 };
        if !self.past.wants_end(hash, hits, now) {
            return;
        }
        let known = hashed.filter(|it| it.is_of(entry.value)).and_then(|it| it.fingerprint);
        let Some(fingerprint) = known.or_else(|| self.fingerprint(entry.value)) else { return };
        let value = Expired {
            fingerprint,
            written: updated,
            lifetime_ms: ended.saturating_sub(updated.0),
            read_for_ms: millis(read_for).try_into().unwrap_or(u32::MAX),
            hits,
        };
        self.past.note_end(hash, key, value, shard.settings.bound, now);
    }

    /// The key has a new value: `reloaded` if that is the origin's, and not made from nothing or moved here.
    #[inline(always)]
    pub fn note_value(&self, hash: u64, reloaded: Option<ContentRef<'_>>, now: Time) {
        if self.past.may_know(hash) {
            self.past.note_value(hash, &|| self.fingerprint(reloaded?), now);
        }
    }

    /// A user's object is serialized only for a policy that asks.
    fn fingerprint(&self, value: ContentRef<'_>) -> Option<u64> {
        let is_allowed = !value.is_users_object() || self.past.remembers_all();
        is_allowed.then(|| reentry::holding(self.timeline.locks, || fingerprint(value)))?
    }
}
