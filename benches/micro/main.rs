//! Criterion benchmarks of single operations. Run them with `benches/run micro`.

use std::hint::black_box;
use std::time::Duration;

use criterion::{
    BatchSize, BenchmarkGroup, Criterion, Throughput, criterion_group, criterion_main,
    measurement::WallTime,
};
use wane::{Cache, ExpiryMode, ManualClock, Plugin, PluginLoader};
use wane_benches::guest::{BareCall, CONSTANT, KEY_POLICY};
use wane_benches::keys::{HOUR, KEY_LEN, Key, VALUE_LEN, zipf};
use wane_benches::subjects::{self, Subject};

const KEYS: u32 = 10_000;
const VALUE: [u8; VALUE_LEN] = [7; _];

fn operations(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("operations");
    get_and_put(&mut group, "wane", &subjects::wane(2 * KEYS));
    get_and_put(&mut group, "moka", &subjects::moka(2 * KEYS));
}

fn get_and_put(group: &mut BenchmarkGroup<'_, WallTime>, name: &str, cache: &impl Subject) {
    let (mut key, mut ids) = (Key::new(KEY_LEN), zipf(KEYS, 0.99, 1 << 16, 1).into_iter().cycle());
    (0..KEYS).for_each(|id| cache.put(key.of(id, HOUR), &VALUE));
    let mut next = || ids.next().unwrap();
    group.bench_function(format!("get/{name}"), |bencher| {
        bencher.iter(|| assert!(cache.get(key.of(next(), HOUR))))
    });
    group.bench_function(format!("put/{name}"), |bencher| {
        bencher.iter(|| cache.put(key.of(next(), HOUR), &VALUE))
    });
}

fn hook_call(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("hook");
    let key = Key::new(KEY_LEN).of(1, HOUR).to_vec();
    for (name, module) in [("constant", CONSTANT.as_bytes()), ("reads the key", &KEY_POLICY)] {
        let mut bare = BareCall::new(module, &key).unwrap();
        group.bench_function(format!("{name}/bare wasmtime call"), |bencher| {
            bencher.iter(|| bare.call())
        });
        let cache = Cache::builder()
            .policy(Plugin::from_bytes(module).unwrap().policy("").unwrap())
            .build()
            .unwrap();
        cache.put(&key, VALUE).unwrap();
        group.bench_function(format!("{name}/whole get"), |bencher| {
            bencher.iter(|| cache.get(black_box(&key)))
        });
    }
}

fn wheel(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("wheel");
    let filled = || {
        let clock = ManualClock::new();
        let cache = Cache::builder().expiry(ExpiryMode::Lazy).clock(clock.clone()).build().unwrap();
        for id in 0..KEYS {
            cache
                .put_with_ttl(
                    id.to_le_bytes(),
                    VALUE,
                    Duration::from_millis(1 + u64::from(id) * 37),
                )
                .unwrap();
        }
        (cache, clock)
    };
    let (cache, mut is_short) = (filled().0, false);
    group.bench_function("schedule and cancel", |bencher| {
        bencher.iter(|| {
            is_short = !is_short;
            cache.set_ttl(
                1u32.to_le_bytes(),
                if is_short { Duration::from_secs(5) } else { Duration::MAX },
            )
        })
    });
    group.throughput(Throughput::Elements(KEYS.into())).bench_function("expire", |bencher| {
        let expire = |(cache, clock): &mut (Cache, ManualClock)| {
            clock.advance(Duration::from_hours(1));
            assert_eq!(cache.sweep().unwrap(), u64::from(KEYS));
        };
        bencher.iter_batched_ref(filled, expire, BatchSize::LargeInput);
    });
}

fn loading(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("load field-rules");
    group.sample_size(10);
    let directory = tempfile::tempdir().unwrap();
    let on_disk = || PluginLoader::new().cache_dir(directory.path().join("compiled"));
    let load =
        |loader: &PluginLoader| loader.load("field-rules", wane_plugins::FIELD_RULES).unwrap();
    group.bench_function("compile", |bencher| bencher.iter(|| load(&PluginLoader::new())));
    let loader = on_disk();
    let _in_memory = load(&loader);
    group.bench_function("from disk", |bencher| bencher.iter(|| load(&on_disk())));
    group.bench_function("from memory", |bencher| bencher.iter(|| load(&loader)));
}

criterion_group!(benches, operations, hook_call, wheel, loading);
criterion_main!(benches);
