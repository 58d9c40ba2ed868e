//! What the number that a hook returns means.

use wane::{Action, ClientTtl, Expiry, OnFailure};

use crate::rig::*;

fn answering(create: i64, others: i64) -> Rig {
    let hooks = [("create", create), ("access", others), ("update", others)];
    Rig::new(&module(
        &hooks.map(|(event, answer)| hook(event, &format!("(i64.const {answer})"))).concat(),
    ))
}

#[test]
fn smallest_plugin_sets_the_lifetime() {
    let rig = Rig::new(SMALLEST);
    rig.put("k", "v");
    rig.clock.advance(ms(4999));
    assert!(rig.cache.get("k").unwrap().is_some());
    rig.clock.advance(ms(1));
    assert!(rig.cache.get("k").unwrap().is_none());
}

#[test]
fn each_number_means_the_same_to_every_hook() {
    for (number, meaning) in [
        (1, after(1)),
        (i64::MAX - 1, after(i64::MAX as u64 - 1)),
        (i64::MAX, Expiry::NEVER),
        (0, Expiry::NOW),
        (-1, Expiry::NOW),
        (i64::MIN + 1, Expiry::DEFAULT),
        (i64::MIN + 2, ILLEGAL),
        (i64::MIN + 255, ILLEGAL),
        (i64::MIN + 256, Expiry::NOW),
    ] {
        assert_eq!(answering(number, 1).put("k", "v"), meaning, "create answers {number}");
        let rig = answering(1000, number);
        rig.put("read", "v");
        rig.put("written", "v");
        assert_eq!(rig.get("read"), meaning, "access answers {number}");
        assert_eq!(rig.put("written", "w"), meaning, "update answers {number}");
    }
}

#[test]
fn longest_lifetime_keeps_the_entry() {
    let rig = answering(i64::MAX - 1, i64::MIN);
    rig.put("k", "v");
    rig.clock.advance(ms(100 * 365 * 86_400_000));
    assert_eq!(rig.get("k"), Expiry::UNCHANGED);
}

#[test]
fn unchanged_is_illegal_only_on_create() {
    let rig = answering(i64::MIN, 1);
    assert_eq!(rig.put("k", "v"), ILLEGAL);
    assert_mentions(&rig.last_failure(), &["expiry_for_create failed", "`unchanged`", "`default`"]);

    let rig = answering(1000, i64::MIN);
    rig.put("k", "v");
    assert_eq!((rig.get("k"), rig.put("k", "w")), (Expiry::UNCHANGED, Expiry::UNCHANGED));
}

#[test]
fn absent_hook_makes_no_call_and_answers_unchanged_or_default() {
    let rig = Rig::with(plugin(SMALLEST), "", |cache| cache.client_ttl(ClientTtl::AskPolicy));
    rig.put("k", "v");
    let fuel = rig.policy.fuel_used();
    assert_eq!((rig.get("k"), rig.put("k", "w")), (Expiry::UNCHANGED, Expiry::UNCHANGED));
    rig.cache.put_with_ttl("k", "x", ms(70)).unwrap();
    assert_eq!(rig.answer(), Expiry::DEFAULT);
    assert_eq!(rig.policy.fuel_used(), fuel);
}

#[test]
fn set_action_names_the_action() {
    let actions =
        [Action::Destroy, Action::Invalidate, Action::LocalDestroy, Action::LocalInvalidate];
    for (number, action) in actions.into_iter().enumerate() {
        let rig =
            Rig::new(&on_create(&format!("(call $set_action (i32.const {number})) (i64.const 9)")));
        assert_eq!(rig.put("k", "v"), after(9).with_action(action));
    }
}

#[test]
fn unknown_action_is_illegal() {
    for number in [4, -1] {
        let rig =
            Rig::new(&on_create(&format!("(call $set_action (i32.const {number})) (i64.const 9)")));
        assert_eq!(rig.put("k", "v"), ILLEGAL);
        assert_mentions(&rig.last_failure(), &[&format!("set_action({number})"), "0 to 3"]);
    }
}

#[test]
fn action_and_no_stale_belong_to_one_answer() {
    let both = "(call $set_action (i32.const 1)) (call $no_stale)";
    let rig = Rig::new(&module(&format!(
        r#"(func (export "configure") (result i32) {both} (i32.const 0)) {} {}"#,
        hook("create", "(i64.const 9)"),
        hook("access", &format!("{both} (i64.const 9)")),
    )));
    assert_eq!(rig.put("a", "v"), after(9));
    assert_eq!(rig.get("a"), after(9).with_action(Action::Invalidate).no_stale());
    assert_eq!(rig.put("b", "v"), after(9));
}

#[test]
fn failure_is_counted_and_follows_on_failure() {
    for (on_failure, stored) in [(OnFailure::Expire, false), (OnFailure::Keep, true)] {
        let trapping = plugin(&on_create("unreachable"));
        let rig = Rig::with(trapping, "", |cache| cache.ttl(ms(50)).on_failure(on_failure));
        assert_eq!(rig.put("k", "v"), TRAP);
        assert_eq!(rig.cache.get("k").unwrap().is_some(), stored);
        assert_eq!(rig.cache.stats().policy_failures, 1);
    }
}

#[test]
fn longest_lifetime_from_a_later_hook_keeps_the_entry() {
    let rig = answering(1000, i64::MAX - 1);
    rig.put("read", "v");
    rig.get("read");
    rig.put("written", "v");
    rig.put("written", "w");
    rig.clock.advance(ms(100 * 365 * 86_400_000));
    assert_eq!(rig.cache.len().unwrap(), 2);
}
