//! Splits a key's hash between choosing a shard and a place within it.

use std::hash::Hasher;

use foldhash::SharedSeed;
use foldhash::quality::FoldHasher;

/// The top bits of a hash choose the shard, and the next 32 are the position in its index.
/// Hash order is therefore the same however many shards there are.
#[derive(Clone, Copy)]
pub(crate) struct KeyHasher {
    seed: u64,
    secrets: &'static SharedSeed,
    shard_bits: u32,
}

impl KeyHasher {
    /// Without a seed the hash has random secrets, so no list of keys collides in every process.
    pub fn new(seed: Option<u64>) -> Self {
        let secrets =
            if seed.is_some() { SharedSeed::global_fixed() } else { SharedSeed::global_random() };
        KeyHasher { seed: seed.unwrap_or_else(|| fastrand::u64(..)), secrets, shard_bits: 0 }
    }

    pub fn with_shard_bits(self, shard_bits: u32) -> Self {
        KeyHasher { shard_bits, ..self }
    }

    pub fn shard_bits(self) -> u32 {
        self.shard_bits
    }

    #[inline]
    pub fn hash(self, key: &[u8]) -> u64 {
        let mut hasher = FoldHasher::with_seed(self.seed, self.secrets);
        hasher.write(key);
        hasher.finish()
    }

    #[inline]
    pub fn shard(self, hash: u64) -> usize {
        ((hash >> 32 << self.shard_bits) >> 32) as usize
    }

    #[inline]
    pub fn within_shard(self, hash: u64) -> u32 {
        (hash << self.shard_bits >> 32) as u32
    }

    #[inline]
    pub fn position(self, key: &[u8]) -> u32 {
        self.within_shard(self.hash(key))
    }

    /// The least hash at `position` of `shard`.
    pub fn hash_at(self, shard: usize, position: u32) -> u64 {
        ((shard as u64) << 32 | u64::from(position)) << (32 - self.shard_bits)
    }
}
