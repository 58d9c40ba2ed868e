//! Caches as numbered databases.

use std::collections::BTreeSet;
use std::fs;

use serde_json::json;
use tempfile::NamedTempFile;

use super::{TWO_DATABASES, connect, serve_resp, start, start_on_disk};
use crate::support::{assert_mentions, eventually, fails};

#[test]
fn http_and_redis_clients_share_entries_and_deadlines() {
    let server = start(TWO_DATABASES);
    let mut client = connect(&server);
    assert_eq!(client.call(&[&b"SETEX"[..], b"\xff/k", b"7200", b"\0\xfe"]).to_string(), "OK");
    assert_eq!(server.get("/v1/caches/default/entries/%FF/k").expires_in_hours(2).body, b"\0\xfe");

    server.put("/v1/caches/second/entries/n?ttl=3h", "41").is(201);
    client.check("GET n", "nil").check("SELECT 1", "OK").check("INCR n", "42");
    assert_eq!(server.get("/v1/caches/second/entries/n").expires_in_hours(3).text(), "42");
    server.delete("/v1/caches/second/entries/n").is(204);
    client.check("EXISTS n", "0");
}

#[test]
fn a_cache_without_a_number_is_out_of_reach() {
    let server = start("[caches.private]");
    server.put("/v1/caches/private/entries/k", "v").is(201);
    let mut client = connect(&server);
    client.check("SELECT 16", "-ERR DB index is out of range").check("SELECT 1", "OK");
    client.check("GET k", "nil").check("FLUSHALL", "OK");
    server.get("/v1/caches/private/entries/k").is(200);
}

#[test]
fn a_number_belongs_to_one_cache() {
    let server = start(TWO_DATABASES);
    server.put_cache("third", json!({"db": 1})).problem(422, &["`second`", "`db` 1"]);
    server.put_cache("third", json!({"db": 0})).problem(422, &["`default`"]);
    server.put_cache("default", json!({"db": 2})).problem(422, &["`default`"]);
    server.put_cache("second", json!({"db": 1})).is(200);
    server.put_cache("second", json!({"db": 2})).is(200);
    server.put_cache("third", json!({"db": 1})).is(201);

    let config = NamedTempFile::new().unwrap();
    fs::write(&config, "caches.a.db = 1\ncaches.b.db = 1").unwrap();
    assert_mentions(
        &fails(serve_resp().arg("--config").arg(config.path())),
        &["`a`", "`b`", "`db` 1"],
    );
}

#[test]
fn a_connection_outlives_its_database() {
    let server = start("caches.second.db = 16");
    let mut client = connect(&server);
    client.check("SELECT 16", "OK").check("WATCH k", "OK");
    server.delete("/v1/admin/caches/second").is(204);
    for command in ["GET k", "MGET a b", "DBSIZE"] {
        client.check(command, "-ERR DB index is out of range");
    }
    server.put_cache("another", json!({"db": 16})).is(201);
    assert_eq!(client.transact(&["SET k v"]).to_string(), "nil");
    client.check("SET k v", "OK");
    server.get("/v1/caches/another/entries/k").is(200);
}

