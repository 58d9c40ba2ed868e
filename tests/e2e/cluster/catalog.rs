//! Plugins and caches that are made through one node's API.

use serde_json::json;
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use super::*;
use crate::settings_versions::versions;
use crate::support::{assert_mentions, fails, wane, wat};

const KEY: &str = "/v1/caches/c/entries/key";

fn with_plugin(scope: &str) -> Value {
    json!({ "scope": scope, "policy": { "plugin": "hours" } })
}

#[track_caller]
fn comes_to_give_hours(node: &Client, hours: u64) {
    eventually(&format!("a write lives {hours} hours"), || {
        node.put(KEY, "value").expires_in_ms().map(|ms| ms.div_ceil(3_600_000)) == Some(hours)
    });
}

#[test]
fn plugin_and_cache_reach_every_node_and_later_ones() {
    let redis = Redis::start("");
    let [a, b] = nodes(&redis, "");
    a.put_plugin("hours", wat::lives_hours(1)).is(201);
    a.put_cache("c", with_plugin("replicated")).is(201);
    a.put_cache("own", json!({})).is(201);
    comes_to_give_hours(&b, 1);
    b.put_plugin("hours", wat::lives_hours(2)).is(200);
    comes_to_give_hours(&a, 2);

    let late = node(&redis, "");
    late.get(KEY).is(200).expires_in_hours(2);
    late.get("/v1/admin/caches/own").is(404);
    late.call("POST", "/v1/admin/plugins/hours/rollback").is(200);
    comes_to_give_hours(&b, 1);
    assert_eq!(b.settings("c")["on_failure"], "keep");
    b.put_cache("c", with_plugin("shared")).problem(409, &["replicated", "cannot change"]);

    let mut events = b.subscribe("c", "kind=evicted");
    a.delete("/v1/admin/caches/c").is(204);
    a.delete("/v1/admin/plugins/hours").is(204);
    assert_eq!(events.next(), None);
    for node in [&b, &late] {
        eventually("the plugin is gone", || node.get("/v1/admin/plugins/hours").status == 404);
        node.get("/v1/admin/caches/c").is(404);
    }
    assert_eq!(redis.ask("KEYS *module*"), "[]");
    b.put_cache("c", json!({ "scope": "shared" })).is(201);
    b.get(KEY).is(404);
}

