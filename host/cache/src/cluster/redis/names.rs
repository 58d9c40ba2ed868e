//! Where things are in Redis, in format 1.
//!
//! | name | holds |
//! | --- | --- |
//! | `wane:NAMESPACE:format` | the format and the number of partitions |
//! | `wane:{TAG}:NAMESPACE:CACHE:` and then `head` | the number and id of the partition's last commit |
//! | ... `positions`, `deadlines`, `invalidated` | its keys: by hash, by when to sweep them, and those without a value |
//! | ... `e:KEY` | an entry's `version`, `record` and `value` |
//! | ... `l:KEY` | its lock |
//! | `wane:DATABASE:NAMESPACE:CACHE` | the channel for the cache's notices |

use std::collections::HashMap;

use redis::cluster_routing::Slot;
use xxhash_rust::xxh3::xxh3_64;

use super::Link;
use crate::{Error, Result};

const FORMAT: u32 = 1;
const SLOTS: usize = 16_384;

pub(in crate::cluster) struct Names {
    namespace: String,
    database: i64,
    /// A hash tag for each partition.
    tags: Vec<u32>,
}

impl Names {
    pub fn new(link: &Link, namespace: &str, partitions: usize) -> Self {
        let (namespace, database) = (namespace.to_owned(), link.database());
        Names { namespace, database, tags: evenly_spread_tags(partitions) }
    }

    /// Records how the namespace is laid out, or fails if it is laid out in another way.
    pub fn claim(&self, link: &Link) -> Result<()> {
        let (namespace, partitions) = (&self.namespace, self.partitions());
        let ours = format!("format {FORMAT} with {partitions} partitions");
        let key = format!("wane:{namespace}:format");
        let read = || link.run(|to| redis::cmd("GET").arg(&key).query::<Option<String>>(to));
        let theirs = match read()? {
            None => link.run(|to| redis::cmd("SETNX").arg(&key).arg(&ours).exec(to)).and(read())?,
            found => found,
        };
        if let Some(theirs) = theirs.filter(|theirs| *theirs != ours) {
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

    pub fn all_channels(&self) -> String {
        self.channel("*")
    }

    pub fn channel(&self, cache: &str) -> String {
        format!("wane:{}:{}:{cache}", self.database, self.namespace)
    }

    pub fn prefix(&self, cache: &str, partition: usize) -> String {
        format!("wane:{{{}}}:{}:{cache}:", self.tags[partition], self.namespace)
    }
}

/// For each partition, the least number whose slot is the middle one of the partition's share.
fn evenly_spread_tags(partitions: usize) -> Vec<u32> {
    let middle = |partition| Slot::new(((2 * partition + 1) * SLOTS / (2 * partitions)) as u16);
    let mut wanted: HashMap<_, _> = (0..partitions).map(|each| (middle(each), each)).collect();
    let (mut tags, mut candidate) = (vec![0; partitions], 0_u32);
    while !wanted.is_empty() {
        if let Some(partition) = wanted.remove(&Some(Slot::for_key(candidate.to_string()))) {
            tags[partition] = candidate;
        }
        candidate += 1;
    }
    tags
}

/// As in Redis Cluster, only the part between the first `{` and the next `}` counts, if there is one.
#[inline]
pub(in crate::cluster) fn partition_of(key: &[u8], partitions: usize) -> usize {
    let tag = memchr::memchr(b'{', key).and_then(|open| {
        let rest = &key[open + 1..];
        memchr::memchr(b'}', rest).map(|close| &rest[..close]).filter(|tag| !tag.is_empty())
    });
    xxh3_64(tag.unwrap_or(key)) as usize & (partitions - 1)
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
        let slots = evenly_spread_tags(4).into_iter().map(|tag| Slot::for_key(tag.to_string()));
        assert!(slots.map(Some).eq([2048, 6144, 10_240, 14_336].map(Slot::new)));
    }
}
