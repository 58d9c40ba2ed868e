//! Bounds on what a client or a plugin can use.

use std::io::Write;
use std::thread::sleep;
use std::time::Duration;

use serde_json::json;

use crate::support::{Client, Server, assert_mentions, eventually, read_to_close, wat};

const K: &str = "/v1/caches/default/entries/k";

fn with_limits(limits: &str) -> Server {
    Server::with_config(&format!("server.limits = {{ {limits} }}"))
}

fn put_head(header: &str) -> String {
    format!("PUT {K} HTTP/1.1\r\nHost: localhost\r\n{header}\r\n\r\n")
}

#[test]
fn by_default_a_key_may_have_16_kib_and_a_value_16_mib() {
    let server = Server::start();
    let longest_key = format!("/v1/caches/default/entries/{}", "%FF".repeat(16 << 10));
    server.put(&longest_key, "").is(201);
    server.put(&format!("{longest_key}k"), "").problem(414, &["max_key_size"]);
    server.put(K, vec![0; 16 << 20]).is(201);
    server.put(K, vec![0; (16 << 20) + 1]).problem(413, &["16MiB", "max_value_size"]);
    assert_eq!(server.get(K).body.len(), 16 << 20);
}

#[test]
fn a_body_is_refused_as_soon_as_it_is_known_to_be_too_large() {
    let server = with_limits("max_value_size = 4");
    let announced = server.connect(&put_head("Content-Length: 999999999999"));
    assert_mentions(&read_to_close(announced), &["413", "max_value_size"]);
    let unfinished =
        server.connect(&(put_head("Transfer-Encoding: chunked") + "3\r\nabc\r\n3\r\ndef\r\n"));
    assert_mentions(&read_to_close(unfinished), &["413", "max_value_size"]);
    server.get(K).is(404);
}

