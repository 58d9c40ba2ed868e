//! The keys whose reloads are followed.
//!
//! A few keys get most hits, so an even sample would mislead. Each key has a fixed rank from 0 to 1, and is taken in
//! once a value's hits reach that share of a threshold. So hot keys are all in, and a cold one stands for many others.

use std::collections::HashMap;

use bytes::Bytes;
use foldhash::fast::RandomState;

use super::estimate::{Evidence, Hits, Reloads};
use super::key_prefix;
use super::past::Expired;
use crate::base::time::Time;

/// Hits count half as much after this many milliseconds.
const HALF_LIFE: f64 = 3_600_000.0;
/// The same for the threshold, so that it follows the traffic down too.
const THRESHOLD_HALF_LIFE: u64 = 600_000;

#[derive(Default)]
pub(super) struct Sample {
    keys: HashMap<u64, Followed, RandomState>,
    pub threshold: Threshold,
}

/// A power of two, and when it was last raised.
#[derive(Clone, Copy, Default)]
pub(super) struct Threshold(pub u64);

struct Followed {
    prefix: Bytes,
    last: Expired,
    /// `last` has not been compared with a reload yet.
    awaits_reload: bool,
    reloads: Reloads,
    /// As of `noted`.
    hits: Hits,
    noted: Time,
    /// How many hits a value of it has lately had.
    usual_hits: f32,
}

impl Threshold {
    #[inline]
    fn bits(self, now: Time) -> u64 {
        let lowered = now.0.saturating_sub(self.0 >> 8) / THRESHOLD_HALF_LIFE;
        (self.0 & 0xFF).saturating_sub(lowered)
    }

    #[inline]
    pub fn admits(self, hash: u64, hits: u16, now: Time) -> bool {
        rank(hash) << self.bits(now) < (u64::from(hits) + 1) << 24
    }

    fn raised(self, now: Time) -> Self {
        Threshold(now.0 << 8 | (self.bits(now) + 1).min(32))
    }
}

/// In 24 bits, which choose neither the shard nor the position.
#[inline]
fn rank(hash: u64) -> u64 {
    hash & 0xFF_FFFF
}

impl Sample {
    /// With its prefix, and its share of a map that may be half empty.
    pub const BYTES_PER_KEY: usize = 2 * size_of::<(u64, Followed)>() + 64;

    /// Returns whether keys have been dropped to make room.
    pub fn note_end(
        &mut self,
        hash: u64,
        key: &[u8],
        value: Expired,
        most: usize,
        now: Time,
    ) -> bool {
        let is_new = !self.keys.contains_key(&hash);
        if is_new && (most == 0 || !self.threshold.admits(hash, value.hits, now)) {
            return false;
        }
        let is_full = is_new && self.keys.len() >= most;
        if is_full {
            self.thin(most / 2, now);
        }
        let followed = self.keys.entry(hash).or_insert_with(|| Followed {
            prefix: Bytes::copy_from_slice(key_prefix(key)),
            last: value,
            awaits_reload: false,
            reloads: Reloads::default(),
            hits: Hits::default(),
            noted: now,
            usual_hits: value.hits.into(),
        });
        if is_new || !followed.last.is_of_same_write(&value) {
            (followed.hits, followed.noted) = (followed.hits_as_of(now), now);
            followed.hits.add_spread(value.hits.into(), value.read_for_ms.into());
            followed.usual_hits += (f32::from(value.hits) - followed.usual_hits) / 4.0;
            (followed.last, followed.awaits_reload) = (value, true);
        }
        is_full
    }

    /// The key has a value again. Its `fingerprint` is `None` if that is not the origin's.
    pub fn note_value(&mut self, hash: u64, fingerprint: Option<u64>, now: Time) {
        let Some(followed) = self.keys.get_mut(&hash).filter(|it| it.awaits_reload) else { return };
        followed.awaits_reload = false;
        if let Some(new) = fingerprint {
            let interval = now.0.saturating_sub(followed.last.written.0);
            followed.reloads.push(interval, new != followed.last.fingerprint);
        }
    }

    /// How fast keys change stays true under another policy, but how old its hits are does not.
    pub fn forget_hits(&mut self) {
        self.keys.values_mut().for_each(|followed| followed.hits = Hits::default());
    }

    pub fn evidence(&self, now: Time) -> Vec<Evidence> {
        let threshold = ((self.threshold.bits(now)) as f64).exp2();
        let evidence = self.keys.values().map(|followed| Evidence {
            prefix: followed.prefix.clone(),
            reloads: followed.reloads,
            hits: followed.hits_as_of(now),
            weight: (threshold / (f64::from(followed.usual_hits) + 1.0)).max(1.0),
        });
        evidence.collect()
    }

    pub fn hashes(&self) -> impl ExactSizeIterator<Item = u64> {
        self.keys.keys().copied()
    }

    /// Keeps those that a higher threshold would take in, and that are still in use.
    fn thin(&mut self, count: usize, now: Time) {
        let priority = |hash: u64, it: &Followed| {
            (f64::from(it.usual_hits) + 1.0) * it.decay(now) / (rank(hash) + 1) as f64
        };
        let mut ranked =
            Vec::from_iter(self.keys.iter().map(|(&hash, it)| (priority(hash, it), hash)));
        ranked.sort_unstable_by(|one, other| other.0.total_cmp(&one.0));
        ranked[count..].iter().for_each(|(_, hash)| _ = self.keys.remove(hash));
        self.threshold = self.threshold.raised(now);
    }
}

impl Followed {
    fn decay(&self, now: Time) -> f64 {
        (-(now.0.saturating_sub(self.noted.0) as f64) / HALF_LIFE).exp2()
    }

    fn hits_as_of(&self, now: Time) -> Hits {
        self.hits.scaled(self.decay(now))
    }
}
