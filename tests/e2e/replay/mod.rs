//! `wane replay`.

mod compare;
mod formats;
mod monitor;
mod outdated;
mod report;
mod sweep;

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::support::{assert_mentions, fails, wane, wat};

fn file(contents: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, contents).unwrap();
    file
}

/// Standard output and standard error.
#[track_caller]
fn printed(trace: impl AsRef<[u8]>, flags: &[&str]) -> (String, String) {
    let trace = file(trace);
    let output = wane().arg("replay").arg(trace.path()).args(flags).output().unwrap();
    let notes = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{notes}");
    (String::from_utf8(output.stdout).unwrap(), notes)
}

#[track_caller]
fn replay(trace: impl AsRef<[u8]>, flags: &[&str]) -> Value {
    serde_json::from_str(&printed(trace, &[&["--json"], flags].concat()).0).unwrap()
}

/// One field of each policy's figures.
fn row(report: &Value, field: &str) -> Value {
    report["policies"].as_array().unwrap().iter().map(|column| column[field].clone()).collect()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn random_keys() -> (Vec<u32>, String) {
    let mut rng = fastrand::Rng::with_seed(7);
    let keys: Vec<_> = (0..5000).map(|_| rng.u32(..300).min(rng.u32(..300))).collect();
    let trace = keys.iter().map(|key| format!("{key}\n")).collect();
    (keys, trace)
}

/// The hits of a cache in which entries live two seconds, at 30 requests a second.
fn modelled_hits(keys: &[u32], reads_restart: bool) -> u64 {
    let mut deadlines = HashMap::new();
    let mut hits = 0;
    for (index, key) in keys.iter().enumerate() {
        let now = index * 1000 / 30;
        let hit = deadlines.get(key).is_some_and(|&deadline| now < deadline);
        hits += u64::from(hit);
        if !hit || reads_restart {
            deadlines.insert(key, now + 2000);
        }
    }
    hits
}

/// Rows of a second, an operation and a key. Prices change often, and users seldom.
struct Changing(Vec<(u64, &'static str, String)>);

#[derive(Clone, Copy, Default)]
struct Model {
    hits: u64,
    loads: u64,
    outdated: u64,
}

impl Changing {
    fn new() -> Self {
        let mut rng = fastrand::Rng::with_seed(7);
        let row = |index: u64| {
            let (op, prefix) = match rng.u32(..300) {
                0 => ("change", "user"),
                1..20 => ("change", "price"),
                20..120 => ("get", "price"),
                _ => ("get", "user"),
            };
            (index / 8, op, format!("{prefix}:{}", rng.u32(..10)))
        };
        Changing((0..4000).map(row).collect())
    }

    fn csv(&self) -> String {
        let rows = self.0.iter().map(|(at, op, key)| format!("{at},{op},{key}\n"));
        format!("time,op,key\n{}", rows.collect::<String>())
    }

    /// How a fixed TTL does on the keys with a prefix.
    fn model(&self, ttl: u64, prefix: &str) -> Model {
        let (mut entries, mut model) = (HashMap::<_, (u64, bool)>::new(), Model::default());
        for (at, op, key) in self.0.iter().filter(|row| row.2.starts_with(prefix)) {
            let (deadline, has_changed) = entries.entry(key).or_default();
            if *op == "change" {
                *has_changed = true;
            } else if *at < *deadline {
                model.hits += 1;
                model.outdated += u64::from(*has_changed);
            } else {
                model.loads += 1;
                (*deadline, *has_changed) = (at + ttl, false);
            }
        }
        model
    }
}

impl Model {
    fn ratio(self) -> f64 {
        self.outdated as f64 / self.hits as f64
    }
}

#[test]
fn plugins_and_fixed_rules_get_the_hits_of_a_naive_model() {
    let (keys, trace) = random_keys();
    for (rule, hooks) in [("--ttl", &["create"][..]), ("--tti", &["create", "access"])] {
        let expected = modelled_hits(&keys, rule == "--tti");
        let plugin = file(wat::answering(2000, hooks));
        for policy in [[rule, "2s"], ["--policy", plugin.path().to_str().unwrap()]] {
            assert_eq!(
                replay(&trace, &[&["--rate", "30"], &policy[..]].concat())["hits"],
                expected,
                "{policy:?}"
            );
        }
    }
}

#[test]
fn the_report_counts_entries_that_expire_unread() {
    let report = json!({
        "requests": 5, "hits": 1, "misses": 4, "hit_ratio": 0.2, "expired": 2, "evicted": 0,
        "peak_entries": 2, "policy_failures": 0, "simulated_seconds": 4.0, "loads": 4,
        "mean_entries": 1.25, "mean_age_seconds": 1.0, "p99_age_seconds": 1.0, "fuel": 0,
        "skipped": 0,
    });
    assert_eq!(replay("a\na\nb\nc\nd\n", &["--rate", "1", "--ttl", "2"]), report);
}

#[test]
fn a_bounded_replay_evicts_and_gives_the_same_figures_every_time() {
    let (_, trace) = random_keys();
    let report = replay(&trace, &["--max-entries", "50"]);
    assert_eq!(report["peak_entries"], 50);
    assert_eq!(report["evicted"], report["misses"].as_u64().unwrap() - 50);
    assert_eq!(replay(&trace, &["--max-entries", "50"]), report);
    assert_eq!(replay("a\nb\na\nc\na\n", &["--max-entries", "2", "--eviction", "lru"])["hits"], 2);
}

#[test]
fn a_trace_gives_the_same_report_however_it_was_saved() {
    let clean = "é\nb\né\nb\n";
    let marked = format!("\u{feff}{clean}");
    let variants: [Vec<u8>; 9] = [
        gzip(clean),
        [gzip("é\nb\n"), gzip("é\nb\n")].concat(),
        gzip(&marked),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        "é\r\nb\r\né\r\nb".into(),
        "é\rb\ré\rb\r".into(),
        "\né \n\n\tb\né\n  \nb\n\n".into(),
        format!("Key\n{clean}").into(),
    ];
    let expected = replay(clean, &[]);
    assert_eq!(expected["hits"], 2);
    for variant in variants {
        assert_eq!(replay(&variant, &[]), expected, "{variant:?}");
    }
}

#[test]
fn a_trace_can_be_piped_in_and_the_report_is_a_table() {
    let trace = file("a\na\n");
    let output = wane().args(["replay", "-"]).stdin(File::open(&trace).unwrap()).output().unwrap();
    assert_mentions(&String::from_utf8(output.stdout).unwrap(), &["hit ratio", "50.00%"]);
}

/// Each read is marked in the client column with what it should find.
const TWITTER: &str = "\
0,a,1,0,miss,get,0
0,a,1,0,miss,get,0
0,a,1,9,1,replace,10
0,a,1,9,1,incr,0
0,a,1,0,miss,gets,0
1,a,1,9,1,add,10
2,a,1,9,1,add,99
3,a,1,9,1,append,0
10,a,1,9,hit,get,0
11,a,1,0,miss,get,0
12,\"k,\"ey,6,9,1,set,0
900,\"k,\"ey,6,9,hit,get,0
900,\"k,\"ey,6,9,1,cas,5
899,\"k,\"ey,6,9,hit,get,0
905,\"k,\"ey,6,0,miss,get,0
906,b,1,9,1,set,60
906,b,1,0,1,delete,0
906,b,1,0,miss,get,0
";

#[test]
fn twitter_operations_map_to_the_caches_own() {
    let plugin = file(wat::ANSWERS_REQUESTED_TTL);
    let report = replay(TWITTER, &["--format", "twitter"]);
    let expected =
        [TWITTER.lines().count(), TWITTER.matches("hit").count(), TWITTER.matches("miss").count()];
    assert_eq!(
        [&report["requests"], &report["hits"], &report["misses"]],
        expected.each_ref().map(|n| json!(n)).each_ref()
    );
    let mut by_plugin =
        replay(TWITTER, &["--format", "twitter", "--policy", plugin.path().to_str().unwrap()]);
    by_plugin["fuel"] = json!(0);
    assert_eq!(by_plugin, report);
}

#[test]
fn a_plugin_or_a_fixed_rule_overrules_the_ttls_in_a_trace() {
    let trace = "0,a,1,9,1,set,10\n20,a,1,9,1,get,0\n";
    let plugin = file(wat::lives_hours(1));
    assert_eq!(replay(trace, &["--format", "twitter"])["hits"], 0);
    assert_eq!(replay(trace, &["--format", "twitter", "--ttl", "30s"])["hits"], 1);
    assert_eq!(
        replay(trace, &["--format", "twitter", "--policy", plugin.path().to_str().unwrap()])["hits"],
        1
    );
}

#[test]
fn a_twitter_trace_may_come_from_a_spreadsheet() {
    let expected = replay("0,a,1,9,1,set,10\n5,a,1,9,1,get,0\n", &["--format", "twitter"]);
    let saved = "time;key;key size;value size;client;operation;ttl\r\n0;\"a\";1;9;1;SET;10\r\n;;;;;;\r\n5.0; a ;1;9.0;1;Get;0;\r\n";
    assert_eq!(replay(saved, &["--format", "twitter"]), expected);
}

#[test]
fn a_bad_trace_is_reported_with_its_line() {
    let whole = gzip(&random_keys().1);
    let mistakes: [(&[u8], &str, &[&str]); 9] = [
        (b"0,a,1,9,1,get,0\r\n\r\n1,a,1,9,1,fetch,0", "twitter", &["line 3", "fetch", "gets"]),
        (b"0,,1,9,1,get,0", "twitter", &["line 1", "key is empty"]),
        (b"soon,a,1,9,1,get,0", "twitter", &["line 1", "soon"]),
        (b"0,a,1,99999999999,1,set,0", "twitter", &["line 1", "16MiB"]),
        (b"a\nb\n", "twitter", &["line 1", "seven fields"]),
        (b"a\0\n\0b\0", "keys", &["line 1", "UTF-16"]),
        (&[b'k'; 100_000], "keys", &["line 1", "one request a line"]),
        (&whole[..whole.len() / 2], "keys", &["cut short"]),
        (b"\n", "keys", &["no requests"]),
    ];
    for (trace, format, mentions) in mistakes {
        let trace = file(trace);
        let message = fails(wane().args(["replay", "--format", format]).arg(trace.path()));
        assert_mentions(&message, mentions);
        assert_mentions(&message, &[trace.path().to_str().unwrap()]);
    }
}
