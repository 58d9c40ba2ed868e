//! How late an expiry can be, and how long a get can be held up.
//!
//! Each figure is the best of three runs. The longest gets include any time for which the machine
//! stopped the thread.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use wane::{Cache, EventFilter, EventKind, Eviction, ManualClock};
use wane_benches::keys::{HOUR, KEY_LEN, Key, VALUE_LEN};
use wane_benches::subjects::{self, Subject};

use crate::report::Report;
use crate::timing::time;

pub const RUNS: usize = 3;
const VALUE: [u8; VALUE_LEN] = [7; _];
/// Long-lived keys for the reader, enough to be in every shard.
const READ: std::ops::Range<u32> = u32::MAX - 4096..u32::MAX;

pub fn run(report: &mut Report) -> Result<()> {
    let cache = subjects::wane(2_000_000);
    fill(&cache, 0..1_000_000, HOUR);
    let lateness = (0..RUNS).map(|_| lateness(&cache)).collect::<Result<Vec<_>>>()?;
    report.add("lateness of 1,000 expiry events among 1M entries, p99", "ms", least(lateness), &[]);
    drop(cache);

    let mass_expiry = |_| -> Result<_> {
        let clock = ManualClock::new();
        let cache = subjects::with_plugin().max_entries(2_000_000).clock(clock.clone()).build()?;
        fill(&cache, 0..1_000_000, 60);
        Ok(longest_get(&cache, || {
            clock.advance(Duration::from_secs(60));
            while cache.stats().expired < 1_000_000 {
                std::thread::sleep(Duration::from_millis(50));
            }
        }))
    };
    add_pauses(
        report,
        "longest get while 1M entries expire at once",
        (0..RUNS).map(mass_expiry).collect::<Result<_>>()?,
    );

    let large_expiry = |_| -> Result<_> {
        let (clock, value) = (ManualClock::new(), vec![7; 15 << 20]);
        let cache = subjects::with_plugin()
            .max_entries(5000)
            .eviction(Eviction::Lru)
            .clock(clock.clone())
            .build()?;
        (0..30).for_each(|id| Subject::put(&cache, Key::new(KEY_LEN).of(id, 60), &value));
        Ok(longest_get(&cache, || {
            clock.advance(Duration::from_secs(60));
            std::thread::sleep(Duration::from_millis(300));
        }))
    };
    add_pauses(
        report,
        "longest get while thirty values of 15 MiB expire in its shard",
        (0..RUNS).map(large_expiry).collect::<Result<_>>()?,
    );

    // With one seed, the same puts do the same work in each run, so the least time that each took
    // leaves out the machine's pauses. A get waits for at most one put.
    let mut puts = vec![Duration::MAX; 10_000_000];
    let growth = |_| -> Result<_> {
        let cache = subjects::with_plugin().max_entries(20_000_000).seed(1).build()?;
        let mut key = Key::new(KEY_LEN);
        Ok(longest_get(&cache, || {
            for (id, least) in (0..).zip(&mut puts) {
                *least = time(|| Subject::put(&cache, key.of(id, HOUR), &VALUE)).min(*least);
            }
        }))
    };
    add_pauses(
        report,
        "longest get while the cache grows to 10M entries",
        (0..RUNS).map(growth).collect::<Result<_>>()?,
    );
    report.add(
        "longest put meanwhile, each at its quickest of the runs",
        "ms",
        least(puts.into_iter().max()),
        &[],
    );
    Ok(())
}

/// From each deadline to the moment that a subscriber has its event.
fn lateness(cache: &Cache) -> Result<Duration> {
    let mut events = cache.subscribe(EventFilter::only([EventKind::Expired]));
    for id in 0..1000u64 {
        cache.put_with_ttl(id.to_le_bytes(), VALUE, Duration::from_millis(500 + id))?;
    }
    let mut late = Vec::new();
    for _ in 0..1000 {
        let deadline =
            events.next().and_then(|event| event.deadline).context("an event is missing")?;
        late.push(SystemTime::now().duration_since(deadline).unwrap_or_default());
    }
    late.sort();
    Ok(late[989])
}

/// The longest get during some work, and the longest that the machine stopped a thread that did
/// nothing, for as long again (10 s at most) beside another busy thread.
pub struct Pauses {
    get: Duration,
    machine: Duration,
}

pub fn longest_get(cache: &Cache, work: impl FnOnce()) -> Pauses {
    fill(cache, READ, HOUR);
    let (mut key, mut ids, start) = (Key::new(KEY_LEN), READ.cycle(), Instant::now());
    let get = longest(|| assert!(Subject::get(cache, key.of(ids.next().unwrap(), HOUR))), work);
    let end = Instant::now() + start.elapsed().min(Duration::from_secs(10));
    Pauses { get, machine: longest(|| {}, || while Instant::now() < end {}) }
}

/// Repeats `step` on another thread for as long as `work` takes.
fn longest(mut step: impl FnMut() + Send, work: impl FnOnce()) -> Duration {
    let done = AtomicBool::new(false);
    step();
    std::thread::scope(|scope| {
        let stepper = scope
            .spawn(|| std::iter::from_fn(|| (!done.load(Relaxed)).then(|| time(&mut step))).max());
        work();
        done.store(true, Relaxed);
        stepper.join().unwrap().unwrap_or_default()
    })
}

pub fn add_pauses(report: &mut Report, measure: &str, runs: Vec<Pauses>) {
    let machine = least(runs.iter().map(|run| run.machine));
    report.add(
        measure,
        "ms",
        least(runs.iter().map(|run| run.get)),
        &[("the machine's own pauses", machine)],
    );
}

fn fill(cache: &Cache, ids: std::ops::Range<u32>, seconds: u32) {
    let mut key = Key::new(KEY_LEN);
    ids.for_each(|id| Subject::put(cache, key.of(id, seconds), &VALUE));
}

pub fn least(times: impl IntoIterator<Item = Duration>) -> f64 {
    times.into_iter().min().unwrap_or_default().as_secs_f64() * 1e3
}
