//! What a node needs of Redis, what it does without, and starting while Redis is away.

use std::fs;
use std::path::Path;

use serde_json::json;
use tempfile::tempdir;

use super::redis_cluster::RedisCluster;
use super::*;
use crate::support::wat;

/// Gives the user `wane` the manual's least ACL with `changes`, and returns its URL.
fn restrict(redis: &Redis, changes: &str) -> String {
    let manual =
        fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/cluster.md"))
            .unwrap();
    let rule = manual[manual.find("ACL SETUSER wane").unwrap()..].split("```").next().unwrap();
    let words = Vec::from_iter(rule.split_whitespace().chain(changes.split_whitespace()));
    assert_eq!(redis.ask(&words.join(" ")), "OK");
    format!("redis://wane:PASSWORD@{}", redis.address)
}

fn use_everything(url: &str) {
    let settings = each_scope("action = \"invalidate\"\npolicy.tti = \"1h\"");
    let [a, b] = [(); 2].map(|()| node_at(url, &settings));
    for scope in SCOPES {
        let path = entry(scope, "k");
        for value in ["old", "new"] {
            a.put(&path, value);
            comes_to_have(&b, &path, value);
        }
        select(&a, scope).check("PERSIST k", "1").check("KEYS *", "[k]").check("PEXPIRE k 1", "1");
        eventually("it expires", || total(&[&a, &b], scope, "expired") == 1);
        select(&b, scope).check("SET n 1", "OK").check("DEL n", "1").check("FLUSHDB", "OK");
        // On a busy machine a notice can be late enough to count as missed.
        eventually("one node hears of the other's write", || {
            let mut events = b.subscribe(scope, "kind=created,updated");
            a.put(&path, "heard");
            events.next().is_some_and(|event| event["kind"] != "missed")
        });
    }
    a.get("/readyz").is(200);
}

#[test]
fn the_manuals_acl_is_enough() {
    let (standalone, cluster) = (Redis::start(""), RedisCluster::start());
    use_everything(&format!("{}/2", restrict(&standalone, "")));
    let urls = Vec::from_iter(cluster.servers.iter().map(|server| restrict(server, "")));
    use_everything(&urls[urls.len() - 1]);
    for server in cluster.servers.iter().chain([&standalone]) {
        let denied = server.ask("ACL LOG");
        // A user that may hear `wane:*` is first refused the narrower patterns.
        assert_eq!(
            denied.matches("reason, ").count(),
            denied.matches("reason, channel").count(),
            "{denied}"
        );
    }
}

#[test]
fn a_node_does_without_info_and_config() {
    let redis = Redis::start("--rename-command CONFIG hidden-config");
    use_everything(&restrict(&redis, "-info"));
}

#[test]
fn a_node_does_not_start_without_what_it_needs() {
    let redis = Redis::start("");
    for (changes, cause) in [
        ("-psubscribe", "`+psubscribe`"),
        ("resetchannels &wane:0:default:any", "`&wane:0:default:*`"),
        ("resetchannels &other:*", "PUBLISH"),
        ("-unlink -time", "TIME, UNLINK"),
        ("-evalsha", "EVALSHA"),
        ("-eval", "eval"),
        ("resetkeys ~other:*", "key"),
    ] {
        assert_mentions(&refusal(&restrict(&redis, changes), ""), &["cannot join", cause]);
    }
}

#[test]
fn a_subscription_that_is_refused_later_is_shown() {
    let redis = Redis::start("");
    let a = node_at(&restrict(&redis, ""), &each_scope(""));
    restrict(&redis, "resetchannels");
    eventually("it is shown", || a.get("/readyz").text().contains("refuses the subscription"));
    eventually("it is logged", || a.log().contains("refuses the subscription"));
    restrict(&redis, "");
    eventually("it is ready", || a.get("/readyz").status == 200);
}

#[test]
fn a_redis_that_evicts_is_refused_unless_that_is_allowed() {
    let redis = Redis::start("--maxmemory 1gb --maxmemory-policy volatile-lru");
    assert_mentions(&refusal(&redis.url(), ""), &["volatile-lru", "noeviction", "allow_eviction"]);
    node(&redis, "allow_eviction = true").get("/readyz").is(200);
    assert_eq!(redis.ask("CONFIG SET maxmemory 0"), "OK");
    let a = node(&redis, "");
    eventually("it warns", || a.log().contains("maxmemory-policy volatile-lru"));
}

#[test]
fn a_full_redis_is_shown_and_lets_nodes_start_and_caches_be_changed_and_deleted() {
    let redis = Redis::start("");
    let a = node(&redis, "");
    a.put_cache("c", json!({ "scope": "shared" })).is(201);
    a.put(&entry("c", "k"), "v").is(201);
    assert_eq!(redis.ask("CONFIG SET maxmemory 1"), "OK");
    eventually("it is shown", || a.get("/readyz").text().contains("Redis is full"));
    let b = node(&redis, "");
    assert_eq!(b.get(&entry("c", "k")).text(), "v");
    b.put_cache("c", json!({ "scope": "shared", "max_ttl": "1h" })).is(200);
    b.delete("/v1/admin/caches/c").is(204);
    eventually("the other node hears", || a.get("/v1/admin/caches/c").status == 404);
    assert_eq!(redis.ask("KEYS *:c:e:*"), "[]");
}

