//! What is one step for all nodes, and what is refused because it cannot be.

use serde_json::json;

use super::*;
use crate::support::{assert_mentions, wat};

/// Runs `work` in two threads on each node, and gives all the results.
fn race<T: Send>(nodes: &[Server], work: impl Fn(&Server) -> T + Sync) -> Vec<T> {
    std::thread::scope(|threads| {
        let racers =
            Vec::from_iter(nodes.iter().chain(nodes).map(|node| threads.spawn(|| work(node))));
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    })
}

#[test]
fn increments_from_all_nodes_add_up() {
    let redis = Redis::start("");
    let nodes: [_; 3] = nodes(&redis, &each_scope("policy.tti = \"1h\""));
    for scope in SCOPES {
        let mut seen = race(&nodes, |node| {
            let mut connection = select(node, scope);
            Vec::from_iter((0..50).map(|_| {
                let count = connection.ask("INCR counter").parse::<u32>().unwrap();
                assert!(connection.ask("GET counter").parse::<u32>().unwrap() >= count);
                count
            }))
        })
        .concat();
        seen.sort_unstable();
        assert!(seen.into_iter().eq(1..=300));
        nodes.iter().for_each(|node| comes_to_have(node, &entry(scope, "counter"), "300"));
    }
}

#[test]
fn one_node_wins_each_put_if_absent() {
    let redis = Redis::start("");
    let nodes: [_; 2] = nodes(&redis, &each_scope(""));
    for scope in SCOPES {
        let wins = race(&nodes, |node| {
            let node = node.with_header("If-None-Match", "*");
            (0..30)
                .filter(|key| node.put(&entry(scope, &key.to_string()), "mine").status == 201)
                .count()
        });
        assert_eq!(wins.iter().sum::<usize>(), 30);
    }
}

#[test]
fn read_that_ends_an_entry_succeeds_on_one_node() {
    let redis = Redis::start("");
    let nodes: [_; 2] = nodes(&redis, &each_scope("policy.on_access = \"now\""));
    for scope in SCOPES {
        (0..30).for_each(|key| _ = nodes[0].put(&entry(scope, &key.to_string()), "token").is(201));
        let hits = race(&nodes, |node| {
            (0..30).filter(|key| node.get(&entry(scope, &key.to_string())).status == 200).count()
        });
        assert_eq!(hits.iter().sum::<usize>(), 30);
    }
}

#[test]
fn partitioned_hooks_see_the_reads_of_all_nodes() {
    let redis = Redis::start("");
    let [a, b] = nodes(&redis, "");
    let by_hits = format!(
        r#"(module (import "wane_v1" "hits" (func $hits (result i64)))
             (func (export "expiry_for_create") (result i64) (i64.const {hour}))
             (func (export "expiry_for_access") (result i64)
               (select (i64.const {day}) (i64.const 0x8000000000000000) (i64.ge_s (call $hits) (i64.const 3)))))"#,
        hour = wat::HOUR,
        day = 24 * wat::HOUR,
    );
    a.put_plugin("popular", by_hits).is(201);
    a.put_cache("c", json!({ "scope": "partitioned", "policy": { "plugin": "popular" } })).is(201);
    a.put(&entry("c", "key"), "value").is(201);
    (0..3).for_each(|_| _ = a.get(&entry("c", "key")).is(200).expires_in_hours(1));
    let mut a = a;
    a.signal(rustix::process::Signal::TERM);
    assert!(a.wait().success());
    eventually("both have the cache", || b.get("/v1/admin/caches/c").status == 200);
    b.get(&entry("c", "key")).is(200).expires_in_hours(24);
}

#[test]
fn transaction_within_a_partition_is_atomic_and_sees_other_nodes_writes() {
    let redis = Redis::start("");
    let nodes: [_; 2] = nodes(&redis, &each_scope(""));
    for scope in SCOPES {
        race(&nodes, |node| {
            let mut connection = select(node, scope);
            for _ in 0..25 {
                let both = connection.transact(&["INCR {pair}:1", "INCR {pair}:2"]);
                assert_eq!(both.items()[0], both.items()[1]);
            }
        });
        let [mut watcher, mut writer] = nodes.each_ref().map(|node| select(node, scope));
        for _ in 0..20 {
            watcher.check("WATCH {pair}:1", "OK");
            writer.ask("INCR {pair}:1");
            assert_eq!(watcher.transact(&["SET {pair}:2 lost"]).to_string(), "nil");
        }
        watcher.check("WATCH {pair}:1", "OK");
        assert_eq!(watcher.transact(&["EXPIRE {pair}:2 100"]).to_string(), "[1]");
        writer.check("RENAME {pair}:2 {pair}:3", "OK").check("GET {pair}:3", "100");
        assert!((40..=100).contains(&writer.ask("TTL {pair}:3").parse::<u32>().unwrap()));
    }
}

#[test]
fn transaction_across_partitions_is_refused_and_batches_are_not() {
    let redis = Redis::start("");
    let a = node(&redis, &each_scope(""));
    let mut connection = select(&a, "shared");
    let refusals = [
        connection.ask("MSET a 1 b 2 c 3"),
        connection.ask("RENAME old new"),
        connection.transact(&["SET a 1", "SET b 2", "SET c 3"]).to_string(),
        connection.transact(&["DBSIZE"]).to_string(),
    ];
    refusals.iter().for_each(|refusal| assert_mentions(refusal, &["-CROSSSLOT", "hash tag"]));
    connection
        .check("DBSIZE", "0")
        .check("SET a 1", "OK")
        .check("SET b 2", "OK")
        .check("SET c 3", "OK");
    connection
        .check("MGET a b d", "[1, 2, nil]")
        .check("EXISTS a b d", "2")
        .check("DEL a b d", "2");
    connection.check("FLUSHALL", "OK").check("GET c", "nil");
}
