//! Wane and its peers behind one trait.
//!
//! The peers hold `Arc<[u8]>`, their cheapest choice: one allocation, with the count beside the
//! bytes. Every cache is handed borrowed bytes and so copies what it stores.

use std::hint::black_box;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use wane::{Cache, CacheBuilder, Compute, Plugin};

use crate::guest::KEY_POLICY;
use crate::lifetime::lifetime;

type Shared = Arc<[u8]>;

pub trait Subject: Sync {
    /// Returns whether it was a hit, after reading both ends of the value.
    fn get(&self, key: &[u8]) -> bool;
    fn put(&self, key: &[u8], value: &[u8]);
    fn add(&self, key: &[u8], value: &[u8]);
    /// Atomically rewrites a value that is present.
    fn edit(&self, key: &[u8]);
    fn remove(&self, key: &[u8]);
    /// Does the work that the cache has put off.
    fn finish(&self) {}
}

fn consume(value: Option<&[u8]>) -> bool {
    black_box(value.map(|value| (value.first().copied(), value.last().copied()))).is_some()
}

fn edited(value: &[u8]) -> Vec<u8> {
    let mut value = value.to_vec();
    value[0] = value[0].wrapping_add(1);
    value
}

/// Settings with the plugin on every hook.
pub fn with_plugin() -> CacheBuilder {
    static PLUGIN: LazyLock<Plugin> =
        LazyLock::new(|| Plugin::from_bytes(&*KEY_POLICY).expect("the plugin loads"));
    Cache::builder().policy(PLUGIN.policy("").expect("it takes any config"))
}

pub fn wane(capacity: u32) -> Cache {
    with_plugin().max_entries(capacity.into()).build().expect("the settings are valid")
}

impl Subject for Cache {
    #[inline]
    fn get(&self, key: &[u8]) -> bool {
        consume(Cache::get(self, key).unwrap().as_deref())
    }

    #[inline]
    fn put(&self, key: &[u8], value: &[u8]) {
        Cache::put(self, key, value).unwrap();
    }

    fn add(&self, key: &[u8], value: &[u8]) {
        self.put_if_absent(key, value).unwrap();
    }

    fn edit(&self, key: &[u8]) {
        self.compute(key, |old| old.map_or(Compute::Keep, |old| Compute::Put(edited(old))))
            .unwrap();
    }

    fn remove(&self, key: &[u8]) {
        Cache::remove(self, key).unwrap();
    }

    fn finish(&self) {
        self.sweep().unwrap();
    }
}

pub type Moka = moka::sync::Cache<Shared, Shared, foldhash::fast::RandomState>;

/// With the quick hasher that Wane and quick_cache use, in place of its default SipHash.
pub fn moka(capacity: u32) -> Moka {
    moka::sync::Cache::builder()
        .max_capacity(capacity.into())
        .expire_after(ByKey)
        .build_with_hasher(Default::default())
}

/// The two with a time to live, and so no access hook.
pub fn with_ttl(capacity: Option<u64>) -> (impl Fn() -> Cache, impl Fn() -> Moka) {
    let ttl = Duration::from_hours(1);
    let wane = move || {
        Cache::builder()
            .ttl(ttl)
            .max_entries(capacity.unwrap_or(u64::MAX))
            .build()
            .expect("the settings are valid")
    };
    let moka = move || {
        let builder = moka::sync::Cache::builder().time_to_live(ttl);
        capacity
            .into_iter()
            .fold(builder, |builder, capacity| builder.max_capacity(capacity))
            .build_with_hasher(Default::default())
    };
    (wane, moka)
}

struct ByKey;

impl moka::Expiry<Shared, Shared> for ByKey {
    fn expire_after_create(&self, key: &Shared, _: &Shared, _: Instant) -> Option<Duration> {
        Some(lifetime(key))
    }

    fn expire_after_read(
        &self,
        key: &Shared,
        _: &Shared,
        _: Instant,
        _: Option<Duration>,
        _: Instant,
    ) -> Option<Duration> {
        Some(lifetime(key))
    }

    fn expire_after_update(
        &self,
        key: &Shared,
        _: &Shared,
        _: Instant,
        _: Option<Duration>,
    ) -> Option<Duration> {
        Some(lifetime(key))
    }
}

impl Subject for Moka {
    #[inline]
    fn get(&self, key: &[u8]) -> bool {
        consume(Moka::get(self, key).as_deref())
    }

    #[inline]
    fn put(&self, key: &[u8], value: &[u8]) {
        self.insert(key.into(), value.into());
    }

    fn add(&self, key: &[u8], value: &[u8]) {
        self.entry(key.into()).or_insert_with(|| value.into());
    }

    fn edit(&self, key: &[u8]) {
        use moka::ops::compute::Op;
        self.entry(key.into())
            .and_compute_with(|old| old.map_or(Op::Nop, |old| Op::Put(edited(old.value()).into())));
    }

    fn remove(&self, key: &[u8]) {
        self.invalidate(key);
    }

    fn finish(&self) {
        self.run_pending_tasks();
    }
}

pub type Quick = quick_cache::sync::Cache<Shared, Shared>;

pub fn quick(capacity: u32) -> Quick {
    Quick::new(capacity as usize)
}

impl Subject for Quick {
    #[inline]
    fn get(&self, key: &[u8]) -> bool {
        consume(Quick::get(self, key).as_deref())
    }

    #[inline]
    fn put(&self, key: &[u8], value: &[u8]) {
        self.insert(key.into(), value.into());
    }

    fn add(&self, key: &[u8], value: &[u8]) {
        if !self.contains_key(key) {
            self.put(key, value);
        }
    }

    /// Not atomic here, which favours it.
    fn edit(&self, key: &[u8]) {
        if let Some(old) = Quick::get(self, key) {
            self.put(key, &edited(&old));
        }
    }

    fn remove(&self, key: &[u8]) {
        Quick::remove(self, key);
    }
}
