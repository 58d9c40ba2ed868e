//! Where things are in Redis, in format 1.
//!
//! | name | holds |
//! | --- | --- |
//! | `wane:NAMESPACE:format` | the format and the number of partitions |
//! | `wane:{TAG}:NAMESPACE:format` | in a Redis Cluster, copies of that |
//! | `wane:NAMESPACE:primary` | where one of several standalone servers is the primary, its `term` and `run` |
//! | `wane:{TAG}:NAMESPACE:CACHE:` and then `head` | the number and id of the partition's last commit, and the number of its last purge; for partition 0, also the state of the cache's timeouts |
//! | ... `positions`, `deadlines`, `invalidated` | its keys: by hash, by when to sweep them, and those without a value |
//! | ... `e:KEY` | an entry's `version`, `record`, `value` and perhaps `attributes` |
//! | ... `l:KEY`, `r:KEY` | its lock, and the lease of a node that is loading it |
//! | ... `tags` | its keys by tag and their tags by key, as `lua/commit.lua` lays them out |
//! | `wane:DATABASE:NAMESPACE:CACHE` | the channel for the cache's notices |
//! | `wane:DATABASE:NAMESPACE:.messages` | the channel for what clients publish |

use std::collections::HashMap;

use xxhash_rust::xxh3::xxh3_64;

use super::router::Router;
use super::seeds::Seeds;
use crate::base::error::{Error, Result};

const FORMAT: u32 = 1;
const SLOTS: usize = 16_384;

/// Sets a key that has no value, also in a full Redis, and gives its value.
const SET_IF_ABSENT: &str = "#!lua flags=allow-oom
redis.call('SET', KEYS[1], ARGV[1], 'NX')
return redis.call('GET', KEYS[1])";

pub(crate) struct Names {
    namespace: String,
    database: i64,
    /// A hash tag for each partition.
    tags: Vec<u32>,
}

impl Names {
    pub fn new(seeds: &Seeds, namespace: &str, partitions: usize) -> Self {
        let (namespace, database) = (namespace.to_owned(), seeds.database());
        Names { namespace, database, tags: evenly_spread_tags(partitions) }
    }

    /// Records how the namespace is laid out, or fails if it is laid out in another way.
    pub fn check_layout(&self, router: &Router) -> Result<()> {
        let (namespace, partitions) = (&self.namespace, self.partitions());
        let ours = format!("format {FORMAT} with {partitions} partitions");
        let read = |key: &str| {
            router.run(slot_of(key), |to| redis::cmd("GET").arg(key).query::<Option<String>>(to))
        };
        let record = |key: &str| match read(key)? {
            Some(found) => Ok(found),
            None => router.run(slot_of(key), |to| {
                redis::cmd("EVAL").arg(SET_IF_ABSENT).arg(1).arg(key).arg(&ours).query(to)
            }),
        };
        // With a copy on each primary, a node can join while any one of them is away.
        let by_primary = (0..partitions).filter(|_| router.is_cluster()).map(|partition| {
            let key = format!("wane:{{{}}}:{namespace}:format", self.tags[partition]);
            (router.primary_of(self.slot(partition)), key)
        });
        let copies = HashMap::<_, _>::from_iter(by_primary).into_values();
        let theirs = match record(&format!("wane:{namespace}:format")) {
            Ok(theirs) if theirs == ours => {
                let answering = copies.filter(|key| router.health(slot_of(key)).is_ok());
                answering.for_each(|key| _ = record(&key));
                return Ok(());
            }
            Ok(theirs) => theirs,
            Err(error) => copies.filter_map(|key| read(&key).ok()?).next().ok_or(error)?,
        };
        if theirs != ours {
            return Err(Error::InvalidSetting(format!(
                "the namespace {namespace:?} has {theirs:?}, and this node has {ours:?}; \
                 match the other nodes' partitions and release, or use another namespace"
            )));
        }
        Ok(())
    }

    pub fn partitions(&self) -> usize {
        self.tags.len()
    }

    pub fn slot(&self, partition: usize) -> u16 {
        middle_slot(partition, self.partitions())
    }

    pub fn claim_key(&self) -> String {
        format!("wane:{}:primary", self.namespace)
    }

    /// Each matches all of the namespace's channels. The narrowest comes first.
    pub fn patterns(&self) -> Vec<String> {
        vec![self.channel("*"), format!("wane:{}:*", self.database), "wane:*".to_owned()]
    }

    pub fn channel(&self, cache: &str) -> String {
        format!("wane:{}:{}:{cache}", self.database, self.namespace)
    }

    pub fn prefix(&self, cache: &str, partition: usize) -> String {
        format!("wane:{{{}}}:{}:{cache}:", self.tags[partition], self.namespace)
    }
}

/// The middle one of the partition's equal share of the slots.
fn middle_slot(partition: usize, partitions: usize) -> u16 {
    ((2 * partition + 1) * SLOTS / (2 * partitions)) as u16
}

/// For each partition, the least number that is in its slot.
fn evenly_spread_tags(partitions: usize) -> Vec<u32> {
    let mut wanted: HashMap<_, _> =
        (0..partitions).map(|each| (middle_slot(each, partitions), each)).collect();
    let (mut tags, mut candidate) = (vec![0; partitions], 0_u32);
    while !wanted.is_empty() {
        if let Some(partition) = wanted.remove(&slot_of(&candidate.to_string())) {
            tags[partition] = candidate;
        }
        candidate += 1;
    }
    tags
}

fn slot_of(key: &str) -> u16 {
    crc16::State::<crc16::XMODEM>::calculate(hashed_part(key.as_bytes())) % SLOTS as u16
}

#[inline]
pub(crate) fn partition_of(key: &[u8], partitions: usize) -> usize {
    xxh3_64(hashed_part(key)) as usize & (partitions - 1)
}

/// As in Redis Cluster, only the part between the first `{` and the next `}` counts, if there is one.
#[inline]
fn hashed_part(key: &[u8]) -> &[u8] {
    let tag = memchr::memchr(b'{', key).and_then(|open| {
        let rest = &key[open + 1..];
        memchr::memchr(b'}', rest).map(|close| &rest[..close]).filter(|tag| !tag.is_empty())
    });
    tag.unwrap_or(key)
}

/// What stands for an entry's tag in the index: 16 characters.
pub(crate) fn tag_name(tag: &str) -> String {
    format!("{:016x}", xxh3_64(tag.as_bytes()))
}

/// Where a key comes in its partition's listing.
pub(super) fn position_of(key: &[u8]) -> u32 {
    (xxh3_64(key) >> 32) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_with_one_tag_share_a_partition() {
        let partition = |key: &str| partition_of(key.as_bytes(), 256);
        assert_eq!(partition("cart:{ada}:items"), partition("ada"));
        assert_eq!(partition("{ada}{bob}"), partition("ada"));
        assert_ne!(partition("{}ada"), partition("{}bob"));
    }

    #[test]
    fn tags_lie_in_the_middle_of_equal_shares_of_the_slots() {
        let slots = evenly_spread_tags(4).into_iter().map(|tag| slot_of(&tag.to_string()));
        assert!(slots.eq([2048, 6144, 10_240, 14_336]));
        // The example in the specification of Redis Cluster.
        assert_eq!(slot_of("123456789"), 0x31C3);
    }
}
