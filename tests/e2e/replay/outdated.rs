//! Counting hits that gave a value which the origin no longer had.

use serde_json::json;

use super::monitor::recording;
use super::{Changing, printed, replay, row};
use crate::support::assert_mentions;

#[test]
fn change_rows_give_the_outdated_hits_of_a_naive_model() {
    let trace = Changing::new();
    let report = replay(trace.csv(), &["--policy", "ttl=7s", "--policy", "ttl=90s"]);
    let models = [7, 90].map(|ttl| trace.model(ttl, ""));
    assert_eq!(row(&report, "outdated_hits"), json!(models.map(|model| model.outdated)));
    assert_eq!(row(&report, "loads"), json!(models.map(|model| model.loads)));
    assert_eq!(row(&report, "outdated_ratio"), json!(models.map(|model| model.ratio())));
}

#[test]
fn a_hit_is_judged_by_the_value_that_the_origin_has_then() {
    let cases = [
        ("get,a; change,a; get,a; get,a; get,b", 2),
        ("change,a; get,a; get,a", 0),
        ("get,a; change,a; set,a; get,a", 0),
        ("get,a; change,a; delete,a; get,a; get,a", 0),
        ("set,a,1; change,a,1; get,a", 0),
        ("set,a,1; change,a,2; get,a; change,a,1; get,a", 1),
        ("get,a,1; change,a; get,a,1", 1),
        ("get,a,1; get,a,2; get,a", 2),
        ("get,a; get,a,1; get,a", 0),
        ("change,a; get,a; get,a,1; get,a,2", 1),
    ];
    for (rows, outdated) in cases {
        let report = replay(format!("op,key,value\n{}", rows.replace("; ", "\n")), &[]);
        assert_eq!(report["outdated_hits"], outdated, "{rows}");
    }
}

#[test]
fn a_trace_that_shows_no_changes_gives_unknown_and_not_zero() {
    for trace in ["op,key\nset,a\nget,a\n".to_owned(), recording("0 SET a v; 1 GET a")] {
        assert_eq!(replay(&trace, &[]).get("outdated_hits"), Some(&json!(null)));
        assert_mentions(
            &printed(&trace, &[]).0,
            &["outdated hits        unknown", "--writes-as-changes"],
        );
    }
}

#[test]
fn writes_can_be_taken_as_changes_in_every_format_that_has_them() {
    let log = ["GET", "PUT", "GET", "DELETE", "GET"].map(|method| {
        format!("::1 - - [04/Mar/2026:10:00:00 +0000] \"{method} / HTTP/1.1\" 200 9\n")
    });
    let traces = [
        "op,key\nget,a\nset,a\nget,a\ndelete,a\nget,a\n".to_owned(),
        "0,a,1,0,1,get,0\n0,a,1,9,1,set,0\n0,a,1,9,1,get,0\n0,a,1,9,1,incr,0\n0,a,1,9,1,get,0"
            .to_owned(),
        "key,op,size,op_count\na,GET,0,1\na,SET,9,1\na,GET,9,2".to_owned(),
        recording("0 SET a 1; 1 GET a; 2 SET a 2; 3 GET a; 4 INCR a; 5 GET a"),
        log.concat(),
    ];
    for trace in traces {
        let report = replay(&trace, &["--writes-as-changes"]);
        let figures = [&report["loads"], &report["hits"], &report["outdated_hits"]];
        assert_eq!(figures, [1, 2, 2], "{trace}");
    }
}

#[test]
fn a_refill_shows_that_a_longer_policy_kept_an_old_value() {
    let script = "0 GET a; 0 SETEX a 10 v; 5 GET a; 12 GET a; 12 SETEX a 10 v; 15 GET a; \
        25 GET a; 25 GET a; 26 SETEX a 10 w; 27 GET a; 28 SETEX a 10 x; 29 GET a";
    let flags = ["--policy", "none", "--policy", "ttl=1h"];
    let report = replay(recording(script), &flags);
    assert_eq!(row(&report, "outdated_hits"), json!([0, 3]));
    assert_eq!(row(&report, "outdated_is_lower_bound"), json!([true, true]));
    assert_mentions(&printed(recording(script), &flags).0, &[">= 3", "lower bound"]);
}

#[test]
fn a_reload_differs_just_when_the_origin_has_changed_so_a_policy_can_learn() {
    let config = r#"{"initial": 8, "min": 1, "max": 1000, "grow": 2, "shrink": 0.5}"#;
    let loads = |before_each_read: &str| {
        let rows: String =
            (0..60).map(|at| format!("{at},{before_each_read}\n{at},get,a\n")).collect();
        let flags = ["--policy", "adaptive-ttl", "--policy-config", config];
        replay(format!("time,op,key\n{rows}"), &flags)["loads"].take()
    };
    // At 0, 8, 24 and 56; and at 0, 8, 12 and each second from 14.
    assert_eq!([loads("change,b"), loads("change,a")], [4, 3 + 46]);
}
