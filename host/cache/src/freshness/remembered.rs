//! The last values of keys that have expired, for hooks to ask about.

use std::collections::HashMap;

use foldhash::fast::RandomState;

use super::past::Expired;

/// Keys are known by their hashes. When the younger half is full, the older is forgotten.
#[derive(Default)]
pub(super) struct Remembered {
    younger: HashMap<u64, Expired, RandomState>,
    older: HashMap<u64, Expired, RandomState>,
}

impl Remembered {
    /// The room that a map has for one, with its control byte and its share of the gaps.
    pub const BYTES_PER_KEY: usize = (size_of::<(u64, Expired)>() + 1) * 8 / 7;

    pub fn insert(&mut self, hash: u64, expired: Expired, most: usize) {
        if self.get(hash).is_some_and(|it| it.is_of_same_write(&expired) && it.hits >= expired.hits)
        {
            return;
        }
        // A map's room is a power of two, less its gaps.
        let half = ((most / 2 + 1).next_power_of_two() / 2 * 7 / 8).max(usize::from(most > 0));
        self.older.remove(&hash);
        if self.younger.len() >= half {
            self.older = std::mem::take(&mut self.younger);
        }
        if half > 0 {
            self.younger.insert(hash, expired);
        }
    }

    pub fn get(&self, hash: u64) -> Option<Expired> {
        self.younger.get(&hash).or_else(|| self.older.get(&hash)).copied()
    }

    pub fn remove(&mut self, hash: u64) {
        _ = self.younger.remove(&hash).or_else(|| self.older.remove(&hash));
    }

    pub fn len(&self) -> usize {
        self.younger.len() + self.older.len()
    }

    pub fn bytes(&self) -> usize {
        (self.younger.capacity() + self.older.capacity()) * Self::BYTES_PER_KEY
    }
}