#[test]
fn an_invalidated_key_is_not_seen() {
    let server = start(r#"caches.default.action = "invalidate""#);
    let mut client = connect(&server);
    client.check("SET k v PX 1", "OK");
    eventually("the key is invalidated", || {
        server.get("/v1/caches/default/entries/k").header("wane-invalidated").is_some()
    });
    for command in ["EXISTS k", "DBSIZE", "STRLEN k", "TOUCH k", "EXPIRE k 100", "PERSIST k"] {
        client.check(command, "0");
    }
    client.check("GET k", "nil").check("RANDOMKEY", "nil").check("SET k v XX", "nil");
    client
        .check("KEYS *", "[]")
        .check("SCAN 0", "[0, []]")
        .check("INFO keyspace", "# Keyspace\r\n");
    client.check("TTL k", "-2").check("TYPE k", "none").check("RENAME k l", "-ERR no such key");
    client.check("SETNX k new", "1");
}

#[test]
fn a_scan_finds_each_lasting_key_once_while_others_come_and_go() {
    let server = start("");
    let mut client = connect(&server);
    let lasting = BTreeSet::from_iter((0..1000).map(|number| format!("lasting:{number}")));
    lasting.iter().for_each(|key| _ = client.check(&format!("SET {key} v"), "OK"));
    let (mut found, mut cursor) = (Vec::new(), "0".to_owned());
    loop {
        let page = client.call(&["SCAN", &cursor, "MATCH", "lasting:*", "COUNT", "7"]);
        found.extend(page.items()[1].items().iter().map(ToString::to_string));
        client.check(&format!("DEL {cursor}"), if cursor == "0" { "0" } else { "1" });
        cursor = page.items()[0].to_string();
        if cursor == "0" {
            break;
        }
        client.check(&format!("MSET {cursor} v a{cursor} v b{cursor} v"), "OK");
    }
    found.sort();
    assert_eq!(found, Vec::from_iter(lasting));
}

#[test]
fn randomkey_reaches_different_keys() {
    let server = start("");
    let (mut client, mut seen) = (connect(&server), BTreeSet::new());
    (0..100).for_each(|key| _ = client.check(&format!("SET {key} v"), "OK"));
    eventually("many keys were drawn", || {
        seen.extend((0..100).map(|_| client.ask("RANDOMKEY").parse::<u8>().unwrap()));
        seen.len() > 50
    });
}

#[test]
fn an_undeclared_database_is_made_on_first_use_and_follows_default() {
    let server = start("caches.default.policy.ttl = \"1h\"");
    let mut client = connect(&server);
    client.check("SET k zero", "OK").check("SELECT 15", "OK");
    server.get("/v1/admin/caches/default.15").is(404);
    client.check("GET k", "nil").check("FLUSHDB", "OK").check("SET k v", "OK");
    server.get("/v1/caches/default.15/entries/k").expires_in_hours(1);
    assert_eq!(server.get("/v1/caches/default/entries/k").text(), "zero");

    server.put_cache("default", json!({"policy": {"ttl": "2h"}})).is(200);
    client.check("SET k v", "OK");
    server.get("/v1/caches/default.15/entries/k").expires_in_hours(2);
    server.put_cache("default.15", json!({})).problem(409, &["follows", "`default`"]);
    client.check("CONFIG GET databases", "[databases, 16]");

    server.put("/v1/admin/caches/default.15/shadow", r#"{"policy": {"ttl": "3h"}}"#).is(201);
    server.post("/v1/admin/caches/default.15/shadow/promote", "").is(200);
    assert_eq!(server.settings("default")["policy"]["ttl"], "3h");
    server.delete("/v1/admin/caches/default").is(204);
    client.check("COPY k k DB 14", "1");
    assert_eq!(server.settings("default.14")["policy"]["ttl"], "3h");

    server.put_cache("own", json!({"db": 15})).is(201);
    client.check("GET k", "nil");
    server.put_cache("default.3", json!({})).is(201);
    client.check("SELECT 3", "OK");
    assert_mentions(&client.ask("SET k v"), &["-ERR", "`default.3`", "`db` 3"]);
    client.check("MULTI", "OK").check("GET k", "QUEUED");
    assert_mentions(&client.ask("EXEC"), &["-EXECABORT", "`default.3`"]);
}

#[test]
fn undeclared_databases_share_the_bound_of_default() {
    let server = start("caches.default.max_memory = \"1MiB\"");
    let (mut client, value) = (connect(&server), "x".repeat(10_000));
    for db in 0..16 {
        client.check(&format!("SELECT {db}"), "OK");
        (0..50).for_each(|key| _ = client.check(&format!("SET {key} {value}"), "OK"));
    }
    let info = client.ask("INFO memory");
    let used = info.lines().find_map(|line| line.strip_prefix("used_memory:")).unwrap();
    assert!((900_000..=1 << 20).contains(&used.parse::<u32>().unwrap()), "{used}");
    assert_mentions(&info, &["maxmemory:1048576\r"]);
}

#[test]
fn undeclared_databases_on_disk_are_there_after_a_restart() {
    let directory = tempfile::tempdir().unwrap();
    let run = || start_on_disk(directory.path(), "");
    connect(&run()).check("SELECT 2", "OK").check("HSET h a 1", "1").check("COPY h h DB 3", "1");

    let server = run();
    let mut client = connect(&server);
    assert_mentions(&client.ask("INFO keyspace"), &["db2:keys=1", "db3:keys=1"]);
    server.delete("/v1/admin/caches/default.3").is(204);
    client.check("SELECT 3", "OK").check("DBSIZE", "0").check("SELECT 2", "OK");
    client.check("HGETALL h", "[a, 1]");
    assert!(!server.log().contains("WARN"), "{}", server.log());
}

#[test]
fn volatile_eviction_is_reported_and_refuses_writes_when_nothing_may_go() {
    let server = start("caches.default = { eviction = \"volatile\", max_entries = 2 }");
    let mut client = connect(&server);
    assert_mentions(&client.ask("INFO memory"), &["maxmemory_policy:volatile-lfu"]);
    ["a", "b", "c"].iter().for_each(|key| _ = client.check(&format!("SADD {key} m"), "1"));
    assert_mentions(&client.ask("SET d v"), &["-OOM", "without a deadline"]);
    server.put("/v1/caches/default/entries/d", "v").problem(507, &["without a deadline"]);
    client.check("DEL a", "1").check("SET d v", "OK");
}
