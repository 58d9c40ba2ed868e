use wane::{Action, Cache, EventFilter, EventKind, Eviction, Expiry};

use crate::support::{Rig, all_keys, hooks, secs};

const ORDERS: [Eviction; 5] =
    [Eviction::Adaptive, Eviction::Lru, Eviction::Lfu, Eviction::Fifo, Eviction::Lifo];

fn fill(cache: &Cache, keys: std::ops::Range<u32>, value_len: usize) {
    cache.put_many(keys.map(|key| (key.to_string(), vec![0; value_len]))).unwrap();
}

#[test]
fn orders_are_exact_at_8192_entries() {
    let expected = [
        (Eviction::Lru, "2"),
        (Eviction::Lfu, "4000"),
        (Eviction::Fifo, "0"),
        (Eviction::Lifo, "8191"),
    ];
    for (eviction, victim) in expected {
        let mut rig = Rig::lazy(Cache::builder().max_entries(8192).eviction(eviction));
        fill(&rig, 0..8192, 1);
        // Every key is read twice, from 2 on, except 4000: it is read once, and last.
        let round = (2..8192).chain(0..2).filter(|&key| key != 4000);
        rig.get_many(round.clone().chain(round).chain([4000]).map(|key: u32| key.to_string()))
            .unwrap();
        rig.put("new", "1").unwrap();
        assert_eq!(rig.wait_for(EventKind::Evicted).key, victim, "{eviction}");
    }
}

#[test]
fn nothing_is_evicted_until_the_whole_cache_is_full() {
    for eviction in ORDERS {
        let cache = Cache::builder().max_entries(50_000).eviction(eviction).build().unwrap();
        fill(&cache, 0..50_000, 1);
        assert_eq!(cache.stats().evicted, 0);
        fill(&cache, 50_000..60_000, 1);
        assert_eq!((cache.stats().entries, cache.stats().evicted), (50_000, 10_000));
    }
}

#[test]
fn concurrent_writers_leave_the_cache_exactly_full() {
    let reads_the_value = hooks(|_, entry| Expiry::after(secs(60 + entry.value().len() as u64)));
    let cache = Cache::builder()
        .max_entries(20_000)
        .policy(reads_the_value)
        .clock(wane::ManualClock::new())
        .build()
        .unwrap();
    std::thread::scope(|scope| {
        for thread in 0..8 {
            let cache = &cache;
            scope.spawn(move || fill(cache, thread * 20_000..(thread + 1) * 20_000, 10));
        }
    });
    assert_eq!((cache.stats().entries, cache.stats().evicted), (20_000, 140_000));
}

#[test]
fn expired_and_then_invalidated_entries_go_before_live_ones() {
    for eviction in ORDERS {
        let policy = hooks(|_, entry| match entry.key() {
            b"expired" => Expiry::after(secs(2)),
            b"invalidated" => Expiry::after(secs(1)).with_action(Action::Invalidate),
            _ => Expiry::NEVER,
        });
        let rig = Rig::lazy(Cache::builder().max_entries(4).eviction(eviction).policy(policy));
        rig.put_many(["a", "expired", "invalidated", "b"].map(|key| (key, ""))).unwrap();
        rig.pass(secs(2));
        rig.put_many([("c", ""), ("d", "")]).unwrap();
        assert_eq!(all_keys(&rig), ["a", "b", "c", "d"], "{eviction}");
    }
}

#[test]
fn a_large_entry_takes_room_from_every_shard_and_stays() {
    let bound = 32 << 20;
    for eviction in ORDERS {
        let rig = Rig::watching(
            Cache::builder().max_memory(bound).eviction(eviction),
            EventFilter::only([]),
        );
        fill(&rig, 0..4000, 10_000);
        rig.put("large", vec![0; 15 << 20]).unwrap();
        assert!(rig.has("large"));
        assert!((bound - 20_000..=bound).contains(&rig.stats().bytes), "{eviction}");
    }
}

#[test]
fn an_entry_that_grows_evicts_others() {
    for eviction in ORDERS {
        let rig = Rig::lazy(Cache::builder().max_memory(10_000).eviction(eviction));
        fill(&rig, 0..3, 2000);
        rig.put("0", [0; 9000]).unwrap();
        assert_eq!(all_keys(&rig), ["0"], "{eviction}");
    }
}

#[test]
fn the_adaptive_order_keeps_a_working_set_through_a_scan() {
    let cache = Cache::builder().max_entries(1000).seed(1).build().unwrap();
    let request =
        |key: u32| drop(cache.get_with(key.to_string(), || Ok::<_, wane::Error>("")).unwrap());
    (0..500).cycle().take(5000).for_each(request);
    (1000..20_000).for_each(request);
    assert!((0..500).all(|key| cache.contains(key.to_string()).unwrap()));
}

#[test]
fn a_large_entry_does_not_flush_its_own_shard() {
    let cache =
        Cache::builder().max_memory(32 << 20).eviction(Eviction::Lru).seed(1).build().unwrap();
    fill(&cache, 0..3300, 10_000);
    cache.put("large", vec![0; 8 << 20]).unwrap();
    assert!((2000..3300).all(|key| cache.contains(key.to_string()).unwrap()));
}

/// The share of hits in the last of `rounds` loops over `keys`.
fn hits_in_loop(cache: &Cache, keys: std::ops::Range<u32>, rounds: usize) -> f64 {
    let is_hit = |key: &u32| {
        cache.get(key.to_string()).unwrap().is_some() || cache.put(key.to_string(), "").is_err()
    };
    let hits = Vec::from_iter((0..rounds).map(|_| keys.clone().filter(is_hit).count()));
    hits[rounds - 1] as f64 / keys.len() as f64
}

#[test]
fn the_adaptive_order_keeps_most_of_a_loop_and_moves_on_to_the_next() {
    for len in [1100, 1600] {
        let cache = Cache::builder().max_entries(1000).seed(1).build().unwrap();
        for start in [0, 10_000] {
            let (found, best) =
                (hits_in_loop(&cache, start..start + len, 40), 1000.0 / f64::from(len));
            assert!(found > 0.9 * best, "{found} of a loop over {len} from {start}");
        }
    }
}

#[test]
fn the_adaptive_order_follows_traffic_that_only_recency_serves() {
    let cache = Cache::builder().max_entries(1000).seed(1).build().unwrap();
    // Each key is used twice, 600 requests apart.
    for key in (0..40_000).map(|at| (at / 2 + at % 2 * 300).to_string()) {
        cache.get_with(key, || Ok::<_, wane::Error>("")).unwrap();
    }
    assert!(cache.stats().hits > 17_000, "{}", cache.stats().hits);
}
