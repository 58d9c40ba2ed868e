//! Remembers which keys were evicted lately, in four bytes each.

/// A lossy table of fingerprints, each with the time of its eviction as a count of evictions.
#[derive(Default)]
pub(super) struct Ghosts {
    buckets: Vec<[Ghost; WAYS]>,
    evictions: u64,
    /// Times are kept in units of `2^scale` evictions, so that 16 bits span several capacities.
    scale: u32,
}

const WAYS: usize = 8;

#[derive(Clone, Copy, Default)]
struct Ghost {
    /// Zero for none.
    fingerprint: u16,
    time: u16,
}

impl Ghosts {
    /// Remembers `hash`, in a table that holds about `capacity` of them. Returns how many it has been given.
    pub fn insert(&mut self, hash: u32, capacity: usize) -> u64 {
        let wanted = capacity.div_ceil(WAYS).max(1);
        if !(wanted * 3 / 4..=wanted * 2).contains(&self.buckets.len()) || self.buckets.is_empty() {
            self.buckets = vec![Default::default(); wanted];
            self.scale = (capacity >> 10).checked_ilog2().unwrap_or(0);
        }
        self.evictions += 1;
        let (time, bucket) = (self.time(), self.bucket(hash));
        let age = |ghost: &&mut Ghost| {
            if ghost.fingerprint == 0 { u16::MAX } else { time.wrapping_sub(ghost.time) }
        };
        if let Some(oldest) = self.buckets[bucket].iter_mut().max_by_key(age) {
            *oldest = Ghost { fingerprint: fingerprint(hash), time };
        }
        self.evictions
    }

    /// Forgets `hash`, and returns how many evictions ago it was remembered.
    pub fn take(&mut self, hash: u32) -> Option<usize> {
        let (time, bucket) = (self.time(), self.bucket(hash));
        let ghost = self
            .buckets
            .get_mut(bucket)?
            .iter_mut()
            .find(|ghost| ghost.fingerprint == fingerprint(hash))?;
        Some(usize::from(time.wrapping_sub(std::mem::take(ghost).time)) << self.scale)
    }

    fn time(&self) -> u16 {
        (self.evictions >> self.scale) as u16
    }

    fn bucket(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.buckets.len() as u64) >> 32) as usize
    }
}

fn fingerprint(hash: u32) -> u16 {
    (hash as u16).max(1)
}
