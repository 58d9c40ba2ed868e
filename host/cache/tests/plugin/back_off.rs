//! A hook that fails on every call is rested, and comes back by itself.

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
fn loops_over_large_values_rest_healthy_keys_for_a_second_at_most() {
    let (rig, large) = (Rig::new(&failing_by("(loop (br 0))")), "x".repeat(150_000));
    for key in 0..16 {
        rig.cache.put(key.to_string(), &large).unwrap();
    }
    rig.clock.advance(ms(999));
    assert_eq!(rig.put("healthy", "ok"), BACKED_OFF);
    rig.clock.advance(ms(1));
    assert_eq!(rig.put("healthy", "ok"), after(60_000));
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
    assert_eq!(rig.put("good", "ok"), BACKED_OFF);
    rig.clock.advance(ms(5));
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
