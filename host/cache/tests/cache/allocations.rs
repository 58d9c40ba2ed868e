use wane::{Cache, Plugin};

const READS_THE_KEY: &str = r#"(module
  (import "wane_v1" "key" (func $key (param i32 i32 i32) (result i32)))
  (memory (export "memory") 1)
  (func (export "expiry_for_create") (export "expiry_for_access") (export "expiry_for_update") (result i64)
    (drop (call $key (i32.const 0) (i32.const 0) (i32.const 64)))
    (i64.const 3600000)))"#;

#[test]
fn with_a_plugin_a_small_value_is_read_and_rewritten_without_allocating() {
    let policy = Plugin::from_bytes(READS_THE_KEY).unwrap().policy("").unwrap();
    let cache = Cache::builder().policy(policy).clock(wane::ManualClock::new()).build().unwrap();
    cache.put("a", [1; 128]).unwrap();
    let allocations = allocation_counter::measure(|| {
        cache.put("a", [2; 128]).unwrap();
        assert_eq!(cache.get("a").unwrap().unwrap(), [2; 128]);
        assert_eq!(cache.get("missing").unwrap(), None);
    });
    assert_eq!(allocations.count_total, 0);
}

#[test]
fn a_cache_takes_memory_as_it_fills() {
    for (entries, most) in [(0, 16 << 10), (10, 24 << 10), (1000, 400 << 10)] {
        let (mut cache, value) = (None, [0; 320]);
        let allocations = allocation_counter::measure(|| {
            let cache = cache
                .insert(Cache::builder().ttl(std::time::Duration::from_secs(60)).build().unwrap());
            (0..entries).for_each(|key: usize| {
                _ = cache.put(key.to_le_bytes(), &value[key * 7 % 300..]).unwrap()
            });
        });
        assert!(
            allocations.bytes_current < most,
            "{entries} entries take {}",
            allocations.bytes_current
        );
    }
}
