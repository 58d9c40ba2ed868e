//! The plugin admin routes.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::support::{Client, Server, assert_mentions, eventually, wat};

const P: &str = "/v1/admin/plugins/p";
const K: &str = "/v1/caches/c/entries/k";

fn server_using(module: &str) -> Server {
    let server = Server::start();
    server.put_plugin("p", module).is(201);
    server.put_cache("c", json!({ "policy": { "plugin": "p" } })).is(201);
    server
}

#[test]
fn a_plugin_is_uploaded_described_and_deleted_once_unused() {
    let server = Server::start();
    let module = ::wat::parse_str(wat::hours_by_config_len(9)).unwrap();
    server.put_plugin("p", &module).is(201);
    server.put_cache("c", json!({ "policy": { "plugin": "p", "config": "abc" } })).is(201);
    server.put(K, "").expires_in_hours(3);

    let description = json!({
        "name": "p", "version": 1, "source": "uploaded", "sha256": format!("{:x}", Sha256::digest(&module)), "size": module.len(),
        "used_by": ["c"], "hooks": ["expiry_for_create"], "imports": ["wane_v1.config", "wane_v1.log"],
    });
    assert_eq!(server.get(P).is(200).json(), description);
    let listed = server.get("/v1/admin/plugins").json();
    assert!(
        listed["plugins"]
            .as_array()
            .unwrap()
            .iter()
            .any(|plugin| plugin["sha256"] == description["sha256"])
    );

    server.delete(P).problem(409, &["in use", ": c"]);
    server.delete("/v1/admin/caches/c").is(204);
    server.delete(P).is(204);
    server.get(P).problem(404, &["no plugin"]);
}

#[test]
fn a_bad_module_gets_one_message_with_every_problem() {
    let server = Server::start();
    let module = r#"(module
        (import "wane_v1" "teleport" (func))
        (func (export "expiry_for_access") (param i32) (result i32) (i32.const 0)))"#;
    server
        .put_plugin("p", module)
        .problem(422, &["teleport", "expiry_for_access", "expiry_for_create"]);
    server.put_plugin("p", "").problem(422, &["empty"]);
    server.put_plugin("p", b"\0asm\x0d\0\x01\0").problem(422, &["component"]);
    server.get(P).is(404);
}

#[test]
fn a_refused_version_leaves_the_old_one_serving() {
    let server = server_using(&wat::lives_hours(1));
    let before = server.get(P).json();
    server.put_plugin("p", "(module)").problem(422, &["expiry_for_create"]);
    assert_eq!(server.get(P).json(), before);
    server.put(K, "").expires_in_hours(1);
}

#[test]
fn a_version_that_refuses_one_caches_config_reaches_no_cache() {
    let server = Server::start();
    server.put_plugin("p", wat::lives_hours(9)).is(201);
    for (cache, config) in [("a", "x"), ("b", "xxxx"), ("c", "xx")] {
        server.put_cache(cache, json!({ "policy": { "plugin": "p", "config": config } })).is(201);
    }
    server.put_plugin("p", wat::hours_by_config_len(3)).problem(422, &["cache `b`", "too long"]);
    for cache in ["a", "b", "c"] {
        server.put(&format!("/v1/caches/{cache}/entries/old"), "").expires_in_hours(9);
    }

    server.put_plugin("p", wat::hours_by_config_len(4)).is(200);
    for (cache, hours) in [("a", 1), ("b", 4), ("c", 2)] {
        server.put(&format!("/v1/caches/{cache}/entries/new"), "").expires_in_hours(hours);
        server.get(&format!("/v1/caches/{cache}/entries/old")).expires_in_hours(9);
    }
}

#[test]
fn swapping_a_plugin_under_load_fails_no_request_and_loses_no_entry() {
    const CLIENTS: usize = 3;
    let server = server_using(&wat::lives_hours(1));
    let progress = [const { AtomicU64::new(0) }; CLIENTS];

    thread::scope(|scope| {
        let swapper = scope.spawn(|| {
            for round in 1..=12 {
                let hours = 1 + round % 2;
                server.put_plugin("p", wat::lives_hours(hours)).is(200);
                server.put_plugin("p", "(module)").is(422);
                server.put(K, "").expires_in_hours(hours as u64);
                let before = progress.each_ref().map(|count| count.load(Relaxed));
                eventually("every client has used this version", || {
                    progress
                        .iter()
                        .zip(before)
                        .all(|(count, before)| count.load(Relaxed) > before + 1)
                });
            }
        });
        let swapper = std::sync::Arc::new(swapper);
        for (id, count) in progress.iter().enumerate() {
            let (client, swapper) = (Client::new(server.address), swapper.clone());
            scope.spawn(move || {
                let mut lifetimes = BTreeSet::new();
                while !swapper.is_finished() {
                    let path = format!("{K}-{id}-{}", count.load(Relaxed));
                    lifetimes
                        .insert(client.put(&path, &path).is(201).expires_in_ms().unwrap() as i64);
                    assert_eq!(client.get(&path).is(200).text(), path);
                    count.fetch_add(1, Relaxed);
                }
                assert_eq!(lifetimes, BTreeSet::from([wat::HOUR, 2 * wat::HOUR]));
            });
        }
    });

    let written: u64 = progress.iter().map(|count| count.load(Relaxed)).sum();
    assert_eq!(server.stat("c", "entries"), written + 1);
    assert_eq!(server.stat("c", "policy_failures"), 0);
}

#[test]
fn a_trap_is_counted_and_logged_and_the_request_succeeds() {
    let server = server_using(wat::TRAPS);
    assert_eq!(server.put(K, "").is(204).header("wane-stored"), Some("false"));
    assert_eq!(server.stat("c", "policy_failures"), 1);
    let line = server.get(&format!("{P}/logs")).is(200).json()["logs"][0].take();
    assert_eq!(line["failure"], true);
    assert_mentions(line["message"].as_str().unwrap(), &["unreachable"]);
    assert_mentions(&server.log(), &["unreachable"]);

    server
        .put_cache("c", json!({ "policy": { "plugin": "p", "ttl": "2h" }, "on_failure": "keep" }))
        .is(200);
    server.put(K, "").is(201).expires_in_hours(2);
}

#[test]
fn a_built_in_plugin_can_be_hidden_by_an_upload_but_not_deleted() {
    let server = Server::start();
    let path = "/v1/admin/plugins/field-rules";
    let built_in = server.get(path).is(200).json();
    assert_eq!(built_in["source"], "built-in");
    server.delete(path).problem(409, &["built in"]);
    assert_eq!(server.put(path, wat::lives_hours(1)).is(200).json()["source"], "uploaded");
    server.delete(path).is(204);
    assert_eq!(server.get(path).json(), built_in);
}

#[test]
fn a_module_that_would_stall_the_compiler_is_refused_while_serving_goes_on() {
    let server = server_using(&wat::lives_hours(1));
    let bomb = format!(
        r#"(module (func (export "expiry_for_create") (result i64) (local i32) (local {})
             (block {}) (i64.const 1)))"#,
        "i64 ".repeat(40_000),
        "local.get 0 br_if 0 ".repeat(20_000)
    );
    thread::scope(|scope| {
        let upload = scope.spawn(|| {
            Client::new(server.address).put(P, &bomb).problem(422, &["too complex to compile"]);
        });
        while !upload.is_finished() {
            server.put(K, "during").expires_in_hours(1);
        }
    });
    server.put(K, "after").expires_in_hours(1);
}
