//! Removing every key that matches.

use super::Engine;
use crate::backend::Intent;
use crate::base::content::ContentRef;
use crate::base::error::Result;
use crate::base::reentry;
use crate::rules::metadata::EntryState;

const BATCH: usize = 256;

pub(crate) type Matches<'a> = &'a mut dyn FnMut(&[u8], ContentRef<'_>) -> bool;

impl Engine {
    /// Removes the keys with `prefix` in any state or, with `matches`, those whose live or stale
    /// values match. Returns how many were live.
    pub fn remove_matching(&self, prefix: &[u8], mut matches: Option<Matches<'_>>) -> Result<u64> {
        // First, so that a load either stores nothing, or has stored what the listing finds.
        self.now()?;
        self.memory.for_each_shard(|shard| match matches {
            Some(_) => shard.supersede_flights(prefix),
            None => shard.supersede_loads(prefix),
        })?;
        let (mut next, mut removed) = (Some(0), 0);
        while let Some(from) = next {
            let entries;
            (entries, next) = self.list(from, prefix, BATCH)?;
            for (key, _) in entries {
                let was_live = self.with_entry(&key, None, Intent::Write, |entry| {
                    let is_match = matches.as_mut().is_none_or(|matches| {
                        entry.inner.stored().is_some_and(|stored| {
                            stored.metadata.state != EntryState::Invalidated
                                && reentry::holding(self.memory.timeline.locks, || {
                                    matches(&key, stored.value)
                                })
                        })
                    });
                    Ok(is_match && entry.discard())
                });
                match was_live {
                    Err(_) if matches.is_some() && self.is_damaged(&key) => {}
                    was_live => removed += u64::from(was_live?),
                }
            }
        }
        Ok(removed)
    }
}
