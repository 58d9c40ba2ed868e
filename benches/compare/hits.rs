//! The default eviction's hit ratio, beside the best of LRU, moka and quick_cache. A miss is followed by a put.

use std::path::Path;

use anyhow::Result;
use wane::{Cache, Eviction};
use wane_benches::keys::{HOUR, KEY_LEN, Key, zipf};
use wane_benches::subjects::{self, Subject};

use crate::report::Report;
use crate::workloads::read_traces;

const REQUESTS: u32 = 200_000;
/// Keys from here on are not among Zipf's.
const OTHERS: u32 = 1 << 20;

pub fn run(report: &mut Report, directory: Option<&Path>) -> Result<()> {
    let real = directory.map(read_traces).transpose()?.unwrap_or_default();
    let real = real.into_iter().map(|(name, trace)| (name, trace, &[500, 1500, 5000][..]));
    let generated =
        generated().map(|(name, trace)| (format!("generated {name}"), trace, &[900][..]));
    let mut all = Vec::new();
    for (name, trace, capacities) in real.chain(generated) {
        for &capacity in capacities {
            let wane =
                |eviction| Cache::builder().max_entries(capacity.into()).eviction(eviction).build();
            let ratios = [
                hit_ratio(&wane(Eviction::default())?, &trace),
                hit_ratio(&wane(Eviction::Lru)?, &trace),
                hit_ratio(&subjects::moka(capacity), &trace),
                hit_ratio(&subjects::quick(capacity), &trace),
            ];
            add(report, format!("{name}, {capacity} entries"), ratios);
            all.push(ratios);
        }
    }
    let mean = |at: usize| all.iter().map(|ratios| ratios[at]).sum::<f64>() / all.len() as f64;
    add(report, "mean of those".to_owned(), std::array::from_fn(mean));
    Ok(())
}

fn add(report: &mut Report, measure: String, [wane, lru, moka, quick]: [f64; 4]) {
    report.add(measure, "% hits", wane, &[("LRU", lru), ("moka", moka), ("quick_cache", quick)]);
}

fn generated() -> [(&'static str, Vec<u32>); 7] {
    let popular = zipf(20_000, 0.9, REQUESTS as usize, 1);
    let trace = |key: &dyn Fn(u32, u32) -> u32| {
        Vec::from_iter((0..).zip(&popular).map(|(at, &id)| key(at, id)))
    };
    [
        ("loop over 1,000 keys", trace(&|at, _| at % 1000)),
        ("loop over 1,400 keys that change", trace(&|at, _| at / 40_000 * OTHERS + at % 1400)),
        ("Zipf", trace(&|_, id| id)),
        ("Zipf with scans", trace(&|at, id| if at % 10_000 < 7000 { id } else { OTHERS + at })),
        (
            "Zipf with a loop",
            trace(&|at, id| if at % 2 == 0 { id } else { OTHERS + at / 2 % 1500 }),
        ),
        ("Zipf whose keys change", trace(&|at, id| at / 20_000 * OTHERS + id)),
        ("keys that are each used twice", trace(&|at, _| at / 2 + at % 2 * 300)),
    ]
}

fn hit_ratio(cache: &impl Subject, trace: &[u32]) -> f64 {
    let mut key = Key::new(KEY_LEN);
    let is_hit =
        |&&id: &&u32| cache.get(key.of(id, HOUR)) || (cache.put(key.of(id, HOUR), b""), false).1;
    100.0 * trace.iter().filter(is_hit).count() as f64 / trace.len() as f64
}
