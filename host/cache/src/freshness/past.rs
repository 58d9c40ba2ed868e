//! What a cache keeps of values that have expired. Its locks are taken last, and nothing of a user's runs under them.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use super::Freshness;
use super::estimate::estimate;
use super::remembered::Remembered;
use super::sample::{Sample, Threshold};
use crate::base::hash::KeyHasher;
use crate::base::sync::Padded;
use crate::base::time::Time;
use crate::base::usage::Usage;

const STRIPES: usize = 16;
const MAX_REMEMBERED: u64 = 1 << 20;
const MAX_SAMPLED: u64 = 1024;
/// The parts of `max_memory` that each may take.
const REMEMBERED_PART: u64 = 16;
const SAMPLED_PART: u64 = 64;
const FILTER_WORDS: usize = 1024;
/// By how many milliseconds the time of one write can differ between a cluster's copy and its record.
const CLOCK_ROUNDING: u64 = 2;

/// A value that is gone.
#[derive(Clone, Copy)]
pub(crate) struct Expired {
    pub fingerprint: u64,
    pub written: Time,
    pub lifetime_ms: u64,
    /// From its write to its last hit, up to 49 days.
    pub read_for_ms: u32,
    pub hits: u16,
}

impl Expired {
    /// An end is told twice if it was not committed the first time, or of a cluster's copy and then of its record.
    pub fn is_of_same_write(&self, other: &Expired) -> bool {
        self.fingerprint == other.fingerprint
            && self.written.0.abs_diff(other.written.0) <= CLOCK_ROUNDING
    }
}

pub(crate) struct Past {
    hasher: KeyHasher,
    /// Set once a hook has asked, since a native policy has no imports to tell by.
    remembers_all: AtomicBool,
    remembered: OnceLock<Box<[Padded<Mutex<Remembered>>; STRIPES]>>,
    /// A bit for the hash of each key in the sample, so that the others pay one load.
    filter: OnceLock<Box<[AtomicU64; FILTER_WORDS]>>,
    /// The sample's, readable without its lock.
    threshold: AtomicU64,
    sample: Mutex<Sample>,
    bytes: AtomicUsize,
    /// How often the sample has changed.
    changes: AtomicU64,
    /// The latest estimate, with the changes and the time that it is of.
    estimated: Mutex<(u64, Time, Freshness)>,
}

impl Past {
    pub fn new(hasher: KeyHasher) -> Self {
        let (remembers_all, remembered, filter, threshold, sample, bytes, changes, estimated) =
            Default::default();
        Past {
            hasher,
            remembers_all,
            remembered,
            filter,
            threshold,
            sample,
            bytes,
            changes,
            estimated,
        }
    }

    #[inline(always)]
    pub fn remembers_all(&self) -> bool {
        self.remembers_all.load(Relaxed)
    }

    pub fn set_remembers_all(&self, remembers_all: bool) {
        if self.remembers_all.swap(remembers_all, Relaxed) && !remembers_all {
            self.forget_remembered();
        }
    }

    /// For a hook.
    pub fn recall(&self, key: &[u8]) -> Option<Expired> {
        if !self.remembers_all() {
            self.set_remembers_all(true);
        }
        let hash = self.hasher.hash(key);
        lock(&self.remembered.get()?[stripe(hash)]).get(hash)
    }

    /// Whether [`Past::note_end`] may have something to do for a value with at most so many hits.
    #[inline(always)]
    pub fn wants_end(&self, hash: u64, hits: u16, now: Time) -> bool {
        self.remembers_all() || self.samples(hash, hits, now)
    }

    #[inline(always)]
    fn samples(&self, hash: u64, hits: u16, now: Time) -> bool {
        self.may_be_sampled(hash) || Threshold(self.threshold.load(Relaxed)).admits(hash, hits, now)
    }

    /// Whether [`Past::note_value`] may have something to do.
    #[inline(always)]
    pub fn may_know(&self, hash: u64) -> bool {
        self.remembers_all() || self.may_be_sampled(hash)
    }

