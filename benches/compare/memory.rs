//! Resident memory, each figure from a fresh process. This needs Linux's `/proc`.
//!
//! Overhead is the growth beyond keys and values, with a deadline on every entry. A whole cache is
//! the mean of a hundred, with a plain time to live.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use wane::ManualClock;
use wane_benches::keys::{HOUR, KEY_LEN, Key, VALUE_LEN};
use wane_benches::processes::{status, this_program};
use wane_benches::subjects::{self, Subject};

use crate::report::Report;

const BOUND: u64 = 256 << 20;

pub fn run(report: &mut Report) -> Result<()> {
    let of = |cache: &str, entries: u32, value_len: usize| {
        in_child(&format!("{cache} {entries} {value_len}"))
    };
    for value_len in [VALUE_LEN, 273, 2439] {
        let entries = if value_len > 1000 { 200_000 } else { 1_000_000 };
        let bytes = [
            of("wane", entries, value_len)?,
            of("moka", entries, value_len)?,
            of("quick", entries, value_len)?,
        ];
        report.add_caches(
            format!("overhead, {entries} entries of {KEY_LEN} + {value_len} bytes"),
            "bytes each",
            bytes,
        );
    }
    let measure = format!("overhead, 10000000 entries of {KEY_LEN} + {VALUE_LEN} bytes");
    report.add(measure, "bytes each", of("wane", 10_000_000, VALUE_LEN)?, &[]);
    for (name, entries, bound) in [
        ("1,000 small entries", 1000, 2000),
        ("the same, with no bound", 1000, 0),
        ("no entries", 0, 0),
    ] {
        let of = |cache| in_child(&format!("small {cache} {entries} {bound}"));
        report.add(format!("a whole cache: {name}"), "KiB", of("wane")?, &[("moka", of("moka")?)]);
    }
    let bound = [("max_memory", (BOUND >> 20) as f64)];
    report.add(
        "peak over ten rounds of filling and expiring with changing sizes",
        "MiB",
        in_child("churn")?,
        &bound,
    );
    report.add(
        "the same, when every tenth entry outlives two more rounds",
        "MiB",
        in_child("churn survivors")?,
        &bound,
    );
    Ok(())
}

fn in_child(role: &str) -> Result<f64> {
    let output = this_program(role)?.output()?;
    ensure!(output.status.success(), "{role}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?.trim().parse()?)
}

/// The child's side: prints one number.
pub fn measure(role: &str) -> Result<()> {
    let figure = match role.split(' ').collect::<Vec<_>>()[..] {
        ["churn"] => churn(HOUR)?,
        ["churn", "survivors"] => churn(3 * HOUR)?,
        ["small", cache, entries, bound] => {
            let (wane, moka) = subjects::with_ttl(Some(bound.parse()?).filter(|&bound| bound > 0));
            if cache == "wane" {
                small(wane, entries.parse()?)?
            } else {
                small(moka, entries.parse()?)?
            }
        }
        [cache, entries, value_len] => {
            let (entries, value_len): (u32, _) = (entries.parse()?, value_len.parse()?);
            let capacity = entries / 4 * 5;
            let make: fn(u32) -> Box<dyn Subject> = match cache {
                "wane" => |capacity| Box::new(subjects::wane(capacity)),
                "moka" => |capacity| Box::new(subjects::moka(capacity)),
                _ => |capacity| Box::new(subjects::quick(capacity)),
            };
            // The compiler's memory is not the entries'.
            let _compiled = make(1);
            let before = status("self", "VmRSS:")?;
            let (cache, mut key, value) = (make(capacity), Key::new(KEY_LEN), vec![7; value_len]);
            (0..entries).for_each(|id| cache.put(key.of(id, HOUR), &value));
            cache.finish();
            (status("self", "VmRSS:")? - before) / f64::from(entries) - (KEY_LEN + value_len) as f64
        }
        _ => bail!("unknown role {role}"),
    };
    println!("{figure}");
    Ok(())
}

/// What each of many caches takes, with values of 20 to 320 bytes.
fn small<S: Subject>(make: impl Fn() -> S, entries: u32) -> Result<f64> {
    const CACHES: u32 = 100;
    let (mut key, mut rng) = (Key::new(KEY_LEN), fastrand::Rng::with_seed(1));
    let mut fill = |_| {
        let cache = make();
        (0..entries).for_each(|id| cache.put(key.of(id, HOUR), &[7; 320][..rng.usize(20..=320)]));
        cache.finish();
        cache
    };
    let (_first, before) = (fill(0), status("self", "VmRSS:")?);
    let _all = Vec::from_iter((0..CACHES).map(fill));
    Ok((status("self", "VmRSS:")? - before) / f64::from(CACHES) / 1024.0)
}

/// The whole process's peak. A round is an hour, and every tenth entry lives `tenth_seconds`.
fn churn(tenth_seconds: u32) -> Result<f64> {
    let clock = ManualClock::new();
    let cache = subjects::with_plugin().max_memory(BOUND).clock(clock.clone()).build()?;
    let (mut key, mut rng, value, mut id) =
        (Key::new(KEY_LEN), fastrand::Rng::with_seed(1), [7; 40_000], 0);
    for typical in [40, 3000, 150, 20_000, 600, 16, 1200, 300, 8000, 80] {
        let evicted = cache.stats().evicted;
        while cache.stats().evicted == evicted {
            for _ in 0..1000 {
                id += 1;
                let seconds = if id % 10 == 0 { tenth_seconds } else { HOUR };
                cache
                    .put(key.of(id, seconds), &value[..rng.usize(typical / 2..typical * 3 / 2)])?;
            }
        }
        clock.advance(Duration::from_hours(1));
        cache.sweep()?;
    }
    Ok(status("self", "VmHWM:")? / f64::from(1 << 20))
}
