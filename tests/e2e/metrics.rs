//! `/metrics`, read by the Prometheus project's own parser.

use std::collections::BTreeMap;
use std::io::{Seek, Write};
use std::process::Command;

use serde_json::json;

use crate::support::{Client, Server, eventually, serve, target_dir, wat};

/// The values by series, written as in `wane_hits_total cache=c`.
fn scrape(server: &Client) -> BTreeMap<String, f64> {
    let (reply, mut page) = (server.get("/metrics").is(200), tempfile::tempfile().unwrap());
    assert!(reply.header("content-type").unwrap().starts_with("application/openmetrics-text"));
    page.write_all(&reply.body).and_then(|()| page.rewind()).unwrap();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/clients/scrape.py");
    let output = Command::new(target_dir().join("venv/bin/python"))
        .arg(script)
        .stdin(page)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
#[ignore = "needs the Python packages that tests/run installs"]
fn metrics_count_what_happened_under_labels_that_no_key_adds_to() {
    let server = Server::start();
    server.put_plugin("traps", wat::TRAPS).is(201);
    server.put_plugin("hour", wat::lives_hours(1)).is(201);
    let policies = json!({ "broken": { "plugin": "traps" } });
    let settings = json!({ "policy": { "plugin": "hour" }, "policies": policies, "action": "invalidate", "max_entries": 2 });
    server.put_cache("c", settings).is(201);
    let series = scrape(&server).len();

    let entry = |rest: &str| format!("/v1/caches/c/entries/{rest}");
    ["a", "b", "c", "d?ttl=1ms", "e?policy=broken"]
        .iter()
        .for_each(|key| _ = server.put(&entry(key), "value"));
    eventually("one expires", || server.stat("c", "expired") == 1);
    server.get(&entry("d")).is(404);
    let metrics = scrape(&server);
    assert_eq!(metrics.len(), series);
    for (series, value) in [
        ("wane_entries cache=c", 1.0),
        ("wane_hits_total cache=c", 0.0),
        ("wane_misses_total cache=c", 1.0),
        ("wane_evictions_total cache=c", 2.0),
        ("wane_expiries_total action=invalidate cache=c", 1.0),
        ("wane_policy_failures_total cache=c cause=trap", 1.0),
        ("wane_hook_calls_total cache=c plugin=hour policy=", 3.0),
        ("wane_hook_calls_total cache=c plugin=traps policy=broken", 1.0),
        ("wane_cache_info cache=c scope=local storage=memory", 1.0),
        ("wane_cluster_unreachable_partitions cache=c", 0.0),
    ] {
        assert_eq!(metrics.get(series), Some(&value), "{series} in {metrics:#?}");
    }
    assert!(metrics["wane_hook_seconds_total cache=c plugin=hour policy="] > 0.0);
}

#[test]
fn metrics_need_a_token_if_there_is_one_but_not_the_admins() {
    let (admin, data) = (("WANE_ADMIN_TOKEN", "admin"), ("WANE_DATA_TOKEN", "data"));
    for tokens in [&[admin][..], &[data], &[admin, data]] {
        let server = Server::run(serve().envs(tokens.iter().copied()));
        server.get("/metrics").is(401);
        tokens.iter().for_each(|(_, token)| _ = server.with_token(token).get("/metrics").is(200));
    }
}

#[test]
#[ignore = "needs the Python packages that tests/run installs"]
fn freshness_is_given_for_a_bounded_number_of_prefixes_of_any_bytes() {
    let server = Server::start();
    let odd = ["a%22%5C", "b%0A", "c%FF", "c%25FF", "caf%C3%A9"].map(str::to_owned);
    let many =
        (0..30).map(|n| format!("{}x", char::from(b'A' + n % 26)).repeat(1 + usize::from(n / 26)));
    server.put_cache("many", json!({})).is(201);
    let entry = |cache, prefix| format!("/v1/caches/{cache}/entries/{prefix}:7");
    let entries = odd.into_iter().map(|it| entry("default", it));
    let entries = Vec::from_iter(entries.chain(many.map(|it| entry("many", it))));
    entries.iter().for_each(|it| _ = server.put(&format!("{it}?ttl=1ms"), "same").is(201));
    eventually("they expire", || {
        ["default", "many"].map(|it| server.stat(it, "expired")) == [5, 30]
    });
    assert!(!scrape(&server).contains_key("wane_unchanged_ratio cache=default"));
    entries.iter().for_each(|it| _ = server.put(it, "same").is(201));

    let metrics = scrape(&server);
    assert_eq!(metrics["wane_unchanged_ratio cache=default"], 1.0);
    assert!(metrics["wane_remembered_bytes cache=default"] > 0.0);
    for label in ["a\"\\:", "b%0A:", "c%FF:", "c%25FF:", "café:"] {
        let series = format!("wane_prefix_unchanged_ratio cache=default prefix={label}");
        assert_eq!(metrics.get(&series), Some(&1.0), "{series} in {metrics:#?}");
    }
    assert_eq!(
        metrics.keys().filter(|it| it.starts_with("wane_prefix_hit_share cache=many")).count(),
        20
    );
}

#[test]
fn the_format_is_the_one_that_is_asked_for() {
    let (server, open) = (Server::start(), "application/openmetrics-text");
    let prometheus = "application/openmetrics-text;version=1.0.0;q=0.75,text/plain;version=0.0.4;q=0.5,*/*;q=0.1";
    for (accept, media_type, line) in [
        (prometheus, open, "# TYPE wane_hits counter\n"),
        ("text/plain", "text/plain", "# TYPE wane_hits_total counter\n"),
        (
            "application/openmetrics-text; q=0.2, TEXT/*",
            "text/plain",
            "# TYPE wane_hits_total counter\n",
        ),
        ("application/openmetrics-text;q=0, */*", "text/plain", "# TYPE wane_hits_total counter\n"),
        ("*/*", open, "# HELP wane_hits_total "),
    ] {
        let reply = server.with_header("Accept", accept).get("/metrics").is(200);
        assert!(reply.header("content-type").unwrap().starts_with(media_type), "{accept}");
        assert!(reply.text().contains(line), "{accept}");
        assert_eq!(reply.text().ends_with("# EOF\n"), media_type == open, "{accept}");
    }
}
