//! The config file and the flags.

use std::fs;

use serde_json::json;
use tempfile::tempdir;

use crate::support::{Server, assert_mentions, fails, serve, wane, wat};

const K: &str = "/v1/caches/default/entries/k";

#[test]
fn the_file_declares_caches_beside_the_default_one() {
    let server = Server::with_config(
        r#"
        [caches.orders]
        policy = { plugin = "field-rules", config = { mode = "tti", rules = "status,closed,2h" }, ttl = 3600 }
        action = "LOCAL_DESTROY"
        storage = "Memory"
        scope = "LOCAL"
        max_memory = "64 mib"
        "#,
    );
    server.put("/v1/caches/orders/entries/1", r#"{"status":"closed"}"#).expires_in_hours(2);
    server.put("/v1/caches/orders/entries/2", "not JSON").expires_in_hours(1);
    let settings = server.settings("orders");
    assert_eq!(
        (&settings["action"], &settings["max_memory"]),
        (&json!("local-destroy"), &json!("64MiB"))
    );
    server.put(K, "").is(201);
}

#[test]
fn paths_in_the_file_are_relative_to_it() {
    let dir = tempdir().unwrap();
    let config = dir.path().join("wane.toml");
    fs::write(dir.path().join("my rule.wat"), wat::lives_hours(3)).unwrap();
    fs::write(&config, "server.data_dir = 'state'\ncaches.default.policy.plugin = 'my rule.wat'")
        .unwrap();
    let server = Server::run(serve().arg("--config").arg(&config));
    server.put(K, "").expires_in_hours(3);
    assert_eq!(server.get("/v1/admin/plugins/my-rule").is(200).json()["source"], "file");
    assert!(dir.path().join("state").is_dir());
}

#[test]
fn flags_win_over_the_file_and_leave_the_rest_of_it() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("p.wat"), wat::hours_by_config_len(9)).unwrap();
    let toml = "server.http = 'overridden'\n[caches.default]\nmax_entries = 7\npolicy.plugin = 'field-rules'";
    fs::write(dir.path().join("wane.toml"), toml).unwrap();
    let flags = [
        "--config",
        "wane.toml",
        "--policy",
        "p.wat",
        "--policy-config",
        "ab",
        "--client-ttl",
        "ask-policy",
    ];
    let server = Server::run(serve().current_dir(&dir).args(flags));
    server.put(&format!("{K}?ttl=9h"), "").expires_in_hours(2);
    assert_eq!(server.settings("default")["max_entries"], 7);
}

#[test]
fn a_file_saved_on_windows_is_read() {
    let dir = tempdir().unwrap();
    let config = dir.path().join("wane.toml");
    let text = "\u{feff}[caches.default]\r\npolicy.ttl = '2h'\r\n";
    for bytes in
        [text.as_bytes().to_vec(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        fs::write(&config, bytes).unwrap();
        Server::run(serve().arg("--config").arg(&config)).put(K, "").expires_in_hours(2);
    }
}

#[test]
fn a_mistake_in_the_file_is_reported_with_its_place() {
    let dir = tempdir().unwrap();
    let config = dir.path().join("wane.toml");
    let mistakes: [(&[u8], &[&str]); 7] = [
        (b"[caches.c]\nmax_entires = 5", &["wane.toml", "line 2", "max_entires", "max_entries"]),
        (b"\n\n[caches.c.policy]\nttl = 0", &["line 4", "`never` or `now`"]),
        (b"[caches.'../c']", &["line 1", "not a valid name"]),
        (b"[server.limits]\nclient_timeout = 'now'", &["line 2", "no time to wait"]),
        (b"\n# caf\xe9", &["line 2", "UTF-8"]),
        (b"caches.c.policy.plugin = 'gone.wasm'", &["cache `c`", "gone.wasm"]),
        (b"caches.c.policy = { plugin = 'field-rules', config = 'a,1' }", &["cache `c`", "rule 1"]),
    ];
    for (toml, mentions) in mistakes {
        fs::write(&config, toml).unwrap();
        assert_mentions(&fails(serve().arg("--config").arg(&config)), mentions);
    }
}

#[test]
fn a_mistaken_flag_is_explained() {
    assert_mentions(
        &fails(serve().args(["--policy", "field-rule"])),
        &["\"field-rule\"", "field-rules"],
    );
    assert_mentions(&fails(serve().args(["--policy-config", "a,1,5"])), &["no plugin"]);
    assert_mentions(&fails(wane().args(["serve", "--http", "7070"])), &["127.0.0.1:7070"]);
    let other = Server::start();
    assert_mentions(
        &fails(wane().args(["serve", "--http", &other.address.to_string()])),
        &["in use", "--http"],
    );
}

#[test]
fn numbers_may_be_text_and_durations_iso_8601() {
    let server = Server::with_config(
        r#"server = { expiry_threads = "2", limits = { max_caches = "3", client_timeout = "PT1M" } }
           caches.c = { max_entries = "100000", db = "3", policy.ttl = "PT1H30M" }"#,
    );
    let settings = server.settings("c");
    assert_eq!([&settings["max_entries"], &settings["db"]], [100_000, 3]);
    assert_eq!(settings["policy"]["ttl"], "1h30m");
    server.put("/v1/caches/c/entries/k?ttl=P1D", "v").expires_in_hours(24);
    let policy = serde_json::json!({ "plugin": "field-rules", "config": "a,b,PT3H" });
    server.put_cache("c", serde_json::json!({ "max_entries": "5", "policy": policy })).is(200);
    server.put("/v1/caches/c/entries/new", r#"{"a":"b"}"#).expires_in_hours(3);
    server
        .put_cache("c", serde_json::json!({ "max_entries": "many" }))
        .problem(422, &["max_entries", "whole number"]);
}
