//! One bound for several caches, and a bound that spares entries without a deadline.

use wane::{Cache, Error, Eviction, SharedBound};

use crate::support::{Rig, secs};

fn fill(cache: &Cache, count: u32) {
    (0..count).for_each(|key| _ = cache.put(key.to_string(), [0; 1000]).unwrap());
}

#[test]
fn caches_stay_within_it_together_and_the_largest_gives() {
    let settings = Cache::builder().max_memory(16 << 20).shared_bound(&SharedBound::default());
    let caches = [(); 3].map(|()| settings.clone().build().unwrap());
    let sizes = || caches.each_ref().map(|cache| cache.stats().bytes);
    fill(&caches[0], 30_000);
    assert!(sizes()[0] > 15 << 20);
    fill(&caches[1], 1000);
    fill(&caches[2], 30_000);
    assert_eq!(caches[1].stats().evicted, 0);
    assert!((15 << 20..=16 << 20).contains(&sizes().iter().sum::<u64>()), "{:?}", sizes());
    assert!(sizes()[0].abs_diff(sizes()[2]) < 10_000, "{:?}", sizes());
}

#[test]
fn transactions_on_two_of_them_do_not_wait_for_each_other() {
    let settings = Cache::builder().max_entries(10).shared_bound(&SharedBound::default());
    let [large, small] = [(); 2].map(|()| settings.clone().build().unwrap());
    fill(&large, 10);
    let (outer, mut inner) = (large.lock_all().unwrap(), small.lock_all().unwrap());
    inner.with_entry("k", |entry| entry.put("v", None)).unwrap();
    drop(inner);
    drop(outer);
    assert_eq!((large.len().unwrap(), small.len().unwrap()), (9, 1));
}

#[test]
fn volatile_eviction_takes_only_entries_with_a_deadline() {
    let rig = Rig::lazy(Cache::builder().max_entries(100).eviction(Eviction::Volatile));
    fill(&rig, 50);
    rig.set_ttl("0", secs(60)).unwrap();
    rig.put_with_ttl("saved", "v", secs(60)).unwrap();
    rig.clear_ttl("saved").unwrap();
    (0..1000).for_each(|key| _ = rig.put_with_ttl(format!("t{key}"), "v", secs(60)).unwrap());
    assert!((1..50).all(|key| rig.has(&key.to_string())) && rig.has("saved"));
    assert_eq!(rig.len().unwrap(), 100);

    let refused = (0..100).find_map(|key| rig.put(format!("e{key}"), "v").err());
    assert!(matches!(refused, Some(Error::MemoryFull)));
    assert_eq!((rig.len().unwrap(), rig.stats().with_deadline), (101, 0));
    rig.put("1", "shorter").unwrap();
    rig.set_ttl("2", secs(60)).unwrap();
    rig.put_with_ttl("new", "v", secs(60)).unwrap();
    assert!(!rig.has("2") && rig.has("new"));
}

#[test]
fn volatile_caches_are_full_together() {
    let settings = Cache::builder().max_entries(10).eviction(Eviction::Volatile);
    let settings = settings.shared_bound(&SharedBound::default());
    let [one, other] = [(); 2].map(|()| settings.clone().build().unwrap());
    fill(&one, 10);
    other.put("a", "v").unwrap();
    assert!(matches!(other.put("b", "v"), Err(Error::MemoryFull)));
    assert!(matches!(settings.build().unwrap().put("c", "v"), Err(Error::MemoryFull)));
    one.clear().unwrap();
    other.put("b", "v").unwrap();
}