#[test]
fn versions_of_settings_and_stored_plugins_are_the_same_on_every_node() {
    let mut redis = Redis::start("");
    let [a, b] = nodes(&redis, "");
    let lasting = |ttl| json!({ "scope": "shared", "policy": { "ttl": ttl } });
    a.put_plugin("hours", wat::lives_hours(3)).is(201);
    a.put_cache("c", lasting("1h")).is(201);
    comes_to_give_hours(&b, 1);
    b.put_cache("c", with_plugin("shared")).is(200);
    comes_to_give_hours(&a, 3);
    a.put("/v1/admin/plugins/hours?live=false", wat::lives_hours(4)).is(200);
    eventually("the other node has it", || {
        b.post("/v1/admin/plugins/hours/try", r#"{"version": 2}"#).status == 200
    });
    b.put(KEY, "value").expires_in_hours(3);
    a.put_cache("c", lasting("1h")).is(200);
    comes_to_give_hours(&b, 1);

    // The settings stay the same, and only their number changes.
    b.post("/v1/admin/caches/c/rollback?to=1", "").is(200);
    eventually("the number arrives", || versions(&a) == (vec![3, 2, 1], 1));
    redis.kill();
    redis.restart();
    eventually("they are posted again", || redis.ask("KEYS *:e:cache/c") != "[]");
    let late = node(&redis, "");
    comes_to_give_hours(&late, 1);
    eventually("it has the versions", || versions(&late) == (vec![3, 2, 1], 1));
    late.post("/v1/admin/caches/c/rollback?to=2", "").is(200);
    comes_to_give_hours(&a, 3);
    assert_eq!(versions(&a).1, 2);
}

#[test]
fn config_file_gives_a_shared_cache_the_nodes_own_policy() {
    let redis = Redis::start("");
    let a = node(&redis, "");
    a.put_plugin("hours", wat::lives_hours(1)).is(201);
    a.put_cache("c", json!({ "scope": "shared", "policy": { "ttl": "5h" } })).is(201);
    let own = node(
        &redis,
        "[caches.c]\nscope = \"shared\"\npolicy.plugin = \"hours\"\naction = \"local-destroy\"",
    );
    a.put_cache("c", json!({ "scope": "shared", "policy": { "ttl": "7h" } })).is(200);
    a.put_cache("later", json!({ "scope": "shared" })).is(201);
    eventually("the node has seen both changes", || {
        own.get("/v1/admin/caches/later").status == 200
    });

    a.put(KEY, "value").is(201).expires_in_hours(7);
    own.get(KEY).is(200).expires_in_hours(1);
}

#[test]
fn module_that_does_not_match_its_hash_is_not_loaded() {
    let redis = Redis::start("");
    let (a, module) = (node(&redis, ""), wat::lives_hours(1));
    a.put_plugin("hours", &module).is(201);
    let stored = redis.ask(&format!("KEYS *:e:module/hours/{:x}", Sha256::digest(&module)));
    let change = ["HSET", stored.trim_matches(['[', ']']), "value", &wat::lives_hours(9)];
    assert_eq!(Connection::open(redis.address).call(&change).integer(), Some(0));

    let late = node(&redis, "");
    late.get("/v1/admin/plugins/hours").is(404);
    assert_mentions(&late.log(), &["plugin `hours`", "SHA-256"]);
    a.put_plugin("hours", &module).is(200);
    eventually("the upload mends it", || late.get("/v1/admin/plugins/hours").status == 200);
}

#[test]
fn nodes_post_again_what_redis_has_lost() {
    let mut redis = Redis::start("");
    let a = node(&redis, "");
    a.put_plugin("hours", wat::lives_hours(3)).is(201);
    a.put_cache("c", with_plugin("shared")).is(201);
    redis.kill();
    a.put_cache("refused", json!({ "scope": "shared" })).problem(503, &["Redis is unavailable"]);
    a.put_plugin("hours", wat::lives_hours(4)).problem(503, &["Redis is unavailable"]);
    redis.restart();
    comes_to_give_hours(&node(&redis, ""), 3);
}

#[test]
fn restarted_node_does_not_bring_back_what_was_deleted_meanwhile() {
    let (redis, dir) = (Redis::start(""), TempDir::new().unwrap());
    let saving = format!("[server]\ndata_dir = {:?}", dir.path());
    let (a, b) = (node(&redis, ""), node(&redis, &saving));
    b.put_plugin("hours", wat::lives_hours(1)).is(201);
    b.put_cache("c", with_plugin("shared")).is(201);
    drop(b);
    comes_to_give_hours(&a, 1);
    a.delete("/v1/admin/caches/c").is(204);
    a.delete("/v1/admin/plugins/hours").is(204);

    let b = node(&redis, &saving);
    b.get("/v1/admin/caches/c").is(404);
    b.get("/v1/admin/plugins/hours").is(404);
}

#[test]
fn namespaces_keep_clusters_apart() {
    let redis = Redis::start("");
    let [a, b] = ["one", "two"]
        .map(|name| node(&redis, &format!("namespace = \"{name}\"\n{}", each_scope(""))));
    a.put(&entry("shared", "key"), "value").is(201);
    b.put(&entry("shared", "key"), "value").is(201);
}

#[test]
fn node_at_its_limits_still_takes_the_clusters_caches_and_plugins() {
    let redis = Redis::start("");
    let full = || node(&redis, "[server.limits]\nmax_caches = 1\nmax_plugins = 0");
    let (a, b) = (node(&redis, ""), full());
    a.put_plugin("hours", wat::lives_hours(1)).is(201);
    a.put_cache("c", with_plugin("shared")).is(201);
    comes_to_give_hours(&b, 1);
    comes_to_give_hours(&full(), 1);
    b.put_cache("own", json!({})).problem(409, &["limits.max_caches"]);
}

#[test]
fn settings_that_cannot_work_in_a_cluster_are_refused_with_the_reason() {
    Server::start().put_cache("c", json!({ "scope": "shared" })).problem(422, &["[cluster]"]);
    let on_disk = json!({ "scope": "shared", "storage": "overflow" });
    Server::start().put_cache("c", on_disk).problem(422, &["cannot have a disk"]);
    let (redis, dir) = (Redis::start(""), TempDir::new().unwrap());
    let a = node(&redis, &format!("[server]\ndata_dir = {:?}", dir.path()));
    let persistent = json!({ "scope": "shared", "storage": "persistent" });
    a.put_cache("c", persistent).problem(422, &["a disk", "because"]);
}

#[test]
fn node_that_cannot_join_says_why_and_shows_no_password() {
    let redis = Redis::start("");
    let _first = node(&redis, "");
    let (open, wrong_password) = (redis.url(), format!("redis://nobody:hunter2@{}", redis.address));
    for (url, more, causes) in [
        (&*open, "partitions = 8", &["16 partitions", "8 partitions"][..]),
        (&open, "partitions = 3", &["power of two"]),
        (&open, "timeout = \"never\"", &["timeout", "10ms to 1h"]),
        (&open, "namespace = \"a*\"", &["namespace", "ASCII"]),
        (&wrong_password, "", &["cannot join", "WRONGPASS"]),
        ("http://:hunter2@127.0.0.1", "", &["Redis URL number 1", "redis://"]),
    ] {
        let message = refusal(url, more);
        assert_mentions(&message, causes);
        assert!(!message.contains("hunter2"), "{message}");
    }
}

#[test]
fn config_check_needs_no_redis() {
    let (mut redis, config) = (Redis::start(""), tempfile::NamedTempFile::new().unwrap());
    redis.kill();
    let write = |settings| {
        std::fs::write(
            &config,
            format!("cluster.redis = [\"{}\"]\n{}", redis.url(), each_scope(settings)),
        )
        .unwrap();
    };
    write("");
    assert!(wane().args(["config", "check"]).arg(config.path()).output().unwrap().status.success());
    write("action = \"local-destroy\"");
    assert_mentions(
        &fails(wane().args(["config", "check"]).arg(config.path())),
        &["local-destroy"],
    );
}
