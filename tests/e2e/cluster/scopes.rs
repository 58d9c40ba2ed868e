//! Where each scope keeps its entries, and what other nodes see of a change.

use std::collections::BTreeSet;

use serde_json::json;

use super::*;
use crate::origin::mock::Mock;

#[test]
fn writes_and_removes_reach_the_other_nodes() {
    let redis = Redis::start("");
    let [a, b] = nodes(&redis, &each_scope(""));
    // The long one is not sent with its notice.
    for (scope, new) in
        SCOPES.iter().flat_map(|scope| [(scope, "2".to_owned()), (scope, "2".repeat(100_000))])
    {
        let path = entry(scope, "key");
        a.put(&path, "1").is(201);
        comes_to_have(&b, &path, "1");
        a.put(&path, &new).is(204);
        assert_eq!(a.get(&path).text(), new);
        comes_to_have(&b, &path, &new);
        b.delete(&path).is(204);
        b.get(&path).is(404);
        comes_to_lack(&a, &path);
    }
}

#[test]
fn each_scope_keeps_the_copies_that_it_promises() {
    let redis = Redis::start("");
    let [a, b] = nodes(&redis, &each_scope(""));
    for (scope, copies, fetches) in [("shared", 1, 1), ("replicated", 20, 0), ("partitioned", 0, 5)]
    {
        (0..20).for_each(|key| _ = a.put(&entry(scope, &key.to_string()), "value").is(201));
        eventually("the other node counts them", || b.stat(scope, "entries") == 20);
        eventually("the replica has them", || {
            scope != "replicated" || b.stat(scope, "copies") == 20
        });
        (0..5).for_each(|_| _ = b.get(&entry(scope, "7")).is(200));
        let stats = stats(&b, scope);
        assert_eq!(
            json!([stats["copies"], stats["fetches"], stats["hits"]]),
            json!([copies, fetches, 5]),
            "{scope}"
        );
    }
}

#[test]
fn joining_replica_has_everything_before_it_listens() {
    let redis = Redis::start("");
    let writer = node(&redis, &each_scope(""));
    let mut connection = select(&writer, "replicated");
    (0..600).for_each(|key| _ = connection.check(&format!("SET {key} value"), "OK"));

    let late = node(&redis, &format!("partitions = 16\n{}", each_scope("")));
    assert_eq!(late.stat("replicated", "copies"), 600);
    late.get(&entry("replicated", "599")).is(200);
    late.get(&entry("replicated", "600")).is(404);
    assert_eq!(late.stat("replicated", "fetches"), 0);
}

#[test]
fn copies_beyond_the_bound_are_fetched_again() {
    let redis = Redis::start("");
    let [a, b] = nodes(&redis, &each_scope("max_entries = 5"));
    for scope in ["shared", "replicated"] {
        (0..30).for_each(|key| _ = a.put(&entry(scope, &key.to_string()), key.to_string()).is(201));
        for node in [&a, &b] {
            (0..30).for_each(|key| {
                comes_to_have(node, &entry(scope, &key.to_string()), &key.to_string())
            });
            eventually("it is within its bound", || node.stat(scope, "copies") <= 5);
        }
    }
}

#[test]
fn listing_and_clearing_cover_every_partition() {
    let redis = Redis::start("");
    let [a, b] = nodes(&redis, &each_scope(""));
    for scope in SCOPES {
        let keys = BTreeSet::from_iter((0..100).map(|number| format!("key:{number}")));
        keys.iter().for_each(|key| _ = a.put(&entry(scope, key), "value").is(201));
        a.put(&entry(scope, "other"), "value").is(201);
        let (mut listed, mut cursor) = (Vec::new(), json!(0));
        while !cursor.is_null() {
            let mut page = b
                .get(&format!("/v1/caches/{scope}/keys?prefix=key&limit=3&cursor={cursor}"))
                .json();
            listed.extend(
                page["keys"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|it| it["key"].as_str().unwrap().to_owned()),
            );
            cursor = page["next_cursor"].take();
        }
        listed.sort();
        assert!(listed.iter().eq(&keys));
        select(&b, scope).check("DBSIZE", "101");

        let mut events = a.subscribe(scope, "");
        b.call("POST", &format!("/v1/admin/caches/{scope}/clear")).is(204);
        events.expect("cleared");
        keys.iter().for_each(|key| comes_to_lack(&a, &entry(scope, key)));
        select(&a, scope).check("DBSIZE", "0");
    }
    assert_eq!(redis.ask("KEYS *:e:*"), "[]");
}

#[test]
fn subscribers_on_every_node_get_each_event_once_and_in_order() {
    let redis = Redis::start("");
    let [a, b] = nodes(&redis, &each_scope(""));
    for scope in SCOPES {
        let subscribers = [&a, &b].map(|node| node.subscribe(scope, ""));
        let path = entry(scope, "key");
        a.put(&path, "1").is(201);
        b.put(&path, "2").is(204);
        a.delete(&path).is(204);
        b.put(&format!("{path}?ttl=50ms"), "3").is(201);
        comes_to_lack(&b, &path);
        b.put(&path, "4").is(201);
        for mut events in subscribers {
            for kind in ["created", "updated", "removed", "created", "expired", "created"] {
                assert_eq!(events.expect(kind)["key"], "key");
            }
        }
    }
}

#[test]
fn one_node_loads_from_the_origin_for_all() {
    let (redis, origin) = (Redis::start(""), Mock::serving("loaded"));
    let [a, b] = nodes(&redis, &each_scope(&format!("origin.url = \"{}\"", origin.url())));
    for scope in SCOPES {
        assert_eq!(a.get(&entry(scope, "key")).is(200).text(), "loaded");
        select(&b, scope).check("MGET key key", "[loaded, loaded]");
        assert_eq!(total(&[&a, &b], scope, "loads"), 1);
    }
}
