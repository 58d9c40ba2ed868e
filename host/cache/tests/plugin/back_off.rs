//! A hook that fails or is slow on every call is rested, and comes back by itself.

use wane::{Expiry, Failure};

use crate::rig::*;

const BACKED_OFF: Expiry = Expiry::failed(Failure::BackedOff);

/// Runs `fault` in each hook unless the value has two bytes.
fn failing_by(fault: &str) -> String {
    on_every_hook(&format!(
        "(if (i32.ne (call $value (i32.const 0) (i32.const 0) (i32.const 0)) (i32.const 2)) (then {fault}))
         (i64.const 60000)"
    ))
}

/// Writes bad values under new keys until the create hook is rested, and returns how many failed.
fn exhaust(rig: &Rig) -> usize {
    (0..1000).position(|key| rig.put(&key.to_string(), "bad") == BACKED_OFF).expect("it backs off")
}

#[test]
fn costlier_failures_are_tolerated_for_fewer_calls() {
    assert_eq!(exhaust(&Rig::new(&failing_by("unreachable"))), 400);
    assert_eq!(exhaust(&Rig::new(&failing_by("(loop (br 0))"))), 37);
}

#[test]
fn looping_hook_is_tried_once_for_each_rest_however_many_calls_come() {
    let rig = Rig::new(&failing_by("(loop (br 0))"));
    let tolerated = exhaust(&rig) as u64;
    for key in 0..11_000 {
        rig.cache.put(format!("key {key}"), "bad").unwrap();
        rig.clock.advance(ms(u64::from(key % 10 == 0)));
    }
    // 1,100 ms, at 55 ms for each failure.
    let failures = rig.cache.stats().policy_failures_by_cause;
    assert_eq!((rig.policy.calls() - tolerated, failures.fuel - tolerated), (20, 20));
    assert_eq!(failures.backed_off, 1 + 11_000 - 20);
}

#[test]
fn loops_over_large_values_rest_for_a_second_at_most() {
    let (rig, large) = (Rig::new(&failing_by("(loop (br 0))")), "x".repeat(150_000));
    for key in 0..16 {
        rig.cache.put(key.to_string(), &large).unwrap();
    }
    rig.clock.advance(ms(999));
    assert_eq!(rig.put("next", &large), BACKED_OFF);
    rig.clock.advance(ms(1));
    assert_eq!(rig.put("next", &large), OUT_OF_FUEL);
}

#[test]
fn rested_hook_counts_as_failed_under_keep() {
    let rig = Rig::with(plugin(&failing_by("unreachable")), "", |cache| cache.ttl(ms(500)));
    let keys = || (0..401).map(|key| format!("old {key}"));
    keys().for_each(|key| assert_eq!(rig.put(&key, "ok"), after(60_000)));
    let answers = Vec::from_iter(keys().map(|key| rig.put(&key, "bad")));
    assert_eq!(answers[399..], [TRAP, BACKED_OFF]);
    assert_eq!(
        ["old 399", "old 400"].map(|key| rig.cache.remaining(key).unwrap()),
        [None, Some(ms(60_000))]
    );

    let last = exhaust(&rig).to_string();
    assert_eq!(rig.cache.remaining(last).unwrap(), Some(ms(500)));
}

#[test]
fn first_answer_ends_the_back_off_and_both_are_logged() {
    let rig = Rig::new(&failing_by("unreachable"));
    exhaust(&rig);
    assert_eq!([rig.put("good", "ok"), rig.put("next", "bad")], [after(60_000), TRAP]);
    let lines = rig.lines();
    assert_mentions(&lines[0], &["expiry_for_create", "is backed off"]);
    assert_mentions(&lines[1], &["expiry_for_create", "no longer"]);
}

#[test]
fn one_bad_key_rests_only_itself() {
    let rig = Rig::new(&failing_by("unreachable"));
    let answers = Vec::from_iter((0..3000).map(|_| rig.put("poison", "bad")));
    assert_eq!(answers.last(), Some(&BACKED_OFF));
    assert_eq!(rig.put("other", "ok"), after(60_000));
}