#[test]
fn a_redis_that_refuses_writes_still_serves_reads() {
    let redis = Redis::start("");
    let once =
        "[caches.once]\nscope = \"shared\"\npolicy = { on_create = \"1h\", on_access = \"now\" }";
    let toml = format!("{}{once}", each_scope("policy.tti = \"1h\""));
    let a = node(&redis, &toml);
    SCOPES.iter().chain(&["once"]).for_each(|cache| _ = a.put(&entry(cache, "k"), "v").is(201));
    SCOPES.iter().for_each(|scope| _ = a.put(&entry(scope, "brief?ttl=1s"), "v").is(201));
    assert_eq!(redis.ask("CONFIG SET min-replicas-to-write 1"), "OK");
    let b = node(&redis, &toml);
    for scope in SCOPES {
        assert_eq!(b.get(&entry(scope, "k")).is(200).text(), "v");
        comes_to_lack(&b, &entry(scope, "brief"));
        b.get(&entry(scope, "brief")).is(404);
        let mut client = select(&b, scope);
        client.check("KEYS *", "[k]").check("DBSIZE", "1").check("GETEX k", "v");
        assert_eq!(client.transact(&["GET k"]).to_string(), "[v]");
        for write in ["SET k new", "DEL k", "EXPIRE k 1", "GETDEL k"] {
            assert_mentions(&client.ask(write), &["-ERR", "NOREPLICAS"]);
        }
    }
    // Or every node would get it.
    b.get(&entry("once", "k")).is(503);
    a.get("/readyz").problem(503, &["NOREPLICAS"]);
    assert_eq!(redis.ask("CONFIG SET min-replicas-to-write 0"), "OK");
    eventually("it is ready", || b.get("/readyz").status == 200);
    b.get(&entry("once", "k")).is(200);
}

#[test]
fn a_node_starts_while_redis_is_away_and_joins_later() {
    let (mut redis, dir) =
        (Redis::start("--appendonly yes --appendfsync always"), tempdir().unwrap());
    let saving =
        format!("{}[server]\ndata_dir = {:?}", each_scope("policy.ttl = \"2h\""), dir.path());
    let a = node(&redis, &saving);
    a.put_plugin("p", wat::lives_hours(3)).is(201);
    a.put_cache("saved", json!({ "scope": "shared", "policy": { "plugin": "p" } })).is(201);
    a.put_cache("replicated", json!({ "scope": "replicated", "policy": { "ttl": "9h" } })).is(200);
    a.put(&entry("replicated", "k"), "v").is(201);
    drop(a);
    redis.kill();

    let (a, b) = (node(&redis, &saving), node(&redis, ""));
    for node in [&a, &b] {
        node.put(&entry("default", "k"), "local").is(201);
        node.get(&entry("saved", "k")).is(503);
        node.get("/healthz").is(200);
        node.get("/readyz").problem(503, &["cluster", &redis.address.to_string()]);
        eventually("it is logged", || node.log().contains("the cluster is failing"));
    }
    assert_eq!(a.stat("shared", "failing"), 1);

    redis.restart();
    for node in [&a, &b] {
        eventually("it is ready", || node.get("/readyz").status == 200);
        node.put(&entry("saved", "k"), "v").expires_in_hours(3);
        node.get(&entry("default", "k")).is(200);
        node.get(&entry("unknown", "k")).is(404);
    }
    eventually("it has caught up", || a.stat("replicated", "copies") == 1);
    // Its file still wins.
    a.put(&entry("replicated", "new"), "v").expires_in_hours(2);
}

#[test]
fn a_node_that_finds_redis_unfit_later_stays_out_and_says_why() {
    let mut redis = Redis::start("--appendonly yes --appendfsync always");
    drop(node(&redis, ""));
    redis.kill();
    let a = node(&redis, &format!("partitions = 8\n{}", each_scope("")));
    redis.restart();
    eventually("it says why", || a.get("/readyz").text().contains("16 partitions"));
    a.put(&entry("shared", "k"), "v").problem(503, &["16 partitions"]);
}

/// The first release wrote the fixture, which is never written again.
#[test]
fn a_cluster_of_format_1_opens_whole() {
    let dir = tempdir().unwrap();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/format-1/cluster.rdb");
    fs::copy(fixture, dir.path().join("dump.rdb")).unwrap();
    let redis = Redis::start(&format!("--dir {}", dir.path().display()));
    let a = node(&redis, "");
    for scope in SCOPES {
        assert_eq!(a.settings(scope)["policy"]["plugin"], "century");
        a.get(&entry(scope, "k0")).is(404);
        (1..20).for_each(|key| {
            assert_eq!(a.get(&entry(scope, &format!("k{key}"))).text(), format!("{scope} {key}"))
        });
        assert_eq!(a.get(&entry(scope, "forever")).is(200).expires_in_ms(), None);
        a.put(&entry(scope, "k1"), "new").is(204);
        assert_eq!(a.stat(scope, "entries"), 20);
    }
    a.get("/v1/admin/caches/gone").is(404);
}
