//! Deadlines that act on one node, and deadlines that act everywhere.

use std::time::Instant;

use serde_json::json;

use super::*;
use crate::support::wat;

const KEY: &str = "/v1/caches/c/entries/key";

fn shared(redis: &Redis, settings: &str) -> Server {
    node(redis, &format!("[caches.c]\nscope = \"shared\"\n{settings}"))
}

fn read_for(node: &Client, path: &str, seconds: u64) {
    let began = Instant::now();
    while began.elapsed().as_secs() < seconds {
        node.get(path).is(200);
        pause(50);
    }
}

#[test]
fn idle_consumer_drops_only_its_copy_and_the_producers_ttl_removes_it_everywhere() {
    let redis = Redis::start("");
    let producer = shared(&redis, "policy.ttl = \"10s\"\naction = \"destroy\"");
    let [idle, busy] =
        [(); 2].map(|()| shared(&redis, "policy.tti = \"2s\"\naction = \"local-destroy\""));
    let all = [&producer, &idle, &busy];
    producer.put(KEY, "value").is(201);
    idle.get(KEY).is(200);
    eventually("the idle consumer drops its copy", || {
        busy.get(KEY).is(200);
        idle.stat("c", "expired") == 1
    });
    assert_eq!(stats(&idle, "c")["expired_by_action"]["local_destroy"], 1);
    assert_eq!(all.map(|node| node.stat("c", "copies")), [1, 0, 1]);

    assert_eq!(idle.get(KEY).is(200).text(), "value");
    assert_eq!([&idle, &busy].map(|node| node.stat("c", "fetches")), [2, 1]);

    eventually("reads stop at the producer's TTL", || busy.get(KEY).status == 404);
    all.iter().for_each(|node| _ = node.get(KEY).is(404));
    let destroyed =
        all.iter().map(|node| stats(node, "c")["expired_by_action"]["destroy"].as_u64().unwrap());
    eventually("it is destroyed once", || destroyed.clone().sum::<u64>() == 1);
    assert_eq!(redis.ask("KEYS *:c:e:*"), "[]");
}

#[test]
fn fetched_entry_is_judged_as_of_its_write() {
    let redis = Redis::start("");
    let producer = shared(&redis, "");
    let patient = shared(&redis, "policy.ttl = \"1h\"\naction = \"local-destroy\"");
    let strict = shared(&redis, "policy.ttl = \"300ms\"");
    producer.put(KEY, "value").is(201);
    pause(400);

    assert!(patient.get(KEY).is(200).expires_in_ms().unwrap() <= 3_600_000 - 400);
    strict.get(KEY).is(404);
    strict.with_header("If-None-Match", "*").put(KEY, "not absent everywhere").is(412);
    assert_eq!(producer.get(KEY).is(200).expires_in_ms(), None);
}

#[test]
fn consumers_destroy_acts_everywhere() {
    let redis = Redis::start("");
    let (producer, consumer) =
        (shared(&redis, "policy.ttl = \"1h\""), shared(&redis, "policy.ttl = \"3s\""));
    producer.put(KEY, "value").is(201);
    consumer.get(KEY).is(200);
    comes_to_lack(&producer, KEY);
}

#[test]
fn earlier_deadline_from_a_fetch_is_in_redis_before_the_read_returns() {
    let redis = Redis::start("");
    let rare_touches =
        "touch_interval = \"10m\"\n[caches.c]\nscope = \"shared\"\npolicy.ttl = \"2h\"";
    let (producer, consumer) = (shared(&redis, "policy.ttl = \"9h\""), node(&redis, rare_touches));
    producer.put(KEY, "value").is(201);
    consumer.get(KEY).is(200);
    shared(&redis, "").get(KEY).is(200).expires_in_hours(2);
}

