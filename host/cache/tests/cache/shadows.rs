//! A candidate policy beside the live one.

use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};

use wane::{Cache, CacheBuilder, Error, Expiry, Failure, Shadow, ShadowOccasion, ShadowReport};

use crate::support::{PATIENCE, Rig, answering, hooks, ms, secs};

#[track_caller]
fn report_when(shadow: &Shadow, is_ready: impl Fn(&ShadowReport) -> bool) -> ShadowReport {
    let began = Instant::now();
    loop {
        match shadow.report() {
            report if is_ready(&report) => return report,
            report => assert!(began.elapsed() < PATIENCE, "{report:?}"),
        }
    }
}

/// An application that fills the cache after each miss.
fn read_and_fill(rig: &Rig, reads: u64) {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..reads {
        let key = (rng.f64().powi(2) * 2000.0).floor().to_le_bytes();
        if rig.get(key).unwrap().is_none() {
            rig.put(key, "value").unwrap();
        }
        rig.pass(ms(10));
    }
}

/// The estimates, and the hit ratio and entries that the candidate really has on the same traffic.
fn estimate_and_truth(
    live: CacheBuilder,
    candidate: CacheBuilder,
    sample: f64,
    reads: u64,
) -> (ShadowReport, f64, u64) {
    let (rig, truth) = (Rig::lazy(live), Rig::lazy(candidate.clone()));
    let shadow = rig.shadow(&candidate, sample).unwrap();
    report_when(&shadow, |report| !report.warming_up);
    read_and_fill(&rig, reads);
    read_and_fill(&truth, reads);
    // These mark the end, and some of them are in any sample.
    (0..if sample < 1.0 { 200_u8 } else { 0 })
        .for_each(|key| _ = rig.put([key], "").and_then(|_| rig.remove([key])).unwrap());
    let has_mark =
        |report: &ShadowReport| report.longer_examples.iter().any(|it| it.key.len() == 1);
    let report = report_when(&shadow, |report| report.reads == reads || has_mark(report));
    (report, truth.stats().hit_ratio().unwrap(), truth.len().unwrap())
}

#[test]
fn whole_sample_gives_the_hit_ratio_and_entries_that_the_candidate_really_has() {
    let live = || Cache::builder().ttl(secs(10));
    for candidate in [Cache::builder().ttl(secs(2)), Cache::builder().tti(secs(30)), live()] {
        let (report, hit_ratio, entries) = estimate_and_truth(live(), candidate, 1.0, 5000);
        assert_eq!((report.reads, report.dropped), (5000, 0));
        assert_eq!(
            (report.candidate.hit_ratio, report.candidate.entries),
            (Some(hit_ratio), entries)
        );
    }
}

#[test]
fn sample_estimates_a_bounded_cache() {
    let (live, candidate) = (Cache::builder().ttl(secs(5)), Cache::builder().max_entries(1000));
    let (report, hit_ratio, entries) = estimate_and_truth(live, candidate, 0.25, 20_000);
    assert!(report.candidate.entries.abs_diff(entries) <= 4);
    assert!(
        (report.candidate.hit_ratio.unwrap() - hit_ratio).abs() < 0.1,
        "{report:?} {hit_ratio}"
    );
    assert!(report.live.hit_ratio < report.candidate.hit_ratio);
}

