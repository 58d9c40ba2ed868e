//! What a shadow costs the requests beside it.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use wane::{Cache, CacheBuilder, Plugin};
use wane_benches::keys::{HOUR, KEY_LEN, Key, VALUE_LEN, zipf};
use wane_benches::subjects::{Subject, wane, with_plugin};

use crate::report::Report;
use crate::timing::time_threads;

const KEYS: u32 = 100_000;
const OPERATIONS: usize = 100_000;
const SAMPLE: f64 = 0.01;
/// Each cache has a seed of its own, and so another sample and another luck with the hot keys.
const CACHES: usize = 8;
const ROUNDS: usize = 3;
/// Long enough to use up the work that a new shadow's thread may do at once.
const WARM_UP: Duration = Duration::from_millis(900);
const TIMED: Duration = Duration::from_millis(300);

const LOOPING: &str =
    r#"(module (func (export "expiry_for_create") (result i64) (loop (br 0)) unreachable))"#;

pub fn run(report: &mut Report) -> Result<()> {
    let keys = Vec::from_iter((0..KEYS).map(|id| Key::new(KEY_LEN).of(id, HOUR).to_vec()));
    let order = Vec::from_iter(
        zipf(KEYS, 0.99, OPERATIONS, 1).into_iter().map(|id| &keys[id as usize][..]),
    );
    let looping = Cache::builder().policy(Plugin::from_bytes(LOOPING)?.policy("")?);
    for (name, candidate) in [("a plugin", with_plugin()), ("a looping plugin", looping)] {
        for threads in [1, 2] {
            let mut ratios = Vec::new();
            for _ in 0..CACHES {
                let cache = wane(KEYS);
                keys.iter().for_each(|key| Subject::put(&cache, key, &[7; VALUE_LEN]));
                for _ in 0..ROUNDS {
                    ratios.push(slowdown(&cache, &candidate, &order, threads)?);
                }
            }
            ratios.sort_by(f64::total_cmp);
            let [low, median, high] =
                [1, 2, 3].map(|quarter| (ratios[ratios.len() * quarter / 4] - 1.0) * 100.0);
            let measure = format!(
                "time added by a shadow of {name}, {threads} thread(s); quartiles {low:.1} and {high:.1}"
            );
            report.add(measure, "%", median, &[]);
        }
    }
    Ok(())
}

/// The time of an operation with a shadow, over its time straight afterwards without one.
fn slowdown(
    cache: &Cache,
    candidate: &CacheBuilder,
    order: &[&[u8]],
    threads: usize,
) -> Result<f64> {
    let mean_time = |duration| {
        let (began, mut took, mut rounds) = (Instant::now(), Duration::ZERO, 0.0);
        while began.elapsed() < duration {
            took += time_threads(threads, |_| {}, |_| nine_gets_to_a_put(cache, order));
            rounds += 1.0;
        }
        took.as_secs_f64() / rounds
    };
    let shadow = cache.shadow(candidate, SAMPLE)?;
    mean_time(WARM_UP);
    let with = mean_time(TIMED);
    ensure!(shadow.report().compared() > 0, "the shadow did nothing");
    drop(shadow);
    Ok(with / mean_time(TIMED))
}

fn nine_gets_to_a_put(cache: &Cache, order: &[&[u8]]) {
    for ten in order.chunks(10) {
        Subject::put(cache, ten[0], &[7; VALUE_LEN]);
        ten[1..].iter().for_each(|key| assert!(Subject::get(cache, key)));
    }
}
