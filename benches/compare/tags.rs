//! What tags cost, and a purge by one.
//!
//! One entry in ten has the tag that is purged, and another thread reads meanwhile.

use std::time::Duration;

use anyhow::{Result, ensure};
use wane::{Cache, CacheBuilder, Purge, Storage};
use wane_benches::keys::{HOUR, KEY_LEN, Key, VALUE_LEN};
use wane_benches::subjects;

use crate::pauses::{Pauses, RUNS, add_pauses, least, longest_get};
use crate::report::Report;
use crate::timing::time;

const PURGED: u32 = 100_000;

pub fn run(report: &mut Report) -> Result<()> {
    let memory = || subjects::with_plugin().max_entries(2_000_000);
    let alone = purges(&memory().build()?, PURGED)?.0;
    let directory = tempfile::tempdir()?;
    let persistent = memory().storage(Storage::Persistent(directory.path().to_owned()));
    for (name, builder, others) in [
        ("in memory", memory(), &[("with no other entries", alone)][..]),
        ("persistent", persistent, &[]),
    ] {
        let (took, pauses) = purges(&builder.build()?, 1_000_000)?;
        report.add(format!("purge of 100,000 entries among 1M, {name}"), "ms", took, others);
        add_pauses(report, &format!("longest get meanwhile, {name}"), pauses);
    }
    costs(report, memory)
}

fn purges(cache: &Cache, entries: u32) -> Result<(f64, Vec<Pauses>)> {
    let (tagged, mut key) = (cache.with_tags(["purged"])?, Key::new(KEY_LEN));
    let (mut times, mut pauses) = (Vec::new(), Vec::new());
    for _ in 0..RUNS {
        for id in 0..entries {
            let writer = if id % (entries / PURGED) == 0 { &tagged } else { cache };
            writer.put(key.of(id, HOUR), [7; VALUE_LEN])?;
        }
        let mut purged = Ok(0);
        pauses.push(longest_get(cache, || {
            times.push(time(|| purged = cache.purge(Purge::tag("purged"))));
        }));
        ensure!(purged? == u64::from(PURGED), "the purge missed some entries");
    }
    Ok((least(times), pauses))
}

/// Beside the same entries without a tag.
fn costs(report: &mut Report, builder: impl Fn() -> CacheBuilder) -> Result<()> {
    const ENTRIES: u32 = 10_000;
    let caches = [builder().build()?.with_tags(["customer:7"])?, builder().build()?];
    let (mut key, mut puts, mut gets) = (Key::new(KEY_LEN), [Duration::MAX; 2], [Duration::MAX; 2]);
    for (index, cache) in (0..200).flat_map(|_| caches.iter().enumerate()) {
        let mut round = |step: &dyn Fn(&[u8]) -> bool| {
            time(|| assert!((0..ENTRIES).all(|id| step(key.of(id, HOUR)))))
        };
        puts[index] = puts[index].min(round(&|key| cache.put(key, [7; VALUE_LEN]).is_ok()));
        gets[index] = gets[index].min(round(&|key| matches!(cache.get(key), Ok(Some(_)))));
    }
    let nanos = |times: [Duration; 2]| times.map(|time| time.as_secs_f64() * 1e9);
    for (measure, unit, totals) in [
        ("put with a tag", "ns", nanos(puts)),
        ("get of a tagged entry", "ns", nanos(gets)),
        (
            "a tagged entry, as counted",
            "bytes",
            caches.each_ref().map(|it| it.stats().bytes as f64),
        ),
    ] {
        let [tagged, plain] = totals.map(|total| total / f64::from(ENTRIES));
        report.add(measure, unit, tagged, &[("without", plain)]);
    }
    Ok(())
}
