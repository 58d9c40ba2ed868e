//! Gets and puts of keys that are all present.
//!
//! Keys are asked for uniformly, or by Zipf with an exponent of 0.99. The rows for one key use a
//! plain time to live in both caches.

use std::hint::black_box;
use std::time::Duration;

use anyhow::Result;
use wane::Storage;
use wane_benches::keys::{HOUR, KEY_LEN, Key, VALUE_LEN, zipf};
use wane_benches::subjects::{self, Subject};

use crate::report::Report;
use crate::timing::{best_of, time, time_threads};

const ROUNDS: usize = 40;
/// Operations for each thread in a round. Rounds are short, so that some escape interference.
const OPERATIONS: usize = 8_000;
/// Before those, untimed: the other contenders have just filled the CPU's caches.
const WARM_UP: usize = 10_000;
const SHARE: usize = WARM_UP + OPERATIONS;
const VALUE: [u8; VALUE_LEN] = [7; _];

pub fn run(report: &mut Report, keys: u32) {
    // The peers bound each shard alone, and would evict some keys from a cache that just fits.
    let capacity = keys / 4 * 5;
    let (wane, moka, quick) =
        (subjects::wane(capacity), subjects::moka(capacity), subjects::quick(capacity));
    for cache in [&wane as &dyn Subject, &moka, &quick] {
        let mut key = Key::new(KEY_LEN);
        (0..keys).for_each(|id| cache.put(key.of(id, HOUR), &VALUE));
        cache.finish();
    }
    for (order, exponent) in [("Zipf", 0.99), ("uniform", 0.0)] {
        let ids = zipf(keys, exponent, 3 * ROUNDS * SHARE, 1);
        for (operation, is_put) in [("get", false), ("put", true)] {
            // Two threads have rounds of their own: a core that has been idle is slow to start.
            let [[w1, m1, q1, idle1], [w2, m2, q2, idle2]] = [1, 2].map(|threads| {
                // Each round has fresh requests, so that none finds its keys left in the CPU's cache.
                let ids =
                    |round: usize| &ids[(3 * round + threads - 1) * SHARE..][..threads * SHARE];
                let seconds = best_of(
                    ROUNDS,
                    [
                        &mut |round| drive(&wane, ids(round), is_put),
                        &mut |round| drive(&moka, ids(round), is_put),
                        &mut |round| drive(&quick, ids(round), is_put),
                        &mut |_| arithmetic(threads),
                    ],
                );
                seconds.map(|seconds| (threads * OPERATIONS) as f64 / seconds / 1e6)
            });
            let measure = format!("{operation}, {keys} keys, {order}");
            report.add_caches(format!("{measure}, 1 thread"), "M/s", [w1, m1, q1]);
            report.add_caches(format!("{measure}, 2 threads"), "M/s", [w2, m2, q2]);
            if exponent == 0.0 {
                let others = [
                    ("moka", m2 / m1),
                    ("quick_cache", q2 / q1),
                    ("plain arithmetic", idle2 / idle1),
                ];
                report.add(format!("{measure}, 2 threads against 1"), "x", w2 / w1, &others);
            }
        }
    }
}

/// Every thread reads the same key, under a time to live.
pub fn hot_key(report: &mut Report) {
    let (wane, moka) = subjects::with_ttl(Some(5000));
    let (wane, moka) = (wane(), moka());
    [&wane as &dyn Subject, &moka]
        .iter()
        .for_each(|cache| cache.put(Key::new(KEY_LEN).of(0, HOUR), &VALUE));
    for (threads, name) in [(1, "1 thread"), (2, "2 threads")] {
        let ids = vec![0; threads * SHARE];
        let seconds = best_of(
            ROUNDS,
            [&mut |_| drive(&wane, &ids, false), &mut |_| drive(&moka, &ids, false)],
        );
        let [wane, moka] = seconds.map(|seconds| (threads * OPERATIONS) as f64 / seconds / 1e6);
        report.add(
            format!("get of one key, no access hook, {name}"),
            "M/s",
            wane,
            &[("moka", moka)],
        );
    }
}

/// Hits in memory, with and without a disk behind it.
pub fn persistent_hit(report: &mut Report) -> Result<()> {
    const KEYS: u32 = 4000;
    let (directory, memory) = (tempfile::tempdir()?, subjects::wane(5000));
    let persistent = subjects::with_plugin()
        .max_entries(5000)
        .storage(Storage::Persistent(directory.path().into()))
        .build()?;
    for cache in [&persistent, &memory] {
        (0..KEYS).for_each(|id| Subject::put(cache, Key::new(KEY_LEN).of(id, HOUR), &VALUE));
    }
    for (threads, name) in [(1, "1 thread"), (2, "2 threads")] {
        let ids = zipf(KEYS, 0.99, threads * SHARE, 1);
        let seconds = best_of(
            ROUNDS,
            [&mut |_| drive(&persistent, &ids, false), &mut |_| drive(&memory, &ids, false)],
        );
        let [persistent, memory] =
            seconds.map(|seconds| (threads * OPERATIONS) as f64 / seconds / 1e6);
        report.add(
            format!("hit in memory on a persistent cache, {name}"),
            "M/s",
            persistent,
            &[("a memory cache", memory)],
        );
    }
    Ok(())
}

/// Gives each [`SHARE`] of the ids to a thread.
fn drive(cache: &impl Subject, ids: &[u32], is_put: bool) -> Duration {
    let apply = |ids: &[u32]| {
        let mut key = Key::new(KEY_LEN);
        for &id in ids {
            if is_put {
                cache.put(key.of(id, HOUR), &VALUE)
            } else {
                assert!(cache.get(key.of(id, HOUR)))
            }
        }
    };
    let part = |thread: usize| ids[thread * SHARE..][..SHARE].split_at(WARM_UP);
    let working = time_threads(
        ids.len() / SHARE,
        |thread| apply(part(thread).0),
        |thread| apply(part(thread).1),
    );
    working + time(|| cache.finish())
}

/// Work that shares nothing, to show how much of a second core the machine is giving.
fn arithmetic(threads: usize) -> Duration {
    let work = |_| _ = (0..1_500_000u64).fold(0u64, |sum, n| black_box(sum.wrapping_mul(31) ^ n));
    time_threads(threads, work, work)
}
