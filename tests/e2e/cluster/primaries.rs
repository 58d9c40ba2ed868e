//! Failovers of a standalone Redis, by hand and by Sentinel, after which the old primary comes back.

use std::collections::BTreeSet;

use rustix::process::Signal;

use super::*;

const TOML: &str = "timeout = \"1s\"\n[caches.partitioned]\nscope = \"partitioned\"\ndb = 3\n";

fn primary_and_replica(more: &str) -> (Redis, Redis) {
    let primary = Redis::start(&format!("--repl-diskless-sync-delay 0 {more}"));
    let replica = Redis::start(&format!("--replicaof 127.0.0.1 {} {more}", primary.address.port()));
    (primary, replica)
}

fn write_and_replicate(node: &Server, replica: &Redis) {
    node.put(&entry("partitioned", "before"), "1").is(201);
    eventually("the replica has it", || replica.ask("KEYS *:e:before") != "[]");
}

/// Increments on all nodes at once, each on many connections, since every one could go astray.
fn assert_one_primary(nodes: &[&Server]) {
    let count = |node: &Server| {
        let (mut redis, mut numbers) = (select(node, "partitioned"), Vec::new());
        eventually("it has counted", || {
            numbers.extend(redis.call(&["INCR", "counter"]).integer());
            assert_ne!(redis.ask("GET before"), "nil");
            numbers.len() == 20
        });
        numbers
    };
    let numbers = std::thread::scope(|scope| {
        let threads = Vec::from_iter(
            nodes.iter().flat_map(|node| [*node; 4]).map(|node| scope.spawn(move || count(node))),
        );
        Vec::from_iter(threads.into_iter().flat_map(|thread| thread.join().unwrap()))
    });
    assert_eq!(BTreeSet::from_iter(&numbers).len(), numbers.len());
}

#[test]
fn old_primary_that_restarts_is_not_used_by_running_nodes_or_new_ones() {
    for persistence in ["", "--appendonly yes"] {
        let (mut old, new) = primary_and_replica(persistence);
        let urls = format!("{}\", \"{}", old.url(), new.url());
        let [a, b] = [(); 2].map(|()| node_at(&urls, TOML));
        write_and_replicate(&a, &new);
        old.kill();
        assert_eq!(new.ask("REPLICAOF NO ONE"), "OK");
        comes_to_have(&a, &entry("partitioned", "before"), "1");
        old.restart();
        assert_one_primary(&[&a, &b, &node_at(&urls, TOML)]);
        assert_eq!(old.ask("KEYS *counter"), "[]");

        new.signal(Signal::STOP);
        eventually("it says why it waits", || {
            a.get("/readyz").text().contains("lacks what was written")
        });
        a.put(&entry("partitioned", "meanwhile"), "1").is(503);
    }
}

#[test]
fn old_primary_that_was_only_paused_is_left() {
    let (old, new) = primary_and_replica("");
    let urls = format!("{}\", \"{}", old.url(), new.url());
    let [a, b] = [(); 2].map(|()| node_at(&urls, TOML));
    write_and_replicate(&a, &new);
    old.signal(Signal::STOP);
    assert_eq!(new.ask("REPLICAOF NO ONE"), "OK");
    eventually("one node writes", || a.put(&entry("partitioned", "after"), "1").status != 503);
    old.signal(Signal::CONT);
    assert_one_primary(&[&a, &b]);
    assert_eq!(old.ask("KEYS *counter"), "[]");
}

#[test]
fn two_unrelated_primaries_are_not_chosen_between() {
    let [one, other] = [(); 2].map(|()| Redis::start(""));
    let a = node_at(&format!("{}\", \"{}", one.url(), other.url()), TOML);
    a.put(&entry("partitioned", "k"), "1").problem(503, &["both", "say that they are the primary"]);
    assert_eq!(one.ask(&format!("REPLICAOF 127.0.0.1 {}", other.address.port())), "OK");
    eventually("it writes", || a.put(&entry("partitioned", "k"), "1").status == 201);
}

#[test]
fn nodes_follow_sentinel() {
    let (mut old, new) = primary_and_replica("");
    eventually("the primary knows its replica", || {
        old.ask("INFO replication").contains("state=online")
    });
    let sentinel = Redis::sentinel(&format!(
        "sentinel monitor main 127.0.0.1 {} 1\nsentinel down-after-milliseconds main 2000\n\
         sentinel failover-timeout main 3000\n",
        old.address.port()
    ));
    let away = crate::support::free_address();
    let named = format!("redis+sentinel://{away},{}/main", sentinel.address);
    let (a, b) = (node_at(&named, TOML), node(&sentinel, TOML));
    write_and_replicate(&a, &new);
    eventually("Sentinel knows the replica", || {
        sentinel.ask("SENTINEL REPLICAS main").contains("master-link-status, ok")
    });
    old.kill();
    eventually("the replica takes over", || new.ask("ROLE").starts_with("[master"));
    comes_to_have(&b, &entry("partitioned", "before"), "1");
    old.restart();
    assert_one_primary(&[&a, &b, &node_at(&named, TOML)]);

    let unknown = refusal(&format!("redis+sentinel://{}/other", sentinel.address), "");
    assert_mentions(&unknown, &["watches [\"main\"]"]);
    sentinel.signal(Signal::STOP);
    pause(1500);
    a.put(&entry("partitioned", "alone"), "1").is(201);
}
