//! What a shadow costs the requests beside it.
//!
//! One thread makes nine gets to a put at full speed, with keys chosen by Zipf.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use wane::{Cache, CacheBuilder, Plugin};
use wane_benches::keys::{HOUR, KEY_LEN, Key, VALUE_LEN, zipf};
use wane_benches::processes::thread_cpu;
use wane_benches::subjects::{Subject, with_plugin};

use crate::report::Report;
use crate::timing::time;

const KEYS: u32 = 100_000;
const OPERATIONS: usize = 20_000;
const SAMPLE: f64 = 0.01;
/// Each seed gives another sample, and so another luck with the hot keys.
const SEEDS: u64 = 8;
/// Long enough to use up the work that a new shadow's thread may do at once.
const WARM_UP: Duration = Duration::from_millis(1500);
const TIMED: Duration = Duration::from_secs(2);

const LOOPING: &str =
    r#"(module (func (export "expiry_for_create") (result i64) (loop (br 0)) unreachable))"#;

pub fn run(report: &mut Report) -> Result<()> {
    let keys = Vec::from_iter((0..KEYS).map(|id| Key::new(KEY_LEN).of(id, HOUR).to_vec()));
    let order = Vec::from_iter(
        zipf(KEYS, 0.99, OPERATIONS, 1).into_iter().map(|id| &keys[id as usize][..]),
    );
    let looping = Cache::builder().policy(Plugin::from_bytes(LOOPING)?.policy("")?);
    for (name, candidate) in [("a plugin", with_plugin()), ("a looping plugin", looping)] {
        let costs = (0..SEEDS).map(|seed| costs(&candidate, seed, &keys, &order));
        let costs = costs.collect::<Result<Vec<_>>>()?;
        for (index, what) in
            ["time added to requests", "of one core for its thread", "of its operations dropped"]
                .into_iter()
                .enumerate()
        {
            let percents = || costs.iter().map(|costs| 100.0 * costs[index]);
            let (mean, most) =
                (percents().sum::<f64>() / SEEDS as f64, percents().fold(f64::MIN, f64::max));
            report.add(format!("shadow of {name}: {what} (at most {most:.1})"), "%", mean, &[]);
        }
    }
    Ok(())
}

/// Two equal caches take turns, one with a shadow. Its thread would slow both, so that is timed apart.
fn costs(
    candidate: &CacheBuilder,
    seed: u64,
    keys: &[Vec<u8>],
    order: &[&[u8]],
) -> Result<[f64; 3]> {
    let build = || with_plugin().max_entries(KEYS.into()).seed(seed).build();
    let caches = [build()?, build()?];
    keys.iter()
        .for_each(|key| caches.iter().for_each(|cache| Subject::put(cache, key, &[7; VALUE_LEN])));
    let median_ratio = |duration| {
        let (began, mut ratios) = (Instant::now(), Vec::new());
        while began.elapsed() < duration {
            let [with, without] =
                caches.each_ref().map(|cache| time(|| nine_gets_to_a_put(cache, order)));
            ratios.push(with.div_duration_f64(without));
        }
        ratios.sort_by(f64::total_cmp);
        ratios[ratios.len() / 2]
    };
    let shadow = caches[0].shadow(candidate, SAMPLE)?;
    median_ratio(WARM_UP);
    let cpu_before = thread_cpu("wane-shadow")?;
    let added = median_ratio(TIMED) - 1.0;
    let share_of_core = (thread_cpu("wane-shadow")? - cpu_before) / TIMED.as_secs_f64();
    let found = shadow.report();
    ensure!(found.compared() > 0, "the shadow did nothing");
    Ok([added, share_of_core, found.dropped as f64 / (found.dropped + found.compared()) as f64])
}

fn nine_gets_to_a_put(cache: &Cache, order: &[&[u8]]) {
    for ten in order.chunks(10) {
        Subject::put(cache, ten[0], &[7; VALUE_LEN]);
        ten[1..].iter().for_each(|key| assert!(Subject::get(cache, key)));
    }
}
