//! Explaining an entry, and applying a new policy to the entries that exist.

use std::time::Duration;

use wane::{
    Action, Cache, ClientTtl, Clock, Expiry, Failure, FixedRule, Plugin, ReevaluationCounts, SetBy,
};

use crate::support::{Rig, hooks, secs};

/// Counts its calls in a global, logs on access, and traps on update.
const COUNTING: &str = r#"(module
    (import "wane_v1" "log" (func $log (param i32 i32)))
    (memory (export "memory") 1) (data (i32.const 0) "asked")
    (global $calls (mut i64) (i64.const 0))
    (func (export "expiry_for_create") (result i64)
      (global.set $calls (i64.add (global.get $calls) (i64.const 1)))
      (i64.mul (global.get $calls) (i64.const 10000)))
    (func (export "expiry_for_access") (result i64) (call $log (i32.const 0) (i32.const 5)) (i64.const 7000))
    (func (export "expiry_for_update") (result i64) unreachable))"#;

/// Examined, pinned, unchanged, shorter, longer, expired and failed.
fn listed(counts: &ReevaluationCounts) -> [u64; 7] {
    let ReevaluationCounts {
        examined, pinned, unchanged, shorter, longer, expired, failed, ..
    } = *counts;
    [examined, pinned, unchanged, shorter, longer, expired, failed]
}

#[test]
fn explain_gives_the_deadline_and_history_and_what_each_hook_would_do() {
    let rig = Rig::lazy(Cache::builder().ttl(secs(60)).tti(secs(20)).action(Action::Invalidate));
    let start = rig.clock.wall();
    rig.put("key", "old").unwrap();
    rig.pass(secs(1));
    rig.put("key", "new").unwrap();
    rig.pass(secs(2));
    rig.get("key").unwrap();
    rig.pass(secs(4));

    let why = rig.explain("key").unwrap().unwrap();
    assert_eq!((why.deadline, why.remaining), (Some(start + secs(23)), secs(16)));
    assert_eq!(
        [why.created_at, why.updated_at, why.accessed_at],
        [0, 1, 3].map(|at| start + secs(at))
    );
    assert_eq!(
        (&*why.value, why.hits, why.action, why.set_by),
        (&b"new"[..], 1, Action::Invalidate, SetBy::Rule)
    );
    assert_eq!((why.verdicts.access.answer, why.verdicts.access.remaining), (None, secs(20)));
    assert!(rig.explain("other").unwrap().is_none());
}

#[test]
fn explain_leaves_the_entry_the_counts_the_guest_and_its_log_as_they_were() {
    let plugin = Plugin::from_bytes(COUNTING).unwrap();
    let policy = plugin.policy("").unwrap();
    let mut rig = Rig::lazy(Cache::builder().policy(policy.clone()));
    rig.put("key", "value").unwrap();
    let before = (rig.stats(), rig.log(), policy.calls());

    let verdicts = rig.explain("key").unwrap().unwrap().verdicts;
    assert_eq!(verdicts.access.answer, Some(Expiry::after(secs(7))));
    assert_eq!(verdicts.access.logs[0].message, "asked");
    assert!(verdicts.access.fuel > verdicts.create.fuel && verdicts.create.fuel > 0);
    assert_eq!(
        (verdicts.update.failure, verdicts.update.remaining),
        (Some(Failure::Trap), Duration::ZERO)
    );
    assert!(verdicts.update.logs[0].failure);

    assert_eq!((rig.stats(), rig.log(), policy.calls()), (before.0, vec![], before.2));
    assert_eq!((rig.left("key"), plugin.logs()), (Some(secs(10)), vec![]));
    rig.put("second", "value").unwrap();
    assert_eq!(rig.left("second"), Some(secs(20)));
}

#[test]
fn explain_says_that_a_pinned_entry_asks_no_hook() {
    let rig = Rig::lazy(Cache::builder().policy(hooks(|_, _| Expiry::after(secs(5)))));
    rig.put_with_ttl("key", "value", secs(90)).unwrap();
    let why = rig.explain("key").unwrap().unwrap();
    assert_eq!(why.set_by, SetBy::Caller);
    assert_eq!((why.verdicts.access.answer, why.verdicts.access.remaining), (None, secs(90)));
    assert_eq!(why.verdicts.update.remaining, secs(5));
}

#[test]
fn trying_a_policy_stores_nothing() {
    let halving = hooks(|_, entry| {
        entry.requested_ttl().map_or(Expiry::UNCHANGED, |ttl| Expiry::after(ttl / 2))
    });
    let rig = Rig::lazy(Cache::builder().policy(halving).client_ttl(ClientTtl::AskPolicy));
    let verdicts = rig.try_policy("key", "value", Some(secs(8))).unwrap();
    assert_eq!([verdicts.create.remaining, verdicts.access.remaining], [secs(4); 2]);
    assert_eq!(rig.len().unwrap(), 0);
}

