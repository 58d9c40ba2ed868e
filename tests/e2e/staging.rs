//! A plugin's version that is uploaded without going live, and a plugin that keeps failing.

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::commands::{at, text};
use crate::support::{Client, Server, assert_mentions, fails, serve, wat};

const PLUGIN: &str = "/v1/admin/plugins/p";
const SHADOW: &str = "/v1/admin/caches/c/shadow";

fn stage(server: &Client, module: impl AsRef<[u8]>) -> Value {
    server.put(&format!("{PLUGIN}?live=false"), module).is(200).json()["uploaded_version"].take()
}

#[track_caller]
fn gives_hours(server: &Client, cache: &str, hours: u64) {
    let entry = format!("/v1/caches/{cache}/entries/k");
    server.delete(&entry);
    server.put(&entry, "v").expires_in_hours(hours);
}

fn configured(config: &str) -> Value {
    json!({ "policy": { "plugin": "p", "config": config } })
}

#[test]
fn version_is_stored_tried_shadowed_and_promoted_from_the_command_line() {
    let dir = tempdir().unwrap();
    let start = || Server::run(serve().arg("--data-dir").arg(dir.path().join("data")));
    let (server, file) = (start(), dir.path().join("next.wat"));
    server.put_plugin("p", wat::lives_hours(1)).is(201);
    ["c", "other"].iter().for_each(|name| _ = server.put_cache(name, configured("")).is(201));
    std::fs::write(&file, wat::lives_hours(2)).unwrap();
    let stored = text(at(server.address, "plugin deploy --cache c --no-live").arg(file));
    assert_mentions(&stored, &["stored version 2", "version 1 is still serving"]);
    gives_hours(&server, "c", 1);
    drop(server);

    let server = start();
    let say = |words| text(&mut at(server.address, words));
    assert_mentions(&say("plugin versions p"), &["staged"]);
    assert_mentions(&say("plugin try p k --plugin-version 2"), &["2h"]);
    say("shadow start c --plugin-version 2 --sample 1");
    server.put_cache("c", json!({ "policy": { "plugin": "p" }, "max_entries": 9 })).is(200);
    let report = server.get(SHADOW).is(200).json();
    assert_eq!([&report["live_plugin_version"], &report["plugin_version"]], [1, 2]);
    gives_hours(&server, "c", 1);
    assert_mentions(&say("shadow promote c"), &["from version 1 to 2"]);
    ["c", "other"].iter().for_each(|name| gives_hours(&server, name, 2));

    assert_mentions(&fails(&mut at(server.address, "plugin promote p")), &["--no-live"]);
    assert_eq!(stage(&server, wat::lives_hours(3)), 3);
    server.put_plugin("p", wat::lives_hours(4)).is(200);
    say("plugin promote p --plugin-version 3");
    gives_hours(&server, "c", 3);
    say("plugin rollback --cache c");
    gives_hours(&server, "c", 4);
    stage(&server, wat::lives_hours(5));
    assert_mentions(&say("plugin promote p"), &["version 5"]);
}

#[test]
fn stored_versions_are_checked_and_never_push_out_the_one_in_service_or_before_it() {
    let server = Server::start();
    server.put(&format!("{PLUGIN}?live=false"), wat::lives_hours(1)).is(201);
    server.put_plugin("p", wat::TRAPS).is(200);
    server.put_cache("c", configured("")).is(201);
    server.put(&format!("{PLUGIN}?live=false"), "(module)").problem(422, &["expiry_for_create"]);
    server.put(&format!("{PLUGIN}?live=no"), wat::TRAPS).problem(400, &["`live`"]);
    (3..=14).chain([14]).for_each(|n| assert_eq!(stage(&server, wat::lives_hours(n)), n));
    let listed = server.get(&format!("{PLUGIN}/versions")).json()["versions"].take();
    let numbers = listed.as_array().unwrap().iter().map(|it| it["version"].as_u64().unwrap());
    assert_eq!(Vec::from_iter(numbers), [14, 13, 12, 11, 10, 9, 8, 7, 2, 1]);

    server.put("/v1/caches/c/entries/k", "v");
    assert_eq!(server.get(&format!("{PLUGIN}/logs")).json()["logs"][0]["version"], 2);
    let shadow = |policy: Value| {
        server.put(SHADOW, json!({ "policy": policy, "plugin_version": 3 }).to_string())
    };
    shadow(json!({ "plugin": "p" })).problem(422, &["no version 3"]);
    shadow(json!({ "ttl": "1h" })).problem(422, &["needs a policy with a plugin"]);
    server.post(&format!("{PLUGIN}/rollback?to=7"), "").is(200);
    gives_hours(&server, "c", 7);
}

#[test]
fn promotion_brings_a_new_config_with_its_version_or_changes_nothing() {
    let server = Server::start();
    server.put_plugin("p", wat::hours_by_config_len(9)).is(201);
    ["c", "other"].iter().for_each(|name| _ = server.put_cache(name, configured("four")).is(201));
    let mut shadow = configured("ab");
    shadow["plugin_version"] = stage(&server, wat::hours_by_config_len(3));
    server.put(SHADOW, shadow.to_string()).is(201);

    let promote = || server.post(&format!("{SHADOW}/promote"), "");
    promote().problem(422, &["cache `other`", "too long"]);
    assert_eq!(server.get(PLUGIN).json()["version"], 1);
    gives_hours(&server, "c", 4);
    server.put_cache("other", configured("a")).is(200);
    promote().is(200);
    assert_eq!(server.get(PLUGIN).json()["version"], 2);
    gives_hours(&server, "c", 2);
}

#[test]
fn cache_says_that_its_plugin_keeps_failing_until_it_is_healthy() {
    let server = Server::start();
    let traps_with_a_ttl = r#"(module
        (import "wane_v1" "requested_ttl" (func $ttl (result i64)))
        (func (export "expiry_for_create") (result i64)
          (if (i64.eq (call $ttl) (i64.const 7000)) (then unreachable))
          (i64.const 1000)))"#;
    server.put_plugin("p", traps_with_a_ttl).is(201);
    server
        .put_cache("c", json!({ "policy": { "plugin": "p" }, "client_ttl": "ask-policy" }))
        .is(201);
    let mut keys = 0..;
    let mut failure_after = |writes, query| {
        for key in keys.by_ref().take(writes) {
            server.put(&format!("/v1/caches/c/entries/{key}{query}"), "v");
        }
        let listed = server.get("/v1/admin/caches").is(200).json();
        listed["caches"][0]["plugin_failure"].as_str().map(str::to_owned)
    };
    assert_eq!(failure_after(1, "?ttl=7s"), None);
    assert_mentions(&failure_after(4, "?ttl=7s").unwrap(), &["`p`", "5 times", "unreachable"]);
    assert_mentions(&text(&mut at(server.address, "stats c")), &["keeps failing"]);
    assert!(server.get("/metrics").text().contains("wane_plugin_failing{cache=\"c\"} 1"));
    assert_eq!(failure_after(25, ""), None);

    assert!(failure_after(3, "?ttl=7s").is_some());
    server.put_plugin("p", wat::lives_hours(1)).is(200);
    assert_eq!(failure_after(0, ""), None);
}