#[test]
fn an_entry_larger_than_its_cache_is_refused() {
    let server = Server::with_config(r#"caches.default.max_memory = "1MiB""#);
    server.put(K, vec![0; 2 << 20]).problem(413, &["max_memory"]);
}

#[test]
fn modules_settings_and_headers_are_bounded() {
    let server = with_limits("max_module_size = 16, max_settings_size = 16");
    server.put_plugin("p", wat::lives_hours(1)).problem(413, &["max_module_size"]);
    server.put_cache("c", json!({ "max_memory": "512MiB" })).problem(413, &["max_settings_size"]);
    let padded = server.connect(&put_head(&format!("Padding: {}", "x".repeat(200_000))));
    assert_mentions(&read_to_close(padded), &["431"]);
}

#[test]
fn a_plugins_fuel_is_settable() {
    for (fuel, failures) in [(10_000, 1), (10_000_000, 0)] {
        let server = with_limits(&format!("fuel_per_call = {fuel}"));
        server.put_plugin("p", wat::busy_for(50_000)).is(201);
        server.put_cache("default", json!({ "policy": { "plugin": "p" } })).is(200);
        server.put(K, "");
        assert_eq!(server.stat("default", "policy_failures"), failures);
    }
}

#[test]
fn a_connection_over_the_limit_is_told_so_until_another_closes() {
    let server = with_limits("max_connections = 2");
    let held = [server.connect(""), server.connect("")];
    eventually("both connections are counted", || {
        Client::new(server.address).get("/healthz").status == 503
    });
    server.get("/healthz").problem(503, &["max_connections"]);
    drop(held);
    eventually("there is room again", || server.get("/healthz").status == 200);
}

#[test]
fn a_client_that_stops_sending_is_dropped() {
    let server = with_limits(r#"client_timeout = "500ms""#);
    let silent = server.connect("");
    let mid_headers = server.connect("GET /healthz HTTP/1.1\r\nHost: loc");
    let mid_body = server.connect(&(put_head("Content-Length: 10") + "half"));
    assert_eq!(read_to_close(silent), "");
    assert_eq!(read_to_close(mid_headers), "");
    assert_mentions(&read_to_close(mid_body), &["408", "client_timeout"]);
}

#[test]
fn a_client_that_trickles_a_body_is_dropped() {
    let server = with_limits(r#"client_timeout = "200ms""#);
    let mut stream = server.connect(&put_head("Content-Length: 1000000"));
    eventually("the server hangs up", || {
        sleep(Duration::from_millis(40));
        stream.write_all(b"x").is_err()
    });
}

#[test]
fn a_client_that_stops_reading_gives_up_its_connection() {
    let server = with_limits(r#"client_timeout = "1s", max_connections = 1"#);
    let value = "x".repeat(1 << 20);
    let gets = format!("GET {K} HTTP/1.1\r\nHost: localhost\r\n\r\n").repeat(100);
    let stalled =
        server.connect(&(put_head(&format!("Content-Length: {}", value.len())) + &value + &gets));
    eventually("the only connection is free", || server.get("/healthz").status == 200);
    assert!(read_to_close(stalled).len() < 100 * value.len());
    assert_mentions(&server.log(), &["read nothing for 1s", "client_timeout"]);
}

#[test]
fn caches_and_plugins_are_bounded_in_number() {
    let server = with_limits("max_caches = 2, max_plugins = 1");
    server.put_cache("one", json!({})).is(201);
    server.put_cache("two", json!({})).problem(409, &["2 caches", "limits.max_caches"]);
    server.put_cache("one", json!({ "max_entries": 5 })).is(200);
    server.put_plugin("one", wat::lives_hours(1)).is(201);
    server.put_plugin("two", wat::lives_hours(1)).problem(409, &["limits.max_plugins"]);
    server.put_plugin("one", wat::lives_hours(2)).is(200);
    server.delete("/v1/admin/plugins/one").is(204);
    server.put_plugin("two", wat::lives_hours(1)).is(201);
}

#[test]
fn plugin_directory_is_not_held_to_the_number_of_plugins() {
    let dir = tempfile::tempdir().unwrap();
    let config = format!("server = {{ plugin_dir = {:?}, limits.max_plugins = 0 }}", dir.path());
    let server = Server::with_config(&config);
    std::fs::write(dir.path().join("p.wat"), wat::lives_hours(1)).unwrap();
    eventually("it is loaded", || server.get("/v1/admin/plugins/p").status == 200);
}

/// Within the caps on complexity, and yet seconds of work for the compiler.
fn heavy_module() -> String {
    let step = "(if (local.get 0) (then (local.set 0 (i32.mul (local.get 0) (local.get 0)))))";
    let function = format!("(func (param i32) (result i32) {} (local.get 0))", step.repeat(500));
    wat::lives_hours(1).replacen("(module", &format!("(module {}", function.repeat(100)), 1)
}

#[test]
fn compile_that_takes_too_long_is_stopped_and_serving_goes_on() {
    let server = with_limits("max_compile_time = \"20ms\"");
    server.put_plugin("heavy", heavy_module()).problem(422, &["20ms", "limits.max_compile_time"]);
    server.get("/v1/admin/plugins/heavy").is(404);
    server.put("/v1/caches/default/entries/key", "value").is(201);
}

#[cfg(target_os = "linux")]
#[test]
fn compile_that_needs_too_much_memory_ends_only_its_own_process() {
    let server = with_limits("max_compile_memory = \"44MiB\", max_compile_time = \"10m\"");
    server.put_plugin("small", wat::lives_hours(1)).is(201);
    let step = "(if (local.get 0) (then (local.set 0 (i32.mul (local.get 0) (local.get 0)))))";
    let function =
        format!("(module (func (param i32) (result i32) {} (local.get 0))", step.repeat(5000));
    let module = wat::lives_hours(1).replacen("(module", &function, 1);
    server.put_plugin("large", module).problem(422, &["44MiB", "limits.max_compile_memory"]);
    server.put_plugin("small", wat::lives_hours(2)).is(200);
}

#[test]
fn plugin_that_always_fails_is_backed_off_and_other_caches_are_not() {
    let server = Server::start();
    let loops_on_long_keys = r#"(module (import "wane_v1" "key" (func $key (param i32 i32 i32) (result i32)))
        (memory (export "memory") 1)
        (func (export "expiry_for_create") (result i64)
          (loop (br_if 0 (i32.gt_u (call $key (i32.const 0) (i32.const 0) (i32.const 0)) (i32.const 4))))
          (i64.const 7200000)))"#;
    server.put_plugin("picky", loops_on_long_keys).is(201);
    for cache in ["sick", "well"] {
        server.put_cache(cache, json!({ "policy": { "plugin": "picky", "ttl": "1h" } })).is(201);
    }
    let put =
        |cache: &str, key: &str| server.put(&format!("/v1/caches/{cache}/entries/{key}"), "value");
    let mut keys = (0..).map(|number| format!("long-{number}"));
    eventually("the fixed rule stands in", || put("sick", &keys.next().unwrap()).status == 201);
    let stats = server.get("/v1/admin/caches/sick").json()["stats"].take();
    assert_eq!(stats["policy_failures_by_cause"]["backed_off"], 1);
    put("well", "key").is(201).expires_in_hours(2);

    let mut keys = (0..).map(|number: u32| number.to_string());
    eventually("it recovers", || {
        put("sick", &keys.next().unwrap()).expires_in_ms() > Some(3_600_000)
    });
}