#[test]
fn extension_by_a_read_survives_a_write_that_keeps_the_deadline() {
    let redis = Redis::start("");
    let policy = each_scope("policy = { on_create = \"1h\", on_access = \"5h\" }");
    let [a, b] = nodes(&redis, &policy);
    for scope in SCOPES {
        let path = entry(scope, "key");
        a.put(&path, "1").is(201);
        comes_to_have(&b, &path, "1");
        a.put(&path, "2").is(204);
        eventually("it is extended", || a.call("HEAD", &path).expires_in_ms() > Some(3_600_000));
    }
}

#[test]
fn one_nodes_max_ttl_does_not_give_it_anothers_lock() {
    let redis = Redis::start("");
    let (holder, strict) =
        (shared(&redis, ""), shared(&redis, "max_ttl = \"50ms\"\naction = \"local-destroy\""));
    holder.put(&format!("{KEY}?ttl=1h"), "mine").is(201);
    pause(100);
    strict.with_header("If-None-Match", "*").put(KEY, "stolen").is(412);
    holder.get(KEY).is(200).expires_in_hours(1);
}

#[test]
fn other_nodes_pin_or_rename_leaves_the_writers_limits() {
    let redis = Redis::start("");
    let producer = shared(&redis, "policy.ttl = \"2h\"\nmax_ttl = \"3h\"");
    let consumer = shared(&redis, "db = 1\npolicy.tti = \"1h\"\naction = \"local-destroy\"");
    producer.put(&entry("c", "%7Btag%7D"), "value").is(201);
    let (mut connection, renamed) = (select(&consumer, "shared"), entry("c", "tag"));
    connection.check("RENAME {tag} tag", "OK");
    shared(&redis, "").get(&renamed).is(200).expires_in_hours(2);
    connection.check("PERSIST tag", "1");
    consumer.get(&renamed).is(200).expires_in_hours(3);
}

#[test]
fn reads_on_one_node_keep_an_idle_entry_on_all() {
    let redis = Redis::start("");
    let [a, b] = nodes(&redis, &each_scope("policy.tti = \"2s\""));
    let sliding = wat::answering(2000, &["create", "access"]);
    a.put_plugin("sliding", sliding).is(201);
    a.put_cache("plugin", json!({ "scope": "shared", "policy": { "plugin": "sliding" } })).is(201);
    eventually("both have the cache", || b.get("/v1/admin/caches/plugin").status == 200);
    std::thread::scope(|threads| {
        for cache in SCOPES.into_iter().chain(["plugin"]) {
            let (a, b) = (&a, &b);
            threads.spawn(move || {
                let path = entry(cache, "key");
                a.put(&path, "value").is(201);
                comes_to_have(b, &path, "value");
                read_for(b, &path, 5);
                a.get(&path).is(200);
                [a, b].iter().for_each(|node| comes_to_lack(node, &path));
                eventually("it expires once", || total(&[a, b], cache, "expired") == 1);
            });
        }
    });
}

#[test]
fn reader_with_another_policy_extends_the_writers_idle_time_but_not_its_ttl() {
    let redis = Redis::start("");
    let (writer, reader) =
        (shared(&redis, "policy = { tti = \"2s\", ttl = \"8s\" }"), shared(&redis, ""));
    writer.put(KEY, "value").is(201);
    read_for(&reader, KEY, 4);
    writer.call("HEAD", KEY).is(200);
    eventually("the TTL ends it", || reader.get(KEY).status == 404);
}

#[test]
fn deadline_outlives_the_node_that_wrote_it_and_is_decided_once() {
    let redis = Redis::start("");
    let writer = node(&redis, &each_scope("policy.ttl = \"4s\""));
    let [a, b] = nodes(&redis, &each_scope(""));
    for scope in SCOPES {
        let mut connection = select(&writer, scope);
        (0..50).for_each(|key| _ = connection.check(&format!("SET {key} value"), "OK"));
    }
    drop(writer);
    eventually("the others sweep them", || redis.ask("KEYS *:e:*") == "[]");
    for scope in SCOPES {
        eventually("each is counted", || total(&[&a, &b], scope, "expired") >= 50);
        assert_eq!(total(&[&a, &b], scope, "expired"), 50);
        eventually("no copy is left", || total(&[&a, &b], scope, "copies") == 0);
    }
}