    pub fn note_end(&self, hash: u64, key: &[u8], value: Expired, bound: Usage, now: Time) {
        if self.remembers_all() {
            let fitting = bound.bytes / REMEMBERED_PART / Remembered::BYTES_PER_KEY as u64;
            let most = fitting.min(bound.entries.saturating_mul(64)).min(MAX_REMEMBERED);
            let mut remembered = lock(&self.remembered.get_or_init(Box::default)[stripe(hash)]);
            let before = remembered.bytes();
            remembered.insert(hash, value, most as usize / STRIPES);
            self.count_bytes(before, remembered.bytes());
        }
        if !self.samples(hash, value.hits, now) {
            return;
        }
        let fitting =
            (bound.bytes / SAMPLED_PART).saturating_sub(size_of::<[u64; FILTER_WORDS]>() as u64);
        let most = (fitting / Sample::BYTES_PER_KEY as u64).min(MAX_SAMPLED) as usize;
        if most == 0 {
            return;
        }
        let mut sample = lock(&self.sample);
        let before = sample.hashes().len();
        let filter = self.filter.get_or_init(|| Box::new([0; _].map(AtomicU64::new)));
        if sample.note_end(hash, key, value, most, now) {
            self.threshold.store(sample.threshold.0, Relaxed);
            let mut words = [0; FILTER_WORDS];
            sample.hashes().map(place).for_each(|(word, bit)| words[word] |= bit);
            filter.iter().zip(words).for_each(|(word, bits)| word.store(bits, Relaxed));
        } else if sample.hashes().len() > before {
            filter[place(hash).0].fetch_or(place(hash).1, Relaxed);
        }
        let [before, after] = [before, sample.hashes().len()].map(|it| it * Sample::BYTES_PER_KEY);
        self.count_bytes(before, after);
        self.changes.fetch_add(1, Relaxed);
    }

    /// The key has a value again. `fingerprint` gives `None` if that is not the origin's.
    #[inline(never)]
    pub fn note_value(&self, hash: u64, fingerprint: &dyn Fn() -> Option<u64>, now: Time) {
        if let Some(remembered) = self.remembered.get() {
            lock(&remembered[stripe(hash)]).remove(hash);
        }
        if self.may_be_sampled(hash) {
            let fingerprint = fingerprint();
            lock(&self.sample).note_value(hash, fingerprint, now);
            self.changes.fetch_add(1, Relaxed);
        }
    }

    /// The key has had a value since `written`. Word of that can come after the value's end.
    #[allow(dead_code, reason = "only a cluster hears of values late")]
    pub fn forget_older(&self, key: &[u8], written: Time) {
        let Some(remembered) = self.remembered.get() else { return };
        let hash = self.hasher.hash(key);
        let mut remembered = lock(&remembered[stripe(hash)]);
        if remembered.get(hash).is_some_and(|it| it.written.0 + CLOCK_ROUNDING < written.0) {
            remembered.remove(hash);
        }
    }

    pub fn forget_remembered(&self) {
        for remembered in self.remembered.get().into_iter().flat_map(|stripes| stripes.iter()) {
            self.count_bytes(std::mem::take(&mut *lock(remembered)).bytes(), 0);
        }
    }

    pub fn forget_hits(&self) {
        lock(&self.sample).forget_hits();
        *lock(&self.estimated) = Default::default();
    }

    #[inline]
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed) as u64
    }

    pub fn keys(&self) -> u64 {
        let stripes = self.remembered.get().filter(|_| self.remembers_all());
        let remembered = stripes.map(|all| all.iter().map(|it| lock(it).len()).sum());
        remembered.unwrap_or_else(|| lock(&self.sample).hashes().len()) as u64
    }

    /// Fitting takes milliseconds, so a result stands for a second unless there is much news.
    pub fn freshness(&self, now: Time) -> Freshness {
        let (mut estimated, changes) = (lock(&self.estimated), self.changes.load(Relaxed));
        let (known, at, freshness) = &mut *estimated;
        if changes > *known && (now.0 >= at.0 + 1000 || changes - *known > *known / 16) {
            let evidence = lock(&self.sample).evidence(now);
            (*known, *at, *freshness) = (changes, now, estimate(&evidence));
        }
        freshness.clone()
    }

    #[inline(always)]
    fn may_be_sampled(&self, hash: u64) -> bool {
        let (word, bit) = place(hash);
        self.filter.get().is_some_and(|filter| filter[word].load(Relaxed) & bit != 0)
    }

    fn count_bytes(&self, before: usize, after: usize) {
        if before != after {
            self.bytes.fetch_add(after.wrapping_sub(before), Relaxed);
        }
    }
}

/// In the filter, by bits that the sample's rank does not use.
#[inline(always)]
fn place(hash: u64) -> (usize, u64) {
    ((hash >> 30) as usize % FILTER_WORDS, 1 << ((hash >> 24) % 64))
}

fn stripe(hash: u64) -> usize {
    (hash >> 40) as usize % STRIPES
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
