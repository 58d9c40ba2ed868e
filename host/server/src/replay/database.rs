//! One cache of a simulation, and what each request does to it.

use std::iter;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use wane::{
    Cache, Entry, EventFilter, EventKind, Expiry, ExpiryPolicy, LockedEntry, PluginPolicy, Result,
    Subscription,
};

use super::{Current, Read, Request, Write, millis};
use crate::settings::Limits;

pub struct Database {
    pub cache: Cache,
    /// The same cache, with `recorder` before its policy.
    reader: Cache,
    recorder: Arc<AgeRecorder>,
    expiries: Subscription,
}

pub struct Hit {
    /// In milliseconds.
    pub age: u64,
    pub is_outdated: bool,
}

/// Notes the age of each value that is read, which only a hook is told, and answers as the cache's
/// own policy would. A table of write times would grow with the keys of the trace.
struct AgeRecorder {
    plugin: Option<PluginPolicy>,
    age: AtomicU64,
}

impl ExpiryPolicy for AgeRecorder {
    fn expiry_for_create(&self, _: &Entry<'_>) -> Expiry {
        Expiry::DEFAULT
    }

    fn expiry_for_access(&self, entry: &Entry<'_>) -> Expiry {
        let age = entry.now().duration_since(entry.updated_at()).unwrap_or_default();
        self.age.store(millis(age), Relaxed);
        self.plugin.as_ref().map_or(Expiry::DEFAULT, |plugin| plugin.expiry_for_access(entry))
    }
}

impl Database {
    pub fn new(cache: Cache, plugin: Option<PluginPolicy>) -> Result<Self> {
        if let Some(plugin) = &plugin {
            cache.set_policy(plugin.clone())?;
        }
        let recorder = Arc::new(AgeRecorder { plugin, age: AtomicU64::new(0) });
        // The queue is emptied after each sweep, so it holds no more than the cache did.
        let filter =
            EventFilter::only([EventKind::Expired]).values(false).max_queued_bytes(usize::MAX);
        Ok(Database {
            reader: cache.with_policy(Arc::clone(&recorder)),
            expiries: cache.subscribe(filter),
            recorder,
            cache,
        })
    }

    /// Removes what is due, and tells how many milliseconds ago each value reached its deadline.
    pub fn sweep(&mut self) -> Result<impl Iterator<Item = u64>> {
        self.cache.sweep()?;
        let events = iter::from_fn(|| self.expiries.try_recv());
        Ok(events
            .filter(|event| !event.was_invalidated)
            .filter_map(|event| event.at.duration_since(event.deadline?).ok().map(millis)))
    }

    pub fn read(
        &self,
        key: &[u8],
        read: Read,
        current: Option<Current<'_>>,
    ) -> Result<Option<Hit>> {
        self.reader.with_entry(key, |entry| {
            let is_outdated = entry.peek().zip(current).is_some_and(|(value, current)| {
                value != current.value && Some(value) != current.alias
            });
            let is_hit = match read {
                Read::Get => entry.touch(),
                Read::GetAndSetTtl(ttl) => entry.get_and_set_ttl(ttl).is_some(),
            };
            Ok(is_hit.then(|| Hit { age: self.recorder.age.load(Relaxed), is_outdated }))
        })
    }

    /// Whether the key has a value, and it is not this one.
    pub fn holds_other_than(&self, key: &[u8], value: &[u8]) -> Result<bool> {
        self.cache.with_entry(key, |entry| Ok(entry.peek().is_some_and(|held| held != value)))
    }

    pub fn write(&self, write: Write<'_>, request: &Request<'_>) -> Result<()> {
        let Request { key, value, ttl, .. } = *request;
        match write {
            Write::ClearDatabase | Write::ClearAll => self.cache.clear(),
            Write::RenameTo(target) => {
                // This policy may have dropped the source, and the target's value is gone anyway.
                if !self.cache.lock_keys([key, target])?.rename(key, target)? {
                    self.cache.remove(target)?;
                }
                Ok(())
            }
            _ => self.cache.with_entry(key, |entry| write_entry(entry, write, value, ttl)),
        }
    }
}

fn write_entry(
    entry: &mut LockedEntry<'_>,
    write: Write<'_>,
    value: &[u8],
    ttl: Option<Duration>,
) -> Result<()> {
    match (write, entry.peek()) {
        (Write::Load | Write::Put, _)
        | (Write::PutIfAbsent | Write::Refill { .. } | Write::Edit | Write::PutKeepingTtl, None)
        | (Write::Replace, Some(_)) => _ = entry.put(value, ttl)?,
        (Write::Edit, Some(_)) => _ = entry.edit(value)?,
        (Write::PutKeepingTtl, Some(_)) => _ = entry.put_keeping_ttl(value)?,
        (Write::Append, Some(old)) => {
            let mut longer = [old, value].concat();
            longer.truncate(Limits::default().max_value_size.as_usize());
            entry.edit(longer)?;
        }
        (Write::Rewrite, Some(old)) => {
            let same = old.to_vec();
            entry.edit(same)?;
        }
        (Write::SetTtl(ttl), _) => _ = entry.set_ttl(ttl),
        (Write::Remove, _) => _ = entry.remove(),
        _ => {}
    }
    Ok(())
}
