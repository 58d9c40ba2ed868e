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

#[test]
fn a_bound_of_its_own_holds_beside_each_caches() {
    let settings = Cache::builder().shared_bound(&SharedBound::with_max_memory(8 << 20));
    let small = settings.clone().max_entries(100).build().unwrap();
    let [idle, busy] = [(); 2].map(|()| settings.clone().build().unwrap());
    [&small, &idle, &busy].iter().for_each(|cache| fill(cache, 20_000));
    let sizes = [&small, &idle, &busy].map(|cache| cache.stats().bytes);
    assert!((7 << 20..=8 << 20).contains(&sizes.iter().sum::<u64>()), "{sizes:?}");
    assert!(sizes[1].abs_diff(sizes[2]) < 100_000, "{sizes:?}");
    assert_eq!(small.len().unwrap(), 100);
}

#[test]
fn a_volatile_cache_that_fills_such_a_bound_refuses_writes_until_there_is_room() {
    let settings = Cache::builder().shared_bound(&SharedBound::with_max_memory(1 << 20));
    let cache = settings.eviction(Eviction::Volatile).build().unwrap();
    let refused = (0..2000).find_map(|key| cache.put(key.to_string(), [0; 1000]).err());
    assert!(matches!(refused, Some(Error::MemoryFull)) && cache.stats().bytes <= 1 << 20);
    (0..100).for_each(|key| _ = cache.remove(key.to_string()).unwrap());
    cache.put("new", "v").unwrap();
}

#[test]
#[cfg(feature = "disk")]
fn an_idle_cache_makes_room_by_moving_entries_to_its_disk() {
    let settings = Cache::builder().shared_bound(&SharedBound::with_max_memory(8 << 20));
    let dir = tempfile::tempdir().unwrap();
    let storage = wane::Storage::Overflow(dir.path().into());
    let idle = settings.clone().max_memory(1 << 30).storage(storage).build().unwrap();
    let busy = settings.build().unwrap();
    fill(&idle, 7000);
    crate::support::eventually(|| {
        fill(&busy, 3000);
        busy.len().unwrap() == 3000 && idle.stats().bytes + busy.stats().bytes <= 8 << 20
    });
    assert_eq!(idle.len().unwrap(), 7000);
}