#[test]
fn sweep_never_removes_a_fresh_write() {
    let redis = Redis::start("");
    let [a, _sweeping] = nodes(&redis, &each_scope(""));
    let mut connection = select(&a, "partitioned");
    for key in 0..300 {
        connection.check(&format!("SET {key} brief PX {}", 1 + key % 3), "OK");
        pause(key % 3);
        connection.check(&format!("SET {key} fresh"), "OK");
    }
    connection.check("DBSIZE", "300");
}

#[test]
fn invalidate_keeps_the_key_on_every_node() {
    let redis = Redis::start("");
    let [a, b] = nodes(&redis, &each_scope("policy.ttl = \"100ms\"\naction = \"invalidate\""));
    for scope in SCOPES {
        a.put(&entry(scope, "key"), "value").is(201);
        eventually("it is invalidated", || b.stat(scope, "invalidated") == 1);
        for node in [&a, &b] {
            eventually("it says so", || {
                node.get(&entry(scope, "key")).header("wane-invalidated").is_some()
            });
        }
        let keys = b.get(&format!("/v1/caches/{scope}/keys")).json()["keys"].take();
        assert_eq!(keys, json!([{ "key": "key", "invalidated": true, "expires_in_ms": null }]));
    }
}

#[test]
fn callers_ttl_holds_on_every_node_whatever_their_policies() {
    let redis = Redis::start("");
    let [a, b] =
        [(); 2].map(|()| shared(&redis, "policy.ttl = \"1h\"\naction = \"local-destroy\""));
    a.put(&format!("{KEY}?ttl=5h"), "value").is(201);
    b.get(KEY).is(200).expires_in_hours(5);
    a.call("PATCH", &format!("{KEY}?ttl=50ms")).is(204);
    comes_to_lack(&b, KEY);
    eventually("Redis has lost it too", || redis.ask("KEYS *:c:e:*") == "[]");
}

#[test]
fn lower_max_ttl_reaches_the_entries_in_redis() {
    let redis = Redis::start("");
    let a = node(&redis, "");
    a.put_cache("c", json!({ "scope": "partitioned" })).is(201);
    a.put(KEY, "value").is(201);
    a.put_cache("c", json!({ "scope": "partitioned", "max_ttl": "100ms" })).is(200);
    eventually("it is swept", || redis.ask("KEYS *:c:e:*") == "[]");
}

#[test]
fn local_action_is_refused_in_settings_and_a_failure_from_a_plugin() {
    let redis = Redis::start("");
    let a = node(&redis, "");
    let local = r#"(module (import "wane_v1" "set_action" (func $action (param i32)))
        (func (export "expiry_for_create") (result i64) (call $action (i32.const 2)) (i64.const 7200000)))"#;
    a.put_plugin("local", local).is(201);
    for (scope, hours, failures) in [("shared", 2, 0), ("replicated", 1, 1), ("partitioned", 1, 1)]
    {
        a.put_cache(scope, json!({ "scope": scope, "policy": { "plugin": "local", "ttl": "1h" } }))
            .is(201);
        a.put(&entry(scope, "key"), "value").is(201).expires_in_hours(hours);
        assert_eq!(a.stat(scope, "policy_failures"), failures);
    }
    let rule = json!({ "tti": "1h", "tti_action": "local-invalidate" });
    for (mut settings, action) in [
        (json!({ "action": "local-destroy" }), "local-destroy"),
        (json!({ "policy": rule }), "local-invalidate"),
        (json!({ "policies": { "brief": rule } }), "local-invalidate"),
    ] {
        for scope in ["replicated", "partitioned"] {
            settings["scope"] = json!(scope);
            a.put_cache("refused", settings.clone())
                .problem(422, &[scope, action, "all nodes hold the same"]);
        }
    }
}
