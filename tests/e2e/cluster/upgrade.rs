//! A cluster whose nodes are upgraded one at a time. `tests/release` builds the released binary, and
//! names it in `WANE_RELEASED`.

use std::process::Command;
use std::thread;

use serde_json::json;

use super::{SCOPES, comes_to_have, comes_to_lack, each_scope, entry, node, select};
use crate::origin::mock::Mock;
use crate::purge::purge;
use crate::settings_versions::versions;
use crate::support::{Redis, Server, eventually, wat};

fn released_node(redis: &Redis, toml: &str) -> Server {
    let config = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&config, format!("[cluster]\nredis = [\"{}\"]\n{toml}", redis.url())).unwrap();
    let mut serve = Command::new(std::env::var_os("WANE_RELEASED").expect("run tests/release"));
    serve.args(["serve", "--http", "127.0.0.1:0", "--resp", "127.0.0.1:0", "--config"]);
    Server::run(serve.arg(config.path()))
}

/// Writes, increments, removes and expiries on either node reach the other.
fn check_together(pair: [&Server; 2], round: usize) {
    for scope in SCOPES {
        for [writer, reader] in [pair, [pair[1], pair[0]]] {
            let key = entry(scope, "k");
            for value in ["first", "second"] {
                writer.put(&key, value);
                comes_to_have(reader, &key, value);
            }
            writer.delete(&key).is(204);
            comes_to_lack(reader, &key);
            let mut events = reader.subscribe(scope, "kind=expired");
            writer.put(&format!("{key}?ttl=50ms"), "brief").is(201);
            events.expect("expired");
        }
        thread::scope(|threads| {
            for mut client in pair.map(|node| select(node, scope)) {
                threads.spawn(move || (0..50).for_each(|_| _ = client.call(&["INCR", "n"])));
            }
        });
        comes_to_have(pair[0], &entry(scope, "n"), &(100 * round).to_string());
    }
}

#[test]
#[ignore = "needs the released binary"]
fn a_cluster_goes_on_working_while_its_nodes_are_replaced() {
    let (redis, toml) = (Redis::start(""), each_scope("policy.tti = '1h'"));
    let [a, b] = [(); 2].map(|()| released_node(&redis, &toml));
    a.put_plugin("p", wat::lives_hours(2)).is(201);
    a.put_cache("made", json!({ "scope": "shared", "policy": { "plugin": "p" } })).is(201);
    a.put(&entry("made", "before"), "v").is(201);
    check_together([&a, &b], 1);

    drop(a);
    let a = node(&redis, &toml);
    check_together([&a, &b], 2);
    a.put_plugin("p", wat::lives_hours(3)).is(200);
    a.put_cache("newer", json!({ "scope": "replicated", "policy": { "plugin": "p" } })).is(201);
    eventually("the old node has the cache and the plugin", || {
        b.put(&entry("newer", "k"), "v").expires_in_ms() > Some(2 * 3_600_000)
    });

    drop(b);
    let b = node(&redis, &toml);
    check_together([&a, &b], 3);
    b.call("HEAD", &entry("made", "before")).expires_in_hours(2);
}

#[test]
#[ignore = "needs the released binary"]
fn a_released_node_serves_tagged_entries_and_follows_purges_and_refreshes() {
    let (redis, origin) = (Redis::start(""), Mock::serving(""));
    let toml = each_scope(&format!("origin = '{}'\npolicy.tti = '1h'", origin.url()));
    let (old, new) = (released_node(&redis, &toml), node(&redis, &toml));
    for scope in SCOPES {
        let [loaded, tagged, rewritten] =
            ["loaded", "tagged", "rewritten"].map(|key| entry(scope, key));
        for value in ["first", "second"] {
            origin.answer_with(200, &format!("ETag: \"{value}\"\r\nCache-Tag: t\r\n"), value);
            new.post(&format!("/v1/caches/{scope}/refresh/loaded"), "").is(204);
            origin.answer(404, "");
            comes_to_have(&old, &loaded, value);
        }
        for key in [&tagged, &rewritten] {
            new.with_header("Wane-Tags", "t").put(key, "v").is(201);
            comes_to_have(&old, key, "v");
        }
        // A new deadline keeps the tags, and a new value does not.
        old.call("PATCH", &format!("{tagged}?ttl=2h")).is(204);
        old.put(&rewritten, "untagged").is(204);

        assert_eq!(purge(&new, scope, "tag=t"), 2);
        comes_to_lack(&old, &loaded);
        comes_to_lack(&old, &tagged);
        comes_to_have(&new, &rewritten, "untagged");
        assert_eq!(old.stat(scope, "resyncs"), 0);
        new.delete(&rewritten).is(204);
    }
    assert_eq!(redis.ask("KEYS *tags"), "[]");
}

#[test]
#[ignore = "needs the released binary"]
fn a_released_node_follows_a_rollback_and_leaves_a_stored_version_out_of_service() {
    let redis = Redis::start("");
    let (old, new) = (released_node(&redis, ""), node(&redis, ""));
    let comes_to_give = |node: &Server, hours: u64| {
        eventually("the change arrives", || {
            let given = node.put(&entry("c", "k"), "v").expires_in_ms();
            given.map(|ms| ms.div_ceil(3_600_000)) == Some(hours)
        });
    };
    old.put_plugin("p", wat::lives_hours(1)).is(201);
    old.put_cache("c", json!({ "scope": "shared", "policy": { "plugin": "p" } })).is(201);
    comes_to_give(&new, 1);
    old.put_cache("c", json!({ "scope": "shared", "policy": { "ttl": "2h" } })).is(200);
    comes_to_give(&new, 2);
    assert_eq!(versions(&new), (vec![2, 1], 2));

    new.put("/v1/admin/plugins/p?live=false", wat::lives_hours(3)).is(200);
    new.post("/v1/admin/caches/c/rollback", "").is(200);
    comes_to_give(&old, 1);
    new.post("/v1/admin/plugins/p/rollback?to=2", "").is(200);
    comes_to_give(&old, 3);
    assert!(!old.log().contains("ERROR"), "{}", old.log());
}
