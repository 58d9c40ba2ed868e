//! The cache admin routes.

use serde_json::json;

use crate::support::{Server, eventually};

const K: &str = "/v1/caches/c/entries/k";

#[test]
fn a_cache_is_created_listed_cleared_and_deleted() {
    let server = Server::start();
    server.put_cache("c", json!({})).is(201);
    let listed = server.get("/v1/admin/caches").is(200).json();
    let names: Vec<_> =
        listed["caches"].as_array().unwrap().iter().map(|cache| &cache["name"]).collect();
    assert_eq!(names, ["c", "default"]);

    server.put(K, "value").is(201);
    server.get("/v1/caches/default/entries/k").is(404);
    server.call("POST", "/v1/admin/caches/c/clear").is(204);
    server.get(K).problem(404, &["no live entry"]);

    server.delete("/v1/admin/caches/c").is(204);
    server.delete("/v1/admin/caches/c").is(404);
    server.get(K).problem(404, &["no cache"]);
}

#[test]
fn new_settings_apply_to_new_writes_and_keep_the_entries() {
    let server = Server::start();
    server.put_cache("c", json!({ "policy": { "ttl": "1h" } })).is(201);
    server.put(K, "value").expires_in_hours(1);
    server.put_cache("c", json!({ "policy": { "ttl": "9h" }, "max_ttl": "4h" })).is(200);
    assert_eq!(server.get(K).expires_in_hours(1).text(), "value");
    server.put(K, "value").expires_in_hours(4);
}

#[test]
fn settings_that_are_read_can_be_written_back_unchanged() {
    let server = Server::start();
    let every_kind = json!({
        "policy": {
            "plugin": "field-rules", "config": { "mode": "tti", "rules": "a,1,5" },
            "ttl": "1h 30m", "tti": "never", "ttl_action": "destroy", "tti_action": "local-invalidate",
        },
        "action": "invalidate", "on_failure": "keep", "max_ttl": "365d", "invalidated_ttl": "1h",
        "client_ttl": "ask-policy", "expiry": "lazy", "max_entries": 10, "max_memory": "1000001B", "eviction": "lru",
        "policies": { "brief": { "ttl": "5s" } }, "storage": "memory", "scope": "local",
        "cache_ttl": { "after": "never", "action": "destroy" }, "cache_tti": { "after": "1d", "action": "invalidate" },
    });
    server.put_cache("c", every_kind.clone()).is(201);
    assert_eq!(server.settings("c"), every_kind);

    let defaults = server.settings("default");
    assert_eq!(defaults["max_memory"], "512MiB");
    server.put_cache("c", defaults.clone()).is(200);
    assert_eq!(server.settings("c"), defaults);
}

#[test]
fn bad_settings_are_refused_by_name_and_change_nothing() {
    let server = Server::start();
    let before = server.settings("default");
    let mistakes = [
        (json!({ "max_entires": 5 }), ["max_entires", "max_entries"]),
        (json!({ "policy": { "ttl": 0 } }), ["policy.ttl", "`never` or `now`"]),
        (json!({ "policy": { "tti": -5 } }), ["policy.tti", "not a duration"]),
        (json!({ "action": "explode" }), ["explode", "invalidate"]),
        (json!({ "max_memory": "lots" }), ["max_memory", "512MiB"]),
        (json!({ "policy": { "plugin": "nope" } }), ["nope", "field-rules"]),
        (json!({ "policy": { "plugin": "/etc/x.wasm" } }), ["no plugin named", "field-rules"]),
        (json!({ "policy": { "config": "a,1,5" } }), ["config", "no plugin"]),
        (
            json!({ "policy": { "plugin": "field-rules", "config": "a,1,5,explode" } }),
            ["rule 1", "explode"],
        ),
        (json!({ "policy": { "ttl": "1h", "on_access": "1h" } }), ["ttl", "on_access"]),
        (json!({ "policy": { "ttl": "1h", "tti_action": "destroy" } }), ["tti_action", "needs"]),
        (json!({ "policies": { "a b": {} } }), ["policies", "not a valid name"]),
        (json!({ "policies": { "x": { "plugin": "nope" } } }), ["policies.x", "field-rules"]),
        (json!({ "cache_ttl": 0 }), ["cache_ttl", "`never`"]),
        (json!({ "cache_ttl": "now" }), ["cache_ttl", "longer than 0"]),
        (json!({ "cache_ttl": true }), ["cache_ttl", "`after` and `action`"]),
        (json!({ "cache_tti": { "action": "clear" } }), ["cache_tti", "after"]),
        (json!({ "cache_tti": { "after": 5, "action": "x" } }), ["cache_tti.action", "clear"]),
        (json!({ "sweep_interval": "1s", "expiry": "lazy" }), ["sweep_interval", "lazy"]),
    ];
    for (settings, mentions) in mistakes {
        server.put_cache("default", settings).problem(422, &mentions);
    }
    for not_an_object in ["", "[]", "{", "{} {}", "ttl = 5"] {
        server.put("/v1/admin/caches/default", not_an_object).problem(400, &["JSON object"]);
    }
    assert_eq!(server.settings("default"), before);
}

