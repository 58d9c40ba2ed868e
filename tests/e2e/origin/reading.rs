//! What a miss does.

use std::thread;

use serde_json::json;

use super::mock::Mock;
use super::{KEY, server_with};
use crate::support::{Server, eventually, serve};

#[test]
fn a_miss_is_loaded_once_and_has_a_deadline_and_a_tag() {
    let origin = Mock::serving("value");
    let server = server_with(origin.settings(json!({ "policy": { "ttl": "2h" } })));
    server.call("HEAD", KEY).is(404);
    assert!(origin.lines().is_empty());

    let loaded = server.get(KEY).is(200).expires_in_hours(2);
    assert_eq!((loaded.text().as_str(), loaded.header("wane-stale")), ("value", None));
    let tag = loaded.header("etag").unwrap();
    server.with_header("If-None-Match", tag).get(KEY).is(304);
    assert_eq!(origin.lines(), ["GET /items/k"]);
    assert_eq!(["misses", "loads", "hits"].map(|name| server.stat("c", name)), [1, 1, 1]);
}

#[test]
fn a_load_asks_the_policy_that_the_request_names() {
    let origin = Mock::serving("value");
    let policies = json!({ "policies": { "long": { "ttl": "5h" }, "none": { "ttl": "now" } } });
    let server = server_with(origin.settings(policies));
    let unstored = server.get(&format!("{KEY}?policy=none")).is(200);
    assert_eq!((unstored.text().as_str(), unstored.expires_in_ms()), ("value", Some(0)));
    server.get(&format!("{KEY}?policy=long")).is(200).expires_in_hours(5);
}

#[test]
fn concurrent_misses_cause_one_request_and_hold_up_nothing_else() {
    let origin = Mock::serving("value");
    let server = server_with(origin.settings(json!({ "origin": { "timeout": "1m" } })));
    server.put("/v1/caches/c/entries/other", "here").is(201);
    origin.hold();
    thread::scope(|scope| {
        for _ in 0..24 {
            scope.spawn(|| assert_eq!(server.get(KEY).is(200).text(), "value"));
        }
        eventually("all have missed", || server.stat("c", "misses") == 24);
        server.get("/v1/caches/c/entries/other").is(200);
        origin.release();
    });
    assert_eq!(origin.lines(), ["GET /items/k"]);
}

#[test]
fn not_found_and_gone_are_misses_and_other_failures_are_502_and_none_is_cached() {
    let origin = Mock::serving("");
    let server = server_with(origin.settings(json!({})));
    for status in [404, 410] {
        origin.answer(status, "no");
        server.get(KEY).problem(404, &["no live entry"]);
    }
    for status in [206, 401, 429, 500] {
        origin.answer(status, "no");
        server.get(KEY).problem(502, &[&format!("answered {status}")]);
    }
    for broken in ["", "nonsense\r\n\r\n", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\ncut"] {
        origin.answer_raw(broken);
        server.get(KEY).problem(502, &["the origin", "failed"]);
    }
    assert_eq!(server.stat("c", "load_failures"), 7);
    origin.answer(200, "back");
    assert_eq!(server.get(KEY).is(200).text(), "back");
}

#[test]
fn neither_a_redirect_nor_a_proxy_variable_leads_elsewhere() {
    let (origin, elsewhere) = (Mock::serving(""), Mock::serving("wrong"));
    let other = format!("http://{}", elsewhere.address);
    origin.answer_with(302, &format!("Location: {other}/\r\n"), "");
    let server =
        Server::run(serve().env("ALL_PROXY", other).env_remove("NO_PROXY").env_remove("no_proxy"));
    server.put_cache("c", origin.settings(json!({}))).is(201);
    server.get(KEY).problem(502, &["302", "redirects are not followed"]);
    assert!(elsewhere.lines().is_empty());
}

#[test]
fn a_silent_origin_times_out() {
    let origin = Mock::serving("late");
    origin.hold();
    let server = server_with(origin.settings(json!({ "origin": { "timeout": "100ms" } })));
    server.get(KEY).problem(502, &["within 100ms", "origin.timeout"]);
}

#[test]
fn a_response_that_is_too_large_is_502() {
    let origin = Mock::serving(&"x".repeat(2001));
    let server = Server::with_config("server.limits.max_value_size = 2000");
    server.put_cache("c", origin.settings(json!({}))).is(201);
    server.get(KEY).problem(502, &["2000 bytes", "max_value_size"]);

    origin.answer(200, &"x".repeat(2000));
    server
        .put_cache("c", origin.settings(json!({ "origin": { "include_headers": true } })))
        .is(200);
    server.get(KEY).problem(502, &["max_value_size"]);
    server.put_cache("c", origin.settings(json!({ "max_memory": 1000 }))).is(200);
    assert_eq!(server.get(KEY).is(200).expires_in_ms(), Some(0));
    server.put_cache("c", origin.settings(json!({}))).is(200);
    server.get(KEY).is(200);
}

#[test]
fn include_headers_stores_the_response_dechunked_and_without_hop_by_hop_fields() {
    let origin = Mock::serving("");
    origin.answer_raw(
        "HTTP/1.1 200 OK\r\nCache-Control: max-age=10800\r\nConnection: close, X-Hop\r\nX-Hop: 1\r\n\
         Keep-Alive: timeout=5\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nHe\r\n3\r\nllo\r\n0\r\n\r\n",
    );
    let server = server_with(origin.settings(
        json!({ "policy": { "plugin": "http-freshness" }, "origin": { "include_headers": true } }),
    ));
    assert_eq!(
        server.get(KEY).is(200).expires_in_hours(3).text(),
        "HTTP/1.1 200 OK\r\ncache-control: max-age=10800\r\ncontent-length: 5\r\n\r\nHello"
    );
}

#[test]
fn negative_ttl_remembers_a_missing_key_until_it_is_deleted() {
    let origin = Mock::serving("");
    origin.answer(404, "");
    let server = server_with(origin.settings(json!({ "negative_ttl": "1h" })));
    (0..5).for_each(|_| _ = server.get(KEY).is(404));
    origin.answer(200, "new");
    server.delete(KEY).is(404);
    assert_eq!((server.get(KEY).is(200).text(), origin.lines().len()), ("new".to_owned(), 2));
    server
        .put_cache("c", json!({ "negative_ttl": "1h" }))
        .problem(422, &["negative_ttl", "origin"]);
}
