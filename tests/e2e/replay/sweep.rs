//! `--sweep` and `--outdated-budget`.

use std::fs;

use serde_json::{Value, json};

use super::{Changing, file, printed, replay, row};
use crate::support::{assert_mentions, fails, wane};

const TTLS: [u64; 11] = [4, 5, 7, 10, 15, 20, 30, 45, 60, 90, 100];

fn column(report: &Value, field: &str) -> Value {
    report["sweep"].as_array().unwrap().iter().map(|point| point[field].clone()).collect()
}

#[test]
fn each_ttl_of_a_sweep_and_the_longest_within_a_budget_are_those_of_a_naive_model() {
    let trace = Changing::new();
    let flags = ["--sweep", "4s..100s", "--outdated-budget", "10%"];
    let report = replay(trace.csv(), &flags);
    assert_eq!(column(&report, "ttl_seconds"), json!(TTLS.map(|ttl| ttl as f64)));
    assert_eq!(column(&report, "loads"), json!(TTLS.map(|ttl| trace.model(ttl, "").loads)));
    assert_eq!(
        column(&report, "outdated_hits"),
        json!(TTLS.map(|ttl| trace.model(ttl, "").outdated))
    );

    let longest = |prefix| TTLS.into_iter().rfind(|&ttl| trace.model(ttl, prefix).ratio() <= 0.1);
    let expected = ["", "user:", "price:"].map(|prefix| longest(prefix).map(|ttl| ttl as f64));
    assert!(expected[1] > expected[0] && expected[0] > expected[2], "{expected:?}");
    let (budget, prefixes) = (&report["budget"], &report["budget"]["prefixes"]);
    assert_eq!([&prefixes[0]["prefix"], &prefixes[1]["prefix"]], ["user:", "price:"]);
    let found =
        [budget, &prefixes[0], &prefixes[1]].map(|keys| keys["longest"]["ttl_seconds"].as_f64());
    assert_eq!(found, expected);
    assert_mentions(
        &printed(trace.csv(), &["--sweep", "4s..100s", "--outdated-budget", "30%"]).0,
        &["at most 30%", "price:*", "100s (end of the sweep)"],
    );
}

#[test]
fn a_policy_is_compared_with_the_fixed_ttl_that_has_as_many_loads() {
    let by_prefix = r#"{"default":"30s","rules":[{"keys":"price:*","max":"10s"}]}"#;
    let flags = [
        ["--policy", "ttl=20s", "--policy", "ttl=25s"],
        ["--policy", "guardrails", "--policy-config", by_prefix],
        ["--policy", "none", "--sweep", "4s..100s"],
    ];
    let trace = Changing::new();
    let report = replay(trace.csv(), &flags.concat());
    let (ttls, ratios) =
        (row(&report, "equivalent_ttl_seconds"), row(&report, "outdated_vs_fixed_ttl"));
    assert_eq!(json!([ttls[0], ratios[0], ttls[3], ratios[3]]), json!([20.0, 1.0, null, null]));
    assert!((24.0..26.0).contains(&ttls[1].as_f64().unwrap()), "{ttls}");
    assert!((0.9..1.1).contains(&ratios[1].as_f64().unwrap()), "{ratios}");
    let outdated = trace.model(30, "user:").outdated + trace.model(10, "price:").outdated;
    assert_eq!(row(&report, "outdated_hits")[2], outdated);
    assert!(ratios[2].as_f64().unwrap() < 1.0, "{ratios}");
}

#[test]
fn the_page_plots_policies_beside_the_curve_and_shows_prefixes_as_text() {
    let (trace, page) = (Changing::new().csv().replace("price", "<b>"), file(""));
    let path = page.path().to_str().unwrap();
    let flags = ["--ttl", "20s", "--sweep", "5s,20s", "--outdated-budget", "0.5", "--report", path];
    let report = replay(trace, &flags);
    let page = fs::read_to_string(page).unwrap();
    let title = format!(
        "<title>ttl=20s: {} loads, {} outdated hits",
        report["loads"], report["outdated_hits"]
    );
    // The policy is the curve's own point.
    let places = page
        .match_indices(&title)
        .map(|(at, _)| page[..at].rsplit_once(" cx=").unwrap().1.split_once(" r=").unwrap().0);
    assert!(matches!(Vec::from_iter(places)[..], [fixed, policy] if fixed == policy), "{page}");
    assert_mentions(&page, &["20s, the longest within 50%", "&lt;b&gt;:*"]);
    assert!(!page.contains("<b>"));
}

#[test]
fn a_sweep_or_a_budget_that_makes_no_sense_is_refused() {
    let trace = file("a\na\n");
    let mistakes = [
        ("--sweep 1h..1s", "shorter TTL first"),
        ("--sweep 1s..never", "such as 10s..1h"),
        ("--outdated-budget 1", "1% or 0.01"),
        ("--outdated-budget 1%", "shows changes at the origin"),
    ];
    for (flags, fix) in mistakes {
        assert_mentions(
            &fails(wane().arg("replay").arg(trace.path()).args(flags.split(' '))),
            &[fix],
        );
    }
}