#[test]
fn a_change_with_an_unknown_parameter_or_a_condition_is_not_made() {
    let server = Server::start();
    server.put_cache("c", json!({})).is(201);
    server.put(K, "value").is(201);
    for (method, route) in [
        ("DELETE", "caches/c"),
        ("POST", "caches/c/clear"),
        ("POST", "caches/c/shadow/promote"),
        ("DELETE", "caches/c/reevaluate"),
        ("DELETE", "plugins/p"),
        ("POST", "plugins/p/rollback"),
    ] {
        let refusal = server.call(method, &format!("/v1/admin/{route}?dry_run=true"));
        refusal.problem(400, &["unknown query parameter", "dry_run"]);
        for condition in ["If-Match", "If-None-Match"] {
            let client = server.with_header(condition, "*");
            client.call(method, &format!("/v1/admin/{route}")).problem(400, &["no ETag"]);
        }
    }
    server.with_header("If-Match", "\"a\"").put_cache("c", json!({})).problem(400, &["no ETag"]);
    server.get(K).is(200);
}

#[test]
fn a_name_that_could_be_a_path_is_refused() {
    let server = Server::start();
    for name in ["..", ".hidden", "..%2F..%2Fx", "a%5Cb", "a%00", "", &"n".repeat(65)] {
        server.put_cache(name, json!({})).problem(400, &["not a valid name"]);
        server.put_plugin(name, "(module)").problem(400, &["not a valid name"]);
    }
}

#[test]
fn statistics_count_hits_misses_evictions_and_expiries() {
    let server = Server::with_config("caches.c.max_entries = 2");
    for key in 1..=3 {
        server.put(&format!("{K}{key}"), "value").is(201);
    }
    let hits = (1..=3).filter(|key| server.get(&format!("{K}{key}")).status == 200).count();
    assert_eq!(hits, 2);
    assert_eq!(
        ["entries", "hits", "misses", "evicted"].map(|name| server.stat("c", name)),
        [2, 2, 1, 1]
    );

    server.put("/v1/caches/default/entries/k?ttl=10ms", "value").is(201);
    eventually("the entry is swept", || server.stat("default", "expired") == 1);
    assert_eq!(server.stat("default", "entries"), 0);
}

#[test]
fn the_manual_lists_exactly_the_statistics_that_are_served() {
    let manual = include_str!("../../docs/http.md");
    let section = manual.split_once("## Statistics").unwrap().1.split("\n## ").next().unwrap();
    let first_cells = section.lines().filter_map(|row| row.split('|').nth(1));
    let mut documented: Vec<_> =
        first_cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
    documented.sort_unstable();

    let cache = Server::start().get("/v1/admin/caches/default").json();
    let mut served: Vec<_> = cache["stats"].as_object().unwrap().keys().collect();
    served.sort_unstable();
    assert_eq!(served, documented);
}

#[test]
fn the_longest_durations_in_settings_keep_the_entry_or_are_refused() {
    let server = Server::start();
    server.put_cache("c", json!({})).is(201);
    for longest in [json!(u64::MAX), json!(i64::MAX)] {
        for settings in [
            json!({ "policy": { "ttl": longest, "tti": longest }, "sweep_interval": longest }),
            json!({ "policy": { "on_create": longest, "on_access": longest, "on_update": longest } }),
            json!({ "max_ttl": longest, "cache_ttl": longest, "cache_tti": longest }),
        ] {
            server.put_cache("c", settings).is(200);
            server.put(K, "created").is(201);
            server.put(K, "updated").is(204);
            assert_eq!(server.get(K).is(200).text(), "updated");
            server.delete(K).is(204);
        }
    }
    let too_long = json!({ "policy": { "ttl": format!("{}ms", u64::MAX) } });
    server.put_cache("c", too_long).problem(422, &["policy.ttl", "too long", "never"]);
}