#[test]
fn other_hooks_and_other_policies_of_the_plugin_go_on() {
    let rig = Rig::new(&failing_by("unreachable"));
    rig.put("early", "ok");
    exhaust(&rig);
    assert_eq!(rig.get("early"), after(60_000));
    assert_eq!(Rig::with(rig.plugin.clone(), "", |cache| cache).put("key", "ok"), after(60_000));
}

/// Reads the whole key, and traps if it starts with `b`.
fn trapping_on_bad_keys() -> Rig {
    Rig::new(&on_create(
        "(drop (call $key (i32.const 0) (i32.const 0) (i32.const 99)))
         (if (i32.eq (i32.load8_u (i32.const 0)) (i32.const 98)) (then unreachable)) (i64.const 60000)",
    ))
}

#[test]
fn a_burst_of_bad_keys_rests_no_other() {
    let rig = trapping_on_bad_keys();
    assert!((0..3000).all(|key| rig.put(&format!("bad {key}"), "v") == TRAP));
    assert_eq!(rig.put("bad 7", "other"), BACKED_OFF);
    assert_eq!(rig.put("good", "v"), after(60_000));
}

#[test]
fn after_ten_seconds_of_nothing_but_failures_every_key_rests_until_there_is_a_pause() {
    let rig = trapping_on_bad_keys();
    let first_rested = (0..20_000).position(|key| {
        rig.clock.advance(ms(1));
        rig.put(&format!("bad {key}"), "v") == BACKED_OFF
    });
    assert_eq!(first_rested, Some(10_000));
    rig.clock.advance(ms(3000));
    assert_eq!([rig.put("bad", "v"), rig.put("good", "v")], [TRAP, after(60_000)]);
}

/// Takes most of its memory, which wears the instance out, unless the value has two bytes.
const GREEDY: &str = "(drop (memory.grow (i32.const 1000)))";

#[test]
fn memory_that_is_taken_on_every_call_is_priced_and_rests_the_hook() {
    let rig = Rig::new(&failing_by(GREEDY));
    assert_eq!(exhaust(&rig), 4);
    assert!(rig.policy.fuel_used() > 4 * (60 << 20));
    assert_mentions(&rig.lines()[0], &["expiry_for_create", "slow"]);
    // A quick call in between wins it one more, and not four.
    assert_eq!([rig.put("a", "ok"), rig.put("b", "bad")], [after(60_000); 2]);
    assert_eq!(rig.put("c", "bad"), BACKED_OFF);
}

#[test]
fn a_slow_hook_rests_only_if_it_is_called_often() {
    let spin = "(local $left i32) (local.set $left (i32.const 1000000))
        (loop (br_if 0 (local.tee $left (i32.sub (local.get $left) (i32.const 1))))) (i64.const 60000)";
    for (interval, is_rested) in [(100, false), (1, true)] {
        let rig = Rig::limited(&on_create(spin), |limits| limits.fuel_per_call = 10_000_000);
        let mut answers =
            (0..100).map(|key| (rig.clock.advance(ms(interval)), rig.put(&key.to_string(), "v")).1);
        assert_eq!(answers.any(|answer| answer == BACKED_OFF), is_rested);
    }
}

#[test]
fn a_reevaluation_asks_a_slow_hook_about_every_entry_and_rests_one_that_fails() {
    for (fault, expected) in [(GREEDY, (100, 100, 0)), ("(loop (br 0))", (37, 0, 100))] {
        let rig = Rig::new(&failing_by(fault));
        let cache = wane::Cache::builder().clock(rig.clock.clone()).build().unwrap();
        (0..100).for_each(|key| _ = cache.put(key.to_string(), "bad").unwrap());
        cache.set_policy(rig.policy.clone()).unwrap();
        let counts = cache.reevaluation().finish().unwrap();
        assert_eq!((rig.policy.calls(), counts.shorter, counts.failed), expected);
    }
}

#[test]
fn a_hook_that_leaks_a_little_is_not_slow() {
    let rig = Rig::new(&failing_by("(drop (memory.grow (i32.const 4)))"));
    assert!((0..2000).all(|key| rig.put(&key.to_string(), "bad") == after(60_000)));
}
