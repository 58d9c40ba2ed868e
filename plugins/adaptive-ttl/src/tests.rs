use std::time::Duration;

use wane_guest::{Entry, EntryBuilder, Expiry, Policy, Timestamp};

use crate::AdaptiveTtl;

const BOUNDS: &str = r#"{"initial":60,"min":10,"max":600}"#;

fn policy(config: &str) -> AdaptiveTtl {
    AdaptiveTtl::configure(config.as_bytes()).unwrap()
}

fn seconds(count: u64) -> Expiry {
    Expiry::after(Duration::from_secs(count))
}

/// A write of `value` over "old", which was written `age` seconds ago and has `left` to go.
fn rewrite(value: &str, age: i64, left: u64) -> EntryBuilder<'_> {
    let entry = Entry::builder().old_value("old").value(value);
    let entry = entry.updated_at(Timestamp::from_unix_ms(-age * 1000));
    entry.remaining(Duration::from_secs(left))
}

fn answer(config: &str, entry: EntryBuilder) -> Expiry {
    policy(config).expiry_for_update(&entry.build())
}

#[test]
fn a_new_entry_gets_the_initial_lifetime_within_the_bounds() {
    for (config, expected) in [("", 60), (r#"{"initial":5}"#, 5), (r#"{"max":30}"#, 30)] {
        assert_eq!(policy(config).expiry_for_create(&Entry::builder().build()), seconds(expected));
    }
}

#[test]
fn the_same_value_doubles_the_lifetime_whenever_it_is_rewritten() {
    for age in [0, 1, 59] {
        assert_eq!(answer(BOUNDS, rewrite("old", age, 60 - age as u64)), seconds(120));
    }
}

#[test]
fn another_value_halves_the_lifetime() {
    for value in ["new", "older", ""] {
        assert_eq!(answer(BOUNDS, rewrite(value, 20, 40)), seconds(30));
    }
}

#[test]
fn lifetimes_stay_within_the_bounds() {
    assert_eq!(answer(BOUNDS, rewrite("old", 0, 400)), seconds(600));
    assert_eq!(answer(BOUNDS, rewrite("new", 0, 15)), seconds(10));
    assert_eq!(answer(r#"{"grow":1e300}"#, rewrite("old", 0, 60)), seconds(3600));
    assert_eq!(answer(r#"{"shrink":0}"#, rewrite("new", 0, 60)), seconds(1));
}

#[test]
fn a_stale_refresh_learns_from_the_age_of_the_value() {
    assert_eq!(answer(BOUNDS, rewrite("old", 70, 0)), seconds(140));
    assert_eq!(answer(BOUNDS, rewrite("new", 70, 0)), seconds(35));
}

#[test]
fn a_deadline_from_elsewhere_is_brought_within_the_bounds_first() {
    assert_eq!(answer(BOUNDS, rewrite("new", 0, 86_400)), seconds(300));
    assert_eq!(answer(BOUNDS, rewrite("old", 0, u64::MAX)), seconds(120));
}

#[test]
fn a_callers_ttl_is_left_to_the_cache() {
    let entry = rewrite("old", 0, 60).requested_ttl(Duration::from_secs(5)).build();
    assert_eq!(policy(BOUNDS).expiry_for_create(&entry), Expiry::DEFAULT);
    assert_eq!(policy(BOUNDS).expiry_for_update(&entry), Expiry::DEFAULT);
}

#[test]
fn a_refusal_names_the_field() {
    for (config, expected) in [
        (r#"{"growth":2}"#, "unknown field `growth`"),
        (r#"{"min":0}"#, "`min` must be above zero"),
        (r#"{"max":"never"}"#, "`max` must be a duration"),
        (r#"{"min":"2h"}"#, "`min` (7200s) must not be above `max` (3600s)"),
        (r#"{"initial":"2h"}"#, "`initial` must be from `min` (1s) to `max` (3600s)"),
        (r#"{"grow":0.5}"#, "`grow` must be 1 or more"),
        (r#"{"shrink":2}"#, "`shrink` must be from 0 to 1"),
    ] {
        let refusal = AdaptiveTtl::configure(config.as_bytes()).err().expect(config);
        assert!(refusal.message().contains(expected), "{refusal:?}");
    }
}

/// A write of `value` after "old" has lived for a minute with `hits`, and then been gone for `gap` seconds.
fn reload(config: &str, value: &str, hits: u64, gap: u64) -> Expiry {
    let [lifetime, age] = [60, 60 + gap].map(Duration::from_secs);
    let entry = Entry::builder().value(value).previous("old", lifetime, age, hits);
    policy(config).expiry_for_create(&entry.build())
}

#[test]
fn a_reload_after_expiry_multiplies_by_the_factors_that_are_given() {
    let config = r#"{"grow":1.5,"shrink":0.25}"#;
    assert_eq!(
        [reload(config, "old", 7, 500), reload(config, "new", 7, 500)],
        [90, 15].map(seconds)
    );
}

#[test]
fn without_factors_a_reload_counts_for_what_it_shows() {
    let lifetime = |value, hits, gap| reload("", value, hits, gap).lifetime().unwrap().as_secs();
    let unchanged = [lifetime("old", 100, 0), lifetime("old", 0, 0), lifetime("old", 0, 600)];
    assert_eq!(unchanged, [66, 72, 192]);
    let changed = [lifetime("new", 100, 0), lifetime("new", 0, 600), lifetime("new", 0, 3000)];
    assert_eq!(changed, [20, 38, 58]);
}

#[test]
fn under_shorten_it_learns_in_spite_of_a_callers_ttl() {
    let entry = rewrite("old", 0, 60).requested_ttl(Duration::from_secs(5)).only_shorten();
    assert_eq!(answer(BOUNDS, entry), seconds(120));
}

#[test]
fn a_budget_is_a_share_and_excludes_factors() {
    for config in [r#"{"outdated":0}"#, r#"{"outdated":"1"}"#, r#"{"outdated":"1%","grow":2}"#] {
        let refusal = AdaptiveTtl::configure(config.as_bytes()).err().unwrap();
        assert!(format!("{refusal:?}").contains("`outdated`"), "{config}");
    }
}
