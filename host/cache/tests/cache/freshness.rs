//! Estimates of outdated hits, against an origin whose changes the test knows.

use std::collections::HashMap;

use wane::{Cache, CacheBuilder, Error, ExpiryMode, ManualClock, Shadow};

use crate::support::{eventually, ms, secs};

/// The seconds between the changes of a key, from its number.
#[derive(Clone, Copy)]
enum Changes {
    Regular(fn(u32) -> f64),
    Random(fn(u32) -> f64),
}

struct Traffic {
    keys: u32,
    is_skewed: bool,
    reads_a_second: u64,
    changes: Changes,
}

const USUAL: Traffic =
    Traffic { keys: 50, is_skewed: false, reads_a_second: 10, changes: Changes::Regular(|_| 30.0) };

/// From 10 s to about 3 hours.
fn spread(key: u32) -> f64 {
    10.0 * 1000_f64.powf(fastrand::Rng::with_seed(key.into()).f64())
}

struct Run {
    cache: Cache,
    clock: ManualClock,
    /// For each prefix: its hits, and those that were outdated.
    counts: HashMap<&'static str, (f64, f64)>,
}

impl Run {
    fn new(ttl: u64) -> Self {
        Self::with(Cache::builder().ttl(secs(ttl)))
    }

    fn with(builder: CacheBuilder) -> Self {
        let (clock, builder) = (ManualClock::new(), builder.expiry(ExpiryMode::Lazy).seed(1));
        Run { cache: builder.clock(clock.clone()).build().unwrap(), clock, counts: HashMap::new() }
    }

    /// The same traffic gives the same reads and changes.
    fn serve(&mut self, traffic: &Traffic, seconds: u64, mut now_and_then: impl FnMut()) -> &Self {
        let (mut random, mut origin) = (fastrand::Rng::with_seed(1), HashMap::new());
        for read in 0..seconds * traffic.reads_a_second {
            let (now, keys) =
                (read as f64 / traffic.reads_a_second as f64, f64::from(traffic.keys));
            let key = if traffic.is_skewed { keys.powf(random.f64()) } else { keys * random.f64() }
                as u32;
            let (first, wait) = match traffic.changes {
                Changes::Regular(pace) => (pace(key) * random.f64(), pace(key)),
                Changes::Random(pace) => {
                    [(); 2].map(|()| -pace(key) * (1.0 - random.f64()).ln()).into()
                }
            };
            let (version, next) = origin.entry(key).or_insert((0_u32, now + first));
            if *next <= now {
                let is_regular = matches!(traffic.changes, Changes::Regular(_));
                *next = now + wait - if is_regular { (now - *next) % wait } else { 0.0 };
                *version += 1;
            }
            let (prefix, current) = (["even:", "odd:"][key as usize % 2], version.to_le_bytes());
            match self.cache.get(format!("{prefix}{key}")).unwrap() {
                None => _ = self.cache.put(format!("{prefix}{key}"), current).unwrap(),
                Some(value) => {
                    let (hits, outdated) = self.counts.entry(prefix).or_default();
                    (*hits, *outdated) = (*hits + 1.0, *outdated + f64::from(value != current));
                }
            }
            self.clock.advance(ms(1000 / traffic.reads_a_second));
            if read % 10_000 == 9999 {
                now_and_then();
            }
        }
        self
    }

    fn outdated(&self) -> f64 {
        let [hits, outdated] = [|it: &(f64, f64)| it.0, |it: &(f64, f64)| it.1]
            .map(|part| self.counts.values().map(part).sum::<f64>());
        outdated / hits
    }
}

#[track_caller]
fn assert_near(case: &str, estimate: Option<f64>, truth: f64) {
    println!("{case}: estimated {estimate:.3?}, truly {truth:.3}");
    assert!((estimate.unwrap() - truth).abs() < 0.1, "{case}");
}

#[test]
fn the_live_estimate_is_within_ten_points() {
    let many = Traffic { keys: 50_000, is_skewed: true, reads_a_second: 100, ..USUAL };
    for (case, ttl, traffic) in [
        ("regular, a sixth", 5, USUAL),
        ("regular, half", 15, USUAL),
        ("regular, most", 22, USUAL),
        ("regular, twenty times", 600, USUAL),
        ("one key", 13, Traffic { keys: 1, ..USUAL }),
        ("random, half", 15, Traffic { changes: Changes::Random(|_| 30.0), ..USUAL }),
        ("random, twice", 60, Traffic { changes: Changes::Random(|_| 30.0), ..USUAL }),
        ("random, rarely", 15, Traffic { changes: Changes::Random(|_| 600.0), ..USUAL }),
        ("spread, regular", 60, Traffic { changes: Changes::Regular(spread), ..many }),
        ("spread, random", 60, Traffic { changes: Changes::Random(spread), ..many }),
    ] {
        let mut run = Run::new(ttl);
        let truth = run.serve(&traffic, 1000.max(ttl * 5), || {}).outdated();
        assert_near(case, run.cache.freshness().overall.outdated_ratio, truth);
        assert!(run.cache.stats().remembered_keys <= 1024);
    }
}