#[test]
fn report_counts_shorter_longer_and_failing_with_examples_and_changes_nothing() {
    let mut rig = Rig::lazy(Cache::builder().ttl(secs(60)));
    rig.put("short and old", "value").unwrap();
    rig.pass(secs(4));
    let candidate =
        hooks(|_, entry| match entry.key().split(|&byte| byte == b' ').next().unwrap() {
            b"short" => Expiry::after(secs(5)),
            b"long" => Expiry::NEVER,
            b"bad" => panic!("a candidate's fault"),
            _ => Expiry::after(secs(60)),
        });
    let shadow = rig.shadow(&Cache::builder().policy(candidate), 1.0).unwrap();
    for key in ["short", "long", "bad", "equal"] {
        rig.put(key, "value").unwrap();
    }
    rig.put_with_ttl("short but pinned", "value", secs(9)).unwrap();
    rig.get("long").unwrap();

    let report = report_when(&shadow, |report| report.reads == 1);
    assert_eq!([report.same, report.shorter, report.longer, report.failing], [1, 2, 2, 1]);
    let shorter =
        report.shorter_examples.iter().map(|it| (&it.key[..], it.occasion, it.live, it.candidate));
    assert!(shorter.eq([
        (&b"short"[..], ShadowOccasion::Write, secs(60), secs(5)),
        (&b"short and old"[..], ShadowOccasion::Existing, secs(56), secs(1)),
    ]));
    assert_eq!(
        Vec::from_iter(report.longer_examples.iter().map(|it| it.candidate)),
        [Duration::MAX]
    );
    assert_eq!(report.failing_examples[0].failure, Some(Failure::Trap));
    assert_eq!((report.live.entries, report.candidate.entries), (6, 5));
    assert_eq!(
        (rig.left("short"), rig.stats().policy_failures, rig.log().len()),
        (Some(secs(60)), 0, 6)
    );

    rig.remove("long").unwrap();
    report_when(&shadow, |report| report.candidate.entries == 4);
    rig.clear().unwrap();
    report_when(&shadow, |report| report.candidate.entries == 0);
}

#[test]
fn same_policy_shows_no_difference_through_warm_up_renames_and_other_policies() {
    let settings = Cache::builder().ttl(secs(600));
    let (rig, (brief, calls)) = (
        Rig::lazy(settings.clone()),
        answering(Expiry::after(secs(5)), Expiry::UNCHANGED, Expiry::UNCHANGED),
    );
    let keys = || (0..5000_u32).map(u32::to_le_bytes);
    rig.put_many(keys().map(|key| (key, "value"))).unwrap();
    rig.pass(secs(100));
    let shadow = rig.shadow(&settings, 1.0).unwrap();
    rig.get_many(keys().take(500)).unwrap();
    report_when(&shadow, |report| !report.warming_up && report.compared() >= 5000);
    rig.put_with_ttl("to", "value", secs(1)).unwrap();
    rig.put("from", "value").unwrap();
    rig.lock_keys(["from", "to"]).unwrap().rename("from", "to").unwrap();
    rig.with_policy(brief).put("brief", "value").unwrap();
    rig.get_many(["to", "brief"]).unwrap();
    rig.put("last", "value").unwrap();

    let report = report_when(&shadow, |report| report.candidate.entries == 5003);
    assert_eq!((report.same, calls.take()), (report.compared(), vec!["create"]));
}

#[test]
fn existing_entries_are_in_the_estimate() {
    let rig = Rig::lazy(Cache::builder());
    rig.put_many((0..2000_u32).map(|key| (key.to_le_bytes(), "value"))).unwrap();
    let shadow = rig.shadow(&Cache::builder().ttl(secs(5)), 1.0).unwrap();
    let report = report_when(&shadow, |report| !report.warming_up);
    assert_eq!((report.shorter, report.candidate.entries), (2000, 2000));
    rig.pass(secs(5));
    report_when(&shadow, |report| report.candidate.entries == 0);
}

#[test]
fn candidate_that_never_answers_holds_up_no_operation_and_no_memory() {
    let (rig, gate) = (Cache::builder().build().unwrap(), Arc::new(RwLock::new(())));
    let (closed, waiting) = (gate.write().unwrap(), Arc::clone(&gate));
    let stuck = hooks(move |_, _| waiting.read().map(|_| Expiry::NEVER).unwrap());
    let shadow = rig.shadow(&Cache::builder().policy(stuck), 1.0).unwrap();
    (0..100).for_each(|_| _ = rig.put("key", vec![0; 1 << 20]).unwrap());
    assert!(shadow.report().dropped >= 80);
    drop(shadow);
    drop(closed);
}

#[test]
fn sample_outside_its_range_is_refused() {
    let cache = Cache::builder().build().unwrap();
    for sample in [0.0, -1.0, 1.01, f64::NAN] {
        assert!(matches!(cache.shadow(&Cache::builder(), sample), Err(Error::InvalidSetting(_))));
    }
}