#[test]
fn reevaluation_runs_create_as_of_the_last_write_and_access_as_of_the_last_read() {
    let mut rig = Rig::lazy(Cache::builder().ttl(secs(100)));
    for key in ["old", "read", "rewritten"] {
        rig.put(key, "value").unwrap();
    }
    rig.put_with_ttl("pinned", "value", secs(100)).unwrap();
    rig.pass(secs(10));
    rig.get("rewritten").unwrap();
    rig.pass(secs(10));
    rig.put("rewritten", "value").unwrap();
    rig.put("failing", "value").unwrap();
    rig.get("read").unwrap();
    rig.pass(secs(10));
    rig.set_policy(hooks(|hook, entry| match (hook, entry.key()) {
        (_, b"failing") => Expiry::failed(Failure::Trap),
        ("create", _) => Expiry::after(secs(25)),
        _ => Expiry::after(secs(200) + entry.remaining().unwrap()),
    }))
    .unwrap();
    rig.log();
    let left = |rig: &Rig| {
        ["old", "read", "rewritten", "pinned", "failing"]
            .map(|key| rig.left(key).map(|it| it.as_secs()))
    };

    let dry_run = rig.reevaluation().dry_run(true).finish().unwrap();
    assert_eq!(listed(&dry_run), [5, 1, 0, 1, 1, 1, 1]);
    assert_eq!((left(&rig), rig.stats().policy_failures), ([70, 70, 90, 70, 90].map(Some), 0));

    assert_eq!(rig.reevaluation().finish().unwrap(), dry_run);
    assert_eq!(left(&rig), [None, Some(195), Some(15), Some(70), Some(90)]);
    assert_eq!(rig.log(), ["expired old=value"]);
    assert_eq!(listed(&rig.reevaluation().finish().unwrap()), [4, 1, 2, 0, 0, 0, 1]);
}

#[test]
fn reevaluation_under_the_same_rule_changes_nothing() {
    let mut rng = fastrand::Rng::with_seed(9);
    let rule = FixedRule::ttl_and_tti(secs(300), secs(100));
    let rig = Rig::lazy(Cache::builder().policy(rule).client_ttl(ClientTtl::AskPolicy));
    for _ in 0..2000 {
        match ([rng.u8(..200)], rng.u8(..4)) {
            (key, 0) => _ = rig.put(key, "value").unwrap(),
            (key, 1) => _ = rig.put_with_ttl(key, "value", secs(rng.u64(1..500))).unwrap(),
            (key, _) => _ = rig.get(key).unwrap(),
        }
        rig.pass(Duration::from_millis(rng.u64(1..500)));
    }
    let (counts, entries) = (rig.reevaluation().finish().unwrap(), rig.len().unwrap());
    assert!(entries > 50);
    assert_eq!(listed(&counts), [entries, 0, entries, 0, 0, 0, 0]);
}

#[test]
fn callers_ttl_that_was_let_stand_survives_reads_and_reevaluation() {
    let echo = hooks(|_, entry| entry.requested_ttl().map_or(Expiry::UNCHANGED, Expiry::after));
    for builder in
        [Cache::builder(), Cache::builder().ttl(secs(3600)), Cache::builder().policy(echo)]
    {
        let rig = Rig::lazy(builder.client_ttl(ClientTtl::AskPolicy));
        rig.put_with_ttl("key", "1", secs(30)).unwrap();
        rig.pass(secs(10));
        rig.get("key").unwrap();
        assert_eq!(rig.reevaluation().finish().unwrap().unchanged, 1);
        assert_eq!(rig.explain("key").unwrap().unwrap().set_by, SetBy::RequestedTtl);
        rig.with_entry("key", |entry| entry.edit("2")).unwrap();
        assert_eq!(rig.left("key"), Some(secs(20)));
    }
}

#[test]
fn reevaluation_goes_in_bounded_steps_with_rising_progress() {
    let rig = Rig::lazy(Cache::builder());
    rig.put_many((0..3000_u32).map(|key| (key.to_le_bytes(), "value"))).unwrap();
    rig.set_policy(FixedRule::ttl(secs(5))).unwrap();
    let (mut run, mut seen) = (rig.reevaluation(), (0, 0.0));
    while run.step().unwrap() {
        assert!((1..300).contains(&(run.counts().examined - seen.0)) && run.progress() > seen.1);
        seen = (run.counts().examined, run.progress());
    }
    assert_eq!((run.counts().shorter, run.progress()), (3000, 1.0));
    rig.pass(secs(5));
    assert_eq!(rig.sweep().unwrap(), 3000);
}