#[test]
fn each_prefix_has_its_own_figures() {
    let mut run = Run::new(10);
    let changes = Changes::Regular(|key| if key % 2 == 0 { 1e9 } else { 30.0 });
    run.serve(&Traffic { changes, ..USUAL }, 600, || {});
    let found = HashMap::<_, _>::from_iter(run.cache.freshness().prefixes);
    let [even, odd] = ["even:", "odd:"].map(|prefix| &found[prefix.as_bytes()]);
    assert_eq!((even.outdated_ratio, even.unchanged_ratio), (Some(0.0), Some(1.0)));
    assert_near("odd", odd.outdated_ratio, run.counts["odd:"].1 / run.counts["odd:"].0);
    assert_near("unchanged", odd.unchanged_ratio, 0.5);
    assert_near("share", Some(odd.hit_share), 0.5);
}

#[test]
fn it_says_when_it_cannot_tell() {
    let mut run = Run::new(600);
    assert_eq!(run.serve(&USUAL, 500, || {}).cache.freshness().overall.outdated_ratio, None);
    assert!(run.serve(&USUAL, 2000, || {}).cache.freshness().overall.uncertain_ratio > Some(0.9));
    let mut run = Run::new(5);
    assert!(run.serve(&USUAL, 500, || {}).cache.freshness().overall.uncertain_ratio < Some(0.05));
}

#[test]
fn refreshes_are_reloads_and_counters_are_not() {
    let clock = ManualClock::new();
    let builder = Cache::builder().clock(clock.clone()).ttl(secs(10));
    let cache = builder.loader(|_: &[u8]| Ok::<_, Error>(Some("same"))).build().unwrap();
    for _ in 0..5 {
        cache.with_entry("count:1", |entry| entry.edit("1")).unwrap();
        cache.get("page:1").unwrap();
        clock.advance(secs(5));
        cache.refresh("page:1").unwrap().wait().unwrap();
        clock.advance(secs(5));
    }
    let found = cache.freshness();
    assert_eq!((found.overall.reloads, found.overall.unchanged_ratio), (5, Some(1.0)));
    assert_eq!(Vec::from_iter(found.prefixes.iter().map(|(prefix, _)| prefix)), ["page:"]);
}

fn catch_up(shadow: &Shadow, cache: &Cache) {
    let stats = cache.stats();
    eventually(|| shadow.report().reads == stats.hits + stats.misses);
}

#[test]
fn a_shadow_estimates_both_policies() {
    let random = Traffic { changes: Changes::Random(spread), is_skewed: true, keys: 300, ..USUAL };
    for (case, live, candidate, traffic) in [
        ("much longer", 15, 600, USUAL),
        ("longer", 5, 40, USUAL),
        ("shorter", 15, 5, USUAL),
        ("spread, longer", 15, 200, Traffic { ..random }),
        ("spread, shorter", 60, 15, random),
    ] {
        let mut run = Run::new(live);
        let (cache, settings) = (run.cache.clone(), Cache::builder().ttl(secs(candidate)));
        let shadow = cache.shadow(&settings, 1.0).unwrap();
        eventually(|| !shadow.report().warming_up);
        run.serve(&traffic, 650, || catch_up(&shadow, &cache));
        catch_up(&shadow, &cache);
        let (report, truth) =
            (shadow.report(), Run::new(candidate).serve(&traffic, 650, || {}).outdated());
        assert_near(&format!("{case}, live"), report.live.outdated_ratio, run.outdated());
        assert_near(&format!("{case}, candidate"), report.candidate.outdated_ratio, truth);
        for (policy, ttl) in [(report.live, secs(live)), (report.candidate, secs(candidate))] {
            assert!(
                (ttl / 3..ttl * 2 / 3).contains(&policy.mean_age.unwrap()),
                "{case}: {policy:?}"
            );
            assert!((ttl * 9 / 10..ttl).contains(&policy.max_age.unwrap()), "{case}: {policy:?}");
        }
    }
}

#[test]
#[cfg(feature = "wasm")]
fn adaptive_ttl_beats_a_fixed_ttl_and_keeps_a_budget() {
    let plugin = wane::Plugin::from_bytes(wane_plugins::ADAPTIVE_TTL).unwrap();
    let changes = Changes::Random(|key| spread(key) * 10.0);
    let traffic = Traffic { keys: 300, is_skewed: true, reads_a_second: 5, changes };
    let serve = |mut run: Run| (run.serve(&traffic, 10_000, || {}).outdated(), run.cache.stats());
    let learn = |config| serve(Run::with(Cache::builder().policy(plugin.policy(config).unwrap())));

    let (learnt, stats) = learn("{}");
    let fixed = (1..).map(|step| serve(Run::new(step * 20)));
    // The last with more loads, which favours it.
    let (fixed, _) = fixed.take_while(|it| it.1.misses >= stats.misses).last().unwrap();
    assert!(learnt <= 0.75 * fixed, "{learnt} against {fixed}");

    for (config, budget) in [(r#"{"outdated": "1%"}"#, 0.01), (r#"{"outdated": "5%"}"#, 0.05)] {
        let (outdated, _) = learn(config);
        assert!((budget / 3.0..=budget).contains(&outdated), "{outdated} for {config}");
    }
}
