//! Several policies side by side, and the figures that tell them apart.

use serde_json::json;

use super::{file, random_keys, replay, row};
use crate::support::{assert_mentions, fails, wane, wat};

#[test]
fn each_column_equals_a_separate_run_of_its_policy() {
    let (_, trace) = random_keys();
    let jitter = r#"{"default":"3s","jitter":"50%"}"#;
    let policies: [(&[&str], &[&str], String); 5] = [
        (&["--policy", "none"], &[], "none".into()),
        (&["--policy", "ttl=2s"], &["--ttl", "2s"], "ttl=2s".into()),
        (&["--policy", "TTI=1, ttl=5s"], &["--ttl", "5s", "--tti", "1s"], "ttl=5s,tti=1s".into()),
        (
            &["--policy", "guardrails", "--policy-config", jitter],
            &["--policy-config", jitter, "--policy", "guardrails"],
            format!("guardrails {jitter}"),
        ),
        (&["--policy", "adaptive-ttl"], &["--policy", "adaptive-ttl"], "adaptive-ttl".into()),
    ];
    let shared = ["--rate", "30", "--max-entries", "70"];
    let flags: Vec<_> =
        policies.iter().flat_map(|policy| policy.0).chain(&shared).copied().collect();
    let together = replay(&trace, &flags);
    let columns = policies.map(|(_, alone, label)| {
        let mut column = replay(&trace, &[alone, &shared].concat());
        column["policy"] = json!(label);
        column
    });
    assert_eq!(together, json!({ "policies": columns }));
}

#[test]
fn a_config_belongs_to_the_policy_before_it() {
    let plugin = file(wat::hours_by_config_len(9));
    let plugin = plugin.path().to_str().unwrap();
    let trace = "0,a,1,9,1,set,0\n5000,a,1,9,1,get,0\n9000,a,1,9,1,get,0\n";
    let flags = [
        ["--format", "twitter", "--policy", plugin],
        ["--policy", plugin, "--policy-config", "xxx"],
        ["--policy", plugin, "--policy-config", "xx"],
    ];
    assert_eq!(row(&replay(trace, &flags.concat()), "hits"), json!([0, 2, 1]));
}

#[test]
fn the_ttl_flag_is_the_default_of_plugins_and_leaves_rules_alone() {
    let plugin = file(wat::answering(i64::MIN + 1, &["create"]));
    let plugin = plugin.path().to_str().unwrap();
    let flags = ["--rate", "1", "--ttl", "2s", "--policy", plugin, "--policy", "none"];
    let report = replay("a\na\na\na\n", &flags);
    assert_eq!(row(&report, "hits"), json!([2, 3]));
    assert_eq!(row(&report, "policy"), json!([format!("{plugin} (default ttl=2s)"), "none"]));
}

#[test]
fn an_unclear_choice_of_policies_is_refused_with_the_fix() {
    let trace = file("a\n");
    let mistakes = [
        ("--policy-config x --policy jwt --policy none", "put it after"),
        ("--policy jwt --policy-config x --policy-config y", "repeat --policy"),
        ("--policy ttl=1s --policy-config x", "only a plugin takes a config"),
        ("--policy ttl=1s --tti 5s", "--policy tti=5s"),
        ("--policy 30s", "write `ttl=30s`"),
        ("--policy tll=1s", "write `ttl=30s`"),
        ("--policy ttl=1s,ttl=2s", "given twice"),
        ("--policy none --policy ttl=soon", "--policy ttl=soon: \"soon\" is not a duration"),
    ];
    for (flags, fix) in mistakes {
        let message = fails(wane().arg("replay").arg(trace.path()).args(flags.split(' ')));
        assert_mentions(&message, &[fix]);
    }
}

#[test]
fn mean_entries_counts_each_entry_until_its_deadline_however_sparse_the_trace() {
    let trace = "7,a,1,9,1,set,10\n7,b,1,9,1,set,240\n1007,a,1,9,1,get,0\n";
    let report = replay(trace, &["--format", "twitter"]);
    assert_eq!(report["mean_entries"], 0.25);
    assert_eq!(report["mean_age_seconds"], json!(null));
}

#[test]
fn the_age_of_a_value_runs_from_its_last_write() {
    let reads: String = (1..=100).map(|age| format!("{},a,1,9,1,get,0\n", 50 + age)).collect();
    let trace = format!("0,a,1,9,1,set,0\n50,a,1,9,1,set,0\n{reads}");
    let report = replay(trace, &["--format", "twitter", "--tti", "1m"]);
    assert_eq!([&report["mean_age_seconds"], &report["p99_age_seconds"]], [50.5, 99.0]);
}

#[test]
fn fuel_adds_up_over_the_hook_calls() {
    let plugin = file(wat::answering(2000, &["create", "access"]));
    let flags = ["--policy", plugin.path().to_str().unwrap()];
    let once = replay("a\n", &flags)["fuel"].as_u64().unwrap();
    assert_ne!(once, 0);
    assert_eq!(replay("a\na\nb\n", &flags)["fuel"], 3 * once);
}

#[test]
fn the_table_has_a_column_for_each_policy_and_a_pipe_gets_no_progress() {
    let trace = file("a\na\nb\na\n");
    let flags = "--rate 1 --policy ttl=2s --policy ttl=10minutes,tti=5minutes";
    let output = wane().arg("replay").arg(trace.path()).args(flags.split(' ')).output().unwrap();
    let expected = "\
policy                ttl=2s   ttl=10minutes,tt [2]
requests                   4                      4
hits                       1                      2
misses                     3                      2
hit ratio             25.00%                 50.00%
origin loads               3                      2
expired                    1                      0
evicted                    0                      0
mean entries             1.0                    1.3
peak entries               2                      2
mean age served      1.000 s                2.000 s
p99 age served       1.000 s                3.000 s
fuel                       0                      0
policy failures            0                      0
simulated time         3.0 s                  3.0 s

[2] ttl=10minutes,tti=5minutes
";
    assert_eq!(String::from_utf8(output.stdout).unwrap(), expected);
    assert_eq!(output.stderr, b"");
}

#[test]
fn under_shorten_a_plugin_cannot_outlast_the_ttls_in_the_trace() {
    let plugin = file(wat::lives_hours(1));
    let trace = "time,op,key,ttl\n0,set,a,10\n0,set,b,9000\n20,get,a\n20,get,b\n4000,get,b\n";
    let hits = |mode| {
        let flags = ["--policy", plugin.path().to_str().unwrap(), "--client-ttl", mode];
        replay(trace, &flags)["hits"].take()
    };
    assert_eq!([hits("ask-policy"), hits("shorten")], [2, 1]);
}
