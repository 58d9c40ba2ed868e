//! What reaches the origin besides loads.

use serde_json::json;

use super::mock::{Mock, Request};
use super::{KEY, server_with};
use crate::resp::client::Connection;
use crate::support::{assert_mentions, eventually};

#[test]
fn writes_stay_in_the_cache_without_write_through() {
    let origin = Mock::serving("");
    let server = server_with(origin.settings(json!({})));
    server.put(KEY, "v").is(201);
    server.delete(KEY).is(204);
    assert!(origin.lines().is_empty());
}

#[test]
fn write_through_passes_on_puts_and_deletes_but_no_refused_write() {
    let origin = Mock::serving("");
    let server = server_with(origin.settings(json!({ "origin": { "write_through": true } })));
    server.put(KEY, "value").is(201);
    server.with_header("If-None-Match", "*").put(KEY, "other").is(412);
    assert_eq!(server.get(KEY).is(200).text(), "value");
    origin.answer(404, "");
    server.delete(KEY).is(204);
    // The origin may have what the cache has not.
    server.delete("/v1/caches/c/entries/uncached").is(404);
    assert_eq!(origin.lines(), ["PUT /items/k", "DELETE /items/k", "DELETE /items/uncached"]);
    assert_eq!(origin.requests()[0].body, "value");
}

#[test]
fn a_failed_write_through_changes_nothing() {
    let origin = Mock::serving("");
    let server = server_with(origin.settings(json!({ "origin": { "write_through": true } })));
    server.put(&format!("{KEY}?ttl=2h"), "old").is(201);
    let mut events = server.subscribe("c", "");
    for status in [307, 403, 500] {
        origin.answer(status, "");
        server.put(KEY, "new").problem(502, &[&status.to_string()]);
        server.put("/v1/caches/c/entries/new", "new").is(502);
        server.delete(KEY).problem(502, &[&status.to_string()]);
    }
    assert_eq!(server.get(KEY).is(200).expires_in_hours(2).text(), "old");
    server.call("HEAD", "/v1/caches/c/entries/new").is(404);

    origin.answer(200, "");
    server.put("/v1/caches/c/entries/last", "v").is(201);
    assert_eq!(events.expect("created")["key"], "last");
}

#[test]
fn expiry_eviction_and_clearing_never_touch_the_origin() {
    let origin = Mock::serving("value");
    let more = json!({ "origin": { "write_through": true }, "max_entries": 2 });
    let server = server_with(origin.settings(more));
    server.get(KEY).is(200);
    server.call("PATCH", &format!("{KEY}?ttl=10ms")).is(204);
    eventually("the entry expires", || server.stat("c", "expired") == 1);
    for key in 0..5 {
        server.get(&format!("{KEY}{key}")).is(200);
    }
    eventually("entries are evicted", || server.stat("c", "evicted") >= 3);
    server.call("POST", "/v1/admin/caches/c/clear").is(204);
    server.delete("/v1/admin/caches/c").is(204);
    let lines = origin.lines();
    assert!(lines.len() == 6 && lines.iter().all(|line| line.starts_with("GET ")), "{lines:?}");
}

#[test]
fn what_depends_on_the_present_value_loads_it_first() {
    let origin = Mock::serving("101");
    let server = crate::resp::start("");
    server
        .put_cache("c", origin.settings(json!({ "origin": { "write_through": true }, "db": 1 })))
        .is(201);
    let mut redis = Connection::open(server.resp_address());
    redis.check("SELECT 1", "OK");
    for (command, reply, sent) in [
        ("INCR k", "102", "GET, PUT 102"),
        ("INCRBYFLOAT k 0.5", "101.5", "GET, PUT 101.5"),
        ("APPEND k 7", "4", "GET, PUT 1017"),
        ("SETRANGE k 1 9", "3", "GET, PUT 191"),
        ("GETSET k 5", "101", "GET, PUT 5"),
        ("SET k 5 XX", "OK", "GET, PUT 5"),
        ("SET k 5 NX", "nil", "GET"),
        ("SETNX k 5", "0", "GET"),
        ("MSETNX k 5", "0", "GET"),
        ("GETDEL k", "101", "GET, DELETE"),
        ("RENAME k to", "OK", "GET, PUT 101, DELETE"),
        ("RENAMENX k to", "0", "GET, GET"),
        ("SET k 5", "OK", "PUT 5"),
        ("MSET k 5", "OK", "PUT 5"),
        ("DEL k", "0", "DELETE"),
        ("EXPIRE k 5", "0", ""),
        ("TTL k", "-2", ""),
    ] {
        let earlier = origin.requests().len();
        redis.check("FLUSHDB", "OK").check(command, reply);
        let describe = |it: &Request| {
            format!("{} {}", it.line.split(' ').next().unwrap(), it.body).trim_end().to_owned()
        };
        assert_eq!(
            Vec::from_iter(origin.requests()[earlier..].iter().map(describe)).join(", "),
            sent,
            "{command}"
        );
    }
    assert_eq!(redis.transact(&["INCR a", "INCR a"]).to_string(), "[102, 103]");
    server.with_header("If-None-Match", "*").put(KEY, "other").is(412);
    server.with_header("If-Match", "*").put(&format!("{KEY}2"), "other").is(204);
    origin.answer(500, "");
    assert_mentions(&redis.ask("INCR unknown"), &["-ERR the load failed"]);
    assert_eq!(origin.lines().pop().unwrap(), "GET /items/unknown");
}

#[test]
fn write_through_is_turned_on_and_off_on_a_running_cache() {
    let (origin, server) = (Mock::serving(""), server_with(json!({})));
    server.put(KEY, "before").is(201);
    for (value, is_on) in [("on", true), ("off", false), ("on again", true)] {
        server
            .put_cache("c", origin.settings(json!({ "origin": { "write_through": is_on } })))
            .is(200);
        server.put(KEY, value).is(204);
    }
    assert_eq!(
        Vec::from_iter(origin.requests().into_iter().map(|request| request.body)),
        ["on", "on again"]
    );
}
